import pickle
import warnings

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import integrate, linalg, optimize, stats

import relbench as rb
from relbench import software
from relbench.software import FailureSeries
from relbench.software._births import log_passage

# The textbook forms, in the order of each model's parameters.
MEANS = {
    "ssd": lambda t, f, a, b: software.dynamics(t, F0=f, A1=a, A2=b).removed,
    "jelinski_moranda": lambda t, n, phi: n * (1 - np.exp(-phi * t)),
    "goel_okumoto": lambda t, a, b: a * (1 - np.exp(-b * t)),
    "schneidewind": lambda t, alpha, beta: alpha / beta * (1 - np.exp(-beta * t)),
    "musa": lambda t, nu, lam: nu * (1 - np.exp(-lam * t / nu)),
    "weibull": lambda t, a, shape, scale: a * (1 - np.exp(-((t / scale) ** shape))),
    "s_shaped": lambda t, a, b: a * (1 - (1 + b * t) * np.exp(-b * t)),
    "duane": lambda t, lam, beta: lam * t**beta,
    "geometric": lambda t, d, k: np.log(1 - d * np.log(k) * t) / -np.log(k),
    "musa_okumoto": lambda t, lam, theta: np.log(1 + lam * theta * t) / theta,
}
RATES = {
    "jelinski_moranda": lambda j, n, phi: phi * (n - j),
    "geometric": lambda j, d, k: d * k**j,
}
TIMES = np.sort(np.random.default_rng(5).weibull(0.8, 70))
TIMES = 100 * TIMES[TIMES < 2.2]
ENDS = np.array([5.0, 10, 20, 30, 50, 70, 71, 100, 140, 180, 230])
SERIES = {
    "times": FailureSeries.from_times(TIMES, end=230),
    "counts": FailureSeries.from_counts(np.histogram(TIMES, [0, *ENDS])[0], ends=ENDS),
}


def log_likelihood(model, series, values):
    """From the textbook forms: by differencing, and for counts of a birth process by expm."""
    t, counts = series.times, series.counts.astype(int)
    if model in RATES:
        rates = RATES[model](np.arange(series.total + 1), *values)
        if not series.grouped:
            return np.log(rates[:-1]).sum() - rates @ np.diff(t, prepend=0, append=series.end)
        total = 0
        for stop, count, width in zip(counts.cumsum(), counts, np.diff(t, prepend=0), strict=True):
            own = rates[stop - count : stop + 1]
            total += np.log(linalg.expm(width * (np.diag(own[:-1], 1) - np.diag(own)))[0, -1])
        return total
    mean = MEANS[model]
    if series.grouped:
        return stats.poisson.logpmf(counts, np.diff(mean(t, *values), prepend=0)).sum()
    slopes = (mean(t * 1.0001, *values) - mean(t * 0.9999, *values)) / (0.0002 * t)
    return np.log(slopes).sum() - mean(np.array([series.end]), *values)[0]


@pytest.mark.parametrize("form", SERIES)
@pytest.mark.parametrize("method", ["mle", "least_squares"])
@pytest.mark.parametrize("model", software.MODELS)
def test_optimum_of_the_textbook_form(model, method, form):
    series = SERIES[form]
    fit = software.fit(series, model, method=method)
    values = np.array(list(fit.parameters.values()))
    t, found = series.times, series.counts.cumsum()
    if not series.grouped:
        t, found = np.append(t, 230), np.append(found, found[-1])

    def mse(values):
        return np.mean((MEANS[model](t, *values) - found) ** 2)

    def loss(factors):
        trial = values * np.exp(factors)
        return -log_likelihood(model, series, trial) if method == "mle" else mse(trial)

    np.testing.assert_allclose(fit.mean_value(t), MEANS[model](t, *values), 1e-7)
    assert fit.mse == pytest.approx(mse(values))
    assert integrate.quad(fit.intensity, 3, 400)[0] == pytest.approx(
        np.diff(fit.mean_value([3, 400]))[0]
    )
    if method == "mle" or model not in RATES:
        assert fit.log_likelihood == pytest.approx(log_likelihood(model, series, values), abs=1e-5)
    with np.errstate(invalid="ignore"):
        rival = optimize.minimize(loss, np.full(values.size, 0.01), method="Nelder-Mead")
    assert loss(0 * values) <= rival.fun + 1e-6


def test_sfrat_answers(lyu, shared_data):
    for name, *answers in pd.read_csv(shared_data / "software_lyu_answers.csv").to_numpy():
        models = ("jelinski_moranda", "goel_okumoto", "geometric")
        ours = [x for model in models for x in software.fit(lyu[name], model).parameters.values()]
        np.testing.assert_allclose(ours, answers, 1e-5, err_msg=name)


def test_ntds(shared_data):
    rows = pd.read_csv(shared_data / "software_ntds.csv").head(26)
    a, b = software.fit(rows, "goel_okumoto").parameters.values()
    assert (round(a, 2), round(b, 5)) == (33.99, 0.00579)
    series = FailureSeries.from_intervals(rows["interval_days"])
    n, phi = software.fit(series, "jelinski_moranda").parameters.values()
    assert (round(n, 1), round(phi, 5)) == (31.2, 0.00685)


def test_least_squares_on_sys1(musa):
    errors = (
        software.compare(musa()["sys1"].times, method="least_squares").to_frame()["mse"].round(2)
    )
    models = ["ssd", "goel_okumoto", "weibull", "musa_okumoto", "duane", "s_shaped"]
    assert errors[models].tolist() == [28.15, 34.59, 6.27, 7.34, 15.29, 127.55]


@pytest.mark.parametrize("daily", [False, True])
@pytest.mark.parametrize("name", ["sys3", "sys6", "sys40"])
def test_at_least_pysrats_likelihood(musa, name, daily):
    from pysrat.data.nhpp import NHPPData
    from pysrat.nhpp.models import ExponentialNHPP, LogExtremeValueMinNHPP

    series = musa(daily=daily)[name]
    gaps = np.diff(series.times, prepend=0)
    given = {"counts": series.counts} if daily else {"te": series.end - series.times[-1]}
    data = NHPPData.from_intervals(intervals=gaps, **given)
    ours = software.compare(series, ["goel_okumoto", "weibull"], limits=True).to_frame()
    for model, peer in {"goel_okumoto": ExponentialNHPP, "weibull": LogExtremeValueMinNHPP}.items():
        with warnings.catch_warnings(action="ignore"):
            theirs = peer().fit(data).llf_
        assert theirs - 1e-8 <= ours.loc[model, "log-likelihood"] < theirs + 0.5


@settings(max_examples=25)
@given(st.integers(0, 10**6), st.integers(4, 80), st.floats(0.3, 3), st.booleans())
def test_ssd_beats_two_stage_and_its_special_case(seed, size, shape, rounded):
    times = np.sort(np.random.default_rng(seed).weibull(shape, size))
    times = np.round(30 * times) if rounded else times
    table = software.compare(times, ["ssd", "musa"], method="least_squares", limits=True).to_frame()
    assert not table.loc["ssd", "mse"] > table.loc["musa", "mse"] * (1 + 1e-8)
    with warnings.catch_warnings(action="ignore", category=rb.AccuracyWarning):
        try:
            staged = software.fit(times, method="two_stage")
        except rb.FitError:
            assert "no finite estimate" in table.loc["ssd", "note"]
        else:
            assert table.loc["ssd", "mse"] <= staged.mse * (1 + 1e-9)


@pytest.mark.filterwarnings("ignore:.*no growth")
@pytest.mark.parametrize("k", [0, 0.3, 0.6, 0.8, 1.4])
def test_ssd_recovers_its_own_curve(k):
    grid = np.linspace(0, 300, 300_001)
    removed = software.dynamics(grid, F0=100, A1=0.01, A2=0.01 * k).removed
    times = np.interp(np.arange(1, removed[-1]), removed, grid)
    fit = software.fit(times, method="least_squares")
    assert fit.mse < 1e-7
    np.testing.assert_allclose(fit.parameters["F0"], 100, 2e-3)
    assert fit.parameters["A2"] / fit.parameters["A1"] == pytest.approx(k, abs=5e-3)


@pytest.mark.parametrize("unit", [1e-9, 1e12])
def test_the_unit_of_time_is_immaterial(unit):
    plain, scaled = (software.compare(TIMES * x).to_frame() for x in (1, unit))
    np.testing.assert_allclose(scaled["mse"], plain["mse"], 1e-5)


@settings(max_examples=30)
@given(st.integers(1, 30), st.floats(0.3, 0.9999), st.floats(-3, 5))
def test_passage_against_the_sum_of_residues(size, ratio, log_load):
    loads = 10**log_load * ratio ** np.arange(size + 1)
    with mpmath.workdps(400):
        y = list(map(mpmath.mpf, loads))
        exact = sum(mpmath.exp(-a) / mpmath.fprod(b - a for b in y if b != a) for a in y)
        exact = float(mpmath.log(exact))
    assert log_passage(loads[None], np.array([size + 1])).item() == pytest.approx(exact, abs=1e-8)


def test_passage_of_many_equal_rates_is_poisson():
    sizes = np.array([2, 300, 20_001])
    ours = log_passage(np.full((1, sizes.sum()), 250.0), sizes)[0] + (sizes - 1) * np.log(250)
    np.testing.assert_allclose(ours, stats.poisson.logpmf(sizes - 1, 250), 1e-10, 1e-8)


@pytest.mark.parametrize("method", ["mle", "least_squares"])
@pytest.mark.parametrize(
    "series",
    [np.arange(1.0, 41), np.sqrt(np.arange(1.0, 41)), FailureSeries.from_counts([5] * 20)],
    ids=["steady", "worsening", "counts"],
)
def test_no_growth_is_never_given_a_finite_number(series, method):
    for model in ("goel_okumoto", "jelinski_moranda", "geometric", "musa_okumoto"):
        with pytest.raises(rb.FitError, match="no finite estimate"):
            software.fit(series, model, method=method)
    comparison = software.compare(series, method=method)
    table = comparison.to_frame()
    assert len(table) == 10 and "duane" in comparison.fits
    assert table["note"].str.contains("no finite estimate").all()
    assert not np.isfinite(table["defects left"]).any()


def test_the_s_shaped_model_promises_no_end_to_a_steady_series():
    with pytest.warns(rb.AccuracyWarning, match="no growth"):
        fit = software.fit(np.arange(1.0, 41), "s_shaped")
    assert fit.time_to_intensity(0.1) == np.inf
    with pytest.raises(rb.FitError, match="no finite estimate"):
        fit.forecast()


def test_a_late_peak_is_growth():
    series = FailureSeries.from_counts([0, 1, 2, 5, 11, 19, 25, 20, 9, 3])
    assert series.laplace > 0
    assert software.fit(series, "weibull").remaining < 3


@pytest.mark.parametrize("method", ["mle", "least_squares"])
def test_zero_intervals_even_the_first(method):
    gaps = np.append([0, 0], np.diff(np.round(TIMES), prepend=0))
    table = software.compare(FailureSeries.from_intervals(gaps), method=method).to_frame()
    assert np.isfinite(table[["mse", "log-likelihood"]]).all(axis=None)
    assert ("time 0" in table.loc["weibull", "note"]) == (method == "mle")


def test_coinciding_models_are_named():
    by_likelihood = software.compare(TIMES).to_frame()["same as"]
    assert dict(by_likelihood[by_likelihood != ""]) == dict.fromkeys(
        ["schneidewind", "musa"], "goel_okumoto"
    )
    comparison = software.compare(TIMES, method="least_squares")
    assert comparison.to_frame().loc["geometric", "same as"] == "musa_okumoto"
    alone = software.fit(TIMES, "Jelinski–Moranda", method="least_squares")
    assert comparison.fits["jelinski_moranda"].parameters == alone.parameters
    assert len(comparison.plot().lines) == 7


def test_held_out_error_uses_only_the_earlier_failures():
    kept = round(0.75 * TIMES.size)
    predicted = software.fit(TIMES[:kept], "duane").mean_value(TIMES[kept:])
    error = np.mean((predicted - np.arange(kept + 1, TIMES.size + 1)) ** 2)
    table = software.compare(TIMES, "duane", holdout=0.25).to_frame()
    assert table["held-out mse"].item() == pytest.approx(error)


def test_a_fit_prints_plots_and_pickles():
    fit = software.fit(TIMES.tolist())
    assert "SSD model, by maximum likelihood" in repr(fit)
    assert len(fit.plot().lines) == 2
    assert fit.mean_value(0) == 0 and fit.mean_value([[1, 2]]).shape == (1, 2)
    assert pickle.loads(pickle.dumps(fit)).mean_value(5) == fit.mean_value(5)  # noqa: S301


@pytest.mark.parametrize(
    ("data", "options", "error", "message"),
    [
        ([], {}, rb.InputError, "non-empty"),
        ([1, np.nan, 3], {}, rb.InputError, "finite"),
        ([-1, 2, 3], {}, rb.InputError, "negative"),
        ([3, 30, 11, 81], {}, rb.InputError, "from_intervals"),
        ([0, 0, 0], {}, rb.InputError, "time 0"),
        (pd.date_range("2024-01-01", periods=9), {}, rb.InputError, "read_failures"),
        (np.ones(1_000_001), {}, rb.InputError, "limit"),
        (TIMES, {"end": 5}, rb.InputError, "before the last failure"),
        (TIMES, {"model": "goel"}, rb.InputError, "goel_okumoto"),
        (TIMES, {"method": "ml"}, rb.InputError, "'mle'"),
        (TIMES, {"model": "duane", "method": "two_stage"}, rb.InputError, "'ssd' only"),
        (TIMES, {"sheet": 2}, rb.InputError, "only to a file"),
        ([1, 5], {}, rb.FitError, "at least 3"),
        ([4, 4, 4, 4], {}, rb.FitError, "too few"),
        (FailureSeries.from_counts([9, 0, 0, 0]), {"model": "musa"}, rb.FitError, "too few"),
        (FailureSeries.from_counts([6e4, 9]), {"model": "geometric"}, rb.InputError, "50,000"),
    ],
)
def test_refusals(data, options, error, message):
    with pytest.raises(error, match=message):
        software.fit(data, **options)
