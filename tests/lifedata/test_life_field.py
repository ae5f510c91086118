"""Late entry, a limited fraction and a threshold, against a likelihood written separately."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, special, stats

import relbench as rb
from relbench import lifedata, systems
from relbench.lifedata._nonparametric import positions

CHI_SQUARE = stats.chi2.ppf(0.95, 1)
WEAK_BATCH = pd.DataFrame(
    {
        "hours": [0.2, 0.5, 1, 2, 2, 5, 8, 11, 17, 25, 38, 52, 80, 130, 2000],
        "failed": [1] * 14 + [0],
        "count": [1] * 14 + [3000],
    }
)


class Case:
    """A synthetic table, and its textbook likelihood in (mu, slope, ln sigma, fraction, shift)."""

    def __init__(self, seed, *, entry=False, limited=False, threshold=False, size=150):
        rng = np.random.default_rng(seed)
        self.family = ("weibull", "lognormal")[seed % 2]
        self.inspected = seed // 2 % 2 == 1
        self.stressed = seed // 4 % 2 == 1
        self.options = {"limited": limited, "threshold": threshold, "distribution": self.family}
        self.options["stresses"] = {"load": "linear"} if self.stressed else None
        self.free = np.array([True, self.stressed, True, limited, threshold])
        self.truth = np.array([4.6, -0.3, -0.8, 0.6, 50.0]) * self.free
        self.truth[3] = self.truth[3] or 1.0

        mu, slope, log_sigma, fraction, shift = self.truth
        load = rng.choice([0.0, 1, 2], size)
        life = shift + np.exp(
            mu + slope * load + math.exp(log_sigma) * self.quantile(rng.random(size))
        )
        life[rng.random(size) > fraction] = np.inf
        start = entry * rng.uniform(-30, 130, size).clip(0)
        stop = start + rng.uniform(60, 250, size)
        lower = np.minimum(life, stop)
        upper = np.where(life < stop, life, np.inf)
        if self.inspected:  # every 25 from the entry on, and one failure in five is seen at once
            last_good = start + (lower - start) // 25 * 25
            exact = rng.random(size) < 0.2
            hidden = np.isfinite(upper) & ~exact
            upper = np.where(hidden, last_good + 25, upper)
            lower = np.where(hidden, last_good, lower)
        columns = {"lower": lower, "upper": upper, "entry": start, "load": load}
        self.table = pd.DataFrame(columns | {"count": rng.integers(1, 3, size)})[life > start]
        self.columns = self.table.to_numpy().T

    def quantile(self, p):
        return np.log(-np.log1p(-p)) if self.family == "weibull" else special.ndtri(p)

    def fit(self):
        return lifedata.fit(self.table, **self.options)

    def log_likelihood(self, parameters):
        mu, slope, log_sigma, fraction, shift = parameters
        lower, upper, entry, load, count = self.columns
        if not (0 < fraction <= 1 and 0 <= shift < upper.min() and abs(log_sigma) < 8):
            return -1e10
        sigma = math.exp(log_sigma)

        def score(time):
            return (np.log(np.maximum(time - shift, 0)) - mu - slope * load) / sigma

        def survival(time):
            weak = (
                np.exp(-np.exp(score(time)))
                if self.family == "weibull"
                else special.ndtr(-score(time))
            )
            return np.where(np.isinf(time), 0, 1 - fraction + fraction * weak)

        with np.errstate(all="ignore"):
            z = score(upper)
            density = (
                np.exp(z - np.exp(z))
                if self.family == "weibull"
                else np.exp(-z * z / 2) / math.tau**0.5
            )
            density *= fraction / sigma / (upper - shift)
            terms = np.where(lower == upper, density, survival(lower) - survival(upper))
            total = count @ np.log(terms / survival(entry))
        return total if np.isfinite(total) else -1e10

    def estimate(self, fit):
        values = fit.parameters
        names = {"intercept": 0, "load": 0, "ln sigma": 0, "fraction": 1, "threshold": 0}
        return np.array([values.get(name, default) for name, default in names.items()])

    def maximum(self, start, free, complete=lambda parameters: parameters):
        """The greatest log-likelihood over some parameters, of which the others may follow."""
        scales = np.array([0.1, 0.1, 0.1, 0.05, 5])[free]

        def cost(steps):
            parameters = start.copy()
            parameters[free] += steps * scales
            parameters[3:] = min(parameters[3], 2 - parameters[3]), abs(parameters[4])
            with np.errstate(all="ignore"):
                return -self.log_likelihood(complete(parameters))

        simplex = np.vstack([np.zeros(free.sum()), -np.eye(free.sum())])
        options = {"initial_simplex": simplex, "xatol": 1e-4, "fatol": 1e-7, "maxfev": 3000}
        return -optimize.minimize(cost, simplex[0], method="Nelder-Mead", options=options).fun


KINDS = [
    {"entry": True},
    {"limited": True},
    {"threshold": True},
    {"entry": True, "limited": True},
    {"entry": True, "threshold": True},
    {"entry": True, "limited": True, "threshold": True},
]


def names(kind):
    return "+".join(kind)


@pytest.mark.parametrize("kind", KINDS, ids=names)
def test_every_combination_reaches_the_maximum(kind):
    for seed in range(8) if len(kind) < 3 else (0, 3, 6):
        case = Case(seed, **kind)
        fit = case.fit()
        assert fit.log_likelihood == pytest.approx(
            case.log_likelihood(case.estimate(fit)), abs=1e-8
        )
        assert fit.log_likelihood > case.maximum(case.truth, case.free) - 1e-6, seed


def check_bounds(case, fit):
    """At each finite bound that is off the boundary, the profile has dropped by the chi-square."""
    use = {"load": 0} if case.stressed else None
    best = case.estimate(fit)

    def drop(index, complete):
        free = case.free & (np.arange(5) != index)
        return 2 * (fit.log_likelihood - case.maximum(best, free, complete))

    b20 = fit.quantile(0.2, use)
    for bound in (b20.low, b20.high):

        def through_the_bound(parameters, bound=bound):
            _, _, log_sigma, fraction, shift = parameters
            offset = np.exp(log_sigma) * case.quantile(0.2 / fraction)
            return np.append(np.log(bound - shift) - offset, parameters[1:])

        if 0 < bound < math.inf:
            assert drop(0, through_the_bound) == pytest.approx(CHI_SQUARE, abs=2e-3)
    assert fit.probability(b20.low, use).high == pytest.approx(0.2, rel=2e-4)

    held = {3: fit.fraction, 4: fit.threshold}
    for index, estimate in held.items():
        for bound in {estimate.low, estimate.high} - {0, 1, case.table.upper.min()}:
            found = drop(
                index, lambda values, i=index, b=bound: np.where(np.arange(5) == i, b, values)
            )
            assert found == pytest.approx(CHI_SQUARE, abs=2e-3)


@pytest.mark.parametrize(
    ("seed", "kind"), list(zip([6, 5, 2, 3, 4, 0], KINDS, strict=True)), ids=str
)
def test_bounds_are_where_the_profile_drops_by_the_chi_square(seed, kind):
    case = Case(seed, **kind, size=300)
    check_bounds(case, case.fit())


@pytest.mark.parametrize("kind", KINDS, ids=names)
def test_covariance_is_the_inverse_of_the_curvature(kind):
    case = Case(4, **kind, size=600)
    fit = case.fit()
    root = np.linalg.cholesky(fit.covariance)
    for direction in np.random.default_rng(0).normal(size=(4, len(root))):
        step = np.zeros(5)
        step[case.free] = 0.01 * root @ direction
        ends = [case.log_likelihood(case.estimate(fit) + sign * step) for sign in (-1, 1)]
        assert 2 * fit.log_likelihood - sum(ends) == pytest.approx(
            1e-4 * direction @ direction, rel=5e-3
        )


def test_wald_bounds_follow_the_delta_method():
    fit = Case(0, limited=True, threshold=True, size=600).fit()
    steps = np.diag(1e-3 * np.sqrt(np.diag(fit.covariance)))
    slopes = [
        np.log(fit.law(parameters=fit.parameters + step).ppf(0.2) / fit.law().ppf(0.2)) / step.sum()
        for step in steps
    ]
    b20 = fit.quantile(0.2, method="wald")
    error = math.sqrt(slopes @ fit.covariance.to_numpy() @ slopes)
    assert math.log(b20.high / b20) == pytest.approx(1.959964 * error, rel=0.01)


def test_a_weak_batch_never_reaches_b10():
    fit = lifedata.fit(WEAK_BATCH, limited=True)
    assert (round(fit.shape, 3), round(fit.scale, 1)) == (0.620, 18.6)
    assert fit.fraction == pytest.approx(14 / 3014, rel=1e-5)
    test = fit.diagnostics.loc["every unit can fail"]
    assert test["chi-square"] / 2 == pytest.approx(9.4, abs=0.05)
    assert test["p-value"] == pytest.approx(stats.chi2.sf(test["chi-square"], 1))

    with pytest.warns(rb.AccuracyWarning, match="B10 is never reached.*0.464%"):
        b10 = fit.quantile(0.1)
    assert b10 == b10.low == math.inf
    with pytest.warns(rb.AccuracyWarning, match="mean life is infinite"):
        assert fit.mean() == math.inf
    within_doubt = fit.quantile(0.004)
    assert within_doubt.low < within_doubt < within_doubt.high == math.inf
    assert fit.probability(1e9).high == pytest.approx(fit.fraction.high, rel=1e-4)


def test_the_tests_of_need_agree_with_the_intervals():
    hours = stats.weibull_min(2.5, loc=30, scale=100).ppf((np.arange(200) + 0.5) / 200)
    fit = lifedata.fit(pd.DataFrame({"hours": hours}), threshold=True)
    p_value = fit.diagnostics["p-value"]["no threshold"]
    assert fit.intervals(level=1 - 1.1 * p_value).loc["threshold", "low"] > 0
    assert fit.intervals(level=1 - 0.9 * p_value).loc["threshold", "low"] == 0


def test_weak_evidence_for_a_threshold_is_called_weak():
    hours = stats.weibull_min(2.5, loc=40, scale=100).ppf((np.arange(100) + 0.5) / 100)
    fit = lifedata.fit(pd.DataFrame({"hours": hours}), threshold=True)
    assert 0.01 < fit.diagnostics["p-value"]["no threshold"] < 0.05
    assert "The evidence for a threshold is weak" in fit.cautions[0]


def test_a_fraction_that_cannot_be_tested_says_so():
    lives = stats.weibull_min(2.5, loc=100, scale=50).ppf((np.arange(60) + 0.5) / 60)
    table = pd.DataFrame({"hours": [*lives, *[400] * 140], "failed": [1] * 60 + [0] * 140})
    fit = lifedata.fit(table, limited=True, threshold=True)
    assert list(fit.diagnostics.index) == ["no threshold"]
    assert any("fraction is not tested" in caution for caution in fit.cautions)
    assert fit.forecast(10).cautions == fit.cautions


def test_extras_that_are_not_needed_end_on_their_boundary():
    hours = stats.weibull_min(4, loc=-20, scale=120).ppf((np.arange(40) + 0.5) / 40)
    table = pd.DataFrame({"hours": hours})
    fit = lifedata.fit(table, limited=True, threshold=True)
    assert (fit.fraction, fit.threshold) == (1, 0)
    assert fit.log_likelihood == pytest.approx(lifedata.fit(table).log_likelihood)
    assert fit.fraction.low == pytest.approx(math.exp(-CHI_SQUARE / 2 / 40), rel=1e-5)
    assert list(fit.diagnostics["p-value"]) == [1, 1]
    assert any("a threshold is needed" in caution for caution in fit.cautions)
    with pytest.raises(rb.FitError, match="normal approximation"):
        fit.quantile(0.1, method="wald")


def test_an_unbounded_likelihood_is_named():
    early = 50 + stats.weibull_min(0.7, scale=100).ppf((np.arange(30) + 0.5) / 30)
    with pytest.raises(rb.FitError, match="likelihood is unbounded"):
        lifedata.fit(pd.DataFrame({"hours": early}), threshold=True)

    few = 50 + stats.weibull_min(2.2, scale=100).ppf((np.arange(12) + 0.5) / 12)
    fit = lifedata.fit(pd.DataFrame({"hours": few}), threshold=True)
    assert fit.threshold < fit.threshold.high == few[0]
    assert any("unbounded" in caution for caution in fit.cautions)


@pytest.mark.parametrize(
    ("columns", "options", "cause"),
    [
        ({"time": [5, 5, 9], "failed": [1, 1, 0]}, {"limited": True}, "failures alone"),
        ({"time": [1, 2, 4]}, {"threshold": True, "distribution": "exponential"}, "Weibull and"),
        ({"time": [1.1, 1.2, 1.3, 900], "failed": [1, 1, 1, 0], "entry": 1}, {}, "falls too fast"),
    ],
)
def test_refusals_name_their_cause(columns, options, cause):
    with pytest.raises(rb.FitError, match=cause):
        lifedata.fit(pd.DataFrame(columns), **options)


@given(st.lists(st.tuples(st.integers(0, 50), st.integers(1, 50), st.booleans()), min_size=1))
def test_late_entry_gives_the_exponential_its_time_at_risk(units):
    entry, watched, failed = np.array([*units, (3, 4, True)]).T
    table = pd.DataFrame({"time": entry + watched, "failed": failed, "entry": entry})
    fit = lifedata.fit(table, time="time", entry="entry", distribution="exponential")
    assert fit.scale == pytest.approx(watched.sum() / failed.sum())
    ratio = fit.mean() / fit.mean().low
    assert 2 * failed.sum() * (ratio - 1 - math.log(ratio)) == pytest.approx(CHI_SQUARE, rel=1e-5)


@settings(max_examples=25)
@given(st.integers(0, 1000), st.floats(0.05, 0.95))
def test_splitting_a_watch_in_two_changes_nothing(seed, share):
    life = np.random.default_rng(seed).weibull(2, 20)
    before = pd.DataFrame({"time": share * life, "failed": 0, "entry": 0.0})
    after = pd.DataFrame({"time": life, "failed": 1, "entry": share * life})
    whole = lifedata.fit(pd.DataFrame({"time": life})).quantile(0.1)
    split = lifedata.fit(pd.concat([before, after])).quantile(0.1)
    np.testing.assert_allclose([split, split.low, split.high], [whole, whole.low, whole.high], 1e-5)


def test_points_count_a_unit_only_from_its_entry():
    # At risk: 3 at the age 2, 4 at the age 4 (two have entered at 3), and 2 at the age 6.
    lower = np.array([2.0, 4, 5, 6, 7])
    upper = np.array([2, 4, np.inf, 6, np.inf])
    entry = np.array([0.0, 0, 0, 3, 3])
    failed_by = 1 - np.cumprod([1, 2 / 3, 3 / 4, 1 / 2])
    points = positions(lower, upper, np.ones(5), entry)
    np.testing.assert_allclose(points.shares, (failed_by[1:] + failed_by[:-1]) / 2)

    # Intervals that hold one failure time each give the same estimate, at their ends.
    inspected = positions(lower - 0.1 * np.isfinite(upper), upper, np.ones(5), entry)
    np.testing.assert_allclose(inspected.shares, failed_by[1:], atol=1e-6)


@pytest.mark.parametrize("kind", KINDS[:4], ids=names)
def test_the_plotted_points_follow_the_true_distribution(kind):
    case = Case(0, **kind, size=3000)
    fit = case.fit()
    truth = fit.law(parameters=case.truth[case.free])
    points, line = fit.plot().lines
    times, scores = points.get_data()
    # At least 600 units are at risk from new, so the Kolmogorov bound at 0.1% is below 0.08.
    assert np.abs(-np.expm1(-np.exp(scores)) - truth.cdf(times)).max() < 0.08
    times, scores = line.get_data()
    np.testing.assert_allclose(-np.expm1(-np.exp(scores)), fit.law().cdf(times))


def test_a_field_life_serves_a_system_model():
    life = Case(0, limited=True, threshold=True).fit().law()
    model = systems.System("a", {"a": systems.Component(life)})
    assert systems.reliability(model, 150).point == pytest.approx(life.sf(150))
    assert life.isf(life.sf(150)) == pytest.approx(150)
    failed = np.mean(life.sample(40_000, seed=1) < 150)
    assert failed == pytest.approx(life.cdf(150), abs=4 * math.sqrt(0.25 / 40_000))
