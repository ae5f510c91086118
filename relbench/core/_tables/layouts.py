"""Tables that are laid out for the eye: blanks that mean "as above", and square matrices."""

from __future__ import annotations

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, warn
from relbench.core._tables.cells import fold, lookalike
from relbench.core._tables.table import Table

_DITTO = frozenset({'"', "''", "〃", "ditto", "same as above", "as above"})


def filled_down(texts: Array, within: Array | None = None) -> Array:
    """Blanks and ditto marks take the text above, but not from another of the runs ``within``."""
    cells = pd.Series(texts, dtype=object)
    typed = (cells != "") & ~cells.str.casefold().isin(_DITTO)
    starts = typed.to_numpy().copy()
    if within is not None:
        starts[1:] |= within[1:] != within[:-1]
    source = np.maximum.accumulate(np.where(starts, np.arange(len(texts)), 0))
    return np.where(typed, texts, "")[source]


def continued_names(table: Table, column: str) -> Array:
    """A column of names that may be written once for several rows.

    A blank may also be a slip, so it is pointed out.
    """
    typed = table.text(column, blank=True)
    names = filled_down(typed)
    table.require(names != "", column, "the cell is empty")
    if (typed == "").any():
        message = "the cell is empty, and was read as the name above it"
        warn(str(table.error(typed == "", column, message)), DataWarning)
    return names


def numbered_names(table: Table, column: str, names: Array) -> tuple[Array, Array]:
    """Each row's code, and the distinct names. One that may be a slip for another is mentioned."""
    codes, distinct = pd.factorize(names)
    if slip := lookalike(distinct):
        code, remark = slip
        warn(str(table.error(codes == code, column, remark)), DataWarning)
    return codes, distinct


def is_square_matrix(table: Table) -> bool:
    """Whether the first column repeats the headings of the others, as in a matrix."""
    first, *others = table.columns
    if len(others) != len(table) or len(others) < 2 or not table.is_readable(first):
        return False
    return set(map(fold, others)) == set(map(fold, table.text(first, blank=True)))
