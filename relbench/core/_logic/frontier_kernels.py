"""The compiled inner loop of the sweep over a network's links.

A state is a partition of the frontier in one 64-bit word: the four bits of slot s hold the lowest
slot in its part. That form is unique, and parts merge in a few word operations. The kernel
allocates nothing and releases the GIL. It stays in one file with its callees, since numba's cache
watches only this file.
"""

from __future__ import annotations

from typing import Any

from relbench.core._checks import Array
from relbench.core._compiling import njit

_kernel: Any = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)

APART = 0xFEDCBA9876543210 - 2**64  # every slot on its own
_ONES = 0x1111111111111111
_DESCENDING = 0x0123456789ABCDEF
_GOLDEN = 0x9E3779B97F4A7C15 - 2**64
_DEAD = -1  # no state: slot 0 always holds 0


@_kernel
def _members(state: int, label: int) -> int:
    """The lowest bit of each slot that holds ``label``."""
    gap = state ^ (label * _ONES)
    gap |= gap >> 2
    return ~(gap | gap >> 1) & _ONES


@_kernel
def _leave(state: int, slot: int, all_terminal: bool) -> int:
    """Free a slot. A part that loses its last slot can never be joined to the rest."""
    shift = 4 * slot
    label = (state >> shift) & 15
    if label != slot:
        return state ^ ((label ^ slot) << shift)

    # The part is named after this slot, so the lowest of its other slots takes over.
    others = _members(state, slot) ^ (1 << shift)
    if not others:
        return _DEAD if all_terminal else state
    lowest_bit = others & -others
    lowest = ((lowest_bit * _DESCENDING) >> 60) & 15  # the product has the slot's number on top
    return state ^ (others * (slot ^ lowest))


@_kernel
def decide(
    states: Array,
    step: tuple[int, int, int, int, int, int],
    all_terminal: bool,
    table: Array,
    following: Array,
    branches: Array,
) -> int:
    """Decide one link in every state, and return the number of states that follow.

    Rows 0 and 1 of a layer stand for "disconnected" and "connected". ``branches[up, row]`` becomes
    the row in ``following``. ``table`` is a zeroed hash table whose size is a power of two.
    """
    a, b, a_leaves, b_leaves, retired, last = step
    count = 2
    mask = len(table) - 1
    for row in range(2, len(states)):
        before = states[row]
        part_a = (before >> (4 * a)) & 15
        part_b = (before >> (4 * b)) & 15
        low = min(part_a, part_b)
        high = max(part_a, part_b)
        for up in range(2):
            if up and low == high:
                branches[1, row] = branches[0, row]
                continue

            # A link that is up merges the parts of its ends, which may settle the outcome.
            state = before ^ (_members(before, high) * (low ^ high)) if up else before
            if all_terminal and last:
                branches[up, row] = up or low == high
                continue
            if not all_terminal and state & 0xF0 == 0:  # slot 1 is in the part of slot 0
                branches[up, row] = 1
                continue

            # A terminal that has no links left, and is alone in its part, is cut off.
            if a_leaves:
                state = _leave(state, a, all_terminal)
            if b_leaves and state != _DEAD:
                state = _leave(state, b, all_terminal)
            if (
                state == _DEAD
                or (retired & 1 and _members(state, 0) == 1)
                or (retired & 2 and _members(state, 1) == 16)
            ):
                branches[up, row] = 0
                continue

            # Find the state's row by linear probing, or give it the next one.
            place = (((state ^ (state >> 29)) * _GOLDEN) >> 36) & mask
            while table[place] and following[table[place]] != state:
                place = (place + 1) & mask
            if not table[place]:
                table[place] = count
                following[count] = state
                count += 1
            branches[up, row] = table[place]
    return count
