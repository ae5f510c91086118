"""The posterior of the repair times: each group's mean, and the spread around it.

The spread is that of a lognormal or a Weibull distribution, chosen on a grid by evidence. The mean
is kept apart from it: it is the time under repair over the repairs finished, drawn towards that of
all groups by Bühlmann's credibility. So a wrong family cannot move the expected downtime, and
neither can doubt: one repair of 20 hours gives a mean of 20 hours, with a wide interval.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench import growth
from relbench.core._checks import Array
from relbench.core._errors import FitError
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed, Lognormal, Weibull
from relbench.forecast._model import pooling
from relbench.forecast._model.drift import BLOCKS, STEADY, Drift, block_of, fit_drift
from relbench.forecast._model.pooling import LIKENESS, Pool

# The grid. ln T = location + sigma W, where W is normal (lognormal T) or Gumbel (Weibull T).
_SIGMAS = np.r_[0.001, 0.01, np.geomspace(0.03, 2.2, 34)]
_SIGMA = np.tile(_SIGMAS, 2)
_LOGNORMAL = np.repeat([True, False], _SIGMAS.size)
_LOG_MEAN = np.where(_LOGNORMAL, _SIGMA**2 / 2, special.gammaln(1 + _SIGMA))  # at location 0
_LOG_SQUARE = np.where(_LOGNORMAL, 2 * _SIGMA**2, special.gammaln(1 + 2 * _SIGMA))
_DISPERSION = np.expm1(_LOG_SQUARE - 2 * _LOG_MEAN)  # the variance over the squared mean
_PRIOR = (1 + (np.log(_SIGMA / 0.8) / 0.5) ** 2 / 4) ** -2.5  # Student's t around 0.8
_PRIOR /= _PRIOR.sum()


class RepairDraws(NamedTuple):
    """A repair time is ``scale`` exp(``sigma`` W). A row is a run, and a column a group or unit."""

    scale: Array
    sigma: Array
    lognormal: Array

    def remaining(self, rng: np.random.Generator, elapsed: Array) -> Array:
        """What is left of repairs that have lasted ``elapsed``."""
        hazard = rng.standard_exponential(self.scale.shape)
        with np.errstate(divide="ignore", over="ignore", invalid="ignore"):
            reached = np.log(elapsed / self.scale) / self.sigma
            normal = -special.ndtri_exp(special.log_ndtr(-reached) - hazard)
            gumbel = np.logaddexp(reached, np.log(hazard))
            length = self.scale * np.exp(self.sigma * np.where(self.lognormal, normal, gumbel))
        return np.fmax(length - elapsed, 0.0)


@dataclass(frozen=True)
class Repairs:
    """The posterior, by group. ``weights`` is over the grid of spreads.

    ``events`` and ``exposure`` are the repairs finished and the time spent on them, both divided by
    their dispersion: as many exponential repairs would say as much about the mean. ``drift`` is
    that of the repair times themselves.
    """

    finished: Array
    weights: Array
    events: Array
    exposure: Array
    pool: Pool
    drift: Drift = STEADY

    def _credibility(self) -> tuple[Array, Array]:
        """For each likeness: the mean of a typical group, and the events that it rests on."""
        share = LIKENESS[:, None] / (LIKENESS[:, None] + self.events)
        share[0] = 1
        events = share @ self.events
        return share @ self.exposure / events, events

    @property
    def mean(self) -> Array:
        """Each group's expected repair time, on average over the log."""
        typical, _ = self._credibility()
        likeness = LIKENESS[:, None]
        means = (likeness * typical[:, None] + self.exposure) / (likeness + self.events)
        means[0] = typical[0]
        return special.softmax(self.pool.log_factor[0]) @ means

    def draw(self, rng: np.random.Generator, runs: int) -> RepairDraws:
        """Plausible distributions of each group's repairs."""
        column = self.pool.draw_likeness(rng, np.zeros(runs, int))[:, None]
        typical, events = (values[column] for values in self._credibility())
        # An inverse gamma variate with one more event has the plain estimate as its mean.
        typical = typical * events / rng.gamma(events + 1)
        likeness = LIKENESS[column]
        own = (likeness * typical + self.exposure) / rng.gamma(likeness + self.events + 1)
        mean = np.where(column == 0, typical, own)

        spread = pooling.draw_choices(rng, self.weights, runs)
        return RepairDraws(mean * np.exp(-_LOG_MEAN[spread]), _SIGMA[spread], _LOGNORMAL[spread])

    def distributions(self, fewest: int) -> list[Distribution]:
        """Each group's best estimate for the present. Few repairs are taken as exponential."""
        found: list[Distribution] = []
        means = self.mean * self.drift.present
        for mean, finished, weights in zip(means, self.finished, self.weights, strict=True):
            family = (weights @ _LOGNORMAL > 0.5) == _LOGNORMAL
            sigma = float(np.exp(np.average(np.log(_SIGMA[family]), weights=weights[family])))
            if mean == 0 or (sigma < 0.005 and finished >= fewest):
                found.append(Fixed(float(f"{mean:.6g}")))
            elif finished < fewest:
                found.append(Exponential(mean=mean))
            elif family[0]:
                found.append(Lognormal(mu=np.log(mean) - sigma**2 / 2, sigma=sigma))
            else:
                found.append(Weibull(shape=1 / sigma, scale=mean / special.gamma(1 + sigma)))
        return found


def fit_repairs(
    log: growth.OutageLog, group: Array, shared: Array, edges: Array, fewest: int
) -> Repairs:
    """Fit the repairs of each group. ``shared`` outages count only if there are few others."""
    unit, start, stop, done = log.spells("repair") if log.has_repairs else _instant(log)
    if log.has_repairs and not done.any():
        raise FitError("the log holds no finished repair, so no repair time can be estimated")
    used = ~shared if np.count_nonzero(done & ~shared) >= fewest else np.ones(len(log), bool)
    owner = group[unit[used]]
    length = (stop - start)[used]
    done = done[used]

    groups = group.max() + 1
    finished = np.bincount(owner, done, groups)
    if not length.any():
        weights = np.tile(_PRIOR, (groups, 1))
        alone = pooling.pool(np.ones(1), np.ones((1, 1)), pooling.PRIOR_IF_UNLIKE)
        return Repairs(finished, weights, np.ones(groups), np.zeros(groups), alone)

    weights = pooling.borrow(_spread_likelihood(owner, length, done, groups), _PRIOR).weights
    dispersion = np.exp(weights @ np.log(_DISPERSION))

    # Where repairs are regular, one that is open is partly done, and does not just add time.
    usual = np.bincount(owner, length * done, groups) / np.maximum(finished, 1)
    reached = np.minimum(length / np.where(usual > 0, usual, np.inf)[owner], 1)
    progress = np.where(done, 1, reached * np.maximum(1 - dispersion[owner], 0))

    events = np.bincount(owner, progress, groups) / dispersion
    exposure = np.bincount(owner, length, groups) / dispersion
    pool = pooling.pool(events, exposure[None] + 1e-9 * exposure.max(), pooling.PRIOR_IF_UNLIKE)
    steady = Repairs(finished, weights, events, exposure, pool)
    if finished.sum() < fewest:
        return steady

    block = block_of(start[used], edges)
    weight = 1 / np.maximum(dispersion[owner], 0.01)
    relative = length / np.maximum(steady.mean[owner], 1e-300)
    drift = fit_drift(
        np.bincount(block, weight * progress, BLOCKS),
        np.bincount(block, weight * relative, BLOCKS),
        of_durations=True,
    )
    return Repairs(finished, weights, events, exposure, pool, drift)


def _instant(log: growth.OutageLog) -> tuple[Array, Array, Array, Array]:
    return log.system, log.down, log.down, np.ones(len(log), bool)


def _spread_likelihood(owner: Array, length: Array, done: Array, groups: int) -> Array:
    """The log-likelihood of each spread (a column) in each group, with the location integrated out.

    An open repair counts as finished if it is already longer than most, and otherwise not at all.
    """
    mean = np.bincount(owner, length, groups) / np.maximum(np.bincount(owner, None, groups), 1)
    floor = np.maximum(length[length > 0].min() / 2, 0.005 * mean[owner])
    telling = done | (length > mean[owner])
    logs = np.log(np.maximum(length, floor))[telling]
    owner = owner[telling]

    # Counting from each group's longest repair keeps the powers below from overflowing.
    longest = np.full(groups, -np.inf)
    np.maximum.at(longest, owner, logs)
    logs = logs - longest[owner]
    count = np.maximum(np.bincount(owner, None, groups), 1)[:, None]
    total = np.bincount(owner, logs, groups)[:, None]
    squares = np.bincount(owner, logs**2, groups)[:, None] - total**2 / count

    normal = -squares / (2 * _SIGMAS**2) - ((count - 1) * np.log(2 * np.pi) + np.log(count)) / 2
    powers = np.array([np.bincount(owner, np.exp(logs / sigma), groups) for sigma in _SIGMAS]).T
    gumbel = special.gammaln(count) + total / _SIGMAS - count * np.log(np.maximum(powers, 1))
    return np.hstack([normal, gumbel]) - (count - 1) * np.log(_SIGMA)
