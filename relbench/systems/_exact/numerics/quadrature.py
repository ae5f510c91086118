"""Integrals of distributions that may be singular at zero, sharp, or long in the tail.

Each integral is cut at the distribution's *knots*, between which Gauss's rule is accurate.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact.numerics.accuracy import Approximation

_TAILS = np.concatenate([10.0 ** np.arange(-15, -2), [3e-3, 0.01, 0.03, 0.07, 0.14, 0.24, 0.36]])
_WIDEST_RATIO = 3  # of the two ends of a piece, so that a power of t is smooth on it
_BLOCK = 256  # times that are convolved at once


class Rule(NamedTuple):
    """Where a function is evaluated, and what each value counts for."""

    nodes: Array
    weights: Array


@cache
def gauss(points: int) -> Rule:
    """The Gauss–Legendre rule with so many points, from 0 to 1."""
    nodes, weights = np.polynomial.legendre.leggauss(points)
    return Rule((nodes + 1) / 2, weights / 2)


@lru_cache(maxsize=256)
def knots(distribution: Distribution) -> Array:
    """Rising times between which the distribution is smooth and changes gently."""
    with np.errstate(all="ignore"):
        lower = distribution.ppf([0.0, *_TAILS, 0.5])
        upper = distribution.isf([0.0, *_TAILS])
        if not np.isfinite(upper[1:]).all():  # it may never end, so take the tail of those that do
            upper = distribution.ppf(distribution.cdf(1e300) * (1 - np.append(_TAILS[1:], 0.5)))
    quantiles = np.unique(np.concatenate([lower, upper]))
    quantiles = quantiles[np.isfinite(quantiles)]

    # A long tail puts successive quantiles many times apart, so such gaps are filled.
    spaced = quantiles[quantiles > 1e-6 * typical(distribution)]
    pieces = np.ceil(np.diff(np.log(spaced)) / np.log(_WIDEST_RATIO)).astype(int)
    filling = [
        spaced[gap] * (spaced[gap + 1] / spaced[gap]) ** (np.arange(1, count) / count)
        for gap, count in enumerate(pieces)
        if count > 1
    ]
    return np.unique(np.concatenate([quantiles, *filling]))


def typical(distribution: Distribution) -> float:
    """The median or, if most such durations never end, the median of those that do."""
    median = float(distribution.ppf(0.5))
    if median < np.inf:
        return median
    return float(distribution.ppf(distribution.cdf(1e300) / 2))


def shortest_typical(distributions: Iterable[Distribution | None]) -> float:
    """The least typical length among the durations that exist and take any time."""
    return min(length for each in distributions if each and (length := typical(each)) > 0)


def convolve(
    first: Distribution,
    function: Callable[[Array], Array],
    bends: Array,
    times: Array,
    limit: float = np.inf,
) -> Approximation:
    """∫ function(t − s) dF(s) for s from 0 to min(t, limit), where F is the ``first`` distribution.

    The function is not negative, and is smooth between its ``bends``.
    """
    if isinstance(first, Fixed):
        since = times - first.value
        reached = (since >= 0) & (first.value <= limit)
        return Approximation(np.where(reached, function(since), 0.0), np.zeros(times.size))

    blocks = np.array_split(times, 1 + times.size // _BLOCK)
    fine, rough = np.hstack([_two_rules(first, function, bends, block, limit) for block in blocks])
    return Approximation(fine, abs(fine - rough))


def _two_rules(
    first: Distribution,
    function: Callable[[Array], Array],
    bends: Array,
    times: Array,
    limit: float,
) -> Array:
    """The convolution by a finer and a rougher rule. Each piece has its exact mass of F."""
    ends = times[:, None]
    own_knots = np.broadcast_to(knots(first), (times.size, knots(first).size))
    edges = np.hstack([own_knots, ends - bends, ends * [0, 0.1, 0.3, 0.6, 0.85, 1]])
    edges = np.sort(np.clip(edges, 0, np.minimum(ends, limit)))

    mass = _masses(first, edges)
    at_edges = function(ends - edges)
    row, piece = np.nonzero((mass > 0) & (at_edges[:, 1:] + at_edges[:, :-1] > 0))
    start = edges[row, piece]
    width = np.diff(edges)[row, piece]

    sums = []
    for rule in (gauss(7), gauss(5)):
        points = start + np.outer(rule.nodes, width)
        density = np.clip(first.pdf(points), 1e-300, 1e300)
        weighted = rule.weights @ (density * function(times[row] - points))
        average = weighted / (rule.weights @ density)
        sums.append(np.bincount(row, mass[row, piece] * average, times.size))
    return np.array(sums, dtype=float)


def integrals(function: Callable[[Array], Array], bends: Array, ends: Array) -> Array:
    """The integral from 0 to each end of a function that is smooth between its ``bends``."""
    edges = np.unique(np.concatenate([[0.0], bends[bends < ends.max()], ends]))
    widths = np.diff(edges)
    rule = gauss(10)
    pieces = rule.weights @ function(edges[:-1] + np.outer(rule.nodes, widths)) * widths
    return np.append(0.0, np.cumsum(pieces))[np.searchsorted(edges, ends)]


def expectation_rule(distribution: Distribution, bends: Array) -> Rule:
    """Durations and their chances, for the mean of a function that is smooth between ``bends``."""
    if isinstance(distribution, Fixed):
        return Rule(np.array([distribution.value]), np.ones(1))

    own = knots(distribution)
    edges = np.union1d(own, bends[(bends > own[0]) & (bends < own[-1])])
    rule = gauss(10)
    nodes = edges[:-1] + np.outer(rule.nodes, np.diff(edges))
    weights = rule.weights[:, None] * np.clip(distribution.pdf(nodes), 1e-300, 1e300)
    weights *= _masses(distribution, edges) / weights.sum(axis=0)
    return Rule(nodes.ravel(), weights.ravel())


def _masses(distribution: Distribution, edges: Array) -> Array:
    """The chance between successive edges, from whichever tail keeps its digits."""
    below = distribution.cdf(edges)
    return np.where(below[..., 1:] < 0.5, np.diff(below), -np.diff(distribution.sf(edges)))
