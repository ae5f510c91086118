"""Closed queueing networks with a server for every customer (Tsitsiashvili, 2012).

Nobody waits, so the m customers move independently by the routing matrix Θ, one step a unit of
time. A node's *load* is its busy time summed over its servers. Over T steps the loads have the
mean m π T and, as T grows, a normal distribution with the covariance m T B, where

    B = D Z + Zᵀ D − D + π πᵀ,    D = diag(π),    Z = the group inverse of I − Θ.

This holds for periodic routing too. At any one moment the customers at the nodes are multinomial,
so Pearson's statistic Σ (mᵢ − m πᵢ)² / (m πᵢ) tends to chi-square as m grows.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._parallel import Chunk, MonteCarlo, resolve_seed
from relbench.core._results import Result
from relbench.markov._routing import by_node, floats, read_routing
from relbench.markov._solvers.generator import Jumps, Rates, States

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_MOVES = 1e11
MAX_VALUES = 5 * 10**7
_MOVES_A_CHUNK = 2_000_000


@dataclass(frozen=True, repr=False, eq=False)
class _Network(Result):
    """What the exact and the simulated loads share."""

    nodes: States
    customers: int
    shares: Array
    covariance: Array

    @property
    def mean(self) -> Array:
        """The mean number of busy servers at each node."""
        return self.customers * self.shares

    def to_frame(self) -> pd.DataFrame:
        columns = {"busy servers": self.mean, "load variance a step": self.covariance.diagonal()}
        index = pd.Index(self.nodes, name="node", tupleize_cols=False)
        return pd.DataFrame({"share": self.shares} | columns, index=index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fifteen busiest nodes.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plotting.bars(ax, self.nodes, self.mean, "busy servers, on average", "linear")

    def _facts(self) -> Mapping[str, Any]:
        return {"customers": self.customers}


@dataclass(frozen=True, repr=False, eq=False)
class Loads(_Network):
    """The exact long-run loads of a closed network.

    Attributes
    ----------
    nodes : tuple or range
        The nodes, or their groups.
    customers : int
        The number of customers.
    shares : numpy.ndarray
        The share of the time that a customer spends at each node.
    covariance : numpy.ndarray
        The covariance of the loads over T steps, divided by T, in the limit.
    """

    @property
    def method(self) -> str:
        """How the loads were found."""
        return "exact"

    def interval(self, steps: int, *, level: float = 0.95) -> tuple[Array, Array]:
        """Bounds on each node's load over a long period, from the normal limit.

        Parameters
        ----------
        steps : int
            The length of the period.
        level : float, default 0.95
            The chance that a load lies within its bounds.

        Returns
        -------
        low, high : numpy.ndarray
            The bounds for each node.
        """
        steps = check.count("steps", steps)
        z = special.ndtri((1 + check.confidence(level)) / 2)
        margin = z * np.sqrt(steps * self.covariance.diagonal())
        low = steps * self.mean - margin
        high = steps * self.mean + margin

        most = steps * self.customers
        if (low < 0).any() or (high > most).any():
            warn(f"{steps:,} steps are too few for the normal limit: it passes the possible loads")
        return np.maximum(low, 0), np.minimum(high, most)

    def chi_square(self, counts: ArrayLike) -> tuple[Any, Any]:
        """Test whether the customers seen at one moment fit the network.

        Parameters
        ----------
        counts : array_like or mapping
            The customers at each node: one snapshot of the network, or one snapshot a row.

        Returns
        -------
        statistic, p_value : float or numpy.ndarray
            Pearson's statistic, and its p-value in the limit of many customers.
        """
        if isinstance(counts, Mapping | pd.Series):
            seen = by_node(counts, self.nodes, "counts")
        else:
            seen = floats(counts, "counts")
        if seen.shape[-1:] != self.shares.shape or not ((seen >= 0) & (seen % 1 == 0)).all():
            raise InputError(f"counts must be {self.shares.size} whole numbers, one a node")
        if (seen.sum(axis=-1) != self.customers).any():
            raise InputError(f"counts must add up to the network's {self.customers:,} customers")
        if self.mean.min() < 5:
            warn(f"a node expects {self.mean.min():.2g} customers; chi-square needs about 5")

        statistic = ((seen - self.mean) ** 2 / self.mean).sum(axis=-1)
        return statistic, special.chdtrc(max(self.shares.size - 1, 1), statistic)

    def _heading(self) -> str:
        return "Loads of a closed network, exact (fundamental matrix)"


@dataclass(frozen=True, repr=False, eq=False)
class LoadSimulation(_Network):
    """The simulated loads of a closed network.

    Attributes
    ----------
    nodes : tuple or range
        The nodes, or their groups.
    customers : int
        The number of customers.
    shares : numpy.ndarray
        The share of the time that a customer spends at each node.
    covariance, standard_error : numpy.ndarray
        The covariance of the loads divided by ``steps``, and the sampling error of each entry.
    totals : numpy.ndarray
        Each run's load on each node.
    final : numpy.ndarray
        Each run's customers at each node in the last step.
    steps, seed : int
        The length of a run, and the seed that repeats the runs.
    """

    standard_error: Array
    totals: Array
    final: Array
    steps: int
    seed: int

    @property
    def method(self) -> str:
        """How the loads were found."""
        return "simulation"

    def _heading(self) -> str:
        runs = f"{len(self.totals):,} runs of {self.steps:,} steps"
        return f"Loads of a closed network, simulated ({runs}, seed {self.seed})"


def loads(
    routing: Any, customers: int = 1, *, stay: Any = None, groups: Any = None, **reading: Any
) -> Loads:
    """The long-run loads of a closed network with a server for every customer.

    Parameters
    ----------
    routing : array_like, sparse matrix, path or pandas.DataFrame
        A square matrix whose rows sum to one, or a table with the columns from, to and probability.
    customers : int, default 1
        The number of customers.
    stay : float, array_like or mapping, optional
        The chance, for all nodes or for each, that a service goes on for another step. It makes
        the service times geometric, with the mean 1 / (1 - stay).
    groups : mapping, optional
        Names for lists of nodes, which are merged. The other nodes follow them.
    **reading
        For a table: ``source``, ``target`` and ``probability`` to name its columns, and the options
        that ``relbench.read_table`` takes.

    Returns
    -------
    Loads
        The mean loads, and their covariance in the limit.

    References
    ----------
    Tsitsiashvili, "Limit theorem for closed queuing networks with excess of servers" (2012).

    Examples
    --------
    >>> from relbench import markov
    >>> markov.loads([[0.9, 0.1], [0.3, 0.7]], customers=40).mean.round(6).tolist()
    [30.0, 10.0]
    """
    customers = check.count("customers", customers)
    network = read_routing(routing, stay, groups, reading)
    group_shares = network.shares @ network.members

    # For the largest group, 1 − π would cancel. The rows sum to zero, so the others give it.
    centred = network.members - group_shares
    largest = int(group_shares.argmax())
    centred[:, largest] = 0
    centred[:, largest] = -centred.sum(axis=1)

    # With G the visits before reaching the busiest node, Z = (I − 1π) G (I − 1π).
    visits = _visits(network.moves, home=int(network.shares.argmax()))
    weighted = centred.T * network.shares
    half = weighted @ visits @ centred - weighted @ centred / 2
    covariance = half + half.T

    # What remains of a variance that is exactly zero, as on a fixed round, is rounding.
    fixed = covariance.diagonal() < 1e-13 * (weighted * centred.T).sum(axis=1)
    covariance[fixed] = 0
    covariance[:, fixed] = 0
    return Loads(network.groups, customers, group_shares, customers * covariance)


def load_covariance(routing: Any, *, stay: Any = None, groups: Any = None, **reading: Any) -> Array:
    """The covariance matrix B of one customer's loads, divided by the time, in the limit.

    Parameters
    ----------
    routing : array_like, sparse matrix, path or pandas.DataFrame
        A square matrix whose rows sum to one, or a table with the columns from, to and probability.
    stay : float, array_like or mapping, optional
        The chance, for all nodes or for each, that a service goes on for another step. It makes
        the service times geometric, with the mean 1 / (1 - stay).
    groups : mapping, optional
        Names for lists of nodes, which are merged. The other nodes follow them.
    **reading
        For a table: ``source``, ``target`` and ``probability`` to name its columns, and the options
        that ``relbench.read_table`` takes.

    Returns
    -------
    numpy.ndarray
        A row and a column for each node or group.
    """
    return loads(routing, stay=stay, groups=groups, **reading).covariance


def simulate_loads(
    routing: Any,
    steps: int,
    *,
    customers: int = 1,
    stay: Any = None,
    groups: Any = None,
    runs: int = 10_000,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    **reading: Any,
) -> LoadSimulation:
    """Follow the customers of a closed network, from their stationary distribution.

    With one customer this is the paper's estimate of B. Its bias falls as 1 / ``steps``.

    Parameters
    ----------
    routing : array_like, sparse matrix, path or pandas.DataFrame
        A square matrix whose rows sum to one, or a table with the columns from, to and probability.
    steps : int
        The length of a run.
    customers : int, default 1
        The number of customers.
    stay : float, array_like or mapping, optional
        The chance, for all nodes or for each, that a service goes on for another step. It makes
        the service times geometric, with the mean 1 / (1 - stay).
    groups : mapping, optional
        Names for lists of nodes, which are merged. The other nodes follow them.
    runs : int, default 10000
        The number of runs.
    seed : int, optional
        The seed of the draws. By default a fresh one, which the result records.
    workers : int, default 1
        The number of threads. It does not change the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the work instead.
    **reading
        For a table: ``source``, ``target`` and ``probability`` to name its columns, and the options
        that ``relbench.read_table`` takes.

    Returns
    -------
    LoadSimulation
        Each run's loads, and their covariance.
    """
    steps = check.count("steps", steps)
    customers = check.count("customers", customers, most=1e7)
    runs = check.count("runs", runs, least=2)
    seed = resolve_seed(seed)
    network = read_routing(routing, stay, groups, reading)
    check.count("runs × customers × steps", runs * customers * steps, most=MAX_MOVES)
    check.count("runs × nodes", runs * len(network.groups), most=MAX_VALUES)

    staying = np.maximum(1 - network.moves.sum(axis=1), 0)
    jumps = Rates.of(network.moves + np.diag(staying)).jumps()
    group_of = network.members.argmax(axis=1)
    follow = partial(_follow, jumps, network.shares, group_of, customers, steps)
    chunk_runs = max(1, min(_MOVES_A_CHUNK // (customers * steps), 1000))
    chunks = list(MonteCarlo(runs, seed, workers, executor).map(follow, chunk_runs))
    totals = np.concatenate([chunk.totals for chunk in chunks])

    # An entry of the covariance is a mean of products, whose own scatter gives its error.
    deviations = (totals - totals.mean(axis=0)) / np.sqrt(steps)
    products = deviations.T @ deviations
    squared_products = (deviations**2).T @ deviations**2
    scatter = np.maximum(squared_products / runs - (products / runs) ** 2, 0)
    return LoadSimulation(
        nodes=network.groups,
        customers=customers,
        shares=totals.mean(axis=0) / (steps * customers),
        covariance=products / (runs - 1),
        standard_error=np.sqrt(scatter / (runs - 1)),
        totals=totals,
        final=np.concatenate([chunk.final for chunk in chunks]),
        steps=steps,
        seed=seed,
    )


class _Counts(NamedTuple):
    """By run and group: the customer-steps spent there, and the customers in the last step."""

    totals: Array
    final: Array


def _follow(
    jumps: Jumps, shares: Array, group_of: Array, customers: int, steps: int, chunk: Chunk
) -> _Counts:
    from relbench.markov._solvers.walks import circulate  # numba takes a moment to load

    shape = (chunk.runs, group_of.max() + 1)
    counts = _Counts(np.zeros(shape, np.int64), np.zeros(shape, np.int64))
    origins = chunk.rng.choice(shares.size, (chunk.runs, customers), p=shares)
    circulate(*jumps, origins, steps, group_of, chunk.rng, counts.totals, counts.final)
    return counts


def _visits(moves: Array, home: int) -> Array:
    """The expected visits to each node from each, before reaching ``home``."""
    away = np.arange(len(moves)) != home
    block = np.ix_(away, away)
    visits = np.zeros_like(moves)
    with np.errstate(all="ignore"):
        visits[block] = _visits_before_leaving(moves[block], leak=moves[away, home])
    if not np.isfinite(visits).all():
        raise InputError("parts of the network all but never exchange customers; separate them")
    return visits


def _visits_before_leaving(moves: Array, leak: Array) -> Array:
    """Block elimination by halves, without subtraction: the diagonal of ``moves`` is never read."""
    half = leak.size // 2
    if half == 0:
        return np.diag(1 / leak)
    a = slice(None, half)
    b = slice(half, None)

    # Solve the first half alone, and then the second with its detours through the first.
    first = _visits_before_leaving(moves[a, a], leak[a] + moves[a, b].sum(axis=1))
    onward = first @ moves[a, b]
    back = moves[b, a] @ first
    second = _visits_before_leaving(moves[b, b] + moves[b, a] @ onward, leak[b] + back @ leak[a])

    corner = onward @ second
    return np.block([[first + corner @ back, corner], [second @ back, second]])
