"""What the routes found about a plant, gathered for its report."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from statistics import NormalDist
from typing import Any

import numpy as np
import pandas as pd

from relbench import systems
from relbench.core._results import Estimate
from relbench.workbench._studies._plant_defaults import Model, one_year

_SIL_LIMITS = (1e-1, 1e-2, 1e-3, 1e-4)
_UNFAILED = 1e-3  # the share of histories that may outlast a simulation which gives the MTTF


@dataclass(frozen=True)
class Findings:
    """The results for one period. Each is None if its route refused, or was not asked."""

    model: Model
    exact: systems.Availability | None
    simulated: systems.EventSimulation | None
    steady: systems.SteadyState | None = None
    obstacles: Mapping[str, str] = field(default_factory=dict)

    @property
    def best(self) -> systems.Availability | systems.EventSimulation:
        """The exact result, or else the simulated one."""
        best = self.exact or self.simulated
        assert best is not None
        return best

    @property
    def period(self) -> float:
        return float(self.best.times[-1])

    @property
    def unit(self) -> str:
        return self.model.time_unit or "time units"

    def with_unit(self, quantity: str) -> str:
        """A heading such as ``mean wait (h)``, which is bare if the model names no unit."""
        return f"{quantity} ({self.model.time_unit})" if self.model.time_unit else quantity

    @property
    def yearly(self) -> float | None:
        """A year as a multiple of the period, if the period is long enough to speak for a year."""
        year = one_year(self.model)
        # A mission that ends at a failure has no typical year.
        ends = isinstance(self.model, systems.Mission) and self.model.on_failure == "end"
        return year / self.period if year and self.period >= year / 2 and not ends else None

    @property
    def plant(self) -> systems.System | None:
        """The model, unless it is a mission."""
        return self.model if isinstance(self.model, systems.System) else None

    @property
    def tested(self) -> list[str]:
        """The components that have a proof test."""
        parts = self.plant.components if self.plant else {}
        return [name for name, part in parts.items() if part.test]

    @property
    def is_safety_function(self) -> bool:
        """Whether most components are proof-tested, and the plant delivers nothing."""
        if self.plant is None or self.plant.demand:
            return False
        return 2 * len(self.tested) >= len(self.plant.components)

    def measures(self) -> dict[str, str]:
        """The label of each measure that this model has, and its attribute in the results."""
        measures = {
            "mean unavailability": "mean_unavailability",
            "of which planned": "planned",
            "system failures": "failures",
            self.with_unit("uptime per failure"): "mean_up_time",
            self.with_unit("downtime per failure"): "mean_down_time",
            "share of demand delivered": "production",
            "cost": "cost",
        }
        present = {
            "planned": self.best.planned,
            "production": self.plant and self.plant.demand,
            "cost": self.best.cost,
        }
        return {label: name for label, name in measures.items() if present.get(name, True)}

    def summary(self) -> pd.DataFrame:
        """Each measure by each route."""
        measures = self.measures()
        columns: dict[str, list[Any]] = {}
        for heading, result in {
            "exact": self.exact,
            "simulated (95% interval)": self.simulated,
        }.items():
            if result is not None:
                columns[heading] = [getattr(result, name) for name in measures.values()]

        if (steady := self.steady) is not None:
            over_period = {
                "mean_unavailability": steady.unavailability,
                "failures": steady.frequency * self.period,
                "cost": steady.cost_rate * self.period,
            }
            columns["long run (for as long a period)"] = [
                over_period[name] if name in over_period else getattr(steady, name)
                for name in measures.values()
            ]
        return pd.DataFrame(columns, pd.Index(list(measures), name="measure"), dtype=object)

    def gaps(self) -> dict[str, float]:
        """How many standard errors each simulated total is from the exact one."""
        if self.exact is None or self.simulated is None:
            return {}
        ratios = ("mean_up_time", "mean_down_time")  # they follow from the others
        return {
            label: standard_errors(getattr(self.exact, name), getattr(self.simulated, name))
            for label, name in self.measures().items()
            if name not in ratios
        }

    def ranking(self) -> pd.DataFrame | None:
        """The components, the weakest first, with any descriptions."""
        if self.exact is not None and self.plant:
            table = self.exact.importance.copy()
        elif self.simulated is not None and self.simulated.failures:
            table = self.simulated.criticality_table.copy()
        else:
            return None

        described = descriptions(self.model)
        if described:
            table.insert(0, "description", [described.get(name, "") for name in table.index])
        return table


def descriptions(model: Model) -> dict[str, str]:
    """The description of each component that has one."""
    stages = model.phases[::-1] if isinstance(model, systems.Mission) else [model]
    parts = (item for stage in stages for item in stage.components.items())
    return {name: part.description for name, part in parts if part.description}


def sil_band(pfd_average: float) -> str:
    """The low-demand band of IEC 61508."""
    level = sum(pfd_average < limit for limit in _SIL_LIMITS)
    return f"SIL {level}" if level else "no SIL"


def standard_errors(truth: float, estimate: Estimate) -> float:
    """The gap, with the standard error read off that side of a 95% interval."""
    gap = abs(truth - estimate)
    if gap <= 1e-6 * abs(truth):  # a model without chance leaves only the exact route's error
        return 0.0
    margin = estimate.high - estimate if truth > estimate else estimate - estimate.low
    return NormalDist().inv_cdf(0.975) * gap / margin if margin > 0 else math.inf


def simulated_life(result: systems.EventSimulation) -> Estimate | None:
    """The mean time to the first failure, as the area under a reliability curve that has ended."""
    if result.reliability[-1] > _UNFAILED:
        return None

    # Each history's failure is put in the middle of the step in which it happened.
    times = result.times
    chances = -np.diff(result.reliability, prepend=1.0)
    middles = (times + np.append(0.0, times[:-1])) / 2
    mean = float(chances @ middles + result.reliability[-1] * times[-1])
    variance = float(chances @ (middles - mean) ** 2)

    # Even if all fail in one step, their place within it is unknown.
    within_step = float(np.sum((chances * np.diff(times, prepend=0.0) / 2) ** 2))
    spread = NormalDist().inv_cdf(0.975) * math.sqrt(variance / result.runs)
    margin = math.sqrt(spread**2 + within_step)
    return Estimate(mean, max(mean - margin, 0.0), mean + margin)


def single_points_of_failure(stage: systems.System | systems.Phase) -> list[str]:
    """The components whose failure alone stops the system."""
    names = stage.structure.names
    is_up = stage.structure.evaluate(~np.eye(len(names), dtype=bool))
    return [
        name for name, up in zip(names, is_up, strict=True) if not up and name in stage.components
    ]
