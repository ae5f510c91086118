"""The study of a system or a mission: its defaults, and its results in words."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np
from matplotlib.axes import Axes

from relbench import systems
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._drawing import resize, wrap
from relbench.core._errors import InputError
from relbench.core._logic.diagram import TooLargeError
from relbench.core._results import Estimate
from relbench.core._time_units import HOURS_IN_A_YEAR
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study
from relbench.workbench._studies import _plant_defaults as defaults
from relbench.workbench._studies import _plant_sections as sections
from relbench.workbench._studies import _plant_wording as words
from relbench.workbench._studies._plant_defaults import Model, one_year
from relbench.workbench._studies._plant_findings import Findings, simulated_life

Result = TypeVar("Result")

_NO_UNIT = "The file names no unit of time. With a time_unit, such as h, you get yearly figures."
_LIVES = 12  # the mean uptimes by which all but a few histories have failed
_ROWS = 15  # a timeline of more components keeps only those to which something happens
_LEGIBLE_STEPS = 150  # about as many events as a timeline can show

# The figures that can lead a report, by the names of their files.
_CURVE = "curve"
_CAUSES = "downtime"
_WEAKEST = "weakest_components"


class SystemModel(Study):
    """Availability, reliability, production and cost of one model."""

    example_file = "booster_station.toml"
    example_note = "This is the example plant, whose numbers are synthetic."
    reader_parameters = ("columns", "time_unit")

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        super().__init__(name, values)
        self._obstacles: dict[str, str] = {}

    def read(self) -> Model:
        return systems.load(self.file, **self.options)

    # What to compute

    def times(self, model: Model) -> Array:
        """The times of the curves, up to the horizon that was asked for or a round one."""
        horizon = self.values["horizon"]
        if horizon is None:
            horizon = defaults.default_horizon(model)
        if not horizon > 0:
            raise InputError(f"horizon must be positive, not {horizon}")
        self.hold("horizon", horizon, model.time_unit)
        steps = 1000 if defaults.is_jagged(model) else 200
        return np.append(horizon * np.arange(steps) / steps, horizon)

    def if_exact(
        self, route: Callable[..., Result], model: Model, *more: Any, **options: Any
    ) -> Result | None:
        """The result of an exact route, or None if it cannot solve the model."""
        try:
            return route(model, *more, **options)
        except (systems.NoExactRouteError, TooLargeError) as refusal:
            if route is systems.availability and self.values["runs"] == 0:
                raise InputError(
                    f"runs is 0, but this model needs a simulation: {refusal}"
                ) from None
            self._obstacles[route.__name__] = getattr(refusal, "obstacle", "so large a structure")
            return None

    def has_long_run(self, model: Model) -> bool:
        """Whether the long run tells anything. It does not if failures can stay for good."""
        if isinstance(model, systems.Mission):
            return False
        parts = model.components.values()
        return all(part.test is None or part.test.coverage == 1 for part in parts)

    def histories(self, model: Model, times: Array) -> int:
        """The runs that were asked for, or else as many as take some seconds."""
        runs = self.values["runs"]
        return defaults.default_runs(model, times[-1]) if runs is None else runs

    def gather(
        self,
        model: Model,
        exact: systems.Availability | None,
        simulated: systems.EventSimulation | None,
        steady: systems.SteadyState | None,
    ) -> Findings:
        """The results of the routes, as the sections of the report take them."""
        return Findings(model, exact, simulated, steady, dict(self._obstacles))

    def times_to_failure(self, found: Findings) -> Array:
        """Times by which the first failure has nearly always come, as far as can be simulated."""
        if found.plant is None or not found.best.failures:
            return found.best.times
        end = _LIVES * found.period / found.best.failures
        if defaults.affordable_runs(found.model, end) < 2000:
            end = min(end, found.period)

        year = one_year(found.model)
        times = np.linspace(0, defaults.rounded(end), 1001)
        return np.union1d(times, [year]) if year and year < times[-1] else times

    def histories_to_failure(self, found: Findings, times: Array) -> int:
        """The runs for the curve of first failures. A mission's own simulation serves for it."""
        if found.simulated is None or times is found.best.times:
            return 0
        return min(found.simulated.runs, defaults.default_runs(found.model, 4 * times[-1]), 50_000)

    def timeline_length(self, model: Model, times: Array) -> float:
        """The period, or as much of it as one picture can show."""
        period = float(times[-1])
        if isinstance(model, systems.Mission):
            return min(period, 20 * model.cycle)
        steps = defaults.steps(model, period) - len(model.components)
        legible = max(_LEGIBLE_STEPS, 4 * len(model.components))
        return period if steps <= legible else defaults.rounded(period * legible / steps)

    # What to say

    def answer_plant(
        self,
        found: Findings,
        life: float | None,
        survival: systems.Reliability | None,
        first_failures: systems.EventSimulation | None,
    ) -> None:
        """The first screen."""
        simulated = first_failures or found.simulated
        if life is None and first_failures is not None:
            life = simulated_life(first_failures)
        first_failure = words.first_failure(
            found.model, life, _year_survived(found.model, survival or simulated)
        )

        key_figure = _key_figure(found)
        cautions = [*found.best.cautions, *words.disagreements(found)]
        self.answer(
            words.probability_of_failure_on_demand(found) if found.is_safety_function else "",
            words.availability(found),
            f"{words.output_and_cost(found)} {first_failure}".strip(),
            words.weakest(found),
            words.route(found),
            "" if found.model.time_unit else _NO_UNIT,
            figure=_draw(key_figure, found),
            name=key_figure,
            cautions=cautions,
            subject=found.model.name,
        )

    def show_period(self, found: Findings) -> None:
        """The totals of the period, the curve at eleven times, and a mission's phases."""
        sections.show_summary(found)
        if _key_figure(found) != _CURVE:
            show(_availability_figure(found), _CURVE)
        sections.show_by_time(found)
        sections.show_phases(found)

    def show_reliability(
        self,
        found: Findings,
        life: float | None,
        survival: systems.Reliability | None,
        first_failures: systems.EventSimulation | None,
    ) -> None:
        """The chance of no system failure with repairs going on, and its mean."""
        simulated = first_failures or found.simulated
        curve = survival or simulated
        if curve is None:
            say("There is no exact route to it for this model; give runs to simulate it.")
            return

        estimate = None if first_failures is None else simulated_life(first_failures)
        text = "The curve is the chance of no system failure so far, while components are repaired."
        mean_time = found.with_unit("mean time to failure")
        if life is not None:
            text += f" The exact {mean_time} is {words.amount(life)}."
        if estimate is not None:
            text += f" The simulated {mean_time} is {words.amount(estimate)}."
        if found.plant and life is None and estimate is None:
            text += " Failures are too rare for the simulation to give their mean time."
        say(text)

        ax = None if survival is None else survival.plot(unreliability=False)
        if simulated is not None:
            ax = simulated.plot_reliability(ax)
        assert ax is not None
        chances = curve.point if isinstance(curve, systems.Reliability) else curve.reliability
        if (ended := curve.times[chances < 0.01]).size and ended[0] > 0:
            ax.set_xlim(0, ended[0])
        resize(ax, (7.2, 3.0))
        show(ax, "reliability")

    def show_weakest(self, found: Findings) -> None:
        """The ranking of the components."""
        sections.show_weakest(found, with_figure=_key_figure(found) != _WEAKEST)

    def show_downtime(self, found: Findings) -> None:
        """The causes of downtime, and the use of crews and spares."""
        sections.show_downtime(found)

    def show_service_intervals(self, found: Findings) -> None:
        """The service intervals that cost least."""
        with self.optional("No best interval"):
            sections.show_service_intervals(found)

    def show_history(self, history: systems.Timeline) -> None:
        """One history as a picture."""
        length = wording.span(history.horizon, history.time_unit, digits=10)
        text = f"The first {length} of one simulated history. Another seed gives another."
        periods = history.periods
        if periods["component"].nunique() > _ROWS:
            is_whole = periods["component"] == periods["component"].iloc[0]
            eventful = periods.loc[(periods["state"] != "running") | is_whole, "component"]
            history = replace(history, periods=periods[periods["component"].isin(eventful)])
        ax = history.plot()

        # The system has a row too, in the picture and in the table.
        drawn = len(ax.get_yticks()) - 1
        components = periods["component"].nunique() - 1
        if drawn < components:
            text += f" Of {components:,} components it shows the {drawn} that were down longest."
        say(text)

        names = [wrap(label.get_text(), 24) for label in ax.get_yticklabels()]
        ax.set_yticks(ax.get_yticks(), names, size=8)
        resize(ax, (7.2, min(max(1.2 + 0.26 * len(names), 2.6), 8.0)))
        show(ax, "timeline")

    def show_model(self, found: Findings) -> None:
        """What the model assumes, and its numbers."""
        sections.show_assumptions(found)
        show(sections.components_table(found), "components")
        if found.plant and len(shared := sections.shared_table(found.plant)):
            show(shared, "shared")


def _key_figure(found: Findings) -> str:
    """The name of the figure that best supports the answer."""
    plant = found.plant
    if plant is None:
        return _CURVE

    # The causes of downtime tell more than a curve that is only simulated.
    only_simulated = found.simulated if found.exact is None else None
    if only_simulated and np.count_nonzero(only_simulated.downtime["unavailability"]) > 1:
        return _CAUSES

    has_ranking = len(plant.components) > 1 and found.ranking() is not None
    return _WEAKEST if has_ranking and _is_flat(found) else _CURVE


def _is_flat(found: Findings) -> bool:
    """Whether the exact curve stays within 5% of its last value after a tenth of the period."""
    if found.exact is None:
        return False
    settled = found.exact.unavailability[found.exact.times >= found.period / 10]
    return bool(np.ptp(settled) < 0.05 * settled[-1])


def _draw(name: str, found: Findings) -> Axes:
    if name == _WEAKEST and (ranking := found.ranking()) is not None:
        return sections.weakest_figure(ranking)
    return _causes_figure(found) if name == _CAUSES else _availability_figure(found)


def _causes_figure(found: Findings) -> Axes:
    assert found.simulated is not None
    shares = found.simulated.downtime["unavailability"]
    shares = shares[shares > 0]
    if found.yearly:
        downtime = HOURS_IN_A_YEAR * shares.to_numpy()
        label = "downtime (hours a year)"
    else:
        downtime = found.period * shares.to_numpy()
        label = plotting.with_unit("downtime in the period", found.model.time_unit)

    ax = plotting.bars(None, list(shares.index), downtime, label)
    resize(ax, (7.2, 1.2 + 0.45 * len(shares)))
    return ax


def _availability_figure(found: Findings) -> Axes:
    """The simulated curve with the exact one in front, as far as the model has them."""
    ax = plotting.axes()
    resize(ax, (7.2, 3.2))
    is_mostly_up = found.best.mean > 0.9
    for result in (found.exact, found.simulated):
        if result is not None:
            result.plot(ax, unavailability=is_mostly_up)
    ax.lines[0].set_zorder(3)
    for line in ax.lines:  # a report has only one way of simulating
        line.set_label(str(line.get_label()).replace(" by events", ""))
    ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)

    # The plant is surely down in a shutdown, and that peak would flatten the rest of the curve.
    usual = float(np.quantile(found.best.unavailability, 0.9))
    if is_mostly_up and found.best.planned and 0 < 5 * usual < found.best.unavailability.max():
        ax.set_ylim(0, 2.5 * usual)
        ax.set_ylabel("unavailability\n(peaks of planned work cut off)")
    return ax


def _year_survived(
    model: Model, curve: systems.Reliability | systems.EventSimulation | None
) -> float | None:
    """The chance of no failure in the first year, if a curve has that time."""
    year = one_year(model)
    if curve is None or year is None or year not in curve.times:
        return None
    place = int(np.flatnonzero(curve.times == year)[0])
    if isinstance(curve, systems.Reliability):
        return float(curve.point[place])
    bounds = (curve.reliability_low[place], curve.reliability_high[place])
    return Estimate(curve.reliability[place], *bounds)
