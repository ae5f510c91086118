"""Large stiff chains: shift-and-invert Krylov steps.

R = (I − γQ)⁻¹ is a matrix of probabilities however stiff Q is, and exp(Qt) = f(R) with
f(z) = exp((t/γ)(1 − 1/z)). Arnoldi's method projects R on the span of p, pR, pR², … to a small
matrix H, and f(H) gives the solution (van den Eshof and Hochbruck, 2006). A few dozen solves
cover a tenfold range of times. The error is absolute, and is estimated from the change that the
last few vectors bring, and from the probability gained or lost.

A vector here holds the mean rewards since the start of the step, and then the probabilities.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cache, partial
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.markov._solvers.elimination import Elimination
from relbench.markov._solvers.generator import Rates

TOLERANCE = 1e-8  # for the sum of a row's absolute errors
_STEP_TOLERANCE = 2e-11
_VECTORS = 60  # the most in one basis
_MAX_STEPS = 1000
_WORK = 3e9  # the most that one of the many factorisations may take
_SPAN_OVER_GAMMA = 20


class Propagation(NamedTuple):
    """For each time the probabilities and the mean rewards so far, and the error of a row."""

    probabilities: Array
    means: Array
    error: float


class _Projection(NamedTuple):
    """Arnoldi's basis, the solution's weights in it for each time, and the error."""

    basis: Array
    weights: Array
    error: float


def propagate(rates: Rates, initial: Array, times: Array, rewards: Array) -> Propagation:
    """Step through the times, each step covering as many of them as one basis can."""
    kinds = rewards.shape[1]  # of reward, and so the place where a vector's probabilities start
    system = Elimination(rates.matrix, work=_WORK)
    probabilities = np.tile(initial, (times.size, 1))
    means = np.tile(initial @ rewards, (times.size, 1))
    pending = np.flatnonzero(times)[np.argsort(times[times > 0])]  # rows, the earliest first

    def resolvent(shift: float, vector: Array) -> Array:
        moved = system.solve(vector[kinds:]) * shift
        moved[abs(moved) < 1e-30] = 0
        return np.concatenate([vector[:kinds] + moved @ rewards / _SPAN_OVER_GAMMA, moved])

    now = 0.0
    current = initial
    earned = np.zeros(kinds)  # the integrals of the rewards until now
    carried_error = 0.0
    worst_error = 0.0
    longest_span = math.inf
    for _ in range(_MAX_STEPS):
        if not pending.size:
            break

        # One basis serves a tenfold range of times.
        ahead = times[pending] - now
        wanted = ahead[ahead <= 10 * ahead[0]][-1]
        span = min(wanted, longest_span)

        # Solve for the times within the span, and last for its end.
        shift = _SPAN_OVER_GAMMA / span
        system.factor(np.full(rates.size, shift))
        ratios = _SPAN_OVER_GAMMA * (np.append(ahead[ahead <= span], span) / span)
        found = _project(partial(resolvent, shift), np.pad(current, (kinds, 0)), ratios, kinds)
        if not found.error <= _STEP_TOLERANCE:
            longest_span = span / 4
            continue

        done, pending = np.split(pending, [ratios.size - 1])
        for row, weights in zip(done, found.weights, strict=False):
            gain, probabilities[row] = _solution(weights @ found.basis, kinds)
            means[row] = (earned + gain * span) / times[row]
        worst_error = max(worst_error, carried_error + 10 * found.error + 1e-12)
        if span == wanted:
            continue

        # The times were too far for one step, so go on from the end of this one.
        gain, current = _solution(found.weights[-1] @ found.basis, kinds)
        now += span
        earned += gain * span
        carried_error += found.error + 1e-12
        longest_span *= 2 if len(found.basis) < 0.7 * _VECTORS else 1.1

        passed = times[pending] <= now  # by rounding
        probabilities[pending[passed]] = current
        means[pending[passed]] = earned / now
        pending = pending[~passed]

    if pending.size:
        raise InputError(
            f"{_MAX_STEPS:,} Krylov steps reach only the time {now:.3g}; "
            "shorten the period, or try method='uniformisation'"
        )
    if worst_error > TOLERANCE:
        warn(
            f"the probabilities may be off by {worst_error:.0e} in all, "
            f"above the usual {TOLERANCE:g}"
        )
    return Propagation(probabilities, means, worst_error)


def _solution(vector: Array, kinds: int) -> list[Array]:
    """The rewards and the probabilities, with rounding's negative and surplus parts taken out."""
    vector = np.where(vector > 1e-30, vector, 0.0)
    return np.split(vector / vector[kinds:].sum(), [kinds])


def _project(
    resolvent: Callable[[Array], Array], start: Array, ratios: Array, kinds: int
) -> _Projection:
    """Grow the basis until the solutions settle. ``ratios`` are the times over γ."""
    basis = np.zeros((_VECTORS + 1, start.size))
    hessenberg = np.zeros((_VECTORS + 1, _VECTORS))
    length = np.linalg.norm(start)
    basis[0] = start / length
    end = np.flatnonzero(start)[-1] + 1  # beyond the end, every vector so far is zero

    def weights(size: int, ratios: Array) -> Array:
        return length * np.array([_exponential(hessenberg[:size, :size], r) for r in ratios])

    probes = np.unique([ratios[0], ratios[ratios.size // 2], ratios[-1]])
    before = np.zeros((probes.size, _VECTORS))
    error = math.inf
    for size in range(1, _VECTORS + 1):
        vector = resolvent(basis[size - 1])
        end = max(end, vector.size - int((vector[::-1] != 0).argmax()))
        vector = vector[:end]
        known = basis[:size, :end]

        # Gram and Schmidt's process, twice, since once leaves too much rounding.
        for _ in range(2):
            overlap = known @ vector
            hessenberg[:size, size - 1] += overlap
            vector -= overlap @ known
        rest = np.linalg.norm(vector)
        hessenberg[size, size - 1] = rest

        closed = abs(vector).sum() < 1e-14  # the span holds the whole solution
        if closed or size % 4 == 0:
            with np.errstate(all="ignore"):  # an early H may have unstable eigenvalues
                after = weights(size, probes)
                errors = abs(after @ known[:, kinds:].sum(axis=1) - 1)  # probability lost
                if not closed:
                    errors += abs((after - before[:, :size]) @ known).sum(axis=1)
            before[:, :size] = after
            error = float(errors.max())
            if error <= _STEP_TOLERANCE:
                return _Projection(basis[:size], weights(size, ratios), error)
            if closed:
                break
        basis[size, :end] = vector / rest
    return _Projection(basis[:size], before, error)


@cache
def _pade() -> tuple[Array, Array]:
    """The reciprocal zeros and poles of the (6, 7) Padé approximant, which vanishes at infinity."""
    zeros, poles = (
        np.roots([sign**k * math.comb(degree, k) / math.perm(13, k) for k in range(degree + 1)])
        for sign, degree in ((1, 6), (-1, 7))
    )
    return np.append(zeros, 0), poles


def _exponential(small: Array, ratio: float) -> Array:
    """The first column of f(H). H is never inverted, as fast rates make it nearly singular."""
    # The approximant is taken for a 64th of the time, and then raised to the 64th power.
    power = np.eye(len(small))
    slope = ratio / 64 * (small - np.eye(len(small)))
    for zero, pole in zip(*_pade(), strict=True):
        power = np.linalg.solve(small - pole * slope, (small - zero * slope) @ power)
    return np.linalg.matrix_power(power.real, 64)[:, 0]
