import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import relbench as rb
from relbench import growth

FAILURE, REPAIR = (0.7, 0.15), (1.1, 0.1)
DROP = stats.chi2.ppf(0.95, 1) / 2


def papers_likelihood(log, flow, beta, lam, delta=0.0):
    """Equations (1) to (5) and section 5.2, term by term."""

    def total(t):
        return lam * max(t - delta, 0) ** beta

    value = 0.0
    for j in range(log.fleet_size):
        back = log.start[j]
        for i in np.flatnonzero(log.system == j):
            a, b = (back, log.down[i]) if flow == "failure" else (log.down[i], log.up[i])
            if flow == "failure" or not log.open[i]:
                value += np.log(lam * beta * (b - delta) ** (beta - 1))
            value, back = value - total(b) + total(a), log.up[i]
        value -= (flow == "failure") * (total(log.end[j]) - total(back))
    return value


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.floats(0.4, 2.5), st.sampled_from([0, 200]), st.sampled_from([0, -50])
)
def test_the_fit_maximises_the_papers_likelihood(seed, beta, start, delta):
    log = growth.simulate(
        (beta, 25 / 1000**beta), (1, 0.1), start=start, end=1000, systems=4, seed=seed
    )
    fit = growth.fit(log, delta=delta, warn_if_poor=False)
    for law in (fit.failure, fit.repair):

        def value(x, law=law):
            return papers_likelihood(log, law.flow, x[0], np.exp(x[1]), delta)

        best, steps = np.array([law.beta, np.log(law.lam)]), 1e-4 * np.eye(2)
        assert value(best) == pytest.approx(law.log_likelihood, rel=1e-10)
        slope = [value(best + h) - value(best - h) for h in steps]
        curvature = [
            [
                sum(i * j * value(best + i * g + j * h) for i in (1, -1) for j in (1, -1))
                for h in steps
            ]
            for g in steps
        ]
        np.testing.assert_allclose(np.array(slope) / 2e-4 / law.events, 0, atol=1e-5)
        np.testing.assert_allclose(np.linalg.inv(law.covariance), np.array(curvature) / -4e-8, 1e-4)


def test_a_large_shuffled_log():
    log = growth.simulate((0.8, 0.5), (1.2, 0.2), end=1000, systems=1100, seed=1)
    again = growth.read_log(log.to_frame().sample(frac=1, random_state=1), end=1000)
    fit, k = growth.fit(again), np.flatnonzero(log.system == 0)
    np.testing.assert_array_equal(again.select("1").down, log.down[k])
    for law, beta in ((fit.failure, 0.8), (fit.repair, 1.2)):
        assert law.events > 100_000
        assert law.beta == pytest.approx(beta, abs=4 * law.covariance[0, 0] ** 0.5)


def test_the_operating_clock_gives_crows_formula():
    frame = pd.DataFrame({"down": [10, 35, 80, 170], "up": [15, 45, 82, 190]})
    z = np.array([10, 30, 65, 153])
    beta = 4 / (4 * np.log(153) - np.log(z).sum())
    for law in (growth.fit_flow(growth.read_log(frame), clock="operating"), growth.crow_amsaa(z)):
        assert (law.beta, law.lam) == pytest.approx((beta, 4 / 153**beta), rel=1e-9)
        assert (law.duane_alpha, law.duane_gamma) == (1 - law.beta, 1 / law.lam)
    unbiased = growth.fit_flow(growth.read_log(frame), clock="operating", unbiased=True)
    assert unbiased.beta == pytest.approx(beta / 2) == growth.crow_amsaa(z, unbiased=True).beta


def test_the_unbiased_estimator_is_unbiased():
    times = np.random.default_rng(1).exponential(size=(2000, 6)).cumsum(axis=1) ** 2
    betas = [growth.crow_amsaa(row, unbiased=True).beta for row in times]
    assert np.mean(betas) == pytest.approx(0.5, abs=4 * stats.sem(betas))


def test_intervals_and_bands_are_those_of_the_profile_likelihood():
    log = growth.simulate(FAILURE, REPAIR, end=1000, systems=2, seed=1)
    law = growth.fit_flow(log)
    mttf, mean, lam = law.mean_time(400), law.mean_time(400, cumulative=True), law.interval("lam")
    cases = [(x, lambda x, beta: x) for x in (lam.low, lam.high)]
    cases += [(x[0], lambda x, b: 400 ** (1 - b) / (b * x)) for x in (mttf.low, mttf.high)]
    cases += [(x[0], lambda x, b: 400 ** (1 - b) / x) for x in (mean.low, mean.high)]
    for bound, to_lam in cases:
        best = optimize.minimize_scalar(
            lambda b, x=bound, f=to_lam: -papers_likelihood(log, "failure", b, f(x, b)),
            bounds=(0.2, 2),
        )
        assert law.log_likelihood + best.fun == pytest.approx(DROP, rel=2e-3)


def test_parameter_draws_follow_crows_exact_law():
    law = growth.crow_amsaa([5, 40, 43, 175, 389, 712], end=1500)
    beta, lam, _ = law.sample(4000, seed=1)
    assert stats.kstest(beta, stats.gamma(6, scale=law.beta / 6).cdf).pvalue > 1e-3
    assert stats.kstest(lam * 1500**beta, stats.gamma(6.5).cdf).pvalue > 1e-3


def test_cross_entropy_agrees_with_the_profile():
    log = growth.simulate(FAILURE, REPAIR, end=1000, systems=3, seed=2)
    exact, searched = (growth.fit(log, method=method) for method in ("profile", "cross_entropy"))
    assert "cross-entropy" in repr(searched)
    for name in ("failure", "repair"):
        ours, theirs = getattr(searched, name), getattr(exact, name)
        assert (ours.beta, ours.lam) == pytest.approx((theirs.beta, theirs.lam), rel=1e-4)


def test_delta_by_likelihood():
    log = growth.simulate((2.2, 3e-5, 200), REPAIR, end=1000, systems=3, seed=1)
    fit = growth.fit(log, delta=("likelihood", 0))
    law, first = fit.failure, log.down.min()
    brute = optimize.minimize(
        lambda x: -papers_likelihood(log, "failure", x[0], np.exp(x[1]), min(x[2], first - 1e-6)),
        [2.2, np.log(3e-5), 200],
        method="Nelder-Mead",
    )
    assert law.log_likelihood == pytest.approx(-brute.fun, abs=1e-4)
    delta = law.interval("delta")
    for bound in (delta.low, delta.high):
        fall = law.log_likelihood - growth.fit_flow(log, delta=bound).log_likelihood
        assert fall == pytest.approx(DROP, rel=1e-4)
    known = growth.fit(log, delta=(law.delta, 0))
    assert law.interval("beta").high > known.failure.interval("beta").high
    assert fit.availability(300).low < known.availability(300).low
    assert np.quantile(law.sample(2000, seed=1)[2], 0.25) < law.delta


def test_delta_by_least_squares_when_beta_is_below_one():
    times = 100 + ((np.arange(60) + 0.5) / 2) ** 2  # exactly on the curve 2 (t - 100)^0.5
    log = growth.read_log(pd.DataFrame({"time": times}), end=1000)
    law = growth.fit_flow(log, delta="estimate")
    assert "MCF" in law.method and law.delta == pytest.approx(100, abs=0.02)
    assert law.beta == pytest.approx(
        growth.crow_amsaa(times - law.delta, end=1000 - law.delta).beta
    )
    with pytest.raises(rb.FitError, match="use delta='mcf'"):
        growth.fit_flow(log, delta="likelihood")


@pytest.mark.parametrize("power", [0.5, 1, 2])
def test_log_linear_solves_its_likelihood_equations(power):
    times = 100 * ((np.arange(20) + 0.5) / 20) ** power
    law = growth.fit_log_linear(growth.read_log(pd.DataFrame({"time": times}), end=100))
    grid = np.linspace(0, 100, 20_001)
    rate = np.exp(law.intercept + law.slope * grid)
    assert np.trapezoid([rate, rate * grid], grid) == pytest.approx([20, times.sum()], rel=1e-6)
    assert law.expected(100).point == pytest.approx(20)
    assert law.interval("slope").low < law.slope < law.interval("slope").high


def test_two_periods_are_fitted_exactly():
    law = growth.fit_grouped(pd.DataFrame({"End (h)": [400, 100], "Failures": [10, 10]}))
    assert (law.beta, law.lam, law.time_unit) == (pytest.approx(0.5), pytest.approx(1), "hours")
    assert law.log_likelihood == pytest.approx(2 * stats.poisson.logpmf(10, 10))


@pytest.mark.parametrize("factor", [1e-6, 3.6e9])
def test_the_unit_of_time_does_not_matter(factor):
    frame = growth.simulate(FAILURE, REPAIR, end=1000, seed=3).to_frame()[["down", "up"]]
    one, two = (growth.fit(growth.read_log(frame * k, end=1000 * k)) for k in (1, factor))
    assert (two.failure.beta, two.repair.beta) == pytest.approx((one.failure.beta, one.repair.beta))
    assert two.availability(500 * factor).low == pytest.approx(one.availability(500).low, rel=1e-4)


@pytest.mark.parametrize(("beta", "verdict"), [(0.6, "growth"), (1.6, "ageing")])
def test_verdict(beta, verdict):
    fit = growth.fit(
        growth.simulate((beta, 30 / 1000**beta), (1, 0.5), end=1000, systems=9, seed=1)
    )
    assert (fit.verdict, fit.significant) == (verdict, True)
    assert fit.growth_rate == pytest.approx(fit.repair.beta - fit.failure.beta)
    for result in (fit, fit.failure, fit.checks, fit.mttr([1, 2]), growth.trend(fit.log)):
        assert result.plot().get_xlabel() and len(result.to_frame()) and result._repr_html_()


def logged(down, up, **options):
    return growth.read_log(pd.DataFrame({"down": down, "up": up}), **options)


@pytest.mark.parametrize(
    ("down", "up", "message"),
    [
        ([5], [6], "has 1 failure; a fit needs at least 2"),
        ([1e9 + 1, 1e9 + 5], [1e9 + 2, 1e9 + 6], "check when time zero is"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*long before the first failure")
def test_no_estimate(down, up, message):
    with pytest.raises(rb.FitError, match=message):
        growth.fit(logged(down, up))


def test_repairs_of_no_length_leave_crows_model():
    with pytest.warns(rb.AccuracyWarning, match="only the failures .* took no time"):
        fit = growth.fit(logged([5, 9, 30], [5, 9, 30], end=40))
    assert fit.failure.beta == pytest.approx(growth.crow_amsaa([5, 9, 30], end=40).beta)
    with pytest.raises(rb.FitError, match="no power law"):
        fit.availability(1)


def test_a_constant_repair_rate():
    log = logged([10, 20, 30], [10.001, 20.1, 40.399], end=60)
    with pytest.warns(rb.AccuracyWarning, match="taken as constant, because .* no maximum"):
        assert growth.fit(log).repair.beta == 1
    fit = growth.fit(log, repair="constant")
    assert fit.mttr([1, 50]).point == pytest.approx(3.5) and fit.repair.interval("beta").low == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda log: growth.fit(log, clock="wall"), "unknown clock"),
        (lambda log: growth.fit(log, delta=15), "before the first failure"),
        (lambda log: growth.fit(log, delta=(1, 2, 3)), "a pair"),
        (lambda log: growth.fit(log, level=95), "level"),
        (lambda log: growth.fit(log.to_frame()), "from growth.read_log"),
        (lambda log: growth.fit_flow(log, unbiased=True), "without a break"),
        (lambda log: growth.fit(log).availability([-1]), "not negative"),
        (lambda log: growth.fit(log).forecast(1e12), "limits"),
        (lambda log: growth.crow_amsaa([0, 1, 2]), "above zero"),
        (lambda log: growth.crow_amsaa([1, 2], end=1.5), "before the last failure"),
        (lambda log: growth.simulate((2, 1), end=1e9), "limits"),
        (lambda log: growth.simulate(2, end=9), "must be .beta, lam."),
        (lambda log: growth.fit(growth.simulate((1, 1), end=9, seed=1)).mttr(1), "no repair times"),
        (lambda log: growth.fit_grouped(pd.DataFrame({"end": [1, 2], "count": [1, 0.5]})), "whole"),
        (lambda log: growth.fit_grouped(pd.DataFrame({"end": [1, 1], "count": [1, 2]})), "another"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rb.InputError, match=message):
        call(logged([10, 20, 30], [11, 21, 31]))
