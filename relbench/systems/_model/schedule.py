"""A mission compiled into plain records, which the exact routes and the simulator both take."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from itertools import accumulate
from typing import Any

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.adapters import duration
from relbench.core._laws.base import Distribution
from relbench.systems._model.checks import Effect, restoration
from relbench.systems._model.component import Component, restoration_of
from relbench.systems._model.damage import family
from relbench.systems._model.mission import NEAR, Maintenance, Mission, Stage, component_names
from relbench.systems._model.structure import Structure


@dataclass(frozen=True)
class Overhaul:
    """What the maintenance phase does to one component.

    ``repair_keep`` is the share of the age that its repair leaves, or None if the phase of the
    failure decides. A working component gets the ``service`` once it has run for ``service_age``.
    """

    repair: Distribution | None = None
    repair_keep: float | None = None
    service: Distribution | None = None
    service_age: float = math.inf
    service_keep: float = 0.0


@dataclass(frozen=True)
class Track:
    """One component through a mission. It starts ``age`` old under the distribution ``life``."""

    name: str
    life: Distribution
    age: float
    stages: tuple[Stage, ...]
    overhaul: Overhaul


@dataclass(frozen=True, eq=False)
class Schedule:
    """A whole mission. ``ends`` says when each phase ends, from the start of its cycle."""

    names: tuple[str, ...]
    tracks: tuple[Track, ...]
    structures: tuple[Structure, ...]
    durations: Array
    ends: Array
    on_failure: str
    ages_while_down: bool

    @property
    def cycle(self) -> float:
        """The length of one cycle, without maintenance."""
        return float(self.ends[-1])

    def locate(self, times: Array) -> Array:
        """How many phases are over by each time; one that ends just then still holds."""
        cycles, rest = np.divmod(times / NEAR, self.cycle)
        phase = np.minimum(np.searchsorted(self.ends, rest), self.ends.size - 1)
        return cycles.astype(np.int64) * self.ends.size + phase

    def start(self, visit: Array) -> Array:
        """When the phase that follows this many others starts."""
        cycles, phase = np.divmod(visit, self.ends.size)
        return cycles * self.cycle + np.append(0.0, self.ends)[phase]


def compile_mission(mission: Mission) -> Schedule:
    """The plain record of a mission."""
    names = component_names(mission)
    durations = [phase.duration for phase in mission.phases]
    # Exact sums give each end a single rounding.
    ends = [float(end) for end in accumulate(map(Fraction, durations))]
    return Schedule(
        names=names,
        tracks=tuple(_track(mission, name) for name in names),
        structures=tuple(phase.structure for phase in mission.phases),
        durations=np.array(durations),
        ends=np.array(ends),
        on_failure=mission.on_failure,
        ages_while_down=mission.ages_while_down,
    )


def _track(mission: Mission, name: str) -> Track:
    entries = [phase.components.get(name) for phase in mission.phases]
    first = next(part for part in entries if part is not None)
    life = duration(first.failure)

    overhaul = Overhaul()
    if mission.on_failure == "maintenance" and name in mission.maintenance:
        overhaul = _overhaul(mission.maintenance[name])
    return Track(name, life, first.age, _stages(life, entries, mission.repair_effect), overhaul)


def _overhaul(task: Maintenance) -> Overhaul:
    return Overhaul(
        repair=None if task.repair is None else duration(task.repair),
        repair_keep=None if task.repair_effect is None else 1 - restoration(task.repair_effect),
        service=None if task.preventive is None else duration(task.preventive),
        service_age=math.inf if task.preventive_age is None else task.preventive_age,
        service_keep=1 - restoration(task.preventive_effect),
    )


def _stages(
    life: Distribution, entries: Sequence[Component | None], effect: Effect
) -> tuple[Stage, ...]:
    """A component's stages, from its entry or None in each phase."""
    stages = []
    references: dict[Any, tuple[Distribution, float]] = {}
    for part in entries:
        if part is None:
            stages.append(Stage(life, pace=0.0, duty=0.0, repair=None, keep=1.0))
            continue

        # The first distribution of each family is the reference for those that differ in scale.
        own = duration(part.failure)
        kind, scale = family(own)
        reference, reference_scale = references.setdefault(kind, (own, scale))
        if part.duty_cycle:
            life = reference
        stage = Stage(
            life,
            pace=part.duty_cycle * (reference_scale / scale),
            duty=part.duty_cycle,
            repair=None if part.repair is None else duration(part.repair),
            keep=1 - restoration_of(part, effect),
        )
        stages.append(stage)
    return tuple(stages)
