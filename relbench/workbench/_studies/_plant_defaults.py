"""The period, the times and the number of runs that suit a system or a mission."""

from __future__ import annotations

from collections import defaultdict
from typing import TypeAlias

import numpy as np

from relbench import systems
from relbench.core._time_units import HOURS_IN_A_YEAR, hours_in

Model: TypeAlias = systems.System | systems.Mission

_STEPS = 1e8  # the work that a simulation gets by default


def rounded(value: float) -> float:
    """To one significant digit."""
    return float(f"{value:.1g}")


def one_year(model: Model) -> float | None:
    """A year in the model's unit, if that is a known time."""
    hours = hours_in(model.time_unit)
    return None if hours is None else HOURS_IN_A_YEAR / hours


def default_horizon(model: Model) -> float:
    """About three typical lives, in whole years, or whole cycles of tests, shutdowns or phases."""
    if isinstance(model, systems.Mission):
        return _default_cycles(model) * model.cycle

    lives = [part.failure.ppf(0.5) for part in model.components.values()]
    horizon = rounded(3 * float(np.median(lives)))
    intervals = [part.test.every for part in model.components.values() if part.test]
    intervals += [stop.every for stop in model.shutdowns.values()]
    if not intervals:
        year = one_year(model)
        return year * rounded(horizon / year) if year and horizon >= 0.95 * year else horizon
    horizon = max(intervals) * min(max(round(horizon / max(intervals)), 3), 10)

    # A period that ended just as a shutdown starts would have one too few for its length.
    for stop in model.shutdowns.values():
        first = stop.every if stop.first is None else stop.first
        if first > 0 and (horizon - first) % stop.every == 0:
            return horizon + float(f"{stop.duration.ppf(0.5):.3g}")
    return horizon


def _default_cycles(mission: systems.Mission) -> float:
    wear: dict[str, float] = defaultdict(float)  # the share of its median life used in a cycle
    for phase in mission.phases:
        for name, part in phase.components.items():
            wear[name] += phase.duration * part.duty_cycle / float(part.failure.ppf(0.5))
    typical = max(float(np.median(list(wear.values()))), 1e-9)
    return rounded(min(max(1 / typical, 10), 200))


def is_jagged(model: Model) -> bool:
    """Whether work at set times makes the curves jump, so that they need many points."""
    if isinstance(model, systems.Mission) or model.shutdowns:
        return True
    return any(part.test or part.service for part in model.components.values())


def steps(model: Model, horizon: float) -> float:
    """Roughly how many events one history has."""
    if isinstance(model, systems.Mission):
        names = {name for phase in model.phases for name in phase.components}
        return len(names) * len(model.phases) * (1 + horizon / model.cycle)

    count = 0.0
    for part in model.components.values():
        intervals = [float(part.failure.ppf(0.5))]
        intervals += [work.every for work in (part.service, part.test) if work]
        intervals += [stop.every for stop in model.shutdowns.values()]
        count += 1 + sum(2 * horizon / interval for interval in intervals)
    return count


def affordable_runs(model: Model, horizon: float) -> float:
    """The histories that take some seconds."""
    return _STEPS / steps(model, horizon)


def default_runs(model: Model, horizon: float) -> int:
    """A round number of histories, from 1,000 to 200,000."""
    return int(rounded(min(max(affordable_runs(model, horizon), 1000), 200_000)))
