"""An independent unit in calendar time: its duty cycle and starting age folded into its life."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed
from relbench.systems._exact.numerics.quadrature import shortest_typical
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import ProofTestPlan, Unit

AT_ONCE = Fixed(0)
NEVER = Fixed(1e200)  # the life of a unit that does not age


@dataclass(frozen=True)
class _Remaining(Distribution):
    """The time left to a duration that has reached ``age``, and goes on at this ``pace``."""

    whole: Distribution
    age: float
    pace: float

    @property
    def _so_far(self) -> Array:
        return self.whole.cumulative_hazard(self.age)

    def _ages(self, t: ArrayLike) -> Array:
        return self.age + self.pace * np.maximum(t, 0.0)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return np.maximum(self.whole.cumulative_hazard(self._ages(t)) - self._so_far, 0.0)

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Array:
        ages = self.whole.inverse_cumulative_hazard(self._so_far + h)
        return np.maximum(ages - self.age, 0.0) / self.pace

    def cdf(self, t: ArrayLike) -> Array:
        return -np.expm1(-self.cumulative_hazard(t))

    def sf(self, t: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(t))

    def pdf(self, t: ArrayLike) -> Array:
        rate = self.pace * np.minimum(self.whole.hazard(self._ages(t)), 1e290)
        return np.where(np.asarray(t) >= 0, rate * self.sf(t), 0.0)

    def ppf(self, p: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.inverse_cumulative_hazard(-np.log1p(-np.asarray(p)))

    def isf(self, p: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.inverse_cumulative_hazard(-np.log(p))

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = self.inverse_cumulative_hazard(rng.standard_exponential(out.size))


@lru_cache(maxsize=1024)
def mean_of(distribution: Distribution) -> float:
    """The mean, which is kept because that of a truncated distribution takes a quadrature."""
    return distribution.mean


def remaining(whole: Distribution, age: float = 0.0, pace: float = 1.0) -> Distribution:
    """What is left, in calendar time, of a duration that has reached an age and keeps a pace."""
    if pace == 0:
        return NEVER
    if age == 0 and pace == 1:
        return whole
    if isinstance(whole, Fixed):
        return Fixed(max(whole.value - age, 0.0) / pace)
    if is_memoryless(whole):
        return Exponential(mean=whole.mean / pace)
    return _Remaining(whole, age, pace)


@dataclass(frozen=True)
class Lifecycle:
    """All that decides how an independent unit behaves. Units with equal ones are solved once.

    The unit may open with the rest of a repair. Then comes its first *stint* of running, which is
    shorter if it starts used, and then stints that start new. A stint ends with a perfect repair,
    or with the service that falls due after ``every`` of running.
    """

    life: Distribution
    mean_life: float
    first_life: Distribution
    repair: Distribution | None
    opening: Distribution
    minimal: bool  # whether a repair leaves the age, and the time to the next service, as they were
    service: Distribution | None
    every: float
    first_due: float
    test: ProofTestPlan | None
    repair_cost: float
    service_cost: float

    @property
    def is_plain(self) -> bool:
        """Whether it is an alternating renewal process that starts new."""
        starts_new = self.first_life == self.life and self.opening == AT_ONCE
        return starts_new and not (self.minimal or self.service or self.test)

    @property
    def shortest_time(self) -> float:
        """The quickest of the time scales on which it changes."""
        durations = (self.life, self.first_life, self.repair, self.opening, self.service)
        return shortest_typical(durations)


def lifecycle_of(unit: Unit) -> Lifecycle:
    """The lifecycle of a unit that depends on no other, or a refusal."""
    pace = unit.duty_cycle
    life = remaining(unit.life, pace=pace)
    plan = unit.service if pace else None
    if unit.service and not unit.service.by_age:
        raise NoExactRouteError(f"the service of {unit.name!r} by calendar")
    wears = pace > 0 and not is_memoryless(unit.life)
    if plan and wears and plan.restoration < 1:
        raise NoExactRouteError(f"the imperfect service of {unit.name!r}")
    if plan and unit.test:
        raise NoExactRouteError(f"a service and a proof test together, as {unit.name!r} has")

    minimal = unit.repair is not None and unit.restoration < 1 and (wears or plan is not None)
    if minimal and wears and (unit.restoration > 0 or unit.test or isinstance(life, Fixed)):
        raise NoExactRouteError(f"the imperfect repair of {unit.name!r}")

    age = unit.age
    opening: Distribution = AT_ONCE
    if unit.down_for is not None:
        opening = remaining(unit.repair, unit.down_for) if unit.repair else NEVER
        if not minimal:
            age = 0.0

    # A life that is sure to end by the service age leaves no service to do.
    if plan and not minimal and unit.life.sf(plan.every) == 0:
        plan = None
    return Lifecycle(
        life=life,
        mean_life=mean_of(unit.life) / pace if pace else math.inf,
        first_life=remaining(unit.life, age, pace),
        repair=unit.repair,
        opening=opening,
        minimal=minimal,
        service=plan.duration if plan else None,
        every=plan.every / pace if plan else math.inf,
        first_due=max(plan.every - age, 0.0) / pace if plan else math.inf,
        test=unit.test,
        repair_cost=unit.repair_cost,
        service_cost=unit.service_cost,
    )
