"""The parts of the model, each against a route of its own."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, special, stats
from synthetic import PAST, SCENARIOS

from relbench import forecast, growth, systems
from relbench.forecast._model import drift, pooling
from relbench.forecast._outcomes import Outages, Timeline, vital_components

pytestmark = pytest.mark.filterwarnings(
    "ignore::relbench.AccuracyWarning", "ignore::relbench.DataWarning"
)


def fitted(scenario, seed):
    case = SCENARIOS[scenario](np.random.default_rng(seed))
    log = growth.read_log(case.outages, start=0, end=case.end, systems=case.names)
    return forecast.fit(log.until(PAST), case.structure, alike=case.alike)


def test_pooled_evidence_matches_quadrature():
    events = np.array([0, 3, 9, 1, 14])
    exposure = np.array([1.0, 2, 1.5, 0.5, 2])

    def evidence(likeness):
        def density(log_rate):
            chance = likeness / (likeness + np.exp(log_rate) * exposure)
            ratio = np.exp(log_rate) / (27.5 / 7)
            prior = np.exp(log_rate / 2) * (1 if likeness > 1e5 else 5 / (4 + ratio))
            return prior * stats.nbinom.pmf(events, likeness, chance).prod()

        return integrate.quad(density, -4, 8, points=[1.3], epsabs=0)[0]

    exact = np.log([evidence(likeness) for likeness in pooling.LIKENESS[:5]])
    found = pooling.pool(events, exposure[None], np.ones(7)).log_factor[0, :5]
    np.testing.assert_allclose(found, exact - exact[0], atol=0.1)  # Laplace's error


def test_a_block_without_noise_updates_as_a_gamma_prior_does():
    level, log_likelihood = drift._update(drift._Level(2.0, 1 / 4), 0.0, seen=7, exposed=3)
    assert level == pytest.approx((11 / 5, 1 / 11))
    expected = stats.nbinom.logpmf(7, 4, 2 / 5) + special.gammaln(8) - 7 * np.log(3)
    assert log_likelihood == pytest.approx(expected)


def test_the_drift_follows_a_step_and_ignores_chance():
    rng = np.random.default_rng(1)
    exposure = np.ones(drift.BLOCKS)
    steady = [drift.fit_drift(rng.poisson(50 * exposure), exposure).chance for _ in range(20)]
    assert np.mean(steady) < 0.1

    rates = np.where(np.arange(drift.BLOCKS) < 30, 50, 150)
    stepped = drift.fit_drift(rng.poisson(rates), exposure)
    assert stepped.chance > 0.999
    assert stepped.present * rates.mean() == pytest.approx(150, abs=3 * 150**0.5)
    factors = stepped.draw(rng, 20_000, 4)[:, -1]
    assert abs(factors.mean() - stepped.present) < 4 * stats.sem(factors)


def test_the_slopes_match_a_multinomial_likelihood():
    middles = (np.arange(drift.BLOCKS) + 0.5) / drift.BLOCKS
    exposure = 1 + middles**2
    events = np.random.default_rng(1).poisson(3 * exposure * np.exp(middles))

    def likelihood(slope):
        shares = exposure * np.exp(slope * middles)
        return stats.multinomial.pmf(events, events.sum(), shares / shares.sum())

    def prior(slope):
        return stats.gamma.pdf(abs(slope), 3, scale=0.55) / 2

    evidence = integrate.quad(lambda s: prior(s) * likelihood(s), -6, 6, points=[1], epsabs=0)[0]
    found = drift._fit_slopes(events, exposure).log_evidence
    assert found == pytest.approx(np.log(evidence / likelihood(0)), abs=0.01)


@pytest.mark.parametrize("slope", [2, -2])
def test_an_exponential_trend_is_followed(slope):
    """The failures lie evenly under the rate exp(slope t). A rise goes on along its tangent."""
    count = 600
    times = np.log1p((np.arange(count) + 0.5) / count * np.expm1(slope)) / slope
    units = np.random.default_rng(1).integers(200, size=count)
    log = growth.read_log(pd.DataFrame({"system": units, "down": times}), end=1, fleet_size=200)
    fit = forecast.fit(log, alike="*")
    assert ("rising" if slope > 0 else "falling") in " ".join(fit.findings)

    present = count * slope / -np.expm1(-slope)
    expected = present * (0.25 + slope * 0.25**2 / 2 if slope > 0 else np.expm1(slope / 4) / slope)
    failures = fit.forecast(0.25, runs=1000, seed=1).outcomes["component failures"]
    assert abs(failures.mean() - expected) < failures.std() / 2


def test_a_step_in_the_rate_is_not_carried_on_as_ageing():
    """The rate trebles halfway. A power of time fits that better than a constant does."""
    rng = np.random.default_rng(1)
    times = np.r_[rng.uniform(0, 500, 200), rng.uniform(500, 1000, 600)]
    table = pd.DataFrame({"system": rng.integers(20, size=times.size), "down": times})
    fit = forecast.fit(growth.read_log(table, end=1000), alike="*")
    assert fit.to_frame()["model"].item() != "growth"
    failures = fit.forecast(500, runs=1000, seed=1).outcomes["component failures"]
    assert abs(failures.mean() - 600) < failures.std() / 2


def test_a_young_fleet_is_not_mistaken_for_an_ageing_one():
    kinds = [fitted("young fleet of 50, shape 3", seed).to_frame()["model"] for seed in range(20)]
    assert np.mean(pd.concat(kinds) == "growth") < 0.1


def test_imperfect_repair_agrees_with_its_own_fit():
    fit = fitted("ageing fleet, imperfect repair", 1)
    direct = growth.fit_imperfect(fit.log, level=0.99)
    part = fit.model.components["unit_0"]
    assert direct.shape.low < part.failure.shape < direct.shape.high
    assert direct.scale.low < part.failure.scale < direct.scale.high
    assert direct.restoration.low < part.repair_effect < direct.restoration.high


def test_outages_with_a_common_cause_defeat_redundancy():
    rng = np.random.default_rng(1)
    shocks = rng.uniform(0, 1000, 20)
    rows = [
        (name, time, time + 1) for name in "ab" for time in (*shocks, *rng.uniform(0, 1000, 20))
    ]
    log = growth.read_log(pd.DataFrame(rows, columns=["unit", "down", "up"]), end=1001)
    fit = forecast.fit(log, "a | b")
    ahead = fit.forecast(500, runs=2000, seed=1)
    assert "failed together" in " ".join(fit.findings)
    # Were the two independent, the system would fail 1.6 times.
    assert abs(ahead.failures - ahead.past["failures"]) < 0.5 * 20**0.5


OUTAGE = st.tuples(st.integers(0, 1), st.integers(0, 4), st.integers(0, 18), st.integers(1, 9))


@settings(max_examples=60, deadline=None, derandomize=True)
@given(st.lists(OUTAGE, max_size=14))
def test_the_timeline_agrees_with_brute_force(rows):
    structure = systems.Structure("a & (b | c) & at_least(2, c, d, e)")
    run, unit, start, length = np.array(rows, int).reshape(-1, 4).T
    start = start + 0.5 + np.arange(run.size) / 1000  # no two events coincide
    stop = start + length + 0.25
    timeline = Timeline(
        structure, vital_components(structure), Outages(run, unit, start, stop).merged()
    )

    def brute_force(number, spared=None):
        edges = np.unique(np.r_[0, start, stop])
        down = [
            not structure.is_up(
                structure.names[place]
                for place in unit[(run == number) & (start <= time) & (time < stop)]
                if place != spared
            )
            for time in edges
        ]
        return np.sum(np.diff(np.r_[0, down]) > 0), np.diff(edges) @ down[:-1]

    totals = timeline.totals(2, np.array([30.0]))
    failures, downtime = np.transpose([brute_force(0), brute_force(1)])
    np.testing.assert_array_equal(totals.failures, failures)
    np.testing.assert_allclose(totals.downtime[:, 0], downtime, atol=1e-9)
    left = [brute_force(0, spared)[1] + brute_force(1, spared)[1] for spared in range(5)]
    saved = timeline.shares(np.random.default_rng(1)).saved
    np.testing.assert_allclose(saved, downtime.sum() - left, atol=1e-9)


def test_units_that_have_only_just_joined_are_like_the_old_one():
    """The old unit fails every 120 days, for 6. The new ones are still in their first repair."""
    rows = [("old", day, day + 6) for day in range(0, 660, 120)]
    rows += [(name, 670, None) for name in "abc"]
    table = pd.DataFrame(rows, columns=["unit", "down", "up"])
    fit = forecast.fit(growth.read_log(table, start="own", end=675), alike="*")
    assert fit.forecast(240, runs=1000, seed=1).component_failures == pytest.approx(8, abs=2)
    assert fit.model.components["old"].repair.mean == pytest.approx(6, rel=0.05)
