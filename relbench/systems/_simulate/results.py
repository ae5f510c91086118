"""The results of simulations."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import AvailabilityCurve, Line
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._results import Estimate
from relbench.systems._model.mission import Model
from relbench.systems._model.system import System
from relbench.systems._simulate.estimates import ZERO, complement, scaled

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_UNKNOWN_SHARE = Estimate(np.nan, 0.0, 1.0)


@dataclass(frozen=True, repr=False, eq=False)
class Simulation(AvailabilityCurve):
    """Simulated point availability.

    Attributes
    ----------
    model : System or Mission
        What was simulated.
    times : numpy.ndarray
        The times, in the order given.
    point, unavailability : numpy.ndarray
        The shares of the runs that were up, and down, at each time.
    low, high : numpy.ndarray
        Clopper and Pearson's bounds on ``point``, which hold also when no run was down.
    runs : int
        The number of histories.
    seed : int
        The seed that repeats this result.
    level : float
        The confidence level of all intervals.
    method : str
        ``"events"`` or ``"components"``.
    cautions : tuple of str
        What to keep in mind when reading the result.
    """

    model: Model
    times: Array
    point: Array
    unavailability: Array
    low: Array
    high: Array
    runs: int
    seed: int
    level: float
    method: str
    cautions: tuple[str, ...] = field(default=(), kw_only=True)

    @property
    def standard_error(self) -> Array:
        """The standard error of ``point`` at each time."""
        return np.sqrt(self.point * self.unavailability / self.runs)

    @property
    def time_unit(self) -> str:
        """The model's unit of time."""
        return self.model.time_unit

    def _columns(self) -> Mapping[str, Array]:
        return {
            "availability": self.point,
            "low": self.low,
            "high": self.high,
            "unavailability": self.unavailability,
        }

    def _lines(self) -> list[Line]:
        label = f"simulated by {self.method}, {100 * self.level:g}% band"
        return [Line(label, self.point, self.unavailability, (self.low, self.high))]

    def _heading(self) -> str:
        return (
            f"Availability, simulated by {self.method} "
            f"({self.runs:,} runs, seed {self.seed}, {100 * self.level:g}% intervals)"
        )


def _no_curve() -> Array:
    return np.zeros(0)


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class EventSimulation(Simulation):
    """A simulation by events. Each scalar refers to the period from 0 to the last time.

    Attributes
    ----------
    mean_unavailability : Estimate
        The share of the period for which the system is down, planned or not.
    failures : Estimate
        The number of system failures. Planned work is none.
    mean_up_time, mean_down_time : Estimate
        The uptime and the downtime for each system failure. The downtime includes planned work.
    criticality_table : pandas.DataFrame
        Each component's share of the system failures, with its bounds.
    reliability, reliability_low, reliability_high : numpy.ndarray
        The chance of no system failure by each time, with repairs going on, and its bounds.
    planned : Estimate
        The part of ``mean_unavailability`` that is due to shutdowns, services and tests.
    production : Estimate
        The mean share of the demand that is delivered. Without a demand it equals ``mean``.
    cost : Estimate
        The total cost of repairs, services and downtime.
    downtime : pandas.DataFrame
        Where the downtime goes: repair, waiting for a crew, waiting for a spare, unseen and
        planned. Each has its part of the mean ``unavailability`` with bounds, and its ``share``.
    crews : pandas.DataFrame
        For each crew, its ``utilization``, the ``jobs`` asked of it, and a job's ``mean wait``,
        each with bounds such as ``jobs low``.
    spares : pandas.DataFrame
        For each stock, its ``demands``, the ``stock-outs`` among them, and a demand's
        ``mean wait``, each with bounds.
    cautions : tuple of str
        What to keep in mind when reading the result.
    """

    mean_unavailability: Estimate
    failures: Estimate
    mean_up_time: Estimate
    mean_down_time: Estimate
    criticality_table: pd.DataFrame
    # These have defaults so that a result can be built from the fields above alone.
    _: KW_ONLY
    reliability: Array = field(default_factory=_no_curve)
    reliability_low: Array = field(default_factory=_no_curve)
    reliability_high: Array = field(default_factory=_no_curve)
    planned: Estimate = ZERO
    production: Estimate = _UNKNOWN_SHARE
    cost: Estimate = ZERO
    downtime: pd.DataFrame = field(default_factory=pd.DataFrame)
    crews: pd.DataFrame = field(default_factory=pd.DataFrame)
    spares: pd.DataFrame = field(default_factory=pd.DataFrame)

    @property
    def mean(self) -> Estimate:
        """The mean availability over the period."""
        return complement(self.mean_unavailability)

    @property
    def cost_rate(self) -> Estimate:
        """The cost for each unit of time."""
        return scaled(self.cost, 1 / (float(self.times.max()) or np.nan))

    @property
    def failure_share(self) -> pd.Series:
        """The share of system failures that each component's failure brought about."""
        return self.criticality_table["failure share"]

    def plot_reliability(self, ax: Axes | None = None) -> Axes:
        """Draw the chance of no system failure so far, with its band.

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
        order = np.argsort(self.times)
        plotting.band(
            ax,
            self.times[order],
            self.reliability[order],
            self.reliability_low[order],
            self.reliability_high[order],
            label=f"simulated with repair, {100 * self.level:g}% band",
        )
        ax.set_ylabel("reliability")
        plotting.time_axis(ax, self.times, self.time_unit)
        ax.legend()
        return ax

    def _facts(self) -> Mapping[str, Any]:
        facts: dict[str, Any] = {"mean unavailability": self.mean_unavailability}
        if self.planned:
            facts["of which planned"] = self.planned
        facts["system failures"] = self.failures
        facts["uptime per failure"] = self.mean_up_time
        facts["downtime per failure"] = self.mean_down_time

        if len(self.reliability):
            last = self.times.argmax()
            facts["chance of no system failure"] = Estimate(
                self.reliability[last], self.reliability_low[last], self.reliability_high[last]
            )
        if isinstance(self.model, System) and self.model.demand:
            facts["production"] = self.production
        if self.cost.high:
            facts["cost"] = self.cost
        if self.cautions:
            facts["caution"] = " ".join(self.cautions)
        return facts


@dataclass(frozen=True, repr=False, eq=False)
class MissionSimulation(EventSimulation):
    """A simulated mission.

    Attributes
    ----------
    running_mean : numpy.ndarray
        The mean availability from 0 to each time.
    phases : pandas.DataFrame
        A row for each cycle and phase. It counts the ``runs`` in which that phase was to end by
        the last time, and gives the share of them that ``started`` it and that were up at its end.
        Its ``reliability`` and ``mean duration`` are among those that started it.
    phase_criticality : pandas.DataFrame
        By phase and component, the system ``failures`` caused in a run, and their share of that
        phase's failures.
    """

    running_mean: Array
    phases: pd.DataFrame
    phase_criticality: pd.DataFrame

    def _columns(self) -> Mapping[str, Array]:
        return {**super()._columns(), "mean so far": self.running_mean}
