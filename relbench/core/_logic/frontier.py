"""The decision diagram of a network's connectivity, built by a sweep over its links.

Links are decided one at a time. All that matters of the past is how it partitions the frontier, the
nodes that have both decided and undecided links, so equal partitions merge into one state.

References
----------
Sekine, Imai and Tani, "Computing the Tutte polynomial of a graph of moderate size", 1995.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._logic.diagram import Diagram
from relbench.core._logic.sweeps import Link, Step, TooWideError, sweeps

_MAX_LAYER = 5_000_000


class Layer(NamedTuple):
    """Where each state leads if the link is down or up. Rows 0 and 1 are the two outcomes.

    The layer that ``opens`` a block has one state, row 2. It takes over from the outcome
    "connected" of the block before.
    """

    link: int
    down: Array
    up: Array
    opens: bool


def build(links: list[Link], pair: tuple[int, int] | None, most: int) -> list[Layer]:
    """The layers, of ``most`` states at most. The links must connect the pair, or all nodes."""
    layers = []
    room = most
    # Every block is ordered first, so that one that is too wide is refused before any work.
    for steps in list(sweeps(links, pair)):
        for layer, ahead in _sweep(steps, pair is None):
            layers.append(layer)
            room -= len(layer.up) - 2
            if ahead > room:
                raise TooWideError(f"it would take more than {most:,} states")
    return layers


def _sweep(steps: list[Step], all_terminal: bool) -> Iterator[tuple[Layer, float]]:
    """Each layer, with a low estimate of the states still to come."""
    from relbench.core._logic import frontier_kernels as kernels  # numba takes a moment to load

    states = np.array([0, 0, kernels.APART])
    widths = np.array([step.width for step in steps])
    for number, step in enumerate(steps):
        size = len(states)
        table = np.zeros(4 << size.bit_length(), np.int32)
        following = np.empty(2 * size, np.int64)
        branches = np.empty((2, size), np.int32)
        branches[:, :2] = 0, 1

        is_last = number == len(steps) - 1
        rule = (step.a, step.b, int(step.a_leaves), int(step.b_leaves), step.retired, int(is_last))
        count = kernels.decide(states, rule, all_terminal, table, following, branches)
        if count > _MAX_LAYER:
            raise TooWideError(f"one step has more than {_MAX_LAYER:,} states")
        states = following[:count]

        # On a low guess, each further node on the frontier triples the states.
        ahead = 0.0
        if count > 10_000:
            wider = widths[number:] - step.width
            ahead = count * (3.0 ** wider[wider >= 0]).sum() / 2
        down, up = branches
        yield Layer(step.link, down, up, opens=number == 0), ahead


def fold(layers: list[Layer], outcomes: Array, mix: Callable[[int, Array, Array], Array]) -> Array:
    """The first state's value, given the two outcomes' and ``mix(link, if down, if up)``."""
    values = outcomes
    for layer in reversed(layers):
        values = mix(layer.link, values.take(layer.down, axis=0), values.take(layer.up, axis=0))
        if layer.opens:
            values = values[[0, 2]]
    return values[1]


def reduced(layers: list[Layer], variables: Mapping[int, int]) -> Diagram:
    """The layers as a reduced diagram. A link that has no variable is always up."""
    tested = [np.array([-1, -1])]
    highs = [np.array([0, 1])]
    lows = [np.array([0, 1])]
    count = 2

    def make_nodes(link: int, down: Array, up: Array) -> Array:
        nonlocal count
        if link not in variables:
            return up
        matters = up != down
        distinct, which = np.unique(up[matters] * count + down[matters], return_inverse=True)
        tested.append(np.full(len(distinct), variables[link]))
        highs.append(distinct // count)
        lows.append(distinct % count)
        up[matters] = count + which
        count += len(distinct)
        return up

    root = int(fold(layers, np.array([0, 1]), make_nodes))
    variable, high, low = (np.concatenate(column) for column in (tested, highs, lows))
    return Diagram(variable, high, low, root).trimmed()
