import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import relbench as rb
from relbench.core._cross_entropy import cross_entropy


def rastrigin(x):
    return np.sum(x**2 - 10 * np.cos(2 * np.pi * x) + 10, axis=-1)


def schwefel(x):
    return np.sum(418.9828872724 - x * np.sin(np.sqrt(np.abs(x))), axis=-1)


@pytest.mark.parametrize(
    ("function", "bounds", "answer"),
    [
        (rastrigin, (-4, 6.2), 0),
        (schwefel, (-500, 500), 420.9687),
        (lambda x: optimize.rosen(x.T), (-5, 10), 1),
    ],
)
def test_finds_the_global_minimum(function, bounds, answer):
    for seed in range(2):
        found = cross_entropy(function, [bounds] * 2, seed=seed, vectorized=True)
        np.testing.assert_allclose(found.x, answer, atol=1e-4 * np.ptp(bounds))
        assert found.fun == pytest.approx(function(found.x)) and found.converged


def test_a_seed_fixes_the_search_and_the_trace_records_it():
    options = {"samples": 50, "tolerance": 1e-2}
    one = cross_entropy(rastrigin, [(-1, 2)] * 2, **options)
    two = cross_entropy(rastrigin, [(-1, 2)] * 2, seed=one.seed, vectorized=True, **options)
    np.testing.assert_array_equal(one.x, two.x)
    assert one.trace["best"].is_monotonic_decreasing and one.trace["best"].iloc[-1] == one.fun
    assert one.evaluations == 50 * len(one.trace)
    assert "cross-entropy" in repr(one) and one.plot().get_xlabel() == "step"


def test_the_updates_are_the_papers():
    seen = []

    def objective(points):
        seen.append(points)
        return np.sum((points - 0.3) ** 2, axis=1)

    with pytest.warns(rb.AccuracyWarning, match="not settled after 4 steps"):
        found = cross_entropy(objective, [(0, 1)] * 2, seed=1, steps=4, vectorized=True)
    mean, covariance = np.full(2, 0.5), np.eye(2) / 4
    for step, points in enumerate(seen, 1):
        elite = points[np.argsort(np.sum((points - 0.3) ** 2, axis=1))[:10]]
        zeta = 0.7 - 0.7 * (1 - 1 / step) ** 6
        mean = 0.8 * elite.mean(axis=0) + 0.2 * mean
        covariance = zeta * np.cov(elite.T, bias=True) + (1 - zeta) * covariance
        expected = [covariance.diagonal().max() ** 0.5, *mean]
        np.testing.assert_allclose(found.trace.loc[step, "spread":], expected)


@settings(max_examples=10)
@given(st.floats(-3, 3), st.floats(-3, 3))
def test_stays_within_the_bounds(a, b):
    def objective(points):
        assert np.all((points >= [-1, 0, 5]) & (points <= [1, 2, 5]))
        return np.abs(points[:, 0] - a) + np.abs(points[:, 1] - b)

    bounds = [(-1, 1), (0, 2), (5, 5)]
    found = cross_entropy(objective, bounds, seed=0, tolerance=1e-3, vectorized=True)
    np.testing.assert_allclose(found.x, [np.clip(a, -1, 1), np.clip(b, 0, 2), 5], atol=5e-3)


def test_undefined_values_are_avoided():
    options = {"seed": 0, "samples": 40, "tolerance": 1e-3}
    found = cross_entropy(lambda x: x[0] if x[0] > 0.5 else np.nan, [(0, 1)], **options)
    assert found.fun == pytest.approx(0.5, abs=1e-3)
    with pytest.raises(rb.FitError, match="NaN at every point"):
        cross_entropy(lambda x: np.nan, [(0, 1)], **options)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"bounds": [(1, 0)]}, "in order"),
        ({"bounds": [(0, np.inf)]}, "finite"),
        ({"bounds": [(0, None)]}, "finite"),
        ({"bounds": []}, "one .low, high. pair"),
        ({"objective": 3}, "must be a function"),
        ({"objective": lambda x: "low"}, "one real number"),
        ({"elite": 500}, "limit is 499"),
        ({"samples": 1e12}, "limit"),
        ({"alpha": 0}, "alpha must be positive"),
    ],
)
def test_bad_input(change, message):
    with pytest.raises(rb.InputError, match=message):
        cross_entropy(**{"objective": sum, "bounds": [(0, 1)]} | change)
