"""Distributions as the tables of a model file give them."""

from __future__ import annotations

import dataclasses
import inspect
from collections.abc import Mapping
from typing import Any

from relbench.core import _checks as check
from relbench.core._errors import InputError, suggest
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import FAMILIES


def from_spec(spec: Mapping[str, Any]) -> Distribution:
    """The distribution of a table such as ``{distribution = "weibull", shape = 2, scale = 9}``."""
    values = dict(spec)
    if "distribution" not in values:
        raise InputError(f"the key 'distribution' is missing; found {', '.join(values) or 'none'}")
    name = check.choice("distribution", str(values.pop("distribution")).lower(), FAMILIES)
    if name == "weibull":
        for symbol, key in (("beta", "shape"), ("eta", "scale")):
            if symbol in values and key in values:
                raise InputError(f"{symbol} is another name for {key}; give only one of them")
            if symbol in values:
                values[key] = check.positive(symbol, values.pop(symbol))

    parameters = inspect.signature(FAMILIES[name]).parameters
    for key in values:
        if key not in parameters:
            hint = suggest(key, parameters)
            raise InputError(f"unknown key {key!r} for the {name} distribution. {hint}")
    for key, parameter in parameters.items():
        if key not in values and parameter.default is parameter.empty:
            raise InputError(f"the {name} distribution needs the key {key!r}")
    return FAMILIES[name](**values)


def to_spec(distribution: Any) -> dict[str, Any]:
    """The inverse of ``from_spec``."""
    if type(distribution) not in FAMILIES.values():
        names = ", ".join(FAMILIES)
        raise InputError(f"a file can hold only the distributions {names}, not {distribution!r}")
    return {"distribution": type(distribution).__name__.lower(), **dataclasses.asdict(distribution)}
