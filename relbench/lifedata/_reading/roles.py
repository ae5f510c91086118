"""The roles of a life table's columns, and the layouts in which they occur.

A table has one time on each row, or two bounds. It says how the units fared with a status, or
with tallies of the failures and the survivors. Or it holds only totals of exposure and failures.
The shared resolver finds the columns, once the layout is known.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import INTERVAL_WORDS, LEFT_WORDS, Content
from relbench.core._tables.headings import is_paperwork, words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Role, resolve, says_none
from relbench.core._tables.table import Table
from relbench.core._tables.units import unit_of
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.lifedata._reading.marks import holds_times
from relbench.lifedata._reading.survivors import question_remarks, question_running_counts
from relbench.lifedata._reading.times import read_bound
from relbench.lifedata._stress import USUAL


def _is_label(content: Content) -> bool:
    return content.is_name() and not content.is_flag()


def _is_tally(content: Content) -> bool:
    return content.is_whole() and len(content.numbers) == len(content.texts)


TIME = replace(
    terms.TIME.also(never=" ".join(USUAL.values()) + " last start initial entry"), holds=holds_times
)
CENSORED = terms.CENSORED.also(
    hints="still running, still working, running, working, in service, still in service, ok, "
    "active, no failure, not failed, intact, alive"
)
FAILED = terms.FAILED.also("state f s, failed or suspended, failure or suspension")
ENTRY = terms.ENTRY.also(
    hints="tstart, age start, start hours, hours at start, initial hours, hours at install, "
    "hours at installation, age at install, age at installation"
)
LOWER = terms.LOWER.also("last ok, last working, last seen ok", hints="tstart, age from")
UPPER = terms.UPPER.also(hints="tstop, exit, age to, state end time")
MODE = Term(
    "the failure modes",
    names="mode, failure mode, mode of failure, fail mode, fm, cause, failure cause, "
    "cause of failure, failure type, failure mechanism, mechanism, failure code, ausfallart",
    holds=_is_label,
)
FAILURES = Term(
    "the number of failures on each row",
    names="failures, number of failures, no of failures, num failures, n failures, number failed, "
    "no failed, n failed, units failed, failure count, total failures, n event, events, deaths, "
    "returns, cracked, ausfälle, failed",
    holds=_is_tally,
)
SURVIVORS = Term(
    "the number of units withdrawn while still working",
    names="suspensions, survivors, number suspended, number censored, number of suspensions, "
    "n censor, n censored, withdrawn, withdrawals, removed, suspended, censored, survived",
    holds=_is_tally,
)
INSPECTED = Term(
    "the number of units inspected once, at that time",
    names="inspected, number inspected, units inspected, n inspected, examined",
    holds=Content.is_whole,
)
EXPOSURE = Term(
    "the total operating time of each row",
    names="exposure",
    words="exposure total cumulative accumulated aggregated fleet drive device component unit",
    never="failures failed count number id cost",
    holds=Content.is_number,
)
GROUP = Term(
    "the names of the groups",
    names="group, model, type, class, family, part, product, component, equipment, site, batch",
    holds=Content.is_name,
)
RIGHT_TRUNCATION = Term("", names="tr, right truncation, right truncated, truncation right")

ROLES = (
    Role("count", terms.COUNT, guarded=True),
    Role("mode", MODE),
    Role("failed", FAILED, guarded=True, group="status"),
    Role("censored", CENSORED, guarded=True, group="status"),
    Role("entry", ENTRY, guarded=True),
    Role("lower", LOWER, required=True, group="times"),
    Role("upper", UPPER),
    Role("time", TIME, required=True, group="times"),
)
ANY_TIME: Any = object()  # given for the exposure, it says that the table holds totals
_EARLIER = {"start", "started", "begin", "began", "beginning", "initial", "first", "prior", "last"}
_EARLIER |= {"previous", "before", "install", "installation", "enrolment", "baseline", "purchase"}
_BOUND_WORDS = {*TIME.words.split(), "lower", "left", "upper", "right", "bound", "limit", "end"}
_BOUND_WORDS |= {"periods", "quarters"}


def find_columns(
    table: Table, given: Mapping[str, Any], taken: Collection[str] = ()
) -> dict[str, str]:
    """The column of each role. ``taken`` are the stresses.

    The role ``exposure`` marks a table of totals. Beside one bound, ``time`` is the other.
    """
    layout = _Layout(table, given, taken)
    layout.refuse_right_truncation()
    if given.get("exposure") is ANY_TIME:
        layout.find_exposure()
    layout.question_running_counts()
    layout.settle_tallies()
    if layout.names("exposure"):
        return layout.resolve(layout.roles_of_totals())

    layout.settle_bounds()
    columns = layout.resolve([*layout.roles_of_outcomes(), *layout.roles_of_times()])
    layout.mention_earlier_times(columns)
    layout.question_earlier_ages(columns)
    return columns


class _Layout:
    """What the user has said of the columns, completed by what the table's shape shows."""

    def __init__(self, table: Table, given: Mapping[str, Any], taken: Collection[str]) -> None:
        self.table = table
        self.taken = list(taken)
        self.given: dict[str, Any] = {}
        for role, name in given.items():
            if name is ANY_TIME:
                continue
            if says_none(name, table):
                self.given[role] = False
            elif name is not None and name != "":
                self.given[role] = table.column(str(name))

    def names(self, *roles: str) -> bool:
        """Whether any of these roles has its column."""
        return any(self.given.get(role) for role in roles)

    def spoken_for(self, *roles: str) -> bool:
        """Whether any of these roles has its column, or is known to have none."""
        return any(role in self.given for role in roles)

    def headed(self, term: Term, least: Certainty = Certainty.WORD) -> list[str]:
        """The free columns that suit a term, the surest first."""
        used = {*self.taken, *self.given.values()}
        matches = {name: term.match(name) for name in self.table.columns if name not in used}
        names = [
            name
            for name, match in matches.items()
            if match.certainty >= least and term.holds(self.table.content(name))
        ]
        return sorted(names, key=matches.__getitem__, reverse=True)

    def column(self, role: str, term: Term) -> str | None:
        """The column that was given for a role, or else the likeliest one."""
        if role in self.given:
            return self.given[role] or None
        return next(iter(self.headed(term)), None)

    def resolve(self, roles: list[Role]) -> dict[str, str]:
        known = {role.name for role in roles}
        for role, name in self.given.items():
            if name and role not in known:
                others = [other for other in self.given if other in known and self.given[other]]
                raise InputError(
                    f"{self.table.name}: the option {role} has no use in a table with "
                    f"{' and '.join(others) or 'these columns'}"
                )
        given = {role: name for role, name in self.given.items() if role in known}
        return resolve(self.table, roles, given, taken=[*self.taken, *self._paperwork()])

    def _paperwork(self) -> list[str]:
        """Beside two bounds, flags such as "Approved" are not asked about."""
        if not (self.names("lower") and self.names("upper")):
            return []
        return list(filter(is_paperwork, self._free()))

    def refuse_right_truncation(self) -> None:
        for name in self.headed(RIGHT_TRUNCATION):
            if self.table.is_numeric(name) and np.isfinite(read_bound(self.table, name)).any():
                raise InputError(
                    f"{self.table.name}: the column {name!r} looks like right truncation, which "
                    "is not supported. If it is something else, rename it"
                )

    def question_running_counts(self) -> None:
        tallied = self.column("survivors", SURVIVORS) or self.headed(terms.COUNT)
        if not (tallied or self.spoken_for("count", "exposure", "failures") or self._status()):
            question_running_counts(self.table, self._free())

    def _free(self) -> list[str]:
        return self._all_but([*self.taken, *self.given.values()])

    def _status(self) -> str | None:
        return self.column("failed", FAILED) or self.column("censored", CENSORED)

    def find_exposure(self) -> None:
        """In a table that is known to hold totals, any time will do as the exposure."""
        totals = [name for name in self.headed(EXPOSURE) if _is_total(name)]
        names = totals or self.headed(TIME)
        self.given["exposure"] = names[0] if len(names) == 1 else self._ask_exposure(names)

    def settle_tallies(self) -> None:
        """Tell a count of failures from a status, and find out what that count is out of."""
        if self.names("exposure", "survivors", "inspected") and self.names("failed"):
            self.given["failures"] = self.given.pop("failed")
        if self.names("exposure", "failed", "censored"):
            return
        failures = self.column("failures", FAILURES)
        if failures is None:
            return
        is_flag = self.table.content(failures).is_flag()
        is_plural = self.names("failures") or words(failures) != ["failed"]

        for role, term in (("survivors", SURVIVORS), ("inspected", INSPECTED)):
            companion = self.column(role, term)
            if companion and (self.names(role) or not self.table.content(companion).is_flag()):
                self.given |= {"failures": failures, role: companion}
                return

        totals = [name for name in self.headed(EXPOSURE) if _is_total(name)]
        if totals and not self.spoken_for("exposure", "time") and (is_plural or not is_flag):
            self.given["failures"] = failures
            self.find_exposure()
        elif not is_flag and not self.spoken_for("count"):
            self._ask_about_failures(failures, is_plural)

    def _ask_exposure(self, likely: list[str]) -> str:
        names = likely or [name for name in self.table.columns if self.table.is_numeric(name)]
        choices = [Choice({"exposure": name}) for name in names]
        raise Question(f"{self.table.name}: which column holds the exposure?", choices)

    def _ask_about_failures(self, failures: str, is_plural: bool) -> None:
        units = self.column("count", terms.COUNT.also("tested, number tested, sample size"))
        time = self.column("time", TIME)
        if units and time:
            choices = [
                Choice({"inspected": units}, "if they were inspected once, at that age"),
                Choice({"exposure": time, "count": False}, "if that is the row's total time"),
                Choice({"exposure": time, "count": units}, "if each unit ran for that time"),
            ]
        elif is_plural and not self.names("failures"):
            choices = [Choice({"count": failures}, "if that many units failed at that age")]
            if time:
                choices.append(Choice({"exposure": time}, "if the time is a total over units"))
            choices.append(Choice({"count": False}, "if each row is one unit"))
        else:
            return  # the user's own tally, or a status whose codes are asked about later
        problem = f"the column {failures!r} counts failures. What does each row stand for?"
        raise Question(f"{self.table.name}: {problem}", choices)

    def roles_of_totals(self) -> list[Role]:
        # Beside a plain time, a number of units leaves open whether that time is for each.
        if _is_total(self.given["exposure"]):
            self.given.setdefault("count", False)
        elif not self.spoken_for("count") and (units := self.column("count", terms.COUNT)):
            choices = [
                Choice({"count": False}, "if it is the row's total"),
                Choice({"count": units}, "if it is for each unit"),
            ]
            problem = (
                f"is {self.given['exposure']!r} a total, or the time of each of the {units!r}?"
            )
            raise Question(f"{self.table.name}: {problem}", choices)

        return [
            Role("exposure", EXPOSURE, required=True),
            Role("failures", FAILURES, required=True, by_content=True),
            Role("count", terms.COUNT),
            Role("group", GROUP),
        ]

    def settle_bounds(self) -> None:
        """Find a pair of bounds, whether their headings are plain or, like Start and End, vague."""
        for role, term in (("lower", LOWER), ("upper", UPPER)):
            plain = [name for name in self.headed(term) if _is_plain_bound(term, name)]
            if plain and not self.spoken_for(role):
                self.given |= resolve(self.table, [Role(role, term)], taken=self._all_but(plain))
        if self.spoken_for("lower", "upper", "entry"):
            return

        starts = self.headed(LOWER, Certainty.HINT)
        ends = self.headed(UPPER, Certainty.HINT)
        if ends == [self.table.find("time2")] and not starts and not self.names("time"):
            starts = self.headed(TIME)  # R's Surv(time, time2, event)
        if starts and ends and starts[0] != ends[0]:
            self._settle_pair(starts[0], ends[0])

    def _all_but(self, names: list[str]) -> list[str]:
        return [name for name in self.table.columns if name not in names]

    def _settle_pair(self, start: str, end: str) -> None:
        bounds = {"lower": start, "upper": end}
        others = [name for name in self.headed(TIME) if name not in (start, end)]
        if self.names("time"):
            others = [self.given["time"]]
        status = self._status()
        is_open = not np.isfinite([read_bound(self.table, name) for name in (start, end)]).all()
        marks = self.table.content(status).distinct if status else set()
        if not others and (marks & (LEFT_WORDS | INTERVAL_WORDS) or (is_open and not status)):
            self.given |= bounds
            return

        choices = []
        if not self.names("time"):
            choices.append(Choice(bounds | {"entry": False}, "if units failed between the two"))
        if others and not self.names("time"):
            choices.append(Choice(bounds | {"entry": others[0]}, "likewise, with an age at entry"))
        if not is_open:
            watched = Choice({"entry": start, "time": end}, "if watched from one age to the other")
            choices.insert(0 if status else len(choices), watched)
        if others:
            alone = {"time": others[0], "lower": False, "entry": False}
            choices.append(Choice(alone, "if that is the life, and the two do not matter"))
        if len(choices) == 1 and not others:
            self.given |= bounds
            return
        raise Question(f"{self.table.name}: what do {start!r} and {end!r} hold?", choices)

    def roles_of_outcomes(self) -> list[Role]:
        """The roles that say how many units a row has, and how they fared."""
        if self.names("failures"):
            return [
                Role("failures", FAILURES, required=True),
                Role("survivors", SURVIVORS, group="others"),
                Role("inspected", INSPECTED, group="others"),
            ]

        self._take_coded_status()
        told = self.spoken_for("failed", "censored") or self._status() or self.column("mode", MODE)
        if not (told or self.names("lower", "upper")):
            times = self.headed(TIME)
            question_remarks(self.table, [name for name in self._free() if name not in times])

        status = [
            Role("failed", FAILED, guarded=True, group="status"),
            Role("censored", CENSORED, guarded=True, group="status"),
        ]
        if self._bounds_mark_survivors():  # content alone is then no reason to ask
            status = [replace(role, term=replace(role.term, betrays=None)) for role in status]
        if self.headed(CENSORED, Certainty.HINT) and not self.headed(FAILED, Certainty.HINT):
            status.reverse()  # a question offers the likelier reading first
        return [Role("count", terms.COUNT, guarded=True), Role("mode", MODE), *status]

    def _bounds_mark_survivors(self) -> bool:
        """Whether two bounds tell the survivors by themselves, with an open upper end."""
        if not (self.names("lower") and self.names("upper")):
            return False
        return not np.isfinite(read_bound(self.table, self.given["upper"])).all()

    def _take_coded_status(self) -> None:
        """A column that is headed as a status is one, even if its codes must be asked about."""
        if self.spoken_for("failed", "censored") or self.headed(FAILED) or self.headed(CENSORED):
            return
        for role, term in (("failed", FAILED), ("censored", CENSORED)):
            for name in self.headed(replace(term, holds=_has_few_codes), Certainty.HINT):
                content = self.table.content(name)
                if term.match(name).certainty >= Certainty.WORD:
                    self.given[role] = name
                    return
                if not content.is_status() and content.distinct <= {"-1", "0", "1", "2", "3"}:
                    choices = [
                        Choice({role: name}, f"if it holds {term.what}"),
                        Choice({role: False}, "if it does not"),
                    ]
                    problem = f"does the column {name!r} tell failures from survivors?"
                    raise Question(f"{self.table.name}: {problem}", choices)

    def roles_of_times(self) -> list[Role]:
        entry = Role("entry", ENTRY, guarded=True)
        time = Role("time", TIME, required=True, by_content=True)
        if self.names("lower") and self.names("upper"):
            return [entry, Role("lower", LOWER), Role("upper", UPPER)]

        if self.names("lower", "upper"):
            role, term = ("upper", UPPER) if self.names("lower") else ("lower", LOWER)
            vague = self.headed(term, Certainty.HINT)
            if vague and not self.spoken_for("time", role) and not self.headed(TIME):
                self.given[role] = vague[0]
                return self.roles_of_times()
            return [entry, Role("lower", LOWER), Role("upper", UPPER), time]

        # With an age at entry, the time is often headed as an end. SurPyval calls it x.
        if not self.spoken_for("time") and not self.headed(TIME):
            ends = self.headed(Term("", names="x, exit, stop, tstop, end", holds=Content.is_number))
            if len(ends) == 1:
                self.given["time"] = ends[0]
        if self.spoken_for("lower", "upper", "entry"):
            return [entry, time]
        lower = Role("lower", replace(LOWER, words=""), guarded=True)
        upper = Role("upper", replace(UPPER, words=""), guarded=True)
        return [entry, time, lower, upper]

    def mention_earlier_times(self, columns: Mapping[str, str]) -> None:
        """Beside two bounds, a further time that never passes them may be an age at entry."""
        if not {"lower", "upper"} <= columns.keys() or "entry" in {*columns, *self.given}:
            return
        for name in self.headed(TIME):
            if name in columns.values():
                continue
            if not (read_bound(self.table, name) > read_bound(self.table, columns["lower"])).any():
                warn(
                    f"{self.table.name}: the column {name!r} is not used. If it holds the age at "
                    f"which each unit came under observation, set {spell(entry=name)}",
                    DataWarning,
                )

    def question_earlier_ages(self, columns: Mapping[str, str]) -> None:
        """Ask about a second age, such as "Age at study start", that never passes the time."""
        if {"entry", "lower", "upper"} & {*columns, *self.given} or "time" not in columns:
            return
        table = self.table
        for name in self._all_but([*self.taken, *columns.values()]):
            heading = set(words(name))
            is_age = bool(heading & {"age", "time"} or unit_of(name))
            if not (is_age and heading & _EARLIER and table.content(name).kind == "number"):
                continue
            if unit_of(name) and unit_of(columns["time"]) not in ("", unit_of(name)):
                continue
            ages, times = (table.numbers(n, blank=True, faults=[]) for n in (name, columns["time"]))
            if (ages > 0).any() and not (ages > times).any():
                choices = [
                    Choice({"entry": name}, "if the unit was watched only from that age"),
                    Choice({"lower": name}, "if it was last seen working at that age"),
                ]
                if heading & {"inspection", "inspected", "check", "last"}:
                    choices.reverse()
                problem = f"the column {name!r} could change the answer. What does it hold?"
                raise Question(f"{table.name}: {problem}", [*choices, Choice({"entry": False})])


def _is_total(heading: str) -> bool:
    """Whether a heading says that its time is summed over units, as "drive days" does."""
    parts = set(words(heading))
    if "exposure" in parts:
        return True
    is_time = TIME.match(heading).certainty >= Certainty.WORD and not parts & {"age", "life"}
    return is_time and EXPOSURE.match(heading).certainty >= Certainty.WORD


def _is_plain_bound(term: Term, heading: str) -> bool:
    """ "Lower (days)" is a bound, but "left tread" is none."""
    return term.match(heading).certainty == Certainty.NAME or set(words(heading)) <= _BOUND_WORDS


def _has_few_codes(content: Content) -> bool:
    whole = content.kind == "number" and bool((content.numbers % 1 == 0).all())
    return len(content.distinct) <= 8 and (whole or content.kind in ("text", "empty"))
