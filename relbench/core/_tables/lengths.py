"""Lengths of time that are spelt out, such as 1:30 or 2h 15min, or are split over columns."""

from __future__ import annotations

import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from relbench.core._checks import Array
from relbench.core._tables import cells
from relbench.core._tables.headings import UNITS
from relbench.core._tables.table import Fault, Table
from relbench.core._tables.units import SECONDS

LENGTH_UNITS = {word: unit for word, unit in UNITS.items() if unit in SECONDS}

_CLOCK = re.compile(
    r"(?:(\d+)(?: days?,? |d |[.:](?=\d\d:\d\d:)))?(\d+):([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?"
)
_PART = r"(\d+(?:\.\d+|,\d\d?)?) ?([a-z]+)[ ,]*"
_WORDED = re.compile(f"(?:{_PART})+")
_WORDS = LENGTH_UNITS | {"m": "minutes", "w": "weeks"}


def seconds_in(text: str) -> float:
    """The length of a duration such as 1:30, 2h 15min, 2h15 or PT2H15M, or else NaN."""
    if match := _CLOCK.fullmatch(text):
        days, hours, minutes, seconds = map(float, match.groups("0"))
        return 86_400 * days + 3600 * hours + 60 * minutes + seconds

    text = re.sub(r"^p(\d+d)?(?:t(?=\d)|$)", r"\1", text.lower())
    text = re.sub(r"(?<=\dh)(\d\d)$", r"\1min", text)
    if len(text) > 60 or not _WORDED.fullmatch(text):
        return np.nan
    return sum(
        float(number.replace(",", ".")) * SECONDS.get(_WORDS.get(word, ""), np.nan)
        for number, word in re.findall(_PART, text)
    )


def holds_spelt_lengths(table: Table, column: str) -> bool:
    """Whether a column has lengths like 1:30 or 2h 15min, rather than plain numbers."""
    content = table.content(column)
    return not content.is_number() and any(seconds_in(text) >= 0 for text in content.texts)


def read_seconds(table: Table, column: str, faults: list[Fault]) -> Array:
    """A column of spelt lengths, in seconds, with NaN for blanks."""
    codes, texts = table.labels(column, blank=True)
    spelt = list(texts)
    if re.search(r"(?i)(?<![a-z:])(mm?|min):(ss?|sec)", column):  # the heading says mm:ss
        spelt = [re.sub(r"^(\d+):([0-5]\d(?:\.\d+)?)$", r"\1min \2s", text) for text in texts]
    seconds = np.array([0.0 if text == "0" else seconds_in(text) for text in spelt])

    unread = np.isnan(seconds) & [text.lower() not in cells.MISSING for text in texts]
    if unread.any():
        reason = "is not a duration such as 1:30, 1:30:15 or 1h 30min"
        faults.append(Fault(unread[codes], column, reason, texts[unread.argmax()]))
    return seconds[codes]


def parts_of(table: Table, name: Any, sign: str = "+") -> list[str]:
    """The columns of a name such as "cluster+node"; or else none."""
    if not isinstance(name, str) or sign not in name or table.find(name):
        return []
    return [table.column(part.strip()) for part in name.split(sign)]


def added_up(parts: Sequence[Array]) -> Array:
    """Each row's sum. A blank counts as zero, unless the row has nothing else."""
    return np.where(np.isnan(parts).all(axis=0), np.nan, np.nansum(parts, axis=0))
