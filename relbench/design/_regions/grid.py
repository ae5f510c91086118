"""A regular grid in a box of parameters (Abramov and Nazarov).

Parameter i has Q_i cells of width h_i, and cell k_i, counted from 0, is centred on
low_i + (k_i + 1/2) h_i. Cells are numbered with the first parameter running fastest:
p = k_1 + Q_1 k_2 + Q_1 Q_2 k_3 + ...
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._results import Result

MAX_CELLS = 10**10
MAX_PARAMETERS = 32
ON_A_FACE = 1e-9  # a point this share of a cell below a face lies on it, but for rounding


class Grid(Result):
    """A box of parameter values, cut into equal cells.

    Cells are numbered from 0, with the first parameter running fastest.

    Parameters
    ----------
    bounds : mapping or list
        ``{name: (low, high)}``, or a list of such pairs, which are named x1, x2 and so on.
    cells : int, list or mapping
        The number of cells along every parameter, or along each.

    Attributes
    ----------
    names : tuple of str
        The names of the parameters.
    low, high : numpy.ndarray
        The corners of the box.
    shape : tuple of int
        The number of cells along each parameter.
    widths : numpy.ndarray
        The width of a cell along each parameter.

    Examples
    --------
    >>> from relbench.design import Grid
    >>> grid = Grid({"a": (0, 4), "b": (0, 3)}, cells=[4, 3])
    >>> int(grid.locate({"a": 1.2, "b": 2.9}))
    9
    >>> grid.centres(9).tolist()
    [1.5, 2.5]
    """

    def __init__(self, bounds: Mapping[str, Any] | Sequence[Any], cells: Any) -> None:
        if not np.iterable(bounds) or isinstance(bounds, str):
            raise InputError(f"bounds must look like {{'r': (90, 110)}}, not {bounds!r:.80}")
        if not isinstance(bounds, Mapping):
            bounds = {f"x{number}": pair for number, pair in enumerate(bounds, 1)}

        self.names = tuple(map(str, bounds))
        if not 1 <= len(set(self.names)) == len(self.names) <= MAX_PARAMETERS:
            raise InputError(f"a grid needs 1 to {MAX_PARAMETERS} parameters with distinct names")
        self.low, self.high = np.array(list(map(_range, self.names, bounds.values()))).T

        counts = per_parameter(self.names, "cells", cells)
        self.shape = tuple(
            check.count(f"the number of cells along {name}", count)
            for name, count in zip(self.names, counts, strict=True)
        )
        if self.size > MAX_CELLS:
            raise InputError(f"the grid has {_too_many(self.size)}; the limit is {MAX_CELLS:,}")

        self.widths = (self.high - self.low) / self.shape
        for array in (self.low, self.high, self.widths):
            array.flags.writeable = False

    @property
    def size(self) -> int:
        """The number of cells."""
        return math.prod(self.shape)

    def number(self, indices: ArrayLike) -> Array:
        """Find the numbers of cells from their indices.

        Parameters
        ----------
        indices : array_like of int
            A cell's index along each parameter, counted from 0, or rows of such indices.

        Returns
        -------
        numpy.ndarray
            The number of each cell.
        """
        given = np.asarray(indices)
        if given.shape[-1:] != (len(self.shape),):
            raise InputError(
                f"a cell has {len(self.shape)} indices, but their shape is {given.shape}"
            )
        return _whole_numbers("indices", given, below=self.shape) @ strides(self.shape)

    def indices(self, numbers: ArrayLike) -> Array:
        """Find the indices of cells from their numbers.

        Parameters
        ----------
        numbers : array_like of int
            The numbers of the cells.

        Returns
        -------
        numpy.ndarray
            Each cell's index along each parameter, on a new last axis.
        """
        cells = _whole_numbers("cell numbers", np.asarray(numbers), below=self.size)
        return np.stack(np.unravel_index(cells, self.shape, order="F"), axis=-1)

    def centres(self, numbers: ArrayLike) -> Array:
        """Find the points at which cells are judged.

        Parameters
        ----------
        numbers : array_like of int
            The numbers of the cells.

        Returns
        -------
        numpy.ndarray
            The coordinates of each cell's centre, on a new last axis.
        """
        return self.low + (self.indices(numbers) + 0.5) * self.widths

    def locate(self, points: Any) -> Array:
        """Find the cells in which points lie.

        A face belongs to the cell above it, and the top of the box to the last cell.

        Parameters
        ----------
        points : array_like, mapping or pandas.DataFrame
            One point, rows of points, or their coordinates by name.

        Returns
        -------
        numpy.ndarray
            The number of each point's cell, or -1 beyond the box.
        """
        x = self._coordinates(points)
        position = (x - self.low) / self.widths + ON_A_FACE
        indices = np.clip(position, 0, np.array(self.shape) - 1).astype(int)
        in_box = ((x >= self.low) & (x <= self.high)).all(axis=-1)
        return np.where(in_box, indices @ strides(self.shape), -1)

    def _coordinates(self, points: Any) -> Array:
        """The points as an array whose last axis runs over the parameters."""
        try:
            if _is_by_name(points):
                if missing := [name for name in self.names if name not in points]:
                    raise InputError(f"the points lack {listing(missing)}")
                columns = np.broadcast_arrays(*(points[name] for name in self.names))
                points = np.stack(columns, axis=-1)
            x = np.array(points, float, ndmin=1)
        except (TypeError, ValueError) as error:
            raise InputError(f"cannot read the points: {error}") from None

        if len(self.names) == 1 and x.ndim == 1 and len(x) != 1:
            x = x[:, None]  # with one parameter, a flat list is many points
        if x.shape[-1] != len(self.names):
            raise InputError(f"a point needs {len(self.names)} coordinates, not {x.shape[-1]}")
        if np.isnan(x).any():
            raise InputError("a point has a coordinate that is NaN")
        return x

    def to_frame(self) -> pd.DataFrame:
        columns = {"low": self.low, "high": self.high, "cells": self.shape, "width": self.widths}
        return pd.DataFrame(columns, pd.Index(self.names, name="parameter"))

    def _heading(self) -> str:
        return f"A grid of {self.size:,} cells"


def strides(shape: Sequence[int]) -> Array:
    """How far a cell's number moves with one step along each parameter."""
    return np.cumprod((1, *shape[:-1]))


def faces(grid: Grid, axis: int) -> Array:
    """Where the cells along one parameter begin and end."""
    return np.linspace(grid.low[axis], grid.high[axis], grid.shape[axis] + 1)


def centres_along(grid: Grid, axis: int, indices: Array | None = None) -> Array:
    """The centres of the cells with these indices along one parameter, or else of them all."""
    if indices is None:
        indices = np.arange(grid.shape[axis])
    return grid.low[axis] + (indices + 0.5) * grid.widths[axis]


def ends_of(what: str, pair: Any) -> list[Any]:
    """The two entries of a user's (low, high)."""
    ends = list(pair) if np.iterable(pair) else []
    if len(ends) != 2:
        raise InputError(f"{what} must be a pair (low, high), not {pair!r:.80}")
    return ends


def axis_of(names: Sequence[str], name: str) -> int:
    """The position of the parameter that the user named."""
    return names.index(check.choice("parameter", name, names))


def per_parameter(
    names: Sequence[str], what: str, values: Any, defaults: Sequence[Any] | None = None
) -> list[Any]:
    """One value for each parameter, from one for all, a list, or a mapping by name."""
    if not _is_by_name(values):
        each = list(values) if np.iterable(values) else [values] * len(names)
        if len(each) != len(names):
            raise InputError(f"{what} has {len(each)} entries for {len(names)} parameters")
        return each

    by_name = {} if defaults is None else dict(zip(names, defaults, strict=True))
    for name, value in values.items():
        by_name[check.choice("parameter", str(name), names)] = value
    if missing := [name for name in names if name not in by_name]:
        raise InputError(f"{what} lacks {listing(missing)}")
    return [by_name[name] for name in names]


def numbers_per_parameter(
    names: Sequence[str], what: str, values: Any, defaults: Sequence[float] | None = None
) -> Array:
    """As ``per_parameter``, where every value must be a finite number."""
    each = zip(names, per_parameter(names, what, values, defaults), strict=True)
    return np.array([check.number(f"{what} of {name}", value) for name, value in each])


def _is_by_name(values: Any) -> bool:
    """A Series or DataFrame whose labels merely count up is read by position."""
    labelled = isinstance(values, Mapping | pd.DataFrame | pd.Series)
    return labelled and not isinstance(values.keys(), pd.RangeIndex)


def _range(name: str, pair: Any) -> tuple[float, float]:
    ends = ends_of(f"the bounds of {name}", pair)
    low, high = (check.number(f"a bound of {name}", end) for end in ends)
    if not 0 < high - low < math.inf:
        raise InputError(f"the bounds of {name} must rise, but are {low:g} and {high:g}")
    return low, high


def _too_many(cells: int) -> str:
    if cells >= 10**24:
        return f"about 1e{math.log10(cells):.0f} cells"
    return f"{cells:,} cells, which need {cells / 8e9:,.1f} GB at one bit each"


def _whole_numbers(what: str, values: Array, below: Any) -> Array:
    if values.dtype.kind not in "iu" or (values < 0).any() or (values >= below).any():
        raise InputError(f"{what} must be whole numbers from 0 to below {below}")
    return values.astype(np.int64)
