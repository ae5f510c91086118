"""HAZOP worksheets: every element of a design, crossed with every guideword.

The guidewords are those of Table 2 of Orekhova, Kharchenko and Tilinskiy (2012), for the flow of
information through a human-machine interface. The prompts are in our own words.
"""

from __future__ import annotations

import os
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple, TypeAlias

import pandas as pd

from relbench.core._errors import DataWarning, InputError, listing, suggest, warn
from relbench.core._files import PathLike, atomic_write, write_csv
from relbench.core._results import Result
from relbench.core._tables.cells import fold
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Role, open_table, resolve
from relbench.core._tables.table import TableSource
from relbench.core._tables.vocabulary import Term

FORMAT = 1
MAX_ROWS = 200_000


class _Guideword(NamedTuple):
    """The type of deviation that a guideword stands for, and a prompt for the team."""

    type: str
    deviation: str


_GUIDEWORDS = {
    "No": _Guideword("negative", "Nothing gets through"),
    "More": _Guideword("quantitative", "Data come faster than required"),
    "Less": _Guideword("quantitative", "Data come more slowly than required"),
    "As well as": _Guideword("qualitative", "A spurious signal comes too"),
    "Part of": _Guideword("qualitative", "Data or signals are incomplete"),
    "Reverse": _Guideword("reverse", "Data or signals do not suit the situation"),
    "Other than": _Guideword("reverse", "Data or signals are wrong"),
    "Early": _Guideword("time", "A signal comes too soon"),
    "Late": _Guideword("time", "A signal comes too late"),
    "Before": _Guideword("order", "A signal comes ahead of its turn"),
    "After": _Guideword("order", "A signal comes behind its turn"),
}
_FINDINGS = ("cause", "consequence", "safeguard", "action")
_ELEMENT = Role(
    "element",
    Term("the elements", "element, elements, name, node, study node, item"),
    required=True,
)
_ELEMENT_ROLES = (
    _ELEMENT,
    Role("intent", Term("the intents", "intent, design intent, function, description")),
)
_FINDING_ROLES = (
    _ELEMENT,
    Role("guideword", Term("the guidewords", "guideword, guidewords, keyword"), required=True),
    Role("intent", Term("the intents", "intent, intents, design intent")),
    Role("type", Term("the types of deviation", "type, types")),
    Role("deviation", Term("the deviations", "deviation, deviations")),
    Role("cause", Term("the causes", "cause, causes, possible cause, possible causes")),
    Role("consequence", Term("the consequences", "consequence, consequences")),
    Role("safeguard", Term("the safeguards", "safeguard, safeguards, existing safeguards")),
    Role("action", Term("the actions", "action, actions, actions required, recommendations")),
)
_WIDTHS = {"element": 24, "intent": 34, "type": 13, "guideword": 13}
_CONTROL = re.compile(r"[\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff]")
_CELL_LIMIT = 32_767

# The filled cells of each finding, by its element and guideword.
_Findings: TypeAlias = dict[tuple[str, str], list[dict[str, str]]]


@dataclass(frozen=True, repr=False, eq=False)
class Hazop(Result):
    """A HAZOP worksheet, from `hazop`.

    Attributes
    ----------
    rows : pandas.DataFrame
        A row for each deviation, and more where it has several findings.
    provenance : Provenance or None
        How the table of findings was read, or else the table of elements, if there was one.
    """

    rows: pd.DataFrame
    provenance: Provenance | None = None

    @property
    def examined(self) -> pd.DataFrame:
        """The rows that have a finding."""
        return self.rows[(self.rows[list(_FINDINGS)] != "").any(axis=1)]

    def to_frame(self) -> pd.DataFrame:
        return self.rows.copy()

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write an xlsx or CSV file in which no text can act as a formula.

        In xlsx the text is unchanged. In CSV such text gets a leading apostrophe.

        Parameters
        ----------
        path : path
            The file to write, whose name ends in .xlsx or .csv.
        overwrite : bool, default False
            Whether a file that exists may be replaced.
        """
        suffix = Path(path).suffix.lower()
        if suffix not in (".xlsx", ".csv"):
            raise InputError(f"{path}: the name must end in .xlsx or .csv")
        write = write_csv if suffix == ".csv" else _write_xlsx
        with atomic_write(path, overwrite=overwrite) as scratch:
            write(self.rows, scratch)

    def _heading(self) -> str:
        return f"HAZOP worksheet: {len(self.rows):,} rows, {len(self.examined):,} with findings"


def hazop(
    elements: Any,
    *,
    guidewords: Iterable[str] | None = None,
    findings: TableSource | None = None,
    columns: Mapping[str, str | bool] | None = None,
    **reading: Any,
) -> Hazop:
    """Make a HAZOP worksheet, which crosses each element with the guidewords of [1]_.

    Parameters
    ----------
    elements : iterable of str, mapping, path or pandas.DataFrame
        The elements of the design; a mapping to their design intents; or a table of both.
    guidewords : iterable of str, optional
        Some of No, More, Less, As well as, Part of, Reverse, Other than, Early, Late, Before and
        After. By default, all.
    findings : path or pandas.DataFrame, optional
        A table of elements and guidewords, with any of cause, consequence, safeguard and action,
        such as a saved worksheet that the team has filled in. Its other columns are kept too.
    columns : mapping, optional
        Your column for any of these that is not found by its heading, as in ``{"element": "Tag"}``.
        It applies to both tables.
    **reading
        For the tables, the options of `relbench.read_table`.

    Returns
    -------
    Hazop
        The worksheet, which ``save`` writes as a spreadsheet.

    References
    ----------
    .. [1] A. Orekhova, V. Kharchenko and V. Tilinskiy, "Safety case-oriented assessment of
       human-machine interface for NPP I&C systems", 2012, section 5.2 and Table 2.

    Examples
    --------
    >>> from relbench import safety
    >>> safety.hazop(["Alarm list"], guidewords=["No", "Late"]).rows["deviation"].tolist()
    ['Nothing gets through', 'A signal comes too late']
    """
    if not isinstance(columns, Mapping | None):
        raise InputError(f"columns must map roles to names, not {columns!r:.60}")
    given = dict(columns or {})
    is_table = isinstance(elements, str | os.PathLike | pd.DataFrame)
    if findings is None and not is_table and given:
        raise InputError("columns can apply only to a table of elements or of findings")

    provenance = None
    if is_table:
        own = {role: given.get(role) for role in ("element", "intent")}
        intents, provenance = _read_elements(elements, given if findings is None else own, reading)
    else:
        intents = _listed_elements(elements)
    words = _chosen_guidewords(guidewords)
    if len(intents) * len(words) > MAX_ROWS:
        raise InputError(f"{len(intents) * len(words):,} deviations; the limit is {MAX_ROWS:,}")

    found: _Findings = {}
    if findings is not None:
        found, provenance = _read_findings(findings, intents, words, given, reading)

    rows = []
    for element, intent in intents.items():
        for word in words:
            blank = {
                "element": element,
                "intent": intent,
                "type": _GUIDEWORDS[word].type,
                "guideword": word,
                "deviation": _GUIDEWORDS[word].deviation,
                **dict.fromkeys(_FINDINGS, ""),
            }
            rows += [blank | finding for finding in found.get((element, word), [{}])]
    return Hazop(pd.DataFrame(rows).fillna(""), provenance)


def _read_elements(
    source: TableSource, given: Mapping[str, Any], reading: Mapping[str, Any]
) -> tuple[dict[str, str], Provenance]:
    """Each element's intent, from a table in which an element may take several rows."""
    table = open_table(source, _ELEMENT_ROLES, given, reading, need=["element", "intent"])
    columns = resolve(table, _ELEMENT_ROLES, given, within="columns")
    names = table.text(columns["element"])
    typed = table.text(columns["intent"], blank=True) if "intent" in columns else [""] * len(table)

    intents: dict[str, str] = {}
    for row, (name, intent) in enumerate(zip(names, typed, strict=True)):
        if intents.setdefault(name, intent) != intent and intent:
            message = "the element already has another intent; give it two names"
            raise table.error(row, columns["intent"], message)
    return intents, table.provenance(columns)


def _listed_elements(source: Any) -> dict[str, str]:
    if not isinstance(source, Iterable):
        raise InputError(f"elements must be a list, a mapping or a table, not {source!r:.60}")
    pairs = source.items() if isinstance(source, Mapping) else ((name, "") for name in source)

    result: dict[str, str] = {}
    for name, intent in pairs:
        if not isinstance(name, str) or not isinstance(intent, str) or not name.strip():
            raise InputError(
                f"an element and its intent must be text: {name!r:.60}, {intent!r:.60}"
            )
        if name.strip() in result:
            warn(f"the element {name!r} is listed twice, and was taken once", DataWarning)
        result.setdefault(name.strip(), intent)
    if not result:
        raise InputError("there are no elements to examine")
    return result


def _chosen_guidewords(chosen: Iterable[str] | None) -> list[str]:
    if chosen is None:
        return list(_GUIDEWORDS)
    known = {fold(word): word for word in _GUIDEWORDS}
    words = [chosen] if isinstance(chosen, str) else list(chosen)
    for word in words:
        if fold(word) not in known:
            raise InputError(f"unknown guideword {word!r}. {suggest(word, _GUIDEWORDS)}")
    if not words:
        raise InputError(f"choose at least one guideword from {listing(_GUIDEWORDS, 11)}")
    return list(dict.fromkeys(known[fold(word)] for word in words))


def _read_findings(
    source: TableSource,
    elements: Mapping[str, str],
    words: list[str],
    given: Mapping[str, Any],
    reading: Mapping[str, Any],
) -> tuple[_Findings, Provenance]:
    """The team's entries, checked against the worksheet's elements and guidewords."""
    need = ["element", "guideword", *_FINDINGS]
    table = open_table(source, _FINDING_ROLES, given, reading, need=need)
    columns = resolve(table, _FINDING_ROLES, given, within="columns")
    keys = (columns["element"], columns["guideword"])

    # A column with no role is carried over under its own heading.
    roles = {column: role for role, column in columns.items()}
    others = [column for column in table.columns if column not in keys]
    texts = {}
    for column in others:
        title = roles.get(column, f"{column} (as typed)" if column in columns else column)
        texts[title] = table.text(column, blank=True)

    # A CSV file carries the apostrophe that keeps a name from being run as a formula.
    names = {f"'{name}": name for name in elements} | {name: name for name in elements}
    spelt = {fold(word): word for word in words}
    found: _Findings = {}
    for row, (element, word) in enumerate(zip(*map(table.text, keys), strict=True)):
        if element not in names:
            message = f"unknown element {element!r}. {suggest(element, elements)}"
            raise table.error(row, columns["element"], message)
        if fold(word) not in spelt:
            message = f"unknown guideword {word!r}. {suggest(word, words)}"
            raise table.error(row, columns["guideword"], message)
        finding = {title: cells[row] for title, cells in texts.items() if cells[row]}
        found.setdefault((names[element], spelt[fold(word)]), []).append(finding)
    return found, table.provenance(columns)


def _write_xlsx(frame: pd.DataFrame, path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.styles import Alignment, Font, NamedStyle
    from openpyxl.utils import get_column_letter

    book = Workbook()
    book.properties.creator = "relbench"
    book.properties.version = str(FORMAT)
    sheet = book.active
    sheet.title = "HAZOP"
    sheet.freeze_panes = "B2"

    # With the text format, what the team types later stays text too.
    wrapped = Alignment(wrap_text=True, vertical="top")
    for style in ("title", "entry"):
        font = Font(name="Calibri", size=11, bold=style == "title")
        book.add_named_style(NamedStyle(style, font, alignment=wrapped, number_format="@"))

    for row, texts in enumerate([list(frame.columns), *frame.to_numpy().tolist()], 1):
        for column, text in enumerate(texts, 1):
            if _CONTROL.search(text) or len(text) > _CELL_LIMIT:
                raise InputError(
                    f"row {row}, column {frame.columns[column - 1]!r}: a spreadsheet cannot hold "
                    f"control characters or more than {_CELL_LIMIT:,} characters: {text!r:.60}"
                )
            cell = sheet.cell(row, column, text or None)
            cell.style = "title" if row == 1 else "entry"
            if text:
                cell.data_type = "s"  # or a leading = would make it a formula

    for column, name in enumerate(frame.columns, 1):
        sheet.column_dimensions[get_column_letter(column)].width = _WIDTHS.get(name, 36)
    sheet.auto_filter.ref = sheet.dimensions
    book.save(path)
