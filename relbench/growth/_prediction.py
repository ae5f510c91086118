"""A fleet's coming failures and downtime, if its power laws go on.

Each run first draws the parameters from their likelihood, a parametric bootstrap, so the intervals
hold both chance and the error of the fit. They take the model itself as right.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._parallel import Chunk, MonteCarlo
from relbench.core._results import Estimate, Result, estimates_frame
from relbench.growth._logs.log import OutageLog
from relbench.growth._processes import PowerLaw
from relbench.growth._simulation import MAX_ROUNDS, Histories, expected_events, outages

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_WORK = 5e9  # outages and systems, over all the runs
_CHUNK_HISTORIES = 50_000


@dataclass(frozen=True, repr=False, eq=False)
class Prediction(Result):
    """What the whole fleet will see in the coming period, with prediction intervals.

    Attributes
    ----------
    period : float
        How far ahead each system goes on from its own end.
    fleet_size : int
        The number of systems.
    outcomes : pandas.DataFrame
        Each run's failures and, if the fit has repairs, its downtime.
    level : float
        The chance that an interval holds the outcome.
    seed : int
        The seed of the simulation.
    time_unit : str
        The log's unit of time.
    statistic : {"mean", "median"}
        What the value of each estimate is.
    method : str
        How the forecast was made.
    cautions : tuple of str
        What the tests of fit find wrong with the power laws.
    """

    period: float
    fleet_size: int
    outcomes: pd.DataFrame
    level: float
    seed: int
    time_unit: str
    statistic: str = "mean"
    method: str = "parametric bootstrap"
    cautions: tuple[str, ...] = ()

    def _estimate(self, values: pd.Series) -> Estimate:
        tail = (1 - self.level) / 2
        low, median, high = np.quantile(values, [tail, 0.5, 1 - tail], method="inverted_cdf")
        return Estimate(median if self.statistic == "median" else values.mean(), low, high)

    @property
    def failures(self) -> Estimate:
        """The failures of all systems together."""
        return self._estimate(self.outcomes["failures"])

    @property
    def downtime(self) -> Estimate:
        """The downtime of all systems together."""
        return self._estimate(self._downtimes)

    @property
    def availability(self) -> Estimate:
        """The share of the period in which an average system is up."""
        return self._estimate(1 - self._downtimes / (self.fleet_size * self.period))

    @property
    def _downtimes(self) -> pd.Series:
        if "downtime" not in self.outcomes:
            raise InputError("the fit has no model of repairs, so only failures are predicted")
        return self.outcomes["downtime"]

    def to_frame(self) -> pd.DataFrame:
        estimates = {"failures": self.failures}
        if "downtime" in self.outcomes:
            heading = f"downtime ({self.time_unit})" if self.time_unit else "downtime"
            estimates[heading] = self.downtime
            estimates["availability"] = self.availability
        return estimates_frame(estimates, "median" if self.statistic == "median" else "expected")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the chance of at most so many failures, with the interval as a band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        failures = self.failures
        ax.ecdf(self.outcomes["failures"])
        ax.axvspan(failures.low, failures.high, alpha=0.2, label=f"{100 * self.level:g}% interval")
        ax.set(xlabel="failures in the coming period", ylabel="chance of at most this many")
        ax.legend()
        return ax

    def _heading(self) -> str:
        period = f"{self.period:,.6g} {self.time_unit or 'time units'}"
        return (
            f"The next {period}, by {self.method} ({len(self.outcomes):,} runs, "
            f"seed {self.seed}, {100 * self.level:g}% prediction intervals)"
        )


@dataclass(frozen=True, eq=False)
class _Futures:
    """Each system's present state, and each run's (a column) draw of beta, lam and delta."""

    now: Array
    age: Array
    is_down: Array
    clock: str
    period: float
    failure: Array
    repair: Array | None

    def __call__(self, chunk: Chunk) -> pd.DataFrame:
        runs = slice(chunk.first, chunk.first + chunk.runs)
        if self.repair is None:
            means = expected_events(self.failure[:, runs, None], self.age, self.age + self.period)
            return pd.DataFrame({"failures": chunk.rng.poisson(means.sum(axis=1).clip(0, 1e18))})

        size = self.now.size
        now = np.tile(self.now, chunk.runs)
        histories = Histories(
            number=np.arange(now.size),
            failure=self.failure[:, runs].repeat(size, axis=1),
            repair=self.repair[:, runs].repeat(size, axis=1),
            now=now,
            age=np.tile(self.age, chunk.runs),
            is_down=np.tile(self.is_down, chunk.runs),
            end=now + self.period,
        )

        failures = np.zeros(chunk.runs)
        downtime = np.zeros(chunk.runs)
        for number, down, up, is_new in outages(histories, self.clock, chunk.rng):
            lost = np.minimum(up, histories.end[number]) - down
            failures += np.bincount(number // size, is_new, chunk.runs)
            downtime += np.bincount(number // size, lost, chunk.runs)
        return pd.DataFrame({"failures": failures.astype(int), "downtime": downtime})

    def require_within_limits(self) -> None:
        """Refuse a forecast that would not finish."""
        each = np.zeros(self.failure.shape[1])
        if self.repair is not None:
            last = self.now.max()
            each = np.minimum(
                expected_events(self.failure, last, last + self.period),
                expected_events(self.repair, last, last + self.period),
            )
        work = self.now.size * np.sum(each + 1)
        if each.max() > MAX_ROUNDS or work > MAX_WORK:
            raise InputError(
                f"the forecast would simulate about {work:.2g} outages, up to {each.max():.2g} in "
                f"one history; the limits are {MAX_WORK:.0g} and {MAX_ROUNDS:,}. "
                "Choose a shorter period or fewer runs"
            )


def forecast(
    log: OutageLog,
    failure: PowerLaw,
    repair: PowerLaw | None,
    period: float,
    simulation: MonteCarlo,
    level: float,
) -> Prediction:
    """Simulate each system on from its present state."""
    size = log.fleet_size
    uptimes = log.spells(clock=failure.clock)
    rng = np.random.default_rng(simulation.seed)
    futures = _Futures(
        now=log.end,
        age=uptimes.stop[np.cumsum(np.bincount(uptimes.system)) - 1],
        is_down=np.bincount(log.system, log.open, size) > 0,
        clock=failure.clock,
        period=period,
        failure=np.array(failure.sample(simulation.runs, seed=rng)),
        repair=np.array(repair.sample(simulation.runs, seed=rng)) if repair else None,
    )
    futures.require_within_limits()

    chunk_runs = int(np.clip(_CHUNK_HISTORIES // size, 1, 1000))
    outcomes = pd.concat(simulation.map(futures, chunk_runs, "forecast"), ignore_index=True)
    return Prediction(period, size, outcomes, level, simulation.seed, log.time_unit)
