"""Fitted intensities of a process of events, with their likelihood intervals and bands.

The power law has intensity h(t) = lam beta (t - delta)^(beta - 1) and cumulative intensity
H(t) = lam (t - delta)^beta. The log-linear model has h(t) = exp(intercept + slope t). An interval
or a band is the range of its quantity over the parameters whose log-likelihood is within z^2 / 2
of the maximum, which makes it the profile-likelihood interval of that quantity.
"""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import CurveResult
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._parallel import resolve_seed
from relbench.core._results import Estimate, Result, estimates_frame
from relbench.growth._diagnostics import Checks, Evidence, Hypothesis
from relbench.growth._likelihood import Parameters, Profile, drop_for, power_rate, power_total
from relbench.growth._onset import Onset, Slice

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKED_POINTS = 60  # more events than this are drawn as a line
_SAMPLED_DROP = 8.0  # draws of delta reach to where its log-likelihood has fallen by this much


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class Curve(CurveResult):
    """A quantity over time, within a pointwise band.

    Attributes
    ----------
    quantity : str
        What the curve shows.
    times : numpy.ndarray
        The times asked for.
    point, low, high : numpy.ndarray
        The estimate at each time, and its band.
    level : float
        The confidence level of the band.
    method : str
        The model that gave the curve.
    time_unit, unit : str
        The units of the times and of the quantity.
    """

    quantity: str
    times: Array
    point: Array
    low: Array
    high: Array
    level: float
    method: str
    time_unit: str = ""
    unit: str = ""

    def _columns(self) -> Mapping[str, Array]:
        return {self.quantity: self.point, "low": self.low, "high": self.high}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the curve with its band.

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
        curves = (values[order] for values in (self.times, self.point, self.low, self.high))
        plotting.band(ax, *curves, label=f"{self.method}, {100 * self.level:g}% band")
        ax.set_xlabel(plotting.with_unit("time", self.time_unit))
        ax.set_ylabel(plotting.with_unit(self.quantity, self.unit))
        ax.legend()
        return ax

    def _heading(self) -> str:
        name = self.quantity[0].upper() + self.quantity[1:]
        return f"{name}: {self.method} ({100 * self.level:g}% intervals)"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Process(Result):
    """What the fitted intensities share.

    Attributes
    ----------
    flow : {"failure", "repair"}
        The events that the process describes.
    clock : {"calendar", "operating"}
        The time on which it runs.
    method : str
        How it was estimated.
    events : int
        The number of events fitted.
    end : float
        The greatest age observed.
    log_likelihood : float
        The log-likelihood at the estimates.
    level : float
        The confidence level of intervals and bands.
    time_unit : str
        The log's unit of time.
    """

    flow: str
    clock: str
    method: str
    events: int
    end: float
    log_likelihood: float
    level: float
    time_unit: str
    _profile: Profile = field(repr=False)
    _evidence: Evidence = field(repr=False)

    _model: ClassVar[str]
    _names: ClassVar[tuple[str, ...]]

    @abstractmethod
    def _rate(self, times: Array, *parameters: Any) -> Array:
        """The intensity."""

    @abstractmethod
    def _total(self, times: Array, *parameters: Any) -> Array:
        """The cumulative intensity."""

    @property
    @abstractmethod
    def _region(self) -> tuple[Array, ...]:
        """Each parameter's values around the likelihood region."""

    def _onset(self, *parameters: Any) -> float:
        return 0.0

    @property
    def _parameters(self) -> tuple[float, ...]:
        return tuple(getattr(self, name) for name in self._names)

    @property
    def _hypothesis(self) -> Hypothesis:
        return Hypothesis(
            event=self.flow,
            model=self._model,
            events=self.events,
            cumulative=lambda times: self._total(times, *self._parameters),
            shape_is_estimated=self._profile.fixed is None,
            onset=getattr(self, "delta", None),
        )

    def _estimate(self, function: Callable[..., Any]) -> Estimate:
        values = function(*self._region)
        return Estimate(function(*self._parameters), np.min(values), np.max(values))

    def interval(self, parameter: str) -> Estimate:
        """A parameter with its profile-likelihood interval.

        Parameters
        ----------
        parameter : str
            Its name, such as ``"beta"``.

        Returns
        -------
        Estimate
            The estimate, with ``low`` and ``high``.
        """
        place = self._names.index(check.choice("parameter", parameter, self._names))
        return self._estimate(lambda *parameters: parameters[place])

    def _curve(
        self, quantity: str, unit: str, times: ArrayLike, function: Callable[..., Array]
    ) -> Curve:
        points = check.time_points(times)
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            low = high = point = function(points, *self._parameters)
            for parameters in zip(*self._region, strict=True):
                values = function(points, *parameters)
                low = np.fmin(low, values)
                high = np.fmax(high, values)
        return Curve(
            quantity, points, point, low, high, self.level, self._model, self.time_unit, unit
        )

    def intensity(self, times: ArrayLike) -> Curve:
        """h(t): the events per unit of time, for a system that is exposed to them.

        Parameters
        ----------
        times : array_like
            The ages at which to evaluate it.

        Returns
        -------
        Curve
            The intensity, with its likelihood band.
        """
        unit = f"1 / {self.time_unit}" if self.time_unit else ""
        return self._curve(f"{self.flow} intensity", unit, times, self._rate)

    def expected(self, times: ArrayLike) -> Curve:
        """H(t): the expected events of a system that is exposed all the time.

        Parameters
        ----------
        times : array_like
            The ages up to which to count.

        Returns
        -------
        Curve
            The cumulative intensity, with its likelihood band.
        """
        return self._curve(f"{self.flow}s per system", "", times, self._total)

    def mean_time(self, times: ArrayLike, *, cumulative: bool = False) -> Curve:
        """The mean time to failure, or to repair.

        Parameters
        ----------
        times : array_like
            The ages at which to evaluate it.
        cumulative : bool, default False
            Whether to give (t - delta) / H(t), and not the instantaneous 1 / h(t).

        Returns
        -------
        Curve
            The mean time, with its likelihood band.
        """

        def mean_time(times: Array, *parameters: Any) -> Array:
            instantaneous = 1 / self._rate(times, *parameters)
            if not cumulative:
                return instantaneous
            age = times - self._onset(*parameters)
            return np.where(age > 0, age / self._total(times, *parameters), instantaneous)

        kind = "cumulative" if cumulative else "instantaneous"
        name = "MTTF" if self.flow == "failure" else "MTTR"
        return self._curve(f"{kind} {name}", self.time_unit, times, mean_time)

    @cached_property
    def checks(self) -> Checks:
        """Tests of whether this process describes the data."""
        return self._evidence.check(self._hypothesis)

    @property
    def cautions(self) -> tuple[str, ...]:
        """What the tests of fit find wrong, in words."""
        return self.checks.cautions

    def to_frame(self) -> pd.DataFrame:
        estimates = {name: self.interval(name) for name in self._names}
        frame = estimates_frame(estimates, index="parameter")
        return frame[(frame != 0).any(axis=1)]  # a delta that is fixed at zero says nothing

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the events counted up to each time, beside the number that the fit expects.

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
        times, seen, expected = self._evidence.tally(self._hypothesis)
        ax.plot(times, seen, "o" if times.size <= _MARKED_POINTS else "-", label="observed")
        ax.plot(times, expected, "--", label=self._model)
        ax.set(xlabel=self._time_label, ylabel=f"{self.flow}s so far")
        ax.legend()
        return ax

    @property
    def _time_label(self) -> str:
        name = "operating time" if self.clock == "operating" else "time"
        return plotting.with_unit(name, self.time_unit)

    def _heading(self) -> str:
        return (
            f"{self._model.capitalize()} of {self.events:,} {self.flow}s on the {self.clock} "
            f"clock, by {self.method} ({100 * self.level:g}% likelihood intervals)"
        )

    def _facts(self) -> dict[str, Any]:
        return {"log-likelihood": self.log_likelihood, "fit": self.checks.summary}


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class PowerLaw(Process):
    """A fitted power law, H(t) = ``lam`` (t - ``delta``)^``beta``.

    Attributes
    ----------
    beta : float
        The shape. Below 1 the events grow rarer with age, and above 1 more frequent.
    lam : float
        The expected events in the first unit of time after ``delta``.
    delta : float
        The onset, before which nothing happens.
    """

    beta: float
    lam: float
    delta: float = 0.0
    _search: Onset | None = field(default=None, repr=False)  # if delta is by likelihood

    _model = "power law"
    _names = ("beta", "lam", "delta")

    def _rate(self, times: Array, *parameters: Any) -> Array:
        return power_rate(times, *parameters)

    def _total(self, times: Array, *parameters: Any) -> Array:
        return power_total(times, *parameters)

    def _onset(self, *parameters: Any) -> float:
        _, _, delta = parameters
        return delta

    def _natural(self, beta: Array, log_factor: Array, delta: float) -> Array:
        """Rows of beta, lam and delta, from the parameters of the reduced likelihood."""
        log_lam = log_factor - np.log(beta) - beta * np.log(self.end - delta)
        return np.array([beta, np.exp(np.clip(log_lam, -700, 700)), np.full(beta.size, delta)])

    def _slices(self, drop: float) -> list[Slice]:
        if self._search is None:
            return [Slice(self.delta, 0.0, self._profile)]
        return self._search.slices(self.delta, drop)

    @cached_property
    def _region(self) -> tuple[Array, ...]:
        drop = drop_for(self.level)
        parts = [
            self._natural(*profile.contour(max(drop - fall, 1e-9)), delta)
            for delta, fall, profile in self._slices(drop)
        ]
        return tuple(np.hstack(parts))

    @cached_property
    def covariance(self) -> Array:
        """The covariance matrix of (beta, ln lam) at this delta, from the observed information."""
        slopes = self._profile.slopes(self.beta)
        beta_variance = 0.0 if self._profile.fixed else 1 / slopes.information

        # An error in beta moves the best ln lam by this multiple of itself.
        lever = -(slopes.mean + 1 / self.beta + np.log(self.end - self.delta))
        return beta_variance * np.outer([1, lever], [1, lever]) + np.diag([0, 1 / self.events])

    def sample(self, size: int, *, seed: Any = None) -> tuple[Array, Array, Array]:
        """Draw parameters that carry the uncertainty of the fit.

        Parameters
        ----------
        size : int
            The number of draws.
        seed : int or numpy.random.Generator, optional
            The source of randomness.

        Returns
        -------
        beta, lam, delta : numpy.ndarray
            The draws.
        """
        size = check.count("size", size, most=10**8)
        rng = np.random.default_rng(resolve_seed(seed))
        slices = self._slices(_SAMPLED_DROP)

        weights = np.exp([-part.fall for part in slices])
        if len(slices) > 1:
            weights *= np.abs(np.gradient([part.delta for part in slices])) ** 0.5
        counts = rng.multinomial(size, weights / weights.sum())

        parts = [
            self._natural(*part.profile.sample(count, rng), part.delta)
            for part, count in zip(slices, counts, strict=True)
            if count
        ]
        beta, lam, delta = rng.permutation(np.hstack(parts), axis=1)
        return beta, lam, delta

    @property
    def duane_alpha(self) -> float:
        """Duane's growth rate: the cumulative mean time is gamma (t - delta)^alpha."""
        return 1 - self.beta

    @property
    def duane_gamma(self) -> float:
        """Duane's factor: the cumulative mean time one unit of time after delta."""
        return 1 / self.lam

    def plot_duane(self, ax: Axes | None = None) -> Axes:
        """Draw the cumulative mean time on logarithmic axes, where a power law is straight.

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
        tally = self._evidence.tally(self._hypothesis)
        begun = (tally.seen > 0) & (tally.expected > 0)
        times, seen, expected = (values[begun] for values in tally)
        ages = times - self.delta
        curve = self.mean_time(times, cumulative=True)

        label = f"power law, slope {self.duane_alpha:.2f}, {100 * self.level:g}% band"
        ax.loglog(ages, curve.point * expected / seen, ".", label="observed")
        plotting.band(ax, ages, curve.point, curve.low, curve.high, label=label)
        ax.set_xlabel(self._time_label + (" since delta" if self.delta else ""))
        ax.set_ylabel(plotting.with_unit(curve.quantity, self.time_unit))
        ax.legend()
        return ax


def parameters_of(process: PowerLaw) -> Parameters:
    """The best estimates."""
    return Parameters(process.beta, process.lam, process.delta)


def final_slope(process: PowerLaw) -> Estimate:
    """The slope of ln h against ln t at the end of the log, with its interval."""
    end = process.end
    return process._estimate(lambda beta, _, delta: (beta - 1) * end / (end - delta))


def extreme_onsets(process: PowerLaw) -> list[Parameters]:
    """The best parameters at each end of delta's interval; none if delta is taken as known."""
    if process._search is None:
        return []
    earliest, *_, latest = process._slices(drop_for(process.level))
    extremes = []
    for delta, _, profile in (earliest, latest):
        log_factor = np.log([process.events]) - profile.at(profile.best).cumulant
        column = process._natural(np.array([profile.best]), log_factor, delta)
        extremes.append(Parameters(*column.ravel()))
    return extremes


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class LogLinear(Process):
    """A fitted log-linear intensity, h(t) = exp(``intercept`` + ``slope`` t).

    Attributes
    ----------
    intercept : float
        The logarithm of the intensity at time zero.
    slope : float
        Its rise in each unit of time.
    """

    intercept: float
    slope: float

    _model = "log-linear intensity"
    _names = ("intercept", "slope")

    def _rate(self, times: Array, *parameters: Any) -> Array:
        intercept, slope = parameters
        return np.exp(intercept + slope * times)

    def _total(self, times: Array, *parameters: Any) -> Array:
        intercept, slope = parameters
        return np.exp(intercept) * times * special.exprel(slope * times)

    @cached_property
    def _region(self) -> tuple[Array, ...]:
        theta, log_factor = self._profile.contour(drop_for(self.level))
        return log_factor - theta - np.log(self.end), theta / self.end
