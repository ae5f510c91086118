"""Reading the numbers of a life table: times, bounds and counts."""

from __future__ import annotations

import re

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._tables.cells import MISSING, is_number
from relbench.core._tables.questions import Choice
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Table

# Minitab writes a star for a missing value, and JMP a point.
_OPEN = re.compile(r"[*.•]|-(inf(inity)?|∞)", re.IGNORECASE)
_MOST_EXCLUDED = 8


def read_number(table: Table, column: str, *, open_ended: bool = False) -> Array:
    """Numbers of a size that squares and sums cannot overflow."""
    values = table.numbers(column, blank=open_ended, infinite=open_ended)
    size = np.abs(values)
    extreme = ((size > 1e100) & (size < np.inf)) | ((size < 1e-100) & (size > 0))
    table.require(~extreme, column, "the number must be 0, or from 1e-100 to 1e100 in size")
    return values


def read_time(table: Table, column: str) -> Array:
    """Times from zero up. For cells that are no numbers, the refusal offers to leave them out."""
    unread = np.isnan(table.numbers(column, blank=True, faults=[]))
    if unread.any() and not unread.all():
        texts = table.take(unread).labels(column, blank=True)[1]
        if len(texts) <= _MOST_EXCLUDED:
            missing = texts[0].lower() in MISSING
            problem = "a number is missing" if missing else f"{texts[0]!r:.60} is not a number"
            choice = Choice(selecting(table, "exclude", column, texts), "to leave out such rows")
            if not any(map(is_number, texts)):
                raise table.ask(unread, column, problem, choice)

    values = read_number(table, column)
    problem = "a time must not be negative. If the sign marks a survivor, write it as in 340+"
    table.require(~(values < 0), column, problem)
    return values


def read_bound(table: Table, column: str) -> Array:
    """Numbers, with NaN for a bound that is left open, and infinity where that is written."""
    try:
        values = read_number(table, column, open_ended=True)
    except InputError:  # only text can hold a mark, so numbers keep their fast route
        codes, texts = table.labels(column, blank=True)
        filled = np.array([not _OPEN.fullmatch(text) for text in texts])[codes]
        values = np.full(len(table), np.nan)
        values[filled] = read_number(table.take(filled), column, open_ended=True)
    return np.where(values == -np.inf, np.nan, values)


def read_count(table: Table, column: str, *, blank: bool = False) -> Array:
    """Whole numbers. Where ``blank`` allows it, an empty cell is NaN."""
    count = read_bound(table, column) if blank else table.numbers(column)
    whole = (count >= 0) & (count == np.floor(count)) & (count <= 1e12)
    table.require(whole | np.isnan(count), column, "a count must be a whole number from 0 to 1e12")
    return count
