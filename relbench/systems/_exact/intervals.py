"""The best interval between preventive services, after Barlow and Proschan (1965).

A service costs cₛ, a failure costs c_f, and neither takes any time. With the interval T, the cost
in a unit of time is

    by age                        (cₛ R(T) + c_f F(T)) / ∫₀ᵀ R
    by calendar                   (cₛ + c_f M(T)) / T,      where M is the renewal function
    with minimal repair           (cₛ + c_f H(T)) / T,      where H is the cumulative hazard.

A scan over all scales finds the lowest valley, and the root of the slope its exact floor.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.adapters import check_duration, duration
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed, Weibull
from relbench.core._results import Result
from relbench.systems._exact.numerics import lattice
from relbench.systems._exact.numerics.accuracy import ROUNDING, Approximation, extrapolate
from relbench.systems._exact.numerics.quadrature import integrals, knots, typical

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CELLS = 4096
_LIVES = 16  # the mean lives that a calendar interval is sought within
_WORTHWHILE = 1e-8  # a smaller share saved is rounding


@dataclass(frozen=True, repr=False, eq=False)
class ServiceInterval(Result):
    """The interval between services that costs least, or the finding that none pays.

    Attributes
    ----------
    interval : float
        The best interval. It is infinite if running to failure is best.
    cost_rate : float
        The long-run cost in a unit of time with that interval.
    cost_rate_without : float
        The same with no services.
    policy : str
        ``"age"`` or ``"calendar"``.
    method : str
        The route that gave the numbers.
    error : float
        An estimate of the absolute error of ``cost_rate``.
    curve : pandas.Series
        The cost rate of the intervals around the best.
    cautions : tuple of str
        What to know before relying on the numbers.
    """

    interval: float
    cost_rate: float
    cost_rate_without: float
    policy: str
    method: str
    error: float
    curve: pd.Series
    cautions: tuple[str, ...] = ()

    @property
    def pays(self) -> bool:
        """Whether any interval costs less than running to failure."""
        return math.isfinite(self.interval)

    @property
    def saving(self) -> float:
        """The share of the cost of running to failure that the best interval saves."""
        return 1 - self.cost_rate / self.cost_rate_without if self.pays else 0.0

    def to_frame(self) -> pd.DataFrame:
        """The best interval beside running to failure.

        Returns
        -------
        pandas.DataFrame
            The interval and the cost rate of each plan.
        """
        rows = {"run to failure": [math.inf, self.cost_rate_without]}
        if self.pays:
            rows = {"best interval": [self.interval, self.cost_rate]} | rows
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["interval", "cost rate"])
        return table.rename_axis("plan")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the cost rate against the interval, and mark the best.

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
        (line,) = ax.plot(self.curve.index, self.curve.to_numpy(), label=f"by {self.policy}")
        if self.pays:
            ax.plot(self.interval, self.cost_rate, marker="o", color=line.get_color())
        is_drawn = "run to failure" in ax.get_legend_handles_labels()[1]
        if math.isfinite(self.cost_rate_without) and not is_drawn:
            ax.axhline(self.cost_rate_without, color="0.5", linestyle="--", label="run to failure")
        ax.set(xlabel="service interval", ylabel="cost in a unit of time")
        ax.set_ylim(0, 2.5 * self.curve.min())
        ax.legend()
        return ax

    def _heading(self) -> str:
        finding = "Best service interval" if self.pays else "No service pays"
        return f"{finding}, by {self.policy} ({self.method})"

    def _facts(self) -> Mapping[str, Any]:
        return {"share saved": self.saving} if self.pays else {}


def best_interval(
    life: Distribution,
    *,
    service_cost: float,
    failure_cost: float,
    policy: str = "age",
    repair_effect: str = "perfect",
) -> ServiceInterval:
    """The interval between preventive services at which the long-run cost is least.

    A service makes the component new, and work takes no time. To weigh downtime as well, add its
    cost to each job's, or compare intervals with ``steady_state``.

    Parameters
    ----------
    life : Distribution
        The life of a new component.
    service_cost : float
        The cost of one service.
    failure_cost : float
        The whole cost of one failure, with its repair.
    policy : {"age", "calendar"}, default "age"
        Whether a service falls due at an age, or at fixed times whatever has failed in between.
    repair_effect : {"perfect", "minimal"}, default "perfect"
        Whether a repair makes the component new, or leaves it as old as it was. With minimal
        repair the two policies are the same.

    Returns
    -------
    ServiceInterval
        The ``interval`` and its ``cost_rate``. If no service pays, the interval is infinite.

    References
    ----------
    Barlow and Proschan, "Mathematical Theory of Reliability" (1965), chapter 4.

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench import systems
    >>> life = rb.Weibull(shape=2.5, scale=1000)
    >>> best = systems.best_interval(life, service_cost=1, failure_cost=5)
    >>> print(f"{best.interval:.2f} {best.cost_rate:.7f} {best.saving:.0%}")
    493.05 0.0034620 39%
    >>> systems.best_interval(rb.Exponential(mean=1000), service_cost=1, failure_cost=5).pays
    False
    """
    life = duration(check_duration("life", life))
    service = check.positive("service_cost", service_cost)
    failure = check.positive("failure_cost", failure_cost)
    check.choice("policy", policy, ("age", "calendar"))
    check.choice("repair_effect", repair_effect, ("perfect", "minimal"))
    if life == Fixed(0):
        raise InputError("life: a fixed life must be longer than 0")

    if repair_effect == "minimal":
        rule: _Policy = _MinimalRepair(life, service, failure)
    else:
        rule = (_ByAge if policy == "age" else _ByCalendar)(life, service, failure)

    interval = _lowest(rule)
    best = rule.costs(np.array([interval]))
    cost_rate = float(best.rate[0])
    error = float(best.error[0]) + ROUNDING * cost_rate
    middle = interval
    if not cost_rate + error < rule.without * (1 - _WORTHWHILE):
        interval = math.inf
        cost_rate = rule.without
        error = 0.0
        middle = typical(life)

    around = pd.Index(np.linspace(0.05, 4, 159) * middle, name="interval")
    curve = pd.Series(rule.costs(around.to_numpy()).rate, around, name="cost rate")
    return ServiceInterval(interval, cost_rate, rule.without, policy, rule.method, error, curve)


class _Costs(NamedTuple):
    """By interval: the cost rate, something with the sign of its slope, and the rate's error."""

    rate: Array
    slope: Array
    error: Array


class _Policy:
    method = "closed form"

    def __init__(self, life: Distribution, service: float, failure: float) -> None:
        self.life = life
        self.service = service
        self.failure = failure

    @property
    def without(self) -> float:
        """The cost rate of running to failure."""
        return self.failure / self.life.mean

    @property
    def longest(self) -> float:
        """The longest interval worth trying."""
        return float(knots(self.life)[-1])

    def costs(self, intervals: Array) -> _Costs:
        raise NotImplementedError


class _ByAge(_Policy):
    method = "renewal-reward theorem and quadrature"

    def costs(self, intervals: Array) -> _Costs:
        uptime = integrals(self.life.sf, knots(self.life), intervals)
        extra = self.failure - self.service
        spent = self.service + extra * self.life.cdf(intervals)
        slope = extra * self.life.pdf(intervals) * uptime - spent * self.life.sf(intervals)
        return _Costs(spent / uptime, slope, np.zeros(intervals.size))


class _ByCalendar(_Policy):
    method = "renewal equation"

    @property
    def longest(self) -> float:
        return _LIVES * min(self.life.mean, super().longest)

    def costs(self, intervals: Array) -> _Costs:
        count, rate = self._later_failures(intervals)
        spent = self.service + self.failure * (self.life.cdf(intervals) + count.value)
        slope = self.failure * (self.life.pdf(intervals) + rate.value) * intervals - spent
        return _Costs(spent / intervals, slope, self.failure * count.error / intervals)

    def _later_failures(self, times: Array) -> tuple[Approximation, Approximation]:
        """The expected number and the rate of the failures after the first."""
        if isinstance(self.life, Fixed):
            zeros = np.zeros(times.size)
            later = np.maximum(times // self.life.value - 1, 0.0)
            return Approximation(later, zeros), Approximation(zeros, zeros)

        step = times.max() / _CELLS
        life = lattice.masses(
            self.life.cdf, knots(self.life), np.array([step]), _CELLS + lattice.MARGIN
        )
        counts = []
        rates = []
        for _ in range(3):
            transform = lattice.Transform(life.shape[-1])
            series = transform.forward(life)
            later = transform.back(series**2 / (1 - series))
            counts.append(lattice.interpolate(later.cumsum(axis=-1) - later / 2, 0, times / step))
            rates.append(lattice.interpolate(later / step, 0, times / step))
            life = lattice.coarsen(life) if life.shape[-1] % 2 == 0 else life
            step *= 2
        count = extrapolate(counts)
        return count._replace(value=np.maximum(count.value, 0.0)), extrapolate(rates)


class _MinimalRepair(_Policy):
    @property
    def longest(self) -> float:
        """As far out as the cumulative hazard can be computed."""
        ages = typical(self.life) * np.geomspace(1, 1e12, 241)
        known = np.isfinite(self.life.cumulative_hazard(ages))
        return float(max(ages[known].max(initial=0.0), super().longest))

    @property
    def without(self) -> float:
        """The cost of a failure times the limit of the hazard rate."""
        if np.isfinite(self.life.isf(0.0)):
            return math.inf
        earlier, latest = self.life.hazard(np.array([0.5, 1.0]) * self.longest)
        if not latest:
            return 0.0
        growth = latest / earlier - 1
        if abs(growth) > (1e-12 if isinstance(self.life, Weibull) else 1e-2):
            return math.inf if growth > 0 else 0.0
        return self.failure * float(latest)

    def costs(self, intervals: Array) -> _Costs:
        spent = self.service + self.failure * self.life.cumulative_hazard(intervals)
        with np.errstate(invalid="ignore"):
            slope = self.failure * self.life.hazard(intervals) * intervals - spent
        return _Costs(spent / intervals, slope, np.zeros(intervals.size))


def _lowest(rule: _Policy) -> float:
    """The interval with the lowest cost rate, up to the longest worth trying."""
    from scipy.optimize import brentq

    # No interval can pay whose services alone cost more than the median interval does in all.
    median = typical(rule.life) * (1 - 1e-12)
    shortest = min(rule.service / float(rule.costs(np.array([median])).rate[0]), median) / 2
    own = knots(rule.life)
    own = np.concatenate(
        [own, own * (1 - 1e-12)]
    )  # a fixed life is best served just before it ends
    own = own[(own > shortest) & (own <= rule.longest)]
    intervals = np.union1d(np.geomspace(shortest, rule.longest, 1500), own)
    best = int(np.argmin(rule.costs(intervals).rate))

    def slope(interval: float) -> float:
        return float(rule.costs(np.array([interval])).slope[0])

    for reach in (2, 8):
        low = intervals[max(best - reach, 0)]
        high = intervals[min(best + reach, intervals.size - 1)]
        if slope(low) < 0 < slope(high):
            return float(brentq(slope, low, high, xtol=1e-13 * low))
    return float(intervals[best])
