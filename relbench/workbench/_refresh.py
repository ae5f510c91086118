"""Re-execute notebooks in place: ``python -m relbench.workbench._refresh [NAME…]``."""

import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import nbformat

from relbench.core._files import atomic_write
from relbench.workbench._capture import FOLDER
from relbench.workbench._catalogue import Notebook, bundled, find
from relbench.workbench._execution import execute
from relbench.workbench._reproduce import ONE_THREAD, default_jobs
from relbench.workbench._runner import read_rows


def refresh(notebook: Notebook) -> str:
    """Store fresh outputs, unless a cell or a ledger row fails; then return the cause."""
    with tempfile.TemporaryDirectory() as scratch:
        node, problem = execute(notebook, {}, Path(scratch), ONE_THREAD | {FOLDER: scratch})
        moved = [
            row for row in read_rows(Path(scratch, "ledger.csv")) if row["verdict"] == "failed"
        ]
    if problem or moved:
        return problem or f"the ledger failed on {moved}"
    outputs = (output for cell in node.cells for output in cell.get("outputs", ()))
    if noise := [output.text for output in outputs if output.get("name") == "stderr"]:
        return f"a cell writes to standard error: {noise[0]}"
    with atomic_write(notebook.path, overwrite=True) as path:
        nbformat.write(node, path)
    return ""


if __name__ == "__main__":
    chosen = [find(name) for name in sys.argv[1:] or bundled()]
    with ThreadPoolExecutor(default_jobs()) as pool:
        problems = list(pool.map(refresh, chosen))
    for each, cause in zip(chosen, problems, strict=True):
        print(f"{each.name}: {cause or 'refreshed'}")
    sys.exit(any(problems))
