"""Building a large diagram: several orders of the variables race, and the first to finish wins.

All build the same gates in the same sequence, so their progress can be compared. The order in the
lead gets most of the work, and one that is behind gets less the more it has needed so far. None is
ever dropped, since the last gates often decide. Work is counted in steps and not in seconds, so the
outcome is the same on every machine. A step makes at most one node.
"""

from __future__ import annotations

from collections.abc import Iterable

import numpy as np

from relbench.core._logic import kernels, orders, tables
from relbench.core._logic.diagram import Diagram, TooLargeError
from relbench.core._logic.graph import Function
from relbench.core._logic.kernels import PLACE, STEPS, Program

_HEAD_START = 30_000  # the steps of the first order, before the others are even made
_SHORTEST_TURN = 5_000
_LONGEST_TURN = 1_000_000
_LEADERS_SHARE = 8  # times the work of an order that is a gate behind
_BEHIND_IN_GATE = 4  # likewise, over one that is behind within the same gate
_STRICTNESS = 3  # an order that needs twice the steps gets 2 ** -3 of the work


class _Runner:
    """The building of one function in one order, which can be stopped and resumed."""

    def __init__(self, program: Program, order: list[int]) -> None:
        gates = len(program.starts) - 1
        self.program = program
        self.order = order
        self.table = tables.binary_table(order)
        self.edges = 2 * np.arange(1 + program.variables + gates)
        self.scratch = np.zeros(np.diff(program.starts).max(initial=0), np.int64)
        self.costs = np.zeros(gates, np.int64)  # the steps spent by the end of each gate
        self.spent = 0
        self.done = 0

    @property
    def finished(self) -> bool:
        return self.done == len(self.costs)

    def advance(self, steps: int) -> None:
        """Build on for so many steps."""
        # Each frame that waits on the stack may still make a node, too.
        self.table = tables.with_room(self.table, steps + len(self.table.stack))
        self.table.counters[STEPS] = steps
        start = self.done
        self.done = kernels.run(
            self.table, self.program, self.edges, start, self.scratch, self.costs
        )
        self.spent += steps
        # For each gate that it finished, the kernel wrote the steps that were left.
        self.costs[start : self.done] = self.spent - self.costs[start : self.done]

    def handicap(self, field: list[_Runner]) -> float:
        """The steps spent, inflated by how much worse than the best this order has done."""
        ratio = 1.0
        if self.done:
            gate = self.done - 1
            best = min(other.costs[gate] for other in field if other.done > gate)
            ratio = (self.costs[gate] + _SHORTEST_TURN) / (best + _SHORTEST_TURN)

        # Within a wide gate, the order that has taken in most of its inputs leads.
        place = max(other.table.counters[PLACE] for other in field if other.done == self.done)
        spent = self.spent * (_BEHIND_IN_GATE if self.table.counters[PLACE] < place else 1)

        ahead = [other.costs[self.done] for other in field if other.done > self.done]
        if not ahead:
            return spent * ratio**_STRICTNESS
        ratio = max(ratio, (self.spent + _SHORTEST_TURN) / (min(ahead) + _SHORTEST_TURN))
        return spent * ratio**_STRICTNESS * _LEADERS_SHARE


def build(function: Function, budget: int, given: Iterable[list[int]] | None = None) -> Diagram:
    """The function's diagram, within ``budget`` steps over all the orders, or all those given."""
    ands = tables.only_ands(function)
    program = tables.program_of(ands.graph)
    untried = iter(orders.candidates(function) if given is None else given)

    field: list[_Runner] = []
    while (left := budget - sum(runner.spent for runner in field)) > 0:
        if (order := next(untried, None)) is not None:
            runner = _Runner(program, order)
            turn = _SHORTEST_TURN if field else _HEAD_START
            field.append(runner)
        else:
            runner = min(field, key=lambda runner: runner.handicap(field))
            turn = min(max(runner.spent // 2, _SHORTEST_TURN), _LONGEST_TURN)

        runner.advance(min(turn, left))
        if runner.finished:
            field.clear()  # frees the losers' memory
            root = int(runner.edges[ands.root >> 1]) ^ (ands.root & 1)
            monotone = function.graph.is_monotone(function.root)
            return tables.diagram_of_edge(runner.table, root, runner.order, monotone)
    raise TooLargeError(f"the decision diagram outgrows the limit of {budget:,} nodes")
