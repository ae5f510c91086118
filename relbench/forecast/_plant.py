"""What a forecast starts from: the log, the structure and the user's choices, checked."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from functools import cached_property
from typing import Any, Self

import numpy as np

from relbench import growth, systems
from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, located, suggest, warn
from relbench.core._tables.cells import fold
from relbench.core._time_units import hours_in
from relbench.forecast._futures import Futures, kept_by_repair
from relbench.forecast._model.posterior import Posterior, Rules, fit_posterior
from relbench.forecast._model.uptimes import uptimes_of
from relbench.forecast._outcomes import UNDER_WAY, Outages, Timeline, Totals

MAX_COMPONENTS = 5_000


@dataclass(frozen=True, eq=False)
class Plant:
    """The components, numbered as in both ``log`` and ``structure``.

    ``group`` gives each one's place among the ``labels``. ``offered`` has the user's own
    components, by name. Only those ``in_service`` have a future.
    """

    log: growth.OutageLog
    structure: systems.Structure
    vital: Array
    labels: tuple[str, ...]
    group: Array
    offered: Mapping[str, systems.Component]
    in_service: Array
    rules: Rules

    @property
    def span(self) -> float:
        """How long the log is."""
        return float(self.log.end.max() - self.log.start.min())

    @cached_property
    def failures(self) -> Array:
        """Each group's failures."""
        return np.bincount(self.group, self.log.by_system["failures"]).astype(int)

    @property
    def flagged(self) -> Array:
        """Whether each group has too few failures for a model of its own."""
        return self.failures < self.rules.min_failures

    @cached_property
    def down_for(self) -> Array:
        """How long each component has been down at the end, or NaN if it is up."""
        log = self.log
        elapsed = np.full(log.fleet_size, np.nan)
        elapsed[log.system[log.open]] = (log.up - log.down)[log.open]
        return elapsed

    @cached_property
    def supplied(self) -> dict[int, systems.Component]:
        """The members of flagged groups that take the user's component, in their present state."""
        by_group: dict[int, systems.Component] = {}
        for name, group in zip(self.log.systems, self.group, strict=True):
            if name in self.offered and self.flagged[group]:
                by_group.setdefault(group, self.offered[name])
        if not by_group:
            return {}

        uptimes = uptimes_of(self.log, np.zeros(len(self.log), bool))
        ages = {
            kept: (uptimes.virtual_ages(kept, self.log.start) + uptimes.length)[uptimes.last]
            for kept in set(map(kept_by_repair, by_group.values()))
        }
        supplied = {}
        for unit in np.flatnonzero(np.isin(self.group, list(by_group))).tolist():
            component = by_group[self.group[unit]]
            elapsed = self.down_for[unit]
            with located(self.log.systems[unit]):
                supplied[unit] = replace(
                    component,
                    age=ages[kept_by_repair(component)][unit],
                    down_for=None if np.isnan(elapsed) else elapsed,
                )
        return supplied

    @cached_property
    def posterior(self) -> Posterior | None:
        """What the log says of the components; nothing if all of them are supplied."""
        if len(self.supplied) == self.log.fleet_size:
            return None
        return fit_posterior(self.log, self.group, self.in_service, self.rules)

    def futures(self, times: Array) -> Futures:
        """The simulator of the components in service, up to the last of ``times``."""
        serving = np.flatnonzero(self.in_service)
        fitted = np.setdiff1d(serving, list(self.supplied))
        supplied = {unit: part for unit, part in self.supplied.items() if self.in_service[unit]}
        posterior = self.posterior if fitted.size else None
        return Futures(
            self.structure, self.vital, posterior, fitted, supplied, self.down_for, times
        )

    def until(self, time: float, in_service: Array) -> Self:
        """The plant as its log stood at ``time``. A later component stays, without a past."""
        log = self.log
        seen = (log.down <= time) & (log.start[log.system] < time)
        past = replace(
            log,
            start=np.minimum(log.start, time),
            end=np.minimum(log.end, time),
            system=log.system[seen],
            down=log.down[seen],
            up=np.minimum(log.up, time)[seen],
            open=(log.open | (log.up > time))[seen],
        )
        return replace(self, log=past, in_service=in_service)

    def observed(self, since: float, until: float, units: Array) -> Totals:
        """What the log holds between two times for the ``units`` marked, as one run."""
        outages = outages_between(self.log, since, until, units)
        return Timeline(self.structure, self.vital, outages).totals(1, np.array([until - since]))


def outages_between(log: growth.OutageLog, since: float, until: float, units: Array) -> Outages:
    """The outages of the ``units`` marked, with time counted from ``since``."""
    watched_from = np.maximum(log.start[log.system], since)
    is_new = (log.down > since) & (log.down >= watched_from)
    inside = units[log.system] & (log.down <= until) & (is_new | (log.up > watched_from))

    begins = np.maximum(log.down, watched_from) - since
    start = np.where(begins > 0, begins, UNDER_WAY)
    stop = np.minimum(log.up, until) - since
    return Outages(np.zeros(len(log), int), log.system, start, stop).take(inside)


def read_structure(
    log: growth.OutageLog, structure: Any, laws: Mapping[str, systems.Component]
) -> tuple[systems.Structure, dict[str, systems.Component]]:
    """The structure in whichever form it was given, and the components that came with it."""
    offered = {}
    if isinstance(structure, systems.System):
        offered = _components_of(structure, log.time_unit)
        structure = structure.structure
    elif structure is None:
        check.count("the number of components", log.fleet_size, most=MAX_COMPONENTS)
        structure = systems.Structure.from_paths([log.systems])
    elif not isinstance(structure, systems.Structure):
        with located("structure"):
            structure = systems.Structure(structure)
    check.count("the number of components", len(structure.names), most=MAX_COMPONENTS)

    offered |= {str(name): component for name, component in laws.items()}
    for name, component in offered.items():
        if name not in structure.names:
            raise InputError(f"laws: unknown component {name!r}. {suggest(name, structure.names)}")
        if not isinstance(component, systems.Component) or component.duty_cycle != 1:
            raise InputError(f"laws: {name!r} must be a systems.Component with no duty cycle")
    if unused := [name for name, part in offered.items() if _has_logistics(part)]:
        warn(
            f"{listing(unused)}: the forecast leaves out crews, spares, services and tests; "
            "their effect is in it only as far as the log shows it",
            DataWarning,
        )
    return structure, {name: _plain(component) for name, component in offered.items()}


def _has_logistics(component: systems.Component) -> bool:
    return any((component.crew, component.spare, component.service, component.test))


def _plain(component: systems.Component) -> systems.Component:
    return systems.Component(
        component.failure, component.repair, repair_effect=component.repair_effect
    )


def _components_of(model: systems.System, time_unit: str) -> dict[str, systems.Component]:
    if not model.ages_while_down:
        raise InputError("a forecast needs independent components: ages_while_down must be true")
    if model.standby:
        raise InputError(
            f"a forecast needs independent components, but {listing(model.standby)} stand by; "
            "give the structure alone, with the members in parallel"
        )
    if model.common_causes or model.shutdowns:
        warn(
            "the forecast leaves out the model's common causes and shutdowns; their effect is in "
            "it only as far as the log shows it",
            DataWarning,
        )
    hours = {hours_in(model.time_unit), hours_in(time_unit)}
    if None not in hours and len(hours) > 1:
        raise InputError(
            f"the model counts time in {model.time_unit}, but the log in {time_unit}; "
            "read the log in the model's unit"
        )

    components = {}
    for name, part in model.components.items():
        effect = model.repair_effect if part.repair_effect is None else part.repair_effect
        components[name] = replace(part, repair_effect=effect)
    return components


def match_log(log: growth.OutageLog, names: tuple[str, ...]) -> growth.OutageLog:
    """The log of exactly these components. One that has no row was watched, and never failed."""
    logged = set(log.systems)
    wanted = set(names)
    absent = [name for name in names if name not in logged]
    extra = [name for name in log.systems if name not in wanted]
    lookalikes = set(map(fold, extra))
    for name in absent:
        if len(absent) == len(names) or fold(name) in lookalikes:
            raise InputError(f"the log has no component {name!r}. {suggest(name, extra)}")

    if extra:
        message = f"{listing(extra)}: left out, being absent from the structure"
        if absent:
            message += f"; {listing(absent)} of the structure never appear in the log"
        warn(message, DataWarning)
    completed = replace(
        log,
        systems=(*log.systems, *absent),
        start=np.append(log.start, [log.start.min()] * len(absent)),
        end=np.append(log.end, [log.end.max()] * len(absent)),
    )
    return completed.select(*names)


def in_order(log: growth.OutageLog, names: tuple[str, ...]) -> growth.OutageLog:
    """The same log, with its systems numbered as ``names`` has them."""
    places = {name: place for place, name in enumerate(names)}
    new_number = np.array([places[name] for name in log.systems])
    old_number = np.argsort(new_number)
    order = np.argsort(new_number[log.system], kind="stable")
    return replace(
        log,
        systems=names,
        start=log.start[old_number],
        end=log.end[old_number],
        system=new_number[log.system][order],
        down=log.down[order],
        up=log.up[order],
        open=log.open[order],
    )


def find_in_service(log: growth.OutageLog, vital: Array) -> Array:
    """Which components go on. One whose log ends early has left, unless ends mean something else.

    They do if no two components reach the latest end, and either each record stops at its own last
    entry or the times are the ages of a fleet.
    """
    reaches_end = log.end == log.end.max()
    if unknown := [log.systems[unit] for unit in np.flatnonzero(~reaches_end & ~vital)]:
        raise InputError(
            f"the log of {listing(unknown)} ends early, so the present state is unknown; "
            "give all components the same end"
        )

    last_entry = np.full(log.fleet_size, -np.inf)
    np.maximum.at(last_entry, log.system, log.up)
    end_at_entries = np.all((last_entry == log.end) | np.isinf(last_entry))
    are_ages = log.origin is None and log.fleet_size >= 3 and not log.start.any()
    if reaches_end.sum() == 1 and (end_at_entries or are_ages):
        return np.ones(log.fleet_size, bool)
    return reaches_end


def group_alike(names: tuple[str, ...], patterns: Iterable[str]) -> tuple[tuple[str, ...], Array]:
    """The groups' labels, and each component's group. One that matches no pattern stands alone."""
    labels: list[str] = []
    group = np.full(len(names), -1)
    for pattern in patterns:
        members = [unit for unit in np.flatnonzero(group < 0) if fnmatchcase(names[unit], pattern)]
        if not members:
            raise InputError(f"alike: {pattern!r} matches no further component of {listing(names)}")
        group[members] = len(labels)
        if len(members) == 1:
            labels.append(names[members[0]])
        else:
            labels.append("all components" if pattern == "*" else pattern)

    for unit in np.flatnonzero(group < 0):
        group[unit] = len(labels)
        labels.append(names[unit])
    return tuple(labels), group
