"""One component of a mission that is repaired whatever the system does, solved numerically.

A working component's state is its age. Time is cut into cells, and the probability of working is
held by *cohorts*, whose ages advance exactly. In a cell each cohort loses the share 1 - exp(-ΔH).
What fails is filed by its age after repair, on a ladder of *levels*. It returns as the repair
distribution of the phase in which it failed dictates, and joins the two cohorts nearest in age,
shared so as to keep its mean age. Failures and returns happen at the middles of cells, which keeps
the mean repair time however short it is. The error is of order step².

With m the resulting rate of failures, and G_u the repair distribution in force at time u,

    U(t) = ∫ (1 - G_u(t - u)) m(u) du.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.systems._exact.numerics.quadrature import gauss, knots
from relbench.systems._model.damage import equivalent_age, is_memoryless
from relbench.systems._model.mission import Stage

_BLOCK = 64  # cells or times that are handled at once
_GENERATIONS = 4  # failures of one component followed within one cell


@dataclass(frozen=True)
class Cells:
    """Cell j runs from ``edges[j]`` to ``edges[j + 1]``, in the phase visit ``visit[j]``."""

    edges: Array
    visit: Array


class _Integrals(NamedTuple):
    """The first two integrals of 1 - G from 0, and the longest repair that matters."""

    once: Callable[[Array], Array]
    twice: Callable[[Array], Array]
    reach: float


class _Window(NamedTuple):
    """The cells whose failures may be under one kind of repair at some times."""

    cells: Array
    since: Array  # by time, how long ago each distinct edge of those cells was
    first_edge: Array  # by cell, its place among those edges
    integrals: _Integrals

    def across(self, values: Array) -> Array:
        """By time and cell, a function of ``since`` at the cell's start less that at its end."""
        return values[:, self.first_edge] - values[:, self.first_edge + 1]


class _Cohorts(NamedTuple):
    """The chance of working at each of some ages, the youngest first."""

    ages: Array
    mass: Array


@lru_cache(maxsize=256)
def _integrals(repair: Distribution | None, horizon: float) -> _Integrals:
    """From a polynomial of degree four for 1 - G on each of many pieces."""
    from scipy.interpolate import PPoly

    bends = np.array([math.inf]) if repair is None else knots(repair)
    coarse = np.union1d([0.0, 1.01 * horizon], bends[(bends > 0) & (bends < horizon)])
    breaks = np.unique(np.linspace(coarse[:-1], coarse[1:], 5))
    breaks = breaks[np.diff(breaks, prepend=-math.inf) > 1e-14 * horizon]

    nodes = gauss(5).nodes
    widths = np.diff(breaks)
    points = breaks[:-1] + np.outer(nodes, widths)
    values = np.ones(points.shape) if repair is None else repair.sf(points)
    powers = np.linalg.solve(np.vander(nodes), values) / widths ** np.arange(4, -1, -1)[:, None]
    once = PPoly(powers, breaks).antiderivative()
    return _Integrals(once, once.antiderivative(), float(bends[-1]))


def _share(places: Array, masses: Array, ladder: Array) -> Array:
    """Put masses on a rising ladder, each shared between its two neighbours to keep its mean."""
    if ladder.size == 1:
        return masses.sum(keepdims=True)
    spots = np.interp(places, ladder, np.arange(ladder.size, dtype=float))
    below = np.minimum(spots.astype(np.intp), ladder.size - 2)
    upper = masses * (spots - below)
    shared = np.bincount(below, masses - upper, ladder.size)
    shared[1:] += np.bincount(below, upper, ladder.size - 1)
    return shared


def _failing(life: Distribution, ages: Array, step: float) -> Array:
    """The chance of failing within a further step, from each age."""
    before, after = np.minimum(life.cumulative_hazard(np.add.outer([0.0, step], ages)), 1e300)
    return np.where(after < 1e300, -np.expm1(np.minimum(before - after, 0.0)), 1.0)


def _rest(cohorts: _Cohorts, returning: Array, ladder: Array) -> _Cohorts:
    """The cohorts after a cell in which the component is inactive, and only repairs go on."""
    ages, mass = cohorts
    if ages[0]:
        ages = np.append(0.0, ages)
        mass = np.append(0.0, mass)
    return _Cohorts(ages, mass + _share(ladder, returning, ages))


def _run(
    cohorts: _Cohorts, returning: Array, ladder: Array, stage: Stage, width: float, quick: float
) -> tuple[_Cohorts, Array]:
    """The cohorts after a cell of running, and by level what failed in it.

    The share ``quick`` of a cell's failures returns within the cell, and may fail again.
    """
    ages, mass = cohorts
    step = stage.pace * width
    lost = mass * _failing(stage.life, ages, step)
    fresh = _share(stage.keep * (ages + step / 2), lost, ladder)

    risk = _failing(stage.life, ladder, step / 2)
    failed = np.zeros(ladder.size)
    stayed = np.zeros(ladder.size)
    for generation in range(_GENERATIONS):
        failed += fresh
        back = quick * fresh if generation else returning + quick * fresh
        stayed += back * (1 - risk)
        fresh = _share(stage.keep * (ladder + step / 4), back * risk, ladder)

    ages = np.append(step / 2, ages + step)
    mass = np.append(0.0, mass - lost) + _share(ladder + step / 2, stayed + fresh, ages)
    return _Cohorts(ages, mass), failed


class History:
    """A component's failures in each cell. ``levels`` are ages under the first stage's life."""

    def __init__(self, stages: Sequence[Stage], cells: Cells, levels: Array) -> None:
        self.stages = stages
        self.edges = cells.edges
        self.widths = np.diff(cells.edges)
        self.middles = cells.edges[:-1] + self.widths / 2
        self.phase = cells.visit % len(stages)

        self.cells_by_repair: dict[Distribution | None, Array] = {}
        for repair in dict.fromkeys(stage.repair for stage in stages if stage.pace):
            used = np.array([stage.pace > 0 and stage.repair == repair for stage in stages])
            self.cells_by_repair[repair] = np.flatnonzero(used[self.phase])

        self.rates = self._march(levels) / self.widths
        self.slopes = self._slopes(cells.visit)

    def _slopes(self, visit: Array) -> Array:
        """The slope of the rate in each cell, from its neighbours in the same phase."""
        cell = np.arange(self.widths.size)
        left = np.where(np.diff(visit, prepend=-1) == 0, cell - 1, cell)
        right = np.where(np.diff(visit, append=-1) == 0, cell + 1, cell)
        slopes = (self.rates[right] - self.rates[left]) / (self.middles[right] - self.middles[left])
        steepest = 2 * self.rates / self.widths  # keeps the rate from going negative
        return np.clip(slopes, -steepest, steepest)

    def _windows(self, times: Array) -> Iterator[_Window]:
        """For each repair distribution, the window at these rising times."""
        for repair, cells in self.cells_by_repair.items():
            integrals = _integrals(repair, float(self.edges[-1]))
            low, high = np.searchsorted(self.edges, [times[0] - integrals.reach, times[-1]])
            near = cells[np.searchsorted(cells, low - 1) : np.searchsorted(cells, high)]
            if near.size:
                edges = np.union1d(near, near + 1)
                since = np.maximum(times[:, None] - self.edges[edges], 0.0)
                yield _Window(near, since, np.searchsorted(edges, near), integrals)

    def _returns(self, start: int, stop: int) -> tuple[int, Array]:
        """The share of each cell's failures that returns in each of the cells from ``start``.

        The columns begin at the cell whose number is also returned.
        """
        windows = list(self._windows(self.edges[start : stop + 1]))
        earliest = min([start, *(int(window.cells[0]) for window in windows)])
        shares = np.zeros((stop - start, stop - earliest))
        for window in windows:
            repaired = window.across(window.since) - window.across(
                window.integrals.once(window.since)
            )
            shares[:, window.cells - earliest] = (
                np.diff(repaired, axis=0) / self.widths[window.cells]
            )
        return earliest, shares

    def _march(self, levels: Array) -> Array:
        """The expected failures in each cell."""
        life = self.stages[0].life
        ladders = {stage.life: equivalent_age(levels, life, stage.life) for stage in self.stages}
        ageless = all(map(is_memoryless, ladders))

        # All starts new. The empty older cohorts catch what returns late.
        ages = np.append(0.0, levels[1:])
        cohorts = _Cohorts(ages, np.where(ages == 0, 1.0, 0.0))
        failed = np.zeros((self.widths.size, levels.size))
        for start in range(0, self.widths.size, _BLOCK):
            stop = min(start + _BLOCK, self.widths.size)
            earliest, shares = self._returns(start, stop)
            from_before, within = np.hsplit(shares, [start - earliest])
            due = from_before @ failed[earliest:start]

            for offset, cell in enumerate(range(start, stop)):
                stage = self.stages[self.phase[cell]]
                returning = due[offset] + within[offset, :offset] @ failed[start:cell]
                if not stage.pace:
                    cohorts = _rest(cohorts, returning, ladders[life])
                    continue

                cohorts = _Cohorts(equivalent_age(cohorts.ages, life, stage.life), cohorts.mass)
                life = stage.life
                cohorts, failed[cell] = _run(
                    cohorts,
                    returning,
                    ladders[life],
                    stage,
                    self.widths[cell],
                    within[offset, offset],
                )
                if ageless:
                    cohorts = _Cohorts(cohorts.ages[:1], cohorts.mass.sum(keepdims=True))
        return failed.sum(axis=1)

    def rate(self, times: Array) -> Array:
        """The rate of failures at times inside cells."""
        cell = np.clip(np.searchsorted(self.edges, times) - 1, 0, self.widths.size - 1)
        return self.rates[cell] + self.slopes[cell] * (times - self.middles[cell])

    def unavailability(self, times: Array) -> Array:
        """U at each time, taking the rate of failures as linear within each cell."""
        down = np.zeros(times.size)
        for chosen in np.array_split(np.argsort(times), math.ceil(times.size / _BLOCK)):
            for window in self._windows(times[chosen]):
                once = window.integrals.once(window.since)
                at_both_ends = once[:, window.first_edge] + once[:, window.first_edge + 1]
                # The slope's share is an integral by parts about the cell's middle.
                tilted = window.across(window.integrals.twice(window.since))
                tilted -= self.widths[window.cells] / 2 * at_both_ends
                down[chosen] += window.across(once) @ self.rates[window.cells]
                down[chosen] += tilted @ self.slopes[window.cells]
        return np.clip(down, 0.0, 1.0)
