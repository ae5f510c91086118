"""Accounts of how the components age: each group's model, and each unit's rate.

In one account, each group of like components has a model of its own. In the others, all components
age in the same way. In all of them, rates borrow from each other as far as the log shows them to be
alike.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.forecast._model import pooling
from relbench.forecast._model.ageing import Candidates
from relbench.forecast._model.pooling import LIKENESS, Pool


class Draws(NamedTuple):
    """A place among the candidates and a theta, for each run (a row) and unit (a column)."""

    model: Array
    theta: Array


@dataclass(frozen=True)
class Account:
    """The units in groups, each with one model of ageing. ``group`` gives each unit's.

    ``log_weights`` and ``exposure`` have a row a group and a column a model. The groups' rates are
    pooled in ``between``, and those of a group's units in its entry of ``within``.
    """

    candidates: Candidates
    group: Array
    log_weights: Array
    exposure: Array
    between: Pool
    within: dict[int, Pool]
    log_evidence: float

    @cached_property
    def weights(self) -> Array:
        """The posterior probability of each model (a column) in each group."""
        return np.exp(self.log_weights)

    def draw(self, rng: np.random.Generator, runs: int) -> Draws:
        """Plausible models and rates."""
        events = np.bincount(self.group, self.candidates.events)
        uptime = self.exposure[:, 0]
        model = pooling.draw_choices(rng, self.weights, runs)

        column = self.between.draw_likeness(rng, np.zeros(runs, int))[:, None]
        precision = self.between.precision[0, column]
        common = self.between.rate[0, column] * _unit_gamma(rng, precision)
        rate = _member_rates(rng, common, LIKENESS[column], events, uptime)

        # A group's theta is the one under which its past hazard adds up to that rate.
        theta = rate * uptime / self.exposure[np.arange(events.size), model]
        draws = Draws(model[:, self.group], theta[:, self.group])
        for group in self.within:
            members = self.group == group
            draws.theta[:, members] = self._spread(rng, group, model[:, group], theta[:, group])
        return draws

    def _spread(self, rng: np.random.Generator, group: int, model: Array, theta: Array) -> Array:
        """The thetas of a group's units, around the ``theta`` that they would have if equal."""
        pool = self.within[group]
        column = pool.draw_likeness(rng, model)

        # Units that differ leave their common rate elsewhere, and less certain, than equal ones.
        added_variance = 1 / pool.precision[model, column] - 1 / pool.precision[model, 0]
        common = theta * pool.rate[model, column] / pool.rate[model, 0]
        common *= _unit_gamma(rng, 1 / np.maximum(added_variance, 1e-9))

        members = np.flatnonzero(self.group == group)
        events = self.candidates.events[members]
        exposure = self.candidates.exposure[np.ix_(model, members)]
        return _member_rates(rng, common[:, None], LIKENESS[column, None], events, exposure)

    def mean_theta(self, model: Array) -> Array:
        """Each unit's expected theta, if each group follows its entry in ``model``."""
        events = np.bincount(self.group, self.candidates.events)
        uptime = self.exposure[:, 0]
        rate = self.between.mean_rates(0, events, uptime)
        theta = (rate * uptime / self.exposure[np.arange(events.size), model])[self.group]

        for group, pool in self.within.items():
            members = self.group == group
            chosen = model[group]
            shares = self.candidates.exposure[chosen, members] / self.exposure[group, chosen]
            rates = pool.mean_rates(chosen, self.candidates.events[members], shares)
            theta[members] *= rates / pool.rate[chosen, 0]
        return theta


def _unit_gamma(rng: np.random.Generator, shape: Array) -> Array:
    return np.maximum(rng.gamma(shape) / shape, 1e-12)


def _member_rates(
    rng: np.random.Generator, common: Array, likeness: Array, events: Array, exposure: Array
) -> Array:
    return common * rng.gamma(likeness + events) / (likeness + common * exposure)


def _fit_account(candidates: Candidates, group: Array, prior: Array, fewest: int) -> Account:
    """Weigh the models of each group. One with fewer than ``fewest`` failures gets a constant rate.

    Evidence is counted against one constant rate for all units.
    """
    order = np.argsort(group, kind="stable")
    starts = np.flatnonzero(np.diff(group[order], prepend=-1))
    events = np.bincount(group, candidates.events)
    exposure = np.add.reduceat(candidates.exposure[:, order], starts, axis=1).T
    log_hazard = np.add.reduceat(candidates.log_hazard[:, order], starts, axis=1).T

    log_factor: Array = log_hazard - events[:, None] * np.log(exposure / exposure[:, :1])
    # The prior is on the rate of failures, which goes as theta^(1 / shape) once ages have settled.
    settled = 1 - candidates.kept ** (events / np.bincount(group) / 2 + 1e-9)[:, None]
    log_factor -= settled * np.log(candidates.shape)

    within = {}
    for number in np.flatnonzero(np.bincount(group) > 1).tolist():
        members = group == number
        shares = candidates.exposure[:, members] / exposure[number, :, None]
        within[number] = pooling.pool(candidates.events[members], shares, prior)
        log_factor[number] += within[number].log_evidence

    enough = events >= fewest
    choices = pooling.borrow(log_factor[enough], candidates.prior)
    log_weights = np.full_like(log_factor, -np.inf)
    log_weights[~enough, 0] = 0
    log_weights[enough] = choices.log_weights

    between = pooling.pool(events, exposure[:, :1].T, pooling.PRIOR_IF_UNLIKE)
    log_evidence = choices.log_evidence + log_factor[~enough, 0].sum() + between.log_evidence[0]
    return Account(candidates, group, log_weights, exposure, between, within, log_evidence)


def fit_accounts(candidates: Candidates, group: Array, fewest: int) -> list[Account]:
    """The accounts to weigh. If the user's groups are several, theirs comes first."""
    if not group.any():
        return _by_kind(_fit_account(candidates, group, pooling.PRIOR_IF_ALIKE, fewest))
    apart = _fit_account(candidates, group, pooling.PRIOR_IF_ALIKE, fewest)
    together = _fit_account(candidates, np.zeros_like(group), pooling.PRIOR_IF_UNLIKE, fewest)
    return [apart, *_by_kind(together)]


def _by_kind(account: Account) -> list[Account]:
    """The account of a single group, split into one for each kind of model that it allows."""
    kinds = account.candidates.kind
    (log_weights,) = account.log_weights
    parts = []
    for kind in np.unique(kinds[np.isfinite(log_weights)]):
        of_kind = np.where(kinds == kind, log_weights, -np.inf)
        log_share = special.logsumexp(of_kind)
        log_evidence = account.log_evidence + log_share
        parts.append(
            replace(account, log_weights=of_kind[None] - log_share, log_evidence=log_evidence)
        )
    return parts
