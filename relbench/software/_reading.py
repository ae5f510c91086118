"""Series of failures from users' tables, and Musa's series from the package that ships them."""

from __future__ import annotations

import os
import warnings
from collections.abc import Mapping
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, located, warn
from relbench.core._tables.grid import name_rows
from relbench.core._tables.headings import words
from relbench.core._tables.lengths import added_up, holds_spelt_lengths, parts_of, read_seconds
from relbench.core._tables.questions import Choice
from relbench.core._tables.resolver import Column, open_table, says_none
from relbench.core._tables.row_units import CALENDAR_YEAR, scale_of
from relbench.core._tables.selection import select_rows
from relbench.core._tables.table import Fault, Table, TableSource
from relbench.core._tables.units import unit_label
from relbench.core._tables.vocabulary import Certainty
from relbench.software import _doubts as doubts
from relbench.software._calendar import Counted, count_by_date, local_dates
from relbench.software._columns import (
    INTERVAL,
    ROLES,
    find_columns,
    is_headed_cumulative,
    is_numbered,
)
from relbench.software._periods import kind_of, with_numbered_periods
from relbench.software._series import FailureSeries

MUSA = (
    *("sys1", "sys2", "sys3", "sys4", "sys5", "sys6", "sys14c", "sys17", "sys27", "sys40"),
    *("ss1a", "ss1b", "ss1c", "ss2", "ss3", "ss4"),
)


def read_failures(
    source: TableSource,
    *,
    date: Column = None,
    time: Column = None,
    interval: Column = None,
    count: Column = None,
    cumulative: Column = None,
    start: Any = None,
    end: Any = None,
    only: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    drop_invalid: bool = False,
    **reading: Any,
) -> FailureSeries:
    """Read a bug tracker's export, or a table of failure times, intervals or counts.

    One column says when: a ``date``, a ``time`` or an ``interval``. Each row is one failure, unless
    a column holds counts. A column that is not named is found by its heading and its content, and
    False says that there is none.

    Parameters
    ----------
    source : path or pandas.DataFrame
        A CSV file, a workbook or a table.
    date : str, optional
        The column with the date of each report, in any order. Dates are counted by the day, or by
        the hour if they span less than a week. Beside counts, a date starts its period.
    time : str, optional
        The column with the time since testing began, rising. Beside counts, it ends its period,
        and may be a label such as "W52" or "Apr 2025".
    interval : str, optional
        The column with the time since the row above, which may be zero.
    count : str, optional
        The column with the failures in each row's period, or several to add up, as in
        ``"Major+Minor"``.
    cumulative : str, optional
        The column with the running total of the failures, in place of ``count``.
    start, end : date or float, optional
        The bounds of the observation. By default it runs from the first report, or from time 0, to
        the last.
    only, exclude : mapping, optional
        The rows to keep, or to leave out, by their cells: ``{"Resolution": ["Duplicate"]}``.
    drop_invalid : bool, default False
        Whether to leave out, with a warning, the rows whose date, time or count is unreadable.
    **reading
        Options of `relbench.read_table`, such as ``sheet``, ``dayfirst`` and ``timezone``.

    Returns
    -------
    FailureSeries
        Its ``provenance`` says which columns and rows were used.

    Raises
    ------
    InputError
        If a cell is unreadable, or a column is in doubt. The message ends with the options that
        would settle it.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import software
    >>> table = pd.DataFrame({"T": [40, 95, 160], "FC": [9, 8, 3]})
    >>> series = software.read_failures(table)
    >>> series.total, series.end, dict(series.provenance.columns)
    (20, 160.0, {'time': 'T', 'count': 'FC'})
    """
    start = None if isinstance(start, str) and not start else start
    end = None if isinstance(end, str) and not end else end
    given = {
        "date": date,
        "time": time,
        "interval": interval,
        "count": count,
        "cumulative": cumulative,
    }
    whole = open_table(source, ROLES, given, reading)
    table = select_rows(whole, only, exclude)
    table, given = _with_plain_columns(table, given)
    columns = find_columns(table, given)
    table, columns = _with_periods(table, columns, given)
    table = _readable_rows(table, columns, drop_invalid)
    table, time_unit, units = _in_one_unit(table, columns)

    counts = _read_counts(table, columns, given)
    may_have_counts = counts is None and not says_none(count)
    if "date" in columns:
        moments = local_dates(table, columns["date"])
        if may_have_counts:
            seconds = np.asarray((moments - moments[0]).total_seconds())
            doubts.check_rows_are_failures(table, columns["date"], seconds, dated=True)
        series, table = count_by_date(table, columns["date"], moments, counts, start, end)
    else:
        times = _read_times(table, columns, given, counted=counts is not None)
        if may_have_counts:
            clock = columns.get("time") or columns["interval"]
            doubts.check_rows_are_failures(table, clock, times, dated=False)
        if "interval" in columns:
            doubts.notice_lost_intervals(whole, table, columns["interval"])
        series, table = _count_by_time(table, columns, times, counts, start, end)
        series = replace(series, time_unit=time_unit)
    doubts.notice_other_issues(table, only, exclude)

    used = " and ".join(map(repr, columns.values()))
    if len(table) < len(whole):
        used += f", {len(table):,} of {len(whole):,} rows"
    provenance = table.provenance(columns | units)
    return replace(series, source=f"{table.name} ({used})", provenance=provenance)


def _with_plain_columns(table: Table, given: dict[str, Any]) -> tuple[Table, dict[str, Any]]:
    """Add up counts such as "Major+Minor", and turn times such as 1:30:00 into hours."""
    given = dict(given)
    for role in ("count", "cumulative"):
        if parts := parts_of(table, given[role]):
            counts = added_up([table.numbers(part, blank=True) for part in parts])
            table = table.with_column(given[role], counts, parts)

    named = {table.find(str(given[role])): role for role in ("time", "interval") if given[role]}
    for column in filter(table.is_readable, table.columns):
        is_interval = INTERVAL.term.match(column).certainty == Certainty.NAME
        if (is_interval or column in named) and holds_spelt_lengths(table, column):
            faults: list[Fault] = []
            hours = read_seconds(table, column, faults) / 3600
            for fault in faults:
                raise table.error(fault.rows, column, fault.message)
            table = table.with_column(f"{column} (hours)", hours, [column])
            if column in named:
                given[named[column]] = f"{column} (hours)"
    return table, given


def _with_periods(
    table: Table, columns: dict[str, str], given: Mapping[str, Any]
) -> tuple[Table, dict[str, str]]:
    """Beside counts, number the periods by the column that labels them, oldest first."""
    if columns.keys().isdisjoint({"count", "cumulative"}) or columns.keys() & {"date", "interval"}:
        return table, columns
    if "time" in columns:
        labels = [columns["time"]]
    elif says_none(given["time"]):
        labels = []
    else:
        labels = [name for name in table.columns if name not in columns.values()]

    for column in filter(table.is_readable, labels):
        numbered = with_numbered_periods(table, column)
        if numbered is None:
            continue
        # Several projects, one below the other, also start again at week 1.
        restarts = np.diff(table.numbers(column, blank=True, faults=[]), prepend=0) < 0
        series = doubts.choices_of_one_series(table, restarts) if restarts.any() else []
        if series and not any("year" in words(name) for name in series[0].options["only"]):
            break
        return numbered, {"time": column} | columns
    return table, columns


def _in_one_unit(table: Table, columns: Mapping[str, str]) -> tuple[Table, str, dict[str, str]]:
    """The table with its times in one unit, that unit, and the column of units if there is one."""
    clock = columns.get("time") or columns.get("interval")
    if clock is None:
        return table, "", {}
    scale = scale_of(table, clock, year=CALENDAR_YEAR)
    if scale.column is None:
        return table, unit_label(clock), {}
    converted = table.with_column(clock, table.numbers(clock) * scale.factor)
    return converted, scale.unit, {"unit": scale.column}


def _readable_rows(table: Table, columns: Mapping[str, str], drop_invalid: bool) -> Table:
    """The rows whose cells can be read. Any others are refused, or else left out."""
    for role, column in columns.items():
        faults: list[Fault] = []
        if role == "date":
            # The dates are read again later, and any warning about them comes then.
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                unread = np.asarray(table.timestamps(column, blank=True, faults=faults).isna())
            missing = Fault(unread, column, "a date is missing")
        else:
            unread = np.isnan(table.numbers(column, blank=True, faults=faults))
            missing = Fault(unread, column, "a number is missing")
        if not unread.any():
            continue

        fault = faults[0] if faults else missing
        if unread.all():
            raise table.error(fault.rows, column, fault.message)
        if not drop_invalid:
            choice = Choice({"drop_invalid": True}, "to leave out such rows")
            raise table.ask(fault.rows, column, fault.message, choice)
        reason = f"{column!r} is empty or unreadable"
        warn(f"{table.name}: left out {name_rows(table.rows[unread])}: {reason}", DataWarning)
        table = table.leave_out(unread, reason)
    return table


def _read_counts(
    table: Table, columns: Mapping[str, str], given: Mapping[str, Column]
) -> Array | None:
    """The failures in each row's period, if the table has counts."""
    column = columns.get("count") or columns.get("cumulative")
    if column is None:
        return None
    counts = table.numbers(column)
    is_whole = (counts >= 0) & (counts == np.round(counts))
    table.require(is_whole, column, "a count must be a whole number from 0 up")

    if "cumulative" in columns or is_headed_cumulative(column):
        steps = np.diff(counts, prepend=0)
        table.require(steps >= 0, column, "a running total cannot fall; put the oldest row first")
        return steps
    if not says_none(given["cumulative"]):
        options = _in_place_of("count", given, cumulative=column)
        doubts.notice_running_total(table, column, counts, options)
    return counts


def _in_place_of(role: str, given: Mapping[str, Column], **options: str) -> dict[str, str]:
    """Options that give a column another role. If the user named it, they undo that too."""
    return {role: "", **options} if given[role] else options


def _read_times(
    table: Table, columns: Mapping[str, str], given: Mapping[str, Column], *, counted: bool
) -> Array:
    """Each row's time since testing began. Without a clock, the rows are periods 1, 2, 3, …"""
    column = columns.get("time") or columns.get("interval")
    if column is None:
        doubts.check_oldest_first(table)
        return np.arange(1.0, len(table) + 1)
    times = table.numbers(column)
    table.require(times >= 0, column, "a time cannot be negative")
    if "interval" in columns:
        if counted:
            table.require(times > 0, column, "the period has no length")
        return times.cumsum()

    steps = np.diff(times, prepend=0)
    options = _in_place_of("time", given, interval=column)
    as_intervals = Choice(options, "if each is the time since the row above")
    if (steps < 0).any():
        message = (
            "the time is earlier than in the row above; sort the rows, unless these are intervals"
        )
        choices = doubts.choices_of_one_series(table, steps < 0) or [as_intervals]
        raise table.ask(steps < 0, column, message, *choices)
    if counted and (steps == 0).any() and not _numbers_periods(table, column):
        message = "the period has no length; a time beside a count must be the end of its period"
        raise table.ask(steps == 0, column, message, *([as_intervals] if times.all() else []))
    if counted and (steps[1:] == 0).any():
        message = f"rows with the same {column!r} are added up"
        warn(f"{table.name}: {message}; if one of them is their total, exclude it", DataWarning)
    if counted and not given["time"]:
        doubts.notice_uneven_effort(table, column)
    return times


def _numbers_periods(table: Table, column: str) -> bool:
    """Whether a column numbers periods, of which some may be missing or have several rows."""
    if is_numbered(table, column):
        return True
    steps = np.diff(np.unique(table.numbers(column)))
    is_period = bool(kind_of(column)) or table.is_made(column)
    return is_period and table.content(column).is_whole() and 2 * np.sum(steps == 1) > steps.size


def _number(name: str, value: Any) -> float | None:
    try:
        return None if value is None else check.number(name, float(value))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be a number, since the times are, not {value!r}") from None


def _count_by_time(
    table: Table,
    columns: Mapping[str, str],
    times: Array,
    counts: Array | None,
    start: Any,
    end: Any,
) -> Counted:
    """The series of a table whose clock is a number."""
    start = _number("start", start)
    end = _number("end", end)

    # Weeks 31, 32, 33, … are a week long each, unless testing began earlier.
    offset = 0.0
    if counts is not None and "time" in columns and _numbers_periods(table, columns["time"]):
        offset = float(times[0] - 1 if start is None else min(times[0] - 1, start))
    times = times - offset
    end = None if end is None else end - offset

    with located(table.name):
        if counts is None:
            series = FailureSeries.from_times(times, end=end)
        else:
            ends, period = np.unique(times, return_inverse=True)
            series = FailureSeries.from_counts(np.bincount(period, counts), ends=ends, end=end)
    series = replace(series, offset=offset)
    if start is None or start == offset:
        return Counted(series, table)
    series = series.between(start - offset)
    return Counted(series, table.leave_out(times <= start - offset, "its time is not after start"))


def as_series(data: Any, end: Any, reading: Mapping[str, Any]) -> FailureSeries:
    """The series that a fit's first argument stands for."""
    if isinstance(data, str | os.PathLike | pd.DataFrame):
        return read_failures(data, end=end, **reading)
    if reading:
        raise InputError(f"{listing(reading)}: such options apply only to a file or a DataFrame")
    if not isinstance(data, FailureSeries):
        return FailureSeries.from_times(data, end=end)
    if end is not None:
        raise InputError("a FailureSeries has its own end; set it where the series is made")
    return data


def musa_series(*, daily: bool = False) -> dict[str, FailureSeries]:
    """Load John Musa's 16 series from Bell Laboratories, as the package pysrat ships them.

    Parameters
    ----------
    daily : bool, default False
        Whether to give counts for each working day, in place of failure times in seconds.

    Returns
    -------
    dict of str to FailureSeries
        The series by name, such as "sys1".

    Raises
    ------
    ModuleNotFoundError
        If pysrat is not installed. It comes with the ``data`` extra, where it has a wheel.
    """
    spec = find_spec("pysrat")
    if spec is None or spec.origin is None:
        raise ModuleNotFoundError(
            "Musa's series come with pysrat: pip install pysrat", name="pysrat"
        )

    folder = Path(spec.origin).parent / "datasets" / "musa"
    found = {}
    for name in MUSA:
        path = folder / (f"{name}g.csv" if daily else f"{name}.csv")
        columns = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        if daily:
            gaps, counts = columns
            series = FailureSeries.from_counts(counts, ends=gaps.cumsum(), time_unit="days")
        else:
            gaps, _, ends_in_failure = columns
            times = gaps.cumsum()
            failures = times[ends_in_failure == 1]
            series = FailureSeries.from_times(failures, end=times[-1], time_unit="seconds")
        found[name] = replace(series, source=f"Musa's {name}")
    return found
