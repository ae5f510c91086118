"""The results of the exact routes."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import AvailabilityCurve, Line, ReliabilityCurve
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._results import Result
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.mission import Mission, Model
from relbench.systems._model.system import System

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SIL_LIMITS = (1e-1, 1e-2, 1e-3, 1e-4)  # the PFDavg below which each level begins


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class Availability(AvailabilityCurve):
    """Exact availability at some times, and over the period from 0 to the last of them.

    Attributes
    ----------
    model : System or Mission
        What was solved.
    times : numpy.ndarray
        The times, in the order given.
    point, unavailability : numpy.ndarray
        The chance of being up, and of being down, at each time.
    error : numpy.ndarray
        An estimate of the absolute error of both.
    mean_unavailability, mean_error : float
        The share of the period that the system is down, planned or not, and its error.
    failures, failures_error : float
        The expected number of system failures in the period, and its error.
    importance : pandas.DataFrame
        By component, the most critical first: the averages of its ``unavailability`` and of its
        ``birnbaum`` importance, its ``criticality`` and its ``failure share``. It is empty for a
        mission.
    method : str
        The route that gave the numbers.
    planned : float
        The share of the period that the system is down only for services and tests.
    production : float
        The mean share of the demand that is delivered. Without a demand, the mean availability.
    cost : float
        The expected cost of the period's repairs, services and downtime.
    cautions : tuple of str
        What to know before relying on the numbers.
    """

    model: Model
    times: Array
    point: Array
    unavailability: Array
    error: Array
    mean_unavailability: float
    mean_error: float
    failures: float
    failures_error: float
    importance: pd.DataFrame
    method: str = "renewal equations and decision diagram"
    planned: float = 0.0
    production: float = math.nan
    cost: float = 0.0
    cautions: tuple[str, ...] = ()

    @property
    def mean(self) -> float:
        """The share of the period that the system is up."""
        return 1 - self.mean_unavailability

    @property
    def mean_up_time(self) -> float:
        """The expected uptime in the period, divided by the expected system failures."""
        return _per(self.mean * self.times.max(), self.failures)

    @property
    def mean_down_time(self) -> float:
        """The expected downtime in the period, divided by the expected system failures."""
        return _per(self.mean_unavailability * self.times.max(), self.failures)

    @property
    def failure_share(self) -> pd.Series:
        """Each component's share of the system failures, as ``simulate`` estimates it."""
        if isinstance(self.model, Mission):
            raise NoExactRouteError("a mission's failure shares", "systems.availability")
        return self.importance["failure share"]

    @property
    def pfd_average(self) -> float:
        """PFDavg over the period: the mean unavailability, by its name in IEC 61508."""
        return self.mean_unavailability

    @property
    def sil(self) -> int:
        """The low-demand SIL band of ``pfd_average``, from 1 to 4, or 0 if it is in none."""
        return _sil(self.pfd_average)

    @property
    def time_unit(self) -> str:
        """The model's unit of time."""
        return self.model.time_unit

    def _columns(self) -> Mapping[str, Array]:
        return {"availability": self.point, "unavailability": self.unavailability}

    def _lines(self) -> list[Line]:
        return [Line("exact", self.point, self.unavailability)]

    def _heading(self) -> str:
        return f"Availability, exact ({self.method})"

    def _facts(self) -> Mapping[str, Any]:
        return {
            "mean unavailability": self.mean_unavailability,
            "system failures": self.failures,
            **_plant_facts(self, {"cost": self.cost}),
            "estimated error below": _power_of_ten_above(self.error.max()),
        }


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(ReliabilityCurve):
    """The exact probability of no system failure so far.

    Attributes
    ----------
    model : System or Mission
        What was solved.
    times : numpy.ndarray
        The times, in the order given.
    point, unreliability : numpy.ndarray
        The chance of no failure by each time, and of one.
    error : numpy.ndarray
        A bound on the absolute error of both, beyond rounding.
    method : str
        The route that gave the numbers.
    repair : bool
        Whether components are repaired while the system works.
    cautions : tuple of str
        What to know before relying on the numbers.
    """

    model: Model
    times: Array
    point: Array
    unreliability: Array
    error: Array
    method: str = "decision diagram"
    repair: bool = False
    cautions: tuple[str, ...] = ()

    @property
    def time_unit(self) -> str:
        """The model's unit of time."""
        return self.model.time_unit

    def _columns(self) -> Mapping[str, Array]:
        return {"reliability": self.point, "unreliability": self.unreliability}

    def _lines(self) -> list[Line]:
        label = "exact, with repair" if self.repair else "exact"
        return [Line(label, self.point, self.unreliability)]

    def _heading(self) -> str:
        return f"Reliability {'with' if self.repair else 'without'} repair, exact ({self.method})"


@dataclass(frozen=True, repr=False, eq=False)
class SteadyState(Result):
    """The long run. Where tests or fixed cycles repeat, it is the average over time.

    Attributes
    ----------
    model : System
        What was solved.
    availability, unavailability : float
        The shares of time that the system is up, and down, planned or not.
    frequency : float
        The system failures in a unit of time.
    importance : pandas.DataFrame
        By component, the most critical first: ``unavailability``, ``birnbaum``, ``criticality``
        and ``failure share``.
    method : str
        The route that gave the numbers.
    error : float
        An estimate of the absolute error of the unavailability.
    planned : float
        The share of time that the system is down only for services and tests.
    production : float
        The mean share of the demand that is delivered. Without a demand, the availability.
    cost_rate : float
        The cost of repairs, services and downtime in a unit of time.
    cautions : tuple of str
        What to know before relying on the numbers.
    """

    model: System
    availability: float
    unavailability: float
    frequency: float
    importance: pd.DataFrame
    method: str = "closed form and decision diagram"
    error: float = 0.0
    planned: float = 0.0
    production: float = math.nan
    cost_rate: float = 0.0
    cautions: tuple[str, ...] = ()

    @property
    def mean_up_time(self) -> float:
        """The uptime for each system failure."""
        return _per(self.availability, self.frequency)

    @property
    def mean_down_time(self) -> float:
        """The downtime, planned or not, for each system failure."""
        return _per(self.unavailability, self.frequency)

    @property
    def failure_share(self) -> pd.Series:
        """Each component's share of the system failures."""
        return self.importance["failure share"]

    @property
    def pfd_average(self) -> float:
        """PFDavg: the long-run unavailability, by its name in IEC 61508."""
        return self.unavailability

    @property
    def sil(self) -> int:
        """The low-demand SIL band of ``pfd_average``, from 1 to 4, or 0 if it is in none."""
        return _sil(self.pfd_average)

    @property
    def time_unit(self) -> str:
        """The model's unit of time."""
        return self.model.time_unit

    def to_frame(self) -> pd.DataFrame:
        """The importance of each component.

        Returns
        -------
        pandas.DataFrame
            A copy of ``importance``.
        """
        return self.importance.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criticality of the fifteen most critical components.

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
        top = self.importance["criticality"].head(15)[::-1]
        ax.barh([plotting.plain(name) for name in top.index], top.to_numpy())
        ax.set(xlabel="criticality importance")
        return ax

    def _heading(self) -> str:
        return f"Steady state, exact ({self.method})"

    def _facts(self) -> Mapping[str, Any]:
        return {
            "unavailability": self.unavailability,
            "failure frequency": self.frequency,
            **_plant_facts(self, {"cost rate": self.cost_rate}),
        }


def _plant_facts(result: Availability | SteadyState, cost: dict[str, float]) -> dict[str, Any]:
    """The lines of a summary that only some plants have."""
    model = result.model
    facts: dict[str, Any] = {}
    if isinstance(model, Mission):
        return facts
    if result.planned:
        facts["of which planned"] = result.planned
    if model.demand is not None:
        facts["production"] = result.production
    if any(cost.values()):
        facts |= cost
    if any(component.test for component in model.components.values()):
        band = f"in the band of SIL {result.sil}" if result.sil else "too high for any SIL"
        facts["PFDavg"] = f"{result.pfd_average:.3g}, {band}"
    if result.cautions:
        facts["caution"] = " ".join(result.cautions)
    return facts


def _sil(pfd_average: float) -> int:
    return int(np.count_nonzero(pfd_average < np.array(_SIL_LIMITS)))


def _power_of_ten_above(error: float) -> float:
    return 10.0 ** math.ceil(math.log10(max(error, 1e-12)))


def _per(amount: float, events: float) -> float:
    if events:
        return float(amount / events)
    return math.inf if amount else math.nan
