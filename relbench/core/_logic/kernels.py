"""The compiled inner loops of decision diagrams.

A table of nodes has the columns LEVEL, HIGH, LOW and NEXT, the last of which chains the nodes of a
hash bucket. Children come before their parents. While a binary diagram is built, an *edge* is
twice a node's row, plus one if it negates the node. Row 0 is the constant, so edge 0 is false and
edge 1 is true. Negation is then free, and AND is the only operation needed.

Nothing here recurses or allocates. A kernel that runs out of rows or of steps says so, and the
caller makes room and calls it again. Kernels stay in one file with their callees, since numba's
cache watches only this file.

References
----------
Brace, Rudell and Bryant, "Efficient implementation of a BDD package", 1990.
Rauzy, "New algorithms for fault trees analysis", 1993.
"""

from __future__ import annotations

from typing import Any, NamedTuple

from relbench.core._checks import Array
from relbench.core._compiling import njit

_kernel: Any = njit(cache=True, nogil=True, error_model="numpy", _nrt=False)
_inlined: Any = njit(cache=True, nogil=True, error_model="numpy", _nrt=False, forceinline=True)

LEVEL, HIGH, LOW, NEXT = range(4)  # the columns of the nodes
FIRST, SECOND, ANSWER, TOP = range(4)  # the columns of the cache and of the stack
# The counters: rows in use, steps that may still be taken, and, to resume an AND that ran out of
# steps, the frames on its stack and the place of its input in the gate.
ROWS, STEPS, DEPTH, PLACE = range(4)
BOTTOM = 2**30  # the level of the constants
STOPPED = -1  # in place of an edge: there are no rows or no steps left
_WAITING = -2  # in place of an edge: it is not known yet


class Table(NamedTuple):
    """The nodes, with their hash buckets, a cache of past results, a stack and the counters."""

    nodes: Array
    buckets: Array
    cache: Array
    stack: Array
    counters: Array


class Program(NamedTuple):
    """AND gates, each after its inputs. Gate g reads ``inputs[starts[g]:starts[g + 1]]``.

    Nodes are numbered as in a gate graph, so gate g is node ``1 + variables + g``.
    """

    variables: int
    starts: Array
    inputs: Array


@_inlined
def _hash(a: int, b: int, c: int) -> int:
    return (a * 0x2545F4914F6CDD1D + b * 0x5851F42D4C957F2D + c * 0x14057B7EF767814F) >> 32


@_inlined
def _row(table: Table, level: int, high: int, low: int) -> int:
    """The row of a node, which is added if it is new."""
    nodes = table.nodes
    bucket = _hash(high, low, level) & (len(table.buckets) - 1)
    row = table.buckets[bucket]
    while row:
        if nodes[row, HIGH] == high and nodes[row, LOW] == low and nodes[row, LEVEL] == level:
            return row
        row = nodes[row, NEXT]

    fresh = table.counters[ROWS]
    if fresh == len(nodes):
        return STOPPED
    table.counters[ROWS] = fresh + 1
    nodes[fresh, LEVEL] = level
    nodes[fresh, HIGH] = high
    nodes[fresh, LOW] = low
    nodes[fresh, NEXT] = table.buckets[bucket]
    table.buckets[bucket] = fresh
    return fresh


@_inlined
def _edge(table: Table, level: int, high: int, low: int) -> int:
    """The edge of "if this level's variable, high, else low". No stored low edge is negated."""
    if high == low:
        return low
    sign = low & 1
    row = _row(table, level, high ^ sign, low ^ sign)
    return STOPPED if row == STOPPED else 2 * row + sign


@_inlined
def _branch(nodes: Array, edge: int, level: int, column: int) -> int:
    """What is left of a function once the variable of this level is decided."""
    row = edge >> 1
    return nodes[row, column] ^ (edge & 1) if nodes[row, LEVEL] == level else edge


@_inlined
def _obvious(f: int, g: int) -> int:
    """f AND g where that takes no work, given that f <= g."""
    if f == 0 or f ^ g == 1:
        return 0
    if f == 1 or f == g:
        return g
    return _WAITING


@_kernel
def rehash(table: Table) -> None:
    """Chain the nodes into the buckets, which must be empty."""
    nodes = table.nodes
    for row in range(1, table.counters[ROWS]):
        if nodes[row, LEVEL] != BOTTOM:
            key = _hash(nodes[row, HIGH], nodes[row, LOW], nodes[row, LEVEL])
            bucket = key & (len(table.buckets) - 1)
            nodes[row, NEXT] = table.buckets[bucket]
            table.buckets[bucket] = row


@_kernel
def _conjoin(table: Table, f: int, g: int) -> int:
    """The edge of f AND g, or of the AND that was stopped. There must be a row for each step.

    A frame of the stack waits for the answer on its high branch, then for that on its low one.
    """
    nodes, _, cache, stack, counters = table
    depth = counters[DEPTH]
    if depth:
        depth -= 1
        f = stack[depth, FIRST]
        g = stack[depth, SECOND]
        counters[DEPTH] = 0

    while True:
        f, g = min(f, g), max(f, g)
        answer = _obvious(f, g)
        if answer == _WAITING:
            slot = _hash(f, g, 0) & (len(cache) - 1)
            if cache[slot, FIRST] == f and cache[slot, SECOND] == g:
                answer = cache[slot, ANSWER]

        if answer == _WAITING:
            level = min(nodes[f >> 1, LEVEL], nodes[g >> 1, LEVEL])
            stack[depth, FIRST] = f
            stack[depth, SECOND] = g
            stack[depth, ANSWER] = _WAITING
            stack[depth, TOP] = level
            depth += 1
            if counters[STEPS] <= 0:
                counters[DEPTH] = depth
                return STOPPED
            counters[STEPS] -= 1
            f = _branch(nodes, f, level, HIGH)
            g = _branch(nodes, g, level, HIGH)
            continue

        # Finish each frame that has both its answers. The next one goes on to its low branch.
        while depth and stack[depth - 1, ANSWER] != _WAITING:
            depth -= 1
            answer = _edge(table, stack[depth, TOP], stack[depth, ANSWER], answer)
            _remember(cache, stack[depth, FIRST], stack[depth, SECOND], answer)
        if not depth:
            return answer

        stack[depth - 1, ANSWER] = answer
        level = stack[depth - 1, TOP]
        f = _branch(nodes, stack[depth - 1, FIRST], level, LOW)
        g = _branch(nodes, stack[depth - 1, SECOND], level, LOW)


@_inlined
def _remember(cache: Array, f: int, g: int, answer: int) -> None:
    slot = _hash(f, g, 0) & (len(cache) - 1)
    cache[slot, FIRST] = f
    cache[slot, SECOND] = g
    cache[slot, ANSWER] = answer


@_kernel
def _sort_deepest_first(nodes: Array, edges: Array, count: int) -> None:
    """Shell's sort. Conjoining from the bottom up leaves what is already built untouched."""
    gap = count
    while gap > 1:
        gap = (gap + 1) // 3
        for end in range(gap, count):
            edge = edges[end]
            place = end
            while place >= gap and nodes[edges[place - gap] >> 1, LEVEL] < nodes[edge >> 1, LEVEL]:
                edges[place] = edges[place - gap]
                place -= gap
            edges[place] = edge


@_kernel
def run(
    table: Table, program: Program, edges: Array, done: int, scratch: Array, left: Array
) -> int:
    """Build the gates from number ``done`` on, and return how many are then done.

    ``edges`` has the edge of each node of the program, and is filled as far as the work gets.
    ``left`` gets the steps that were left after each gate. Keep ``scratch`` between calls.
    """
    counters = table.counters
    for gate in range(done, len(program.starts) - 1):
        count = program.starts[gate + 1] - program.starts[gate]
        if not counters[PLACE]:
            for place in range(count):
                literal = program.inputs[program.starts[gate] + place]
                scratch[place] = edges[literal >> 1] ^ (literal & 1)
            _sort_deepest_first(table.nodes, scratch, count)
            counters[PLACE] = 1

        while counters[PLACE] < count:
            edge = _conjoin(table, scratch[0], scratch[counters[PLACE]])
            if edge == STOPPED:
                return gate
            scratch[0] = edge
            counters[PLACE] += 1
        counters[PLACE] = 0
        edges[1 + program.variables + gate] = scratch[0]
        left[gate] = counters[STEPS]
    return len(program.starts) - 1


@_kernel
def compact(table: Table, edges: Array) -> None:
    """Drop the nodes that no edge of ``edges`` reaches, and renumber those. Rehash afterwards."""
    nodes = table.nodes
    rows = table.counters[ROWS]
    for row in range(rows):
        nodes[row, NEXT] = 0
    for edge in edges:
        nodes[edge >> 1, NEXT] = 1
    for row in range(rows - 1, 0, -1):
        if nodes[row, NEXT]:
            nodes[nodes[row, HIGH] >> 1, NEXT] = 1
            nodes[nodes[row, LOW] >> 1, NEXT] = 1

    # From here on, NEXT holds the new number of the node that was in each row.
    nodes[0, NEXT] = 0
    kept = 1
    for row in range(1, rows):
        if nodes[row, NEXT]:
            nodes[row, NEXT] = kept
            nodes[kept, LEVEL] = nodes[row, LEVEL]
            for column in range(HIGH, LOW + 1):
                child = nodes[row, column]
                nodes[kept, column] = 2 * nodes[child >> 1, NEXT] + (child & 1)
            kept += 1
    for place in range(len(edges)):
        edges[place] = 2 * nodes[edges[place] >> 1, NEXT] + (edges[place] & 1)
    table.counters[ROWS] = kept


@_kernel
def mark(nodes: Array, root: int, reached: Array) -> None:
    """Set ``reached`` for each edge below the edge ``root``, with the sign that it has there."""
    reached[root] = True
    for edge in range(root, 1, -1):
        if reached[edge]:
            reached[nodes[edge >> 1, HIGH] ^ (edge & 1)] = True
            reached[nodes[edge >> 1, LOW] ^ (edge & 1)] = True


@_kernel
def weigh(table: Table, high: Array, low: Array, chances: Array, start: int) -> None:
    """Fill in each edge's chance from row ``start`` on, given those of each level's branches."""
    nodes = table.nodes
    for row in range(start, table.counters[ROWS]):
        level = nodes[row, LEVEL]
        for sign in range(2):
            if_high = high[level] * chances[nodes[row, HIGH] ^ sign]
            if_low = low[level] * chances[nodes[row, LOW] ^ sign]
            chances[2 * row + sign] = if_high + if_low


# Bounds. A pair is two functions whose AND is wanted, and its mass is the chance of coming to it.

LEFT, RIGHT, IF_HIGH, IF_LOW, SAME_BUCKET, SAME_LEVEL = range(6)  # the columns of the pairs


class Pruning(NamedTuple):
    """What an AND needs in order to leave out whatever changes its probability least.

    ``high`` and ``low`` are the chances of the two branches at each level, and ``chances`` is each
    edge's probability. ``buckets`` and ``levels`` hold the first pair of each chain, or 0.
    """

    threshold: float
    high: Array
    low: Array
    chances: Array
    pairs: Array
    masses: Array
    buckets: Array
    levels: Array


@_inlined
def _request(nodes: Array, pruning: Pruning, f: int, g: int, mass: float, fresh: int) -> int:
    """The edge of f AND g if obvious, or else minus its pair's row, which is ``fresh`` if new."""
    f, g = min(f, g), max(f, g)
    answer = _obvious(f, g)
    if answer != _WAITING:
        return answer

    pairs = pruning.pairs
    bucket = _hash(f, g, 0) & (len(pruning.buckets) - 1)
    pair = pruning.buckets[bucket]
    while pair:
        if pairs[pair, LEFT] == f and pairs[pair, RIGHT] == g:
            pruning.masses[pair] += mass
            return -pair
        pair = pairs[pair, SAME_BUCKET]

    level = min(nodes[f >> 1, LEVEL], nodes[g >> 1, LEVEL])
    pairs[fresh, LEFT] = f
    pairs[fresh, RIGHT] = g
    pairs[fresh, SAME_BUCKET] = pruning.buckets[bucket]
    pairs[fresh, SAME_LEVEL] = pruning.levels[level]
    pruning.masses[fresh] = mass
    pruning.buckets[bucket] = fresh
    pruning.levels[level] = fresh
    return -fresh


@_inlined
def _stand_in(pruning: Pruning, f: int, g: int, mass: float, upper: bool) -> int:
    """A bound on f AND g that takes no work, if its error is under the threshold."""
    chances = pruning.chances
    if chances[g] < chances[f] or chances[g ^ 1] > chances[f ^ 1]:
        f, g = g, f
    if upper:
        error = min(chances[f], chances[g ^ 1])
        return f if mass * error < pruning.threshold else _WAITING
    return 0 if mass * chances[f] < pruning.threshold else _WAITING


@_kernel
def _conjoin_roughly(table: Table, pruning: Pruning, f: int, g: int, upper: bool) -> int:
    """A function that f AND g implies (``upper``), or else one that implies f AND g.

    Pairs are expanded level by level, so the mass of each is complete when its turn comes.
    """
    nodes = table.nodes
    pairs = pruning.pairs
    root = _request(nodes, pruning, f, g, 1.0, 1)
    if root >= 0:
        return root

    fresh = 2
    top = min(nodes[f >> 1, LEVEL], nodes[g >> 1, LEVEL])
    for level in range(top, len(pruning.levels)):
        pair = pruning.levels[level]
        while pair:
            f = pairs[pair, LEFT]
            g = pairs[pair, RIGHT]
            mass = pruning.masses[pair]
            stand_in = _stand_in(pruning, f, g, mass, upper)
            if stand_in != _WAITING:
                pairs[pair, IF_HIGH] = stand_in
                pairs[pair, IF_LOW] = stand_in
            elif fresh + 2 > min(len(pairs), table.counters[STEPS]):
                return STOPPED
            else:
                for column in range(HIGH, LOW + 1):
                    share = pruning.high[level] if column == HIGH else pruning.low[level]
                    left = _branch(nodes, f, level, column)
                    right = _branch(nodes, g, level, column)
                    child = _request(nodes, pruning, left, right, mass * share, fresh)
                    if child == -fresh:
                        fresh += 1
                    pairs[pair, IF_HIGH if column == HIGH else IF_LOW] = child
            pair = pairs[pair, SAME_LEVEL]

    table.counters[STEPS] -= fresh
    return _assemble(table, pruning, top)


@_kernel
def _assemble(table: Table, pruning: Pruning, top: int) -> int:
    """Turn the pairs into nodes, from the bottom up. A finished pair keeps its edge under LEFT."""
    pairs = pruning.pairs
    start = table.counters[ROWS]
    for level in range(len(pruning.levels) - 1, top - 1, -1):
        pair = pruning.levels[level]
        pruning.levels[level] = 0
        while pair:
            key = _hash(pairs[pair, LEFT], pairs[pair, RIGHT], 0)
            pruning.buckets[key & (len(pruning.buckets) - 1)] = 0
            high = pairs[pair, IF_HIGH]
            low = pairs[pair, IF_LOW]
            if high < 0:
                high = pairs[-high, LEFT]
            if low < 0:
                low = pairs[-low, LEFT]
            pairs[pair, LEFT] = _edge(table, level, high, low)
            if pairs[pair, LEFT] == STOPPED:
                return STOPPED
            pair = pairs[pair, SAME_LEVEL]
    weigh(table, pruning.high, pruning.low, pruning.chances, start)
    return pairs[1, LEFT]


@_kernel
def bound_gate(table: Table, pruning: Pruning, inputs: Array, upper: bool) -> int:
    """A bound on the AND of these edges, which are reordered."""
    _sort_deepest_first(table.nodes, inputs, len(inputs))
    edge = inputs[0]
    for place in range(1, len(inputs)):
        edge = _conjoin_roughly(table, pruning, edge, inputs[place], upper)
        if edge == STOPPED:
            return STOPPED
    return edge


# Families of sets, as zero-suppressed diagrams. Here a child is a plain row. Row 0 is the empty
# family, row 1 holds the empty set alone, and a node's sets are those of its low child, and those
# of its high child with the node's variable added.

_AGAIN = -3  # in a frame: the high branch has had the first of its two subtractions


class Nodes(NamedTuple):
    """A finished diagram, with children before parents, and levels in place of variables."""

    level: Array
    high: Array
    low: Array


@_inlined
def _family(table: Table, level: int, high: int, low: int) -> int:
    return _row(table, level, high, low) if high else low


@_kernel
def _without(table: Table, sets: int, others: int, monotone: bool) -> int:
    """The sets that contain none of the others. Both families are minimal.

    For the two branches of a ``monotone`` function, only an equal set can be contained.
    """
    nodes, _, cache, stack, counters = table
    depth = 0
    while True:
        while sets and nodes[others, LEVEL] < nodes[sets, LEVEL]:
            others = nodes[others, LOW]
        slot = _hash(sets, others, 0) & (len(cache) - 1)
        if sets == 0 or others == 0:
            answer = sets
        elif sets == others or others == 1:
            answer = 0
        elif cache[slot, FIRST] == sets and cache[slot, SECOND] == others:
            answer = cache[slot, ANSWER]
        else:
            counters[STEPS] -= 1
            if counters[STEPS] < 0:
                return STOPPED
            stack[depth, FIRST] = sets
            stack[depth, SECOND] = others
            stack[depth, ANSWER] = _WAITING
            if nodes[others, LEVEL] == nodes[sets, LEVEL]:
                others = nodes[others, HIGH]
                if not monotone:
                    stack[depth, ANSWER] = _AGAIN
            elif monotone:
                others = 0
            sets = nodes[sets, HIGH]
            depth += 1
            continue

        while depth and stack[depth - 1, ANSWER] >= 0:
            depth -= 1
            answer = _family(table, nodes[stack[depth, FIRST], LEVEL], stack[depth, ANSWER], answer)
            if answer == STOPPED:
                return STOPPED
            _remember(cache, stack[depth, FIRST], stack[depth, SECOND], answer)
        if not depth:
            return answer

        others = stack[depth - 1, SECOND]
        if stack[depth - 1, ANSWER] == _AGAIN:
            stack[depth - 1, ANSWER] = _WAITING
            sets = answer
            others = nodes[others, LOW]
        else:
            stack[depth - 1, ANSWER] = answer
            sets = nodes[stack[depth - 1, FIRST], LOW]


@_kernel
def minimize(table: Table, diagram: Nodes, monotone: bool, families: Array, done: int) -> int:
    """Find the minimal sets that make each node true, from node ``done`` on, by Rauzy's rule.

    They are those of the low branch, and, with the variable added, those of the high branch that
    contain none of them. Returns how many nodes are then done.
    """
    for node in range(done, len(families)):
        low = families[diagram.low[node]]
        high = _without(table, families[diagram.high[node]], low, monotone)
        if high == STOPPED:
            return node
        families[node] = _family(table, diagram.level[node], high, low)
        if families[node] == STOPPED:
            return node
    return len(families)


class Weights(NamedTuple):
    """Whole weights: of each node's variable, and of the node's lightest and heaviest set."""

    own: Array
    lightest: Array
    heaviest: Array


@_kernel
def restrict(table: Table, family: Nodes, weights: Weights, node: int, allowance: int) -> int:
    """The row of a node's sets that weigh at most ``allowance``. The cache must have 64 bits."""
    _, _, cache, stack, counters = table
    depth = 0
    while True:
        allowance = min(allowance, weights.heaviest[node])
        slot = _hash(node, allowance, 0) & (len(cache) - 1)
        if node == 0 or allowance < weights.lightest[node]:
            answer = 0
        elif node == 1:
            answer = 1
        elif cache[slot, FIRST] == node and cache[slot, SECOND] == allowance:
            answer = cache[slot, ANSWER]
        else:
            counters[STEPS] -= 1
            if counters[STEPS] < 0:
                return STOPPED
            stack[depth, FIRST] = node
            stack[depth, SECOND] = allowance
            stack[depth, ANSWER] = _WAITING
            depth += 1
            allowance -= weights.own[node]
            node = family.high[node]
            continue

        while depth and stack[depth - 1, ANSWER] != _WAITING:
            depth -= 1
            answer = _family(table, family.level[stack[depth, FIRST]], stack[depth, ANSWER], answer)
            if answer == STOPPED:
                return STOPPED
            _remember(cache, stack[depth, FIRST], stack[depth, SECOND], answer)
        if not depth:
            return answer

        stack[depth - 1, ANSWER] = answer
        allowance = stack[depth - 1, SECOND]
        node = family.low[stack[depth - 1, FIRST]]


@_kernel
def mark_family(nodes: Array, root: int, reached: Array) -> None:
    """Set ``reached`` for each row that lies below the row ``root``."""
    reached[root] = True
    for row in range(root, 1, -1):
        if reached[row]:
            reached[nodes[row, HIGH]] = True
            reached[nodes[row, LOW]] = True


@_kernel
def unite(table: Table, family: Nodes, edges: Array, done: int) -> int:
    """Build "some set is all true" for each node from ``done`` on. It resumes as ``run`` does."""
    for node in range(done, len(edges)):
        low = edges[family.low[node]]
        neither = _conjoin(table, edges[family.high[node]] ^ 1, low ^ 1)
        if neither == STOPPED:
            return node
        edges[node] = _edge(table, family.level[node], neither ^ 1, low)
    return len(edges)
