"""The hazard that a mission's components take on, phase after phase, if they never fail."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relbench.core._checks import Array
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.damage import equivalent_age
from relbench.systems._model.mission import Stage
from relbench.systems._model.schedule import Schedule, Track

MAX_FAMILY_CHANGES = 200_000
_CERTAIN = 1e300  # stands for an infinite hazard, so that differences stay defined


def starting_ages(schedule: Schedule, age: float, stages: Sequence[Stage], last: int) -> Array:
    """The age of a component that never fails, as each phase up to the last visit begins."""
    ages = np.empty(last + 1)
    life = stages[0].life
    for visit in range(last + 1):
        phase = visit % len(stages)
        age = float(equivalent_age(age, life, stages[phase].life))
        life = stages[phase].life
        ages[visit] = age
        age += stages[phase].pace * schedule.durations[phase]
    return ages


class Hazards:
    """The cumulative hazard that each component has taken on since time 0, up to a last visit."""

    def __init__(self, schedule: Schedule, last: int) -> None:
        self.schedule = schedule
        # A component that changes its family of distribution must be followed visit by visit.
        changing = {
            (track.age, track.stages)
            for track in schedule.tracks
            if len({stage.life for stage in track.stages}) > 1
        }
        if len(changing) * last > MAX_FAMILY_CHANGES:
            raise NoExactRouteError(
                f"components that change their family of distribution about "
                f"{len(changing) * last:,} times (the limit is {MAX_FAMILY_CHANGES:,})"
            )
        self.ages = {start: starting_ages(schedule, *start, last) for start in changing}

    def at(self, visits: Array, times: Array) -> Array:
        """By component, at times that lie in the given visits and rise along the first axis."""
        durations = self.schedule.durations
        elapsed = np.clip(
            times - self.schedule.start(visits), 0, durations[visits % durations.size]
        )
        hazards = np.array([self._of(track, visits, elapsed) for track in self.schedule.tracks])
        hazards = np.clip(np.nan_to_num(hazards, nan=_CERTAIN), 0, _CERTAIN)
        return np.maximum.accumulate(hazards, axis=1)  # rounding must not make a hazard fall

    def _of(self, track: Track, visits: Array, elapsed: Array) -> Array:
        cycles, phases = np.divmod(visits, self.schedule.durations.size)
        pace = np.array([stage.pace for stage in track.stages])
        first_life = track.stages[0].life

        if (starts := self.ages.get((track.age, track.stages))) is None:
            gained = np.append(0.0, np.cumsum(pace * self.schedule.durations))
            ages = track.age + cycles * gained[-1] + gained[phases] + pace[phases] * elapsed
            hazard = first_life.cumulative_hazard(ages)
        else:
            ages = starts[visits] + pace[phases] * elapsed
            hazard = np.empty(ages.shape)
            for phase in np.unique(phases):
                here = phases == phase
                hazard[here] = track.stages[phase].life.cumulative_hazard(ages[here])
        return hazard - first_life.cumulative_hazard(track.age) if track.age else hazard
