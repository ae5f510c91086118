"""The volume and the specimen, against closed forms, mpmath and a step-by-step simulation."""

import math
from dataclasses import replace

import mpmath
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import relbench as rb
from relbench.composites import PlasticMatrix, Specimen, Volume

LAW = rb.Weibull(shape=3, scale=1)
PLASTIC = PlasticMatrix(rb.Weibull(shape=2, scale=3), acts=2, residual=0.05)
RUNS = 6000


def simulate(specimen, stresses, seed, tensile=False):
    """The step at which each of RUNS specimens fails, drawing every volume's every step."""
    rng, volume, matrix = np.random.default_rng(seed), specimen.volume, specimen.volume.matrix
    n, critical, poisson = volume.fibres, volume.critical, specimen.hypothesis == "poisson"

    def flaws(size):
        draws = rng.binomial(n, specimen.defects, 3 * size + 99)
        return draws[draws < critical][:size]

    counts = {k: p for k, p in specimen.volumes.items() if k}
    number = rng.choice(list(counts), RUNS, p=np.array([*counts.values()]) / sum(counts.values()))
    owner = np.repeat(np.arange(RUNS), 1 if poisson and not tensile else number)
    broken = flaws(owner.size)
    if specimen.hypothesis == "maxmin":
        broken, owner = np.maximum.reduceat(broken, number.cumsum() - number), np.arange(RUNS)
    acts, ended = np.zeros_like(broken), np.full(RUNS, np.inf)
    weak_at = np.zeros(owner.size)
    if poisson and tensile:
        weak_at = LAW.sample(owner.size, seed=rng) * (np.diff(owner, prepend=-1) == 0)
    for step, stress in enumerate(stresses, 1):
        left, residual = np.maximum(n - broken, 1), acts * matrix.residual if matrix else 0
        local = stress * (volume.concentration(broken) if volume.concentration else n / left)
        hits = rng.binomial(1 if volume.sharing == "adjacent" else left, LAW.cdf(local + residual))
        broken = broken + (hits if volume.sharing == "binomial" else hits > 0)
        failed = broken >= critical
        if matrix:
            acts = acts + rng.binomial(matrix.acts - acts, matrix.strength.cdf(local - residual))
            failed |= acts >= matrix.acts
        ended[owner[failed & (weak_at <= stress)]] = step
        if poisson and not tensile:
            born = np.repeat(np.arange(RUNS), rng.poisson(specimen.rate * 2.5, RUNS))
            owner, broken = np.append(owner, born), np.append(broken, flaws(born.size))
            acts, weak_at = (np.append(x, 0 * born) for x in (acts, weak_at))
        going = np.isinf(ended[owner])
        owner, broken, acts, weak_at = (x[going] for x in (owner, broken, acts, weak_at))
    return ended


def agrees(law, steps, unit, last):
    """Dvoretzky, Kiefer and Wolfowitz's band, which a right law leaves once in 10,000 times."""
    grid = np.arange(last + 1)
    seen = (steps[:, None] <= grid).mean(axis=0)
    assert seen[-1] > 0.5
    assert np.abs(law.cdf(grid * unit) - seen).max() < math.sqrt(math.log(2e4) / (2 * len(steps)))


def make(hypothesis, **volume):
    return Specimen(
        Volume(LAW, 6, critical=4, **volume),
        volumes={0: 0.2, 1: 0.3, 4: 0.5},
        hypothesis=hypothesis,
        defects=0.1,
        rate=0.05 * (hypothesis == "poisson"),
        cycles_per_step=2.5,
        ramp=0.02,
    )


CASES = [
    make("minmax"),
    make("maxmin"),
    make("poisson"),
    make("minmax", sharing="weakest"),
    make("maxmin", sharing="binomial", matrix=PLASTIC),
    make("poisson", sharing="binomial"),
    make("minmax", concentration=lambda k: (1 + k) ** 0.5, matrix=PLASTIC),
]


@pytest.mark.parametrize("specimen", CASES)
def test_fatigue_and_strength_match_simulation(specimen):
    agrees(specimen.life(0.35), simulate(specimen, [0.35] * 60, 1), 2.5, 60)
    unit = 0.02 * LAW.ppf(0.5)
    ramp = unit * np.arange(1, 61)
    agrees(specimen.strength, simulate(specimen, ramp, 2, tensile=True), unit, 60)


@pytest.mark.parametrize("specimen", CASES[:3])
def test_programmes_and_residuals_match_simulation(specimen):
    steps = simulate(specimen, [0.5] * 8 + [0.35] * 60, 3)
    agrees(specimen.life([(0.5, 20), (0.35, math.inf)]), steps, 2.5, 68)
    agrees(specimen.after([(0.5, 20)]).life(0.35), steps[steps > 8] - 8, 2.5, 60)
    steps = simulate(specimen, ([0.6] * 2 + [0.2] * 5) * 9, 4)
    agrees(specimen.life([(0.6, 5), (0.2, 12.5)], repeat=True), steps, 2.5, 63)
    used, unit = replace(specimen, volumes={1: 1}), 0.02 * LAW.ppf(0.5)
    steps = simulate(used, [0.5] * 8, 5)
    p = used.life(0.5).sf(20)
    assert abs(np.isinf(steps).mean() - p) < 4 * math.sqrt(p * (1 - p) / RUNS)
    if specimen.hypothesis != "poisson":
        steps = simulate(specimen, [0.5] * 8 + list(unit * np.arange(1, 61)), 6)
        agrees(specimen.after([(0.5, 20)]).strength, steps[steps > 8] - 8, unit, 60)


def test_residual_strength_counts_the_volumes_born_in_the_preload():
    specimen, unit = replace(CASES[2], volumes=1), 0.02 * LAW.ppf(0.5)
    fresh = replace(specimen, rate=0).after([(0, 20)]).strength
    x = unit * np.arange(60)
    expected = fresh.sf(x) * np.exp(-0.05 * 20 * fresh.cdf(x))
    np.testing.assert_allclose(specimen.after([(0, 20)]).strength.sf(x), expected, rtol=1e-9)


def test_poisson_initiation_is_the_papers_formula():
    steps = np.arange(80)
    one = replace(CASES[2], rate=0).life(0.35).cdf(2.5 * steps)
    expected = (1 - one) * np.exp(-0.05 * 2.5 * (one.cumsum() - one))
    np.testing.assert_allclose(CASES[2].life(0.35).sf(2.5 * steps), expected, rtol=1e-9)


def test_table_1():
    volume = Volume(LAW, 2, sharing="binomial", matrix=replace(PLASTIC, residual=0))
    matrix = volume.transition_matrix(0.5)
    r, y = (stats.binom.pmf([0, 1, 2], 2, law.cdf(0.5)) for law in (LAW, PLASTIC.strength))
    np.testing.assert_allclose(matrix[0], np.kron(y, r))
    assert list(np.flatnonzero(matrix.diagonal() == 1) + 1) == [3, 6, 7, 8, 9]
    assert list(np.flatnonzero(matrix[4]) + 1) == [5, 6, 8, 9]
    after = volume.probabilities(0.5, 7)
    np.testing.assert_allclose(after, np.linalg.matrix_power(matrix, 7)[0])
    assert Specimen(volume).life(0.5).sf(7) == pytest.approx(after.loc[:1, :1].sum())


@given(
    st.integers(1, 9),
    st.sampled_from(["adjacent", "weakest", "binomial"]),
    st.sampled_from([None, PLASTIC]),
    st.sampled_from([0, 1e-4, 0.3, 2, 1e4]),
)
def test_matrices_are_stochastic_and_triangular(fibres, sharing, plastic, stress):
    matrix = Volume(LAW, fibres, sharing=sharing, matrix=plastic).transition_matrix(stress)
    np.testing.assert_allclose(matrix.sum(axis=1), 1, rtol=1e-13)
    assert matrix.min() >= 0
    assert not np.tril(matrix, -1).any()


@pytest.mark.parametrize(("stress", "steps"), [(1e-3, 10**9), (1e-3, 1000), (1e-7, 10**22)])
def test_long_lives_keep_their_digits(stress, steps):
    life = Specimen(Volume(LAW, 5, critical=4)).life(stress)
    with mpmath.workdps(80):
        p = [-mpmath.expm1(-((mpmath.mpf(stress) * 5 / (5 - k)) ** 3)) for k in range(4)]
        sf = sum((1 - a) ** steps * mpmath.fprod(b / (b - a) for b in p if b != a) for a in p)
        expected = float(1 - sf), float(sf), float(sum(1 / a for a in p))
        sd = float(mpmath.sqrt(sum((1 - a) / a**2 for a in p)))
    np.testing.assert_allclose([life.cdf(steps), life.sf(steps)], expected[:2], rtol=1e-11)
    np.testing.assert_allclose([life.mean, life.sd], [expected[2], sd], rtol=1e-4)


@given(st.floats(1e-9, 1 - 1e-9), st.sampled_from(CASES[:3]), st.integers(0, 2))
def test_a_quantile_is_the_first_step_that_reaches_it(p, specimen, kind):
    stages = [(0.05, 250), (0.1, 50), (0.02, 1000)]
    law = (specimen.life(stages), specimen.life(stages, repeat=True), specimen.strength)[kind]
    x = law.ppf(p)
    assert law.cdf(x - law.unit) < p * (1 + 1e-12) and p * (1 - 1e-12) <= law.cdf(x)


def test_the_conditional_fatigue_limit_lies_on_the_sn_curve():
    specimen = CASES[1]
    stress = specimen.fatigue_limit(1e9).ppf(0.1)
    curve = specimen.sn_curve([stress, 2 * stress], probabilities=[0.1, 0.5, 0.9])
    assert curve.cycles[0, 0] == pytest.approx(1e9, rel=1e-7)
    np.testing.assert_array_equal(curve.plot().lines[0].get_xdata(), curve.to_frame()["50% failed"])


def test_miners_rule_holds_where_all_rates_scale_alike():
    specimen = Specimen(Volume(LAW, 6))  # at low stress F(s) is s³, so stress only rescales time
    first = (0.002, 0.4 * specimen.life(0.002).ppf(0.5) // 1)
    total = specimen.life([first, (0.001, None)]).ppf(0.5)
    assert specimen.miner_sum([first, (0.001, total - first[1])]) == pytest.approx(1, abs=1e-6)


def test_a_scipy_law_of_volumes():
    one = Specimen(Volume(LAW, 3)).life(0.3).sf(50)
    many = Specimen(Volume(LAW, 3), volumes=stats.poisson(2)).life(0.3).sf(50)
    assert many == pytest.approx(math.expm1(2 * one) / math.expm1(2))


def test_a_stage_shorter_than_a_step_warns():
    with pytest.warns(rb.AccuracyWarning, match="stage 1 has 1 cycles"):
        CASES[0].life([(0.5, 1), (0.3, 100)])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: Volume(LAW, 10**5), "limit is 1,200"),
        (lambda: Volume(LAW, 5, critical=6), "limit is 5"),
        (lambda: Volume(LAW, 5, sharing="binomal"), "mean 'binomial'"),
        (lambda: Volume(LAW, 5, concentration=lambda k: k), r"concentration\(0\)"),
        (lambda: replace(CASES[0], rate=1), "needs hypothesis"),
        (lambda: replace(CASES[0], defects=1), "broken from the start"),
        (lambda: replace(CASES[0], volumes={1: 0.5}), "add up to 0.5"),
        (lambda: CASES[0].life(-1), "negative"),
        (lambda: CASES[0].life([1, 2]), "list of"),
        (lambda: CASES[0].life(0.3).ppf(50), "from 0 to 1"),
        (lambda: CASES[0].life(1e-20).cdf(1e40), "followed for"),
        (lambda: CASES[0].after([(5, 1e6)]), "no specimen survives"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(rb.InputError, match=message):
        call()
