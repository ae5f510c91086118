"""Columns that are worked out before a log is read, so that it has one of the usual layouts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from relbench.core._errors import InputError, suggest
from relbench.core._tables import cells
from relbench.core._tables.headings import words
from relbench.core._tables.lengths import added_up, holds_spelt_lengths, parts_of, read_seconds
from relbench.core._tables.row_units import CALENDAR_YEAR, ratio_of, scale_of
from relbench.core._tables.table import Fault, Table
from relbench.core._tables.units import unit_of
from relbench.growth._logs.clocks import (
    as_clock,
    holds_dates,
    holds_days,
    is_start_or_end,
    is_surely_clock,
    may_be_clock,
)

_MARKED_EVENTS = {"start": "start", "end": "end", "up": "restored"}


def rewritten(table: Table, given: Mapping[str, Any]) -> tuple[Table, dict[str, Any]]:
    """The table and the user's options, with what is split or coded made plain.

    ``given`` has the options for the columns, and ``start`` and ``end``.
    """
    given = dict(given)
    table = _with_whole_dates(table, given)
    table = _with_plain_clocks(table, given)
    table = _with_added_lengths(table, given)
    return _with_marked_events(table, given), given


def _with_whole_dates(table: Table, given: Mapping[str, Any]) -> Table:
    """Join the columns "Year", "Month" and "Day", if no other column dates the rows."""
    headed = {" ".join(words(name)): name for name in filter(table.is_readable, table.columns)}
    parts = [headed[part] for part in ("year", "month", "day") if part in headed]
    if len(parts) < 3 or any(holds_dates(table, name) for name in headed.values()):
        return table
    if given.get("down") or table.content(parts[0]).numbers.min(initial=9999) < 1900:
        return table

    year, month, day = (table.text(name, blank=True) for name in parts)
    month = np.array([str(cells.month_of(text) or text) for text in month], object)
    dates = np.where(year == "", "", year + "-" + month + "-" + day)
    return table.with_column(f"date ({'+'.join(parts)})", dates, parts)


def _with_plain_clocks(table: Table, given: Mapping[str, Any]) -> Table:
    """Rewrite times of day such as 0800 and 8h30 as 08:00, where they surely are such."""
    readable = list(filter(table.is_readable, table.columns))
    joins = [parts_of(table, given.get(role)) for role in ("down", "up")]
    joined = [parts[1] for parts in joins if len(parts) == 2]
    lengths = parts_of(table, given.get("duration")) or [
        table.find(str(given.get("duration"))) or ""
    ]
    others = [name for name in readable if table.content(name).kind in ("number", "text")]
    others = [name for name in others if name not in lengths]
    days = [name for name in readable if holds_days(table, name)] if others else []

    clocks = [name for name in others if days and is_surely_clock(table, name, days)]
    if clocks:  # the end is written as the start is
        ends = [name for name in others if is_start_or_end(name) and name not in days]
        clocks += [name for name in ends if may_be_clock(table, name)]

    for name in others:
        if name in (*joined, *clocks):
            codes, texts = table.labels(name, blank=True)
            table = table.with_column(name, np.array(as_clock(list(texts)), object)[codes])
    return table


def _with_added_lengths(table: Table, given: dict[str, Any]) -> Table:
    """Add up a duration such as "Hours+Minutes", in the unit of its last part."""
    parts = parts_of(table, given.get("duration"))
    if not parts:
        return table
    faults: list[Fault] = []
    units = []
    lengths = []
    for part in parts:
        if holds_spelt_lengths(table, part):
            units.append("seconds")
            lengths.append(read_seconds(table, part, faults))
        else:
            scale = scale_of(table, part, year=CALENDAR_YEAR)
            units.append(scale.unit)
            lengths.append(table.numbers(part, blank=True, faults=faults) * scale.factor)

    ratios = [ratio_of(unit, units[-1], CALENDAR_YEAR) for unit in units]
    if np.isnan(ratios).any():
        raise InputError(
            f"{table.name}: to add up {given['duration']!r}, state a unit of time in each heading"
        )
    total = added_up([length * ratio for length, ratio in zip(lengths, ratios, strict=True)])
    if faults:  # the reading proper refuses these cells, or leaves their rows out
        total = total.astype(object)
        for fault in faults:
            total[fault.rows] = table.text(fault.column, blank=True)[fault.rows]

    name = "+".join(parts)
    if unit_of(name) != units[-1]:
        name += f" ({units[-1]})"
    given["duration"] = name
    return table.with_column(name, total, parts)


def _with_marked_events(table: Table, given: dict[str, Any]) -> Table:
    """Make a column of events from options such as ``up="Running=1"`` and ``end="Cost=0"``."""
    rows_of = {}
    marking = []
    for option, event in _MARKED_EVENTS.items():
        mark = given.get(option)
        if not isinstance(mark, str) or "=" not in mark or table.find(mark):
            continue
        name, _, values = mark.rpartition("=")
        column = table.column(name.strip())
        codes, texts = table.labels(column, blank=True)
        marked = np.isin(list(map(cells.fold, texts)), list(map(cells.fold, values.split("|"))))
        if not marked.any():
            hint = suggest(values, texts)
            raise InputError(f"{table.name}: no row has {values!r} in {column!r}. {hint}")
        rows_of[event] = marked[codes]
        marking.append(column)
        given[option] = False if option == "up" else None

    if not marking:
        return table
    if given.get("event") and table.find(str(given["event"])) not in marking:
        raise InputError("give either event, or the values that mark the rows, not both")
    given["event"] = marking[0]
    given["up"] = False

    events = np.full(len(table), "failure", object)
    for event, rows in rows_of.items():
        events[rows] = event
    return table.with_column(marking[0], events, marking)
