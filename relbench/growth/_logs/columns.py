"""Which column of a log is which: the roles for the resolver, and what only logs need."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from relbench.core._errors import InputError, listing
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.headings import UNITS, words
from relbench.core._tables.lengths import parts_of
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Role, resolve, says_none
from relbench.core._tables.row_units import ratio_of, unit_columns
from relbench.core._tables.table import Table
from relbench.core._tables.units import SECONDS
from relbench.core._tables.units import unit_of as unit_of
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.growth._logs.clocks import (
    as_clock,
    holds_clocks,
    holds_dates,
    holds_days,
    may_be_clock,
    pair_clocks,
)
from relbench.growth._logs.events import holds_events, marks_more_than_failures, marks_only_failures

_UP = Role("up", terms.UP, group="repair")
_DURATION = Role("duration", terms.DURATION, group="repair")
_SYSTEM = Role("system", terms.SYSTEM)
_DOWN = Role("down", terms.DOWN, required=True)
_EVENT = Role(
    "event",
    Term(
        "what happened in each row, such as a failure or the end of observation",
        names="event, failed, event flag, failure flag, censored, is censored, suspended",
        hints="status, state, delta, failure, fail, type, event type, indicator, cens, censor",
        holds=holds_events,
        betrays=marks_more_than_failures,
    ),
    guarded=True,
)
_COUNT = Role(
    "count",
    replace(
        terms.COUNT,
        what="the number of failures on each row",
        names="count, failures, number of failures, failure count, events, number of events",
        hints="counts, quantity, qty, n, freq, frequency, faults, replacements, repairs",
    ),
    guarded=True,
)
ROLES = (_UP, _DURATION, _EVENT, _COUNT, _SYSTEM, _DOWN)

# Beside a date these words speak of the failure. Beside a number they may be anything.
DOWN_IF_DATED = replace(
    terms.DOWN, words=f"{terms.DOWN.words} event incident trip tripped stop stopped"
)
_PLACES = frozenset(
    {"cluster", "site", "plant", "station", "line", "facility", "farm", "werk", "standort"}
)
# Vehicles move between places, and a serial number is the same unit wherever it is.
_MOVABLE = frozenset({"serial", "vehicle", "truck", "aircraft"})
_FEW_MOVE = 0.05  # so few names in two places are likelier moves or slips than namesakes
_CODE_HEADINGS = (["fault"], ["failure"], ["malfunction"], ["breakdown"], ["outage"])
_PARTS = frozenset({"component", "unit", "item", "tag", "node"})
_STOPS = re.compile(
    r"((no|nr|num|number|count) (of )?)?(stops|stoppages|failures|faults|trips|breakdowns|outages"
    r"|events|occurrences)|((stop|failure|fault|trip|event) )?(count|frequency)"
)
_ZONE = re.compile(r"\b(?:UTC|GMT|BST|[CEW]ES?T|[CEMP][SD]T|IST|JST)\b(?: ?[+-]\d+)?")
_PAPERWORK = re.compile(
    r"report|due|creat|updat|modif|chang|enter|logg|observ|seen|instal|commiss|export|plan|next"
)


@dataclass
class Columns:
    """How a log is laid out."""

    roles: dict[str, str] = field(default_factory=dict)
    clocks: dict[str, str] = field(default_factory=dict)  # the time of day of a column of dates
    systems: list[str] = field(default_factory=list)  # the columns that together name a system
    has_uptimes: bool = False  # whether "down" holds the time in service since the row above
    named: set[str] = field(default_factory=set)  # the roles whose columns the user chose
    cautions: list[str] = field(default_factory=list)

    @property
    def repair(self) -> str | None:
        """The column that says when, or after how long, a system was back."""
        return self.roles.get("up") or self.roles.get("duration")

    def by_purpose(self) -> dict[str, str]:
        """Every column in use, under what it serves as."""
        purposes = {}
        for number, place in enumerate(self.systems[:-1], 1):
            purposes[f"system (part {number})"] = place
        for role in ("system", "down", "up", "duration", "event", "count"):
            if column := self.roles.get(role):
                purposes["uptime" if role == "down" and self.has_uptimes else role] = column
                if column in self.clocks:
                    purposes[f"{role} (time of day)"] = self.clocks[column]
        return purposes


def find_columns(table: Table, given: Mapping[str, Any], taken: Collection[str] = ()) -> Columns:
    """The column of each role that has one: as ``given``, or else detected among the free ones."""
    finder = _Finder(table, given, taken)
    finder.find_repair()
    finder.find_failure()
    finder.tell_length_from_moment()
    finder.question_bare_numbers()
    finder.question_bare_clocks()
    finder.question_stops()
    finder.refuse_mixed_zones()
    finder.question_ends()
    finder.question_repairs()
    finder.question_clocks()
    finder.question_counts()
    finder.qualify_systems()
    return finder.columns


def _phrase(heading: str) -> str:
    return " ".join(words(heading))


class _Finder:
    """The steps of ``find_columns``, and what they have found so far."""

    def __init__(self, table: Table, given: Mapping[str, Any], taken: Collection[str]) -> None:
        self.table = table
        self.taken = [*taken, *unit_columns(table)]
        self.columns = Columns(clocks=pair_clocks(table))
        self.roles = self.columns.roles
        self._joined: dict[str, str] = {}
        self.given = {role: self._named(role, name) for role, name in given.items()}

        if self.given.get("up") and self.given["up"] == self.given.get("down"):
            self.given["up"] = False  # repairs that take no time
        optional = [replace(role, term=Term(""), required=False, guarded=False) for role in ROLES]
        self.roles |= resolve(table, optional, self.given)
        self.named = self.columns.named = set(self.roles)
        self.declined = {role for role, name in self.given.items() if name is False}

        for day, clock in list(self.columns.clocks.items()):
            if clock in (self.roles.get("duration"), self.roles.get("system"), *self.taken):
                del self.columns.clocks[day]
        self.taken += [*self.columns.clocks.values(), *self.columns.systems]

    def _named(self, role: str, name: Any) -> Any:
        """The one column that stands for what the user named; False for none, None to detect."""
        if says_none(name, self.table):
            return False
        if name is None or name == "":
            return None
        parts = parts_of(self.table, name)
        if parts and role == "system":
            self.columns.systems = parts
            return parts[-1]
        if len(parts) == 2 and role in ("down", "up"):
            day, clock = parts
            if role == "up" and self._joined.get(day, clock) != clock:
                return clock  # both times of day belong to one date
            self.columns.clocks[day] = self._joined[day] = clock
            return day
        return self.table.column(str(name))

    def _free(self) -> list[str]:
        used = {*self.taken, *self.roles.values()}
        return [n for n in self.table.columns if n not in used and self.table.is_readable(n)]

    def _resolve(self, *roles: Role, skip: Collection[str] = ()) -> None:
        own = {role.name for role in roles}
        others = [column for role, column in self.roles.items() if role not in own]
        given = {name: self.given.get(name) for name in own}
        self.roles |= resolve(self.table, roles, given, taken=[*self.taken, *others, *skip])

    def _is_number(self, column: str) -> bool:
        return self.table.content(column).kind == "number"

    def _fits(self, term: Term, column: str) -> bool:
        return bool(term.match(column).certainty) and term.holds(self.table.content(column))

    def find_repair(self) -> None:
        """Find when each system was back, or for how long it was down."""
        length = self._spaced_downtime()
        if length:
            self.taken.append(length)
        if self.columns.repair or "up" in self.declined:
            return

        up = _UP
        if self.table.find("up") and self.table.find("down"):  # even if they are all 0 and 1
            up = replace(_UP, term=replace(terms.UP, holds=lambda content: content.kind != "text"))
        ages = [name for name in self._free() if re.search(r"\bto (event|fail)", _phrase(name))]
        self._resolve(up, skip=ages)
        if length and "up" in self.roles and self._is_number(self.roles["up"]):
            self.taken.append(self.roles.pop("up"))  # an "Up time" beside it is a length too
        if "up" not in self.roles:
            self._resolve(_DURATION, skip=self._lengths_said_twice())
        if length and not self.columns.repair and "duration" not in self.declined:
            self.roles["duration"] = length

    def _lengths_said_twice(self) -> list[str]:
        """The columns that repeat a length in a coarser unit. Ask if they may be its parts."""
        table = self.table
        lengths = [name for name in self._free() if self._fits(terms.DURATION, name)]
        lengths = [name for name in lengths if unit_of(name) in SECONDS and self._is_number(name)]
        lengths.sort(key=lambda name: -SECONDS[unit_of(name)])
        subjects = {frozenset(words(name)).difference(UNITS) for name in lengths}
        units = set(map(unit_of, lengths))
        if "duration" in self.declined or len(subjects) != 1 or not 1 < len(units) == len(lengths):
            return []

        *coarser, finest = lengths
        first = table.take(np.arange(min(len(table), 200)))
        fine = np.nan_to_num(first.numbers(finest, blank=True, faults=[]))
        for name in coarser:
            converted = fine * ratio_of(unit_of(finest), unit_of(name))
            coarse = np.nan_to_num(first.numbers(name, blank=True, faults=[]))
            if (np.abs(coarse - converted) > 0.051).any():
                choices = [Choice({"duration": "+".join(lengths)}, "if they are to be added up")]
                choices += [Choice({"duration": each}, "if it is the whole") for each in lengths]
                problem = f"which of {listing(lengths)} is the length of an outage?"
                raise Question(f"{table.name}: {problem}", choices)
        return coarser

    def _spaced_downtime(self) -> str | None:
        """A column "Down time" that is a length, as another column holds the moment of failure."""
        table = self.table
        name = next((n for n in self._free() if " down time " in f" {_phrase(n)} "), None)
        if name is None or holds_dates(table, name) or not table.content(name).is_time():
            return None
        others = [other for other in self._free() if other != name]
        ends = [n for n in others if self._fits(terms.UP, n) or self._fits(terms.DURATION, n)]
        starts = [n for n in others if n not in ends and self._fits(terms.DOWN, n)]
        ended = bool(ends or self.columns.repair)

        dated = any(holds_dates(table, other) for other in starts)
        if "down" in self.roles or (dated and (self._is_number(name) or not ended)):
            return name
        if not ended and any(map(self._is_number, starts)):
            choices = [
                Choice({"down": name}, "if it is when the system went down"),
                Choice({"duration": name}, "if it is for how long"),
            ]
            raise Question(f"{table.name}: {name!r} may be a moment or a length", choices)
        return None

    def find_failure(self) -> None:
        """Find the system and the time of failure, and without repairs the event and the count."""
        numbers = [name for name in self._free() if self.table.content(name).is_number()]
        numbers = [name for name in numbers if not self.table.holds_serial_dates(name)]
        up = self.roles.get("up")
        if not (up and holds_dates(self.table, up)):
            numbers = [name for name in numbers if not terms.DOWN.match(name).certainty]
        down = replace(_DOWN, term=DOWN_IF_DATED)
        if self.table.find("down") in numbers or len(numbers) == len(self._free()):
            numbers = []

        moments = [name for name in self._free() if terms.DOWN.match(name).certainty]
        only_failures = not self.columns.repair
        if only_failures and (len(moments) > 1 or "down" in self.roles):
            self._resolve(replace(_EVENT, guarded=False))  # before "failed" is taken for a time
        self._resolve(_SYSTEM)
        skip = [name for name in numbers if down.term.match(name).certainty]
        if any(holds_dates(self.table, name) for name in moments):
            skip += self._parts_of_a_length()
            skip += [name for name in moments if "repair" in words(name) and self._is_number(name)]
        self._resolve(down, skip=skip)
        if only_failures:
            self._resolve(_EVENT, _COUNT, skip=self._idle_statuses())

    def _idle_statuses(self) -> list[str]:
        """Columns such as "Status" which, if they held the events, would change nothing."""
        hinted = [n for n in self._free() if _EVENT.term.match(n).certainty == Certainty.HINT]
        return [name for name in hinted if marks_only_failures(self.table.content(name))]

    def _parts_of_a_length(self) -> list[str]:
        """Columns headed only "Hours" and "Minutes", or the like, if there are several."""
        names = [name for name in self._free() if _phrase(name) in UNITS and self._is_number(name)]
        names = [name for name in names if unit_of(name) in SECONDS]
        return names if len(names) > 1 else []

    def question_counts(self) -> None:
        """Beside repairs, a row may stand for several stops only if it has a date and a length."""
        table = self.table
        down = self.roles["down"]
        if not self.columns.repair or "count" in self.declined:
            return
        is_daily = "duration" in self.roles and holds_days(table, down)
        is_daily = is_daily and down not in self.columns.clocks
        if "count" in self.roles:
            if not is_daily:
                raise InputError(
                    "count applies only to a log of failures that has no repair times, or to "
                    "dates with each day's downtime"
                )
            return

        for name in self._free():
            content = table.content(name)
            if not (_STOPS.fullmatch(_phrase(name)) and content.is_whole()):
                continue
            if content.numbers.max() <= 1 or content.is_numbering():
                continue
            if not is_daily:
                self.columns.cautions.append(f"{name!r} is not used: each row is one outage")
                return
            choices = [
                Choice({"count": name}, "if that many stops share the row's downtime"),
                Choice({"count": False}, "if each row is one outage"),
            ]
            raise Question(f"{table.name}: does {name!r} count the stops on each row?", choices)

    def tell_length_from_moment(self) -> None:
        """A heading like "repair time" may mean when a repair ended, or how long it took."""
        if "up" not in self.roles or "up" in self.named or not self._is_length():
            return
        repair = self.roles["duration"] = self.roles.pop("up")
        if "duration" in self.declined:
            return
        downtimes = [name for name in self._free() if "downtime" in words(name)]
        downtimes = [name for name in downtimes if self._fits(terms.DURATION, name)]
        if downtimes := [name for name in downtimes if self.table.content(name).is_time()]:
            raise Question(
                f"{self.table.name}: which of {listing([*downtimes, repair])} is the length of an "
                "outage?",
                [Choice({"duration": name}) for name in (*downtimes, repair)],
            )

    def _is_length(self) -> bool:
        table = self.table
        down = self.roles["down"]
        up = self.roles["up"]
        if re.search(r"\bto (repair|restore|recover)", _phrase(up)):
            return not holds_dates(table, up)
        if not {"repair", "recovery"} & set(words(up)) or table.holds_serial_dates(up):
            return False
        if not self._is_number(up):
            return holds_clocks(table, up) and not holds_clocks(table, down)
        if not self._is_number(down) or len({unit_of(down), unit_of(up)} - {""}) > 1:
            return True

        first = table.take(np.arange(min(len(table), 50)))
        failures, repairs = (first.numbers(name, blank=True, faults=[]) for name in (down, up))
        return bool(np.sum(repairs < failures) > np.sum(repairs >= failures))

    def question_bare_numbers(self) -> None:
        """Beside dates, whole numbers headed only "Fault" or "Failure" may well be codes."""
        down = self.roles["down"]
        if "down" in self.named or "up" in self.roles or words(down) not in _CODE_HEADINGS:
            return
        dated = [name for name in self._free() if holds_dates(self.table, name)]
        if dated and self.table.content(down).is_whole():
            names = [*dated, down]
            raise Question(
                f"{self.table.name}: which of {listing(names)} holds the times of failure?",
                [Choice({"down": name}) for name in names],
            )

    def question_bare_clocks(self) -> None:
        """Beside dates, 0800 and 1430 are likelier times of day than ages."""
        down = self.roles["down"]
        table = self.table
        if "down" in self.named or not self._is_number(down):
            return
        days = [name for name in self._free() if holds_days(table, name)]
        if not days or not may_be_clock(table, down):
            return
        clocks: dict[str, str] = {
            role: self.roles[role] for role in ("down", "up") if role in self.roles
        }
        ends = [
            name for name in self._free() if "stop" in words(name) and may_be_clock(table, name)
        ]
        if ends:
            clocks.setdefault("up", ends[0])
        joined = {
            role: f"{days[-1] if role == 'up' else days[0]}+{clock}"
            for role, clock in clocks.items()
        }
        typed = [text for text in table.labels(down, blank=True)[1] if text]
        example = typed.index(max(typed, key=len))
        raise Question(
            f"{table.name}: {down!r} seems to hold times of day",
            [
                Choice(joined, f"if {typed[example]} is {as_clock(typed)[example]}"),
                Choice({"down": down}, "if they are ages"),
            ],
        )

    def question_stops(self) -> None:
        """Beside "Start", a "Stop" is either the end of the outage, or the machine stopping."""
        down = self.roles["down"]
        settled = self.columns.repair or self.declined & {"up", "duration"} or "event" in self.roles
        if settled or "down" in self.named or not {"start", "started"} & set(words(down)):
            return
        for name in self._free():
            if {"stop", "stopped"} & set(words(name)) and self.table.content(name).is_time():
                choices = [
                    Choice({"down": name, "up": down}, "if the system stopped, and was restarted"),
                    Choice({"down": down, "up": name}, "if the outage started, and then stopped"),
                    Choice({"down": down, "up": False}, "if the log has failures only"),
                ]
                problem = f"which of {listing([name, down])} is the beginning of an outage?"
                raise Question(f"{self.table.name}: {problem}", choices)

    def refuse_mixed_zones(self) -> None:
        """Times that carry no offsets cannot be compared if their headings name two zones."""
        names = [self.roles[role] for role in ("down", "up") if role in self.roles]
        zones = {zone.replace("GMT", "UTC") for name in names for zone in _ZONE.findall(name)}
        if len(zones) > 1:
            raise InputError(
                f"{self.table.name}: the headings {listing(names)} name different time zones. Give "
                "both in one zone; or give each time its offset, and take the zones out of the "
                "headings"
            )

    def question_ends(self) -> None:
        """Ask if a detected end of the outage may not be the one, or may be no such end at all."""
        up = self.roles.get("up")
        if up is None or "up" in self.named:
            return
        table = self.table
        lengths = [name for name in self._free() if self._fits(terms.DURATION, name)]
        lengths = [name for name in lengths if unit_of(name) not in ("days", "weeks")]
        coarse = holds_days(table, up) and up not in self.columns.clocks
        if coarse and lengths and "duration" not in self.declined:
            choices = [Choice({"duration": name}, "to use the lengths") for name in lengths]
            raise Question(
                f"{table.name}: {up!r} has no times of day, and {listing(lengths)} may be finer",
                [*choices, Choice({"up": up}, "to count whole days")],
            )

        # Survival analysis lists periods at risk, each with a flag for how it ended.
        flags = [name for name in self._free() if words(name) in (["event"], ["status"])]
        flags = [name for name in flags if table.content(name).distinct == {"0", "1"}]
        if flags and self._is_number(up) and self._rows_follow_on(up):
            at_risk = {"down": up, "up": False, "event": flags[0]}
            raise Question(
                f"{table.name}: rows begin where others end. Are they outages?",
                [Choice(at_risk, "if they are periods in service"), Choice({"up": up}, "if so")],
            )

    def _rows_follow_on(self, up: str) -> bool:
        starts = self.table.content(self.roles["down"]).numbers
        later = starts[starts > 0]
        return bool(np.isin(later, self.table.content(up).numbers).sum() > 0.8 * later.size)

    def question_repairs(self) -> None:
        """Before a dated log is read as failures only, ask about what may be its repairs."""
        down = self.roles["down"]
        settled = self.columns.repair or self.declined & {"up", "duration"} or "event" in self.roles
        if settled or not holds_dates(self.table, down):
            return
        lengths = [n for n in self._free() if unit_of(n) in SECONDS and self._is_number(n)]
        lengths = [name for name in lengths if not re.search("(?i)run|operat|meter|age", name)]
        if len(lengths) == 1 and words(lengths[0]) in (["minutes"], ["mins"], ["seconds"]):
            self.roles["duration"] = lengths[0]
            return

        later = [name for name in self._free() if self._comes_later(name, down)]
        choices = [Choice({"duration": name}, "if it is the outage's length") for name in lengths]
        if parts := self._parts_of_a_length():
            choices.insert(0, Choice({"duration": "+".join(parts)}, "if they add up to its length"))
        choices += [Choice({"up": name}, "if it is the time back in service") for name in later]
        if choices:
            raise Question(
                f"{self.table.name}: does {listing([*lengths, *later])} tell of the repairs?",
                [*choices, Choice({"up": False}, "if the log has failures only")],
            )

    def _comes_later(self, column: str, down: str) -> bool:
        if not holds_dates(self.table, column) or _PAPERWORK.search(column.lower()):
            return False
        first = self.table.take(np.arange(min(len(self.table), 200)))
        try:
            ends, starts = (
                first.timestamps(name, blank=True, faults=[]) for name in (column, down)
            )
            return bool(np.sum(ends > starts) > 4 * np.sum(ends < starts))
        except (InputError, TypeError):  # the reading proper asks about orders and zones
            return True

    def question_clocks(self) -> None:
        """Ask about times of day that would be lost, because no date is plainly theirs."""
        days = {
            role: column
            for role in ("down", "up")
            if (column := self.roles.get(role))
            and column not in self.columns.clocks
            and holds_days(self.table, column)
        }
        clocks = [name for name in self._free() if self.table.content(name).kind == "clock"]
        clocks = [name for name in clocks if not terms.DURATION.match(name).certainty]
        if not days or not clocks:
            return

        # Times of day usually stand in the same order as their dates.
        joined = {role: f"{days[role]}+{clock}" for role, clock in zip(days, clocks, strict=False)}
        problem = f"the times of day in {listing(clocks)} belong to no date by their headings"
        if self.named >= days.keys():
            self.columns.cautions.append(f"{problem}; to use them, set {spell(**joined)}")
            return
        choices = [Choice(joined, "to join them"), Choice(days, "to use the dates alone")]
        raise Question(f"{self.table.name}: {problem}", choices)

    def qualify_systems(self) -> None:
        """Keep node 3 of one cluster apart from node 3 of another."""
        system = self.roles.get("system")
        if system is None or self.columns.systems:
            return
        self.columns.systems = [system]
        places = [name for name in self._free() if _PLACES & set(words(name))]
        wholes = [name for name in self._free() if self._fits(terms.SYSTEM, name)]
        for column in (*places, *(wholes if _PARTS & set(words(system)) else ())):
            if self.table.content(column).is_name() and self._shared(system, column):
                self._qualify(system, column, surely=column in places)
                return

    def _shared(self, system: str, place: str) -> float:
        """The share of the systems' names that turn up in several places."""
        systems, names = self.table.labels(system, blank=True)
        places, _ = self.table.labels(place, blank=True)
        some_place = np.zeros(len(names), int)
        some_place[systems] = places
        shared = np.unique(systems[some_place[systems] != places])
        return shared.size / len(names)

    def _qualify(self, system: str, place: str, *, surely: bool) -> None:
        both = f"{place}+{system}"
        problem = f"the same name in {system!r} occurs under several values of {place!r}"
        may_move = surely and not _MOVABLE.isdisjoint(words(system))
        if "system" in self.named or may_move or self._shared(system, place) < _FEW_MOVE:
            advice = f"if those are different systems, set {spell(system=both)}"
            self.columns.cautions.append(f"{problem}, and counts as one system; {advice}")
        elif surely:
            self.columns.systems = [place, system]
            advice = f"if the systems move between them, set {spell(system=system)}"
            self.columns.cautions.append(f"{problem}, so the two together name a system; {advice}")
        else:
            choices = [
                Choice({"system": both}, "if each pair is a system"),
                Choice({"system": place}),
                Choice({"system": system}),
            ]
            raise Question(f"{self.table.name}: {problem}. Which is a system?", choices)
