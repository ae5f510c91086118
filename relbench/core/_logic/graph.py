"""Boolean functions as graphs of shared gates with signed inputs.

Node 0 is the constant, the variables follow, and then the gates, each after its inputs. A *literal*
is a node or its negation: twice the node's number, plus one if it is negated. With signs, one kind
of gate is enough, "at least k of these". An OR is stored as a negated AND of negated inputs.

Inner loops spell three operations out, to save a call: ``literal >> 1`` is the literal's node,
``literal & 1`` its sign, and ``literal ^ 1`` its negation.
"""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

FALSE = 0
TRUE = 1


def negation(literal: int) -> int:
    """The opposite literal."""
    return literal ^ 1


def variable_literal(variable: int) -> int:
    """The literal of a variable. Variables count from 0."""
    return 2 * (variable + 1)


def image_of(literal: int, image: Mapping[int, int]) -> int:
    """What a literal becomes, given the literal that each node becomes. Its sign is kept."""
    return image[literal >> 1] ^ (literal & 1)


class Gate(NamedTuple):
    """True while at least ``need`` of its input literals are."""

    need: int
    inputs: tuple[int, ...]

    @property
    def is_and(self) -> bool:
        return self.need == len(self.inputs)


class GateGraph:
    """Makes gates, each distinct one once, and folds constants away.

    ``gates`` maps a node to its gate, and holds inputs before the gates that they feed.
    """

    def __init__(self, variables: int) -> None:
        self.variables = variables
        self.gates: dict[int, Gate] = {}
        self._nodes: dict[tuple[int, ...], int] = {}

    def all_of(self, inputs: Iterable[int]) -> int:
        """The literal of an AND."""
        distinct = dict.fromkeys(inputs)
        distinct.pop(TRUE, None)
        has_opposites = len({literal >> 1 for literal in distinct}) < len(distinct)
        if has_opposites or FALSE in distinct:
            return FALSE
        if len(distinct) < 2:
            return next(iter(distinct), TRUE)
        return self._literal(len(distinct), tuple(distinct))

    def any_of(self, inputs: Iterable[int]) -> int:
        """The literal of an OR."""
        return negation(self.all_of([literal ^ 1 for literal in inputs]))

    def at_least(self, need: int, inputs: Sequence[int]) -> int:
        """The literal of a vote. An input that is listed twice counts twice."""
        if need == len(inputs):
            return self.all_of(inputs)

        need -= inputs.count(TRUE)
        undecided = tuple(literal for literal in inputs if literal > TRUE)
        if need <= 0:
            return TRUE
        if need > len(undecided):
            return FALSE
        if need == 1:
            return self.any_of(undecided)
        if need == len(undecided):
            return self.all_of(undecided)
        return self._literal(need, undecided)

    def odd(self, inputs: Iterable[int]) -> int:
        """The literal that is true while an odd number of the inputs are: their exclusive OR."""
        parity = FALSE
        for literal in inputs:
            both = self.all_of([parity, literal])
            parity = self.all_of([self.any_of([parity, literal]), negation(both)])
        return parity

    def below(self, root: int) -> dict[int, Gate]:
        """The gates on which a literal depends, inputs first."""
        needed = {root >> 1}
        found = []
        for node, gate in reversed(self.gates.items()):
            if node in needed:
                found.append((node, gate))
                needed.update([literal >> 1 for literal in gate.inputs])
        return dict(reversed(found))

    def is_monotone(self, root: int) -> bool:
        """Whether every variable reaches ``root`` through an even number of negations."""
        reached = {root}
        for node, gate in reversed(self.gates.items()):
            if 2 * node in reached:
                reached.update(gate.inputs)
            if 2 * node + 1 in reached:
                reached.update(map(negation, gate.inputs))
        literals = map(variable_literal, range(self.variables))
        return reached.isdisjoint(map(negation, literals))

    def _literal(self, need: int, inputs: tuple[int, ...]) -> int:
        """The literal of a gate, which is added unless it is there with its inputs in any order."""
        fresh = 1 + self.variables + len(self.gates)
        node = self._nodes.setdefault((need, *sorted(inputs)), fresh)
        if node == fresh:
            self.gates[node] = Gate(need, inputs)
        return 2 * node


class Function(NamedTuple):
    """A literal of a graph."""

    graph: GateGraph
    root: int
