"""Rough counts of a run's events. They size the chunks and the pools, and never affect accuracy."""

from __future__ import annotations

import math

from relbench.core._laws.adapters import Truncated
from relbench.core._laws.base import Distribution
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import Plant
from relbench.systems._model.schedule import Schedule


def _typical(distribution: Distribution) -> float:
    match distribution:
        case Truncated(whole) if whole.mean > 0:
            mean = whole.mean  # near enough, and no integral is needed
        case _:
            mean = distribution.mean
    return mean if math.isfinite(mean) else float(distribution.ppf(0.5))


def expected_failures(
    life: Distribution,
    repair: Distribution | None,
    horizon: float,
    *,
    pace: float = 1.0,
    age: float = 0.0,
    keep: float = 0.0,
) -> float:
    """How often a component fails by the horizon, if a repair keeps this share of its age."""
    last_age = age + pace * horizon
    at_least_once = float(life.cdf(last_age))
    if repair is None or not pace * horizon:
        return at_least_once

    uptime = _typical(life) / pace
    if not keep or is_memoryless(life):
        return max(at_least_once, horizon / max(uptime + _typical(repair), 1e-300))

    # No repair leaves it worse than a minimal one does.
    minimal = float(life.cumulative_hazard(last_age) - life.cumulative_hazard(age))
    cycles = horizon / max((1 - keep) * uptime + _typical(repair), 1e-300)
    return max(at_least_once, min(cycles, minimal))


def plant_events(plant: Plant, horizon: float) -> float:
    """The events of one run of a plant."""
    # A unit that is renewed at intervals starts afresh in each, however poor its repairs are.
    stretches = [horizon] * len(plant.units)
    for stop in plant.stops:
        for number in stop.renews:
            stretches[number] = min(stretches[number], stop.every)

    events = 0.0
    for unit, stretch in zip(plant.units, stretches, strict=True):
        if unit.service and unit.service.restoration:
            stretch = min(stretch, unit.service.every / unit.service.restoration)
        failures = expected_failures(
            unit.life,
            unit.repair,
            stretch,
            pace=unit.duty_cycle,
            age=unit.age,
            keep=1 - unit.restoration,
        )
        events += 1 + 2 * failures * (horizon / stretch if stretch else 1.0)
        for work in (unit.service, unit.test):
            if work is not None:
                events += 2 * horizon / work.every
    events += sum(shock.rate * horizon for shock in plant.shocks)
    events += sum((2 + len(stop.renews)) * horizon / stop.every for stop in plant.stops)
    return events


def mission_events(schedule: Schedule, horizon: float) -> float:
    """The events of one run of a mission, where a change of phase is one for each component."""
    events = (1 + horizon / schedule.cycle) * schedule.ends.size * len(schedule.tracks)
    if schedule.on_failure == "maintenance":
        return events  # a component then fails at most once in a cycle

    shares = (schedule.durations / schedule.cycle).tolist()
    for track in schedule.tracks:
        stretches: dict[tuple[Distribution, Distribution | None, float], float] = {}
        for stage, share in zip(track.stages, shares, strict=True):
            kind = (stage.life, stage.repair, stage.keep)
            stretches[kind] = stretches.get(kind, 0.0) + stage.pace * share
        for (life, repair, keep), pace in stretches.items():
            events += 2 * expected_failures(
                life, repair, horizon, pace=pace, age=track.age, keep=keep
            )
    return events
