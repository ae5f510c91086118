"""Nelson's mean cumulative function (MCF): the failures of an average system, with no model.

At each time of failure the MCF rises by d / Y, the failures over the systems under observation.
Lawless and Nadeau's robust variance is the sum over systems of c_j(t)^2, where c_j(t) sums
(d_j - d / Y) / Y over the times at which system j is observed. It holds also if failures cluster
or systems differ. Writing c_j = a_j - B, with B the running sum of d / Y^2, turns it into
running sums, so that the cost does not grow with the product of systems and times.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import CurveResult
from relbench.core._errors import InputError
from relbench.growth._logs.log import OutageLog, counted, require_log

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DRAWN_STEPS = 4000


@dataclass(frozen=True, repr=False, eq=False)
class MCF(CurveResult):
    """The mean number of failures per system: a step function.

    Attributes
    ----------
    times : numpy.ndarray
        The start of observation, and each time of failure.
    point : numpy.ndarray
        The function's value from each of those times on.
    standard_error : numpy.ndarray
        The robust standard error. One system cannot show how systems vary, so its error is that of
        a Poisson count.
    low, high : numpy.ndarray
        The pointwise band.
    end : float
        The greatest age observed.
    fleet_size : int
        The number of systems.
    level : float
        The confidence level of the band.
    time_label : str
        The clock and its unit, as an axis shows them.
    time_unit : str
        The log's unit of time.
    method : str
        How the function was estimated.
    """

    times: Array
    point: Array
    standard_error: Array
    low: Array
    high: Array
    end: float
    fleet_size: int
    level: float
    time_label: str
    time_unit: str = ""
    method: str = "Nelson's method"

    def _columns(self) -> Mapping[str, Array]:
        return {
            "MCF": self.point,
            "standard error": self.standard_error,
            "low": self.low,
            "high": self.high,
        }

    def at(self, times: ArrayLike) -> pd.DataFrame:
        """The table at the given times.

        Parameters
        ----------
        times : array_like
            Ages up to ``end``.

        Returns
        -------
        pandas.DataFrame
            The function, its standard error and its band, with a row for each time.
        """
        points = check.time_points(times)
        if points.max() > self.end:
            raise InputError(f"the MCF is known only up to time {self.end:g}")
        rows = self.to_frame().iloc[np.searchsorted(self.times, points, "right") - 1]
        rows = rows.set_axis(pd.Index(points, name="time"))
        rows[points < self.times[0]] = 0.0
        return rows

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the step function with its band.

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
        last = self.times.size - 1
        drawn = np.arange(last, -1, -1 - self.times.size // _DRAWN_STEPS)[::-1]
        times = np.r_[self.times[drawn], self.end]
        point, low, high = (values[[*drawn, last]] for values in (self.point, self.low, self.high))

        (line,) = ax.step(times, point, where="post", label=f"MCF, {100 * self.level:g}% band")
        ax.fill_between(times, low, high, step="post", color=line.get_color(), alpha=0.2, lw=0)
        ax.set(xlabel=self.time_label, ylabel="failures per system")
        ax.legend()
        return ax

    def _heading(self) -> str:
        errors = "robust" if self.fleet_size > 1 else "Poisson"
        return (
            f"Mean cumulative function of {counted(self.fleet_size, 'system')}, by {self.method} "
            f"({errors} errors, {100 * self.level:g}% intervals)"
        )


def mcf(log: OutageLog, *, clock: str = "calendar", level: float = 0.95) -> MCF:
    """The mean number of failures per system up to each time, with no model.

    Parameters
    ----------
    log : OutageLog
        The outages of one system or of a fleet.
    clock : {"calendar", "operating"}, default "calendar"
        Whether downtime counts as observed time.
    level : float, default 0.95
        The confidence level of the band.

    Returns
    -------
    MCF
        The step function, with robust standard errors.

    References
    ----------
    Lawless and Nadeau, "Some simple robust methods for the analysis of recurrent events", 1995.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import growth
    >>> failures = pd.DataFrame({"system": ["a", "a", "b"], "down": [2, 7, 5]})
    >>> growth.mcf(growth.read_log(failures, end=10)).to_frame().iloc[:, 0].tolist()
    [0.0, 0.5, 1.0, 1.5]
    """
    uptimes = require_log(log).spells(clock=clock)
    level = check.confidence(level)
    size = log.fleet_size
    system = uptimes.system[uptimes.complete]
    ends = uptimes.stop[np.cumsum(np.bincount(uptimes.system)) - 1]

    # Each failure, and each system's entry and exit, gets its place among the distinct times.
    failure_times = uptimes.stop[uptimes.complete]
    times, places = np.unique(np.r_[log.start.min(), failure_times], return_inverse=True)
    fails = places[1:]
    enters = np.searchsorted(times, log.start)
    leaves = np.searchsorted(times, ends, "right")

    def running(places: Array, values: Array | None = None) -> Array:
        return np.cumsum(np.bincount(places, values, times.size + 1))[:-1]

    watched = running(enters) - running(leaves)
    jump = 1 / watched[fails]
    point = running(fails, jump)
    drift = running(fails, jump**2)  # this is B

    variance = drift
    quantile = special.ndtri((1 + level) / 2)
    if size > 1:
        # Each a_j starts at B, rises with the system's own failures, and stops when it leaves.
        drift_before = np.r_[0, drift]
        on_entry = drift_before[enters]
        after_failure = on_entry[system] + pd.Series(jump).groupby(system).cumsum().to_numpy()
        on_exit = on_entry + np.bincount(system, jump, size)

        total = running(enters, on_entry) + point - running(leaves, on_exit)
        squares = running(enters, on_entry**2) + running(fails, jump * (2 * after_failure - jump))
        squares += running(leaves, (on_exit - drift_before[leaves]) ** 2 - on_exit**2)
        variance = np.maximum(squares - 2 * drift * total + watched * drift**2, 0)
        quantile = special.stdtrit(size - 1, (1 + level) / 2) * np.sqrt(size / (size - 1))

    error = np.sqrt(variance)
    factor = np.exp(quantile * error / np.where(point > 0, point, 1))
    clock_name = "operating time" if clock == "operating" else "time"
    return MCF(
        times=times,
        point=point,
        standard_error=error,
        low=point / factor,
        high=point * factor,
        end=ends.max(),
        fleet_size=size,
        level=level,
        time_label=plotting.with_unit(clock_name, log.time_unit),
        time_unit=log.time_unit,
    )
