"""Compiled kernels of the transient solvers. No step subtracts one probability from another.

With Λ the fastest exit rate, A = I + Q/Λ is a matrix of probabilities, and

    p(t) = p(0) Σ Poisson(k; Λt) Aᵏ

is *uniformisation*, which needs about Λt terms. *Squaring* sums twenty terms for a short step h,
and doubles the step by P(2h) = P(h)². Each row is scaled back to a sum of one after each product,
so rounding errors add up over the log₂(Λt) products instead of doubling. The binary digits of a
time say which of the matrices carry its vector forward, and uniformisation covers the remainder.

Rates are the three arrays of a CSR matrix with sorted rows and without its diagonal.
"""

from __future__ import annotations

import math

import numpy as np

from relbench.core._checks import Array
from relbench.core._compiling import njit

EPSILON = 2.0**-52
TAIL = 1e-46  # the Poisson mass left out at each end
NEGLIGIBLE = 1e-150  # smaller entries are dropped, since subnormal products are slow
_DEPTH = -math.log(TAIL)
_TAYLOR = np.array([1 / math.factorial(k) for k in range(21)])

compiled = njit(cache=True, nogil=True, error_model="numpy")


@compiled
def screen(starts: Array, targets: Array, rates: Array, exits: Array, rounding: float) -> int:
    """Strip a generator's diagonal in place and fill ``exits``. Gives the first bad row, or -1."""
    kept = 0
    first = 0
    for i in range(exits.size):
        total = 0.0
        diagonal = 0.0
        least = math.inf
        last = starts[i + 1]
        for e in range(first, last):
            if targets[e] == i:
                diagonal = rates[e]
            elif not rates[e] >= 0:
                return i
            elif rates[e] > 0:
                total += rates[e]
                least = min(least, rates[e])
                targets[kept] = targets[e]
                rates[kept] = rates[e]
                kept += 1

        # Beyond rounding, a gap passes only if it is too small to be a forgotten transition.
        slack = max(4 * rounding * (last - first) * total, min(1e-9 * total, 1e-3 * least))
        if not abs(total + diagonal) <= slack < math.inf:
            return i
        exits[i] = total
        starts[i + 1] = kept
        first = last
    return -1


@compiled
def screen_dense(
    matrix: Array, starts: Array, targets: Array, rates: Array, exits: Array, rounding: float
) -> int:
    """Compress a dense generator into the given arrays, and ``screen`` it."""
    starts[0] = 0
    kept = 0
    for i in range(exits.size):
        for j in range(exits.size):
            if matrix[i, j] != 0:
                targets[kept] = j
                rates[kept] = matrix[i, j]
                kept += 1
        starts[i + 1] = kept
    return screen(starts, targets, rates, exits, rounding)


@compiled
def largest(values: Array) -> float:
    """As ``max``, which on a few values spends far longer getting started."""
    most = -math.inf
    for value in values:
        most = max(most, value)
    return most


@compiled
def terms(mean: float) -> float:
    """A count that a Poisson variable exceeds with probability below TAIL."""
    if mean > 30:
        return mean + _DEPTH / 3 + math.sqrt(_DEPTH**2 / 9 + 2 * _DEPTH * mean) + 1  # Bernstein

    k = 0.0
    weight = math.exp(-mean)
    while k < mean or weight > TAIL:
        k += 1
        weight *= mean / k
    return k


@compiled
def _normalise(matrix: Array) -> None:
    """Scale each row to a sum of one, and drop its negligible entries."""
    for i in range(matrix.shape[0]):
        scale = 1 / _total(matrix[i])
        for j in range(matrix.shape[1]):
            value = matrix[i, j] * scale
            matrix[i, j] = value if value > NEGLIGIBLE else 0.0


@njit(cache=True, nogil=True, fastmath={"reassoc"})
def _total(values: Array) -> float:
    """A sum that the compiler may reorder, and so vectorise."""
    total = 0.0
    for j in range(values.size):
        total += values[j]
    return total


@compiled
def uniformise(
    starts: Array,
    targets: Array,
    rates: Array,
    exits: Array,
    fastest: float,
    initial: Array,
    times: Array,
    out: Array,
    budget: float,
) -> float:
    """Fill ``out``, which holds zeros, with a row for each time.

    Gives the relative error, or infinity as soon as the work is set to exceed ``budget``.
    """
    n = exits.size

    # Each time needs the terms from first_term to last_term, around its Poisson mean. The weights
    # start from 1 and not from a probability that would underflow; the rows are scaled at the end.
    first_term = np.empty(times.size, np.int64)
    last_term = np.empty(times.size, np.int64)
    weights = np.empty(times.size)
    steps = 0
    for row in range(times.size):
        mean = fastest * times[row]
        first_term[row] = int(max(0.0, mean - math.sqrt(2 * _DEPTH * mean)))
        last_term[row] = int(terms(mean))
        weights[row] = 1.0
        steps = max(steps, last_term[row])

    now = np.empty(n)  # p(0) Aᵏ
    then = np.empty(n)  # p(0) Aᵏ⁺¹
    stay = np.empty(n)  # the diagonal of A
    for i in range(n):
        now[i] = initial[i]
        then[i] = 0.0
        stay[i] = (fastest - exits[i]) / fastest

    # All the probability lies in the states from low to high, and only those are visited.
    # Unsigned indices spare numba's test for a negative one.
    scale = 1 / fastest
    low = 0
    high = n
    for k in range(steps + 1):
        while now[low] <= NEGLIGIBLE:
            now[low] = 0.0
            low += 1
        while now[high - 1] <= NEGLIGIBLE:
            now[high - 1] = 0.0
            high -= 1
        first = np.uint32(low)
        last = np.uint32(high)
        work = 2 * (high - low) + times.size

        # Add this term to each time that needs it.
        for row in range(times.size):
            if first_term[row] <= k <= last_term[row]:
                weight = weights[row]
                for i in range(first, last):
                    out[row, i] += weight * now[i]
                weights[row] = weight * (fastest * times[row] / (k + 1))

        # Multiply by A: what stays, and then what moves.
        for i in range(first, last):
            then[i] = now[i] * stay[i] if now[i] > NEGLIGIBLE else 0.0
        for i in range(first, last):
            begin = np.uint32(starts[i])
            end = np.uint32(starts[i + 1])
            if now[i] > NEGLIGIBLE and end > begin:
                share = now[i] * scale
                work += starts[i + 1] - starts[i]
                low = min(low, targets[begin])
                high = max(high, targets[end - 1] + 1)
                for e in range(begin, end):
                    then[np.uint32(targets[e])] += share * rates[e]
        for i in range(np.uint32(low), np.uint32(high)):
            now[i] = then[i]
            then[i] = 0.0

        budget -= work
        if budget < float(work) * (steps - k):
            return math.inf

    _normalise(out)
    return EPSILON * (4 * steps + n + 8)


@compiled
def _short_step(
    starts: Array, targets: Array, rates: Array, exits: Array, fastest: float, step: float
) -> Array:
    """P(step) from twenty Taylor terms, in the seven products of Paterson and Stockmeyer."""
    n = exits.size
    powers = np.zeros((4, n, n))
    total = np.zeros((n, n))
    spare = np.zeros((n, n))

    # The first four powers of X = (Q + ΛI) step, which has no negative entry.
    for i in range(n):
        powers[0, i, i] = (fastest - exits[i]) * step
        for e in range(starts[i], starts[i + 1]):
            powers[0, i, targets[e]] += rates[e] * step
    for k in range(3):
        np.dot(powers[k], powers[0], powers[k + 1])

    # Horner's rule in X⁴. Scaling the rows then supplies the factor exp(−Λ step).
    for k in range(16, -1, -4):
        if k < 16:
            np.dot(total, powers[3], spare)
        a, b, c = _TAYLOR[k + 1 : k + 4]
        for i in range(n):
            for j in range(n):
                block = a * powers[0, i, j] + b * powers[1, i, j] + c * powers[2, i, j]
                total[i, j] = spare[i, j] + block
            total[i, i] += _TAYLOR[k]
    _normalise(total)
    return total


@compiled
def _square_into(matrix: Array, product: Array) -> None:
    np.dot(matrix, matrix, product)
    _normalise(product)


@compiled
def _advance(row: Array, matrix: Array, steps: int, scratch: Array) -> None:
    for _ in range(steps):
        np.dot(row, matrix, scratch)
        for i in range(row.size):
            row[i] = scratch[i]


@compiled
def square(
    starts: Array,
    targets: Array,
    rates: Array,
    exits: Array,
    fastest: float,
    initial: Array,
    times: Array,
    out: Array,
) -> float:
    """As ``uniformise``, at a cost that grows with the logarithm of the last time."""
    n = exits.size
    reach = fastest * largest(times)

    # Each time is a whole number of strides, and a rest that uniformisation covers first.
    stride = 2.0 ** math.floor(math.log2(16 / fastest))  # a power of two splits times exactly
    counts = np.empty(times.size)
    rests = np.empty(times.size)
    for row in range(times.size):
        counts[row] = np.floor(times[row] / stride)
        rests[row] = times[row] - counts[row] * stride
    error = uniformise(starts, targets, rates, exits, fastest, initial, rests, out, math.inf)
    if largest(counts) == 0:
        return error

    # The matrix of one stride, from a step that is short enough for the Taylor series.
    halvings = 6 + int(math.log2(max(reach / 1e10, 1.0)) / 19)
    step = stride / 2.0**halvings
    matrix = _short_step(starts, targets, rates, exits, fastest, step)
    spare = np.empty((n, n))
    for _ in range(halvings):
        _square_into(matrix, spare)
        matrix, spare = spare, matrix
    products = 7 + halvings

    # Use up the counts' binary digits from the lowest, until vector products are the cheaper way.
    vector = np.empty(n)
    while _total(counts) > 2 + n / 8:
        for row in range(times.size):
            half = np.floor(counts[row] / 2)
            _advance(out[row], matrix, int(counts[row] - 2 * half), vector)
            counts[row] = half
        _square_into(matrix, spare)
        matrix, spare = spare, matrix
        products += 1
    for row in range(times.size):
        _advance(out[row], matrix, int(counts[row]), vector)
    _normalise(out)

    # The series loses only paths with twenty jumps in one step: of k jumps in N steps, a share
    # below k (k/N)¹⁹ / 20!. The worst case is the shortest time or the longest.
    for mean in (fastest * stride, reach):
        jumps = min(terms(mean), n + mean)
        error += jumps * (jumps * fastest * step / mean) ** 19 * _TAYLOR[20]

    # Each product perturbs the rates by a rounding error, which a probability above 1e-30
    # magnifies by about the length of a path plus its own logarithm.
    return error + EPSILON * products * (n + 70)
