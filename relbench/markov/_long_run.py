"""The long run: the steady state π Q = 0, and the time until absorption.

A chain ends up in one of its closed classes. The expected times y spent in the other states
solve y (−Q) = p(0) on those states. Their sum is the mean time to absorption, and the flows out
of them weight each closed class's own stationary distribution.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, warn
from relbench.core._results import Result
from relbench.markov._chain import Chain, Model, chain_or_generator, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._solvers.generator import Rates, States, name_classes, positions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ITERATION_ERROR = 1e-11  # absolute, over all the probabilities
_MOST_ORDERS = 8  # of elimination that are tried, each with another state last
_METHOD_IN_WORDS = {
    "elimination": "elimination without subtraction",
    "iteration": "iteration (GMRES)",
}


@dataclass(frozen=True, repr=False, eq=False)
class SteadyState(Result):
    """The long run of a chain. Its measures are NaN unless the chain names its down states.

    Attributes
    ----------
    states : tuple or range
        The states.
    probabilities : numpy.ndarray
        The long-run probability of each.
    method : {"elimination", "iteration"}
        The solver. Elimination keeps each probability accurate relative to itself, and iteration
        has an absolute error of about 1e-11.
    availability, unavailability : float
        The shares of the time spent up, and down.
    frequency : float
        The moves from up to down in a unit of time.
    time_unit : str
        The chain's unit of time.
    """

    states: States
    probabilities: Array
    method: str
    availability: float = math.nan
    unavailability: float = math.nan
    frequency: float = math.nan
    time_unit: str = ""

    @property
    def mean_up_time(self) -> float:
        """The uptime for each failure."""
        return self.availability / (self.frequency or math.nan)

    @property
    def mean_down_time(self) -> float:
        """The downtime for each failure."""
        return self.unavailability / (self.frequency or math.nan)

    def to_frame(self) -> pd.DataFrame:
        index = pd.Index(self.states, name="state", tupleize_cols=False)
        return pd.DataFrame({"probability": self.probabilities}, index=index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fifteen most probable states.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return plotting.bars(ax, self.states, self.probabilities, "long-run probability", "log")

    def _heading(self) -> str:
        return f"Steady state, by {_METHOD_IN_WORDS[self.method]}"

    def _facts(self) -> Mapping[str, Any]:
        facts = {"unavailability": self.unavailability, "failure frequency": self.frequency}
        return {} if math.isnan(self.unavailability) else facts


class ByState(NamedTuple):
    """A number for each state, and whether elimination gave them, and not iteration."""

    values: Array
    by_elimination: bool


def steady_state(model: Any, initial: Any = None) -> SteadyState:
    """The limit of the state probabilities, and the availability and failure frequency there.

    Parameters
    ----------
    model : Chain, array_like or sparse matrix
        A chain, or a matrix of rates whose rows sum to zero.
    initial : state, array_like or mapping, optional
        The start, which matters only if there are several closed classes. By default a chain's own.

    Returns
    -------
    SteadyState
        The long-run probabilities and measures.

    References
    ----------
    Grassmann, Taksar and Heyman, "Regenerative analysis and steady state distributions for Markov
    chains" (1985).

    Examples
    --------
    >>> from relbench import markov
    >>> markov.steady_state([[-1, 1], [3, -3]]).probabilities.tolist()
    [0.75, 0.25]
    """
    return steady_state_of(chain_or_generator(model, initial))


def steady_state_of(model: Model | CompiledChain) -> SteadyState:
    """``steady_state`` for checked arguments."""
    probabilities, by_elimination = _limit(model.rates, model.states, model.initial)
    method = "elimination" if by_elimination else "iteration"
    is_down = model.down
    if is_down is None or not is_down.any():
        return SteadyState(model.states, probabilities, method, time_unit=model.time_unit)

    availability = min(float(probabilities @ ~is_down), 1.0)
    unavailability = min(float(probabilities @ is_down), 1.0)
    frequency = float((probabilities * ~is_down) @ (model.rates.matrix @ is_down))
    if not by_elimination and unavailability < 100 * ITERATION_ERROR:
        warn(
            f"the unavailability {unavailability:.1e} is near the absolute error of "
            f"{ITERATION_ERROR:g} that this large chain allows; merge states"
        )
    return SteadyState(
        model.states,
        probabilities,
        method,
        availability,
        unavailability,
        frequency,
        model.time_unit,
    )


def _limit(rates: Rates, states: States, start: Array | None) -> ByState:
    """Each closed class's stationary distribution, weighted by the chance of ending up in it."""
    labels, closed = rates.classes()
    matrix = rates.matrix
    by_elimination = True
    if closed.sum() == 1:
        weights = closed.astype(float)
    elif start is None:
        raise InputError(
            f"the steady state depends on the start, since the chain has {closed.sum():,} closed "
            f"classes: {name_classes(labels, closed, states)}. Pass initial"
        )
    else:
        passing = ~closed[labels] & rates.reachable(start)
        stays, by_elimination = _sojourn(matrix, start, passing)
        weights = np.bincount(labels, start + stays @ matrix) * closed

    # Each state first gets its class's weight, which a class of several states then shares out.
    probabilities = (weights / weights.sum())[labels]
    for label in np.flatnonzero((np.bincount(labels) > 1) & (weights > 0)):
        members = np.flatnonzero(labels == label)
        within = stationary(matrix[members][:, members])
        probabilities[members] *= within.values
        by_elimination &= within.by_elimination
    return ByState(probabilities, by_elimination)


def mean_time_to_absorption(model: Any, initial: Any = None, *, into: Any = None) -> float:
    """The expected time until a chain first enters one of some states.

    Parameters
    ----------
    model : Chain, array_like or sparse matrix
        A chain, or a matrix of rates whose rows sum to zero.
    initial : state, array_like or mapping, optional
        The state at time zero, or its distribution. By default a chain's own.
    into : state or list of states, optional
        The goal. By default the states with no way out.

    Returns
    -------
    float
        The mean time, which is infinite if the goal may never be reached.

    Examples
    --------
    >>> from relbench import markov
    >>> wear = markov.Chain([("new", "worn", 0.1), ("worn", "scrap", 0.5)])
    >>> markov.mean_time_to_absorption(wear)
    12.0
    """
    chain = chain_or_generator(model, initial)
    if chain.initial is None:
        raise InputError("a generator has no start of its own; pass initial")

    if into is None:
        goal = chain.rates.exits == 0
    else:
        goal = np.isin(np.arange(chain.rates.size), positions(into, chain.states, "into"))
    if not goal.any():
        states = listing(chain.states[:9])
        raise InputError(f"no state of {states} absorbs; name the goal with into=")
    return passage_time(chain.rates, chain.initial, goal)


def mean_time_to_failure(chain: Chain) -> float:
    """The expected time until the first visit to a down state.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.

    Returns
    -------
    float
        The mean time, which is infinite if the system may never fail.

    Examples
    --------
    >>> from relbench import markov
    >>> pair = markov.Chain([(2, 1, 0.02), (1, 2, 0.1), (1, 0, 0.01)], down=0)
    >>> round(markov.mean_time_to_failure(pair))
    650
    """
    model = compiled(chain, needs_down=True)
    return passage_time(model.rates, model.initial, model.down)


def passage_time(rates: Rates, start: Array, goal: Array) -> float:
    """The expected time until the chain first enters a masked state."""
    rates = rates.stopped(goal)
    labels, closed = rates.classes()
    before = rates.reachable(start) & ~goal
    if closed[labels[before]].any():
        return math.inf
    return float(_sojourn(rates.matrix, start, before).values.sum())


def _sojourn(matrix: sparse.csr_array, start: Array, inside: Array) -> ByState:
    """The expected time in each state before the chain leaves the mask."""
    from relbench.markov._solvers.elimination import VANISHING, Elimination  # numba loads slowly

    times = np.zeros(start.size)
    if not inside.any():
        return ByState(times, by_elimination=True)

    system = Elimination(matrix[inside][:, inside])
    system.factor(leak=matrix[inside] @ ~inside)
    if (system.pivots > VANISHING).all():
        times[inside] = np.maximum(system.solve(start[inside]), 0)
        if times.max() < 1 / VANISHING:
            return ByState(times, system.exact)
    raise InputError(f"the mean time to absorption exceeds the limit of {1 / VANISHING:.0e}")


def stationary(matrix: sparse.csr_array) -> ByState:
    """The stationary distribution of irreducible rates."""
    from relbench.markov._solvers.elimination import VANISHING, Elimination

    last = None
    for _ in range(_MOST_ORDERS):
        system = Elimination(matrix, last)
        if not system.exact:
            return ByState(_stationary_by_iteration(matrix, system), by_elimination=False)

        system.factor(leak=np.zeros(matrix.shape[0]))
        sound = system.pivots[:-1] > VANISHING
        if sound.all():
            return ByState(system.stationary(), by_elimination=True)
        # The rest is all but out of this state's reach, so it must be eliminated last.
        last = int(system.order[sound.argmin()])
    raise InputError(
        f"parts of the chain exchange probability at rates below {VANISHING:g}, "
        "so it has no steady state in practice; solve the parts separately"
    )


def _stationary_by_iteration(matrix: sparse.csr_array, rough: Any) -> Array:
    """Count the time in each state between two visits to a probable one."""
    from relbench.markov._solvers.elimination import Elimination

    # Inverse iteration with the incomplete factors is enough to find a probable state.
    size = matrix.shape[0]
    rough.factor(leak=np.full(size, 1e-6 * matrix.data.min()))
    guess = np.ones(size)
    for _ in range(30):
        guess = rough.estimate(guess / guess.sum())
    home = int(guess.argmax())

    others = np.arange(size) != home
    system = Elimination(matrix[others][:, others], work=0)
    system.factor(leak=matrix[others] @ ~others)
    from_home = matrix[[home]].toarray()[0, others]
    times = np.insert(system.solve(from_home), home, 1).clip(0)
    return times / times.sum()
