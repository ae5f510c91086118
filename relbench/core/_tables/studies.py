"""Which studies fit a table. Topics register here on import, so that core need not know them."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from relbench.core._errors import InputError
from relbench.core._tables.questions import Question
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Certainty, Term


@dataclass(frozen=True)
class Guess:
    """How a study would read a table: a column for each role, or the question that it would ask.

    ``evidence`` counts the columns whose headings speak for the study. ``is_sure`` says that the
    table could hardly be meant for a study that is not sure of it.
    """

    study: str
    evidence: int
    columns: Mapping[str, str] = field(default_factory=dict)
    question: Question | None = None
    is_sure: bool = True


@dataclass(frozen=True)
class Reader:
    """What a topic has registered for one study."""

    roles: Sequence[Role]
    find: Callable[[Table], Mapping[str, str]] | None
    fits: Callable[[Table], bool] | None
    renamed: Mapping[str, str]
    sure: Callable[[Table], bool] | None


READERS: dict[str, Reader] = {}
# For a study that finds its own header, how it opens a file with the user's reading options.
OPENERS: dict[str, Callable[[Path, Mapping[str, Any]], Table]] = {}


def register_study(
    study: str,
    roles: Sequence[Role],
    *,
    find: Callable[[Table], Mapping[str, str]] | None = None,
    fits: Callable[[Table], bool] | None = None,
    renamed: Mapping[str, str] | None = None,
    sure: Callable[[Table], bool] | None = None,
) -> None:
    """Tell ``relbench inspect`` and the study's form how a study reads its table.

    ``find`` gives the column of each role, if the topic does more than ``resolve``. ``fits`` says
    whether the study is worth suggesting; by default it is if headings speak for all the required
    roles. ``renamed`` has the study's parameter for a role, where their names differ. A study that
    fits many tables says with ``sure`` which of them are plainly its own.
    """
    READERS[study] = Reader(roles, find, fits, renamed or {}, sure)


def guess(study: str, table: Table) -> Guess | None:
    """How a registered study would read the table, or None if it does not fit."""
    reader = READERS[study]
    headed = {role.name: headed_columns(table, role.term) for role in reader.roles}
    groups = {role.group or role.name for role in reader.roles if headed[role.name]}
    complete = all((role.group or role.name) in groups for role in reader.roles if role.required)
    evidence = min(len(groups), len(set[str]().union(*headed.values())))
    is_sure = False
    try:
        with warnings.catch_warnings(action="ignore"):  # the study itself gives them
            if not (reader.fits(table) if reader.fits else complete and evidence > 0):
                return None
            is_sure = reader.sure is None or reader.sure(table)
            columns = reader.find(table) if reader.find else resolve(table, reader.roles)
    except Question as question:
        return Guess(study, evidence, question=question, is_sure=is_sure)
    except InputError:
        return None
    return Guess(study, evidence, columns, is_sure=is_sure)


def headed_columns(table: Table, term: Term) -> list[str]:
    """The columns whose heading and content both suit a term."""
    return [
        column
        for column in table.columns
        if table.is_readable(column)
        and term.match(column).certainty >= Certainty.WORD
        and term.holds(table.content(column))
    ]
