"""Dates and times of day as people type them, read a layout at a time.

A cell's layout is its text with every digit made a zero. A column has few layouts however long it
is, so each is matched once, and the digits of all its cells are then read together.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from datetime import datetime
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._tables import cells
from relbench.core._tables.cells import AmbiguousCells
from relbench.core._tables.questions import Choice

Order: TypeAlias = Literal["day first", "month first", "year first"]

# Spreadsheets count days from the end of 1899. These are the years 1954 to 2119.
_SERIAL_DAYS = (20_000, 80_000)
_SERIAL_ORIGIN = np.datetime64("1899-12-30", "us")
_LONGEST = 64
_DAY = 86_400_000_000  # microseconds
_TO_LAYOUT = bytes.maketrans(b"123456789", b"0" * 9)
_TIME_OF_DAY = re.compile(
    r"(?:(?:[T ,]+| at )(?P<hour>\d\d?)(?=:|h\d|\.\d\d\.\d\d| ?[ap]\.?m)"
    r"(?:[:h.](?P<minute>\d\d)(?:[:.](?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)?)?"
    r"(?: ?(?P<half>[ap])\.?m\b\.?)?"
    r"(?: ?(?:UTC|GMT)?(?P<sign>[+-])(?P<zone_hours>\d\d?)(?::?(?P<zone_minutes>\d\d))?)?"
    r"(?: ?[(\[]?(?P<zone>[a-z][a-z_/-]*)[)\]]?)?)?[ ,]*",
    re.IGNORECASE,
)
_ZONE_HOURS = {
    name: hours
    for hours, names in {
        -10: "HST",
        -9: "AKST",
        -8: "PST AKDT",
        -7: "MST PDT",
        -6: "MDT",
        -5: "EST CDT",
        -4: "EDT",
        0: "Z UTC GMT WET",
        1: "CET MEZ BST WEST",
        2: "CEST MESZ EET SAST",
        3: "EEST MSK",
        8: "AWST HKT SGT",
        9: "JST KST",
        9.5: "ACST",
        10: "AEST",
        10.5: "ACDT",
        11: "AEDT",
        12: "NZST",
        13: "NZDT",
    }.items()
    for name in names.split()
}
_SHARED_NAMES = {
    "CST": ("America/Chicago", "Asia/Shanghai"),
    "IST": ("Asia/Kolkata", "Europe/Dublin", "Asia/Jerusalem"),
}


@dataclass
class Fields:
    """The parts of each cell. Where ``unordered``, they are filled in as if the day came first."""

    year: Array
    month: Array  # 0 if the cell is no date
    day: Array
    microseconds: Array  # since midnight
    offset: Array  # minutes ahead of UTC, or NaN
    unordered: Array  # three numbers, with the year not plainly first
    short_year: Array
    maybe_year_first: Array  # two digits at both ends
    dotted: Array  # 04.03.2025, which is never month first by custom
    zones: list[tuple[str, Any]]  # each name of a zone, with the cells that have it


def _layouts(texts: Array) -> Iterator[tuple[str, Any, Array]]:
    """Each layout, the cells that have it, and their characters as rows of bytes."""
    longest = max(map(len, texts))
    width = 8 * (min(longest, _LONGEST) // 8 + 1)
    try:
        padded = texts.astype(f"S{width}")
    except UnicodeEncodeError:
        plain = [cells.tidy(text).encode("ascii", "replace") for text in texts]
        padded = np.array(plain, f"S{width}")
    characters = padded.view(np.uint8).reshape(len(texts), width)
    layouts = np.frombuffer(padded.tobytes().translate(_TO_LAYOUT), padded.dtype)

    codes = np.zeros(len(texts), int)
    for part in layouts.view(np.int64).reshape(len(texts), -1).T:
        if (part != part[0]).any():
            part_codes, distinct = pd.factorize(part)
            codes = pd.factorize(codes * len(distinct) + part_codes)[0]
    if not codes.any():
        yield layouts[0].decode(), slice(None), characters
        return
    by_layout = np.argsort(codes.astype(np.min_scalar_type(codes.max())), kind="stable")
    for rows in np.split(by_layout, np.cumsum(np.bincount(codes))[:-1]):
        yield layouts[rows[0]].decode(), rows, characters[rows]


def _digits(characters: Array, match: re.Match[str], part: str, most: int = 9) -> Array:
    """The number that each cell has in one part of its layout; 0 if there is no such part."""
    start, stop = match.span(part)
    number = np.zeros(len(characters), np.int32)
    for place in range(start, min(stop, start + most)):
        number *= 10
        number += characters[:, place] - ord("0")
    return number


def _time_of_day(characters: Array, clock: re.Match[str]) -> tuple[Array, Array]:
    """The microseconds since midnight, and whether each is a possible time."""
    hour = _digits(characters, clock, "hour")
    minute = _digits(characters, clock, "minute")
    second = _digits(characters, clock, "second")
    possible = (minute < 60) & (second < 60)
    if clock["half"]:
        possible &= (hour >= 1) & (hour <= 12)
        hour = hour % 12 + (12 if clock["half"].lower() == "p" else 0)

    microseconds = (3600 * hour + 60 * minute + second).astype(np.int64) * 1_000_000
    if clock["fraction"]:
        places = min(len(clock["fraction"]), 6)
        microseconds += _digits(characters, clock, "fraction", places) * 10 ** (6 - places)
    return microseconds, possible & (microseconds <= _DAY)  # 24:00 is the day's end


def split_dates(texts: Array) -> Fields:
    """Take each cell apart, without deciding on the order of day, month and year."""
    size = len(texts)
    fields = Fields(
        year=np.zeros(size, np.int32),
        month=np.zeros(size, np.int32),
        day=np.zeros(size, np.int32),
        microseconds=np.zeros(size, np.int64),
        offset=np.full(size, np.nan),
        unordered=np.zeros(size, bool),
        short_year=np.zeros(size, bool),
        maybe_year_first=np.zeros(size, bool),
        dotted=np.zeros(size, bool),
        zones=[],
    )

    for layout, rows, characters in _layouts(texts) if size else ():
        start = len(layout) - len(layout.lstrip())
        date = next(filter(None, (form.match(layout, start) for form in cells.DATE_LAYOUTS)), None)
        clock = date and _TIME_OF_DAY.fullmatch(layout.rstrip(), date.end())
        if date and clock and len(layout) <= _LONGEST:
            _fill(fields, rows, characters, date, clock)
    return fields


def _fill(
    fields: Fields, rows: Any, characters: Array, date: re.Match[str], clock: re.Match[str]
) -> None:
    """Enter the cells of one layout."""
    parts = date.groupdict()
    if "name" in parts:
        month = np.full(len(characters), cells.month_of(parts["name"]))
    else:
        month = _digits(characters, date, "month")
    fields.microseconds[rows], possible = _time_of_day(characters, clock)
    fields.month[rows] = np.where(possible, month, 0)
    fields.year[rows] = _digits(characters, date, "year")
    fields.day[rows] = _digits(characters, date, "day")

    short_year = len(parts["year"]) == 2
    fields.short_year[rows] = short_year
    if "mark" in parts:
        fields.unordered[rows] = possible
        fields.maybe_year_first[rows] = short_year and len(parts["day"]) == 2
        fields.dotted[rows] = parts["mark"] == "." and not short_year

    if clock["sign"]:
        hours = _digits(characters, clock, "zone_hours")
        minutes = 60 * hours + _digits(characters, clock, "zone_minutes")
        fields.offset[rows] = -minutes if clock["sign"] == "-" else minutes
    elif clock["zone"]:
        fields.zones.append((clock["zone"], rows))


def _day_or_month_first(fields: Fields) -> Order | None:
    """The order that some date can only have, if none contradicts it."""
    first = fields.day[fields.unordered]
    second = fields.month[fields.unordered]
    day_first = (((first > 12) | fields.dotted[fields.unordered]) & (second <= 12)).any()
    month_first = ((second > 12) & (first <= 12)).any()
    if day_first == month_first:
        return None
    return "day first" if day_first else "month first"


def _may_be_year_first(fields: Fields) -> bool:
    """Whether dates like 25/01/13 all make sense with the year first."""
    first = fields.day[fields.unordered]
    last = fields.year[fields.unordered]
    valid = fields.maybe_year_first & (fields.month <= 12) & (fields.year >= 1)
    if not valid[fields.unordered].all() or last.max() > 31:
        return False
    # Years do not jump about while the day of the month hardly changes.
    jumping = np.ptp(first) >= np.ptp(last) + 5 and np.unique(first).size > np.unique(last).size + 1
    return not jumping or first.max() > 31


def find_order(
    texts: Array,
    fields: Fields,
    others: Callable[[], Array],
    dayfirst: bool | None,
    yearfirst: bool | None,
) -> Order:
    """The order that the options give, or else that these dates and the table's ``others`` show."""
    if yearfirst:
        return "year first"
    if dayfirst is not None or not fields.unordered.any():
        return "month first" if dayfirst is False else "day first"

    def together() -> Fields:
        return split_dates(np.concatenate([texts[:: len(texts) // 2000 + 1], others()]))

    order = _day_or_month_first(fields) or _day_or_month_first(together())
    orders: list[Order] = [order] if order else ["day first", "month first"]
    doubtful = fields.unordered & (fields.day != fields.month)
    if yearfirst is None and _may_be_year_first(fields) and _may_be_year_first(together()):
        if fields.day[fields.unordered].max() > 31:
            return "year first"
        orders.append("year first")
        doubtful |= fields.unordered & (fields.day != fields.year)
    if len(orders) == 1 or not doubtful.any():
        return orders[0]

    place = int(doubtful.argmax())
    options = {
        "day first": {"dayfirst": True},
        "month first": {"dayfirst": False},
        "year first": {"yearfirst": True},
    }
    choices = []
    for order in orders:
        date = assemble(split_dates(texts[place : place + 1]), order)[0].astype("datetime64[D]")
        choices.append(Choice(options[order], order if np.isnat(date) else f"if it is {date}"))
    raise AmbiguousCells([place], f"can be {' or '.join(orders)}", choices)


def assemble(fields: Fields, order: Order) -> Array:
    """What the clock showed, or NaT for a cell that is no date."""
    year = fields.year
    month = fields.month
    day = fields.day
    if order == "month first":
        month = np.where(fields.unordered, fields.day, fields.month)
        day = np.where(fields.unordered, fields.month, fields.day)
    elif order == "year first":
        year = np.where(fields.unordered, fields.day, fields.year)
        day = np.where(fields.unordered, fields.year, fields.day)
    if fields.short_year.any():
        year = np.where(fields.short_year, year + np.where(year < 70, 2000, 1900), year)

    # A table of the months' first days is quicker than NumPy's conversion of every cell.
    firsts = (np.datetime64("0000-01") + np.arange(12 * year.max(initial=0) + 13)).astype("M8[D]")
    firsts = firsts.astype(np.int64)
    months = 12 * year + np.clip(month, 1, 12) - 1
    days = firsts[months] + (day - 1)
    valid = (month >= 1) & (month <= 12) & (day >= 1) & (days < firsts[months + 1]) & (year > 0)
    clocks = (days * _DAY + fields.microseconds).view("datetime64[us]")
    clocks[~valid] = np.datetime64("NaT", "us")
    return clocks


def apply_zone_names(fields: Fields, clocks: Array, timezone: str | None) -> None:
    """Turn names such as CEST or Europe/Berlin into offsets. An unknown one makes its cell NaT."""
    for name, rows in fields.zones:
        if "/" in name:
            fields.offset[rows] = _offsets_in(name, clocks[rows])
        elif (minutes := _abbreviations(timezone).get(name.upper())) is not None:
            fields.offset[rows] = minutes
        elif name.upper() in _SHARED_NAMES:
            choices = [Choice({"timezone": zone}) for zone in _SHARED_NAMES[name.upper()]]
            places = np.arange(len(clocks))[rows]
            raise AmbiguousCells(places, f"has the zone {name}, a name of several zones", choices)
        clocks[rows] = np.where(
            np.isnan(fields.offset[rows]), np.datetime64("NaT", "us"), clocks[rows]
        )


def _abbreviations(timezone: str | None) -> dict[str, float]:
    """The minutes ahead of UTC by name. The user's own zone has the last word on its names."""
    minutes = {name: 60.0 * hours for name, hours in _ZONE_HOURS.items()}
    for month in (1, 7) if timezone else ():
        moment = pd.Timestamp(datetime(2020, month, 15), tz=timezone)
        if (offset := moment.utcoffset()) is not None:
            minutes[str(moment.tzname())] = offset.total_seconds() / 60
    return minutes


def _offsets_in(name: str, clocks: Array) -> Array:
    try:
        zone = ZoneInfo(name)
    except (LookupError, ValueError, OSError):
        return np.full(len(clocks), np.nan)
    return (clocks - to_utc(clocks, zone)) / np.timedelta64(1, "m")


def to_utc(clocks: Array, zone: Any) -> Array:
    """Local times in UTC, or NaT where daylight saving skips or repeats them."""
    placed = pd.DatetimeIndex(clocks).tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    return placed.tz_convert(None).to_numpy()


def from_serial_days(numbers: Array) -> Array:
    """Numbers as dates: a spreadsheet's count of days, or digits like 20250131. Others are NaT."""
    counted = (numbers >= _SERIAL_DAYS[0]) & (numbers <= _SERIAL_DAYS[1])
    seconds = np.round(np.where(counted, numbers, 0) * 86_400).astype("timedelta64[s]")
    clocks = np.where(counted, _SERIAL_ORIGIN + seconds, np.datetime64("NaT", "us"))

    compact = (numbers >= 1900_01_01) & (numbers <= 2199_12_31) & (numbers == np.round(numbers))
    if compact.any():
        digits = numbers[compact].astype(np.int64).astype(str)
        clocks[compact] = pd.to_datetime(digits, format="%Y%m%d", errors="coerce").as_unit("us")
    return clocks
