"""The exact chance R that independent links connect all nodes, or two of them, and Q = 1 - R.

A link that works with the chance p = 1 - q has the Birnbaum importance dR/dp. Its criticality,
q (dR/dp) / Q, is the share of Q that would go if it never failed.
"""

from __future__ import annotations

import math
import os
import sys
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance
from relbench.networks import _diagram as diagram
from relbench.networks._chances import CHANCE_ROLES
from relbench.networks._drawing import draw_network
from relbench.networks._links import (
    Network,
    connected_parts,
    joined,
    link_chances,
    terminal_pair,
)
from relbench.networks._reading import GraphSource, as_network

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True)
class Problem:
    """Links with their chances to work and to fail, and the pair to connect, or None for all."""

    network: Network
    p: Array
    q: Array
    pair: tuple[int, int] | None

    @property
    def certain(self) -> bool | None:
        """Whether the network connects, if chance plays no part in that; or else None."""
        if joined(self.network, self.q == 0, self.pair):
            return True
        if not joined(self.network, self.p > 0, self.pair):
            return False
        return None

    def ranked(self, columns: Mapping[str, Array]) -> pd.DataFrame:
        """The links by falling criticality; those that differ only by rounding keep their order."""
        table = self.network.to_frame()[["from", "to"]].assign(q=self.q, **columns)
        criticality = np.nan_to_num(columns["criticality"])
        largest = criticality.max(initial=0) or 1
        return table.iloc[np.argsort(-np.round(criticality / largest, 11), kind="stable")]


def pose(
    graph: GraphSource,
    p: float | str | None,
    q: float | str | None,
    terminals: Sequence[Hashable] | None,
    reading: Mapping[str, Any],
) -> Problem:
    """The arguments that the exact method and the simulation share, read and checked."""
    rivals = [role.name for role in CHANCE_ROLES if reading.get(role.name)]
    if rivals and (p is not None or q is not None):
        raise InputError(f"give only one of p, q and {rivals[0]}")

    # The reader must know of a column that is in use, to record it and to merge rows by it.
    is_unread = isinstance(graph, str | os.PathLike | pd.DataFrame)
    if is_unread and isinstance(p, str) and q is None:
        reading = {**reading, "p_column": p}
    if is_unread and isinstance(q, str) and p is None:
        reading = {**reading, "q_column": q}

    network = as_network(graph, reading, find_chances=p is None and q is None)
    chances = link_chances(network, p, q)
    return Problem(network, chances.p, chances.q, terminal_pair(network, terminals))


def subject(network: Network, pair: tuple[int, int] | None) -> str:
    """What is to be connected, for a heading."""
    if pair is None:
        return f"all {len(network.nodes):,} nodes"
    source, sink = pair
    return f"{network.nodes[source]} and {network.nodes[sink]}"


def underflow_cautions(log_probability: float, log_disconnection: float) -> list[str]:
    """A sentence for a chance that is not zero, but below the range of floats."""
    logarithms = {"probability": log_probability, "disconnection": log_disconnection}
    return [
        f"the {name} is about 1e{log / math.log(10):.0f}, too small for a float; use log_{name}"
        for name, log in logarithms.items()
        if -math.inf < log < math.log(sys.float_info.min)
    ]


@dataclass(frozen=True, repr=False, eq=False)
class Connectivity(Result, float):
    """The exact chance to connect. In arithmetic it is a plain float.

    Attributes
    ----------
    probability : float
        The chance that the nodes are connected.
    disconnection : float
        The opposite chance, accurate however small.
    log_probability, log_disconnection : float
        Their natural logarithms, which hold even below 1e-308, where floats end.
    """

    probability: float
    disconnection: float
    log_probability: float
    log_disconnection: float
    _problem: Problem

    def __new__(cls, probability: float, *_: Any, **__: Any) -> Self:
        return float.__new__(cls, probability)

    def __str__(self) -> str:
        return str(self.probability)

    @property
    def method(self) -> str:
        """The route taken, "exact", as a `Simulation` names its own."""
        return "exact"

    @property
    def cautions(self) -> tuple[str, ...]:
        """The warnings that came with the result."""
        return tuple(underflow_cautions(self.log_probability, self.log_disconnection))

    @property
    def provenance(self) -> Provenance | None:
        """Which columns and rows were used, if a file or a table was read."""
        return self._problem.network.provenance

    @cached_property
    def _measures(self) -> dict[str, Array]:
        problem = self._problem
        network = problem.network
        birnbaum = np.zeros(len(network))

        # Unlike the value's diagram, this one needs the sure and the dead links too.
        if joined(network, np.ones(len(network), bool), problem.pair):
            layers = diagram.build(
                network.tail, network.head, np.arange(len(network)), problem.pair
            )
            birnbaum = diagram.birnbaum(layers, problem.p, problem.q)
        criticality = np.minimum(problem.q * birnbaum / (self.disconnection or math.nan), 1)
        return {"criticality": criticality, "birnbaum": birnbaum}

    @property
    def importance(self) -> pd.DataFrame:
        """The links by criticality, the share of ``disconnection`` that each accounts for."""
        return self._problem.ranked(self._measures)

    def to_frame(self) -> pd.DataFrame:
        columns = {
            "probability": [self.probability, self.disconnection],
            "logarithm": [self.log_probability, self.log_disconnection],
        }
        return pd.DataFrame(columns, index=["connected", "disconnected"])

    def plot(self, ax: Axes | None = None, *, positions: Mapping | None = None) -> Axes:
        """Draw the network, with its links shaded by criticality.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.
        positions : mapping, optional
            The (x, y) of every node. By default linked nodes are placed near each other.

        Returns
        -------
        matplotlib.axes.Axes
            The drawing.
        """
        problem = self._problem
        return draw_network(
            ax, problem.network, problem.pair, lambda: self._measures["criticality"], positions
        )

    def _heading(self) -> str:
        return f"Connectivity of {subject(self._problem.network, self._problem.pair)}, exact"


def connectivity(
    graph: GraphSource,
    p: float | str | None = None,
    *,
    q: float | str | None = None,
    terminals: Sequence[Hashable] | None = None,
    **reading: Any,
) -> Connectivity:
    """Compute the exact chance that the working links connect all nodes, or two of them.

    Parameters
    ----------
    graph : networkx graph, Network, path or pandas.DataFrame
        An undirected graph or multigraph, or anything that `read_network` reads.
    p : float or str, optional
        The chance that a link works: a number, or the name of an attribute or column. Without
        ``p`` and ``q``, a file's own probabilities, or its MTBFs and MTTRs, are used.
    q : float or str, optional
        The chance that a link fails. Give this instead of ``p`` where 1 - q would round.
    terminals : pair of nodes, optional
        The two nodes to connect. By default, all.
    **reading
        Options of `read_network`.

    Returns
    -------
    Connectivity
        The chance, with its complement and the importance of each link.

    Raises
    ------
    InputError
        If the network is too wide for the exact method. `simulate` takes any width.

    Notes
    -----
    The links are decided one at a time, and cases that partition the nodes still in play alike
    are merged. The result is a decision diagram whose size depends on the network's width.

    Examples
    --------
    >>> import networkx as nx
    >>> from relbench import networks
    >>> ring = networks.connectivity(nx.cycle_graph(4), 0.9)
    >>> round(ring, 4), round(ring.disconnection, 4)
    (0.9477, 0.0523)
    """
    problem = pose(graph, p, q, terminals, reading)
    if problem.certain is True:
        return Connectivity(1.0, 0.0, 0.0, -math.inf, problem)
    if problem.certain is False:
        return Connectivity(0.0, 1.0, -math.inf, 0.0, problem)

    # Links that never fail make one node of their ends, and those that never work are left out.
    network = problem.network
    sure = problem.q == 0
    part = connected_parts(len(network.nodes), network.tail[sure], network.head[sure]).of_node
    pair = None
    if problem.pair is not None:
        source, sink = problem.pair
        pair = (int(part[source]), int(part[sink]))
    alive = np.flatnonzero(problem.p > 0)
    layers = diagram.build(part[network.tail], part[network.head], alive, pair)

    chances, logarithms = diagram.chances(layers, problem.p, problem.q)
    apart, together = chances.tolist()
    log_apart, log_together = logarithms.tolist()
    result = Connectivity(together, apart, log_together, log_apart, problem)
    for caution in result.cautions:
        warn(caution)
    return result
