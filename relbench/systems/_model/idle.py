"""Keys that have no effect on the model that holds them.

An *idle* key has nothing to act on. A format 1 file with one opens with a warning, and a format 2
file is refused. A key about wear does act on an exponential life, and the answer is right, but it
is the same as without the key. That gets a warning in any file. In Python both are allowed, so
that ``dataclasses.replace`` can switch one setting at a time.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator

from relbench.core._errors import listing
from relbench.core._laws.distributions import Fixed
from relbench.systems._model.component import Component, restoration_of
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.mission import Maintenance, Mission, Model
from relbench.systems._model.system import System


def idle_keys(model: Model) -> list[str]:
    """A sentence for each key that has no effect."""
    return list(_of_mission(model) if isinstance(model, Mission) else _of_system(model))


def keys_without_wear(model: Model) -> list[str]:
    """A sentence for each key about wear that is given to components which do not wear."""
    if isinstance(model, Mission):
        return []

    names_by_key: dict[str, list[str]] = defaultdict(list)
    for name, part in model.components.items():
        if is_memoryless(part.failure):
            for key in _keys_about_wear(model, name, part):
                names_by_key[key].append(name)
    return [
        f"{key} changes nothing for {listing(names)}, since an exponential life does not wear. "
        "For wear, give a Weibull life with a shape above 1"
        for key, names in names_by_key.items()
    ]


def _keys_about_wear(system: System, name: str, part: Component) -> Iterator[str]:
    """The component's keys that could matter only by making a failure more or less likely."""
    service = part.service
    if service is None or service.policy != "age":  # else they decide when a service is due
        if part.age:
            yield "age"
        if part.repair and part.repair_effect is not None and restoration_of(part, "perfect") < 1:
            yield "repair_effect"

    if service and service.duration == Fixed(0) and not (part.costs and part.costs.service):
        # Even a service that takes no time hands a member's duty to the next.
        takes_turns = any(name in group.members for group in system.standby.values())
        if not takes_turns:
            yield "service"


def _of_system(system: System) -> Iterator[str]:
    for name, part in system.components.items():
        if part.repair_effect is not None and part.repair is None:
            yield f"components.{name}: repair_effect has no effect without a repair"

    parts = system.components.values()
    inherited = any(part.repair and part.repair_effect is None for part in parts)
    if system.repair_effect != "perfect" and not inherited:
        yield "repair_effect has no effect: no component is repaired with it"


def _of_mission(mission: Mission) -> Iterator[str]:
    policy = f"on_failure = {mission.on_failure!r}"
    if mission.on_failure == "maintenance":
        yield from _of_maintenance(mission)
    elif mission.maintenance:
        yield (
            f"maintenance has no effect with {policy}, only with 'maintenance'. For planned work "
            "on a plant, write an ordinary system with a component's `service` or with `shutdowns`"
        )
    if not mission.ages_while_down and mission.on_failure != "continue":
        yield f"ages_while_down has no effect with {policy}, where nothing ages while down"

    inherited = False
    for number, phase in enumerate(mission.phases, 1):
        for name, part in phase.components.items():
            if mission.on_failure == "maintenance":
                task = mission.maintenance.get(name, Maintenance())
                decides = task.repair is not None and task.repair_effect is None
            else:
                decides = part.repair is not None

            inherited |= decides and part.repair_effect is None
            if part.repair_effect is not None and not decides:
                place = f"phases[{number}].components.{name}"
                yield f"{place}: repair_effect has no effect, as no repair is made with it"
    if mission.repair_effect != "minimal" and not inherited:
        yield "repair_effect has no effect: no component is repaired with it"


def _of_maintenance(mission: Mission) -> Iterator[str]:
    repaired = [
        f"phases[{number}].components.{name}"
        for number, phase in enumerate(mission.phases, 1)
        for name, part in phase.components.items()
        if part.repair
    ]
    if repaired:
        others = f" and {len(repaired) - 1:,} more" if repaired[1:] else ""
        yield (
            f"{repaired[0]}{others}: repair has no effect with on_failure = 'maintenance', "
            "which repairs only by the table `maintenance`"
        )

    for name, task in mission.maintenance.items():
        place = f"maintenance.components.{name}"
        if task.repair_effect is not None and task.repair is None:
            yield f"{place}: repair_effect has no effect without a repair"
        if task.preventive_effect != "perfect" and task.preventive is None:
            yield f"{place}: preventive_effect has no effect without preventive"
