"""A repairable system: a structure, and a life and a repair law for each component."""

from collections.abc import Mapping
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any

import pandas as pd

from relbench.core._adapters import check_duration, duration
from relbench.core._distributions import Distribution, Fixed
from relbench.core._errors import InputError, listing, located, suggest
from relbench.core._results import Result
from relbench.systems._structure import Structure

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_COMPONENTS = 20_000


@dataclass(frozen=True)
class Component:
    """A part that starts new, fails, and is repaired at once; without ``repair``, never."""

    failure: Distribution
    repair: Distribution | None = None
    _: KW_ONLY
    description: str = ""

    def __post_init__(self) -> None:
        object.__setattr__(self, "failure", check_duration("failure", self.failure))
        if self.repair is not None:
            object.__setattr__(self, "repair", check_duration("repair", self.repair))
        if self.failure == Fixed(0):
            raise InputError("failure: a fixed life must be longer than 0")

    @cached_property
    def _laws(self) -> tuple[Distribution, Distribution | None]:
        """Life and repair as the solvers use them."""
        return duration(self.failure), None if self.repair is None else duration(self.repair)


@dataclass(frozen=True, repr=False, init=False)
class System(Result):
    """A coherent system of independent components.

    >>> import relbench as rb
    >>> pump = Component(rb.Weibull(shape=1.8, scale=2800), rb.Exponential(mean=4))
    >>> System("a | b", {"a": pump, "b": pump}, time_unit="h").structure.minimal_cuts()
    [('a', 'b')]
    """

    structure: Structure
    components: Mapping[str, Component]
    name: str
    time_unit: str

    def __init__(
        self,
        structure: Structure | str,
        components: Mapping[str, Component],
        *,
        name: str = "",
        time_unit: str = "",
    ) -> None:
        with located("structure"):
            logic = structure if isinstance(structure, Structure) else Structure(structure)
        vars(self).update(
            structure=logic,
            components=check_components(logic, components),
            name=name,
            time_unit=time_unit,
        )

    def to_frame(self) -> pd.DataFrame:
        """The components with their laws."""
        rows = {
            name: {
                "failure": str(part.failure),
                "mean life": part._laws[0].mean,
                "repair": str(part.repair or "never"),
                "mean repair": float("nan") if part._laws[1] is None else part._laws[1].mean,
            }
            | ({"description": part.description} if part.description else {})
            for name, part in self.components.items()
        }
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component")

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """Draw the structure."""
        return self.structure.plot(ax)

    def _heading(self) -> str:
        return f"{self.name or 'System'}: {len(self.components):,} components"

    def _facts(self) -> Mapping[str, Any]:
        return {"time unit": self.time_unit} if self.time_unit else {}

    @property
    def _parts(self) -> list[Component]:
        """The components in the order of the structure's variables."""
        return [self.components[name] for name in self.structure.names]


def check_components(structure: Structure, components: Any) -> dict[str, Component]:
    """The components by name, once they are known to be exactly those that the structure uses."""
    if not isinstance(components, Mapping):
        raise InputError(f"components must map names to Component, not {components!r:.80}")
    parts = {str(name): part for name, part in components.items()}
    if len(parts) > MAX_COMPONENTS:
        raise InputError(f"{len(parts):,} components are over the limit of {MAX_COMPONENTS:,}")
    for name, part in parts.items():
        if not isinstance(part, Component):
            raise InputError(f"components.{name} must be a Component, not {part!r:.80}")
    for name in structure.names:
        if name not in parts:
            raise InputError(f"structure: unknown component {name!r}. {suggest(name, parts)}")
    if unused := parts.keys() - structure.names:
        raise InputError(f"components: {listing(sorted(unused))} not used in the structure")
    return parts


def require_system(model: Any) -> System:
    """The model, if it is one."""
    if not isinstance(model, System):
        raise InputError(f"expected a model, such as systems.load(path) gives, not {model!r:.80}")
    return model
