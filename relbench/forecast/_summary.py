"""The posterior in plain terms: one best model for each group, and what was found, in words."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from relbench import systems
from relbench.core._checks import Array
from relbench.core._errors import listing, located
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed, Weibull
from relbench.core._results import format_value
from relbench.forecast._model.accounts import Account
from relbench.forecast._model.ageing import CONSTANT, Candidates
from relbench.forecast._model.drift import Drift
from relbench.forecast._model.lives import Lives
from relbench.forecast._model.posterior import Posterior
from relbench.forecast._plant import Plant

_SURE = 0.95  # the probability from which a drift is reported
_MARKED = 1.3  # and the factor from which it is a caution


@dataclass(frozen=True)
class BestModel:
    """One group's likeliest model. ``ages`` has the present virtual age of every unit."""

    kind: str
    why: str
    life: Distribution
    repair: Distribution | None
    kept: float
    ages: Array | None = None


def best_models(plant: Plant) -> list[BestModel]:
    """The best model of each group, at the present level of the common drifts."""
    models = dict(enumerate(_fitted_models(plant, plant.posterior))) if plant.posterior else {}
    for unit, part in plant.supplied.items():
        group = plant.group[unit]
        why = _too_few(plant.failures[group])
        models[group] = BestModel("supplied", why, part.failure, part.repair, kept=np.nan)
    return [models[group] for group in range(len(plant.labels))]


def _too_few(failures: int) -> str:
    count = {0: "no failures", 1: "1 failure"}.get(failures, f"{failures} failures")
    return f"{count}, too few to choose a model"


def _fitted_models(plant: Plant, posterior: Posterior) -> Iterator[BestModel]:
    account, drift = posterior.lives.likeliest
    candidates = account.candidates
    kinds = candidates.kind
    chances = _chances_of_kinds(posterior.lives, account)
    chosen = np.array(
        [
            _central_model(candidates, weights * (kinds == kind))
            for weights, kind in zip(account.weights, chances.idxmax(), strict=True)
        ]
    )
    theta = np.bincount(plant.group, account.mean_theta(chosen)) / np.bincount(plant.group)
    ages = posterior.present_ages
    repairs = posterior.repairs.distributions(plant.rules.min_failures)

    # A model file knows neither repeats nor shared outages, so its lives are shortened for them.
    ordinary = np.bincount(plant.group, candidates.events)
    inflation = (plant.failures + 0.5) / (ordinary + 0.5)

    first_members = np.unique(plant.group, return_index=True)[1]
    for group, unit in enumerate(first_members):
        model = chosen[account.group[unit]]
        shape = float(candidates.shape[model])
        kept = float(candidates.kept[model])
        factor = drift.present * inflation[group] ** (shape if kept < 1 else 1)
        scale = candidates.age_unit * (theta[group] * factor) ** (-1 / shape)

        why = _chances_in_words(chances[account.group[unit]])
        if plant.group.any() and not account.group.any():
            why += ", from all components together"
        elif plant.flagged[group]:
            why = _too_few(plant.failures[group])
        is_constant = kinds[model] == CONSTANT
        life = Exponential(mean=scale) if is_constant else Weibull(shape=shape, scale=scale)
        repair = repairs[group]
        yield BestModel(str(kinds[model]), why, life, repair, kept, ages[candidates.family[model]])


def _chances_of_kinds(lives: Lives, account: Account) -> pd.DataFrame:
    """The probability of each kind of model (a row) in each group of the ``account``."""
    weights = sum(
        chance * other.weights
        for (other, _), chance in zip(lives.explanations, lives.chances, strict=True)
        if np.array_equal(other.group, account.group)
    )
    chances = pd.DataFrame(np.transpose(weights)).groupby(lives.candidates.kind).sum()
    return chances / chances.sum()


def _central_model(candidates: Candidates, weights: Array) -> int:
    """In the likeliest family, the model with the median shape."""
    family = np.bincount(candidates.family, weights).argmax()
    total = np.cumsum(weights * (candidates.family == family))
    return int(np.searchsorted(total, total[-1] / 2))


def _chances_in_words(chances: pd.Series) -> str:
    likely = chances[chances >= 0.05].sort_values(ascending=False)
    return ", ".join(f"{kind} {min(chance, 0.99):.0%}" for kind, chance in likely.items())


def best_components(plant: Plant, models: list[BestModel]) -> dict[str, systems.Component]:
    """Every component at the best estimates, as it stands at the end of the log."""
    effects: dict[float, str | None] = {0.0: None, 1.0: "minimal"}
    components = {}
    for unit, name in enumerate(plant.log.systems):
        model = models[plant.group[unit]]
        description = f"{model.kind}: {model.why}"
        if model.ages is None:
            components[name] = replace(plant.supplied[unit], description=description)
            continue

        elapsed = plant.down_for[unit]
        repair = model.repair
        if isinstance(repair, Fixed) and elapsed >= repair.value:  # it has been overrun
            repair = Exponential(mean=elapsed) if elapsed else repair
        with located(name):
            components[name] = systems.Component(
                model.life,
                repair,
                description=description,
                age=0.0 if model.kind == CONSTANT else model.ages[unit],
                down_for=None if np.isnan(elapsed) else elapsed,
                repair_effect=effects.get(model.kept, round(1 - model.kept, 9)),
            )
    return components


def cautions(plant: Plant) -> Iterator[str]:
    """Each reason to doubt the forecast, with the components that it concerns."""
    labels = np.array(plant.labels, object)
    supplied = np.isin(np.arange(labels.size), plant.group[list(plant.supplied)])
    few = f"fewer than {plant.rules.min_failures} failures, too few to choose a model"
    if supplied.any():
        yield f"{listing(labels[supplied])}: {few}; the supplied distributions are taken as certain"
    if (flagged := labels[plant.flagged & ~supplied]).size:
        remedy = "the others fill the gap" if labels.size > 1 else "a constant rate is assumed"
        yield f"{listing(flagged)}: {few}; {remedy}"

    if plant.posterior:
        repairs = plant.posterior.repairs
        unseen = labels[(repairs.finished == 0) & ~supplied]
        if unseen.size and plant.log.has_repairs:
            yield f"{listing(unseen)}: no repair was seen to end, so the others' repairs stand in"
        yield from _drift_cautions(plant.posterior)
    yield from _fleet_cautions(plant)


def _is_marked(drift: Drift) -> bool:
    return drift.chance > _SURE and not 1 / _MARKED < drift.present < _MARKED


def _drift_cautions(posterior: Posterior) -> Iterator[str]:
    follows = "the forecast follows the recent ones, so it is off if that was a passing phase"
    if _is_marked(drift := posterior.repairs.drift):
        way = "longer" if drift.present > 1 else "shorter"
        yield f"repairs have been getting {way}, and {follows}"
    if _is_marked(drift := posterior.lives.likeliest.drift):
        way = "more" if drift.present > 1 else "less"
        yield f"failures have lately come {way} often than age explains, and {follows}"


def _fleet_cautions(plant: Plant) -> Iterator[str]:
    log = plant.log
    names = np.array(log.systems, object)
    if not plant.in_service.all():
        yield (
            f"{listing(names[~plant.in_service])}: the log ends early, so they are taken to have "
            f"left; the forecast is for the other {plant.in_service.sum():,}"
        )
    elif np.ptp(log.end):
        yield "the logs end at different times, so each component goes on from its own end"
    if np.any(log.start > log.end.max() - plant.span / 4):
        yield "components were still joining late in the log; the forecast counts no further ones"
    if not log.has_repairs and not plant.vital.all():
        yield (
            "without repair times no outages overlap, so the system's failures are only those of "
            "the components that stop it alone"
        )


def _course_in_words(drift: Drift) -> str:
    if drift.roughness > 0.5:
        return "varies beyond chance"
    return "has been rising" if drift.present > 1 else "has been falling"


def findings(plant: Plant) -> Iterator[str]:
    """What the model found beyond the components' own lives and repairs."""
    if not (posterior := plant.posterior):
        return
    uptimes = posterior.lives.uptimes
    if repeats := int(uptimes.repeat.sum()):
        soon = f"within {format_value(uptimes.window, 2)} {plant.log.time_unit or 'time units'} of"
        when = f"{soon} a repair" if uptimes.window else "at the very time of the last"
        yield f"{repeats:,} of {plant.log.failures:,} failures are repeats, {when}."
    if shared := posterior.shared:
        yield (
            f"On {shared.size.size:,} occasions several components failed together, "
            f"{shared.size.sum():,} failures in all."
        )
    if (drift := posterior.lives.likeliest.drift).chance > _SURE:
        yield (
            f"The common rate of failures {_course_in_words(drift)}, and stands at "
            f"{drift.present:.2g} times what the components' ages imply."
        )
    if (drift := posterior.repairs.drift).chance > _SURE:
        yield (
            "Repair times vary from period to period beyond chance, and stand at "
            f"{drift.present:.2g} times the log's average."
        )
