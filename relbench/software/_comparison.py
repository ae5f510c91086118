"""Several models on one series, in sample and on failures held out from the fit.

A model with more parameters always follows the data that it was fitted to more closely. The
held-out error is the fair test: the mean squared gap between the later part of the cumulative
curve and what a fit to the earlier part predicts.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import FitError, InputError
from relbench.core._results import Result
from relbench.software._fit import Fit, estimate, plotting_times
from relbench.software._models import METHODS, MODELS, TABLE, coincide, model_name
from relbench.software._reading import as_series
from relbench.software._series import FailureSeries, cumulative_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """Several models on one series. Its table has a row for each, the best first.

    Attributes
    ----------
    series : FailureSeries
        The failures that the models were fitted to.
    method : str
        How they were fitted: "mle" or "least_squares".
    fits : mapping of str to Fit
        The models that have a finite estimate, the best first.
    """

    series: FailureSeries
    method: str
    fits: Mapping[str, Fit]
    _table: pd.DataFrame

    @property
    def best(self) -> Fit:
        """The fit with the least AIC or, under least squares, the least error."""
        if not self.fits:
            raise FitError(f"no model fits these data; {self._table['note'].iloc[0]}")
        return next(iter(self.fits.values()))

    @property
    def cautions(self) -> tuple[str, ...]:
        """The cautions of the best fit, if there is one."""
        return self.best.cautions if self.fits else ()

    @property
    def time_unit(self) -> str:
        """The series' unit of time."""
        return self.series.time_unit

    def to_frame(self) -> pd.DataFrame:
        return self._table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the observed failures and each distinct fit.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = self.series.plot(ax)
        times = plotting_times(self.series.end)
        for name, fit in self.fits.items():
            if not self._table.loc[name, "same as"]:
                ax.plot(times, fit.mean_value(times), label=fit.title, linewidth=1.2)
        ax.legend(ncols=2)
        return ax

    def _heading(self) -> str:
        return f"Models compared, by {METHODS[self.method]} ({self.series.total:,} failures)"


class _Trial(NamedTuple):
    """The fit to score, if there is one, and the reason if the model has no finite estimate."""

    fit: Fit | None
    refusal: str


class _Entry(NamedTuple):
    """A model's part in the comparison: its fit, if it has a finite estimate, and its row."""

    fit: Fit | None
    row: dict[str, Any]


def _try_model(series: FailureSeries, name: str, method: str, limits: bool) -> _Trial:
    try:
        fit, refusal = estimate(series, name, method)
    except (FitError, InputError) as error:
        return _Trial(None, str(error))
    return _Trial(None if refusal and not limits else fit, refusal)


def _earlier_part(series: FailureSeries, holdout: float) -> FailureSeries:
    """The series up to where all but the share ``holdout`` of its failures have occurred."""
    holdout = check.number("holdout", holdout)
    if not 0 < holdout < 1:
        raise InputError(f"holdout must be a share between 0 and 1, not {holdout:g}")

    # The cut must leave some time on both sides.
    inner = series.times[(series.times > 0) & (series.times < series.end)]
    if not inner.size:
        return series
    last_kept = np.searchsorted(series.counts.cumsum(), round((1 - holdout) * series.total))
    return series.between(0, np.clip(series.times[last_kept], inner[0], inner[-1]))


def _held_out_error(series: FailureSeries, fit: Fit | None) -> float:
    """The mean squared error of a fit to the earlier part, on the rest of the series."""
    if fit is None or fit.series.end == series.end:
        return math.nan
    observed = cumulative_curve(series)
    later = observed.times > fit.series.end
    return float(np.mean((fit.mean_value(observed.times[later]) - observed.found[later]) ** 2))


def _enter(
    series: FailureSeries, earlier: FailureSeries | None, name: str, method: str, limits: bool
) -> _Entry:
    fit, refusal = _try_model(series, name, method, limits)
    row: dict[str, Any] = {"same as": "", "note": refusal}
    if fit is not None:
        row |= {"mse": fit.mse, "log-likelihood": fit.log_likelihood, "aic": fit.aic}
    if fit is not None and not refusal:
        row |= {"defects left": fit.remaining, "note": "; ".join(fit.cautions)}

    if earlier is not None:
        trial = _try_model(earlier, name, method, limits)
        row["held-out mse"] = _held_out_error(series, trial.fit)
        if trial.refusal and not row["note"]:
            row["note"] = f"on the earlier part, {trial.refusal}"
    return _Entry(None if refusal else fit, row)


def _renamed(entry: _Entry, twin: str, name: str) -> _Entry:
    """The entry of the model ``twin``, for the same model under another name."""
    note = entry.row["note"].replace(TABLE[twin].title, TABLE[name].title)
    fit = None if entry.fit is None else replace(entry.fit, model=name)
    return _Entry(fit, entry.row | {"same as": twin, "note": note})


def _rounded(values: pd.Series) -> pd.Series:
    """Scores without their last digits, so that equal fits keep their order on any processor."""
    return values.map(lambda value: float(f"{value:.9g}"))


def compare(
    failure_times: Any,
    models: Iterable[str] = MODELS,
    *,
    method: str = "mle",
    holdout: float | None = None,
    limits: bool = False,
    end: Any = None,
    **reading: Any,
) -> Comparison:
    """Fit several models to one series, and rank them. One without an estimate gets a note.

    Parameters
    ----------
    failure_times : array_like, FailureSeries, path or pandas.DataFrame
        The failures, as for `fit`.
    models : iterable of str, optional
        The models to try; by default all of ``MODELS``.
    method : {"mle", "least_squares"}, default "mle"
        How to fit. The ranking is by AIC or, under least squares, by the mean squared error.
    holdout : float, optional
        If given, each model is also fitted without this share of the last failures, and scored on
        them.
    limits : bool, default False
        Whether to score a model without a finite estimate by its limiting curve, such as a
        straight line, so that every model can be scored on every series.
    end : float or date, optional
        When the observation stopped; by default at the last failure.
    **reading
        Options of `read_failures`, for a file or table.

    Returns
    -------
    Comparison
        The fits and their scores.

    Examples
    --------
    >>> from relbench import software
    >>> weekly = software.FailureSeries.from_counts([21, 17, 18, 11, 9, 9, 5, 6, 3, 2])
    >>> software.compare(weekly, ["duane", "goel_okumoto", "s_shaped"]).best.model
    'goel_okumoto'
    """
    method = check.choice("method", method, ("mle", "least_squares"))
    models = [models] if isinstance(models, str) else models
    names = list(dict.fromkeys(map(model_name, models)))
    if not names:
        raise InputError("name at least one model")
    series = as_series(failure_times, end, reading)
    earlier = None if holdout is None else _earlier_part(series, holdout)

    # Models that coincide are fitted once, under the best known of their names.
    entries: dict[str, _Entry] = {}
    for name in sorted(names, key=lambda name: name not in ("goel_okumoto", "musa_okumoto")):
        twin = next((other for other in entries if coincide(name, other, method)), None)
        if twin is None:
            entries[name] = _enter(series, earlier, name, method, limits)
        else:
            entries[name] = _renamed(entries[twin], twin, name)

    errors = ["mse"] if earlier is None else ["mse", "held-out mse"]
    table = pd.DataFrame(
        [entry.row for entry in entries.values()],
        index=pd.Index(entries, name="model"),
        columns=[*errors, "log-likelihood", "aic", "defects left", "same as", "note"],
    )
    table = table.sort_values("aic" if method == "mle" else "mse", key=_rounded, kind="stable")
    fits = {name: fit for name in table.index if (fit := entries[name].fit) is not None}
    return Comparison(series, method, fits, table)
