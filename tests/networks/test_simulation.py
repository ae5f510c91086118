import math
from concurrent.futures import ProcessPoolExecutor

import networkx as nx
import numpy as np
import pytest
from scipy import stats

import relbench as rb
from relbench import networks

GRID, CORNERS = nx.grid_2d_graph(4, 4), ((0, 0), (3, 3))
CASES = [
    ({"p": 0.8}, "direct"),
    ({"p": 0.6, "terminals": CORNERS}, "direct"),
    ({"q": 1e-4}, "splitting"),
    ({"q": 1e-4, "terminals": CORNERS}, "splitting"),
    ({"p": 0.05, "terminals": CORNERS}, "splitting"),
    ({"p": 0.2}, "trees"),
]


def covers(simulated, exact):
    return simulated.log_probability.low <= exact.log_probability <= simulated.log_probability.high


@pytest.mark.parametrize(("options", "route"), CASES)
def test_intervals_cover_the_exact_value(options, route):
    exact = networks.connectivity(GRID, **options)
    results = [networks.simulate(GRID, **options, runs=5000, seed=s, level=0.9) for s in range(20)]
    assert {result.method for result in results} == {route}
    assert sum(covers(result, exact) for result in results) >= stats.binom.ppf(1e-3, 20, 0.9)
    rare = "probability" if exact < 0.5 else "disconnection"
    ratios = np.array([getattr(result, rare) for result in results]) / getattr(exact, rare)
    assert abs(ratios.mean() - 1) < 4 * stats.sem(ratios) < 0.15


@pytest.mark.parametrize("terminals", [None, ((1, 1), (3, 2))])
@pytest.mark.parametrize("scale", [0.3, 1e-4])
def test_criticality_with_unequal_links(terminals, scale):
    graph, rng = (
        nx.MultiGraph([*GRID.edges, ((0, 0), (0, 1)), ((2, 2), (2, 2))]),
        np.random.default_rng(0),
    )
    nx.set_edge_attributes(graph, {e: scale * rng.uniform(0.2, 1) for e in graph.edges}, "q")
    exact = networks.connectivity(graph, q="q", terminals=terminals)
    result = networks.simulate(graph, q="q", terminals=terminals, runs=30_000, seed=1, level=0.9999)
    assert covers(result, exact)
    truth, table = exact.importance.sort_index()["criticality"], result.importance.sort_index()
    assert truth.between(table["low"] - 1e-14, table["high"] + 1e-14).all()
    assert (table["high"] - table["low"]).max() < 0.4


def test_trees_with_unequal_sure_and_dead_links():
    graph = nx.MultiGraph([*GRID.edges, ((0, 0), (0, 1)), ((2, 2), (2, 2))])
    chances = [1, 0, *np.random.default_rng(0).uniform(0.02, 0.3, 24)]
    nx.set_edge_attributes(graph, dict(zip(graph.edges, chances, strict=True)), "p")
    result = networks.simulate(graph, "p", runs=20_000, seed=1, level=0.9999)
    assert result.method == "trees"
    assert covers(result, networks.connectivity(graph, "p"))


def test_beyond_exact_reach():
    grid = nx.grid_2d_graph(20, 20)
    apart = networks.simulate(grid, q=1e-7, runs=10_000, seed=1, level=0.9999).disconnection
    assert 2e-14 < apart.low < 4e-14 < apart.high < 8e-14  # four corners, of two links each
    with pytest.warns(rb.AccuracyWarning, match="log_probability"):
        result = networks.simulate(grid, 1e-9, runs=1000, seed=1)
    leading = networks.log_spanning_trees(grid) + 399 * math.log(1e-9)
    assert leading - 361e-9 < result.log_probability < leading


@pytest.mark.parametrize("p", [0.8, 0.999, 0.1])
def test_workers_change_nothing(p):
    with ProcessPoolExecutor(1) as pool:
        ways = [{}, {"workers": 3}, {"executor": pool}]
        results = [networks.simulate(GRID, p, runs=5003, seed=5, **way) for way in ways]
    assert len({(float(result), result.low, result.high) for result in results}) == 1


def test_direct_sampling_admits_blindness():
    with pytest.warns(rb.AccuracyWarning, match="only 0 of 1,000"):
        result = networks.simulate(GRID, q=1e-6, runs=1000, seed=1, method="direct")
    assert result.disconnection.high == pytest.approx(1 - 0.025**0.001)
    assert result.importance["criticality"].isna().all()


def test_uneven_batches_are_reported():
    with pytest.warns(rb.AccuracyWarning, match="rests on about"):
        networks.simulate(GRID, q=1e-60, runs=1000, seed=1)


def test_certain_outcomes():
    assert networks.simulate(GRID, 1).low == 1
    assert networks.simulate(nx.empty_graph(2), 0.9).high == 0


@pytest.mark.parametrize("options", [{"runs": 0}, {"runs": 1e12}, {"level": 95}, {"method": "x"}])
def test_bad_options(options):
    with pytest.raises(rb.InputError, match=next(iter(options))):
        networks.simulate(GRID, 0.9, **options)
