"""Times that say more than a number: 340+ for a survivor, <100, 100-200, or a unit as in 5 days."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._tables import cells
from relbench.core._tables.content import Content
from relbench.core._tables.row_units import CALENDAR_YEAR, ratio_of, scale_of, unit_in_cell
from relbench.core._tables.table import Table
from relbench.core._tables.units import multiple_in, unit_label, unit_of
from relbench.lifedata._reading.times import read_bound

_NUMBER = r"\d[\d.,' ]*?(?:e[+-]?\d+)?"
_MARKED = re.compile(
    rf"(?P<before>[<>]=?|[≤≥+])? ?(?:(?P<lower>{_NUMBER}) ?(?:[-–]|to) ?)?(?P<time>{_NUMBER}) ?"
    r"(?P<unit>h|d|y|[a-z]{2,10})?? ?(?P<after>[+*]|\(?(?:s|c|f|susp|cens)\.?\)?)?",
    re.IGNORECASE,
)
_TIMES = ("time", "upper", "lower", "entry", "exposure")


class _Cell(NamedTuple):
    """The parts of a marked time, as typed."""

    time: str
    lower: str = ""  # "0" for a failure at any age up to the time
    unit: str = ""
    mark: str = ""  # that the unit still worked


class Marks(NamedTuple):
    """What the times say of each row: whether it still worked, and its lower end or else NaN."""

    column: str
    working: Array
    lower: Array


def _parts(text: str) -> _Cell | None:
    match = _MARKED.fullmatch(cells.tidy(text))
    if match is None or cells.is_number(text) or not cells.is_number(match["time"].strip()):
        return None
    unit = unit_in_cell(match["unit"] or "").unit
    if match["unit"] and (not unit or unit_in_cell(match["unit"]).factor != 1):
        return None

    before = match["before"] or ""
    lower = "0" if before.startswith(("<", "≤")) else (match["lower"] or "").strip()
    mark = before if before.startswith((">", "≥")) else (match["after"] or "")
    mark = "" if mark.strip("().").lower() == "f" else mark
    return _Cell(match["time"].strip(), lower, unit, mark)


def holds_times(content: Content) -> bool:
    """Whether a column has numbers that are more than a flag, perhaps with marks or units."""
    if content.is_amount():
        return True
    if content.kind != "text":
        return False
    return all(cells.is_number(text) or _parts(text) for text in set(content.texts))


def without_marks(table: Table, column: str) -> tuple[Table, Marks | None, str]:
    """The table with plain numbers in a column, the marks taken from it, and its cells' unit."""
    try:
        table.numbers(column, blank=True)
        return table, None, ""
    except InputError:  # only text can hold a mark, so numbers keep their fast route
        codes, texts = table.labels(column, blank=True)
    found = list(map(_parts, texts))
    marked = np.array([cell is not None for cell in found])[codes]
    if not marked.any():
        return table, None, ""

    parts = [cell or _Cell("") for cell in found]
    marks = np.array([cell.mark for cell in parts], object)[codes]
    units = np.array([cell.unit for cell in parts], object)[codes]
    times = _numbers(table, column, np.array([cell.time for cell in parts], object)[codes])
    lower = _numbers(table, column, np.array([cell.lower for cell in parts], object)[codes])
    if not marked.all():
        times[~marked] = table.take(~marked).numbers(column, blank=True)
    table.require(~(lower > times), column, "the upper end is below the lower end")
    _mention_unsure_marks(table, column, marks, bare_numbers=not marked.all())

    unit, factors = _common_unit(table, column, units)
    plain = table.with_column(column, times * factors)
    return plain, Marks(column, marks != "", lower * factors), unit


def _numbers(table: Table, column: str, texts: Array) -> Array:
    return table.with_texts(column, texts).numbers(column, blank=True)


def _mention_unsure_marks(table: Table, column: str, marks: Array, *, bare_numbers: bool) -> None:
    if (marks == "s").all() and not bare_numbers:
        problem = "an s may be seconds or a suspension; put the unit in the heading"
        raise table.error(marks == "s", column, problem)
    if (unsure := (marks == "*") | (marks == "s")).any():
        message = f"a time marked {marks[unsure][0]!r} is read as a unit that still worked"
        warn(str(table.error(unsure, column, message)), DataWarning)


def _common_unit(table: Table, column: str, units: Array) -> tuple[str, Array]:
    """The unit of the heading, or else the commonest in the cells, and each row's factor to it."""
    names, codes, counts = np.unique(units, return_inverse=True, return_counts=True)
    if names.tolist() == [""]:
        return "", np.ones(len(table))
    usual = unit_of(column) or names[np.argmax(counts * (names != ""))]
    if not unit_of(column) and np.count_nonzero(names) > 1:
        table.require(units != "", column, "the time has no unit, though the others have several")

    ratios = np.array([ratio_of(name or usual, usual, CALENDAR_YEAR) for name in names])
    problem = f"the units {listing(filter(None, names))} cannot all be converted to {usual}"
    table.require(~np.isnan(ratios)[codes], column, problem)
    return usual, ratios[codes]


def in_one_unit(table: Table, columns: Mapping[str, str]) -> tuple[Table, str, dict[str, str]]:
    """The table with all its ages in one unit, that unit, and the columns of units that it used.

    The unit is that of the first column of ages. Where a heading says "1000 h", so is the unit.
    """
    names = [columns[role] for role in _TIMES if role in columns]
    if "upper" in columns:
        names.sort(key=lambda name: name != columns["upper"])
    clock = names[0]
    wanted = scale_of(table, clock, year=CALENDAR_YEAR)
    label = wanted.unit if wanted.column else unit_label(clock)
    size = 1.0 if wanted.column else float(wanted.factor)

    converted = table
    used = {}
    for name in names:
        if wanted.column and name != clock and not unit_of(name):
            scale = wanted._replace(factor=wanted.factor * multiple_in(name))
        else:
            scale = wanted if name == clock else scale_of(table, name, year=CALENDAR_YEAR)
        if not (scale.unit and wanted.unit):
            continue
        ratio = ratio_of(scale.unit, wanted.unit, CALENDAR_YEAR)
        if np.isnan(ratio):
            raise InputError(
                f"{table.name}: {name!r} is in {scale.unit}, but {clock!r} is in {wanted.unit}"
            )
        if scale.column:
            used["unit"] = scale.column
        if np.any((factor := scale.factor * ratio / size) != 1):
            converted = converted.with_column(name, read_bound(table, name) * factor)
    return converted, label, used
