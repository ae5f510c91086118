"""The exact routes: availability, the long run, reliability, importance and the Markov chain."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench import markov
from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import warn
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact import independent, long_run, transient
from relbench.systems._exact.assembly import Assembly
from relbench.systems._exact.chains.export import whole_chain
from relbench.systems._exact.components.lifecycle import lifecycle_of
from relbench.systems._exact.components.renewal import Renewal
from relbench.systems._exact.first_failure import FirstFailure, MeanTime, without_repair
from relbench.systems._exact.missions import checkpoints, phased
from relbench.systems._exact.numerics.accuracy import target
from relbench.systems._exact.refusal import NoExactRouteError, refusing_as
from relbench.systems._exact.results import Availability, Reliability, SteadyState
from relbench.systems._exact.solution import Averages, Instants, Solution
from relbench.systems._exact.splitting import parts_from_start, simplified
from relbench.systems._model.checks import check_flag
from relbench.systems._model.mission import Mission, Model, require_model
from relbench.systems._model.plant import Plant, compile_system
from relbench.systems._model.schedule import compile_mission
from relbench.systems._model.structure import diagram_of
from relbench.systems._model.system import System

_ADVICE = "Shorten the horizon, or check with systems.simulate."


def availability(model: Model, times: ArrayLike) -> Availability:
    """The probability that the system is up at each time, and its measures over the period.

    Components that share a crew, a stock, a standby group or a common cause are solved together,
    as a Markov chain, and must be exponential. The others may have any distributions. A mission can
    be solved if it continues after a failure, or if nothing in it is repaired.

    Parameters
    ----------
    model : System or Mission
        What to solve.
    times : array_like
        Times from 0 on, in any order. The period runs from 0 to the last. At an event the value is
        that after it, but on a mission's phase boundary it is that before the switch.

    Returns
    -------
    Availability
        The curve, its averages and their errors. The error is held to 1e-6, and to 1e-3 of the
        unavailability. Where that is out of reach, an AccuracyWarning says what was reached.

    Raises
    ------
    NoExactRouteError
        If the model holds something that only ``simulate`` can follow.

    Examples
    --------
    Three pumps out of five are needed, and one mechanic repairs them in turn.

    >>> from relbench import systems
    >>> pump = systems.Component(mtbf=100, mttr=10, crew="mechanic")
    >>> station = systems.System(
    ...     "at_least(3, a, b, c, d, e)", dict.fromkeys("abcde", pump), crews={"mechanic": {}}
    ... )
    >>> result = systems.availability(station, [50])
    >>> print(f"{result.unavailability[0]:.9f} by {result.method}")
    0.033161279 by Markov chain and decision diagram
    """
    require_model(model)
    points = check.time_points(times)
    with refusing_as("availability"):
        if isinstance(model, Mission):
            return _mission_availability(model, points)
        plant = simplified(compile_system(model))
        solution, cautions = _solve(plant, points)

    down = float(solution.averages.down)
    lost = down if solution.lost_production is None else solution.lost_production
    return Availability(
        model=model,
        times=points,
        point=solution.instants.up,
        unavailability=solution.instants.down,
        error=solution.instants.error,
        mean_unavailability=down,
        mean_error=solution.mean_error,
        failures=float(solution.averages.failures.sum()),
        failures_error=solution.failures_error,
        importance=_ranking(plant.names, solution.averages),
        method=solution.method,
        planned=solution.planned,
        production=1 - lost,
        cost=solution.work_cost + plant.downtime_cost * down * float(points.max()),
        cautions=cautions,
    )


def steady_state(model: System) -> SteadyState:
    """Long-run availability, failure frequency, production, cost and importance.

    Independent components need only their means. Those that depend on each other need exponential
    lives, and exponential repairs too unless only one of the others is ever under way. Tests and
    fixed cycles keep their timing, so components that are down together stay so.

    Parameters
    ----------
    model : System
        What to solve.

    Returns
    -------
    SteadyState
        The long-run measures, with ``pfd_average`` and ``sil`` for a system that is tested.

    Raises
    ------
    NoExactRouteError
        If the model holds something that only ``simulate`` can follow.

    Examples
    --------
    Two channels, of which one is enough, are tested once a year.

    >>> from relbench import systems
    >>> channel = systems.Component(mtbf=200_000, mttr=8, test={"every": 8760})
    >>> trip = systems.System(
    ...     "a | b",
    ...     {"a": channel, "b": channel},
    ...     common_causes={"both": {"members": ["a", "b"], "beta": 0.02}},
    ... )
    >>> result = systems.steady_state(trip)
    >>> print(f"{result.pfd_average:.6e}, SIL {result.sil}")
    1.033331e-03, SIL 2
    """
    with refusing_as("steady_state"):
        system = _require_system(model)
        names = system.structure.names
        if (solution := independent.long_run(system)) is None:
            plant = simplified(compile_system(system))
            names = plant.names
            solution = long_run.solve(plant)

    cautions = _of_missed_failures(system)
    for caution in cautions:
        warn(caution)

    down = float(solution.averages.down)
    up = 1 - down if solution.periodic else float(solution.instants.up[0])
    return SteadyState(
        model=model,
        availability=up,
        unavailability=down,
        frequency=float(solution.averages.failures.sum()),
        importance=_ranking(names, solution.averages),
        method=solution.method,
        error=solution.mean_error,
        planned=solution.planned,
        production=up if solution.lost_production is None else 1 - solution.lost_production,
        cost_rate=solution.work_cost + system.downtime_cost * down,
        cautions=cautions,
    )


def reliability(model: Model, times: ArrayLike, repair: bool = False) -> Reliability:
    """The probability that the system has not failed by each time.

    Parameters
    ----------
    model : System or Mission
        What to solve.
    times : array_like
        Times from 0 on, in any order. On a mission's phase boundary the value is that before the
        switch.
    repair : bool, default False
        Whether failed components are repaired while the system still works. Redundant components
        must then be exponential.

    Returns
    -------
    Reliability
        The curve and its complement, each with its own digits.

    Raises
    ------
    NoExactRouteError
        If the model holds something that only ``simulate`` can follow, such as a service.

    Examples
    --------
    >>> from relbench import systems
    >>> pump = systems.Component(mtbf=100, mttr=10)
    >>> pair = systems.System("a | b", {"a": pump, "b": pump})
    >>> for repair in (False, True):
    ...     print(f"{systems.reliability(pair, 100, repair=repair).point[0]:.7f}")
    0.6004236
    0.8663085
    """
    require_model(model)
    points = check.time_points(times)
    repair = check_flag("repair", repair)
    with refusing_as("reliability"):
        if isinstance(model, Mission):
            return _mission_reliability(model, points, repair)
        if not repair and (survival := independent.survival(model, points)):
            return Reliability(model, points, *survival, independent.SURVIVAL_METHOD, repair)

        problem = FirstFailure(simplified(compile_system(model)), repair)
        return Reliability(model, points, *problem.at(points), problem.method, repair)


def mean_time_to_failure(model: System, repair: bool = True) -> MeanTime:
    """The expected time until the system first fails.

    Parameters
    ----------
    model : System
        What to solve.
    repair : bool, default True
        Whether failed components are repaired while the system still works. Redundant components
        then need exponential lives, and exponential repairs too unless only one of the others is
        ever under way.

    Returns
    -------
    float
        The mean time, which is infinite if the system may never fail. It also has the attributes
        ``method`` and ``error``.

    Raises
    ------
    NoExactRouteError
        If the model holds something that only ``simulate`` can follow, such as a service.

    Examples
    --------
    >>> from relbench import systems
    >>> pump = systems.Component(mtbf=100, mttr=10)
    >>> pair = systems.System("a | b", {"a": pump, "b": pump})
    >>> round(systems.mean_time_to_failure(pair), 6)
    650.0
    >>> round(systems.mean_time_to_failure(pair, repair=False), 6)
    150.0
    """
    with refusing_as("mean_time_to_failure"):
        plant = simplified(compile_system(_require_system(model)))
        return FirstFailure(plant, check_flag("repair", repair)).mean()


def importance(model: System, time: float, *, repair: bool = True) -> pd.DataFrame:
    """Each component's importance at one time, the most critical first.

    Parameters
    ----------
    model : System
        What to solve.
    time : float
        When to look.
    repair : bool, default True
        With False nothing is repaired, and the importances refer to reliability.

    Returns
    -------
    pandas.DataFrame
        By component: its ``unavailability``; ``birnbaum``, the chance that it decides whether the
        system is up; and ``criticality``, the chance that its return alone would bring the system
        up, given that the system is down.

    Raises
    ------
    NoExactRouteError
        If the model holds something that only ``simulate`` can follow.

    Examples
    --------
    >>> from relbench import systems
    >>> parts = dict.fromkeys(["feed", "a", "b"], systems.Component(mtbf=100, mttr=10))
    >>> systems.importance(systems.System("feed & (a | b)", parts), 500).round(3)
               unavailability  birnbaum  criticality
    component
    feed                0.091     0.992        0.916
    a                   0.091     0.083        0.076
    b                   0.091     0.083        0.076
    """
    with refusing_as("importance"):
        system = _require_system(model)
        times = np.array([check.non_negative("time", time)])
        names = system.structure.names
        instants = None if repair else independent.unrepaired(system, times)
        if instants is None:
            # The plant's output plays no part in an importance.
            plant = simplified(replace(compile_system(system), demand=None))
            names = plant.names
            instants = _at(plant, times, repair)

    columns = {
        "unavailability": instants.unit_down[:, 0],
        "birnbaum": instants.birnbaum[:, 0],
        "criticality": _shares(instants.critical[:, 0], instants.down[0]),
    }
    return _by_criticality(names, columns)


def to_chain(model: System) -> markov.Chain:
    """The Markov chain of a system whose times are all exponential.

    A state's name lists what is not running, with each queue in its order. The chain knows which
    states are down, but not their output or cost.

    Parameters
    ----------
    model : System
        A system without services, tests or shutdowns. Its chain may have up to 100,000 states.

    Returns
    -------
    relbench.markov.Chain
        The chain, which starts where the system does.

    Raises
    ------
    NoExactRouteError
        If the system has no such chain, or too large a one.

    Examples
    --------
    >>> from relbench import systems
    >>> pump = systems.Component(mtbf=100, mttr=10, crew="mechanic")
    >>> pair = systems.System("a | b", {"a": pump, "b": pump}, crews={"mechanic": {}})
    >>> chain = systems.to_chain(pair)
    >>> chain.states[:3]
    ('all up', 'a in repair', 'b in repair')
    >>> chain.down
    ('a in repair; b queued', 'b in repair; a queued')
    """
    with refusing_as("to_chain"):
        return whole_chain(compile_system(_require_system(model)), model.time_unit)


def _require_system(model: Model) -> System:
    if isinstance(system := require_model(model), Mission):
        raise NoExactRouteError("a mission")
    return system


def _of_missed_failures(system: System) -> tuple[str, ...]:
    """A caution about the first component whose tests leave some failures for ever."""
    for name, component in system.components.items():
        if component.test and component.test.coverage < 1 and component.duty_cycle:
            return (
                f"The tests of {name!r} miss some failures, so in the long run it is failed for "
                "good. Use systems.availability over the time between overhauls.",
            )
    return ()


def _at(plant: Plant, times: Array, repair: bool) -> Instants:
    """The plant at one time, with no averages over the period before it."""
    if not repair:
        plant = without_repair(plant)
    elif renewals := _plain_renewals(plant, times):
        return transient.solve(diagram_of(plant.structure), renewals, times).instants

    instants = Assembly(plant, parts_from_start(plant, times)).at(times)
    if instants.error[0] > target(instants.down[0]):
        warn(f"the unavailability may be off by {instants.error[0]:.1g}. {_ADVICE}")
    return instants


def _solve(plant: Plant, times: Array) -> tuple[Solution, tuple[str, ...]]:
    """The plant up to the last time, by the fast route if that will do, and any cautions."""
    if renewals := _plain_renewals(plant, times):
        return transient.solve(diagram_of(plant.structure), renewals, times), ()

    parts = parts_from_start(plant, times)
    solution = Assembly(plant, parts).over(float(times.max()), times)
    ratio, description = solution.shortfall(times)
    if ratio > 1:
        warn(f"{description}: the curves change too sharply to follow more closely. {_ADVICE}")

    merged = (plant.units[units[columns[0]]] for part, units in parts for columns in part.alike)
    if any(unit.group is not None for unit in merged):
        return solution, ("The importances of like members of a standby group are their average.",)
    return solution, ()


def _plain_renewals(plant: Plant, times: Array) -> list[Renewal]:
    """The units as renewal processes, or none if the fast route cannot solve them all."""
    has_groups = plant.names != plant.structure.names
    shares_something = plant.crews or plant.stocks or plant.shocks or not plant.ages_while_down
    if has_groups or shares_something or plant.demand is not None or not times.any():
        return []

    renewals = []
    for unit in plant.units:
        if unit.test or unit.repair_cost or not (cycle := lifecycle_of(unit)).is_plain:
            return []
        if isinstance(cycle.life, Fixed) and cycle.life.value < 2 * times.max():
            return []
        renewals.append(Renewal(cycle.life, cycle.repair))
    return renewals


def _mission_availability(mission: Mission, times: Array) -> Availability:
    solution = phased.solve(compile_mission(mission), times)
    return Availability(
        model=mission,
        times=times,
        point=1 - solution.down.value,
        unavailability=solution.down.value,
        error=solution.down.error,
        mean_unavailability=float(solution.mean.value),
        mean_error=float(solution.mean.error),
        failures=float(solution.failures.value),
        failures_error=float(solution.failures.error),
        importance=pd.DataFrame(),
        method=solution.method,
        production=1 - float(solution.mean.value),
    )


def _mission_reliability(mission: Mission, times: Array, repair: bool) -> Reliability:
    schedule = compile_mission(mission)
    if repair and (phased.is_repaired(schedule) or schedule.on_failure == "maintenance"):
        raise NoExactRouteError("a mission's reliability with repair")
    survival = checkpoints.solve(schedule, times)
    return Reliability(mission, times, *survival, checkpoints.METHOD, repair)


def _ranking(names: tuple[str, ...], averages: Averages) -> pd.DataFrame:
    columns = {
        "unavailability": averages.unit_down,
        "birnbaum": averages.birnbaum,
        "criticality": _shares(averages.critical, averages.down),
        "failure share": _shares(averages.failures, averages.failures.sum()),
    }
    return _by_criticality(names, columns)


def _shares(parts: Array, whole: Array) -> Array:
    """The parts as shares of the whole, which are undefined if it is zero."""
    return parts / (float(whole) or math.nan)


def _by_criticality(names: tuple[str, ...], columns: dict[str, Array]) -> pd.DataFrame:
    """A table of the components, the most critical first.

    It is sorted before it is built, since sorting a table takes longer than solving a small system.
    """
    # Rounding keeps equal components in their written order on every processor.
    order = np.argsort(-columns["criticality"].astype(np.float32), kind="stable")
    index = pd.Index([names[unit] for unit in order], name="component")
    return pd.DataFrame(np.column_stack([*columns.values()])[order], index, list(columns))
