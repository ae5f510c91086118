"""A plane of two parameters, cut through a region."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._plotting import COLOURS, axes, plain
from relbench.core._results import Result
from relbench.design._regions.grid import (
    Grid,
    axis_of,
    centres_along,
    numbers_per_parameter,
    strides,
)
from relbench.design._regions.storage import Store

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_SECTION = 25 * 10**6
INSIDE_COLOUR = COLOURS[5]
_OUTSIDE_COLOUR = "#F2F2F2"


@dataclass(frozen=True, repr=False, eq=False)
class Section(Result):
    """A plane of two parameters through a region.

    Attributes
    ----------
    grid : Grid
        The grid of those two parameters.
    inside : numpy.ndarray of bool
        ``inside[i, j]`` says whether the cell centred on ``x[i]``, ``y[j]`` is acceptable.
    at : pandas.Series
        The point through which the plane passes.
    """

    grid: Grid
    inside: Array
    at: pd.Series

    @property
    def x(self) -> Array:
        """The centres of the cells along the first parameter."""
        return centres_along(self.grid, 0)

    @property
    def y(self) -> Array:
        """The centres of the cells along the second parameter."""
        return centres_along(self.grid, 1)

    def to_frame(self) -> pd.DataFrame:
        across, up = self.grid.names
        return pd.DataFrame(
            self.inside.astype(int), pd.Index(self.x, name=across), pd.Index(self.y, name=up)
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the acceptable cells in colour.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        from matplotlib.colors import ListedColormap

        ax = axes(ax)
        grid = self.grid
        ax.imshow(
            self.inside.T,
            ListedColormap([_OUTSIDE_COLOUR, INSIDE_COLOUR]),
            vmin=0,
            vmax=1,
            origin="lower",
            extent=(grid.low[0], grid.high[0], grid.low[1], grid.high[1]),
            aspect="auto",
            interpolation="nearest",
        )
        ax.grid(False)
        ax.set(xlabel=plain(grid.names[0]), ylabel=plain(grid.names[1]))
        return ax

    def _heading(self) -> str:
        return f"A section with {self.inside.sum():,} of its {self.inside.size:,} cells acceptable"


def find_section(grid: Grid, store: Store, x: str, y: str, at: Any) -> Section:
    """The plane of the parameters named ``x`` and ``y`` through the point ``at``."""
    plane = [axis_of(grid.names, x), axis_of(grid.names, y)]
    if x == y:
        raise InputError(f"a section needs two different parameters, not {x!r} twice")
    middle = ((grid.low + grid.high) / 2).tolist()
    point = numbers_per_parameter(grid.names, "the position", {} if at is None else at, middle)

    corner = point.copy()
    corner[plane] = grid.low[plane]
    for name, value, low, high in zip(grid.names, corner, grid.low, grid.high, strict=True):
        if not low <= value <= high:
            raise InputError(f"{name} = {value:g} is beyond the grid's range, {low:g} to {high:g}")

    bounds = {grid.names[axis]: (grid.low[axis], grid.high[axis]) for axis in plane}
    flat = Grid(bounds, [grid.shape[axis] for axis in plane])
    if flat.size > MAX_SECTION:
        raise InputError(f"the section has {flat.size:,} cells; the limit is {MAX_SECTION:,}")

    across, up = (np.arange(grid.shape[axis]) * strides(grid.shape)[axis] for axis in plane)
    cells = grid.locate(corner) + np.add.outer(across, up)
    return Section(flat, store.at(cells), pd.Series(point, grid.names))
