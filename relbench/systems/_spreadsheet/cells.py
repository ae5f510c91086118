"""The cells of a plant's spreadsheet as values: checked, and in one unit of time."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._tables.cells import MISSING, to_flag
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.row_units import Scale, scale_of
from relbench.core._tables.table import Fault, Table
from relbench.core._tables.units import unit_of
from relbench.core._time_units import hours_in
from relbench.systems._spreadsheet import amounts

_INTERVALS = ("mtbf", "eta", "service_every", "test_every", "shutdown_every")
_TIMES = (
    *_INTERVALS,
    *("mttr", "repair_sd", "age", "lead_time", "service_duration", "service_first"),
    *("test_first", "test_duration", "shutdown_duration", "shutdown_first"),
)
_RATES = ("rate", "downtime_cost")
_SHARES = (
    *("dormancy", "start_failure", "test_coverage", "diagnostic_coverage", "common_cause_beta"),
    *("beta_detected", "repair_effect", "service_effect"),
)
_COUNTS = ("quantity", "crew_size", "stock")
_AMOUNTS = ("beta", "priority", "capacity", "demand", "repair_cost", "service_cost")
_POSITIVE = (*_INTERVALS, "rate", "beta", "quantity", "crew_size", "demand")
_GROUPS = ("block", "train", "crew", "spare", "common_cause")

NEVER = "never"
_EFFECTS = ("perfect", "minimal")
_WORDS = {"mttr": (NEVER,), "repair_effect": _EFFECTS, "service_effect": _EFFECTS}
_SYMBOLS = {"hours": "h"}
_OTHER_HOURS = {"milliseconds": 1 / 3_600_000}


class Cells:
    """The value of each role in each row, which is None where the cell is blank."""

    def __init__(self, table: Table, columns: Mapping[str, str], time_unit: str) -> None:
        self.table = table
        self.columns = columns
        amounts.require_like_units(table, columns)
        self._scales = self._stated_scales()
        self._units = {role: scale.unit for role, scale in self._scales.items()}
        self.time_unit = time_unit or self._common_unit()
        self._values = {role: self._read(role) for role in columns}

    def get(self, row: int, role: str, default: Any = None) -> Any:
        """The value in one cell."""
        value = self._values[role][row] if role in self._values else None
        return default if value is None else value

    def filled(self, rows: Sequence[int], role: str) -> list[int]:
        """Those of the rows that have a value."""
        return [row for row in rows if self.get(row, role) is not None]

    def shared(self, rows: Sequence[int], role: str, owner: str, default: Any = None) -> Any:
        """The one value that rows give for their ``owner``. It may stand in any or all of them."""
        filled = self.filled(rows, role)
        if not filled:
            return default
        value = self.get(filled[0], role)
        for row in filled:
            if self.get(row, role) != value:
                raise self.error([filled[0], row], role, f"{owner} has two different values")
        return value

    def error(self, rows: int | Sequence[int], role: str, message: str) -> InputError:
        """An error that names the file, the rows and the role's column."""
        return self.table.error(rows, self.columns.get(role), message)

    def heading(self, role: str) -> str:
        """The role's heading in this file, or else in the template, in quotes."""
        return repr(self.columns.get(role, role.replace("_", " ").capitalize()))

    @property
    def unit_columns(self) -> dict[str, str]:
        """The columns that give a unit for each row, named for the record of the reading."""
        scales = self._scales.items()
        return {f"unit of {role}": scale.column for role, scale in scales if scale.column}

    def _stated_scales(self) -> dict[str, Scale]:
        """The unit of each column of times or rates that is in use, which is "" if it has none."""
        scales = {}
        for role, column in self.columns.items():
            if role in _TIMES and len(self.table.content(column)):
                scales[role] = self._scale_of_times(column)
            elif role in _RATES and len(self.table.content(column)):
                scales[role] = scale_of(self.table, column, rate=True)
        return scales

    def _scale_of_times(self, column: str) -> Scale:
        faults: list[Fault] = []
        scale = scale_of(self.table, column, faults=faults)
        is_timed = np.array([text.lower() != NEVER for text in self.table.text(column, blank=True)])
        for fault in faults:
            if (rows := fault.rows & is_timed).any():
                raise self.table.error(rows, fault.column, fault.message)

        bracket = re.search(r"[(\[](.*)[)\]]", column)
        if bracket is None or scale.column:
            return scale

        inside = bracket[1].strip()
        unit = scale.unit or (inside if hours_in(inside) else "")
        has_stray_number = scale.factor == 1 and re.search(
            r"\d|thousand|million", inside.casefold()
        )
        if not unit or has_stray_number:
            raise InputError(
                f"{self.table.name}, column {column!r}: {inside!r} is no unit that can be "
                "converted; write one such as h, days, weeks, months or years"
            )
        return scale._replace(unit=unit)

    def _common_unit(self) -> str:
        """The unit that the headings share, or hours if they differ."""
        stated = list(dict.fromkeys(filter(None, self._units.values())))
        bare = [self.columns[role] for role, unit in self._units.items() if not unit]
        if not stated:
            return ""
        common = _SYMBOLS.get(stated[0], stated[0]) if len(stated) == 1 else "h"

        # Lives in years often stand beside repair times in hours, so only hours are assumed.
        if bare and stated != ["hours"]:
            raise Question(
                f"{self.table.name}: some headings are in {listing(stated)}, but there is no unit "
                f"in {listing(bare)}. Add it to the heading, or say what it is",
                [Choice({"time_unit": unit}) for unit in dict.fromkeys(["h", common])],
            )
        if bare:
            message = f"there is no unit in {listing(bare)}; hours are assumed, as in the others"
            warn(f"{self.table.name}: {message}", DataWarning)
        return common

    def _length_of_unit(self, role: str) -> float:
        """How many of the model's units of time are in one of the column's."""
        unit = self._units.get(role) or self.time_unit
        if unit in (self.time_unit, unit_of(self.time_unit)):
            return 1.0
        own = hours_in(unit) or _OTHER_HOURS.get(unit)
        common = hours_in(self.time_unit)
        if own is None or common is None:
            raise InputError(
                f"{self.table.name}, column {self.columns[role]!r}: {unit} cannot be converted "
                f"to {self.time_unit}"
            )
        return own / common

    def _read(self, role: str) -> list[Any]:
        column = self.columns[role]
        texts = self.table.text(column, blank=role != "tag").tolist()
        if role in ("tag", "description"):
            return texts

        values: list[Any] = [None if text.lower() in MISSING else text for text in texts]
        filled = [row for row, value in enumerate(values) if value is not None]
        if role in _GROUPS and filled:
            self.table.take(filled).names(column)  # warns of a slip that would split a group
        if role == "shutdown_renews":
            for row in filled:
                values[row] = to_flag(texts[row])
                if values[row] is None:
                    raise self.error(row, role, f"{texts[row]!r} is neither yes nor no")
        if role not in (*_TIMES, *_RATES, *_SHARES, *_COUNTS, *_AMOUNTS, "duty_cycle"):
            return values

        numeric = []
        for row in filled:
            if texts[row].lower() in _WORDS.get(role, ()):
                values[row] = texts[row].lower()
            else:
                numeric.append(row)
        if numeric:
            numbers = self._numbers(numeric, role) * self._factors(role)[numeric]
            for row, number in zip(numeric, numbers.tolist(), strict=True):
                values[row] = int(number) if role in _COUNTS else number
        return values

    def _numbers(self, rows: list[int], role: str) -> Array:
        """The numbers of these rows, checked, in their column's own unit."""
        part = self.table.take(rows)
        column = self.columns[role]
        is_share = role in (*_SHARES, "duty_cycle")
        if is_share:
            numbers = _shares(part, column)
        elif role in amounts.FLOWS:
            numbers = _flows(part, column)
        else:
            numbers = part.numbers(column)

        if role in _POSITIVE:
            part.require(numbers > 0, column, "the number must be above 0")
        elif role != "priority":
            part.require(numbers >= 0, column, "the number must not be negative")
        if role in _COUNTS:
            part.require(numbers == np.round(numbers), column, "the number must be whole")
        if is_share:
            part.require(numbers <= 1, column, "a share must be from 0 to 1, or be written as 90%")
        return numbers

    def _factors(self, role: str) -> Array:
        """What brings each row's number into the model's units."""
        factors = np.ones(len(self.table))
        if role in amounts.COSTS:
            factors *= amounts.money_multiple(self.columns[role])
        if role in self._scales:
            factors *= self._scales[role].factor
        if role in _TIMES:
            factors *= self._length_of_unit(role)
        elif role in _RATES:
            factors /= self._length_of_unit(role)
        return factors


def _flows(part: Table, column: str) -> Array:
    """Capacities or a demand. 50% is 50, so that the whole demand is 100."""
    numbers = part.numbers(column, percent=True)
    has_sign = np.array(["%" in text for text in part.text(column)])
    if has_sign.any() and "%" not in column:
        part.require(has_sign, column, "the other cells are in %, so this one must be too")
    return np.where(has_sign, np.round(100 * numbers, 10), numbers)


def _shares(part: Table, column: str) -> Array:
    """Fractions of one, from cells or a heading that may have a percent sign."""
    numbers = part.numbers(column, percent=True)
    if "%" not in column:
        return numbers

    bare = np.array(["%" not in text for text in part.text(column)])
    if bare.any() and 0 < numbers[bare].max() < 1:
        message = "the heading says %, so these numbers were read as less than 1%"
        warn(str(part.error(bare, column, message)), DataWarning)
    return np.where(bare, numbers / 100, numbers)
