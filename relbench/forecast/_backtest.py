"""Forecasts of a log's own past, beside what then happened and beside the naive forecast.

The naive forecast repeats the last period. After n failures there, a steady Poisson rate with
Jeffreys's prior leaves the next count negative binomial, with the size n + 1/2 and the chance 1/2.
"""

from __future__ import annotations

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench import growth
from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import AccuracyWarning, FitError, InputError
from relbench.core._parallel import MonteCarlo, resolve_seed
from relbench.core._results import Estimate, Result
from relbench.forecast._fitting import MAX_RUNS, SystemFit, plant_of
from relbench.forecast._plant import Plant, outages_between
from relbench.forecast._prediction import affordable_runs, forecast

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CUTS = np.linspace(0.4, 0.9, 6)  # as shares of the log
_AHEAD = 0.1
_COLUMNS = ["measure", "from", "outcome", "forecast", "low", "high"]
_NAIVE_COLUMNS = ["naive", "naive low", "naive high"]


class _Record(NamedTuple):
    """The failures and downtime of one period, seen or forecast."""

    failures: Any
    downtime: Any


@dataclass(frozen=True, repr=False, eq=False)
class Backtest(Result):
    """How forecasts from earlier parts of a log would have fared.

    Attributes
    ----------
    table : pandas.DataFrame
        For each measure and each time forecast from: the outcome, the forecast with its interval,
        and the naive forecast. The naive downtime has no interval.
    period : float
        How far ahead each forecast went.
    level : float
        The chance with which an interval should hold the outcome.
    time_unit : str
        The log's unit of time.
    origin : pandas.Timestamp or None
        The moment of time zero, if the log has dates.
    cautions : tuple of str
        Each forecast that could not be made, and each measure that missed too often.
    method : str
        How the forecasts were checked.
    """

    table: pd.DataFrame
    period: float
    level: float
    time_unit: str
    origin: pd.Timestamp | None
    cautions: tuple[str, ...]
    method: str = "rolling origin"

    @property
    def scores(self) -> pd.DataFrame:
        """By measure: the forecasts made and held, and the mean errors of ours and the naive."""
        return _scores(self.table)

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None, *, measure: str = "failures") -> Axes:
        """Draw each period's forecast and interval, the naive forecast, and what happened.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.
        measure : {"failures", "downtime"}, default "failures"
            What to draw.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        rows = self.table.loc[check.choice("measure", measure, self.scores.index.tolist())]
        ax = plotting.axes(ax)
        middle = rows.index.to_numpy() + self.period / 2
        half = 0.44 * self.period

        label = f"forecast, {100 * self.level:g}% interval"
        spread = rows["high"] - rows["low"]
        ax.bar(middle, spread, 2 * half, rows["low"], color="C0", alpha=0.2)
        ax.hlines(rows["forecast"], middle - half, middle + half, "C0", label=label)
        ax.plot(middle, rows["naive"], "x", color="C1", label="naive: the period before")
        ax.plot(middle, rows["outcome"], "ko", label="outcome", clip_on=False)

        ax.use_sticky_edges = False
        ax.set_ylim(0, None)
        ax.locator_params(axis="y", integer=measure == "failures")
        ax.set_xlabel(plotting.with_unit("time", self.time_unit))
        unit = self.time_unit if measure == "downtime" else ""
        ax.set_ylabel(plotting.with_unit(measure, unit))
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0.2)
        return plotting.calendar_axis(ax, self.origin, self.time_unit)

    def _heading(self) -> str:
        return (
            f"Backtest, {self.period:,.4g} {self.time_unit or 'time units'} ahead "
            f"({100 * self.level:g}% prediction intervals)"
        )

    def _facts(self) -> dict[str, Any]:
        return {
            f"{measure} within the interval": f"{row['held']:.0f} of {row['forecasts']:.0f}"
            for measure, row in self.scores.iterrows()
        }


def _scores(table: pd.DataFrame) -> pd.DataFrame:
    outcome = table["outcome"]
    rows = pd.DataFrame(
        {
            "held": outcome.between(table["low"], table["high"]),
            "mean error": (table["forecast"] - outcome).abs(),
            "naive mean error": (table["naive"] - outcome).abs(),
        }
    ).groupby("measure", sort=False)
    scores = rows.agg({"held": "sum", "mean error": "mean", "naive mean error": "mean"})
    scores.insert(0, "forecasts", rows.size())
    return scores


def backtest(
    fitted: SystemFit | growth.GrowthFit,
    *,
    totals: bool = False,
    runs: int | None = None,
    seed: int | None = None,
    level: float = 0.9,
    workers: int = 1,
) -> Backtest:
    """Cut the log at 40, 50, … 90% of its length, fit again, and forecast the next tenth.

    Each forecast and its outcome cover the components that were watched throughout that tenth.

    Parameters
    ----------
    fitted : SystemFit or growth.GrowthFit
        The fit whose choices are repeated. A growth fit keeps its clock and its deltas.
    totals : bool, default False
        Whether to check the totals over all components, as for a fleet, and not the system's
        failures and downtime. A growth fit always gives totals.
    runs : int, optional
        The futures in each forecast. By default up to 2,000.
    seed : int, optional
        The seed of the simulations. By default a fresh one.
    level : float, default 0.9
        The chance that an interval should hold the outcome.
    workers : int, default 1
        The number of threads. It does not change the result.

    Returns
    -------
    Backtest
        The forecasts, the outcomes and the naive forecasts.

    Raises
    ------
    FitError
        If no forecast can be made from any cut.

    Examples
    --------
    >>> from relbench import forecast, growth
    >>> log = growth.simulate((1, 0.02), (1, 0.5), end=1000, systems=3, seed=1)
    >>> check = forecast.backtest(forecast.fit(log, alike="*"), totals=True, seed=1)
    >>> check.scores["forecasts"].to_dict()
    {'failures': 6, 'downtime': 6}
    """
    if not isinstance(fitted, SystemFit | growth.GrowthFit):
        raise InputError(f"expected a fit from forecast.fit or growth.fit, not {fitted!r:.60}")
    if runs is not None:
        runs = check.count("runs", runs, least=100, most=MAX_RUNS)
    level = check.confidence(level)
    log = plant_of(fitted).log if isinstance(fitted, SystemFit) else fitted.log
    span = float(log.end.max() - log.start.min())
    period = _AHEAD * span

    observe: Callable[[float, float, Array], _Record] = partial(_fleet_record, log)
    if isinstance(fitted, SystemFit):
        plant = plant_of(fitted)
        runs = runs or affordable_runs(plant, period, share=0.2)
        look_ahead = partial(_system_forecast, plant, totals)
        if not totals:
            observe = partial(_system_record, plant)
    else:
        runs = runs or int(np.clip(4e6 / (len(log) / 10 + log.fleet_size), 200, 2000))
        look_ahead = partial(_growth_forecast, fitted)
    simulation = MonteCarlo(runs, resolve_seed(seed), workers)

    rows: list[tuple[Any, ...]] = []
    cautions = []
    for share in _CUTS:
        cut = float(log.start.min() + share * span)
        until = min(cut + period, float(log.end.max()))
        watched = (log.start < cut) & (log.end >= until - 1e-9 * span)
        try:
            if not watched.any():
                raise FitError("no component was watched throughout the period")
            ahead = look_ahead(cut, watched, period, simulation, level)
        except FitError as error:
            cautions.append(f"no forecast could be made from {share:.0%} of the log: {error}")
            continue
        before = observe(cut - period, cut, watched)
        rows += _rows(cut, observe(cut, until, watched), ahead, before, level)
    if not rows:
        raise FitError(cautions[-1])

    table = pd.DataFrame(rows, columns=_COLUMNS + _NAIVE_COLUMNS)
    table = table.sort_values("measure", ascending=False, kind="stable").set_index(_COLUMNS[:2])
    cautions += _too_many_misses(_scores(table), level)
    return Backtest(table, period, level, log.time_unit, log.origin, tuple(cautions))


def _fleet_record(log: growth.OutageLog, since: float, until: float, units: Array) -> _Record:
    _, _, start, stop = outages_between(log, since, until, units)
    return _Record(np.count_nonzero(start >= 0), np.sum(stop - np.maximum(start, 0)))


def _system_record(plant: Plant, since: float, until: float, units: Array) -> _Record:
    seen = plant.observed(since, until, units)
    return _Record(seen.failures.item(), seen.downtime.item())


def _system_forecast(
    plant: Plant,
    totals: bool,
    cut: float,
    watched: Array,
    period: float,
    simulation: MonteCarlo,
    level: float,
) -> _Record:
    ahead = forecast(plant.until(cut, watched), period, simulation, level)
    if totals:
        return _Record(ahead.component_failures, ahead.component_downtime)
    return _Record(ahead.failures, ahead.downtime)


def _growth_forecast(
    fitted: growth.GrowthFit,
    cut: float,
    watched: Array,
    period: float,
    simulation: MonteCarlo,
    level: float,
) -> _Record:
    past = fitted.log.select(*np.array(fitted.log.systems, object)[watched]).until(cut)
    deltas = (fitted.failure.delta, fitted.repair.delta if fitted.repair else 0.0)
    with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
        refit = growth.fit(past, clock=fitted.failure.clock, delta=deltas, warn_if_poor=False)
    ahead = refit.forecast(
        period, runs=simulation.runs, seed=simulation.seed, level=level, workers=simulation.workers
    )
    return _Record(ahead.failures, ahead.downtime if refit.repair else np.nan)


def _rows(
    cut: float, outcome: _Record, ahead: _Record, before: _Record, level: float
) -> list[tuple[Any, ...]]:
    from scipy import stats

    def row(measure: str, seen: float, estimate: Estimate, *naive: float) -> tuple[Any, ...]:
        return (measure, cut, seen, float(estimate), estimate.low, estimate.high, *naive)

    naive_interval = stats.nbinom.interval(level, before.failures + 0.5, 0.5)
    rows = [row("failures", outcome.failures, ahead.failures, before.failures, *naive_interval)]
    if not np.isnan(ahead.downtime):
        no_interval = (np.nan, np.nan)
        rows.append(
            row("downtime", outcome.downtime, ahead.downtime, before.downtime, *no_interval)
        )
    return rows


def _too_many_misses(scores: pd.DataFrame, level: float) -> list[str]:
    """A caution for each measure whose misses would come by chance less than once in 20 logs."""
    from scipy import stats

    return [
        f"in the backtest the interval of {measure} held in only {held} of {made} periods, "
        "so take it as too narrow"
        for measure, made, held in zip(
            scores.index, scores["forecasts"], scores["held"], strict=True
        )
        if stats.binom.cdf(held, made, level) < 0.05
    ]
