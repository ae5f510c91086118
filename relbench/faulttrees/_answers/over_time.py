"""The top event's probability over time, and its mean.

The mean is an integral of a curve that jumps at every test, and may then move very fast. It is cut
at the jumps, and each piece is halved until two Clenshaw–Curtis rules agree on it. Those rules look
at both ends of a piece, so they see a change that is over long before their first inner point.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import CurveResult
from relbench.core._errors import InputError, warn
from relbench.faulttrees._model.compiled import Compiled
from relbench.faulttrees._model.expressions import Evaluation
from relbench.faulttrees._model.switches import switching_times

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_JUMPS = 100_000
_MAX_PIECES = 200_000
_MAX_HALVINGS = 50


@dataclass(frozen=True, repr=False, eq=False)
class TopEventCurve(CurveResult):
    """The probability of the top event over time.

    Attributes
    ----------
    times : numpy.ndarray
        The times, in the order given.
    low, high : numpy.ndarray
        Proven bounds at each time. They are equal if the tree is solved exactly.
    time_unit : str
        The unit of the times.
    method : str
        The route that gave the values.
    """

    times: Array
    low: Array
    high: Array
    time_unit: str
    method: str

    @property
    def probability(self) -> Array:
        """The probability at each time: exact, or the middle of its bounds."""
        return (self.low + self.high) / 2

    def _columns(self) -> Mapping[str, Array]:
        if np.array_equal(self.low, self.high):
            return {"probability": self.probability}
        return {"probability": self.probability, "low": self.low, "high": self.high}

    def _heading(self) -> str:
        return f"Probability of the top event, by {self.method}"

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve, with its bounds as a band.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        order = np.argsort(self.times)
        columns = (self.times, self.probability, self.low, self.high)
        plotting.band(ax, *(column[order] for column in columns))
        ax.set_ylabel("probability of the top event")
        plotting.time_axis(ax, self.times, self.time_unit)
        return ax


def mean_bounds(tree: Compiled, horizon: float) -> Array:
    """The means, from 0 to ``horizon``, of the lower and of the upper bound."""
    if not tree.depends_on_time:
        return tree.bounds(np.zeros(1))[:, 0]

    # A curve that was itself computed is too rough for the tighter tolerance.
    tolerance = 1e-6 if tree.has_curves else 1e-9
    points, fine = _clenshaw_curtis(16)
    _, coarse = _clenshaw_curtis(8)
    edges = _edges(tree, horizon)
    starts = edges[:-1]
    widths = np.diff(edges)

    total = np.zeros(2)
    error = 0.0
    for halvings in range(_MAX_HALVINGS + 1):
        # The ends are taken just inside the piece, so that they lie on its side of a jump.
        margin = np.minimum(1e-13 * (starts + widths), widths / 4)
        times = starts + margin + np.outer(points, widths - 2 * margin)
        values = tree.bounds(times.ravel()).reshape(2, *times.shape)
        integrals = fine @ values * widths
        gaps = abs(integrals - coarse @ values[:, ::2] * widths).max(axis=0)

        # A piece may have its width's share of the error, and a narrow one a small share at least.
        whole = (total + integrals.sum(axis=1)).max()
        done = gaps <= tolerance * whole * np.maximum(widths / horizon, 0.01 / len(edges))
        if halvings == _MAX_HALVINGS or 2 * np.sum(~done) > _MAX_PIECES:
            done[:] = True
        total += integrals[:, done].sum(axis=1)
        error += gaps[done].sum()
        if done.all():
            break

        halves = widths[~done] / 2
        starts = np.concatenate([starts[~done], starts[~done] + halves])
        widths = np.tile(halves, 2)

    if error > 100 * tolerance * total.max():
        warn(f"the mean may be off by {error / horizon:.1g}: the probability changes too sharply")
    return np.minimum(total / horizon, 1.0)


def _edges(tree: Compiled, horizon: float) -> Array:
    """The ends of the period, and the times at which tests start or end or formulas switch."""
    evaluation = Evaluation(np.array([horizon]))
    tree.chances(evaluation)
    calendars = [jumps for jumps in evaluation.jumps if jumps.every > 0 and jumps.first >= 0]

    edges = np.union1d([0.0, horizon], switching_times(tree, horizon, MAX_JUMPS))
    for first, every in calendars:
        if (horizon - first) / every > MAX_JUMPS or len(edges) > MAX_JUMPS:
            raise InputError(f"the period has over {MAX_JUMPS:,} tests, the limit; shorten it")
        if first < horizon:
            edges = np.union1d(edges, first + every * np.arange((horizon - first) / every))
    return edges[edges <= horizon]


def _clenshaw_curtis(degree: int) -> tuple[Array, Array]:
    """Points from 0 to 1, and the weights that integrate each Chebyshev polynomial exactly."""
    angles = np.linspace(0, np.pi, degree + 1)
    integrals = np.zeros(degree + 1)
    integrals[::2] = 1 / (1 - np.arange(0, degree + 1, 2) ** 2)
    weights = np.linalg.solve(np.cos(np.outer(np.arange(degree + 1), angles)), integrals)
    return (1 - np.cos(angles)) / 2, weights
