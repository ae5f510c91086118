"""Which columns of a user's table say when the defects were found, and how many.

One column is the clock: a ``date``, a ``time`` since testing began, or an ``interval`` since the
row above. Each row is one failure, unless there is a ``count`` or a ``cumulative`` count.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np

from relbench.core._errors import InputError, listing
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.cells import fold
from relbench.core._tables.content import Content
from relbench.core._tables.headings import key, keys, words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Role, resolve, says_none
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.software._periods import kind_of

_NOUNS = ("failure", "defect", "fault", "bug", "error")
_TALLIES = [f"{noun}{ending}" for noun in _NOUNS for ending in ("s", " count")]
_FOUND = ("", "found", "reported", "detected", "opened")
_RUNNING = ("cumulative", "cumulated", "cumul", "cum", "accumulated")


def _headings(*parts: Collection[str]) -> str:
    """Every heading that is made of one item from each part."""
    return ", ".join(" ".join(items) for items in product(*parts))


def _is_numbers(content: Content) -> bool:
    return content.kind == "number"


def never_falls(content: Content) -> bool:
    """Whether a column holds numbers in rising order."""
    return _is_numbers(content) and bool((np.diff(content.numbers) >= 0).all())


_DATE = terms.DATE.also(
    "creation ts, create date, created time, created utc, fields created, reported date, "
    "report date, opened date, opened on, submit date, submitted on, filed, raised, date raised, "
    "logged, date logged, date detected, detection date, failure date, erstellt, erstellt am"
)
# These headings may as well stand over the time that a fix took, or the sprint that it was in.
_PERIODS = Term("periods", names="day, week, month, period, sprint", holds=_is_numbers)
_VAGUE_TIMES = Term("times", names=f"time, times, t, hours, {_PERIODS.names}", holds=_is_numbers)
_TIME = Term(
    "the test time at each failure",
    names="failure time, failure times, ft, cumulative time, cumulative test time, cumulative, "
    f"{_VAGUE_TIMES.names}, test time, test hours, execution time, cpu time, time of failure",
    holds=_is_numbers,
)
_INTERVAL = Term(
    "the times between failures",
    names="interval, intervals, time between failures, times between failures, interfailure time, "
    "interfailure times, failure interval, failure interval length, tbf, if",
    holds=_is_numbers,
)
_COUNT = Term(
    "the number of defects on each row",
    names="count, counts, fc, new, found, reported, detected, "
    + _headings(("", "number of", "no of", "new", "number of new", "total"), _TALLIES, _FOUND),
    words="failures defects faults bugs errors",
    hints="tickets, issues, incidents, reports, crashes, n, qty, quantity, freq, frequency, cfc",
    never="id closed resolved fixed corrected open remaining left time between rate mean linked",
    holds=_is_numbers,
    harmless="1",
)
_CUMULATIVE = Term(
    "the running total of the defects",
    names="cfc, running total, "
    + _headings(
        (*_RUNNING, "total"), ("", "number of", "no of"), (*_TALLIES, "count", "fc"), _FOUND
    )
    + ", "
    + _headings(_TALLIES, ("cumulative", "cum", "to date", "so far")),
    holds=never_falls,
)

COUNT = Role("count", _COUNT, guarded=True)
CUMULATIVE = Role("cumulative", _CUMULATIVE)
DATE = Role("date", _DATE, required=True, group="clock")
TIME = Role("time", _TIME, required=True, group="clock")
INTERVAL = Role("interval", _INTERVAL, required=True, group="clock")
CLOCKS = (DATE, TIME, INTERVAL)
ROLES = (*CLOCKS, COUNT, CUMULATIVE)

# A date under such a heading comes after the report.
_LATER = re.compile(
    r"clos|resol|updat|modif|chang|fix|due|done|assign|verif|merg|complet|finish|deadline|"
    r"\b(last|delta|target)"
)
_SEVERITY = re.compile(
    r"\b(blocker|critical|major|minor|trivial|cosmetic|high(est)?|medium|low(est)?|serious|severe"
    r"|(sev(erity)?|prio(rity)?|[sp])[- ]?[0-5])\b"
)
_TRACKER_KEYS = frozenset(
    map(key, ("summary", "title", "issue key", "bug id", "defect id", "resolution", "issue type"))
)


def is_numbered(table: Table, column: str) -> bool:
    """Whether the column goes up by one from each row to the next."""
    if len(table) < 2 or not table.is_numeric(column):
        return False
    numbers = table.numbers(column, blank=True, faults=[])
    return bool((np.diff(numbers) == 1).all())


def is_headed_cumulative(column: str) -> bool:
    """Whether a heading says that its counts are a running total."""
    return "cfc" in keys(column) or not set(_RUNNING).isdisjoint(words(column))


def is_clock(column: str) -> bool:
    """Whether a heading names a kind of time."""
    return any(role.term.match(column).certainty == Certainty.NAME for role in CLOCKS)


def _is_tracker(table: Table) -> bool:
    return not _TRACKER_KEYS.isdisjoint(map(key, table.columns))


def find_columns(table: Table, given: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The column of the clock, and of the counts, by role. What is given is not guessed."""
    given = {role: name for role, name in (given or {}).items() if name not in (None, "")}
    named = {
        role: table.column(str(name)) for role, name in given.items() if not says_none(name, table)
    }
    clocks = {role.name: named[role.name] for role in CLOCKS if role.name in named}
    if len(clocks) > 1:
        raise InputError(f"give one of date, time and interval, not {listing(clocks)}")
    if "count" in named and "cumulative" in named:
        raise InputError("give either count or cumulative, not both")

    if not given.keys() & {"count", "cumulative"} and (total := _total_of_parts(table)):
        given["count"] = named["count"] = total
    tallies = _find_tallies(table, given, named)
    clock = clocks or _find_clock(table, given, list(tallies.values()))
    if len(tallies) > 1:
        del tallies["cumulative"]
    guessed = "count" not in named and "cumulative" not in named
    if guessed and clock:
        tallies = {
            role: column
            for role, column in tallies.items()
            if not _only_numbers_the_rows(table, column, clock)
        }
    return clock | tallies


def _total_of_parts(table: Table) -> str | None:
    """Where the counts are split, as by severity, the column that adds them up; or else ask."""
    if _is_tracker(table):
        return None
    whole = [name for name in filter(table.is_readable, table.columns) if _is_count(table, name)]
    parts = [name for name in whole if _SEVERITY.search(fold(name))]
    parts = [name for name in parts if not _COUNT.rules_out(name)]
    alike = [name for name in whole if _COUNT.match(name).certainty == Certainty.WORD]
    alike = [name for name in alike if not is_headed_cumulative(name)]
    parts = parts if len(parts) > 1 else alike
    totals = [name for name in whole if "total" in words(name) and name not in parts]
    if len(parts) < 2 and totals:
        parts = [name for name in whole if name not in totals]
    if len(parts) < 2:
        return None

    added = np.nansum([table.numbers(name, blank=True, faults=[]) for name in parts], axis=0)
    for name in whole:
        if name not in parts and np.array_equal(table.numbers(name, blank=True, faults=[]), added):
            return name
    headed = [*headed_columns(table, _CUMULATIVE), *totals]
    if headed or any(_COUNT.match(name).certainty == Certainty.NAME for name in whole):
        return None
    choices = [Choice({"count": "+".join(parts)}, "to count them all")]
    choices += [Choice({"count": name}, "for these alone") for name in parts]
    problem = f"which of {listing(parts)} count the defects?"
    raise Question(f"{table.name}: {problem}", [*choices, Choice({"count": False}, "if none does")])


def _is_count(table: Table, column: str) -> bool:
    is_time = is_clock(column) or kind_of(column) or words(column) == ["year"]
    return not is_time and table.content(column).is_whole()


def _find_tallies(table: Table, given: Mapping[str, Any], named: dict[str, str]) -> dict[str, str]:
    """The columns of the counts and of their running total. If there are both, they agree."""
    if "cumulative" in named:
        return resolve(table, [CUMULATIVE], {"cumulative": named["cumulative"]})
    taken = [column for role, column in named.items() if role != "count"]
    totals: dict[str, str] = {}
    if "count" not in named and "cumulative" not in given:
        totals = resolve(table, [CUMULATIVE], taken=taken)

    # "Found" and "Reported" head counts, but also dates that a spreadsheet stores as numbers.
    taken += [*totals.values(), *headed_columns(table, _DATE)]
    counts = resolve(table, [COUNT], {"count": given.get("count")}, taken=taken)
    count = counts.get("count")
    if count and "count" not in named:
        _confirm_count(table, count, totals.get("cumulative"))

    bare = table.find("cumulative")
    if bare and not totals and bare not in named.values() and _adds_up_failures(table, bare, count):
        totals = {"cumulative": bare} if "cumulative" not in given else {}
    return counts | totals


def _confirm_count(table: Table, count: str, total: str | None) -> None:
    """Ask about a guessed column of counts, if the rest of the table speaks against it."""
    if total and not _is_running_total(table, total, count):
        raise Question(
            f"{table.name}: {total!r} is not the running total of {count!r}. Which is right?",
            [Choice({"count": count}), Choice({"cumulative": total})],
        )
    if _COUNT.match(count).certainty < Certainty.NAME and _is_tracker(table):
        raise Question(
            f"{table.name}: is each row one defect, or as many as {count!r} says?",
            [Choice({"count": False}, "if one"), Choice({"count": count})],
        )


def _is_running_total(table: Table, total: str, count: str) -> bool:
    # The total may start above the first count, if earlier periods are not in the table.
    steps = np.diff(table.numbers(total, blank=True, faults=[]))
    counts = table.numbers(count, blank=True, faults=[])
    return not (np.abs(steps - counts[1:]) > 0).any()


def _adds_up_failures(table: Table, column: str, count: str | None) -> bool:
    """Whether a column headed only "cumulative" adds up failures, rather than time."""
    if not table.is_numeric(column):
        return False
    if count:
        return _is_running_total(table, column, count)
    return any(is_numbered(table, period) for period in headed_columns(table, _PERIODS))


def _only_numbers_the_rows(table: Table, count: str, clock: Mapping[str, str]) -> bool:
    """Whether the counts are 1, 2, 3, … beside times that are not, and so number the failures."""
    if not (table.content(count).is_numbering() and is_numbered(table, count)):
        return False
    return not any(is_numbered(table, column) for column in clock.values())


def _find_clock(table: Table, given: Mapping[str, Any], tallies: list[str]) -> dict[str, str]:
    """The column that says when. Counts need none: their periods are then numbered."""
    free = [name for name in table.columns if name not in tallies and table.is_readable(name)]
    dated = [name for name in free if table.content(name).is_date() and "date" not in given]
    later = [name for name in dated if _LATER.search(" ".join(words(name)))]
    earlier = [name for name in dated if name not in later]

    # Beside dates, a column of "hours" is more often the time to fix than the time of testing.
    vague = []
    if dated and not tallies:
        vague = [
            name
            for name in headed_columns(table, _VAGUE_TIMES)
            if later or not never_falls(table.content(name))
        ]
    roles = [replace(role, required=False) for role in CLOCKS if role.name not in given]
    found = resolve(table, roles, taken=[*tallies, *vague])
    if tallies and "interval" in found and is_numbered(table, found["interval"]):
        return {"time": found["interval"]}  # test intervals 1, 2, 3, … are periods
    if found:
        return found

    earlier = [name for name in earlier if is_clock(name)] or earlier
    if len(earlier) == 1:
        return {"date": earlier[0]}

    # Reading a well-named column gives the better message, about the cell at fault.
    headed = [name for name in free if _DATE.match(name).certainty == Certainty.NAME]
    if len(headed) == 1 and not dated and "date" not in given:
        return {"date": headed[0]}
    if tallies and not dated and not _may_time_periods(table, free, given):
        return {}
    if len(table.columns) == 1 and not tallies:
        return {"time" if table.is_numeric(free[0]) else "date": free[0]}
    raise _which_clock(table, free, dated, later, counted=bool(tallies))


def _may_time_periods(table: Table, free: list[str], given: Mapping[str, Any]) -> bool:
    """Whether some column rises unevenly, as the ends of unequal periods would."""
    if "time" in given or len(table) < 4:
        return False
    rising = [name for name in free if never_falls(table.content(name))]
    steps = [np.diff(table.numbers(name, blank=True, faults=[])) for name in rising]
    return any((each > 0).all() and np.ptp(each) > 1e-9 * each.max() for each in steps)


def _which_clock(
    table: Table, free: list[str], dated: list[str], later: list[str], *, counted: bool
) -> Question:
    choices = []
    for column in sorted(dated, key=lambda name: name in later):
        meaning = "though it seems to come after the report" if column in later else ""
        choices.append(_choice(table, "date", column, meaning))
    for column in free:
        content = table.content(column)
        if not _is_numbers(content) or content.is_numbering() or "id" in words(column):
            continue
        if never_falls(content):
            choices.append(_choice(table, "time", column, "if it is the time since testing began"))
        choices.append(_choice(table, "interval", column, "if it is the time since the row above"))
    if counted and not dated:
        choices.append(Choice({"time": False}, "if the rows are periods of one length"))

    problem = f"{table.name}: cannot tell which column says when each defect was reported"
    if not choices:
        problem += f"; none of {listing(table.columns, 12)} holds dates or times"
    return Question(problem, choices)


def _choice(table: Table, role: str, column: str, meaning: str) -> Choice:
    """A column for a role, with the option that its unreadable cells would call for."""
    if role == "date":
        try:
            unread = table.timestamps(column, blank=True, faults=[]).isna().any()
        except InputError:  # the order of day and month is a question for later
            unread = False
    else:
        unread = np.isnan(table.numbers(column, blank=True, faults=[])).any()
    options: dict[str, Any] = {role: column}
    if unread:
        options["drop_invalid"] = True
    return Choice(options, meaning)


def _fits(table: Table) -> bool:
    """Whether a table looks like a tracker's export or a test log, unlike a log of outages."""
    if _is_tracker(table):
        return any(table.content(name).is_date() for name in table.columns)
    telling = {"ft", "if", "fc", "cfc", "interfailuretime", "timebetweenfailures", "createdat"}
    if any(not telling.isdisjoint(keys(name)) for name in table.columns):
        return True
    software_words = {"bug", "bugs", "defect", "defects", "created", "erstellt", "interval", "tbf"}
    spoken = any(not software_words.isdisjoint(words(name)) for name in table.columns)
    if spoken and any(headed_columns(table, role.term) for role in CLOCKS):
        return True
    counts = [name for name in table.columns if _SEVERITY.search(fold(name))]
    counts += headed_columns(table, _COUNT)
    return bool(counts) and any(map(kind_of, table.columns))


def _is_plainly_defects(table: Table) -> bool:
    parts = {word for name in table.columns for word in words(name)}
    return not parts.isdisjoint({"issue", "bug", "bugs", "defect", "defects", "fc", "cfc", "ft"})


register_study("software_defects", ROLES, find=find_columns, fits=_fits, sure=_is_plainly_defects)
