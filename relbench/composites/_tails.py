"""Distributions that are known only through their two tails, each computed without cancellation.

A chance of failure of 1e-20 is lost in 1 - P(X > x), and a chance of survival of 1e-20 in
1 - P(X <= x). So both tails are carried, and each question goes to the smaller one.
"""

from __future__ import annotations

import math
from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution


class Tails(NamedTuple):
    """P(X <= x) and P(X > x), as numbers or as arrays of one shape."""

    below: Any
    above: Any

    def select(self, index: Any) -> Tails:
        """Both arrays at an index or a slice."""
        return Tails(self.below[index], self.above[index])

    def falls_short_of(self, wanted: Tails) -> Array:
        """Where the distribution function has not yet reached the wanted probability."""
        by_lower_tail = (self.below < wanted.below) | (self.below == 0)
        return np.where(wanted.below < 0.5, by_lower_tail, self.above > wanted.above)


class Moments(NamedTuple):
    """A mean and a standard deviation."""

    mean: float
    sd: float


def log_probability(p: Array, complement: Array) -> Array:
    """ln p, from the complement where p is near 1."""
    with np.errstate(divide="ignore"):
        return np.where(complement < 0.5, np.log1p(-np.minimum(complement, 0.5)), np.log(p))


def whole_steps(amount: ArrayLike, step: float) -> Array:
    """The steps completed, with a nudge so that 0.3 holds three steps of 0.1."""
    return np.floor(np.asarray(amount) / step * (1 + 4e-16))


def _mass_between(start: Tails, end: Tails) -> Array:
    """The probability between two points, from the tail that is the smaller there."""
    mass = np.where(end.below < 0.5, end.below - start.below, start.above - end.above)
    return np.maximum(mass, 0.0)


def _numbers(values: ArrayLike) -> Array:
    try:
        clean = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        clean = np.array(np.nan)
    if np.isnan(clean).any():
        raise InputError(f"expected numbers, not {values!r:.80}")
    return clean


def _probabilities(values: ArrayLike) -> Array:
    clean = _numbers(values)
    if ((clean < 0) | (clean > 1)).any():
        raise InputError(f"probabilities must be from 0 to 1, not {values!r:.80}")
    return clean


class TailDistribution(Distribution):
    """The distribution of a positive quantity, which may be infinite with some probability."""

    description = ""

    @abstractmethod
    def _tails(self, x: Array) -> Tails:
        """The tails at a flat array of finite, non-negative values."""

    @abstractmethod
    def _quantiles(self, wanted: Tails) -> Array:
        """Where the tails take the wanted probabilities, which are flat arrays."""

    @property
    @abstractmethod
    def _moments(self) -> Moments: ...

    @property
    def mean(self) -> float:
        return self._moments.mean

    @property
    def sd(self) -> float:
        return self._moments.sd

    def tails(self, t: ArrayLike) -> Tails:
        """``cdf`` and ``sf`` for the work of one."""
        x = _numbers(t)
        both = np.array([x > 0, x <= 0], dtype=float)  # right for negative and infinite values
        inside = (x >= 0) & (x < np.inf)
        if inside.any():
            both[:, inside] = np.clip(self._tails(x[inside]), 0.0, 1.0)
        return Tails(*both)

    def cdf(self, t: ArrayLike) -> Array:
        return self.tails(t).below

    def sf(self, t: ArrayLike) -> Array:
        return self.tails(t).above

    def ppf(self, p: ArrayLike) -> Array:
        below = _probabilities(p)
        wanted = Tails(below.ravel(), 1 - below.ravel())
        return self._quantiles(wanted).reshape(below.shape)[()]

    def isf(self, p: ArrayLike) -> Array:
        above = _probabilities(p)
        wanted = Tails(1 - above.ravel(), above.ravel())
        return self._quantiles(wanted).reshape(above.shape)[()]

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = self.ppf(rng.random(out.size))

    def __repr__(self) -> str:
        low, median, high = self.ppf([0.05, 0.5, 0.95])
        return f"{self.description}: median {median:.4g}, 90% between {low:.4g} and {high:.4g}"


class ContinuousDistribution(TailDistribution):
    """Given by a function for the tails at one point, and by a value of typical size."""

    def __init__(
        self, tails_at: Callable[[float], Tails], typical: float, description: str
    ) -> None:
        self._tails_at = tails_at
        self._typical = typical
        self.description = description

    def _tails(self, x: Array) -> Tails:
        return Tails(*np.array([self._tails_at(value) for value in x]).T)

    def pdf(self, t: ArrayLike) -> Array:
        x = _numbers(t)
        mass = _mass_between(self.tails(x * (1 - 1e-6)), self.tails(x * (1 + 1e-6)))
        return mass / np.where(x > 0, 2e-6 * x, 1.0)

    def _quantiles(self, wanted: Tails) -> Array:
        return np.array([self._quantile(wanted.select(i)) for i in range(len(wanted.below))])

    def _quantile(self, wanted: Tails) -> float:
        from scipy.optimize import brentq

        if wanted.below == 0:
            return 0.0
        if wanted.above == 0:
            return math.inf

        def excess(log_ratio: float) -> float:
            tails = self._tails_at(self._typical * math.exp(log_ratio))
            return tails.below - wanted.below if wanted.below < 0.5 else wanted.above - tails.above

        # Walk away from the typical value in doubling strides, until the quantile is passed.
        near = 0.0
        far = 0.1 if excess(near) < 0 else -0.1
        while excess(far) * far < 0:
            near = far
            far *= 2
            if abs(far) > 300:
                return math.inf if far > 0 else 0.0
        return self._typical * math.exp(brentq(excess, near, far, xtol=1e-12))

    @cached_property
    def _moments(self) -> Moments:
        from scipy.integrate import quad_vec

        low, median = self.ppf([1e-13, 0.5])
        high = self.isf(1e-15)
        if high == math.inf:
            return Moments(math.inf, math.inf)

        # With X in units of its median, E(X - 1) and E(X - 1)² are integrals of the nearer tail.
        def integrand(log_x: float) -> Array:
            x = math.exp(log_x)
            tails = self._tails_at(median * x)
            return np.array([1, 2 * (x - 1)]) * x * (tails.above if log_x > 0 else -tails.below)

        start = math.log(max(low / median, 1e-16))
        end = math.log(high / median)
        first, second = quad_vec(integrand, start, end, epsabs=1e-12, epsrel=1e-8, points=[0.0])[0]
        return Moments(float(median * (1 + first)), median * math.sqrt(max(second - first**2, 0.0)))


class LatticeDistribution(TailDistribution):
    """A whole number of steps, each of size ``unit``. ``pdf`` is the smoothed mass function."""

    unit: float

    @abstractmethod
    def _after(self, steps: Array) -> Tails:
        """The tails after whole numbers of steps."""

    def _tails(self, x: Array) -> Tails:
        return self._after(whole_steps(x, self.unit))

    def smoothed_tails(self, steps: Array) -> Tails:
        """The tails if each step's mass were spread evenly over a unit around it."""
        whole, part = np.divmod(np.clip(steps - 0.5, 0.0, 1e300), 1.0)
        both_sides = np.array(self._after(np.append(whole, whole + 1)))
        before, after = np.split(both_sides, 2, axis=1)
        return Tails(*(before * (1 - part) + after * part))

    def pdf(self, t: ArrayLike) -> Array:
        x = _numbers(t)
        steps = np.clip(x.ravel() / self.unit, -2.0, 1e300)

        # One step in billions would drown in rounding. A whole number of them keeps this smooth.
        reach = np.exp2(np.floor(np.log2(np.maximum(1.0, 1e-4 * steps)))) / 2
        ends = self.smoothed_tails(np.append(steps - reach, steps + reach))
        mass = _mass_between(ends.select(np.s_[: x.size]), ends.select(np.s_[x.size :]))
        return (mass / (2 * reach * self.unit)).reshape(x.shape)[()]

    @cached_property
    def _moments(self) -> Moments:
        first = np.round(self.ppf(1e-14) / self.unit)
        last = np.round(self.isf(1e-15) / self.unit)
        if last == math.inf:
            return Moments(math.inf, math.inf)

        # Every step if there are few, or else cells whose mass is taken to lie at their middles.
        grid = np.append(np.linspace(first, last, 4000), np.geomspace(first, last, 4000))
        edges = np.unique(np.append(first - 1, np.round(grid)))
        tails = self._after(edges)
        mass = _mass_between(tails.select(np.s_[:-1]), tails.select(np.s_[1:]))
        middles = (edges[:-1] + 1 + edges[1:]) / 2

        mean = mass @ middles
        sd = math.sqrt(mass @ (middles - mean) ** 2)
        return Moments(float(self.unit * mean), self.unit * sd)


class TabulatedDistribution(LatticeDistribution):
    """Given by the tails after 0, 1, 2, … steps, up to where nothing is left."""

    def __init__(self, tails: Tails, unit: float, description: str) -> None:
        # Rounding must not make a tail turn back, since quantiles are found by bisection.
        below = np.maximum.accumulate(np.append(np.minimum(tails.below, 1.0), 1.0))
        above = np.minimum.accumulate(np.append(tails.above, 0.0))
        self._table = Tails(below, above)
        self.unit = unit
        self.description = description

    def _after(self, steps: Array) -> Tails:
        return self._table.select(np.minimum(steps, len(self._table.below) - 1).astype(int))

    def _quantiles(self, wanted: Tails) -> Array:
        by_lower_tail = np.searchsorted(self._table.below, np.maximum(wanted.below, 1e-300))
        by_upper_tail = np.searchsorted(-self._table.above, -wanted.above)
        return self.unit * np.where(wanted.below < 0.5, by_lower_tail, by_upper_tail)
