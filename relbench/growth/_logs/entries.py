"""The rows of a log as arrays, with those that cannot be used refused or left out."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._tables import cells
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.grid import name_rows
from relbench.core._tables.questions import Choice, spell
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Fault, Table
from relbench.growth._logs.columns import Columns
from relbench.growth._logs.events import Event, events_of
from relbench.growth._logs.log import by_system_and_time
from relbench.growth._logs.times import DAY, Axis

_MOST_FAILURES = 50_000_000
_LONG_OPEN = 10  # times the longest outage that has an end
_FAR_FUTURE = 400 * 365 * DAY  # after 1970. Databases write 9999-12-31 for "not yet".


class Sightings(NamedTuple):
    """Times at which systems were surely under observation, each with its system's position."""

    system: Array
    time: Array


@dataclass
class Entries:
    """A log's rows. Each array has one item a row; ``system`` is a position in ``names``.

    ``notes`` say how the log was read. ``cautions`` are the notes that deserve a warning.
    """

    table: Table
    names: list[str]
    system: Array
    down: Array  # NaN if the row has no time
    up: Array  # NaN if the outage is open
    event: Array
    has_repairs: bool
    count: Array | None = None
    pause: Array | None = None  # between the stops that a row counts, which share its downtime
    bounds: dict[str, Array] = field(default_factory=dict)  # columns of starts and ends
    planned: Sightings | None = None  # of the planned outages that the user left out
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)

    @property
    def outage(self) -> Array:
        """The mask of the rows that are failures."""
        return (self.event == Event.FAILURE) & ~np.isnan(self.down)

    def sightings(self) -> Sightings:
        """The start and the end of every outage, planned or not."""
        used = self.event != Event.END
        parts = [Sightings(self.system[used], times[used]) for times in (self.down, self.up)]
        if self.planned is not None:
            parts.append(self.planned)
        return Sightings(*map(np.concatenate, zip(*parts, strict=True)))

    def latest(self) -> float:
        """The last of the sightings, or NaN."""
        times = np.fmax(self.down, self.up)
        latest = np.fmax.reduce(times, where=self.event != Event.END, initial=np.nan)
        if self.planned is not None:
            latest = np.fmax.reduce(self.planned.time, initial=latest)
        return float(latest)

    def report(self, rows: Array, what: str) -> None:
        """Caution about the rows at these positions, or under this mask."""
        numbers = self.table.rows[rows if rows.dtype == bool else np.unique(rows)]
        if numbers.size:
            self.cautions.append(f"{name_rows(numbers)}: {what}")

    def leave_out(self, rows: Array, reason: str) -> None:
        """Drop the rows under a mask, and record why."""
        if not rows.any():
            return
        self.report(rows, f"left out, because {reason}")
        self.table = self.table.leave_out(rows, reason)
        kept = ~rows
        self.system = self.system[kept]
        self.down = self.down[kept]
        self.up = self.up[kept]
        self.event = self.event[kept]
        self.count = None if self.count is None else self.count[kept]
        self.pause = None if self.pause is None else self.pause[kept]
        self.bounds = {name: values[kept] for name, values in self.bounds.items()}

    def forget_systems(self, unwanted: Array) -> None:
        """Drop the systems under a mask. They must have no rows left."""
        self.names = [name for name, gone in zip(self.names, unwanted, strict=True) if not gone]
        self.system = (np.cumsum(~unwanted) - 1)[self.system]


def read_entries(
    axis: Axis,
    columns: Columns,
    bounds: Mapping[str, str],
    *,
    duration_unit: str,
    event_named: bool,
    drop_invalid: bool,
    allow_negative: bool,
) -> Entries:
    """Read every row. ``bounds`` has the columns, if any, that ``start`` and ``end`` name."""
    table = axis.table
    system, names = system_names(table, columns.systems)
    down = axis.column(columns.roles["down"])
    entries = Entries(
        table=table,
        names=names,
        system=system,
        down=down,
        up=down,
        event=np.full(len(table), Event.FAILURE, np.int8),
        has_repairs=bool(columns.repair),
        bounds={name: axis.column(column) for name, column in bounds.items()},
    )
    if "" in names:
        unnamed = system == names.index("")
        axis.faults.append(Fault(unnamed, columns.roles["system"], "the cell is empty"))
    if not axis.dated and not allow_negative:
        axis.faults.append(Fault(down < 0, columns.roles["down"], "the time is negative"))
    if columns.repair:
        _read_repairs(entries, axis, columns, duration_unit)
    if columns.has_uptimes:
        _add_up_uptimes(entries, axis, columns)
    if "event" in columns.roles:
        _read_events(entries, axis.faults, columns, named=event_named)
    if "count" in columns.roles:
        _read_counts(entries, axis.faults, columns.roles["count"])

    _settle_faults(entries, axis.faults, drop_invalid)
    if "" in names:
        entries.forget_systems(np.array([not name for name in names]))
    if slip := cells.lookalike(entries.names):
        code, remark = slip
        entries.report(entries.system == code, remark)
    if (entries.event == Event.RESTORATION).any():
        _pair_restorations(entries)
    _settle_rows_without_times(entries)
    if axis.dated and "duration" in columns.roles:
        _spread_over_days(entries)
    return entries


def note_planned(entries: Entries, axis: Axis, columns: Columns) -> None:
    """Note the rows of ``axis``, planned outages. They show that their systems were observed."""
    codes, names = system_names(axis.table, columns.systems)
    entries.names = list(dict.fromkeys([*entries.names, *filter(None, names)]))
    places = {name: place for place, name in enumerate(entries.names)}
    system = np.array([places.get(name, -1) for name in names])[codes]

    moments = [columns.roles[role] for role in ("down", "up") if role in columns.roles]
    times = np.concatenate([axis.column(column)[system >= 0] for column in moments])
    entries.planned = Sightings(np.tile(system[system >= 0], len(moments)), times)
    entries.notes.append(
        "the planned outages or periods in service that are left out count as time up"
    )


def system_names(table: Table, columns: list[str]) -> tuple[Array, list[str]]:
    """Each row's system, and the systems' names. The name is "" where a cell is empty."""
    if not columns:
        return np.zeros(len(table), int), ["system"]
    codes, texts = table.labels(columns[0], blank=True)
    for column in columns[1:]:
        inner_codes, inner = table.labels(column, blank=True)
        codes, pairs = pd.factorize(codes * len(inner) + inner_codes)
        parts = zip(texts[pairs // len(inner)], inner[pairs % len(inner)], strict=True)
        joined = np.array([" / ".join(part) if all(part) else "" for part in parts], object)
        merged, texts = pd.factorize(joined)
        codes = merged[codes]
    return codes, texts.tolist()


def _read_repairs(entries: Entries, axis: Axis, columns: Columns, duration_unit: str) -> None:
    down = columns.roles["down"]
    repair = str(columns.repair)
    if "up" in columns.roles:
        stated = entries.up = axis.column(repair)
        if axis.dated:
            never = entries.up > _FAR_FUTURE
            entries.up[never] = np.nan
            entries.report(never, "an end centuries ahead is taken to mean that the outage is open")
        if axis.dated and axis.day_of(repair) == axis.day_of(down):
            overnight = entries.up < entries.down
            entries.up[overnight] += DAY
            entries.report(overnight, "the end is earlier in the day, and is taken as the next day")
    else:
        stated = axis.lengths(repair, duration_unit)
        entries.up = entries.down + stated

    said_open = axis.excuse_open_ends(repair)
    if said_open.any():
        entries.notes.append(f"{name_rows(axis.table.rows[said_open])}: read as still down")
    _mention_long_open(entries, np.isnan(stated) & ~said_open, axis, repair)

    undated = np.isnan(entries.down) & ~np.isnan(stated)
    axis.faults.append(Fault(undated, down, "the time of failure is missing"))
    backwards = entries.up < entries.down
    axis.faults.append(Fault(backwards, repair, "the repair ends before its failure"))


def _add_up_uptimes(entries: Entries, axis: Axis, columns: Columns) -> None:
    """Each row's uptime begins when the same system's row above is back in service."""
    if axis.dated or "up" in columns.roles:
        raise InputError("uptime takes a column of numbers, and goes with duration but not with up")
    uptime = entries.down
    downtime = entries.up - uptime
    cycle = pd.Series(uptime + np.nan_to_num(downtime))
    entries.down = cycle.groupby(entries.system).cumsum().to_numpy() - np.nan_to_num(downtime)
    entries.up = entries.down + downtime
    entries.notes.append("each system's rows are taken in order, each uptime after the last repair")


def _mention_long_open(entries: Entries, blank: Array, axis: Axis, column: str) -> None:
    """A blank long before the log's end is more often a missing value than an open outage."""
    for fault in axis.faults:
        blank = blank & ~fault.rows
    if not blank.any():
        return
    longest = np.fmax.reduce(entries.up - entries.down)
    excluding = selecting(axis.table, "exclude", column, [""])
    since = np.fmax.reduce(entries.down) - entries.down
    entries.report(
        blank & (since > _LONG_OPEN * longest),
        f"{column!r} is empty, so the system counts as down from then on, far longer than in any "
        f"other outage; if the value is only missing, set {spell(**excluding)}",
    )


def _read_events(entries: Entries, faults: list[Fault], columns: Columns, *, named: bool) -> None:
    table = entries.table
    column = columns.roles["event"]
    censoring = bool(terms.CENSORED.match(column).certainty)
    if censoring and named and table.content(column).is_flag():
        entries.cautions.append(
            f"1 in {column!r} is read as a failure; if it marks the end, leave the column unnamed"
        )
    codes, texts = table.labels(column, blank=True)
    events = np.array(events_of(list(texts), one_ends=censoring and not named), np.int8)
    letters = np.array([text.lower() for text in texts])
    if "e" in letters:  # beside an E for the end, an S is the start and no suspension
        events[letters == "s"] = Event.START
    if entries.has_repairs or Event.FAILURE not in events:
        events[events == Event.RESTORATION] = Event.FAILURE  # as in "repaired" and "end"

    worded = np.array([bool(text) and not cells.is_number(text) for text in texts])
    if (strange := worded & (events == Event.UNKNOWN)).any():
        found = texts[strange].tolist()
        if not named:
            raise table.ask(
                strange[codes],
                column,
                f"is {listing(found)} a failure?",
                Choice({"event": column}, "if every such row is one"),
                Choice(selecting(table, "exclude", column, found[:50]), "to leave those rows out"),
            )
        entries.notes.append(f"in {column!r}, {listing(found)} counts as a failure")
        events[strange] = Event.FAILURE

    entries.event = events[codes]
    if (unread := entries.event == Event.UNKNOWN).any():
        advice = f"if every row is a failure, set {spell(event=False)}"
        reason = f"is not 1 or 0, or a word such as failure or end ({advice})"
        faults.append(Fault(unread, column, reason, texts[codes[unread.argmax()]]))
    faults.append(Fault(np.isnan(entries.down), columns.roles["down"], "the time is missing"))


def _read_counts(entries: Entries, faults: list[Fault], column: str) -> None:
    counts = entries.table.numbers(column, blank=True, faults=faults)
    whole = (counts >= 0) & (counts == np.round(counts)) & (counts <= _MOST_FAILURES)
    faults.append(Fault(entries.outage & ~whole, column, "the count is not a whole number from 0"))
    if entries.has_repairs:
        uncounted = (counts == 0) & (entries.up > entries.down)
        faults.append(Fault(uncounted, column, "the count is 0, but the row has downtime"))
    entries.count = np.where(whole, counts, 0).astype(np.int64)
    within_limit = entries.count.cumsum() <= _MOST_FAILURES
    entries.table.require(within_limit, column, f"the limit is {_MOST_FAILURES:,} failures")


def _settle_faults(entries: Entries, faults: list[Fault], drop_invalid: bool) -> None:
    """Refuse the first fault, or leave out the rows of them all."""
    table = entries.table
    faults = [fault for fault in faults if fault.rows.any()]
    kept = np.ones(len(table), bool)
    if faults and np.logical_or.reduce([fault.rows for fault in faults]).all():
        raise table.error(faults[0].rows, faults[0].column, faults[0].message)

    for fault in faults:
        if not drop_invalid:
            choice = Choice({"drop_invalid": True}, "to leave out and list every such row")
            raise table.ask(fault.rows, fault.column, f"{fault.message}; correct the log", choice)
        if fault.example is None:
            reason = f"{fault.reason} in {fault.column!r}"
        else:
            reason = f"{fault.column!r} cannot be read"
        entries.leave_out(fault.rows[kept], reason)
        kept &= ~fault.rows


def _pair_restorations(entries: Entries) -> None:
    """Where going down and coming up have a row each, end a failure at the next restoration."""
    order = by_system_and_time(entries.system, entries.down)
    system = entries.system[order]
    event = entries.event[order]
    restored = pd.Series(np.where(event == Event.RESTORATION, entries.down[order], np.nan))
    entries.up = np.empty(len(order))
    entries.up[order] = restored.groupby(system).bfill().to_numpy()
    entries.has_repairs = True
    entries.notes.append("each failure lasts until the system's next row of restoration")

    after_failure = np.r_[False, (event[:-1] == Event.FAILURE) & (system[:-1] == system[1:])]
    unpaired = order[(event == Event.RESTORATION) & ~after_failure]
    entries.report(unpaired, "the system comes up without having gone down, which adds no outage")


def _spread_over_days(entries: Entries) -> None:
    """Where a log has only dates, give a system's stops of one day different parts of that day.

    They would otherwise all begin at midnight, and be merged into the longest of them.
    """
    if (entries.down[:1000] % DAY > 0).any():
        return
    days = np.nan_to_num(entries.down) / DAY
    if (days != np.floor(days)).any():
        return
    day = days.astype(np.int64) * len(entries.names) + entries.system
    stops = np.ones(day.size, int) if entries.count is None else entries.count
    crowded = np.flatnonzero(pd.Series(day).duplicated(keep=False).to_numpy() | (stops > 1))
    if not crowded.size:
        return

    lengths = (entries.up - entries.down)[crowded]
    rows = pd.DataFrame({"length": lengths, "stops": stops[crowded]})
    original = _originals(entries.table.take(crowded))
    rows.loc[original != np.arange(len(rows))] = 0  # a row that is typed twice is one stop
    total = rows.groupby(day[crowded]).transform("sum")
    before = rows.groupby(day[crowded]).cumsum() - rows
    pause = ((DAY - total["length"]) // total["stops"].clip(lower=1)).to_numpy()
    shared = (total["stops"] > 1).to_numpy() & (pause > 0) & ~np.isnan(lengths)

    delay = np.where(shared, before["length"] + before["stops"] * pause, 0)[original]
    entries.down[crowded] += delay
    entries.up[crowded] += delay
    entries.pause = np.zeros(day.size)
    entries.pause[crowded] = np.where(shared, pause, 0)
    entries.report(
        crowded[shared],
        "the system stops several times on one date; the stops count separately, and are spread "
        "evenly over that day",
    )


def _originals(table: Table) -> Array:
    """For each row, the position of the first one that has the same cells."""
    readable = filter(table.is_readable, table.columns)
    codes = [table.labels(column, blank=True)[0] for column in readable]
    return pd.Series(np.arange(len(table))).groupby(codes).transform("first").to_numpy()


def _settle_rows_without_times(entries: Entries) -> None:
    """Such a row stands for a system that never failed, unless other rows say that it did."""
    timeless = np.isnan(entries.down)
    if not timeless.any():
        return
    failed = np.bincount(entries.system, ~timeless, len(entries.names)) > 0
    _mention_footer(entries, ~failed[entries.system])
    idle = timeless & failed[entries.system]
    for values in entries.bounds.values():
        idle &= np.isnan(values)
    entries.leave_out(idle, "it has no time of failure")


def _mention_footer(entries: Entries, never_failed: Array) -> None:
    """A line of text below the table looks like a system that never failed."""
    rows = entries.table.rows
    if never_failed.all() or rows.dtype.kind != "i":
        return
    last = np.flatnonzero(~never_failed)[-1]
    below = np.arange(last + 1, len(rows))
    set_apart = rows[below] - rows[last] > below - last
    remark = np.array([entries.names[code].startswith("#") for code in entries.system[below]], bool)
    entries.report(
        below[set_apart | remark],
        "taken as a system that never failed; delete the row if it is a remark",
    )
