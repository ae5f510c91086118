"""The time to absorption of a chain that never goes back, by powers of its matrix.

The state after t steps is pi P^t, and P^t is a product of the squares P, P², P⁴, …, so a life of
1e9 steps costs 30 products. P is triangular and non-negative: nothing is ever subtracted, and the
diagonal of each square is set afresh from logarithms. A chance of 1e-20 a step thus keeps its
digits, although 1 - 1e-20 rounds to 1. Quantiles are found bit by bit from the same squares.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from relbench.composites._tails import LatticeDistribution, Tails, log_probability
from relbench.core._checks import Array
from relbench.core._errors import InputError

BITS = 100
MOST_STEPS = 2.0**BITS
NEGLIGIBLE = 1e-150  # products of smaller numbers are subnormal, and very slow


class Powers:
    """The powers of an upper triangular matrix.

    They act on ``rows`` of shape (cases, kinds, states). Each case, such as each quantile that is
    sought, takes its own number of steps, and its few kinds of row move together.
    """

    def __init__(self, matrix: Array, log_diagonal: Array | None = None) -> None:
        if log_diagonal is None:  # the rows add up to one
            leaving = np.triu(matrix, 1).sum(axis=1)
            log_diagonal = log_probability(matrix.diagonal(), leaving)
        self.log_diagonal = log_diagonal
        self._squares: tuple[Array, ...] = (_flushed(matrix.copy()),)

    def square(self, bit: int) -> Array:
        """The matrix to the power 2 ** bit."""
        squares = self._squares  # replaced whole and never changed, so threads may share it
        while len(squares) <= bit:
            product = squares[-1] @ squares[-1]
            np.fill_diagonal(product, np.exp(self.log_diagonal * 2.0 ** len(squares)))
            squares = (*squares, _flushed(product))
            self._squares = squares
        return squares[bit]

    def _leap(self, rows: Array, bit: int) -> Array:
        flat = rows.reshape(-1, rows.shape[-1])
        return _flushed(flat @ self.square(bit)).reshape(rows.shape)

    def advance(self, rows: Array, steps: Array) -> Array:
        """Each case after its own number of steps."""
        rows = rows.copy()
        _, bits = math.frexp(steps.max(initial=0))
        bit_is_set = np.floor(steps / 2.0 ** np.arange(bits)[:, None]) % 2 == 1
        for bit, cases in enumerate(bit_is_set):
            rows[cases] = self._leap(rows[cases], bit)
        return rows

    def advance_while(
        self, rows: Array, most: Array, holds: Callable[[Array], Array]
    ) -> tuple[Array, Array]:
        """Advance each case while ``holds``, by ``most`` steps at most: the rows and the steps."""
        # Find a leap that is too long for every case, and then try each shorter one in turn.
        top = 0
        while top < BITS and (holds(self._leap(rows, top)) & (2.0**top <= most)).any():
            top = min(top + 3, BITS)

        taken = np.zeros(len(rows))
        for bit in range(top, -1, -1):
            further = self._leap(rows, bit)
            going = holds(further) & (2.0**bit <= most - taken)
            rows = np.where(going[:, None, None], further, rows)
            taken[going] += 2.0**bit
        return rows, taken


def _flushed(values: Array) -> Array:
    """Set the negligible entries to zero, in place."""
    values[values < NEGLIGIBLE] = 0.0
    return values


class Stage(NamedTuple):
    """A number of steps under one matrix."""

    powers: Powers
    steps: float = MOST_STEPS


def _as_one_step(stages: Sequence[Stage], states: int) -> Powers:
    """The matrix of a whole pass through the stages."""
    product = np.eye(states)[None]
    log_diagonal = np.zeros(states)
    for stage in stages:
        if stage.steps:
            product = stage.powers.advance(product, np.array([stage.steps]))
            log_diagonal += stage.steps * stage.powers.log_diagonal
    return Powers(product[0], log_diagonal)


def first_row_tails(rows: Array) -> Tails:
    """The chances that each case's first row has, and has not, reached the last state."""
    failed = rows[:, 0, -1]
    working = rows[:, 0, :-1].sum(axis=1)
    return Tails(np.minimum(failed, 1.0), np.minimum(working, 1.0))


class ChainLife(LatticeDistribution):
    """The life under stages of loading. The last stage goes on, unless all of them ``repeat``.

    ``start`` has shape (kinds, states), and ``tails_of`` turns such rows into probabilities.
    """

    def __init__(
        self,
        start: Array,
        stages: Sequence[Stage],
        tails_of: Callable[[Array], Tails],
        *,
        unit: float,
        repeat: bool = False,
        description: str,
    ) -> None:
        self.unit = unit
        self.description = description
        self._start = start
        self._tails_of = tails_of
        self._stages = list(stages)

        self._pass = _as_one_step(stages, start.shape[1]) if repeat else None
        self._steps_a_pass = sum(stage.steps for stage in stages)
        if not repeat:
            self._stages[-1] = Stage(stages[-1].powers, MOST_STEPS)

    def rows_after(self, steps: Array) -> Array:
        """The rows after each number of steps."""
        rows = np.tile(self._start, (len(steps), 1, 1))
        if self._pass:
            passes, steps = np.divmod(steps, self._steps_a_pass)
            rows = self._pass.advance(rows, passes)
        for stage in self._stages:
            rows = stage.powers.advance(rows, np.minimum(steps, stage.steps))
            steps = np.maximum(steps - stage.steps, 0.0)
        return rows

    def _batches(self, cases: int) -> list[slice]:
        """Slices of the cases that keep the rows small in memory."""
        batch = 1 + 500_000 // self._start.size
        return [slice(first, first + batch) for first in range(0, max(cases, 1), batch)]

    def _after(self, steps: Array) -> Tails:
        capped = np.minimum(steps, MOST_STEPS)
        batches = self._batches(len(steps))
        parts = [self._tails_of(self.rows_after(capped[cases])) for cases in batches]
        tails = Tails(*np.concatenate(parts, axis=1))
        if (tails.above[steps > MOST_STEPS] > 0).any():
            raise InputError(f"lives are followed for {MOST_STEPS * self.unit:.3g} cycles at most")
        return tails

    def _quantiles(self, wanted: Tails) -> Array:
        batches = self._batches(len(wanted.below))
        parts = [self._last_step_short_of(wanted.select(cases)) for cases in batches]
        steps = np.concatenate(parts)
        reached = (steps < MOST_STEPS) & (wanted.above > 0)
        return np.where(reached, (steps + 1) * self.unit, np.inf)

    def _last_step_short_of(self, wanted: Tails) -> Array:
        """The most steps after which the distribution function is still below each probability."""

        def is_short(rows: Array) -> Array:
            return self._tails_of(rows).falls_short_of(wanted)

        cases = len(wanted.below)
        rows = np.tile(self._start, (cases, 1, 1))
        total = np.zeros(cases)
        if self._pass:
            rows, passes = self._pass.advance_while(rows, np.full(cases, MOST_STEPS), is_short)
            total = passes * self._steps_a_pass

        going = np.ones(cases, dtype=bool)  # the cases that got through all the stages so far
        for stage in self._stages:
            most = np.where(going, stage.steps, 0)
            rows, taken = stage.powers.advance_while(rows, most, is_short)
            total += taken
            going &= taken == stage.steps
        return total
