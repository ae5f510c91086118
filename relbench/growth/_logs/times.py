"""A log's numbers, timestamps and durations, put on one axis of time."""

from __future__ import annotations

import re
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._tables import cells
from relbench.core._tables.dates import from_serial_days
from relbench.core._tables.grid import name_rows
from relbench.core._tables.headings import UNITS
from relbench.core._tables.lengths import LENGTH_UNITS, holds_spelt_lengths, read_seconds
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.row_units import CALENDAR_YEAR, Scale, ratio_of, scale_of
from relbench.core._tables.table import Fault, Table
from relbench.core._tables.units import SECONDS
from relbench.growth._logs.clocks import holds_clocks, holds_dates, holds_days, without_midnight

DAY = 86_400e6  # on an axis of timestamps
_USUAL_UNITS = ("hours", "minutes", "days", "seconds")
_STILL_DOWN = re.compile(
    r"on-? ?going|(still )?(open|down|out)|in progress|pending|unresolved|active|current|present"
    r"|now|not yet( \w+)?|not (restored|repaired|fixed)|under repair|(noch )?offen|laufend"
    r"|en cours|en curso|0000-?00-?00( 00:00:00)?|00\.00\.0000",
    re.IGNORECASE,
)


class Axis:
    """Reads times as floats: numbers in ``unit``, or timestamps as microseconds since 1970.

    ``scale`` is the number of such steps in one ``unit``. ``doubts`` collects what was assumed,
    and ``faults`` the cells that could not be read.
    """

    def __init__(self, table: Table, clocks: Mapping[str, str], unit: str, *, dated: bool) -> None:
        self.table = table
        self.dated = dated
        self.zoned: bool | None = None
        self.doubts: list[str] = []
        self.faults: list[Fault] = []
        self.unit_columns: dict[str, str] = {}  # the column of units that a column was read by
        self._clocks = clocks
        self.unit = UNITS.get(unit.lower(), unit)
        self.scale = 1.0
        if dated:
            self.unit = check.choice("time_unit", self.unit or "hours", SECONDS)
            self.scale = 1e6 * SECONDS[self.unit]

    def column(self, name: str) -> Array:
        """A column of moments, with NaN for blanks."""
        if not self.dated:
            numbers = self.table.numbers(name, blank=True, faults=self.faults)
            scale = self._scale_of(name)
            return numbers * (scale.factor * self._factor(scale.unit))

        stamps = self._with_clock(name).timestamps(name, blank=True, faults=self.faults)
        if not stamps.isna().all():
            zoned = stamps.tz is not None
            if self.zoned not in (None, zoned):
                raise Question(
                    f"{self.table.name}: only some columns have time zones, and {name!r} "
                    f"{'does' if zoned else 'does not'}",
                    [Choice({"timezone": "UTC"}, "or the others' zone, such as Europe/Berlin")],
                )
            self.zoned = zoned
        return _microseconds(stamps)

    def day_of(self, name: str) -> str:
        """The column that dates this one: itself, unless it has only times of day."""
        table = self.table
        if not holds_clocks(table, name):
            return name
        days = [day for day, clock in self._clocks.items() if clock == name]
        readable = filter(table.is_readable, table.columns)
        days = days or [
            day for day in readable if holds_dates(table, day) or holds_days(table, day)
        ]
        if len(days) > 1:  # the user may have joined one of them to the other time of day
            days = [day for day in days if day in self._clocks]
        if len(days) != 1:
            raise InputError(
                f"{table.name}, column {name!r}: times of day need one column with their dates; "
                f"name the two together, as in {spell(down=f'Date+{name}')}"
            )
        return days[0]

    def _with_clock(self, name: str) -> Table:
        """The table; or a date joined to its time of day, where the two stand apart."""
        day = self.day_of(name)
        clock = self._clocks.get(name) if day == name else name
        if clock is None:
            return self.table

        day_codes, days = self._labels(day)
        clock_codes, clocks = self._labels(clock)
        joined = (days + " ")[day_codes] + clocks[clock_codes]
        untimed = (clocks == "")[clock_codes]
        if clock == name:
            joined[untimed] = ""
        elif (untimed := untimed & (days != "")[day_codes]).any():
            rows = name_rows(self.table.rows[untimed])
            self.doubts.append(f"{rows}: {clock!r} is empty, so the time is taken as midnight")
        return self.table.with_texts(name, joined)

    def _labels(self, column: str) -> tuple[Array, Array]:
        """Like ``Table.labels``, without the midnight of dates, and with "" for the missing."""
        codes, texts = self.table.labels(column, blank=True)
        if self.table.holds_serial_dates(column):
            days = from_serial_days(np.array(list(map(cells.any_number, texts)), float))
            texts = np.where(np.isnat(days), texts, days.astype("datetime64[D]").astype(str))
        plain = ["" if text.lower() in cells.MISSING else without_midnight(text) for text in texts]
        return codes, np.array(plain, object)

    def _scale_of(self, name: str) -> Scale:
        scale = scale_of(self.table, name, year=CALENDAR_YEAR, faults=self.faults)
        if scale.column:
            self.unit_columns[name] = scale.column
        return scale

    def _factor(self, unit: str) -> float:
        ratio = ratio_of(unit, self.unit, CALENDAR_YEAR)
        return 1.0 if np.isnan(ratio) else ratio

    def excuse_open_ends(self, name: str) -> Array:
        """Take words such as "ongoing" off a column's faults, and give the mask of their rows."""
        is_open = np.zeros(len(self.table), bool)
        for place, fault in enumerate(self.faults):
            if fault.column != name or fault.example is None:
                continue
            codes, texts = self.table.labels(name, blank=True)
            suspects = np.unique(codes[fault.rows]).tolist()
            is_open |= np.isin(codes, [at for at in suspects if _STILL_DOWN.fullmatch(texts[at])])
            if is_open.any():
                rest = fault.rows & ~is_open
                self.faults[place] = fault._replace(rows=rest, example=texts[codes[rest.argmax()]])
        return is_open

    def lengths(self, name: str, unit: str) -> Array:
        """A column of durations: numbers, or texts such as 1:30 and 2h 15min."""
        if holds_spelt_lengths(self.table, name):
            if np.isnan(ratio_of("seconds", self.unit)):
                choices = [Choice({"time_unit": usual}) for usual in _USUAL_UNITS]
                problem = "in what unit are the times of failure?"
                raise Question(f"{self.table.name}: {problem}", choices)
            values = read_seconds(self.table, name, self.faults)
            unit = "seconds"
        else:
            values = self.table.numbers(name, blank=True, faults=self.faults)
            scale = self._scale_of(name)
            if unit and not scale.column:
                unit = LENGTH_UNITS[check.choice("duration_unit", unit, LENGTH_UNITS)]
            else:
                values = values * scale.factor
                unit = scale.unit

        converts = not np.isnan(ratio_of(unit, self.unit))
        if self.dated and not converts:
            choices = [Choice({"duration_unit": usual}) for usual in _USUAL_UNITS]
            raise Question(f"{self.table.name}, column {name!r}: the unit is not known", choices)
        if unit and not converts:
            self.doubts.append(
                f"the durations are in {unit}, and so the times of failure are taken to be; "
                f"if not, give their unit, as in {spell(time_unit='days')}"
            )
            self.unit = unit
        values = values * (self._factor(unit) * self.scale)
        return values.round() if self.dated else values

    def moments(self, name: str, values: list[Any], origin: float = np.nan) -> Array:
        """Moments given as arguments. Beside timestamps, numbers count from ``origin``."""
        if values and all(isinstance(value, str) and cells.is_number(value) for value in values):
            values = self._argument(name, values).numbers(name).tolist()
        if not self.dated:
            return np.array([check.number(name, value) for value in values])
        if all(isinstance(value, Real) for value in values):
            if np.isnan(origin):
                raise InputError(
                    f"the log has timestamps, so {name} must be one, like '2025-01-31'"
                )
            return origin + self.scale * np.array([check.number(name, value) for value in values])

        stamps = self._argument(name, values).timestamps(name)
        if stamps.tz is not None and not self.zoned:
            choice = Choice({"timezone": "UTC"}, "or the log's zone, such as Europe/Berlin")
            raise Question(f"{name} has a time zone, unlike the log", [choice])
        if stamps.tz is None and self.zoned:
            self.doubts.append(f"{name} has no time zone, unlike the log, and is taken as UTC")
        return _microseconds(stamps)

    def _argument(self, name: str, values: list[Any]) -> Table:
        title = f"{name} names no column of {self.table.name}, and as a time it fails"
        return self.table.with_texts(name, list(map(str, values)), title)

    def timestamp(self, value: float) -> pd.Timestamp | None:
        """The moment at a point of the axis, if the log has timestamps."""
        if not self.dated:
            return None
        zone = (self.table.options.timezone or "UTC") if self.zoned else None
        return pd.Timestamp(int(value), unit="us", tz=zone)


def _microseconds(stamps: pd.DatetimeIndex) -> Array:
    return np.where(stamps.isna(), np.nan, stamps.as_unit("us").asi8)
