"""A component: how it fails, and how it is repaired, serviced and tested."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, fields
from typing import Any

from relbench.core import _checks as check
from relbench.core._errors import InputError
from relbench.core._laws.adapters import check_duration, duration
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed
from relbench.systems._model.checks import (
    Effect,
    check_effect,
    check_name,
    check_record,
    restoration,
    store,
)
from relbench.systems._model.damage import can_reach
from relbench.systems._model.upkeep import Costs, ProofTest, Service

# The keys of a component that need model format 2, and that a mission cannot honour.
PLANT_KEYS = ("crew", "priority", "spare", "service", "test", "capacity", "costs")


@dataclass(frozen=True, init=False)
class Component:
    """A part that fails, and may be repaired.

    Parameters
    ----------
    failure : Distribution
        Its life. A frozen continuous distribution of ``scipy.stats`` serves as well.
    repair : Distribution, optional
        How long a repair takes. Without it, a failed component stays down.
    mtbf, mttr : float, optional
        Short for an exponential ``failure`` or ``repair`` with this mean.
    description : str, optional
        A label for tables.
    age : float, default 0
        It starts this old, and its life is conditional on that.
    down_for : float, optional
        It starts under a repair that has lasted this long. ``age`` is then its age when it failed.
    repair_effect : {"perfect", "minimal"} or float, optional
        The share of its age that a repair removes. The default is the model's.
    duty_cycle : float, default 1
        Its operating time in a unit of time.
    crew : str, optional
        The crew that repairs and services it. Without one, work starts at once.
    priority : float, default 0
        The crew takes the highest priority first.
    spare : str, optional
        The stock from which each repair takes a part.
    service : Service or dict, optional
        Its preventive work.
    test : ProofTest or dict, optional
        With a test, its failures are unseen until a test finds them.
    capacity : float, optional
        What it can deliver while it runs. The default is no limit.
    costs : Costs or dict, optional
        The cost of a repair and of a service.

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench.systems import Component, Service
    >>> Component(mtbf=5000, mttr=8).repair
    Exponential(mean=8.0)
    >>> wearing = rb.Weibull(shape=2.5, scale=2000)
    >>> Component(wearing, mttr=48, service=Service(every=1000, duration=8)).service.policy
    'age'
    """

    failure: Distribution
    repair: Distribution | None = None
    description: str = field(default="", kw_only=True)
    age: float = field(default=0.0, kw_only=True)
    down_for: float | None = field(default=None, kw_only=True)
    repair_effect: Effect | None = field(default=None, kw_only=True)
    duty_cycle: float = field(default=1.0, kw_only=True)
    crew: str | None = field(default=None, kw_only=True)
    priority: float = field(default=0.0, kw_only=True)
    spare: str | None = field(default=None, kw_only=True)
    service: Service | None = field(default=None, kw_only=True)
    test: ProofTest | None = field(default=None, kw_only=True)
    capacity: float | None = field(default=None, kw_only=True)
    costs: Costs | None = field(default=None, kw_only=True)

    def __init__(
        self,
        failure: Distribution | None = None,
        repair: Distribution | None = None,
        *,
        mtbf: float | None = None,
        mttr: float | None = None,
        description: str = "",
        age: float = 0.0,
        down_for: float | None = None,
        repair_effect: Effect | None = None,
        duty_cycle: float = 1.0,
        crew: str | None = None,
        priority: float = 0.0,
        spare: str | None = None,
        service: Service | Mapping[str, Any] | None = None,
        test: ProofTest | Mapping[str, Any] | None = None,
        capacity: float | None = None,
        costs: Costs | Mapping[str, float] | None = None,
    ) -> None:
        if failure is None and mtbf is None:
            raise InputError("the key 'failure' is missing; give its distribution, or mtbf")

        store(
            self,
            failure=_given_or_exponential("failure", failure, "mtbf", mtbf),
            repair=_given_or_exponential("repair", repair, "mttr", mttr),
            description=description,
            age=check.non_negative("age", age),
            down_for=None if down_for is None else check.non_negative("down_for", down_for),
            repair_effect=None if repair_effect is None else check_effect(repair_effect),
            duty_cycle=check.non_negative("duty_cycle", duty_cycle),
            crew=None if crew is None else check_name("crew", crew),
            priority=check.number("priority", priority),
            spare=None if spare is None else check_name("spare", spare),
            service=None if service is None else check_record("service", service, Service),
            test=None if test is None else check_record("test", test, ProofTest),
            capacity=None if capacity is None else check.non_negative("capacity", capacity),
            costs=None if costs is None else check_record("costs", costs, Costs),
        )

        self._check_start()
        self._check_every_key_acts()

    def __repr__(self) -> str:
        shown = {"failure": self.failure, "repair": self.repair} | options_of(self)
        return f"Component({', '.join(f'{key}={value!r}' for key, value in shown.items())})"

    def _check_start(self) -> None:
        if self.failure == Fixed(0):
            raise InputError("failure: a fixed life must be longer than 0")
        starts_used = self.age and self.down_for is None
        if starts_used and not can_reach(duration(self.failure), self.age):
            raise InputError(f"age: no life of {self.failure} lasts beyond {self.age:g}")
        if self.down_for and self.repair and not can_reach(duration(self.repair), self.down_for):
            raise InputError(f"down_for: no repair of {self.repair} lasts beyond {self.down_for:g}")

    def _check_every_key_acts(self) -> None:
        costs = self.costs or Costs()
        needs = [
            ("crew", self.crew is not None, "a repair or a service", self.repair or self.service),
            ("priority", self.priority, "a crew", self.crew is not None),
            ("spare", self.spare is not None, "a repair", self.repair),
            ("test", self.test, "a repair", self.repair),
            ("costs.repair", costs.repair, "a repair", self.repair),
            ("costs.service", costs.service, "a service", self.service),
        ]
        for key, given, needed, present in needs:
            if given and not present:
                raise InputError(f"{key} has no effect without {needed}")


def _given_or_exponential(key: str, given: Any, short: str, mean: Any) -> Distribution | None:
    if mean is None:
        return None if given is None else check_duration(key, given)
    if given is not None:
        raise InputError(f"give {key} or {short}, not both")
    if short == "mttr" and check.non_negative(short, mean) == 0:
        return Fixed(0)
    return Exponential(mean=check.positive(short, mean))


def options_of(component: Component) -> dict[str, Any]:
    """The keyword options that differ from their defaults."""
    return {
        option.name: getattr(component, option.name)
        for option in fields(component)
        if option.kw_only and getattr(component, option.name) != option.default
    }


def restoration_of(component: Component, default: Effect) -> float:
    """The share of its age that a repair removes, given the model's ``repair_effect``."""
    return restoration(default if component.repair_effect is None else component.repair_effect)


def table_row(component: Component) -> dict[str, Any]:
    """The component in a table."""
    row = {
        "failure": str(component.failure),
        "mean life": duration(component.failure).mean,
        "repair": str(component.repair or "never"),
        "mean repair": duration(component.repair).mean if component.repair else math.nan,
    }
    for key, value in options_of(component).items():
        if isinstance(value, Costs):
            row |= {"repair cost": value.repair, "service cost": value.service}
        elif isinstance(value, Service):
            row[key] = f"every {value.every:g} by {value.policy}"
        elif isinstance(value, ProofTest):
            row[key] = f"every {value.every:g}"
        else:
            row[key.replace("_", " ")] = value
    return row
