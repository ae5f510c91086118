"""Signs that a table of defects means something other than what was read."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, listing, warn
from relbench.core._tables.cells import fold
from relbench.core._tables.headings import is_paperwork, key, keys, words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.table import Table
from relbench.core._tables.units import unit_of
from relbench.software._columns import is_clock, is_numbered, never_falls

_OTHER_WORK = re.compile(
    r"(user )?story|(sub-?)?task|epic|(new )?feature( request)?|enhancement|improvement|"
    r"question|documentation|pull ?request"
)
_REJECTED = re.compile(
    r"duplicate|invalid|not ?a ?(bug|defect)|works ?for ?me|cannot reproduce|rejected|cancell?ed"
    r"|removed|(works )?as designed|by design"
)
# By heading, the cells that mark a row as no defect.
_NO_DEFECT = {
    **dict.fromkeys(("issuetype", "type", "workitemtype", "tracker"), _OTHER_WORK),
    **dict.fromkeys(("severity", "bugseverity", "sev"), _OTHER_WORK),
    **dict.fromkeys(("resolution", "status", "state", "statereason"), _REJECTED),
    "labels": re.compile(f"{_OTHER_WORK.pattern}|{_REJECTED.pattern}"),
}
_PULL_REQUEST = re.compile(r"(is)?(pullrequest|pr)((html)?url)?")
_NO_COUNT = frozenset(
    {"id", "fn", "no", "nr", "number", "order", "index", "key", "severity", "priority", "class"}
    | {"version", "build", "release", "module", "type", "code", "level", "year", "line"}
)
_EFFORT = frozenset({"testhours", "testtime", "executiontime", "cputime", "effort", "testeffort"})
_YEAR_AND_PERIOD = re.compile(r"(\d{4})[-/ ]?[WQM]?(\d{1,2})", re.IGNORECASE)
_MOST_VALUES = 12


def check_rows_are_failures(table: Table, clock: str, times: Array, *, dated: bool) -> None:
    """Ask or warn if the rows may be periods, whose counts stand under an unknown heading."""
    gaps = np.abs(np.diff(times))
    if gaps.size < 2:
        return
    evenly_spaced = 0.9 * gaps.max() < gaps.min()
    # Trackers are full of whole numbers, so beside dates only an even spacing tells.
    if not evenly_spaced and (dated or gaps.min() == 0):
        return

    suspects = [
        name
        for name in table.columns
        if name != clock
        and table.is_readable(name)
        and table.content(name).is_whole()
        and not is_numbered(table, name)
        and not (is_clock(name) or unit_of(name) or is_paperwork(name))
        and _NO_COUNT.isdisjoint(words(name))
    ]
    if not suspects:
        return

    choices = []
    for name in suspects:
        if never_falls(table.content(name)):
            choices.append(Choice({"cumulative": name}, "if it is a running total of defects"))
        choices.append(Choice({"count": name}, "if it counts the defects in each period"))
    likeliest = choices[0].options
    if len(suspects) > 1:
        choices.append(Choice({"count": "+".join(suspects)}, "to add them up"))
    choices.append(Choice({"count": False}, "if each row is one defect"))
    if evenly_spaced:
        problem = f"the rows are evenly spaced, as periods are. Does {listing(suspects)} count"
        raise Question(f"{table.name}: {problem} their defects?", choices)
    warn(
        f"{table.name}: each row is read as one failure, and {listing(suspects)} is not used; "
        f"if the rows are periods with counts, set {spell(**likeliest)}",
        DataWarning,
    )


def check_oldest_first(table: Table) -> None:
    """Rows without a clock are periods in order, which labels like 2025-W07 must not contradict."""
    for column in filter(table.is_readable, table.columns):
        if table.content(column).kind != "text":
            continue
        matches = list(map(_YEAR_AND_PERIOD.fullmatch, table.text(column, blank=True)))
        order = [100 * int(match[1]) + int(match[2]) for match in matches if match]
        if len(order) == len(table):
            rising = np.diff(order, prepend=0) > 0
            table.require(rising, column, "the period is not after the one above; sort the rows")


def choices_of_one_series(table: Table, restarts: Array) -> list[Choice]:
    """If a column of names changes just where the times start again, the options that pick one."""
    for column in filter(table.is_readable, table.columns):
        codes, names = table.labels(column, blank=True)
        changes = np.diff(codes, prepend=0) != 0
        if 2 * len(names) <= len(table) and np.array_equal(changes, restarts):
            return [Choice({"only": {column: name}}, "for this series alone") for name in names]
    return []


def notice_uneven_effort(table: Table, clock: str) -> None:
    """Warn if the periods had unequal amounts of testing, for which the clock does not allow."""
    for column in filter(table.is_readable, table.columns):
        if column == clock or _EFFORT.isdisjoint(keys(column)):
            continue
        content = table.content(column)
        if content.numbers.size and content.numbers.min() > 0 and not never_falls(content):
            warn(
                f"{table.name}: the periods differ in {column!r}, which is not used; to count time "
                f"by it, set {spell(interval=column)}",
                DataWarning,
            )


def notice_running_total(
    table: Table, column: str, counts: Array, options: Mapping[str, str]
) -> None:
    """Warn of counts that never fall, which a running total would explain."""
    if counts.size > 3 and (np.diff(counts) >= 0).all() and counts[-1] > counts[0]:
        warn(
            f"{table.name}: {column!r} never falls, but is read as the failures in each period; "
            f"if it is a running total, set {spell(**options)}",
            DataWarning,
        )


def notice_lost_intervals(whole: Table, table: Table, column: str) -> None:
    """Warn if rows were left out from among the intervals, since their test time goes with them."""
    kept = np.flatnonzero(np.isin(whole.rows, table.rows))
    if lost := int(np.ptp(kept)) + 1 - kept.size:
        warn(
            f"{table.name}: the time in {column!r} of the rows left out between others ({lost:,}) "
            "is not counted as test time; a column of times since testing began would keep it",
            DataWarning,
        )


def notice_other_issues(
    table: Table, only: Mapping[str, Any] | None, exclude: Mapping[str, Any] | None
) -> None:
    """Warn of rows that a tracker marks as no defect, except in the columns of ``only``."""
    chosen = {fold(name) for name in only or ()}
    for column in filter(table.is_readable, table.columns):
        if fold(column) in chosen:
            continue
        if _PULL_REQUEST.fullmatch(key(column)):
            _notice_pull_requests(table, column)
        for heading in keys(column).intersection(_NO_DEFECT):
            _notice_marks(table, column, _NO_DEFECT[heading], exclude or {})


def _notice_marks(
    table: Table, column: str, pattern: re.Pattern[str], exclude: Mapping[str, Any]
) -> None:
    def is_marked(text: str) -> bool:
        labels = [fold(label) for label in re.split(r"[,;]", text)]
        return any(map(pattern.fullmatch, labels)) and "bug" not in labels

    codes, texts = table.labels(column, blank=True)
    marked = np.array([is_marked(text) for text in texts])
    if not marked.any():
        return

    # The suggested option replaces the user's own for this column, so it must repeat those values.
    name = next((name for name in exclude if fold(name) == fold(column)), column)
    before = exclude.get(name, [])
    if not isinstance(before, list | tuple | set | frozenset):
        before = str(before).split("|")
    values = [*map(str, before), *texts[marked][:_MOST_VALUES]]
    joined = values if any("|" in value for value in values) else "|".join(values)
    warn(
        f"{table.name}: {marked[codes].sum():,} of the {len(table):,} rows counted as defects have "
        f"{listing(texts[marked])} in {column!r}; to leave them out, set "
        f"{spell(exclude={name: joined})}",
        DataWarning,
    )


def _notice_pull_requests(table: Table, column: str) -> None:
    """GitHub lists pull requests among the issues, with a flag or a link in this column."""
    codes, texts = table.labels(column, blank=True)
    is_issue = np.array([fold(text) in ("", "false", "0", "no", "null", "none") for text in texts])
    if is_issue.any() and not is_issue.all():
        warn(
            f"{table.name}: {(~is_issue[codes]).sum():,} of the {len(table):,} rows counted as "
            f"defects are pull requests, by {column!r}; to leave them out, set "
            f"{spell(only={column: '|'.join(texts[is_issue])})}",
            DataWarning,
        )
