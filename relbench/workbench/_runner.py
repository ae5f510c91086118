"""One run of a notebook: execute it, and write it with its files, report and record."""

import csv
import platform
import tempfile
from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from importlib.metadata import version
from pathlib import Path
from typing import Any

import nbformat

import relbench
from relbench.core._errors import listing
from relbench.workbench import _report
from relbench.workbench._capture import FOLDER
from relbench.workbench._catalogue import ROOT, Notebook
from relbench.workbench._execution import execute
from relbench.workbench._outputs import Outputs, file_hash
from relbench.workbench._verdicts import CHANGED

_LIBRARIES = ("numpy", "scipy", "pandas", "numba", "sympy", "matplotlib", "papermill")


@dataclass(frozen=True)
class Run:
    """What came of a run. ``problem`` is empty if all went well."""

    notebook: Notebook
    report: Path
    problem: str
    ledger: list[dict[str, str]] = field(default_factory=list)
    thumbnail: str = ""  # a PNG in base64


def outputs_of(notebook: Notebook, out: Path) -> Outputs:
    """Where a notebook's run writes."""
    name = notebook.name
    return Outputs(out, name, (f"{name}.ipynb", f"{name}.html", f"{name}_files"))


def input_files(notebook: Notebook, values: Mapping[str, Any], folder: Path) -> dict[str, Path]:
    """The files that the parameters name."""
    given = {n: values.get(n, p.default) for n, p in notebook.parameters.items() if p.is_file}
    paths = {name: folder / Path(str(text)).expanduser() for name, text in given.items() if text}
    return {name: path for name, path in paths.items() if path.is_file()}


def provenance(notebook: Notebook, values: Mapping[str, Any], folder: Path) -> dict[str, Any]:
    """All that decides a run's results."""
    parameters = {name: p.default for name, p in notebook.parameters.items()} | dict(values)
    inputs = input_files(notebook, values, folder)
    return {
        "notebook": notebook.name,
        "notebook_sha256": file_hash(notebook.path),
        "parameters": parameters,
        "seed": parameters.get("seed"),
        "input_sha256": {name: file_hash(path) for name, path in inputs.items()},
        "versions": {"relbench": relbench.__version__, "python": platform.python_version()}
        | {library: version(library) for library in _LIBRARIES},
    }


def run(
    notebook: Notebook,
    values: Mapping[str, Any],
    out: Path,
    folder: Path,
    environment: Mapping[str, str] | None = None,
) -> Run:
    """Run a notebook as if from ``folder``. A failing cell still leaves the partial results."""
    outputs, name = outputs_of(notebook, out), notebook.name
    outputs.check([notebook.path, *input_files(notebook, values, folder).values()])
    record = provenance(notebook, values, folder)
    changed = [key for key, value in values.items() if value != notebook.parameters[key].default]
    with tempfile.TemporaryDirectory() as scratch:
        stage = Path(scratch)
        (files := stage / f"{name}_files").mkdir()
        settings = {FOLDER: str(files), CHANGED: " ".join(changed), **(environment or {})}
        node, problem = execute(notebook, values, folder, settings)
        ledger = read_rows(files / "ledger.csv")
        if not problem and (moved := [r["item"] for r in ledger if r["verdict"] == "failed"]):
            problem = f"the ledger failed on {listing(moved)}"
        record |= {"date": f"{datetime.now(UTC):%Y-%m-%d %H:%M} UTC", "problem": problem}
        nbformat.write(node, stage / f"{name}.ipynb")
        is_study = notebook.path.parent == ROOT / "notebooks" / "studies"
        page = _report.notebook_page(node, notebook.title, record, show_code=not is_study)
        (stage / f"{name}.html").write_text(page, encoding="utf-8")
        outputs.publish(stage, record)
    return Run(notebook, out / f"{name}.html", problem, ledger, _report.thumbnail(node))


def read_rows(path: Path) -> list[dict[str, str]]:
    """The rows of a CSV file that a run wrote, or none if it wrote no such file."""
    if not path.exists():
        return []
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))
