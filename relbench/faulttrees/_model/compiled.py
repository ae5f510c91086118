"""A checked model as a Boolean function of independent events, with their probabilities."""

from __future__ import annotations

from collections import defaultdict
from functools import cached_property

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, located, warn
from relbench.core._logic import modular
from relbench.core._logic.graph import FALSE, TRUE, Function, GateGraph, negation, variable_literal
from relbench.core._results import Estimate
from relbench.faulttrees._model import common_causes
from relbench.faulttrees._model.expressions import RANDOM, Evaluation
from relbench.faulttrees._model.records import (
    TIME,
    Call,
    Curve,
    Expression,
    Formula,
    Logic,
    Model,
    parts_of,
)

_BLOCK = 4_000_000  # probabilities held at once


class Compiled:
    """The variables are the basic events, and then the events of the common-cause groups."""

    def __init__(self, model: Model, max_nodes: int) -> None:
        self.model = model
        self.max_nodes = max_nodes
        self.group_events = {
            name: common_causes.events(group) for name, group in model.groups.items()
        }
        shared = [event for events in self.group_events.values() for event in events]
        self.names = (*model.events, *shared)
        self.unquantified = [name for name, value in model.events.items() if value is None]

        expressions = [*model.events.values(), *model.parameters.values()]
        for group in model.groups.values():
            expressions += [group.total, *group.factors]
        parts: list[Expression] = []
        for expression in expressions:
            if not isinstance(expression, float):
                parts += parts_of(expression)
        self.functions = {part.function for part in parts if isinstance(part, Call)}
        self.has_curves = any(isinstance(part, Curve) for part in parts)
        self.depends_on_time = self.has_curves or TIME.function in self.functions
        self.is_uncertain = not RANDOM.isdisjoint(self.functions)

        # Working these out at once refuses a bad probability when the tree is made. One that holds
        # for a shorter time than the mission is refused only at the times where it fails.
        self.typical_time = model.mission_time or 0.0
        try:
            self.typical = self._table(Evaluation(np.array([self.typical_time])))
        except InputError:
            self.typical_time = 0.0
            self.typical = self._table(Evaluation(np.zeros(1)))

    def time(self, time: float | None) -> float:
        """The time that was asked for, or else the mission time."""
        if time is not None:
            return check.non_negative("time", time)
        if self.model.mission_time is None and self.depends_on_time:
            raise InputError("the probabilities depend on time; give a time, or a mission_time")
        return self.model.mission_time or 0.0

    def chances(self, evaluation: Evaluation) -> Array:
        """The events' probabilities, with a row for each event and a column for each case."""
        if self.unquantified:
            raise InputError(f"no probability is given for {listing(self.unquantified)}")
        return self._table(evaluation)

    def chances_at(self, time: float) -> Array:
        """The events' probabilities at one time."""
        return self.chances(Evaluation(np.array([time])))[:, 0]

    def _table(self, evaluation: Evaluation) -> Array:
        """As ``chances``, but it also serves a tree in which some events have no probability."""
        table = np.empty((len(self.names), evaluation.draws or len(evaluation.times)))
        evaluation.define(self.model.parameters)
        for row, (name, value) in enumerate(self.model.events.items()):
            if value is None:
                table[row] = 0.01  # a stand-in, by which to judge the branches of bounds
            elif isinstance(value, float) and 0 <= value <= 1:
                table[row] = value
            else:
                with located(f"event {name!r}"):
                    table[row] = evaluation.probability(value)

        row = len(self.model.events)
        for name, group in self.model.groups.items():
            with located(f"common-cause group {name!r}"):
                total = evaluation.probability(group.total)
                factors = [evaluation.probability(value, "the factor") for value in group.factors]
                shares = common_causes.shares(group, factors, drawn=evaluation.draws > 0)
            for members in self.group_events[name].values():
                table[row] = total * shares[len(members)]
                row += 1
        return table

    @cached_property
    def function(self) -> Function:
        """The top event."""
        graph = GateGraph(len(self.names))
        literals = {name: variable_literal(number) for number, name in enumerate(self.names)}
        literals |= {name: TRUE if value else FALSE for name, value in self.model.houses.items()}

        causes = defaultdict(list)
        for events in self.group_events.values():
            for event, members in events.items():
                for member in members:
                    causes[member].append(literals[event])
        literals |= {member: graph.any_of(found) for member, found in causes.items()}

        for name, logic in self.model.gates.items():
            literals[name] = _literal(graph, logic, literals)
        return Function(graph, literals[str(self.model.top)])

    @cached_property
    def is_coherent(self) -> bool:
        """Whether no event reaches the top through a negation."""
        return self.function.graph.is_monotone(self.function.root)

    @cached_property
    def solved(self) -> modular.Modular:
        """The decision diagrams, which are built when first needed."""
        return modular.solve(
            self.function, self.max_nodes, lambda: (self.typical, 1 - self.typical)
        )

    @property
    def method(self) -> str:
        return "decision diagrams" if self.solved.is_exact else "bounds from pruned diagrams"

    def blocks(self, count: int) -> list[slice]:
        """So many times, in blocks whose probabilities fit in memory together."""
        width = max(_BLOCK // max(len(self.names), 1), 1)
        return [slice(start, start + width) for start in range(0, count, width)]

    def bounds(self, times: Array) -> Array:
        """Two rows: a lower and an upper bound at each time, which are equal if it is exact."""
        found = np.empty((2, len(times)))
        for block in self.blocks(len(times)):
            chances = self.chances(Evaluation(times[block]))
            if self.solved.is_exact:
                found[:, block] = self.solved.evaluate(chances, 1 - chances).true
            else:
                found[:, block] = self.solved.bounds(chances, 1 - chances)
        return found

    def probability_at(self, time: float) -> float:
        """The probability of the top event at one time."""
        low, high = self.bounds(np.array([time]))[:, 0]
        return self.answer(low, high)

    def answer(self, low: float, high: float, what: str = "the probability") -> float:
        """The exact value, or the middle of its bounds, with a warning."""
        if self.solved.is_exact:
            return float(low)
        # Each level of a diagram rounds a few times, so the bounds are widened by as much.
        rounding = 4e-16 * (len(self.names) + len(self.solved.parts))
        low *= 1 - rounding
        high = min(high * (1 + rounding), 1.0)
        warn(
            f"{self.too_large}; {what} is proven to lie between the bounds {low:.6g} and {high:.6g}"
        )
        return Estimate((low + high) / 2, low, high)

    @property
    def too_large(self) -> str:
        """The start of a message about a tree that has only bounds."""
        return f"the exact diagram outgrows the budget of {self.max_nodes:,} nodes"


def _literal(graph: GateGraph, logic: Logic, literals: dict[str, int]) -> int:
    """Add a formula's gates to the graph, given the literals of all that it names."""
    if isinstance(logic, str):
        return literals[logic]
    if not isinstance(logic, Formula):
        return TRUE if logic else FALSE

    inputs = [_literal(graph, part, literals) for part in logic.inputs]
    match logic.operator:
        case "or":
            return graph.any_of(inputs)
        case "and":
            return graph.all_of(inputs)
        case "atleast":
            return graph.at_least(logic.least, inputs)
        case "not" | "nor":
            return negation(graph.any_of(inputs))
        case "nand":
            return negation(graph.all_of(inputs))
        case "xor":
            return graph.odd(inputs)
        case "iff":  # it is associative, and so true while an even number of inputs are false
            return negation(graph.odd(map(negation, inputs)))
        case "imply":
            premise, conclusion = inputs
            return graph.any_of([negation(premise), conclusion])
        case _:  # cardinality
            too_many = graph.at_least(logic.most + 1, inputs)
            return graph.all_of([graph.at_least(logic.least, inputs), negation(too_many)])
