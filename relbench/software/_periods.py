"""Rows that are weeks, months or sprints: their numbers, however those are written."""

from __future__ import annotations

import re
from datetime import date

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, warn
from relbench.core._tables import cells
from relbench.core._tables.headings import words
from relbench.core._tables.table import Table

_KINDS = {
    **dict.fromkeys(("week", "weeks", "wk", "w", "cw", "kw", "ww"), "weeks"),
    **dict.fromkeys(("month", "months", "m"), "months"),
    **dict.fromkeys(("quarter", "q"), "quarters"),
    **dict.fromkeys(("day", "d"), "days"),
    **dict.fromkeys(("sprint", "iteration", "period"), "periods"),
}
_FILLERS = frozenset({"no", "nr", "number", "calendar", "iso", "test", "year", "of", "fiscal"})
_IN_A_YEAR = {"weeks": 52, "months": 12, "quarters": 4}
_YEAR = r"(?P<year>(?:19|20)\d\d)"
_LABELS = tuple(
    map(
        re.compile,
        (
            rf"{_YEAR}[-/ ]?(?P<word>[a-z]*) ?(?P<number>\d\d?)",
            rf"(?P<word>[a-z]*)[-. ]*(?P<number>\d{{1,3}})(?:[-/ ,.]+{_YEAR})?",
            rf"(?P<month>[^\W\d]{{3,}})\.?(?:[-/ ']+(?:{_YEAR}|(?P<short_year>\d\d)))?",
        ),
    )
)


def kind_of(heading: str) -> str:
    """ "weeks" for a heading such as "Week no." or "CW", and likewise for others; or else ""."""
    parts = [word for word in words(heading) if word not in _FILLERS]
    is_letter = len(parts) == 1 and len(parts[0]) == 1
    return _KINDS.get(parts[0], "") if len(parts) == 1 and not is_letter else ""


def with_numbered_periods(table: Table, column: str) -> Table | None:
    """The table oldest first, with periods such as "W52", "2025-01" or "Apr" as rising numbers.

    The result is None if the column does not label periods.
    """
    codes, texts = table.labels(column, blank=True)
    if len(texts) > 10_000 or len(texts) < 2:
        return None
    read = [_period(text, kind_of(column)) for text in texts]
    periods = [period for period in read if period is not None]
    kinds = {kind for kind, _ in periods}
    if len(periods) < len(read) or len(kinds) != 1:
        return None

    numbers = np.array([number for _, number in periods], float)[codes]
    kind = kinds.pop()
    rising = _across_years(numbers, kind)
    if (np.diff(rising) < 0).any():
        reverse = _across_years(numbers[::-1], kind)
        if (np.diff(reverse) >= 0).all():
            warn(f"{table.name}: by {column!r}, the rows are read from the bottom up", DataWarning)
            table = table.take(np.arange(len(table))[::-1])
            rising = reverse
    if rising.min() > 1000:  # such a count of periods since the year 0 would tell nobody anything
        rising = rising - rising.min() + 1
    return table.with_column(column, rising)


def _period(text: str, kind: str) -> tuple[str, int] | None:
    """A label's kind of period, and its number; with a year, counted since the year 0."""
    for layout in _LABELS:
        if not (match := layout.fullmatch(text.lower())):
            continue
        parts = match.groupdict()
        year = int(parts["year"] or 0)
        if "month" in parts:
            year = year or (2000 + int(parts["short_year"]) if parts["short_year"] else 0)
            month = cells.month_of(parts["month"])
            return ("months", 12 * year + month) if month else None

        own_kind = _KINDS.get(parts["word"], "") if parts["word"] else kind
        number = int(parts["number"])
        if year and own_kind in ("", "periods") and number <= 12 and not text.isdecimal():
            own_kind = "months"
        if not own_kind or (year and own_kind not in _IN_A_YEAR):
            continue
        if year and own_kind == "weeks":
            return own_kind, date.fromisocalendar(year, 1, 1).toordinal() // 7 + number
        return own_kind, _IN_A_YEAR.get(own_kind, 0) * year + number
    return None


def _across_years(numbers: Array, kind: str) -> Array:
    """Weeks 51, 52, 1, 2 as 51, 52, 53, 54, and likewise months and quarters."""
    usual = _IN_A_YEAR.get(kind)
    if usual is None or numbers.max() > usual + (kind == "weeks"):
        return numbers
    lengths = np.maximum(numbers[:-1], usual)  # some years have a week 53
    steps = np.diff(numbers)
    is_new_year = (steps < 0) & (steps + lengths <= max(usual // 6, 1))
    return numbers + np.r_[0, np.cumsum(lengths * is_new_year)]
