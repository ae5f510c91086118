"""Availability growth after Bluvband and Porotsky: one power law for failures, one for repairs.

The odds of being up settle towards h_r(t) / h_f(t), which with a common delta is proportional to
(t - delta)^(beta_r - beta_f). So availability grows if beta_f < beta_r, and ages if it is above.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import FitError, InputError, warn
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._parallel import MonteCarlo, resolve_seed
from relbench.core._results import Estimate, Result
from relbench.growth._availability import Availability, availability
from relbench.growth._diagnostics import Checks
from relbench.growth._estimation import fit_flow
from relbench.growth._logs.log import OutageLog, require_log
from relbench.growth._prediction import Prediction, forecast
from relbench.growth._processes import Curve, PowerLaw, final_slope

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_TIMES = 1_000_000
MAX_RUNS = 10_000_000


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class GrowthFit(Result):
    """The power laws of a log's failures and repairs.

    Attributes
    ----------
    log : OutageLog
        The log that was fitted.
    failure : PowerLaw
        The process of its failures.
    repair : PowerLaw or None
        The process of its repairs; None without repair times.
    """

    log: OutageLog
    failure: PowerLaw
    repair: PowerLaw | None

    @property
    def _processes(self) -> list[PowerLaw]:
        return [self.failure] if self.repair is None else [self.failure, self.repair]

    def _require_repair(self) -> PowerLaw:
        if self.repair:
            return self.repair
        if self.log.has_repairs:
            raise FitError("no power law could be fitted to the repairs")
        raise InputError(
            "the log has no repair times; name their column with up= or duration= in read_log"
        )

    @property
    def method(self) -> str:
        """How the power laws were estimated."""
        return " and ".join(dict.fromkeys(process.method for process in self._processes))

    @property
    def time_unit(self) -> str:
        """The log's unit of time."""
        return self.log.time_unit

    @cached_property
    def growth_rate(self) -> Estimate:
        """The slope of ln(MTTF / MTTR) against ln t at the end: beta_r - beta_f if delta is zero.

        Without repair times it is the slope of ln MTTF, Duane's 1 - beta_f.
        """
        failure = final_slope(self.failure)
        repair = final_slope(self.repair) if self.repair else Estimate(0, 0, 0)
        rate = repair - failure

        # The two are independent, so their margins add in squares.
        below = math.hypot(repair - repair.low, failure.high - failure)
        above = math.hypot(repair.high - repair, failure - failure.low)
        return Estimate(rate, rate - below, rate + above)

    @property
    def verdict(self) -> str:
        """``"growth"`` or ``"ageing"``, by the sign of ``growth_rate``. See ``significant``."""
        if self.growth_rate == 0:
            return "steady"
        return "growth" if self.growth_rate > 0 else "ageing"

    @property
    def significant(self) -> bool:
        """Whether the interval of ``growth_rate`` leaves out zero."""
        return not self.growth_rate.low <= 0 <= self.growth_rate.high

    @property
    def checks(self) -> Checks:
        """Tests of whether the model describes the log."""
        return Checks(tuple(test for process in self._processes for test in process.checks.tests))

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the tests of fit find wrong, in words."""
        return self.checks.cautions

    def availability(self, times: ArrayLike, *, cumulative: bool = False) -> Availability:
        """The chance that a system is up at each time.

        Parameters
        ----------
        times : array_like
            The times at which to evaluate it.
        cumulative : bool, default False
            Whether to give the mean since time zero instead.

        Returns
        -------
        Availability
            The exact curve with its band, beside the papers' ratio.
        """
        points = check.time_points(times)
        most = MAX_TIMES if self.failure.clock == "calendar" else MAX_TIMES // 50
        check.count("the number of times", points.size, most=most)
        return availability(self.failure, self._require_repair(), points, cumulative)

    def mttf(self, times: ArrayLike, *, cumulative: bool = False) -> Curve:
        """The mean time to failure.

        Parameters
        ----------
        times : array_like
            The ages at which to evaluate it.
        cumulative : bool, default False
            Whether to give the mean so far, and not the instantaneous one.

        Returns
        -------
        Curve
            The mean time, with its likelihood band.
        """
        return self.failure.mean_time(times, cumulative=cumulative)

    def mttr(self, times: ArrayLike, *, cumulative: bool = False) -> Curve:
        """The mean time to repair.

        Parameters
        ----------
        times : array_like
            The times at which to evaluate it.
        cumulative : bool, default False
            Whether to give the mean so far, and not the instantaneous one.

        Returns
        -------
        Curve
            The mean time, with its likelihood band.
        """
        return self._require_repair().mean_time(times, cumulative=cumulative)

    def forecast(
        self,
        period: float,
        *,
        runs: int = 4000,
        seed: int | None = None,
        level: float = 0.9,
        workers: int = 1,
        executor: Any = None,
    ) -> Prediction:
        """The fleet's failures and downtime, if the power laws go on.

        Real logs stray from a power law, and then these intervals are too narrow.
        ``relbench.forecast.fit`` allows for that.

        Parameters
        ----------
        period : float
            How long each system goes on from its own end.
        runs : int, default 4000
            The number of simulated futures.
        seed : int, optional
            The seed of the simulation. By default a fresh one, which the result records.
        level : float, default 0.9
            The chance that an interval holds the outcome.
        workers : int, default 1
            The number of threads. It does not change the result.
        executor : concurrent.futures.Executor or distributed.Client, optional
            Where to run the simulation instead.

        Returns
        -------
        Prediction
            The means of failures and downtime, with prediction intervals.
        """
        period = check.positive("period", period)
        runs = check.count("runs", runs, least=100, most=MAX_RUNS)
        simulation = MonteCarlo(runs, resolve_seed(seed), workers, executor)
        level = check.confidence(level)
        ahead = forecast(self.log, self.failure, self.repair, period, simulation, level)
        return replace(ahead, cautions=self.cautions)

    def to_frame(self) -> pd.DataFrame:
        return pd.concat(
            process.to_frame().add_prefix(f"{process.flow} ", axis=0) for process in self._processes
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the model's unavailability beside the log's; without repairs, the Duane plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        if self.repair is None:
            return self.failure.plot_duane(ax)
        log = self.log
        first = log.start.min()
        last = log.end.max()
        ax = self.availability(np.linspace(first, last, 121)[1:]).plot(ax)

        edges = np.linspace(first, last, int(np.clip(log.failures // 10, 2, 20)) + 1)
        repairs = log.spells("repair")
        down = _time_between(edges, repairs.start, repairs.stop)
        watched = _time_between(edges, log.start, log.end)
        observed = 100 * down / np.where(watched > 0, watched, np.nan)

        ax.stairs(observed, edges, baseline=None, color="k", label="observed")
        _, top = ax.get_ylim()
        ax.set_ylim(0, max(top, 1.1 * np.nanmax(observed)))
        ax.legend()
        return plotting.calendar_axis(ax, log.origin, log.time_unit)

    def _heading(self) -> str:
        kind = "Availability" if self.repair else "Reliability"
        return (
            f"{kind} growth on the {self.failure.clock} clock, "
            f"by {self.method} ({100 * self.failure.level:g}% likelihood intervals)"
        )

    def _facts(self) -> dict[str, Any]:
        verdict = self.verdict + ("" if self.significant else ", but within chance of no change")
        return {"verdict": verdict, "growth rate": self.growth_rate, "fit": self.checks.summary}


def _time_between(edges: Array, start: Array, stop: Array) -> Array:
    """How much of the periods from ``start`` to ``stop`` falls between each two edges."""
    return np.diff([np.sum(np.clip(edge, start, stop) - start) for edge in edges])


def _fit_repairs(
    log: OutageLog, wanted: dict[str, Any], options: dict[str, Any]
) -> PowerLaw | None:
    """The process asked for; or, with a warning, the most that the repairs support."""
    try:
        return fit_flow(log, "repair", **wanted, **options)
    except FitError as error:
        if isinstance(wanted.get("delta"), str):
            raise
        reason = str(error)

    try:
        process = fit_flow(log, "repair", constant=True, **options)
    except FitError as error:
        warn(f"only the failures are modelled, because {error}")
        return None
    warn(f"the rate of repairs is taken as constant, because {reason}")
    return process


def fit(
    log: OutageLog,
    *,
    clock: str = "calendar",
    delta: float | str | tuple[float | str, float | str] = 0.0,
    method: str = "profile",
    repair: str = "power_law",
    level: float = 0.95,
    seed: int | None = 0,
    warn_if_poor: bool = True,
) -> GrowthFit:
    """Fit power laws to a log's failures and repairs, and warn if they describe it poorly.

    Parameters
    ----------
    log : OutageLog
        The outages of one system or of a fleet of like ones.
    clock : {"calendar", "operating"}, default "calendar"
        Whether a system ages during repairs too. Repairs always follow the calendar.
    delta : float, str or tuple, default 0
        The onset, as ``fit_flow`` takes it. A pair gives the failures' and then the repairs'.
    method : {"profile", "cross_entropy"}, default "profile"
        Newton's method, or the papers' random search for the same maximum.
    repair : {"power_law", "constant"}, default "power_law"
        ``"constant"`` fixes the repairs' beta at 1. That is also done, with a warning, if their
        likelihood has no maximum.
    level : float, default 0.95
        The confidence level of intervals and bands.
    seed : int, default 0
        The seed of any random search.
    warn_if_poor : bool, default True
        Whether to run the tests of fit at once. Otherwise they run when ``checks`` is read.

    Returns
    -------
    GrowthFit
        The two processes, with the verdict, the availability and a forecast.

    Examples
    --------
    >>> from relbench import growth
    >>> log = growth.simulate((0.7, 0.3), (1.2, 0.2), end=1000, systems=10, seed=1)
    >>> fit = growth.fit(log)
    >>> fit.verdict, fit.significant
    ('growth', True)
    """
    deltas = delta if isinstance(delta, tuple | list) else (delta, delta)
    if len(deltas) != 2:
        raise InputError(f"delta must be one value, or a pair for failures and repairs: {delta!r}")
    failure_delta, repair_delta = deltas
    constant = check.choice("repair", repair, ("power_law", "constant")) == "constant"

    options: dict[str, Any] = {"clock": clock, "level": level, "seed": seed}
    failures = fit_flow(require_log(log), delta=failure_delta, method=method, **options)
    repairs = None
    if log.has_repairs:
        wanted = {"constant": True} if constant else {"delta": repair_delta, "method": method}
        repairs = _fit_repairs(log, wanted, options)

    result = GrowthFit(log, failures, repairs)
    if warn_if_poor and result.cautions:
        warn(f"the fit is {result.checks.summary} Its intervals are likely to be too narrow.")
    return result
