"""From times, bounds, states and tallies to the range that holds each unit's life."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.table import Table
from relbench.lifedata._reading.marks import Marks
from relbench.lifedata._reading.status import State, read_status, status_from_modes
from relbench.lifedata._reading.times import read_bound, read_count, read_time


class Ranges(NamedTuple):
    """So many ``units`` fail in (lower, upper]. ``row`` is their position in the table."""

    lower: Array
    upper: Array
    units: Array
    row: Array


def read_ranges(
    table: Table,
    columns: Mapping[str, str],
    status_codes: Any,
    named: Mapping[str, Any],
    marks: Marks | None,
) -> Ranges:
    """The ranges of a table's units. ``named`` has the columns that the user chose."""
    states = _states(table, columns, status_codes, named)
    if "lower" in columns or "upper" in columns:
        lower, upper = _between_bounds(table, columns, states, trusted=bool(status_codes))
    else:
        lower, upper = _at_times(table, columns, states)
    if marks:
        lower, upper = _as_marked(table, marks, lower, upper, states)

    if "failures" in columns:
        return _from_tallies(table, columns, lower, upper)
    count = read_count(table, columns["count"]) if "count" in columns else np.ones(len(table))
    ranges = Ranges(lower, upper, count, np.arange(len(table)))
    if not status_codes:
        _check_sense(table, columns, ranges, named)
    return ranges


def _states(
    table: Table, columns: Mapping[str, str], status_codes: Any, named: Mapping[str, Any]
) -> Array | None:
    for role in ("failed", "censored"):
        if role in columns:
            return read_status(table, columns[role], role, status_codes)
    if "mode" in columns and not {"lower", "upper"} <= columns.keys():
        return status_from_modes(
            table, columns["mode"], status_codes, named=bool(named.get("mode"))
        )
    if status_codes:
        raise InputError(f"{table.name}: status_codes needs a column; name it with failed")
    return None


def _at_times(
    table: Table, columns: Mapping[str, str], states: Array | None
) -> tuple[Array, Array]:
    time = read_time(table, columns["time"])
    if states is None:
        return time, time
    status = columns.get("failed") or columns.get("censored")
    problem = "a failure between two inspections needs both; name the columns lower and upper"
    table.require(states != State.INTERVAL, status, problem)
    return np.where(states == State.LEFT, 0.0, time), np.where(
        states == State.WORKING, np.inf, time
    )


def _as_marked(
    table: Table, marks: Marks, lower: Array, upper: Array, states: Array | None
) -> tuple[Array, Array]:
    """The ranges, with what marks such as 340+ and <100 add. A status must not contradict them."""
    inexact = ~np.isnan(marks.lower)
    if states is not None:
        agree = ~(marks.working & np.isfinite(upper)) & ~(inexact & np.isinf(upper))
        table.require(agree, marks.column, "the status contradicts what this cell says of the unit")
    lower = np.where(marks.working & np.isfinite(upper), upper, lower)
    return np.where(inexact, marks.lower, lower), np.where(marks.working, np.inf, upper)


def _between_bounds(
    table: Table, columns: Mapping[str, str], states: Array | None, *, trusted: bool
) -> tuple[Array, Array]:
    first = columns.get("lower") or columns["time"]
    second = columns.get("upper") or columns["time"]
    lower = read_bound(table, first)
    upper = read_bound(table, second)
    table.require(~(lower < 0), first, "a time must not be negative")
    table.require(~(upper < 0), second, "a time must not be negative")
    table.require(~np.isinf(lower), first, "the number is infinite")
    table.require(~(np.isnan(lower) & np.isnan(upper)), first, "both ends are empty")

    if states is None:
        table.require(~(upper < lower), second, "the upper end is below the lower end")
        return np.nan_to_num(lower), np.where(np.isnan(upper), np.inf, upper)

    status = columns.get("failed") or columns.get("censored") or columns["mode"]
    working = states == State.WORKING
    closed = np.isfinite(upper)
    if "upper" not in columns:
        table.require(closed | working, second, "a failure needs its time")
    if not trusted and "upper" in columns and table.content(status).is_flag():
        _ask_if_only_inexact(table, columns, status, working & closed & ~(upper <= lower))

    # A row that needs only one time may have it in either column.
    time = np.fmax(lower, np.where(closed, upper, np.nan))
    table.require(~np.isnan(time), first, "the row has no time")
    failed = states == State.FAILED
    interval = states == State.INTERVAL
    left = states == State.LEFT
    backwards = (failed | interval) & (upper < lower)
    seen_working = closed & (lower > 0) & (lower < upper)
    table.require(~backwards, second, "the upper end is below the lower end")
    table.require(closed | ~interval, second, "a failure between inspections needs an upper end")
    table.require(~(failed & np.isinf(upper)), status, "the unit failed, but has no upper end")
    table.require(~(left & seen_working), status, "the unit is left-censored, but was seen working")

    # A failure without a lower end is left-censored, unless its status calls it exact.
    codes, marks = table.labels(status, blank=True)
    said_exact = np.array([mark.lower() == "exact" for mark in marks])[codes]
    unseen = failed & np.isnan(lower) & ~said_exact
    if "time" in columns and unseen.any():
        advice = (
            "a failure with no last inspection is taken as at any age up to its time; for an "
            "exact one, repeat the time"
        )
        warn(str(table.error(unseen, first, advice)), DataWarning)

    start = np.where(left, 0.0, np.nan_to_num(lower))
    start = np.where(working | (said_exact & np.isnan(lower)), time, start)
    return start, np.where(working, np.inf, time)


def _ask_if_only_inexact(
    table: Table, columns: Mapping[str, str], status: str, rows: Array
) -> None:
    """In lifelines, a unit that failed between two bounds is "not observed", like a survivor."""
    if not rows.any():
        return
    mark = table.text(status)[rows][0]
    role = "failed" if "failed" in columns else "censored"
    raise table.ask(
        rows,
        status,
        f"{mark!r} marks a unit that did not fail, but the row has two bounds",
        Choice({"failed": False, "censored": False}, "if it failed between them, at no exact time"),
        Choice({role: status, "status_codes": {mark: "working"}}, "if it worked at the later one"),
    )


def _from_tallies(table: Table, columns: Mapping[str, str], lower: Array, upper: Array) -> Ranges:
    """Each row gives two: its failures, and the units that still worked at its last time."""
    failures = np.nan_to_num(read_count(table, columns["failures"], blank=True))
    table.require(np.isfinite(upper) | (failures == 0), columns["failures"], "failures need a time")
    last_seen = np.where(np.isfinite(upper), upper, lower)

    survivors = np.zeros(len(table))
    if "survivors" in columns:
        survivors = np.nan_to_num(read_count(table, columns["survivors"], blank=True))
    if "inspected" in columns:
        survivors = read_count(table, columns["inspected"]) - failures
        table.require(survivors >= 0, columns["failures"], "more units failed than were inspected")
        lower = np.where(lower == upper, 0.0, lower)

    return Ranges(
        lower=np.concatenate([lower, last_seen]),
        upper=np.concatenate([upper, np.full(len(table), np.inf)]),
        units=np.concatenate([failures, survivors]),
        row=np.tile(np.arange(len(table)), 2),
    )


def _check_sense(
    table: Table, columns: Mapping[str, str], ranges: Ranges, named: Mapping[str, Any]
) -> None:
    """Programs differ on whether a 1 under "censor" marks a failure or a survivor."""
    column = columns.get("failed") or columns.get("censored")
    if column is None:
        return
    heading = set(words(column))
    if "failed" in columns and heading & {"censored", "suspended", "survived", "runout"}:
        if table.content(column).is_flag():
            advice = f"If it marks a unit that still worked, set {spell(censored=column)}"
            warn(f"{table.name}: 1 in {column!r} is read as a failure. {advice}", DataWarning)
        return

    is_vague = "censored" in columns and heading & {"cens", "censor", "censoring"}
    if not is_vague or named.get("censored") or table.content(column).distinct - {"0", "1"}:
        return

    # A test ends with its survivors: many failures at the very last time are hardly credible.
    at_the_end = ranges.lower == ranges.lower.max()
    failed = np.isfinite(ranges.upper)
    if failed[at_the_end].all() and ranges.units[at_the_end].sum() > 1:
        choices = [
            Choice({"failed": column}, "if 1 is a failure, as in R and Minitab"),
            Choice({"censored": column}, "if 1 is a unit that still worked, as in JMP"),
        ]
        raise Question(f"{table.name}: what does 1 mean in the column {column!r}?", choices)
    if failed[at_the_end].all():
        warn(
            f"{table.name}: 1 in {column!r} is read as a unit that still worked. If it marks a "
            f"failure, as in R and Minitab, set {spell(failed=column)}",
            DataWarning,
        )


def read_entry(table: Table, column: str, ranges: Ranges) -> Array:
    """The age from which each range's units were watched. An empty cell means from new."""
    entry = np.nan_to_num(read_bound(table, column), posinf=np.inf)
    table.require(entry >= 0, column, "a time must not be negative")
    entry = entry[ranges.row]

    failed = np.isfinite(ranges.upper)
    last = np.where(failed, ranges.upper, ranges.lower)
    no_room = (entry == last) & failed & (ranges.lower < ranges.upper)
    too_late = ((entry > last) | no_room) & (ranges.units > 0)
    if too_late.any():
        raise table.error(
            np.unique(ranges.row[too_late]),
            column,
            "the unit enters after its own time. Both must be ages, counted from when it was new",
        )
    return entry
