"""Each link's chance to work, from an edge list's probabilities or its failure and repair data."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import Content
from relbench.core._tables.headings import UNITS, key, keys, words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.row_units import Scale, ratio_of, scale_of, unit_columns
from relbench.core._tables.shares import read_shares
from relbench.core._tables.studies import headed_columns
from relbench.core._tables.table import Table
from relbench.core._tables.units import rate_unit_of, unit_of
from relbench.core._time_units import hours_in
from relbench.networks._links import NOT_A_PROBABILITY, Chances, column_values

_WORKS = terms.PROBABILITY.also("uptime, link p, link uptime, link p up, sla", hints="avail, rel")
_FAILS = terms.FAILURE_PROBABILITY.also(
    "link q, fail prob, failure prob, fail probability, link p fail, link failure probability, "
    "link failure prob, outage probability, forced outage rate",
    hints="pf, for",
)
_FAILS = replace(_FAILS, holds=lambda content: content.kind == "number")  # ppm may pass 100
_DOWNTIME = terms.Term(
    "the downtimes",
    words="downtime unavailability, down outage",
    holds=lambda content: content.kind == "number",
)
_LENGTH = terms.Term(
    "the lengths", "length, distance, km, miles", "length distance", holds=Content.is_number
)
# The word "rate" alone does not tell: in a network it is mostly a capacity.
_RATE = replace(
    terms.RATE.also("outage rate, perm outrate, permanent outage rate, failure frequency"),
    what="the failure rates",
    words="lambda λ, failure failures outage outages fault faults",
    never="repair cost probability prob duration time tran transient",
    holds=Content.is_number,
)

# These four are alternatives. The last two need a time to repair besides.
CHANCE_ROLES = (
    Role("p_column", _WORKS, group="chance"),
    Role("q_column", _FAILS, group="chance"),
    Role("mtbf_column", terms.MTBF, group="chance"),
    Role("rate_column", _RATE, group="chance"),
)
REPAIR_ROLE = Role("mttr_column", terms.MTTR.also("outage duration, repair duration, duration"))

_POWER_UNITS = {"w", "kw", "mw", "var", "kvar", "mvar", "pu", "ohm", "ohms"}
_KILOMETRES = {"km": 1.0, "m": 0.001, "ft": 0.0003048} | dict.fromkeys(
    ("mi", "mile", "miles"), 1.609344
)
_PER_LENGTH = re.compile(r"(?<![^\W_])(\d+)?[ _]?(km|miles?|mi)(?![^\W_])", re.IGNORECASE)


@dataclass(frozen=True)
class Repairs:
    """What the user has said besides the columns: one MTTR for all links, and the units."""

    mttr: float | None = None
    time_unit: str | None = None
    repair_unit: str | None = None


def find_chance_columns(
    table: Table, given: Mapping[str, Any], taken: Collection[str], repairs: Repairs
) -> dict[str, str]:
    """The columns from which the chances follow, by role; none if the table has none."""
    own = {role.name: given.get(role.name) for role in CHANCE_ROLES}
    taken = [*taken, *_electrical_columns(table), *unit_columns(table)]
    found = resolve(table, CHANCE_ROLES, own, taken=taken)
    if all(value in (None, "") for value in own.values()):
        if found:
            _mention_rivals(table, found, taken)
        else:
            found = _downtime_column(table, taken) or _vague_column(table, taken)

    if found.keys() & {"mtbf_column", "rate_column"}:
        found |= _length_column(table, found) | _repair_column(table, found, given, taken, repairs)
        return found | _unit_columns(table, found)
    if given.get("mttr_column") or repairs != Repairs():
        raise InputError(
            f"{table.name}: a time to repair or a unit of time is given, but no column serves as "
            "mtbf_column or rate_column"
        )
    return found


def _electrical_columns(table: Table) -> list[str]:
    """In a power grid, R is a resistance, and P and Q are powers."""
    spellings = set[str]().union(*map(keys, table.columns))
    is_grid = {"r", "x"} <= spellings
    return [
        column
        for column in table.columns
        if _POWER_UNITS & set(words(column))
        or (is_grid and key(column) == "r")
        or (is_grid and {"p", "q"} <= spellings and key(column) in ("p", "q"))
    ]


def _mention_rivals(table: Table, found: Mapping[str, str], taken: Collection[str]) -> None:
    (chosen,) = found.values()
    for role in CHANCE_ROLES:
        for column in headed_columns(table, role.term):
            if column != chosen and column not in taken:
                warn(
                    f"{table.name}: the links' chances are taken from {chosen!r}; to take them "
                    f"from {column!r}, set {spell(**{role.name: column})}",
                    DataWarning,
                )


def _downtime_column(table: Table, taken: Collection[str]) -> dict[str, str]:
    """A column such as "Downtime (min/yr)", which is an unavailability in other units."""
    headed = [name for name in headed_columns(table, _DOWNTIME) if name not in taken]
    columns = [name for name in headed if _time_per_time(name)]
    return {"q_column": columns[0]} if len(columns) == 1 else {}


def _time_per_time(heading: str) -> float | None:
    """The share of the time that one unit of a heading such as "h/yr" is."""
    units = [UNITS[word] for word in words(heading) if word in UNITS]
    if len(units) != 2 or rate_unit_of(heading).time_unit != units[1]:
        return None
    share = ratio_of(units[0], units[1])
    return share if share < 1 else None


def _length_column(table: Table, found: Mapping[str, str]) -> dict[str, str]:
    """The links' lengths, if their failure rate is by the kilometre or the mile."""
    (column,) = found.values()
    if not _PER_LENGTH.search(column):
        return {}
    lengths = [name for name in headed_columns(table, _LENGTH) if _kilometres_in(name)]
    lengths = [name for name in lengths if name != column]
    if "rate_column" in found and len(lengths) == 1:
        return {"length": lengths[0]}
    raise Question(
        f"{table.name}: the column {column!r} is by length. Give each whole link's figure, or a "
        "failure rate with one column such as 'Length (km)'",
        [Choice({"mtbf_column": False, "rate_column": False}, "to do without the column")],
    )


def _kilometres_in(heading: str) -> float | None:
    return next((_KILOMETRES[word] for word in words(heading) if word in _KILOMETRES), None)


def _unit_columns(table: Table, found: Mapping[str, str]) -> dict[str, str]:
    """The columns that give each row's unit of time, for the record."""
    columns = {}
    for name in ("mtbf", "rate", "mttr"):
        column = found.get(f"{name}_column")
        if column and (units := scale_of(table, column, rate=name == "rate").column):
            columns[f"unit of {name}"] = units
    return columns


def _vague_column(table: Table, taken: Collection[str]) -> dict[str, str]:
    """A mere "probability" is that of working if it is high throughout. Others are asked about."""
    column = table.find("probability", "prob", "link probability", "link prob")
    if column and column not in taken and (column_values(table, column) > 0.5).all():
        return {"p_column": column}
    works = replace(_WORKS.also(hints="link probability, link prob"), what="the chances of working")
    roles = [Role("p_column", works, group="chance"), Role("q_column", _FAILS, group="chance")]
    return resolve(table, [replace(role, guarded=True) for role in roles], taken=taken)


def _repair_column(
    table: Table,
    found: Mapping[str, str],
    given: Mapping[str, Any],
    taken: Collection[str],
    repairs: Repairs,
) -> dict[str, str]:
    named = {"mttr_column": given.get("mttr_column")}
    if repairs.mttr is not None:
        if named["mttr_column"]:
            raise InputError("give either mttr or mttr_column, not both")
        return {}

    ((role, column),) = found.items()
    if repair := resolve(table, [REPAIR_ROLE], named, taken=[*taken, column]):
        return repair
    numeric = [name for name in table.columns if name not in (*taken, column)]
    raise Question(
        f"{table.name}: the column {column!r} says how often links fail, but their availability "
        "also needs the mean time to repair",
        [
            Choice({"mttr": 8, "repair_unit": "hours"}, "or your own figure, for every link"),
            *(Choice({"mttr_column": name}) for name in filter(table.is_numeric, numeric)),
            Choice({role: False}, "to do without the column"),
        ],
    )


def read_chances(table: Table, columns: Mapping[str, str], repairs: Repairs) -> Chances | None:
    """The chances in these columns. From mean times, they are the long-run availabilities."""
    if "p_column" in columns:
        p = _probabilities(table, columns["p_column"], near_one=True)
        return Chances(p, 1 - p)
    if "q_column" in columns:
        q = _probabilities(table, columns["q_column"], near_one=False)
        return Chances(1 - q, q)
    if not columns.keys() & {"mtbf_column", "rate_column"}:
        return None

    odds = _downtime_per_uptime(table, columns, repairs)
    return Chances(1 / (1 + odds), odds / (1 + odds))


def _probabilities(table: Table, column: str, *, near_one: bool) -> Array:
    if share := _time_per_time(column):
        values = table.numbers(column) * share
    else:
        values = read_shares(table, column, near_one=near_one)
    table.require((values >= 0) & (values <= 1), column, NOT_A_PROBABILITY)
    return values


def _non_negative(table: Table, column: str) -> Array:
    values = table.numbers(column)
    table.require(values >= 0, column, "the value must not be negative")
    return values


def _downtime_per_uptime(table: Table, columns: Mapping[str, str], repairs: Repairs) -> Array:
    """MTTR / MTBF, or the failure rate times the MTTR, in one unit of time."""
    column = columns.get("mtbf_column") or columns["rate_column"]
    if "mtbf_column" in columns:
        mtbf = table.numbers(column, infinite=True)
        table.require(mtbf > 0, column, "a mean time between failures must be positive")
        scale = scale_of(table, column)
        rate = 1 / (mtbf * scale.factor)
    else:
        scale = scale_of(table, column, rate=True)
        if "length" in columns:
            scale = _scale_by_length(table, column, columns["length"])
        rate = scale.factor * _non_negative(table, column)

    repair_scale = Scale("")
    if "mttr_column" in columns:
        repair_scale = scale_of(table, columns["mttr_column"])
        odds = rate * _non_negative(table, columns["mttr_column"]) * repair_scale.factor
    else:
        odds = rate * check.non_negative("mttr", repairs.mttr)

    # Rows in several units have been brought to one, which an option must not rename.
    time_unit = scale.unit if scale.column else repairs.time_unit or scale.unit
    repair_unit = (
        repair_scale.unit if repair_scale.column else repairs.repair_unit or repair_scale.unit
    )
    # Two mean times without units share one, unless links would then be down much of the time.
    if not (time_unit or repair_unit) and "mtbf_column" in columns and np.median(odds) < 0.2:
        return odds
    if not (time_unit and repair_unit):
        raise _ask_for_units(table, column, time_unit, repair_unit)
    if time_unit == repair_unit:
        return odds
    return odds * _hours("repair_unit", repair_unit) / _hours("time_unit", time_unit)


def _scale_by_length(table: Table, column: str, lengths: str) -> Scale:
    """What turns a rate such as "faults per 100 km and year" into that of each whole link."""
    per_length = _PER_LENGTH.search(column)
    assert per_length is not None
    stretch = float(per_length[1] or 1) * _KILOMETRES[per_length[2].lower()]
    stretches = _non_negative(table, lengths) * (_kilometres_in(lengths) or 1) / stretch

    rest = _PER_LENGTH.sub(" ", column)
    stated = rate_unit_of(rest)
    unit = stated.time_unit if hours_in(stated.time_unit) else unit_of(rest)
    return Scale(unit, stated.factor * stretches)


def _hours(option: str, unit: str) -> float:
    hours = hours_in(str(unit))
    if hours is None:
        raise Question(
            f"{unit!r} is no unit of time that can be converted",
            [Choice({option: "hours"}, "or minutes, days, weeks, months or years")],
        )
    return hours


def _ask_for_units(table: Table, column: str, time_unit: str, repair_unit: str) -> Question:
    time_units = [time_unit] if time_unit else ["years", repair_unit or "hours"]
    repair_units = [repair_unit] if repair_unit else ["hours", *filter(None, [time_unit])]
    return Question(
        f"{table.name}: in which units of time are {column!r} and the times to repair?",
        [
            Choice({"time_unit": first, "repair_unit": second})
            for first in dict.fromkeys(time_units)
            for second in dict.fromkeys(repair_units)
        ],
    )
