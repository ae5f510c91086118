"""Proven bounds on a function whose diagram is too large.

Each gate gets two diagrams: a lower function, which implies the gate, and an upper one, which the
gate implies. An AND of lower functions is a lower function, and a negation swaps the two. Where a
branch of an AND can change its probability by less than a threshold, the branch is not built: the
lower function takes false there, and the upper one takes the less likely of the two operands.

An error deep in the function seldom reaches the top, so each gate's threshold is divided by the
square root of its influence. The influence is worked out as if all gates were independent, which
understates it: the root allows for that.

The implications hold for any probabilities, so the bounds do too. They are tightest near those
by which the branches were judged. The threshold falls for as long as the budget lasts.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._logic import kernels, orders, tables
from relbench.core._logic.diagram import Diagram, TooLargeError
from relbench.core._logic.graph import Function
from relbench.core._logic.kernels import ROWS, STEPS, STOPPED, Pruning

_FIRST_THRESHOLD = 1e-2
_TRIAL_SHARE = 1 / 30  # of the budget, for trying out one order
_POWER = 0.6  # at least so fast is the work taken to grow as the threshold falls
_LEAST_BUDGET = 200_000


class Enclosure(NamedTuple):
    """Two functions, one on either side of another."""

    lower: Diagram
    upper: Diagram


class _Outcome(NamedTuple):
    """One attempt: what it was given, the steps that it took, and the gap between its bounds."""

    order: list[int]
    threshold: float
    steps: int
    gap: float
    enclosure: Enclosure


def enclose(function: Function, true: Array, false: Array, budget: int) -> Enclosure:
    """Close bounds within about ``budget`` steps, for variables with these chances."""
    budget = max(budget, _LEAST_BUDGET)
    problem = _Problem(function, true, false)

    # Where nothing is built at all, the work is linear, so some bounds can always be had.
    linear = _LEAST_BUDGET + 4 * len(problem.program.inputs)
    best = problem.attempt(list(range(function.graph.variables)), math.inf, linear)
    if best is None:
        raise TooLargeError("the function is too large even for bounds")

    # Trials end after different amounts of work, and the gap falls at least as its square root.
    share = int(budget * _TRIAL_SHARE)
    trials = [
        problem.refine(order, _FIRST_THRESHOLD, share) for order in orders.candidates(function)
    ]
    best = min(
        filter(None, trials), key=lambda trial: trial.gap * math.sqrt(trial.steps), default=best
    )

    start = min(best.threshold / 3, _FIRST_THRESHOLD)
    final = problem.refine(best.order, start, budget - problem.spent)
    return (final if final is not None and final.gap < best.gap else best).enclosure


def _influences(ands: Function, true: Array, false: Array) -> Array:
    """For each gate, roughly the chance that a change in it would change the whole function."""
    chances = [0.0, 1.0, *np.column_stack([true, false]).ravel().tolist()]  # by literal
    for gate in ands.graph.gates.values():
        chance = math.prod(chances[literal] for literal in gate.inputs)
        # Where 1 - chance would cancel, the sum of the inputs' opposites stands in for it.
        rare_opposite = sum(chances[literal ^ 1] for literal in gate.inputs)
        chances += [chance, rare_opposite if rare_opposite < 1e-8 else 1 - chance]

    influence = np.zeros(len(chances) // 2)
    influence[ands.root >> 1] = 1.0
    for node, gate in reversed(ands.graph.gates.items()):
        for literal in gate.inputs:
            others = chances[2 * node] / chances[literal] if chances[literal] else 1.0
            influence[literal >> 1] += min(influence[node], 1.0) * others
    return np.clip(influence[1 + ands.graph.variables :], 1e-100, 1.0)


class _Problem:
    """A function to be bounded, and the steps ``spent`` on it by all the attempts so far."""

    def __init__(self, function: Function, true: Array, false: Array) -> None:
        self.function = tables.only_ands(function)
        self.program = tables.program_of(self.function.graph)
        self.true = true
        self.false = false
        self.spent = 0

        # The last gate that needs each node. The variables and the root are needed to the end.
        gates = len(self.program.starts) - 1
        owners = np.repeat(np.arange(gates), np.diff(self.program.starts))
        self.last_use = np.zeros(1 + self.program.variables + gates, int)
        np.maximum.at(self.last_use, self.program.inputs >> 1, owners)
        self.last_use[: 1 + self.program.variables] = gates
        self.last_use[self.function.root >> 1] = gates
        self.leeway = 1 / np.sqrt(_influences(self.function, true, false))

    def refine(self, order: list[int], threshold: float, budget: int) -> _Outcome | None:
        """Lower the threshold until the budget is spent, and return the last bounds finished."""
        end = self.spent + budget
        last: _Outcome | None = None
        planned = float(budget)  # the steps that the next attempt should take
        while self.spent < end:
            outcome = self.attempt(order, threshold, min(end - self.spent, int(4 * planned)))
            if outcome is None:
                if last is None:
                    break
                # That was too ambitious, so go halfway back, in the logarithm.
                threshold = math.sqrt(threshold) * math.sqrt(last.threshold)
                continue

            # The work grows about as a power of the threshold, judged from the last two attempts.
            power = _POWER
            if last is not None and threshold < last.threshold:
                growth = math.log(max(outcome.steps / last.steps, 1.0))
                power = max(growth / math.log(last.threshold / threshold), _POWER)
            last = outcome

            affordable = 0.8 * (end - self.spent) / outcome.steps
            if outcome.gap <= 0 or affordable < 1.3 or threshold < 1e-290:
                break
            # An attempt that leaves no room for a better one might as well use up the budget.
            factor = affordable if affordable < 6 else min(affordable / 4, 3)
            planned = factor * outcome.steps
            threshold /= factor ** (1 / power)
        return last

    def attempt(self, order: list[int], threshold: float, budget: int) -> _Outcome | None:
        """The bounds at one threshold, or None if they take more than ``budget`` steps."""
        work = _Workspace(order, self.true, self.false, threshold, max(budget, 1))

        # The lower function of each literal. That of its negation, negated, is its upper function.
        lower = np.arange(2 * len(self.last_use))
        lower[2 * (1 + self.program.variables) :] = 0
        finished = all(
            self._bound(work, lower, gate) for gate in range(len(self.function.graph.gates))
        )
        if not finished:
            self.spent += budget
            return None
        steps = max(budget - int(work.table.counters[STEPS]), 1)
        self.spent += steps

        low = int(lower[self.function.root])
        high = int(lower[self.function.root ^ 1]) ^ 1
        chances = work.pruning.chances
        if chances[low] < 0.5:  # the smaller chances lose fewer digits
            gap = chances[high] - chances[low]
        else:
            gap = chances[low ^ 1] - chances[high ^ 1]
        diagrams = (tables.diagram_of_edge(work.table, edge, order, False) for edge in (low, high))
        return _Outcome(order, threshold, steps, gap, Enclosure(*diagrams))

    def _bound(self, work: _Workspace, lower: Array, gate: int) -> bool:
        """Find a gate's two functions, and say whether there was room."""
        if work.is_crowded():
            lower[np.repeat(self.last_use < gate, 2)] = 0
            work.keep_only(lower)

        pruning = work.pruning._replace(threshold=work.pruning.threshold * self.leeway[gate])
        inputs = self.program.inputs[self.program.starts[gate] : self.program.starts[gate + 1]]
        low = kernels.bound_gate(work.table, pruning, lower[inputs], False)
        if low == STOPPED:
            return False
        high = kernels.bound_gate(work.table, pruning, lower[inputs ^ 1] ^ 1, True)
        if high == STOPPED:
            return False

        literal = 2 * (1 + self.program.variables + gate)
        lower[literal] = low
        lower[literal ^ 1] = high ^ 1
        return True


class _Workspace:
    """The memory of one attempt."""

    def __init__(
        self, order: list[int], true: Array, false: Array, threshold: float, budget: int
    ) -> None:
        self.table = tables.with_room(tables.binary_table(order), budget // 3 + 1000)
        self.table.counters[STEPS] = budget
        rows = len(self.table.nodes)
        self.pruning = Pruning(
            threshold=threshold,
            high=true[order],
            low=false[order],
            chances=np.empty(2 * rows),
            pairs=np.empty((rows, 6), np.int32),
            masses=np.empty(rows),
            buckets=np.zeros(rows // 8, np.int32),
            levels=np.zeros(len(order), np.int32),
        )
        self.kept = 0
        self._weigh()

    def _weigh(self) -> None:
        self.pruning.chances[:2] = 0.0, 1.0
        kernels.weigh(self.table, self.pruning.high, self.pruning.low, self.pruning.chances, 1)

    def is_crowded(self) -> bool:
        """Whether enough rows have been taken, since the last clearing, to pay for another."""
        return self.table.counters[ROWS] > self.kept + len(self.table.nodes) // 4

    def keep_only(self, edges: Array) -> None:
        """Free the rows that these edges do not need, and renumber the edges."""
        kernels.compact(self.table, edges)
        self.table.buckets[:] = 0
        kernels.rehash(self.table)
        self.kept = int(self.table.counters[ROWS])
        self._weigh()
