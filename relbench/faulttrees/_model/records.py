"""A model as plain records, which the readers make and the writers and solvers take.

Operators and functions have the names of the Open-PSA Model Exchange Format.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import NamedTuple, TypeAlias

from relbench.core._checks import Array
from relbench.core._errors import InputError

MAX_DEFINITIONS = 200_000

# The least and the most inputs of each operator.
OPERATORS: dict[str, tuple[int, int | None]] = {
    **dict.fromkeys(
        ("and", "or", "nand", "nor", "xor", "iff", "atleast", "cardinality"), (1, None)
    ),
    "not": (1, 1),
    "imply": (2, 2),
}


class Formula(NamedTuple):
    """An operator on events. ``least`` is for atleast and cardinality, ``most`` for the latter."""

    operator: str
    inputs: tuple[Logic, ...]
    least: int = 0
    most: int = 0


Logic: TypeAlias = Formula | str | bool  # a string is the name of an event or a gate


class Call(NamedTuple):
    """A function of expressions."""

    function: str
    arguments: tuple[Expression, ...] = ()


class Calendar(NamedTuple):
    """The times ``first + k every``, for k = 0, 1, 2, …"""

    first: float
    every: float


class Curve(NamedTuple):
    """A probability over time that no file can hold, and the times at which it may jump."""

    description: str
    at: Callable[[Array], Array]
    jumps: tuple[Calendar, ...] = ()


Expression: TypeAlias = Call | Curve | str | float  # a string is the name of a parameter
TIME = Call("system-mission-time")


class Group(NamedTuple):
    """Events with common causes: each one's total probability, and the factors of the model."""

    model: str
    members: tuple[str, ...]
    total: Expression
    factors: tuple[Expression, ...]


class Key(NamedTuple):
    """What a note belongs to. Events (gates among them), parameters and groups are named apart."""

    kind: str
    name: str


class Note(NamedTuple):
    """What a file says about a definition besides its meaning."""

    label: str = ""
    attributes: tuple[dict[str, str], ...] = ()
    unit: str = ""


@dataclass
class Model:
    """Definitions by name. A basic event's expression is None if it was given no probability."""

    gates: dict[str, Logic] = field(default_factory=dict)
    events: dict[str, Expression | None] = field(default_factory=dict)
    houses: dict[str, bool] = field(default_factory=dict)
    parameters: dict[str, Expression] = field(default_factory=dict)
    groups: dict[str, Group] = field(default_factory=dict)
    notes: dict[Key, Note] = field(default_factory=dict)
    name: str = ""
    top: str | None = None
    mission_time: float | None = None
    time_unit: str = ""
    cautions: list[str] = field(default_factory=list)

    def note(self, name: str, kind: str = "event") -> Note:
        """The note on a definition, which is empty if it has none."""
        return self.notes.get(Key(kind, name), Note())


def formula(operator: str, inputs: list[Logic], least: int = 0, most: int = 0) -> Formula:
    """A formula with a valid number of inputs."""
    fewest, limit = OPERATORS[operator]
    if len(inputs) < fewest or (limit and len(inputs) > limit):
        wanted = f"exactly {limit}" if limit else f"at least {fewest}"
        raise InputError(f"{operator!r} has {len(inputs)} inputs, and takes {wanted}")
    if least > len(inputs):
        raise InputError(f"{operator!r} asks for {least} of its {len(inputs)} inputs")
    if operator == "cardinality" and most < least:
        raise InputError(f"'cardinality' has its maximum, {most}, below its minimum, {least}")
    return Formula(operator, tuple(inputs), least, most)


def names_in(logic: Logic) -> list[str]:
    """The events and gates that a formula reads."""
    if not isinstance(logic, Formula):
        return [logic] if isinstance(logic, str) else []
    names = []
    for part in logic.inputs:
        if isinstance(part, str):
            names.append(part)
        else:
            names += names_in(part)
    return names


def parts_of(expression: Expression | None) -> Iterator[Expression]:
    """An expression, and all those inside it."""
    if expression is not None:
        yield expression
    if isinstance(expression, Call):
        for argument in expression.arguments:
            yield from parts_of(argument)


def parameters_in(expression: Expression | None) -> list[str]:
    """The parameters that an expression reads."""
    return [part for part in parts_of(expression) if isinstance(part, str)]
