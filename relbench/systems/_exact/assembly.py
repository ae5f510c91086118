"""A plant's measures at an instant and over a period, from its independent parts.

A move of a part fails the system with the chance by which it makes the system likelier to be
down. Averages come from adaptive quadrature on panels, whose edges hold every jump.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.systems._exact.logic import PlantLogic, Verdict
from relbench.systems._exact.numerics.panels import (
    MAX_ROUNDS,
    NUDGE,
    POINTS,
    Panels,
    just_after,
    just_before,
    panel_rule,
)
from relbench.systems._exact.numerics.quadrature import gauss
from relbench.systems._exact.parts import Placed, Snapshot
from relbench.systems._exact.solution import Averages, Instants, Solution, Survival
from relbench.systems._model.plant import Plant

_TOLERANCE = 1e-7  # relative, for the rougher rule; the finer one is then far better
_MAX_PANELS = 60_000
_BLOCK = 20_000_000  # numbers that the parts and the logic hold at once
_LONGEST_BLOCK = 50_000  # times


class _Reading(NamedTuple):
    """Everything at some times."""

    snapshots: list[Snapshot]
    verdict: Verdict
    instants: Instants


class _Sums(NamedTuple):
    """Integrals over each panel, which runs along the last axis. The last four are by unit."""

    down: Array
    planned: Array
    lost: Array
    spending: Array
    error: Array
    unit_down: Array
    birnbaum: Array
    critical: Array
    failures: Array


class Assembly:
    """A plant, and a solved part for each of its units."""

    def __init__(self, plant: Plant, parts: Sequence[Placed]) -> None:
        self.plant = plant
        self.logic = PlantLogic(plant, parts)
        self.parts = self.logic.parts
        self.kinds = list(dict.fromkeys(part for part, _ in self.parts))
        self._has_planned_work = any(
            unit.service or (unit.test and unit.test.duration.mean) for unit in plant.units
        )

        breadth = self.logic.breadth + sum(part.size + len(part.patterns) for part in self.kinds)
        breadth += 2 * sum(part.moves.sources.size for part, _ in self.parts)
        self._block = int(np.clip(_BLOCK // breadth, POINTS, _LONGEST_BLOCK))

    @property
    def method(self) -> str:
        """The parts' methods, and the way in which they are combined."""
        return f"{', '.join(sorted({part.method for part in self.kinds}))} and decision diagram"

    def breaks(self, end: float) -> Array:
        return np.unique(np.concatenate([part.breaks(end) for part in self.kinds]))

    def _snapshots(self, times: Array) -> list[Snapshot]:
        by_kind = {part: part.at(times) for part in self.kinds}
        return [by_kind[part] for part, _ in self.parts]

    def _read(self, times: Array) -> _Reading:
        snapshots = self._snapshots(times)
        verdict = self.logic.up.verdict([each.chances for each in snapshots])

        unit_down = np.empty_like(verdict.birnbaum)
        error = np.zeros(times.size)
        for (part, units), each, leverage in zip(
            self.parts, snapshots, verdict.leverage, strict=True
        ):
            unit_down[units, :] = part.is_down @ each.chances
            error += leverage * each.error
        error += max(part.relative_error for part in self.kinds) * verdict.down

        by_unit = map(self._shared_among_alike, (unit_down, verdict.birnbaum, verdict.critical))
        return _Reading(snapshots, verdict, Instants(verdict.up, verdict.down, error, *by_unit))

    def _shared_among_alike(self, by_unit: Array) -> Array:
        """Units that their part does not tell apart each get the mean of their values."""
        for part, units in self.parts:
            for columns in part.alike:
                alike = [units[column] for column in columns]
                by_unit[alike] = by_unit[alike].mean(axis=0)
        return by_unit

    def at(self, times: Array) -> Instants:
        """The system just after whatever happens at these times."""
        blocks = np.array_split(just_after(times), 1 + times.size // self._block)
        readings = [self._read(block).instants for block in blocks]
        return Instants(*(np.concatenate(field, axis=-1) for field in zip(*readings, strict=True)))

    def survival(self, times: Array) -> Survival:
        """Only the chances of being up and down, for a plant without planned work."""
        found = []
        for block in np.array_split(just_after(times), 1 + times.size // self._block):
            snapshots = self._snapshots(block)
            up, down = self.logic.sound.chances([each.chances for each in snapshots])
            found.append([up, down, np.sum([each.error for each in snapshots], axis=0)])
        return Survival(*np.hstack(found))

    def _integrands(self, reading: _Reading) -> dict[str, Array]:
        """The curves whose integrals are the fields of ``_Sums``, but for the failures."""
        instants = reading.instants
        chances = [each.chances for each in reading.snapshots]
        planned = lost = np.zeros_like(instants.down)
        if self._has_planned_work:
            planned = np.maximum(instants.down - self.logic.sound.chances(chances)[1], 0.0)
        if self.plant.demand is not None:
            lost = self.logic.lost_production(chances)
        return {
            "down": instants.down,
            "planned": planned,
            "lost": lost,
            "spending": np.sum([each.spending for each in reading.snapshots], axis=0),
            "error": instants.error,
            "unit_down": instants.unit_down,
            "birnbaum": instants.birnbaum,
            "critical": instants.critical,
        }

    def steady(self) -> Solution:
        """The measures in one unit of time, if no part changes with time."""
        reading = self._read(np.zeros(1))
        return self._solution(self._rates(reading), 1.0, reading.instants)

    def _rates(self, reading: _Reading) -> _Sums:
        """The sums over a unit of time in which all stays as it is in a reading."""
        failures = np.zeros_like(reading.instants.birnbaum)
        for (part, units), each, gains in zip(
            self.parts, reading.snapshots, reading.verdict.gains, strict=True
        ):
            failures[units, :] = part.blame @ (gains * each.failures)
        return _Sums(**self._integrands(reading), failures=failures)

    def over(self, end: float, times: Array) -> Solution:
        """The system at these times, and over the period from 0 to the end."""
        instants = self.at(times)
        if end == 0:
            sums = self._rates(self._read(np.zeros(1)))
            sums = sums._replace(failures=0 * sums.failures, spending=np.zeros(1))
            return self._solution(sums, 1.0, instants)

        breaks = self.breaks(end)
        panels = Panels.between(breaks[:: 1 + breaks.size // _MAX_PANELS], end)
        sums, misfit = self._integrate(panels)
        sums.failures[:, 0] += self._failures_at(np.append(panels.starts[1:] / (1 + NUDGE), end))

        # What is known as a total so far, and not as a rate, is read off at the end.
        last = self._snapshots(just_after(np.array([end])))
        sums.spending[0] += sum(each.spent[0] for each in last)
        miscount = sum(
            each.count_error[0] * sums.birnbaum[units[0], 0] / end
            for (_, units), each in zip(self.parts, last, strict=True)
        )
        return self._solution(
            sums,
            end,
            instants,
            downtime_error=float(misfit.down),
            failures_error=float(misfit.failures + miscount),
        )

    def _solution(
        self,
        sums: _Sums,
        span: float,
        instants: Instants,
        *,
        downtime_error: float = 0.0,
        failures_error: float = 0.0,
    ) -> Solution:
        """The result, from the sums over one panel of this span, and the quadrature's errors."""
        total = _Sums(*(field[..., 0] for field in sums))
        failures = self._shared_among_alike(np.maximum(total.failures, 0.0))
        down, unit_down, birnbaum, critical = (
            np.clip(each / span, 0.0, 1.0)
            for each in (total.down, total.unit_down, total.birnbaum, total.critical)
        )
        relative_error = max(part.relative_error for part in self.kinds)
        return Solution(
            instants=instants,
            averages=Averages(down, unit_down, birnbaum, critical, failures),
            mean_error=float(total.error + downtime_error) / span,
            failures_error=float(failures_error + relative_error * failures.sum()),
            method=self.method,
            planned=float(total.planned) / span,
            lost_production=None if self.plant.demand is None else float(total.lost) / span,
            work_cost=max(float(total.spending), 0.0),
        )

    def _integrate(self, panels: Panels) -> tuple[_Sums, _Misfit]:
        """The sums over all panels, which are cut until the two rules agree, and their misfit."""
        finished = []
        misfits = []
        allowed = None
        budget = 2 * _MAX_PANELS
        for rounds_left in reversed(range(MAX_ROUNDS)):
            fine, rough = self._by_panel(panels)
            misfit = abs(np.array(_Misfit.of(fine)) - _Misfit.of(rough))
            if allowed is None:
                allowed = _TOLERANCE * np.mean(_Misfit.of(fine), axis=1, keepdims=True) + 1e-300

            # Cutting cannot get below the error of the curves themselves.
            noise = fine.error / np.maximum(fine.down, 1e-300) * np.array(_Misfit.of(fine))
            done = (misfit <= allowed + noise).all(axis=0) | ~panels.can_be_cut
            budget -= done.size
            if not rounds_left or 2 * (~done).sum() > budget:
                done[:] = True
            finished.append([field[..., done].sum(axis=-1, keepdims=True) for field in fine])
            misfits.append(misfit[:, done].sum(axis=1))
            if done.all():
                break
            panels = panels.take(~done).cut()

        sums = _Sums(*(np.sum(field, axis=0) for field in zip(*finished, strict=True)))
        return sums, _Misfit(*np.sum(misfits, axis=0))

    def _by_panel(self, panels: Panels) -> tuple[_Sums, _Sums]:
        """The sums by the finer rule, and by the rougher."""
        order = np.argsort(panels.starts)  # a chain is solved once for each stretch in a block
        by_rule: tuple[list[_Sums], list[_Sums]] = ([], [])
        for chosen in np.array_split(order, math.ceil(order.size * POINTS / self._block)):
            if chosen.size:
                block = panels.take(chosen)
                reading = self._read(block.nodes.ravel())
                curves = self._integrands(reading)
                for stride, found in zip((1, 2), by_rule, strict=True):
                    found.append(self._apply_rule(reading, curves, block.spans, stride))

        def in_order(blocks: list[_Sums]) -> _Sums:
            fields = (np.concatenate(field, axis=-1) for field in zip(*blocks, strict=True))
            return _Sums(*(field[..., np.argsort(order)] for field in fields))

        return in_order(by_rule[0]), in_order(by_rule[1])

    def _apply_rule(
        self, reading: _Reading, curves: dict[str, Array], widths: Array, stride: int
    ) -> _Sums:
        """The sums over some panels, from every point of each or from every other."""
        rule = panel_rule(len(range(0, POINTS, stride)))

        def by_point(values: Array) -> Array:
            return values.reshape(*values.shape[:-1], widths.size, POINTS)[..., ::stride]

        failures = np.zeros((len(self.plant.units), widths.size))
        for (part, units), each, gains in zip(
            self.parts, reading.snapshots, reading.verdict.gains, strict=True
        ):
            # The rate of each move, with the panel's own length as the unit of time.
            sampled = by_point(each.failures)
            if part.counts:
                rates = (sampled - sampled[..., :1]) @ rule.to_slopes.T
            else:
                rates = sampled * widths[:, None]
            failures[units, :] = part.blame @ ((rates * by_point(gains)) @ rule.weights)

        sums = {name: by_point(curve) @ rule.weights * widths for name, curve in curves.items()}
        return _Sums(**sums, failures=failures)

    def _failures_at(self, instants: Array) -> Array:
        """By unit, the system failures at the very edges of the panels, as fixed lives cause them.

        Units that fail at one instant are taken down together, a little at a time, so that the
        system's failure is counted once and shared among them.
        """
        counted = [part for part in self.kinds if part.counts]
        caused = np.zeros(len(self.plant.units))
        if not counted:
            return caused

        jumps = {}
        for part in counted:
            before = part.at(just_before(instants)).failures[0]
            after = part.at(just_after(instants)).failures[0]
            jumps[part] = np.where(after - before > 1e-9 * after, after - before, 0.0)
        together = np.sum([jumps[part] > 0 for part, _ in self.parts if part.counts], axis=0)
        chosen = np.flatnonzero(together)
        if not chosen.size:
            return caused

        snapshots = self._snapshots(just_after(instants[chosen]))
        for share, weight in zip(*gauss(min(int(together.max()) // 2 + 1, 100)), strict=True):
            chances = [
                _partly_failed(each.chances, jumps[part][chosen], share)
                if part.counts
                else each.chances
                for (part, _), each in zip(self.parts, snapshots, strict=True)
            ]
            birnbaum = self.logic.up.verdict(chances).birnbaum
            for part, units in self.parts:
                if part.counts:
                    caused[units[0]] += weight * birnbaum[units[0]] @ jumps[part][chosen]
        return caused


class _Misfit(NamedTuple):
    """The sums that the quadrature watches, or the disagreement of its two rules in each."""

    down: Array
    lost: Array
    spending: Array
    failures: Array

    @classmethod
    def of(cls, sums: _Sums) -> _Misfit:
        return cls(sums.down, sums.lost, sums.spending, abs(sums.failures.sum(axis=0)))


def _partly_failed(after: Array, jump: Array, share: float) -> Array:
    """A single unit's chances when a share of its failures at an instant have happened."""
    up, planned, failed = after
    # After a repair that takes no time, the unit is up again already.
    moved = share * jump - np.minimum(jump, failed)
    return np.array([up - moved, planned, failed + moved])
