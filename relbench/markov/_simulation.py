"""Availability by simulation: the second route, which solves no equation.

A history stays in state i for an exponential time at the exit rate, and then picks a transition
in proportion to its rate. Of m histories, the number that are down at a time is binomial.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _intervals as intervals
from relbench.core._checks import Array
from relbench.core._curves import AvailabilityCurve, Line
from relbench.core._errors import InputError
from relbench.core._parallel import Chunk, MonteCarlo, resolve_seed
from relbench.markov._chain import Chain, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._solvers.generator import Jumps
from relbench.markov._solvers.solver import average

MAX_RUNS = 10**10
MAX_JUMPS = 1e11
_CHUNK_RUNS = 2_000


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(AvailabilityCurve):
    """Simulated availability over time.

    Attributes
    ----------
    times : numpy.ndarray
        The times.
    point, unavailability : numpy.ndarray
        The shares of the histories that are up, and down, at each time.
    low, high : numpy.ndarray
        Exact binomial bounds on the availability.
    jumps : int
        The number of transitions in all the histories.
    runs, seed : int
        The number of histories, and the seed that repeats them.
    level : float
        The confidence level of the bounds.
    time_unit : str
        The unit of the times.
    method : str
        How the numbers were found.
    """

    times: Array
    point: Array
    unavailability: Array
    low: Array
    high: Array
    jumps: int
    runs: int
    seed: int
    level: float
    time_unit: str
    method: str = "simulation"

    def _columns(self) -> Mapping[str, Array]:
        return {
            "availability": self.point,
            "low": self.low,
            "high": self.high,
            "unavailability": self.unavailability,
        }

    def _lines(self) -> list[Line]:
        label = f"simulated, {100 * self.level:g}% band"
        return [Line(label, self.point, self.unavailability, (self.low, self.high))]

    def _heading(self) -> str:
        return f"Availability, simulated ({self.runs:,} runs, seed {self.seed})"

    def _facts(self) -> Mapping[str, Any]:
        return {"confidence level": self.level}


def simulate(
    chain: Chain,
    times: ArrayLike,
    *,
    runs: int = 100_000,
    seed: int | None = None,
    workers: int = 1,
    executor: Any = None,
    level: float = 0.95,
) -> Simulation:
    """Estimate the availability at each time from random histories.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.
    times : array_like
        One or more times, in any order.
    runs : int, default 100000
        The number of histories.
    seed : int, optional
        The seed of the draws. By default a fresh one, which the result records.
    workers : int, default 1
        The number of threads. It does not change the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the work instead.
    level : float, default 0.95
        The confidence level of the bounds.

    Returns
    -------
    Simulation
        The curve, with its bounds.

    Examples
    --------
    >>> from relbench import markov
    >>> unit = markov.Chain([("up", "down", 0.01), ("down", "up", 0.09)], down="down")
    >>> markov.simulate(unit, [1000], seed=1).point.round(2).tolist()
    [0.9]
    """
    model = compiled(chain, needs_down=True)
    points = check.time_points(times)
    runs = check.count("runs", runs, most=MAX_RUNS)
    level = check.confidence(level)
    seed = resolve_seed(seed)
    _refuse_too_many_jumps(model, runs, points.max())

    distinct, position = np.unique(points, return_inverse=True)
    follow = partial(_follow, model.rates.jumps(), model.initial, model.down, distinct)
    counts = MonteCarlo(runs, seed, workers, executor).total(follow, _CHUNK_RUNS)

    down = counts.down[position]
    low, high = intervals.binomial(runs - down, runs, level)
    return Simulation(
        times=points,
        point=1 - down / runs,
        unavailability=down / runs,
        low=low,
        high=high,
        jumps=counts.jumps,
        runs=runs,
        seed=seed,
        level=level,
        time_unit=model.time_unit,
    )


def expected_jumps(chain: CompiledChain, horizon: float) -> float:
    """The mean number of transitions in one history."""
    exit_rates = chain.rates.exits[:, None]
    _, mean_rate = average(chain.rates, chain.initial, np.array([horizon]), exit_rates)
    return horizon * mean_rate.item()


def _refuse_too_many_jumps(chain: CompiledChain, runs: int, horizon: float) -> None:
    # The fastest rate gives a bound for nothing. Only if that is too high is the chain solved.
    if runs * horizon * chain.rates.exits.max() <= MAX_JUMPS:
        return
    if (expected := runs * expected_jumps(chain, horizon)) > MAX_JUMPS:
        raise InputError(
            f"the runs would make about {expected:.1e} jumps; the limit is {MAX_JUMPS:g}. "
            "Use fewer runs, or markov.availability"
        )


class _Counts(NamedTuple):
    down: Array  # the histories that are down at each time
    jumps: int


def _follow(jumps: Jumps, initial: Array, is_down: Array, times: Array, chunk: Chunk) -> _Counts:
    from relbench.markov._solvers.walks import walk  # numba takes a moment to load

    origins = chunk.rng.choice(initial.size, chunk.runs, p=initial)
    down = np.zeros(times.size, np.int64)
    made = walk(*jumps, origins, times, is_down, chunk.rng, down)
    return _Counts(down, made)
