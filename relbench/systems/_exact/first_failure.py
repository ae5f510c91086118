"""The time to a system's first failure, with repairs or without.

The system is cut into *blocks* in series that share nothing, so that its reliability is the
product of theirs. A block in which no repair can forestall a failure survives for as long as it is
up. Any other is a Markov chain that stops at its first down state. The mean time is the integral
of the product or, for one chain, the solution of a linear system.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from relbench import markov
from relbench.core._checks import Array
from relbench.core._errors import warn
from relbench.core._logic.circuit import Circuit, Vote
from relbench.systems._exact.assembly import Assembly
from relbench.systems._exact.chains.calendar import MAX_INSTANTS, calendar_of, common_period
from relbench.systems._exact.chains.regenerative import equivalent_chain
from relbench.systems._exact.chains.rules import Status
from relbench.systems._exact.chains.solvers import MARKOV, REGENERATIVE, ChainPart
from relbench.systems._exact.chains.space import Space
from relbench.systems._exact.numerics.accuracy import ROUNDING, Approximation, target
from relbench.systems._exact.numerics.panels import Table, just_after, ladder
from relbench.systems._exact.numerics.quadrature import shortest_typical
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._exact.solution import Survival
from relbench.systems._exact.splitting import Members, linked_sets, parts_from_start, space_of
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import Plant, Unit

_TAIL = 1e-12  # the share of the mean time that may lie beyond the last time
_LONGEST = 1e50  # times the quickest duration


class MeanTime(float):
    """A mean time. In arithmetic it is a plain float.

    Attributes
    ----------
    method : str
        The route that gave it.
    error : float
        An estimate of its absolute error.
    """

    method: str
    error: float


def _mean_time(value: float, method: str, error: float) -> MeanTime:
    mean = MeanTime(value)
    mean.method = method
    mean.error = error if math.isfinite(value) else 0.0
    return mean


class _Block(NamedTuple):
    members: Members
    circuit: Circuit

    def is_up(self, status: Array) -> Array:
        return self.circuit.bitwise(list((status <= Status.STANDING_BY).T))


def _refuse_planned_work(plant: Plant) -> None:
    for unit in plant.units:
        if unit.service:
            raise NoExactRouteError(f"the time to failure with the services of {unit.name!r}")
        if unit.test and unit.test.duration.mean:
            raise NoExactRouteError(f"the time to failure with the test outages of {unit.name!r}")


def _unrepaired(unit: Unit) -> Unit:
    return replace(unit, repair=None, crew=None, stock=None, test=None, seen=1.0, repair_cost=0.0)


def without_repair(plant: Plant) -> Plant:
    """The simplified plant in which nothing is repaired."""
    _refuse_planned_work(plant)
    units = tuple(map(_unrepaired, plant.units))
    return replace(plant, units=units, crews=(), stocks=(), ages_while_down=True, demand=None)


def _series_blocks(plant: Plant) -> list[_Block]:
    """The most blocks in series that share no unit, crew, stock or cause."""
    count = len(plant.units)
    gates = plant.circuit.gates

    def below(signals: list[int]) -> list[int]:
        """These signals and all that they depend on, in order."""
        found = set(signals)
        stack = list(signals)
        while stack:
            if (signal := stack.pop()) >= count:
                stack += set(gates[signal - count].inputs) - found
                found.update(gates[signal - count].inputs)
        return sorted(found)

    terms = set()
    stack = [count + len(gates) - 1]
    while stack:
        signal = stack.pop()
        if signal >= count and gates[signal - count].need == len(gates[signal - count].inputs):
            stack += gates[signal - count].inputs
        else:
            terms.add(signal)

    units_of = {term: [each for each in below([term]) if each < count] for term in sorted(terms)}
    sets = linked_sets(plant, units_of.values())
    set_of = {unit: members for members in sets for unit in members}
    terms_of: dict[Members, list[int]] = {}
    for term, units in units_of.items():
        terms_of.setdefault(set_of[units[0]], []).append(term)

    blocks = []
    for members, own_terms in terms_of.items():
        own_gates = [signal for signal in below(own_terms) if signal >= count]
        number = {signal: place for place, signal in enumerate([*members, *own_gates])}
        votes = [gates[signal - count] for signal in own_gates] + [Vote(len(own_terms), own_terms)]
        votes = [Vote(need, [number[signal] for signal in inputs]) for need, inputs in votes]
        blocks.append(_Block(members, Circuit(tuple(plant.names[m] for m in members), votes)))
    return blocks


class FirstFailure:
    """A simplified plant, watched until it first fails."""

    def __init__(self, plant: Plant, repair: bool) -> None:
        _refuse_planned_work(plant)
        # Resting while the system is down changes nothing before it first is.
        self.plant = replace(plant, ages_while_down=True)
        blocks = _series_blocks(self.plant) if repair else []
        self.chains = [block for block in blocks if self._repair_helps(block)]

        # The other blocks are solved together, with the units of the chains held up.
        chained = {member for block in self.chains for member in block.members}
        rest = without_repair(self.plant)
        if chained:
            rest = _held_up(rest, chained)
        self.has_rest = len(chained) < len(plant.units)
        self.rest = Assembly(rest, parts_from_start(rest, np.zeros(1)))

    def _repair_helps(self, block: _Block) -> bool:
        if all(self.plant.units[member].repair is None for member in block.members):
            return False
        all_in_series = len(block.circuit.gates) == 1
        return not (all_in_series and len(block.circuit.gates[0].inputs) == len(block.members))

    @property
    def method(self) -> str:
        if self.chains or any(len(units) > 1 for _, units in self.rest.parts):
            return f"{MARKOV} and decision diagram" if self.has_rest else MARKOV
        return "decision diagram"

    def _chain_parts(self, horizon: float) -> list[ChainPart]:
        parts = []
        for block in self.chains:
            calendar = calendar_of([self.plant.units[member] for member in block.members], horizon)
            space = space_of(self.plant, block.members, calendar.steps, goes_on_if=block.is_up)
            parts.append(ChainPart(space, calendar))
        return parts

    def _survival(self, chains: list[ChainPart], times: Array) -> Survival:
        up, down, error = self.rest.survival(times)
        for chain in chains:
            over = _is_over(chain.space)
            blocks = np.array_split(just_after(times), 1 + times.size * chain.size // 20_000_000)
            sums = [np.array([~over, over]) @ chain.chances(block) for block in blocks]
            lasts, fails = np.minimum(np.hstack(sums), 1.0)
            down = down + up * fails
            up = up * lasts
            error = error + chain.relative_error * np.minimum(lasts, fails) + chain.absolute_error
        return Survival(up, np.minimum(down, 1.0), error)

    def at(self, times: Array) -> Survival:
        """The reliability at these times."""
        survival = self._survival(self._chain_parts(float(just_after(times).max())), times)
        if (doubtful := (survival.error > target(survival.down)) & (times > 0)).any():
            warn(
                f"the chance of a failure by time {times[doubtful][0]:g} may be off by "
                f"{survival.error[doubtful][0]:.1g}, which is all that so large a chain allows"
            )
        return survival

    def mean(self) -> MeanTime:
        """The mean time to the first failure."""
        units = self.plant.units
        if any(units[member].test for block in self.chains for member in block.members):
            return self._mean_with_tests()

        spaces = [space_of(self.plant, each.members, goes_on_if=each.is_up) for each in self.chains]
        if len(spaces) == 1 and not self.has_rest:
            return _mean_of_chain(spaces[0])
        if not all(space.is_markov for space in spaces):
            # Only its mean is known for such a block, so it cannot be a factor of a product.
            whole = _Block(tuple(range(len(units))), self.plant.circuit)
            return _mean_of_chain(space_of(self.plant, whole.members, goes_on_if=whole.is_up))
        return self._mean_by_quadrature([ChainPart(each, calendar_of([], 0.0)) for each in spaces])

    def _table(self, chains: list[ChainPart], breaks: Array, end: float) -> Table:
        def reliability(times: Array) -> Approximation:
            survival = self._survival(chains, times)
            return Approximation(survival.up, survival.error)

        own_breaks = [self.rest.breaks(end), *(chain.breaks(end) for chain in chains)]
        return Table(reliability, np.concatenate([breaks, *own_breaks]), end)

    def _mean_by_quadrature(self, chains: list[ChainPart]) -> MeanTime:
        method = f"{self.method}, with quadrature"
        durations = [each for unit in self.plant.units for each in (unit.life, unit.repair) if each]
        quickest = shortest_typical(durations)

        # Go out until t R(t), which is about the area that remains, has died away.
        largest = 0.0
        rungs = ladder(quickest / len(durations) / 16, quickest * _LONGEST)
        for times in np.array_split(rungs, rungs.size // 4):
            survival = self._survival(chains, times)
            areas = times * np.maximum(survival.up - survival.error, 0.0)
            largest = max(largest, areas.max())
            if areas[-1] <= _TAIL * largest:
                area = self._table(chains, rungs, times[-1]).integral()
                return _mean_time(area, method, (ROUNDING + 10 * survival.error.max()) * area)
        if areas[-1] < areas[-2] * (1 - 1e-6):
            raise NoExactRouteError("the mean of a time to failure with so long a tail")
        return _mean_time(math.inf, method, 0.0)

    def _mean_with_tests(self) -> MeanTime:
        """Follow more and more periods, until the reliability falls by one factor in each."""
        tests = [unit.test for unit in self.plant.units if unit.test]
        period = common_period([test.every for test in tests])
        settles = all(is_memoryless(unit.life) for unit in self.plant.units)
        if period is None:
            raise NoExactRouteError(
                "the mean time to failure with tests that have no common period"
            )

        estimate = math.nan
        periods = 4
        while periods * period / min(test.every for test in tests) < MAX_INSTANTS / 4:
            end = max(test.first for test in tests) + periods * period
            last = np.array([end - period, end])
            chains = self._chain_parts(float(just_after(last)[1]))
            table = self._table(chains, last, end)
            up, down, _ = self._survival(chains, last)
            area = table.integral()

            # The later periods add a geometric series, whose ratio is that of the last one.
            surviving = up[-1]
            fall = np.diff(down)[0] if surviving > 0.5 else -np.diff(up)[0]  # keeps its digits
            tail = table.integral(end - period) * surviving / fall if fall > 0 else math.inf

            before = estimate
            estimate = area + (tail if surviving else 0.0)
            error = abs(estimate - before) if settles else estimate - area
            if error <= 10 * ROUNDING * (before if settles else area):
                method = f"{self.method}, with quadrature"
                return _mean_time(estimate, method, error + ROUNDING * estimate)
            periods *= 2
        raise NoExactRouteError("the mean time to failure over so many proof tests")


def _held_up(plant: Plant, members: set[int]) -> Plant:
    """The plant in which these units never fail, and are linked to nothing."""
    units = [
        replace(unit, duty_cycle=0.0, down_for=None, group=None) if number in members else unit
        for number, unit in enumerate(plant.units)
    ]
    groups = tuple(group for group in plant.groups if group.members[0] not in members)
    shocks = tuple(shock for shock in plant.shocks if shock.members[0] not in members)
    return replace(plant, units=tuple(units), groups=groups, shocks=shocks)


def _is_over(space: Space) -> Array:
    """Which state stands for all in which the block is down."""
    return (space.status == Status.FAILED_FOR_GOOD).all(axis=1)


def _mean_of_chain(space: Space) -> MeanTime:
    method = MARKOV if space.is_markov else REGENERATIVE
    over = np.flatnonzero(_is_over(space)).tolist()
    if not over:
        return _mean_time(math.inf, method, 0.0)
    if space.is_markov:
        mean = markov.mean_time_to_absorption(space.generator, space.initial, into=over)
        return _mean_time(mean, method, 1e-11 * mean)

    for unit in space.rules.units:
        if unit.down_for and unit.repair and not is_memoryless(unit.repair):
            raise NoExactRouteError(f"{unit.name!r}, which starts part of the way through a repair")
    generator = equivalent_chain(space).generator
    mean = markov.mean_time_to_absorption(generator, space.initial, into=over)
    return _mean_time(mean, method, ROUNDING * mean)
