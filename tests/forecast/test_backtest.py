"""Forecasts against what then happened: a small part of the study in backtests.py."""

import numpy as np
import pandas as pd
import pytest
from backtests import real_trials, summarise, synthetic_trials
from scipy import stats

import relbench as rb
from relbench import forecast, growth

pytestmark = pytest.mark.filterwarnings(
    "ignore::relbench.AccuracyWarning", "ignore::relbench.DataWarning"
)


@pytest.mark.parametrize(
    "scenario",
    [
        "plant, 8 failures a component",
        "ageing plant",
        "young fleet, not declared alike",
        "fleet with repeat failures",
    ],
)
def test_intervals_hold_and_means_are_right_on_synthetic_logs(scenario):
    count = 30
    for _, trials in synthetic_trials(scenario, count).groupby("measure"):
        held = trials["outcome"].between(trials["low"], trials["high"]).sum()
        assert held >= stats.binom.ppf(0.002, count, 0.9)
        errors = trials["forecast"] - trials["outcome"]
        assert abs(errors.mean()) < 3 * errors.sem()
        # Wide intervals would hold too: a normal one is 3.3 standard deviations across.
        assert (trials["high"] - trials["low"]).mean() < 2 * 3.3 * errors.std()


def test_intervals_hold_on_an_exponential_rise():
    """The mean is low by design, as a rise goes on along its tangent; the aim is 15% at most."""
    count = 30
    summary = summarise(synthetic_trials("ageing fleet, steep exponential rise", count))
    assert (summary["held"] >= stats.binom.ppf(0.002, count, 0.9) / count).all()
    assert summary["forecast / outcome"].between(0.85, 1.15).all()


def test_real_logs(shared_data):
    trials = pd.concat(real_trials(shared_data, 300, words) for words in ("GPU", "as one system"))
    summary = summarise(trials, ["measure"])
    assert (summary["held"] >= 0.8).all()
    assert summary.loc["failures", "score / naive"] <= 1


def test_gpu_cluster_after_day_250(shared_data):
    whole = growth.read_log(shared_data / "updown_gpu_cluster.csv", end=348.9798, fleet_size=400)
    past = whole.until(250)
    fit = forecast.fit(past, alike="*")
    ahead = fit.forecast(348.9798 - 250, runs=2000, seed=1)
    assert (whole.failures - past.failures, round(whole.downtime - past.downtime)) == (171, 563)
    assert ahead.component_failures.low < 171 < ahead.component_failures.high
    assert round(ahead.past["component failures"]) == 163
    assert "repeats" in fit.findings[0]


def test_outcomes_and_naive_forecasts_are_the_logs_own():
    """The system is down from 52 to 53, while both are."""
    rows = [("a", time, time + 2) for time in (5, 17, 33, 39, 51, 75, 95)] + [("b", 52, 58)]
    log = growth.read_log(pd.DataFrame(rows, columns=["unit", "down", "up"]), end=100)
    fit = forecast.fit(log, "a | b")

    system = forecast.backtest(fit, runs=200, seed=1).table["outcome"]
    assert system["failures"].tolist() == system["downtime"].tolist() == [0, 1, 0, 0, 0, 0]

    for fitted in (fit, growth.fit(log)):
        check = forecast.backtest(fitted, totals=True, runs=200, seed=1)
        failures = check.table.loc["failures"]
        assert failures["outcome"].tolist() == [0, 2, 0, 1, 0, 1]
        assert failures["naive"].tolist() == [2, 0, 2, 0, 1, 0]
        assert tuple(failures.iloc[0, -2:]) == stats.nbinom.interval(0.9, 2.5, 0.5)
        np.testing.assert_allclose(check.table.loc["downtime", "outcome"], [1, 8, 0, 2, 0, 2])
    assert check.plot(measure="downtime").get_ylabel() == "downtime"


def test_a_backtest_does_not_see_the_future():
    def forecasts(later):
        times = np.r_[3, 11, 19, 22, 35, 38, later]
        log = growth.read_log(pd.DataFrame({"down": times, "up": times + 1}), end=100)
        return forecast.backtest(forecast.fit(log), runs=200, seed=1).table["forecast"]

    quiet = forecasts([90])
    busy = forecasts(np.arange(52, 99, 2.0))
    assert quiet["failures"].iloc[:2].equals(busy["failures"].iloc[:2])
    assert quiet["failures"].iloc[-1] < busy["failures"].iloc[-1] / 3


def test_a_backtest_says_what_it_could_not_do():
    log = growth.read_log(pd.DataFrame({"down": [55, 70], "up": [56, 72]}), end=100)
    check = forecast.backtest(forecast.fit(log), runs=200, seed=1)
    assert check.scores["forecasts"].tolist() == [4, 4]
    assert "from 40% of the log: the log holds no finished repair" in check.cautions[0]
    with pytest.raises(rb.InputError, match="expected a fit"):
        forecast.backtest(log)
