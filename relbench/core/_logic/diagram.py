"""Reduced ordered binary decision diagrams, and the probabilities that they give.

Node 0 is false and node 1 is true; for a system, true means up. Any other node tests one variable,
and leads to ``high`` if that is true and to ``low`` if not. By Shannon's expansion

    P(node is false) = p P(high is false) + q P(low is false),

and likewise for true. Both are sums of non-negative terms, so a probability of 1e-300 keeps its
digits. Nothing here recurses: a diagram may be thousands of variables deep.

``Builder`` makes small diagrams in plain Python, so that a small model never waits for the
compiler. Large ones come from ``modular.solve``.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._logic.graph import FALSE, TRUE

MAX_NODES = 1_000_000
_PLAIN_WORK = 100_000  # members of minimal sets, beyond which the compiler pays off
_LEAF = 1 << 60  # the level of the constants
_BLOCK = 2_000_000  # the cases evaluated together, times the nodes


class TooLargeError(InputError):
    """A diagram outgrew its budget."""


class Builder:
    """Makes nodes, each distinct one once. ``order[level]`` is the variable tested there."""

    def __init__(self, order: Sequence[int], budget: int = MAX_NODES) -> None:
        self.order = list(order)
        self.levels = {variable: level for level, variable in enumerate(order)}
        self.budget = budget
        self.nodes = [(_LEAF, 0, 0), (_LEAF, 1, 1)]  # each is (level, high, low)
        self.unique: dict[tuple[int, int, int], int] = {}
        self.memo: dict[tuple[int, int, int], int] = {}

    def _node(self, level: int, high: int, low: int) -> int:
        if high == low:
            return low
        key = (level, high, low)
        node = self.unique.setdefault(key, len(self.nodes))
        if node == len(self.nodes):
            self.nodes.append(key)
        return node

    def variable(self, variable: int) -> int:
        """The function that is true when this one variable is."""
        return self._node(self.levels[variable], 1, 0)

    def _known(self, key: tuple[int, int, int]) -> int | None:
        """The answer of ``choose`` if it is obvious, or has been found before."""
        test, then, otherwise = key
        if test == 1 or then == otherwise:
            return then
        if test == 0:
            return otherwise
        return test if then == 1 and otherwise == 0 else self.memo.get(key)

    def choose(self, test: int, then: int, otherwise: int) -> int:
        """The function "if test, then, otherwise"."""
        goal = (test, then, otherwise)
        if (answer := self._known(goal)) is not None:
            return answer

        stack = [goal]
        while stack:
            key = stack[-1]
            f, g, h = key  # if f, then g, otherwise h
            f_level, f_high, f_low = self.nodes[f]
            g_level, g_high, g_low = self.nodes[g]
            h_level, h_high, h_low = self.nodes[h]

            # A function that does not test the top variable is the same on both branches.
            top = min(f_level, g_level, h_level)
            if f_level != top:
                f_high = f_low = f
            if g_level != top:
                g_high = g_low = g
            if h_level != top:
                h_high = h_low = h

            if (high := self._known((f_high, g_high, h_high))) is None:
                stack.append((f_high, g_high, h_high))
            elif (low := self._known((f_low, g_low, h_low))) is None:
                stack.append((f_low, g_low, h_low))
            else:
                self.memo[key] = self._node(top, high, low)
                stack.pop()
                self._afford(len(self.memo))
        return self.memo[goal]

    def at_least(self, need: int, parts: list[int]) -> int:
        """The function that is true when ``need`` of these are."""
        self._afford(need * (len(parts) - need + 1))
        row = [1] + [0] * need  # row[j]: at least j of the parts seen so far
        for seen, part in enumerate(reversed(parts), 1):
            for j in useful_counts(need, len(parts), seen):
                row[j] = self.choose(part, row[j - 1], row[j])
        return row[need]

    def _afford(self, nodes: int) -> None:
        if nodes > self.budget:
            raise TooLargeError(f"the decision diagram outgrows the limit of {self.budget:,} nodes")

    def finish(self, root: int, *, monotone: bool = True) -> Diagram:
        """The nodes that ``root`` reaches, numbered so that children come before parents."""
        seen = {0, 1}
        stack = [root]
        while stack:
            if (node := stack.pop()) not in seen:
                seen.add(node)
                stack.extend(self.nodes[node][1:])

        kept = sorted(seen, key=lambda node: (-self.nodes[node][0], node))
        number = {node: index for index, node in enumerate(kept)}
        levels, highs, lows = zip(*(self.nodes[node] for node in kept), strict=True)
        return Diagram(
            variable=np.array([-1, -1, *(self.order[level] for level in levels[2:])]),
            high=np.array([number[node] for node in highs]),
            low=np.array([number[node] for node in lows]),
            root=number[root],
            monotone=monotone,
        )


def useful_counts(need: int, parts: int, seen: int) -> range:
    """Downwards, the counts among the parts ``seen`` that can still decide a vote."""
    unseen = parts - seen
    return range(min(need, seen), max(need - unseen, 1) - 1, -1)


@dataclass(frozen=True, eq=False)
class Layered:
    """Nodes with children before parents, of which those that test one variable are adjacent."""

    variable: Array
    high: Array
    low: Array
    root: int

    @cached_property
    def layers(self) -> list[tuple[int, slice]]:
        """From the bottom up, each variable that is tested, and its nodes."""
        starts = np.flatnonzero(self.variable[1:] != self.variable[:-1]) + 1
        ends = pairwise([*starts.tolist(), len(self.variable)])
        variables = self.variable[starts].tolist()
        return [(variable, slice(*end)) for variable, end in zip(variables, ends, strict=True)]

    @property
    def order(self) -> list[int]:
        """The variables that are tested, from the top down."""
        return [variable for variable, _ in reversed(self.layers)]


class Chances(NamedTuple):
    """P(true) and P(false) for each case, and each variable's Birnbaum importance, if asked for."""

    true: Array
    false: Array
    slopes: Array


@dataclass(frozen=True, eq=False)
class Diagram(Layered):
    """A finished diagram. It is ``monotone`` if no variable can make it false by becoming true."""

    monotone: bool = True

    def dual(self) -> Diagram:
        """The function that says when this one is false, from which variables are false."""
        swapped = np.arange(len(self.variable))
        swapped[:2] = 1, 0
        high = np.append([0, 1], swapped[self.low[2:]])
        low = np.append([0, 1], swapped[self.high[2:]])
        return Diagram(self.variable, high, low, int(swapped[self.root]), self.monotone)

    def trimmed(self) -> Diagram:
        """The same function, without the nodes that the root does not reach."""
        reached = np.zeros(len(self.variable), bool)
        reached[[0, 1, self.root]] = True
        for _, layer in reversed(self.layers):
            reached[self.high[layer][reached[layer]]] = True
            reached[self.low[layer][reached[layer]]] = True
        number = np.cumsum(reached) - 1
        high = number[self.high[reached]]
        low = number[self.low[reached]]
        return Diagram(self.variable[reached], high, low, int(number[self.root]), self.monotone)

    def few_minimal_sets(self) -> list[frozenset[int]] | None:
        """The minimal sets that make a monotone function true, or None if it takes the compiler.

        A node's sets are those of its low branch, and, with the variable added, those of its high
        branch that are not among them.
        """
        sets: list[set[frozenset[int]]] = [set(), {frozenset()}]
        work = len(self.variable)
        for node in range(2, len(self.variable)):
            if work > _PLAIN_WORK:
                return None
            without = sets[self.low[node]]
            variable = int(self.variable[node])
            added = {members | {variable} for members in sets[self.high[node]] - without}
            sets.append(without | added)
            work += len(without) + sum(map(len, added))
        return list(sets[self.root])

    def evaluate(self, up: Array, down: Array, slopes: bool = False) -> Chances:
        """The chances of the function, from those that each variable is true and is false.

        ``up`` and ``down`` have a row for each variable and a column for each case.
        """
        width = max(1, _BLOCK // len(self.variable))
        if up.shape[1] <= width:
            return self._evaluate(up, down, slopes)
        blocks = [slice(start, start + width) for start in range(0, up.shape[1], width)]
        parts = [self._evaluate(up[:, block], down[:, block], slopes) for block in blocks]
        return Chances(*(np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)))

    def _outcomes(self, cases: int) -> Array:
        """Room for P(false) and P(true) by node and case, with those of the constants filled in."""
        values = np.empty((len(self.variable), 2, cases))
        values[:2] = np.eye(2)[:, :, None]
        return values

    def _evaluate(self, up: Array, down: Array, slopes: bool) -> Chances:
        values = self._outcomes(cases=up.shape[1])
        for variable, layer in self.layers:
            if_high = values.take(self.high[layer], axis=0)
            if_low = values.take(self.low[layer], axis=0)
            if_high *= up[variable]
            if_low *= down[variable]
            np.add(if_high, if_low, out=values[layer])

        false, true = np.minimum(values[self.root], 1.0)
        if not slopes:
            return Chances(true, false, np.zeros((0, up.shape[1])))
        return Chances(true, false, self._slopes(up, down, values[:, TRUE], values[:, FALSE]))

    def _slopes(self, up: Array, down: Array, true: Array, false: Array) -> Array:
        """Over each variable's nodes, the chance of coming there times the gain from its truth."""
        slopes = np.zeros(up.shape)
        reach = np.zeros(true.shape)
        reach[self.root] = 1.0
        cases = np.arange(up.shape[1])
        for variable, layer in reversed(self.layers):
            high = self.high[layer]
            low = self.low[layer]
            here = reach[layer]

            # Of the two equal differences, that of the smaller chances loses fewer digits.
            gain = np.where(false[low] < 0.5, false[low] - false[high], true[high] - true[low])
            if self.monotone:
                gain = np.maximum(gain, 0.0)  # only rounding makes it negative
            slopes[variable] = (here * gain).sum(axis=0)

            for children, chance in ((high, up[variable]), (low, down[variable])):
                places = children[:, None] * len(cases) + cases
                np.add.at(reach.reshape(-1), places.ravel(), (here * chance).ravel())
        return slopes

    def enclose(self, least: Chances, most: Chances, upper: bool) -> Chances:
        """A proven bound on the chances, if each variable's lie from ``least`` to ``most``.

        A node's chance is linear in its variable's, so its extremes are at the two ends.
        """
        of_true = np.maximum if upper else np.minimum
        of_false = np.minimum if upper else np.maximum

        values = self._outcomes(cases=least.true.shape[1])
        for variable, layer in self.layers:
            if_high = values[self.high[layer]]
            if_low = values[self.low[layer]]
            first = least.true[variable] * if_high + least.false[variable] * if_low
            second = most.true[variable] * if_high + most.false[variable] * if_low
            values[layer, TRUE] = of_true(first[:, TRUE], second[:, TRUE])
            values[layer, FALSE] = of_false(first[:, FALSE], second[:, FALSE])
        false, true = np.minimum(values[self.root], 1.0)
        return Chances(true, false, np.zeros((0, len(true))))
