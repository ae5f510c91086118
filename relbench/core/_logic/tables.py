"""The memory that the kernels work in, and the way into it from gates and out of it to diagrams."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from relbench.core._checks import Array
from relbench.core._logic import kernels
from relbench.core._logic.diagram import MAX_NODES, Diagram, Layered, TooLargeError, useful_counts
from relbench.core._logic.graph import FALSE, TRUE, Function, GateGraph, image_of
from relbench.core._logic.kernels import BOTTOM, HIGH, LEVEL, LOW, ROWS, Nodes, Program, Table

_MAX_CACHE = 2**21


def only_ands(function: Function) -> Function:
    """The same function with each vote spelt out: j of these, if this one and j - 1 of the rest."""
    graph = GateGraph(function.graph.variables)
    image = {node: 2 * node for node in range(graph.variables + 1)}
    for node, gate in function.graph.below(function.root).items():
        inputs = [image_of(literal, image) for literal in gate.inputs]
        if gate.is_and:
            image[node] = graph.all_of(inputs)
            continue
        if gate.need * (len(inputs) - gate.need + 1) > MAX_NODES:
            raise TooLargeError(f"a vote of {gate.need:,} out of {len(inputs):,} is too large")

        row = [TRUE] + [FALSE] * gate.need  # row[j]: at least j of the inputs seen so far
        for seen, part in enumerate(reversed(inputs), 1):
            for j in useful_counts(gate.need, len(inputs), seen):
                row[j] = graph.any_of([graph.all_of([part, row[j - 1]]), row[j]])
        image[node] = row[gate.need]
    return Function(graph, image_of(function.root, image))


def program_of(graph: GateGraph) -> Program:
    """A graph of ANDs in the form that the kernels read."""
    gates = graph.gates.values()
    starts = np.cumsum([0, *(len(gate.inputs) for gate in gates)], dtype=np.int64)
    inputs = np.array([literal for gate in gates for literal in gate.inputs], np.int64)
    return Program(graph.variables, starts, inputs)


def _table(first_rows: Array, levels: int, cache_type: type) -> Table:
    """A table that starts with these rows, and whose stack reaches through all the levels."""
    counters = np.zeros(4, np.int64)
    counters[ROWS] = len(first_rows)
    stack = np.zeros((levels + 2, 4), np.int64)
    table = Table(first_rows, np.zeros(1, np.int32), np.zeros((1, 4), cache_type), stack, counters)
    return with_room(table, 1024)


def binary_table(order: Sequence[int]) -> Table:
    """A table in which row v + 1 is variable v, so that a variable's edge equals its literal."""
    rows = np.zeros((1 + len(order), 4), np.int32)
    rows[0, LEVEL] = BOTTOM
    rows[1:, LEVEL] = np.argsort(order)
    rows[1:, HIGH] = TRUE
    return _table(rows, len(order), np.int32)


def family_table(levels: int, cache_type: type = np.int32) -> Table:
    """A table with the two constant families."""
    rows = np.zeros((2, 4), np.int32)
    rows[:, LEVEL] = BOTTOM
    rows[1, [HIGH, LOW]] = 1
    return _table(rows, levels, cache_type)


def with_room(table: Table, rows: int) -> Table:
    """The table, or a larger copy of it, with at least so many rows free."""
    used = int(table.counters[ROWS])
    if used + rows <= len(table.nodes):
        return table

    size = 1 << (used + rows).bit_length()
    nodes = np.empty((size, 4), np.int32)
    nodes[:used] = table.nodes[:used]
    # A slot is the low bits of a hash, so each entry's new slot is among the copies of its old one.
    copies = max(min(size // 8, _MAX_CACHE) // len(table.cache), 1)
    cache = np.tile(table.cache, (copies, 1))
    larger = Table(nodes, np.zeros(size // 2, np.int32), cache, table.stack, table.counters)
    kernels.rehash(larger)
    return larger


def diagram_of_edge(table: Table, root: int, order: Sequence[int], monotone: bool) -> Diagram:
    """An edge as a finished diagram, in which a negated node is a node of its own."""
    reached = np.zeros(max(root + 1, 2), bool)
    kernels.mark(table.nodes, root, reached)
    edges = np.flatnonzero(reached[2:]) + 2
    rows = table.nodes.take(edges >> 1, axis=0)
    rows[:, HIGH] ^= edges & 1
    rows[:, LOW] ^= edges & 1
    nodes = _layered(edges, rows, root, order)
    return Diagram(nodes.variable, nodes.high, nodes.low, nodes.root, monotone)


def family_of_row(table: Table, root: int, order: Sequence[int]) -> Layered:
    """The nodes of the family in a row."""
    reached = np.zeros(max(root + 1, 2), bool)
    kernels.mark_family(table.nodes, root, reached)
    numbers = np.flatnonzero(reached[2:]) + 2
    return _layered(numbers, table.nodes.take(numbers, axis=0), root, order)


def _layered(numbers: Array, rows: Array, root: int, order: Sequence[int]) -> Layered:
    """The nodes with these ``numbers``, renumbered from the bottom level up."""
    heights = (len(order) - rows[:, LEVEL]).astype(np.min_scalar_type(len(order)))
    upwards = np.argsort(heights, kind="stable")  # a radix sort, on so narrow a type
    rows = rows.take(upwards, axis=0)

    renumbered = np.empty(max(root + 1, 2), np.int32)
    renumbered[:2] = 0, 1
    renumbered[numbers[upwards]] = np.arange(2, len(numbers) + 2)
    return Layered(
        variable=np.append([-1, -1], np.array(order, int)[rows[:, LEVEL]]),
        high=np.append([0, 1], renumbered[rows[:, HIGH]]),
        low=np.append([0, 1], renumbered[rows[:, LOW]]),
        root=int(renumbered[root]),
    )


def nodes_of(diagram: Layered) -> Nodes:
    """A finished diagram in the form that the kernels read. Its ``order`` gives the levels."""
    level = np.full(len(diagram.variable), BOTTOM, np.int64)
    for number, (_, layer) in enumerate(reversed(diagram.layers)):
        level[layer] = number
    return Nodes(level, diagram.high.astype(np.int64), diagram.low.astype(np.int64))
