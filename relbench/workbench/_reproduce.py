"""Running many notebooks, and gathering their ledgers into one table and one page."""

import csv
import os
import tempfile
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from relbench.workbench import _report
from relbench.workbench._catalogue import Notebook
from relbench.workbench._outputs import Outputs
from relbench.workbench._runner import Run, outputs_of, run
from relbench.workbench._verdicts import COLUMNS

# Kernels that run side by side only slow each other down with threads of their own.
ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1", "MKL_NUM_THREADS": "1"}


def default_jobs() -> int:
    """How many notebooks to run at once."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, 8)


def reproduce(notebooks: Sequence[Notebook], out: Path, jobs: int) -> Iterator[Run]:
    """Yield each notebook's run, then write ``ledger.csv`` and ``index.html``."""
    index = Outputs(out, "index", ("index.html", "ledger.csv"))
    for outputs in (index, *(outputs_of(notebook, out) for notebook in notebooks)):
        outputs.check()
    runs, pool = [], ThreadPoolExecutor(jobs)
    try:
        for done in pool.map(lambda each: run(each, {}, out, Path.cwd(), ONE_THREAD), notebooks):
            runs.append(done)
            yield done
    finally:
        pool.shutdown(cancel_futures=True)
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        with (stage / "ledger.csv").open("w", encoding="utf-8", newline="") as file:
            writer = csv.DictWriter(file, COLUMNS)
            writer.writeheader()
            writer.writerows(row for done in runs for row in done.ledger)
        (stage / "index.html").write_text(_report.index_page(runs), encoding="utf-8")
        index.publish(stage, {"notebooks": [notebook.name for notebook in notebooks]})
