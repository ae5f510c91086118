"""Chains with repairs that are not exponential, of which only one is ever under way.

Such a plant starts afresh whenever a repair begins or ends: it is a Markov regenerative process.
While a repair with the distribution G lasts, the rest moves by its generator Q, so that

    Ω = ∫ exp(Qt) dG(t)               says where the plant is when the repair ends,
    Ψ = ∫ exp(Qt) (1 − G(t)) dt       says how long it was in each state until then.

Uniformisation gives both as sums of non-negative terms. A Markov chain with the same chances and
mean times from one fresh start to the next has the same long run and the same mean time to
failure. See German, "Performance Analysis of Communication Systems" (2000).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse, special

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.systems._exact.chains.rules import NONE
from relbench.systems._exact.chains.space import Space, generator_of
from relbench.systems._exact.numerics.quadrature import expectation_rule, knots
from relbench.systems._exact.refusal import NoExactRouteError

MAX_STATES = 2_000
MAX_TERMS = 20_000  # of uniformisation
_MAX_WORK = 1e9  # terms × states²


class Equivalent(NamedTuple):
    """The chain of fresh starts, and how the time after each is shared among the real states."""

    generator: sparse.csr_array
    shares: Array


def equivalent_chain(space: Space) -> Equivalent:
    """The Markov chain that stands for a space with timed repairs."""
    if space.size > MAX_STATES:
        raise NoExactRouteError(
            f"repairs that are not exponential in a chain of more than {MAX_STATES:,} states"
        )
    rates = space.rates.toarray()
    shares = np.eye(space.size)

    # Merging alike units moves a repair from one column to another, so go by distribution.
    units = {space.rules.units[unit].repair: unit for unit in set(space.timed.tolist()) - {NONE}}
    for repair, unit in units.items():
        assert repair is not None
        same = [place for place, each in enumerate(space.rules.units) if each.repair == repair]
        inside = np.isin(space.timed, same)
        name = space.rules.units[unit].name
        ends, times = _during(repair, space.generator[inside][:, inside], name)

        onward = ends @ space.timed_ends[inside]
        onward[:, ~inside] += times @ space.rates[inside][:, ~inside]
        length = times.sum(axis=1, keepdims=True)
        rates[inside] = onward / length
        shares[np.ix_(inside, inside)] = times / length
    return Equivalent(generator_of(sparse.csr_array(rates)), shares)


def _during(repair: Distribution, generator: sparse.csr_array, name: str) -> tuple[Array, Array]:
    """Ω and Ψ."""
    size = generator.shape[0]
    longest = knots(repair)[-1]
    pace = max(-generator.diagonal().min(), 1 / longest)
    events = pace * longest
    terms = math.ceil(events + 10 * math.sqrt(events)) + 40
    if terms > MAX_TERMS or terms * size**2 > _MAX_WORK:
        raise NoExactRouteError(f"the very long repairs of {name!r}, which are not exponential")

    # The chance of each number of events in a repair. The rule is cut as finely as it varies.
    rule = expectation_rule(repair, (np.arange(2 * math.sqrt(terms)) / 2) ** 2 / pace)
    means = pace * rule.nodes
    exactly = np.array(
        [
            rule.weights @ np.exp(special.xlogy(count, means) - means - special.gammaln(count + 1))
            for count in range(terms)
        ]
    )
    more = np.append(np.cumsum(exactly[:0:-1])[::-1], 0.0)

    jump = sparse.eye_array(size) + generator / pace
    power = np.eye(size)
    ends, times = np.zeros((2, size, size))
    for count in range(terms):
        ends += exactly[count] * power
        times += more[count] / pace * power
        power = jump @ power
    return ends, times
