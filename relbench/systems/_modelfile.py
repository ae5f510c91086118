"""Model files: TOML, format 1. ``docs/model-files.md`` describes the keys."""

from typing import Any

import tomli_w

from relbench.core._distributions import Distribution, from_spec, to_spec
from relbench.core._errors import InputError, located
from relbench.core._files import PathLike, atomic_write
from relbench.core._toml import Schema, read_toml, validate
from relbench.systems._expression import unparse
from relbench.systems._model import Component, System, require_system
from relbench.systems._network import Network
from relbench.systems._structure import Structure

FORMAT = 1


class _ComponentTable(Schema):
    failure: dict[str, Any]
    repair: dict[str, Any] | None = None
    description: str = ""


class _StructureTable(Schema):
    structure: str | None = None
    paths: list[Any] | None = None
    cuts: list[Any] | None = None
    links: list[Any] | None = None
    source: str | int | None = None
    sink: str | int | None = None
    directed: bool | None = None
    components: dict[str, _ComponentTable]


class _SystemFile(_StructureTable):
    format: int
    name: str = ""
    time_unit: str = ""


def load(path: PathLike) -> System:
    """Read a model file. Any fault in it raises an InputError that names the key."""
    data = read_toml(path, newest=FORMAT)
    with located(path):
        table = validate(_SystemFile, data)
        return System(
            _structure(table), _components(table), name=table.name, time_unit=table.time_unit
        )


def save(model: System, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model file that ``load`` reads back as the same model."""
    system = require_system(model)
    labels = {"name": system.name, "time_unit": system.time_unit}
    data = {"format": FORMAT, **{key: text for key, text in labels.items() if text}}
    data |= _structure_keys(system.structure)
    data["components"] = {name: _component_keys(part) for name, part in system.components.items()}
    with atomic_write(path, overwrite=overwrite) as scratch:
        scratch.write_text(tomli_w.dumps(data), encoding="utf-8")


def _law(key: str, spec: dict[str, Any]) -> Distribution:
    with located(key):
        return from_spec(spec)


def _components(table: _StructureTable) -> dict[str, Component]:
    parts = {}
    for name, part in table.components.items():
        key = f"components.{name}"
        failure = _law(f"{key}.failure", part.failure)
        repair = None if part.repair is None else _law(f"{key}.repair", part.repair)
        with located(key):
            parts[name] = Component(failure, repair, description=part.description)
    return parts


def _structure(table: _StructureTable) -> Structure:
    forms = ("structure", "paths", "cuts", "links")
    given = [key for key in forms if getattr(table, key) is not None]
    if len(given) != 1:
        found = " and ".join(given) or "none"
        raise InputError(f"give exactly one of the keys {', '.join(forms)}; found {found}")
    for key in ("source", "sink", "directed"):
        if table.links is None and getattr(table, key) is not None:
            raise InputError(f"the key {key!r} belongs with links, not with {given[0]}")
        if table.links is not None and key != "directed" and getattr(table, key) is None:
            raise InputError(f"links need the key {key!r}")
    with located(given[0]):
        if table.structure is not None:
            return Structure(table.structure)
        if table.paths is not None:
            return Structure.from_paths(table.paths)
        if table.cuts is not None:
            return Structure.from_cuts(table.cuts)
        return Structure.from_links(
            table.links or [],
            source=str(table.source),
            sink=str(table.sink),
            components=table.components,
            directed=bool(table.directed),
        )


def _structure_keys(structure: Structure) -> dict[str, Any]:
    if isinstance(form := structure._form, Network):
        return {key: getattr(form, key) for key in ("links", "source", "sink", "directed")}
    if any(not name or ("'" in name and '"' in name) for name in structure.names):
        return {"paths": structure.minimal_paths()}  # no expression can quote such a name
    return {"structure": unparse(form)}


def _component_keys(part: Component) -> dict[str, Any]:
    keys: dict[str, Any] = {"description": part.description} if part.description else {}
    keys["failure"] = to_spec(part.failure)
    return keys if part.repair is None else keys | {"repair": to_spec(part.repair)}
