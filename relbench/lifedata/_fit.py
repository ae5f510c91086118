"""Maximum-likelihood fits of y = b0 + b·x + sigma W, and what follows from one.

Here y is the logarithm of the life (the life itself for the normal family), x holds the
transformed stresses, and W has a standard distribution. The p-quantile of y is
b0 + b·x + sigma w_p. A threshold adds to the life, and a limited fraction scales p.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core._errors import InputError, listing, warn
from relbench.core._laws.base import Distribution
from relbench.core._results import Estimate, Result
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Column
from relbench.lifedata import _diagnostics, _forecast, _intervals, _plots
from relbench.lifedata._data import LifeTable, lives_of
from relbench.lifedata._forecast import FailureForecast
from relbench.lifedata._model import Fitted, ends_of, fit_lives
from relbench.lifedata._reading.read import read_lives
from relbench.lifedata._solver import profile, quantities
from relbench.lifedata._solver.families import family_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Stresses = Mapping[str, float] | None


@dataclass(frozen=True, repr=False, eq=False)
class LifeFit(Result):
    """A fitted life distribution, with its dependence on stress.

    Wherever ``stress`` is asked for, give a value for every stress of the fit, such as
    ``{"celsius": 40}``. Intervals are two-sided.

    Attributes
    ----------
    log_likelihood : float
        That of the times themselves, so that families compare.
    level : float
        The confidence level of intervals, unless another is given.
    provenance : Provenance
        Which column served as what, and which rows were left out.
    time_unit : str
        The unit that the headings state; empty if they state none.
    """

    log_likelihood: float
    level: float
    provenance: Provenance
    time_unit: str
    _fitted: Fitted

    @property
    def distribution(self) -> str:
        """The name of the family."""
        return self._fitted.family.name

    @property
    def method(self) -> str:
        """How the estimates and their intervals were found."""
        return "maximum likelihood, with profile-likelihood intervals"

    @cached_property
    def cautions(self) -> tuple[str, ...]:
        """Sentences on what limits the trust in this fit."""
        return _diagnostics.cautions(self._fitted, self._need)

    @property
    def stresses(self) -> dict[str, str]:
        """The relation of each stress."""
        return {stress.name: stress.relation for stress in self._fitted.lives.stresses}

    @property
    def columns(self) -> dict[str, str]:
        """What each column of the table was taken to be, or ``"not used"``."""
        roles = {column: role for role, column in self.provenance.columns.items()}
        for stress in self._fitted.lives.stresses:
            roles[stress.name] = f"stress ({stress.description})"
        roles |= dict.fromkeys(self.provenance.unused, "not used")
        return {column: roles[column] for column in self._fitted.lives.headings}

    @property
    def units(self) -> int:
        """The number of units."""
        return self._fitted.lives.units

    @property
    def failures(self) -> int:
        """The units known to have failed, at an exact time or not."""
        return self._fitted.lives.failures

    @property
    def levels(self) -> pd.DataFrame:
        """The units, the failures and the longest time at each combination of stresses."""
        return self._fitted.lives.summary()

    @property
    def parameters(self) -> pd.Series:
        """The intercept and each stress's coefficient; then ln sigma, fraction and threshold.

        The last three appear only if they were fitted. The exponential has no sigma to fit.
        """
        return pd.Series(self._fitted.parameters, self._fitted.names, copy=True)

    @property
    def covariance(self) -> pd.DataFrame:
        """The covariance of ``parameters``: the inverse of the observed information.

        A fraction estimated as 1, or a threshold as 0, is taken as known.
        """
        names = self._fitted.names
        return pd.DataFrame(self._fitted.covariance, names, names, copy=True)

    @property
    def sigma(self) -> float:
        """The scatter of the logarithm of the life, or for the normal family of the life."""
        return self._fitted.sigma

    @property
    def shape(self) -> float:
        """The Weibull shape, 1 / sigma; the lognormal's sigma; NaN for the normal family."""
        return {"lognormal": self.sigma, "normal": math.nan}.get(self.distribution, 1 / self.sigma)

    @property
    def scale(self) -> float:
        """Without stresses: the Weibull scale, exponential mean, lognormal median or normal sd.

        It counts from the threshold, and describes the units that can fail.
        """
        if self.stresses:
            raise AttributeError("the scale depends on the stress: use law(stress)")
        family = self._fitted.family
        if not family.logarithmic:
            return self.sigma
        return float(family.to_time(self._fitted.coefficients[0]))

    @cached_property
    def fraction(self) -> Estimate:
        """The share of the units that can fail, with its interval; 1 unless it was fitted."""
        return _intervals.fraction(self._fitted, self.level, "likelihood")

    @cached_property
    def threshold(self) -> Estimate:
        """The age before which no unit fails, with its interval; 0 unless it was fitted."""
        return _intervals.threshold(self._fitted, self.level, "likelihood")

    @property
    def aic(self) -> float:
        """Akaike's criterion: twice the number of parameters, less twice the log-likelihood."""
        return 2 * len(self._fitted.names) - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """Schwarz's criterion, which charges each parameter the logarithm of the units."""
        return math.log(self.units) * len(self._fitted.names) - 2 * self.log_likelihood

    @cached_property
    def _need(self) -> dict[str, _diagnostics.Test]:
        return _diagnostics.tests_of_need(self._fitted)

    @property
    def diagnostics(self) -> pd.DataFrame:
        """Likelihood-ratio tests, in which a small p-value speaks against an assumption.

        With stresses they test "the life-stress relation" and "one shape at all levels". A fitted
        fraction tests "every unit can fail", and a fitted threshold "no threshold".
        """
        return _diagnostics.table_of_tests(self._need | _diagnostics.tests_of_stress(self._fitted))

    def law(self, stress: Stresses = None, *, parameters: ArrayLike | None = None) -> Distribution:
        """Give the life distribution at a stress, ready for a system model.

        Parameters
        ----------
        stress : mapping, optional
            A value for each stress of the fit.
        parameters : array_like, optional
            Values to use in place of the estimates, in the order of ``parameters``.

        Returns
        -------
        Distribution
            It includes the threshold. With a limited fraction, the other lives are infinite.
        """
        values = None
        if parameters is not None:
            given = np.ravel(np.array(parameters, object))
            values = np.array([check.number("a parameter", each) for each in given])
            if len(values) != len(self._fitted.names):
                raise InputError(f"parameters must be {listing(self._fitted.names)}, in order")
        return self._fitted.distribution(self._fitted.lives.stress_values(stress), values)

    def quantile(
        self,
        p: float,
        stress: Stresses = None,
        *,
        level: float | None = None,
        method: str = "likelihood",
    ) -> Estimate:
        """Estimate the time by which a share of the units has failed: B10 is ``quantile(0.1)``.

        Parameters
        ----------
        p : float
            The share, between 0 and 1.
        stress : mapping, optional
            A value for each stress of the fit.
        level : float, optional
            The confidence level; by default the fit's.
        method : {"likelihood", "wald"}
            The profile likelihood, or the normal approximation.

        Returns
        -------
        Estimate
            A float with ``low`` and ``high``. It is infinite, with a warning, if a smaller
            fraction than p can fail at all.
        """
        fitted = self._fitted
        values = fitted.lives.stress_values(stress)
        y = fitted.quantile(checked_share(p), values, *settings(self.level, level, method))
        if p >= fitted.peak.fraction:
            warn(f"B{100 * p:g} is never reached: {self._only_some()}")
        return Estimate(*fitted.family.to_time(ends_of(y)))

    def mean(
        self, stress: Stresses = None, *, level: float | None = None, method: str = "likelihood"
    ) -> Estimate:
        """Estimate the mean life.

        Parameters
        ----------
        stress : mapping, optional
            A value for each stress of the fit.
        level : float, optional
            The confidence level; by default the fit's.
        method : {"likelihood", "wald"}
            The profile likelihood, or the normal approximation.

        Returns
        -------
        Estimate
            A float with ``low`` and ``high``. It is infinite, with a warning, if some units
            cannot fail.
        """
        fitted = self._fitted
        question = partial(quantities.mean, fitted.lives.design(fitted.lives.stress_values(stress)))
        y = profile.bounds(fitted.model, question, *settings(self.level, level, method))
        if fitted.peak.fraction < 1:
            warn(f"the mean life is infinite: {self._only_some()}")
        return Estimate(*fitted.family.to_time(ends_of(y)))

    def _only_some(self) -> str:
        return f"by this fit only {100 * self._fitted.peak.fraction:.3g}% of the units can fail"

    def probability(
        self,
        time: float,
        stress: Stresses = None,
        *,
        level: float | None = None,
        method: str = "likelihood",
    ) -> Estimate:
        """Estimate the probability that a new unit fails by a time.

        Parameters
        ----------
        time : float
            The age.
        stress : mapping, optional
            A value for each stress of the fit.
        level : float, optional
            The confidence level; by default the fit's.
        method : {"likelihood", "wald"}
            The profile likelihood, or the normal approximation.

        Returns
        -------
        Estimate
            A float with ``low`` and ``high``, which always lie within [0, 1].
        """
        values = self._fitted.lives.stress_values(stress)
        time = check.non_negative("time", time)
        return self._fitted.probability(time, values, *settings(self.level, level, method))

    def forecast(
        self,
        horizon: float,
        *,
        periods: int | None = None,
        warranty: float | None = None,
        level: float = 0.9,
    ) -> FailureForecast:
        """Forecast the failures, or warranty returns, of the units that still work.

        Every survivor in the table is taken to be in service, at its own age and stress.

        Parameters
        ----------
        horizon : float
            How much longer the units run, in the unit of their ages.
        periods : int, optional
            The number of equal periods to report. By default a whole horizon of up to 60 has a
            period for each unit of time, and any other has ten.
        warranty : float, optional
            The age after which a failure does not count.
        level : float, default 0.9
            The chance that a prediction interval holds the outcome.

        Returns
        -------
        FailureForecast
            The expected failures in each period and in all. Their prediction intervals cover
            both chance and the doubt about the parameters.
        """
        horizon = check.positive("horizon", horizon)
        if periods is None:
            periods = int(horizon) if horizon.is_integer() and horizon <= 60 else 10
        periods = check.count("periods", periods, most=1000)
        ends = horizon * np.arange(1, periods + 1) / periods
        age_limit = math.inf if warranty is None else check.positive("warranty", warranty)
        level = check.confidence(level)
        ahead = _forecast.forecast(self._fitted, ends, age_limit, level, self.time_unit)
        return replace(ahead, cautions=self.cautions)

    def intervals(self, *, level: float | None = None, method: str = "likelihood") -> pd.DataFrame:
        """Tabulate the parameters with their intervals.

        Parameters
        ----------
        level : float, optional
            The confidence level; by default the fit's.
        method : {"likelihood", "wald"}
            The profile likelihood, or the normal approximation.

        Returns
        -------
        pandas.DataFrame
            The estimate, its interval and its standard error for the coefficients and sigma, and
            where they apply for the shape, the scale, the fraction and the threshold.
        """
        return _intervals.table(self._fitted, *settings(self.level, level, method))

    @cached_property
    def _usual_intervals(self) -> pd.DataFrame:
        return self.intervals()

    def to_frame(self) -> pd.DataFrame:
        return self._usual_intervals.copy()

    def plot(self, ax: Axes | None = None, *, stress: Stresses = None) -> Axes:
        """Draw the probability plot, with points that assume no family, by stress level.

        With over eight levels, the fit moves all units to one stress.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        stress : mapping, optional
            A stress at which to add the fitted line and its band.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn in.
        """
        return _plots.probability_plot(self._fitted, ax, stress)

    def plot_life_stress(
        self, ax: Axes | None = None, *, vary: str | None = None, stress: Stresses = None
    ) -> Axes:
        """Draw the median life and B10 against one stress.

        With a limited fraction, these are the times by which a half and a tenth of it fail.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        vary : str, optional
            The stress on the axis; by default the first.
        stress : mapping, optional
            The values of the others; by default their medians. A value for ``vary`` itself
            extends the axis to it.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn in.
        """
        return _plots.life_stress_plot(self._fitted, ax, vary, stress)

    def _heading(self) -> str:
        return (
            f"{self.distribution.capitalize()} life by maximum likelihood, "
            f"with {100 * self.level:g}% likelihood intervals"
        )

    def _facts(self) -> Mapping[str, Any]:
        lives = self._fitted.lives
        facts: dict[str, Any] = {"units": self.units, "failures": self.failures}
        if lives.sample.entry.any():
            facts["entered late"] = int(lives.sample.units[lives.sample.entry > 0].sum())
        if lives.stresses:
            described = (f"{each.name} ({each.description})" for each in lives.stresses)
            facts["stresses"] = ", ".join(described)
        facts["log-likelihood"] = f"{self.log_likelihood:.2f}"
        facts["AIC"] = f"{self.aic:.2f}"
        for assumption, test in self._need.items():
            facts[f"p-value of “{assumption}”"] = f"{test.p_value:.2g}"
        return facts


def checked_share(p: Any) -> float:
    """The share of a quantile."""
    if not 0 < check.number("p", p) < 1:
        raise InputError(f"p must be between 0 and 1, such as 0.1 for B10, not {p}")
    return float(p)


def settings(usual_level: float, level: float | None, method: str) -> tuple[float, str]:
    """The level and the method of an interval, checked."""
    level = usual_level if level is None else check.confidence(level)
    return level, check.choice("method", method, profile.METHODS)


def as_result(fitted: Fitted, table: LifeTable) -> LifeFit:
    """The public face of a fitted model."""
    return LifeFit(fitted.model.value, fitted.level, table.provenance, table.time_unit, fitted)


def fit(
    table: Any,
    *,
    time: Column = None,
    failed: Column = None,
    count: Column = None,
    distribution: str = "weibull",
    stresses: Mapping[str, str] | str | None = None,
    censored: Column = None,
    lower: Column = None,
    upper: Column = None,
    entry: Column = None,
    limited: bool = False,
    threshold: bool = False,
    level: float = 0.95,
    **reading: Any,
) -> LifeFit:
    """Fit a life distribution to a table by maximum likelihood.

    Columns that are not named are found by their headings and contents. All failures count alike,
    whatever their mode; ``fit_modes`` fits the modes apart.

    Parameters
    ----------
    table : path, pandas.DataFrame or LifeTable
        A row for each unit or group of units, or a warranty table.
    time : str, optional
        The column with the age at failure, or at the end of observation.
    failed : str, optional
        The column with 1 for a failure, 0 for a survivor, or ``left`` for a unit found failed.
    count : str, optional
        The column with the number of units on each row.
    distribution : {"weibull", "lognormal", "exponential", "normal"}
        The family.
    stresses : mapping or "auto", optional
        The relation of each stress column to the life: ``linear``, ``log`` or ``arrhenius``.
        ``"auto"`` takes the columns with headings such as temperature or voltage.
    censored : str, optional
        Instead of ``failed``, a column with 1 for a survivor.
    lower, upper : str, optional
        For inspections, the columns between which the unit failed.
    entry : str, optional
        The column with the age at which each unit came under observation (left truncation).
    limited : bool
        Whether to fit the fraction of the units that can fail at all. It is the same at every
        stress.
    threshold : bool
        Whether to fit an age, from 0 to the first failure, before which no unit fails. It is
        the same at every stress. For the Weibull and the lognormal only.
    level : float
        The confidence level of intervals.
    **reading
        The other options of ``read``, which describes the columns in full.

    Returns
    -------
    LifeFit
        The estimates, from which lives and probabilities follow with their intervals.

    Raises
    ------
    FitError
        With the cause, where no estimate exists or the likelihood is unbounded.

    References
    ----------
    Meeker and Escobar, *Statistical Methods for Reliability Data*, 1998.

    Examples
    --------
    Five units of a thousand fail early, and then no more:

    >>> import pandas as pd
    >>> from relbench import lifedata
    >>> hours = [2, 5, 11, 17, 38, 2000]
    >>> table = pd.DataFrame({"hours": hours, "failed": [1] * 5 + [0], "count": [1] * 5 + [995]})
    >>> weak = lifedata.fit(table, limited=True)
    >>> print(f"{weak.fraction:.4f}, from {weak.fraction.low:.4f} to {weak.fraction.high:.4f}")
    0.0050, from 0.0018 to 0.0107
    """
    family = family_named(distribution)
    level = check.confidence(level)
    options = {"time": time, "failed": failed, "censored": censored, "count": count}
    options |= {"lower": lower, "upper": upper, "entry": entry}
    data = read_lives(table, {**options, "stresses": stresses, **reading})

    fitted = fit_lives(lives_of(data), family, level, limited=limited, threshold=threshold)
    if fragile := _diagnostics.fragility(fitted):
        warn(fragile)
    return as_result(fitted, data)
