"""The nominal point farthest from the boundary: the centre of the largest ball in a region.

A squared Euclidean distance is a sum over the parameters, so the distance from every cell's centre
to the nearest unacceptable cell is found one axis at a time, in time linear in the cells.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._plotting import axes, plain
from relbench.core._results import Result
from relbench.design._regions.grid import Grid, numbers_per_parameter, strides
from relbench.design._regions.rows import Extent, longest_row, occupied_rows
from relbench.design._regions.storage import PIECE, Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_CELLS = 5 * 10**8


@dataclass(frozen=True, repr=False, eq=False)
class Centre(Result):
    """The nominal point that leaves the most room for scatter and drift.

    Attributes
    ----------
    point : pandas.Series
        The value of each parameter.
    margin : float
        The point's distance from the boundary, in units of ``scale``.
    scale : pandas.Series
        The unit in which each parameter's deviation is measured.
    low, high : pandas.Series
        How far each parameter can go while the others stay at the point.
    """

    point: pd.Series
    margin: float
    scale: pd.Series
    low: pd.Series
    high: pd.Series

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {
                "nominal": self.point,
                "alone from": self.low,
                "alone to": self.high,
                "scale": self.scale,
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each parameter's own room, beside the margin that holds in every direction.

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
        names = list(map(plain, self.point.index))
        start = (self.low - self.point) / self.scale
        room = (self.high - self.low) / self.scale
        ax.barh(range(len(names)), room, left=start, tick_label=names)
        ax.axvspan(-self.margin, self.margin, color="C1", alpha=0.3, linewidth=0)
        ax.set(xlabel="deviation from the nominal value (in units of the scale)")
        return ax

    def _heading(self) -> str:
        return "The point farthest from the boundary, exact among the centres of the cells"

    def _facts(self) -> Mapping[str, Any]:
        return {"margin": self.margin}


def find_centre(grid: Grid, store: Store, extent: Extent, scale: Any) -> Centre:
    """The acceptable cell whose centre is farthest from any other cell and from the walls."""
    from relbench.design._regions.kernels import extend_distances  # numba takes a moment to load

    units = _units(grid, scale)
    if not store.count:
        raise InputError("the region is empty: widen the limits, move the box, or refine the grid")
    shape = extent.end - extent.first
    cells = math.prod(shape)
    if cells > MAX_CELLS:
        raise InputError(f"the region spans {cells:,} cells; a centre's limit is {MAX_CELLS:,}")

    # Measuring in the shortest side keeps the squares that matter in the range of 32-bit floats.
    widths = grid.widths / units
    shortest_side = (widths * shape).min()
    squares = _starting_squares(grid, store, extent)
    for axis, width in enumerate(widths / shortest_side):
        extend_distances(squares.reshape(-1, shape[axis], math.prod(shape[:axis])), width)

    indices = extent.first + _middle_of_best(squares, shape)
    room = _room_along_axes(grid, store, indices)
    names = pd.Index(grid.names, name="parameter")
    return Centre(
        point=pd.Series(grid.centres(grid.number(indices)), names),
        margin=math.sqrt(squares.max()) * float(shortest_side),
        scale=pd.Series(units, names),
        low=pd.Series(grid.low + room.first * grid.widths, names),
        high=pd.Series(grid.low + room.end * grid.widths, names),
    )


def _units(grid: Grid, scale: Any) -> Array:
    """The length that counts as 1 along each parameter: the user's, or the side of the box."""
    if scale is None:
        return grid.high - grid.low
    units = numbers_per_parameter(grid.names, "the scale", scale)
    if units.min() <= 0:
        raise InputError(f"the scale of {grid.names[units.argmin()]} must be positive")
    return units


def _starting_squares(grid: Grid, store: Store, extent: Extent) -> Array:
    """Infinity in the acceptable cells and 0 in the others, within the region's own extent."""
    row = longest_row(grid.shape)
    indices = grid.indices(np.arange(row.cells))
    in_extent = (indices >= extent.first) & (indices < extent.end)
    kept_cells = np.flatnonzero(in_extent[:, : row.axes].all(axis=1))

    later_first = extent.first[row.axes :]
    later_shape = extent.end[row.axes :] - later_first
    later_strides = strides(later_shape.tolist())
    squares = np.zeros((math.prod(later_shape), len(kept_cells)), np.float32)
    for block in occupied_rows(store, grid.shape, row):
        places = sum(
            (index - later_first[axis]) * later_strides[axis]
            for axis, index in enumerate(block.indices)
        )
        squares[places] = np.where(block.inside[:, kept_cells], np.float32(np.inf), np.float32(0))
    return squares.ravel()


def _middle_of_best(squares: Array, shape: Array) -> Array:
    """Of the cells that tie for the largest distance, the one nearest to their mean."""
    best = squares.max() * np.float32(1 - 1e-6)

    def ties() -> Iterator[Array]:
        """The indices of those cells, in pieces, since a slab-shaped region has very many."""
        for start in range(0, len(squares), PIECE // 8):
            numbers = start + np.flatnonzero(squares[start : start + PIECE // 8] >= best)
            if numbers.size:
                yield np.column_stack(np.unravel_index(numbers, tuple(shape), order="F"))

    count = 0
    total = np.zeros(len(shape), np.int64)
    for indices in ties():
        count += len(indices)
        total += indices.sum(axis=0)
    mean = total / count

    def nearest(indices: Array) -> Array:
        # Rounding lets the first of equally near cells win on every processor.
        return indices[np.round(((indices - mean) ** 2).sum(axis=1), 6).argmin()]

    return nearest(np.array([nearest(indices) for indices in ties()]))


def _room_along_axes(grid: Grid, store: Store, indices: Array) -> Extent:
    """The unbroken stretch of acceptable cells through one cell, along each parameter."""
    number = grid.number(indices)
    room = Extent(first=np.empty_like(indices), end=np.empty_like(indices))
    for axis, stride in enumerate(strides(grid.shape)):
        own = indices[axis]
        length = grid.shape[axis]
        line = store.at(number + (np.arange(length) - own) * stride)
        outside = np.r_[-1, np.flatnonzero(~line), length]  # beyond the walls is outside too
        room.first[axis] = outside[outside < own][-1] + 1
        room.end[axis] = outside[outside > own][0]
    return room
