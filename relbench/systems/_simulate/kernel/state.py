"""What the kernel works on: the states of a unit, the kinds of event, and the records of a run.

Records are rows of NumPy's structured arrays, whose fields compiled code reads as attributes. They
refer to each other by number, with ``NONE`` for no reference.
"""

from __future__ import annotations

from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relbench.core._checks import Array

Row: TypeAlias = Any
NONE = -1


def record(**fields: type) -> np.dtype[Any]:
    """The type of an array of records. Flags are stored as integers."""
    kinds = [(name, np.float64 if kind is float else np.int64) for name, kind in fields.items()]
    return np.dtype((np.record, kinds))


# The states of a unit. It is up in the first two, under planned work in the next two, and failed
# in the rest.
(
    RUNNING,
    STANDING_BY,
    UNDER_TEST,
    IN_SERVICE,
    FAILED_UNSEEN,
    WAITING_FOR_SPARE,
    WAITING_FOR_CREW,
    IN_REPAIR,
    NOT_REPAIRED,
) = range(9)

# The conditions of the system: down for one of five causes, or up.
REPAIR, NO_CREW, NO_SPARE, UNSEEN, PLANNED, UP = range(6)

# The kinds of event, in the order in which those of one instant are handled.
(
    SHUTDOWN_ENDS,
    SHUTDOWN_STARTS,
    WORK_ENDS,
    PART_ARRIVES,
    UNIT_FAILS,
    SHOCK_STRIKES,
    SERVICE_BY_AGE,
    TEST_DUE,
    SERVICE_BY_CALENDAR,
    PHASE_ENDS,
) = range(10)

# The first two pools of variates. The others belong to the distributions of the model.
UNIFORM, STANDARD_EXPONENTIAL = range(2)

# What a mission does after a system failure. An ordinary system has NO_PHASES.
END, CONTINUE, MAINTAIN, NO_PHASES = range(4)

DISTRIBUTION = record(
    ready=float,  # its next variate, fetched ahead so that no event has to wait for it
    next=int,  # the ones after that are variates[next:end]
    end=int,
    memoryless=bool,
    fixed=bool,
    first_knot=int,  # its cumulative hazard lies among the knots, from this one to the last
    last_knot=int,
)

# A tournament tree. Its leaves are keys[base + leaves:base + 2 * leaves], each other node holds the
# lesser of its two children, and so keys[base + 1] is the least of all.
QUEUE = record(base=int, leaves=int)

# A place on the agenda. Each unit's number is the slot of its failure, its service by age or the
# end of its work. The other slots each serve one kind of event for their ``subject``.
SLOT = record(
    time=float,
    kind=int,
    operating=float,  # when an event by wear is due, in operating time
    set_aside=bool,
    subject=int,
    first_time=float,
    first_kind=int,
)

UNIT = record(
    # What it is doing now.
    number=int,
    state=int,
    life=int,  # the distribution under which its age is measured
    age=float,  # its virtual age, at the operating time ``since``
    hours=float,  # its running since the last service, at that time too
    since=float,
    pace=float,  # how fast the age grows
    duty=float,  # how fast the hours grow
    fatal_age=float,  # the age at which it will fail
    wants_service=bool,  # whether it is in its crew's queue for a service
    findable=bool,  # whether a test can find its unseen failure
    failed_at=float,
    waiting_since=float,  # for its spare or its crew
    work_began=float,
    services_due=int,  # the dates of its calendars that have passed
    tests_due=int,
    # How it runs and is repaired. In a mission each phase sets these anew.
    running_pace=float,
    running_duty=float,
    repair=int,
    repair_keeps_age=float,
    repair_keeps_hours=float,
    # What it shares, and its leaf in each of their queues.
    crew=int,
    crew_leaf=int,
    stock=int,
    stock_leaf=int,
    group=int,
    group_leaf=int,
    rank=int,  # 0 for the highest priority
    outranked_in_group=bool,  # whether another member of its group has a higher priority
    dormancy=float,
    # Its planned work.
    service=int,
    service_hours=float,  # the running after which a service by age is due
    service_keeps_age=float,
    service_keeps_hours=float,
    service_first=float,
    service_every=float,
    test=int,  # the distribution of a test's duration, or NONE if it takes no time
    test_first=float,
    test_every=float,
    coverage=float,
    seen=float,
    capacity=float,  # as a share of the demand, and at most 1
    repair_cost=float,
    service_cost=float,
    # How it starts each run.
    first_life=int,
    first_age=float,
    first_hours=float,
    down_for=float,  # negative if it starts up
    # What a mission's maintenance phase does to it.
    overhaul_repair=int,
    overhaul_hours=float,
)

CREW = record(
    strength=int,
    queue=int,
    free=int,
    queued=int,
    undecided=bool,
    # Its use in the present run.
    jobs=int,
    busy=float,
    waiting=float,
)
STOCK = record(
    full_stock=int,
    lead_time=int,
    queue=int,
    slot=int,
    first_order=int,  # where its heap of delivery times starts among the orders
    on_hand=int,
    on_order=int,
    waiting=int,
)
GROUP = record(needed=int, start_failure=float, queue=int, running=int)
SHOCK = record(slot=int, mean=float, seen=bool, first_member=int, end_member=int)
SHUTDOWN = record(
    first=float,
    every=float,
    duration=int,
    end_slot=int,
    first_member=int,
    end_member=int,
    dates_due=int,
)

# A unit or a gate, as a source of signals. Units come first. A gate's slack is the number of its
# inputs that are up, less the number that it needs.
SIGNAL = record(
    first_reader=int,  # the gates that read it are wires[first_reader:end_reader]
    end_reader=int,
    only_reader=int,  # that gate if there is just one, or else NONE
    first_input=int,  # likewise its own inputs
    end_input=int,
    full_slack=int,
    adds=bool,  # whether it delivers the sum of its inputs, or else the least
    inflow=float,  # that sum
    flow=float,
)
# Each signal has two slacks. The second takes units that are under planned work to be up.
ACTUAL, BUT_FOR_PLANNED = range(2)

# A unit in one phase of a mission. Its life is NONE while it does not age.
STAGE = record(life=int, pace=float, duty=float, repair=int, keep=float)
PHASE = record(end=float, output=int)  # the end within a cycle, and the gate that is the system
VISIT = record(  # sums over runs, for one phase of one cycle
    due=float,
    started=float,
    unfailed=float,
    up_at_end=float,
    duration=float,
    squared_duration=float,
)

MISSION = record(
    policy=int,
    slot=int,
    phase=int,  # maintenance is the last
    cycle=int,
    origin=float,  # the present cycle began ``cycles_on_time`` whole cycles after this time
    cycles_on_time=int,
    start=float,
    end=float,
    due=bool,  # whether the phase was to end by the horizon
    failed_in_phase=bool,
    broken=bool,  # from a system failure until the system works again
    lost=bool,  # whether it never will
)

RUN = record(
    number=int,
    now=float,
    # Units age by the operating time, which stands still while the plant rests.
    operating=float,
    rested=float,
    resting=bool,
    set_aside=int,  # how many events await the end of the rest
    shutdowns=int,  # how many are on
    shutdown_cause=int,
    output=int,  # the gate that is the system
    condition=int,
    condition_since=float,
    shortfall=float,
    shortfall_since=float,
    started_down=bool,
    failures=int,
    blamed=int,  # how many units have caused any of them
    tickets=int,
    undecided=int,  # how many crews have a job to choose
    logged=int,
    until=float,  # the horizon, or negative once the run is to end early
    aborted=bool,  # whether the whole chunk is, as it has stalled or a refill has failed
    drawn=int,  # the variates drawn since the time ``drawn_since``
    drawn_since=float,
    # These hold for every run.
    horizon=float,
    ages_while_down=bool,
    can_rest=bool,  # if not, no event is ever early
    has_planned_work=bool,
    has_delays=bool,  # whether a repair can have to wait for a test, a spare or a crew
    has_capacities=bool,
)

# For each unit, sums over runs of the system failures c that it caused in a run with n in all: of
# c, of c², and of c n.
BLAME = record(caused=float, squared=float, times_failures=float)
CREW_USE = record(jobs=float, busy=float, waiting=float)
STOCK_USE = record(demands=float, stock_outs=float, waiting=float)
CHANGE = record(time=float, unit=int, state=int)  # with NONE for the system and its condition


class Grid(NamedTuple):
    """The target times and then infinity; ``first[int(t * scale)]`` is where to start seeking t."""

    times: Array
    first: Array
    scale: float


class State(NamedTuple):
    """Everything that the kernel reads and writes for one chunk of runs."""

    run: Row
    distributions: Array
    variates: Array
    refill: int  # the address of a function that refills the pool whose number it is given
    log_ages: Array  # the knots of the cumulative hazards
    log_hazards: Array

    units: Array
    crews: Array
    stocks: Array
    groups: Array
    shocks: Array
    shutdowns: Array
    members: Array  # of the shocks and the shutdowns
    orders: Array
    undecided: Array

    slots: Array
    leaves: int  # of the agenda: 2 ** slot_bits
    slot_bits: int
    time_mask: int  # the bits of a key that hold its time
    agenda: Array
    set_aside: Array
    queues: Array
    keys: Array

    signals: Array
    wires: Array
    slack: Array
    stack: Array

    mission: Row
    phases: Array
    stages: Array

    # Sums over the runs, by target time, by unit, and by phase.
    grid: Grid
    down_steps: Array  # changes in the number of runs that are down
    down_moments: Array  # each of those times its time
    first_failures: Array
    caused: Array  # the system failures that each unit has caused in the present run
    blamed: Array  # the units that have caused any
    blame: Array
    visits: Array
    phase_failures: Array

    # Totals, by run.
    downtime: Array  # by cause first
    failures: Array
    lost_production: Array
    work_cost: Array
    crew_use: Array
    stock_use: Array

    log: Array  # every change of state, if it has room for any
