"""Failures that were counted in periods, from a user's table."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import Content
from relbench.core._tables.headings import words
from relbench.core._tables.questions import spell
from relbench.core._tables.resolver import Role, open_table, resolve
from relbench.core._tables.row_units import CALENDAR_YEAR, scale_of, unit_columns
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.units import unit_label
from relbench.core._tables.vocabulary import Term

_RUNNING = frozenset({"cumulative", "cumulated", "cum", "accumulated"})
_END = Term(
    "the end of each period",
    names="end, time, hours, days",
    words=f"end, {terms.TIME.words}",
    never="start begin from failures length per",
    holds=Content.is_number,
)
_FAILURES = Term(
    "the failures in each period",
    names="failures, count, events, number of failures",
    words="failures faults defects",
    never="time between rate",
    holds=Content.is_number,
)
_START = Term("the start of each period", names="start, from, begin", words="start begin")
_ROLES = (Role("end", _END, required=True), Role("failures", _FAILURES, required=True))


class Counted(NamedTuple):
    """The rising ends of periods that follow each other from zero, and each one's failures."""

    ends: Array
    counts: Array
    time_unit: str


def read_grouped(
    source: TableSource, given: Mapping[str, Any], reading: Mapping[str, Any]
) -> Counted:
    """Read a table with one row a period. ``given`` has the columns ``end`` and ``failures``."""
    table = open_table(source, _ROLES, given, reading)
    columns = resolve(table, _ROLES, given, taken=unit_columns(table))
    end = columns["end"]
    failures = columns["failures"]

    ends = table.numbers(end)
    time_unit = unit_label(end)
    if (scale := scale_of(table, end, year=CALENDAR_YEAR)).column:
        ends = ends * scale.factor
        time_unit = scale.unit
    table.require(ends > 0, end, "a period must end after time zero")
    if not given["end"]:
        _notice_lengths(table, end, ends)

    order = np.argsort(ends, kind="stable")
    table = table.take(order)
    ends = ends[order]
    table.require(np.diff(ends, prepend=0) > 0, end, "another period has this end")
    if not scale.column:
        _require_no_gaps(table, ends, columns)
    return Counted(ends, _counts(table, failures), time_unit)


def _notice_lengths(table: Table, column: str, ends: Array) -> None:
    """Times that go up and down may be each period's own hours, in place of unsorted ends."""
    steps = np.diff(ends)
    if (steps < 0).any() and (steps > 0).any() and "end" not in words(column):
        warn(
            f"{table.name}: {column!r} goes up and down, and the rows were sorted by it. If it is "
            f"each period's own length, give its running total; if not, set {spell(end=column)}",
            DataWarning,
        )


def _require_no_gaps(table: Table, ends: Array, columns: Mapping[str, str]) -> None:
    """Where the table gives the starts too, each must be the end before it, or just after it."""
    for column in table.columns:
        if column in columns.values() or not _START.match(column).certainty:
            continue
        if table.is_numeric(column):
            gaps = np.nan_to_num(table.numbers(column, blank=True) - np.r_[0, ends[:-1]])
            problem = "the period must start where the one before it ends, and the first at zero"
            table.require((gaps > -1e-9 * ends) & (gaps <= 1), column, problem)


def _counts(table: Table, column: str) -> Array:
    counts = table.numbers(column)
    table.require((counts >= 0) & (counts % 1 == 0), column, "a count must be a whole number")
    if _RUNNING.isdisjoint(words(column)):
        return counts
    steps = np.diff(counts, prepend=0)
    table.require(steps >= 0, column, "a running total cannot fall")
    return steps
