import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse, stats

import relbench as rb
from relbench import markov

ROUTING = np.array([[0, 0.7, 0.3], [0.5, 0.1, 0.4], [1, 0, 0]])
PERIODIC = np.array([[0, 0.3, 0.7], [1, 0, 0], [1, 0, 0]])


def moments(routing, steps):
    """The exact covariance of the loads over some steps, from the autocovariances."""
    shares = markov.loads(routing).shares
    centre, power = np.outer(shares, shares), np.diag(shares)
    total = steps * (power - centre)
    for lag in range(1, steps):
        power = power @ routing
        total += (steps - lag) * (power + power.T - 2 * centre)
    return total


def test_the_moments_against_all_paths():
    shares, total = markov.loads(ROUTING).shares, np.zeros((3, 3))
    np.testing.assert_allclose(shares @ ROUTING, shares)
    for path in itertools.product(range(3), repeat=5):
        gap = np.bincount(path, minlength=3) - 5 * shares
        total += shares[path[0]] * ROUTING[path[:-1], path[1:]].prod() * np.outer(gap, gap)
    np.testing.assert_allclose(moments(ROUTING, 5), total)


@given(st.integers(0, 10**6), st.integers(1, 9))
def test_the_covariance_is_the_growth_of_the_moments(seed, n):
    routing = np.random.default_rng(seed).dirichlet(np.ones(n), n) * 0.8 + 0.2 / n
    growth = moments(routing, 151) - moments(routing, 150)
    np.testing.assert_allclose(markov.load_covariance(routing), growth, 0, 1e-10)


def test_periodic_routing():
    truth = 0.21 / 2 * np.array([[0, 0, 0], [0, 1, -1], [0, -1, 1]])
    np.testing.assert_allclose(markov.load_covariance(sparse.csr_array(PERIODIC)), truth)
    assert not markov.load_covariance(np.roll(np.eye(7), 1, axis=1)).any()


@pytest.mark.parametrize(("a", "b"), [(0.3, 0.6), (1e-13, 3e-13), (1e-20, 0.5)])
def test_two_nodes_however_seldom_they_exchange(a, b):
    variance = a * b * (2 - a - b) / (a + b) ** 3
    found = markov.load_covariance([[1 - a, a], [b, 1 - b]])
    np.testing.assert_allclose(found, variance * np.array([[1, -1], [-1, 1]]), 1e-13)


def test_geometric_service_and_aggregation():
    stay = np.array([0.5, 0, 0.9])
    result = markov.loads(ROUTING, 40, stay=stay)
    visits = markov.loads(ROUTING).shares / (1 - stay)
    np.testing.assert_allclose(result.mean, 40 * visits / visits.sum())
    rerouted = np.diag(stay) + (1 - stay)[:, None] * ROUTING
    np.testing.assert_allclose(result.covariance, 40 * markov.load_covariance(rerouted))
    merged = markov.loads(ROUTING, 40, stay={0: 0.5, 2: 0.9}, groups={"ends": [0, 2]})
    assert merged.nodes == ("ends", 1)
    np.testing.assert_allclose(
        merged.covariance, result.covariance[1, 1] * np.array([[1, -1], [-1, 1]])
    )


@pytest.mark.parametrize("routing", [ROUTING, PERIODIC])
def test_simulation(routing):
    seen = markov.simulate_loads(routing, 50, runs=20_000, seed=1)
    assert (
        abs(seen.covariance - moments(routing, 50) / 50) <= 4 * seen.standard_error + 1e-12
    ).all()
    again = markov.simulate_loads(routing, 50, runs=20_000, seed=1, workers=2)
    assert (again.totals == seen.totals).all() and (seen.totals.sum(axis=1) == 50).all()


def test_both_limit_theorems():
    exact = markov.loads(ROUTING, 200, stay=0.3)
    seen = markov.simulate_loads(ROUTING, 100, customers=200, stay=0.3, runs=1000, seed=1)
    low, high = exact.interval(100)
    covered = ((low <= seen.totals) & (seen.totals <= high)).mean(axis=0)
    assert abs(covered - 0.95).max() < 4 * np.sqrt(0.95 * 0.05 / 1000)
    statistic, chance = exact.chi_square(seen.final)
    assert abs((chance < 0.1).mean() - 0.1) < 4 * np.sqrt(0.1 * 0.9 / 1000)
    assert (statistic[0], chance[0]) == pytest.approx(
        tuple(stats.chisquare(seen.final[0], exact.mean))
    )
    with pytest.warns(rb.AccuracyWarning, match="about 5"):
        markov.loads(ROUTING, 3).chi_square([1, 1, 1])
    with pytest.raises(rb.InputError, match="200 customers"):
        exact.chi_square([1, 1, 1])


def test_routing_from_a_table(tmp_path):
    path = tmp_path / "routes.csv"
    path.write_text("From,To,Probability\na,b,30%\na,c,70%\nb,a,100%\nc,a,100%\n")
    for source in (path, pd.read_csv(path)):
        np.testing.assert_allclose(markov.load_covariance(source), markov.load_covariance(PERIODIC))
    path.write_text("from,to,probability\na,b,0.9\nb,a,1\n")
    with pytest.raises(rb.InputError, match="row 2, column 'probability'.*'a' sum to 0.9"):
        markov.loads(path)


@pytest.mark.parametrize(
    ("routing", "options", "message"),
    [
        (np.eye(2), {}, r"reducible.*Closed classes: \{0\}, \{1\}$"),
        ([[0, 1, 0], [0, 0, 1], [0, 1, 0]], {}, r"\{1, 2\}. Transient classes: \{0\}"),
        ([[0.5, 0.5], [0.5, 0.4]], {}, "row 1 .* sums to 0.9"),
        ([[1.5, -0.5], [1, 0]], {}, "row 0 .* not a probability"),
        ([[np.nan, 1], [1, 0]], {}, "row 0 .* nan"),
        ([[1, 0]], {}, "square"),
        ([[1], [0, 1]], {}, "square"),
        (sparse.eye_array(4000), {}, "limit"),
        (ROUTING, {"stay": 1}, "below 1"),
        (ROUTING, {"stay": [0, 0]}, "one a node"),
        (ROUTING, {"groups": {"a": [0, 1], "b": [1]}}, "two groups"),
        (ROUTING, {"groups": {"a": [5]}}, "no 5"),
    ],
)
def test_bad_networks(routing, options, message):
    with pytest.raises(rb.InputError, match=message):
        markov.load_covariance(routing, **options)
