"""The worksheets of an xlsx workbook, as rows of text.

openpyxl reads the cells. Its fast mode passes over merged ranges, hidden rows and formulas, so
those are looked up in the sheet's XML.
"""

from __future__ import annotations

import csv
import io
import posixpath
import re
import warnings
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from datetime import timedelta
from typing import Any, NamedTuple

from relbench.core._errors import DataWarning, InputError, listing, suggest, warn
from relbench.core._tables import sheets
from relbench.core._tables.cells import fold, is_number
from relbench.core._tables.questions import spell

_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell [^>]*?ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_HIDDEN_ROW = re.compile(rb"""<(?:\w+:)?row( [^>]*?hidden=["'](?:1|true)["'][^>]*)>""")
_FORMULA = re.compile(
    rb"<(?:\w+:)?c( [^>]*)>\s*<(?:\w+:)?f\b(?:[^>]*/>|[^>]*>[^<]*</[^>]*>)\s*"
    rb"(?:<(?:\w+:)?v(?: [^>/]*)?>([^<]*))?"
)
_ADDRESS = re.compile(rb""" r=["']([A-Z]*\d+)""")


class Cell(NamedTuple):
    """A cell's place: its row as the spreadsheet numbers it, and its column from 0."""

    row: int
    column: int

    @property
    def address(self) -> str:
        """Such as "B7"."""
        from openpyxl.utils import get_column_letter

        return f"{get_column_letter(self.column + 1)}{self.row}"


class Range(NamedTuple):
    """The corners of a merged range."""

    first: Cell
    last: Cell


@dataclass(frozen=True)
class Worksheet:
    """One sheet's cells, as they would be typed."""

    file: str
    title: str
    rows: list[list[str]]
    merged: list[Range]
    hidden_rows: list[int]
    unsaved: list[Cell]  # formulas that have no stored value
    typed_numbers: set[Cell]  # numbers stored as text, to which the option decimal applies

    def split(self, header_row: int | None, need: Sequence[str]) -> sheets.Sheet:
        """Find the header, and fill the merged ranges below it."""
        if not self.merged or header_row is not None:
            return sheets.split(self._text(header_row or 0), ",", header_row, need)
        found = sheets.split(self._text(len(self.rows)), ",", None, need)
        filled = sheets.split(self._text(found.header_row), ",", found.header_row, need)
        return replace(filled, header=found.header)  # which may have taken two rows

    def _text(self, header_row: int) -> bytes:
        rows = [list(row) for row in self.rows] if self.merged else self.rows
        for merged in self.merged:
            self._fill(rows, merged, header_row)
        out = io.StringIO()
        csv.writer(out, lineterminator="\n").writerows(rows)
        return out.getvalue().encode()

    def _fill(self, rows: list[list[str]], merged: Range, header_row: int) -> None:
        first, last = merged
        own_row = self.rows[first.row - 1] if first.row <= len(rows) else []
        if first.column >= len(own_row):
            return
        # Spread sideways, a title would pass for the header, and a banner for a row of data.
        in_heading = first.row <= header_row
        alone = sum(map(bool, own_row)) == 1
        right = first.column if in_heading or alone else min(last.column, sheets.MAX_COLUMNS)
        bottom = min(last.row, header_row if in_heading else len(rows), len(rows))

        for number in range(first.row, bottom + 1):
            row = rows[number - 1]
            row += [""] * (right + 1 - len(row))
            for column in range(first.column, right + 1):
                row[column] = own_row[first.column]
                if first in self.typed_numbers:
                    self.typed_numbers.add(Cell(number, column))


class Workbook:
    """An opened xlsx file."""

    def __init__(self, raw: bytes, name: str) -> None:
        import openpyxl

        self.name = name
        with _reading_workbook():
            self._archive = zipfile.ZipFile(io.BytesIO(raw))
            if sum(item.file_size for item in self._archive.infolist()) > sheets.MAX_BYTES:
                limit = f"{sheets.MAX_BYTES / 1e6:,.0f} MB"
                raise InputError(f"the workbook unpacks to over {limit}; use CSV")
            book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=True)
        self._pages: dict[str, Any] = {page.title: page for page in book.worksheets}
        for page in self._pages.values():
            page.reset_dimensions()  # some programs store a wrong size

    @property
    def titles(self) -> list[str]:
        """The titles of all the worksheets."""
        return list(self._pages)

    def is_visible(self, title: str) -> bool:
        """Whether a spreadsheet program shows this sheet."""
        return bool(self._pages[title].sheet_state == "visible")

    def choose(self, sheet: str | int | None, need: Sequence[str]) -> str:
        """The title of the sheet that is named or numbered, or of the first with these columns."""
        if sheet is not None:
            known = {str(number): title for number, title in enumerate(self.titles, 1)}
            known |= {fold(title): title for title in self.titles}
            if fold(sheet) not in known:
                raise InputError(f"no sheet {sheet!r}. {suggest(sheet, self.titles)}")
            return known[fold(sheet)]

        with _reading_workbook():
            merits = {title: self._merit(title, need) for title in self.titles}
            first, *others = (title for title in merits if merits[title] == max(merits.values()))
        if others:
            mention_other_sheets(self.name, first, others)
        return first

    def _merit(self, title: str, need: Sequence[str]) -> tuple[int, bool, bool]:
        rows = self._pages[title].iter_rows(max_row=sheets.HEADER_ROWS, values_only=True)
        texts = {fold(value) for row in rows for value in row if value is not None}
        return len(texts.intersection(map(fold, need))), bool(texts), self.is_visible(title)

    def read(self, title: str, most_rows: int | None = None) -> Worksheet:
        """One worksheet, or its first rows."""
        rows = []
        typed_numbers = set()
        with _reading_workbook():
            for number, row in enumerate(self._pages[title].iter_rows(max_row=most_rows), 1):
                texts = [_cell_text(cell) for cell in row]
                for column, cell in enumerate(row):
                    if isinstance(cell.value, str) and is_number(cell.value.strip()):
                        typed_numbers.add(Cell(number, column))
                while texts and not texts[-1]:
                    texts.pop()
                rows.append(texts)

            markup = b"" if most_rows else self._markup(title)
            return Worksheet(
                file=self.name,
                title=title,
                rows=rows,
                merged=[Range(*map(_cell, ends.split(b":"))) for ends in _MERGED.findall(markup)],
                hidden_rows=_hidden_rows(markup),
                unsaved=self._unsaved_formulas(markup),
                typed_numbers=typed_numbers,
            )

    def _index(self) -> str:
        """The path of the part that lists the sheets."""
        return next(name for name in self._archive.namelist() if re.search(r"book\d*\.xml$", name))

    def _markup(self, title: str) -> bytes:
        from openpyxl.xml.functions import fromstring

        folder, index = posixpath.split(self._index())
        listed = fromstring(self._archive.read(self._index())).iterfind(".//{*}sheet")
        entry = next(sheet for sheet in listed if sheet.get("name") == title)
        link = next(value for name, value in entry.items() if name.endswith("}id"))

        links = fromstring(self._archive.read(posixpath.join(folder, "_rels", f"{index}.rels")))
        target = next(item.get("Target") for item in links if item.get("Id") == link)
        return self._archive.read(posixpath.normpath(posixpath.join(folder, target)).lstrip("/"))

    def _unsaved_formulas(self, markup: bytes) -> list[Cell]:
        formulas = _FORMULA.findall(markup) if re.search(rb"[<:]f[ >]", markup) else []
        # Some programs store 0 for every formula, and ask the spreadsheet to work them out.
        uncalculated = re.search(rb"""fullCalcOnLoad=["'][1t]""", self._archive.read(self._index()))
        placeholders = uncalculated and all(value in (b"", b"0") for _, value in formulas)
        unsaved = []
        for attributes, value in formulas:
            empty_text = re.search(rb""" t=["']str["']""", attributes)
            address = _ADDRESS.search(attributes)
            if address and (placeholders or not (value or empty_text)):
                unsaved.append(_cell(address[1]))
        return unsaved


def mention_other_sheets(file: str, title: str | None, others: Sequence[Any]) -> None:
    """Warn that these sheets, which might have served too, were not read."""
    message = f"read the sheet {title!r}, and not {listing(others)}"
    warn(f"{file}: {message}; to choose another, set {spell(sheet=others[0])}", DataWarning)


@contextmanager
def _reading_workbook() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # about styles and extensions that we skip
            yield
    except InputError:
        raise
    except Exception as error:  # a damaged archive fails in many ways
        raise InputError(f"not a readable xlsx workbook ({error})") from None


def _cell(address: bytes) -> Cell:
    from openpyxl.utils import coordinate_to_tuple

    row, column = coordinate_to_tuple(address.decode())
    return Cell(row, column - 1)


def _hidden_rows(markup: bytes) -> list[int]:
    rows = _HIDDEN_ROW.findall(markup) if b"hidden=" in markup else []
    return [int(address[1]) for address in map(_ADDRESS.search, rows) if address]


def _cell_text(cell: Any) -> str:
    """A worksheet's cell as it would be typed."""
    value = cell.value
    if isinstance(value, timedelta):
        minutes, seconds = divmod(abs(round(value.total_seconds())), 60)
        sign = "-" if value < timedelta(0) else ""
        return f"{sign}{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if type(value) in (int, float):
        style = cell.number_format or ""
        if "%" in style and "%" in re.sub(r'"[^"]*"|\\.', "", style):
            return f"{100 * value:.15g}%"
        if value == int(value) and abs(value) < 1e15:
            return str(int(value)).zfill(len(style) if set(style) == {"0"} else 0)
    return "" if value is None else str(value)
