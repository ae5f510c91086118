"""The one reader of users' tables: CSV, TSV, xlsx or a DataFrame.

``load_table`` gives a ``Table``, whose columns are read as the caller needs them, with errors that
name the file, the row and the column. ``read_table`` infers the types instead.
"""

from __future__ import annotations

import re
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, located, warn
from relbench.core._files import PathLike, read_bytes
from relbench.core._tables import cells, dates, formats, sheets
from relbench.core._tables.cells import as_text
from relbench.core._tables.encodings import to_utf8
from relbench.core._tables.grid import Grid
from relbench.core._tables.headings import words
from relbench.core._tables.options import Options
from relbench.core._tables.questions import Choice
from relbench.core._tables.units import unit_of
from relbench.core._tables.workbooks import Cell, Workbook

TableSource: TypeAlias = "PathLike | pd.DataFrame | Table"

_INFINITY = re.compile(r"\+?(inf(inity)?|∞)", re.IGNORECASE)


class Fault(NamedTuple):
    """Rows that cannot be used, as a mask. ``example`` is the first of their cells, if it tells."""

    rows: Array
    column: str
    reason: str
    example: str | None = None

    @property
    def message(self) -> str:
        """What is wrong with the first of the rows."""
        return self.reason if self.example is None else f"{self.example!r:.60} {self.reason}"


class Table(Grid):
    """A grid whose columns can be read as numbers, flags and timestamps.

    An unreadable cell is an error. If a list of ``faults`` is given, it is noted there instead,
    and read as a blank.
    """

    _parent: Table | None = None

    @contextmanager
    def _asking(self, column: str, texts: Array, codes: Array) -> Iterator[None]:
        """Turn a doubt about some ``texts`` into a question about the rows that hold them."""
        try:
            yield
        except cells.AmbiguousCells as doubt:
            message = f"{texts[doubt.positions[0]]!r:.60} {doubt.reason}"
            rows = np.isin(codes, doubt.positions)
            raise self.ask(rows, column, message, *doubt.choices) from None

    def _refuse(self, fault: Fault, faults: list[Fault] | None) -> None:
        if faults is None:
            raise self.error(fault.rows, fault.column, fault.message)
        faults.append(fault)

    def numbers(
        self,
        column: str,
        *,
        blank: bool = False,
        percent: bool = False,
        infinite: bool = False,
        faults: list[Fault] | None = None,
    ) -> Array:
        """Floats, with NaN for blanks and "n/a". With ``percent``, "25%" is 0.25."""
        values = self._parsed_numbers(column)
        if values is None:
            values = self._numbers_from_text(column, percent, infinite, faults)
        if not infinite and (endless := np.isinf(values)).any():
            self._refuse(Fault(endless, column, "the number is infinite"), faults)
            values[endless] = np.nan
        if not blank:
            self.require(~np.isnan(values), column, "a number is missing")
        return values

    def _parsed_numbers(self, column: str) -> Array | None:
        """The parser's own numbers, where they cannot be a misreading."""
        values = self._values(column)
        if values.dtype.kind not in ("iuf" if self._text else "iufb"):
            return None
        if column in self._made:
            settled = True
        elif self._worksheet:
            settled = not self._stored_as_text(column).any()
        else:
            settled = bool(self.options.decimal) or self._decimal_hint is not None
        if values.dtype.kind == "f" and not settled:
            return None
        return values.to_numpy(dtype=float, na_value=np.nan, copy=True)

    def _stored_as_text(self, column: str) -> Array:
        """The rows whose number was typed. Only they have a decimal mark to ask about."""
        if self._worksheet:
            place = self._place(column)
            typed = self._worksheet.typed_numbers
            return np.array([Cell(row, place) in typed for row in self.rows.tolist()], bool)
        if self._text is None:
            return np.array([isinstance(value, str) for value in self._values(column)], bool)
        return np.ones(len(self), bool)

    def _numbers_from_text(
        self, column: str, percent: bool, infinite: bool, faults: list[Fault] | None
    ) -> Array:
        codes, texts = self.labels(column, blank=True)
        if infinite:
            texts = np.array(["1e999" if _INFINITY.fullmatch(t) else t for t in texts], object)

        typed = self._stored_as_text(column)
        typed_texts = np.where(np.bincount(codes, typed, len(texts)) > 0, texts, "")
        hint = self._decimal_hint
        if hint == "":
            hint = None if any("," in text for text in typed_texts) else "."
        with self._asking(column, texts, np.where(typed, codes, -1)):
            values = cells.parse_numbers(typed_texts, self.options.decimal, hint, percent)[codes]
        if not typed.all():
            values = np.where(typed, values, cells.parse_numbers(texts, ".", ".", percent)[codes])

        filled = np.array([text.lower() not in cells.MISSING for text in texts], bool)
        if (unread := np.isnan(values) & filled[codes]).any():
            example = texts[codes[unread.argmax()]]
            other_mark = cells.is_number(example) and "%" not in example
            reason = "uses the other decimal mark" if other_mark else "is not a number"
            self._refuse(Fault(unread, column, reason, example), faults)
        self._require_one_currency(column, codes, texts)
        return values

    def _require_one_currency(self, column: str, codes: Array, texts: Array) -> None:
        signs = np.array([cells.currency_of(text) for text in texts], object)
        if len(found := list(dict.fromkeys(filter(None, signs)))) > 1:
            message = f"the amount is in {found[1]}, but an earlier one is in {found[0]}"
            raise self.error((signs == found[1])[codes], column, message)

    def flags(self, column: str) -> Array:
        """Booleans, from 1 and 0, true and false, or yes and no."""
        values = self._parsed_numbers(column)
        if values is not None and np.isin(values, (0, 1)).all():
            return values == 1

        codes, texts = self.labels(column)
        flags = [cells.to_flag(text) for text in texts]
        if None in flags:
            unread = np.array([flag is None for flag in flags])[codes]
            reason = "is not 1 or 0, true or false, yes or no"
            self._refuse(Fault(unread, column, reason, texts[flags.index(None)]), None)
        return np.array(flags, dtype=bool)[codes]

    def timestamps(
        self, column: str, *, blank: bool = False, faults: list[Fault] | None = None
    ) -> pd.DatetimeIndex:
        """Moments, with NaT for blanks: in UTC if zones are known, or else as the clock read."""
        values = self._values(column)
        if values.dtype.kind == "M":
            moments = pd.DatetimeIndex(values).as_unit("us")
            offsets = np.full(len(self), np.nan if moments.tz is None else 0.0)
            clocks = (moments if moments.tz is None else moments.tz_convert(None)).to_numpy()
        else:
            clocks, offsets = self._clocks(column, faults)
        if not blank:
            self.require(~np.isnat(clocks), column, "a date is missing")

        zone = self.options.timezone
        local = np.isnan(offsets) & ~np.isnat(clocks)
        if zone is None and np.isnan(offsets).all():
            return pd.DatetimeIndex(clocks)
        utc = clocks - np.nan_to_num(offsets).astype("timedelta64[m]")
        if local.any():
            if zone is None:
                message = "no zone is given, unlike in other rows"
                choice = Choice({"timezone": "UTC"}, "or their zone, such as Europe/Berlin")
                raise self.ask(local, column, message, choice)
            utc[local] = dates.to_utc(clocks[local], zone)
        if (unplaced := local & np.isnat(utc)).any():
            reason = f"{zone} skips or repeats this time (daylight saving), and it has no offset"
            self._refuse(Fault(unplaced, column, f"{reason} like +01:00"), faults)
        return pd.DatetimeIndex(utc).tz_localize("UTC")

    def _clocks(self, column: str, faults: list[Fault] | None) -> tuple[Array, Array]:
        """What the clock showed in each row, and its offset from UTC in minutes, or NaN."""
        if self._values(column).dtype.kind in "iuf":
            clocks = dates.from_serial_days(self.numbers(column, blank=True))
            if np.array_equal(np.isnat(clocks), self._values(column).isna()):
                self._mention_serial_days(column, clocks)
                return clocks, np.full(len(self), np.nan)

        texts = self._as_typed(column).to_numpy(dtype=object, na_value="")
        if pd.api.types.infer_dtype(texts) != "string":
            texts = np.array(list(map(as_text, texts)), dtype=object)
        fields = dates.split_dates(texts)
        with self._asking(column, texts, np.arange(len(self))):
            order = dates.find_order(
                texts, fields, self._other_dates, self.options.dayfirst, self.options.yearfirst
            )
            clocks = dates.assemble(fields, order)
            dates.apply_zone_names(fields, clocks, self.options.timezone)

        rest = np.flatnonzero(np.isnat(clocks))
        rest = rest[
            np.array([text.strip().lower() not in cells.MISSING for text in texts[rest]], bool)
        ]
        numbers = np.array([cells.any_number(text.strip()) for text in texts[rest]], float)
        clocks[rest] = dates.from_serial_days(numbers)
        self._mention_serial_days(column, clocks[rest])
        if (unread := rest[np.isnat(clocks[rest])]).size:
            reason = "is not a date such as 2025-03-04 14:30, with any zone like +01:00 or CET"
            rows = np.isin(np.arange(len(self)), unread)
            self._refuse(Fault(rows, column, reason, texts[unread[0]].strip()), faults)
        return clocks, np.where(np.isnat(clocks), np.nan, fields.offset)

    def holds_serial_dates(self, column: str) -> bool:
        """Whether a column is headed as dates, but holds a spreadsheet's numbers of days."""
        headed = not {"date", "datetime", "timestamp"}.isdisjoint(words(column))
        return headed and not unit_of(column) and self.content(column).is_serial_date()

    def _mention_serial_days(self, column: str, clocks: Array) -> None:
        if (read := clocks[~np.isnat(clocks)]).size:
            first = read[0].astype("datetime64[D]")
            message = f"numbers were read as serial dates, the first as {first}"
            warn(f"{self.name}, column {column!r}: {message}", DataWarning)

    def _other_dates(self) -> Array:
        """The dates in the first rows, which may show the order of day and month."""
        if self._parent is not None:
            return self._parent._other_dates()
        texts = (as_text(value) for value in self._frame.head(2000).to_numpy().ravel())
        return np.array(list(filter(cells.is_date, texts)), dtype=object)

    def with_texts(self, column: str, texts: Any, name: str = "") -> Self:
        """A table of one made-up column, read with this table's options and order of dates.

        Without a ``name`` of its own it has this table's name and rows.
        """
        rows = np.arange(1, len(texts) + 1) if name else self.rows
        # The second column keeps a row whose text is blank from being dropped as empty.
        frame = pd.DataFrame({column: pd.Series(texts, dtype=object), f"{column} row": 1})
        made = type(self)(name or self.name, frame, self.options)
        made.rows = rows
        made._parent = self
        made._decimal_hint = "" if name else self._decimal_hint
        return made


def load_table(source: TableSource, *, need: Sequence[str | None] = (), **reading: Any) -> Table:
    """Open a file or wrap a DataFrame. The names in ``need`` help to find the header and sheet."""
    if isinstance(source, Table):
        return source
    options = Options.checked(reading)
    names = [str(name) for name in need if name]
    if isinstance(source, pd.DataFrame):
        return _from_frame(source, names, options)

    raw = read_bytes(source, sheets.MAX_BYTES)
    name = Path(source).name
    with located(name):
        formats.require_table_format(raw, name)
        if formats.is_zip(raw):
            book = Workbook(raw, name)
            worksheet = book.read(book.choose(options.sheet, names))
            text = worksheet.split(options.header_row, names)
        else:
            worksheet = None
            raw = to_utf8(raw, options.encoding, name)
            text = sheets.split(raw, options.delimiter, options.header_row, names)
    return Table(name, text, options, worksheet)


def _from_frame(frame: pd.DataFrame, need: list[str], options: Options) -> Table:
    """A DataFrame as a table. Levels of its index become columns where they are needed."""
    wanted = set(map(cells.fold, need)) - set(map(cells.fold, frame.columns))
    levels = [name for name in frame.index.names if name is not None and cells.fold(name) in wanted]
    if levels:
        frame = frame.reset_index(levels).set_axis(frame.index)
    return Table("the table", frame, options)


def open_workbook(source: TableSource) -> Workbook | None:
    """The source as a workbook, if it is one."""
    if isinstance(source, Table | pd.DataFrame):
        return None
    raw = read_bytes(source, sheets.MAX_BYTES)
    name = Path(source).name
    if not formats.is_zip(raw) or formats.other_format(raw, name):
        return None
    with located(name):
        return Workbook(raw, name)


def preview_sheets(
    source: TableSource, *, need: Sequence[str | None] = (), **reading: Any
) -> list[Table]:
    """The first rows of each visible sheet, if the source is a workbook that has several."""
    options = Options.checked(reading)
    names = [str(name) for name in need if name]
    book = open_workbook(source)
    if book is None or len(titles := list(filter(book.is_visible, book.titles))) < 2:
        return []

    tables = []
    for title in titles:
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            worksheet = book.read(title, sheets.SAMPLE_ROWS)
            text = worksheet.split(options.header_row, names)
            tables.append(Table(book.name, text, options, worksheet))
    return tables
