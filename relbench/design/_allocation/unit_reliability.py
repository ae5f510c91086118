"""Reading the chance that a unit fails: from a probability, a failure rate or an MTBF.

A rate λ, or an MTBF of 1 / λ, gives the reliability exp(-λ t) over a mission of length t.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import Content
from relbench.core._tables.headings import keys, words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Role, says_none
from relbench.core._tables.row_units import Scale, scale_of, unit_columns
from relbench.core._tables.table import Table
from relbench.core._tables.units import rate_unit_of
from relbench.core._tables.vocabulary import Certainty
from relbench.core._time_units import HOURS_IN_A_YEAR, hours_in
from relbench.design._allocation.reading import find_columns, probabilities
from relbench.design._allocation.subsystems import log_complement

# In parts per million, a chance can be more than 100.
_UNRELIABILITY = replace(terms.FAILURE_PROBABILITY, holds=lambda content: content.kind == "number")
_RATE = replace(
    terms.RATE.also("afr, failures per million hours, failures per hour, failures per year"),
    what="the failure rates",
    holds=Content.is_number,
)
_PROBABILITY_ROLES = (
    Role("reliability", terms.PROBABILITY, required=True, group="chance"),
    Role("unreliability", _UNRELIABILITY, group="chance"),
)
# These two form no group, since a table may have both, or give one in some rows only.
_RATE_ROLES = (
    Role("failure_rate", _RATE),
    Role("mtbf", terms.MTBF),
)
RELIABILITY_ROLES = (*_PROBABILITY_ROLES, *_RATE_ROLES)

_PLAIN_HEADINGS = {
    "mtbf": "mtbf",
    "mttf": "mtbf",
    "meantimebetweenfailures": "mtbf",
    "meantimetofailure": "mtbf",
    "failurerate": "failure_rate",
    "unreliability": "unreliability",
    "failureprobability": "unreliability",
}

_ROUNDED_APART = 0.05  # a rate and an MTBF may differ by this share, as two digits of each can
_HOPELESS = 14  # a unit that expects more failures than this lasts one mission in a million


class Mission(NamedTuple):
    """How long the system must work. The time is None if the table has probabilities."""

    time: float | None
    time_unit: str
    rate_unit: str = ""  # the user's word on the unit of the failure rates


class UnitReliability(NamedTuple):
    """The logarithm of each row's chance to fail in the ``mission``, and the columns used."""

    log_failure: Array
    mission: Mission
    columns: dict[str, str]


def read_reliability(
    table: Table, mission: Mission, named: Mapping[str, Any], taken: Collection[str]
) -> UnitReliability:
    """Read rates or MTBFs if there is a mission time, and otherwise probabilities."""
    if mission.time is None and mission.time_unit:
        raise InputError("time_unit is the unit of mission_time, so give that too, or neither")
    if mission.rate_unit and not rate_unit_of(mission.rate_unit).time_unit:
        raise InputError(
            f"rate_unit must be like 'FIT', 'per million hours' or '1/h': {mission.rate_unit!r}"
        )
    if mission.time is None and mission.rate_unit:
        raise InputError("rate_unit is given, and failure rates need a mission_time")

    taken = [*taken, *unit_columns(table)]
    if mission.time is None:
        return _from_probabilities(table, named, taken)
    return _from_rates(table, check.positive("mission_time", mission.time), mission, named, taken)


def _optional(roles: tuple[Role, ...]) -> list[Role]:
    return [replace(role, required=False) for role in roles]


def _from_probabilities(
    table: Table, named: Mapping[str, Any], taken: Collection[str]
) -> UnitReliability:
    named = _named_by_heading(table, named, "reliability")
    names_a_rate = any(not says_none(named.get(role.name, False)) for role in _RATE_ROLES)
    found = find_columns(table, _optional(_PROBABILITY_ROLES), named, taken)
    if not found or (names_a_rate and named.keys().isdisjoint(found)):
        for role, column in find_columns(table, _RATE_ROLES, named, taken).items():
            raise _ask_for_mission_time(table, role, column)
        found = find_columns(table, _PROBABILITY_ROLES, named, taken)

    ((role, column),) = found.items()
    article = "a" if role == "reliability" else "an"
    message = f"{article} {role} must be from 0 to 1, such as 0.95 or 95%"
    values = probabilities(table, column, message, near_one=role == "reliability")
    with np.errstate(divide="ignore"):
        log_failure = np.log1p(-values) if role == "reliability" else np.log(values)
    return UnitReliability(log_failure, Mission(None, ""), found)


def _named_by_heading(table: Table, named: Mapping[str, Any], role: str) -> Mapping[str, Any]:
    """A column that is named for ``role``, but plainly headed as another, is read as it says."""
    heading = str(named.get(role, ""))
    plain = keys(heading) & _PLAIN_HEADINGS.keys()
    headed_role = _PLAIN_HEADINGS[min(plain)] if plain else role
    if headed_role == role or headed_role in named:
        return named
    warn(f"{table.name}: the column {heading!r} is read as {headed_role}, not {role}", DataWarning)
    return {(headed_role if name == role else name): column for name, column in named.items()}


def _ask_for_mission_time(table: Table, role: str, column: str) -> Question:
    unit = _scale(table, role, column, "").unit
    hours = hours_in(unit)
    if hours is None:
        choice = Choice({"mission_time": 1000}, "or any other length, in the column's unit")
    else:
        a_year = round(HOURS_IN_A_YEAR / hours)
        choice = Choice({"mission_time": a_year}, f"for a year; or any other length, in {unit}")
    what = "MTBFs" if role == "mtbf" else "failure rates"
    return Question(
        f"{table.name}: the {what} in {column!r} need a mission_time. How long must the system "
        "work without repair?",
        [choice],
    )


def _scale(table: Table, role: str, column: str, rate_unit: str) -> Scale:
    if role == "mtbf":
        return scale_of(table, column)
    if rate_unit:
        return Scale(*rate_unit_of(rate_unit))
    scale = scale_of(table, column, rate=True)
    is_annualised = not {"afr", "annual", "annualised", "annualized"}.isdisjoint(words(column))
    return scale._replace(unit="years") if is_annualised and not scale.unit else scale


def _from_rates(
    table: Table, time: float, mission: Mission, named: Mapping[str, Any], taken: Collection[str]
) -> UnitReliability:
    found = _rate_columns(table, _named_by_heading(table, named, "failure_rate"), taken)
    for role in _PROBABILITY_ROLES:
        if not says_none(named.get(role.name, False)):
            unused = f"the column {named[role.name]!r} is not used"
            warn(f"{table.name}: {unused}, since there is a mission_time", DataWarning)

    if mission.rate_unit and "failure_rate" not in found:
        raise InputError(f"{table.name}: rate_unit is given, but no column holds failure rates")
    scales = {role: _scale(table, role, found[role], mission.rate_unit) for role in found}
    time_unit = mission.time_unit or next((own.unit for own in scales.values() if own.unit), "")

    rates, *second = (_rates(table, role, found[role], scales[role], time_unit) for role in found)
    if second:
        rates = _reconciled(table, found, rates, *second)
    column = next(iter(found.values()))
    table.require(~np.isnan(rates), column, "a number is missing")

    cumulative_hazard = rates * time
    if (cumulative_hazard > _HOPELESS).all():
        _object_to_hopeless_units(table, found, scales, time_unit)
    elif "mtbf" in found and not scales["mtbf"].unit:
        _mention_long_lives(table, found["mtbf"], rates, time_unit)

    units = {f"unit of {role}": own.column for role, own in scales.items() if own.column}
    return UnitReliability(
        log_complement(-cumulative_hazard), Mission(time, time_unit), found | units
    )


def _object_to_hopeless_units(
    table: Table, found: Mapping[str, str], scales: Mapping[str, Scale], time_unit: str
) -> None:
    """No unit lasts the mission, so some unit of time is likely to be other than it seems."""
    role, column = next(iter(found.items()))
    is_plain_rate = _RATE.match(column).certainty >= Certainty.WORD
    if role == "failure_rate" and is_plain_rate and not scales[role].unit:
        usual = ("per million hours", "FIT", "per year", "per hour")
        raise Question(
            f"{table.name}: as they stand, the rates in {column!r} let no unit last the mission. "
            "In which unit are they?",
            [Choice({"rate_unit": name, "time_unit": time_unit or "hours"}) for name in usual],
        )

    cure = "check that mission_time is in the unit of that column"
    if "mtbf" not in found:
        cure += f", or if it holds MTBFs, set {spell(columns={'mtbf': column})}"
    warn(f"{table.name}: by {column!r}, no unit can last the mission; {cure}", DataWarning)


def _mention_long_lives(table: Table, column: str, rates: Array, time_unit: str) -> None:
    """An MTBF without a unit is taken in the mission's, though vendors quote theirs in hours."""
    if (hours_in(time_unit) or 1) > 1 and np.median(rates) < 1e-3:
        warn(
            f"{table.name}: {column!r} names no unit, so it was read in {time_unit}. If it is in "
            "hours, give mission_time in hours too",
            DataWarning,
        )


def _rate_columns(table: Table, named: Mapping[str, Any], taken: Collection[str]) -> dict[str, str]:
    """The column of rates, of MTBFs, or both. Naming one of the two sets the other aside."""
    chosen = [role for role in _RATE_ROLES if not says_none(named.get(role.name, False))]
    if found := find_columns(table, chosen or _RATE_ROLES, named, taken):
        return found

    for column in find_columns(table, _optional(_PROBABILITY_ROLES), named, taken).values():
        raise InputError(
            f"{table.name}: there are no failure rates or MTBFs, and the column {column!r} holds "
            "for one mission as it is; leave out mission_time"
        )

    # Reading a column that is headed as such, but holds text, names the cell at fault.
    by_heading_alone = [
        replace(role, term=replace(role.term, words="", holds=Content.is_anything))
        for role in _RATE_ROLES
    ]
    if found := find_columns(table, by_heading_alone, named, taken):
        return found

    either = [replace(role, required=True, group="rate") for role in _RATE_ROLES]
    return find_columns(table, either, named, taken)  # this asks which column it is


def _rates(table: Table, role: str, column: str, scale: Scale, time_unit: str) -> Array:
    """Failures for each ``time_unit``, with NaN for blanks."""
    # An annualised rate is quoted as 0.7%, in the cells or in the heading.
    is_percent = role != "mtbf" and scale.unit == "years"
    values = table.numbers(column, blank=True, percent=is_percent)
    if role == "mtbf":
        table.require(~(values <= 0), column, "an MTBF must be positive")
        rates = 1 / (values * scale.factor)
    else:
        table.require(~(values < 0), column, "a failure rate must not be negative")
        rates = values * scale.factor
    if is_percent and np.all(scale.factor == 0.01):  # the sign must not count twice
        rates *= [100 if "%" in text else 1 for text in table.text(column, blank=True)]

    own_unit = scale.unit
    if own_unit in ("", time_unit):
        return rates
    own_hours = hours_in(own_unit)
    wanted_hours = hours_in(time_unit)
    if own_hours is None or wanted_hours is None:
        raise InputError(f"{table.name}: cannot convert {column!r} from {own_unit} to {time_unit}")
    return rates * (wanted_hours / own_hours)


def _reconciled(table: Table, found: Mapping[str, str], rates: Array, from_mtbfs: Array) -> Array:
    """Each row's rate, or else the inverse of its MTBF. Where a row has both, they must agree."""
    apart = np.abs(rates - from_mtbfs) > _ROUNDED_APART * np.maximum(rates, from_mtbfs)
    if apart.any():
        raise table.ask(
            apart,
            None,
            f"{found['failure_rate']!r} and {found['mtbf']!r} disagree. Which of them holds?",
            *(Choice({"columns": {role: column}}) for role, column in found.items()),
        )
    return np.where(np.isnan(rates), from_mtbfs, rates)
