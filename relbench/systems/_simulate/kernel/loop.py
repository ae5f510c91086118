"""The event loop: take the earliest event, call its handler, and look at the system."""

from __future__ import annotations

from typing import Any

from relbench.core._compiling import njit
from relbench.systems._simulate.kernel import events
from relbench.systems._simulate.kernel.agenda import is_by_wear, is_early, next_event, put_off
from relbench.systems._simulate.kernel.compiling import (
    OPTIONS,
    compiled,
    inlined,
    outermost,
    source_digest,
)
from relbench.systems._simulate.kernel.draws import draw
from relbench.systems._simulate.kernel.outages import close_accounts, observe
from relbench.systems._simulate.kernel.phases import end_mission, follow_mission, phase_ends
from relbench.systems._simulate.kernel.pointers import by_reference
from relbench.systems._simulate.kernel.start import start_run
from relbench.systems._simulate.kernel.state import (
    NO_PHASES,
    PART_ARRIVES,
    PHASE_ENDS,
    SERVICE_BY_AGE,
    SERVICE_BY_CALENDAR,
    SHOCK_STRIKES,
    SHUTDOWN_STARTS,
    TEST_DUE,
    UNIT_FAILS,
    WORK_ENDS,
    State,
)
from relbench.systems._simulate.kernel.units import drop_work


@inlined
def _follow_run(sim: State) -> None:
    """Handle a run's events up to the horizon."""
    run = sim.run
    has_phases = sim.mission.policy != NO_PHASES
    while True:
        slot, kind = next_event(sim)
        time = sim.slots[slot].time
        if run.undecided and time > run.now:
            events.crews_choose(sim)
            time = run.now
        elif time > run.until:
            return
        else:
            _handle(sim, slot, kind)

        if has_phases:
            follow_mission(sim)
        observe(sim, time)


@inlined
def _handle(sim: State, slot: int, kind: int) -> None:
    """Move the clocks to an event, and call its handler."""
    run = sim.run
    entry = sim.slots[slot]
    run.now = max(run.now, entry.time)
    if not run.resting:
        run.operating = run.now - run.rested

    if kind == WORK_ENDS:
        events.work_ends(sim, sim.units[slot])
    elif run.can_rest and is_by_wear(kind) and is_early(sim, entry):
        put_off(sim, slot)
    elif kind == SERVICE_BY_AGE:
        events.service_by_age(sim, sim.units[slot])
    elif kind == UNIT_FAILS:
        events.unit_fails(sim, sim.units[slot])
    elif kind == PHASE_ENDS:
        phase_ends(sim)
    elif kind == SERVICE_BY_CALENDAR:
        events.service_by_calendar(sim, sim.units[entry.subject], slot)
    elif kind == TEST_DUE:
        events.test_due(sim, sim.units[entry.subject], slot)
    elif kind == PART_ARRIVES:
        events.part_arrives(sim, sim.stocks[entry.subject])
    elif kind == SHOCK_STRIKES:
        events.shock_strikes(sim, sim.shocks[entry.subject])
    elif kind == SHUTDOWN_STARTS:
        events.shutdown_starts(sim, sim.shutdowns[entry.subject], slot)
    else:
        events.shutdown_ends(sim, sim.shutdowns[entry.subject])


@compiled
def _end_run(sim: State) -> None:
    sim.run.now = sim.run.horizon
    if sim.mission.policy != NO_PHASES:
        end_mission(sim)
    if sim.run.has_delays:
        for number in range(sim.units.size):
            drop_work(sim, sim.units[number])  # which books the waiting and the work so far
    close_accounts(sim)


@outermost
def _follow_runs(sim: State, runs: int) -> bool:
    for number in range(sim.distributions.size):
        draw(sim, number)  # which makes its first variate ready

    for number in range(runs):
        start_run(sim, number)
        _follow_run(sim)
        if sim.run.aborted:
            return False
        _end_run(sim)
    return True


def _entry_point(digest: str) -> Any:
    # numba's cache watches this file only, and the values that a function closes over. Closing
    # over the digest makes it notice an edit to any of the kernel's files.
    @njit(cache=True, nogil=True, **OPTIONS)
    def simulate_runs(state: State, runs: int) -> bool:
        """Simulate a chunk of runs. Returns false if they stalled or were interrupted."""
        _ = digest
        return _follow_runs(by_reference(state), runs)

    return simulate_runs


simulate_runs = _entry_point(source_digest())
