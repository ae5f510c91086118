"""A plant or a mission laid out as the records of the general kernel."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.distributions import Exponential, Fixed
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.mission import NEAR
from relbench.systems._model.plant import Plant, Unit
from relbench.systems._model.schedule import Schedule, Track
from relbench.systems._model.structure import circuit_of
from relbench.systems._simulate.kernel import state
from relbench.systems._simulate.kernel.state import NONE
from relbench.systems._simulate.variates import Distributions
from relbench.systems._simulate.wiring import Wiring, tree_leaves, wire

MAX_VISITS = 100_000  # rows in a mission's table by cycle and phase
_POLICIES = {"end": state.END, "continue": state.CONTINUE, "maintenance": state.MAINTAIN}

Fields = dict[str, Any]

# A unit that shares nothing, and has no planned work.
_PLAIN_UNIT: Fields = {
    "crew": NONE,
    "stock": NONE,
    "group": NONE,
    "service": NONE,
    "service_hours": math.inf,
    "test": NONE,
    "seen": 1.0,
    "down_for": -1.0,
}


def records(kind: np.dtype[Any], rows: Sequence[Fields]) -> Array:
    """An array of records, in which the fields that a row does not give are zero."""
    array = np.zeros(len(rows), kind)
    for name in {name for row in rows for name in row}:
        array[name] = [row.get(name, 0) for row in rows]
    return array


class Layout:
    """The rows of a model's records, gathered before they become arrays."""

    def __init__(self, wiring: Wiring, units: int, horizon: float) -> None:
        self.wiring = wiring
        self.distributions = Distributions()
        self.run: Fields = {"horizon": horizon, "output": wiring.outputs[0]}
        self.units = [_PLAIN_UNIT | {"number": number} for number in range(units)]
        self.crews: list[Fields] = []
        self.stocks: list[Fields] = []
        self.groups: list[Fields] = []
        self.shocks: list[Fields] = []
        self.shutdowns: list[Fields] = []
        self.members: list[int] = []
        self.orders = 0
        self.queues: list[Fields] = []
        self.keys = 0
        self.slots: list[Fields] = [{} for _ in range(units)]
        self.mission: Fields = {"policy": state.NO_PHASES}
        self.phases: list[Fields] = []
        self.stages: list[Fields] = []
        self.cycles = 0

    def add_slot(self, kind: int, subject: int, first_time: float = math.inf) -> int:
        """A new place on the agenda, after those of the units."""
        self.slots.append({"first_kind": kind, "subject": subject, "first_time": first_time})
        return len(self.slots) - 1

    def add_queue(self, leaf_field: str, members: Sequence[int]) -> int:
        """A new queue, with a leaf for each of these units."""
        for leaf, member in enumerate(members):
            self.units[member][leaf_field] = leaf
        leaves = tree_leaves(len(members))
        self.queues.append({"base": self.keys, "leaves": leaves})
        self.keys += 2 * leaves
        return len(self.queues) - 1

    def add_members(self, members: Sequence[int]) -> Fields:
        """List the units of a shock or a shutdown."""
        first = len(self.members)
        self.members += members
        return {"first_member": first, "end_member": len(self.members)}

    def arrays(self) -> Fields:
        """The fields of the kernel's ``State`` that describe the model."""
        stages = records(state.STAGE, self.stages).reshape(-1, len(self.units))
        return self.distributions.arrays() | {
            "run": records(state.RUN, [self.run]),
            "units": records(state.UNIT, self.units),
            "crews": records(state.CREW, self.crews),
            "stocks": records(state.STOCK, self.stocks),
            "groups": records(state.GROUP, self.groups),
            "shocks": records(state.SHOCK, self.shocks),
            "shutdowns": records(state.SHUTDOWN, self.shutdowns),
            "members": np.array(self.members, dtype=np.int64),
            "orders": np.zeros(self.orders),
            "slots": records(state.SLOT, self.slots),
            "queues": records(state.QUEUE, self.queues),
            "keys": np.zeros(self.keys, dtype=np.int64),
            "signals": self.wiring.signals,
            "wires": self.wiring.wires,
            "mission": records(state.MISSION, [self.mission]),
            "phases": records(state.PHASE, self.phases),
            "stages": stages,
            "visits": np.zeros((self.cycles, len(self.phases)), state.VISIT),
        }


# Plants


def lay_out_plant(plant: Plant, horizon: float) -> Layout:
    """The records of a plant."""
    layout = Layout(wire(plant.names, [plant.circuit], plant.adds), len(plant.units), horizon)
    features = plant.features
    layout.run |= {
        "ages_while_down": plant.ages_while_down,
        "can_rest": bool(plant.stops) or not plant.ages_while_down,
        "has_planned_work": any(unit.service or _test_takes_time(unit) for unit in plant.units),
        "has_delays": bool(features.keys() & {"crew", "spare", "test"}),
        "has_capacities": "capacity" in features,
    }

    priorities = sorted({unit.priority for unit in plant.units}, reverse=True)
    ranks = {priority: rank for rank, priority in enumerate(priorities)}
    for row, unit in zip(layout.units, plant.units, strict=True):
        row |= _life_and_repair(unit, layout.distributions)
        row |= _planned_work(unit, layout.distributions)
        row["rank"] = ranks[unit.priority]
        row["capacity"] = min(unit.capacity / (plant.demand or 1.0), 1.0)

    _add_shared(layout, plant)
    _add_dated_events(layout, plant)
    return layout


def _test_takes_time(unit: Unit) -> bool:
    return unit.test is not None and unit.test.duration != Fixed(0)


def _life_and_repair(unit: Unit, distributions: Distributions) -> Fields:
    life = unit.life
    if unit.alone < 1:  # shocks bring the rest of its failures
        life = Exponential(mean=life.mean / unit.alone) if unit.alone > 1e-15 else Fixed(1e308)
    elif is_memoryless(life):
        life = Exponential(mean=life.mean)

    keeps_age = 1 - unit.restoration
    keeps_hours = 1.0 if keeps_age else 0.0  # only a perfect repair stands in for a service
    aged = bool(unit.age or keeps_age or (unit.service and unit.service.restoration < 1))
    starts_down = unit.down_for is not None
    return {
        "first_life": distributions.number(life, aged=aged),
        "first_age": unit.age * keeps_age if starts_down else unit.age,
        "first_hours": unit.age * keeps_hours if starts_down else unit.age,
        "down_for": unit.down_for if starts_down else -1.0,
        "running_pace": unit.duty_cycle,
        "running_duty": unit.duty_cycle,
        "repair": distributions.number(unit.repair, aged=bool(unit.down_for)),
        "repair_keeps_age": keeps_age,
        "repair_keeps_hours": keeps_hours,
        "repair_cost": unit.repair_cost,
        "seen": unit.seen,
    }


def _planned_work(unit: Unit, distributions: Distributions) -> Fields:
    fields: Fields = {}
    if service := unit.service:
        fields |= {
            "service": distributions.number(service.duration),
            "service_hours": service.every if service.by_age else math.inf,
            "service_keeps_age": 1 - service.restoration,
            "service_first": service.first,
            "service_every": service.every,
            "service_cost": unit.service_cost,
        }
    if test := unit.test:
        fields |= {
            "test": distributions.number(test.duration) if _test_takes_time(unit) else NONE,
            "test_first": test.first,
            "test_every": test.every,
            "coverage": test.coverage,
        }
    return fields


def _add_shared(layout: Layout, plant: Plant) -> None:
    for number, crew in enumerate(plant.crews):
        queue = layout.add_queue("crew_leaf", crew.members)
        layout.crews.append({"strength": crew.size, "queue": queue})
        for member in crew.members:
            layout.units[member]["crew"] = number

    for number, stock in enumerate(plant.stocks):
        layout.stocks.append(
            {
                "full_stock": stock.size,
                "lead_time": layout.distributions.number(stock.lead_time),
                "queue": layout.add_queue("stock_leaf", stock.members),
                "first_order": layout.orders,
            }
        )
        layout.orders += stock.size + len(stock.members)
        for member in stock.members:
            layout.units[member]["stock"] = number

    for number, group in enumerate(plant.groups):
        queue = layout.add_queue("group_leaf", group.members)
        layout.groups.append(
            {"needed": group.needed, "start_failure": group.start_failure, "queue": queue}
        )
        highest = max(plant.units[member].priority for member in group.members)
        for member in group.members:
            layout.units[member] |= {
                "group": number,
                "dormancy": group.dormancy,
                "outranked_in_group": plant.units[member].priority < highest,
            }

    for number, shock in enumerate(plant.shocks):
        slot = layout.add_slot(state.SHOCK_STRIKES, number)
        members = layout.add_members(shock.members)
        layout.shocks.append({"slot": slot, "mean": 1 / shock.rate, "seen": shock.seen} | members)


def _add_dated_events(layout: Layout, plant: Plant) -> None:
    for number, stop in enumerate(plant.stops):
        shutdown = {
            "first": stop.first,
            "every": stop.every,
            "duration": layout.distributions.number(stop.duration),
            "end_slot": layout.add_slot(state.SHUTDOWN_ENDS, number),
        }
        layout.shutdowns.append(shutdown | layout.add_members(stop.renews))
        layout.add_slot(state.SHUTDOWN_STARTS, number, stop.first)

    for number, stock in enumerate(layout.stocks):
        stock["slot"] = layout.add_slot(state.PART_ARRIVES, number)

    for number, unit in enumerate(plant.units):
        if unit.test:
            layout.add_slot(state.TEST_DUE, number, unit.test.first)
        if unit.service and not unit.service.by_age:
            layout.add_slot(state.SERVICE_BY_CALENDAR, number, unit.service.first)


# Missions


def lay_out_mission(schedule: Schedule, horizon: float) -> Layout:
    """The records of a mission."""
    structures = list(dict.fromkeys(schedule.structures))
    wiring = wire(schedule.names, [circuit_of(structure) for structure in structures])
    outputs = dict(zip(structures, wiring.outputs, strict=True))

    layout = Layout(wiring, len(schedule.tracks), horizon)
    layout.run["ages_while_down"] = schedule.ages_while_down
    layout.run["can_rest"] = True
    layout.mission = {
        "policy": _POLICIES[schedule.on_failure],
        "slot": layout.add_slot(state.PHASE_ENDS, 0),
    }

    for end, structure in zip(schedule.ends, schedule.structures, strict=True):
        layout.phases.append({"end": end, "output": outputs[structure]})
    # Maintenance is due only if its cycle ends before the horizon, and not on it.
    layout.phases.append({"end": schedule.cycle + 3 * (NEAR - 1) * horizon})

    maintained = schedule.on_failure == "maintenance"
    for unit, track in zip(layout.units, schedule.tracks, strict=True):
        unit |= _track_fields(track, layout.distributions)
    for phase in range(schedule.ends.size):
        for track in schedule.tracks:
            layout.stages.append(_stage_fields(track, phase, maintained, layout.distributions))

    # Failures cut cycles short, so a mission with maintenance may fit in many more of them.
    whole_cycles = horizon / schedule.cycle
    cycles = 1000 + 10 * whole_cycles if maintained else 2 + whole_cycles
    layout.cycles = int(min(cycles, MAX_VISITS / schedule.ends.size))
    return layout


def _track_fields(track: Track, distributions: Distributions) -> Fields:
    overhaul = track.overhaul
    return {
        "first_life": distributions.number(track.life, aged=True),
        "first_age": track.age,
        "first_hours": track.age,
        "overhaul_repair": distributions.number(overhaul.repair),
        "overhaul_hours": overhaul.service_age * (1 - 1e-12),  # hours are sums of rounded numbers
        "service": distributions.number(overhaul.service),
        "service_keeps_age": overhaul.service_keep,
        "service_keeps_hours": overhaul.service_keep,
    }


def _stage_fields(
    track: Track, phase: int, maintained: bool, distributions: Distributions
) -> Fields:
    stage = track.stages[phase]
    if not stage.pace:
        return {"life": NONE, "repair": NONE, "keep": 1.0}
    return {
        "life": distributions.number(stage.life, aged=True),
        "pace": stage.pace,
        "duty": stage.duty,
        "repair": NONE if maintained else distributions.number(stage.repair),
        "keep": stage.keep if track.overhaul.repair_keep is None else track.overhaul.repair_keep,
    }
