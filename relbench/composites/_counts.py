"""The random counts of a specimen: its weak volumes, and the defects in each."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from relbench.composites._tails import Tails, log_probability
from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError

MOST_VOLUMES = 1e15
MOST_VALUES = 100_000


@dataclass(frozen=True)
class VolumeCount:
    """The distribution of a number K of independent volumes: its values, and their weights."""

    values: Array
    weights: Array

    @classmethod
    def of(cls, volumes: Any) -> Self:
        """From a number, a mapping or a discrete distribution, given that K is positive."""
        if hasattr(volumes, "pmf"):
            values = _support(volumes)
            weights = volumes.pmf(values)
        else:
            if not isinstance(volumes, Mapping):
                volumes = {check.count("volumes", volumes): 1}
            values = np.array(
                [check.count("volumes", k, least=0, most=MOST_VOLUMES) for k in volumes]
            )
            weights = _shares("volumes", volumes.values())

        kept = (values > 0) & (weights > 0)
        if not kept.any():
            raise InputError("volumes must give at least one weak volume")
        return cls(values[kept].astype(float), weights[kept] / weights[kept].sum())

    @property
    def less_one(self) -> VolumeCount:
        """The distribution of K - 1."""
        return VolumeCount(self.values - 1, self.weights)

    def least(self, one: Tails) -> Tails:
        """The tails of the least of K draws, from the tails of one: P(least > x) = E above^K."""
        if self.values.tolist() == [1]:
            return one
        # The floor keeps 0 × -inf from becoming NaN where K is 0.
        log_above = np.maximum(log_probability(one.above, one.below), -1e6)

        below = np.zeros(len(log_above))
        above = np.zeros(len(log_above))
        batch = 1 + 1_000_000 // (len(log_above) + 1)
        for first in range(0, len(self.values), batch):
            part = slice(first, first + batch)
            logs = np.outer(log_above, self.values[part])
            below -= np.expm1(logs) @ self.weights[part]
            above += np.exp(logs) @ self.weights[part]
        return Tails(below, above)

    def greatest(self, masses: Array) -> Array:
        """The mass function of the greatest of K draws from ``masses``."""
        at_most = np.minimum(masses.cumsum(), 1.0)
        more = np.append(masses[::-1].cumsum()[::-1][1:], 0.0)

        # The greatest of the draws is the least of their negatives, whose tails are swapped.
        beyond, within = self.least(Tails(more, at_most))
        steps = np.where(within < 0.5, np.diff(within, prepend=0), -np.diff(beyond, prepend=1))
        return np.where(masses > 0, np.maximum(steps, 0.0), 0.0)

    def surviving(self, chance: float) -> VolumeCount:
        """The distribution of K given that all volumes survived, each with this chance."""
        weights = self.weights * chance ** (self.values - self.values.min())
        return VolumeCount(self.values, weights / weights.sum())


def _support(distribution: Any) -> Array:
    """The counts that a discrete distribution takes with more than a negligible probability."""
    low = distribution.ppf(1e-15)
    high = distribution.isf(1e-15)
    if not 0 <= low <= high < low + MOST_VALUES:
        raise InputError(f"the distribution of volumes must lie on at most {MOST_VALUES:,} counts")
    return np.arange(low, high + 2)


def _shares(name: str, given: Any) -> Array:
    shares = np.array([check.probability(f"a probability in {name}", p) for p in given])
    if abs(shares.sum() - 1) > 1e-6:
        raise InputError(f"the probabilities in {name} add up to {shares.sum():.7g}, not 1")
    return shares


def initial_breaks(defects: Any, fibres: int, critical: int) -> Array:
    """The probabilities of 0 to critical - 1 broken fibres in a volume that is still whole."""
    masses = np.zeros(critical)
    if np.iterable(defects):
        shares = _shares("defects", defects)[:critical]
        masses[: len(shares)] = shares
    elif (p := check.probability("defects", defects)) == 0:
        masses[0] = 1.0
    elif p < 1:
        # Binomial, by the ratios of neighbouring terms, since the terms themselves may underflow.
        k = np.arange(1, critical)
        logs = np.append(0.0, np.log((fibres - k + 1) / k * p / (1 - p)).cumsum())
        masses = np.exp(logs - logs.max())

    if not masses.any():
        raise InputError("with these defects every volume is broken from the start")
    return masses / masses.sum()
