"""One component's alternating renewal process, solved numerically.

With life distribution F and repair distribution G, the expected failure count M and the
unavailability U obey

    M = F + M * F * G,        U(t) = ∫ (1 - G(t - s)) dM(s).

U is a sum of non-negative terms, so it keeps its relative accuracy however small it is.

The part of U due to the first failure carries every singularity and jump of the distributions,
and is integrated directly at each time. The rest is smoother, and comes from a lattice, on which
the renewal equation is a division of power series.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.systems._exact.numerics import lattice
from relbench.systems._exact.numerics.accuracy import Approximation
from relbench.systems._exact.numerics.quadrature import convolve, knots
from relbench.systems._model.damage import is_memoryless


class OnLattice(NamedTuple):
    """By step and lattice point: the expected failures, U, and U's part due to later failures."""

    failures: Array
    down: Array
    later: Array


@dataclass(frozen=True)
class Renewal:
    """A component that starts new, and that a repair, if there is any, makes new again."""

    life: Distribution
    repair: Distribution | None

    @property
    def is_exponential(self) -> bool:
        return is_memoryless(self.life) and self.repair is not None and is_memoryless(self.repair)

    def two_states(self, times: Array) -> tuple[Array, Array]:
        """The chances of being up and of being down, in closed form if it ``is_exponential``."""
        assert self.repair is not None
        failing = 1 / self.life.mean
        repairing = 1 / self.repair.mean
        total = failing + repairing
        up = (repairing + failing * np.exp(-total * times)) / total
        return up, -np.expm1(-total * times) * failing / total

    def masses(self, steps: Array, cells: int) -> Array:
        """The life, the end of a repair and the time under repair, each by step and point."""
        life = lattice.masses(self.life.cdf, knots(self.life), steps, cells)
        if self.repair is None:
            return life[None]
        return np.stack([life, *lattice.duration(self.repair, steps, cells)])

    def solve(self, masses: Array, steps: Array) -> OnLattice:
        """The renewal equation on the lattices of these ``masses``."""
        first_failures = masses[0]
        cells = masses.shape[-1]
        if self.repair is None:
            down = self.life.cdf(np.outer(steps, np.arange(cells)))
            return OnLattice(first_failures, down, np.zeros_like(down))

        transform = lattice.Transform(cells)
        life, repair, under_repair = transform.forward(masses)
        cycle = life * repair
        later = life * cycle / (1 - cycle)
        series = transform.back(np.stack([later, life * under_repair, later * under_repair]))
        later_failures, first_downtime, later_downtime = np.maximum(series, 0.0)

        down = np.minimum((first_downtime + later_downtime) / steps[:, None], 1.0)
        return OnLattice(first_failures + later_failures, down, later_downtime / steps[:, None])

    def first_repair(self, times: Array, limit: float = math.inf) -> Approximation:
        """The chance that the first failure came by the age ``limit``, and is not yet repaired."""
        if self.repair is None:
            return Approximation(self.life.cdf(np.minimum(times, limit)), np.zeros(times.size))
        return convolve(self.life, self.repair.sf, knots(self.repair), times, limit)

    def hidden_ripple(self, times: Array, steps: Array) -> Array:
        """A bound on oscillations in U that a lattice with these steps is too coarse to show."""
        if self.repair is None:
            return np.zeros(times.size)
        life_low, life_median, life_high = self.life.ppf([0.16, 0.5, 0.84])
        repair_low, repair_median, repair_high = self.repair.ppf([0.16, 0.5, 0.84])
        if math.isinf(life_high + repair_high):  # a cycle that often never ends has no rhythm
            return np.zeros(times.size)
        spread = math.hypot(life_high - life_low, repair_high - repair_low) / 2
        period = life_median + repair_median

        # The first harmonic of a cycle with this spread dies away as a Gaussian's would.
        ripple = 2 * np.exp(-2 * (math.pi * spread / period) ** 2 * times / period)
        return np.where(steps > spread / 2, ripple * repair_median / period, 0.0)
