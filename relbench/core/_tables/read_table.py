"""``read_table``: a user's table with the type of each column inferred."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables import cells
from relbench.core._tables.table import Table, TableSource, load_table

_CODE = re.compile(r"\d\d?([-.])\d\d?\1\d\d")  # 27-10-01 is as often a part's code as a date
_IDENTIFIER = re.compile(r"0\d+|\d{16,}")


def read_table(source: TableSource, *, keep_case: bool = False, **reading: Any) -> pd.DataFrame:
    """Read a CSV, TSV or xlsx file as people, Windows and spreadsheets save it.

    Numbers and dates are converted; names such as "007" and "NA" stay text. What can be read in
    two ways is never guessed.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The table.
    keep_case : bool, default False
        Keep the letter case of the column names, which are otherwise put in lower case.
    **reading
        The reading options, which every function that reads a table takes:

        - ``sheet``: a worksheet's name, or its number from 1.
        - ``header_row``: the number, from 1, of the row that has the column names.
        - ``delimiter``: "comma", "semicolon", "tab", "bar" or a character.
        - ``encoding``: a code page, such as "cp1251".
        - ``decimal``: "point" or "comma", for numbers stored as text.
        - ``dayfirst``: whether 03/04/2025 is in April.
        - ``yearfirst``: whether 25/01/13 is in 2025.
        - ``timezone``: the zone of local times, such as "Europe/Berlin".
        - ``unit_column``: the column that gives each row's unit of time, or False for none. The
          topics' readers convert by it; this function leaves all numbers as they are.

    Returns
    -------
    pandas.DataFrame
        The rows below the header. Times that have a zone are in UTC.

    Raises
    ------
    InputError
        If the file cannot be read, or can be read in two ways. The message then ends with the
        options that settle it.

    Examples
    --------
    >>> import pandas as pd
    >>> import relbench as rb
    >>> rb.read_table(pd.DataFrame({"Unit": ["007", "NA"], "Cost": ["1.234,50 €", "80 €"]}))
      unit    cost
    0  007  1234.5
    1   NA    80.0
    """
    table = load_table(source, **reading)
    names = table.columns if keep_case else [name.lower() for name in table.columns]
    if len(set(names)) < len(names):
        raise InputError(f"{table.name}: two column names differ only in case; set keep_case=True")
    renamed = zip(names, table.columns, strict=True)
    return pd.DataFrame({name: _inferred(table, column) for name, column in renamed})


def _inferred(table: Table, column: str) -> Any:
    codes, texts = table.labels(column, blank=True)
    if {text.lower() for text in texts} <= {"true", "false"}:
        return table.flags(column)
    if not (texts != "").any():
        return np.full(len(table), np.nan)

    kind = _kind(table, column, codes, texts)
    if kind == "date" or (kind == "number" and table.holds_serial_dates(column)):
        return table.timestamps(column, blank=True)
    if kind == "number":
        values = table.numbers(column, blank=True, percent=True)
        whole = (values == np.round(values)).all() and abs(values).max() < 2**53
        return values.astype(np.int64) if whole else values
    return np.array([text or None for text in texts], dtype=object)[codes]


def _kind(table: Table, column: str, codes: Array, texts: Array) -> str:
    """Whether every filled cell is a "number" or a "date", or else the column is "text"."""
    filled = np.array([text.lower() not in cells.MISSING for text in texts])
    first = texts[codes[filled[codes]][:200]]
    looks = {"number": cells.is_number, "date": cells.is_date}
    usual = [kind for kind in looks if 2 * sum(map(looks[kind], first)) >= first.size > 0]
    if not usual or any(map(_IDENTIFIER.fullmatch, texts)):
        return "text"

    kind = usual[0]
    if odd := [place for place in np.flatnonzero(filled) if not looks[kind](texts[place])]:
        message = f"{texts[odd[0]]!r:.60} is not a {kind}, so the whole column is kept as text"
        warn(str(table.error(np.isin(codes, odd), column, message)), DataWarning)
        return "text"
    told_of_dates = table.options.dayfirst is not None or table.options.yearfirst is not None
    if kind == "date" and not told_of_dates and all(map(_CODE.fullmatch, texts[filled])):
        return "text"
    return kind
