"""The posterior of every component's failures: its ageing, the common drift, and repeats.

A rate that changes over the log may be ageing, or a drift, or some of each, and they go on very
differently. So each account of ageing gets the drift that it leaves unexplained, and the two are
weighed together. Fitted one after the other, ageing would claim every drift as a trend.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.forecast._model import pooling
from relbench.forecast._model.accounts import Account, Draws
from relbench.forecast._model.ageing import Candidates
from relbench.forecast._model.drift import (
    BLOCKS,
    STEADY,
    Drift,
    block_of,
    fit_drift,
    in_light_of_repairs,
)
from relbench.forecast._model.pooling import JEFFREYS, LIKENESS
from relbench.forecast._model.uptimes import Uptimes

_DRAWS = 24  # of an account, over which the hazard of the past is averaged
_MOST_REPEATS = 0.6  # a drift raises the chance of a repeat no further than this


class Explanation(NamedTuple):
    """An account of ageing, and the drift of what it leaves over."""

    account: Account
    drift: Drift


def _chances(explanations: list[Explanation]) -> Array:
    return special.softmax(
        [account.log_evidence + drift.log_evidence for account, drift in explanations]
    )


class _Stretches(NamedTuple):
    """Parts of the uptimes at ``place``, each between two lengths of its uptime."""

    place: Array
    since: Array
    until: Array


@dataclass(frozen=True)
class Repeats:
    """The chance that a repair is followed by a repeat failure, and the ``delays`` seen.

    Each group's chance has a beta distribution, of ``repeated`` against ``held``.
    """

    repeated: Array
    held: Array
    delays: Array

    @property
    def chance(self) -> Array:
        """Each group's expected chance."""
        return self.repeated / (self.repeated + self.held)

    def draw(self, rng: np.random.Generator, runs: int) -> Array:
        """A chance for each run (a row) and group (a column)."""
        return rng.beta(self.repeated, self.held, (runs, self.held.size))


@dataclass(frozen=True)
class Lives:
    """All that decides when units fail by themselves."""

    uptimes: Uptimes
    candidates: Candidates
    explanations: list[Explanation]
    repeats: Repeats

    @property
    def chances(self) -> Array:
        """The posterior probability of each explanation."""
        return _chances(self.explanations)

    @property
    def likeliest(self) -> Explanation:
        """The explanation with the most evidence."""
        return self.explanations[int(self.chances.argmax())]

    @property
    def roughness(self) -> float:
        """The probability that the drift is rough."""
        return float(self.chances @ [drift.roughness for _, drift in self.explanations])

    def in_light_of(self, repairs: Drift) -> Self:
        """The posterior once the drift of the ``repairs`` is known too."""
        explanations = [
            Explanation(account, in_light_of_repairs(drift, repairs))
            for account, drift in self.explanations
        ]
        return replace(self, explanations=explanations)

    def draw(self, rng: np.random.Generator, runs: int, blocks: int) -> tuple[Draws, Array]:
        """Plausible models and rates, and with each run's the drift over the coming ``blocks``."""
        models = []
        thetas = []
        factors = []
        counts = rng.multinomial(runs, self.chances)
        for (account, drift), count in zip(self.explanations, counts, strict=True):
            if count:
                draws = account.draw(rng, count)
                models.append(draws.model)
                thetas.append(draws.theta)
                factors.append(drift.draw(rng, count, blocks))

        order = rng.permutation(runs)
        return Draws(np.vstack(models)[order], np.vstack(thetas)[order]), np.vstack(factors)[order]


def fit_lives(
    uptimes: Uptimes, accounts: list[Account], group: Array, edges: Array, fewest: int
) -> Lives:
    """Add to the accounts of ageing what they leave unexplained: a common drift, and repeats."""
    block, exposed = _cut_at_edges(uptimes, edges)
    events = np.bincount(block_of(uptimes.start + uptimes.length, edges), uptimes.ordinary, BLOCKS)
    explanations = []
    for account in accounts:
        drift = STEADY
        if events.sum() >= fewest:
            exposure = np.bincount(block, _mean_hazard(account, uptimes, exposed), BLOCKS)
            drift = fit_drift(events, exposure, may_slope=True)
        explanations.append(Explanation(account, drift))

    likeliest = accounts[int(_chances(explanations).argmax())]
    count = uptimes.unit.size
    windows = _Stretches(np.arange(count), np.zeros(count), uptimes.skipped)
    by_chance = -np.expm1(-_mean_hazard(likeliest, uptimes, windows))
    repeats = _fit_repeats(uptimes, group, by_chance, block_of(uptimes.start, edges))
    return Lives(uptimes, likeliest.candidates, explanations, repeats)


def _cut_at_edges(uptimes: Uptimes, edges: Array) -> tuple[Array, _Stretches]:
    """The uptimes beyond the window of repeats, cut into parts, and the block of each part."""
    first = block_of(uptimes.start + uptimes.skipped, edges)
    last = block_of(uptimes.start + uptimes.length, edges)
    place = np.repeat(np.arange(first.size), last - first + 1)
    block = first[place] + np.arange(place.size) - np.searchsorted(place, place)

    def length_at(times: Array) -> Array:
        return np.clip(times - uptimes.start[place], uptimes.skipped[place], uptimes.length[place])

    return block, _Stretches(place, length_at(edges[block]), length_at(edges[block + 1]))


def _mean_hazard(account: Account, uptimes: Uptimes, stretches: _Stretches) -> Array:
    """The posterior mean of the hazard accrued in each of the ``stretches``."""
    candidates = account.candidates
    ages = np.array([family.ages for family in candidates.families])
    unit = uptimes.unit[stretches.place]

    total = np.zeros(unit.size)
    for models, theta in zip(*account.draw(np.random.default_rng(0), _DRAWS), strict=True):
        model = models[unit]
        age = ages[candidates.family[model], stretches.place]
        shape = candidates.shape[model]
        before = ((age + stretches.since) / candidates.age_unit) ** shape
        after = ((age + stretches.until) / candidates.age_unit) ** shape
        total += theta[unit] * (after - before)
    return total / _DRAWS


def _fit_repeats(uptimes: Uptimes, group: Array, by_chance: Array, block: Array) -> Repeats:
    """The repeats beyond the ordinary failures that fall in their window ``by_chance``."""
    owner = group[uptimes.unit]
    watched = uptimes.repaired & (uptimes.failed | (uptimes.length > uptimes.window))
    ordinary = np.bincount(owner, by_chance * watched)
    repairs = np.maximum(np.bincount(owner, watched) - ordinary, 0)
    repeats = np.bincount(owner, uptimes.repeat) - ordinary
    delays = uptimes.length[uptimes.repeat]
    if repeats.sum() <= 0:
        return Repeats(np.full(repairs.size, 1e-9), np.ones(repairs.size), np.zeros(1))

    # Each group's prior is the common chance, and is as strong as the groups are alike.
    common = repeats.sum() / (repairs.sum() + 2 * JEFFREYS)
    repeats = np.clip(repeats, 0, repairs)
    pool = pooling.pool(repeats, repairs[None] + 1e-9, pooling.PRIOR_IF_UNLIKE)
    likeness = np.exp(special.softmax(pool.log_factor[0]) @ np.log(LIKENESS))
    strength = min(likeness / common, repairs.sum() - repairs.max()) + 2
    weight = repairs + strength + 1
    chance = (repeats + strength * common) / weight

    # Repeats can belong to one bad era, so their chance follows its own drift.
    drift = fit_drift(
        np.bincount(block, uptimes.repeat, BLOCKS), np.bincount(block, watched, BLOCKS)
    )
    chance = np.minimum(chance * drift.present, np.maximum(chance, _MOST_REPEATS))
    return Repeats(weight * chance, weight * (1 - chance), delays)
