"""The direct route for a plain block diagram, whose components share nothing and get no upkeep.

Each component is then one chance of being up, and the structure's decision diagram does the rest.
Cutting such a system into parts would give the same numbers, but would take several times as long
as solving it, which matters to a design search that calls in a loop. Each function here gives None
for a system that needs the general route.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.adapters import duration
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact.components import closed_forms
from relbench.systems._exact.components.lifecycle import mean_of, remaining
from relbench.systems._exact.parts import Part
from relbench.systems._exact.solution import Averages, Instants, Solution, Survival
from relbench.systems._model.component import Component, restoration_of
from relbench.systems._model.structure import diagram_of
from relbench.systems._model.system import System

SURVIVAL_METHOD = "decision diagram"


class _LongRun(NamedTuple):
    """A component's shares of the time, and its failures in a unit of time."""

    up: float
    down: float
    frequency: float


def survival(system: System, times: Array) -> Survival | None:
    """The reliability at these times, if nothing is repaired."""
    if (components := _unlinked_components(system)) is None:
        return None
    up, down, _ = diagram_of(system.structure).evaluate(*_chances_of_lasting(components, times))
    return Survival(up, down, np.zeros(times.size))


def unrepaired(system: System, times: Array) -> Instants | None:
    """The system and the importance of its components at these times, if nothing is repaired."""
    if (components := _unlinked_components(system)) is None:
        return None
    return _instants(system, *_chances_of_lasting(components, times))


def long_run(system: System) -> Solution | None:
    """The long-run measures, from each component's mean life and mean repair."""
    components = _unlinked_components(system)
    if components is None or system.demand is not None or not system.ages_while_down:
        return None

    long_runs = [_long_run_of(component, system) for component in components]
    if None in long_runs:
        return None

    up, down, frequency = np.array(long_runs).T
    instants = _instants(system, up[:, None], down[:, None])
    birnbaum = instants.birnbaum[:, 0]
    averages = Averages(
        down=instants.down[0],
        unit_down=instants.unit_down[:, 0],
        birnbaum=birnbaum,
        critical=instants.critical[:, 0],
        failures=birnbaum * frequency,
    )
    return Solution(
        instants=instants,
        averages=averages,
        mean_error=float(instants.error[0]),
        failures_error=Part.relative_error * float(averages.failures.sum()),
        method=f"{closed_forms.METHOD} and decision diagram",
    )


def _unlinked_components(system: System) -> list[Component] | None:
    """The components in the diagram's order, if they share nothing, start up and get no upkeep."""
    if system.crews or system.spares or system.standby or system.common_causes or system.shutdowns:
        return None
    components = [system.components[name] for name in system.structure.names]
    for component in components:
        if component.service or component.test or component.down_for is not None:
            return None
    return components


def _first_life(component: Component) -> Distribution:
    return remaining(duration(component.failure), component.age, component.duty_cycle)


def _chances_of_lasting(components: list[Component], times: Array) -> tuple[Array, Array]:
    """By component and time, the chances that its first life goes on, and that it has ended."""
    up = np.empty((len(components), times.size))
    down = np.empty_like(up)
    first_row: dict[Distribution, int] = {}
    for row, component in enumerate(components):
        life = _first_life(component)
        twin = first_row.setdefault(life, row)
        if twin == row:
            up[row] = life.sf(times)
            down[row] = life.cdf(times)
        else:
            up[row] = up[twin]
            down[row] = down[twin]
    return up, down


def _long_run_of(component: Component, system: System) -> _LongRun | None:
    """A component's long run, if that depends on nothing but its means."""
    if component.costs or not component.duty_cycle:
        return None
    if component.repair is None:
        failed = float(_first_life(component).cdf(1e300))  # some lives may never end
        return _LongRun(1 - failed, failed, 0.0)
    if restoration_of(component, system.repair_effect) < 1:
        return None
    if isinstance(component.failure, Fixed) and isinstance(component.repair, Fixed):
        return None  # it never loses its timing, so it may stay in step with another

    uptime = mean_of(duration(component.failure)) / component.duty_cycle
    downtime = mean_of(duration(component.repair))
    cycle = uptime + downtime
    return _LongRun(uptime / cycle, downtime / cycle, 1 / cycle) if math.isfinite(cycle) else None


def _instants(system: System, unit_up: Array, unit_down: Array) -> Instants:
    up, down, birnbaum = diagram_of(system.structure).evaluate(unit_up, unit_down, True)
    return Instants(up, down, Part.relative_error * down, unit_down, birnbaum, birnbaum * unit_down)
