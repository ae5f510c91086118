"""Columns of a table of options that could change the design, and that are never used unasked."""

from __future__ import annotations

import re
from collections.abc import Callable, Collection, Mapping
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.cells import to_flag
from relbench.core._tables.content import Content, plain
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Role, says_none
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Certainty, Term

# 2oo3, 2 out of 3, 3 x 50%, 2+1 and N+1, unlike 1oo2 and 2 x 100%.
_SEVERAL_NEEDED = re.compile(
    r"([2-9]|[1-9]\d) ?(oo|out of|of|\+) ?\d+d?|\d+ ?[x×] ?\d\d(\.\d+)? ?%|n ?\+ ?\d"
)
_WITHDRAWN = {"obsolete", "discontinued", "eol", "end of life", "withdrawn", "retired", "inactive"}
_WITHDRAWN |= {"rejected", "excluded", "unavailable", "not available", "not approved"}


def _is_not_all_ones(content: Content) -> bool:
    return _votes(content) or (content.kind == "number" and set(content.numbers) != {1})


def _votes(content: Content) -> bool:
    return any(map(_SEVERAL_NEEDED.fullmatch, content.distinct))


def _is_partial(content: Content) -> bool:
    """Shares, of which some are less than the whole."""
    return content.is_share() and not np.isin(content.numbers, (1, 100)).all()


def _varies(content: Content) -> bool:
    return len(content.distinct) > 1


class _Unmodelled(NamedTuple):
    """A role that the model has no place for, when its cells matter, and what holds instead."""

    role: str
    term: Term
    matters: Callable[[Content], bool]
    instead: str


_UNMODELLED = (
    _Unmodelled(
        "needed",
        Term(
            "the number of units that must work",
            names="needed, required, k, units needed, units required, min working, k out of n, "
            "voting, duty, duty units, units on duty, no on duty, number on duty, duty qty, "
            "units running, running units, no running, number running, units operating, "
            "operating units, working units, active units, min running, min operating, koon, moon",
            words="needed required reqd",
            never="reliability power space area volume time hours mtbf life current flow cycle",
            betrays=_votes,
        ),
        _is_not_all_ones,
        "here a subsystem needs one working unit",
    ),
    _Unmodelled(
        "count",
        Term(
            "the number of units on each row",
            names=terms.COUNT.names,
            words="fitted installed",
            never="stock store order min max cost price power capacity date year weight spares "
            "failures ports cores slots channels pins phases bays",
            is_tally=True,
        ),
        _is_not_all_ones,
        "the search itself chooses the numbers of units, and needs one of each subsystem to work",
    ),
    _Unmodelled(
        "shape",
        Term("the shapes of Weibull lives", names="beta, β, shape", words="weibull"),
        _is_not_all_ones,
        "here a failure rate is constant",
    ),
    _Unmodelled(
        "duty_cycle",
        Term("the share of the time that a unit runs", "duty cycle, duty factor, utilisation"),
        _is_partial,
        "here a unit that is not in cold standby runs throughout the mission",
    ),
    _Unmodelled(
        "currency",
        Term("several currencies", "currency, ccy, währung"),
        _varies,
        "costs are added as they stand",
    ),
)
# Under any other unit, a capacity says nothing about the demand.
_CAPACITY = _Unmodelled(
    "needed",
    Term("each unit's share of the demand", words="capacity"),
    _is_partial,
    "here one working unit carries its whole subsystem",
)
UNMODELLED_ROLES = tuple(column.role for column in _UNMODELLED)


def refuse_unmodelled(table: Table, named: Mapping[str, Any], taken: Collection[str]) -> None:
    """Ask about a column that says what the model cannot hold, unless its role is declined."""
    free = [name for name in table.columns if name not in taken and table.is_readable(name)]
    in_percent = [
        name for name in free if "%" in name or "%" in "".join(table.content(name).texts[:1])
    ]
    for kind in (*_UNMODELLED, _CAPACITY):
        given = named.get(kind.role)
        if says_none(given, table):
            continue
        columns = [table.column(str(given))] if given else []
        for column in in_percent if kind is _CAPACITY else free:
            content = table.content(column)
            is_headed = kind.term.match(column).certainty > Certainty.NONE
            is_headed &= not kind.term.rules_out(column)  # as "Duty cycle" is, unlike "Duty"
            if is_headed or (kind.term.betrays and kind.term.betrays(content)):
                columns.append(column)

        for column in columns:
            if kind.matters(table.content(column)):
                raise Question(
                    f"{table.name}: the column {column!r} seems to hold {kind.term.what}, "
                    f"but {kind.instead}",
                    [Choice({"columns": {kind.role: False}}, "to go on without that column")],
                )


def _is_withdrawn(text: str) -> bool:
    return plain(text) in _WITHDRAWN or to_flag(text) is False


STATUS_ROLE = Role(
    "status",
    Term(
        "whether each choice can be had",
        hints="status, available, approved, allowed, include, active, lifecycle, lifecycle status",
        holds=lambda content: any(map(_is_withdrawn, content.distinct)),
        betrays=lambda content: not content.distinct.isdisjoint(_WITHDRAWN),
    ),
    guarded=True,
)


def withdrawn_rows(table: Table, column: str, subsystems: Array) -> Array:
    """The rows whose status rules them out. Every subsystem must keep a choice."""
    rows = np.array([_is_withdrawn(text) for text in table.text(column, blank=True)])
    if emptied := sorted(set(subsystems) - set(subsystems[~rows])):
        raise InputError(f"{table.name}: by {column!r}, {listing(emptied)} has no choice left")
    return rows
