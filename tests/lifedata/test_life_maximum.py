"""The maximum and the intervals, against a likelihood and optimisers written separately."""

import math

import mpmath
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import relbench as rb
from relbench import lifedata

FAMILIES = ("weibull", "lognormal", "exponential", "normal")
RELATIONS = {"celsius": "arrhenius", "volts": "log", "humidity": "linear"}
ENDS = {"lower": "lower", "upper": "upper", "count": "count"}


def transformed(table, names):
    rules = {"celsius": lambda s: 11605 / (s + 273.15), "volts": np.log, "humidity": lambda s: s}
    return np.column_stack([np.ones(len(table)), *(rules[n](table[n].to_numpy()) for n in names)])


def textbook(table, family):
    """The log-likelihood as a function of each row's location and of sigma."""
    lower, upper, count = (table[name].to_numpy() for name in ENDS)
    exact, extreme = lower == upper, family in ("weibull", "exponential")
    with np.errstate(divide="ignore"):
        a, b = np.log(lower), np.log(upper)
    jacobian = np.where(exact, b, 0.0)
    if family == "normal":
        a, b, jacobian = np.where(lower == 0, -np.inf, lower), upper, 0.0

    def log_likelihood(mu, sigma):
        with np.errstate(all="ignore"):
            u, v = (a - mu) / sigma, (b - mu) / sigma
            if extreme:
                density = u - np.exp(u)
                share = -np.exp(u) + np.log(-np.expm1(np.exp(u) - np.exp(v)))
            else:
                density = -u * u / 2 - math.log(2 * math.pi) / 2
                u, v = np.where(u > 0, -v, u), np.where(u > 0, -u, v)
                share = np.log(special.ndtr(v) - special.ndtr(u))
            total = count @ np.where(exact, density - np.log(sigma) - jacobian, share)
        return total if np.isfinite(total) else -1e100

    return log_likelihood


def random_test(seed):
    """A test with 0 to 3 stresses, in wild units, under one of four kinds of censoring."""
    rng, family = np.random.default_rng(seed), FAMILIES[seed % 4]
    size, names = int(rng.integers(30, 120)), list(RELATIONS)[: rng.integers(0, 4)]
    table = pd.DataFrame(
        {
            "celsius": rng.choice([85.0, 105, 125, 150], size),
            "volts": rng.choice([1.0, 1.5, 3], size) * 10 ** rng.uniform(-6, 6),
            "humidity": (rng.choice([0.0, 1, 2], size) + 10 ** rng.uniform(0, 3))
            * 10 ** rng.uniform(-6, 6),
            "count": rng.integers(1, 4, size),
        }
    )
    x = transformed(table, names)
    x[:, 1:] = (x[:, 1:] - x[:, 1:].mean(axis=0)) / x[:, 1:].std(axis=0)
    sigma = 1.0 if family == "exponential" else 10 ** rng.uniform(-1.3, 0.4)
    b = sigma * rng.normal(0, 0.7, x.shape[1])
    extreme = family in ("weibull", "exponential")
    y = x @ b + sigma * (np.log(rng.exponential(size=size)) if extreme else rng.normal(size=size))
    lower, upper, kind = y.copy(), y.copy(), seed // 4 % 4
    if kind == 2:  # inspections
        edges = np.r_[-np.inf, np.quantile(y, [0.15, 0.3, 0.5, 0.7, 0.85]), np.inf]
        place = np.searchsorted(edges, y)
        lower, upper = edges[place - 1], edges[place]
    elif kind:  # suspensions, and for kind 3 left-censored units too
        stop = np.quantile(y, rng.uniform(0.5, 1, size))
        lower, upper = np.minimum(y, stop), np.where(y > stop, np.inf, y)
        if kind == 3:
            early = y < (first := np.quantile(y, 0.2))
            lower, upper = np.where(early, -np.inf, lower), np.where(early, first, upper)
    unit = 10 ** rng.uniform(-6, 9)
    if family == "normal":
        table["lower"], table["upper"] = (np.maximum(e + 50, 0) * unit for e in (lower, upper))
        return table, family, names, (x, (x @ b + 50) * unit, sigma * unit)
    table["lower"], table["upper"] = np.exp(lower) * unit, np.exp(upper) * unit
    return table, family, names, (x, x @ b + math.log(unit), sigma)


def fitted(table, family, names):
    stresses = {name: RELATIONS[name] for name in names}
    return lifedata.fit(table, distribution=family, stresses=stresses, **ENDS)


def from_the_truth(table, family, x, mu, sigma):
    log_likelihood, free = textbook(table, family), family != "exponential"

    def cost(p):
        spread = sigma * math.exp(min(p[-1], 50)) if free else 1.0
        return -log_likelihood(mu + sigma * x @ p[: x.shape[1]], spread)

    best = optimize.minimize(cost, np.zeros(x.shape[1] + free), method="SLSQP", tol=1e-11)
    return -best.fun


@pytest.mark.parametrize("block", range(4))
def test_hundreds_of_designs_reach_the_maximum(block):
    for seed in range(100 * block, 100 * block + 100):
        table, family, names, truth = random_test(seed)
        fit = fitted(table, family, names)
        location = transformed(table, names) @ fit.parameters.to_numpy()[: 1 + len(names)]
        stated = textbook(table, family)(location, fit.sigma)
        assert fit.log_likelihood == pytest.approx(stated, abs=1e-7), seed
        assert -1e-7 < fit.log_likelihood - from_the_truth(table, family, *truth) < 1e-5, seed


@pytest.mark.parametrize("seed", range(16))
def test_covariance_is_the_inverse_of_the_curvature(seed):
    table, family, names, _ = random_test(seed)
    fit, x = fitted(table, family, names), transformed(table, names)
    log_likelihood, size = textbook(table, family), len(fit.parameters)
    errors = np.sqrt(np.diag(fit.covariance))
    root = errors[:, None] * np.linalg.cholesky(fit.covariance / np.outer(errors, errors))
    for direction in np.random.default_rng(seed).normal(size=(4, size)):
        step, drop = 0.01 * root @ direction, 2 * fit.log_likelihood
        for p in (fit.parameters.to_numpy() + step, fit.parameters.to_numpy() - step):
            sigma = 1.0 if family == "exponential" else math.exp(p[-1])
            drop -= log_likelihood(x @ p[: x.shape[1]], sigma)
        assert drop == pytest.approx(1e-4 * direction @ direction, rel=1e-3)


@pytest.mark.parametrize("seed", range(16))
def test_bounds_are_where_the_profile_drops_by_the_chi_square(seed):
    table, family, names, _ = random_test(seed)
    fit, log_likelihood = fitted(table, family, names), textbook(table, family)
    use = {"celsius": 40.0, "volts": table.volts.min() / 2, "humidity": table.humidity.min()}
    use = {name: use[name] for name in names}
    x = (transformed(table, names) - transformed(pd.DataFrame([use]), names))[:, 1:]
    slopes = fit.parameters[names].to_numpy()
    errors = np.sqrt(np.diag(fit.covariance))[1 : 1 + len(names)]
    extreme = family in ("weibull", "exponential")
    standard = stats.gumbel_l if extreme else stats.norm
    to_y = float if family == "normal" else math.log

    def drop(y, offset):
        """With the location at use stress held at y - offset(sigma)."""

        def cost(p):
            sigma = fit.sigma * math.exp(0 if family == "exponential" else 0.1 * p[-1])
            return -log_likelihood(y - offset(sigma) + x @ (slopes + errors * p[:-1]), sigma)

        best = optimize.minimize(cost, np.zeros(len(names) + 1), method="SLSQP", tol=1e-11)
        return 2 * (fit.log_likelihood + best.fun)

    def mean_offset(sigma):
        return math.lgamma(1 + sigma) if extreme else sigma**2 / 2 * (family != "normal")

    b10, mean, w = fit.quantile(0.1, use), fit.mean(use), standard.ppf(0.1)
    assert b10 == pytest.approx(fit.law(use).ppf(0.1))
    assert mean == pytest.approx(fit.law(use).mean)
    for estimate, offset in ((b10, lambda sigma: sigma * w), (mean, mean_offset)):
        assert estimate.low < estimate < estimate.high
        for bound in (estimate.low, estimate.high):
            assert drop(to_y(bound), offset) == pytest.approx(3.841459, abs=1e-4)
    assert fit.probability(b10.low, use).high == pytest.approx(0.1, rel=1e-5)
    assert fit.probability(b10.high, use).low == pytest.approx(0.1, rel=1e-5)


def test_normal_regression_has_closed_forms():
    rng = np.random.default_rng(1)
    load = rng.uniform(1, 5, 12)
    table = pd.DataFrame({"load": load, "life": 100 - 7 * load + rng.normal(0, 3, 12)})
    fit = lifedata.fit(table, time="life", distribution="normal", stresses={"load": "linear"})
    line, rows = stats.linregress(load, table.life), fit.intervals(level=0.9)
    margin = line.stderr * math.sqrt(10 * math.expm1(stats.chi2.ppf(0.9, 1) / 12))
    expected = [
        line.slope,
        line.slope - margin,
        line.slope + margin,
        line.stderr * (10 / 12) ** 0.5,
    ]
    np.testing.assert_allclose(rows.loc["load"], expected, rtol=1e-7)
    for ratio in rows.loc["sigma", ["low", "high"]] / fit.sigma:
        assert 12 * (ratio**-2 - 1 + 2 * math.log(ratio)) == pytest.approx(stats.chi2.ppf(0.9, 1))
    wald = fit.intervals(method="wald")
    assert wald.high["load"] == pytest.approx(line.slope + 1.959964 * expected[-1])
    assert wald.high["sigma"] == pytest.approx(fit.sigma * math.exp(1.959964 / 24**0.5))


@pytest.mark.parametrize("width", [1e-2, 1e-5, 1e-7, 1e-9, 1e-12])
def test_narrow_intervals_keep_their_digits(width):
    lower = np.array([120.0, 340, 560, 800, 1500])
    table = pd.DataFrame({"lower": lower, "upper": lower * (1 + width)})
    fit = lifedata.fit(table)
    with mpmath.workdps(50):

        def survival(t):
            return mpmath.exp(-((mpmath.mpf(t) / fit.scale) ** fit.shape))

        total = sum(mpmath.log(survival(a) - survival(b)) for a, b in table.to_numpy())
    assert fit.log_likelihood == pytest.approx(float(total), abs=1e-6 + 1e-14 / width)
    exact = lifedata.fit(pd.DataFrame({"time": lower}))
    assert fit.shape == pytest.approx(exact.shape, rel=width + 1e-7)


@pytest.mark.filterwarnings("ignore::relbench.AccuracyWarning")
@given(st.lists(st.tuples(st.integers(1, 6), st.booleans()), min_size=1, max_size=6))
def test_a_weibull_fit_exists_when_a_failure_precedes_the_latest_time(units):
    table = pd.DataFrame(units, columns=["time", "failed"])
    time, failed = table.time.to_numpy(float), table.failed.to_numpy()
    if not (time[failed] < time.max()).any():
        with pytest.raises(rb.FitError):
            lifedata.fit(table)
        return

    def score(shape):
        return 1 / shape + np.log(time[failed]).mean() - np.average(np.log(time), 0, time**shape)

    fit = lifedata.fit(table)
    assert fit.shape == pytest.approx(optimize.brentq(score, 0.01, 100), rel=1e-8)
    rate = failed.sum() / time.sum()
    assert lifedata.fit(table, distribution="exponential").law().rate == pytest.approx(rate)


@pytest.mark.filterwarnings("ignore::relbench.AccuracyWarning")
@given(
    st.lists(
        st.tuples(st.integers(0, 5), st.sampled_from([0, 0, 1, 2, np.inf]), st.integers(1, 3)),
        min_size=3,
        max_size=9,
    ).filter(lambda units: all(start or 0 < width < np.inf for start, width, _ in units)),
    st.sampled_from(FAMILIES),
)
def test_tiny_tests_are_refused_or_give_a_true_peak_with_ordered_bounds(units, family):
    start, width, humidity = np.array(units, dtype=float).T
    table = pd.DataFrame({"lower": start, "upper": start + width, "humidity": humidity, "count": 1})
    try:
        fit = fitted(table, family, ["humidity"])
    except rb.FitError as error:
        assert "located" not in str(error)
        return
    log_likelihood, (b0, b1) = textbook(table, family), fit.parameters.iloc[:2]
    for d0, d1, d2 in np.random.default_rng(0).normal(0, 0.1, (20, 3)):
        sigma = fit.sigma * math.exp(d2 * (family != "exponential"))
        assert log_likelihood(b0 + d0 + (b1 + d1) * humidity, sigma) < fit.log_likelihood
    chance, b10 = fit.probability(2, {"humidity": 0}), fit.quantile(0.1, {"humidity": 0})
    assert 0 <= chance.low <= chance <= chance.high <= 1
    assert b10.low <= b10 <= b10.high
