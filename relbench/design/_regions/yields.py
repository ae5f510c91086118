"""The yield: the chance that parameters which scatter and drift lie in a region.

At time t, parameter i is nominal_i + deviation_i + rate_i t, independently of the others. A cell's
probability is thus a product over the parameters, and the yield is the sum of those products over
the acceptable cells. A simulation also follows each unit through time, and so gives the survival.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from scipy import special

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._curves import CurveResult
from relbench.core._errors import InputError, listing
from relbench.core._intervals import binomial
from relbench.core._laws.adapters import as_distribution
from relbench.core._laws.base import Distribution
from relbench.core._parallel import Chunk, MonteCarlo
from relbench.core._plotting import axes, band, with_unit
from relbench.design._regions.grid import (
    ON_A_FACE,
    Grid,
    faces,
    numbers_per_parameter,
    per_parameter,
)
from relbench.design._regions.rows import Extent, longest_row, occupied_rows
from relbench.design._regions.storage import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_RUNS = 10**9
MAX_TIMES = 1000
MAX_TABLE = 10**8  # probabilities of cells along the axes, times the number of times
_CHUNK_RUNS = 2**16


@dataclass(frozen=True, repr=False, eq=False)
class Yield(CurveResult):
    """The share of units that meet the specification, over time.

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the order given.
    point : numpy.ndarray
        The chance of being acceptable at each time.
    low, high : numpy.ndarray
        Exact binomial bounds of a simulated yield. For the exact sum they equal ``point``.
    survival : numpy.ndarray or None
        From a simulation, the chance of having been acceptable at time 0 and at every one of the
        ``times`` so far.
    runs, seed : int or None
        The number of simulated units, and the seed that repeats them.
    level : float or None
        The confidence level of the bounds.
    time_unit : str
        The unit of the times, or an empty string.
    cautions : tuple of str
        Where the grid, and not the design, decides the yield.
    """

    times: Array
    point: Array
    low: Array
    high: Array
    survival: Array | None = None
    runs: int | None = None
    seed: int | None = None
    level: float | None = None
    time_unit: str = ""
    cautions: tuple[str, ...] = ()

    @property
    def method(self) -> str:
        """``"exact"`` or ``"simulation"``."""
        return "exact" if self.runs is None else "simulation"

    def _columns(self) -> Mapping[str, Array]:
        if self.survival is None:
            return {"yield": self.point}
        return {"yield": self.point, "low": self.low, "high": self.high, "survival": self.survival}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the yield over time, with its band if it was simulated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = axes(ax)
        order = np.argsort(self.times)
        band(
            ax,
            self.times[order],
            self.point[order],
            self.low[order],
            self.high[order],
            label="simulated on the grid" if self.runs else "exact on the grid",
            marker="o" if len(order) == 1 else "",
        )
        ax.set(xlabel=with_unit("time", self.time_unit), ylabel="yield")
        return ax

    def _heading(self) -> str:
        if self.level is None:
            return "Yield, exact on the grid"
        return (
            f"Yield, simulated on the grid "
            f"({self.runs:,} runs, seed {self.seed}, {100 * self.level:g}% intervals)"
        )


@dataclass(frozen=True)
class RandomParameter:
    """A parameter that scatters and drifts. A float ``deviation`` is a normal one's sd."""

    name: str
    nominal: float
    deviation: float | Distribution
    drift: float
    drift_sd: float

    def chance_below(self, edges: Array, times: Array) -> Array:
        """The chance of lying below each of the rising edges (rows) at each time (columns)."""
        gaps = edges[:, None] - (self.nominal + self.drift * times)
        if isinstance(self.deviation, Distribution):
            return self.deviation.cdf(gaps)

        # Without scatter, the parameter falls into the cell that Grid.locate would give it.
        surely_below = gaps > ON_A_FACE * (edges[1] - edges[0])
        surely_below[0] = gaps[0] > 0
        surely_below[-1] = gaps[-1] >= 0

        sd = np.hypot(self.deviation, self.drift_sd * times)
        scatters = sd > 0
        return np.where(scatters, special.ndtr(gaps / np.where(scatters, sd, 1.0)), surely_below)

    def sd_at(self, time: float) -> float:
        """The standard deviation at a time."""
        at_start = self.deviation.sd if isinstance(self.deviation, Distribution) else self.deviation
        return math.hypot(at_start, self.drift_sd * time)

    def draw(self, rng: np.random.Generator, units: int) -> tuple[Array, Array]:
        """The starting values and the rates of drift of some units."""
        if isinstance(self.deviation, Distribution):
            deviations = self.deviation.sample(units, seed=rng)
        else:
            deviations = rng.normal(0.0, self.deviation, units)
        return self.nominal + deviations, rng.normal(self.drift, self.drift_sd, units)


def random_parameters(
    names: tuple[str, ...], nominal: Any, scatter: Any, drift: Any, drift_scatter: Any
) -> list[RandomParameter]:
    """Check the arguments of ``Region.parametric_yield``, and gather them by parameter."""
    zeros = [0.0] * len(names)
    centres = numbers_per_parameter(names, "the nominal value", nominal)
    deviations = per_parameter(names, "the scatter", scatter, zeros)
    rates = numbers_per_parameter(names, "the drift", drift, zeros)
    rate_sds = per_parameter(names, "drift_scatter", drift_scatter, zeros)

    return [
        RandomParameter(
            name=name,
            nominal=centres[axis],
            deviation=_deviation(f"the scatter of {name}", deviations[axis]),
            drift=rates[axis],
            drift_sd=check.non_negative(f"drift_scatter of {name}", rate_sds[axis]),
        )
        for axis, name in enumerate(names)
    ]


def _deviation(what: str, given: Any) -> float | Distribution:
    if hasattr(given, "cdf"):
        return as_distribution(what, given)
    return check.non_negative(what, given)


def summed_yield(
    grid: Grid, store: Store, parameters: list[RandomParameter], times: Array
) -> Yield:
    """Add up the probabilities of the acceptable cells."""
    # The sum of a normal drift and a deviation of another family has no closed form.
    drifting = [parameter for parameter in parameters if parameter.drift_sd]
    mixed = [each.name for each in drifting if isinstance(each.deviation, Distribution)]
    if mixed:
        raise InputError(
            f"a distribution of scatter with a random drift ({listing(mixed)}) "
            "needs method='simulation'"
        )
    if sum(grid.shape) * len(times) > MAX_TABLE:
        raise InputError("the axes are too long for so many times; use method='simulation'")

    # For each parameter, the chance of each index (rows) at each time (columns).
    chances = [
        np.diff(parameter.chance_below(faces(grid, axis), times), axis=0)
        for axis, parameter in enumerate(parameters)
    ]

    # The product over the leading axes is the same in every row of cells.
    row = longest_row(grid.shape)
    within_row = np.ones((1, len(times)))
    for chance in chances[: row.axes]:
        within_row = (chance[:, None] * within_row).reshape(-1, len(times))

    total = np.zeros(len(times))
    for block in occupied_rows(store, grid.shape, row):
        row_sums = block.inside.astype(float) @ within_row
        for chance, indices in zip(chances[row.axes :], block.indices, strict=True):
            row_sums *= chance[indices]
        total += row_sums.sum(axis=0)

    point = np.clip(total, 0.0, 1.0)
    return Yield(times, point, low=point, high=point)


class _Counts(NamedTuple):
    """How many units are acceptable at each time, and how many have been so far."""

    acceptable: Array
    surviving: Array


def simulated_yield(
    grid: Grid,
    store: Store,
    parameters: list[RandomParameter],
    times: Array,
    simulation: MonteCarlo,
    level: float,
) -> Yield:
    """Follow random units through the times, and count the acceptable ones."""
    rising, position = np.unique(times, return_inverse=True)
    follow = partial(_follow_units, grid, store, parameters, rising)
    counts = simulation.total(follow, _CHUNK_RUNS)

    runs = simulation.runs
    acceptable = counts.acceptable[position]
    low, high = binomial(acceptable, runs, level)
    survival = counts.surviving[position] / runs
    return Yield(times, acceptable / runs, low, high, survival, runs, simulation.seed, level)


def _follow_units(
    grid: Grid, store: Store, parameters: list[RandomParameter], times: Array, chunk: Chunk
) -> _Counts:
    draws = [parameter.draw(chunk.rng, chunk.runs) for parameter in parameters]
    starts, rates = np.stack(draws, axis=-1)

    counts = _Counts(np.zeros(len(times), int), np.zeros(len(times), int))
    surviving = are_acceptable(grid, store, starts)
    for step, time in enumerate(times):
        acceptable = are_acceptable(grid, store, starts + rates * time)
        surviving &= acceptable
        counts.acceptable[step] = np.count_nonzero(acceptable)
        counts.surviving[step] = np.count_nonzero(surviving)
    return counts


def are_acceptable(grid: Grid, store: Store, points: Any) -> Array:
    """Whether each point lies in an acceptable cell. Beyond the box is outside."""
    cells = grid.locate(points)
    in_box = cells >= 0
    return in_box & store.at(np.where(in_box, cells, 0))


def grid_cautions(
    grid: Grid, extent: Extent, parameters: list[RandomParameter], result: Yield
) -> Iterator[str]:
    """Say where the grid, and not the design, decides the yield."""
    # Units beyond a wall that the region touches may be acceptable. That matters once they are a
    # twentieth of all the units that fail.
    negligible = np.maximum(0.05 * (1 - result.point), 1e-6)
    cut_off = []
    for axis, parameter in enumerate(parameters):
        walls = np.array([grid.low[axis], grid.high[axis]])
        below_low, below_high = parameter.chance_below(walls, result.times)
        unjudged = np.zeros(len(result.times))
        if extent.first[axis] == 0:
            unjudged += below_low
        if extent.end[axis] == grid.shape[axis]:
            unjudged += 1 - below_high
        if (unjudged > negligible).any():
            cut_off.append(parameter.name)
    if cut_off:
        yield (
            f"the region reaches the wall of the box along {listing(cut_off)}, and the units "
            "beyond it count as failed, so the yield may be too low; widen the box"
        )

    sds = np.array([parameter.sd_at(result.times.max()) for parameter in parameters])
    if sds.any() and (sds < grid.widths / 2).all():
        yield "the scatter is less than half a cell, so the yield is coarse; refine the grid"
