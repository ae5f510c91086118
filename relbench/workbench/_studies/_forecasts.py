"""What the two studies of outage logs share: their reader, and a forecast in words and figures."""

from __future__ import annotations

from typing import Any, ClassVar, NamedTuple

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relbench import forecast, growth
from relbench.core import _plotting as plotting
from relbench.core._errors import FitError, InputError
from relbench.core._results import Estimate
from relbench.core._time_units import HOURS_IN_A_YEAR, hours_in
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

READER_PARAMETERS = (
    "start",
    "end",
    "fleet_size",
    "unit",
    "duration_unit",
    "only",
    "exclude",
    "drop_invalid",
)


class Outlook(NamedTuple):
    """The failures and downtime to expect of ``units`` systems, beside the log's own average."""

    period: float
    level: float
    units: int
    failures: Estimate
    downtime: Estimate | None
    past_failures: float
    past_downtime: float

    def availability(self, downtime: float) -> float:
        """The share of the period that so much downtime leaves."""
        return max(1 - downtime / (self.units * self.period), 0.0)


def outlook_of(ahead: forecast.Forecast, *, totals: bool) -> Outlook:
    """The forecast for the system, or with ``totals`` for all components together."""
    failures = ahead.component_failures if totals else ahead.failures
    downtime = ahead.component_downtime if totals else ahead.downtime
    prefix = "component " if totals else ""
    return Outlook(
        period=ahead.period,
        level=ahead.level,
        units=ahead.fleet_size if totals else 1,
        failures=failures,
        downtime=None if np.isnan(downtime) else downtime,
        past_failures=ahead.past[f"{prefix}failures"],
        past_downtime=ahead.past.get(f"{prefix}downtime", np.nan),
    )


def outlook_in_words(outlook: Outlook, subject: str, time_unit: str) -> str:
    """The forecast, in yearly terms too where the unit is known."""
    failures = outlook.failures
    chance = f"{100 * outlook.level:g}%"
    text = (
        f"In the next {wording.span(outlook.period, time_unit, digits=9)}, expect {subject} to "
        f"have {wording.counted(float(failures), 'failure')} "
        f"({chance} interval: {failures.low:,.0f} to {failures.high:,.0f})"
    )
    if (downtime := outlook.downtime) is None:
        rate = failures / outlook.period
        if wording.per_year(rate, time_unit):
            text += f": {wording.how_often(rate, time_unit)}"
        return f"{text}."

    unit = time_unit or "time units"
    availability = outlook.availability(downtime)
    text += (
        f" and {wording.number(downtime)} {unit} of downtime "
        f"({wording.number(downtime.low)} to {wording.number(downtime.high)}). "
        f"That is an availability of {wording.percent(availability)}"
    )
    if wording.per_year(1, time_unit) and downtime:
        each = " for each" if outlook.units > 1 else ""
        text += f", or downtime of {wording.downtime_a_year(1 - availability)}{each}"
    return f"{text}."


def past_in_words(outlook: Outlook, time_unit: str) -> str:
    """The log's own record, to set beside the forecast."""
    past = wording.counted(outlook.past_failures, "failure")
    if outlook.downtime is not None:
        unit = time_unit or "time units"
        past += f" and {wording.number(outlook.past_downtime)} {unit} of downtime"
    return f"In the log, so long a period had on average {past}."


def backtest_in_words(check: forecast.Backtest | None) -> str:
    """How the same forecast would have fared on the log itself."""
    if check is None:
        return ""
    scores = check.scores
    held = [
        f"the {measure} {row['held']:.0f} times in {row['forecasts']:.0f}"
        for measure, row in scores.iterrows()
    ]
    errors = scores.loc["failures"]
    return (
        f"Tried on this log's own past, the intervals held {wording.joined(held)}. The forecast of "
        f"failures was off by {wording.number(errors['mean error'], 2)} on average, and repeating "
        f"the period before by {wording.number(errors['naive mean error'], 2)}."
    )


def backtest_figure(check: forecast.Backtest | None) -> Figure | None:
    """The backtest of each measure, one above the other under one legend."""
    if check is None:
        return None
    measures = check.scores.index
    figure, axes = plt.subplots(len(measures), figsize=(6.4, 1 + 2 * len(measures)), squeeze=False)
    for ax, measure in zip(axes.flat, measures, strict=True):
        check.plot(ax, measure=measure).legend().remove()
    figure.legend(*ax.get_legend_handles_labels(), loc="outside upper center", ncols=3)
    return figure


def dated(ax: Axes, log: growth.OutageLog) -> Axes:
    """A finished plot over the log's time, with dates on its axis if the log has them."""
    return plotting.calendar_axis(ax, log.origin, log.time_unit)


def dated_from_end(ax: Axes, log: growth.OutageLog) -> Axes:
    """A finished plot over the time after the log, with dates on its axis if the log has them."""
    hours = hours_in(log.time_unit)
    if log.origin is None or hours is None or np.ptp(log.end):
        return ax
    end = log.origin + pd.to_timedelta(log.end.max() * hours, unit="h").round("s")
    return plotting.calendar_axis(ax, end, log.time_unit)


class LogStudy(Study):
    """A study that reads an outage log, and checks a forecast against it."""

    # The reader's options for the example, where the user sets none.
    example_options: ClassVar[dict[str, Any]] = {}

    _no_backtest = ""

    @property
    def options(self) -> dict[str, Any]:
        options = super().options
        if "unit" in options:
            options.setdefault("time_unit", options.pop("unit"))
        return self.example_options | options if self.is_example else options

    def read(self) -> growth.OutageLog:
        return growth.read_log(self.file, **self.options)

    def period(self, log: growth.OutageLog) -> float:
        """The period that was asked for, or else about a quarter of the log's."""
        period = self.values["period"]
        if period is None:
            period = _rounded((log.end.max() - log.start.min()) / 4, log.time_unit)
        return self.hold("period", period, log.time_unit)

    def backtest(self, fit: Any, **options: Any) -> forecast.Backtest | None:
        """``forecast.backtest``, or nothing if the log allows none."""
        try:
            return forecast.backtest(fit, **options)
        except (FitError, InputError) as reason:
            self._no_backtest = str(reason)
            return None

    def show_backtest(self, check: forecast.Backtest | None) -> None:
        """The table behind the backtest's figure."""
        if check is None:
            say(wording.sentence(f"There is no backtest: {self._no_backtest}"))
            return
        period = wording.span(check.period, check.time_unit)
        say(
            "The log was cut at 40, 50, … 90% of its length. Each time the model was fitted afresh "
            f"to the part before, and forecast the next {period} for the units watched "
            "throughout. The naive forecast repeats the period before, with a negative "
            "binomial interval."
        )
        table = check.to_frame().reset_index()
        table["from"] = moments(table["from"], check.origin, check.time_unit)
        show(table, "backtests", digits=3)

    def show_timeline(self, log: growth.OutageLog, name: str) -> None:
        """The outages of the units with the most, and what the reader assumed."""
        _, ax = plt.subplots(figsize=(8.4, 1.2 + 0.2 * min(log.fleet_size, 20)))
        show(dated(log.plot(ax, most=20), log), name)

        # The reader's first note and its cautions are at the top of the report already.
        notes = [note for note in log.notes[1:] if note not in log.cautions]
        if log.origin:
            notes.append(f"time zero is {log.origin}")
        if notes:
            say(*map(wording.sentence, notes))


def _rounded(period: float, time_unit: str) -> float:
    """Whole years if the period is near them, or else two digits."""
    if hours := hours_in(time_unit):
        years = period * hours / HOURS_IN_A_YEAR
        if abs(round(years) - years) < 0.05 * years:
            return round(years) * HOURS_IN_A_YEAR / hours
    return float(f"{period:.2g}")


def moments(times: pd.Series, origin: pd.Timestamp | None, time_unit: str) -> pd.Series:
    """The times as dates, if time zero is the date ``origin``. Close ones get a time of day."""
    hours = hours_in(time_unit)
    if origin is None or hours is None:
        return times
    pattern = "%Y-%m-%d %H:%M" if times.drop_duplicates().diff().min() * hours <= 48 else "%Y-%m-%d"
    return (origin + pd.to_timedelta(times * hours, unit="h")).dt.strftime(pattern)
