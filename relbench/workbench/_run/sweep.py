"""A notebook over a grid of parameters, with one table gathered from all the points.

Each point is an ordinary run in a folder of its own. A point is not run again if that folder holds
an intact, successful run of the same notebook, parameters, input and versions.

A study works out some defaults from its input, such as the horizon. Points with different horizons
cannot be compared, so the first point runs alone, and the others are given the values that it took.
"""

from __future__ import annotations

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from relbench.core._errors import InputError, listing
from relbench.core._files import csv_text
from relbench.core._time_units import hours_in
from relbench.workbench._parameters import resolve
from relbench.workbench._run.batch import ONE_THREAD, run_all
from relbench.workbench._run.outputs import Outputs
from relbench.workbench._run.runner import Job, read_rows

MAX_POINTS = 10_000

# One value of an axis. It ends at a comma, unless that stands in brackets.
_VALUE = re.compile(r"(?:\[[^\]]*\]|\{[^}]*\}|[^,])+")


def grid(job: Job, axes: Sequence[str]) -> list[dict[str, Any]]:
    """Every combination of the values of axes written ``KEY=a,b,c``."""
    values: dict[str, list[Any]] = {}
    for axis in axes:
        key, _, listed = axis.partition("=")
        texts = [text.strip() for text in _VALUE.findall(listed)]
        if not texts:
            raise InputError(f"--sweep takes KEY=a,b,c, not {axis!r}")
        if key in values or key in job.values:
            raise InputError(f"the parameter {key!r} is given twice")
        typed = [resolve(job.notebook.parameters, [(key, text)])[key] for text in texts]
        distinct = {repr(value): value for value in typed}
        values[key] = list(distinct.values())

    size = math.prod(map(len, values.values()))
    if size > MAX_POINTS:
        raise InputError(f"the sweep has {size:,} points; the limit is {MAX_POINTS:,}")
    return [dict(zip(values, point, strict=True)) for point in itertools.product(*values.values())]


@dataclass
class Point:
    """One point of the grid. Its ``status`` becomes "kept", "done" or "failed"."""

    swept: dict[str, Any]
    job: Job
    place: Outputs
    status: str = ""
    problem: str = ""

    @property
    def label(self) -> str:
        return " ".join(f"{key}={value}" for key, value in self.swept.items())

    @property
    def held(self) -> dict[str, dict[str, Any]]:
        """The value and time unit of each parameter that the study wants held."""
        return {} if self.problem else self.place.record().get("held", {})


class Sweep:
    """The runs of ``job`` at each combination of values in ``grid``, written under ``out``."""

    def __init__(self, job: Job, grid: Sequence[dict[str, Any]], out: Path) -> None:
        self._gathered = Outputs(out, "sweep", ("sweep.csv",))
        self._gathered.check()
        self._notebook = job.notebook

        self.points = []
        for swept in grid:
            its_job = replace(job, values={**job.values, **swept}, environment=ONE_THREAD)
            self.points.append(Point(swept, its_job, its_job.outputs(out / _folder_name(swept))))

        # The defaults that the first point worked out, and that the others are given.
        self.held: dict[str, dict[str, Any]] = {}
        # The unit of each held time at the first point, also of a time that the user has set.
        self._first_units: dict[str, str] = {}

    def run(self, at_once: int | None, scheduler: str | None) -> Iterator[Point]:
        """Yield each point as it ends."""
        waiting = list(self.points)
        while self._needs_a_first_point() and waiting:
            first = waiting.pop(0)
            yield from self._run([first], at_once, scheduler)
            if not first.problem:
                self.held = {
                    name: entry
                    for name, entry in first.held.items()
                    if name in self._notebook.parameters and first.job.parameters[name] is None
                }
                break

        for point in waiting:
            unset = [name for name in self.held if point.job.parameters[name] is None]
            values = {name: self.held[name]["value"] for name in unset}
            point.job = replace(point.job, values={**point.job.values, **values})
        yield from self._run(waiting, at_once, scheduler)

    def _needs_a_first_point(self) -> bool:
        """Whether the points could differ in a default, or in their files' unit of time."""
        first = self.points[0]
        has_open_defaults = None in first.job.parameters.values()
        sweeps_files = any(self._notebook.parameters[name].is_file for name in first.swept)
        return bool(self._notebook.study) and (has_open_defaults or sweeps_files)

    def _run(
        self, points: Sequence[Point], at_once: int | None, scheduler: str | None
    ) -> Iterator[Point]:
        missing = []
        for point in points:
            record = point.place.record()
            is_current = record.get("problem") == "" and not _differences(point.job, record)
            if is_current and point.place.intact():
                yield self._ended(point, "kept")
            else:
                missing.append(point)
        if not missing:
            return

        for number, run in run_all([point.job for point in missing], at_once, scheduler):
            point = missing[number]
            if run.files and "input_sha256" in _differences(point.job, run.record):
                point.problem = "the worker did not see the same input file"
            elif run.files:
                try:
                    run.publish(point.place)
                except InputError as refusal:  # a file that is open in Excel loses no other point
                    point.problem = str(refusal)
            point.problem = point.problem or run.problem
            yield self._ended(point, "done")

    def _ended(self, point: Point, status: str) -> Point:
        """Give a point its status. It fails if a held time means another length to it."""
        for name, entry in point.held.items():
            unit = entry["time_unit"]
            first_unit = self._first_units.setdefault(name, unit)
            if _differ(unit, first_unit):
                point.problem = (
                    f"its times are in {unit} and those of the first point in {first_unit}, so "
                    f"they cannot share one {name}; give the files one unit of time"
                )
        point.status = "failed" if point.problem else status
        return point

    def gather(self, table: str | None) -> None:
        """Write ``sweep.csv``: each point's values, its rows of one table, and how it ended."""
        rows = []
        for point in self.points:
            values = dict(point.swept)
            for name, entry in point.held.items():
                values[name] = entry["value"]
                if entry["time_unit"]:
                    values.setdefault("time_unit", entry["time_unit"])
            ending = {
                "status": "failed" if point.problem else "ok",
                "problem": point.problem,
                "folder": point.place.folder.name,
            }

            found = [] if point.problem else _table(point.place, table)
            for row in found or [{}]:
                results = {
                    f"{heading} (result)" if heading in values | ending else heading: cell
                    for heading, cell in row.items()
                }
                rows.append(values | results | ending)

        frame = pd.DataFrame(rows, dtype=object)
        frame = frame[[*frame.columns.drop(list(ending)), *ending]]
        record = {"notebook": self._notebook.name, "held": self.held}
        self._gathered.publish({"sweep.csv": csv_text(frame).encode()}, record)


def _differ(unit: str, other: str) -> bool:
    """Whether two units of time are both stated, and of different lengths."""
    if not unit or not other:
        return False
    return (hours_in(unit) or unit) != (hours_in(other) or other)


def _folder_name(swept: Mapping[str, Any]) -> str:
    """Readable, and distinct on any file system."""
    label = re.sub(r"[^\w.=-]+", "_", "_".join(f"{key}={value}" for key, value in swept.items()))
    return f"{label[:60]}_{hashlib.sha256(repr(swept).encode()).hexdigest()[:6]}"


def _differences(job: Job, record: Mapping[str, Any]) -> list[str]:
    """What a record says otherwise than the job would. Both are compared as JSON stores them."""
    wanted = json.loads(json.dumps(job.provenance(), default=str))
    found = json.loads(json.dumps(record, default=str))
    return [key for key, value in wanted.items() if found.get(key) != value]


def _table(place: Outputs, wanted: str | None) -> list[dict[str, str]]:
    """The table named, or else the summary, or else the first result that the notebook showed."""
    tables = {Path(name).stem: name for name in place.record()["files"] if name.endswith(".csv")}
    if wanted and wanted not in tables:
        raise InputError(f"the runs have no table {wanted!r}; they have {listing(tables, 30)}")
    results = (file for name, file in tables.items() if not name.startswith("left_out"))
    name = tables.get(wanted or "summary") or next(results, None)
    return read_rows((place.folder / name).read_bytes()) if name else []
