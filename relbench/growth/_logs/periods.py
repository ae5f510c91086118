"""From when to when each system was observed."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, suggest
from relbench.core._tables.dates import from_serial_days
from relbench.core._tables.questions import spell
from relbench.growth._logs.entries import Entries
from relbench.growth._logs.events import Event
from relbench.growth._logs.log import counted
from relbench.growth._logs.times import Axis

_UNIX_TIMES = 1e9  # seconds since 1970, from the year 2001 on


class Periods(NamedTuple):
    """Each system's observation, on the log's axis."""

    start: Array
    end: Array
    from_first_entry: bool  # whether each system starts with its own first failure
    start_advice: str  # what to say if nothing better is known about the start


def find_periods(entries: Entries, axis: Axis, start: Any, end: Any) -> Periods:
    """The periods that the arguments ``start`` and ``end`` and the log's own marks give."""
    observation = _Observation(entries, axis)
    own_start = observation.is_own("start", start)
    own_end = observation.is_own("end", end)
    starts = observation.own_starts() if own_start else observation.starts(start)
    ends = observation.ends(None if own_end else end, starts.min(), own=own_end)

    empty = ends <= starts
    if own_start and empty.any() and not empty.all():
        entries.leave_out(empty[entries.system], "the system's own entries span no time")
        entries.forget_systems(empty)
        starts = starts[~empty]
        ends = ends[~empty]
    elif empty.any():
        names = listing(entries.names[place] for place in np.flatnonzero(empty))
        raise InputError(f"{entries.table.name}: the end is not after the start for {names}")
    return Periods(starts, ends, own_start, observation.start_advice)


class _Observation:
    """Works out one bound at a time, with one item a system."""

    def __init__(self, entries: Entries, axis: Axis) -> None:
        self.entries = entries
        self.axis = axis
        self.start_advice = ""

    def is_own(self, name: str, value: Any) -> bool:
        """Whether the argument is the word "own", and not the name of a column."""
        return isinstance(value, str) and value == "own" and name not in self.entries.bounds

    def _unknown(self) -> Array:
        return np.full(len(self.entries.names), np.nan)

    def _by_system(self, values: Array, name: str) -> Array:
        """Each system's one value among the rows that give any, or else NaN."""
        system = self.entries.system
        known = ~np.isnan(values)
        result = self._unknown()
        result[system[known][::-1]] = values[known][::-1]  # so that the first row wins
        message = f"an earlier row gives this system another {name} of observation"
        self.entries.table.require(~known | (result[system] == values), None, message)
        return result

    def _marked(self, event: Event) -> Array:
        """The times of the rows that mark a start, or an end."""
        rows = self.entries.event == event
        if not rows.any():
            return self._unknown()
        return self._by_system(np.where(rows, self.entries.down, np.nan), event.name.lower())

    def _given(self, name: str, value: Any, origin: float = np.nan) -> Array:
        if name in self.entries.bounds:
            return self._by_system(self.entries.bounds[name], name)
        result = self._unknown()
        if isinstance(value, Mapping | pd.Series):
            places = {system: place for place, system in enumerate(self.entries.names)}
            times = {str(system): time for system, time in value.items()}
            for system in times.keys() - places.keys():
                raise InputError(
                    f"{name}: there is no system {system!r}. {suggest(system, places)} "
                    "List systems that have no row in the option systems."
                )
            moments = self.axis.moments(name, list(times.values()), origin)
            result[[places[system] for system in times]] = moments
        elif value is not None and not (isinstance(value, str) and not value):
            result[:] = self.axis.moments(name, [value], origin)
        return result

    def _fill(self, values: Array, default: float, what: str) -> Array:
        missing = np.isnan(values)
        if missing.any():
            who = "all systems" if missing.all() else counted(int(missing.sum()), "system")
            self.entries.notes.append(f"as no time is given, the observation of {who} {what}")
        return np.where(missing, default, values)

    def _require_times(self) -> None:
        if np.isnan(self.entries.down).all():
            raise InputError(f"{self.entries.table.name}: the log holds no time, so give a start")

    def own_starts(self) -> Array:
        """Each system's first entry."""
        self._require_times()
        starts = self._unknown()
        np.fmin.at(starts, *self.entries.sightings())
        starts = np.fmin(starts, self._marked(Event.END))
        self.entries.notes.append(
            "each system is observed from its own first entry, which is not counted as a failure; "
            "its uptime before that is unknown, so availability comes out somewhat low"
        )
        return self._fill(starts, np.nanmin(starts), "starts with the earliest of the others")

    def starts(self, start: Any) -> Array:
        """The given starts; by default zero, or with timestamps the log's first entry."""
        starts = np.fmax(self._given("start", start), self._marked(Event.START))
        if not self.axis.dated:
            self._check_numeric_starts(starts)
            return np.nan_to_num(starts)
        if not np.isnan(starts).all():
            return self._fill(starts, np.nanmin(starts), "starts with the earliest of the others")

        self._require_times()
        first = np.fmin.reduce(self.entries.down)
        if self.entries.planned is not None:
            first = np.fmin.reduce(self.entries.planned.time, initial=first)
        moment = self.axis.timestamp(first)
        self.start_advice = (
            f"no start is given, so time zero is the first entry, {moment}. The fit depends on "
            f"it: say when the systems entered service, as in {spell(start=f'{moment:%Y-%m-%d}')}"
        )
        return np.full(starts.size, first)

    def _check_numeric_starts(self, starts: Array) -> None:
        entries = self.entries
        if (starts < 0).any():
            raise InputError(f"start must not be negative, but is {np.nanmin(starts):g}")
        first = np.fmin.reduce(entries.down)
        like_a_date = not np.isnat(from_serial_days(np.array([first]))[0]) or first > _UNIX_TIMES
        if not np.isnan(starts).all() or entries.outage.sum() < (2 if like_a_date else 5):
            return
        if first > 0.9 * np.fmax.reduce(entries.down):
            self.start_advice = (
                f"observation is taken to start at time 0, long before the first failure at "
                f"{first:,.10g}; if the numbers stand for dates, set "
                f"{spell(start=int(first), from_start=True)}"
            )

    def ends(self, end: Any, origin: float, *, own: bool) -> Array:
        """The given ends, or each system's ``own`` last entry; by default the log's latest time."""
        entries = self.entries
        ends = np.fmin(self._given("end", end, origin), self._marked(Event.END))
        if own:
            last = self._unknown()
            np.fmax.at(last, *entries.sightings())
            ends = np.where(np.isnan(ends), last, ends)

        latest = np.fmax(entries.latest(), np.fmax.reduce(ends))
        if np.isnan(latest):
            raise InputError(f"{entries.table.name}: the log holds no outage, so give an end")
        return self._fill(ends, latest, "ends at the latest time in the log")
