"""The study of a bug tracker: its defaults, and its results in words."""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from relbench import software
from relbench.core._errors import InputError
from relbench.core._plotting import calendar_axis
from relbench.core._results import Estimate
from relbench.core._tables.questions import spell
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

# One model for each distinct curve.
_MODELS = ("goel_okumoto", "weibull", "s_shaped", "ssd", "musa_okumoto", "duane")
_UNDECIDED = 4  # a gap in AIC that decides nothing
_NEVER = "no foreseeable time"


class SoftwareDefects(Study):
    """The defects left, and the date to ship, from the defects reported so far."""

    example_file = "software_tracker.csv"
    example_note = "This is an example tracker, whose reports are synthetic."
    column_parameters = ("date", "time", "interval", "count", "cumulative")
    reader_parameters = ("start", "end", "only", "exclude", "drop_invalid")

    def read(self) -> software.FailureSeries:
        return software.read_failures(self.file, **self.options)

    @property
    def models(self) -> list[str]:
        """The models to compare, with the user's own choice among them."""
        return [*_MODELS, self.values["model"]] if self.values["model"] else list(_MODELS)

    def target(self, series: software.FailureSeries) -> float:
        """The rate at which to ship, in defects for each unit of the series' time."""
        clock = _Clock(series)
        target = self.values["target"]
        if target is None:
            target = float(f"{clock.period * max(series.total, 1) / series.end / 10:.1g}")
        if not target > 0:
            raise InputError(f"target must be positive, not {target:g}")
        return self.hold("target", target, clock.per) / clock.period

    def horizon(self, fit: software.Fit, target: float) -> float | None:
        """For dated reports, whole days that reach past the target, within reason."""
        if fit.series.origin is None:
            return None
        end = fit.series.end
        return float(np.ceil(np.clip(1.3 * fit.time_to_intensity(target), end / 4, end)))

    def can_rely_on(self, fit: software.Fit, forecast: software.Forecast) -> bool:
        """Whether to give a forecast. A faint trend on its own would give a wild number."""
        if self.values["model"] and math.isfinite(forecast.remaining):
            return True
        end = fit.series.end
        falls = fit.intensity(2 * end) <= fit.intensity(end)
        # A rate that rose first hides its fall from the trend test.
        rose_first = fit.intensity(end / 100) < fit.intensity(end / 2) / 2
        return falls and (_is_clear(fit, forecast) or (rose_first and not fit.cautions))

    def rivals(
        self, comparison: software.Comparison, fit: software.Fit, forecast: software.Forecast
    ) -> dict[str, software.Forecast]:
        """The same forecast by each other model that the data cannot rule out."""
        worst = comparison.best.aic + _UNDECIDED * fit.dispersion
        return {
            name: other.forecast(
                target=forecast.target, horizon=forecast.horizon, level=forecast.level
            )
            for name, other in comparison.fits.items()
            if name != fit.model and other.shows_growth and other.aic < worst
        }

    def answer_forecast(
        self,
        comparison: software.Comparison,
        fit: software.Fit,
        forecast: software.Forecast,
        rivals: dict[str, software.Forecast],
    ) -> None:
        """The first screen, for reports that slow down."""
        clock = _Clock(fit.series)
        cautions = _disagreements(clock, forecast, rivals)
        if not _is_clear(fit, forecast):
            cautions.append(
                "The reports are not yet clearly slowing down. The estimate rests on the shape of "
                f"the {fit.title} model, and the reports may go on without end."
            )
        if fit.dispersion > 1:
            cautions += _change_of_trend(clock)
        if fit.aic > comparison.best.aic + _UNDECIDED * fit.dispersion:
            cautions.append(f"The {comparison.best.title} model fits clearly better than yours.")
        if fit.series.total < 20:
            cautions.append("With fewer than 20 reports, the intervals are themselves rough.")

        self.answer(
            _defects_left(clock, forecast),
            _when_to_ship(clock, forecast, is_default=self.values["target"] is None),
            clock.reports_so_far(),
            figure=clock.label(forecast.plot()),
            name="defects",
            cautions=cautions,
        )

    def answer_without_forecast(self, comparison: software.Comparison) -> None:
        """The first screen, for reports that show no end."""
        clock = _Clock(comparison.series)
        cause = "are not clearly slowing down" if comparison.fits else "are too few to show a trend"
        self.answer(
            "The defects left have no finite estimate, and there is no date to ship. "
            f"The reports {cause}.",
            clock.reports_so_far(),
            figure=clock.label(comparison.series.plot()),
            name="defects",
            cautions=_change_of_trend(clock),
        )

    def show_forecast(self, forecast: software.Forecast) -> None:
        """The rate of reports, and the defects expected by each of a few times."""
        clock = _Clock(forecast.fit.series)
        ax = clock.label(forecast.plot(intensity=True))
        if clock.dated:
            scale = (lambda rate: clock.period * rate, lambda rate: rate / clock.period)
            ax.secondary_yaxis("right", functions=scale).set_ylabel("defects a week")
        show(ax, "rate")

        say(f"The defects reported in all, with their {_level(forecast)}:")
        path = forecast.path[["failures", "failures low", "failures high"]].iloc[::4].round()
        path = path.rename(columns=lambda name: name.replace("failures", "defects"))
        path.index = pd.Index([clock.moment(time) for time in path.index], name="by")
        show(path, "forecast", digits=7)

    def show_summary(
        self, series: software.FailureSeries, forecast: software.Forecast | None
    ) -> None:
        """The headline numbers as a table, which a sweep gathers."""
        summary: dict[str, float] = {"defects reported": series.total}
        if forecast is not None:
            clock = _Clock(series)
            summary |= {
                "defects left": float(forecast.remaining),
                f"new defects {clock.per}, now": clock.period * forecast.intensity,
                f"further time to the target ({clock.unit})": float(_wait(forecast)),
            }
        show(summary, "summary", digits=3)

    def show_models(
        self,
        comparison: software.Comparison,
        fit: software.Fit | None,
        forecast: software.Forecast | None,
        rivals: dict[str, software.Forecast],
    ) -> None:
        """Each model's fit and forecast, and which one the report uses."""
        clock = _Clock(comparison.series)
        forecasts = {fit.model: forecast, **rivals} if fit and forecast else {}
        aic = comparison.to_frame()["aic"]
        rows = {}
        for name, gap in (aic - aic.min()).round(1).items():
            left = "ruled out" if forecasts else "–"
            reached = "–"
            if name in forecasts:
                remaining = forecasts[name].remaining
                finite = math.isfinite(remaining)
                left = f"{_amount(remaining)} ({_range(remaining)})" if finite else "no end"
                reached = clock.arrival(_wait(forecasts[name]))
            elif name not in comparison.fits or not comparison.fits[name].shows_growth:
                left = "no finite estimate"
            rows[name] = {
                "AIC above the best": gap,
                f"defects left ({100 * self.values['level']:g}% interval)": left,
                "target reached": reached,
            }
        show(pd.DataFrame.from_dict(rows, "index").rename_axis("model"), "models", digits=3)

        if fit and forecast:
            scatter = "The reports scatter about it no more than chance explains."
            if fit.dispersion > 1:
                scatter = (
                    f"The reports scatter {fit.dispersion:.1f} times as much as it expects, in "
                    "variance, and the intervals are widened to match."
                )
            say(f"This report uses the {fit.title} model, fitted by maximum likelihood. {scatter}")


class _Clock:
    """How the times of one series are put into words: as dates, if it has them."""

    def __init__(self, series: software.FailureSeries) -> None:
        self.series = series
        self.dated = series.origin is not None
        self.unit = series.time_unit or "time units"

        # Rates are quoted for each ``period`` of the series' time, which is ``per`` in words.
        if self.dated:
            self.period = 168 if self.unit == "hours" else 7
            self.per = "a week"
        else:
            self.period = 1
            self.per = "an hour" if self.unit == "hours" else f"a {self.unit.removesuffix('s')}"

    def moment(self, time: float) -> str:
        """A time of the series as a date, or else on the clock of the user's table."""
        if not self.dated:
            reading = f"{time + self.series.offset:,.6g}"
            if self.unit in ("days", "weeks", "months"):
                return f"{self.unit.removesuffix('s')} {reading}"
            return f"{reading} {self.unit}" if self.series.time_unit else f"time {reading}"
        date = self.series.date(time)
        hour = f", {date:%H}:00" if self.unit == "hours" else ""
        return f"{date.day} {date:%B %Y}{hour}"

    def arrival(self, wait: float) -> str:
        """When a further wait ends. Beyond ten years, or twenty times the series, it never does."""
        if wait == 0:
            return "now"
        if wait > 20 * self.series.end or (self.dated and wait > 3650 / 7 * self.period):
            return _NEVER
        time = self.series.end + wait
        return self.moment(time if self.dated else float(f"{time:.3g}"))

    def reports_so_far(self) -> str:
        """A sentence on the reports and the time that they span."""
        series = self.series
        last = series.end - 1 if self.dated else series.end  # a day ends when the next begins
        verb = "was" if series.total == 1 else "were"
        reports = wording.counted(series.total, "defect")
        return f"{reports} {verb} reported from {self.moment(0)} to {self.moment(last)}."

    def label(self, ax: Axes) -> Axes:
        """A plot in the report's words, with a calendar if there are dates."""
        ax.set_ylabel(ax.get_ylabel().replace("failures", "defects"))
        if self.series.offset and not self.dated:
            ax.set_xlabel(f"{self.unit} since {self.moment(0)}")
        return calendar_axis(ax, self.series.origin, self.unit)


def _is_clear(fit: software.Fit, forecast: software.Forecast) -> bool:
    """Whether the reports slow down by more than chance and their scatter explain."""
    has_trend = fit.series.laplace < -1.645 * math.sqrt(fit.dispersion)
    return has_trend or math.isfinite(forecast.remaining.high)


def _wait(forecast: software.Forecast) -> Estimate:
    assert forecast.time_to_target is not None  # the study always sets a target
    return forecast.time_to_target


def _amount(value: float) -> str:
    return f"{value:,.0f}" if value >= 10 or value % 1 == 0 else f"{value:.2g}"


def _range(estimate: Estimate) -> str:
    if math.isfinite(estimate.high):
        return f"{_amount(estimate.low)} to {_amount(estimate.high)}"
    return f"{_amount(estimate.low)} or more, with no upper limit"


def _level(forecast: software.Forecast) -> str:
    return f"{100 * forecast.level:g}% interval"


def _defects_left(clock: _Clock, forecast: software.Forecast) -> str:
    left = forecast.remaining
    if not math.isfinite(left):
        return (
            "The defects left have no finite estimate: reports are slowing down, but show no end. "
            f"Expect about {_amount(forecast.failures)} more in the next {forecast.horizon:,.6g} "
            f"{clock.unit} ({_level(forecast)}: {_range(forecast.failures)})."
        )
    many = (
        f"About {left:,.0f} more defects are" if left >= 1.5 else "Probably at most one defect is"
    )
    return f"{many} still to be found ({_level(forecast)}: {_range(left)})."


def _when_to_ship(clock: _Clock, forecast: software.Forecast, *, is_default: bool) -> str:
    wait = _wait(forecast)
    rate = (
        f"New defects now arrive at about {_amount(clock.period * forecast.intensity)} {clock.per}."
    )
    whose = (
        "a default target, near a tenth of the mean rate so far" if is_default else "your target"
    )
    target = f"{clock.period * (forecast.target or 0):g} {clock.per} ({whose})"
    latest = clock.arrival(wait.high)

    if wait.high == 0:
        return f"{rate} That is below {target}, so by this measure you can ship now."
    if wait == 0:
        doubt = "it may not stay there" if latest == _NEVER else f"it may take until {latest}"
        return f"{rate} That is probably below {target}, but {doubt}."
    if clock.arrival(wait) == _NEVER:
        return f"{rate} On this trend the rate does not fall to {target} in any foreseeable time."
    until = "or later, with no foreseeable limit" if latest == _NEVER else f"to {latest}"
    return (
        f"{rate} If you ship once that falls to {target}, plan for {clock.arrival(wait)} "
        f"({_level(forecast)}: {clock.arrival(wait.low)} {until})."
    )


def _disagreements(
    clock: _Clock, forecast: software.Forecast, rivals: dict[str, software.Forecast]
) -> list[str]:
    """Cautions about models that fit about as well, and tell another story."""
    cautions = []
    slowest = max([forecast, *rivals.values()], key=_wait)
    if _wait(slowest) > _wait(forecast).high:
        cautions.append(
            f"The {slowest.fit.title} model fits about as well as the one used here, and reaches "
            f"the target later: {clock.arrival(_wait(slowest))}."
        )

    ending = next((other for other in rivals.values() if math.isfinite(other.remaining)), None)
    if ending is not None and not math.isfinite(forecast.remaining):
        cautions.append(
            f"The {ending.fit.title} model fits about as well, and does see an end. It leaves "
            f"about {_amount(ending.remaining)} defects ({_level(ending)}: "
            f"{_range(ending.remaining)}), and reaches the target: "
            f"{clock.arrival(_wait(ending))}."
        )
    return cautions


def _change_of_trend(clock: _Clock) -> list[str]:
    """A caution, with the option that leaves out the earlier part, if the trend has changed."""
    series = clock.series
    total = max(series.total, 1)
    # Day-to-day scatter beyond chance, such as quiet weekends, must not pass for a change of trend.
    noise = max(1, np.sum(np.diff(series.counts) ** 2) / (2 * total))
    parts = series.segments(penalty=1.5 * math.log(total) * noise)
    if len(parts) == 1:
        return []

    cut = parts[-1].offset - series.offset
    start = str(series.date(cut)).removesuffix(" 00:00:00") if clock.dated else parts[-1].offset
    return [
        f"The trend last changed around {clock.moment(cut)}. If a release or a change in testing "
        f"explains that, run this report again with {spell(start=start)}"
    ]
