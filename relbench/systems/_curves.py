"""The plot of a probability over time, shared by exact and simulated results."""

from typing import TYPE_CHECKING

import numpy as np

from relbench.core import _plotting as plotting
from relbench.core._checks import Array

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_curve(
    ax: "Axes | None",
    unit: str,
    times: Array,
    curves: tuple[Array, Array],
    complement: bool | None,
    label: str,
    quantity: str = "availability",
    bounds: tuple[Array, Array] | None = None,
) -> "Axes":
    """Draw the first of ``curves``, or the second, its complement.

    By default a plot follows what the axes already show, and new axes show the complement of a
    curve that stays above 0.99.
    """
    ax = plotting.axes(ax)
    if complement is None:
        shown = ax.get_ylabel()
        complement = shown.startswith("un") if shown else bool(curves[0].min() > 0.99)
    order = np.argsort(times)
    x, y = times[order], curves[int(complement)][order]
    marker = "o" if times.size <= 30 else ""
    if bounds is None:
        ax.plot(x, y, label=label, marker=marker)
    else:
        low, high = (1 - bound[order] if complement else bound[order] for bound in bounds)
        plotting.band(ax, x, y, low, high, label=label, marker=marker, linewidth=0.8)
    ax.set(xlabel=plotting.with_unit("time", unit), ylabel="un" * complement + quantity)
    ax.legend()
    return ax
