"""The order in which the frontier diagram decides a network's links.

A network connects only if each of its biconnected blocks does, so blocks are swept one by one.
Within a block the *frontier* is the set of nodes with both decided and undecided links. The work
grows about fourfold with each node on it, so greedy sweeps from several starts compete for the
narrowest frontier. A chain of links is passed in one go.
"""

from __future__ import annotations

import heapq
import math
import random
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from relbench.core._logic.diagram import TooLargeError

MAX_FRONTIER = 16  # a state has four bits for each node on the frontier
_MAX_TRIES = 300


class Link(NamedTuple):
    """A link's number and its ends."""

    number: int
    tail: int
    head: int


Skeleton: TypeAlias = dict[int, dict[int, list[Link]]]


class TooWideError(TooLargeError):
    """No sweep is narrow enough."""

    def __init__(self, reason: str) -> None:
        super().__init__(f"the network is too wide for the exact method ({reason})")


class Step(NamedTuple):
    """A link, the frontier slots of its ends, whether it is their last, and the width after it.

    Terminals keep the slots 0 and 1 to the end; ``retired`` has the bits of those without links.
    """

    link: int
    a: int
    b: int
    a_leaves: bool
    b_leaves: bool
    retired: int
    width: int


def sweeps(links: list[Link], pair: tuple[int, int] | None) -> Iterator[list[Step]]:
    """The steps through each block that matters to the pair, or else through every block."""
    import networkx as nx

    if pair and pair[0] == pair[1]:
        return

    parallel = defaultdict(list)
    for link in links:
        if link.tail != link.head:
            parallel[min(link.tail, link.head), max(link.tail, link.head)].append(link)
    graph = nx.Graph(list(parallel))

    # Only the blocks along a route between the pair matter, each between two of the route's nodes.
    path = nx.shortest_path(graph, *pair) if pair else []
    route = {node: place for place, node in enumerate(path)}
    for edges in nx.biconnected_component_edges(graph):
        nodes = {node for edge in edges for node in edge}
        on_route = sorted(nodes & route.keys(), key=route.__getitem__)
        if pair and len(on_route) < 2:
            continue
        terminals = (on_route[0], on_route[-1]) if pair else ()
        block = [link for edge in edges for link in parallel[min(edge), max(edge)]]
        yield _steps(block if len(edges) < 4 else _best_order(block, terminals), terminals)


def _skeleton(block: list[Link], terminals: tuple[int, ...]) -> Skeleton:
    """For each pair of branching nodes, the links of the chains from the one to the other."""
    near: Skeleton = defaultdict(lambda: defaultdict(list))
    for link in block:
        near[link.tail][link.head].append(link)
        near[link.head][link.tail].append(link)

    kept = {node for node in near if len(near[node]) > 2} | set(terminals)
    if not kept:  # a plain ring
        kept = {block[0].tail, block[0].head}

    skeleton: Skeleton = {node: {} for node in sorted(kept)}
    for start in skeleton:
        for node, first in near[start].items():
            last = start
            chain = list(first)
            while node not in kept:
                onward = next(other for other in near[node] if other != last)
                chain += near[node][onward]
                last = node
                node = onward
            skeleton[start].setdefault(node, []).extend(chain)
    return skeleton


def _best_order(block: list[Link], terminals: tuple[int, ...]) -> list[Link]:
    """The cheapest of several greedy sweeps: from the likeliest starts, then from random ones."""
    skeleton = _skeleton(block, terminals)
    rng = random.Random(0)
    nodes = sorted(skeleton, key=lambda node: len(skeleton[node]))
    starts = [*terminals, _farthest(skeleton, nodes[0]), nodes[0]]

    best = math.inf
    order: list[Link] = []
    for attempt in range(_MAX_TRIES):
        start = starts[attempt] if attempt < len(starts) else rng.choice(nodes)
        age = 1.0 if attempt < len(starts) else (1.0, 0.0, -1.0)[attempt % 3]
        if found := _greedy(skeleton, start, terminals, age, rng, best):
            best, order = found

        # A try costs about as much for each link as a thousand states of the diagram do.
        spent = (attempt + 1) * len(block)
        if (spent > 300_000 and attempt > 5) or 1000 * spent > best:
            break
    if not order:
        raise TooWideError(f"every sweep tried needs over {MAX_FRONTIER} nodes on its frontier")
    return order


def _farthest(skeleton: Skeleton, start: int) -> int:
    """The node that a breadth-first search meets last."""
    queue = [start]
    seen = {start}
    for node in queue:
        fresh = [other for other in skeleton[node] if other not in seen]
        seen.update(fresh)
        queue += fresh
    return queue[-1]


def _greedy(
    skeleton: Skeleton,
    start: int,
    terminals: tuple[int, ...],
    age: float,
    rng: random.Random,
    limit: float,
) -> tuple[float, list[Link]] | None:
    """Keep adding the node that widens the frontier least. The cost and the links, if in ``limit``.

    Ties go to the node met first (``age`` 1), last (-1), or to chance (0).
    """
    waiting: dict[int, set[int]] = {}  # for each node placed, its neighbours that are not
    met: Counter[int] = Counter()  # a candidate's placed neighbours
    frees: Counter[int] = Counter()  # those of them that wait for it alone
    tie: dict[int, float] = {}
    heap = [(0, 0, 0.0, start)]
    order = []
    width = 0
    cost = 0.0
    marks = 1  # how much the terminals placed so far multiply the states
    while heap:
        *_, node = heapq.heappop(heap)
        if node in waiting:
            continue

        behind = [other for other in skeleton[node] if other in waiting]
        behind.sort(key=lambda other: len(waiting[other]))
        waiting[node] = set(skeleton[node]).difference(behind)
        width += 1
        if node in terminals:
            marks *= 3
        if width > MAX_FRONTIER - 1 - len(terminals):  # a chain takes a slot too
            return None

        for other in behind:
            waiting[other].remove(node)
            if not waiting[other]:
                width -= 1
            order += skeleton[other][node]
            cost += marks * len(skeleton[other][node]) * 3.5**width
        if not waiting[node]:
            width -= 1
        if cost >= limit:
            return None

        # Rank again the candidates that this node affects, by how each would widen the frontier.
        freeing = [min(waiting[n]) for n in (*behind, node) if len(waiting[n]) == 1]
        frees.update(freeing)
        met.update(waiting[node])
        for other in (*sorted(waiting[node]), *freeing):
            tie.setdefault(other, age * len(waiting) + rng.random())
            stays_on_frontier = met[other] < len(skeleton[other])
            growth = (1 if stays_on_frontier else 0) - frees[other]
            heapq.heappush(heap, (growth, -met[other], tie[other], other))
    return cost, order


def _steps(order: list[Link], terminals: tuple[int, ...]) -> list[Step]:
    """Give each node a slot of the frontier from its first link to its last."""
    last = {node: link.number for link in order for node in (link.tail, link.head)}
    slot = {node: place for place, node in enumerate(terminals)}
    free = list(range(len(slot), MAX_FRONTIER))
    steps = []
    retired = 0
    for link, *ends in order:
        for node in ends:
            if node not in slot:
                if not free:
                    raise TooWideError(f"its frontier has over {MAX_FRONTIER} nodes")
                slot[node] = heapq.heappop(free)
        a, b = (slot[node] for node in ends)
        a_leaves, b_leaves = (last[node] == link and node not in terminals for node in ends)

        for node in ends:
            if last[node] == link and node in terminals:
                retired |= 1 << slot[node]
            elif last[node] == link:
                heapq.heappush(free, slot.pop(node))
        steps.append(Step(link, a, b, a_leaves, b_leaves, retired, len(slot)))
    return steps
