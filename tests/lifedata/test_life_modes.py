"""Competing failure modes, totals of exposure, and forecasts of failures."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, stats

import relbench as rb
from relbench import lifedata


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(2)
    lives = np.array([3000 * rng.weibull(0.8, 90), 900 * rng.weibull(4, 90), np.full(90, 900.0)])
    entry = rng.uniform(-300, 200, 90).clip(0)
    modes = np.array(["seal", "wear", "suspended"])[lives.argmin(axis=0)]
    rows = pd.DataFrame({"hours": lives.min(axis=0), "Failure mode": modes, "entry": entry})
    return rows[rows.hours > rows.entry]


@pytest.fixture(scope="module")
def result(table):
    return lifedata.fit_modes(table)


def joint_likelihood(table, logs):
    """From the logarithms of the shape and the scale of the seal, and then of wear."""
    total = 0.0
    for name, (shape, scale) in zip(("seal", "wear"), np.exp(logs).reshape(2, 2), strict=True):
        times = table.hours[table["Failure mode"] == name].to_numpy()
        total += np.log(shape / scale * (times / scale) ** (shape - 1)).sum()
        total -= ((table.hours.to_numpy() / scale) ** shape).sum()
        total += ((table.entry.to_numpy() / scale) ** shape).sum()
    return total


def test_modes_and_their_bounds_match_the_joint_likelihood(table, result):
    best = np.log(result.to_frame().loc[["seal", "wear"], ["shape", "scale"]]).to_numpy().ravel()
    found = optimize.minimize(lambda logs: -joint_likelihood(table, logs), best + 0.1)
    assert result.log_likelihood == pytest.approx(-found.fun, abs=1e-6)

    def hazard(logs, time):
        return sum((time / scale) ** shape for shape, scale in np.exp(logs).reshape(2, 2))

    b30 = result.quantile(0.3)
    assert hazard(best, b30) == pytest.approx(-math.log(0.7))
    for bound in (b30.low, b30.high):
        through = {"type": "eq", "fun": lambda logs, t=bound: hazard(logs, t) + math.log(0.7)}
        held = optimize.minimize(
            lambda logs: -joint_likelihood(table, logs), best, constraints=through, tol=1e-10
        )
        assert 2 * (result.log_likelihood + held.fun) == pytest.approx(3.841459, abs=2e-3)


def test_removing_a_mode_leaves_the_other(result):
    alone = result.fits["wear"].quantile(0.1)
    found = result.quantile(0.1, without="seal")
    np.testing.assert_allclose([found, found.low, found.high], [alone, alone.low, alone.high], 1e-5)
    with pytest.raises(rb.InputError, match="Did you mean 'seal'"):
        result.law(without="seals")


def test_the_combined_life_is_a_distribution(result):
    life = result.law()
    assert life.mean == pytest.approx(integrate.quad(life.sf, 0, 3000)[0], rel=1e-7)
    assert integrate.quad(life.pdf, 100, 700)[0] == pytest.approx(life.cdf(700) - life.cdf(100))
    assert life.sample(10_000, seed=1).mean() == pytest.approx(life.mean, abs=4 * life.sd / 100)
    assert [text.get_text() for text in result.plot().get_legend().get_texts()][-1] == "any mode"


def test_each_mode_takes_its_own_options(table):
    loaded = table.assign(load=np.resize([1, 2], len(table)))
    options = {"distribution": {"wear": "lognormal"}, "limited": ["seal"], "stresses": "auto"}
    result = lifedata.fit_modes(loaded, **options)
    only_seals = loaded.assign(failed=loaded["Failure mode"] == "seal")
    apart = lifedata.fit(only_seals, limited=True, stresses="auto")
    assert result.fits["seal"].log_likelihood == pytest.approx(apart.log_likelihood)
    assert result.fits["wear"].distribution == "lognormal"
    chance = result.probability(500, {"load": 1})
    assert chance.low < chance < chance.high
    assert chance == pytest.approx(result.law({"load": 1}).cdf(500))
    assert result.plot(stress={"load": 1}).lines


def test_modes_that_cannot_be_fitted_are_explained():
    rows = pd.DataFrame({"hours": [10, 20, 35, 60], "cause": ["Seal", "seal", "seal", "shaft"]})
    with pytest.warns(rb.AccuracyWarning, match="'shaft' has only one failure"):
        assert lifedata.fit_modes(rows).fits["shaft"].scale == pytest.approx(125)
    with pytest.raises(rb.FitError, match="exact failure times"):
        lifedata.fit_modes(rows.assign(lower=rows.hours - 5))
    with pytest.raises(rb.InputError, match="no column names the failure modes"):
        lifedata.fit_modes(rows[["hours"]])


@pytest.mark.parametrize("failures", [0, 1, 23, 5000])
def test_the_bounds_of_a_rate_are_exact(failures):
    rate = lifedata.failure_rate(exposure=1000, failures=failures, level=0.9).rate
    assert stats.poisson.cdf(failures, 1000 * rate.high) == pytest.approx(0.05)
    if failures:
        assert stats.poisson.sf(failures - 1, 1000 * rate.low) == pytest.approx(0.05)
    else:
        assert rate.low == 0


def test_totals_by_group():
    totals = pd.DataFrame(
        {
            "model": ["m1", "m2", "m3"],
            "units": [2000, 500, 1200],
            "drive_days": [900_000, 410_000, 150_000],
            "failed": [14, 9, 0],
        }
    )
    result = lifedata.failure_rate(totals)
    assert (result.failures, result.exposure, result.time_unit) == (23, 1_460_000, "days")
    assert result.mtbf.low == pytest.approx(2 * 1_460_000 / stats.chi2.ppf(0.975, 48))
    assert result.to_frame().high["m3"] == pytest.approx(-math.log(0.025) / 150_000)
    assert len(result.plot().get_yticks()) == 4
    assert "differ" in lifedata.failure_rate(totals.assign(failed=[1, 30, 0])).cautions[-1]
    with pytest.raises(rb.InputError, match="lifedata.failure_rate"):
        lifedata.fit(totals)


def test_an_exponential_forecast_has_a_closed_form():
    table = pd.DataFrame({"time": [40, 100], "failed": [1, 0], "count": [20, 50_000]})
    forecast = lifedata.fit(table, distribution="exponential").forecast(200, periods=2)
    exposure = 20 * 40 + 50_000 * 100
    assert forecast.total == pytest.approx(-50_000 * math.expm1(-200 * 20 / exposure))
    # Rare failures are Poisson, and a rate with a gamma distribution makes them negative binomial.
    counts = stats.nbinom(20, exposure / (exposure + 50_000 * 200))
    np.testing.assert_allclose(
        [forecast.total.low, forecast.total.high], counts.interval(0.9), atol=1
    )
    assert len(forecast.plot().patches) == 2


def test_a_forecast_conditions_on_age_and_stops_at_the_warranty():
    table = pd.DataFrame({"time": [1, 2, 4, 7, 5, 11, 14], "failed": [1] * 4 + [0] * 3})
    fit = lifedata.fit(table.assign(count=[2, 3, 4, 2, 100, 200, 300]), limited=True)
    life = fit.law()
    expected = 100 * (1 - life.sf(8) / life.sf(5)) + 200 * (1 - life.sf(12) / life.sf(11))
    forecast = fit.forecast(3, warranty=12)
    assert forecast.total == pytest.approx(expected)
    assert forecast.survivors == 300
    assert forecast.total.low <= forecast.total <= forecast.total.high


def test_prediction_intervals_hold_their_level():
    rng = np.random.default_rng(0)
    age = np.repeat([3.0, 6, 9, 12], 400)
    trials = 60
    held = 0
    for _ in range(trials):
        life = 70 * rng.weibull(1.8, age.size)
        rows = pd.DataFrame({"time": np.minimum(life, age), "failed": life < age})
        total = (
            lifedata.fit(rows.value_counts().reset_index()).forecast(12, periods=1, level=0.8).total
        )
        held += total.low <= np.sum((life > age) & (life <= age + 12)) <= total.high
    assert held / trials == pytest.approx(0.8, abs=3 * math.sqrt(0.8 * 0.2 / trials))
