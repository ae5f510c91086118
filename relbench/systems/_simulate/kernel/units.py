"""What can happen to one unit: it starts, ages, fails, waits, is worked on, and comes back.

Standby, a duty cycle and the phases of a mission are all the same thing here: a change of the pace
at which a unit's age approaches the age at which it will fail.
"""

from __future__ import annotations

import math

from relbench.systems._simulate.kernel.agenda import clear, others_are_later, plan, plan_by_wear
from relbench.systems._simulate.kernel.compiling import compiled, inlined
from relbench.systems._simulate.kernel.draws import draw, draw_beyond, happens
from relbench.systems._simulate.kernel.gates import GOES_DOWN, GOES_UP, set_flow, switch
from relbench.systems._simulate.kernel.outages import count_failure, log_change, system_is_up
from relbench.systems._simulate.kernel.queues import add_order, anyone_in, first_in, join, leave
from relbench.systems._simulate.kernel.state import (
    ACTUAL,
    BUT_FOR_PLANNED,
    FAILED_UNSEEN,
    IN_REPAIR,
    IN_SERVICE,
    NONE,
    NOT_REPAIRED,
    RUNNING,
    SERVICE_BY_AGE,
    STANDING_BY,
    UNIT_FAILS,
    WAITING_FOR_CREW,
    WAITING_FOR_SPARE,
    WORK_ENDS,
    Row,
    State,
)

# Ageing


@inlined
def grow_older(sim: State, unit: Row) -> None:
    """Bring a unit's age and hours up to the present."""
    elapsed = sim.run.operating - unit.since
    unit.age += elapsed * unit.pace
    unit.hours += elapsed * unit.duty
    unit.since = sim.run.operating


@inlined
def set_pace(unit: Row) -> None:
    """Set the pace of ageing that a unit's state calls for."""
    unit.pace = 0.0
    unit.duty = 0.0
    if unit.state == RUNNING:
        unit.pace = unit.running_pace
        unit.duty = unit.running_duty
    elif unit.state == STANDING_BY:
        unit.pace = unit.running_pace * unit.dormancy


@inlined
def next_wear(unit: Row) -> tuple[int, float]:
    """A unit's failure or its service by age, whichever comes first, and its operating time."""
    if not unit.pace:
        return UNIT_FAILS, math.inf

    to_failure = unit.fatal_age - unit.age
    to_service = math.inf if unit.wants_service else unit.service_hours - unit.hours
    if unit.pace != 1 or unit.duty != 1:  # most units are spared the divisions
        to_failure /= unit.pace
        to_service = to_service / unit.duty if unit.duty else math.inf
    kind = SERVICE_BY_AGE if to_service < to_failure else UNIT_FAILS
    return kind, unit.since + max(min(to_failure, to_service), 0.0)


@inlined
def plan_wear(sim: State, unit: Row) -> None:
    """Put the next failure or service by age of a unit that is up on the agenda."""
    kind, operating = next_wear(unit)
    plan_by_wear(sim, unit.number, kind, operating)


@inlined
def draw_life(sim: State, unit: Row) -> None:
    """Draw the age at which a unit will fail, given its present age."""
    unit.fatal_age = draw_beyond(sim, unit.life, unit.age)


# States


@inlined
def enter(sim: State, unit: Row, state: int) -> None:
    """Change a unit's state, and with it its pace, its place in its group, and the gates.

    If the unit is down in that state, the caller must plan its next event or clear its slot.
    """
    run = sim.run
    before = unit.state
    unit.state = state
    log_change(sim, unit.number, state)
    if before <= STANDING_BY:
        grow_older(sim, unit)
    unit.since = run.operating
    set_pace(unit)
    up = state <= STANDING_BY
    if up:
        plan_wear(sim, unit)
    if unit.group != NONE:
        _change_role(sim, unit, before)

    if up != (before <= STANDING_BY):
        switch(sim, ACTUAL, unit.number, GOES_UP if up else GOES_DOWN)
    failed = state >= FAILED_UNSEEN
    if failed != (before >= FAILED_UNSEEN) and (run.has_planned_work or run.has_delays):
        switch(sim, BUT_FOR_PLANNED, unit.number, GOES_DOWN if failed else GOES_UP)
    if run.has_capacities:
        set_flow(sim, unit.number, unit.capacity if state == RUNNING else 0.0)


@inlined
def _change_role(sim: State, unit: Row, before: int) -> None:
    group = sim.groups[unit.group]
    if before == RUNNING:
        group.running -= 1
    elif before == STANDING_BY:
        leave(sim, group.queue, unit.group_leaf)

    if unit.state == RUNNING:
        group.running += 1
    elif unit.state == STANDING_BY:
        join(sim, group.queue, unit.group_leaf, unit, 0)  # members have no priorities


@inlined
def come_back(sim: State, unit: Row) -> None:
    """Let a unit run, or stand by if its group has no empty place."""
    needed = True
    if unit.group != NONE:
        group = sim.groups[unit.group]
        needed = group.running < group.needed
    enter(sim, unit, RUNNING if needed else STANDING_BY)


@compiled
def fill_places(sim: State, number: int) -> None:
    """Start waiting members of a group, longest wait first, until enough run or none is left."""
    group = sim.groups[number]
    while group.running < group.needed and anyone_in(sim, group.queue):
        unit = first_in(sim, group.queue)
        if happens(sim, group.start_failure):
            fail(sim, unit, happens(sim, unit.seen))
        else:
            enter(sim, unit, RUNNING)


@inlined
def replace_in_group(sim: State, unit: Row) -> None:
    """Let another member take over from a unit that has gone down, if it has a group."""
    if unit.group != NONE:
        fill_places(sim, unit.group)


# Failures


@compiled
def fail(sim: State, unit: Row, seen: bool) -> None:
    """Fail a unit that is up."""
    run = sim.run
    system_was_up = system_is_up(sim)
    if unit.wants_service:
        leave_crew_queue(sim, unit)
    enter(sim, unit, FAILED_UNSEEN)

    unit.failed_at = run.now
    unit.age *= unit.repair_keeps_age
    unit.hours *= unit.repair_keeps_hours
    if system_was_up and not system_is_up(sim):
        count_failure(sim, unit.number, run.now)

    if seen:
        reveal(sim, unit)
    else:
        unit.findable = happens(sim, unit.coverage)
        clear(sim, unit.number)


@compiled
def reveal(sim: State, unit: Row) -> None:
    """Set about the repair of a failure that has become known."""
    if unit.repair == NONE:
        _wait(sim, unit, NOT_REPAIRED)
    elif unit.stock == NONE or _take_spare(sim, unit):
        ask_for_repair(sim, unit)


@compiled
def _wait(sim: State, unit: Row, state: int) -> None:
    """Leave a failed unit in a state that only some other event can end."""
    unit.state = state
    unit.waiting_since = sim.run.now
    log_change(sim, unit.number, state)
    clear(sim, unit.number)


@compiled
def _take_spare(sim: State, unit: Row) -> bool:
    """Take a part and order one. Without a part on the shelf, the unit waits."""
    stock = sim.stocks[unit.stock]
    use = sim.stock_use[sim.run.number, unit.stock]
    use.demands += 1
    on_shelf = stock.on_hand > 0
    if on_shelf:
        stock.on_hand -= 1
    else:
        use.stock_outs += 1
        stock.waiting += 1
        join(sim, stock.queue, unit.stock_leaf, unit, unit.rank)
        _wait(sim, unit, WAITING_FOR_SPARE)

    # A part is left over if a shutdown renewed a unit that had ordered one.
    if stock.on_hand + stock.on_order - stock.waiting < stock.full_stock:
        add_order(sim, stock, sim.run.now + draw(sim, stock.lead_time))
    return on_shelf


@inlined
def leave_stock_queue(sim: State, unit: Row) -> None:
    """End a unit's wait for a part."""
    stock = sim.stocks[unit.stock]
    stock.waiting -= 1
    leave(sim, stock.queue, unit.stock_leaf)
    sim.stock_use[sim.run.number, unit.stock].waiting += sim.run.now - unit.waiting_since


# Work


@inlined
def ask_for_repair(sim: State, unit: Row) -> None:
    """Start the repair of a unit that has its part, or queue for its crew."""
    if _gets_crew_at_once(sim, unit):
        start_repair(sim, unit, unit.repair)
    else:
        _wait(sim, unit, WAITING_FOR_CREW)
        _join_crew_queue(sim, unit)


@inlined
def ask_for_service(sim: State, unit: Row) -> None:
    """Start the service of a unit that is up, or queue for its crew while it keeps running."""
    if _gets_crew_at_once(sim, unit):
        start_service(sim, unit)
    else:
        unit.wants_service = True
        _join_crew_queue(sim, unit)
        grow_older(sim, unit)
        plan_wear(sim, unit)


@inlined
def start_repair(sim: State, unit: Row, duration: int) -> None:
    """Begin the repair of a failed unit. Its length has this distribution."""
    unit.state = IN_REPAIR
    log_change(sim, unit.number, IN_REPAIR)
    _begin_work(sim, unit, duration, unit.repair_cost)


@inlined
def start_service(sim: State, unit: Row) -> None:
    """Begin a service. It takes the place of a test that is under way."""
    enter(sim, unit, IN_SERVICE)
    unit.age *= unit.service_keeps_age
    unit.hours *= unit.service_keeps_hours
    _begin_work(sim, unit, unit.service, unit.service_cost)
    replace_in_group(sim, unit)


@inlined
def _begin_work(sim: State, unit: Row, duration: int, cost: float) -> None:
    unit.work_began = sim.run.now
    if cost:
        sim.work_cost[sim.run.number] += cost
    plan(sim, unit.number, WORK_ENDS, sim.run.now + draw(sim, duration))
    draw_life(sim, unit)  # for when the work is done


@inlined
def _gets_crew_at_once(sim: State, unit: Row) -> bool:
    """Ask for a crew. A free member comes at once, unless a more urgent job might yet turn up."""
    if unit.crew == NONE:
        return True
    crew = sim.crews[unit.crew]
    crew.jobs += 1
    if not crew.free or crew.queued:
        return False

    # In a group, the member that takes over may yet fail to start.
    if unit.rank == 0 or (not unit.outranked_in_group and others_are_later(sim, unit.number)):
        crew.free -= 1
        return True
    return False


@inlined
def _join_crew_queue(sim: State, unit: Row) -> None:
    unit.waiting_since = sim.run.now
    sim.crews[unit.crew].queued += 1
    join(sim, sim.crews[unit.crew].queue, unit.crew_leaf, unit, unit.rank)
    _call_crew(sim, unit.crew)


@inlined
def leave_crew_queue(sim: State, unit: Row) -> None:
    """End a unit's wait for its crew."""
    unit.wants_service = False
    crew = sim.crews[unit.crew]
    leave(sim, crew.queue, unit.crew_leaf)
    crew.queued -= 1
    crew.waiting += sim.run.now - unit.waiting_since


@inlined
def release_crew(sim: State, unit: Row) -> None:
    """Free the crew member who has been repairing or servicing a unit, if it has a crew."""
    if unit.crew != NONE:
        crew = sim.crews[unit.crew]
        crew.busy += sim.run.now - unit.work_began
        crew.free += 1
        if crew.queued:
            _call_crew(sim, unit.crew)


@inlined
def _call_crew(sim: State, number: int) -> None:
    """Note that a crew can start a job. It chooses once all events of this instant are over."""
    crew = sim.crews[number]
    if crew.queued and crew.free and not crew.undecided:
        crew.undecided = True
        sim.undecided[sim.run.undecided] = number
        sim.run.undecided += 1


@compiled
def drop_work(sim: State, unit: Row) -> None:
    """End whatever a unit is waiting for, and whatever work is being done on it."""
    if unit.wants_service or unit.state == WAITING_FOR_CREW:
        leave_crew_queue(sim, unit)
    elif unit.state == WAITING_FOR_SPARE:
        leave_stock_queue(sim, unit)
    elif unit.state == IN_REPAIR or unit.state == IN_SERVICE:
        release_crew(sim, unit)
