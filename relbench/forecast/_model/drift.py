"""A factor that all components share, and that may change: a dynamic model after West and Harrison.

The log is cut into equal blocks. A block's events are Poisson, with its exposure times the factor
as their mean. The factor takes one of many *courses*, which are weighed by their evidence:

- a *smooth* course is constant, or rises or falls exponentially (a log-linear trend);
- a *rough* course is a level that walks at random, times a noise that is new in each block and
  stands for bursts. The sizes of those two are unknown, and change now and then. So a filter runs
  for a grid of sizes, and each is weighed by how well it predicted each block from those before.

All variances here are relative: a variance over the squared mean.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array

BLOCKS = 40

# Standard deviations of logarithms: the level's change over the whole log, and one block's noise.
_WALKS = np.array([0.1, 0.3, 0.5, 0.8, 1.3, 2])
_NOISES = np.array([0.03, 0.12, 0.25, 0.4, 0.65, 1])
_SIZE_PRIOR = np.array([0.1, 0.15, 0.25, 0.25, 0.17, 0.08])
# A rate can wander without bursts, the more so once repeats and shared outages are set apart.
_RATE_NOISE_PRIOR = np.array([0.3, 0.25, 0.2, 0.13, 0.08, 0.04])
_DURATION_SCALE = 1.6  # repair times stray further than rates of failure, as their tails are long
_SWITCH = 0.04  # the chance, in each block, that the sizes are drawn anew
_CALM = 0.12  # the share of such draws that give the smallest sizes, so that a rough log can settle
_FUTURE_SWITCH = 0.2  # the like chance for the period ahead

# A slope is the change of the factor's logarithm over the whole log. Its prior falls to nothing at
# zero, which the constant stands for: prior weight there would only shrink a real trend.
_SLOPES = np.linspace(-6, 6, 600)
_SLOPE_PRIOR = _SLOPES**2 * np.exp(-np.abs(_SLOPES) / 0.55)
_SLOPE_PRIOR /= _SLOPE_PRIOR.sum()
_SLOPED = 0.5  # the prior probability that a smooth course is not constant
_FEWEST_FOR_SLOPE = 30  # events. With fewer, doubt about the slope would only raise the mean

# The prior that failures (rows) and repairs (columns) are smooth or rough. They tend to agree.
_ROUGHNESS_PRIOR = np.array([[0.3, 0.02], [0.3, 0.38]])
_SMOOTH_PRIOR, _ROUGH_PRIOR = _ROUGHNESS_PRIOR.sum(axis=1)


class Courses(NamedTuple):
    """The ways in which the factor may go on, with an entry for each in every array.

    ``factor`` is its present value over the log's average, and ``doubt`` the variance of that.
    ``slope``, ``walk`` and ``noise`` are one block's.
    """

    factor: Array
    doubt: Array
    slope: Array
    walk: Array
    noise: Array


@dataclass(frozen=True)
class Drift:
    """The posterior ``weights`` of the ``courses``, and their Bayes factor against a constant."""

    courses: Courses
    weights: Array
    log_evidence: float

    @property
    def present(self) -> float:
        """The present factor over the log's average."""
        return float(self.weights @ self.courses.factor)

    @property
    def chance(self) -> float:
        """The probability that the factor is not constant."""
        return float(self.weights @ (self.is_rough | (self.courses.slope != 0)))

    @property
    def is_rough(self) -> Array:
        """Whether each course is rough."""
        return self.courses.walk > 0

    @property
    def roughness(self) -> float:
        """The probability of a rough course."""
        return float(self.weights @ self.is_rough)

    def draw(self, rng: np.random.Generator, runs: int, blocks: int) -> Array:
        """Factors on the rate, with a row a run and a column a coming block."""
        chosen = rng.choice(self.weights.size, size=(runs, 1), p=self.weights)
        course = Courses(*(values[chosen] for values in self.courses))

        def shocks(variance: Array, columns: int) -> Array:
            """The logarithms of factors whose mean is 1."""
            spread = np.log1p(variance)
            return np.sqrt(spread) * rng.standard_normal((runs, columns)) - spread / 2

        # A rise goes on along its tangent, as a log can seldom tell it from a power of time. Like
        # a trend of ageing, it is continued for the length of the log and then held.
        change = course.slope * np.minimum(np.arange(blocks) + 0.5, BLOCKS)
        trend = np.where(change > 0, 1 + change, np.exp(change))
        level = shocks(course.doubt, 1) + np.cumsum(shocks(course.walk, blocks), axis=1)
        return course.factor * trend * np.exp(level + shocks(course.noise, blocks))


def _smooth(factor: Array, slope: Array) -> Courses:
    zero = np.zeros(factor.size)
    return Courses(factor, doubt=zero, slope=slope, walk=zero, noise=zero)


STEADY = Drift(_smooth(np.ones(1), np.zeros(1)), np.ones(1), log_evidence=0.0)


class _Level(NamedTuple):
    """The level's mean and relative variance, under each pair of sizes."""

    mean: Array
    variance: Array


def fit_drift(
    events: Array, exposure: Array, *, of_durations: bool = False, may_slope: bool = False
) -> Drift:
    """Weigh the courses by the blocks' ``events``, which a steady rate spreads as ``exposure`` is.

    With ``of_durations`` the events end repairs, and the drift is that of their length.
    """
    events = np.where(exposure > 0, events, 0)
    if events.sum() <= 0:
        return STEADY
    exposure = exposure * events.sum() / exposure.sum()

    smooth = STEADY
    if may_slope and events.sum() >= _FEWEST_FOR_SLOPE:
        smooth = _mix([STEADY, _fit_slopes(events, exposure)], [1 - _SLOPED, _SLOPED])
    rough = _fit_rough(events, exposure, of_durations)
    return _mix([smooth, rough], [_SMOOTH_PRIOR, _ROUGH_PRIOR])


def _mix(drifts: Sequence[Drift], prior: Sequence[float]) -> Drift:
    """One posterior over the courses of all the ``drifts``."""
    log_weights = np.log(prior) + [drift.log_evidence for drift in drifts]
    chances = special.softmax(log_weights)
    weights = [chance * drift.weights for chance, drift in zip(chances, drifts, strict=True)]
    courses = map(np.concatenate, zip(*(drift.courses for drift in drifts), strict=True))
    return Drift(Courses(*courses), np.concatenate(weights), special.logsumexp(log_weights))


def _fit_slopes(events: Array, exposure: Array) -> Drift:
    """The log-linear courses. Given their total, the events are multinomial over the blocks."""
    time = (np.arange(BLOCKS) + 0.5) / BLOCKS - 1  # the blocks' middles; the log ends at 0
    average = np.exp(np.outer(_SLOPES, time)) @ exposure / exposure.sum()
    log_factor = _SLOPES * (time @ events) - events.sum() * np.log(average)

    log_weights = log_factor + np.log(_SLOPE_PRIOR)
    courses = _smooth(1 / average, _SLOPES / BLOCKS)
    return Drift(courses, special.softmax(log_weights), special.logsumexp(log_weights))


def _fit_rough(events: Array, exposure: Array, of_durations: bool) -> Drift:
    """The rough courses, one for each pair of sizes."""
    scale = _DURATION_SCALE if of_durations else 1
    walk = np.repeat(np.expm1((scale * _WALKS) ** 2 / BLOCKS), _NOISES.size)
    noise = np.tile(np.expm1((scale * _NOISES) ** 2), _WALKS.size)
    prior = np.outer(_SIZE_PRIOR, _SIZE_PRIOR if of_durations else _RATE_NOISE_PRIOR).ravel()

    weights = prior
    prior = (1 - _CALM) * prior
    prior[0] += _CALM
    start = _Level(mean=np.ones(prior.size), variance=np.ones(prior.size))
    level = start
    log_evidence = 0.0
    implied_exposure = np.zeros(prior.size)
    for seen, exposed in zip(events, exposure, strict=True):
        weights, level = _switch(weights, level, prior, _SWITCH)
        level = level._replace(variance=_of_product(level.variance, walk))
        if exposed > 0:
            level, log_likelihood = _update(level, noise, seen, exposed)
            weights = weights * np.exp(log_likelihood - log_likelihood.max())
            log_evidence += np.log(weights.sum()) + log_likelihood.max()
            weights /= weights.sum()
            implied_exposure += seen / level.mean

    # A constant level, from the same start, sees the whole log as one block.
    steady, steady_log_evidence = _update(start, np.zeros(1), events.sum(), exposure.sum())

    # The inverse of a mean rate is no mean duration, so durations are scaled to the log's total.
    factor = level.mean / steady.mean
    if of_durations:
        factor = exposure.sum() / (implied_exposure * level.mean)
    weights, present = _switch(weights, _Level(factor, level.variance), prior, _FUTURE_SWITCH)

    # The components' own fits carry the doubt about the average rate.
    doubt = np.maximum(present.variance - steady.variance, 0)
    courses = Courses(present.mean, doubt, slope=np.zeros(prior.size), walk=walk, noise=noise)
    return Drift(courses, weights, log_evidence - steady_log_evidence[0])


def in_light_of_repairs(failures: Drift, repairs: Drift) -> Drift:
    """The drift of the failures, given that rough repairs make rough failures likelier."""
    if failures is STEADY or repairs is STEADY:
        return failures
    return _with_prior_of_roughness(failures, _ROUGHNESS_PRIOR @ _likelihoods(repairs.roughness))


def in_light_of_failures(repairs: Drift, rough: float) -> Drift:
    """The drift of the repairs, if the failures alone are ``rough`` with this probability."""
    if repairs is STEADY:
        return repairs
    return _with_prior_of_roughness(repairs, _likelihoods(rough) @ _ROUGHNESS_PRIOR)


def _likelihoods(rough: float) -> Array:
    """Those of a smooth and of a rough course, that left this probability of a rough one."""
    return np.array([(1 - rough) / _SMOOTH_PRIOR, rough / _ROUGH_PRIOR])


def _with_prior_of_roughness(drift: Drift, prior: Array) -> Drift:
    """The posterior under another ``prior`` of smooth and rough, which need not sum to 1."""
    smooth, rough = prior / prior.sum()
    weights = drift.weights * np.where(drift.is_rough, rough / _ROUGH_PRIOR, smooth / _SMOOTH_PRIOR)
    log_evidence = drift.log_evidence + np.log(weights.sum())
    return replace(drift, weights=weights / weights.sum(), log_evidence=log_evidence)


def _of_product(first: Array, second: Array) -> Array:
    """The relative variance of the product of two independent factors."""
    return first + second + first * second


def _switch(weights: Array, level: _Level, prior: Array, chance: float) -> tuple[Array, _Level]:
    """Let the sizes be drawn anew, by a small chance. The level carries over."""
    mixed = (1 - chance) * weights + chance * prior
    arrived = chance * prior / mixed
    square = level.mean**2 * (1 + level.variance)
    mean = level.mean + arrived * (weights @ level.mean - level.mean)
    square = square + arrived * (weights @ square - square)
    return mixed, _Level(mean, np.maximum(square / mean**2 - 1, 1e-12))


def _update(level: _Level, noise: Array, seen: float, exposed: float) -> tuple[_Level, Array]:
    """The level after one more block, and the log-likelihood of that block."""
    # The block's own rate gets a gamma prior, which makes its events negative binomial.
    variance = _of_product(level.variance, noise)
    shape = 1 / variance
    rate = shape / level.mean
    log_likelihood = special.gammaln(shape + seen) - special.gammaln(shape)
    log_likelihood += shape * np.log(rate) - (shape + seen) * np.log(rate + exposed)

    # The level takes its share of the news about that rate, which keeps its mean unbiased.
    gain = level.variance / variance
    found = (shape + seen) / (rate + exposed)
    mean = level.mean + gain * (found - level.mean)
    remaining = level.variance * (1 - gain) + gain**2 / (shape + seen)
    return _Level(mean, remaining), log_likelihood


def block_of(times: Array, edges: Array) -> Array:
    """The block in which each time falls."""
    return np.clip(np.searchsorted(edges, times) - 1, 0, BLOCKS - 1)
