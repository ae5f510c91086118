"""The unit of a column's numbers, whether its heading states it or a column such as ``UoM``."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables import cells
from relbench.core._tables.headings import UNITS, words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Fault, Table
from relbench.core._tables.units import SECONDS, multiple_in, rate_unit_of, unit_of

PLANT_YEAR = 8760.0  # in hours
CALENDAR_YEAR = 8766.0

_UNIT_HEADINGS = frozenset({"unit", "units", "uom", "um", "measure", "basis", "dimension", "per"})
_FILLERS = _UNIT_HEADINGS | {"of", "measurement", "time", "u", "m", "un", "column", "base"}
_KILOMETRES = {"km": 1.0, "miles": 1.609344}
# In a cell of units these say more than they would in a heading.
_CELL_WORDS = {
    **dict.fromkeys(("y", "a"), "years"),
    **dict.fromkeys(("w", "wk", "wks"), "weeks"),
    **dict.fromkeys(("mo", "mon", "mth", "mths"), "months"),
    **dict.fromkeys(("fh", "oh", "bh", "hur"), "hours"),
    **dict.fromkeys(("cyc", "fc"), "cycles"),
    **{word: word for word in ("starts", "operations", "demands", "landings", "revolutions")},
    "mi": "miles",
    "tag": "days",
}


class Scale(NamedTuple):
    """A column's numbers, times ``factor``, are in ``unit``; or, if they are rates, per ``unit``.

    The unit is "" if none is stated. ``column`` is the column of units, if there is one, and the
    factor then has an item for each row.
    """

    unit: str
    factor: Array | float = 1.0
    column: str | None = None


def scale_of(
    table: Table,
    column: str,
    *,
    rate: bool = False,
    year: float = PLANT_YEAR,
    faults: list[Fault] | None = None,
) -> Scale:
    """How to bring a column of times, or of rates, to one plain unit.

    Rows in several units are converted to the commonest. A ``year`` has so many hours. A row whose
    unit cannot be read is an error, or else is noted among the ``faults``.
    """
    units = unit_column_of(table, column, rate=rate)
    if units is None:
        return _stated_in(column, rate=rate)

    codes, texts = table.labels(units, blank=True)
    scales = [unit_in_cell(text, rate=rate) for text in texts]
    value_codes, values = table.labels(column, blank=True)
    needed = np.array([value.lower() not in cells.MISSING for value in values])[value_codes]
    rows = np.bincount(codes, needed, len(texts))
    tally: dict[str, float] = {}
    for scale, count in zip(scales, rows, strict=True):
        if scale.unit and count:
            tally[scale.unit] = tally.get(scale.unit, 0) + count
    if not tally:
        return _stated_in(column, rate=rate)

    usual = max(tally, key=tally.__getitem__)
    if len(tally) == 1:  # a unit that is written once holds for the blanks below it too
        first = next(scale for scale in scales if scale.unit)
        if all(scale.factor == first.factor for scale in scales if scale.unit):
            scales = [scale if text else first for scale, text in zip(scales, texts, strict=True)]
    sizes = np.array([ratio_of(scale.unit, usual, year) for scale in scales])
    known = np.array([bool(scale.unit) for scale in scales])
    if (known & np.isnan(sizes) & (rows > 0)).any():
        raise _which_kind(table, column, units, texts[rows > 0], rate=rate, year=year)

    if (unread := needed & ~known[codes]).any():
        example = texts[codes[unread.argmax()]]
        fault = Fault(unread, units, "is no unit such as h, min, days, cycles or km", example)
        if not example:
            fault = Fault(unread, units, "the unit is missing")
        if faults is None:
            raise table.error(fault.rows, units, fault.message)
        faults.append(fault)
    multiples = np.array([scale.factor for scale in scales])
    factors = multiples / sizes if rate else multiples * sizes
    return Scale(usual, np.where(needed, factors[codes], 1.0), units)


def _stated_in(text: str, *, rate: bool) -> Scale:
    if rate:
        return Scale(*rate_unit_of(text))
    unit = unit_of(text)
    if unit in ("kilohours", "kilocycles"):
        return Scale(unit.removeprefix("kilo"), 1000 * multiple_in(text))
    return Scale(unit, multiple_in(text))


def unit_in_cell(text: str, *, rate: bool = False) -> Scale:
    """The unit that a cell consists of, such as "h", "1000 km" or, for a rate, "FIT"."""
    parts = words(text)
    if len(text) > 30 or not parts:
        return Scale("")
    if rate:
        stated = _stated_in(text, rate=True)
        if stated.unit:
            return stated
        period = unit_in_cell(text)  # as under the heading "per"
        return Scale(period.unit, 1 / period.factor)
    if len(parts) == 1 and parts[0] in _CELL_WORDS and not re.search(r"\d", text):
        return Scale(_CELL_WORDS[parts[0]])
    scale = _stated_in(f"({text})", rate=False)
    named = [part for part in parts if part in UNITS]
    qualifiers = {"operating", "running", "run", "flight", "calendar"}
    bare = set(parts) - qualifiers == set(named) and not re.search(r"\d", text)
    return scale if bare or scale.factor != 1 else Scale("")


def ratio_of(unit: str, other: str, year: float = PLANT_YEAR) -> float:
    """How many of the ``other`` unit make one ``unit``; NaN if the two do not convert."""
    if unit == other:
        return 1.0
    seconds = SECONDS | {"years": 3600 * year, "months": 300 * year, "kilohours": 3.6e6}
    for sizes in (seconds, _KILOMETRES, {"cycles": 1.0, "kilocycles": 1000.0}):
        if unit in sizes and other in sizes:
            return sizes[unit] / sizes[other]
    return np.nan


def _which_kind(
    table: Table, column: str, units: str, texts: Array, *, rate: bool, year: float
) -> Question:
    """The question about units that do not convert, with a choice for each kind of them."""
    kinds: dict[str, list[str]] = {}
    for text in texts:
        if unit := unit_in_cell(text, rate=rate).unit:
            like = next((kind for kind in kinds if ratio_of(unit, kind, year) > 0), unit)
            kinds.setdefault(like, []).append(text)
    choices = [Choice(selecting(table, "only", units, same)) for same in kinds.values()]
    return Question(
        f"{table.name}: by {units!r}, the rows of {column!r} are in {listing(kinds)}, which "
        "cannot be converted into each other. Take one kind at a time",
        choices,
    )


def unit_columns(table: Table) -> list[str]:
    """The columns that give each row's unit. A reader passes them to the resolver as taken."""
    named = table.options.unit_column
    if named is not None:
        return [table.column(named)] if named else []
    return [
        name
        for name in table.columns
        if _is_headed_as_units(name) and table.is_readable(name) and _holds_units(table, name)
    ]


def _is_headed_as_units(heading: str) -> bool:
    parts = words(heading)
    return not _UNIT_HEADINGS.isdisjoint(parts) or parts in (["column"], ["u", "m"], ["un"])


def _holds_units(table: Table, column: str) -> bool:
    """Whether most cells are units. A "Unit" of A, B, C and D names machines."""
    content = table.content(column)
    if content.kind != "text" or len(content.distinct) > 30:
        return False
    texts = set(content.texts)
    known = {text for text in texts if unit_in_cell(text).unit or _is_unit_of_rate(text)}
    if all(len(text) == 1 for text in known) and not known & {"h", "d", "s"}:
        return known == texts and not known <= {"a", "A"}
    return 2 * sum(text in known for text in content.texts) > len(content.texts)


def _is_unit_of_rate(text: str) -> bool:
    return len(text) <= 30 and rate_unit_of(text).time_unit in UNITS


def unit_column_of(table: Table, column: str, *, rate: bool = False) -> str | None:
    """The column of units that belongs to a column of numbers, if any does.

    "MTBF unit" belongs to "MTBF". A plain "Unit" belongs to the numbers just before it, and to
    others only if it is the one such column. A unit in the heading itself comes first.
    """
    candidates = [name for name in unit_columns(table) if name != column]
    if not candidates:
        return None
    own_words = set(words(column))
    place = table.columns.index(column)
    following = table.columns[place + 1 : place + 2]
    subjects = {name: set(words(name)) - _FILLERS for name in candidates}
    namesakes = [name for name in candidates if subjects[name] & own_words]
    namesakes.sort(key=lambda name: (subjects[name] <= own_words, [name] == following))
    plain = [name for name in candidates if not _is_anothers(table, name, subjects[name], column)]

    stated = _stated_in(column, rate=rate).unit
    if namesakes and (subjects[namesakes[-1]] <= own_words or namesakes[-1:] == following):
        units = namesakes[-1]
    elif following and following[0] in plain:
        units = following[0]
    elif table.options.unit_column and not stated:
        return candidates[0]
    elif len(plain) == 1 and not stated and _suits(table, plain[0], rate=rate):
        return _shared(table, column, plain[0])
    else:
        return None

    if stated and not table.options.unit_column:
        found = {unit_in_cell(text, rate=rate).unit for text in table.content(units).texts}
        if found - {stated, ""}:
            raise _is_it_the_unit(table, column, units)
    return units


def _is_anothers(table: Table, units: str, subject: Collection[str], column: str) -> bool:
    """Whether a heading such as "Meter unit" ties its units to some other column."""
    others = [name for name in table.columns if name not in (units, column)]
    return any(not set(words(name)).isdisjoint(subject) for name in others)


def _suits(table: Table, units: str, *, rate: bool) -> bool:
    """Whether a column's units are of the right sort: "FIT" is no unit of a repair time."""
    return rate == any(map(_is_unit_of_rate, set(table.content(units).texts)))


def _shared(table: Table, column: str, units: str) -> str:
    """A column of units that does not follow its numbers. Ask if it may be meant for others."""
    place = table.columns.index(units)
    before = table.columns[place - 1] if place else None
    follows_others = before is not None and table.content(before).kind == "number"
    between = table.columns[table.columns.index(column) : place]
    in_one_run = bool(between) and all(table.content(name).is_number() for name in between)
    if follows_others and not in_one_run:
        raise _is_it_the_unit(table, column, units)
    return units


def _is_it_the_unit(table: Table, column: str, units: str) -> Question:
    choices = [
        Choice({"unit_column": units}, "if it does"),
        Choice({"unit_column": False}, "to use no column of units"),
    ]
    return Question(f"{table.name}: does {units!r} give the unit of {column!r}?", choices)
