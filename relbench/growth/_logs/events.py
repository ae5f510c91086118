"""The words with which a log says what happened in a row."""

from __future__ import annotations

from collections.abc import Sequence
from enum import IntEnum

from relbench.core._tables import cells
from relbench.core._tables.content import Content, plain


class Event(IntEnum):
    """What a row records."""

    UNKNOWN = 0
    FAILURE = 1
    RESTORATION = 2
    START = 3  # of the system's observation
    END = 4


_WORDS = {
    Event.FAILURE: "f, fail, failed, failure, fault, breakdown, broken, replacement, replace, "
    "replaced, repair, recurrence, event, corrective, cm, removal, outage, down, offline, trip, "
    "tripped, stopped, faulted, unavailable, ausfall, störung, reparatur, austausch",
    Event.RESTORATION: "up, online, restored, repaired, recovered, resolved, fixed, cleared, "
    "running, restart, restarted, normal, return to normal, rtn, reset, available, ok, behoben",
    Event.START: "start, begin, start of observation, installed, commissioned, beginn",
    Event.END: "end, e, s, c, ended, end of observation, end of test, end of study, end of data, "
    "end of history, eot, censored, censor, censoring, right censored, suspended, suspension, "
    "retired, retirement, last seen, ende, zensiert",
}
_EVENTS = {word: event for event, words in _WORDS.items() for word in words.split(", ")}
_REPLACEMENTS = frozenset({"replacement", "replace", "replaced", "austausch"})
_REPAIRS = frozenset({"repaired", "fixed", "reset", "restart", "restarted", "cleared", "behoben"})


def event_of(text: str, *, one_ends: bool = False) -> Event:
    """What a cell means. A 1 is a failure and a 0 the end, or with ``one_ends`` the reverse."""
    flag = cells.to_flag(text)
    if flag is None:
        return _EVENTS.get(plain(text), Event.UNKNOWN)
    return Event.END if flag == one_ends else Event.FAILURE


def events_of(texts: Sequence[str], *, one_ends: bool = False) -> list[Event]:
    """What a column's cells mean. Beside "replaced" alone, "repaired" is another failure's cure."""
    events = {text: event_of(text, one_ends=one_ends) for text in texts}
    failures = {plain(text) for text in texts if events[text] == Event.FAILURE}
    if failures <= _REPLACEMENTS:
        events |= {text: Event.FAILURE for text in texts if plain(text) in _REPAIRS}
    return [events[text] for text in texts]


def marks_only_failures(content: Content) -> bool:
    """Whether words such as "breakdown", or "resolved" on every row, leave each row a failure."""
    if content.kind != "text" or content.is_flag():
        return False
    return set(events_of(list(content.distinct))) in ({Event.FAILURE}, {Event.RESTORATION})


def marks_more_than_failures(content: Content) -> bool:
    """Whether words show that some rows are ends of observation, or returns to service."""
    words = [text for text in content.distinct if len(text) > 1 and cells.to_flag(text) is None]
    found = set(events_of(words))
    return Event.END in found or {Event.FAILURE, Event.RESTORATION} <= found


def holds_events(content: Content) -> bool:
    """Whether a column reads as one of events."""
    known = all(event_of(text) != Event.UNKNOWN for text in content.distinct)
    return bool(content.texts) and (known or marks_more_than_failures(content))
