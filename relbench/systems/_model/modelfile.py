"""Model files: TOML, formats 1 and 2. ``docs/model-files.md`` gives the keys.

A table's keys are the arguments of the class that it describes, and that class checks them.
"""

from __future__ import annotations

import inspect
from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import tomli_w

from relbench.core._errors import DataWarning, InputError, located, warn
from relbench.core._files import PathLike, atomic_write
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.core._laws.specs import from_spec, to_spec
from relbench.core._toml import Schema, read_toml, validate
from relbench.systems._model.checks import check_mapping
from relbench.systems._model.component import PLANT_KEYS, Component
from relbench.systems._model.expression import unparse
from relbench.systems._model.idle import idle_keys, keys_without_wear
from relbench.systems._model.mission import (
    Maintenance,
    Mission,
    Model,
    Phase,
    not_for_missions,
    require_model,
)
from relbench.systems._model.network import Network
from relbench.systems._model.structure import Structure, form_of
from relbench.systems._model.system import System
from relbench.systems._spreadsheet.reader import SUFFIXES, read_plant

FORMAT = 2
_SECTIONS = ("crews", "spares", "standby", "common_causes", "shutdowns")
_SYSTEM_KEYS = ("demand", "downtime_cost", *_SECTIONS)  # those that came with format 2
_COMPONENT_KEYS = ("mtbf", "mttr", *PLANT_KEYS)  # likewise
_TIME_KEYS = ("duration", "lead_time")  # a plain number here is a fixed time
_DISTRIBUTION_KEYS = ("failure", "repair", "preventive", *_TIME_KEYS)

Table = dict[str, Any]


class _ComponentTable(Schema):
    failure: Table | None = None
    repair: Table | None = None
    mtbf: float | None = None
    mttr: float | None = None
    description: str = ""
    age: float = 0.0
    down_for: float | None = None
    repair_effect: Any = None
    duty_cycle: float = 1.0
    crew: str | None = None
    priority: float = 0.0
    spare: str | None = None
    service: Table | None = None
    test: Table | None = None
    capacity: float | None = None
    costs: Table | None = None


class _StructureTable(Schema):
    structure: str | None = None
    paths: list[Any] | None = None
    cuts: list[Any] | None = None
    links: list[Any] | None = None
    source: str | int | None = None
    sink: str | int | None = None
    directed: bool | None = None
    components: dict[str, _ComponentTable]


class _Heading(Schema):
    format: int
    name: str = ""
    time_unit: str = ""
    repair_effect: Any = None
    ages_while_down: bool = True


class _SystemFile(_StructureTable, _Heading):
    demand: float | None = None
    downtime_cost: float = 0.0
    crews: dict[str, Table] | None = None
    spares: dict[str, Table] | None = None
    standby: dict[str, Table] | None = None
    common_causes: dict[str, Table] | None = None
    shutdowns: dict[str, Table] | None = None


class _PhaseTable(_StructureTable):
    name: str | None = None
    duration: float


class _TaskTable(Schema):
    repair: Table | None = None
    repair_effect: Any = None
    preventive: Table | None = None
    preventive_age: float | None = None
    preventive_effect: Any = None


class _MaintenanceTable(Schema):
    components: dict[str, _TaskTable]


class _MissionFile(_Heading):
    on_failure: str = "end"
    phases: list[_PhaseTable]
    maintenance: _MaintenanceTable | None = None


def load(path: PathLike, **options: Any) -> Model:
    """Read a system or a mission from a model file, or a plant from a spreadsheet.

    Parameters
    ----------
    path : str or pathlib.Path
        A TOML file of format 1 or 2, or a CSV or xlsx file with one row a component.
    **options
        For a spreadsheet only. ``columns`` maps a role to its heading, or to False if there is
        none, as in ``{"mtbf": "Life"}``. ``ignore`` lists columns that do not matter.
        ``time_unit`` is the model's unit, and that of headings which name none. ``demand`` and
        ``downtime_cost`` take the place of their columns. The rest are the options of
        ``read_table``, such as ``sheet``.

    Returns
    -------
    System or Mission
        A mission if the file has phases.

    Raises
    ------
    InputError
        For any fault in the file, with the key. In format 2, a key that has no effect is a fault.

    Warns
    -----
    DataWarning
        For a key of a format 1 file that has no effect, for a key about wear on an exponential
        life, and for a column that is not understood.

    Examples
    --------
    >>> from relbench import systems
    >>> from relbench.workbench import example
    >>> len(systems.load(example("saedes_case_2.toml")).components)
    7
    """
    if str(path).lower().endswith(SUFFIXES):
        model: Model = read_plant(path, **options)
    elif options:
        raise InputError(f"{path}: {next(iter(options))} is for spreadsheets, not for model files")
    else:
        model = _read_file(path)

    for sentence in (*idle_keys(model), *keys_without_wear(model)):
        warn(f"{Path(path).name}: {sentence}", DataWarning)
    return model


def _read_file(path: PathLike) -> Model:
    data = read_toml(path, newest=FORMAT)
    with located(path):
        hinted = data.keys() & {"phase", "on_failure", "maintenance"} and "components" not in data
        model = _read_mission(data) if "phases" in data or hinted else _read_system(data)

        if data["format"] == 1 and (key := next(_format_2_keys(data), None)):
            raise InputError(f"{key} is a key of format 2; start the file with format = 2")
        if data["format"] > 1 and (idle := idle_keys(model)):
            raise InputError(idle[0])
    return model


def save(model: Model, path: PathLike, *, overwrite: bool = False) -> None:
    """Write a model file that ``load`` reads back as the same model.

    The file has the lowest format that holds the model, so that earlier releases can open it.

    Parameters
    ----------
    model : System or Mission
        The model. A file cannot hold a distribution of ``scipy.stats``.
    path : str or pathlib.Path
        The TOML file to write.
    overwrite : bool, default False
        Whether to replace a file that exists.
    """
    model = require_model(model)
    data: Table = {"format": 1}
    data |= _mission_table(model) if isinstance(model, Mission) else _system_table(model)

    if any(_format_2_keys(data)):
        data["format"] = 2
        if idle := idle_keys(model):
            raise InputError(f"this model needs format 2, which refuses idle keys: {idle[0]}")
    with atomic_write(path, overwrite=overwrite) as scratch:
        scratch.write_text(tomli_w.dumps(data), encoding="utf-8")


def _format_2_keys(data: Table) -> Iterator[str]:
    """The keys of a valid file that format 1 does not have."""
    yield from (key for key in _SYSTEM_KEYS if key in data)
    for table in data.get("phases", [data]):
        for name, part in table["components"].items():
            yield from (f"components.{name}.{key}" for key in _COMPONENT_KEYS if key in part)


# Reading


def _read_system(data: Table) -> System:
    table = validate(_SystemFile, data)
    parts = _built(Component, data["components"])
    options = {key: data[key] for key in _SYSTEM_KEYS if key in data}
    for section in _SECTIONS:
        tables = data.get(section, {}).items()
        options[section] = {name: _parsed(f"{section}.{name}", keys) for name, keys in tables}

    structure = _structure(table, blocks=[*parts, *options["standby"]])
    return System(structure, parts, **_settings(table), **options)


def _read_mission(data: Table) -> Mission:
    # Validation would call a plant's keys unknown, so they are looked for first.
    _refuse_plant_keys(data)
    if isinstance(data.get("phases"), list):
        for number, keys in enumerate(data["phases"], 1):
            with located(f"phases[{number}]"):
                _refuse_plant_keys(keys)
    table = validate(_MissionFile, data)

    phases = []
    for number, (phase, keys) in enumerate(zip(table.phases, data["phases"], strict=True), 1):
        name = f"phase {number}" if phase.name is None else phase.name
        with located(f"phases[{number}]"):
            _refuse_upkeep(keys["components"])
            parts = _built(Component, keys["components"])
            phases.append(Phase(name, phase.duration, _structure(phase, list(parts)), parts))
    with located("maintenance"):
        tasks = _built(Maintenance, data["maintenance"]["components"] if table.maintenance else {})
    return Mission(phases, on_failure=table.on_failure, maintenance=tasks, **_settings(table))


def _refuse_plant_keys(table: Any) -> None:
    for key in _SYSTEM_KEYS:
        if isinstance(table, dict) and key in table:
            raise InputError(not_for_missions(key))


def _refuse_upkeep(components: Mapping[str, Table]) -> None:
    """Refuse a plant's keys in a phase, before a component can ask for others to go with them."""
    for name, table in components.items():
        for key in PLANT_KEYS:
            if key in table:
                raise InputError(f"components.{name}: {not_for_missions(key)}")


def _settings(table: _Heading) -> Table:
    return table.model_dump(include=_Heading.model_fields.keys() - {"format"}, exclude_unset=True)


def _built(kind: type, tables: Mapping[str, Table]) -> dict[str, Any]:
    """A Component or a Maintenance from each table."""
    parsed = {name: _parsed(f"components.{name}", keys) for name, keys in tables.items()}
    return check_mapping("components", parsed, kind)


def _parsed(place: str, table: Table) -> Table:
    """A table in which each distribution's own table has become a distribution."""
    parsed = dict(table)
    for key, value in table.items():
        if isinstance(value, dict) and key in ("service", "test"):
            parsed[key] = _parsed(f"{place}.{key}", value)
        elif isinstance(value, dict) and key in _DISTRIBUTION_KEYS:
            with located(f"{place}.{key}"):
                parsed[key] = from_spec(value)
    return parsed


def _structure(table: _StructureTable, blocks: list[str]) -> Structure:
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
            components=dict.fromkeys(blocks),
            directed=bool(table.directed),
        )


# Writing


def _system_table(system: System) -> Table:
    table = _heading(system)
    if system.repair_effect != "perfect":
        table["repair_effect"] = system.repair_effect
    table |= _structure_keys(system.structure)
    for key in (*_SYSTEM_KEYS, "components"):
        if value := getattr(system, key):
            table[key] = _plain(value)
    return table


def _mission_table(mission: Mission) -> Table:
    table = _heading(mission)
    table["repair_effect"] = mission.repair_effect
    table["on_failure"] = mission.on_failure
    table["phases"] = [
        {"name": phase.name, "duration": phase.duration}
        | _structure_keys(phase.structure)
        | {"components": _plain(phase.components)}
        for phase in mission.phases
    ]
    if mission.maintenance:
        table["maintenance"] = {"components": _plain(mission.maintenance)}
    return table


def _heading(model: Model) -> Table:
    table: Table = {key: text for key in ("name", "time_unit") if (text := getattr(model, key))}
    if not model.ages_while_down:
        table["ages_while_down"] = False
    return table


def _structure_keys(structure: Structure) -> Table:
    form = form_of(structure)
    if isinstance(form, Network):
        return {key: getattr(form, key) for key in ("links", "source", "sink", "directed")}
    if any(not name or ("'" in name and '"' in name) for name in structure.names):
        return {"paths": structure.minimal_paths()}  # no expression can quote such a name
    return {"structure": unparse(form)}


def _plain(value: Any) -> Any:
    """A part of a model as TOML can hold it, without the keys that are at their defaults."""
    if isinstance(value, Distribution):
        return to_spec(value)
    if isinstance(value, Mapping):
        return {name: _plain(record) for name, record in value.items()}
    if not is_dataclass(value):
        return value

    parameters = inspect.signature(type(value)).parameters
    table = {}
    for field in fields(value):
        entry = getattr(value, field.name)
        if field.name in _TIME_KEYS and isinstance(entry, Fixed):
            entry = entry.value
        if entry != parameters[field.name].default or field.name in ("size", "needed", "policy"):
            table[field.name] = _plain(entry)
    return table
