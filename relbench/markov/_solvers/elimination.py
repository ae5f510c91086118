"""Linear systems y M = b of a chain, solved without subtraction.

M = diag(exit rates + leak) − rates, where ``leak`` is each state's rate of leaving for good, so y
is the expected time spent in each state from the start b. Grassmann, Taksar and Heyman's
elimination removes one state at a time and reroutes the flows through it. A pivot is found by
adding the flows that remain, so each entry of y is accurate relative to itself.

Where the factors would fill too much memory, the same elimination keeps only the original
pattern, and preconditions GMRES. If that stalls, chains of merged states supply the slow modes.
Residuals move each flow from one state to another in doubled precision, so that rounding cannot
create a leak that outweighs the slow rates.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph, linalg

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.markov._solvers.kernels import compiled

MAX_FILL = 12_000_000  # entries of a factor
MAX_WORK = 1e10  # multiplications to find it
TOLERANCE = 1e-13  # of an iterative solution, as a share of its total
VANISHING = 1e-280  # a smaller pivot has lost digits to underflow
_CHEAP = 1e8  # so little work needs no search for a better order


class _Rows(NamedTuple):
    """A sparse matrix as the three CSR arrays that the kernels take."""

    starts: Array
    targets: Array
    values: Array

    @classmethod
    def of(cls, matrix: sparse.csr_array) -> _Rows:
        matrix.sort_indices()
        starts = matrix.indptr.astype(np.uint32)
        return cls(starts, matrix.indices.astype(np.uint32), matrix.data.astype(float, copy=False))


class _Plan(NamedTuple):
    """An order of the states, and the pattern of the lower factor unless it is too large."""

    order: Array
    pattern: sparse.csr_array | None


class _Merged(NamedTuple):
    """A smaller chain of groups of states, each state's group, and its share of that group."""

    system: Elimination
    group: Array
    shares: Array


class Elimination:
    """The elimination order and pattern of a sparse matrix of rates, and then its factors.

    The state ``last`` is eliminated last. If the factors would take more than ``work``, they are
    incomplete, and ``exact`` is false. Inside, every vector is in the order of elimination.
    """

    def __init__(
        self, rates: sparse.csr_array, last: int | None = None, work: float = MAX_WORK
    ) -> None:
        self.order, pattern = _plan(rates, last, work)
        self.exact = pattern is not None
        self.pivots = np.empty(rates.shape[0])

        reordered = rates[self.order][:, self.order]
        self._rates = _Rows.of(reordered)
        if pattern is None:
            self._lower = _Rows.of(sparse.tril(reordered, -1, "csr"))
            self._upper = _Rows.of(sparse.triu(reordered, 1, "csr"))
        else:
            self._upper = _Rows.of(pattern.T.tocsr())
            self._lower = _Rows.of(pattern)

    def factor(self, leak: Array) -> None:
        """Find the factors, given each state's rate of leaving for good."""
        self._leak = leak[self.order]
        self._merged: _Merged | None = None
        _eliminate(*self._rates, *self._lower, *self._upper, self._leak, self.pivots)

    def stationary(self) -> Array:
        """The solution of y M = 0 that sums to one, after an exact ``factor`` with no leak."""
        fractions = np.zeros(self.order.size)
        exponents = np.zeros(self.order.size, np.int64)
        _balance(*self._lower, self.pivots, fractions, exponents)
        values = np.ldexp(fractions, exponents - exponents[fractions > 0].max())
        return self._restored(values / values.sum())

    def estimate(self, start: Array) -> Array:
        """y by the factors alone."""
        return self._restored(self._precondition(start[self.order]))

    def solve(self, start: Array) -> Array:
        """y, by rounds of GMRES on the residual if the factors are incomplete."""
        if self.exact:
            return self.estimate(start)
        n = start.size
        start = start[self.order]

        def times_matrix(vector: Array) -> Array:
            return -self._residual(self._precondition(vector), np.zeros(n))

        operator = linalg.LinearOperator((n, n), times_matrix, dtype=float)
        y = np.zeros(n)
        for _ in range(12):
            residual = self._residual(y, start)
            found, stalled = linalg.gmres(operator, residual, rtol=1e-7, restart=40, maxiter=1)
            change = self._precondition(found)
            y += change

            # What is left of the residual stays in the chain for at most 1 / (the least leak).
            allowed = TOLERANCE * abs(y).sum()
            left = abs(self._residual(change, residual)).sum()
            settled = not stalled and abs(change).sum() <= allowed
            if settled or left <= allowed * self._leak.min():
                return self._restored(y)
            if self._merged is None and left > 1e-3 * abs(residual).sum():
                self._merge()
        raise InputError(
            f"these {n:,} states are too entangled for elimination, and too stiff for iteration; "
            "merge states, or solve independent parts separately"
        )

    def _merge(self) -> None:
        """Merge each state with the target of its fastest transition, and so on down."""
        n = self.order.size
        starts, targets, values = self._rates
        rates = sparse.csr_array((values, targets, starts), shape=(n, n))
        fastest = np.where(np.diff(starts), rates.argmax(axis=1), np.arange(n))
        links = sparse.csr_array((np.ones(n), (np.arange(n), fastest)), shape=(n, n))
        groups, group = csgraph.connected_components(links, directed=False)

        # A few sweeps lead towards the equilibrium within each group.
        shares = np.ones(n)
        for _ in range(8):
            shares += self._sweep(self._residual(shares, shares * self._leak))
            shares = np.maximum(shares, 1e-100 * shares.max())
        shares /= np.bincount(group, shares)[group]

        entries = rates.tocoo()
        source = group[entries.row]
        target = group[entries.col]
        flows = np.where(source != target, entries.data * shares[entries.row], 0.0)
        between = sparse.csr_array((flows, (source, target)), shape=(groups, groups))
        between.eliminate_zeros()

        system = Elimination(between, work=_CHEAP / 10)
        system.factor(np.bincount(group, shares * self._leak))
        if not system.exact:
            system._merge()
        self._merged = _Merged(system, group, shares)

    def _precondition(self, start: Array) -> Array:
        """A sweep, and if states are merged, a correction from their chain and another sweep."""
        y = self._sweep(start)
        if self._merged is not None:
            system, group, shares = self._merged
            y += shares * system.estimate(np.bincount(group, self._residual(y, start)))[group]
            y += self._sweep(self._residual(y, start))
        return y

    def _sweep(self, start: Array) -> Array:
        """y by forward and back substitution in the factors."""
        y = start.astype(float)
        _substitute(*self._lower, *self._upper, self.pivots, y)
        return y

    def _residual(self, y: Array, start: Array) -> Array:
        """b − y M, for the start b."""
        residual = start.copy()
        _subtract_product(*self._rates, self._leak, y, residual, np.zeros(y.size))
        return residual

    def _restored(self, values: Array) -> Array:
        """A vector in the states' own order."""
        restored = np.empty_like(values)
        restored[self.order] = values
        return restored


def _plan(rates: sparse.csr_array, last: int | None, work: float) -> _Plan:
    """The states' own order if that is cheap, or else one that keeps the factors small."""
    n = rates.shape[0]
    links = (rates + rates.T).astype(bool).tocsr()

    def attempt(order: Array, work: float) -> _Plan:
        order = order[np.argsort(order == last, kind="stable")]  # moves ``last`` to the end
        reordered = _Rows.of(links[order][:, order])
        starts = np.zeros(n + 1, np.int32)
        found = np.empty(min(MAX_FILL, n * n), np.int32)
        if not _fill(reordered.starts, reordered.targets, starts, found, work):
            return _Plan(order, None)
        size = starts[-1]
        return _Plan(order, sparse.csr_array((np.ones(size), found[:size], starts), shape=(n, n)))

    given = attempt(np.arange(n), min(work, _CHEAP))
    if given.pattern is not None or work <= _CHEAP:
        return given

    # SciPy offers its fill-reducing order only as part of a factorisation; this one costs nothing.
    dominant = (links + 2.0 * n * sparse.eye_array(n)).tocsc()
    better = attempt(np.argsort(linalg.spilu(dominant, drop_tol=1, fill_factor=1).perm_c), work)
    return given if better.pattern is None else better


@compiled
def _fill(starts: Array, targets: Array, rows: Array, found: Array, work: float) -> bool:
    """Find the factor's pattern along the elimination tree, unless room or ``work`` runs out."""
    n = starts.size - 1
    size = 0
    parent = np.empty(n, np.int64)
    seen = np.empty(n, np.int64)  # the last row that reached each column
    height = np.empty(n, np.int64)  # the entries of each column so far

    for i in range(n):
        parent[i] = -1
        seen[i] = i
        height[i] = 0
        # Row i has an entry at every state on the way up the tree from each of its neighbours.
        for e in range(starts[i], starts[i + 1]):
            k = np.int64(targets[e])
            while k < i and seen[k] != i:
                height[k] += 1
                work -= 2 * height[k]
                if size == found.size or work < 0:
                    return False
                found[size] = k
                seen[k] = i
                size += 1
                if parent[k] < 0:
                    parent[k] = i
                k = parent[k]
        rows[i + 1] = size
    return True


@compiled
def _eliminate(
    starts: Array,
    targets: Array,
    rates: Array,
    lower_starts: Array,
    lower_targets: Array,
    lower: Array,
    upper_starts: Array,
    upper_targets: Array,
    upper: Array,
    leak: Array,
    pivots: Array,
) -> None:
    """M = (diag(pivots) − lower)(I − upper). Flows outside the pattern count as leaks."""
    n = leak.size
    flow = np.empty(n)  # from the state in hand to each other
    escape = np.empty(n)  # each eliminated state's chance of leaking before it reaches a later one
    kept = np.zeros(n, np.int64)  # i + 1 where row i's pattern has an entry

    for i in range(n):
        # Spread out row i.
        flow[i] = 0.0
        kept[i] = i + 1
        lost = leak[i]
        for e in range(lower_starts[i], lower_starts[i + 1]):
            flow[lower_targets[e]] = 0.0
            kept[lower_targets[e]] = i + 1
        for e in range(upper_starts[i], upper_starts[i + 1]):
            flow[upper_targets[e]] = 0.0
            kept[upper_targets[e]] = i + 1
        for e in range(starts[i], starts[i + 1]):
            flow[targets[e]] = rates[e]

        # Reroute the flow into each eliminated state to wherever that state leads.
        for e in range(lower_starts[i], lower_starts[i + 1]):
            k = lower_targets[e]
            through = flow[k]
            lower[e] = through
            if through > 0:
                lost += through * escape[k]
                for f in range(upper_starts[k], upper_starts[k + 1]):
                    if kept[upper_targets[f]] == i + 1:
                        flow[upper_targets[f]] += through * upper[f]
                    else:
                        lost += through * upper[f]

        # The pivot is the sum of all that still leaves, where Gauss would subtract what returns.
        pivots[i] = lost
        for e in range(upper_starts[i], upper_starts[i + 1]):
            pivots[i] += flow[upper_targets[e]]
        escape[i] = lost / pivots[i]
        for e in range(upper_starts[i], upper_starts[i + 1]):
            upper[e] = flow[upper_targets[e]] / pivots[i]


@compiled
def _substitute(
    lower_starts: Array,
    lower_targets: Array,
    lower: Array,
    upper_starts: Array,
    upper_targets: Array,
    upper: Array,
    pivots: Array,
    y: Array,
) -> None:
    """Turn b into y: carry it forward through the upper factor, and then back."""
    for k in range(y.size):
        share = y[k]
        if abs(share) > 1e-290:
            for f in range(upper_starts[k], upper_starts[k + 1]):
                y[upper_targets[f]] += share * upper[f]

    for i in range(y.size - 1, -1, -1):
        y[i] /= pivots[i]
        value = y[i]
        if abs(value) > 1e-290:
            for e in range(lower_starts[i], lower_starts[i + 1]):
                y[lower_targets[e]] += value * lower[e]


@compiled
def _balance(
    starts: Array, targets: Array, lower: Array, pivots: Array, fractions: Array, exponents: Array
) -> None:
    """Back-substitute with separate exponents, as the ratios may pass the range of floats."""
    n = pivots.size
    for i in range(n - 1, -1, -1):
        fractions[i], shift = math.frexp(1.0 if i == n - 1 else fractions[i] / pivots[i])
        exponents[i] += shift
        for e in range(starts[i], starts[i + 1]):
            part, shift = math.frexp(fractions[i] * lower[e])
            k = targets[e]
            power = exponents[i] + shift
            if part > 0:
                top = max(power, exponents[k]) if fractions[k] > 0 else power
                before = math.ldexp(fractions[k], exponents[k] - top)
                fractions[k] = before + math.ldexp(part, power - top)
                exponents[k] = top


@compiled
def _subtract_product(
    starts: Array, targets: Array, rates: Array, leak: Array, y: Array, b: Array, carry: Array
) -> None:
    """Turn b into b − y M, with each addition's rounding error gathered in ``carry``."""
    for i in range(y.size):
        out = y[i] * leak[i]
        small = 0.0
        for e in range(starts[i], starts[i + 1]):
            flow = y[i] * rates[e]
            j = targets[e]
            out, error = _two_sum(out, flow)
            small += error
            b[j], error = _two_sum(b[j], flow)
            carry[j] += error
        b[i], error = _two_sum(b[i], -out)
        carry[i] += error - small
    for i in range(y.size):
        b[i] += carry[i]


@compiled
def _two_sum(a: float, b: float) -> tuple[float, float]:
    """a + b, and the rounding error of that sum, by Knuth's method."""
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)
