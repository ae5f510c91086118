"""From delimited text to its header and body: the delimiter, title rows, and a row of units."""

from __future__ import annotations

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from itertools import islice, zip_longest
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._tables.cells import MISSING, fold, is_clock, is_value
from relbench.core._tables.headings import UNITS, words
from relbench.core._tables.questions import Choice, Question, spell

MAX_BYTES = 1_000_000_000
MAX_COLUMNS = 5_000
HEADER_ROWS = 50  # how far down the header is looked for
SAMPLE_ROWS = 300
_SAMPLE_BYTES = 2_000_000
_DELIMITERS = {"tab": "\t", "semicolon": ";", "comma": ",", "bar": "|"}
_ONE_COLUMN = "\x1f"
_DATE_PART = r"(?:year|month|day|hour|minute|second|y{2,4}|j{2,4}|mmm?|dd|tt|hh|mi|ss)"
_DATE_FORMAT = re.compile(rf"[(\[]?{_DATE_PART}(?:[-/.: T]{_DATE_PART})+\b.*", re.IGNORECASE)
_OTHER_UNIT = re.compile(
    r"[(\[].*[)\]]|[%€$£]|°[cf]|(?:1 ?/|/|per ) ?[\w ^]+|[kmg]?(?:w|wh|v|pa|n|hz)|kg|mm|bar|psi|ksi"
    r"|rpm|fit|fpmh|pcs|usd|eur|degc",
    re.IGNORECASE,
)


@dataclass(frozen=True)
class Sheet:
    """A table as UTF-8 text. ``body`` starts below the header, and below any row of ``units``."""

    header: list[str]
    header_row: int
    units: list[str]
    body: memoryview
    delimiter: str
    sample: list[list[str]]  # the first rows of the body
    spaced: bool  # whether the body holds any space
    careful: bool  # whether numbers need the slow, exact conversion

    @property
    def first_row(self) -> int:
        """The number of the body's first row."""
        return self.header_row + (2 if self.units else 1)

    def parse(self, **options: Any) -> pd.DataFrame:
        """The body, with its columns numbered from 0. The options go to pandas."""
        width = max(map(len, [self.header, *self.sample]))
        # A first line of full width makes the parser pad short rows and refuse long ones.
        text: Any = _Stream(self.delimiter.join(map(str, range(width))), self.body)
        if self.careful:
            options["float_precision"] = "round_trip"
        try:
            with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
                frame = pd.read_csv(
                    text,
                    sep=self.delimiter,
                    engine="c",
                    index_col=False,
                    skip_blank_lines=False,
                    skipinitialspace=self.spaced,  # which slows the parser
                    keep_default_na=False,
                    **options,
                )
        except pd.errors.ParserError as error:
            if long := re.search(r"in line (\d+), saw (\d+)", str(error)):
                row = int(long[1]) + self.first_row - 2
                raise InputError(f"row {row} has {long[2]} fields, not {width}") from None
            raise InputError("a quotation mark is never closed") from None
        return frame.rename(columns=int)

    def rows_as_typed(self, positions: Array) -> pd.DataFrame:
        """The text of the body's rows at these rising positions."""
        unwanted = np.ones(positions[-1] + 2, bool)
        unwanted[0] = False  # the line that numbers the columns
        unwanted[positions + 1] = False
        return self.parse(
            skiprows=lambda line: line >= unwanted.size or unwanted[line],
            nrows=positions.size,
            dtype=object,
            na_filter=False,
        )

    def plain_integers(self, *, first: bool) -> bool:
        """Whether whole numbers are surely typed as they print, unlike 007 or +7.

        The answer is for the ``first`` column, or else for all the others.
        """
        if first and re.match(rb"[^0-9]|0[0-9]", self.body):
            return False
        mark = "\n" if first else self.delimiter
        body = np.frombuffer(self.body, np.uint8)
        for start in range(0, body.size, 2**18):  # in blocks that fit the cache
            block = body[start : start + 2**18 + 2]
            before = np.flatnonzero(block[:-2] == ord(mark))
            before = before[block[before + 1] <= ord("0")]
            leading = block[before + 1]
            following = block[before + 2]
            padded = (leading == ord("0")) & (following >= ord("0")) & (following <= ord("9"))
            if padded.any() or any((leading == sign).any() for sign in b' \t"+-'):
                return False
        return True


class _Stream:
    """A line and then a body, for pandas. It would decode a BytesIO only to encode it again."""

    def __init__(self, line: str, body: memoryview) -> None:
        self._line = f"{line}\n".encode()
        self._rest = body

    def read(self, size: int) -> bytes:
        block = self._line + self._rest[:size]
        self._line = b""
        self._rest = self._rest[size:]
        return block

    def __iter__(self) -> Iterator[bytes]:
        return iter(lambda: self.read(2**18), b"")


class _Record(NamedTuple):
    cells: list[str]
    lines_read: int  # up to the record's end


def _records(lines: list[str], delimiter: str) -> Iterator[_Record]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for row in islice(reader, SAMPLE_ROWS):
            yield _Record([cell.strip() for cell in row], reader.line_num)
    except csv.Error:
        raise InputError(f"a quotation mark before line {reader.line_num} is not closed") from None


def _regular_rows(lines: list[str], delimiter: str) -> int:
    """How many rows a delimiter splits into the same number of fields."""
    rows = []
    with suppress(InputError):  # under a wrong delimiter, a closing quotation mark may open
        for record in _records(lines, delimiter):
            if any(record.cells):
                rows.append(record.cells)
    split_rows = [row for row in rows if len(row) > 1]
    if 3 * len(split_rows) <= len(rows):
        return 0
    # A single column with decimal commas splits in two, but has no header of two names.
    if delimiter == "," and all(re.fullmatch(r"-?[\d.]+,\d+", ",".join(row)) for row in split_rows):
        return 0
    return max(Counter(map(len, split_rows)).values())


def _find_delimiter(lines: list[str]) -> str:
    if stated := re.fullmatch(r'"?sep=(.)"?\s*', lines[0], re.IGNORECASE):
        return stated[1]
    scores = {delimiter: _regular_rows(lines, delimiter) for delimiter in _DELIMITERS.values()}
    best = max(scores, key=lambda delimiter: scores[delimiter])
    return best if scores[best] else _ONE_COLUMN


def _disorder(text: bytes, delimiter: str, *, strict: bool) -> float:
    """How many rows differ from the usual width; infinite if the quotation marks do not add up."""
    lines = map(bytes.decode, io.BytesIO(text))
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=strict)
    try:
        widths = Counter(map(len, filter(None, reader)))
    except csv.Error:
        return np.inf
    return widths.total() - max(widths.values(), default=0)


def _with_doubled_quotes(text: bytes, delimiter: str) -> bytes:
    """Rewrite quotation marks escaped by a backslash, unless it only ends a Windows path."""
    doubled = re.sub(rb'\\[\\"]', lambda escape: b'""' if b'"' in escape[0] else b"\\", text)
    for strict in (True, False):
        before = _disorder(text, delimiter, strict=strict)
        after = _disorder(doubled, delimiter, strict=strict)
        if before != after:
            return doubled if after < before else text
    return text


def _typed_columns(rows: list[list[str]]) -> list[int]:
    """The columns that mostly hold numbers, dates or times of day."""
    values = Counter(
        column
        for row in rows
        for column, cell in enumerate(row)
        if is_value(cell) or is_clock(cell)
    )
    return [column for column, count in values.items() if 2 * count > len(rows)]


def _filled(row: list[str]) -> int:
    return sum(map(bool, row))


def _header_by_names(rows: list[list[str]], need: Sequence[str]) -> int | None:
    """The first full row among those with the most needed names."""
    wanted = set(map(fold, need))
    hits = [len(wanted.intersection(map(fold, row))) for row in rows[:HEADER_ROWS]]
    if not wanted or max(hits) < min(2, len(wanted)):
        return None
    best = [index for index, count in enumerate(hits) if count == max(hits)]
    widest = max(_filled(rows[index]) for index in best)
    return next(index for index in best if 2 * _filled(rows[index]) > widest)


def _header_by_shape(rows: list[list[str]]) -> int:
    """The first wide row, unless a fuller row of names follows it or stands apart from it."""
    used = [row for row in rows if any(row)]
    later = used[len(used) // 2 :]
    widths = sorted(map(_filled, later))
    usual_width = widths[(len(widths) - 1) // 2]
    typed = _typed_columns(later)

    def is_names(row: list[str]) -> bool:
        heads_values = any(row[column] for column in typed if column < len(row))
        return not any(map(is_value, row)) and (heads_values or not typed)

    def is_remark(row: list[str]) -> bool:
        return _filled(row) <= 2 and bool(re.match(r"# \w+:|.*:$", row[0]))

    wide = [index for index, row in enumerate(rows[:HEADER_ROWS]) if 2 * _filled(row) > widths[-1]]
    wide = [index for index in wide if not is_remark(rows[index])] or wide
    if not wide:
        raise InputError(
            f"found no row of column names; give its number, as in {spell(header_row=60)}"
        )

    chosen = wide[0]
    for index in wide[1:12]:
        if not is_names(rows[index]):
            continue
        above = [rows[earlier] for earlier in wide if earlier < index]
        fuller = all(len(set(rows[index]) - {""}) > len(set(row) - {""}) for row in above)
        # The corner of a matrix is empty, and does not make its header a short one.
        short = _filled(rows[chosen][1:]) + 1 < usual_width
        set_apart = not any(rows[index - 1]) and all(_filled(row) <= 2 for row in above)
        if (fuller and (typed or short)) or (typed and set_apart):
            chosen = index

    if all(map(is_value, rows[chosen])):
        raise Question(
            f"row {chosen + 1} holds values where column names are expected; add a row of names",
            [Choice({"header_row": chosen + 1}, "if these are the names after all")],
        )
    return chosen


def is_unit(cell: str) -> bool:
    """Whether a cell names a unit, such as "h", "[MPa]" or "1/h"."""
    if _DATE_FORMAT.fullmatch(cell):
        return False
    parts = words(cell)
    of_time = len(parts) == 1 and parts[0] in UNITS and not re.search(r"\d", cell)
    return of_time or bool(_OTHER_UNIT.fullmatch(cell))


def _is_row_of_units(row: list[str], below: list[list[str]]) -> bool:
    """Whether a row has only units and date formats, above the numbers and dates they describe."""
    stated = {column: cell for column, cell in enumerate(row) if cell.lower() not in MISSING}
    if any(map(is_value, stated.values())):
        return False
    typed = stated.keys() & _typed_columns([cells for cells in below if any(cells)])
    units = {column for column, cell in stated.items() if is_unit(cell) or _DATE_FORMAT.match(cell)}
    return bool(typed & units) and (units == stated.keys() or len(typed & units) > 1)


def _with_second_row(rows: list[list[str]], index: int) -> tuple[int, list[str]]:
    """The header's last row and its names, where "Failure" may span "Date" and "Time" below it."""
    names = list(filter(None, rows[index]))
    repeats = len(set(names)) < len(names)
    top = index - 1 if repeats and index and _filled(rows[index - 1]) > 1 else index
    if top + 2 >= len(rows) or _is_row_of_units(rows[top + 1], rows[top + 2 :]):
        return index, rows[index]

    typed = _typed_columns([row for row in rows[top + 2 :] if any(row)])
    pairs = list(zip_longest(rows[top], rows[top + 1], fillvalue=""))
    spanned = [
        place
        for place, (upper, lower) in enumerate(pairs)
        if place in typed and place and lower and upper in ("", pairs[place - 1][0])
    ]
    is_data = any(is_value(cell) or is_clock(cell) for cell in (*rows[top], *rows[top + 1]))
    if is_data or not spanned or any(pairs[place][1].lower() in MISSING for place in spanned):
        return index, rows[index]

    header = []
    span = ""
    for upper, lower in pairs:
        span = upper or (span if lower else "")
        header.append(lower if span == lower else f"{span} {lower}".strip())
    return top + 1, header


@cache
def _parser_loses_digits() -> bool:
    """Some versions of pandas keep 17 digits by default, and count leading zeros among them."""
    return bool(pd.read_csv(io.StringIO("x\n0.00000000000000000123"))["x"][0] != 1.23e-18)


def _first_lines(text: bytes, header_row: int | None) -> list[str]:
    head = text[:_SAMPLE_BYTES].decode(errors="ignore").encode()
    if not head.strip(b" \t\n,;"):
        raise InputError("the table is empty")
    return list(islice(map(bytes.decode, io.BytesIO(head)), 10 * SAMPLE_ROWS + (header_row or 0)))


def _checked_delimiter(delimiter: str | None, lines: list[str]) -> str:
    delimiter = _DELIMITERS.get(delimiter or "", delimiter)
    marks = [delimiter] if delimiter else _DELIMITERS.values()
    long_lines = (line for line in lines if len(line) >= MAX_COLUMNS)
    if any(line.count(mark) >= MAX_COLUMNS for line in long_lines for mark in marks):
        raise InputError(f"the table has more columns than the limit of {MAX_COLUMNS:,}")
    delimiter = delimiter or _find_delimiter(lines)
    if len(delimiter) != 1 or delimiter in '"\n':
        raise InputError(f"delimiter must be one character or one of {listing(_DELIMITERS)}")
    return delimiter


def split(text: bytes, delimiter: str | None, header_row: int | None, need: Sequence[str]) -> Sheet:
    """Find the header in UTF-8 text, below any titles."""
    delimiter = _checked_delimiter(delimiter, _first_lines(text, header_row))
    if b"\\" in text and b'\\"' in text:
        text = _with_doubled_quotes(text, delimiter)
    if text[-20:].rstrip().endswith(b"\n```"):  # the fence of a table pasted from Markdown
        text = text.rstrip()[:-3]

    lines = _first_lines(text, header_row)
    records = list(_records(lines, delimiter))
    rows = [[] if re.match(r"sep=|```", "".join(row[:1])) else row for row, _ in records]
    if not any(map(any, rows)):
        raise InputError("the table is empty")
    index = _header_by_names(rows, need) if header_row is None else header_row - 1
    if index is None:
        index = _header_by_shape(rows)
    if index >= len(rows):
        raise InputError(f"header_row is {header_row}, beyond the first {len(rows)} rows")

    header = rows[index]
    if header_row is None:
        index, header = _with_second_row(rows, index)

    below = rows[index + 1 :]
    units = below[0] if below and _is_row_of_units(below[0], below[1:]) else []
    last = index + 1 if units else index
    start = len("".join(lines[: records[last].lines_read]).encode())
    return Sheet(
        header=header,
        header_row=index + 1,
        units=units,
        body=memoryview(text)[start:],
        delimiter=delimiter,
        sample=rows[last + 1 :],
        spaced=text.find(b" ", start) >= 0,
        careful=_parser_loses_digits() and (len(text) < _SAMPLE_BYTES or b"000000" in text),
    )
