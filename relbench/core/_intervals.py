"""Confidence intervals for Monte Carlo estimates that stay valid when events are rare."""

from __future__ import annotations

import math

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relbench.core._checks import Array
from relbench.core._results import Estimate

# Past this many hits and misses, the beta distribution is normal to 1e-7 of its standard deviation
# once its skew is allowed for. SciPy's inverse loses digits there, and before 1.17 may give NaN.
_NEARLY_NORMAL = 1e8


def _beta_quantile(a: Array, b: Array, chance: float) -> Array:
    """A quantile of the beta distribution, for parameters of any size."""
    total = a + b
    deviation = np.sqrt(a * b / (total + 1)) / total
    skewness = 2 * (b - a) / np.sqrt(a * b * total)
    z = special.ndtri(chance)
    cornish_fisher = a / total + deviation * (z + skewness * (z**2 - 1) / 6)

    huge = np.minimum(a, b) > _NEARLY_NORMAL
    return np.where(huge, cornish_fisher, special.betaincinv(np.where(huge, 1, a), b, chance))


def binomial(successes: ArrayLike, trials: ArrayLike, level: float) -> tuple[Array, Array]:
    """Clopper and Pearson's interval, which covers at least ``level`` for every probability."""
    hits = np.asarray(successes, dtype=float)
    misses = np.asarray(trials, dtype=float) - hits
    tail = (1 - level) / 2

    # With no hit the lower bound is 0, and with no miss the upper one is 1. The 1 that stands in
    # for such a count only keeps the beta function defined.
    low = _beta_quantile(np.where(hits > 0, hits, 1), misses + 1, tail)
    high = 1 - _beta_quantile(np.where(misses > 0, misses, 1), hits + 1, tail)
    return np.where(hits > 0, low, 0.0), np.where(misses > 0, high, 1.0)


def non_negative_mean(
    total: float, squares: float, runs: int, level: float, seen: float = 0
) -> Estimate:
    """The mean of a non-negative outcome, from its sum and its sum of squares.

    The bounds are those of a gamma variable with the sum's mean and variance, the upper one after
    adding one more typical non-zero outcome (the construction of Fay and Feuer). They follow
    the skew of a few rare events, and tend to the normal interval when there are many. Where
    nothing was seen, the typical outcome is taken as 1. For outcomes of continuous size, pass
    the number of non-zero ones as ``seen``: a few say little about the typical size, so it is
    enlarged by the variance ratio of Student's distribution to the normal.
    """
    if runs < 2:
        return Estimate(total, 0.0, math.inf)
    tail = (1 - level) / 2

    def quantile(mean: float, variance: float, p: float) -> float:
        if variance <= 0:
            return mean
        return float(special.gammaincinv(mean**2 / variance, p)) * variance / mean

    variance = (squares - total**2 / runs) * runs / (runs - 1)
    extra = squares / total if total else 1.0
    if seen:
        extra *= (special.stdtrit(seen, tail) / special.ndtri(tail)) ** 2
    high = quantile(total + extra, max(variance, 0.0) + extra**2, 1 - tail)
    return Estimate(total / runs, quantile(total, variance, tail) / runs, high / runs)


def ratio(value: float, residual: float, top: float, freedom: float, level: float) -> Estimate:
    """A ratio of sums, ``top / bottom``, by the delta method on the logarithm.

    ``residual`` is the sum over runs of (run's top - value * run's bottom) squared.
    """
    if freedom < 1 or top <= 0:
        return Estimate(value, 0.0, math.inf)
    error = math.sqrt(max(residual, 0.0) * (freedom + 1) / freedom) / top
    factor = math.exp(min(special.stdtrit(freedom, (1 + level) / 2) * error, 700))
    return Estimate(value, value / factor, value * factor)
