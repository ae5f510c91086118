"""The cells of an FMEA worksheet by role, and the habits of those who fill them in."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, warn
from relbench.core._tables.cells import fold
from relbench.core._tables.table import Table

NOT_GIVEN = "not given"
_SEPARATORS = re.compile(r"[,;|\n]")


@dataclass(frozen=True)
class Form:
    """A table, and its column for each role that it has."""

    table: Table
    columns: Mapping[str, str]

    def __contains__(self, role: str) -> bool:
        return role in self.columns

    def text(self, role: str) -> Array:
        """A role's cells as typed; all blank if the sheet lacks it."""
        if role not in self:
            return np.full(len(self.table), "", object)
        return self.table.text(self.columns[role], blank=True)

    def numbers(self, role: str, *, percent: bool = False) -> Array:
        """A role's numbers, with NaN for blanks; all NaN if the sheet lacks it."""
        if role not in self:
            return np.full(len(self.table), np.nan)
        return self.table.numbers(self.columns[role], blank=True, percent=percent)

    def is_filled(self, *roles: str) -> Array:
        """The rows that have something in at least one of these roles."""
        return np.any([self.text(role) != "" for role in roles], axis=0)

    def require(self, ok: Array, role: str, message: str) -> None:
        """Refuse the rows where ``ok`` is false."""
        self.table.require(ok, self.columns.get(role), message)

    def remark(self, rows: Array, role: str, message: str) -> None:
        """Warn about the rows under a mask, if there are any."""
        if rows.any():
            warn(str(self.table.error(rows, self.columns.get(role), message)), DataWarning)

    def leave_out(self, rows: Array, reason: str) -> Self:
        """The form without the rows under a mask."""
        return replace(self, table=self.table.leave_out(rows, reason))

    def row_numbers(self) -> pd.Index:
        """The rows as the file numbers them."""
        return pd.Index(self.table.rows, name="row", tupleize_cols=False)


def runs(*columns: Array) -> Array:
    """A number for each run of rows in which none of the columns changes."""
    changes = np.any([column[1:] != column[:-1] for column in columns], axis=0)
    return np.concatenate([[0], np.cumsum(changes)])


def repeats_row_above(*columns: Array) -> Array:
    """The rows that equal the one above in all these columns, as merged cells make them."""
    return np.diff(runs(*columns), prepend=-1) == 0


def one_spelling(texts: Iterable[str]) -> Array:
    """Labels that differ only in case or spacing all take the spelling first met."""
    texts = list(texts)
    first: dict[str, str] = {}
    spelt = {text: first.setdefault(fold(text), text) for text in dict.fromkeys(texts)}
    return np.array([spelt[text] for text in texts], dtype=object)


def split(text: str) -> list[str]:
    """The items of a cell that holds a list."""
    return [part.strip() for part in _SEPARATORS.split(text) if part.strip()]


def as_lists(texts: Array) -> list[tuple[str, ...]]:
    """Each cell as the distinct labels that it lists."""
    parts = {text: split(text.rstrip(".")) for text in dict.fromkeys(texts)}
    labels = [label for listed in parts.values() for label in listed]
    spelt = dict(zip(labels, one_spelling(labels), strict=True))
    lists = {text: tuple(dict.fromkeys(spelt[label] for label in parts[text])) for text in parts}
    return [lists[text] for text in texts]
