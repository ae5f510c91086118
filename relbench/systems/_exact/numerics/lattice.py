"""Distributions on a lattice of equally spaced times, where convolution is a product of series.

The mass between two lattice points is shared between them so as to keep its mean. That makes the
error of order step², even where a whole repair is far shorter than one step. It takes the mean of
the distribution function over each cell, and any error there is the same for a lattice and its
coarser copies, so that comparing them cannot show it. These means are therefore taken to about
ten digits.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import fft

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.systems._exact.numerics.quadrature import gauss, knots

MARGIN = 16  # lattice points past the horizon, for interpolation and for coarsening twice
# A distribution may be singular at zero, so the first cells are always integrated with care.
_FIRST_CUTS = np.concatenate([3.0 ** np.arange(-12, 0), np.arange(17.0)])


class CellMeans(NamedTuple):
    """A function's mean over each cell, plain and weighted by the place in the cell, 0 to 1."""

    plain: Array
    weighted: Array


class Duration(NamedTuple):
    """A piece of work on a lattice: the mass that ends at each point, and the time spent there."""

    ends: Array
    lasts: Array


def cell_means(
    function: Callable[[Array], Array], bends: Array, steps: Array, cells: int
) -> CellMeans:
    """By step and cell, the means of a function that is smooth between its ``bends``."""
    rule = gauss(3)
    places = np.arange(cells) + rule.nodes[:, None]
    values = function(steps[:, None, None] * places)
    plain = rule.weights @ values
    weighted = (rule.weights * rule.nodes) @ values

    # The cells that hold a bend are done again, piece by piece and by a finer rule.
    cuts = np.minimum(bends / steps[:, None], cells)
    first_cuts = np.broadcast_to(_FIRST_CUTS, (steps.size, _FIRST_CUTS.size))
    edges = np.sort(np.hstack([first_cuts, cuts, np.floor(cuts), np.ceil(cuts)]))
    widths = np.diff(edges)
    row, piece = np.nonzero((widths > 0) & (widths <= 1))
    start = edges[row, piece]
    width = widths[row, piece]
    cell = start.astype(np.intp)

    rule = gauss(8)
    places = start + np.outer(rule.nodes, width)
    values = function(places * steps[row]) * width
    plain[row, cell] = 0.0
    weighted[row, cell] = 0.0
    np.add.at(plain, (row, cell), rule.weights @ values)
    np.add.at(weighted, (row, cell), rule.weights @ (values * (places - cell)))
    return CellMeans(plain, weighted)


def masses(cdf: Callable[[Array], Array], bends: Array, steps: Array, cells: int) -> Array:
    """By step and lattice point, the masses of a distribution function."""
    return np.diff(cell_means(cdf, bends, steps, cells).plain, prepend=0.0)


def duration(distribution: Distribution, steps: Array, cells: int) -> Duration:
    """By step and lattice point, a repair or a service that begins at time 0."""
    survival = cell_means(distribution.sf, knots(distribution), steps, cells)
    lasts = survival.plain - survival.weighted
    lasts[:, 1:] += survival.weighted[:, :-1]
    return Duration(-np.diff(survival.plain, prepend=1.0), lasts * steps[:, None])


def coarsen(fine: Array) -> Array:
    """The same masses on a lattice of twice the step."""
    halves = fine[..., 1::2] / 2
    coarse = fine[..., 0::2] + halves
    coarse[..., 1:] += halves[..., :-1]
    return coarse


class Transform:
    """Takes series of a given length to where convolution is a product, and back."""

    def __init__(self, cells: int) -> None:
        self.cells = cells
        self.size = fft.next_fast_len(4 * cells, real=True)
        # Damping the series makes the FFT's wrap-around smaller than its rounding.
        self.damping = 1e-3 ** (np.arange(cells) / cells)

    def forward(self, series: Array) -> Array:
        return fft.rfft(series * self.damping, self.size)

    def back(self, transformed: Array) -> Array:
        return fft.irfft(transformed, self.size)[..., : self.cells] / self.damping


def interpolate(table: Array, rows: Array | int, places: Array) -> Array:
    """Cubic interpolation in the given rows of a table, at fractional columns."""
    base = np.maximum(places.astype(np.intp), 1)
    x = places - base
    return (
        -x * (x - 1) * (x - 2) / 6 * table[..., rows, base - 1]
        + (x + 1) * (x - 1) * (x - 2) / 2 * table[..., rows, base]
        - (x + 1) * x * (x - 2) / 2 * table[..., rows, base + 1]
        + (x + 1) * x * (x - 1) / 6 * table[..., rows, base + 2]
    )
