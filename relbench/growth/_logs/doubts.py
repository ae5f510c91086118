"""Questions about unused columns of a log, whose content shows that not every row is a failure."""

from __future__ import annotations

import re
from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables import cells
from relbench.core._tables.content import plain
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Table
from relbench.growth._logs.columns import Columns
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
    | {"fault", "active", "down", "transition", "event", "condition"}
)
_SWITCHED = {"on": True, "active": True, "off": False, "inactive": False}
_BAD_WHEN_ON = frozenset({"alarm", "fault", "down", "trip", "failed", "failure"})
_END_HEADINGS = frozenset({"retirement", "retired", "cost", "end", "last", "final", "truncation"})
_MOST_CATEGORIES = 50
_EXAMINED_ROWS = 5000


def question_void_rows(table: Table, unused: Collection[str]) -> None:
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


def question_other_events(table: Table, columns: Columns, unused: Collection[str]) -> None:
    """In a log of failures only, ask about a column that marks returns to service, or ends."""
    table = table.take(np.arange(min(len(table), _EXAMINED_ROWS)))
    system, _ = system_names(table, columns.systems)
    rows = np.argsort(system, kind="stable")
    order = _Order(rows, np.r_[np.diff(system[rows]) != 0, True])

    for column in filter(table.is_readable, unused):
        codes, texts = table.labels(column, blank=True)
        if len(texts) == 2 and _alternates(column, codes, order):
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
        f"{table.name}: {column!r} alternates between {listing(texts)}, as if the rows were "
        "changes of state",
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
