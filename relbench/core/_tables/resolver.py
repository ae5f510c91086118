"""The one column resolver. A topic lists its roles, and gets a column for each, or a question.

A column is used unasked only if both its heading and its content suit the role. One that could
change the answer, and is not plainly anything, is asked about.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from relbench.core._errors import InputError, listing, suggest
from relbench.core._tables.content import Content
from relbench.core._tables.headings import is_identifier
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.table import Table, TableSource, load_table, preview_sheets
from relbench.core._tables.vocabulary import Certainty, Match, Term
from relbench.core._tables.workbooks import mention_other_sheets

Column: TypeAlias = str | Literal[False] | None  # a name, no such column, or one to be detected


@dataclass(frozen=True)
class Role:
    """A purpose that a column can serve.

    Attributes
    ----------
    name : str
        The keyword with which a user names the column.
    term : Term
        What such a column is called, and what it holds.
    required : bool
        Whether this role, or another of its group, must have a column.
    guarded : bool
        Whether overlooking the column would change the answer, so that a doubtful one is asked
        about.
    group : str
        Roles of one group are alternatives, like ``failed`` and ``censored``.
    by_content : bool
        Whether a required role may take the only free column whose content suits it.
    """

    name: str
    term: Term
    required: bool = False
    guarded: bool = False
    group: str = ""
    by_content: bool = False


def says_none(value: Any, table: Table | None = None) -> bool:
    """Whether an option says that there is no such column: False, or the word "none"."""
    if not isinstance(value, str):
        return value is False
    return value.strip().lower() in ("none", "false") and not (table and table.find(value))


def open_table(
    source: TableSource,
    roles: Sequence[Role],
    given: Mapping[str, Any] | None = None,
    reading: Mapping[str, Any] | None = None,
    *,
    need: Sequence[str | None] = (),
) -> Table:
    """Load a table. Of several worksheets, take the one that suits the roles best, or else ask.

    ``reading`` has the user's reading options. The names in ``given`` and ``need`` help to find
    the header.
    """
    reading = dict(reading or {})
    named = [str(name) for name in (given or {}).values() if name and not says_none(name)]
    if reading.get("sheet") in (None, ""):
        sheets = preview_sheets(source, need=[*named, *need], **reading)
        if sheets:
            reading["sheet"] = _best_sheet(sheets, roles, named)
    return load_table(source, need=[*named, *need], **reading).with_twins_numbered()


class _Merit(NamedTuple):
    """How well a sheet suits, the weightiest point first."""

    named_columns: int
    complete: bool
    roles: int


def _best_sheet(sheets: Sequence[Table], roles: Sequence[Role], named: list[str]) -> str | None:
    """The only sheet with the named columns and the required roles, or the one with most roles."""

    def merit(sheet: Table) -> _Merit:
        resolver = _Resolver(sheet, roles, {}, (), "")
        found = [role for role in roles if resolver.candidates(role, Certainty.WORD)]
        groups = {role.group or role.name for role in found}
        complete = all((role.group or role.name) in groups for role in roles if role.required)
        return _Merit(sum(bool(sheet.find(name)) for name in named), complete, len(groups))

    merits = [merit(sheet) for sheet in sheets]
    best = [sheet for sheet, own in zip(sheets, merits, strict=True) if own == max(merits)]
    if len(best) == 1:
        suitable = [sheet for sheet, own in zip(sheets, merits, strict=True) if own.complete]
        if others := [sheet.sheet for sheet in suitable if sheet is not best[0]]:
            mention_other_sheets(best[0].name, best[0].sheet, others)
        return best[0].sheet
    choices = [Choice({"sheet": sheet.sheet}, f"has {listing(sheet.columns, 4)}") for sheet in best]
    titles = listing(sheet.sheet for sheet in best)
    raise Question(f"{best[0].name}: which of the sheets {titles} holds the data?", choices)


def resolve(
    table: Table,
    roles: Sequence[Role],
    given: Mapping[str, Any] | None = None,
    *,
    taken: Collection[str] = (),
    within: str = "",
) -> dict[str, str]:
    """The column of each role that has one, in the order of the roles.

    ``given`` has the user's word on each role: a column, False or "none" for no column, and None
    or "" to have it detected. Earlier roles choose first. ``taken`` columns serve some other
    purpose. ``within`` is the keyword of a mapping, such as ``columns``, if users name their
    columns in one.
    """
    resolver = _Resolver(table, roles, given or {}, taken, within)
    for certainty in (Certainty.NAME, Certainty.WORD):
        for role in roles:
            resolver.detect(role, certainty)
    for role in roles:
        if role.required:
            resolver.insist(role)
    for role in roles:
        if role.guarded:
            resolver.guard(role)
    return {role.name: resolver.found[role.name] for role in roles if role.name in resolver.found}


class _Resolver:
    """The roles found so far, in one table."""

    def __init__(
        self,
        table: Table,
        roles: Sequence[Role],
        given: Mapping[str, Any],
        taken: Collection[str],
        within: str,
    ) -> None:
        self.table = table
        self.roles = roles
        self.taken = taken
        self.within = within
        self.found: dict[str, str] = {}
        self.declined: set[str] = set()

        known = [role.name for role in roles]
        for name, value in given.items():
            if value is None or (isinstance(value, str) and not value):
                continue
            if name not in known:
                raise InputError(f"unknown column role {name!r}. {suggest(name, known)}")
            if says_none(value, table):
                self.declined.add(name)
            else:
                self.found[name] = table.column(str(value))
        self.named = set(self.found)
        self._check_named()

    def _check_named(self) -> None:
        columns = list(self.found.values())
        for column in columns:
            if columns.count(column) > 1:
                both = " and ".join(name for name in self.found if self.found[name] == column)
                raise InputError(
                    f"{self.table.name}: the column {column!r} is named for two roles, {both}"
                )
        for role in self.roles:
            rivals = [other.name for other in self._group(role) if other.name in self.found]
            if len(rivals) > 1:
                raise InputError(f"give either {rivals[0]} or {rivals[1]}, not both")

    def _group(self, role: Role) -> list[Role]:
        return [other for other in self.roles if other.group == role.group != ""] or [role]

    def _filled(self, role: Role) -> str | None:
        """The column that serves this role, or an alternative to it."""
        names = [other.name for other in self._group(role) if other.name in self.found]
        return self.found[names[0]] if names else None

    def _free(self) -> list[str]:
        used = {*self.taken, *self.found.values()}
        return [column for column in self.table.columns if column not in used]

    def _suits(self, role: Role, column: str) -> bool:
        return role.term.holds(self.table.content(column))

    def _choice(self, role: Role, column: Column, meaning: str = "") -> Choice:
        option = {role.name: column}
        return Choice({self.within: option} if self.within else option, meaning)

    def candidates(self, role: Role, least: Certainty) -> dict[str, Match]:
        """The free columns that suit the role, with headings that are at least this certain."""
        matches = {column: role.term.match(column) for column in self._free()}
        return {
            column: match
            for column, match in matches.items()
            if match.certainty >= least and self._suits(role, column)
        }

    def detect(self, role: Role, least: Certainty) -> None:
        """Give an open role the best of its candidates."""
        if role.name in self.declined or self._filled(role):
            return
        matches = self.candidates(role, least)
        best = [column for column in matches if matches[column] == max(matches.values())]
        if not all(self._says_the_same(role, other, best[0]) for other in best[1:]):
            raise Question(
                f"{self.table.name}: the columns {listing(best)} could each hold {role.term.what}",
                [self._choice(role, column) for column in best],
            )
        if best:
            self.found[role.name] = best[0]

    def insist(self, role: Role) -> None:
        """Find a required role's column by its heading alone or its content alone, or else ask."""
        if self._filled(role):
            return
        free = self._free()
        headed = [name for name in free if role.term.match(name).certainty == Certainty.NAME]
        suited = [name for name in free if self._suits(role, name)]
        if role.name not in self.declined:
            # Reading a well-named column gives the better message, about the cell at fault.
            fallback = headed or (suited if role.by_content else [])
            if len(fallback) == 1 and (headed or not self._is_label(role, fallback[0])):
                self.found[role.name] = fallback[0]
                return

        choices = [
            self._choice(other, column, "unlikely" if self._is_unlikely(other, column) else "")
            for other in self._group(role)
            for column in free
            if self._suits(other, column)
        ]
        choices.sort(key=lambda choice: bool(choice.meaning))
        if role.term.is_time:  # a column of names would only be refused in its turn
            free = [name for name in free if role.term.match(name).certainty]
            free = [name for name in free if self.table.content(name).kind == "text"]
        raise Question(
            f"{self.table.name}: cannot tell which of the columns "
            f"{listing(self.table.columns, 12)} holds {role.term.what}",
            choices or [self._choice(role, column) for column in free],
        )

    def _is_label(self, role: Role, column: str) -> bool:
        """Whether a column only numbers things, where the role needs a time."""
        return role.term.is_time and is_identifier(column) and self.table.content(column).is_whole()

    def _is_unlikely(self, role: Role, column: str) -> bool:
        return role.term.rules_out(column) or self._is_label(role, column)

    def guard(self, role: Role) -> None:
        """Ask about any unused column that may be this role's, unless the user has spoken."""
        group = self._group(role)
        if any(other.name in self.named | self.declined for other in group):
            return
        chosen = self._filled(role)
        doubtful = [column for column in self._free() if self._is_doubtful(role, column, chosen)]
        if not doubtful:
            return

        if chosen:
            serving = next(other for other in group if other.name in self.found)
            raise Question(
                f"{self.table.name}: the columns {listing([chosen, *doubtful])} could each hold "
                f"{role.term.what}",
                [self._choice(serving, chosen), *(self._choice(role, name) for name in doubtful)],
            )
        choices = [
            self._choice(other, column, f"if it holds {other.term.what}")
            for column in doubtful
            for other in group
        ]
        subject = "the column" if len(doubtful) == 1 else "one of the columns"
        raise Question(
            f"{self.table.name}: {subject} {listing(doubtful)} could change the answer. "
            f"Does it hold {role.term.what}?",
            [*choices, self._choice(role, False, "if no column does")],
        )

    def _is_doubtful(self, role: Role, column: str, chosen: str | None) -> bool:
        term = role.term
        certainty = term.match(column).certainty
        if certainty == Certainty.NONE and (chosen or term.betrays is None):
            return False
        content = self.table.content(column)
        if not len(content) or content.is_numbering():
            return False
        if chosen:
            rival = certainty >= Certainty.WORD and term.holds(content)
            return rival and not self._says_the_same(role, column, chosen)

        plain = certainty == Certainty.NAME or (certainty > Certainty.NONE and term.holds(content))
        if not plain and not (term.betrays and term.betrays(content)):
            return False
        return self.table.labels(column, blank=True)[1].tolist() != [term.harmless]

    def _says_the_same(self, role: Role, column: str, other: str) -> bool:
        """Whether two columns are equal, or are one status or one system in two codings."""
        codes, texts = self.table.labels(column, blank=True)
        other_codes, other_texts = self.table.labels(other, blank=True)
        is_status = role.term.holds is Content.is_status
        # Names that never recur agree with any others, so that proves nothing.
        is_system = role.term.holds is Content.is_name and 2 * len(texts) <= len(codes)
        recoded = is_status or is_system
        return np.array_equal(codes, other_codes) and (recoded or list(texts) == list(other_texts))
