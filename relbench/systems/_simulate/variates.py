"""The distributions that the general kernel draws from, and the pools that hold their variates."""

from __future__ import annotations

from collections.abc import Generator

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution, draw_into
from relbench.core._laws.distributions import Exponential, Fixed
from relbench.systems._model.damage import hazard_knots, is_memoryless
from relbench.systems._simulate.kernel import state

_FIRST_BLOCK = 256
_LARGEST_BLOCK = 65_536
_FASTEST_GROWTH = 16
_ALL_POOLS = 2_000_000  # variates


def fast_stream(rng: np.random.Generator) -> np.random.Generator:
    """A stream of SFC64, the fastest of NumPy's generators, seeded from a chunk's own."""
    return np.random.Generator(np.random.SFC64(rng.integers(2**63, size=4)))


class Distributions:
    """The distributions of a model, numbered as they are first named."""

    def __init__(self) -> None:
        # None stands for the uniform distribution.
        self._numbers: dict[Distribution | None, int] = {
            None: state.UNIFORM,
            Exponential(mean=1): state.STANDARD_EXPONENTIAL,
        }
        self._aged: set[Distribution] = set()

    def number(self, distribution: Distribution | None, *, aged: bool = False) -> int:
        """Its number. An ``aged`` one is also used from ages above 0, and so needs its knots."""
        if distribution is None:
            return state.NONE
        if aged:
            self._aged.add(distribution)
        return self._numbers.setdefault(distribution, len(self._numbers))

    def in_order(self) -> list[Distribution | None]:
        """The distribution of each pool."""
        return list(self._numbers)

    def arrays(self) -> dict[str, Array]:
        """The records of the distributions, and the knots of all their cumulative hazards."""
        rows = np.zeros(len(self._numbers), state.DISTRIBUTION)
        knots = [np.zeros((2, 0))]
        knot_count = 0
        for row, distribution in zip(rows, self._numbers, strict=True):
            if distribution in self._aged:
                knots.append(hazard_knots(distribution))
                row.first_knot = knot_count
                knot_count += knots[-1].shape[1]
                row.last_knot = knot_count - 1
                row.memoryless = is_memoryless(distribution)
                row.fixed = isinstance(distribution, Fixed)

        log_ages, log_hazards = np.hstack(knots)
        return {"distributions": rows, "log_ages": log_ages, "log_hazards": log_hazards}


class Pools:
    """The pools of one chunk of runs."""

    def __init__(
        self, distributions: list[Distribution | None], sim: state.State, rng: np.random.Generator
    ) -> None:
        rows = sim.distributions
        self._distributions = distributions
        self._run = sim.run
        self._runs = sim.failures.size
        self._next = rows["next"]
        self._end = rows["end"]
        self._rng = fast_stream(rng)
        self._room = int(np.clip(_ALL_POOLS / rows.size, _FIRST_BLOCK, _LARGEST_BLOCK))
        self._drawn = [0] * rows.size
        self.variates = np.empty(self._room * rows.size)
        self.variates[0] = 0.5  # what the kernel falls back on if even the first refill fails
        self.error: BaseException | None = None

    def serve(self) -> Generator[None, int, None]:
        """Refill each pool whose number is sent, and keep any error for when the kernel is done.

        An error cannot pass through the kernel. A function would meet Ctrl+C on entry, before its
        ``try``; a generator is always inside it.
        """
        try:
            while True:
                self._refill((yield))
        except GeneratorExit:
            raise
        except BaseException as error:
            self.error = error
        yield

    def _block_size(self, drawn: int) -> int:
        """What the chunk will still need at its pace so far, so that little is drawn in vain."""
        runs_done = int(self._run["number"])
        if runs_done == 0:
            return min(drawn + _FIRST_BLOCK, self._room)

        # The first few runs say little about the pace, so blocks grow by steps.
        still_needed = drawn * (self._runs - runs_done) // runs_done
        size = min(still_needed, _FASTEST_GROWTH * drawn, self._room)
        return max(size, _FIRST_BLOCK)

    def _refill(self, pool: int) -> None:
        start = pool * self._room
        size = self._block_size(self._drawn[pool])
        self._drawn[pool] += size

        block = self.variates[start : start + size]
        distribution = self._distributions[pool]
        if distribution is None:
            self._rng.random(out=block)
        else:
            draw_into(distribution, self._rng, block)
        self._next[pool] = start
        self._end[pool] = start + size
