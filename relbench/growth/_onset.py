"""The unknown onset delta of a power law, by the papers' two routes.

The likelihood of (beta, lam, delta) grows without bound as delta nears the first event with
beta < 1, so it is searched for beta >= 1 only. Otherwise delta comes from fitting
lam (t - delta)^beta to Nelson's mean cumulative function by least squares. Both searches use the
cross-entropy method, on the *gap*: the logarithm of the time from delta to the first event.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from relbench.core._checks import Array
from relbench.core._cross_entropy import cross_entropy
from relbench.core._errors import FitError
from relbench.growth._likelihood import (
    LARGEST_BETA,
    Exposure,
    Profile,
    crowded_at_ends,
    power_exposure,
)
from relbench.growth._logs.log import Episodes

_STEEPEST = 30.0  # the largest beta searched
_FEWEST_TIMES = 5
# These objectives are smooth, so the search may cool fast.
SEARCH: dict[str, Any] = {"samples": 100, "elite": 10, "zeta": 0.9, "gamma": 10}


class Slice(NamedTuple):
    """A value of delta, the fall of its profile there, and the likelihood of beta and lam."""

    delta: float
    fall: float
    profile: Profile


class Onset:
    """The searches for delta in one process. ``event`` is "failure" or "repair"."""

    def __init__(self, periods: Episodes, event: str) -> None:
        self._periods = periods
        self._event = event
        self._end = float(periods.stop.max())
        self._times = np.sort(periods.stop[periods.complete])

        distinct = np.unique(self._times)
        if distinct.size < _FEWEST_TIMES:
            raise FitError(
                f"delta cannot be estimated from fewer than {_FEWEST_TIMES} distinct {event} times"
            )
        self._first = float(distinct[0])
        self._least_gap = math.log(min(distinct[1] - distinct[0], self._first) / 100)
        self._greatest_gap = math.log(self._first + 10 * self._end)

    def _delta(self, gap: float) -> float:
        return self._first - math.exp(gap)

    def _exposure(self, gap: float) -> Exposure:
        delta = self._delta(gap)
        _, start, stop, _ = self._periods
        exposure = power_exposure(self._times, start, stop, delta, self._end - delta)
        exposure.limits = (1.0, LARGEST_BETA)
        return exposure

    def _value(self, gap: float, exposure: Exposure, beta: float) -> float:
        """The log-likelihood with the best lam, up to a constant."""
        jacobian = exposure.total + exposure.events * math.log(self._end - self._delta(gap))
        return exposure.at(beta).value - jacobian

    def _profile(self, gap: float) -> float:
        exposure = self._exposure(gap)
        return self._value(gap, exposure, exposure.best)

    @cached_property
    def _scan(self) -> tuple[Array, Array]:
        """The profile over the whole range. It can have two peaks."""
        gaps = np.linspace(self._least_gap, self._greatest_gap, 60)
        return gaps, np.array([self._profile(gap) for gap in gaps])

    def _search(self, objective: Any, least_beta: float, seed: int) -> tuple[float, float]:
        """The beta and the gap that minimise ``objective(beta, gap)``."""
        bounds = np.array([np.log([least_beta, _STEEPEST]), (self._least_gap, self._greatest_gap)])

        def of_point(point: Array) -> float:
            log_beta, gap = point
            return objective(math.exp(log_beta), gap)

        log_beta, gap = cross_entropy(of_point, bounds, seed=seed, tolerance=1e-4, **SEARCH).x
        return math.exp(log_beta), gap

    def _require_finite(self, gap: float, beta: float) -> None:
        if gap > self._greatest_gap - 0.01 or beta > 0.99 * _STEEPEST:
            raise FitError(
                f"the {self._event}s do not determine delta: the fit keeps improving as it falls. "
                "Give their delta a value, or try growth.fit_log_linear"
            )

    def by_likelihood(self, seed: int) -> float | None:
        """Delta; or None if the maximum lies at beta = 1, where it is no regular one."""

        def objective(beta: float, gap: float) -> float:
            return -self._value(gap, self._exposure(gap), beta)

        _, found = self._search(objective, 1.0, seed)

        # The ridge is long and flat: finish along it, with the exact beta for each delta.
        gaps, values = self._scan
        found = max(found, gaps[values.argmax()], key=self._profile)
        around = max(found - 0.5, self._least_gap), min(found + 0.5, self._greatest_gap)
        finish = optimize.minimize_scalar(
            lambda gap: -self._profile(gap), bounds=around, options={"xatol": 1e-7}
        )
        gap = max(found, finish.x, key=self._profile)

        beta = self._exposure(gap).best
        if beta <= 1 or gap < self._least_gap + 0.01:
            return None
        self._require_finite(gap, beta)
        return self._delta(gap)

    def by_mcf(self, seed: int) -> float:
        """Delta from least squares. Time in which no system is exposed adds to neither curve."""
        starts = np.sort(self._periods.start)
        stops = np.sort(self._periods.stop)
        knots = np.unique(np.r_[starts, stops])
        exposed = np.searchsorted(starts, knots[1:]) - np.searchsorted(stops, knots[1:])
        events = np.diff(np.searchsorted(self._times, knots, "right"))

        jumps = events / np.maximum(exposed, 1)
        seen = events > 0
        target = (np.cumsum(jumps) - jumps / 2)[seen]

        def objective(beta: float, gap: float) -> float:
            delta = self._delta(gap)
            curve = (np.maximum(knots - delta, 0) / (self._end - delta)) ** beta
            model = np.cumsum(np.diff(curve) * (exposed > 0))[seen]
            best_factor = (model @ target) / max(model @ model, 1e-300)
            residual = target - best_factor * model
            return residual @ residual

        beta, gap = self._search(objective, 0.02, seed)
        self._require_finite(gap, beta)
        return self._delta(gap)

    def slices(self, delta: float, drop: float) -> list[Slice]:
        """Values of delta, rising, over which its profile falls by at most ``drop``."""
        best = math.log(self._first - delta)
        peak = self._profile(best)
        gaps, values = self._scan
        within = np.r_[best, gaps[values > peak - drop]]

        def crossing(edge: float, beyond: Array) -> float:
            if not beyond.size:
                return edge
            return optimize.brentq(lambda gap: peak - self._profile(gap) - drop, edge, beyond[0])

        low = crossing(within.min(), gaps[gaps < within.min()][::-1])
        high = crossing(within.max(), gaps[gaps > within.max()])
        slices = [
            Slice(self._delta(gap), peak - self._profile(gap), self._exposure(gap))
            for gap in crowded_at_ends(low, best, high, 21)[::-1]
        ]
        return [part for part in slices if part.fall < drop + 1e-6]

    def is_bounded(self, delta: float, drop: float) -> bool:
        """Whether the interval of delta has a lower end."""
        _, values = self._scan
        return values[-1] < self._profile(math.log(self._first - delta)) - drop
