"""Which column of times of day belongs to which column of dates."""

from __future__ import annotations

import re

import numpy as np

from relbench.core._tables import cells
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.headings import words
from relbench.core._tables.table import Table

_FILLERS = frozenset({"date", "day", "dt", "d", "time", "t", "tm", "clock", "of", "at", "hh", "mm"})
_STARTING = frozenset({"start", "started", "begin", "began", "from", "failed", "failure"})
_CLOCK_WORDS = (
    _FILLERS
    | _STARTING
    | {"end", "ended", "finish", "finished", "stop", "stopped", "to", "until", "restored", "hhmm"}
    | {"malfunction", "fault", "outage", "breakdown", "actual", "ss", "hhmmss"}
)
_PADDED = re.compile(r"0\d{3}(\d\d)?|0\d[.,]\d\d")  # nobody writes an age with a leading zero
_ENDS = frozenset({"start", "begin", "from", "end", "finish", "stop", "to", "until", "hhmm"})


def holds_dates(table: Table, column: str) -> bool:
    """Whether the column has dates, perhaps among words such as "open"."""
    content = table.content(column)
    return content.kind == "date" or (
        content.kind == "text" and any(map(cells.is_date, content.texts))
    )


def holds_clocks(table: Table, column: str) -> bool:
    """Whether the column has times of day without their dates, or lengths such as 1:30."""
    content = table.content(column)
    return content.kind == "clock" or (
        content.kind == "text" and any(map(cells.is_clock, content.texts))
    )


def holds_days(table: Table, column: str) -> bool:
    """Whether the column has dates that lack a time of day."""
    if table.holds_serial_dates(column):
        return table.content(column).is_whole()
    days = map(without_midnight, table.content(column).texts)
    return holds_dates(table, column) and not any(":" in day for day in days)


def as_clock(texts: list[str]) -> list[str]:
    """Times of day such as 0800, 83000, 8.30, 8h30 or a day's fraction, written with colons.

    A cell that is no such time stays as it is.
    """
    numbers = [cells.any_number(text) for text in texts]
    values = [number for number in numbers if number is not None]
    if values and 0 <= min(values) <= max(values) <= 1 and any(value % 1 for value in values):
        return _clocks_of(texts, numbers, 86_400)

    fractions = {round(value % 1, 4) for value in values}
    in_quarters = fractions <= {0, 0.25, 0.5, 0.75} and not any(map(_PADDED.fullmatch, texts))
    if any(fractions) and max(values) <= 24 and (max(fractions) >= 0.6 or in_quarters):
        return _clocks_of(texts, numbers, 3600)  # hours with a decimal fraction

    width = 6 if any(text.isdecimal() and len(text) > 4 for text in texts) else 4
    has_minutes_after_mark = any(value % 1 for value in values)
    clocks = []
    for text in texts:
        if has_minutes_after_mark and (match := re.fullmatch(r"(\d\d?)(?:[.,](\d\d?))?", text)):
            digits = f"{match[1]:0>2}{match[2] or '':0<2}"  # a spreadsheet makes 8.3 of 8.30
        elif match := re.fullmatch(r"(?i)(\d\d?) ?[h.] ?(\d\d)?", text):
            digits = f"{match[1]:0>2}{match[2] or '00'}"
        else:
            digits = text.zfill(width) if text else ""
        valid = re.fullmatch(r"(?:[01]\d|2[0-3])(?:[0-5]\d){1,2}|24(?:00){1,2}", digits)
        clocks.append(":".join(re.findall("..", digits)) if valid else text)
    return clocks


def _clocks_of(texts: list[str], numbers: list[float | None], seconds_in_one: int) -> list[str]:
    clocks = []
    for text, number in zip(texts, numbers, strict=True):
        minutes, seconds = divmod(round(seconds_in_one * (number or 0)), 60)
        clock = f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
        clocks.append(text if number is None else clock)
    return clocks


def may_be_clock(table: Table, column: str) -> bool:
    """Whether a column's heading and cells would suit times of day that lack their colons."""
    content = table.content(column)
    heading = set(words(column))
    if not heading or not heading <= _CLOCK_WORDS or not content.texts:
        return False
    typed = table.take(np.arange(min(len(table), 300))).labels(column, blank=True)[1]
    clocks = as_clock([text for text in typed if text.lower() not in cells.MISSING])
    valid = [clock for clock in clocks if cells.is_clock(clock)]
    is_typical = max(valid, default="") >= "06" or any(map(_PADDED.fullmatch, typed))
    return 10 * len(valid) >= 9 * len(clocks) and is_typical


def is_start_or_end(heading: str) -> bool:
    """Whether a heading has a word such as "start" or "to"."""
    return not _ENDS.isdisjoint(words(heading))


def is_surely_clock(table: Table, column: str, days: list[str]) -> bool:
    """Whether such a column cannot well be anything else, beside these columns of dates."""
    if column in days or not may_be_clock(table, column):
        return False
    texts = table.labels(column, blank=True)[1]
    if any(map(_PADDED.fullmatch, texts)):
        return True
    if not is_start_or_end(column):  # a "Time" may be an age, or a length
        return False
    content = table.content(column)
    has_own_date = any(_subject(day) == _subject(column) for day in days)
    is_fraction = content.numbers.max(initial=0) <= 1 and "time" in words(column)
    return content.kind == "text" or is_fraction or (has_own_date and content.is_whole())


def without_midnight(text: str) -> str:
    """A date without the 00:00 that spreadsheets add."""
    return re.sub(r"[T ]0?0:00(:00(\.0+)?)?$", "", text)


def _subject(heading: str) -> frozenset[str]:
    """The words that say whose date or time it is."""
    return frozenset(words(heading)) - _FILLERS


def _side(heading: str) -> str:
    """Whether a heading speaks of an outage's "start" or its "end"; or else ""."""
    if terms.UP.match(heading).certainty:
        return "" if {"repair", "recovery"} & _subject(heading) else "end"
    return "start" if _STARTING & _subject(heading) else ""


def pair_clocks(table: Table) -> dict[str, str]:
    """For each column of dates that has one, its column of times of day.

    The two have the same subject, as "Malfunct. start" and "Start Malfn (T)" do; or they are the
    only two for one end of the outage; or a plain "Time" follows its date.
    """
    clocks = [
        name
        for name in table.columns
        if table.is_readable(name)
        and holds_clocks(table, name)
        and not terms.DURATION.match(name).certainty
    ]
    if not clocks:
        return {}
    days = [name for name in table.columns if table.is_readable(name) and holds_days(table, name)]

    def same_subject(day: str, clock: str) -> bool:
        return _subject(day) == _subject(clock)

    def same_side(day: str, clock: str) -> bool:
        return _side(day) == _side(clock) != ""

    def follows(day: str, clock: str) -> bool:
        beside = table.columns.index(clock) == table.columns.index(day) + 1
        return beside and _subject(clock) <= _subject(day)

    pairs: dict[str, str] = {}
    for belong in (same_subject, same_side, follows):
        free_days = [day for day in days if day not in pairs]
        free_clocks = [clock for clock in clocks if clock not in pairs.values()]
        for day in free_days:
            own = [clock for clock in free_clocks if belong(day, clock)]
            if len(own) == 1 and sum(belong(other, own[0]) for other in free_days) == 1:
                pairs[day] = own[0]
    return pairs
