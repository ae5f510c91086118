"""Minimal sets, such as cut sets, held as a zero-suppressed decision diagram.

Node 0 is the empty family, and node 1 holds the empty set alone. The sets of any other node are
those of its low child, and those of its high child with the node's variable added. Sets share their
nodes, so a hundred million of them can be counted and summed without being listed.

A *minimal set* of a function makes it true while all other variables are false, and has no subset
that does. That is the usual meaning for a monotone function, and it also holds with negations.

References
----------
Minato, "Zero-suppressed BDDs for set manipulation in combinatorial problems", 1993.
Rauzy, "Mathematical foundations of minimal cutsets", 2001.
"""

from __future__ import annotations

import heapq
import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, takewhile
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._logic import kernels, race, tables
from relbench.core._logic.diagram import Diagram, Layered, TooLargeError
from relbench.core._logic.graph import Function, GateGraph, image_of, negation, variable_literal
from relbench.core._logic.kernels import STEPS, STOPPED, Table
from relbench.core._logic.modular import BUDGET, Modular, Part

_STEPS = 200_000_000
_BLOCK = 10_000_000  # numbers held at once, over all the nodes
_UNIT = 2**34  # the whole weight of a factor e in probability
_ROUNDING = 256  # so many units, 1.5e-8 of the cutoff, keep a set that equals it
_LIKELY = 0.25
_MOST_LIKELY = 200  # sets above that chance; (1 - 0.25) ** 200 is far below rounding


class Member(NamedTuple):
    """A set, and the product of its variables' chances."""

    variables: tuple[int, ...]
    chance: float


@dataclass(frozen=True, eq=False)
class Family(Layered):
    """A family of sets of variables, none of which contains another."""

    def fold(self, constants: tuple[Any, Any], add: Any, extend: Any, values: Array) -> Array:
        """For each node, ``add`` over its sets of ``extend`` over their variables' values.

        ``constants`` are the results for no set and for the empty set.
        """
        results = np.empty((len(self.variable), *values.shape[1:]), values.dtype)
        results[0], results[1] = constants
        for variable, layer in self.layers:
            with_variable = extend(values[variable], results[self.high[layer]])
            results[layer] = add(with_variable, results[self.low[layer]])
        return results

    def total(self, values: Array) -> Any:
        """The sum over the sets of the product of their variables' values."""
        return self.fold((0, 1), np.add, np.multiply, values)[self.root]

    def _ones(self, kind: type) -> Array:
        """A 1 for each variable."""
        return np.ones(max(self.order, default=0) + 1, kind)

    def count_by_size(self) -> dict[int, int]:
        """How many sets there are of each size that occurs, exactly."""
        if self.root == 0:
            return {}

        # The empty family counts as far smaller than any set. Huge counts need Python's integers.
        largest = int(self.fold((-(2**40), 0), np.maximum, np.add, self._ones(int))[self.root])
        with np.errstate(over="ignore"):
            kind = np.int64 if self.total(self._ones(float)) < 2**62 else object

        # Sizes are taken a block at a time. Column 0 carries the last size of the block before.
        width = min(max(_BLOCK // len(self.variable), 1), largest + 1)
        counts = np.zeros((len(self.variable), 1 + width), kind)
        found = []
        for first in range(0, largest + 1, width):
            counts[:, 0] = counts[:, -1]
            counts[1, 1] = int(first == 0)
            for _, layer in self.layers:
                counts[layer, 1:] = counts[self.high[layer], :-1] + counts[self.low[layer], 1:]
            found += counts[self.root, 1:].tolist()
        return {size: count for size, count in enumerate(found) if count}

    def sets(self) -> Iterator[tuple[int, ...]]:
        """All the sets, in no useful order."""
        stack: list[tuple[int, tuple[int, ...]]] = [(self.root, ())]
        while stack:
            node, chosen = stack.pop()
            if node == 1:
                yield chosen
            elif node:
                stack.append((self.low[node], chosen))
                stack.append((self.high[node], (*chosen, int(self.variable[node]))))

    def likeliest(self, chances: Array) -> Iterator[Member]:
        """The sets in falling order of chance. Each costs one walk from the top to the bottom."""
        if self.root == 0:
            return
        # Costs are whole numbers, so that equally likely sets tie exactly on any processor.
        costs = np.rint(-np.log(np.maximum(chances, 1e-320)) * 2**40)
        least = self.fold((np.inf, 0.0), np.minimum, np.add, costs).tolist()
        costs = costs.tolist()
        variables, highs, lows = (part.tolist() for part in (self.variable, self.high, self.low))

        # An entry is a branch not yet taken: the cost of the cheapest set through it, its node, and
        # the cost and the variables on the way there. Plain tuples keep a million sets quick.
        waiting: list[tuple[float, int, float, tuple[int, ...]]] = [(0.0, self.root, 0.0, ())]
        while waiting:
            _, node, cost, chosen = heapq.heappop(waiting)
            while node > 1:
                variable = variables[node]
                high = highs[node]
                low = lows[node]
                raised = cost + costs[variable]

                # Go down the cheaper branch, and leave the other for later.
                taken = (raised + least[high], high, raised, (*chosen, variable))
                if low:
                    other = (cost + least[low], low, cost, chosen)
                    if other < taken:
                        taken, other = other, taken
                    heapq.heappush(waiting, other)
                _, node, cost, chosen = taken
            yield Member(chosen, math.prod(sorted(chances[list(chosen)].tolist()), start=1.0))

    def independent_union(self, chances: Array) -> float:
        """1 - Π(1 - p) over the sets' chances p, without listing the sets.

        The sum of ln(1 - p) is that of -p^k / k over k, and each power takes one pass. The series
        is slow for likely sets, so those are taken singly. Enough of them make the result 1.
        """
        members = list(islice(self.likeliest(chances), _MOST_LIKELY))
        leading = takewhile(lambda member: member.chance > _LIKELY, members)
        likely = np.array([member.chance for member in leading])
        if len(likely) == _MOST_LIKELY or 1.0 in likely:
            return 1.0
        logarithm = np.log1p(-likely).sum()

        rest = members[len(likely) :]
        if rest and rest[0].chance > 0:
            for power in range(1, 2 + int(math.log(1e-17) / math.log(rest[0].chance))):
                logarithm -= (self.total(chances**power) - (likely**power).sum()) / power
        return float(-np.expm1(logarithm)) + 0.0

    def up_to_size(self, size: int) -> Family:
        """The sets of at most so many variables."""
        return self._restricted(self._ones(np.int64), size)

    def at_least_as_likely(self, chances: Array, cutoff: float) -> Family:
        """The sets whose chance is at least ``cutoff``, which is above 0."""
        with np.errstate(divide="ignore"):
            weights = np.minimum(-np.log(chances), 800) * _UNIT
        allowance = round(-math.log(cutoff) * _UNIT) + _ROUNDING
        return self._restricted(np.rint(weights).astype(np.int64), allowance)

    def _restricted(self, weights: Array, allowance: int) -> Family:
        """The sets that weigh at most ``allowance``."""
        if self.root < 2:
            return self
        lightest = self.fold((2**62, 0), np.minimum, np.add, weights)
        heaviest = self.fold((-(2**62), 0), np.maximum, np.add, weights)
        limits = kernels.Weights(weights[self.variable], lightest, heaviest)
        allowance = min(allowance, int(heaviest[self.root]))

        nodes = tables.nodes_of(self)
        table = tables.with_room(_new_table(self, np.int64), 2 * len(self.variable))
        while (row := kernels.restrict(table, nodes, limits, self.root, allowance)) == STOPPED:
            table = _larger(table)
        return _family(tables.family_of_row(table, row, self.order))


def _new_table(diagram: Layered, cache_type: type) -> Table:
    """An empty table for families of the diagram's variables."""
    table = tables.family_table(len(diagram.layers), cache_type)
    table.counters[STEPS] = _STEPS
    return table


def _larger(table: Table) -> Table:
    """The table with twice the rows, after a kernel has stopped."""
    if table.counters[STEPS] < 0 or len(table.nodes) > BUDGET:
        raise TooLargeError("the minimal sets are too many even to count")
    return tables.with_room(table, len(table.nodes))


def _family(nodes: Layered) -> Family:
    return Family(nodes.variable, nodes.high, nodes.low, nodes.root)


def minimal_sets(diagram: Diagram) -> Family:
    """The minimal sets of a diagram."""
    nodes = tables.nodes_of(diagram)
    table = tables.with_room(_new_table(diagram, np.int32), len(diagram.variable))
    rows = np.arange(len(diagram.variable))
    done = 2
    while (done := kernels.minimize(table, nodes, diagram.monotone, rows, done)) < len(rows):
        table = _larger(table)
    return _family(tables.family_of_row(table, int(rows[diagram.root]), diagram.order))


def small_sets(part: Part, size: int, budget: int) -> Family:
    """The minimal sets of up to ``size`` variables, of a module whose whole diagram is too large.

    Every gate is made false wherever more variables than that are true. That keeps the diagrams
    small, and changes nothing about the sets that are wanted.
    """
    old = part.function.graph
    order = list(dict.fromkeys([*part.diagram.order, *range(old.variables)]))
    graph = GateGraph(old.variables)
    few = negation(graph.at_least(size + 1, [variable_literal(variable) for variable in order]))

    image = {node: 2 * node for node in range(old.variables + 1)}
    for node, (need, inputs) in old.gates.items():
        gate = graph.at_least(need, [image_of(literal, image) for literal in inputs])
        image[node] = graph.all_of([gate, few])
    root = graph.all_of([image_of(part.function.root, image), few])
    return minimal_sets(race.build(Function(graph, root), budget, [order]))


def joined(solved: Modular, pieces: list[Family]) -> Family:
    """The minimal sets of the whole, from those of each module."""
    return _family(solved.substitute(pieces, BUDGET, _end_of_low_path))


def _end_of_low_path(family: Layered) -> Array:
    """Only the way that takes none of a module's variables goes on as if it were not in the set."""
    exits = np.zeros((2, len(family.variable)), bool)
    node = family.root
    while family.low[node] > 1:
        node = family.low[node]
    exits[1, node] = True
    return exits
