"""Availability by simulation: the two SAEDES algorithms.

Over m independent runs, the number in which the system is up at time t is binomial, and gives
the point availability. Following the whole system (A2) also gives each run's downtime, failures
and their causes. Only sums over runs are kept, so memory does not grow with m.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _intervals as intervals
from relbench.core._checks import Array
from relbench.core._parallel import map_chunks, resolve_seed
from relbench.core._results import Estimate, Result
from relbench.systems._curves import plot_curve
from relbench.systems._model import System, require_system

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_RUNS = 10**11


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(Result):
    """Simulated point availability, with exact binomial bounds ``low`` and ``high``."""

    model: System
    times: Array
    point: Array
    unavailability: Array
    low: Array
    high: Array
    runs: int
    seed: int
    level: float
    method: str

    @property
    def standard_error(self) -> Array:
        return np.sqrt(self.point * self.unavailability / self.runs)

    def to_frame(self) -> pd.DataFrame:
        columns = {"availability": self.point, "low": self.low, "high": self.high}
        index = pd.Index(self.times, name="time")
        return pd.DataFrame(columns | {"unavailability": self.unavailability}, index=index)

    def plot(self, ax: "Axes | None" = None, *, unavailability: bool | None = None) -> "Axes":
        """The curve and its band; as unavailability if above 0.99, unless told otherwise."""
        label = f"simulated by {self.method}, {100 * self.level:g}% band"
        curves, bounds = (self.point, self.unavailability), (self.low, self.high)
        unit = self.model.time_unit
        return plot_curve(ax, unit, self.times, curves, unavailability, label, bounds=bounds)

    def _heading(self) -> str:
        return (
            f"Availability, simulated by {self.method} "
            f"({self.runs:,} runs, seed {self.seed}, {100 * self.level:g}% intervals)"
        )


@dataclass(frozen=True, repr=False, eq=False)
class EventSimulation(Simulation):
    """A simulation by events. Each scalar refers to the whole period, and has ``low`` and ``high``.

    ``mean_up_time`` and ``mean_down_time`` are the uptime and the downtime per system failure.
    ``criticality_table`` gives each component's share of the system failures with its bounds.
    """

    mean_unavailability: Estimate
    failures: Estimate
    mean_up_time: Estimate
    mean_down_time: Estimate
    criticality_table: pd.DataFrame

    @property
    def mean(self) -> Estimate:
        down = self.mean_unavailability
        return Estimate(1 - down, 1 - down.high, 1 - down.low)

    @property
    def criticality(self) -> pd.Series:
        """The share of system failures that each component's failure brought about."""
        return self.criticality_table["failure share"]

    def _facts(self) -> Mapping[str, Any]:
        return {
            "mean unavailability": self.mean_unavailability,
            "system failures": self.failures,
            "uptime per failure": self.mean_up_time,
            "downtime per failure": self.mean_down_time,
        }


def simulate(
    model: System,
    times: ArrayLike,
    *,
    runs: int = 100_000,
    seed: int | None = None,
    method: str = "events",
    workers: int = 1,
    executor: Any = None,
    level: float = 0.95,
) -> Simulation:
    """Estimate availability from ``runs`` independent histories that start with everything new.

    ``method="events"`` (A2) follows the whole system and returns an ``EventSimulation``.
    ``method="components"`` (A1) follows one component at a time and gives point availability only.
    ``workers`` is a number of threads; ``executor`` is a ``concurrent.futures`` executor or a
    Dask client. Neither changes the result for a given seed.
    """
    from relbench.systems import _engine as engine  # numba takes a moment to load

    system, points = require_system(model), check.time_points(times)
    runs, level = check.count("runs", runs, most=MAX_RUNS), check.confidence(level)
    by_component = check.choice("method", method, ("events", "components")) == "components"
    distinct, position = np.unique(points, return_inverse=True)
    plan = engine.plan(system, distinct, runs, resolve_seed(seed), by_component)
    work = partial(engine.components_chunk if by_component else engine.events_chunk, plan)
    totals: list[Any] = [0, 0, 0]
    for outcome in map_chunks(
        work, range(plan.chunks), total=plan.chunks, workers=workers, executor=executor
    ):
        totals = [total + part for total, part in zip(totals, outcome, strict=False)]
    down = totals[0][position]
    low, high = intervals.binomial(runs - down, runs, level)
    curve = (
        system,
        points,
        1 - down / runs,
        down / runs,
        low,
        high,
        runs,
        plan.seed,
        level,
        method,
    )
    if by_component:
        return Simulation(*curve)
    table = _criticality(system.structure.names, totals[2], totals[1], level)
    return EventSimulation(*curve, *_averages(totals[1], runs, distinct[-1], level), table)


def _averages(
    sums: Array, runs: int, horizon: float, level: float
) -> tuple[Estimate, Estimate, Estimate, Estimate]:
    """Mean unavailability, failures, and uptime and downtime per failure."""
    down, down2, count, count2, cross, hit = sums.tolist()
    share = intervals.non_negative_mean(down, down2, runs, level, hit)
    share = Estimate(share, share.low, min(share.high, 1.0))
    failures = intervals.non_negative_mean(count, count2, runs, level)
    if not count:
        never = Estimate(math.inf, horizon / failures.high, math.inf)
        return share, failures, never, Estimate(math.nan, 0.0, math.inf)

    def per_failure(total: float, squares: float, mixed: float) -> Estimate:
        value = total / count
        residual = squares - 2 * value * mixed + value**2 * count2
        return intervals.ratio(value * horizon, residual, total, hit - 1, level)

    up_time = per_failure(runs - down, runs - 2 * down + down2, count - cross)
    return share, failures, up_time, per_failure(down, down2, cross)


def _criticality(names: tuple[str, ...], blame: Array, sums: Array, level: float) -> pd.DataFrame:
    """Binomial bounds, with the failure count reduced where failures cluster within runs."""
    caused, squares, cross = blame
    count, count2, hit = sums[2], sums[3], sums[5]
    with np.errstate(divide="ignore", invalid="ignore"):
        share = caused / count
        variance = (squares - 2 * share * cross + share**2 * count2) / count**2
        effective = np.where(
            variance > 1e-18, np.minimum(share * (1 - share) / variance, count), hit
        )
    low, high = intervals.binomial(np.nan_to_num(share) * effective, effective, level)
    columns = {"failure share": share, "low": low, "high": high}
    table = pd.DataFrame(columns, index=pd.Index(names, name="component"))
    return table.sort_values("failure share", ascending=False, kind="stable")
