"""Orders of the variables for a decision diagram.

The order can change a diagram's size a thousandfold, and no rule is best for every function. These
rules differ enough that one of them is usually good. All try to keep related variables together.

References
----------
Bouissou, Bruyère and Rauzy, "BDD based fault-tree processing: a comparison of variable ordering
heuristics", 1997.
Aloul, Markov and Sakallah, "FORCE: a fast and easy-to-implement variable-ordering heuristic", 2003.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any

import numpy as np

from relbench.core._logic.graph import Function

_PULLS = 200  # rounds of moving the nodes to the middles of their nets
_MAX_WEIGHED = 50  # of a wide gate's inputs, only so many compete for the next place
_MAX_BITS = 2**16  # beyond so many variables, some share a bit in the sets of variables


def candidates(function: Function) -> Iterator[list[int]]:
    """Orders to try, each with all the variables from the top down. They are made on demand."""
    shape = _Shape(function)
    yield shape.most_placed_first()

    largest_first = shape.depth_first(lambda node: (-shape.size(node), -shape.uses[node]))
    pulled = shape.pulled_together(largest_first)
    yield pulled
    yield pulled[::-1]

    yield shape.depth_first(lambda node: (-shape.height[node], -shape.uses[node]))
    yield shape.depth_first(shape.size)


class _Shape:
    """Which node feeds which, without the signs. Variable v is node v + 1."""

    def __init__(self, function: Function) -> None:
        self.variables = function.graph.variables
        self.root = function.root >> 1
        self.inputs = {
            node: [literal >> 1 for literal in gate.inputs]
            for node, gate in function.graph.below(function.root).items()
        }
        self.uses = Counter(chain.from_iterable(self.inputs.values()))

        # The variables below each node, as bits, and its distance from the farthest of them.
        self.below = {node: 1 << node % _MAX_BITS for node in range(1, self.variables + 1)}
        self.height = dict.fromkeys(self.below, 0)
        for node, inputs in self.inputs.items():
            bits = 0
            for source in inputs:
                bits |= self.below[source]
            self.below[node] = bits
            self.height[node] = 1 + max(map(self.height.__getitem__, inputs))

    def size(self, node: int) -> int:
        """The number of variables below a node."""
        return self.below[node].bit_count()

    def _complete(self, nodes: list[int]) -> list[int]:
        """The variables of these nodes, then any that the function does not use."""
        return [node - 1 for node in dict.fromkeys([*nodes, *range(1, self.variables + 1)])]

    def depth_first(self, key: Callable[[int], Any]) -> list[int]:
        """The variables as a walk meets them that takes each gate's inputs in order of ``key``."""
        met = []
        seen = {0}
        stack = [self.root]
        while stack:
            node = stack.pop()
            if node in seen:
                continue
            seen.add(node)
            if node in self.inputs:
                stack += sorted(self.inputs[node], key=key)[::-1]
            else:
                met.append(node)
        return self._complete(met)

    def most_placed_first(self) -> list[int]:
        """A walk that next takes the input with the least share of variables yet to be placed."""
        met = []
        unplaced = -1  # every bit

        def urgency(node: int) -> tuple[float, int, int]:
            size = self.size(node)
            return (self.below[node] & unplaced).bit_count() / size, -size, -self.uses[node]

        seen = {0}
        # For each gate that the walk is in, its inputs to come, the last first.
        stack = [[self.root]] if self.root else []
        while stack:
            waiting = stack[-1]
            if not waiting:
                stack.pop()
                continue
            places = range(len(waiting))[: -_MAX_WEIGHED - 1 : -1]
            node = waiting.pop(min(places, key=lambda place: urgency(waiting[place])))
            if node in seen:
                continue
            seen.add(node)
            if node in self.inputs:
                stack.append([source for source in self.inputs[node][::-1] if source not in seen])
            else:
                met.append(node)
                unplaced &= ~self.below[node]
        return self._complete(met)

    def pulled_together(self, start: list[int]) -> list[int]:
        """Set all nodes in a row, and move each again and again to the middle of its nets.

        A net is a node with the gates that it feeds. A small net pulls harder than a large one.
        """
        nets = defaultdict(list)
        for node, inputs in self.inputs.items():
            for source in inputs:
                nets[source].append(node)
        members = np.array([node for source, fed in nets.items() for node in (source, *fed)], int)
        sizes = np.array([1 + len(fed) for fed in nets.values()], int)
        net = np.repeat(np.arange(len(nets)), sizes)

        count = 1 + max([self.variables, *self.inputs])
        place = np.zeros(count)
        place[np.add(start, 1)] = np.arange(self.variables)
        for node, inputs in self.inputs.items():
            place[node] = sum(place[source] for source in inputs) / len(inputs)

        pull = 1 / sizes[net]
        total_pull = np.maximum(np.bincount(members, pull, count), 1e-300)
        ranks = np.arange(count)
        for _ in range(_PULLS):
            middles = np.bincount(net, place[members]) / sizes
            targets = np.bincount(members, middles[net] * pull, count) / total_pull
            place[np.argsort(targets, kind="stable")] = ranks
        return np.argsort(place[1 : self.variables + 1]).tolist()
