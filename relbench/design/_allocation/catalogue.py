"""Reading the table of options: one row for each choice of unit in each subsystem."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.choices import keeping, not_offering
from relbench.core._tables.content import Content
from relbench.core._tables.layouts import continued_names, filled_down, numbered_names
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.questions import spell
from relbench.core._tables.resolver import Role, open_table
from relbench.core._tables.row_units import unit_columns
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.design._allocation import reading as read
from relbench.design._allocation.doubtful_columns import (
    STATUS_ROLE,
    UNMODELLED_ROLES,
    refuse_unmodelled,
    withdrawn_rows,
)
from relbench.design._allocation.sifting import in_whole_numbers
from relbench.design._allocation.subsystems import Subsystem
from relbench.design._allocation.unit_reliability import (
    RELIABILITY_ROLES,
    Mission,
    read_reliability,
)

MAX_UNITS = 1000
_IS_COLD = {"hot": False, "active": False, "cold": True}


def _tells_standby(content: Content) -> bool:
    return bool(content.distinct & {"cold", "warm", "cold standby", "warm standby", "passive"})


_SUBSYSTEM = Term(
    "the subsystems",
    names="subsystem, stage, position, function, component, block, equipment, station, system, "
    "teilsystem, baugruppe",
    words="subsystem, stage",
)
_CHOICE = Term(
    "the names of the choices of unit",
    names="choice, option, type, model, part, alternative, variant, variante",
    words="choice option alternative",
    never="cost price",
)
_STANDBY = Term(
    "the kind of standby, hot or cold",
    names="standby, standby type, standby mode",
    hints="redundancy type, spare type, spares",
    betrays=_tells_standby,
)
_MIN_UNITS = Term(
    "the fewest units of each subsystem",
    names="min units, minimum units, units min, min qty, min quantity, min count, n min",
    hints="min, minimum, fewest, at least, lower bound",
    harmless="1",
)
_MAX_UNITS = Term(
    "the most units of each subsystem",
    names="max units, maximum units, units max, max qty, max quantity, max count, n max",
    hints="max, maximum, most, at most, limit, slots, upper bound, max spares",
)
_SUBSYSTEM_ROLE = Role("subsystem", _SUBSYSTEM, required=True)
_ROLES = (
    _SUBSYSTEM_ROLE,
    Role("choice", _CHOICE),
    Role("standby", _STANDBY, guarded=True),
    Role("min_units", _MIN_UNITS, guarded=True),
    Role("max_units", _MAX_UNITS, guarded=True),
)

# These name a choice if no column is headed as one, provided that they tell the choices apart.
_DESCRIPTION = Term(
    "the descriptions",
    names="part number, part no, model number, model no, product, name, description, "
    "manufacturer, vendor, supplier, make",
)

# These two are added up for every design, also when they are not traded.
_USUAL_RESOURCES = {
    "cost": replace(terms.COST, words="cost price", holds=Content.is_number),
    "weight": Term(
        "the weights", names="weight, mass, gewicht", words="weight", holds=Content.is_number
    ),
}


class Rules(NamedTuple):
    """The user's rules for all the subsystems that have none of their own in the table."""

    max_units: int
    mix: bool
    standby: str


@dataclass(frozen=True)
class Catalogue:
    """The subsystems. Their amounts of the ``resources`` are multiplied by the ``scales``."""

    subsystems: list[Subsystem]
    resources: list[str]
    scales: Array
    mission: Mission
    provenance: Provenance


def read_catalogue(
    source: TableSource,
    traded: Sequence[str],
    rules: Rules,
    mission: Mission,
    columns: Mapping[str, Any] | None,
    reading: Mapping[str, Any],
) -> Catalogue:
    """Read the table. The ``traded`` resources come first, then any other cost or weight."""
    rules = _checked(rules)
    roles = (*_ROLES, *RELIABILITY_ROLES)
    known = [*(role.name for role in (*roles, STATUS_ROLE)), *UNMODELLED_ROLES]
    named = read.named_columns(columns, [*known, *traded, *_USUAL_RESOURCES])
    table = open_table(source, roles, named, reading, need=["subsystem", "reliability", *traded])

    with keeping(named), not_offering("only"):
        resources = _resource_columns(table, traded, named)
        table, subsystem_names, status = _offered_rows(table, named, resources.values())
        taken = [*resources.values(), *status.values()]
        units = read_reliability(table, mission, named, taken)
        found = _other_columns(table, named, taken=[*taken, *units.columns.values()]) | status
    if "cost" in traded and "cost" not in named:
        _mention_other_costs(table, resources)

    amounts = np.zeros((len(table), len(resources)))
    scales = np.ones(len(resources))
    for k, column in enumerate(resources.values()):
        amounts[:, k], scales[k] = in_whole_numbers(_amounts(table, column))

    subsystems = _subsystems(table, found, subsystem_names, rules, units.log_failure, amounts)
    provenance = table.provenance(found | units.columns | resources)
    return Catalogue(subsystems, list(resources), scales, units.mission, provenance)


def _checked(rules: Rules) -> Rules:
    if not isinstance(rules.mix, bool | np.bool_):
        raise InputError(f"mix must be True or False, not {rules.mix!r}")
    check.choice("standby", rules.standby, _IS_COLD)
    return rules._replace(max_units=check.count("max_units", rules.max_units, most=MAX_UNITS))


def _resource_columns(
    table: Table, traded: Sequence[str], named: Mapping[str, Any]
) -> dict[str, str]:
    """The column of each resource: "weight" finds a heading such as "Weight (kg)" too."""
    found: dict[str, str] = {}
    for name in traded:
        usual = _USUAL_RESOURCES.get(name.casefold())
        term = usual or Term(f"the amounts of {name}", names=name, holds=Content.is_number)
        column = None if name in named else table.find(name)
        if column is None:
            role = Role(name, term, required=usual is not None)
            column = read.find_columns(table, [role], named, found.values()).get(name)
        found[name] = column or table.column(name)  # that raises, and suggests a spelling
    if len(set(found.values())) < len(found):
        raise InputError(f"{table.name}: two of the resources {list(traded)} name the same column")

    for name, term in _USUAL_RESOURCES.items():
        if name in map(str.casefold, traded):
            continue
        if name in named:
            found |= read.find_columns(table, [Role(name, term)], named)
            continue
        # A resource that is not traded cannot change the design, so it is never a reason to stop.
        with suppress(InputError):
            column = read.find_columns(table, [Role(name, term)], named, found.values()).get(name)
            if column:
                _amounts(table, column)
                found[name] = column
    return found


def _amounts(table: Table, column: str) -> Array:
    values = table.numbers(column)
    table.require(values >= 0, column, "the amount must not be negative")
    return values


def _offered_rows(
    table: Table, named: Mapping[str, Any], taken: Collection[str]
) -> tuple[Table, Array, dict[str, str]]:
    """The rows that offer a choice, the subsystem of each, and any column that ruled others out."""
    figures = [column for role in RELIABILITY_ROLES for column in headed_columns(table, role.term)]
    taken = [*taken, *figures, *unit_columns(table)]
    found = read.find_columns(table, [_SUBSYSTEM_ROLE, STATUS_ROLE], named, taken)
    column = found.pop("subsystem")
    names = continued_names(table, column)

    # A row with nothing but a subsystem's name is the title of the rows below it.
    is_title = np.append(names[:-1] == names[1:], False)
    for other in filter(table.is_readable, table.columns):
        if other != column and is_title.any():
            is_title &= table.text(other, blank=True) == ""
    table = table.leave_out(is_title, "it is a subsystem's title")
    names = names[~is_title]

    if "status" not in found:
        return table, names, found
    withdrawn = withdrawn_rows(table, found["status"], names)
    return table.leave_out(withdrawn, "its status rules it out"), names[~withdrawn], found


def _mention_other_costs(table: Table, resources: Mapping[str, str]) -> None:
    headed = headed_columns(table, _USUAL_RESOURCES["cost"])
    if others := [column for column in headed if column not in resources.values()]:
        warn(
            f"{table.name}: the costs are taken from {resources['cost']!r} alone, without "
            f"{listing(others)}; to choose, set {spell(columns={'cost': others[0]})}",
            DataWarning,
        )


def _other_columns(table: Table, named: Mapping[str, Any], taken: list[str]) -> dict[str, str]:
    found = read.find_columns(table, _ROLES, named, [*taken, *unit_columns(table)])
    taken = [*taken, *found.values()]
    refuse_unmodelled(table, named, taken)
    if "choice" in found or "choice" in named:
        return found

    subsystems = filled_down(table.text(found["subsystem"], blank=True))
    described = [column for column in headed_columns(table, _DESCRIPTION) if column not in taken]
    for column in sorted(described, key=_DESCRIPTION.match, reverse=True):
        texts = table.text(column, blank=True)
        if all(texts) and len(set(zip(subsystems, texts, strict=True))) == len(table):
            return found | {"choice": column}
    return found


def _subsystems(
    table: Table,
    found: Mapping[str, str],
    subsystem_names: Array,
    rules: Rules,
    log_failure: Array,
    amounts: Array,
) -> list[Subsystem]:
    subsystem_of_row, names = numbered_names(table, found["subsystem"], subsystem_names)
    choices = _choice_names(table, found.get("choice"), subsystem_of_row)

    def setting(role: str, default: float) -> Array:
        """Each subsystem's value of a setting."""
        if role not in found:
            return np.full(len(names), default)
        column = found[role]
        given = _is_cold(table, column) if role == "standby" else _unit_counts(table, column)
        values = read.one_per_group(table, column, given, subsystem_of_row, "subsystem")
        return np.where(np.isnan(values), default, values)

    cold = setting("standby", _IS_COLD[rules.standby])
    min_units = setting("min_units", 1)
    max_units = setting("max_units", rules.max_units)
    in_order = min_units <= max_units
    table.require(in_order[subsystem_of_row], None, "min_units is larger than max_units")

    subsystems = []
    for k, name in enumerate(names):
        rows = np.flatnonzero(subsystem_of_row == k)
        subsystems.append(
            Subsystem(
                name=name,
                choices=choices[rows],
                log_failure=log_failure[rows],
                amounts=amounts[rows],
                cold=bool(cold[k]),
                min_units=int(min_units[k]),
                max_units=int(max_units[k]),
                mix=rules.mix,
            )
        )
    return subsystems


def _choice_names(table: Table, column: str | None, subsystem_of_row: Array) -> Array:
    """The names of the choices. With no column, each subsystem numbers its own from 1."""
    if column is None:
        numbers = pd.Series(subsystem_of_row).groupby(subsystem_of_row).cumcount() + 1
        return numbers.astype(str).to_numpy()

    choices = table.text(column)
    message = "the subsystem lists this choice twice"
    read.refuse_repeats(table, column, message, subsystem_of_row, choices)
    return choices


def _is_cold(table: Table, column: str) -> Array:
    """1 for cold standby, 0 for hot, and NaN for a blank."""
    words = [text.lower().removesuffix(" standby") for text in table.text(column, blank=True)]
    table.require([word in _IS_COLD or not word for word in words], column, "write hot or cold")
    return np.array([_IS_COLD.get(word, np.nan) for word in words], float)


def _unit_counts(table: Table, column: str) -> Array:
    values = table.numbers(column, blank=True)
    allowed = np.isnan(values) | np.isin(values, range(1, MAX_UNITS + 1))
    table.require(allowed, column, f"write a whole number from 1 to {MAX_UNITS}")
    return values


def _fits_the_study(table: Table) -> bool:
    """Whether headings speak for subsystems, their costs, and some measure of reliability."""

    def is_headed(term: Term) -> bool:
        return any(term.match(column).certainty >= Certainty.WORD for column in table.columns)

    has_reliability = any(is_headed(role.term) for role in RELIABILITY_ROLES)
    return has_reliability and is_headed(_SUBSYSTEM) and is_headed(_USUAL_RESOURCES["cost"])


def _columns_for_the_study(table: Table) -> dict[str, str]:
    resources = _resource_columns(table, ["cost"], {})
    table, _, _ = _offered_rows(table, {}, resources.values())
    units = read_reliability(table, Mission(None, ""), {}, taken=resources.values())
    found = _other_columns(table, {}, taken=[*resources.values(), *units.columns.values()])
    return found | units.columns | resources


register_study(
    "redundancy",
    (*_ROLES, *RELIABILITY_ROLES, STATUS_ROLE, Role("cost", _USUAL_RESOURCES["cost"])),
    find=_columns_for_the_study,
    fits=_fits_the_study,
)
