"""Every name that an earlier release used and today's manual does not, in one place.

They keep working, without a warning. A function or class that has an entry here carries the
decorator ``keep_old_spellings``, and otherwise knows only today's names.
"""

from __future__ import annotations

import dataclasses
import functools
import inspect
import types
from collections.abc import Callable
from operator import attrgetter
from typing import Any, TypeVar

from relbench.core._errors import InputError

# Keyword arguments, by function: {old: new}.
ARGUMENTS: dict[str, dict[str, str]] = {
    "growth.read_log": {"unit": "time_unit"},
    "growth.simulate": {"unit": "time_unit"},
    "software.FailureSeries.from_counts": {"unit": "time_unit"},
    "software.FailureSeries.from_intervals": {"unit": "time_unit"},
    "software.FailureSeries.from_times": {"unit": "time_unit"},
}

# Attributes, by class: {old: new}. Where the value's form changed too, a function gives it.
ATTRIBUTES: dict[str, dict[str, str | Callable[[Any], Any]]] = {
    "growth.Checks": {"problems": "cautions"},
    "growth.Curve": {"route": "method"},
    "growth.LogLinear": {"route": "method"},
    "growth.PowerLaw": {"route": "method"},
    "software.FailureSeries": {"unit": "time_unit"},
    "software.Fit": {"caution": lambda fit: "; ".join(fit.cautions)},
    "systems.Availability": {"criticality": "failure_share"},
    "systems.EventSimulation": {"criticality": "failure_share"},
}


def _median_forecast(
    self: Any,
    period: float,
    *,
    runs: int = 4000,
    seed: int | None = None,
    level: float | None = None,
    workers: int = 1,
    executor: Any = None,
) -> Any:
    """A growth fit's ``forecast``, but with medians, and by default at the level of the fit."""
    level = self.failure.level if level is None else level
    options = {"runs": runs, "seed": seed, "workers": workers, "executor": executor}
    return dataclasses.replace(self.forecast(period, level=level, **options), statistic="median")


# Methods, by class: {old: new}. Where the meaning changed too, a function gives the old one.
METHODS: dict[str, dict[str, str | Callable[..., Any]]] = {
    "forecast.SystemFit": {"predict": "forecast"},
    "growth.GrowthFit": {"predict": _median_forecast},
}

_KEPT = "An old spelling, kept for programs that use it."

Thing = TypeVar("Thing", bound=Callable[..., Any])


class OldAttribute(property):
    """A read-only attribute under its old name. The reference leaves these out."""


class OldMethod:
    """A method under its old name. The reference leaves these out too."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.__wrapped__ = function
        self.__doc__ = _KEPT

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __get__(self, instance: Any, owner: type | None = None) -> Any:
        # A bound method lets help() show the arguments and the docstring of what is called.
        return self if instance is None else types.MethodType(self.__wrapped__, instance)


def keep_old_spellings(thing: Thing) -> Thing:
    """Let a function take its old keywords, or a class answer to its old attributes and methods."""
    topic = thing.__module__.split(".")[1]
    name = f"{topic}.{thing.__qualname__}"
    if not inspect.isclass(thing):
        return _with_old_keywords(thing, ARGUMENTS[name])

    for old, method in METHODS.get(name, {}).items():
        function = getattr(thing, method) if isinstance(method, str) else method
        setattr(thing, old, OldMethod(function))
    for old, new in ATTRIBUTES.get(name, {}).items():
        read = attrgetter(new) if isinstance(new, str) else new
        attribute = OldAttribute(read)
        attribute.__doc__ = _KEPT
        setattr(thing, old, attribute)
    return thing


def _with_old_keywords(function: Any, renamed: dict[str, str]) -> Any:
    @functools.wraps(function)
    def call(*arguments: Any, **keywords: Any) -> Any:
        for old, new in renamed.items():
            if old not in keywords:
                continue
            if new in keywords:
                raise InputError(f"{old} is the old spelling of {new}; give only {new}")
            keywords[new] = keywords.pop(old)
        return function(*arguments, **keywords)

    # Programs that bind their arguments to the signature must still find the old names in it.
    signature = inspect.signature(function)
    parameters = list(signature.parameters.values())
    parameters += [signature.parameters[new].replace(name=old) for old, new in renamed.items()]
    parameters.sort(key=attrgetter("kind"))
    call.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    return call
