"""The agenda: the next event of every unit, stock, shock, calendar and shutdown.

It is a tournament tree of integer keys. A key is the time's bit pattern, with the event's kind and
its slot in the lowest bits, so the least key is the next event, and ties go by kind. Changing a
leaf replays its matches up to the root: a logarithmic number of steps.

Failures, shocks and services by age are due at an *operating* time, which stands still while the
plant rests. A rest moves none of them, so its cost does not grow with the plant. They come up too
early instead, and are then put off.
"""

from __future__ import annotations

import math

from relbench.core._checks import Array
from relbench.systems._simulate.kernel.compiling import compiled, inlined
from relbench.systems._simulate.kernel.pointers import bits_of, keep_branch
from relbench.systems._simulate.kernel.state import (
    SERVICE_BY_AGE,
    UNIT_FAILS,
    WORK_ENDS,
    Row,
    State,
)

NEVER = 2**63 - 1  # the key that loses every match
LEAST_LEAVES = 8
KINDS = 16  # a power of two, above the number of kinds


@inlined
def set_leaf(keys: Array, base: int, leaf: int, key: int) -> None:
    """Change a leaf of the tournament tree whose root is ``keys[base + 1]``."""
    node = leaf
    while node > 1:
        keys[base + node] = key
        key = min(key, keys[base + (node ^ 1)])
        node >>= 1
    keys[base + 1] = key


@inlined
def _key(sim: State, slot: int, kind: int, time: float) -> int:
    entry = sim.slots[slot]
    entry.time = time
    entry.kind = kind
    return bits_of(time) & sim.time_mask | kind * sim.leaves + slot


@inlined
def plan(sim: State, slot: int, kind: int, time: float) -> None:
    """Set a slot's next event."""
    key = _key(sim, slot, kind, time)
    leaf = sim.leaves + slot

    # An agenda has at least three rounds, and they are faster without a loop.
    rival = _climb(sim, leaf, key, NEVER)
    rival = _climb(sim, leaf >> 1, key, rival)
    rival = _climb(sim, leaf >> 2, key, rival)
    node = leaf >> 3
    while node > 1:
        rival = _climb(sim, node, key, rival)
        node >>= 1

    # Only the kind and the slot are read from the root. The processor mostly guesses this last
    # match rightly, and so starts on the next event before this one's time is worked out.
    if key < rival:
        keep_branch()
        sim.agenda[1] = kind * sim.leaves + slot
    else:
        sim.agenda[1] = rival


@inlined
def _climb(sim: State, node: int, key: int, rival: int) -> int:
    """Give a node the lesser of a key and its best rival so far, and find its best rival above."""
    sim.agenda[node] = min(key, rival)
    return min(rival, sim.agenda[node ^ 1])


@inlined
def plan_by_wear(sim: State, slot: int, kind: int, operating: float) -> None:
    """Set a slot's next event, which is due at an operating time."""
    sim.slots[slot].operating = operating
    plan(sim, slot, kind, operating + sim.run.rested)


@compiled
def clear(sim: State, slot: int) -> None:
    """Leave a slot without a next event."""
    plan(sim, slot, WORK_ENDS, math.inf)


@inlined
def pencil_in(sim: State, slot: int, kind: int, time: float) -> None:
    """As ``plan``, for one of many changes that ``sort_agenda`` will follow."""
    sim.agenda[sim.leaves + slot] = _key(sim, slot, kind, time)


@inlined
def pencil_in_by_wear(sim: State, slot: int, kind: int, operating: float) -> None:
    """As ``plan_by_wear``, likewise."""
    sim.slots[slot].operating = operating
    pencil_in(sim, slot, kind, operating + sim.run.rested)


@inlined
def sort_agenda(sim: State) -> None:
    """Replay all matches of the tree."""
    for node in range(sim.leaves - 1, 0, -1):
        sim.agenda[node] = min(sim.agenda[2 * node], sim.agenda[2 * node + 1])


@inlined
def next_event(sim: State) -> tuple[int, int]:
    """The slot and the kind of the event that comes first."""
    key = sim.agenda[1]
    return key & (sim.leaves - 1), (key >> sim.slot_bits) & (KINDS - 1)


@inlined
def others_are_later(sim: State, slot: int) -> bool:
    """Whether no other slot has an event at the present time."""
    leaf = sim.leaves + slot
    least = min(sim.agenda[leaf ^ 1], sim.agenda[(leaf >> 1) ^ 1], sim.agenda[(leaf >> 2) ^ 1])
    node = leaf >> 3
    while node > 1:
        least = min(least, sim.agenda[node ^ 1])
        node >>= 1
    return least > bits_of(sim.run.now) | ~sim.time_mask


# Rests


@inlined
def is_by_wear(kind: int) -> bool:
    """Whether events of this kind are due at an operating time."""
    return UNIT_FAILS <= kind <= SERVICE_BY_AGE


@inlined
def is_early(sim: State, entry: Row) -> bool:
    """Whether a rest has put off an event by wear since it was planned."""
    return sim.run.resting != 0 or entry.operating + sim.run.rested > entry.time


@compiled
def put_off(sim: State, slot: int) -> None:
    """Move an early event to its new time, or set it aside until the rest is over."""
    entry = sim.slots[slot]
    if not sim.run.resting:
        plan_by_wear(sim, slot, entry.kind, entry.operating)
        return

    plan(sim, slot, entry.kind, math.inf)
    if not entry.set_aside:
        entry.set_aside = True
        sim.set_aside[sim.run.set_aside] = slot
        sim.run.set_aside += 1


@compiled
def end_rest(sim: State) -> None:
    """Restart the operating time, and bring back the events that were set aside."""
    run = sim.run
    run.resting = False
    run.rested = run.now - run.operating
    for place in range(run.set_aside):
        slot = sim.set_aside[place]
        sim.slots[slot].set_aside = False
        if is_by_wear(sim.slots[slot].kind):
            put_off(sim, slot)
    run.set_aside = 0
