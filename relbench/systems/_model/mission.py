"""Phased missions: a cycle of phases, each with its own structure and distributions.

The rules are those of Guo, Mettas and Monteforte, "Reliability Evaluation and Application for
Systems with Different Phases" (2008). ``docs/missions.md`` states them in full.
"""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from dataclasses import KW_ONLY, dataclass, replace
from typing import TYPE_CHECKING, Any, TypeAlias

import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import InputError, listing, located, suggest
from relbench.core._laws.adapters import check_duration
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.core._results import Result
from relbench.systems._model.checks import Effect, check_effect, check_flag, check_mapping, store
from relbench.systems._model.component import (
    PLANT_KEYS,
    Component,
    options_of,
    table_row,
)
from relbench.systems._model.structure import Structure, form_of
from relbench.systems._model.system import MAX_COMPONENTS, System, check_parts

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PHASES = 1000
MAX_STAGES = 1_000_000
POLICIES = ("end", "continue", "maintenance")
NEAR = 1 + 1e-14  # a time within this factor of a phase's end is at that end


@dataclass(frozen=True, init=False)
class Phase:
    """A stretch of a mission. The ``components`` listed are active in it; the others do not age.

    A listed component that the ``structure`` leaves out still ages, and may fail unnoticed.

    Parameters
    ----------
    name : str
        A name that no other phase of the mission has.
    duration : float
        Its length.
    structure : str or Structure
        Which components must be up in it.
    components : dict of str to Component
        The active components, with their distributions in this phase.
    """

    name: str
    duration: float
    structure: Structure
    components: Mapping[str, Component]

    def __init__(
        self,
        name: str,
        duration: float,
        structure: Structure | str,
        components: Mapping[str, Component],
    ) -> None:
        if not isinstance(name, str) or not name:
            raise InputError(f"a phase's name must be text, not {name!r:.60}")
        length = check.positive("duration", duration)
        logic, parts = check_parts(structure, components)
        for label, part in parts.items():
            if refused := [key for key in options_of(part) if key in PLANT_KEYS]:
                raise InputError(f"components.{label}: {not_for_missions(refused[0])}")
        store(self, name=name, duration=length, structure=logic, components=parts)


@dataclass(frozen=True)
class Maintenance:
    """What the maintenance phase does to one component.

    Parameters
    ----------
    repair : Distribution, optional
        How long its repair takes, if it has failed. Without it, the component stays down.
    repair_effect : {"perfect", "minimal"} or float, optional
        The share of its age that the repair removes. The default is that of the phase in which it
        failed.
    preventive : Distribution, optional
        How long a service takes.
    preventive_age : float, optional
        The operating time from which a working component gets a service.
    preventive_effect : {"perfect", "minimal"} or float, default "perfect"
        The share of its age that a service removes.
    """

    repair: Distribution | None = None
    _: KW_ONLY
    repair_effect: Effect | None = None
    preventive: Distribution | None = None
    preventive_age: float | None = None
    preventive_effect: Effect = "perfect"

    def __post_init__(self) -> None:
        if (self.preventive is None) != (self.preventive_age is None):
            raise InputError("give preventive (how long it takes) and preventive_age together")

        store(self, preventive_effect=check_effect(self.preventive_effect, "preventive_effect"))
        if self.repair is not None:
            store(self, repair=check_duration("repair", self.repair))
        if self.repair_effect is not None:
            store(self, repair_effect=check_effect(self.repair_effect))
        if self.preventive is not None:
            store(
                self,
                preventive=check_duration("preventive", self.preventive),
                preventive_age=check.non_negative("preventive_age", self.preventive_age),
            )


@dataclass(frozen=True, repr=False, init=False)
class Mission(Result):
    """Phases that repeat as a cycle.

    Parameters
    ----------
    phases : list of Phase
        The phases of one cycle, in order.
    on_failure : {"end", "continue", "maintenance"}, default "end"
        What follows a system failure: the paper's types I, II and III. The first two use the
        phases' repairs. The third uses only ``maintenance``, which also closes every completed
        cycle.
    repair_effect : {"perfect", "minimal"} or float, default "minimal"
        The share of a component's age that a repair removes.
    ages_while_down : bool, default True
        If false, working components neither age nor fail while the system is down.
    maintenance : dict of str to Maintenance, optional
        What the maintenance phase does, by component.
    name, time_unit : str, optional
        Labels for reports.

    References
    ----------
    Guo, Mettas and Monteforte, "Reliability Evaluation and Application for Systems with Different
    Phases" (2008).

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench.systems import Component, Mission, Phase
    >>> engines = dict.fromkeys("ab", Component(rb.Weibull(shape=2, scale=900)))
    >>> Mission([Phase("climb", 1, "a & b", engines), Phase("cruise", 5, "a | b", engines)]).cycle
    6.0
    """

    phases: tuple[Phase, ...]
    on_failure: str
    repair_effect: Effect
    ages_while_down: bool
    maintenance: Mapping[str, Maintenance]
    name: str
    time_unit: str

    def __init__(
        self,
        phases: Iterable[Phase],
        *,
        on_failure: str = "end",
        repair_effect: Effect = "minimal",
        ages_while_down: bool = True,
        maintenance: Mapping[str, Maintenance] | None = None,
        name: str = "",
        time_unit: str = "",
    ) -> None:
        store(
            self,
            phases=tuple(phases) if isinstance(phases, Iterable) else (phases,),
            on_failure=check.choice("on_failure", on_failure, POLICIES),
            repair_effect=check_effect(repair_effect),
            ages_while_down=check_flag("ages_while_down", ages_while_down),
            maintenance=check_mapping("maintenance", maintenance or {}, Maintenance),
            name=name,
            time_unit=time_unit,
        )
        self._check_phases()
        self._check_components()

    def _check_phases(self) -> None:
        if not 1 <= len(self.phases) <= MAX_PHASES:
            raise InputError(f"phases: give from 1 to {MAX_PHASES:,}, not {len(self.phases):,}")
        taken = {"maintenance"} if self.on_failure == "maintenance" else set()
        for number, phase in enumerate(self.phases, 1):
            if not isinstance(phase, Phase):
                raise InputError(f"phases[{number}] must be a Phase, not {phase!r:.80}")
            if phase.name in taken:
                raise InputError(f"phases[{number}]: the name {phase.name!r} is already in use")
            taken.add(phase.name)
        check.number("the phases' total duration", sum(phase.duration for phase in self.phases))
        if self.on_failure == "maintenance" and not self.maintenance:
            raise InputError("on_failure is 'maintenance', but no maintenance is given")

    def _check_components(self) -> None:
        known = set(component_names(self))
        check.count("the number of components", len(known), most=MAX_COMPONENTS)
        check.count("components × phases", len(known) * len(self.phases), most=MAX_STAGES)

        first: dict[str, Component] = {}
        for number, phase in enumerate(self.phases, 1):
            if unused := phase.components.keys() - known:
                names = listing(sorted(unused))
                raise InputError(f"phases[{number}].components: {names} not used in any structure")
            for name, part in phase.components.items():
                with located(f"phases[{number}].components.{name}"):
                    _check_against(part, first.setdefault(name, part))
        for name in self.maintenance:
            if name not in known:
                raise InputError(f"maintenance: unknown component {name!r}. {suggest(name, known)}")

    @property
    def cycle(self) -> float:
        """The length of one cycle, without maintenance."""
        return math.fsum(phase.duration for phase in self.phases)

    def without_repair(self) -> Mission:
        """The same phases with nothing repaired, ending at the first system failure.

        Returns
        -------
        Mission
            A copy without repairs or maintenance.
        """
        phases = []
        for phase in self.phases:
            parts = {name: replace(part, repair=None) for name, part in phase.components.items()}
            phases.append(replace(phase, components=parts))
        return replace(self, phases=tuple(phases), on_failure="end", maintenance={})

    def to_frame(self) -> pd.DataFrame:
        """Each phase's active components, with the repairs that apply under ``on_failure``.

        Returns
        -------
        pandas.DataFrame
            A row for each phase and component.
        """
        rows = {
            (phase.name, name): table_row(part)
            for phase in self.phases
            for name, part in phase.components.items()
        }
        if self.on_failure == "maintenance":
            for (_, name), row in rows.items():
                task = self.maintenance.get(name, Maintenance())
                row |= {
                    "repair": str(task.repair or "never"),
                    "mean repair": task.repair.mean if task.repair else math.nan,
                }
                if task.preventive:
                    row["preventive"] = f"{task.preventive} from age {task.preventive_age:g}"
        index = pd.MultiIndex.from_tuples(rows, names=["phase", "component"])
        return pd.DataFrame(list(rows.values()), index)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each phase's structure.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.
        """
        from relbench.systems._model.drawing import draw_stack

        titles = [f"{p.name}: {p.duration:,.6g} {self.time_unit}".strip() for p in self.phases]
        return draw_stack(titles, [form_of(phase.structure) for phase in self.phases], ax)

    def _heading(self) -> str:
        size = f"{len(self.phases):,} phases, {len(component_names(self)):,} components"
        return f"{self.name or 'Mission'}: {size}"

    def _facts(self) -> Mapping[str, Any]:
        facts = {
            "cycle": f"{self.cycle:,.6g} {self.time_unit}".strip(),
            "on failure": self.on_failure,
            "repair effect": self.repair_effect,
        }
        if not self.ages_while_down:
            facts["ages while down"] = "no"
        return facts


Model: TypeAlias = System | Mission


def component_names(mission: Mission) -> tuple[str, ...]:
    """The components, in order of first appearance in the phases' structures."""
    return tuple(dict.fromkeys(name for phase in mission.phases for name in phase.structure.names))


def not_for_missions(key: str) -> str:
    """Why a key of ordinary systems is refused in a mission."""
    hint = "; use on_failure = 'maintenance'" if key in ("service", "shutdowns") else ""
    return f"{key} is for ordinary systems, and a mission cannot honour it{hint}"


def _check_against(part: Component, first: Component) -> None:
    """Check a component's entry in one phase against its entry in the first that lists it."""
    if part.down_for is not None:
        raise InputError("down_for is for ordinary systems; a mission starts with all working")
    if part.age not in (0, first.age):
        raise InputError("age belongs in the first phase that lists the component")
    if isinstance(part.failure, Fixed) != isinstance(first.failure, Fixed):
        raise InputError("a fixed life in one phase has no equivalent age under a random one")


def require_model(model: Any) -> Model:
    """The model, if it is one."""
    if not isinstance(model, System | Mission):
        raise InputError(f"expected a model, such as systems.load(path) gives, not {model!r:.80}")
    return model


@dataclass(frozen=True)
class Stage:
    """One component in one phase, as the solvers see it.

    Its age under the distribution ``life`` grows by ``pace`` in a unit of time, and its operating
    time by ``duty``. Phases whose distributions differ only in scale share one ``life``. A repair
    leaves the share ``keep`` of the age. An inactive component has a pace of zero, and the
    distribution that it had before.
    """

    life: Distribution
    pace: float
    duty: float
    repair: Distribution | None
    keep: float
