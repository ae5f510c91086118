"""A plant cut into independent parts, each with the solver that suits it."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from relbench.core._checks import Array
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact.chains.calendar import calendar_of, common_period
from relbench.systems._exact.chains.rules import Step
from relbench.systems._exact.chains.solvers import ChainPart, steady_part
from relbench.systems._exact.chains.space import (
    IsUp,
    Space,
    TooManyStatesError,
    alike_units,
    explore,
    rules_of,
    system_is_up,
)
from relbench.systems._exact.components import closed_forms
from relbench.systems._exact.components.lifecycle import NEVER, Lifecycle, lifecycle_of
from relbench.systems._exact.components.renewal import Renewal
from relbench.systems._exact.components.stints import Stints
from relbench.systems._exact.components.tested import TestedFromStart, TestedLongRun
from relbench.systems._exact.numerics.panels import just_after
from relbench.systems._exact.parts import Part, Placed
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import Group, Plant, Shock, Stock, Team, Unit

Members = tuple[int, ...]


def simplified(plant: Plant) -> Plant:
    """The plant without the links that can never make one unit wait for another."""
    if plant.stops:
        raise NoExactRouteError(f"the shutdown {plant.stops[0].name!r}")

    def is_just_a_vote(group: Group) -> bool:
        # The roles of hot members matter only to what counts their running.
        roles_matter = plant.demand is not None or any(
            plant.units[member].service for member in group.members
        )
        return group.dormancy == 1 and not group.start_failure and not roles_matter

    crews = tuple(crew for crew in plant.crews if crew.size < len(crew.members))
    stocks = tuple(stock for stock in plant.stocks if stock.lead_time != Fixed(0))
    groups = tuple(group for group in plant.groups if not is_just_a_vote(group))

    units = list(plant.units)
    for crew in set(plant.crews) - set(crews):
        for member in crew.members:
            units[member] = replace(units[member], crew=None)
    for stock in set(plant.stocks) - set(stocks):
        for member in stock.members:
            units[member] = replace(units[member], stock=None)
    for group in set(plant.groups) - set(groups):
        for member in group.members:
            units[member] = replace(units[member], group=None)
    ages = plant.ages_while_down or len(units) == 1
    return replace(
        plant, units=tuple(units), crews=crews, stocks=stocks, groups=groups, ages_while_down=ages
    )


def linked_sets(plant: Plant, more: Iterable[Sequence[int]] = ()) -> list[Members]:
    """The units in sets that keep together all that share something, and each of ``more``."""
    count = len(plant.units)
    if not plant.ages_while_down:
        return [tuple(range(count))]

    records: list[Team | Stock | Group | Shock] = [*plant.crews, *plant.stocks, *plant.groups]
    records += plant.shocks
    together = [*(record.members for record in records), *more]
    links = [(members[0], unit) for members in together for unit in members]
    if not links:
        return [(unit,) for unit in range(count)]

    graph = sparse.coo_array((np.ones(len(links)), np.transpose(links)), shape=(count, count))
    _, labels = csgraph.connected_components(graph, directed=False)
    sets: dict[int, list[int]] = {}
    for unit, label in enumerate(labels.tolist()):
        sets.setdefault(label, []).append(unit)
    return [tuple(members) for members in sets.values()]


def space_of(
    plant: Plant,
    members: Members,
    steps: Sequence[Step] = (),
    *,
    merge_standby: bool = True,
    goes_on_if: IsUp | None = None,
) -> Space:
    """The states of some linked units, in which those that are alike are merged."""
    if not plant.ages_while_down and not all(is_memoryless(unit.life) for unit in plant.units):
        raise NoExactRouteError("components that rest while the system is down")
    return explore(
        rules_of(plant, members),
        alike=alike_units(plant, members, standby=merge_standby),
        steps=list(dict.fromkeys(steps)),
        ages_if=None if plant.ages_while_down else system_is_up(plant),
        goes_on_if=goes_on_if,
    )


def _needs_a_chain(plant: Plant, members: Members) -> bool:
    unit = plant.units[members[0]]
    if len(members) > 1 or unit.stock is not None:
        return True
    if unit.test is None or unit.repair is None or unit.service:
        return False

    repair_fits = is_memoryless(unit.repair) or (unit.repair == Fixed(0) and not unit.seen)
    if is_memoryless(unit.life) and repair_fits:
        return True
    if unit.seen:
        raise NoExactRouteError(
            f"the diagnostic coverage of {unit.name!r}, whose life or repair is not exponential"
        )
    return False


def _solve_each(
    plant: Plant, linked: Callable[[Members], Part], alone: Callable[[Lifecycle, str], Part]
) -> list[Placed]:
    """A part for each set of linked units. Independent units that are equal share one."""
    parts = []
    solved: dict[Lifecycle | Unit, Part] = {}
    for members in linked_sets(plant):
        unit = plant.units[members[0]]
        if len(members) > 1 or unit.stock is not None:
            parts.append(Placed(linked(members), members))
            continue

        kind = replace(unit, name="") if _needs_a_chain(plant, members) else lifecycle_of(unit)
        if (part := solved.get(kind)) is None:
            part = alone(kind, unit.name) if isinstance(kind, Lifecycle) else linked(members)
            solved[kind] = part
        parts.append(Placed(part, members))
    return parts


def parts_from_start(plant: Plant, times: Array) -> list[Placed]:
    """The parts of a simplified plant, solved from time 0 to the last of these times."""
    horizon = float(just_after(times).max())

    def linked(members: Members) -> Part:
        calendar = calendar_of([plant.units[member] for member in members], horizon)
        try:
            space = space_of(plant, members, calendar.steps, merge_standby=False)
        except TooManyStatesError:
            if all(plant.units[member].group is None for member in members):
                raise
            space = space_of(plant, members, calendar.steps)
        return ChainPart(space, calendar)

    def alone(cycle: Lifecycle, name: str) -> Part:
        if cycle.test:
            return TestedFromStart(cycle, name, horizon)
        if cycle.opening == NEVER or not (cycle.repair or cycle.service):
            return closed_forms.Unrepaired(cycle)
        if cycle.is_plain and Renewal(cycle.life, cycle.repair).is_exponential:
            return closed_forms.TwoStates(cycle)
        return closed_forms.Clockwork.of(cycle) or Stints(cycle, name, times)

    return _solve_each(plant, linked, alone)


def parts_in_the_long_run(plant: Plant) -> list[Placed]:
    """The parts of a simplified plant, each steady or periodic."""

    def linked(members: Members) -> Part:
        units = [plant.units[member] for member in members]
        intervals = [unit.test.every for unit in units if unit.test]
        if not intervals:
            return steady_part(space_of(plant, members))
        if (period := common_period(intervals)) is None:
            raise NoExactRouteError("linked components whose test intervals have no common period")
        calendar = calendar_of(units, period, repeating=True)
        return ChainPart(space_of(plant, members, calendar.steps), calendar, period)

    def alone(cycle: Lifecycle, name: str) -> Part:
        if cycle.test is None:
            return closed_forms.long_run(cycle, name)
        if math.isinf(cycle.mean_life) and cycle.life != NEVER:
            raise NoExactRouteError(f"the tests of {name!r}, whose life has no finite mean")
        if cycle.test.coverage < 1 and cycle.life != NEVER:
            return closed_forms.steady(failed=1.0)
        return TestedLongRun(cycle, name)

    return _solve_each(plant, linked, alone)
