"""Binomial intervals, from a few trials to the 10¹⁵ that a test's false alarms can reach."""

import math

import pytest
from scipy import stats

from relbench.core._intervals import binomial


@pytest.mark.parametrize(("hits", "trials"), [(1, 10), (9, 10), (300, 10**6), (2 * 10**8, 10**9)])
def test_each_bound_leaves_its_tail_to_the_binomial(hits, trials):
    low, high = binomial(hits, trials, 0.95)
    assert stats.binom.sf(hits - 1, trials, low) == pytest.approx(0.025, rel=1e-5)
    assert stats.binom.cdf(hits, trials, high) == pytest.approx(0.025, rel=1e-5)


@pytest.mark.parametrize("trials", [1e13, 3e14, 1e16])
@pytest.mark.parametrize("chance", [0.02, 0.7])
def test_huge_counts_give_the_normal_interval(trials, chance):
    low, high = binomial(chance * trials, trials, 0.9999)
    reach = stats.norm.isf(0.00005) * math.sqrt(chance * (1 - chance) / trials)
    assert (chance - low, high - chance) == pytest.approx((reach, reach), rel=1e-4, abs=0)
