"""Borrowing strength: rates that come from one gamma distribution, and choices from one urn.

Member i has the rate z_i rho, where the factors z_i are gamma with mean 1 and shape a, the
*likeness*. With n_i events in the exposure S_i, z_i integrates out to a negative binomial
likelihood. The likeness has a prior on a short grid. The common rate rho has Jeffreys's prior, and
is integrated out by Laplace's method. Members that differ widely set rho no upper limit, so for
them the prior falls off from a few times the log's overall rate.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array

LIKENESS = np.array([1e6, 20, 7, 2.5, 1, 0.4, 0.15])  # the first stands for equal rates
PRIOR_IF_ALIKE = np.array([0.5, 0.15, 0.15, 0.1, 0.05, 0.03, 0.02])
PRIOR_IF_UNLIKE = np.array([0.1, 0.1, 0.15, 0.25, 0.25, 0.1, 0.05])
JEFFREYS = 0.5  # the events that the prior of a rate adds

_CEILING = 4.0  # times the overall rate, from which the prior of a common rate falls off
_URN = 3.0  # the prior over choices counts as much as this many members


@dataclass(frozen=True)
class Pool:
    """Members' rates under several models. Each array has a row a model and a column a likeness.

    ``log_factor`` is the prior of the likeness times its Bayes factor against equal rates. The
    common rate has a gamma posterior with the mean ``rate`` and the shape ``precision``.
    """

    log_factor: Array
    rate: Array
    precision: Array

    @property
    def log_evidence(self) -> Array:
        """Each model's Bayes factor against equal rates."""
        return special.logsumexp(self.log_factor, axis=1)

    def mean_rates(self, model: int, events: Array, exposure: Array) -> Array:
        """The expected rate of members with these ``events`` and ``exposure``, under one model."""
        likeness = LIKENESS[:, None]
        common = self.rate[model, :, None]
        rates = common * (likeness + events) / (likeness + common * exposure)
        return special.softmax(self.log_factor[model]) @ rates

    def draw_likeness(self, rng: np.random.Generator, models: Array) -> Array:
        """A place in ``LIKENESS`` for each of ``models``."""
        noise = rng.gumbel(size=(models.size, LIKENESS.size))
        return np.argmax(self.log_factor[models] + noise, axis=1)


def pool(events: Array, exposure: Array, prior: Array) -> Pool:
    """Pool members with these ``events``. ``exposure`` has a row a model and a column a member."""
    total = events.sum() + JEFFREYS
    equal_rate = total / exposure.sum(axis=1)
    if events.size == 1:
        prior = np.eye(LIKENESS.size)[0]  # one member cannot show how members differ

    log_factor = np.full((len(exposure), LIKENESS.size), -np.inf)
    rates = np.repeat(equal_rate[:, None], LIKENESS.size, axis=1)
    precisions = np.full_like(rates, total)
    log_factor[:, 0] = 0.0
    equal = total * np.log(equal_rate) - total - np.log(total) / 2

    ceiling = _CEILING * equal_rate
    rate = equal_rate
    for column in np.flatnonzero(prior)[1:]:
        likeness = LIKENESS[column]
        rate, precision = _common_rate(events, exposure, likeness, ceiling, rate)
        constant = special.gammaln(likeness + events) - special.gammaln(likeness)
        value = np.sum(constant - events * np.log(likeness)) + total * np.log(rate)
        value -= np.log1p(rate[:, None] * exposure / likeness) @ (likeness + events)
        value -= np.log1p(rate / ceiling) - np.log1p(1 / _CEILING)
        log_factor[:, column] = value - np.log(precision) / 2 - equal
        rates[:, column] = rate
        precisions[:, column] = precision

    with np.errstate(divide="ignore"):
        return Pool(log_factor + np.log(prior), rates, precisions)


def _common_rate(
    events: Array, exposure: Array, likeness: float, ceiling: Array, rate: Array
) -> tuple[Array, Array]:
    """The mode and curvature of the posterior of ln rho, by Newton's method from ``rate``."""
    weights = likeness + events
    for _ in range(30):
        expected = rate[:, None] * exposure
        share = expected / (likeness + expected)
        damping = rate / (ceiling + rate)
        curvature = (share * (1 - share)) @ weights + damping * (1 - damping)
        step = (events.sum() + JEFFREYS - share @ weights - damping) / curvature
        rate = rate * np.exp(np.clip(step, -1.5, 1.5))
        if np.abs(step).max() < 0.01:
            break
    return rate, np.maximum(curvature, JEFFREYS)


class Choices(NamedTuple):
    """Each member's posterior over the choices, and the evidence of all members together."""

    log_weights: Array
    log_evidence: float

    @property
    def weights(self) -> Array:
        """The posterior probabilities themselves."""
        return np.exp(self.log_weights)


def borrow(log_likelihood: Array, prior: Array) -> Choices:
    """Weigh each member's choices (a row), under a prior that leans to what the others chose.

    The evidence takes the members one after another, as a Pólya urn does.
    """
    peak = log_likelihood.max(axis=1, keepdims=True)
    likelihood = np.exp(log_likelihood - peak)
    weights = np.empty_like(likelihood)

    urn = _URN * prior
    log_evidence = float(peak.sum())
    for member, row in enumerate(likelihood):
        joint = row * urn / urn.sum()
        log_evidence += np.log(joint.sum())
        weights[member] = joint / joint.sum()
        urn = urn + weights[member]

    # The first members have not yet heard of the later ones.
    for _ in range(10):
        leaning = _URN * prior + np.maximum(weights.sum(axis=0) - weights, 0)
        weights = likelihood * leaning
        weights /= weights.sum(axis=1, keepdims=True)
    return Choices(special.log_softmax(log_likelihood + np.log(leaning), axis=1), log_evidence)


def draw_choices(rng: np.random.Generator, weights: Array, runs: int) -> Array:
    """A choice for each run (a row) and member (a column), from each member's row of weights."""
    members, choices = weights.shape
    offsets = np.arange(members)
    # Each row sums to 1, so one search through the running total serves all members.
    points = offsets[:, None] + rng.random((members, runs))
    places = np.searchsorted(np.cumsum(weights), points).T
    return np.clip(places - offsets * choices, 0, choices - 1)
