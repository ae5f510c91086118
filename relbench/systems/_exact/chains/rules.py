"""The rules of a plant, applied to many states of its Markov chain at once.

A state gives each unit a status, and a ticket that says where it stands in whichever line it is
in: for a spare, for a crew, or to take over. It also counts the orders out for each stock.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from enum import IntEnum
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import Plant

NONE = -1  # in place of the number of a unit, a crew, a stock or a line


class Status(IntEnum):
    """A unit is up in the first two, under planned work in the third, and failed in the rest."""

    RUNNING = 0
    STANDING_BY = 1
    IN_TEST = 2
    UNSEEN = 3
    UNSEEN_IN_TEST = 4
    AWAITING_SPARE = 5
    AWAITING_CREW = 6
    IN_REPAIR = 7
    FAILED_FOR_GOOD = 8


class Step(NamedTuple):
    """What the calendar holds at one instant: the units whose tests end, and whose tests begin."""

    ending: tuple[int, ...]
    beginning: tuple[int, ...]


class Batch(NamedTuple):
    """States on their way through a transition, one to a row."""

    origin: Array  # the number of the state that the transition leaves
    weight: Array  # its rate, or its chance if it is a jump
    cost: Array  # of the repairs that its failures will need
    status: Array
    ticket: Array
    on_order: Array

    @property
    def rows(self) -> Array:
        return np.arange(self.origin.size)

    def take(self, rows: Array, share: Array | float = 1.0) -> Batch:
        """A copy of some rows, with a share of their weight."""
        taken = Batch(*(field[rows] for field in self))
        return taken._replace(weight=taken.weight * share)


def joined(batches: Iterable[Batch]) -> Batch:
    """One batch with the rows of all."""
    return Batch(*map(np.concatenate, zip(*batches, strict=True)))


def exponential_rate(duration: Distribution | None) -> float:
    """The rate at which an exponential duration ends, and 0 for any other."""
    return 1 / duration.mean if duration and is_memoryless(duration) else 0.0


class Rules:
    """The rules for some units of a plant, which are numbered here by their columns."""

    def __init__(self, plant: Plant, members: Sequence[int]) -> None:
        column = {member: place for place, member in enumerate(members)}

        def columns(numbers: tuple[int, ...]) -> Array:
            return np.array([column[number] for number in numbers])

        def own(records: Sequence) -> list:
            return [each for each in records if each.members and each.members[0] in column]

        self.units = units = [plant.units[member] for member in members]
        self.crews = [(crew, columns(crew.members)) for crew in own(plant.crews)]
        self.groups = [(group, columns(group.members)) for group in own(plant.groups)]
        self.shocks = [(shock, columns(shock.members)) for shock in own(plant.shocks)]
        # Parts that come at once hold nothing up.
        stocks = [stock for stock in own(plant.stocks) if stock.lead_time != Fixed(0)]
        self.stocks = [(stock, columns(stock.members)) for stock in stocks]

        self.priority = np.array([unit.priority for unit in units])
        self.seen = np.array([unit.seen for unit in units])
        self.coverage = np.array([unit.test.coverage if unit.test else 1.0 for unit in units])
        self.repair_cost = np.array([unit.repair_cost for unit in units])
        self.is_repaired = np.array([unit.repair is not None for unit in units])
        self.is_instant = np.array([unit.repair == Fixed(0) for unit in units])
        self.has_crew = np.array([unit.crew is not None for unit in units])
        self.stock_of = np.full(len(units), NONE)
        for number, (_, users) in enumerate(self.stocks):
            self.stock_of[users] = number
        self._tabulate_rates()
        self._number_lines()

    def _tabulate_rates(self) -> None:
        """By status and unit, the rates of failing and of coming to the end of some work."""
        running = [
            unit.alone * unit.duty_cycle * exponential_rate(unit.life) for unit in self.units
        ]
        self.failure_rate = np.zeros((len(Status), len(self.units)))
        self.failure_rate[Status.RUNNING] = running
        for group, members in self.groups:
            rates = self.failure_rate[Status.RUNNING, members]
            self.failure_rate[Status.STANDING_BY, members] = group.dormancy * rates

        testing = [
            exponential_rate(unit.test.duration) if unit.test else 0.0 for unit in self.units
        ]
        self.ending_rate = np.zeros_like(self.failure_rate)
        self.ending_rate[Status.IN_REPAIR] = [exponential_rate(unit.repair) for unit in self.units]
        self.ending_rate[[Status.IN_TEST, Status.UNSEEN_IN_TEST]] = testing

    def _number_lines(self) -> None:
        """By status and unit, the line that it is in. Order matters only within a priority."""
        self.line = np.full((len(Status), len(self.units)), NONE)
        numbers: dict[tuple, int] = {}
        for place, unit in enumerate(self.units):
            lines = {
                Status.STANDING_BY: (unit.group,),
                Status.AWAITING_SPARE: (unit.stock, unit.priority),
                Status.AWAITING_CREW: (unit.crew, unit.priority),
            }
            for status, line in lines.items():
                self.line[status, place] = numbers.setdefault((status, *line), len(numbers))

    def start(self) -> Batch:
        """The state at time 0."""
        status = np.full((1, len(self.units)), Status.RUNNING, dtype=np.int8)
        for place, unit in enumerate(self.units):
            if unit.down_for is not None:
                status[0, place] = Status.IN_REPAIR if unit.repair else Status.FAILED_FOR_GOOD

        ticket = np.zeros(status.shape, dtype=np.int16)
        for group, members in self.groups:
            waiting = members[status[0, members] == Status.RUNNING][group.needed :]
            status[0, waiting] = Status.STANDING_BY
            ticket[0, waiting] = np.arange(waiting.size)
        on_order = np.zeros((1, len(self.stocks)), dtype=np.int16)
        return self._settle(
            Batch(np.zeros(1, int), np.ones(1), np.zeros(1), status, ticket, on_order)
        )

    def transitions(self, states: Batch, ageing: Array) -> Batch:
        """All that can happen at a constant rate. Only the states that are ``ageing`` can fail."""
        every_unit = np.arange(len(self.units))
        rates = self.failure_rate[states.status, every_unit] * ageing[:, None]
        rows, units = np.nonzero(rates)
        outcomes = [self._fail(states.take(rows, rates[rows, units]), units, self.seen[units])]

        rates = self.ending_rate[states.status, every_unit]
        rows, units = np.nonzero(rates)
        ended = states.take(rows, rates[rows, units])
        self._end_work(ended, ended.rows, units)
        outcomes.append(ended)

        outcomes += [self._deliver(states, number) for number in range(len(self.stocks))]
        for shock, members in self.shocks:
            outcomes.append(self._shock(states.take(ageing, shock.rate), members, shock.seen))
        return self._settle(joined(outcomes))

    def end_repairs(self, states: Batch, units: Array) -> Batch:
        """Each state once the repair of one unit is over. The batch is used up."""
        self._end_work(states, states.rows, units)
        return self._settle(states)

    def take_step(self, states: Batch, step: Step) -> Batch:
        """Each state after an instant of the calendar."""
        batch = states.take(states.rows)
        for unit in step.ending:
            self._end_test(batch, unit)
        for unit in step.beginning:
            test = self.units[unit].test
            takes_time = test is not None and test.duration != Fixed(0)
            status = batch.status[:, unit]
            status[status == Status.UNSEEN] = Status.UNSEEN_IN_TEST
            if takes_time:
                status[status <= Status.STANDING_BY] = Status.IN_TEST
                batch = self._fill_places(batch)
            else:
                self._end_test(batch, unit)
        return self._settle(batch)

    # Each of the following changes one unit in each of some rows.

    def _join_line(self, batch: Batch, rows: Array, units: Array, status: Status) -> None:
        batch.status[rows, units] = status
        batch.ticket[rows, units] = batch.ticket[rows].max(axis=1) + 1

    def _ask_for_crew(self, batch: Batch, rows: Array, units: Array) -> None:
        self._join_line(batch, rows, units, Status.AWAITING_CREW)
        at_once = ~self.has_crew[units]
        batch.status[rows[at_once], units[at_once]] = Status.IN_REPAIR

    def _discover(self, batch: Batch, rows: Array, units: Array) -> None:
        """A failure is seen: a part is taken and another ordered, and the crew is asked for."""
        has_part = np.ones(rows.size, dtype=bool)
        for number, (stock, _) in enumerate(self.stocks):
            takes = self.stock_of[units] == number
            has_part[takes] = batch.on_order[rows[takes], number] < stock.size
            batch.on_order[rows[takes], number] += 1
        self._ask_for_crew(batch, rows[has_part], units[has_part])
        self._join_line(batch, rows[~has_part], units[~has_part], Status.AWAITING_SPARE)

    def _end_work(self, batch: Batch, rows: Array, units: Array) -> None:
        """A repair or a test is over."""
        failed = batch.status[rows, units] == Status.UNSEEN_IN_TEST
        self._discover(batch, rows[failed], units[failed])

        rows = rows[~failed]
        units = units[~failed]
        batch.status[rows, units] = Status.RUNNING
        for group, members in self.groups:
            running = (batch.status[np.ix_(rows, members)] == Status.RUNNING).sum(axis=1)
            spare = np.isin(units, members) & (running > group.needed)
            self._join_line(batch, rows[spare], units[spare], Status.STANDING_BY)

    def _end_test(self, batch: Batch, unit: int) -> None:
        status = batch.status[:, unit]
        rows = np.flatnonzero((status == Status.IN_TEST) | (status == Status.UNSEEN_IN_TEST))
        self._end_work(batch, rows, np.full(rows.size, unit))

    def _first_in_line(self, batch: Batch, rows: Array, members: Array, status: Status) -> Array:
        """In each row, the member with this status that goes next."""
        waiting = batch.status[np.ix_(rows, members)] == status
        if status != Status.STANDING_BY:
            priority = np.where(waiting, self.priority[members], -np.inf)
            waiting &= priority == priority.max(axis=1, keepdims=True)
        tickets = np.where(waiting, batch.ticket[np.ix_(rows, members)], np.iinfo(np.int16).max)
        return members[tickets.argmin(axis=1)]

    # Each of the following gives a new batch, since a row may have several outcomes.

    def _fail(self, batch: Batch, units: Array, seen: Array) -> Batch:
        """One unit fails in each row, and is seen at once with some chance."""
        batch = batch._replace(cost=batch.cost + self.repair_cost[units])
        repaired = self.is_repaired[units]
        chances = {
            Status.AWAITING_CREW: np.where(repaired, seen, 0.0),
            Status.UNSEEN: np.where(repaired, (1 - seen) * self.coverage[units], 0.0),
            Status.FAILED_FOR_GOOD: np.where(
                repaired, (1 - seen) * (1 - self.coverage[units]), 1.0
            ),
        }
        outcomes = []
        for status, chance in chances.items():
            possible = chance > 0
            outcome = batch.take(possible, chance[possible])
            outcome.status[outcome.rows, units[possible]] = status
            if status == Status.AWAITING_CREW:
                self._discover(outcome, outcome.rows, units[possible])
            outcomes.append(outcome)
        return joined(outcomes)

    def _shock(self, batch: Batch, members: Array, seen: bool) -> Batch:
        for unit in members:
            up = batch.status[:, unit] <= Status.STANDING_BY
            chance = 1.0 if seen or self.units[unit].test is None else 0.0
            struck = self._fail(batch.take(up), np.full(up.sum(), unit), np.full(up.sum(), chance))
            batch = joined([batch.take(~up), struck])
        return batch

    def _deliver(self, states: Batch, number: int) -> Batch:
        stock, users = self.stocks[number]
        rows = np.flatnonzero(states.on_order[:, number])
        batch = states.take(rows, states.on_order[rows, number] * exponential_rate(stock.lead_time))
        awaited = np.flatnonzero(batch.on_order[:, number] > stock.size)
        batch.on_order[:, number] -= 1
        units = self._first_in_line(batch, awaited, users, Status.AWAITING_SPARE)
        self._ask_for_crew(batch, awaited, units)
        return batch

    def _fill_places(self, batch: Batch) -> Batch:
        """Members that stand by take over, or fail to start, until each group has what it needs."""
        for group, members in self.groups:
            filled = []
            while True:
                status = batch.status[:, members]
                short = (status == Status.RUNNING).sum(axis=1) < group.needed
                short &= (status == Status.STANDING_BY).any(axis=1)
                filled.append(batch.take(~short))
                if not short.any():
                    break

                batch = batch.take(short)
                units = self._first_in_line(batch, batch.rows, members, Status.STANDING_BY)
                started = batch.take(batch.rows, 1 - group.start_failure)
                started.status[started.rows, units] = Status.RUNNING
                stalled = batch.take(batch.rows, group.start_failure)
                batch = joined([started, self._fail(stalled, units, self.seen[units])])
                batch = batch.take(batch.weight > 0)
            batch = joined(filled)
        return batch

    def _settle(self, batch: Batch) -> Batch:
        """All that follows at the same instant: takeovers, and the start of repairs."""
        batch = self._fill_places(batch)
        while True:
            # Repairs that take no time end in turn, and free their crews again.
            over = (batch.status == Status.IN_REPAIR) & self.is_instant
            if (rows := np.flatnonzero(over.any(axis=1))).size:
                self._end_work(batch, rows, over[rows].argmax(axis=1))
            elif not self._start_repairs(batch):
                return batch

    def _start_repairs(self, batch: Batch) -> bool:
        """Each crew with a free member takes its next job. Whether any did."""
        any_started = False
        for crew, members in self.crews:
            status = batch.status[:, members]
            free = (status == Status.IN_REPAIR).sum(axis=1) < crew.size
            rows = np.flatnonzero(free & (status == Status.AWAITING_CREW).any(axis=1))
            units = self._first_in_line(batch, rows, members, Status.AWAITING_CREW)
            batch.status[rows, units] = Status.IN_REPAIR
            any_started |= rows.size > 0
        return any_started
