"""Other distributions made to behave as ours: those of ``scipy.stats``, and any cut off at zero."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._laws.base import Distribution, draw_into
from relbench.core._laws.distributions import Fixed


@dataclass(frozen=True, repr=False)
class ScipyDistribution(Distribution):
    """A frozen continuous distribution of ``scipy.stats``."""

    frozen: Any

    def __repr__(self) -> str:
        arguments = [str(value) for value in self.frozen.args]
        arguments += [f"{name}={value}" for name, value in self.frozen.kwds.items()]
        return f"scipy.stats.{self.frozen.dist.name}({', '.join(arguments)})"

    @cached_property
    def mean(self) -> float:
        return float(self.frozen.mean())

    @cached_property
    def sd(self) -> float:
        return float(self.frozen.std())

    def cdf(self, t: ArrayLike) -> Array:
        return self.frozen.cdf(t)

    def sf(self, t: ArrayLike) -> Array:
        return self.frozen.sf(t)

    def pdf(self, t: ArrayLike) -> Array:
        return self.frozen.pdf(t)

    def ppf(self, p: ArrayLike) -> Array:
        return self.frozen.ppf(p)

    def isf(self, p: ArrayLike) -> Array:
        return self.frozen.isf(p)

    def _log_sf(self, t: Array) -> Array:
        return self.frozen.logsf(t)

    def _log_pdf(self, t: Array) -> Array:
        return self.frozen.logpdf(t)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = self.frozen.rvs(size=out.size, random_state=rng)


@dataclass(frozen=True)
class Truncated(Distribution):
    """A distribution conditioned on being positive."""

    whole: Distribution

    @cached_property
    def _lost(self) -> float:
        """The probability that the whole distribution has below zero."""
        return float(self.whole.cdf(0.0))

    def _moment(self, power: int, centre: float) -> float:
        from scipy.integrate import quad

        return quad(lambda p: float(self.isf(p) - centre) ** power, 0, 1, limit=200)[0]

    @cached_property
    def mean(self) -> float:
        return self.whole.mean if self._lost < 1e-15 else self._moment(1, 0.0)

    @cached_property
    def sd(self) -> float:
        return self.whole.sd if self._lost < 1e-15 else self._moment(2, self.mean) ** 0.5

    def cdf(self, t: ArrayLike) -> Array:
        return np.maximum(self.whole.cdf(t) - self._lost, 0.0) / (1 - self._lost)

    def sf(self, t: ArrayLike) -> Array:
        return np.minimum(self.whole.sf(t) / (1 - self._lost), 1.0)

    def pdf(self, t: ArrayLike) -> Array:
        return self.whole.pdf(t) * (np.asarray(t) >= 0) / (1 - self._lost)

    def ppf(self, p: ArrayLike) -> Array:
        return np.maximum(self.whole.ppf(self._lost + np.asarray(p) * (1 - self._lost)), 0.0)

    def isf(self, p: ArrayLike) -> Array:
        return np.maximum(self.whole.isf(np.asarray(p) * (1 - self._lost)), 0.0)

    def hazard(self, t: ArrayLike) -> Array:
        return np.where(np.asarray(t) >= 0, self.whole.hazard(t), 0.0)

    def _log_sf(self, t: Array) -> Array:
        return self.whole.cumulative_hazard(0.0) - self.whole.cumulative_hazard(np.maximum(t, 0.0))

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        draw_into(self.whole, rng, out)
        while (negative := np.flatnonzero(out < 0)).size:
            out[negative] = self.whole.sample(negative.size, seed=rng)


def as_distribution(name: str, distribution: Any) -> Distribution:
    """Accept one of our distributions or a frozen continuous distribution of ``scipy.stats``."""
    if isinstance(distribution, Distribution):
        return distribution
    if not (hasattr(distribution, "dist") and hasattr(distribution.dist, "pdf")):
        raise InputError(
            f"{name} must be a distribution such as relbench.Weibull(shape=2, scale=100), "
            f"or a frozen continuous one of scipy.stats, not {distribution!r:.80}"
        )
    if np.ndim(median := distribution.median()) or not np.isfinite(median):
        raise InputError(f"{name}: {ScipyDistribution(distribution)} has invalid parameters")
    return ScipyDistribution(distribution)


def check_duration(name: str, distribution: Any) -> Distribution:
    """As ``as_distribution``, and object to a distribution with much of its mass below zero."""
    clean = as_distribution(name, distribution)
    lost = 0.0 if isinstance(clean, Fixed) else float(clean.cdf(0.0))
    if lost >= 0.5:
        raise InputError(f"{name}: {clean} is negative {lost:.0%} of the time, so is no duration")
    if lost > 1e-3:
        warn(f"{name}: {clean} is negative {lost:.1%} of the time; it is cut at 0", DataWarning)
    return clean


def duration(distribution: Distribution) -> Distribution:
    """A distribution as solvers use it: cut off at zero, if it reaches below."""
    if isinstance(distribution, Fixed) or distribution.cdf(0.0) == 0:
        return distribution
    return Truncated(distribution)
