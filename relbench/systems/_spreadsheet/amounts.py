"""The units of a spreadsheet's costs and capacities.

A model adds its costs up, and divides capacities by the demand. So these need no unit, but they
must all have the same one.
"""

from __future__ import annotations

import re
from collections.abc import Mapping

from relbench.core._errors import InputError
from relbench.core._tables.cells import currency_of
from relbench.core._tables.table import Table

COSTS = ("repair_cost", "service_cost", "downtime_cost")
FLOWS = ("capacity", "demand")

_CODES = {"€": "EUR", "$": "USD", "£": "GBP", "₹": "INR"}
_CURRENCY = r"[€$£¥₹]|EUR|USD|GBP|CHF|JPY|CNY|INR|AUD|CAD|SEK|NOK|DKK|PLN|BRL|ZAR"
_THOUSANDS = re.compile(
    rf"(?<![a-z])[kt] ?(?:{_CURRENCY})|(?:{_CURRENCY}) ?k\b|\(k\b|thousand"
    r"|(?<!\d)1?[,.']?000s?\b|10\^3|10³",
    re.IGNORECASE,
)
_MILLIONS = re.compile(
    rf"(?<![a-z])mm? ?(?:{_CURRENCY})|(?:{_CURRENCY}) ?m[mn]?\b|million|\bmio\b"
    r"|000[,.']?000|10\^6|10⁶",
    re.IGNORECASE,
)


def money_multiple(heading: str) -> float:
    """The 1,000 of "Repair cost (k€)" or "Downtime cost ($000 per day)"."""
    money = re.split(r"(?i)/|\bper\b", heading)[0]
    if _MILLIONS.search(money):
        return 1e6
    return 1e3 if _THOUSANDS.search(money) else 1.0


def is_in_percent(table: Table, column: str) -> bool:
    """Whether the cells of a column are written like 50%."""
    return any("%" in text for text in table.text(column, blank=True))


def require_like_units(table: Table, columns: Mapping[str, str]) -> None:
    """Refuse costs in two currencies, and a demand in another unit than the capacities."""
    in_use = {role: column for role, column in columns.items() if role in (*COSTS, *FLOWS)}
    in_use = {role: column for role, column in in_use.items() if len(table.content(column))}

    currencies = {in_use[role]: _currency(table, in_use[role]) for role in COSTS if role in in_use}
    _require_alike(table, currencies, "they are added up")
    units = {in_use[role]: _flow_unit(table, in_use[role]) for role in FLOWS if role in in_use}
    _require_alike(table, units, "one is divided by the other")


def _require_alike(table: Table, units: Mapping[str, str], reason: str) -> None:
    stated = {column: unit for column, unit in units.items() if unit}
    if len({unit.casefold() for unit in stated.values()}) > 1:
        clauses = " and ".join(f"{column!r} is in {unit}" for column, unit in stated.items())
        raise InputError(f"{table.name}: {clauses}, but {reason}; convert them to one unit")


def _currency(table: Table, column: str) -> str:
    in_cells = (currency_of(text) for text in table.text(column, blank=True))
    in_heading = re.findall(_CURRENCY, column)
    sign = next(filter(None, (*in_heading, *in_cells)), "")
    return _CODES.get(sign, sign)


def _flow_unit(table: Table, column: str) -> str:
    if "%" in column or is_in_percent(table, column):
        return "%"
    bracket = re.search(r"[(\[](.*)[)\]]", column)
    return bracket[1].replace(" ", "").replace("³", "3") if bracket else ""
