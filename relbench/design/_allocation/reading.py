"""What the readers of options and of measures share."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.shares import read_shares
from relbench.core._tables.table import Table


def named_columns(columns: Any, roles: Collection[str]) -> dict[str, Any]:
    """The user's argument ``columns``, checked, and without the roles that it leaves open."""
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must map roles to column names, not {columns!r:.80}")
    return {
        check.choice("column role", role, roles): name
        for role, name in (columns or {}).items()
        if name is not None and name != ""
    }


def find_columns(
    table: Table, roles: Sequence[Role], named: Mapping[str, Any], taken: Collection[str] = ()
) -> dict[str, str]:
    """The columns of some of the roles. The columns that are named for the others are taken."""
    own = {role.name: named[role.name] for role in roles if role.name in named}
    others = [table.find(str(name)) for role, name in named.items() if role not in own]
    return resolve(table, roles, own, taken=[*taken, *filter(None, others)], within="columns")


def refuse_unmodelled(
    table: Table, roles: Sequence[Role], named: Mapping[str, Any], taken: Collection[str], why: str
) -> None:
    """Ask about a column that says what the model cannot hold. A column of ones says nothing."""
    for role in roles:
        for column in find_columns(table, [role], named, taken).values():
            if set(table.content(column).numbers) != {1}:
                raise Question(
                    f"{table.name}: the column {column!r} seems to hold {role.term.what}, "
                    f"but {why}",
                    [Choice({"columns": {role.name: False}}, "to go on without that column")],
                )


def probabilities(table: Table, column: str, message: str, *, near_one: bool = True) -> Array:
    """Numbers from 0 to 1. They may be percentages, marked in the cells or in the heading."""
    values = read_shares(table, column, near_one=near_one)
    table.require((values >= 0) & (values <= 1), column, message)
    return values


def refuse_repeats(table: Table, column: str, message: str, *keys: Array) -> None:
    """Refuse a table in which two rows have the same keys, naming the first such rows."""
    first_row: dict[tuple[object, ...], int] = {}
    for position, key in enumerate(zip(*keys, strict=True)):
        if key in first_row:
            raise table.error([first_row[key], position], column, message)
        first_row[key] = position


def one_per_group(table: Table, column: str, values: Array, groups: Array, noun: str) -> Array:
    """Each group's value, from its rows that are not blank, which must agree. NaN if all are."""
    first = pd.Series(values).groupby(groups).first().to_numpy()
    agrees = np.isnan(values) | (values == first[groups])
    table.require(agrees, column, f"an earlier row of this {noun} has another value")
    return first
