"""The fault tree of a system: each gate that needs k of n parts fails when n - k + 1 of them do."""

from __future__ import annotations

import dataclasses
from collections.abc import Collection
from functools import partial
from typing import TYPE_CHECKING

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.distributions import Exponential, Fixed
from relbench.core._logic.circuit import circuit_of
from relbench.faulttrees._files.short_form import of_life
from relbench.faulttrees._model.expressions import call
from relbench.faulttrees._model.records import (
    TIME,
    Calendar,
    Curve,
    Expression,
    Key,
    Model,
    Note,
    formula,
)
from relbench.faulttrees._tree import FaultTree, tree_of

if TYPE_CHECKING:
    from relbench.systems import Component, System


def from_system(model: System) -> FaultTree:
    """The fault tree whose top event is that a system is down.

    Parameters
    ----------
    model : systems.System
        A system of independent components: with no crew, stock, standby group, common cause or
        shutdown.

    Returns
    -------
    FaultTree
        It has a basic event for each component, whose probability at a time is the component's
        unavailability. It can be saved if each component has an exponential life and repair, or an
        exponential or Weibull life and no repair.

    Examples
    --------
    >>> from relbench import faulttrees, systems
    >>> pump = systems.Component(mtbf=100, mttr=10)
    >>> tree = faulttrees.from_system(systems.System("a | b", {"a": pump, "b": pump}))
    >>> tree.gates
    {'system_down': 'a & b'}
    >>> round(tree.probability(time=1000), 6)
    0.008264
    """
    from relbench import systems  # a tree from a file need not wait for this

    if not isinstance(model, systems.System):
        raise InputError(f"expected a systems.System, not a {type(model).__name__}")
    _check_independent(model)

    tree = Model(name=model.name, time_unit=model.time_unit)
    circuit = circuit_of(model.structure)
    unavailability: dict[int, Expression] = {}  # a component that is used twice is solved once
    for name in circuit.names:
        part = model.components[name]
        if id(part) not in unavailability:
            unavailability[id(part)] = _unavailability(model, name, part)
        tree.events[name] = unavailability[id(part)]
        tree.notes[Key("event", name)] = Note(part.description)

    # A gate's inputs are places in this list: the components, and then the gates before it.
    signals = list(circuit.names)
    for number, (need, inputs) in enumerate(circuit.gates, 1):
        is_top = number == len(circuit.gates)
        name = _unused("system_down" if is_top else f"block_{number}_down", tree.events)
        failures = len(inputs) - need + 1
        parts = [signals[signal] for signal in inputs]
        if failures in (1, len(parts)):
            tree.gates[name] = formula("or" if failures == 1 else "and", [*parts])
        else:
            tree.gates[name] = formula("atleast", [*parts], failures)
        signals.append(name)
    return tree_of(tree, signals[-1])


def _unused(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def _check_independent(model: System) -> None:
    ties = {
        "crews": model.crews,
        "spares": model.spares,
        "standby groups": model.standby,
        "common causes": model.common_causes,
        "shutdowns": model.shutdowns,
        "components that rest while it is down": not model.ages_while_down,
    }
    for tie, present in ties.items():
        if present:
            raise InputError(
                f"a fault tree needs independent components, and the system has {tie}; "
                "use systems.availability or systems.simulate"
            )


def _unavailability(model: System, name: str, part: Component) -> Expression:
    """A formula that files can hold, where there is one, and else the component's solved curve."""
    life = part.failure
    repair = part.repair
    test = part.test
    is_plain = not part.age and part.down_for is None and part.duty_cycle == 1 and not part.service

    if is_plain and not test and repair is None:
        return of_life(life)

    calendars = []
    for work in (test, part.service):
        if work is not None:
            first = work.every if work.first is None else work.first
            calendars.append(Calendar(float(first), float(work.every)))

    if is_plain and isinstance(life, Exponential) and isinstance(repair, Exponential):
        rates = [float(life.rate), float(repair.rate)]
        if not test:
            return call("GLM", [0.0, *rates, TIME])
        is_perfect = test.coverage == 1 and not test.diagnostic_coverage
        if is_perfect and test.duration in (0, Fixed(0)):
            [(first, every)] = calendars
            return call("periodic-test", [*rates, every, first, TIME])

    from relbench import systems

    alone = systems.System(
        systems.Structure.from_paths([[name]]),
        {name: dataclasses.replace(part, capacity=None, costs=None)},
        repair_effect=model.repair_effect,
    )
    return Curve(f"the solved unavailability of {name!r}", partial(_solve, alone), tuple(calendars))


def _solve(alone: System, times: Array) -> Array:
    from relbench import systems

    return systems.availability(alone, times).unavailability
