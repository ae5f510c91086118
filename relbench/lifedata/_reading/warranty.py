"""Warranty tables: a row for each shipment, and a column for the returns of each period.

The columns are periods of the calendar, which gives the staircase of a "Nevada chart", or they
are ages. A return at the age of k periods is a failure between the ages k - 1 and k. The rest of
a shipment still works at the last age that the table covers. If units come back in the very
period of their shipment, they are taken to ship in its middle, which adds half a period.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, located, warn
from relbench.core._tables import cells
from relbench.core._tables.content import Content
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.table import Table, load_table
from relbench.core._tables.units import unit_of
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.lifedata._reading.ranges import Ranges
from relbench.lifedata._reading.times import read_count

SHIPPED = Term(
    "the number of units shipped",
    names="shipped, ship, shipments, sold, sales, quantity in service, quantity, qty, units, "
    "count, n, volume, produced, installed, delivered",
    words="shipped shipments sold sales quantity qty units volume",
    never="month date period week quarter year returned returns",
    holds=Content.is_whole,
)
COHORT = Term(
    "the period of each shipment",
    names="ship month, ship date, ship period, date in service, cohort, month, date, period",
    words="month date period week quarter year cohort",
    never="quantity qty",
)
ROLES = (Role("count", SHIPPED, required=True), Role("shipment", COHORT))

_MONTH_NAMES = "jan jän, feb, mar mär mrz, apr, may mai, jun, jul, aug, sep, oct okt, nov, dec dez"
_MONTHS = {
    name: number for number, names in enumerate(_MONTH_NAMES.split(",")) for name in names.split()
}
_NAMED_MONTH = re.compile(r"([^\W\d_]{3})[^\W\d_]{0,6}\.?[-/ ']*(\d{4}|\d\d)?")
_YEAR_MONTH = re.compile(r"(?P<year>\d{4})[-/.m ]?(?P<month>0[1-9]|1[0-2])")
_MONTH_YEAR = re.compile(r"(?P<month>0?[1-9]|1[0-2])[-/.](?P<year>\d{4})")
_QUARTER = re.compile(r"(\d{4})?[-/ ]?q([1-4])[-/ ]?(\d{4})?")
_NUMBERED = re.compile(r"(?:[^\W\d_]+[ _.]?){0,3}?(\d{1,4})(?: ?[^\W\d_]+)?")
_UNITS = {("months", 1): "months", ("months", 3): "quarters", ("months", 12): "years"}
_UNITS |= {("days", 1): "days", ("days", 7): "weeks"}


class Period(NamedTuple):
    """A period as a number on a scale: months, days, months of an unknown year, or numbered."""

    scale: str
    number: int


class Returns(NamedTuple):
    """A warranty table as ranges, with the columns that it used and the unit of its ages."""

    ranges: Ranges
    columns: dict[str, str]
    time_unit: str


def _without_prefix(heading: str) -> str:
    return re.sub(r"(?i)^(returns?|returned|claims?)( in)?[ _]+", "", " ".join(heading.split()))


def _period(text: str) -> Period | None:
    text = _without_prefix(text).casefold()
    if (found := _NAMED_MONTH.fullmatch(text)) and found[1] in _MONTHS:
        if not found[2]:
            return Period("months of the year", _MONTHS[found[1]])
        year = int(found[2]) if len(found[2]) == 4 else 2000 + int(found[2])
        return Period("months", 12 * year + _MONTHS[found[1]])
    if found := _YEAR_MONTH.fullmatch(text) or _MONTH_YEAR.fullmatch(text):
        return Period("months", 12 * int(found["year"]) + int(found["month"]) - 1)
    if (found := _QUARTER.fullmatch(text)) and (found[1] or found[3]):
        return Period("months", 12 * int(found[1] or found[3]) + 3 * (int(found[2]) - 1))
    if cells.is_date(text.upper()):
        return Period("days", 0)  # dates are read together, since one may show the order of all
    if found := _NUMBERED.fullmatch(text):
        return Period("numbered", int(found[1]))
    return None


def _return_columns(table: Table) -> list[str]:
    """The columns that are headed by periods of one kind."""
    kinds: dict[tuple[str, str], list[str]] = {}
    for name in table.columns:
        if (period := _period(name)) and not name.startswith("column "):
            stem = re.sub(r"\d+", "", name) if period.scale == "numbered" else ""
            kinds.setdefault((period.scale, stem), []).append(name)
    longest = max(kinds.values(), key=len, default=[])
    return longest if all(table.content(name).is_number() for name in longest) else []


def is_warranty(table: Table) -> bool:
    """Whether a table has shipments, and returns under the headings of periods."""
    returns = _return_columns(table)
    if len(returns) < 2:
        return False
    others = [name for name in table.columns if name not in returns]
    if any(SHIPPED.match(name).certainty >= Certainty.WORD for name in others):
        stem = set(words(returns[0])) - {"month", "months", "m", "week", "period", "mis", "age"}
        period = _period(returns[0])
        numbered = period is not None and period.scale == "numbered"
        return not numbered or stem <= {"year", "quarter", "q", "returns", "in", "service"}
    return False


def read_returns(table: Table, given: Mapping[str, Any], warranty: Any) -> Returns:
    """Read a warranty table. Returns are recorded up to the age ``warranty``, if that is given."""
    names = _return_columns(table)
    if len(names) < 2:
        raise InputError(
            f"{table.name}: a warranty table has a column of returns for each period, headed "
            f"like 'Feb 2024' or 'Month 1', but the columns are {listing(table.columns)}"
        )
    columns = resolve(table, ROLES, given, taken=names)
    others = [name for name in table.columns if name not in (*names, *columns.values())]
    # A chart often leaves the heading above its shipments' periods empty.
    if "shipment" not in columns and others[:1] == table.columns[:1]:
        columns["shipment"] = others[0]

    names = _in_order(names)
    shipped = read_count(table, columns["count"])
    returns = np.column_stack([read_count(table, name, blank=True) for name in names])
    ages, time_unit = _ages(table, names, columns.get("shipment"), returns)
    last_age = _last_ages(table, ages, returns, warranty)

    returned = np.nan_to_num(returns)
    for index, name in enumerate(names):
        none = returned[:, index] == 0
        table.require(none | (ages[:, index] >= 0), name, "units are returned before they ship")
        covered = ages[:, index] <= last_age
        table.require(none | covered, name, "units are returned out of warranty")

    survivors = shipped - returned.sum(axis=1)
    table.require(survivors >= 0, columns["count"], "more units are returned than were shipped")
    table.require(
        (ages[:, 0] <= 1) | (shipped == 0),
        columns.get("shipment"),
        f"the returns begin in {names[0]!r}, so this shipment's earlier ones are unknown. "
        "Add their columns, or leave the row out",
    )

    row, place = np.nonzero(returned)
    age = ages[row, place].astype(float)
    if (age == 0).any():
        advice = "units come back in the period of their shipment, so ages count from its middle"
        warn(f"{table.name}: {advice}", DataWarning)
        age += 0.5
        last_age = last_age + np.where(ages.max(axis=1) >= 0, 0.5, 0.0)
    ranges = Ranges(
        lower=np.concatenate([np.maximum(age - 1, 0.0), last_age]),
        upper=np.concatenate([age, np.full(len(table), np.inf)]),
        units=np.concatenate([returned[row, place], survivors]),
        row=np.concatenate([row, np.arange(len(table))]),
    )
    columns |= {f"returns {number}": name for number, name in enumerate(names, start=1)}
    return Returns(ranges, columns, time_unit)


def _in_order(names: list[str]) -> list[str]:
    """The columns of returns, the earliest first. Months without a year stay as they stand."""
    period = _period(names[0])
    if period is None or period.scale not in ("months", "numbered"):
        return names
    return sorted(names, key=lambda name: _period(name) or period)


def _ages(table: Table, names: list[str], cohort: str | None, returns: Array) -> tuple[Array, str]:
    """The age in periods that each cell stands for, and the name of a period."""
    labels = list(table.text(cohort)) if cohort else []
    periods = _periods(table, [*names, *labels])
    scale = periods[0].scale if periods[0] else ""
    heads = np.array([period.number for period in periods[: len(names)] if period])
    starts = periods[len(names) :]
    if scale == "months of the year":
        heads = heads[0] + np.append(0, (np.diff(heads) % 12).cumsum())

    step = int(heads[1] - heads[0])
    if step <= 0 or (np.diff(heads) != step).any():
        raise InputError(
            f"{table.name}: the periods {listing(names)} do not follow each other evenly. "
            "Give every period a column, in order; if they are dates, check the option dayfirst"
        )
    if scale == "numbered":
        return _numbered_ages(table, heads, starts, returns), unit_of(names[0]) or "periods"

    known = [period is not None and period.scale == scale for period in starts]
    if not known:
        raise InputError(f"{table.name}: no column says when each row was shipped")
    table.require(known, cohort, f"the period of shipment must be written like {names[0]!r}")
    shipped_in = np.array([period.number for period in starts if period])
    if scale == "months of the year":
        first = heads[0] - (heads[0] - shipped_in[0]) % 12
        shipped_in = first + np.append(0, (np.diff(shipped_in) % 12).cumsum())
    ages = -((shipped_in[:, None] - heads) // step)
    return ages, _UNITS.get((scale.partition(" ")[0], step), "periods")


def _periods(table: Table, texts: list[str]) -> list[Period | None]:
    """The period of each text. Dates that lie months apart are months, as in a spreadsheet."""
    periods = [_period(text) for text in texts]
    dated = [index for index, period in enumerate(periods) if period and period.scale == "days"]
    if dated[:2] != [0, 1]:
        return periods

    dates = pd.DataFrame({"period": [_without_prefix(texts[index]) for index in dated]})
    told = table.options
    with located(table.name):
        days = load_table(dates, dayfirst=told.dayfirst, yearfirst=told.yearfirst).timestamps(
            "period"
        )

    monthly = (days[1] - days[0]).days >= 28
    for index, day in zip(dated, days, strict=True):
        month = Period("months", 12 * day.year + day.month - 1)
        periods[index] = month if monthly else Period("days", day.toordinal())
    return periods


def _numbered_ages(
    table: Table, heads: Array, starts: list[Period | None], returns: Array
) -> Array:
    """Numbered columns are periods of the calendar if later shipments begin further right."""
    rows, places = np.indices(returns.shape)
    nothing = np.nan_to_num(returns) == 0
    blank = np.isnan(returns)
    before_shipment = places < rows
    not_reached = places > len(heads) - 1 - rows

    staircase = len(table) > 1 and nothing[before_shipment].all() and not blank[-1, -1]
    if staircase or heads[0] > 1:
        numbers = [period.number for period in starts if period and period.scale == "numbered"]
        if len(numbers) == len(table) and (heads[0] > 1 or numbers[0] == 0):
            return np.subtract(heads, np.array(numbers)[:, None])
        if staircase:
            return np.add(places - rows, min(heads[0], 1))
    if heads[0] > 1 or heads[1] - heads[0] > 1:
        raise InputError(f"{table.name}: columns of ages must be numbered 1, 2, 3 and so on")
    if len(table) > 1 and not blank.any() and nothing[not_reached].all():
        raise InputError(
            f"{table.name}: the later shipments end in zeros. Leave a cell empty where the "
            "shipment has not reached that age, since a zero means that it did, without returns"
        )

    # Each shipment is as old as its last filled cell.
    reached = np.maximum.accumulate(~blank[:, ::-1], axis=1)[:, ::-1]
    return np.where(reached, heads, -1)


def _last_ages(table: Table, ages: Array, returns: Array, warranty: Any) -> Array:
    """The age up to which each shipment's returns are known."""
    last_age = np.maximum(ages.max(axis=1), 0)
    if warranty is not None:
        return np.minimum(last_age, check.count("warranty", warranty))

    # Cells that are empty from one age on, and nowhere else, suggest that the warranty ends there.
    blank = np.isnan(returns)
    oldest_filled = int(ages[~blank].max(initial=0))
    beyond = ages > oldest_filled
    if beyond.sum() > 1 and oldest_filled and not blank[(ages >= 1) & ~beyond].any():
        choices = [
            Choice({"warranty": oldest_filled}, "if returns are not recorded after that age"),
            Choice({"warranty": int(last_age.max())}, "if there were none"),
        ]
        problem = f"every cell after the age of {oldest_filled} periods is empty"
        raise Question(f"{table.name}: {problem}", choices)
    return last_age
