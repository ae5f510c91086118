"""The study of an outage log: its defaults, and its results in words."""

from __future__ import annotations

import warnings
from typing import ClassVar

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from relbench import forecast, growth
from relbench.core import _plotting as plotting
from relbench.core._errors import AccuracyWarning, FitError, InputError
from relbench.core._results import Estimate, estimates_frame
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._studies import _forecasts as shared

# A larger log is forecast by its power laws, which cost far less.
_MOST_SYSTEMS = 5_000
_MOST_OUTAGES = 200_000

Forecaster = forecast.SystemFit | growth.GrowthFit


class OutageLog(shared.LogStudy):
    """Availability, its trend and a forecast, from the outages of one system or of a fleet."""

    example_file = "outage_log_pumps.csv"
    example_note = "This is the example: a synthetic log of a fleet of pumps."
    example_options: ClassVar = {
        "start": "2023-01-01",
        "end": "2025-01-01",
        "time_unit": "days",
        "timezone": "Europe/Berlin",
    }
    column_parameters = ("system", "down", "up", "duration", "event", "count")
    reader_parameters = (*shared.READER_PARAMETERS, "from_start")

    _no_trend = ""
    _no_forecast = ""

    def fit_growth(self, log: growth.OutageLog) -> growth.GrowthFit | None:
        """``growth.fit`` on the clock and from the onset asked for; nothing if the log has none."""
        delta = str(self.values["delta"])
        try:
            onset = delta if delta.isalpha() else float(delta)
        except ValueError:
            raise InputError(f"delta must be a time, or estimate, not {delta!r}") from None
        try:
            return growth.fit(log, clock=self.values["clock"], delta=(onset, 0), warn_if_poor=False)
        except FitError as reason:
            self._no_trend = str(reason)
            return None

    def fit_fleet(self, log: growth.OutageLog, fit: growth.GrowthFit | None) -> Forecaster | None:
        """``forecast.fit(log, alike="*")``; or the growth fit, if the log is too large for that."""
        if log.fleet_size > _MOST_SYSTEMS or len(log) > _MOST_OUTAGES:
            self._no_forecast = self._no_trend
            return fit
        try:
            # The answer gives these cautions, without the advice that suits only components.
            with warnings.catch_warnings(action="ignore", category=AccuracyWarning):
                return forecast.fit(log, alike="*")
        except FitError as reason:
            self._no_forecast = str(reason)
            return None

    def runs(self, fleet: Forecaster) -> int | None:
        """The futures to simulate; None leaves that to the forecast."""
        if isinstance(fleet, forecast.SystemFit):
            return None
        return int(np.clip(4e7 / (len(fleet.log) + fleet.log.fleet_size), 200, 4000))

    def answer_log(
        self,
        log: growth.OutageLog,
        fit: growth.GrowthFit | None,
        fleet: Forecaster | None,
        ahead: forecast.Forecast | growth.Prediction | None,
        check: forecast.Backtest | None,
    ) -> None:
        """The first screen."""
        coming = wording.sentence(f"No forecast can be made: {self._no_forecast}")
        cautions = list(check.cautions if check else ())
        if ahead:
            outlook = _outlook(log, ahead)
            subject = f"the {outlook.units:,} systems" if outlook.units > 1 else "the system"
            coming = shared.outlook_in_words(outlook, subject, log.time_unit)
            coming += f" {shared.past_in_words(outlook, log.time_unit)}"
        if isinstance(fleet, forecast.SystemFit):
            cautions += _fleet_cautions(fleet)
        elif fleet:
            cautions.append(
                "so large a log is forecast by power laws, with intervals often too narrow"
            )

        self.answer(
            self._record(log),
            _trend(fit) if fit else wording.sentence(f"No trend can be fitted: {self._no_trend}"),
            coming,
            shared.backtest_in_words(check),
            figure=shared.backtest_figure(check),
            name="backtest",
            cautions=cautions,
        )

    def _record(self, log: growth.OutageLog) -> str:
        fleet = f"{log.fleet_size:,} systems" if log.fleet_size > 1 else "One system"
        span = wording.span(log.end.max() - log.start.min(), log.time_unit, digits=4)
        text = f"{fleet} had {wording.counted(log.failures, 'failure')} in {span}."

        knows_years = wording.per_year(1, log.time_unit)
        each = " for each system" if log.fleet_size > 1 else ""
        rate = log.failures / np.sum(log.end - log.start)
        if log.has_repairs:
            text += f" Availability was {_availability(log.availability)}"
            if knows_years and log.downtime:
                text += f": downtime of {wording.downtime_a_year(1 - log.availability)}{each}"
            text += "."
        elif knows_years and rate:
            text += f" That is {wording.how_often(rate, log.time_unit)}{each}."

        if not self.is_example and any("fleet_size" in note for note in log.notes):
            text += (
                " That counts only the systems in the log: set fleet_size if others never failed."
            )
        return text

    def show_forecast(
        self, log: growth.OutageLog, fleet: Forecaster, ahead: forecast.Forecast | growth.Prediction
    ) -> None:
        """The forecast beside the log's own past, and what the model found."""
        outlook = _outlook(log, ahead)
        outcomes = ahead.outcomes
        prefix = "component " if isinstance(ahead, forecast.Forecast) else ""
        estimates = {"failures": outlook.failures}
        medians = [outcomes[f"{prefix}failures"].median()]
        past = [outlook.past_failures]

        if (downtime := outlook.downtime) is not None:
            up = outlook.availability
            estimates[f"downtime ({log.time_unit})" if log.time_unit else "downtime"] = downtime
            estimates["availability"] = Estimate(up(downtime), up(downtime.high), up(downtime.low))
            median = outcomes[f"{prefix}downtime"].median()
            medians += [median, up(median)]
            past += [outlook.past_downtime, up(outlook.past_downtime)]

        table = estimates_frame(estimates, "expected")
        table.insert(1, "median", medians)
        table["the log's average"] = past
        show(table, "prediction")
        if isinstance(fleet, forecast.SystemFit) and fleet.findings:
            say(*fleet.findings)

    def show_over_time(self, fit: growth.GrowthFit) -> None:
        """The unavailability and the mean times, by the power laws."""
        log = fit.log
        times = np.linspace(log.start.min(), log.end.max(), 81)[1:]
        show(fit.plot(), "unavailability")
        figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.1))
        fit.mttf(times).plot(left)
        if fit.failure.clock == "calendar":
            shared.dated(left, log)
        shared.dated(fit.mttr(times).plot(right), log)
        show(figure, "mean_times")

        curve = fit.availability([float(f"{time:.4g}") for time in times[15::16]])
        table = curve.to_frame()[["availability", "low", "high"]]
        table["mean since time zero"] = fit.availability(curve.times, cumulative=True).point
        if log.origin:
            table.insert(
                0, "date", shared.moments(table.index.to_series(), log.origin, log.time_unit)
            )
        table = table.rename_axis(f"time ({log.time_unit or 'time units'})")
        show(table, "availability", digits=_decimals(curve.point.max()) + 2)

    def show_failures(self, fit: growth.GrowthFit) -> None:
        """The failures over time, and the fitted parameters."""
        figure, (left, right) = plt.subplots(1, 2, figsize=(8.4, 3.3))
        shared.dated(growth.mcf(fit.log).plot(left), fit.log)
        left.set_title("Failures so far, with no model")
        fit.failure.plot_duane(right).set_title("Duane plot: a power law is a straight line")
        show(figure, "failures")

        meaning = "A failure beta below 1 means that failures grow rarer"
        if fit.repair:
            meaning += "; a repair beta above 1, that repairs grow quicker"
        say(f"The fitted parameters, with 95% likelihood intervals. {meaning}.")
        show(fit.to_frame(), "parameters")

    def show_checks(self, fit: growth.GrowthFit) -> None:
        """The tests of the power laws, and the log beside them."""
        if not fit.checks.tests:
            say("There are too few failures to test whether the power laws fit.")
            return
        say(*fit.cautions or ["No test finds fault with them."])
        tests = fit.checks.to_frame()
        tests["p-value"] = [f"{p:.2g}" if p >= 1e-4 else "below 0.0001" for p in tests["p-value"]]
        show(tests, "checks", digits=3)

        figure, axes = plt.subplots(1, 2 if fit.repair else 1, figsize=(8.4, 3.2), squeeze=False)
        fit.failure.plot(axes[0, 0])
        if fit.failure.clock == "calendar":
            shared.dated(axes[0, 0], fit.log)
        if fit.repair:
            _draw_repairs(axes[0, 1], fit, self.values["seed"])
        show(figure, "fit")

    def show_trend_tests(self, fit: growth.GrowthFit) -> None:
        """The classical tests for a trend, and a rival to the power law."""
        if fit.log.failures <= 3:
            return
        say("Tests for a trend in the failures alone. Only the last allows for irregular uptimes.")
        with self.optional("Not all comparisons could be made"):
            show(growth.trend(fit.log).to_frame(), "trend", digits=3)
            rival = growth.fit_log_linear(fit.log, clock=fit.failure.clock)
            gain = rival.log_likelihood - fit.failure.log_likelihood
            verdict = "better than" if gain > 0 else "worse than"
            if abs(gain) <= 2:
                verdict = "about as well as"
            say(
                f"A log-linear rate fits {verdict} the power law: its log-likelihood is "
                f"{abs(gain):.1f} {'higher' if gain > 0 else 'lower'}."
            )

    def summary(self, log: growth.OutageLog) -> pd.Series:
        """The log's own record."""
        facts = {"systems": log.fleet_size, "failures": log.failures}
        timed = {"downtime": log.downtime, "availability": log.availability}
        return pd.Series(facts | timed if log.has_repairs else facts, dtype=object, name="value")


def _decimals(availability: float) -> int:
    """The decimals of a percentage that keep its nines, and are at least two."""
    return int(np.clip(0.9 - np.log10(1 - availability or 1), 2, 8))


def _availability(share: float) -> str:
    return f"{share:.{_decimals(share)}%}"


def _outlook(log: growth.OutageLog, ahead: forecast.Forecast | growth.Prediction) -> shared.Outlook:
    if isinstance(ahead, forecast.Forecast):
        return shared.outlook_of(ahead, totals=True)
    periods = np.mean(log.end - log.start) / ahead.period
    return shared.Outlook(
        period=ahead.period,
        level=ahead.level,
        units=ahead.fleet_size,
        failures=ahead.failures,
        downtime=ahead.downtime if "downtime" in ahead.outcomes else None,
        past_failures=log.failures / periods,
        past_downtime=log.downtime / periods,
    )


def _fleet_cautions(fleet: forecast.SystemFit) -> list[str]:
    if not fleet.flagged:
        return list(fleet.cautions)
    _, *others = fleet.cautions  # the first is that of the flag
    return ["with so few failures the forecast assumes a constant rate", *others]


def _trend(fit: growth.GrowthFit) -> str:
    subject = "availability" if fit.repair else "reliability"
    course = "improving (growth)" if fit.verdict == "growth" else "getting worse (ageing)"
    if not fit.significant:
        course = f"showing no clear trend: it leans towards {fit.verdict}, but within chance"
    model = "a power law, which fits poorly (see below)" if fit.cautions else "a power law"

    unit = fit.time_unit or "time units"
    mttf = fit.mttf(fit.failure.end).point.item()
    now = f"The mean time to failure is now {wording.number(mttf)} {unit}"
    if fit.repair:
        end = fit.log.end.max()
        now += f", the mean time to repair {wording.number(fit.mttr(end).point.item())} {unit}, "
        now += f"and the availability {_availability(fit.availability(end).point.item())}"
    return f"By {model}, {subject} is {course}. {now}."


def _draw_repairs(ax: Axes, fit: growth.GrowthFit, seed: int) -> None:
    """The log's repair times, beside those of a synthetic log from the fit."""
    log = fit.log
    twin = growth.simulate(
        fit.failure,
        fit.repair,
        start=log.start.min(),
        end=log.end.max(),
        systems=int(np.clip(5000 * log.fleet_size / len(log), 1, 100_000)),
        clock=fit.failure.clock,
        seed=seed,
    )
    modelled = (twin.up - twin.down)[~twin.open]
    ax.ecdf((log.up - log.down)[~log.open], label="observed")
    ax.ecdf(modelled, label="if the model held", linestyle="--")

    shortest = np.quantile(modelled[modelled > 0], 0.005) / 10
    ax.set(xscale="log", xlim=(shortest, None), ylabel="share of repairs finished")
    ax.set_xlabel(plotting.with_unit("repair time", log.time_unit))
    ax.legend()
