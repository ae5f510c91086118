"""Checks of arguments. Each returns the clean value or raises an InputError that names it."""

from __future__ import annotations

import math
from collections.abc import Collection, Iterable
from numbers import Real
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from relbench.core._errors import InputError, suggest

Array: TypeAlias = NDArray[Any]
MAX_TIMES = 10_000_000


def number(name: str, value: Any) -> float:
    """A finite real number."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, Real):
        raise InputError(f"{name} must be a number, not {value!r}")
    try:
        clean = float(value)
    except OverflowError:
        clean = math.inf
    if not math.isfinite(clean):
        raise InputError(f"{name} must be finite, not {clean}")
    return clean


def positive(name: str, value: Any) -> float:
    """A finite number above zero."""
    if (clean := number(name, value)) <= 0:
        raise InputError(f"{name} must be positive, not {value}")
    return clean


def non_negative(name: str, value: Any) -> float:
    """A finite number, zero or above."""
    if (clean := number(name, value)) < 0:
        raise InputError(f"{name} must not be negative, but is {value}")
    return clean


def probability(name: str, value: Any) -> float:
    """A number from 0 to 1."""
    if not 0 <= (clean := number(name, value)) <= 1:
        raise InputError(f"{name} must be from 0 to 1, not {value}")
    return clean


def confidence(value: Any) -> float:
    """A confidence level, strictly between 0 and 1."""
    if not 0 < (clean := number("level", value)) < 1:
        raise InputError(f"level must be between 0 and 1, such as 0.95, not {value}")
    return clean


def count(name: str, value: Any, *, least: int = 1, most: float = math.inf) -> int:
    """A whole number within limits; 1e6 is accepted for 1000000."""
    if (clean := number(name, value)) != int(clean) or clean < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value}")
    if clean > most:
        raise InputError(f"{name} is {int(value):,}; the limit is {most:,.0f}")
    return int(value)


def choice(name: str, value: Any, choices: Collection[str]) -> str:
    """One of a few words."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}. {suggest(value, choices)}")
    return value


def known_keys(keys: Iterable[Any], known: Collection[str]) -> None:
    """Refuse the first key of a user's table that is not ``known``."""
    for key in keys:
        if key not in known:
            raise InputError(f"unknown key {key!r}. {suggest(key, known)}")


def time_points(values: ArrayLike, name: str = "times") -> Array:
    """One or more finite times from zero on, as a new 1-D array in the order given."""
    count(f"the number of {name}", getattr(values, "size", 0), least=0, most=MAX_TIMES)
    try:
        clean = np.array(values, dtype=float, ndmin=1)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {values!r:.80}") from None
    if clean.ndim != 1 or not clean.size:
        raise InputError(f"{name} must be a number or a flat, non-empty list of numbers")
    if (bad := ~(np.isfinite(clean) & (clean >= 0))).any():
        raise InputError(f"{name} must be finite and not negative, but hold {clean[bad][0]}")
    return clean
