"""The location-scale families: y = mu + sigma W, where y is the life or its logarithm.

W has the smallest-extreme-value distribution for Weibull and exponential lives, and the normal
distribution for lognormal and normal ones. Each standard distribution gives the logarithms of its
density, its distribution function (``below``) and its survival function (``above``), with their
first two derivatives. All three are concave.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Lognormal, Normal, Weibull

LARGEST_EXPONENT = 300.0  # the square of exp(300) still fits in a float


class Terms(NamedTuple):
    """A logarithm at each standardised time z, with its first two derivatives by z."""

    log: Array
    slope: Array
    curvature: Array


class Extreme:
    """The smallest-extreme-value distribution: P(W > z) = exp(-exp(z))."""

    support = (-700.0, 3.7)  # beyond these, a float cannot tell the probability from 0 or 1

    @staticmethod
    def density(z: Array) -> Terms:
        z = np.minimum(z, LARGEST_EXPONENT)
        hazard = np.exp(z)
        return Terms(z - hazard, 1 - hazard, -hazard)

    @staticmethod
    def above(z: Array) -> Terms:
        log = -np.exp(np.minimum(z, LARGEST_EXPONENT))
        return Terms(log, log, log)

    @staticmethod
    def below(z: Array) -> Terms:
        # Below z = -40 the logarithm is z itself, and above 6.5 it is zero.
        hazard = np.exp(np.clip(z, -40.0, 6.5))
        log = np.log(-np.expm1(-hazard)) + np.minimum(z + 40, 0.0)
        slope = hazard / np.expm1(hazard)
        return Terms(log, slope, np.minimum(slope * (1 - hazard - slope), 0.0))

    @staticmethod
    def quantile(p: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(-np.log1p(-p))

    @staticmethod
    def cdf(z: Any) -> Any:
        return -np.expm1(-np.exp(np.minimum(z, LARGEST_EXPONENT)))

    @staticmethod
    def cumulant(sigma: float) -> tuple[float, float]:
        """ln E exp(sigma W), and its derivative."""
        return float(special.gammaln(1 + sigma)), float(special.digamma(1 + sigma))


class Gauss:
    """The standard normal distribution."""

    support = (-38.0, 8.5)

    @staticmethod
    def density(z: Array) -> Terms:
        return Terms(-0.5 * (z * z + math.log(math.tau)), -z, np.full_like(z, -1.0))

    @staticmethod
    def above(z: Array) -> Terms:
        hazard = math.sqrt(2 / math.pi) / special.erfcx(z / math.sqrt(2))
        return Terms(special.log_ndtr(-z), -hazard, np.clip(hazard * (z - hazard), -1.0, 0.0))

    @staticmethod
    def below(z: Array) -> Terms:
        mirrored = Gauss.above(-z)
        return Terms(mirrored.log, -mirrored.slope, mirrored.curvature)

    @staticmethod
    def quantile(p: Any) -> Any:
        return special.ndtri(p)

    @staticmethod
    def cdf(z: Any) -> Any:
        return special.ndtr(z)

    @staticmethod
    def cumulant(sigma: float) -> tuple[float, float]:
        """ln E exp(sigma W), and its derivative."""
        return sigma * sigma / 2, sigma


@dataclass(frozen=True)
class Family:
    """A family of life distributions."""

    name: str
    standard: type[Extreme] | type[Gauss]
    logarithmic: bool = True
    free_sigma: bool = True

    @property
    def title(self) -> str:
        return "Weibull" if self.name == "weibull" else self.name

    def to_y(self, time: Any) -> Any:
        with np.errstate(divide="ignore"):
            return np.log(time) if self.logarithmic else time

    def to_time(self, y: Any) -> Any:
        with np.errstate(over="ignore"):
            return np.exp(y) if self.logarithmic else y

    def distribution(self, mu: float, sigma: float) -> Distribution:
        if self.name == "normal":
            return Normal(mean=mu, sd=sigma)
        if self.name == "lognormal":
            return Lognormal(mu=mu, sigma=sigma)
        if abs(mu) > 700:
            raise InputError(f"the life's scale would be exp({mu:.4g}), which no float can hold")
        if self.name == "weibull":
            return Weibull(shape=1 / sigma, scale=math.exp(mu))
        return Exponential(mean=math.exp(mu))


FAMILIES = {
    "weibull": Family("weibull", Extreme),
    "lognormal": Family("lognormal", Gauss),
    "exponential": Family("exponential", Extreme, free_sigma=False),
    "normal": Family("normal", Gauss, logarithmic=False),
}


def family_named(name: Any) -> Family:
    """The family that a user asks for, in any letter case."""
    name = name.lower() if isinstance(name, str) else name
    return FAMILIES[check.choice("distribution", name, FAMILIES)]
