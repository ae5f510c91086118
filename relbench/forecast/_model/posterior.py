"""The whole model of a log: its parts, fitted one after another."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from relbench import growth
from relbench.core._checks import Array
from relbench.core._errors import FitError
from relbench.forecast._model import ageing, clusters
from relbench.forecast._model.accounts import fit_accounts
from relbench.forecast._model.drift import BLOCKS, in_light_of_failures
from relbench.forecast._model.lives import Lives, fit_lives
from relbench.forecast._model.repairs import Repairs, fit_repairs
from relbench.forecast._model.uptimes import Uptimes, uptimes_of

USUAL_TREND_LEVEL = 0.95


@dataclass(frozen=True)
class Rules:
    """The user's choices, as ``forecast.fit`` describes them."""

    min_failures: int
    trend_level: float
    started_new: bool


@dataclass(frozen=True)
class Posterior:
    """What the log says of its units. ``group`` numbers each unit's group of like ones."""

    group: Array
    span: float
    lives: Lives
    repairs: Repairs
    shared: clusters.SharedOutages | None

    @property
    def present_ages(self) -> Array:
        """Each unit's (a column) virtual age in each family; at its failure, if it is down."""
        uptimes = self.lives.uptimes
        families = self.lives.candidates.families
        return np.array([(family.ages + uptimes.length)[uptimes.last] for family in families])


def fit_posterior(
    log: growth.OutageLog, group: Array, in_service: Array, rules: Rules
) -> Posterior:
    """Set the shared outages apart, and fit the lives and the repairs of what is left."""
    edges = np.linspace(log.start.min(), log.end.max(), BLOCKS + 1)
    span = float(edges[-1] - edges[0])
    incident = clusters.find_shared(log)
    uptimes = uptimes_of(log, incident >= 0)
    if not np.any(uptimes.length > uptimes.skipped):
        raise FitError(
            f"{log.systems[0]!r} was never seen working; give its distributions as laws="
        )

    initial_age = np.zeros(log.fleet_size) if rules.started_new else _midlife(uptimes, group)
    trend_odds = _odds_against(rules.trend_level) / _odds_against(USUAL_TREND_LEVEL)
    families = ageing.families_of(uptimes, initial_age, span, trend_odds)
    candidates = ageing.weigh_candidates(uptimes, families)
    accounts = fit_accounts(candidates, group, rules.min_failures)

    lives = fit_lives(uptimes, accounts, group, edges, rules.min_failures)
    repairs = fit_repairs(log, group, incident >= 0, edges, rules.min_failures)
    return Posterior(
        group=group,
        span=span,
        lives=lives.in_light_of(repairs.drift),
        repairs=replace(repairs, drift=in_light_of_failures(repairs.drift, lives.roughness)),
        shared=clusters.fit_shared(log, incident, edges, in_service),
    )


def _odds_against(level: float) -> float:
    return (1 - level) / level


def _midlife(uptimes: Uptimes, group: Array) -> Array:
    """Half the mean life in each unit's group: the guess for an age that is not known."""
    owner = group[uptimes.unit]
    lives = np.maximum(np.bincount(owner, uptimes.ordinary), 1)
    return (np.bincount(owner, uptimes.length) / lives)[group] / 2
