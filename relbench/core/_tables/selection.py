"""Choosing rows by what their cells say: the options ``only`` and ``exclude``."""

from __future__ import annotations

import copy
from collections.abc import Iterable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, suggest, warn
from relbench.core._tables.table import Table


class Rule(NamedTuple):
    """One column's part in a selection: the mask of the rows that it rejects, and why."""

    column: str
    unwanted: Array
    reason: str
    absent: list[str]  # the values that no row has


def rules_of(
    table: Table, only: Mapping[str, Any] | None, exclude: Mapping[str, Any] | None
) -> Iterator[Rule]:
    """Each column's rule. Letter case makes no difference.

    The options map a column to a value, to a list of values, or to values joined by "|".
    """
    for option, keep in ((only, True), (exclude, False)):
        if option is not None and not isinstance(option, Mapping):
            raise InputError(f"only and exclude map a column to its values, unlike {option!r:.60}")
        for name, given in (option or {}).items():
            column = table.column(str(name))
            codes, texts = table.labels(column, blank=True)
            known = [text.casefold() for text in texts]
            values = _values(given)
            named = np.isin(known, [value.casefold() for value in values])[codes]
            yield Rule(
                column=column,
                unwanted=~named if keep else named,
                reason=f"{column!r} {'is not' if keep else 'is'} {listing(values)}",
                absent=[value for value in values if value.casefold() not in known],
            )


def select_rows(
    table: Table, only: Mapping[str, Any] | None, exclude: Mapping[str, Any] | None
) -> Table:
    """The rows that pass every rule. The others are recorded as left out."""
    chosen = table
    kept = np.ones(len(table), bool)
    for rule in rules_of(table, only, exclude):
        for value in rule.absent:
            hint = suggest(value, table.labels(rule.column, blank=True)[1])
            warn(f"{table.name}: no row has {value!r} in {rule.column!r}. {hint}", DataWarning)
        if rule.unwanted[kept].all():
            raise InputError(f"{table.name}: no row is left after selecting by {rule.column!r}")
        chosen = chosen.leave_out(rule.unwanted[kept], rule.reason)
        kept &= ~rule.unwanted
    if only or exclude:
        chosen = copy.copy(chosen)
        chosen.selection = {"only": only or {}, "exclude": exclude or {}}
    return chosen


def selecting(table: Table, option: str, column: str, values: Iterable[str]) -> dict[str, Any]:
    """The option ``only`` or ``exclude`` for these values, with what the user has in it already.

    A suggestion replaces the earlier option when it is pasted, so it must repeat that.
    """
    before = dict(table.selection.get(option, {}))
    name = next((name for name in before if table.find(str(name)) == column), column)
    earlier = _values(before[name]) if name in before and option == "exclude" else []
    chosen = [*earlier, *values]
    joined = chosen if any("|" in value for value in chosen) else "|".join(chosen)
    return {option: before | {name: joined}}


def _values(values: Any) -> list[str]:
    if not isinstance(values, list | tuple | set | frozenset):
        values = str(values).split("|")
    return [str(value).strip() for value in values]
