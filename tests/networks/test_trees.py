import math
from fractions import Fraction

import mpmath
import networkx as nx
import numpy as np
import pytest
import sympy as sp
from hypothesis import given
from hypothesis import strategies as st

import relbench as rb
from relbench import networks


@st.composite
def multigraphs(draw):
    size = draw(st.integers(1, 5))
    node, graph = st.integers(0, size - 1), nx.empty_graph(size, nx.MultiGraph)
    tree = [(k, draw(st.integers(0, k - 1))) for k in range(1, size)]
    for a, b in tree + draw(st.lists(st.tuples(node, node), max_size=4)):
        power = draw(st.integers(0, 3))
        graph.add_edge(a, b, l=power, s=draw(st.integers(1, 5)) if power else 1)
    return graph


@pytest.mark.parametrize(("side", "count"), [(3, 192), (4, 100352), (6, 32565539635200)])
def test_grids(side, count):
    grid = nx.grid_2d_graph(side, side)
    assert networks.spanning_trees(grid) == count
    assert networks.leading_term(grid) == (count, side**2 - 1)
    assert networks.reliability_polynomial(grid).counts[side**2 - 1] == count


def test_cayleys_formula():
    assert networks.spanning_trees(nx.complete_graph(40)) == 40**38
    assert networks.log_spanning_trees(nx.complete_graph(250)) == pytest.approx(
        248 * math.log(250), 1e-13
    )


@given(multigraphs())
def test_weighted_count_against_the_determinant(graph):
    graph.remove_edges_from(list(nx.selfloop_edges(graph)))
    weights = nx.to_numpy_array(graph, weight="s", dtype=int)
    count = sp.Matrix(np.diag(weights.sum(axis=1)) - weights)[1:, 1:].det()
    assert networks.spanning_trees(graph, weight="s") == count
    assert networks.log_spanning_trees(graph, weight="s") == pytest.approx(
        math.log(count), abs=1e-12
    )


@given(multigraphs())
def test_leading_term_against_brute_force(brute, graph):
    coefficient, power = networks.leading_term(graph, exponent="l", weight="s")
    h = Fraction(1, 10**12)
    assert (
        round(brute(graph, lambda link: link["s"] * h ** link["l"]) / h**power) == coefficient > 0
    )


def test_the_counter_example_to_corollary_1():
    triangle = nx.Graph([(0, 1, {"l": 1}), (1, 2, {"l": 1}), (0, 2, {"l": 2})])
    assert networks.leading_term(triangle, exponent="l") == (1, 2)
    assert networks.leading_term(nx.cycle_graph(4)) == (4, 3)


def test_fractional_exponents_and_weights():
    graph = nx.MultiGraph([(0, 1, {"l": 0.3, "s": 0.5}), (0, 1, {"l": 0.1 + 0.2, "s": 0.25})])
    graph.add_edge(1, 2, l=1.5, s=3)
    assert networks.leading_term(graph, "l", weight="s") == pytest.approx((2.25, 1.8))


def test_ten_thousand_nodes_against_the_spectrum():
    grid, path = nx.grid_2d_graph(100, 100), 4 * np.sin(np.pi * np.arange(100) / 200) ** 2
    truth = np.log(np.add.outer(path, path).ravel()[1:]).sum() - math.log(10_000)
    assert networks.log_spanning_trees(grid) == pytest.approx(truth, rel=1e-13)
    term = networks.leading_term(grid)
    assert (float(mpmath.log(term.coefficient)), term.power) == pytest.approx((truth, 9999), 1e-13)
    assert term.at(0.32) == pytest.approx(math.exp(truth + 9999 * math.log(0.32)), rel=1e-9)
    with pytest.raises(rb.InputError, match="log_spanning_trees"):
        networks.spanning_trees(grid)


def test_weights_of_any_spread():
    weights = 10.0 ** np.random.default_rng(0).uniform(-40, 40, 1000)
    ring = nx.Graph((k, (k + 1) % 1000, {"w": w}) for k, w in enumerate(weights))
    truth = np.log(weights).sum() + np.log((1 / weights).sum())
    assert networks.log_spanning_trees(ring, weight="w") == pytest.approx(truth, abs=1e-9)


def test_graphs_in_pieces():
    graph = nx.Graph([(0, 1), (1, 2), ("a", "b")])
    assert (networks.spanning_trees(graph), networks.log_spanning_trees(graph)) == (0, -math.inf)
    with pytest.raises(rb.InputError, match="not connected to 'a', 'b'"):
        networks.leading_term(graph)


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"l": -1, "s": 1}, "negative"),
        ({"l": 0, "s": 0.5}, "must be 1"),
        ({"s": 1}, "no attribute 'l'"),
    ],
)
def test_bad_exponents(link, message):
    with pytest.raises(rb.InputError, match=message):
        networks.leading_term(nx.Graph([(0, 1, link)]), "l", weight="s")
