"""Opening an FMEA form, whose headings stand below a title block and often take two rows.

In the AIAG form, "Action results" spans a second row that has "Sev", "Occ" and "Det". A column's
heading is its lowest one.
"""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from relbench.core._errors import listing, located
from relbench.core._files import read_bytes
from relbench.core._tables import formats, sheets
from relbench.core._tables.cells import fold, is_value
from relbench.core._tables.encodings import to_utf8
from relbench.core._tables.headings import words
from relbench.core._tables.options import Options
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.studies import OPENERS
from relbench.core._tables.table import Table, TableSource, load_table
from relbench.core._tables.workbooks import Workbook, mention_other_sheets
from relbench.safety._fmea.roles import RATES, RATINGS, roles_of

_LONGEST_HEADING = 200


class _Header(NamedTuple):
    """Headings, the number of their last row, and how many roles they speak for."""

    headings: list[str]
    last_row: int
    merit: int


def open_form(source: TableSource, given: Mapping[str, Any], reading: Mapping[str, Any]) -> Table:
    """Load the table of an FMEA form. The columns that are ``given`` help to find its header."""
    named = [str(name) for name in given.values() if name]
    if isinstance(source, Table | pd.DataFrame):
        levels = source.index.names if isinstance(source, pd.DataFrame) else []
        needed_levels = [name for name in levels if name and roles_of(str(name))]
        return load_table(source, need=[*named, *map(str, needed_levels)], **reading)

    options = Options.checked(reading)
    raw = read_bytes(source, sheets.MAX_BYTES)
    name = Path(source).name
    with located(name):
        formats.require_table_format(raw, name)
        if formats.is_zip(raw):
            book = Workbook(raw, name)
            worksheet = book.read(_choose_sheet(book, options, named))
            split: Any = worksheet.split
            rows = worksheet.rows
        else:
            worksheet = None
            split = partial(sheets.split, to_utf8(raw, options.encoding, name), options.delimiter)
            top = split(1, [])
            rows = [top.header, top.units, *top.sample] if top.units else [top.header, *top.sample]

        header = _find_header(rows, options.header_row, named)
        if header is None:
            text = split(options.header_row, named)
        else:
            text = split(header.last_row, named)
            # A worksheet's rows end at their last filled cell, and a merged heading has only one.
            width = max(map(len, text.sample), default=0) if worksheet else 0
            headings = header.headings + [""] * (width - len(header.headings))
            text = replace(text, header=headings)
    return Table(name, text, options, worksheet)


def _choose_sheet(book: Workbook, options: Options, named: list[str]) -> str:
    """The sheet with the fullest FMEA header. Cover pages and rating scales have none."""
    if options.sheet is not None or len(book.titles) == 1:
        return book.choose(options.sheet, named)

    headers = {}
    for title in filter(book.is_visible, book.titles):
        rows = book.read(title, sheets.SAMPLE_ROWS).rows
        header = _find_header(rows, options.header_row, named)
        if header and any(map(any, rows[header.last_row :])):  # a blank template has no rows
            headers[title] = header
    if not headers:
        return book.choose(None, named)

    most = max(header.merit for header in headers.values())
    best = [title for title, header in headers.items() if header.merit == most]
    if len(best) > 1:
        choices = [Choice({"sheet": title}) for title in best]
        raise Question(f"which of the sheets {listing(best)} holds the FMEA?", choices)
    if others := [title for title in headers if title not in best]:
        mention_other_sheets(book.name, best[0], others)
    return best[0]


def _find_header(
    rows: list[list[str]], header_row: int | None, named: Collection[str]
) -> _Header | None:
    """Of the rows that head a column of failure modes, the one that speaks for most roles."""
    wanted = set(map(fold, named))

    def roles_in(row: list[str]) -> set[str]:
        cells = [cell for cell in row if 0 < len(cell) <= _LONGEST_HEADING]
        return wanted.intersection(map(fold, cells)).union(*map(roles_of, cells))

    headers = []
    for number, row in enumerate(rows[: max(sheets.HEADER_ROWS, header_row or 0)], 1):
        if not _may_be_headings(row) or roles_in(row).isdisjoint({"mode", *wanted}):
            continue
        headings = [" ".join(cell.split()) for cell in row]
        last_row = number
        # Headings that are merged downwards can leave an empty row between the two.
        second = number + 2 if number < len(rows) and not any(rows[number]) else number + 1
        below = rows[second - 1] if second <= len(rows) else []
        if _is_second_row(below, headings):
            pairs = zip_longest(headings, below, fillvalue="")
            headings = [_joined(upper, " ".join(lower.split())) for upper, lower in pairs]
            last_row = second
        if header_row in (None, number, last_row) and len(roles_in(headings)) > 1:
            headers.append(_Header(headings, last_row, len(roles_in(headings))))
    return max(headers, key=lambda header: header.merit, default=None)


def _may_be_headings(row: list[str]) -> bool:
    return not any(is_value(cell.strip()) for cell in row)


def _is_second_row(row: list[str], upper: list[str]) -> bool:
    """Whether a row divides some of the headings above it, and names no failure mode."""
    for above, cell in zip(upper, row, strict=False):
        if "mode" in roles_of(above) and cell and fold(cell) != fold(above):
            return False
    short = [cell for cell in row if 0 < len(cell) <= _LONGEST_HEADING]
    present = set[str]().union(*map(roles_of, short))
    divides = not present.isdisjoint((*RATINGS, *RATES, "effect", "share", "beta"))
    if len(short) != 1:
        return divides and _may_be_headings(row)

    # A lone text is the title of a section, unless it is under the heading of some figure, as
    # "Failure rate data source" is in the form of MIL-STD-1629A.
    place = row.index(short[0])
    roles_above = roles_of(upper[place]) if 0 < place < len(upper) else set()
    return not roles_above.isdisjoint(("occurrence", *RATES)) and "source" in words(short[0])


def _joined(upper: str, lower: str) -> str:
    """The lower heading, unless it means something only together with the upper one."""
    if not lower or lower == upper:
        return upper
    is_unit_of_rate = sheets.is_unit(lower) and not roles_of(upper).isdisjoint(RATES)
    if not upper or (roles_of(lower) and not is_unit_of_rate):
        return lower
    return f"{upper} ({lower.strip('()[]')})"


OPENERS["fmea"] = lambda path, reading: open_form(path, {}, reading)
