"""One workbook with all the tables of a run, in which text stays text."""

from __future__ import annotations

import csv
import io
import json
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from datetime import datetime
from itertools import count, zip_longest
from pathlib import Path
from typing import Any

from openpyxl import Workbook
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE, WriteOnlyCell
from openpyxl.styles import Font
from openpyxl.utils import get_column_letter

from relbench.workbench._notebook.capture import ROWS_IN_WORKBOOK, TYPED_TABLES

_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+)?(e[-+]\d{1,3})?")
_LONGEST_SHEET_NAME = 31


@dataclass(frozen=True)
class SavedTable:
    """A table that a notebook saved as ``name.csv``.

    Each of the ``columns`` starts with its heading. They may stop short of the table's ``length``.
    ``html`` is the table as the report shows it when the reader asks for more rows.
    """

    name: str
    columns: list[list[Any]]
    length: int
    html: str = ""


def read_saved_table(path: Path) -> SavedTable:
    """The table of a run's CSV file, with the types that its cells had in the notebook."""
    typed = path.parent / TYPED_TABLES / f"{path.stem}.json"
    if typed.is_file():
        return SavedTable(path.stem, **json.loads(typed.read_bytes()))

    # The notebook wrote this file itself, as a ledger does, so only its text is known.
    text = path.read_bytes().decode("utf-8-sig", errors="replace")
    try:
        rows = list(csv.reader(io.StringIO(text, newline="")))
    except csv.Error:
        rows = [[f"See {path.name}."]]
    columns: list[list[Any]] = []
    for heading, *cells in zip_longest(*rows[: ROWS_IN_WORKBOOK + 1], fillvalue=""):
        if all(_NUMBER.fullmatch(cell) for cell in cells if cell):
            columns.append([heading, *(float(cell) if cell else None for cell in cells)])
        else:
            columns.append([heading, *cells])
    return SavedTable(path.stem, columns, len(rows) - 1)


def workbook(tables: Iterable[SavedTable], record: Mapping[str, Any]) -> bytes:
    """A sheet for each table, and a last one that says which run they come from."""
    book = Workbook(write_only=True)
    for table in (*tables, _about(record)):
        sheet = book.create_sheet(_sheet_name(table.name, book.sheetnames))
        sheet.freeze_panes = "A2"
        for number, column in enumerate(table.columns, start=1):
            longest = max(len(cell) if isinstance(cell, str) else 16 for cell in column[:200])
            sheet.column_dimensions[get_column_letter(number)].width = min(longest + 3, 60)

        headings = [_cell(sheet, column[0]) for column in table.columns]
        for heading in headings:
            heading.font = Font(bold=True)
        sheet.append(headings)
        for row in zip(*(column[1:] for column in table.columns), strict=True):
            sheet.append([_cell(sheet, value) for value in row])
        if table.length > ROWS_IN_WORKBOOK:
            sheet.append([_cell(sheet, f"All {table.length:,} rows are in {table.name}.csv.")])

    content = io.BytesIO()
    book.save(content)
    return content.getvalue()


def _about(record: Mapping[str, Any]) -> SavedTable:
    facts = {key: record[key] for key in ("title", "notebook", "date", "problem") if record[key]}
    entries = [*facts.items(), *parameters_used(record).items()]
    names = ["this run", *(name for name, _ in entries)]
    values = ["value", *(str(value) for _, value in entries)]
    return SavedTable("about this run", [names, values], len(entries))


def parameters_used(record: Mapping[str, Any]) -> dict[str, Any]:
    """The parameters that are not blank, with the defaults that the study worked out."""
    held = {name: entry["value"] for name, entry in record.get("held", {}).items()}
    values = record["parameters"] | held
    return {
        name: _as_typed(value) for name, value in values.items() if value not in ("", None, [], {})
    }


def _as_typed(value: Any) -> Any:
    """A value as a user would write it: 8760 and not 8760.0, and cost=60 for a mapping."""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return int(value)
    if isinstance(value, dict):
        return ", ".join(f"{key}={_as_typed(item)}" for key, item in value.items())
    if isinstance(value, list | tuple):
        is_nested = any(isinstance(item, list | tuple | dict) for item in value)
        return value if is_nested else ", ".join(str(_as_typed(item)) for item in value)
    return value


def _sheet_name(name: str, taken: Iterable[str]) -> str:
    """A name that Excel accepts: short, without some signs, and distinct in any case."""
    name = re.sub(r"[\\/*?:\[\]']", "_", name)
    refused = {"history", *(other.casefold() for other in taken)}
    endings = ("" if number == 1 else f"_{number}" for number in count(1))
    names = (name[: _LONGEST_SHEET_NAME - len(ending)] + ending for ending in endings)
    return next(name for name in names if name.casefold() not in refused)


def _cell(sheet: Any, value: Any) -> Any:
    if isinstance(value, dict):
        return datetime.fromisoformat(value["date"])
    if not isinstance(value, str):
        return value

    cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\N{REPLACEMENT CHARACTER}", value))
    # openpyxl takes "=…" for a formula and "#N/A" for an error.
    cell.data_type = "s"
    if value.lstrip().startswith(("=", "+", "-", "@")):
        cell.quotePrefix = True  # so it stays text when someone edits the cell
    return cell
