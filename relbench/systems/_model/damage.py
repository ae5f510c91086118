"""Cumulative damage: how a component's age carries from one life distribution to another.

A component of age a has the cumulative hazard H(a) = -ln P(life > a). It fails when H has grown
by a standard exponential variate. Under a new distribution it takes the *equivalent age*, at which
that distribution has the same H. Between distributions that differ only in scale, this is a change
of pace.

Where H is still zero, as before a fixed life ends, equal H decides nothing. There the component
keeps the share of the failure-free period that it has used.
"""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed, Gamma, Lognormal, Weibull

_NO_HAZARD = 1e-300
_KNOT_ERROR = 1e-6


def family(life: Distribution) -> tuple[Any, float]:
    """What a distribution shares with those that differ from it only in scale, and that scale."""
    match life:
        case Exponential():
            return (Weibull, 1.0), life.mean
        case Weibull() | Gamma():
            return (type(life), life.shape), life.scale
        case Lognormal() if abs(life.mu) < 700:
            return (Lognormal, life.sigma), math.exp(life.mu)
        case Fixed():
            return Fixed, life.value
    return life, 1.0


def is_memoryless(life: Distribution) -> bool:
    """Whether age makes no difference."""
    kind, _ = family(life)
    return kind == (Weibull, 1.0)


def _as_weibull(life: Distribution) -> Weibull | None:
    """The same distribution as a Weibull one, if H is a power of the age."""
    if isinstance(life, Exponential):
        return Weibull(shape=1, scale=life.mean)
    return life if isinstance(life, Weibull) else None


def equivalent_age(age: ArrayLike, old: Distribution, new: Distribution) -> Array:
    """The age under ``new`` that matches ``age`` under ``old``."""
    ages = np.asarray(age, dtype=float)
    if old == new:
        return ages

    damage = old.cumulative_hazard(ages)
    matched = new.inverse_cumulative_hazard(damage)
    unharmed = damage < _NO_HAZARD
    if not unharmed.any():
        return matched

    old_free_period = float(old.inverse_cumulative_hazard(_NO_HAZARD))
    new_free_period = float(new.inverse_cumulative_hazard(_NO_HAZARD))
    stretch = new_free_period / old_free_period if old_free_period else 0.0
    return np.where(unharmed, ages * stretch, matched)


def can_reach(duration: Distribution, age: float) -> bool:
    """Whether a duration can last this long, so that what remains of it has a distribution."""
    # Without a closed form, H comes from a probability, which underflows near H = 700.
    largest_hazard = 1e12 if _as_weibull(duration) else 650
    return bool(duration.cumulative_hazard(age) < largest_hazard)


@lru_cache(maxsize=256)
def hazard_knots(life: Distribution) -> Array:
    """A row of ln age and a row of ln H, for compiled code to interpolate linearly.

    Weibull and exponential distributions are straight lines. For others, intervals are halved until
    H is within a millionth, and the first two knots describe the failure-free period.
    """
    if weibull := _as_weibull(life):
        log_scale = math.log(weibull.scale)
        return np.array([[log_scale, log_scale + 1], [0.0, weibull.shape]])

    if isinstance(life, Fixed):
        log_ages = np.array([math.log(life.value)])
        log_hazards = np.array([700.0])
    else:
        with np.errstate(all="ignore"):
            log_ages, log_hazards = _refined(life, *_first_knots(life))

    # The inverse needs a curve that rises strictly, also where H is flat.
    rising = np.maximum.accumulate(log_hazards) + 1e-12 * np.arange(log_hazards.size)
    onset = log_ages[0] - 1e-15 * (1 + abs(log_ages[0]))
    floor = math.log(_NO_HAZARD) - 1
    return np.array([[onset - 1, onset, *log_ages], [floor - 1, floor, *rising]])


def _first_knots(life: Distribution) -> tuple[Array, Array]:
    """Knots over the whole range of H, and on into the tail that only minimal repair reaches."""
    hazards = [*np.geomspace(_NO_HAZARD, 1e-20, 30), *np.geomspace(1e-18, 600, 150)]
    ages = life.inverse_cumulative_hazard(hazards)
    ages = ages[np.isfinite(ages) & (ages > 0)]
    far_tail = ages.max() * np.geomspace(1, 1e9, 60)

    log_ages = np.unique(np.log([*ages, *far_tail]))
    log_hazards = np.log(life.cumulative_hazard(np.exp(log_ages)))
    usable = np.isfinite(log_hazards) & (log_hazards > math.log(_NO_HAZARD) - 0.5)
    return log_ages[usable], log_hazards[usable]


def _refined(life: Distribution, log_ages: Array, log_hazards: Array) -> tuple[Array, Array]:
    """Halve the intervals in which a straight line is not close enough."""
    for _ in range(10):
        middles = (log_ages[1:] + log_ages[:-1]) / 2
        straight = (log_hazards[1:] + log_hazards[:-1]) / 2
        truth = np.log(life.cumulative_hazard(np.exp(middles)))

        allowed = _KNOT_ERROR * np.maximum(1, -truth / 20) ** 4  # looser where H is negligible
        bent = (abs(truth - straight) > allowed) & np.isfinite(truth)
        places = np.flatnonzero(bent & (np.diff(log_ages) > 1e-11))
        if not places.size:
            break
        log_ages = np.insert(log_ages, places + 1, middles[places])
        log_hazards = np.insert(log_hazards, places + 1, truth[places])
    return log_ages, log_hazards
