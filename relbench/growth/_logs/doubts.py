"""Questions about a log whose columns suggest that a row is something other than one outage."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables import cells
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import plain
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import says_none
from relbench.core._tables.selection import selecting
from relbench.core._tables.studies import headed_columns
from relbench.core._tables.table import Table
from relbench.growth._logs.clocks import holds_dates
from relbench.growth._logs.columns import Columns, find_columns
from relbench.growth._logs.entries import system_names
from relbench.growth._logs.events import Event, event_of

_VOID = re.compile(
    r"(cancell?ed|duplicated?|false (alarm|positive)|(entered|created|raised|logged) in error"
    r"|storniert|duplikat|fehlalarm|annulée?|cancelad[oa]|anulad[oa])( [(#].*| of .*)?"
)
# These say so only under a heading such as "Status".
_VOID_STATUS = re.compile(r"can|cancel|cncl|dup|void(ed)?|deleted|dlfl|invalid|rejected|withdrawn")
_STATUS_HEADINGS = frozenset({"status", "state", "resolution", "disposition", "outcome"})
_VOID_FLAG = re.compile(
    r"(is )?(cancell?ed|duplicate|deleted|void(ed)?|invalid|false alarm)( flag)?"
)
_STATE_HEADINGS = frozenset(
    {"status", "state", "value", "running", "run", "on", "online", "up", "available", "alarm"}
    | {"fault", "active", "down", "transition", "event", "condition", "mode", "category"}
)
_SWITCHES = frozenset(
    {"running", "is running", "run", "online", "is up", "available", "in service"}
)
_IN_SERVICE = re.compile(r"up|run(ning)?|operating|produc(ing|tion)|normal|online|available|ok")
_AT_REST = re.compile(r"idle|stand ?by|set ?up|changeover|break|off shift")
_UPTIMES = re.compile(r"\b(tbf|up ?time|between fail\w+|since (the )?(last|previous|prior))\b")
_MAYBE_UPTIMES = re.compile(r"\b(ttf|to fail\w*|(operating|running|run) (hours|time))\b")
_SWITCHED = {"on": True, "active": True, "off": False, "inactive": False}
_BAD_WHEN_ON = frozenset({"alarm", "fault", "down", "trip", "failed", "failure"})
_END_HEADINGS = frozenset({"retirement", "retired", "cost", "end", "last", "final", "truncation"})
_MOST_CATEGORIES = 50
_EXAMINED_ROWS = 5000


def settle_columns(table: Table, given: Mapping[str, Any], taken: Collection[str] = ()) -> Columns:
    """Find the columns, and ask about whatever else may change what a row stands for."""
    if not given.get("down"):
        _question_uptimes(table)
    columns = find_columns(table, given, taken)

    unused = unused_columns(table, [*columns.by_purpose().values(), *taken])
    _question_void_rows(table, [*unused, *selecting_columns(table, "exclude")])
    if not (columns.repair or "event" in columns.roles or says_none(given.get("event"), table)):
        _question_other_events(table, columns, unused)
    return columns


def selecting_columns(table: Table, option: str) -> list[str]:
    """The columns that the user has named in the option "only", or "exclude"."""
    names = (table.find(str(name)) for name in table.selection.get(option, ()))
    return [name for name in names if name]


def unused_columns(table: Table, used: Collection[str]) -> list[str]:
    """The columns that have no purpose, and by which no rows were selected."""
    known = {*used, *selecting_columns(table, "only"), *selecting_columns(table, "exclude")}
    return [name for name in table.columns if name not in known]


def _question_void_rows(table: Table, unused: Collection[str]) -> None:
    """Ask about the rows that a column marks as cancelled, or as duplicates."""
    for column in filter(table.is_readable, unused):
        content = table.content(column)
        heading = words(column)
        is_flag = bool(_VOID_FLAG.fullmatch(" ".join(heading))) and len(content.distinct) <= 2
        is_status = not _STATUS_HEADINGS.isdisjoint(heading)
        has_categories = content.kind == "text" and len(content.distinct) <= _MOST_CATEGORIES
        if not (is_flag or has_categories):
            continue

        codes, texts = table.labels(column, blank=True)
        if is_flag:
            void = np.array([bool(cells.to_flag(text)) or text in ("x", "X") for text in texts])
        else:
            void = np.array([_is_void(plain(text), is_status) for text in texts])
        if void.any() and not void.all():
            raise table.ask(
                void[codes],
                column,
                f"{listing(texts[void])} suggests that there was no such outage",
                Choice(selecting(table, "exclude", column, texts[void]), "to leave those rows out"),
                Choice(selecting(table, "only", column, texts), "to count every row"),
            )


def _is_void(text: str, is_status: bool) -> bool:
    return bool(_VOID.fullmatch(text) or (is_status and _VOID_STATUS.fullmatch(text)))


class _Order(NamedTuple):
    """Rows by system, each system's in the order of the file, and which of them is its last."""

    rows: Array
    is_last: Array


def _question_other_events(table: Table, columns: Columns, unused: Collection[str]) -> None:
    """In a log of failures only, ask about a column that marks returns to service, or ends."""
    table = table.take(np.arange(min(len(table), _EXAMINED_ROWS)))
    system, _ = system_names(table, columns.systems)
    rows = np.argsort(system, kind="stable")
    order = _Order(rows, np.r_[np.diff(system[rows]) != 0, True])

    for column in filter(table.is_readable, unused):
        codes, texts = table.labels(column, blank=True)
        is_switch = " ".join(words(column)) in _SWITCHES and table.content(column).is_flag()
        if len(texts) == 2 and (is_switch or _alternates(column, codes, order)):
            raise _which_is_up(table, column, list(texts))
        if mark := _mark_of_ends(column, codes, texts, order):
            raise Question(
                f"{table.name}: only the last row of each system has {mark!r} in {column!r}. "
                "Is it a failure?",
                [
                    Choice({"end": f"{column}={mark}"}, "if it is the end of the observation"),
                    Choice({"event": False}, "if every row is a failure"),
                ],
            )


def _alternates(column: str, codes: Array, order: _Order) -> bool:
    """Whether each system's rows swing between two values, too regularly for chance."""
    changes = (np.diff(codes[order.rows]) != 0)[~order.is_last[:-1]]
    fewest = 12 if _STATE_HEADINGS.isdisjoint(words(column)) else 2
    return changes.size >= fewest and changes.mean() >= 0.9


def _which_is_up(table: Table, column: str, texts: list[str]) -> Question:
    def seems_up(text: str) -> bool:
        is_on = _SWITCHED.get(plain(text), cells.to_flag(text))
        if is_on is None:
            return event_of(text) == Event.RESTORATION
        return is_on == _BAD_WHEN_ON.isdisjoint(words(column))

    choices = [
        Choice({"up": f"{column}={text}"}, f"if a row with {text!r} is a return to service")
        for text in sorted(texts, key=seems_up, reverse=True)
    ]
    return Question(
        f"{table.name}: {column!r} switches between {listing(texts)}, as if the rows were states",
        [*choices, Choice({"event": False}, "if every row is a failure")],
    )


def _mark_of_ends(column: str, codes: Array, texts: Array, order: _Order) -> str:
    """The value that every system's last row has, and no other row; or else ""."""
    last = codes[order.rows][order.is_last]
    fewest = 5 if _END_HEADINGS.isdisjoint(words(column)) else 1
    if last.size < fewest or not np.array_equal(codes[order.rows] == last[0], order.is_last):
        return ""
    mark = str(texts[last[0]])
    return mark if len(texts) > 1 and cells.to_flag(mark) is not None else ""


def question_periods_in_service(table: Table, unused: Collection[str]) -> None:
    """Where rows run into each other, ask about a column that marks some of them as uptime."""
    for column in filter(table.is_readable, unused):
        in_service = marked_as_in_service(table, column)
        if in_service.any() and not in_service.all():
            marks = table.take(in_service).labels(column)[1]
            raise table.ask(
                in_service,
                column,
                f"rows with {listing(marks)} seem to be periods in service, not outages",
                Choice(selecting(table, "exclude", column, marks), "if they are"),
                Choice(selecting(table, "only", column, table.labels(column, blank=True)[1])),
            )


def marked_as_in_service(table: Table, column: str) -> Array:
    """The mask of the rows that a column of states marks as running, or as idle."""
    content = table.content(column)
    is_switch = " ".join(words(column)) in _SWITCHES and content.is_flag()
    of_states = not _STATE_HEADINGS.isdisjoint(words(column))
    if not (is_switch or (of_states and any(map(_IN_SERVICE.fullmatch, content.distinct)))):
        return np.zeros(len(table), bool)
    codes, texts = table.labels(column, blank=True)
    if is_switch:
        return np.array([bool(cells.to_flag(text)) for text in texts])[codes]
    states = map(plain, texts)
    return np.array([bool(_IN_SERVICE.fullmatch(s) or _AT_REST.fullmatch(s)) for s in states])[
        codes
    ]


def _question_uptimes(table: Table) -> None:
    """Ask about a column such as "TBF", if no other can say when the failures came."""
    readable = list(filter(table.is_readable, table.columns))
    uptimes = [name for name in readable if _UPTIMES.search(" ".join(words(name)))]
    uptimes = [name for name in uptimes if table.content(name).is_amount()]
    if not uptimes or any(holds_dates(table, name) for name in readable):
        return
    moments = [name for name in headed_columns(table, terms.DOWN) if name not in uptimes]
    moments = [name for name in moments if not terms.DURATION.match(name).certainty]
    if all("repair" in words(name) for name in moments):
        choices = [
            Choice({"uptime": uptimes[0]}, "if it is the time in service since the row above"),
            Choice({"down": uptimes[0]}, "if it is the system's age at the failure"),
        ]
        raise Question(f"{table.name}: from when does {uptimes[0]!r} count?", choices)


def possible_uptimes(table: Table, columns: Columns) -> list[str]:
    """A caution if ages under a heading such as "Time to failure" go up and down."""
    down = columns.roles["down"]
    heading = " ".join(words(down))
    is_gap = _UPTIMES.search(heading) or _MAYBE_UPTIMES.search(heading)
    if columns.has_uptimes or "up" in columns.roles or not is_gap or not table.is_numeric(down):
        return []
    ages = pd.Series(table.numbers(down, blank=True, faults=[]))
    steps = ages.groupby(system_names(table, columns.systems)[0]).diff()
    if not ((steps < 0).any() and (steps > 0).any()):
        return []
    return [
        f"{down!r} goes up and down, and is read as the system's age; if it is the time in "
        f"service since the row above, set {spell(uptime=down)}"
    ]
