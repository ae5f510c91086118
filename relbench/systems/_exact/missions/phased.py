"""A mission's availability without simulation, where that can be had.

If the mission continues after a failure and components age while it is down (type II), they stay
independent. Each is solved alone, and they combine through each phase's structure h. The system
fails at the rate Σ I_i(t) m_i(t) within a phase, and at a change of phase with the probability
that the old h holds and the new one does not. As for ordinary systems, three grids give
Richardson's extrapolation and its error, and are refined until the targets are met.

If the mission ends at a failure and nothing is repaired, availability is reliability.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import warn
from relbench.core._laws.distributions import Fixed
from relbench.core._logic.circuit import circuit_of
from relbench.core._logic.diagram import Builder, Diagram, TooLargeError
from relbench.systems._exact.missions import checkpoints
from relbench.systems._exact.missions.cohorts import Cells, History
from relbench.systems._exact.missions.hazards import starting_ages
from relbench.systems._exact.numerics.accuracy import (
    ABSOLUTE,
    NEGLIGIBLE,
    RELATIVE,
    Approximation,
    target,
)
from relbench.systems._exact.numerics.quadrature import gauss
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.damage import equivalent_age, is_memoryless
from relbench.systems._model.mission import Stage
from relbench.systems._model.schedule import Schedule
from relbench.systems._model.structure import Structure, diagram_of

MAX_VISITS = 2_000  # phases passed through, with repair
MAX_UNREPAIRED_VISITS = 20_000
_FIRST_CELLS = 48
_MAX_CELLS = 6_000
_MAX_LEVELS = 512  # of age after repair
_CHEAP_CELLS = 1_000
_TOLERATED = 10  # past the cheap cells, so many times the target will do
_MAX_ERROR = 1e-2
_MAX_SPLITS = 10


@dataclass(frozen=True)
class Solution:
    """The unavailability at each time, its mean, and the system failures."""

    down: Approximation
    mean: Approximation
    failures: Approximation
    method: str

    def shortfall(self) -> float:
        """The largest ratio of an error to its target."""
        failures = max(float(self.failures.value), NEGLIGIBLE)
        allowed_failures = min(RELATIVE * failures, 100 * ABSOLUTE * max(failures, 0.1))
        return max(
            float((self.down.error / target(np.maximum(self.down.value, self.mean.value))).max()),
            float(self.mean.error / target(self.mean.value)),
            float(self.failures.error / allowed_failures),
        )


class _OnGrid(NamedTuple):
    """The values of a ``Solution`` on one grid."""

    down: Array
    mean: Array
    failures: Array


def is_repaired(schedule: Schedule) -> bool:
    """Whether any phase repairs any component."""
    return any(stage.repair for track in schedule.tracks for stage in track.stages)


def solve(schedule: Schedule, times: Array) -> Solution:
    """Solve a mission by the route that suits it, or refuse."""
    ends = schedule.on_failure == "end"
    if schedule.on_failure == "maintenance" or (ends and is_repaired(schedule)):
        fate = "ends" if ends else "goes to maintenance"
        raise NoExactRouteError(
            f"a repairable mission that {fate} on failure: its components depend on each other"
        )
    limit = MAX_UNREPAIRED_VISITS if ends else MAX_VISITS
    visits = times.max() / schedule.cycle * len(schedule.structures)
    if visits > limit:
        raise NoExactRouteError(f"{visits:,.0f} phases in a row (the limit is {limit:,})")
    if not times.any():
        nothing = Approximation(np.zeros(()), np.zeros(()))
        never_down = Approximation(np.zeros(times.size), np.zeros(times.size))
        return Solution(never_down, nothing, nothing, "all start working")

    solution = _unrepaired(schedule, times) if ends else _independent(schedule, times)
    worst = np.append(solution.down.error, solution.mean.error).max()
    if not worst <= _MAX_ERROR:
        raise NoExactRouteError("distributions that change so sharply over so long a time")
    if solution.shortfall() > _TOLERATED:
        warn(
            f"the unavailability may be off by {worst:.1g}, and the failure count by "
            f"{solution.failures.error:.1g}: the distributions change too sharply for the finest "
            "affordable time grid. Shorten the horizon, or check with systems.simulate."
        )
    return solution


def _cells(schedule: Schedule, horizon: float, fineness: int) -> Cells:
    """Cells within the phases. They crowd where a component starts, as its hazard may be steep."""
    visits = np.arange(int(schedule.locate(np.array(horizon))) + 1)
    starts = schedule.start(visits)
    lengths = np.diff(starts, append=horizon)
    counts = np.ceil(_FIRST_CELLS * lengths / horizon).astype(np.intp)

    crowding = np.ones(visits.size)
    for phase in {_first_phase(track.stages) for track in schedule.tracks}:
        if phase < visits.size:
            crowding[phase] = 2
            counts[phase] *= 2

    counts = np.maximum(counts, 1) * fineness
    visit = np.repeat(visits, counts)
    first_cell = np.cumsum(counts) - counts
    place = (np.arange(visit.size) - first_cell[visit]) / counts[visit]
    edges = starts[visit] + lengths[visit] * place ** crowding[visit]
    return Cells(np.append(edges, horizon), visit)


def _first_phase(stages: tuple[Stage, ...]) -> int:
    """The first phase in which a component ages."""
    return next((phase for phase, stage in enumerate(stages) if stage.pace), 0)


def _unrepaired(schedule: Schedule, times: Array) -> Solution:
    """The mean comes from Gauss's rule, on pieces that are split until Simpson's rule agrees."""
    survival = checkpoints.solve(schedule, times)
    horizon = float(times.max())
    last = times.argmax()
    allowed = min(ABSOLUTE, RELATIVE * survival.down[last] / 10) / 2

    rule = gauss(3)
    edges = _cells(schedule, horizon, 1).edges
    starts = edges[:-1]
    widths = np.diff(edges)
    mean = np.zeros(())
    mean_error = survival.error.max()
    for splits_left in range(_MAX_SPLITS, -1, -1):
        points = starts + np.outer([*rule.nodes, 1e-6, 1 - 1e-6], widths)  # the ends, from inside
        values = checkpoints.solve(schedule, points.ravel()).down.reshape(points.shape)
        early, middle, late, start, end = values
        by_gauss = rule.weights @ [early, middle, late]
        gaps = abs(by_gauss - (start + 4 * middle + end) / 6)

        done = (gaps <= allowed) | (splits_left == 0)
        mean += by_gauss[done] @ widths[done] / horizon
        mean_error += gaps[done] @ widths[done] / horizon
        if done.all():
            break
        starts = (starts[~done] + np.outer(np.arange(4) / 4, widths[~done])).ravel()
        widths = np.tile(widths[~done] / 4, 4)

    return Solution(
        down=Approximation(survival.down, survival.error),
        mean=Approximation(mean, mean_error),
        failures=Approximation(survival.down[last], survival.error[last]),
        method=checkpoints.METHOD,
    )


def _independent(schedule: Schedule, times: Array) -> Solution:
    """Double the fineness of the grid until the last three attempts agree."""
    if not schedule.ages_while_down:
        raise NoExactRouteError("components that rest while the system is down")
    problem = _Problem(schedule, times)
    attempts = [problem.attempt(2), problem.attempt(4)]
    fineness = 4
    while True:
        fineness *= 2
        attempts.append(problem.attempt(fineness))
        coarse, middle, fine = attempts[-3:]
        solution = Solution(
            down=_limit(coarse.down, middle.down, fine.down, most=1.0),
            mean=_limit(coarse.mean, middle.mean, fine.mean, most=1.0),
            failures=_limit(coarse.failures, middle.failures, fine.failures, most=math.inf),
            method="cohort equations and decision diagrams",
        )

        cells = fineness * problem.fewest_cells
        allowed = 1 if cells < _CHEAP_CELLS else _TOLERATED
        if not solution.shortfall() > allowed or 2 * cells > _MAX_CELLS:
            return solution


def _limit(coarse: Array, middle: Array, fine: Array, most: float) -> Approximation:
    """Richardson's extrapolation, with an error that allows for slower convergence."""
    value = (4 * fine - middle) / 3
    error = abs(value - (4 * middle - coarse) / 3)

    # Steep hazards slow the convergence: then sum the geometric series that the steps suggest.
    latest = abs(fine - middle)
    ratio = np.maximum(abs(middle - coarse) / np.maximum(latest, 1e-300), 1.4)
    error = np.maximum(error, latest * (1 / (ratio - 1) - 1 / 3))
    return Approximation(np.clip(value, 0.0, most), error)


def _drop(old: Structure, new: Structure, number_of: dict[str, int]) -> Diagram:
    """The diagram that is "up" if the old structure holds and the new one does not."""
    builder = Builder([number_of[name] for name in dict.fromkeys(old.names + new.names)])

    def holds(structure: Structure) -> int:
        leaves = [builder.variable(number_of[name]) for name in structure.names]
        return circuit_of(structure).fold(leaves, builder.at_least)

    try:
        return builder.finish(builder.choose(holds(new), 0, holds(old)))
    except TooLargeError:
        raise NoExactRouteError("two successive phases whose structures are so entangled") from None


class _Problem:
    """What stays the same as the grids are refined. Equal components are solved once."""

    def __init__(self, schedule: Schedule, times: Array) -> None:
        self.schedule = schedule
        self.times = times
        self.horizon = float(times.max())
        self.fewest_cells = _cells(schedule, self.horizon, 1).visit.size
        self.number_of = {name: number for number, name in enumerate(schedule.names)}

        kinds: dict[tuple[Stage, ...], int] = {}
        self.kind_of = []
        for track in schedule.tracks:
            if isinstance(track.life, Fixed):
                raise NoExactRouteError(f"the fixed life of {track.name!r} in a mission")
            if track.age and not all(is_memoryless(stage.life) for stage in track.stages):
                raise NoExactRouteError(f"{track.name!r}, which does not start new")
            self.kind_of.append(kinds.setdefault(track.stages, len(kinds)))
        self.oldest = {stages: self._oldest(stages) for stages in kinds}

        repairs = {stage.repair for stages in kinds for stage in stages if stage.repair}
        medians = [median for repair in repairs if (median := float(repair.ppf(0.5))) > 0]
        self.quickest_repair = min(medians, default=math.inf)

        structures = schedule.structures
        self.drops = {
            phase: _drop(structures[phase - 1], structure, self.number_of)
            for phase, structure in enumerate(structures)
            if structure != structures[phase - 1]
        }

    def _oldest(self, stages: tuple[Stage, ...]) -> float:
        """The greatest age that a repair may leave, under the first stage's distribution."""
        ageless = all(is_memoryless(stage.life) for stage in stages)
        if ageless or not any(stage.keep and stage.repair for stage in stages):
            return 0.0

        last_visit = int(self.schedule.locate(self.times).max())
        stage = stages[last_visit % len(stages)]
        age = starting_ages(self.schedule, 0.0, stages, last_visit)[-1]
        age += stage.pace * (self.horizon - self.schedule.start(np.array(last_visit)))
        age = float(equivalent_age(age, stage.life, stages[0].life))
        if not math.isfinite(age):
            raise NoExactRouteError("a component that ages so far beyond its life")
        return age

    def attempt(self, fineness: int) -> _OnGrid:
        """Solve on a grid of this fineness."""
        cells = _cells(self.schedule, self.horizon, fineness)
        ladder = np.linspace(0, 1, min(16 * fineness, _MAX_LEVELS) + 1) ** 2
        histories = [
            History(stages, cells, np.unique(oldest * ladder))
            for stages, oldest in self.oldest.items()
        ]

        opening = np.flatnonzero(np.diff(cells.visit, prepend=-1))
        switches = cells.edges[opening]
        points, weights = self._quadrature(cells, opening)
        moments = np.concatenate([self.times, points])
        down = np.array([each.unavailability(np.append(moments, switches)) for each in histories])
        down, down_at_switches = np.hsplit(down, [moments.size])
        rates = np.array([history.rate(moments) for history in histories])

        system_down, failing = self._system(moments, down, rates)
        asked, integrand = np.split(system_down, [self.times.size])
        failures = failing[self.times.size :] @ weights + self._failures_at(down_at_switches)
        return _OnGrid(asked, integrand @ weights / self.horizon, failures)

    def _quadrature(self, cells: Cells, opening: Array) -> tuple[Array, Array]:
        """Points and weights over the period. ``opening`` lists the first cell of each phase."""
        # A change of phase sets off a transient as short as a repair, so quadrature looks closer.
        offsets = np.outer(np.diff(cells.edges)[opening], 0.5 ** np.arange(1, 9))
        closer = (cells.edges[opening, None] + offsets)[offsets > self.quickest_repair / 4]
        edges = np.union1d(cells.edges, closer)

        rule = gauss(2)
        points = edges[:-1] + np.outer(rule.nodes, np.diff(edges))
        return points.ravel(), np.outer(rule.weights, np.diff(edges)).ravel()

    def _system(self, moments: Array, down: Array, rates: Array) -> tuple[Array, Array]:
        """The system's unavailability and rate of failing, from those of each kind of component."""
        system_down, failing = np.empty((2, moments.size))
        phases = self.schedule.locate(moments) % len(self.schedule.structures)
        for phase in np.unique(phases):
            structure = self.schedule.structures[phase]
            chosen = np.flatnonzero(phases == phase)
            kinds = np.array([self.kind_of[self.number_of[name]] for name in structure.names])
            grid = np.ix_(kinds, chosen)

            diagram = diagram_of(structure)
            _, system_down[chosen], birnbaum = diagram.evaluate(1 - down[grid], down[grid], True)
            failing[chosen] = (birnbaum * rates[grid]).sum(axis=0)
        return system_down, failing

    def _failures_at(self, down_at_switches: Array) -> float:
        """The expected system failures that changes of phase bring about."""
        failures = 0.0
        for phase, diagram in self.drops.items():
            down = down_at_switches[:, phase :: len(self.schedule.structures)][self.kind_of]
            if down.size:
                drops, _, _ = diagram.evaluate(1 - down, down)
                failures += drops.sum()
        return failures
