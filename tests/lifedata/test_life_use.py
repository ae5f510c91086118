"""Refusals, reading, comparison and plots."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relbench as rb
from relbench import lifedata, systems
from relbench.lifedata._nonparametric import positions

INF = np.inf


def frame(**columns):
    return pd.DataFrame(columns)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(3)
    celsius, volts = np.tile([[80.0, 80, 120, 120], [10, 20, 10, 20]], 15)
    life = np.exp(-8 + 0.6 * 11605 / (celsius + 273.15) - 1.5 * np.log(volts)) * rng.weibull(2, 60)
    return frame(hours=life.clip(0, 3000), failed=life < 3000, celsius=celsius, volts=volts)


@pytest.fixture(scope="module")
def fit(table):
    return lifedata.fit(table, stresses="auto")


USE = {"celsius": 40, "volts": 5}
ONE, TWO = {"x": "linear"}, {"x": "log", "y": "log"}


@pytest.mark.parametrize("family", ["weibull", "lognormal", "normal"])
@pytest.mark.parametrize(
    ("data", "stresses", "cause"),
    [
        (frame(time=[5, 6], failed=0), None, "no failures"),
        (frame(time=[5, 6], failed="left"), None, "all units are left-censored"),
        (frame(time=[9400, 3100, 5200, 8800, 9100], failed=[1, 0, 0, 0, 0]), None, "latest time"),
        (frame(time=[0.1, 0.1, 0.1], failed=1), None, "same time"),
        (frame(lower=[1, 2, 0], upper=[5, 4, 3]), None, "one and the same failure time"),
        (frame(lower=[0, 9, 9], upper=[9, INF, INF]), None, "one and the same failure time"),
        (frame(lower=[0, 0, 1, 0, 5, 5], upper=[1, 1, INF, 5, INF, INF]), None, "does not rise"),
        (frame(lower=[0, 5], upper=[1, INF]), None, "does not rise"),
        (frame(time=[1, 2, 3], x=0.1), ONE, "one stress level of 'x'"),
        (frame(time=[1, 2, 3, 5], x=[1, 2, 3, 3], y=[2, 8, 18, 18]), TWO, "'x', 'y' are collinear"),
        (frame(time=[1, 2, 9, 9], failed=[1, 1, 0, 0], x=[2, 2, 1, 1]), ONE, "too few stress"),
        (frame(time=[3, 3, 7, 7], x=[2, 2, 1, 1]), ONE, "passes through every failure"),
    ],
)
def test_no_estimate(data, stresses, cause, family):
    with pytest.raises(rb.FitError, match=cause):
        lifedata.fit(data, stresses=stresses, distribution=family)


def test_survivors_on_both_sides_pin_the_stress_effect():
    data = frame(time=[1, 2, 3, 3, 3], failed=[1, 1, 1, 0, 0], x=[2, 2, 2, 1, 3])
    assert lifedata.fit(data, stresses=ONE).parameters["x"] == pytest.approx(0, abs=1e-9)


def test_heavy_ties_and_rare_failures_fit():
    ties = frame(time=[100, 200, 300, 300], failed=[1, 1, 1, 0], count=[400, 900, 700, 50])
    rare = frame(time=[40, 90, 300, 610, 800, 1000], failed=[1] * 5 + [0], count=[1] * 5 + [1495])
    for data in (ties, rare):
        units = data.loc[data.index.repeat(data["count"]), ["time", "failed"]]
        fit, sample = lifedata.fit(data), units.time.to_numpy()
        assert lifedata.fit(units).log_likelihood == pytest.approx(fit.log_likelihood)
        law = stats.weibull_min(fit.shape, scale=fit.scale)
        total = np.where(units.failed, law.logpdf(sample), law.logsf(sample)).sum()
        assert fit.log_likelihood == pytest.approx(total)
        for time in (0, 1e-30, 1, 1000, 1e9, 1e300):
            for method in ("likelihood", "wald"):
                chance = fit.probability(time, method=method)
                assert 0 <= chance.low <= chance <= chance.high <= 1


def test_a_lone_failure_warns_and_compare_falls_back():
    with pytest.warns(rb.AccuracyWarning, match="rest on 1 failure"):
        lifedata.fit(frame(time=[5, 9], failed=[1, 0]))
    result = lifedata.compare(frame(time=[9, 5], failed=[1, 0]))
    assert result.best.law().mean == pytest.approx(14)
    assert set(result.refused) == {"weibull", "lognormal", "normal"}
    assert "latest time" in repr(result)
    with pytest.raises(rb.FitError, match="no failures"):
        lifedata.compare(frame(time=[9, 5], failed=0))


def test_single_inspections_that_hardly_show_ageing_have_open_bounds():
    fit = lifedata.fit(frame(lower=[0, 1, 0, 2], upper=[1, INF, 2, INF], count=[4, 6, 5, 5]))
    assert fit.probability(1) == pytest.approx(0.4)
    assert (fit.quantile(0.1).low, fit.quantile(0.1).high) == (0, INF)
    assert fit.intervals().low["shape"] == 0
    assert fit.plot().lines


def test_spellings_of_the_same_data_agree(tmp_path):
    expected = lifedata.fit(frame(lower=[3, 5, 0, 8.5], upper=[3, 5, 4, np.nan])).log_likelihood
    path = tmp_path / "test.csv"
    path.write_text("Unit;Time (h);Status\na;3;F\nb;5;failed\nc;4;left-censored\nd;8,5;S\n")
    assert lifedata.fit(path).log_likelihood == pytest.approx(expected)
    assert lifedata.fit(path).columns == {
        "Unit": "not used",
        "Time (h)": "time",
        "Status": "failed",
    }
    other = frame(age=[3, 5, 4, 8.5, 0, 7], censored=[0, 0, "left", 1, 1, 0], n=[1, 1, 1, 1, 9, 0])
    assert lifedata.fit(other).log_likelihood == pytest.approx(expected)


def test_temperature_scales_agree(table, fit):
    kelvin, fahrenheit = table.celsius + 273.15, table.celsius * 1.8 + 32
    for name, values, relation in [
        ("temp (K)", kelvin, "arrhenius"),
        ("temp_f", fahrenheit, "arrhenius"),
        ("oven", kelvin, "arrhenius_kelvin"),
    ]:
        other = lifedata.fit(
            table.assign(**{name: values}), stresses={name: relation, "volts": "log"}
        )
        np.testing.assert_allclose(other.parameters, fit.parameters, rtol=1e-9)


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        (frame(time=[1, -2, 3]), {}, "row 1, column 'time': a time must not be negative"),
        (frame(time=[1, np.nan], failed=1), {}, "row 1, column 'time': a number is missing"),
        (frame(time=[0, 2, 3]), {}, "row 0, column 'time': a failure at time 0"),
        (frame(time=[1, 2], failed=[1, 2]), {}, "row 1, column 'failed': '2' is not"),
        (frame(time=[1, 2], failed=[1, -1]), {}, "'-1' is not"),
        (frame(time=[1, 2], count=[1, 0.5]), {"count": "count"}, "whole number"),
        (frame(time=[1, 2], broke=[1, 0]), {}, "'broke' could change the answer"),
        (frame(hours=[1, 2], cycles=[3, 4]), {}, "could each hold the times"),
        (frame(a=[5, 2], b=[3, 4]), {}, "'a', 'b' holds the times"),
        (frame(lower=[1, 3], upper=[2, 2]), {}, "row 1, column 'upper': the upper end is below"),
        (frame(time=[1, 2], x=[0, 1]), {"stresses": {"x": "log"}}, "row 0, column 'x'.*above 0"),
        (frame(time=[1, 2], x=[1, 2]), {"stresses": {"x": "arhenius"}}, "mean 'arrhenius'"),
        (frame(time=[1, 2], x=[1, 2]), {"stresses": ["x"]}, "stresses must map"),
        (frame(time=[1, 2]), {"time": "time", "stresses": {"time": "log"}}, "two purposes"),
        (frame(time=[1, 2]), {"time": "tme"}, "Did you mean 'time'"),
        (frame(time=[1, 2]), {"distribution": "gamma"}, "unknown distribution"),
        (frame(time=[1, 2]), {"level": 95}, "level must be"),
    ],
)
def test_bad_input(data, options, message):
    with pytest.raises(rb.InputError, match=message):
        lifedata.fit(data, **options)


def test_likely_misreadings_warn():
    data = frame(time=[1, 2, 3], censored=[1, 1, 0], count=[1, 2, 3])
    with pytest.warns(rb.DataWarning, match="read as a failure"):
        assert lifedata.fit(data, failed="censored").failures == 3


@pytest.mark.parametrize(
    ("stress", "message"),
    [
        (None, "give a value for 'celsius', 'volts'"),
        (USE | {"volt": 1}, "Did you mean 'volts'"),
        (USE | {"celsius": -300}, "above -273.15"),
        (40, "must map"),
    ],
)
def test_bad_stress(fit, stress, message):
    with pytest.raises(rb.InputError, match=message):
        fit.quantile(0.1, stress)


def test_the_distribution_serves_a_model(fit):
    b0, energy, power, _ = fit.parameters
    law = fit.law(USE)
    assert law.scale == pytest.approx(math.exp(b0 + energy * 11605 / 313.15) * 5**power)
    assert fit.law(USE, parameters=[1, 0, 0, -math.log(2)]) == rb.Weibull(shape=2, scale=math.e)
    model = systems.System("a", {"a": systems.Component(law)})
    assert systems.reliability(model, fit.quantile(0.1, USE)).point == pytest.approx(0.9)


def test_comparison_ranks_by_aic(table, fit):
    result = lifedata.compare(table, time="hours", failed="failed", stresses="auto")
    ranks = result.to_frame()
    assert ranks["AIC"].is_monotonic_increasing
    assert result.best.aic == pytest.approx(8 - 2 * fit.log_likelihood)
    assert ranks["parameters"]["exponential"] == 3
    assert len(result.plot().patches) == 4


def test_diagnostics_match_separate_fits_and_see_a_wrong_relation(table, fit):
    alone = sum(lifedata.fit(part).log_likelihood for _, part in table.groupby(list(USE)))
    assert fit.diagnostics["chi-square"].sum() == pytest.approx(2 * (alone - fit.log_likelihood))
    assert list(fit.diagnostics["degrees of freedom"]) == [1, 3]
    bent = table.assign(hours=table.hours * np.where(table.celsius + table.volts == 140, 9, 1))
    assert lifedata.fit(bent, stresses="auto").diagnostics["p-value"].iloc[0] < 1e-6


def test_plotting_positions():
    lower, upper = np.array([1.0, 2, 2, 3, 4, 5]), np.array([1, 2, INF, 3, INF, 5])
    steps = stats.ecdf(stats.CensoredData([1, 2, 3, 5], right=[2, 4])).cdf.evaluate([0, 1, 2, 3, 5])
    np.testing.assert_allclose(positions(lower, upper, np.ones(6))[1], (steps[1:] + steps[:-1]) / 2)
    # Inspected once each: the estimate is the isotonic fit to the shares 1/4, 3/4, 2/4.
    lower, upper = np.array([0.0, 1, 0, 2, 0, 3]), np.array([1, INF, 2, INF, 3, INF])
    times, shares = positions(lower, upper, np.array([1.0, 3, 3, 1, 2, 2]))
    np.testing.assert_allclose([times, shares], [[1, 2], [0.25, 0.625]], atol=1e-6)


def test_plots_draw_the_fit(table, fit):
    ax = fit.plot(stress=USE)
    assert len(ax.get_legend().get_texts()) == 5
    times, scores = ax.lines[-1].get_data()
    np.testing.assert_allclose(np.log(-np.log(fit.law(USE).sf(times))), scores, atol=1e-9)
    volts, median = fit.plot_life_stress(vary="volts", stress=USE).lines[0].get_data()
    assert (volts[0], median[0]) == pytest.approx((5, fit.law(USE).ppf(0.5)))
    many = table.assign(**{"$x^$": np.linspace(1, 2, 60)})
    ax = lifedata.fit(many, stresses={"$x^$": "log"}).plot()
    ax.figure.canvas.draw()
    assert len(ax.lines[0].get_xdata()) == table.failed.sum()


def test_a_german_export_is_recognised(table, tmp_path):
    german = table.assign(failed=table["failed"].map({True: "WAHR", False: "FALSCH"}))
    german.columns = ["Lebensdauer (Stunden)", "Ausgefallen", "Temperatur", "Spannung (kV)"]
    german.to_csv(path := tmp_path / "test.csv", sep=";", decimal=",", index=False)
    expected = lifedata.fit(table, stresses={"celsius": "arrhenius", "volts": "log"})
    assert lifedata.fit(path, stresses="auto").shape == pytest.approx(expected.shape)


@pytest.mark.parametrize("marks", [["x", None, "x"], ["seal", "suspended", "bearing"]])
def test_survivors_are_never_silently_taken_as_failures(marks):
    with pytest.raises(rb.InputError, match="'remark'"):
        lifedata.fit(frame(hours=[10, 20, 30], remark=marks))


def test_a_doubtful_temperature_is_reported(table):
    with pytest.warns(rb.DataWarning, match="arrhenius_kelvin"):
        lifedata.fit(table.assign(temp=table["celsius"] + 273.15), stresses={"temp": "arrhenius"})
