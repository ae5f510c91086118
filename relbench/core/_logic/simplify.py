"""Rewriting a gate graph so that its decision diagram is cheaper, and splitting it into modules.

A *module* is a gate whose inputs, direct or not, feed nothing outside it. It is independent of the
rest, so it is solved alone and then stands in the rest as one variable. Each rewriting keeps the
function as it is, and tends to uncover more modules.

References
----------
Dutuit and Rauzy, "A linear-time algorithm to find modules of fault trees", 1996.
Reay and Andrews, "A fault tree analysis strategy using binary decision diagrams", 2002.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Callable
from itertools import chain
from typing import NamedTuple

from relbench.core._logic.graph import (
    FALSE,
    TRUE,
    Function,
    GateGraph,
    image_of,
    negation,
    variable_literal,
)

_ROUNDS = 3
_MAX_MERGED = 200  # inputs of a nested gate, which keeps the work on a long chain linear
_MAX_FACTORS = 100  # for one gate in one round, which keeps the work on a wide gate linear


class Module(NamedTuple):
    """An independent part, as a function of its own variables.

    Its variable i stands for ``inputs[i]``. That is a variable of the whole function, or, counting
    on from those, an earlier module.
    """

    function: Function
    inputs: list[int]


def simplified(function: Function) -> Function:
    """The same function, with nested gates merged and common inputs drawn out."""
    for _ in range(_ROUNDS):
        merged = _merge_nested(function)
        function = _factor(merged)
        if function.graph.below(function.root) == merged.graph.gates:
            break
    return _group_companions(_merge_nested(function))


def _rewrite(function: Function, conjoin: Callable[[GateGraph, int, list[int]], int]) -> Function:
    """A copy in which each AND becomes ``conjoin(new graph, old node, new inputs)``."""
    graph = GateGraph(function.graph.variables)
    image = list(range(2 * (1 + graph.variables + len(function.graph.gates))))
    for node, gate in function.graph.below(function.root).items():
        inputs = [image[literal] for literal in gate.inputs]
        literal = conjoin(graph, node, inputs) if gate.is_and else graph.at_least(gate.need, inputs)
        image[2 * node] = literal
        image[2 * node + 1] = negation(literal)
    return Function(graph, image[function.root])


def _uses(function: Function) -> Counter[int]:
    """How many gates each literal feeds."""
    gates = function.graph.below(function.root).values()
    return Counter(chain.from_iterable(gate.inputs for gate in gates))


def _merge_nested(function: Function) -> Function:
    """a & (b & c) becomes a & b & c, unless another gate needs b & c."""
    uses = _uses(function)
    old = function.graph.gates

    def conjoin(graph: GateGraph, node: int, inputs: list[int]) -> int:
        merged: list[int] = []
        for before, literal in zip(old[node].inputs, inputs, strict=True):
            inner = None if literal & 1 else graph.gates.get(literal >> 1)
            is_private = uses[before] == 1 and before ^ 1 not in uses
            if inner and inner.is_and and is_private and len(inner.inputs) < _MAX_MERGED:
                merged += inner.inputs
            else:
                merged.append(literal)
        return graph.all_of(merged)

    return _rewrite(function, conjoin)


def _factor(function: Function) -> Function:
    """(a | b) & (a | c) becomes a | (b & c), and a & (a | b) becomes a."""
    uses = _uses(function)
    old = function.graph.gates

    def conjoin(graph: GateGraph, node: int, inputs: list[int]) -> int:
        place = {literal: number for number, literal in enumerate(inputs)}
        kept = []
        clauses = []  # the ORs that only this gate needs, each as the AND that it negates
        for before, literal in zip(old[node].inputs, inputs, strict=True):
            inner = graph.gates.get(literal >> 1) if literal & 1 else None
            if inner is None or not inner.is_and:
                kept.append(literal)
            elif any(part ^ 1 in place for part in inner.inputs):
                continue  # another input implies this OR
            elif uses[before] == 1:
                clauses.append(inner.inputs)
            else:
                kept.append(literal)

        kept += [negation(graph.all_of(clause)) for clause in _draw_out(graph, clauses)]
        return graph.all_of(sorted(kept, key=lambda literal: place.get(literal, -1)))

    return _rewrite(function, conjoin)


def _draw_out(graph: GateGraph, products: list[tuple[int, ...]]) -> list[tuple[int, ...]]:
    """Fewer ANDs with the same OR: those that share the commonest input become one, and so on."""
    for _ in range(min(len(products) - 1, _MAX_FACTORS)):
        [(commonest, count)] = Counter(chain.from_iterable(products)).most_common(1)
        if count < 2:
            break
        sharing = [product for product in products if commonest in product]
        products = [product for product in products if commonest not in product]

        common = set(sharing[0]).intersection(*sharing)
        factors = [literal for literal in sharing[0] if literal in common]
        rests = [
            graph.all_of([literal for literal in product if literal not in common])
            for product in sharing
        ]
        products.append((*factors, graph.any_of(rests)))
    return products


def _group_companions(function: Function) -> Function:
    """Inputs that feed the same ANDs, and nothing else, get an AND of their own."""
    old = function.graph.below(function.root)
    feeds = defaultdict(list)
    for node, gate in old.items():
        for literal in gate.inputs:
            # A vote counts its inputs one by one, so none of them has a companion.
            feeds[literal].append(node if gate.is_and else -literal)
    company = {
        literal: tuple(nodes)
        for literal, nodes in feeds.items()
        if len(nodes) > 1 and literal ^ 1 not in feeds
    }

    def conjoin(graph: GateGraph, node: int, inputs: list[int]) -> int:
        groups = defaultdict(list)
        for before, literal in zip(old[node].inputs, inputs, strict=True):
            groups[company.get(before, before)].append(literal)
        parts = [group[0] if len(group) == 1 else graph.all_of(group) for group in groups.values()]
        return graph.all_of(parts)

    return _rewrite(function, conjoin)


def modules(function: Function) -> list[Module]:
    """The function's modules, each after those that it uses. The last is the function itself.

    Each of the others is signed so that it is false while all the variables are. The modules of a
    monotone function are then monotone, and minimal sets can be found module by module.
    """
    function = _group_independent(function)
    graph = function.graph
    heads = _independent_gates(function)

    stand_ins = {node: _StandIn(node - 1, 0) for node in range(1, graph.variables + 1)}
    at_rest = dict.fromkeys(stand_ins, FALSE)  # each node's value while all variables are false
    found: list[Module] = []
    for node, (need, inputs) in graph.below(function.root).items():
        true_inputs = [image_of(literal, at_rest) for literal in inputs].count(TRUE)
        at_rest[node] = TRUE if true_inputs >= need else FALSE
        if node in heads and node != function.root >> 1:
            found.append(_extract(graph, 2 * node + at_rest[node], stand_ins))
            stand_ins[node] = _StandIn(len(stand_ins), at_rest[node])
    return [*found, _extract(graph, function.root, stand_ins)]


class _StandIn(NamedTuple):
    """The variable or module that stands for a node, and 1 if the node is its negation."""

    number: int
    sign: int


class _Span(NamedTuple):
    """The first and the last step of a depth-first walk at which something is met."""

    first: int
    last: int


def _walk(function: Function) -> tuple[dict[int, _Span], dict[int, _Span]]:
    """When the walk is inside each gate, and when it meets each node or anything below that."""
    gates = function.graph.gates
    first: dict[int, int] = {}
    last: dict[int, int] = {}
    inside: dict[int, _Span] = {}
    stack = [function.root >> 1]
    step = 0
    while stack:
        node = stack.pop()
        step += 1
        if node < 0:  # the mark that a gate's inputs are done
            inside[-node] = _Span(first[-node], step)
            last[-node] = step
            continue
        last[node] = step
        if node not in first:
            first[node] = step
            if node in gates:
                stack.append(-node)
                stack += [literal >> 1 for literal in gates[node].inputs]

    # Gates were left inputs first, so each input's span already covers all that is below it.
    for node in inside:
        below = [literal >> 1 for literal in gates[node].inputs]
        first[node] = min(first[node], *map(first.__getitem__, below))
        last[node] = max(last[node], *map(last.__getitem__, below))
    return inside, {node: _Span(first[node], last[node]) for node in first}


def _independent_gates(function: Function) -> set[int]:
    """The gates below which nothing is met before the walk enters them or after it leaves."""
    inside, met = _walk(function)
    heads = set()
    for node, span in inside.items():
        below = (met[literal >> 1] for literal in function.graph.gates[node].inputs)
        if all(span.first < first and last < span.last for first, last in below):
            heads.add(node)
    return heads


def _group_independent(function: Function) -> Function:
    """Inputs of an AND that share nothing with anything else get an AND of their own."""
    inside, met = _walk(function)
    old = function.graph.gates

    def conjoin(graph: GateGraph, node: int, inputs: list[int]) -> int:
        # Inputs whose spans overlap depend on each other, and form a cluster.
        spans = [met[literal >> 1] for literal in old[node].inputs]
        clusters: list[list[int]] = []
        reach = -1
        for place in sorted(range(len(spans)), key=spans.__getitem__):
            if spans[place].first > reach:
                clusters.append([])
            clusters[-1].append(place)
            reach = max(reach, spans[place].last)

        entered, left = inside[node]
        independent = []
        for cluster in clusters:
            if all(entered < spans[place].first and spans[place].last < left for place in cluster):
                independent.append(sorted(cluster))
        if not independent:
            return graph.all_of(inputs)

        independent.sort()
        grouped = set(chain.from_iterable(independent))
        parts = [graph.all_of([inputs[place] for place in cluster]) for cluster in independent]
        whole = graph.all_of(parts)
        start = min(grouped)
        rest = [literal for place, literal in enumerate(inputs) if place not in grouped]
        return graph.all_of([*rest[:start], whole, *rest[start:]])

    return _rewrite(function, conjoin)


def _extract(graph: GateGraph, root: int, stand_ins: dict[int, _StandIn]) -> Module:
    """The part of a graph from a literal down to the nodes that have stand-ins."""
    leaves = []
    inner = []
    seen = {0}
    stack = [root >> 1]
    while stack:
        node = stack.pop()
        if node in seen:
            continue
        seen.add(node)
        if node in stand_ins:
            leaves.append(node)
        else:
            inner.append(node)
            stack += [literal >> 1 for literal in reversed(graph.gates[node].inputs)]

    part = GateGraph(len(leaves))
    image = {0: FALSE}
    for variable, node in enumerate(leaves):
        image[node] = variable_literal(variable) ^ stand_ins[node].sign
    for node in sorted(inner):
        need, inputs = graph.gates[node]
        image[node] = part.at_least(need, [image_of(literal, image) for literal in inputs])
    function = Function(part, image_of(root, image))
    return Module(function, [stand_ins[node].number for node in leaves])
