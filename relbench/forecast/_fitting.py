"""A system's model, fitted to the outage log of its components."""

from __future__ import annotations

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench import growth, systems
from relbench.core import _checks as check
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._laws.base import Distribution
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._parallel import MonteCarlo, resolve_seed
from relbench.core._results import Result
from relbench.forecast import _summary as summary
from relbench.forecast._model.posterior import Rules
from relbench.forecast._outcomes import vital_components
from relbench.forecast._plant import (
    Plant,
    find_in_service,
    group_alike,
    in_order,
    match_log,
    read_structure,
)
from relbench.forecast._prediction import Forecast, affordable_runs, forecast, warn_if_rough

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_RUNS = 1_000_000


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class SystemFit(Result):
    """What a log says about each component. ``to_frame()`` lists the likeliest models, and why.

    Attributes
    ----------
    log : growth.OutageLog
        The log of the structure's components.
    structure : systems.Structure
        The logic of the system.
    """

    log: growth.OutageLog
    structure: systems.Structure
    _plant: Plant

    @property
    def method(self) -> str:
        """How the model was fitted."""
        return "Bayesian model averaging"

    @property
    def time_unit(self) -> str:
        """The log's unit of time."""
        return self.log.time_unit

    @cached_property
    def _best(self) -> list[summary.BestModel]:
        return summary.best_models(self._plant)

    @cached_property
    def model(self) -> systems.System:
        """The best estimates, with time zero at the end of the log; ready for ``systems.save``."""
        components = summary.best_components(self._plant, self._best)
        return systems.System(self.structure, components, time_unit=self.time_unit)

    @property
    def flagged(self) -> tuple[str, ...]:
        """The components with too few failures for a model of their own."""
        units = np.flatnonzero(self._plant.flagged[self._plant.group])
        return tuple(self.structure.names[unit] for unit in units)

    @property
    def cautions(self) -> tuple[str, ...]:
        """Each reason to doubt the forecast, with the components that it concerns."""
        return tuple(summary.cautions(self._plant))

    @property
    def findings(self) -> tuple[str, ...]:
        """The repeat failures, shared outages and drifts that the forecast allows for, in words."""
        return tuple(summary.findings(self._plant))

    def forecast(
        self,
        period: float,
        *,
        runs: int | None = None,
        seed: int | None = None,
        level: float = 0.9,
        workers: int = 1,
        executor: Any = None,
    ) -> Forecast:
        """Simulate the coming period, each run under its own plausible model.

        Parameters
        ----------
        period : float
            How far ahead, in the log's unit of time.
        runs : int, optional
            The number of futures. By default 10,000, or fewer if those would hold more than ten
            million outages.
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
        Forecast
            The means of failures and downtime with prediction intervals, and a ranking.
        """
        period = check.positive("period", period)
        if runs is None:
            runs = affordable_runs(self._plant, period)
        runs = check.count("runs", runs, least=100, most=MAX_RUNS)
        simulation = MonteCarlo(runs, resolve_seed(seed), workers, executor)
        ahead = forecast(self._plant, period, simulation, check.confidence(level))
        warn_if_rough(ahead)
        return ahead

    def to_frame(self) -> pd.DataFrame:
        columns = {
            "failures": self._plant.failures,
            "model": [model.kind for model in self._best],
            "why": [model.why for model in self._best],
            "life": [_rounded(model.life) for model in self._best],
            "repair": [_rounded(model.repair) for model in self._best],
            "flagged": self._plant.flagged,
        }
        if not self.log.has_repairs:
            del columns["repair"]
        return pd.DataFrame(columns, pd.Index(self._plant.labels, name="component"))

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the timeline of the log.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return self.log.plot(ax)

    def _heading(self) -> str:
        count = len(self.structure.names)
        components = "1 component" if count == 1 else f"{count:,} components"
        return f"{components}, fitted by {self.method}"


def plant_of(fitted: SystemFit) -> Plant:
    """What a fit started from, so that a backtest can fit earlier parts of it."""
    return fitted._plant


def _rounded(distribution: Distribution | None) -> str:
    text = "never" if distribution is None else format(distribution, ".3g")
    return re.sub(r"[\d.]+e\+0\d", lambda large: f"{float(large[0]):.0f}", text)


def fit(
    log: growth.OutageLog,
    structure: str | systems.Structure | systems.System | None = None,
    *,
    laws: Mapping[str, systems.Component] | None = None,
    alike: Iterable[str] = (),
    min_failures: int = 5,
    trend_level: float = 0.95,
    started_new: bool = True,
) -> SystemFit:
    """Fit a model of a system's components to their outage log.

    A constant rate, renewal, imperfect repair and a trend are weighed by their evidence. Components
    with little data borrow from the rest, failures may cluster, and the common rate may drift,
    or rise or fall exponentially.

    Parameters
    ----------
    log : growth.OutageLog
        A log from ``growth.read_log``, whose systems are the components. Without repair times,
        only failures are forecast. A component whose log ends early is taken to have left.
    structure : str, systems.Structure or systems.System, optional
        The logic of the system. By default any outage stops it. A System's components serve as
        ``laws``.
    laws : mapping of str to systems.Component, optional
        Your own life and repair for components that are flagged, which are taken as certain.
    alike : iterable of str, optional
        Patterns such as ``"pump_*"``. The components that match one share a model, though their
        rates may still differ. ``"*"`` makes the log one fleet.
    min_failures : int, default 5
        A component or group with fewer failures is flagged, and gets no model of its own.
    trend_level : float, default 0.95
        How reluctant to be about a trend. Its prior odds are in proportion to
        (1 - ``trend_level``) / ``trend_level``; by default its prior probability is about a fifth.
    started_new : bool, default True
        Whether each component was new when its log began. If not, it starts in midlife.

    Returns
    -------
    SystemFit
        The fit, whose ``forecast(period)`` looks ahead.

    References
    ----------
    Kijima, "Some results for repairable systems with general repair", 1989.

    West and Harrison, "Bayesian Forecasting and Dynamic Models", 1997.

    Examples
    --------
    >>> from relbench import forecast, growth
    >>> log = growth.simulate((1, 0.02), (1, 0.5), end=1000, systems=3, seed=1)
    >>> ahead = forecast.fit(log, alike="*").forecast(100, runs=2000, seed=1)
    >>> ahead.failures.low < 6 < ahead.failures.high
    True
    """
    if not isinstance(log, growth.OutageLog):
        raise InputError(f"expected a log from growth.read_log, not a {type(log).__name__}")
    logic, offered = read_structure(log, structure, laws or {})
    log = match_log(log, logic.names)
    ordered = in_order(log, logic.names)
    vital = vital_components(logic)
    labels, group = group_alike(logic.names, [alike] if isinstance(alike, str) else alike)
    rules = Rules(
        min_failures=check.count("min_failures", min_failures, least=3),
        trend_level=check.confidence(trend_level),
        started_new=bool(started_new),
    )
    in_service = find_in_service(ordered, vital)
    plant = Plant(ordered, logic, vital, labels, group, offered, in_service, rules)
    result = SystemFit(log, logic, plant)

    if unused := [name for name in map(str, laws or ()) if name not in result.flagged]:
        warn(
            f"the distributions given for {listing(unused)} are not used, as the log has enough "
            "failures to fit; raise min_failures to use them",
            DataWarning,
        )
    for caution in result.cautions:
        warn(caution)
    return result
