"""The short form of a fault tree, for writing by hand: the same tables in TOML and in Python."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import tomli_w

from relbench.core import _checks as check
from relbench.core._errors import InputError, listing, located
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Weibull
from relbench.faulttrees._model.expressions import call
from relbench.faulttrees._model.records import TIME, Curve, Expression, Group, Key, Model, Note
from relbench.faulttrees._model.text import (
    expression_text,
    logic_text,
    parse_expression,
    parse_logic,
)

FORMAT = 1

_TABLES = ("gates", "events", "parameters", "common_causes")
_KEYS = ("name", "top", "mission_time", "time_unit", *_TABLES)
_RATES = ("rate", "repair_rate", "on_demand", "test_every", "first_test")
_FAILURE_KEYS = ("probability", *_RATES, "shape", "scale", "shift")
_MODELS = {"beta": "beta-factor", "mgl": "MGL", "alpha": "alpha-factor", "phi": "phi-factor"}


def read(tables: Mapping[str, Any]) -> Model:
    """The model in the tables of a file, or in the arguments of ``FaultTree``."""
    check.known_keys(tables, _KEYS)
    model = Model(
        name=_text("name", tables.get("name", "")),
        top=tables.get("top"),
        time_unit=_text("time_unit", tables.get("time_unit", "")),
    )
    if tables.get("mission_time") is not None:
        model.mission_time = check.non_negative("mission_time", tables["mission_time"])

    for name, entry in _entries(tables, "gates"):
        with located(f"gates.{name}"):
            table = _described(model, Key("event", name), entry, "logic")
            check.known_keys(table, ("logic", "description"))
            model.gates[name] = parse_logic(_text("the logic", table.get("logic")))

    for name, entry in _entries(tables, "events"):
        with located(f"events.{name}"):
            table = _described(model, Key("event", name), entry, "probability")
            check.known_keys(table, (*_FAILURE_KEYS, "description"))
            if len(table) == 1 and isinstance(table.get("probability"), bool | np.bool_):
                model.houses[name] = bool(table["probability"])
            else:
                model.events[name] = _failure(table) if table else None

    for name, entry in _entries(tables, "parameters"):
        with located(f"parameters.{name}"):
            table = _described(model, Key("parameter", name), entry, "value")
            check.known_keys(table, ("value", "description"))
            model.parameters[name] = _expression("the value", table.get("value"))

    for name, entry in _entries(tables, "common_causes"):
        with located(f"common_causes.{name}"):
            model.groups[name] = _group(_described(model, Key("group", name), entry, "members"))
    return model


def _text(name: str, value: Any) -> str:
    if not isinstance(value, str):
        raise InputError(f"{name} must be text, not {value!r:.60}")
    return value


def _entries(tables: Mapping[str, Any], key: str) -> Iterator[tuple[str, Any]]:
    """The names and entries of one table, which may be absent."""
    table = {} if tables.get(key) is None else tables[key]
    if not isinstance(table, Mapping):
        raise InputError(f"{key} must be a table of names, not {table!r:.60}")
    for name, entry in table.items():
        if not _text(f"a name in {key}", name):
            raise InputError(f"a name in {key} is empty")
        yield name, entry


def _described(model: Model, key: Key, entry: Any, main: str) -> dict[str, Any]:
    """An entry as a table without its description. A bare value is that of the ``main`` key."""
    table = dict(entry) if isinstance(entry, Mapping) else {main: entry}
    if "description" in table:
        model.notes[key] = Note(_text("description", table.pop("description")))
    return table


def _expression(name: str, value: Any) -> Expression:
    if isinstance(value, str):
        with located(name):
            return parse_expression(value)
    return check.number(name, value)


def of_life(life: Distribution) -> Expression:
    """The probability that a life has ended."""
    if isinstance(life, Exponential):
        return call("exponential", [float(life.rate), TIME])
    if isinstance(life, Weibull):
        return call("Weibull", [float(life.scale), float(life.shape), 0.0, TIME])
    return Curve(f"the distribution {life}", life.cdf)


def _failure(table: dict[str, Any]) -> Expression:
    """The probability that the keys of an event, or of a group, describe."""
    if len(table) == 1 and isinstance(table.get("probability"), Distribution):
        return of_life(table["probability"])
    values = {key: _expression(key, value) for key, value in table.items()}

    def has_keys(needed: set[str], optional: set[str]) -> bool:
        return needed <= values.keys() <= needed | optional

    if has_keys({"probability"}, set()):
        return values["probability"]
    if has_keys({"rate"}, set()):
        return call("exponential", [values["rate"], TIME])
    if has_keys({"rate"}, {"repair_rate", "on_demand"}):
        rates = [values["rate"], values.get("repair_rate", 0.0)]
        return call("GLM", [values.get("on_demand", 0.0), *rates, TIME])
    if has_keys({"rate", "test_every"}, {"first_test", "repair_rate"}):
        rates = [values[key] for key in ("rate", "repair_rate") if key in values]
        every = values["test_every"]
        return call("periodic-test", [*rates, every, values.get("first_test", every), TIME])
    if has_keys({"shape", "scale"}, {"shift"}):
        return call("Weibull", [values["scale"], values["shape"], values.get("shift", 0.0), TIME])
    raise InputError(
        "give a probability; a rate, perhaps with repair_rate and with on_demand or test_every; "
        f"or a shape and a scale. It has {listing(values) or 'none of these'}"
    )


def _group(table: dict[str, Any]) -> Group:
    """A common-cause group: its members, one model with its factors, and how each member fails."""
    check.known_keys(table, ("members", *_MODELS, *_FAILURE_KEYS, "description"))
    members = table.pop("members", None)
    if isinstance(members, str) or not isinstance(members, Sequence):
        raise InputError(f"members must be a list of names, not {members!r:.60}")

    chosen = [key for key in _MODELS if key in table]
    if len(chosen) != 1:
        raise InputError(f"give exactly one of {listing(_MODELS)}")
    [key] = chosen
    given = table.pop(key)
    factors = given if isinstance(given, list | tuple) else [given]
    return Group(
        model=_MODELS[key],
        members=tuple(_text("a member", member) for member in members),
        total=_failure(table),
        factors=tuple(_expression(key, factor) for factor in factors),
    )


def write(model: Model) -> str:
    """A model as the text of a TOML file."""
    members = [member for group in model.groups.values() for member in group.members]
    for name in (*model.gates, *model.events, *model.houses, *model.parameters, *members):
        if "'" in name and '"' in name:
            raise InputError(f"{name!r} has both kinds of quotation mark; save the tree as XML")

    def value(expression: Expression) -> float | str:
        return expression if isinstance(expression, float) else expression_text(expression)

    def entry(name: str, kind: str, table: dict[str, Any]) -> Any:
        """A table with its description, or the bare value where that says all."""
        if label := model.note(name, kind).label:
            return table | {"description": label}
        return next(iter(table.values())) if len(table) == 1 else table

    tables: dict[str, dict[str, Any]] = {key: {} for key in _TABLES}
    for name, logic in reversed(model.gates.items()):
        tables["gates"][name] = entry(name, "event", {"logic": logic_text(logic)})
    for name, expression in model.events.items():
        table = {} if expression is None else {"probability": value(expression)}
        tables["events"][name] = entry(name, "event", table)
    for name, state in model.houses.items():
        tables["events"][name] = entry(name, "event", {"probability": state})
    for name, expression in model.parameters.items():
        tables["parameters"][name] = entry(name, "parameter", {"value": value(expression)})

    keys = {model_name: key for key, model_name in _MODELS.items()}
    for name, group in model.groups.items():
        factors = [value(factor) for factor in group.factors]
        settings = {
            "members": list(group.members),
            "probability": value(group.total),
            keys[group.model]: factors[0] if group.model == "beta-factor" else factors,
        }
        tables["common_causes"][name] = entry(name, "group", settings)

    head = {"format": FORMAT, "name": model.name, "top": model.top, "time_unit": model.time_unit}
    document: dict[str, Any] = {key: item for key, item in head.items() if item}
    if model.mission_time is not None:
        document["mission_time"] = model.mission_time
    return tomli_w.dumps(document | {key: table for key, table in tables.items() if table})
