"""Remarks which say that a row of a life table should not be used."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np

from relbench.core._errors import DataWarning, listing, warn
from relbench.core._tables import cells
from relbench.core._tables.grid import name_rows
from relbench.core._tables.headings import words
from relbench.core._tables.questions import spell
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Table

# The word must stand by itself: an "invalid checksum" is a way to fail.
_DISOWNED = re.compile(
    r"(^|[,;:(] ?| - )((test|result|data|run|specimen|sample|reading) (is |was )?)?"
    r"(invalid(ated)?|not valid|void(ed)?|excluded?|ignored?|disregard(ed)?|do not use|duplicate"
    r"|ungültig)( (test|result|data|run|specimen|sample|reading|entry|row))?"
    r"($| ?[,;:.!(–-]| (due|because|as|from|of) )"
)
_INVALID_FLAG = re.compile(r"(is )?(invalid|void|excluded?|ignored?|duplicate)( flag)?")
_VALID_FLAG = re.compile(r"(is |test )?valid( test| flag)?")
_MOST_REMARKS = 20
_MANY_NAMES = 200


def notice_invalid_rows(table: Table, unused: Collection[str]) -> None:
    """Warn of the rows that a remark, or a flag, marks as invalid."""
    kept_by = [table.find(str(name)) for name in table.selection.get("only", ())]
    for column in filter(table.is_readable, unused):
        content = table.content(column)
        heading = " ".join(words(column))
        flags_invalid = bool(_INVALID_FLAG.fullmatch(heading))
        is_flag = content.is_flag() and (flags_invalid or _VALID_FLAG.fullmatch(heading))
        if column in kept_by or not (is_flag or content.kind in ("text", "empty")):
            continue
        if len(content.distinct) == len(content) > _MANY_NAMES:
            continue  # serial numbers, which are slow to search in a long table

        codes, texts = table.labels(column, blank=True)
        if is_flag:
            invalid = np.array([cells.to_flag(text) is flags_invalid for text in texts])
        else:
            invalid = np.array([bool(_DISOWNED.search(text.casefold())) for text in texts])
        if invalid.any() and not invalid.all():
            marks = texts[invalid][:_MOST_REMARKS]
            warn(
                f"{table.name}, {name_rows(table.rows[invalid[codes]])}: {listing(marks)} in "
                f"{column!r} suggests an invalid result, but it is used. To leave it out, set "
                f"{spell(**selecting(table, 'exclude', column, marks))}",
                DataWarning,
            )
