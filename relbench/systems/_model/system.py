"""A repairable system: a structure, its components, and what they share."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import InputError, listing, located, suggest
from relbench.core._results import Result
from relbench.systems._model.checks import Effect, check_effect, check_flag, check_mapping, store
from relbench.systems._model.component import Component, table_row
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.expression import Block, Gate
from relbench.systems._model.groups import CommonCause, Standby
from relbench.systems._model.network import Network
from relbench.systems._model.structure import Structure, form_of
from relbench.systems._model.upkeep import Crew, Shutdown, Spare

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_COMPONENTS = 20_000


@dataclass(frozen=True, repr=False, init=False)
class System(Result):
    """A coherent system of components, and the way in which it is run.

    Wherever a ``Crew``, ``Spare`` or the like is expected, a dict of its arguments serves too.

    Parameters
    ----------
    structure : str or Structure
        Which components and standby groups must be up, such as ``"feed & (a | b)"``.
    components : dict of str to Component
        The components, by name.
    name, time_unit : str, optional
        Labels for reports.
    repair_effect : {"perfect", "minimal"} or float, default "perfect"
        The share of a component's age that a repair removes.
    ages_while_down : bool, default True
        If false, working components neither age nor fail while the system is down.
    crews : dict of str to Crew, optional
        The crews that components name.
    spares : dict of str to Spare, optional
        The stocks that components name.
    standby : dict of str to Standby, optional
        The standby groups that the structure names.
    common_causes : dict of str to CommonCause, optional
        Groups of components that can fail together.
    shutdowns : dict of str to Shutdown, optional
        Planned stops of the whole plant.
    demand : float, optional
        What the plant should deliver, in the unit of the components' ``capacity``.
    downtime_cost : float, default 0
        The cost of each unit of time that the system is down, planned or not.

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench.systems import Component, Crew, Standby, System
    >>> pump = Component(rb.Weibull(shape=1.8, scale=2800), mttr=4)
    >>> System("a | b", {"a": pump, "b": pump}, time_unit="h").structure.minimal_cuts()
    [('a', 'b')]

    A duty pump and a standby pump, with one fitter for both:

    >>> pump = Component(rb.Weibull(shape=1.8, scale=2800), mttr=4, crew="fitters")
    >>> station = System(
    ...     "pumps",
    ...     {"a": pump, "b": pump},
    ...     standby={"pumps": Standby(["a", "b"], start_failure=0.02)},
    ...     crews={"fitters": Crew(size=1)},
    ... )
    """

    structure: Structure
    components: Mapping[str, Component]
    name: str
    time_unit: str
    repair_effect: Effect
    ages_while_down: bool
    crews: Mapping[str, Crew]
    spares: Mapping[str, Spare]
    standby: Mapping[str, Standby]
    common_causes: Mapping[str, CommonCause]
    shutdowns: Mapping[str, Shutdown]
    demand: float | None
    downtime_cost: float

    def __init__(
        self,
        structure: Structure | str,
        components: Mapping[str, Component],
        *,
        name: str = "",
        time_unit: str = "",
        repair_effect: Effect = "perfect",
        ages_while_down: bool = True,
        crews: Mapping[str, Crew | Mapping[str, Any]] | None = None,
        spares: Mapping[str, Spare | Mapping[str, Any]] | None = None,
        standby: Mapping[str, Standby | Mapping[str, Any]] | None = None,
        common_causes: Mapping[str, CommonCause | Mapping[str, Any]] | None = None,
        shutdowns: Mapping[str, Shutdown | Mapping[str, Any]] | None = None,
        demand: float | None = None,
        downtime_cost: float = 0.0,
    ) -> None:
        groups = check_mapping("standby", standby or {}, Standby)
        logic, parts = check_parts(structure, components, groups)

        store(
            self,
            structure=logic,
            components=parts,
            name=name,
            time_unit=time_unit,
            repair_effect=check_effect(repair_effect),
            ages_while_down=check_flag("ages_while_down", ages_while_down),
            crews=check_mapping("crews", crews or {}, Crew),
            spares=check_mapping("spares", spares or {}, Spare),
            standby=groups,
            common_causes=check_mapping("common_causes", common_causes or {}, CommonCause),
            shutdowns=check_mapping("shutdowns", shutdowns or {}, Shutdown),
            demand=None if demand is None else check.positive("demand", demand),
            downtime_cost=check.non_negative("downtime_cost", downtime_cost),
        )

        self._check_standby()
        self._check_shared("crew", self.crews)
        self._check_shared("spare", self.spares)
        self._check_repairs_under_way()
        self._check_common_causes()
        self._check_shutdowns()
        self._check_capacities()

    def to_frame(self) -> pd.DataFrame:
        """The components with their distributions and options.

        Returns
        -------
        pandas.DataFrame
            A row for each component.
        """
        rows = {name: table_row(part) for name, part in self.components.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the structure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from relbench.systems._model.drawing import draw

        return draw(form_of(self.structure), ax, self.standby)

    def _heading(self) -> str:
        return f"{self.name or 'System'}: {len(self.components):,} components"

    def _facts(self) -> Mapping[str, Any]:
        facts: dict[str, Any] = {}
        if self.time_unit:
            facts["time unit"] = self.time_unit
        if self.repair_effect != "perfect":
            facts["repair effect"] = self.repair_effect
        if not self.ages_while_down:
            facts["ages while down"] = "no"

        for name, crew in self.crews.items():
            facts[f"crew {name}"] = f"size {crew.size}"
        for name, spare in self.spares.items():
            facts[f"spare {name}"] = f"{spare.stock} in stock, lead time {spare.lead_time}"
        for name, group in self.standby.items():
            facts[f"standby {name}"] = (
                f"{group.needed} of {', '.join(group.members)}; "
                f"dormancy {group.dormancy:g}, start failure {group.start_failure:g}"
            )
        for name, cause in self.common_causes.items():
            facts[f"common cause {name}"] = f"{', '.join(cause.members)}; beta {cause.beta:g}"
        for name, stop in self.shutdowns.items():
            renewed = "everything" if stop.renews is None else ", ".join(stop.renews) or "nothing"
            facts[f"shutdown {name}"] = (
                f"every {stop.every:g}, duration {stop.duration}, renews {renewed}"
            )

        if self.demand:
            facts["demand"] = self.demand
        if self.downtime_cost:
            facts["downtime cost"] = self.downtime_cost
        return facts

    def _check_standby(self) -> None:
        blocks = set(self.structure.names)
        for name, group in self.standby.items():
            with located(f"standby.{name}"):
                if name in self.components:
                    raise InputError("a component has this name too")
                _check_known(group.members, self.components)
                if name not in blocks:
                    raise InputError(
                        "the group is not used in the structure; write its name there, in place "
                        "of its members"
                    )
                if loose := [member for member in group.members if member in blocks]:
                    raise InputError(f"{listing(loose)} cannot be in the structure as well")

        members = _members_of_one_group("standby", self.standby.values())
        if unused := self.components.keys() - blocks - members:
            raise InputError(f"components: {listing(sorted(unused))} not used in the structure")

    def _check_shared(self, key: str, defined: Mapping[str, Any]) -> None:
        """Every crew or spare that is named must be defined, and the other way round."""
        named = set()
        for name, part in self.components.items():
            wanted = getattr(part, key)
            if wanted is not None and wanted not in defined:
                hint = suggest(wanted, defined) if defined else f"Define it under {key}s."
                raise InputError(f"components.{name}: unknown {key} {wanted!r}. {hint}")
            named.add(wanted)
        for name in defined:
            if name not in named:
                raise InputError(f"{key}s.{name} has no effect: no component has it as its {key}")

    def _check_repairs_under_way(self) -> None:
        parts = self.components.values()
        jobs = Counter(part.crew for part in parts if part.repair and part.down_for is not None)
        for name, crew in self.crews.items():
            if jobs[name] > crew.size:
                raise InputError(
                    f"crews.{name}: {jobs[name]} components start under repair (down_for), "
                    f"but its size is {crew.size}"
                )

    def _check_common_causes(self) -> None:
        for name, cause in self.common_causes.items():
            with located(f"common_causes.{name}"):
                _check_known(cause.members, self.components)
                parts = [self.components[member] for member in cause.members]
                exponential = all(is_memoryless(part.failure) for part in parts)
                if not exponential or len({f"{part.failure.mean:.12g}" for part in parts}) > 1:
                    raise InputError("the members must have one and the same exponential life")
                if len({part.duty_cycle for part in parts}) > 1:
                    raise InputError("the members must have the same duty_cycle")

                diagnosed = {part.test.diagnostic_coverage for part in parts if part.test}
                if len(diagnosed) > 1:
                    raise InputError("the members' tests must have the same diagnostic_coverage")
                if cause.beta_detected is not None and not any(diagnosed):
                    raise InputError(
                        "beta_detected has no effect unless the members' tests have a "
                        "diagnostic_coverage"
                    )
        _members_of_one_group("common_causes", self.common_causes.values())

    def _check_shutdowns(self) -> None:
        for name, shutdown in self.shutdowns.items():
            with located(f"shutdowns.{name}.renews"):
                _check_known(shutdown.renews or (), {*self.components, *self.standby})

    def _check_capacities(self) -> None:
        rated = [name for name, part in self.components.items() if part.capacity is not None]
        if rated and self.demand is None:
            raise InputError(f"components.{rated[0]}: capacity has no effect without a demand")
        if self.demand is None:
            return
        if not rated:
            raise InputError("demand has no effect unless some component has a capacity")

        form = form_of(self.structure)
        if isinstance(form, Network):
            raise InputError("capacities need a structure of &, | and at_least, not links")
        limited = set(rated)
        limited |= {name for name, g in self.standby.items() if limited.intersection(g.members)}
        _counted_once(form, limited)


def check_parts(
    structure: Any, components: Any, groups: Collection[str] = ()
) -> tuple[Structure, dict[str, Component]]:
    """A structure, and components by name that include all those it uses beside ``groups``."""
    with located("structure"):
        logic = structure if isinstance(structure, Structure) else Structure(structure)
    parts = check_mapping("components", components, Component)
    if len(parts) > MAX_COMPONENTS:
        raise InputError(f"{len(parts):,} components are over the limit of {MAX_COMPONENTS:,}")

    with located("structure"):
        _check_known(logic.names, dict.fromkeys([*parts, *groups]))
    return logic, parts


def adds_capacities(gate: Gate) -> bool:
    """Whether a gate delivers the sum of its parts, and not the least of them as ``&`` does."""
    return gate.need < len(gate.parts) or gate.voting


def _check_known(names: Iterable[str], known: Collection[str]) -> None:
    for name in names:
        if name not in known:
            raise InputError(f"unknown component {name!r}. {suggest(name, known)}")


def _members_of_one_group(key: str, groups: Iterable[Standby | CommonCause]) -> set[str]:
    """The members of all the groups, none of which may belong to two."""
    memberships = Counter(member for group in groups for member in group.members)
    if shared := [member for member, count in memberships.items() if count > 1]:
        raise InputError(f"{key}: {listing(shared)} cannot be in more than one group")
    return set(memberships)


def _counted_once(block: Block, limited: set[str]) -> set[str]:
    """The blocks with a capacity under this one. No sum may count one of them twice."""
    if isinstance(block, str):
        return limited & {block}

    found: set[str] = set()
    for part in block.parts:
        below = _counted_once(part, limited)
        if adds_capacities(block) and (twice := found & below):
            raise InputError(
                f"structure: the capacity of {listing(sorted(twice))} would count twice, in "
                "branches that add up; write it once, as in a & (b | c)"
            )
        found |= below
    return found
