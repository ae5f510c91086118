from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from multiprocessing import get_context

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import relbench as rb
from relbench import forecast, growth, systems
from relbench.workbench import example

pytestmark = pytest.mark.filterwarnings("ignore::relbench.AccuracyWarning")
WORKS = (
    "intake & (pump_a | pump_b) & at_least(2, filter_1, filter_2, filter_3) & dosing & controller"
)
SPARSE = [("a", 10, 11), ("a", 40, 43), ("b", 70, 71), ("c", 30, 32), ("c", 98, None)]
EARLY = {"a": 50, "b": 100, "c": 100}
LAWS = {
    "a": systems.Component(rb.Weibull(shape=2, scale=60), rb.Fixed(3), repair_effect="minimal"),
    "b": systems.Component(rb.Gamma(shape=3, scale=10), rb.Exponential(mean=5)),
    "c": systems.Component(
        rb.Weibull(shape=3, scale=50), rb.Lognormal(mu=1, sigma=0.8), repair_effect=0.5
    ),
}


def log_of(rows, end=100):
    return growth.read_log(pd.DataFrame(rows, columns=["component", "down", "up"]), end=end)


@pytest.fixture(scope="module")
def works():
    log = growth.read_log(example("waterworks_log.csv"), start="2022-01-01", end="2026-01-01")
    return forecast.fit(log, WORKS, alike=["filter_*"])


@pytest.mark.filterwarnings("ignore:.*join the fleet late")
def test_a_trend_gets_a_growth_model_and_wear_within_each_life_does_not():
    rng, trials, chosen = np.random.default_rng(1), 60, []
    for _ in range(trials):
        times = {"ageing": rng.exponential(size=99).cumsum() ** (1 / 2.5) * 22}
        times["renewed"] = 2.5 * rng.weibull(2, 99).cumsum()
        rows = [(name, t, t) for name, series in times.items() for t in series[series < 100]]
        chosen.append(forecast.fit(log_of(rows)).to_frame()["model"][list(times)] == "growth")
    found, false_alarms = np.mean(chosen, axis=0)
    assert found > 0.9
    assert false_alarms < 0.05 + 3 * (0.05 * 0.95 / trials) ** 0.5


def test_the_fitted_model_is_a_model_file(works, tmp_path):
    systems.save(works.model, tmp_path / "fitted.toml")
    assert systems.load(tmp_path / "fitted.toml") == works.model
    assert works.model.components["dosing"].repair_effect == "minimal"
    assert works.flagged == ("intake",)


def test_present_state_follows_the_repair_effect():
    parts = forecast.fit(log_of(SPARSE), "a & (b | c)", laws=LAWS).model.components
    state = {name: (part.age, part.down_for) for name, part in parts.items()}
    assert state == {"a": (96, None), "b": (29, None), "c": (30 / 2 + 66, 2)}


def test_certain_laws_agree_with_the_event_simulator():
    fitted, runs = forecast.fit(log_of(SPARSE), "a & (b | c)", laws=LAWS), 40_000
    ahead = fitted.forecast(50, runs=runs, seed=1)

    def simulate(model):
        return systems.simulate(model, 50, runs=runs, seed=2, level=0.6827)  # one standard error

    base = simulate(fitted.model)
    error = 50 * (base.mean_unavailability.high - base.mean_unavailability)
    assert abs(ahead.downtime - 50 * base.mean_unavailability) < 4 * 2**0.5 * error
    assert abs(ahead.failures - base.failures) < 4 * 2**0.5 * (base.failures.high - base.failures)
    for name in "ab":
        parts = dict(fitted.model.components) | {name: systems.Component(rb.Fixed(1e9))}
        after = simulate(systems.System(fitted.structure, parts))
        saved = 50 * (base.mean_unavailability - after.mean_unavailability)
        assert abs(ahead.ranking.loc[name, "downtime saved"] - saved) < 4 * 3**0.5 * error


def test_a_constant_rate_predicts_the_negative_binomial_law():
    """A gamma rate and a Poisson count; with instant repairs nothing else is in play."""
    log, runs = log_of([("a", t, t) for t in (10, 30, 80)]), 50_000
    ahead = forecast.fit(log).forecast(150, runs=runs, seed=1)
    law = stats.nbinom(3.5, 100 / 250)
    assert abs(ahead.failures - law.mean()) < 4 * law.std() / runs**0.5
    low, high = ahead.failures.low, ahead.failures.high
    assert abs(law.cdf(high) - law.cdf(low - 1) - 0.9) <= law.pmf(high) / 2
    np.testing.assert_allclose((low, high), law.interval(0.9), atol=1)
    assert ahead.availability == 1


def test_same_result_however_it_is_run(works):
    def outcome(**options):
        return works.forecast(100, runs=6000, seed=4, **options).ranking.to_dict()

    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        assert outcome() == outcome(workers=2) == outcome(executor=pool)


def test_what_is_doubtful_is_said():
    with pytest.warns(rb.AccuracyWarning, match="'spare': fewer than 5 failures, too few"):
        fitted = forecast.fit(log_of(SPARSE), "a & (b | c | spare)")
    assert any("stand in" in caution for caution in fitted.cautions)
    with pytest.warns(rb.AccuracyWarning, match="10 times the log's"):
        fitted.forecast(1000, runs=100, seed=1)
    with pytest.warns(rb.DataWarning, match="'c': left out"):
        forecast.fit(log_of(SPARSE), "a & b")
    rng = np.random.default_rng(1)
    slowing = [
        ("a", t, t + 0.02 * t * rng.uniform(0.5, 1)) for t in np.arange(2, 97, 3.0) + rng.random(32)
    ]
    assert "getting longer" in forecast.fit(log_of(slowing)).cautions[0]


def test_bad_input():
    log = log_of(SPARSE)
    for words, call in {
        "no component 'A'. Did you mean 'a'": lambda: forecast.fit(log, "A & b & c"),
        "unknown component 'd'": lambda: forecast.fit(log, laws={"d": LAWS["a"]}),
        "matches no": lambda: forecast.fit(log, alike=["pump*"]),
        "expected a log": lambda: forecast.fit(log.to_frame()),
        "counts time in h, but the log in days": lambda: forecast.fit(
            replace(log, time_unit="days"), systems.System("a & b & c", LAWS, time_unit="h")
        ),
        "ends early": lambda: forecast.fit(log_of(SPARSE, EARLY), "a | b | c"),
        "unit of time": lambda: forecast.fit(log).forecast(1e12),
    }.items():
        with pytest.raises(rb.InputError, match=words):
            call()


def test_only_the_last_of_several_vital_outages_can_save_downtime():
    """Both are down at the end: a for 3 more, b for 8 more. Without b, 5 would be saved."""
    laws = {n: systems.Component(rb.Fixed(1e6), rb.Fixed(x)) for n, x in {"a": 5, "b": 9}.items()}
    log = log_of([("a", 98, None), ("b", 99, None)])
    ahead = forecast.fit(log, laws=laws).forecast(20, runs=100, seed=1)
    assert ahead.ranking["downtime saved"].to_dict() == pytest.approx({"b": 5, "a": 0})


def test_unused_laws_are_reported_and_large_parameters_are_spelt_out():
    log = log_of([("a", t, t + 1) for t in (900, 3000, 3700, 6500, 7000, 9100)], end=10_000)
    with pytest.warns(rb.DataWarning, match="distributions given for 'a' are not used"):
        forecast.fit(log, laws={"a": LAWS["a"]})
    assert forecast.fit(log, min_failures=9).to_frame()["life"]["a"] == "Exponential(mean=1540)"


def test_one_repair_is_taken_at_its_length_with_a_wide_interval():
    ahead = forecast.fit(log_of([("a", 1000, 1020)], end=35_040)).forecast(
        8760, runs=50_000, seed=1
    )
    runs = ahead.outcomes
    errors = runs["downtime"] - 20 * runs["failures"]
    assert abs(errors.mean()) < 4 * errors.sem()
    lengths = runs["downtime"][runs["failures"] == 1]
    assert lengths.quantile(0.05) < 5 and lengths.quantile(0.95) > 40


def test_a_component_that_never_failed_borrows_from_the_rest():
    rng = np.random.default_rng(1)
    rows = [(f"c{number}", t, t + 0.1) for number in range(30) for t in rng.uniform(0, 99, 1)]
    structure = " & ".join(f"c{number}" for number in range(45))
    ahead = forecast.fit(log_of(rows), structure).forecast(100, runs=2000, seed=1)
    # Half a failure more for each of the 45 would give 52.
    assert abs(ahead.failures - 30) < 30**0.5
    assert ahead.ranking.loc["c44", "own failures"] > 0.4


def test_a_log_without_repair_times_gets_its_counts_forecast():
    log = growth.simulate((1, 0.1), end=1000, systems=3, seed=1)
    fit = forecast.fit(log, alike="*")
    ahead = fit.forecast(200, runs=1000, seed=1)
    assert ahead.failures.low < 60 < ahead.failures.high
    assert np.isnan(ahead.downtime) and np.isnan(ahead.availability)
    assert list(ahead.to_frame().index) == ["failures", "component failures"]
    assert "repair" not in fit.to_frame()
    assert ahead.plot().get_xlabel() == "expected failures"


def test_a_unit_that_has_left_has_no_future():
    fit = forecast.fit(log_of(SPARSE, EARLY))
    ahead = fit.forecast(50, runs=500, seed=1)
    assert ahead.ranking.loc["a", "own failures"] == 0 and ahead.fleet_size == 2
    assert any("'a': the log ends early" in caution for caution in fit.cautions)


def test_the_answer_does_not_depend_on_the_unit_of_time(works):
    log = works.log
    scaled = {name: 3600 * getattr(log, name) for name in ("start", "end", "down", "up")}
    other = forecast.fit(replace(log, **scaled), WORKS, alike=["filter_*"])
    assert other.to_frame()["why"].equals(works.to_frame()["why"])
    assert other.forecast(3600 * 100, runs=500, seed=1).downtime == pytest.approx(
        3600 * works.forecast(100, runs=500, seed=1).downtime
    )


def test_predict_is_the_old_spelling_of_forecast(works):
    assert works.predict(100, runs=200, seed=1).failures == (
        works.forecast(100, runs=200, seed=1).failures
    )
