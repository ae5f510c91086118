"""From a table as people keep it to an outage log. Whatever is changed on the way is reported."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._tables import cells
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Column, open_table, says_none
from relbench.core._tables.row_units import scale_of
from relbench.core._tables.selection import rules_of, select_rows
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.units import unit_of
from relbench.growth._logs import doubts, hints, studies
from relbench.growth._logs.clocks import holds_clocks, holds_dates
from relbench.growth._logs.columns import ROLES, Columns
from relbench.growth._logs.entries import Entries, note_planned, read_entries, system_names
from relbench.growth._logs.log import MAX_SYSTEMS, OutageLog, by_system_and_time, counted
from relbench.growth._logs.periods import Periods, find_periods
from relbench.growth._logs.rewriting import rewritten
from relbench.growth._logs.times import Axis

_MANY_MERGED = 0.7  # outages for each row, below which the rows plainly run into each other


@keep_old_spellings
def read_log(
    source: TableSource,
    *,
    system: Column = None,
    down: Column = None,
    uptime: Column = None,
    up: Column = None,
    duration: Column = None,
    event: Column = None,
    count: Column = None,
    start: Any = None,
    end: Any = None,
    fleet_size: int | None = None,
    systems: Iterable[object] = (),
    from_start: bool = False,
    time_unit: str = "",
    duration_unit: str = "",
    only: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    drop_invalid: bool = False,
    **reading: Any,
) -> OutageLog:
    """Read a log with one row an outage, in any order, from a file or a DataFrame.

    Columns that are not named are detected from their headings and their content. For any of
    them, ``False`` or ``"none"`` says that there is no such column.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The log. A row with no times is a system that never failed.
    system : str or False, optional
        The column that names the system, or several joined by "+", as in ``"site+pump"``.
        Without one, all rows are one system.
    down : str, optional
        The column of the times of failure: numbers or timestamps. A column of times of day is
        joined to its dates; ``"Date+Time"`` names the two.
    uptime : str, optional
        Instead of ``down``, the column of the time in service before each failure, such as "TBF".
        Each system's rows must then be in order.
    up : str or False, optional
        The column of the times back in service, likewise. A blank, or a word such as "ongoing", is
        an outage still open. Where going down and coming up have a row each, ``"Running=1"`` says
        which rows are the returns to service.
    duration : str or False, optional
        Instead of ``up``, the column of the outages' lengths: numbers, 1:30 or 1h 30min.
        Columns joined by "+", as in ``"Hours+Minutes"``, are added up.
    event : str or False, optional
        The column that says what each row is: 1 or a word such as "replacement" for a failure, 0
        or "end" for the end of the system's observation, and "up" or "restored" for a return to
        service. If the column is named, other words count as failures.
    count : str or False, optional
        The column with the number of failures on each row. Beside dates and a ``duration``, they
        share the row's downtime.
    start : number, timestamp, str or mapping, optional
        When observation began: one time, a column, a mapping by system, or ``"own"`` for each
        system's first entry. By default zero, or with timestamps the first entry of the log.
    end : number, timestamp, str or mapping, optional
        When observation ended, likewise. By default the latest time in the log. ``"Cost=0"`` says
        that the rows with this value are no failures, but the ends of their systems.
    fleet_size : int, optional
        The number of systems, including those that have no row because they never failed.
    systems : iterable, optional
        The names of further systems that have no row.
    from_start : bool, default False
        Count each system's time from its own start. Otherwise all share one clock.
    time_unit : str, optional
        The unit of the log's times. By default it is the one in the heading of ``down``, or hours
        for timestamps. Columns in other units, from milliseconds to years, are converted.
    duration_unit : str, optional
        The unit of ``duration``, if its heading names none.
    only : mapping, optional
        Keep only the rows that have these values, as in ``{"site": ["North", "South"]}``.
    exclude : mapping, optional
        Leave out the rows that have these values, as in ``{"type": "planned|test"}``.
    drop_invalid : bool, default False
        Leave out the rows that cannot be read, or whose repair ends before its failure, in place
        of refusing them. They are listed in ``provenance.left_out``.
    **reading
        The options of `relbench.read_table`, such as ``timezone`` and ``dayfirst``.

    Returns
    -------
    OutageLog
        The outages, merged where they overlap, with the record of how they were read.

    Raises
    ------
    InputError
        If a row cannot be read, or a column is in doubt. The message ends with the options that
        settle it.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import growth
    >>> rows = [("a", 10, 12, "fault"), ("b", 30, 36, "fault"), ("a", 50, 70, "planned")]
    >>> frame = pd.DataFrame(rows, columns=["pump", "failed (h)", "restored (h)", "kind"])
    >>> log = growth.read_log(frame, end=100, exclude={"kind": "planned"})
    >>> log.failures, log.availability, log.provenance.columns["down"]
    (2, 0.96, 'failed (h)')
    """
    given = {
        "system": system,
        "down": uptime or down,
        "up": up,
        "duration": duration,
        "event": event,
        "count": count,
    }
    given = {role: str(name) if type(name) is int else name for role, name in given.items()}
    levels = source.index.names if isinstance(source, pd.DataFrame) else []
    whole = open_table(source, ROLES, given, reading, need=[str(name) for name in levels if name])
    chosen = select_rows(whole, only, exclude)
    planned = _planned_left_out(whole, chosen, given)

    table, given = rewritten(chosen, given | {"start": start, "end": end})
    start = given.pop("start")
    end = given.pop("end")
    bounds = {
        name: column
        for name, value in (("start", start), ("end", end))
        if isinstance(value, str) and value and (column := table.find(value))
    }
    columns = doubts.settle_columns(table, given, list(bounds.values()))
    columns.has_uptimes = bool(uptime)

    has_start = start is not None and not (isinstance(start, str) and not start)
    axis = _axis(table, columns, time_unit, start, end)
    entries = read_entries(
        axis,
        columns,
        bounds,
        duration_unit=duration_unit,
        event_named=bool(given["event"]),
        drop_invalid=drop_invalid,
        allow_negative=has_start,
    )
    if planned and not uptime:
        note_planned(entries, Axis(planned, columns.clocks, axis.unit, dated=axis.dated), columns)
    _add_systems(entries, columns, systems, fleet_size)
    periods = find_periods(entries, axis, start, end)
    log = _build(entries, axis, periods, from_start)

    purposes = columns.by_purpose() | bounds
    purposes |= {f"unit of {name}": units for name, units in axis.unit_columns.items()}
    unused = doubts.unused_columns(table, purposes.values())
    if log.has_repairs and len(log) < _MANY_MERGED * len(entries.table):
        doubts.question_periods_in_service(table, unused)

    cautions = hints.staggered_fleet(log)
    advice = [periods.start_advice] if periods.start_advice and not cautions else []
    cautions += _cautions_on_columns(entries, axis, columns, unused, has_planned=bool(planned))
    cautions += advice
    if axis.dated and not has_start:
        cautions += hints.commissioning_dates(table, unused)
    if not columns.systems and not says_none(system, table):
        cautions += hints.unnamed_systems(table, unused)
    cautions += [*axis.doubts, *entries.cautions]
    for caution in cautions:
        warn(f"{table.name}: {caution}", DataWarning)

    notes = [*_notes(entries, axis, columns), *entries.notes]
    if fleet_size is None and len(chosen) < len(whole):
        notes += _vanished_systems(whole, entries, columns)
    return replace(
        log,
        notes=(*notes, *cautions),
        cautions=tuple(cautions),
        provenance=entries.table.provenance(purposes),
    )


def _cautions_on_columns(
    entries: Entries, axis: Axis, columns: Columns, unused: list[str], *, has_planned: bool
) -> list[str]:
    """What the columns suggest about the rows, beyond what was read from them."""
    table = axis.table
    marks = [*unused, columns.roles["event"]] if "event" in columns.roles else unused
    excluding = doubts.selecting_columns(table, "exclude")
    selecting = [*excluding, *doubts.selecting_columns(table, "only")]
    # A user who has left out some planned rows by a column has seen its other values.
    marks = [name for name in marks if name not in selecting] + ([] if has_planned else excluding)

    cautions = [*hints.planned_rows(table, marks), *columns.cautions]
    cautions += hints.lesser_events(table, [*unused, *excluding])
    cautions += hints.serial_numbers(entries, columns)
    if len(columns.systems) == 1:
        cautions += hints.joint_names(entries)
    cautions += hints.unread_details(table, unused)
    cautions += hints.other_lengths(entries, axis, columns, unused)
    cautions += doubts.possible_uptimes(table, columns)
    if columns.has_uptimes and has_planned:
        cautions.append("the uptime of the rows that are left out is not counted")
    return cautions


def _axis(table: Table, columns: Columns, time_unit: str, start: Any, end: Any) -> Axis:
    down = columns.roles["down"]
    dated = holds_dates(table, down) or holds_clocks(table, down)
    if table.content(down).is_serial_date():
        bounds = [str(bound) for bound in (start, end) if isinstance(bound, str | Real)]
        headed = table.holds_serial_dates(down) and not any(map(cells.is_number, bounds[:1]))
        dated = headed or any(map(cells.is_date, bounds))
    unit = time_unit
    if not (unit or dated):
        scale = scale_of(table, down, faults=[])
        unit = scale.unit if scale.column else unit_of(down)
    return Axis(table, columns.clocks, unit, dated=dated)


def _planned_left_out(whole: Table, chosen: Table, given: Mapping[str, Any]) -> Table | None:
    """The rows that the selection leaves out only because they are planned, or in service."""
    if len(chosen) == len(whole):
        return None
    planned = np.zeros(len(whole), bool)
    otherwise_unwanted = np.zeros(len(whole), bool)
    for rule in rules_of(whole, **chosen.selection):
        marked = hints.marked_as_planned(whole, rule.column)
        marked |= doubts.marked_as_in_service(whole, rule.column)
        planned |= rule.unwanted & marked
        otherwise_unwanted |= rule.unwanted & ~marked
    rows = planned & ~otherwise_unwanted
    if not rows.any():
        return None
    columns = {role: name for role, name in given.items() if "=" not in str(name)}
    return rewritten(whole.take(rows), columns)[0]


def _notes(entries: Entries, axis: Axis, columns: Columns) -> list[str]:
    used = ", ".join(f"{role}={name!r}" for role, name in columns.by_purpose().items())
    notes = [f"columns used: {used}"]
    if not entries.has_repairs:
        notes.append("no column gives the repairs, so only failures are analysed")
    if axis.dated and not axis.zoned:
        notes.append(
            "timestamps are read as the clock showed; to allow for daylight saving, name the "
            f"zone, as in {spell(timezone='Europe/Berlin')}"
        )
    return notes


def _vanished_systems(whole: Table, entries: Entries, columns: Columns) -> list[str]:
    """A note on the systems whose every row ``only`` or ``exclude`` left out."""
    names = {*system_names(whole, columns.systems)[1], *entries.names} - {""}
    if len(names) == len(entries.names):
        return []
    return [
        f"the selection leaves no row of {counted(len(names) - len(entries.names), 'system')}; if "
        f"they belong to the fleet and never failed, set {spell(fleet_size=len(names))}"
    ]


def _add_systems(
    entries: Entries, columns: Columns, systems: Iterable[object], fleet_size: int | None
) -> None:
    """Add the systems that have no row, by name and then by number."""
    further = [systems] if isinstance(systems, str) else map(str, systems)
    entries.names = list(dict.fromkeys([*entries.names, *further]))
    named = len(entries.names)
    size = named if fleet_size is None else check.count("fleet_size", fleet_size, most=MAX_SYSTEMS)
    if size < named:
        raise InputError(f"fleet_size is {size:,}, but there are {named:,} systems by name")
    if size > 1 and not columns.systems:
        free = [name for name in entries.table.columns if name not in columns.roles.values()]
        choices = [Choice({"system": name}) for name in free]
        raise Question(f"{entries.table.name}: a fleet needs a column of systems", choices)

    entries.names += [f"(never failed {number})" for number in range(1, size - named + 1)]
    if fleet_size is None and size > 1 and np.bincount(entries.system, entries.outage, size).all():
        entries.notes.append("every system listed has failed; if others never did, set fleet_size")


class _Outages(NamedTuple):
    """Outages by system and time, each with its first row in the table."""

    row: Array
    system: Array
    down: Array
    up: Array  # infinite if the outage is open


def _each(values: Array, system: Array) -> Any:
    """``values[system]``, or the one value that all the systems share."""
    return values[0] if (values == values[0]).all() else values[system]


def _observed_outages(entries: Entries, periods: Periods) -> _Outages:
    """The outages that reach into the observation. The rows of the others are left out."""
    late = entries.outage & (entries.down > _each(periods.end, entries.system))
    entries.leave_out(late, "the failure comes after the end")
    start = _each(periods.start, entries.system)
    early = entries.outage & (entries.down < start) & (entries.up <= start)
    entries.leave_out(early, "the outage is over before the start")

    if (outage := entries.outage).all():
        rows = by_system_and_time(entries.system, entries.down)
    else:
        rows = np.flatnonzero(outage)
        rows = rows[by_system_and_time(entries.system[rows], entries.down[rows])]
    if entries.count is not None:
        rows = np.repeat(rows, entries.count[rows])

    system = entries.system.astype(np.int32)[rows].astype(int)  # small items gather faster
    up = entries.up[rows]
    up[np.isnan(up)] = np.inf
    down = entries.down[rows]
    if entries.count is not None and entries.pause is not None:
        length = (up - down) / entries.count[rows]
        earlier = pd.Series(rows).groupby(rows).cumcount().to_numpy()
        down = down + earlier * (np.nan_to_num(length, posinf=0) + entries.pause[rows])
        up = down + length
    return _Outages(rows, system, down, up)


def _merged(entries: Entries, outages: _Outages) -> _Outages:
    """One outage for each run of a system's outages that overlap or touch."""
    rows, system, down, up = outages
    same_system = system[1:] == system[:-1]
    if not entries.has_repairs:
        ties = same_system & (down[1:] == down[:-1]) & (rows[1:] != rows[:-1])
        if ties.any():
            entries.notes.append(
                f"{counted(int(ties.sum()), 'row')} with the system and time of another row: "
                "each counts as a failure"
            )
        return outages
    if not np.any(same_system & (down[1:] <= up[:-1])):
        return outages

    reach = pd.Series(up).groupby(system).cummax().to_numpy()
    joins = same_system & (down[1:] <= reach[:-1])
    entries.report(
        rows[1:][joins], "merged with an earlier outage of the same system, which it overlaps"
    )
    entries.report(
        rows[:-1][same_system & np.isinf(up[:-1])],
        "the outage has no end, so it swallows the system's later outages; is the end missing?",
    )
    first = np.r_[True, ~joins]
    last = np.r_[~joins, True]
    return _Outages(rows[first], system[first], down[first], reach[last])


def _build(entries: Entries, axis: Axis, periods: Periods, from_start: bool) -> OutageLog:
    rows, system, down, up = _merged(entries, _observed_outages(entries, periods))
    end = _each(periods.end, system)
    is_open = up > end
    if is_open.any():
        entries.notes.append(f"still open at the end: {counted(int(is_open.sum()), 'outage')}")

    zero = periods.start
    if not from_start:
        zero = np.full(zero.size, zero.min() if axis.dated else 0.0)
    starts = (periods.start - zero) / axis.scale
    shift = _each(zero, system)
    down = (down - shift) / axis.scale
    up = (np.minimum(up, end) - shift) / axis.scale

    start = _each(starts, system)
    if periods.from_first_entry:
        # The failure that opens a system's observation lies just before it, and so is not counted.
        down = np.where((down == start) & (down > 0), np.nextafter(down, 0), down)
    else:
        entries.report(
            rows[(down < start) | (down == 0)],
            "the system is down as its observation starts, so the failure itself is not counted",
        )
    return OutageLog(
        systems=tuple(entries.names),
        start=starts,
        end=(periods.end - zero) / axis.scale,
        system=system,
        down=down,
        up=up,
        open=is_open,
        has_repairs=entries.has_repairs,
        time_unit=axis.unit,
        origin=None if np.ptp(zero) else axis.timestamp(zero[0]),
    )


studies.register()
