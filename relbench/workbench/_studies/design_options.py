"""The study of design options: their names, their period, and the comparison in words."""

from __future__ import annotations

import math
from dataclasses import fields
from pathlib import Path

import pandas as pd

from relbench import systems
from relbench.core._errors import InputError
from relbench.core._files import locate
from relbench.core._results import Estimate
from relbench.workbench._catalogue import example
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study
from relbench.workbench._studies._plant_defaults import Model, default_horizon, one_year

_EXAMPLES = {
    "as built": "station_as_built.csv",
    "two spare seal kits": "station_with_spares.csv",
    "third pump": "station_third_pump.csv",
}
_DOWNTIME = "downtime a year (h)"
_YEARS = 10
_MOST_IN_WORDS = 4

_SECTIONS = {
    "components": "component",
    "crews": "crew",
    "spares": "spare",
    "standby": "standby group",
    "common_causes": "common cause",
    "shutdowns": "shutdown",
}
_RECORDS = (
    *(systems.Component, systems.Service, systems.ProofTest, systems.Costs, systems.Crew),
    *(systems.Spare, systems.Standby, systems.CommonCause, systems.Shutdown),
)
_FIELDS = {field.name for record in _RECORDS for field in fields(record)}


class DesignOptions(Study):
    """Several models over one period."""

    example_file = _EXAMPLES["as built"]
    example_note = "These are the example options, whose numbers are synthetic."
    reader_parameters = ("columns", "time_unit")
    reads_like = "system_model"

    @property
    def is_example(self) -> bool:
        return not self.values.get("files")

    @property
    def file(self) -> Path:
        """The first option's file, which the form shows."""
        return super().file if self.is_example else locate(self.values["files"][0])

    @property
    def files(self) -> dict[str, Path]:
        """Each option's file, under the name given for it or else the file's own."""
        if self.is_example:
            paths = [example(name) for name in _EXAMPLES.values()]
            names = list(_EXAMPLES)
        else:
            paths = [locate(name) for name in self.values["files"]]
            names = [path.stem for path in paths]
            if len(set(names)) < len(names):
                names = list(self.values["files"])

        names = self.values.get("names") or names
        if len(paths) < 2:
            raise InputError("files needs two or more models to compare; system_model studies one")
        if len(set(names)) != len(names) or len(names) != len(paths):
            raise InputError(f"the {len(paths)} files need {len(paths)} different names")
        return dict(zip(names, paths, strict=True))

    def options_for(self, path: Path) -> dict[str, object]:
        """The reading options, which only spreadsheets take."""
        # With no spreadsheet at all they are passed on, so that the reader refuses them.
        has_spreadsheet = any(each.suffix.lower() != ".toml" for each in self.files.values())
        return {} if has_spreadsheet and path.suffix.lower() == ".toml" else self.options

    def read(self) -> dict[str, Model]:
        files = self.files.items()
        return {name: systems.load(path, **self.options_for(path)) for name, path in files}

    def period(self, models: dict[str, Model]) -> float:
        """The horizon that was asked for, or else ten years, or else one that suits the first."""
        first = next(iter(models.values()))
        horizon = self.values["horizon"]
        if horizon is None:
            year = one_year(first) if isinstance(first, systems.System) else None
            horizon = _YEARS * year if year else default_horizon(first)
        return self.hold("horizon", horizon, first.time_unit)

    def answer_options(self, comparison: systems.Comparison) -> None:
        """The first screen: the best option, and what each gains on the first."""
        first, *others = comparison.estimates
        downtime = comparison.to_frame()[_DOWNTIME]
        best_first = sorted(others, key=lambda name: downtime[name])
        self.answer(
            _least_downtime(comparison),
            _cheapest(comparison),
            *(_against_first(comparison, name) for name in best_first[:_MOST_IN_WORDS]),
            figure=comparison.plot(),
            name="downtime",
            cautions=comparison.cautions,
            subject=f"{first} against {wording.joined(others, 3)}",
        )

    def show_side_by_side(self, comparison: systems.Comparison) -> None:
        """The measures of each option, and the route that gave them."""
        table = comparison.to_frame().drop(columns=["unavailability", *_idle(comparison)])
        say(f"Failures and cost are totals over {_period(comparison)}.")
        show(table, "summary", digits=5)

        sharing: dict[str, list[str]] = {}
        for name, result in comparison.results.items():
            if isinstance(result, systems.Simulation):
                route = f"Simulated, with {result.runs:,} histories"
            else:
                route = f"Exact, by {result.method}"
            sharing.setdefault(route, []).append(name)
        say(" ".join(f"{route}: {wording.quoted(names)}." for route, names in sharing.items()))

    def show_differences(self, comparison: systems.Comparison) -> None:
        """Each option minus the first."""
        first = next(iter(comparison.estimates))
        text = f"Each option minus “{first}”."
        table = comparison.differences.drop(["unavailability", *_idle(comparison)], level="measure")
        if comparison.method == "exact":
            table = table.drop(columns=["low", "high"])
        else:
            text += (
                " Low and high bound a 95% interval, and a verdict is unclear if that spans 0: "
                "more runs would narrow it."
            )
        say(f"{text} The models' own numbers are taken as certain.")
        show(table, "differences", digits=3)

    def show_changes(self, comparison: systems.Comparison) -> None:
        """What differs between the models."""
        if comparison.changes.empty:
            say("The models do not differ, apart from any names and descriptions.")
        else:
            show(comparison.changes.rename(index=_key_in_words), "changes", rows=30)

    def show_diagrams(self, models: dict[str, Model]) -> None:
        """Each different block diagram, once."""
        sharing: dict[object, list[str]] = {}
        for name, model in models.items():
            sharing.setdefault(_layout(model), []).append(name)
        for number, names in enumerate(sharing.values(), 1):
            say(f"The structure of {wording.quoted(names)}:")
            with self.optional("No diagram"):
                show(models[names[0]].plot(), f"structure_{number}")


def _key_in_words(key: str) -> str:
    """A model file's key, such as "spares.seal.stock", for a reader who knows only the plant."""
    section, _, rest = key.partition(".")
    if not rest:
        return key.replace("_", " ")
    if section not in _SECTIONS:
        return key

    # A name may hold a full stop itself, so only the known fields are taken off its end.
    name, *parts = rest.split(".")
    attributes: list[str] = []
    while parts and parts[-1] in _FIELDS:
        attributes.insert(0, parts.pop().replace("_", " "))
    subject = f"{_SECTIONS[section]} {'.'.join([name, *parts])}"
    return f"{subject}: {' '.join(attributes)}" if attributes else subject


def _layout(model: Model) -> object:
    """All that a model's diagram shows."""
    if isinstance(model, systems.Mission):
        return tuple((phase.name, phase.duration, phase.structure) for phase in model.phases)
    return model.structure, tuple(model.standby.items())


def _period(comparison: systems.Comparison) -> str:
    return wording.span(comparison.horizon, comparison.time_unit, digits=10)


def _idle(comparison: systems.Comparison) -> list[str]:
    """The measures for which no model has the data."""
    models = [result.model for result in comparison.results.values()]
    has_demand = any(getattr(model, "demand", None) for model in models)
    has_costs = (comparison.to_frame()["cost"] > 0).any()
    return [name for name, has in (("production", has_demand), ("cost", has_costs)) if not has]


def _least(comparison: systems.Comparison, measure: str) -> list[str]:
    """The option with the least of a measure, and then any that cannot be told from it."""
    estimates = {name: measures[measure] for name, measures in comparison.estimates.items()}
    order = sorted(estimates, key=lambda name: estimates[name])
    least = estimates[order[0]]

    def is_level(other: Estimate) -> bool:
        return other - least <= math.hypot(other - other.low, least.high - least)

    return [name for name in order if is_level(estimates[name])]


def _least_downtime(comparison: systems.Comparison) -> str:
    first = next(iter(comparison.estimates))
    best, *close = _least(comparison, _DOWNTIME)

    def downtime(name: str) -> str:
        return wording.downtime_a_year(comparison.estimates[name]["unavailability"])

    text = f"Over {_period(comparison)}, "
    if close:
        text += f"{wording.quoted([best, *close])} are level for the least downtime: about "
    else:
        text += f"“{best}” has the least downtime: "
    text += downtime(best)
    text += "." if first in (best, *close) else f", against {downtime(first)} for “{first}”."
    return text


def _cheapest(comparison: systems.Comparison) -> str:
    costs = comparison.to_frame()["cost"]
    if costs.isna().any() or not costs.any():
        return ""
    cheapest = _least(comparison, "cost")
    verb = "is" if len(cheapest) == 1 else "are"
    text = (
        f"The cheapest to run {verb} {wording.quoted(cheapest)}. The price of building an option, "
        "or of holding its spares, is not included."
    )
    models = (result.model for result in comparison.results.values())
    if not any(getattr(model, "downtime_cost", 0) for model in models):
        text += " Nor is that of downtime, since no model has a downtime cost."
    return text


def _against_first(comparison: systems.Comparison, name: str) -> str:
    """What one option changes in the downtime and in the cost."""
    first = next(iter(comparison.estimates))
    yearly = wording.per_year(1 / comparison.horizon, comparison.time_unit)
    clauses = [_change(comparison, name, _DOWNTIME, "downtime", "hours a year", 1.0)]
    cost_difference = comparison.differences["difference"].get((name, "cost"))
    if "cost" not in _idle(comparison) and pd.notna(cost_difference):
        unit = "a year" if yearly else "in all"
        clauses.append(_change(comparison, name, "cost", "cost", unit, yearly or 1.0))
    return f"Against “{first}”, “{name}” {', and '.join(clauses)}."


def _change(
    comparison: systems.Comparison, name: str, measure: str, noun: str, unit: str, scale: float
) -> str:
    row = comparison.differences.loc[(name, measure)]
    if row["verdict"] == "the same":
        return f"has the same {noun}"

    # A saving reads better as a positive number.
    saves = row["verdict"] == "better"
    factor = -scale if saves else scale
    low, high = sorted([factor * row["low"], factor * row["high"]])
    size = Estimate(factor * row["difference"], low, high)
    bounds = f"95% interval {wording.number(size.low)} to {wording.number(size.high)}"
    if row["verdict"] == "unclear":
        return f"makes no clear difference to the {noun} ({bounds} {unit})"

    text = f"{'lowers' if saves else 'raises'} the {noun} by {wording.number(size)} {unit}"
    first = next(iter(comparison.results))
    routes = (comparison.results[first], comparison.results[name])
    is_exact = all(isinstance(result, systems.Availability) for result in routes)
    return text if is_exact else f"{text} ({bounds})"
