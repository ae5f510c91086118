"""Ages that take two columns: "Removed - Installed", or "Failures or Suspensions"."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._tables.headings import words
from relbench.core._tables.lengths import parts_of
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.table import Table
from relbench.core._tables.units import unit_of
from relbench.lifedata._reading.times import read_bound

_BEGINS = frozenset(
    {"install", "installed", "installation", "commissioned", "commissioning", "start", "started"}
    | {"fitted", "built", "manufactured", "sold", "shipped", "purchase", "service", "on", "in"}
)
_FAILS = frozenset({"failure", "failures", "failed", "fail", "ttf"})
_ENDS = _FAILS | {"removed", "removal", "replaced", "replacement", "retired", "end", "off", "out"}
_LISTS_SURVIVORS = frozenset({"suspension", "suspensions", "censored", "survivors", "suspended"})
_STATUS = "status (by which cell is filled)"


class Paired(NamedTuple):
    """A table with a column of ages that was worked out, and the options that point to it."""

    table: Table
    given: dict[str, Any]


def with_paired_ages(table: Table, given: Mapping[str, Any], end: Any) -> Paired:
    """Work out the ages, if the option ``time`` names two columns."""
    if len(parts := parts_of(table, given["time"], " - ")) == 2:
        return _differences(table, dict(given), parts[0], parts[1], end)
    if end not in (None, ""):
        raise InputError("end applies only to ages from dates, as in time='Failed - Installed'")
    if len(parts := parts_of(table, given["time"], " or ")) == 2:
        return _either(table, dict(given), parts[0], parts[1])
    return Paired(table, dict(given))


def _is_dated(table: Table, column: str) -> bool:
    return table.content(column).is_date() or table.holds_serial_dates(column)


def _differences(table: Table, given: dict[str, Any], last: str, first: str, end: Any) -> Paired:
    """Each unit's age is the time between two dates, or between two readings of a meter."""
    if _is_dated(table, first):
        starts = table.timestamps(first)
        stops = table.timestamps(last, blank=True)
        still_in = np.asarray(stops.isna())
        if still_in.any():
            stops = stops.fillna(_end_of_observation(table, starts.append(stops), last, end))
        if (starts.tz is None) != (stops.tz is None):
            choice = Choice({"timezone": "UTC"}, "or their zone, such as Europe/Berlin")
            raise Question(f"{table.name}: only some of the dates have time zones", [choice])
        ages = np.asarray((stops - starts) / pd.Timedelta(days=1))
        name = f"{last} - {first} (days)"
    else:
        if unit_of(first) and unit_of(last) not in ("", unit_of(first)):
            raise InputError(f"{table.name}: {first!r} and {last!r} are in different units")
        ages = table.numbers(last) - table.numbers(first)
        still_in = np.zeros(len(table), bool)
        name = f"{last} - {first}"

    table.require(ages >= 0, last, f"the unit's life ends before its {first!r}")
    table = table.with_column(name, ages, [first, last])
    given["time"] = name
    if still_in.any():
        # These units get the mark of a survivor. The text needs no decimal mark.
        digits = np.char.mod("%de-9", np.round(ages * 1e9))
        marked = np.char.add(digits, np.where(still_in, "+", ""))
        table = table.with_column(name, marked.astype(object))
    return Paired(table, given)


def _end_of_observation(table: Table, dates: pd.Index, last: str, end: Any) -> pd.Timestamp:
    if end in (None, ""):
        latest = Choice({"end": f"{dates.max().ceil('D'):%Y-%m-%d}"}, "or the day of the export")
        problem = f"the units with no {last!r} still worked. Up to which day were they watched?"
        raise Question(f"{table.name}: {problem}", [latest])
    moment = table.with_texts("end", [str(end)], "the option end").timestamps("end")[0]
    return moment.tz_localize(None).tz_localize(dates[0].tz)


def _either(table: Table, given: dict[str, Any], failures: str, survivors: str) -> Paired:
    """One column has the ages of the failures, and the other those of the survivors."""
    if len({unit_of(failures), unit_of(survivors)} - {""}) > 1:
        raise InputError(f"{table.name}: {failures!r} and {survivors!r} are in different units")
    failed_at = read_bound(table, failures)
    worked_to = read_bound(table, survivors)
    failed = ~np.isnan(failed_at)
    ages: Array = np.where(failed, failed_at, worked_to)

    are_lists = not _LISTS_SURVIVORS.isdisjoint(words(survivors))
    if are_lists and (both := np.flatnonzero(failed & ~np.isnan(worked_to))).size:
        if others := [name for name in table.columns if name not in (failures, survivors)]:
            problem = f"the row has two units, so it is unclear whose {listing(others)} it gives"
            raise table.error(both, survivors, f"{problem}; put each on a row of its own")
        table = table.take(np.r_[: len(table), both])
        ages = np.r_[ages, worked_to[both]]
        failed = np.r_[failed, np.zeros(both.size, bool)]

    name = given["time"] = f"{failures} or {survivors}"
    table = table.with_column(name, ages, [failures, survivors])
    table = table.with_column(_STATUS, np.where(failed, "failed", "working").astype(object))
    return Paired(table, given | {"failed": _STATUS, "censored": None})


def choices_of_pairs(table: Table) -> list[Choice]:
    """The ways in which two columns may give the ages, where no one column plainly does."""
    readable = list(filter(table.is_readable, table.columns))
    headings = {name: set(words(name)) for name in readable}
    dated = [name for name in readable if _is_dated(table, name)]
    numeric = [name for name in readable if table.content(name).is_amount() and name not in dated]

    choices = []
    for names in (dated, [name for name in numeric if unit_of(name)]):
        lasts = [name for name in names if headings[name] & _ENDS]
        firsts = [name for name in names if headings[name] & _BEGINS and name not in lasts]
        meaning = "if the age is the time between the two"
        choices += [
            Choice({"time": f"{last} - {first}"}, meaning) for last in lasts for first in firsts
        ]

    for failures in [name for name in numeric if headings[name] & _FAILS]:
        blank = np.isnan(table.numbers(failures, blank=True, faults=[]))
        for survivors in numeric:
            filled = ~np.isnan(table.numbers(survivors, blank=True, faults=[]))
            is_list = bool(headings[survivors] & _LISTS_SURVIVORS)
            fills_gaps = blank.any() and filled[blank].all() and bool(unit_of(survivors))
            if is_list and len(table.columns) > 2 and (filled & ~blank).any():
                continue  # the other columns would belong to either of a row's two units
            if survivors != failures and (is_list or fills_gaps):
                meaning = "if the first has the ages of failures, and the second of survivors"
                choices.append(Choice({"time": f"{failures} or {survivors}"}, meaning))
    return choices
