"""The failures to come among the units that still work, such as the returns under a warranty.

A survivor of age a fails within the time h with probability 1 - S(a + h) / S(a). The expected
count sums this over the survivors, at the estimate. The prediction interval also carries the
doubt about the parameters: it mixes binomial counts over parameter values that are weighted by
their likelihood. Those values are quasi-random, so the result is the same on every run.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._results import Estimate, Result
from relbench.lifedata._model import Fitted
from relbench.lifedata._solver import profile
from relbench.lifedata._solver.likelihood import Likelihood, solve
from relbench.lifedata._solver.scan import Model, Scan

if TYPE_CHECKING:
    from matplotlib.axes import Axes

DRAWS = 512
SLICES = 12
MOST_AGES = 400


@dataclass(frozen=True, repr=False, eq=False)
class FailureForecast(Result):
    """The failures expected among the units that still work. No unit is added or replaced.

    Attributes
    ----------
    total : Estimate
        The expected number over the whole horizon, with its prediction interval.
    survivors : int
        The units at risk at the start.
    level : float
        The level of the prediction intervals.
    time_unit : str
        The unit of the horizon, if the table states one.
    cautions : tuple of str
        Those of the fit.
    method : str
        How the intervals were found.
    """

    total: Estimate
    survivors: int
    level: float
    time_unit: str
    _periods: pd.DataFrame
    cautions: tuple[str, ...] = ()
    method: str = "binomial counts, mixed over the likelihood of the parameters"

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the forecast.

        Returns
        -------
        pandas.DataFrame
            By the end of each period: the failures expected in it, and those expected so far,
            each with its prediction interval.
        """
        return self._periods.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the failures expected in each period, with their prediction intervals.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn in.
        """
        ax = plotting.axes(ax)
        periods = self._periods
        ends = periods.index.to_numpy()
        ax.bar(ends, periods["expected"], 0.7 * ends[0], color="C5", label="expected")
        label = f"{100 * self.level:g}% prediction interval"
        ax.vlines(ends, periods["low"], periods["high"], color="#333333", label=label)
        ax.set(xlabel=plotting.with_unit("time from now", self.time_unit))
        ax.set(ylabel="failures in the period")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        return ax

    def _heading(self) -> str:
        return f"Failures to come, with {100 * self.level:g}% prediction intervals"

    def _facts(self) -> Mapping[str, Any]:
        return {"units at risk": self.survivors, "failures in all": self.total}


class Survivors(NamedTuple):
    """The units at risk, with the ages that they will have at the edge of each period."""

    ages: Array
    units: Array
    design: Array


class Draw(NamedTuple):
    """Parameter values within one slice, and the logarithm of their weight."""

    model: Likelihood
    theta: Array
    log_weight: float


def forecast(
    fitted: Fitted, ends: Array, age_limit: float, level: float, time_unit: str
) -> FailureForecast:
    """The forecast for periods that end at these times from now."""
    sample = fitted.lives.sample
    at_risk = sample.take(~sample.failed & (sample.lower < age_limit))
    units = int(at_risk.units.sum())
    if not units:
        raise InputError("no unit is at risk: each has failed, or is past the warranty")
    ages = np.minimum(at_risk.lower[:, None] + np.append(0.0, ends), age_limit)
    survivors = Survivors(ages, at_risk.units, at_risk.design)
    expected = _failures(fitted.peak, fitted.peak.best.theta, survivors)

    # A few hundred of the survivors show well enough how the count moves with the parameters.
    some = _thinned(survivors)
    expected_of_some = _failures(fitted.peak, fitted.peak.best.theta, some)
    correction = np.divide(
        expected, expected_of_some, np.ones(len(ends)), where=expected_of_some > 0
    )
    draws = list(_draws(fitted.model, DRAWS))
    means = np.array([_failures(draw.model, draw.theta, some) for draw in draws]) * correction
    weights = special.softmax([draw.log_weight for draw in draws])

    periods = pd.DataFrame({"expected": expected}, pd.Index(ends, name="period ending"))
    periods["low"], periods["high"] = _interval(means, weights, units, level)
    periods["so far"] = expected.cumsum()
    low, high = _interval(means.cumsum(axis=1), weights, units, level)
    periods["so far, low"] = low
    periods["so far, high"] = high
    total = Estimate(expected.sum(), low[-1], high[-1])
    return FailureForecast(total, units, level, time_unit, periods)


def _failures(model: Likelihood, theta: Array, survivors: Survivors) -> Array:
    """The expected failures in each period, at these parameters."""
    y = model.family.to_y(np.maximum(survivors.ages - model.threshold, 0.0))
    location = survivors.design @ model.coefficients(theta)
    with np.errstate(all="ignore"):
        log_survival = model.survival((y - location[:, None]) / model.sigma(theta)).log
    failed = -np.expm1(log_survival - log_survival[:, :1])
    return np.maximum(np.diff(survivors.units @ failed), 0.0)


def _thinned(survivors: Survivors) -> Survivors:
    """Rows picked evenly through the units in order of age, each standing for as many."""
    if len(survivors.units) <= MOST_AGES:
        return survivors
    order = np.argsort(survivors.ages[:, 0], kind="stable")
    running = survivors.units[order].cumsum()
    each = running[-1] / MOST_AGES
    rows = order[np.searchsorted(running, each * (np.arange(MOST_AGES) + 0.5))]
    return Survivors(survivors.ages[rows], np.full(MOST_AGES, each), survivors.design[rows])


def _draws(model: Model, number: int) -> Iterator[Draw]:
    """Importance sampling of the likelihood, from a widened normal approximation in each slice."""
    from scipy.stats import qmc

    if isinstance(model, Scan):
        first, last = model.span(profile.floor_at(model, 0.999))
        step = (last - first) / SLICES
        for position in first + step * (np.arange(SLICES) + 0.5):
            for draw in _draws(model.slice(position), max(number // 4, 32)):
                yield draw._replace(log_weight=draw.log_weight + math.log(step))
        return

    size = len(model.best.theta)
    root = 1.3 * np.linalg.cholesky(solve(model.best.information, np.eye(size)))
    log_volume = np.log(np.diag(root)).sum()
    uniform = qmc.Sobol(size, scramble=False).random(number) + 0.5 / number
    for score in special.ndtri(uniform):
        theta = model.best.theta + root @ score
        if model.tau(theta) > 0 and (value := model.at(theta).value) > -math.inf:
            yield Draw(model, theta, value + score @ score / 2 + log_volume)


def _interval(means: Array, weights: Array, units: int, level: float) -> tuple[Array, Array]:
    """For each column of means, the central interval of a weighted mixture of binomial counts."""
    chances = np.clip(means / units, 0.0, 1.0)

    def quantile(share: float) -> Array:
        below = np.full(means.shape[1], -1.0)
        above = np.full(means.shape[1], float(units))
        while (above - below > 1).any():
            middle = np.maximum((below + above) // 2, 0)
            exceeded = weights @ special.betainc(middle + 1, units - middle, chances)
            reached = 1 - exceeded >= share
            below = np.where(reached, below, middle)
            above = np.where(reached, middle, above)
        return above.astype(int)

    return quantile((1 - level) / 2), quantile((1 + level) / 2)
