"""An outage log, and the periods of uptime and downtime into which it falls.

System j is observed from TS[j] to TE[j]. It fails at TF[j, i] and is back at TR[j, i]. It can fail
only while it is up, on (TR[j, i-1], TF[j, i]), and a repair can end only while it is down, on
(TF[j, i], TR[j, i]). The operating clock stands still during repairs:
Z[1] = TF[1] and Z[i+1] = Z[i] + TF[i+1] - TR[i].
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, Self

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, suggest
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

CLOCKS = ("calendar", "operating")
FLOWS = ("failure", "repair")
MAX_SYSTEMS = 2_000_000


class Episodes(NamedTuple):
    """Periods of uptime, or of downtime, in order. A ``complete`` one ends with an event."""

    system: Array
    start: Array
    stop: Array
    complete: Array


@dataclass(frozen=True, repr=False, eq=False)
class OutageLog(Result):
    """The outages of a fleet, merged and sorted by system and time.

    `read_log` and `simulate` make logs.

    Attributes
    ----------
    systems : tuple of str
        The names of the systems, including those that never failed.
    start, end : numpy.ndarray
        When each system's observation began and ended.
    system : numpy.ndarray
        Each outage's system, as a position in ``systems``.
    down, up : numpy.ndarray
        When each outage began and ended. An open outage has its system's end as ``up``. Without
        repair times, ``up`` is the time of failure too.
    open : numpy.ndarray
        Whether each outage was still in progress at the end.
    has_repairs : bool
        Whether the log has repair times, or only failures.
    time_unit : str
        The unit of all the times, or "" if it is not known.
    origin : pandas.Timestamp or None
        The moment of time zero, if the log had timestamps and all systems share one clock.
    notes : tuple of str
        Everything that was assumed or changed in reading.
    cautions : tuple of str
        Those of the notes that were raised as warnings.
    provenance : Provenance or None
        The file, the column in each role, and the rows that were left out.
    """

    systems: tuple[str, ...]
    start: Array
    end: Array
    system: Array
    down: Array
    up: Array
    open: Array
    has_repairs: bool = True
    time_unit: str = ""
    origin: pd.Timestamp | None = None
    notes: tuple[str, ...] = ()
    cautions: tuple[str, ...] = ()
    provenance: Provenance | None = None

    def __len__(self) -> int:
        return self.down.size

    @property
    def fleet_size(self) -> int:
        """The number of systems, including those that never failed."""
        return len(self.systems)

    @property
    def failures(self) -> int:
        """The failures that were seen to happen: all but those before the start or at time zero."""
        return int(np.count_nonzero(self._counted))

    @property
    def downtime(self) -> float:
        """The time that all systems together were down while observed."""
        return float(np.sum(self.up - self._down_from))

    @property
    def availability(self) -> float:
        """The share of the observed time in which the systems were up."""
        return 1 - self.downtime / float(np.sum(self.end - self.start))

    @property
    def by_system(self) -> pd.DataFrame:
        """Each system's period of observation, failures, downtime and state at the end."""

        def total(values: Array) -> Array:
            return np.bincount(self.system, values, self.fleet_size)

        columns = {"start": self.start, "end": self.end, "failures": total(self._counted)}
        if self.has_repairs:
            columns["downtime"] = total(self.up - self._down_from)
            columns["down at end"] = total(self.open) > 0
        frame = pd.DataFrame(columns, pd.Index(self.systems, name="system"))
        return frame.astype({"failures": int})

    @cached_property
    def _down_from(self) -> Array:
        return np.maximum(self.down, self.start[self.system])

    @property
    def _counted(self) -> Array:
        return (self.down == self._down_from) & (self.down > 0)

    def select(self, *names: object) -> Self:
        """Take the log of some systems alone.

        Parameters
        ----------
        *names : str
            The systems to keep.

        Returns
        -------
        OutageLog
            Their outages, on the same clock.
        """
        if not names:
            raise InputError("name at least one system")
        places = {name: place for place, name in enumerate(self.systems)}
        for name in map(str, names):
            if name not in places:
                raise InputError(f"the log has no system {name!r}. {suggest(name, places)}")
        chosen = np.isin(np.arange(self.fleet_size), [places[str(name)] for name in names])
        return self._subset(chosen, chosen[self.system])

    def until(self, time: float) -> Self:
        """Take the log as it stood at an earlier time.

        Parameters
        ----------
        time : float
            The new end of observation.

        Returns
        -------
        OutageLog
            The systems observed by then, with the outages then in progress open.
        """
        time = check.positive("time", time)
        begun = self.start < time
        if not begun.any():
            raise InputError(f"no system was observed before time {time:g}")
        cut = replace(
            self,
            end=np.minimum(self.end, time),
            up=np.minimum(self.up, time),
            open=self.open | (self.up > time),
        )
        return cut._subset(begun, begun[self.system] & (self.down <= time))

    def _subset(self, systems: Array, outages: Array) -> Self:
        return replace(
            self,
            systems=tuple(self.systems[place] for place in np.flatnonzero(systems)),
            start=self.start[systems],
            end=self.end[systems],
            system=(np.cumsum(systems) - 1)[self.system[outages]],
            down=self.down[outages],
            up=self.up[outages],
            open=self.open[outages],
            notes=(),
            cautions=(),
            provenance=None,
        )

    def spells(self, flow: str = "failure", *, clock: str = "calendar") -> Episodes:
        """Split the observed time into periods of uptime, or of downtime.

        Parameters
        ----------
        flow : {"failure", "repair"}, default "failure"
            The event that ends a period: a failure ends uptime, and a repair ends downtime.
        clock : {"calendar", "operating"}, default "calendar"
            On the operating clock, time stands still during repairs. Downtime is always on the
            calendar clock.

        Returns
        -------
        Episodes
            The arrays ``system``, ``start``, ``stop`` and ``complete``, with one item a period.
            Every system ends with incomplete uptime, of length zero if it is down at the end.
        """
        check.choice("clock", clock, CLOCKS)
        if check.choice("flow", flow, FLOWS) == "failure":
            return self._uptimes(clock)
        if not self.has_repairs:
            raise InputError("the log has no repair times; name their column as up or duration")
        return Episodes(self.system, self._down_from, self.up, ~self.open & (self.up > 0))

    def _uptimes(self, clock: str) -> Episodes:
        # Each system has one period before each of its outages, and one after the last.
        counts = np.bincount(self.system, minlength=self.fleet_size) + 1
        system = np.repeat(np.arange(self.fleet_size), counts)
        last = np.cumsum(counts) - 1
        first = last - counts + 1
        before_outage = np.arange(len(self)) + self.system

        start = np.empty(system.size)
        start[first] = self.start
        start[before_outage + 1] = self.up
        stop = np.empty(system.size)
        stop[before_outage] = self._down_from
        stop[last] = self.end
        complete = np.zeros(system.size, bool)
        complete[before_outage] = self._counted

        if clock == "operating" and self.has_repairs:
            uptime = pd.Series(stop - start).groupby(system).cumsum().to_numpy()
            stop = self.start[system] + uptime
            start[1:] = stop[:-1]
            start[first] = self.start
        return Episodes(system, start, stop, complete)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the outages.

        Returns
        -------
        pandas.DataFrame
            One row an outage, with ``system``, ``down`` and, unless it is open, ``up``.
        """
        columns = {"system": np.array(self.systems, object)[self.system], "down": self.down}
        if self.has_repairs:
            columns["up"] = np.where(self.open, np.nan, self.up)
        return pd.DataFrame(columns)

    def plot(self, ax: Axes | None = None, *, most: int = 25) -> Axes:
        """Draw a timeline of the systems that have the most outages.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default a new figure.
        most : int, default 25
            The number of systems to show.

        Returns
        -------
        matplotlib.axes.Axes
            A line for each system, with its failures and its downtime.
        """
        ax = plotting.axes(ax)
        counts = np.bincount(self.system, minlength=self.fleet_size)
        shown = np.argsort(-counts, kind="stable")[: check.count("most", most)]
        rows = np.full(self.fleet_size, -1)
        rows[shown] = np.arange(shown.size)
        drawn = rows[self.system] >= 0
        row = rows[self.system[drawn]]
        down = self._down_from[drawn]

        ax.hlines(rows[shown], self.start[shown], self.end[shown], "#BBBBBB", linewidth=1)
        if self.has_repairs:
            ax.hlines(row, down, self.up[drawn], plotting.COLOURS[1], linewidth=5, label="down")
        ax.plot(down, row, "k|", label="failure")

        ax.set_yticks(rows[shown], [plotting.plain(self.systems[j][:30]) for j in shown])
        ax.set(xlabel=plotting.with_unit("time", self.time_unit), ylim=(shown.size - 0.3, -0.7))
        ax.grid(False, axis="y")
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, borderaxespad=0)
        return ax

    def _heading(self) -> str:
        kind = "Outage" if self.has_repairs else "Failure"
        span = f"{self.start.min():,.6g} to {self.end.max():,.6g} {self.time_unit}".rstrip()
        return f"{kind} log of {counted(self.fleet_size, 'system')}, from time {span}"

    def _facts(self) -> dict[str, Any]:
        facts: dict[str, Any] = {"failures": self.failures}
        facts["systems that never failed"] = self.fleet_size - np.unique(self.system).size
        if self.has_repairs:
            facts["outages open at the end"] = int(self.open.sum())
            facts["observed unavailability"] = 1 - self.availability
        return facts


def counted(number: int, noun: str) -> str:
    """Such as ``1 system`` or ``1,200 systems``."""
    return f"1 {noun}" if number == 1 else f"{number:,} {noun}s"


def require_log(log: object) -> OutageLog:
    """The argument, if it is a log."""
    if not isinstance(log, OutageLog):
        raise InputError(f"expected a log from growth.read_log, not a {type(log).__name__}")
    return log


def by_system_and_time(system: Array, times: Array) -> Array:
    """The sorting order, several times as fast as ``lexsort`` gives it.

    Most logs are kept by system or by time, and need little or no sorting. Otherwise system,
    rounded time and position are packed into one integer, since values sort faster than positions
    do. Only the few that rounding has tied are then sorted exactly.
    """
    rising = times[1:] >= times[:-1]
    if np.all((system[1:] > system[:-1]) | ((system[1:] == system[:-1]) & rising)):
        return np.arange(times.size)
    if rising.all() and system.max() < 2**16:  # NumPy sorts short integers by radix
        return np.argsort(system.astype(np.uint16), kind="stable")

    position_bits = times.size.bit_length()
    time_bits = min(63 - position_bits - int(system.max()).bit_length(), 50)
    keys = ((times - times.min()) / (np.ptp(times) or 1) * (2**time_bits - 1)).astype(np.int64)
    keys |= np.left_shift(system, time_bits, dtype=np.int64)
    keys <<= position_bits
    keys |= np.arange(times.size)
    keys.sort()
    order = keys & (2**position_bits - 1)

    keys >>= position_bits
    tied = np.flatnonzero(keys[1:] == keys[:-1])
    tied = np.union1d(tied, tied + 1)
    rows = order[tied]
    order[tied] = rows[np.lexsort((times[rows], system[rows]))]
    return order
