"""The routing of a closed network, read from a matrix or a table and checked."""

from __future__ import annotations

from collections.abc import Mapping
from os import PathLike
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, located
from relbench.core._tables.resolver import Role, open_table, resolve
from relbench.core._tables.vocabulary import Term
from relbench.markov._long_run import stationary
from relbench.markov._reading import ENDS
from relbench.markov._solvers.generator import (
    Rates,
    States,
    name_classes,
    positions,
    row_name,
    square_matrix,
)

MAX_NODES = 3_000
_PROBABILITY = Term(
    "the probabilities of the routes", names="probability, share, prob, p", words="probability"
)
_ROLES = (*ENDS, Role("probability", _PROBABILITY, required=True))


class Routing(NamedTuple):
    """A network's nodes, and the groups of them whose loads are wanted."""

    moves: Array  # the probabilities of going to another node; the diagonal is zero
    shares: Array  # the stationary distribution over the nodes
    members: Array  # 1 where a node, by row, is in a group, by column
    groups: States


def read_routing(routing: Any, stay: Any, groups: Any, reading: dict[str, Any]) -> Routing:
    """Check the arguments that ``loads`` and its relatives share."""
    if _is_table(routing):
        routing = _from_table(routing, reading)
    elif reading:
        raise InputError(f"unknown option {listing(reading)} for a routing matrix")
    matrix, nodes = square_matrix(routing, "routing matrix", MAX_NODES)
    moves = _probabilities(matrix, nodes)

    # Only the moves to other nodes are kept, since 1 − (chance of staying) would cancel.
    np.fill_diagonal(moves, 0)
    if stay is not None:
        chance = by_node(stay, nodes, "stay")
        if not ((chance >= 0) & (chance < 1)).all():
            raise InputError("stay must be at least 0 and below 1 at every node")
        moves *= (1 - chance)[:, None]

    rates = Rates.of(moves)
    _require_irreducible(rates, nodes)
    members, names = _members(groups, nodes)
    return Routing(moves, stationary(rates.matrix).values, members, names)


def _is_table(routing: Any) -> bool:
    """Whether the routing is a list of routes, and not a matrix."""
    if isinstance(routing, pd.DataFrame):
        headings = (str(name).strip().lower() for name in routing.columns)
        return any(heading.startswith(("prob", "share")) for heading in headings)
    return isinstance(routing, str | PathLike)


def _probabilities(matrix: Any, nodes: States) -> Array:
    """A dense copy, once each row is known to be a distribution."""
    slack = 1e-6 if matrix.dtype == np.float32 else 1e-9
    dense = (matrix.toarray() if sparse.issparse(matrix) else matrix).astype(float)
    for index, row in enumerate(dense):
        place = f"row {row_name(index, nodes)} of the routing matrix"
        sound = (row >= 0) & (row <= 1 + slack)
        if not sound.all():
            raise InputError(f"{place} holds {row[sound.argmin()]:g}, which is not a probability")
        if abs(row.sum() - 1) > slack:
            raise InputError(f"{place} sums to {row.sum():.12g}, not to 1")
    return dense


def _require_irreducible(rates: Rates, nodes: States) -> None:
    labels, closed = rates.classes()
    if closed.size == 1:
        return
    message = (
        "the routing is reducible, but every node must be reachable from every other. "
        f"Closed classes: {name_classes(labels, closed, nodes)}"
    )
    if not closed.all():
        message += f". Transient classes: {name_classes(labels, ~closed, nodes)}"
    raise InputError(message)


def _from_table(source: Any, options: dict[str, Any]) -> pd.DataFrame:
    """The routing matrix of a table with a row for each route."""
    reading = dict(options)
    given = {role.name: reading.pop(role.name, None) for role in _ROLES}
    table = open_table(source, _ROLES, given, reading, need=["from", "to", "probability"])
    columns = resolve(table, _ROLES, given)

    column = columns["probability"]
    shares = table.numbers(column, percent=True)
    table.require((shares >= 0) & (shares <= 1), column, "a probability must be from 0 to 1")
    (sources, targets), nodes = table.names(columns["source"], columns["target"])
    with located(table.name):
        size = check.count("the number of nodes", nodes.size, most=MAX_NODES)
    repeated = pd.Index(sources * size + targets).duplicated()
    table.require(~repeated, None, "this route is listed twice")

    sums = np.bincount(sources, shares, size)
    for node in np.flatnonzero(abs(sums - 1) > 1e-9):
        rows = sources == node if node in sources else targets == node
        message = f"the routes out of {nodes[node]!r} sum to {sums[node]:.12g}, not to 1"
        raise table.error(rows, column, message)

    matrix = sparse.coo_array((shares, (sources, targets)), (size, size)).toarray()
    return pd.DataFrame(matrix, nodes, nodes)


def floats(values: Any, what: str) -> Array:
    """A user's numbers as an array."""
    try:
        return np.array(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{what} must be numbers, not {values!r:.60}") from None


def by_node(values: Any, nodes: States, what: str) -> Array:
    """One number for each node, from one for all, a list, or a mapping that leaves out zeros."""
    if isinstance(values, Mapping | pd.Series):
        places = positions(list(values.keys()), nodes, what)
        return np.bincount(places, floats([value for _, value in values.items()], what), len(nodes))

    numbers = floats(values, what)
    if numbers.shape not in ((), (len(nodes),)):
        raise InputError(f"{what} must be one number or {len(nodes)}, one a node")
    return numbers * np.ones(len(nodes))


def _members(groups: Any, nodes: States) -> tuple[Array, States]:
    """Which node is in which group, and the names of the groups."""
    if groups is None:
        return np.identity(len(nodes)), nodes
    if not isinstance(groups, Mapping):
        raise InputError(f"groups must map names to lists of nodes, not {groups!r:.60}")

    members = np.zeros((len(nodes), len(groups)))
    for column, (name, group) in enumerate(groups.items()):
        members[positions(group, nodes, f"group {name!r}"), column] = 1
        if not members[:, column].any():
            raise InputError(f"group {name!r} is empty")
    if (shared := np.flatnonzero(members.sum(axis=1) > 1)).size:
        raise InputError(f"{listing(nodes[i] for i in shared)} cannot be in two groups")

    # A node that is in no group stands as a group of its own.
    alone = np.flatnonzero(members.sum(axis=1) == 0)
    names = (*groups, *(nodes[i] for i in alone))
    if len(set(names)) < len(names):
        raise InputError("a group has the name of a node outside it")
    return np.hstack([members, np.identity(len(nodes))[:, alone]]), names
