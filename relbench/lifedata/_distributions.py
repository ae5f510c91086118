"""The distributions that field data need beyond the plain families."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution, draw_into


@dataclass(frozen=True)
class FieldLife(Distribution):
    """Only a ``fraction`` of the units can fail, each at ``threshold`` plus a ``base`` life."""

    base: Distribution
    fraction: float = 1.0
    threshold: float = 0.0

    @property
    def mean(self) -> float:
        return self.threshold + self.base.mean if self.fraction == 1 else math.inf

    @property
    def sd(self) -> float:
        return self.base.sd if self.fraction == 1 else math.inf

    def _past_threshold(self, t: ArrayLike) -> Array:
        return np.asarray(t, dtype=float) - self.threshold

    def cdf(self, t: ArrayLike) -> Array:
        return self.fraction * self.base.cdf(self._past_threshold(t))

    def sf(self, t: ArrayLike) -> Array:
        return (1 - self.fraction) + self.fraction * self.base.sf(self._past_threshold(t))

    def pdf(self, t: ArrayLike) -> Array:
        return self.fraction * self.base.pdf(self._past_threshold(t))

    def ppf(self, p: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.threshold + self.base.ppf(np.minimum(np.divide(p, self.fraction), 1.0))

    def isf(self, p: ArrayLike) -> Array:
        still_to_fail = np.maximum(np.subtract(p, 1 - self.fraction), 0.0)
        with np.errstate(divide="ignore"):
            return self.threshold + self.base.isf(np.minimum(still_to_fail / self.fraction, 1.0))

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        draw_into(self.base, rng, out)
        out += self.threshold
        if self.fraction < 1:
            out[rng.random(out.shape) >= self.fraction] = np.inf

    def __format__(self, spec: str) -> str:
        spec = spec or "g"
        text = format(self.base, spec)
        if self.threshold:
            text = f"{self.threshold:{spec}} + {text}"
        if self.fraction < 1:
            text += f" for the fraction {self.fraction:{spec}} that can fail"
        return text


@dataclass(frozen=True)
class FirstFailure(Distribution):
    """The shortest of several independent lives. Their hazards add."""

    lives: tuple[Distribution, ...]

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return np.sum([life.cumulative_hazard(t) for life in self.lives], axis=0)

    def hazard(self, t: ArrayLike) -> Array:
        return np.sum([life.hazard(t) for life in self.lives], axis=0)

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Array:
        """By bisection on the logarithm of the age, which covers the whole range of floats."""
        level = np.asarray(h, dtype=float)
        low = np.full(level.shape, -700.0)
        high = np.full(level.shape, 700.0)
        for _ in range(64):
            middle = (low + high) / 2
            with np.errstate(all="ignore"):
                reached = self.cumulative_hazard(np.exp(middle)) >= level
            low = np.where(reached, low, middle)
            high = np.where(reached, middle, high)
        age = np.where(low == -700, 0.0, np.exp(high))
        return np.where((high == 700) | np.isinf(level), np.inf, age)

    def cdf(self, t: ArrayLike) -> Array:
        return -np.expm1(-self.cumulative_hazard(t))

    def sf(self, t: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(t))

    def pdf(self, t: ArrayLike) -> Array:
        return self.sf(t) * np.minimum(self.hazard(t), 1e300)

    def ppf(self, p: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.inverse_cumulative_hazard(-np.log1p(-np.asarray(p, dtype=float)))

    def isf(self, p: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return self.inverse_cumulative_hazard(-np.log(p))

    def _moment(self, power: int, centre: float) -> float:
        """The trapezoidal rule over ln H, which has the extreme-value density."""
        if all(math.isinf(life.mean) for life in self.lives):
            return math.inf
        log_hazard, step = np.linspace(-35, 6, 4101, retstep=True)
        ages = self.inverse_cumulative_hazard(np.exp(log_hazard))
        return float((ages - centre) ** power @ np.exp(log_hazard - np.exp(log_hazard)) * step)

    @cached_property
    def mean(self) -> float:
        return self._moment(1, 0.0)

    @cached_property
    def sd(self) -> float:
        return math.sqrt(self._moment(2, self.mean))

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = np.inf
        draws = np.empty_like(out)
        for life in self.lives:
            draw_into(life, rng, draws)
            np.minimum(out, draws, out=out)

    def __format__(self, spec: str) -> str:
        return "the shortest of " + " and ".join(format(life, spec) for life in self.lives)
