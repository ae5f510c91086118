"""The base of results that are curves over time: one table, and one way to draw it."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKED_POINTS = 30  # a curve with more points than this is drawn without markers


class Line(NamedTuple):
    """A probability over time, its complement without cancellation, and any bounds on the first."""

    label: str
    probability: Array
    complement: Array
    bounds: tuple[Array, Array] | None = None


class CurveResult(Result):
    """A result with one row for each of its ``times``."""

    if TYPE_CHECKING:  # a subclass has these as fields or as properties

        @property
        def times(self) -> Array: ...
        @property
        def time_unit(self) -> str: ...

    @abstractmethod
    def _columns(self) -> Mapping[str, Array]:
        """The table's columns, by heading."""

    def to_frame(self) -> pd.DataFrame:
        """The curve as a table.

        Returns
        -------
        pandas.DataFrame
            One row for each time, in the order in which the times were given.
        """
        return pd.DataFrame(self._columns(), index=pd.Index(self.times, name="time"))


class ProbabilityCurve(CurveResult):
    """A curve of probabilities, which reads better as its complement when it stays near 1."""

    @abstractmethod
    def _lines(self) -> list[Line]:
        """What ``plot`` draws."""

    def _draw(self, ax: Axes | None, names: tuple[str, str], complement: bool | None) -> Axes:
        """Draw the probabilities or their complements, which ``names`` name in that order."""
        ax = plotting.axes(ax)
        lines = self._lines()
        name, complement_name = names

        if complement is None and ax.get_ylabel():
            complement = ax.get_ylabel().startswith("un")  # follow what the axes already show
        elif complement is None:
            complement = all(line.probability.min() > 0.99 for line in lines)

        for line in lines:
            _draw_line(ax, self.times, line, complement)
        ax.set_ylabel(complement_name if complement else name)
        plotting.time_axis(ax, self.times, self.time_unit)
        ax.legend()
        return ax


class AvailabilityCurve(ProbabilityCurve):
    """The chance of being up at each time."""

    def plot(self, ax: Axes | None = None, *, unavailability: bool | None = None) -> Axes:
        """Draw the curve, with its band if it was simulated.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.
        unavailability : bool, optional
            Whether to draw the chance of being down. By default the plot follows what the axes
            already show, and new axes show unavailability if the curve stays above 0.99.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return self._draw(ax, ("availability", "unavailability"), unavailability)


class ReliabilityCurve(ProbabilityCurve):
    """The chance of no failure up to each time."""

    def plot(self, ax: Axes | None = None, *, unreliability: bool | None = None) -> Axes:
        """Draw the curve.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.
        unreliability : bool, optional
            Whether to draw the chance of having failed. By default the plot follows what the axes
            already show, and new axes show unreliability if the curve stays above 0.99.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        return self._draw(ax, ("reliability", "unreliability"), unreliability)


def _draw_line(ax: Axes, times: Array, line: Line, complement: bool) -> None:
    order = np.argsort(times)
    values = line.complement if complement else line.probability
    marker = "o" if times.size <= _MARKED_POINTS else ""
    if line.bounds is None:
        ax.plot(times[order], values[order], label=line.label, marker=marker)
        return

    least, most = line.bounds
    low = 1 - most if complement else least
    high = 1 - least if complement else most
    style = {"label": line.label, "marker": marker, "linewidth": 0.8}
    plotting.band(ax, times[order], values[order], low[order], high[order], **style)
