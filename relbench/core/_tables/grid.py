"""A table's cells as text: its columns, its rows, and errors that say where."""

from __future__ import annotations

import copy
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, located, suggest, warn
from relbench.core._tables import cells, sheets
from relbench.core._tables.cells import as_text
from relbench.core._tables.content import Content
from relbench.core._tables.options import Options
from relbench.core._tables.provenance import Provenance, announce
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.summaries import find_summaries
from relbench.core._tables.workbooks import Cell, Worksheet

_SPACERS = ["", " ", "\t", "\xa0", "-", "–", "---"]
_REASON = "left out because"
_SAMPLE = 300


class Grid:
    """A table with ``columns`` as typed, and ``rows`` numbered as a spreadsheet shows them.

    Columns are found in any letter case. Where ``blank`` is false, an empty cell is an error.
    """

    def __init__(
        self,
        name: str,
        source: pd.DataFrame | sheets.Sheet,
        options: Options,
        worksheet: Worksheet | None = None,
    ) -> None:
        self.name = name
        self.options = options
        self.sheet = worksheet.title if worksheet else None
        self.selection: Mapping[str, Mapping[str, Any]] = {}  # the user's only and exclude
        self._worksheet = worksheet
        self._text = source if isinstance(source, sheets.Sheet) else None
        self._places: dict[str, int] = {}
        self._typed_names: dict[str, str] = {}  # where a unit or a number was added to a heading
        self._made: dict[str, tuple[str, ...]] = {}  # worked-out columns, and what they stand for
        self._left_out: tuple[pd.DataFrame, ...] = ()
        self._contents: dict[str, Content] = {}
        self._unsaved: list[Cell] = []
        self._decimal_hint = self._suggested_decimal()

        if isinstance(source, pd.DataFrame):
            header = [str(heading).strip() for heading in source.columns]
            self._frame = source.set_axis(range(len(header)), axis=1).reset_index(drop=True)
            self.rows = source.index.to_numpy()
        else:
            header = source.header
            decimal = "." if worksheet else options.decimal or self._decimal_hint or "."
            with located(name):
                self._frame = source.parse(na_values=[""], decimal=decimal)
            self.rows = np.arange(len(self._frame)) + source.first_row

        self._drop_empty_rows()
        for place in self._frame.columns:
            self._add_column(header, place)
        self._file_places = dict(self._places)
        self._record_units()
        self._drop_summaries()
        self._inspect_worksheet()
        if not len(self):
            raise InputError(f"{self.name}: there are no rows below the column names")

    def _suggested_decimal(self) -> str | None:
        """The file's decimal mark. It is "" if points are decimal, but what a comma is is open."""
        if self._text is None or self._worksheet:
            return ""
        marks = cells.decimal_marks(cell for row in self._text.sample for cell in row)
        if self._text.delimiter == ",":
            return "." if marks == {"."} else ""
        return marks.pop() if len(marks) == 1 else None

    def _drop_empty_rows(self) -> None:
        """A row of nothing but spaces or dashes is a spacer."""
        if self._text and any(dtype.kind == "i" for dtype in self._frame.dtypes):
            return  # the parser gives whole numbers only to a column without gaps
        empty = np.arange(len(self._frame))
        columns = [column for _, column in self._frame.items()]
        for column in sorted(columns, key=lambda column: column.dtype.kind not in "if"):
            values = column if empty.size == len(column) else column.iloc[empty]
            blank = values.isna().to_numpy()
            if not pd.api.types.is_numeric_dtype(column):
                blank = blank | values.isin(_SPACERS).to_numpy()
            empty = empty[blank]
        if empty.size:
            self._keep(np.delete(np.arange(len(self._frame)), empty))

    def _keep(self, selection: Any) -> None:
        self._frame = self._frame.iloc[selection]
        self.rows = self.rows[selection]
        self._contents = {}

    def _add_column(self, header: list[str], place: int) -> None:
        typed = unicodedata.normalize("NFC", header[place]) if place < len(header) else ""
        if not typed:
            used = np.flatnonzero(self._frame[place].notna())
            if not used.size:
                return
            if place >= len(header):
                raise InputError(
                    f"{self.name}, row {self.rows[used[0]]}: more fields than column names; put a "
                    "value that holds the delimiter in quotes, or give the row that has the names, "
                    f"as in {spell(header_row=int(self.rows[used[0]]))}"
                )

        name = typed or f"column {place + 1}"
        unit = self._unit_below(place)
        if sheets.is_unit(unit) and not name.endswith((")", "]")):
            name = f"{name} ({unit.strip('()[]')})"
        if name in self._places:
            name = f"{name} ({place + 1})"
        self._places[name] = place
        self._typed_names[name] = typed or name

    def _unit_below(self, place: int) -> str:
        units = self._text.units if self._text else []
        return units[place] if place < len(units) else ""

    def _record_units(self) -> None:
        if self._text and self._text.units:
            row = ["it is a row of units", *map(self._unit_below, self._places.values())]
            number = pd.Index([self._text.header_row + 1], name="row")
            self._left_out += (pd.DataFrame([row], number, [_REASON, *self.columns]),)

    def _drop_summaries(self) -> None:
        if self._text is None:
            return
        for positions, what in find_summaries(self._frame, self._text.header):
            warn(f"{self.name}: left out {name_rows(self.rows[positions])}, {what}", DataWarning)
            self._left_out += (self._listed(positions, f"it is {what}"),)
            self._keep(np.delete(np.arange(len(self)), positions))

    def _inspect_worksheet(self) -> None:
        """Mention hidden rows, and note the formulas whose columns cannot be read."""
        if self._worksheet is None or self._text is None:
            return
        hidden = np.intersect1d(self._worksheet.hidden_rows, self.rows).astype(int).tolist()
        if hidden:
            rows = f"row {hidden[0]} is" if len(hidden) == 1 else f"rows {listing(hidden)} are"
            message = f"{rows} hidden or filtered out in the sheet, but read like the others"
            warn(f"{self.name}: {message}", DataWarning)

        dropped = {row for part in self._left_out for row in part.index}
        header_row = self._text.header_row
        unsaved = self._worksheet.unsaved
        self._unsaved = [c for c in unsaved if c.row >= header_row and c.row not in dropped]
        self._refuse_unsaved([c for c in self._unsaved if c.row == header_row or not len(self)])

    def _refuse_unsaved(self, formulas: Sequence[Cell]) -> None:
        if formulas:
            more = f" and {len(formulas) - 1:,} more" if len(formulas) > 1 else ""
            raise InputError(
                f"{self.name}, cell {formulas[0].address}{more}: the formula has no stored value. "
                "Open the workbook in a spreadsheet program, let it calculate, and save it"
            )

    def __len__(self) -> int:
        return len(self._frame)

    @property
    def columns(self) -> list[str]:
        """The headings. One that has its unit in the row below gets it added, in brackets."""
        return list(self._places)

    @property
    def header_row(self) -> int | None:
        """The number of the row with the headings; None for a DataFrame."""
        return self._text.header_row if self._text else None

    def find(self, *aliases: str) -> str | None:
        """The column that the first matching alias names, if any does."""
        for alias in aliases:
            same = [
                name
                for name, typed in self._typed_names.items()
                if cells.fold(alias) in (cells.fold(name), cells.fold(typed))
            ]
            repeated = list(self._typed_names.values()).count(alias) > 1
            if len(same) > 1 and (repeated or alias not in same):
                raise InputError(f"{self.name}: {len(same)} columns are named {alias!r}")
            if same:
                return alias if alias in same else same[0]
        return None

    def column(self, *aliases: str) -> str:
        """As ``find``, but the column must exist."""
        if (name := self.find(*aliases)) is None:
            raise InputError(
                f"{self.name}: no column {aliases[0]!r}. {suggest(aliases[0], self.columns)}"
            )
        return name

    def take(self, selection: ArrayLike) -> Self:
        """The rows that a mask or positions select. The others are not recorded as left out."""
        part = copy.copy(self)
        part._keep(np.asarray(selection))
        return part

    def with_column(self, name: str, values: Array, made_of: Sequence[str] = ()) -> Self:
        """The table with a column of floats or texts that was worked out from the ones ``made_of``.

        It takes their place, and that of any column with its name. Rows that are left out are
        still listed as they were typed.
        """
        place = max(self._frame.columns) + 1
        table = copy.copy(self)
        table._frame = self._frame.copy(deep=False)
        table._frame[place] = pd.Series(values, self._frame.index, values.dtype)
        kept = [column for column in self.columns if column == name or column not in made_of]
        table._places = {column: self._places[column] for column in kept} | {name: place}
        table._typed_names = {
            column: self._typed_names.get(column, name) for column in table._places
        }
        table._made = {**self._made, name: (*self._made.get(name, ()), *made_of)}
        table._contents = {each: seen for each, seen in self._contents.items() if each != name}
        return table

    def with_twins_numbered(self) -> Self:
        """The table in which the first of two columns with one heading can be named too."""
        typed = list(self._typed_names.values())
        names = {
            name: f"{name} ({place + 1})" if typed.count(name) > 1 else name
            for name, place in self._places.items()
        }
        table = copy.copy(self)
        table._places = {names[name]: place for name, place in self._places.items()}
        table._typed_names = {names[name]: text for name, text in self._typed_names.items()}
        table._file_places = {names.get(name, name): at for name, at in self._file_places.items()}
        table._left_out = tuple(part.rename(columns=names) for part in self._left_out)
        return table

    def is_made(self, column: str) -> bool:
        """Whether a column was worked out, rather than read."""
        return column in self._made

    def leave_out(self, mask: ArrayLike, reason: str) -> Self:
        """The table without the rows under a mask. ``reason`` completes "left out because …"."""
        if not np.any(mask):
            return self
        rest = self.take(np.logical_not(mask))
        rest._left_out += (self._listed(np.flatnonzero(mask), reason),)
        return rest

    def _listed(self, positions: Array, reason: str) -> pd.DataFrame:
        """These rows as typed, after a column with the reason."""
        if self._text:
            positions = positions[np.argsort(self._frame.index[positions])]
            typed = self._text.rows_as_typed(self._frame.index[positions].to_numpy())
        else:
            typed = self._frame.iloc[positions].astype(object).map(as_text)
        listed = typed[list(self._file_places.values())].set_axis(list(self._file_places), axis=1)
        listed.insert(0, _REASON, reason, allow_duplicates=True)
        return listed.set_axis(pd.Index(self.rows[positions], name="row", tupleize_cols=False))

    def provenance(self, columns: Mapping[str, str]) -> Provenance:
        """The record of this table's reading, given the column that served in each role."""
        if self._left_out:
            left_out = pd.concat(self._left_out)
        else:
            left_out = pd.DataFrame(columns=[_REASON, *self._file_places]).rename_axis("row")
        used = {part for name in columns.values() for part in (name, *self._made.get(name, ()))}
        record = Provenance(
            file=self.name,
            sheet=self.sheet,
            columns=dict(columns),
            unused=tuple(name for name in self._file_places if name not in used),
            rows_used=len(self),
            left_out=left_out.sort_index() if self._text else left_out,
        )
        announce(record)
        return record

    def error(self, positions: ArrayLike, column: str | None, message: str) -> InputError:
        """An error about the rows at these positions, or under this mask."""
        place = f"{self.name}, {name_rows(self.rows[np.atleast_1d(positions)])}"
        if column:
            place += f", column {column!r}"
        return InputError(f"{place}: {message}")

    def ask(
        self, positions: ArrayLike, column: str | None, message: str, *choices: Choice
    ) -> Question:
        """Like ``error``, with the options that would settle the matter."""
        return Question(str(self.error(positions, column, message)), choices)

    def require(self, ok: ArrayLike, column: str | None, message: str) -> None:
        """Raise an error about the rows where ``ok`` is false, if there are any."""
        if not np.all(ok):
            raise self.error(np.flatnonzero(np.logical_not(ok)), column, message)

    def is_readable(self, column: str) -> bool:
        """Whether a column can be looked at, unlike one with formulas that have no value."""
        return all(cell.column != self._place(column) for cell in self._unsaved)

    def _place(self, column: str) -> int:
        return self._places[column if column in self._places else self.column(column)]

    def _values(self, column: str) -> pd.Series:
        place = self._place(column)
        self._refuse_unsaved([cell for cell in self._unsaved if cell.column == place])
        return self._frame[place]

    def _as_typed(self, column: str) -> pd.Series:
        """The column before any conversion, which may mean parsing the file again."""
        values = self._values(column)
        if self._text is None or column in self._made:
            return values
        if pd.api.types.infer_dtype(values) == "string":
            return values
        if values.dtype.kind == "i" and self._text.plain_integers(first=values.name == 0):
            return values
        again = self._text.parse(usecols=[values.name], dtype=object, na_filter=False)
        return again.iloc[values.index, 0]

    def content(self, column: str) -> Content:
        """What the column holds, from its first cells and others spread over the rest."""
        if column not in self._contents:
            values = self._values(column)
            content = Content(_sample(values))
            if not len(content):  # a few marks, such as those of run-outs, are easily missed
                content = Content(_sample(values.dropna()))
            self._contents[column] = content
        return self._contents[column]

    def is_numeric(self, column: str) -> bool:
        """Whether most of the column's first filled cells are numbers."""
        values = self._values(column)
        if values.dtype.kind in "iuf":
            return bool(len(self.content(column)))
        first = values.head(2000).dropna()
        if len(first) < 200:
            first = values.dropna()
        texts = [text for text in map(as_text, first.head(200)) if text]
        return 2 * sum(map(cells.is_number, texts)) > len(texts)

    def labels(self, column: str, *, blank: bool = False) -> tuple[Array, Array]:
        """Each row's code, and the distinct texts that the codes stand for, as first met."""
        codes, distinct = pd.factorize(np.asarray(self._as_typed(column)))
        if distinct.dtype.kind in "iu":
            return codes, distinct.astype(str).astype(object)

        texts = list(map(as_text, pd.Index(distinct).tolist()))
        if codes.size and codes.min() < 0:  # the code of a missing value picks the last text
            texts.append("")
        merged, names = pd.factorize(np.array(texts, dtype=object))
        codes = merged[codes]
        if not blank:
            self.require((names != "")[codes], column, "the cell is empty")
        return codes, names

    def text(self, column: str, *, blank: bool = False) -> Array:
        """The cells as typed, without surrounding spaces."""
        codes, names = self.labels(column, blank=blank)
        return names[codes]

    def names(self, *columns: str) -> tuple[Array, Array]:
        """Like ``labels``, with a row of codes for each of the columns, which share their names.

        A slip of typing would split one name in two, so it is pointed out.
        """
        codes, names = pd.factorize(np.column_stack(list(map(self.text, columns))).ravel())
        codes = codes.reshape(-1, len(columns)).T.copy()
        if slip := cells.lookalike(names):
            code, remark = slip
            found = codes == code
            place = int(found.any(axis=1).argmax())
            warn(str(self.error(found[place], columns[place], remark)), DataWarning)
        return codes, names


def name_rows(numbers: Array) -> str:
    """Such as "row 7", or "rows 2, 3, 5 and 40 more"."""
    shown = listing(numbers[:8].tolist())
    if len(numbers) == 1:
        return f"row {shown}"
    return f"rows {shown} and {len(numbers) - 8:,} more" if len(numbers) > 8 else f"rows {shown}"


def _sample(values: pd.Series) -> Array:
    size = len(values)
    rows = np.r_[: min(size, _SAMPLE), _SAMPLE : size : size // _SAMPLE + 1]
    if isinstance(values.dtype, np.dtype) and values.dtype.kind in "iuf":
        return values.to_numpy()[rows]
    return values.iloc[rows].to_numpy(dtype=object)
