"""Checks of the values that models are built from. Each returns the clean value."""

from __future__ import annotations

import inspect
from collections import Counter
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import Any, TypeAlias, TypeVar

import numpy as np

from relbench.core import _checks as check
from relbench.core._errors import InputError, listing, located
from relbench.core._laws.adapters import check_duration
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed

Effect: TypeAlias = str | float
Record = TypeVar("Record")
_EFFECTS = {"minimal": 0.0, "perfect": 1.0}


def restoration(effect: Any, name: str = "repair_effect") -> float:
    """The share of a component's age that a repair or a service removes."""
    if isinstance(effect, str) and effect in _EFFECTS:
        return _EFFECTS[effect]
    if isinstance(effect, Real) and not isinstance(effect, bool) and 0 <= effect <= 1:  # type: ignore[operator]
        return float(effect)
    raise InputError(
        f"{name} must be 'minimal', 'perfect' or a restoration factor from 0 to 1, "
        f"not {effect!r:.60}"
    )


def check_effect(effect: Any, name: str = "repair_effect") -> Effect:
    """A valid effect, as a word or a plain float."""
    factor = restoration(effect, name)
    return effect if isinstance(effect, str) else factor


def check_flag(name: str, value: Any) -> bool:
    """True or false, and nothing that merely looks so."""
    if not isinstance(value, bool | np.bool_):
        raise InputError(f"{name} must be true or false, not {value!r:.60}")
    return bool(value)


def check_time(name: str, value: Any) -> Distribution:
    """The distribution of a length of time. A plain number is a fixed time."""
    if isinstance(value, Real | str):
        return Fixed(check.non_negative(name, value))
    return check_duration(name, value)


def check_name(key: str, value: Any) -> str:
    """The name of something that is defined elsewhere in the model."""
    if not isinstance(value, str):
        raise InputError(f"{key} must be a name in quotes, not {value!r:.60}")
    return value


def check_names(key: str, given: Any, *, least: int) -> tuple[str, ...]:
    """A list of distinct names."""
    if isinstance(given, str | Mapping) or not isinstance(given, Iterable):
        raise InputError(f"{key} must be a list of names, not {given!r:.60}")
    names = [check_name(f"each of {key}", name) for name in given]
    if isinstance(given, set | frozenset):
        names.sort()  # a set's own order changes from one process to the next

    if repeated := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"{key} lists {listing(repeated)} more than once")
    if len(names) < least:
        raise InputError(f"{key} must list at least {least} components, not {len(names)}")
    return tuple(names)


def check_record(key: str, given: Any, kind: type[Record]) -> Record:
    """An object of one kind, or the one that a dict of its arguments describes."""
    if isinstance(given, kind):
        return given
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must be a {kind.__name__}, not {given!r:.80}")

    parameters = inspect.signature(kind).parameters
    with located(key):
        check.known_keys(given, parameters)
        for name, parameter in parameters.items():
            if name not in given and parameter.default is parameter.empty:
                raise InputError(f"the key {name!r} is missing")
        return kind(**given)


def check_mapping(key: str, given: Any, kind: type[Record]) -> dict[str, Record]:
    """A copy of a mapping from names to objects of one kind."""
    if not isinstance(given, Mapping):
        raise InputError(f"{key} must map names to {kind.__name__}, not {given!r:.80}")
    return {str(name): check_record(f"{key}.{name}", value, kind) for name, value in given.items()}


def store(record: Any, **clean: Any) -> None:
    """Put checked values into a frozen record while it is being built."""
    vars(record).update(clean)
