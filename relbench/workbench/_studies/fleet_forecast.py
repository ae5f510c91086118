"""The study of a maintenance log by component: its defaults, and its forecast in words."""

from __future__ import annotations

from typing import Any, ClassVar

import matplotlib.pyplot as plt

from relbench import forecast, systems
from relbench.core import _plotting as plotting
from relbench.core._errors import InputError
from relbench.core._files import locate
from relbench.core._tables.questions import spell
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._studies import _forecasts as shared

_EXAMPLE_STRUCTURE = (
    "intake & (pump_a | pump_b) & at_least(2, filter_1, filter_2, filter_3) & dosing & controller"
)
_LARGEST_SERIES = 20  # more units than this, with no structure, are taken as a fleet
_BARS = 12


class FleetForecast(shared.LogStudy):
    """Failures and downtime to come, from the outages of a system's components."""

    example_file = "waterworks_log.csv"
    example_note = "This is the example: a synthetic log of a waterworks."
    example_options: ClassVar = {"start": "2022-01-01", "end": "2026-01-01"}
    column_parameters = ("component", "down", "up", "duration", "event", "count")
    reader_parameters = shared.READER_PARAMETERS

    _model: systems.System | None = None

    @property
    def options(self) -> dict[str, Any]:
        options = super().options
        if "component" in options:
            options.setdefault("system", options.pop("component"))
        return options

    @property
    def alike(self) -> list[str]:
        """The patterns of components that share a model."""
        return self.values["alike"] or (["filter_*"] if self.is_example else [])

    def structure(self) -> str | systems.System | None:
        """The logic of the system, as it was given; or None."""
        structure = self.values["structure"]
        if structure and self.values["model_file"]:
            raise InputError("give either structure or model_file, not both")
        if self.values["model_file"]:
            model = systems.load(locate(self.values["model_file"]))
            if not isinstance(model, systems.System):
                raise InputError("model_file must hold a system, and not a mission")
            self._model = model
            return model
        return structure or (_EXAMPLE_STRUCTURE if self.is_example else None)

    @property
    def _has_structure(self) -> bool:
        return bool(self.is_example or self.values["structure"] or self.values["model_file"])

    def is_fleet(self, ahead: forecast.Forecast) -> bool:
        """Whether the totals over all units are the answer, as they hardly make one system."""
        size = len(ahead.ranking)
        if self._has_structure or size == 1:
            return False
        return size > _LARGEST_SERIES or "*" in self.alike or ahead.availability < 0.5

    def answer_forecast(
        self, fit: forecast.SystemFit, ahead: forecast.Forecast, check: forecast.Backtest | None
    ) -> None:
        """The first screen."""
        totals = self.is_fleet(ahead)
        subject = f"the {wording.counted(ahead.fleet_size, 'unit')}" if totals else "the system"
        outlook = shared.outlook_of(ahead, totals=totals)
        self.answer(
            shared.outlook_in_words(outlook, subject, fit.time_unit),
            f"{shared.past_in_words(outlook, fit.time_unit)} {self._advice(fit, ahead)}".strip(),
            shared.backtest_in_words(check),
            self._assumptions(fit, ahead),
            figure=shared.backtest_figure(check),
            name="backtest",
            cautions=check.cautions if check else (),
            subject=self._model.name if self._model else None,
        )

    def _ranked_by(self, fit: forecast.SystemFit, ahead: forecast.Forecast) -> str:
        if not fit.log.has_repairs:
            return "own failures"
        return "own downtime" if self.is_fleet(ahead) else "downtime saved"

    def _advice(self, fit: forecast.SystemFit, ahead: forecast.Forecast) -> str:
        if len(ahead.ranking) == 1:
            return ""
        column = self._ranked_by(fit, ahead)
        name = ahead.ranking[column].idxmax()
        first = ahead.ranking.loc[name]
        named = wording.quoted([name])
        if description := self._descriptions().get(name):
            named += f" ({description})"

        if column == "own failures":
            return f"Expect the most failures from {named}: {wording.number(first[column])}."
        amount = f"{wording.number(first[column])} {fit.time_unit or 'time units'}"
        if column == "own downtime":
            return f"Expect the most downtime from {named}: {amount}."
        if not first[column]:
            return "No single component's improvement saved any downtime in the simulated futures."
        return (
            f"Improve {named} first. If it never failed, {amount} ({first['share']:.0%}) of the "
            "expected downtime would go."
        )

    def _assumptions(self, fit: forecast.SystemFit, ahead: forecast.Forecast) -> str:
        if self._has_structure or len(ahead.ranking) == 1:
            return ""
        said = "No structure was given, so any outage is taken to stop the system."
        if self.is_fleet(ahead):
            said = (
                "No structure was given, so these are totals. If the units form a system, set it."
            )
        if not self.values["fleet_size"]:
            said += " Only the units in the log are counted: set fleet_size if others never failed."
        return said

    def _descriptions(self) -> dict[str, str]:
        components = self._model.components.items() if self._model else ()
        return {name: part.description for name, part in components if part.description}

    def show_forecast(self, fit: forecast.SystemFit, ahead: forecast.Forecast) -> None:
        """The forecast beside the log's own past, and what the model found."""
        if fit.log.has_repairs and not self.is_fleet(ahead):
            show(shared.dated_from_end(ahead.plot(), fit.log), "downtime")
        show(ahead.to_frame().join(ahead.past), "summary")
        if self.is_fleet(ahead):
            say("The rows of the components are the totals. The others take all units in series.")
        if fit.findings:
            say(*fit.findings)

    def show_ranking(self, fit: forecast.SystemFit, ahead: forecast.Forecast) -> None:
        """The components that matter most."""
        column = self._ranked_by(fit, ahead)
        ranking = ahead.ranking.sort_values(column, ascending=False, kind="stable")
        ranking = ranking.dropna(axis=1, how="all")
        if column == "downtime saved":
            say(
                "A bar is the system downtime that would go if that component never failed, which "
                "is the most that improving it can save. Redundant partners each get the credit "
                "for the downtime that they share."
            )

        top = ranking[column].head(_BARS)[::-1]
        _, ax = plt.subplots(figsize=(7.2, 1.2 + 0.26 * len(top)))
        ax.barh([plotting.plain(name) for name in top.index], top)
        unit = "" if column == "own failures" else fit.time_unit
        ax.set_xlabel(plotting.with_unit(column.replace("own ", "expected "), unit))
        show(ax, "ranking")

        if descriptions := self._descriptions():
            ranking["description"] = [descriptions.get(name, "") for name in ranking.index]
        show(ranking, "ranking", digits=3, rows=15)

    def show_models(self, fit: forecast.SystemFit) -> None:
        """Each component's likeliest model, and what the saved model file is for."""
        table = fit.to_frame().sort_values("failures", ascending=False, kind="stable")
        show(table, "components", rows=30)
        if len(fit.flagged) > max(fit.log.fleet_size / 2, 3) and not self.alike:
            say(f"Most components failed rarely. If they are of one kind, set {spell(alike='*')}.")
        say(
            "The best estimates and the present ages are in the model file fitted_model.toml, "
            "among this run's files. Edit it and run the study system_model on it to try out "
            "changes. To give a flagged component distributions of your own, edit its entry and "
            "pass the file to this study as model_file."
        )
