"""The decision diagram of a large function, as one diagram for each of its modules.

A module is independent of the rest, so its probability is that of one variable in the module above
it, and importances multiply by the chain rule.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._logic import simplify
from relbench.core._logic.diagram import (
    MAX_NODES,
    Builder,
    Chances,
    Diagram,
    Layered,
    TooLargeError,
)
from relbench.core._logic.graph import Function, variable_literal

BUDGET = 32_000_000  # nodes made, over all the orders tried: about 1 GB
_BOUNDS_BUDGET = 1.5  # the steps spent on bounds, for each node of the budget
_FEW_VARIABLES = 12


class Part(NamedTuple):
    """A module's function and diagram. Variable i of both stands for ``inputs[i]``.

    If the diagram was too large, then ``diagram`` is a lower bound and ``upper`` an upper one.
    """

    function: Function
    inputs: Array
    diagram: Diagram
    upper: Diagram | None = None


@dataclass(frozen=True, eq=False)
class Modular:
    """Modules, each after those that it uses, and the whole function last.

    An input counts through the ``variables``, and then on through the ``parts``.
    """

    variables: int
    parts: list[Part]

    @property
    def is_exact(self) -> bool:
        return all(part.upper is None for part in self.parts)

    @property
    def nodes(self) -> int:
        return sum(len(part.diagram.variable) - 2 for part in self.parts)

    def _signals(self, chances: Array) -> Array:
        """The variables' chances, with an empty row for each part after them."""
        return np.concatenate([chances, np.zeros((len(self.parts), chances.shape[1]))])

    def evaluate(self, true: Array, false: Array, slopes: bool = False) -> Chances:
        """As ``Diagram.evaluate``. A module that has only bounds counts with its lower one."""
        true = self._signals(true)
        false = self._signals(false)
        outcomes = []
        for signal, part in enumerate(self.parts, self.variables):
            outcomes.append(part.diagram.evaluate(true[part.inputs], false[part.inputs], slopes))
            true[signal], false[signal], _ = outcomes[-1]
        if not slopes:
            return outcomes[-1]

        importance = np.zeros(true.shape)
        importance[-1] = 1.0
        for number, part in reversed(list(enumerate(self.parts))):
            importance[part.inputs] = importance[self.variables + number] * outcomes[number].slopes
        return Chances(true[-1], false[-1], importance[: self.variables])

    def bounds(self, true: Array, false: Array) -> tuple[Array, Array]:
        """A lower and an upper bound on P(true), for each case."""
        least = Chances(self._signals(true), self._signals(false), np.zeros(0))
        most = Chances(self._signals(true), self._signals(false), np.zeros(0))
        for signal, part in enumerate(self.parts, self.variables):
            below, above = (
                Chances(end.true[part.inputs], end.false[part.inputs], end.slopes)
                for end in (least, most)
            )
            lower = part.diagram.enclose(below, above, upper=False)
            upper = (part.upper or part.diagram).enclose(below, above, upper=True)
            least.true[signal], least.false[signal], _ = lower
            most.true[signal], most.false[signal], _ = upper
        return least.true[-1], most.true[-1]

    def flat(self, limit: int) -> Diagram:
        """One diagram of at most ``limit`` nodes, for a function that was solved exactly."""
        diagrams = [part.diagram for part in self.parts]
        nodes = self.substitute(diagrams, limit, _leads_to_false)
        monotone = all(diagram.monotone for diagram in diagrams)
        return Diagram(nodes.variable, nodes.high, nodes.low, nodes.root, monotone).trimmed()

    def substitute(
        self, pieces: Sequence[Layered], limit: int, exits: Callable[[Layered], Array]
    ) -> Layered:
        """Join one piece for each part: a node that tests a module becomes a copy of its piece.

        In the copy, node 1 is the tested node's high child. Its low child is reached from the
        nodes that ``exits`` marks, which has a row for the high and a row for the low branches.
        """
        joined: dict[int, Layered] = {}
        pairs = zip(self.parts, pieces, strict=True)
        for signal, (part, piece) in enumerate(pairs, self.variables):
            inner = {
                variable: joined.pop(source)
                for variable, source in enumerate(part.inputs.tolist())
                if source in joined
            }
            joined[signal] = _expand(piece, part.inputs, inner, limit, exits)
        return joined[signal]


def _leads_to_false(diagram: Layered) -> Array:
    """The branches that take the low child, when a copy of a diagram replaces a node."""
    return np.array([diagram.high == 0, diagram.low == 0])


def _expand(
    outer: Layered,
    names: Array,
    inner: dict[int, Layered],
    limit: int,
    exits: Callable[[Layered], Array],
) -> Layered:
    """``outer`` with copies of ``inner`` for those variables, and ``names`` for the others."""
    image = np.zeros(len(outer.variable), int)
    image[1] = 1
    variables = [np.array([-1, -1])]
    highs = [np.array([0, 1])]
    lows = [np.array([0, 1])]
    count = 2
    for variable, layer in outer.layers:
        high = image[outer.high[layer]]
        low = image[outer.low[layer]]
        piece = inner.get(variable) or _single(names[variable])
        if piece.root < 2:  # a module that turned out to be constant
            image[layer] = high if piece.root else low
            continue
        if count + (len(piece.variable) - 2) * len(high) > limit:
            raise TooLargeError(f"the decision diagram outgrows the limit of {limit:,} nodes")

        # copies[u, k] is node u of the piece, in the copy for node k of the layer.
        copies = np.zeros((len(piece.variable), len(high)), int)
        copies[1] = high
        copies[2:] = np.arange(count, count + copies[2:].size).reshape(-1, len(high))
        high_exits, low_exits = exits(piece)[:, 2:, None]
        variables.append(np.repeat(piece.variable[2:], len(high)))
        highs.append(np.where(high_exits, low, copies[piece.high[2:]]).ravel())
        lows.append(np.where(low_exits, low, copies[piece.low[2:]]).ravel())
        image[layer] = copies[piece.root]
        count += copies[2:].size
    root = int(image[outer.root])
    return Layered(np.concatenate(variables), np.concatenate(highs), np.concatenate(lows), root)


def _single(variable: int) -> Layered:
    """The diagram of one variable."""
    return Layered(np.array([-1, -1, variable]), np.array([0, 1, 1]), np.array([0, 1, 0]), 2)


def solve(
    function: Function,
    budget: int = BUDGET,
    typical: Callable[[], tuple[Array, Array]] | None = None,
) -> Modular:
    """Simplify a function, split it into modules, and build the diagram of each.

    A module that outgrows the ``budget`` raises TooLargeError, unless ``typical`` gives a column of
    chances that each variable is true and one that it is false. Then it gets bounds, which are
    tightest near those chances.
    """
    solved = Modular(function.graph.variables, [])
    for module in simplify.modules(simplify.simplified(function)):
        inputs = np.array(module.inputs, int)
        try:
            solved.parts.append(Part(module.function, inputs, _build(module.function, budget)))
            continue
        except TooLargeError:
            if typical is None:
                raise
        # This stands outside the handler, whose traceback would keep the failed diagrams alive.
        solved.parts.append(_bounded(solved, module.function, inputs, budget, *typical()))
    return solved


def _bounded(
    solved: Modular, function: Function, inputs: Array, budget: int, true: Array, false: Array
) -> Part:
    """A module that has only bounds, which are judged by its inputs' typical chances."""
    from relbench.core._logic import bounds

    for part in solved.parts:
        chances = part.diagram.evaluate(true[part.inputs], false[part.inputs])
        true = np.vstack([true, chances.true])
        false = np.vstack([false, chances.false])
    steps = int(_BOUNDS_BUDGET * budget)
    lower, upper = bounds.enclose(function, true[inputs, 0], false[inputs, 0], steps)
    return Part(function, inputs, lower, upper)


def _build(function: Function, budget: int) -> Diagram:
    """A module's diagram: in plain Python if it is small, or else by the race of orders."""
    graph = function.graph
    if graph.variables > _FEW_VARIABLES and len(graph.gates) > 1:
        from relbench.core._logic import race  # numba takes a moment to load

        return race.build(function, budget)

    builder = Builder(range(graph.variables), min(budget, MAX_NODES))
    built = {0: 0, 1: 1}
    for variable in range(graph.variables):
        built[variable_literal(variable)] = builder.variable(variable)

    def node_of(literal: int) -> int:
        if literal not in built:
            built[literal] = builder.choose(built[literal ^ 1], 0, 1)
        return built[literal]

    for node, (need, inputs) in graph.gates.items():
        # By De Morgan's rule, a gate of negated inputs is built without negating any.
        if inputs[0] in built:
            built[2 * node] = builder.at_least(need, [node_of(literal) for literal in inputs])
        else:
            opposites = [node_of(literal ^ 1) for literal in inputs]
            built[2 * node + 1] = builder.at_least(len(inputs) - need + 1, opposites)
    return builder.finish(node_of(function.root), monotone=graph.is_monotone(function.root))
