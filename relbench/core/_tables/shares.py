"""Probabilities as tables hold them: 0.95, 95%, or under a heading that says % or ppm."""

from __future__ import annotations

import re
import unicodedata

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, warn
from relbench.core._tables.headings import words
from relbench.core._tables.table import Table

_PERCENT = re.compile(r"(?<!\d)(?<!\d )%")  # unlike that of "Reliability (90% confidence)"
_POWER = re.compile(r"(?:(?<![\w.])1?e-|10\^-|10\^?−)(\d\d?)(?!\d)", re.IGNORECASE)


def parts_in_whole(heading: str) -> float:
    """100 for "Availability (%)", a million for "q (ppm)" or "q (×10⁻⁶)", and otherwise 1."""
    found = set(words(heading))
    if _PERCENT.search(heading) or found & {"percent", "percentage", "pct"}:
        return 100.0
    if "‰" in heading:
        return 1e3
    if found & {"ppm", "dpm"} or {"per", "million"} <= found:
        return 1e6
    power = _POWER.search(unicodedata.normalize("NFKC", heading))
    return 10.0 ** int(power[1]) if power else 1.0


def read_shares(table: Table, column: str, *, near_one: bool, blank: bool = False) -> Array:
    """A column as fractions, which the caller still checks.

    Shares that are usually ``near_one``, as availabilities are, show by their size whether they
    are percentages. For others, only the heading can say.
    """
    values = table.numbers(column, blank=blank, percent=True)
    parts = parts_in_whole(column)
    if parts == 1 and not (near_one and (values > 1).any()):
        return values

    is_bare = np.array(["%" not in text for text in table.text(column, blank=True)])
    bare = values[is_bare & ~np.isnan(values)]
    place = f"{table.name}, column {column!r}"
    if parts == 1 and bare.size and ((bare > 50) & (bare <= 100)).all():
        warn(f"{place}: the numbers were read as percentages", DataWarning)
        parts = 100
    elif parts == 100 and near_one and (bare <= 1).all():
        # A spreadsheet stores 95% as 0.95, also under a heading that has the sign.
        if (bare < 0.5).any():
            message = "no number is above 1, so they were read as fractions: 0.2 as 20%"
            warn(f"{place}: {message}. If 0.2% is meant, write the sign in the cells", DataWarning)
        parts = 1
    return np.where(is_bare, values / parts, values)
