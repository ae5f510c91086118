"""A system compiled into plain records, which the exact routes and the simulators both take.

Names become numbers, defaults are filled in, distributions are cut off at zero, and common causes
become shocks with rates. ``docs/model-files.md`` states the rules that these records obey.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from relbench.core._laws.adapters import duration
from relbench.core._laws.base import Distribution
from relbench.core._logic.circuit import Circuit, Vote
from relbench.systems._model.checks import restoration
from relbench.systems._model.component import restoration_of
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.expression import Block, Gate
from relbench.systems._model.groups import CommonCause
from relbench.systems._model.structure import Structure, circuit_of, form_of
from relbench.systems._model.system import System, adds_capacities
from relbench.systems._model.upkeep import Costs, ProofTest, Service, Shutdown


@dataclass(frozen=True)
class ServicePlan:
    """A component's services. ``first`` matters only if they are not ``by_age``."""

    by_age: bool
    every: float
    first: float
    duration: Distribution
    restoration: float


@dataclass(frozen=True)
class ProofTestPlan:
    """A component's proof tests, which can find the share ``coverage`` of its unseen failures."""

    every: float
    first: float
    duration: Distribution
    coverage: float


@dataclass(frozen=True)
class Unit:
    """One component. ``crew``, ``stock`` and ``group`` are positions in the plant's lists.

    ``alone`` is the share of its hazard that is its own, the rest coming from shocks. ``seen`` is
    the chance that a failure of its own, or a failure to start, is seen at once.
    """

    name: str
    life: Distribution
    repair: Distribution | None
    restoration: float
    age: float
    down_for: float | None
    duty_cycle: float
    crew: int | None = None
    priority: float = 0.0
    stock: int | None = None
    group: int | None = None
    service: ServicePlan | None = None
    test: ProofTestPlan | None = None
    alone: float = 1.0
    seen: float = 1.0
    capacity: float = math.inf
    repair_cost: float = 0.0
    service_cost: float = 0.0


@dataclass(frozen=True)
class Team:
    """A crew, and the units that it looks after."""

    name: str
    size: int
    members: tuple[int, ...]


@dataclass(frozen=True)
class Stock:
    """A stock of ``size`` spare parts, and the units that take from it."""

    name: str
    size: int
    lead_time: Distribution
    members: tuple[int, ...]


@dataclass(frozen=True)
class Group:
    """A standby group. Its members run, and then wait, in the order given."""

    name: str
    members: tuple[int, ...]
    needed: int
    dormancy: float
    start_failure: float


@dataclass(frozen=True)
class Shock:
    """A Poisson process that fails all its members that are up.

    Unless it is ``seen``, the members that have a test fail unseen.
    """

    name: str
    members: tuple[int, ...]
    rate: float
    seen: bool


@dataclass(frozen=True)
class Stop:
    """A plant shutdown, and the units that it renews."""

    name: str
    every: float
    first: float
    duration: Distribution
    renews: tuple[int, ...]


@dataclass(frozen=True, eq=False)
class Plant:
    """A whole system.

    ``structure`` is the user's, over components and standby groups. ``circuit`` is the same over
    the units alone, where a group is a vote among its members. Without groups, the units are in
    the order of ``structure.names``. ``adds`` says for each gate of the circuit whether it
    delivers the sum of its inputs or the least of them, and matters only with a ``demand``.
    """

    units: tuple[Unit, ...]
    structure: Structure
    circuit: Circuit
    adds: tuple[bool, ...]
    ages_while_down: bool
    crews: tuple[Team, ...]
    stocks: tuple[Stock, ...]
    groups: tuple[Group, ...]
    shocks: tuple[Shock, ...]
    stops: tuple[Stop, ...]
    demand: float | None
    downtime_cost: float

    @property
    def names(self) -> tuple[str, ...]:
        """The units' names."""
        return self.circuit.names

    @property
    def features(self) -> dict[str, str]:
        """What goes beyond independent components that start new and are renewed.

        Each feature that is present has a phrase that names its first use, for messages.
        """
        found: dict[str, str] = {}
        if not self.ages_while_down:
            found["rest"] = "components that rest while the system is down"

        shared: list[tuple[str, str, Sequence[Team | Stock | Group | Shock | Stop]]] = [
            ("crew", "the crew", self.crews),
            ("spare", "the stock of", self.stocks),
            ("standby", "the standby group", self.groups),
            ("common cause", "the common cause", self.shocks),
            ("shutdown", "the shutdown", self.stops),
        ]
        for feature, words, records in shared:
            if records:
                found[feature] = f"{words} {records[0].name!r}"

        for unit in self.units:
            for feature, phrase in _features_of(unit).items():
                found.setdefault(feature, phrase)
        if self.demand is not None:
            found["capacity"] = "capacities"
        if self.downtime_cost or any(u.repair_cost or u.service_cost for u in self.units):
            found["cost"] = "costs"
        return found

    def obstacle(self, *allowed: str) -> str:
        """The phrase of the first feature that is not among those ``allowed``, or else ""."""
        phrases = (phrase for feature, phrase in self.features.items() if feature not in allowed)
        return next(phrases, "")


def _features_of(unit: Unit) -> dict[str, str]:
    found = {}
    wears = not is_memoryless(unit.life)
    if wears and unit.repair and unit.restoration < 1:
        found["imperfect repair"] = f"the imperfect repair of {unit.name!r}"
    if unit.duty_cycle != 1:
        found["duty cycle"] = f"the duty cycle of {unit.name!r}"
    if unit.down_for is not None:
        found["down at start"] = f"{unit.name!r}, which does not start new"
    if wears and unit.age:
        found["age"] = f"{unit.name!r}, which does not start new"
    if unit.service:
        policy = "age service" if unit.service.by_age else "calendar service"
        found[policy] = f"the service of {unit.name!r}"
    if unit.test:
        found["test"] = f"the proof test of {unit.name!r}"
    return found


def compile_system(system: System) -> Plant:
    """The plain record of a system."""
    circuit, adds = _expanded_circuit(system)
    number = {name: index for index, name in enumerate(circuit.names)}

    def numbers(names: tuple[str, ...]) -> tuple[int, ...]:
        return tuple(number[name] for name in names)

    crew_numbers = {name: index for index, name in enumerate(system.crews)}
    stock_numbers = {name: index for index, name in enumerate(system.spares)}
    units = [_unit(system, name, crew_numbers, stock_numbers) for name in circuit.names]

    groups: list[Group] = []
    for name, standby in system.standby.items():
        members = numbers(standby.members)
        for member in members:
            units[member] = replace(units[member], group=len(groups))
        groups.append(Group(name, members, standby.needed, standby.dormancy, standby.start_failure))

    shocks = []
    for name, cause in system.common_causes.items():
        shocks += _split_off_shocks(name, cause, numbers(cause.members), units)

    crew_members: list[list[int]] = [[] for _ in system.crews]
    stock_members: list[list[int]] = [[] for _ in system.spares]
    for index, unit in enumerate(units):
        if unit.crew is not None:
            crew_members[unit.crew].append(index)
        if unit.stock is not None:
            stock_members[unit.stock].append(index)

    return Plant(
        units=tuple(units),
        structure=system.structure,
        circuit=circuit,
        adds=adds,
        ages_while_down=system.ages_while_down,
        crews=tuple(
            Team(name, crew.size, tuple(users))
            for (name, crew), users in zip(system.crews.items(), crew_members, strict=True)
        ),
        stocks=tuple(
            Stock(name, spare.stock, duration(spare.lead_time), tuple(users))
            for (name, spare), users in zip(system.spares.items(), stock_members, strict=True)
        ),
        groups=tuple(groups),
        shocks=tuple(shocks),
        stops=tuple(_stop(system, name, number) for name in system.shutdowns),
        demand=system.demand,
        downtime_cost=system.downtime_cost,
    )


def _members(system: System, block: str) -> tuple[str, ...]:
    """The components that a name in the structure stands for."""
    return system.standby[block].members if block in system.standby else (block,)


def _expanded_circuit(system: System) -> tuple[Circuit, tuple[bool, ...]]:
    """The circuit over components alone, and which of its gates add capacities."""
    blocks = system.structure.names
    names = tuple(member for block in blocks for member in _members(system, block))
    signal_of = {name: signal for signal, name in enumerate(names)}
    gates: list[Vote] = []
    adds: list[bool] = []

    def add_gate(need: int, inputs: list[int], adding: bool = False) -> int:
        gates.append(Vote(need, inputs))
        adds.append(adding)
        return len(names) + len(gates) - 1

    def add_block(block: Block) -> int:
        if isinstance(block, str):
            return signal_of[block]
        inputs = [add_block(part) for part in block.parts]
        return add_gate(block.need, inputs, adds_capacities(block))

    for name, group in system.standby.items():
        members = [signal_of[member] for member in group.members]
        signal_of[name] = add_gate(group.needed, members, adding=True)

    form = form_of(system.structure)
    if isinstance(form, Gate):
        add_block(form)
    else:
        circuit_of(system.structure).fold([signal_of[block] for block in blocks], add_gate)
    return Circuit(names, gates), tuple(adds)


def _unit(system: System, name: str, crews: dict[str, int], stocks: dict[str, int]) -> Unit:
    part = system.components[name]
    costs = part.costs or Costs()
    return Unit(
        name=name,
        life=duration(part.failure),
        repair=None if part.repair is None else duration(part.repair),
        restoration=restoration_of(part, system.repair_effect),
        age=part.age,
        down_for=part.down_for,
        duty_cycle=part.duty_cycle,
        crew=None if part.crew is None else crews[part.crew],
        priority=part.priority,
        stock=None if part.spare is None else stocks[part.spare],
        service=None if part.service is None else _service_plan(part.service),
        test=None if part.test is None else _test_plan(part.test),
        seen=1.0 if part.test is None else part.test.diagnostic_coverage,
        capacity=math.inf if part.capacity is None else part.capacity,
        repair_cost=costs.repair,
        service_cost=costs.service,
    )


def _first(work: Service | ProofTest | Shutdown) -> float:
    return work.every if work.first is None else work.first


def _service_plan(service: Service) -> ServicePlan:
    return ServicePlan(
        by_age=service.policy == "age",
        every=service.every,
        first=_first(service),
        duration=duration(service.duration),
        restoration=restoration(service.effect),
    )


def _test_plan(test: ProofTest) -> ProofTestPlan:
    return ProofTestPlan(test.every, _first(test), duration(test.duration), test.coverage)


def _stop(system: System, name: str, number: dict[str, int]) -> Stop:
    shutdown = system.shutdowns[name]
    blocks = number if shutdown.renews is None else shutdown.renews
    renewed = sorted({number[member] for block in blocks for member in _members(system, block)})
    return Stop(name, shutdown.every, _first(shutdown), duration(shutdown.duration), tuple(renewed))


def _split_off_shocks(
    name: str, cause: CommonCause, members: tuple[int, ...], units: list[Unit]
) -> list[Shock]:
    """The shocks of a common cause. Their share of the hazard is taken off the members."""
    tested = [member for member in members if units[member].test]
    diagnosed = units[tested[0]].seen if tested else 0.0
    beta_detected = cause.beta if cause.beta_detected is None else cause.beta_detected
    unseen_share = cause.beta * (1 - diagnosed)
    seen_share = beta_detected * diagnosed

    seen_alone = diagnosed - seen_share
    alone = seen_alone + (1 - diagnosed - unseen_share)
    for member in members:
        units[member] = replace(units[member], alone=alone)
    for member in tested:
        units[member] = replace(units[member], seen=seen_alone / alone if alone else diagnosed)

    rate = units[members[0]].duty_cycle / units[members[0]].life.mean
    shocks = [
        Shock(name, members, rate * unseen_share, seen=False),
        Shock(name, members, rate * seen_share, seen=True),
    ]
    return [shock for shock in shocks if shock.rate > 0]
