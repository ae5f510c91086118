"""Exact connectivity beside Graphillion, and failure graphs beside networkx."""

import math
import time

import networkx as nx
import numpy as np
from graphillion import GraphSet
from harness import Row, best, versus

from relbench import networks


def once(function):
    """The time and the value of a rival that is too slow to repeat."""
    start = time.perf_counter()
    value = function()
    return time.perf_counter() - start, value


def peer(graph, terminals):
    GraphSet.set_universe(list(graph.edges), traversal="bfs")  # its fastest order on a grid
    return GraphSet.reliability(dict.fromkeys(graph.edges, 0.9), terminals)


def plant(size):
    """Five arcs a node, nearly all of them to a node a little further on."""
    tails = np.arange(size).repeat(5)
    heads = np.clip(tails + np.random.default_rng(1).integers(-10, 400, tails.size), 0, size - 1)
    return nx.MultiDiGraph(zip(tails.tolist(), heads.tolist(), strict=True))


def rows():
    grid = nx.convert_node_labels_to_integers(nx.grid_2d_graph(10, 10), first_label=1)
    ours, theirs = best(lambda: networks.connectivity(grid, 0.9), lambda: peer(grid, list(grid)))
    what = "10 × 10 grid, all nodes: time over Graphillion's"
    yield Row(what, ours / theirs, versus(ours, theirs), at_most=2)

    (ours,) = best(lambda: networks.connectivity(grid, 0.9, terminals=(1, 100)))
    theirs, value = once(lambda: peer(grid, [1, 100]))
    assert math.isclose(networks.connectivity(grid, 0.9, terminals=(1, 100)), value, rel_tol=1e-10)
    what = "10 × 10 grid, corner to corner: time over Graphillion's"
    yield Row(what, ours / theirs, versus(ours, theirs), at_most=1)

    small, large = plant(2_000), plant(20_000)
    ours, seconds = best(
        lambda: networks.failure_graph(small), lambda: networks.failure_graph(large), repeat=2
    )
    theirs, _ = once(lambda: nx.transitive_reduction(nx.condensation(small)))
    what = "Minimal failure graph, 2,000 nodes: time over networkx's"
    yield Row(what, ours / theirs, versus(ours, theirs), at_most=1)
    yield Row("Failure graph, 20,000 nodes, in seconds", seconds, "100,000 arcs", at_most=5)

    lattice = nx.grid_2d_graph(100, 100)
    (seconds,) = best(lambda: networks.log_spanning_trees(lattice), repeat=2)
    yield Row("Spanning trees, 10,000 nodes, in seconds", seconds, "100 × 100 grid", at_most=5)
