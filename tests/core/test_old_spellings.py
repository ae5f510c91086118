"""Programs written against an earlier release keep working."""

import pytest

import relbench as rb
from relbench import growth, software, systems

TIMES = [3, 9, 20, 25, 41, 70, 115, 190]


def test_unit_is_time_unit():
    series = software.FailureSeries.from_times(TIMES, unit="days")
    assert series.unit == series.time_unit == "days"
    with pytest.raises(rb.InputError, match="give only time_unit"):
        software.FailureSeries.from_times(TIMES, unit="days", time_unit="days")


def test_route_is_method():
    fit = growth.crow_amsaa(TIMES)
    assert fit.route == fit.method


def test_caution_is_one_text():
    faster_and_faster = software.FailureSeries.from_times([50, 80, 90, 95, 98, 99, 100])
    with pytest.warns(rb.AccuracyWarning):
        fit = software.fit(faster_and_faster, "duane")
    assert (fit.caution,) == fit.cautions


def test_criticality_on_a_result_is_the_failure_share():
    unit = systems.Component(rb.Exponential(mean=100), rb.Exponential(mean=5))
    result = systems.availability(systems.System("a & (b | c)", dict.fromkeys("abc", unit)), 50)
    assert result.criticality.equals(result.failure_share)
    assert result.criticality.sum() == pytest.approx(1)


def test_predict_still_gives_a_median_and_has_help():
    fit = growth.fit(growth.simulate((0.8, 0.1), (1, 1), end=500, systems=5, seed=1))
    assert fit.predict(50, runs=200, seed=1).statistic == "median"
    assert "forecast" in fit.predict.__doc__
