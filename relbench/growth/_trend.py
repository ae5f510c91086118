"""Tests of whether failures come faster or slower as systems age, on operating time.

Without a trend, the failures of system j are uniform over its uptime (0, T_j). Laplace's statistic
is sum(t - T_j / 2) / sqrt(sum(T_j^2) / 12), standard normal; that of MIL-HDBK-189 is
2 sum(ln(T_j / t)), chi-square with two degrees of freedom a failure. Both assume exponential
uptimes. Lewis and Robinson divide Laplace's by the uptimes' coefficient of variation, so that it
also holds for a renewal process. Each system is compared with itself, so systems may differ.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import FitError
from relbench.core._results import Result
from relbench.growth._logs.log import OutageLog, require_log

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Trend(Result):
    """Three two-sided tests for a trend.

    Attributes
    ----------
    laplace, lewis_robinson, military : float
        The statistics of Laplace, of Lewis and Robinson, and of MIL-HDBK-189.
    p_value : float
        That of Lewis and Robinson's test.
    level : float
        The confidence at which ``direction`` is judged.
    shares : numpy.ndarray
        Each failure's place in its system's uptime, from 0 to 1.
    method : str
        The test behind ``p_value`` and ``direction``.
    """

    laplace: float
    lewis_robinson: float
    military: float
    p_value: float
    level: float
    shares: Array
    method: str = "Lewis–Robinson"

    @property
    def direction(self) -> str:
        """``"improving"``, ``"worsening"``, or ``"none"`` if no trend is shown at this level."""
        if self.p_value >= 1 - self.level:
            return "none"
        return "worsening" if self.laplace > 0 else "improving"

    def to_frame(self) -> pd.DataFrame:
        freedom = 2 * self.shares.size
        tails = special.chdtr(freedom, self.military), special.chdtrc(freedom, self.military)
        rows = {
            "Laplace": (self.laplace, 2 * special.ndtr(-abs(self.laplace))),
            "MIL-HDBK-189": (self.military, 2 * min(tails)),
            "Lewis–Robinson": (self.lewis_robinson, self.p_value),
        }
        return pd.DataFrame(rows, ["statistic", "p-value"]).T.rename_axis("test")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the failures against uptime: above the diagonal if improving, else below it.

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
        ax.ecdf(self.shares, label="observed")
        ax.plot([0, 1], [0, 1], "--", label="no trend")
        ax.set(xlabel="share of the uptime", ylabel="share of the failures")
        ax.legend()
        return ax

    def _heading(self) -> str:
        return "Tests for a trend in the failures, on operating time"

    def _facts(self) -> dict[str, Any]:
        return {f"trend at the {100 * (1 - self.level):.3g}% level": self.direction}


def trend(log: OutageLog, *, level: float = 0.95) -> Trend:
    """Test the log's failures for a trend.

    Parameters
    ----------
    log : OutageLog
        The outages of a fleet. For one of its systems, pass ``log.select(name)``.
    level : float, default 0.95
        The confidence at which the direction is judged.

    Returns
    -------
    Trend
        The three tests, and a ``direction``.

    Examples
    --------
    >>> from relbench import growth
    >>> log = growth.simulate((2, 0.01), end=100, systems=5, seed=1)
    >>> growth.trend(log).direction
    'worsening'
    """
    level = check.confidence(level)
    system, start, stop, complete = require_log(log).spells(clock="operating")
    gaps = stop - start
    age = stop - log.start[system]
    uptime = np.bincount(system, gaps)

    # A failure that ended its system's observation could not have come at any other time.
    last = np.cumsum(np.bincount(system)) - 1
    free = complete & (age > 0)
    free[last[(gaps[last] == 0) & (last > 0)] - 1] = False
    count = int(free.sum())
    if count < 2:
        raise FitError("a test for trend needs two failures before the end of observation")

    lengths = uptime[system[free]]
    laplace = np.sum(age[free] - lengths / 2) / np.sqrt(lengths @ lengths / 12)
    variation = _variation(np.bincount(system, free), np.bincount(system, gaps**2), uptime)
    lewis_robinson = laplace / np.sqrt(variation) if variation > 1e-12 else 0.0
    shares = np.minimum(age[free] / lengths, 1)
    return Trend(
        laplace=float(laplace),
        lewis_robinson=float(lewis_robinson),
        military=float(-2 * np.log(shares).sum()),
        p_value=float(2 * special.stdtr(count, -abs(lewis_robinson))),
        level=level,
        shares=shares,
    )


def _variation(failures: Array, squared_gaps: Array, uptime: Array) -> float:
    """The uptimes' squared coefficient of variation, from each system's totals.

    k failures cut the uptime into k + 1 gaps, whose squared shares have a known Poisson mean.
    """
    failed = failures > 0
    gaps = failures[failed] + 1
    squared_shares = squared_gaps[failed] / uptime[failed] ** 2
    return np.sum(gaps**2 * squared_shares - gaps) / np.sum((gaps - 1) * gaps / (gaps + 1))
