"""Signs of survivors in a table that has no column which is plainly a status."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from relbench.core._errors import DataWarning, listing, warn
from relbench.core._tables import cells
from relbench.core._tables.content import may_mean_working
from relbench.core._tables.headings import is_identifier, is_paperwork, words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.table import Table
from relbench.core._tables.units import unit_of
from relbench.lifedata._reading.ranges import Ranges
from relbench.lifedata._reading.status import BLANK, OTHERS

_OF_FAILURE = re.compile(
    r"\b(fail(ed|ure)?|fault|defect|remov(ed|al)|replace(d|ment)|retire(d|ment)|scrap(ped)?|death"
    r"|decommission(ed)?|return(ed)?|fracture|breakdown)\b"
)
_OF_REMAINING = re.compile(r"\b(remaining|surviving|at risk|n risk|alive|(cum|cumulative) fail\w+)")
_OF_GROUPS = frozenset(
    {"group", "batch", "lot", "supplier", "vendor", "manufacturer", "model", "design", "material"}
    | {"site", "plant", "line", "location", "product", "component", "part", "sample", "series"}
)
_MOST_GROUPS = 10_000  # a longer table has a row for each unit
_MOST_REMARKS = 20


def question_remarks(table: Table, free: Collection[str]) -> None:
    """Ask about a column whose words, or whose gaps, suggest that some units did not fail."""
    no_status = Choice({"failed": False}, "if every unit failed")
    for column in filter(table.is_readable, free):
        content = table.content(column)
        of_failure = bool(_OF_FAILURE.search(" ".join(words(column))))
        if content.is_flag() or content.distinct <= {"x", "+", "*"}:
            continue  # the resolver asks what these mean
        if content.kind != "text" and not of_failure:
            continue

        codes, texts = table.labels(column, blank=True)
        working = np.array([may_mean_working(text) for text in texts])
        blank = np.array([text.lower() in cells.MISSING for text in texts])
        if of_failure and (working.any() or content.kind != "text" or not blank.all()):
            working |= blank
        if not working.any() or working.all():
            continue

        marks = [text or BLANK for text in texts[working][:_MOST_REMARKS]]
        meanings = dict.fromkeys(marks, "working") | {OTHERS: "failed"}
        sign = "an empty cell" if marks == [BLANK] else listing(marks)
        raise table.ask(
            working[codes],
            None,
            f"the column {column!r} could change the answer. "
            f"Does {sign} mark a unit that still worked?",
            Choice({"failed": column, "status_codes": meanings}, "if so, and the others failed"),
            no_status,
        )


def question_running_counts(table: Table, free: Collection[str]) -> None:
    """Ask about the units that remain, or the failures so far: the rows are then no units."""
    for column in filter(table.is_readable, free):
        content = table.content(column)
        if not (_OF_REMAINING.search(" ".join(words(column))) and content.is_whole()):
            continue
        steps = np.diff(content.numbers)
        if not content.is_flag() and ((steps <= 0).all() or (steps >= 0).all()):
            if content.is_numbering() or (steps == -1).all():
                continue  # one unit a row after all
            raise Question(
                f"{table.name}: {column!r} seems to count units as time goes on, which is not "
                "read. Give each row's own numbers, in columns headed Failures and Suspensions",
                [Choice({"count": False}, "if each row is one unit")],
            )


def question_hidden_count(table: Table, unused: Collection[str], ranges: Ranges) -> None:
    """Ask about whole numbers that are small for failures and large for survivors."""
    failed = np.isfinite(ranges.upper)
    if failed.all() or not failed.any() or len(table) > _MOST_GROUPS:
        return
    for column in filter(table.is_readable, unused):
        content = table.content(column)
        if unit_of(column) or is_identifier(column) or is_paperwork(column):
            continue
        if not content.is_whole():
            continue
        numbers = table.numbers(column, blank=True, faults=[])
        is_one_mostly = numbers.min() == 1 and np.median(numbers[failed]) <= 2
        if is_one_mostly and numbers[~failed].max() >= 5 * numbers[failed].max():
            choices = [Choice({"count": column}, "if it does"), Choice({"count": False}, "if not")]
            raise Question(f"{table.name}: does {column!r} count the units on each row?", choices)


def notice_two_kinds(table: Table, unused: Collection[str]) -> None:
    """Warn of a column with two recurring values, which may be a status in unknown words."""
    for column in filter(table.is_readable, unused):
        content = table.content(column)
        has_two = len(content.distinct) == 2 and len(content) > 3
        is_coded = content.kind == "text" or content.distinct == {"1", "2"}
        is_known = is_paperwork(column) or not _OF_GROUPS.isdisjoint(words(column))
        if has_two and is_coded and not is_known:
            warn(
                f"{table.name}: every unit is read as a failure. If {column!r} tells which still "
                f"worked, set {spell(failed=column)}",
                DataWarning,
            )


def notice_pile_at_the_end(table: Table, column: str, ranges: Ranges) -> None:
    """Warn if many units "fail" at the very last time, as survivors do when a test is stopped."""
    if not np.isfinite(ranges.upper).all():
        return
    times, place = np.unique(ranges.upper, return_inverse=True)
    units = np.bincount(place, ranges.units)
    if times.size > 2 and units[-1] >= 3 and units[-1] > 2 * units[:-1].max():
        warn(
            f"{table.name}: every unit is read as a failure, but {units[-1]:,.0f} share the "
            f"longest {column!r}, {times[-1]:,.10g}. If they still worked, add a status column, "
            f"or write their time as {times[-1]:.10g}+",
            DataWarning,
        )
