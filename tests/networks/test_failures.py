import networkx as nx
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relbench as rb
from relbench import networks
from relbench.networks import _failures

ARCS = st.lists(st.tuples(st.integers(0, 11), st.integers(0, 11)), max_size=30)


def assert_matches_networkx(graph, result):
    table = result.to_frame()
    for node in graph:
        effects, causes = nx.descendants(graph, node), nx.ancestors(graph, node)
        assert (result.effects(node), result.causes(node)) == (effects | {node}, causes | {node})
        assert table.loc[node].tolist()[1:] == [len(effects), len(causes)]
    classes = list(map(set, result.classes))
    assert sorted(map(sorted, classes)) == sorted(
        map(sorted, nx.strongly_connected_components(graph))
    )
    reduced = nx.transitive_reduction(nx.condensation(graph, classes))
    assert set(result.minimal.edges) == set(reduced.edges)
    assert all(a < b for a, b in reduced.edges)


@given(ARCS)
def test_both_routes_against_networkx(arcs):
    graph = nx.empty_graph(12, nx.MultiDiGraph)
    graph.add_edges_from(arcs + arcs[:3])
    fast, squared = (networks.failure_graph(graph, method=m) for m in ("search", "squaring"))
    assert fast.classes == squared.classes
    assert_matches_networkx(graph, fast)
    assert_matches_networkx(graph, squared)


@pytest.mark.parametrize("stripe", [1, 4, 16])
def test_stripes_change_nothing(monkeypatch, stripe):
    monkeypatch.setattr(_failures, "_STRIPE", stripe)
    arcs = np.sort(np.random.default_rng(stripe).integers(80, size=(240, 2))).tolist()
    graph = nx.MultiDiGraph(
        arcs + [(k + 1, k) for k in range(0, 79, 3)] + [(k, k + 1) for k in range(0, 79, 3)]
    )
    assert_matches_networkx(graph, networks.failure_graph(graph))


@pytest.mark.parametrize("size", [1, 2, 3, 17, 18])
def test_squaring_reaches_the_end_of_a_chain(size):
    result = networks.failure_graph(nx.path_graph(size, nx.DiGraph), method="squaring")
    assert result.effects(0) == set(range(size))


def test_twenty_thousand_nodes_in_one_chain_with_shortcuts():
    shortcuts = np.sort(np.random.default_rng(0).integers(20_000, size=(80_001, 2))).tolist()
    chain = [(k, k + 1) for k in range(19_999)]
    graph = nx.DiGraph(shortcuts + chain)
    result = networks.failure_graph(graph)
    assert list(result.minimal.edges) == chain
    assert result.to_frame()["taken down by"].tolist() == list(range(20_000))
    with pytest.raises(rb.InputError, match="limit is 4,000"):
        networks.failure_graph(graph, method="squaring")
    with pytest.raises(rb.InputError, match="too many to draw"):
        result.plot()


def test_the_drawing_lights_causes_and_effects():
    graph = nx.DiGraph(
        [("a", "$x^$"), ("$x^$", "b"), ("b", "$x^$"), ("b", "c"), ("a", "c"), ("a", "d")]
    )
    result = networks.failure_graph(graph)
    ax = result.plot(node="b", minimal=False)
    ax.figure.canvas.draw()
    fills = {text.get_text(): text.get_bbox_patch().get_facecolor() for text in ax.texts}
    assert fills["b"] == fills[r"\$x^\$"]
    assert len({fills[name] for name in "abcd"}) == 4
    assert [len(a.collections[0].get_segments()) for a in (ax, result.plot())] == [6, 3]
    assert len(networks.failure_graph(nx.empty_graph(2, nx.DiGraph)).plot().texts) == 2


def test_bad_input():
    with pytest.raises(rb.InputError, match="must be directed"):
        networks.failure_graph(nx.path_graph(3))
    with pytest.raises(rb.InputError, match="Did you mean 'pump'"):
        networks.failure_graph(nx.DiGraph([("pump", "valve")])).effects("pmup")
