"""``relbench inspect``: what a file holds, and the command for each study that fits it."""

from __future__ import annotations

import re
import shlex
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from contextlib import suppress
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from relbench.core._errors import DataWarning, InputError, listing
from relbench.core._files import read_bytes
from relbench.core._tables import formats
from relbench.core._tables.questions import Spelling, spelt_as
from relbench.core._tables.resolver import open_table
from relbench.core._tables.sheets import MAX_BYTES
from relbench.core._tables.studies import OPENERS, READERS, Guess, guess
from relbench.core._tables.table import Table, open_workbook
from relbench.core._tables.units import rate_unit_of, unit_of
from relbench.core._toml import read_toml
from relbench.workbench._catalogue import bundled
from relbench.workbench._notebook.wording import counted

# Importing a topic registers its studies.
_TOPICS = ("growth", "lifedata", "markov", "systems", "design", "networks", "safety", "software")
_MOST_COLUMNS = 60
_MOST_CHOICES = 6
_LARGEST_FORM = 2_000_000  # bytes
_KINDS = {"number": "numbers", "date": "dates", "clock": "times of day", "empty": "nothing"}


class _Model(NamedTuple):
    """A file that is no table: what it is, what it holds, and the studies that read it."""

    kind: str
    facts: str
    studies: tuple[str, ...]


def describe(path: Path, reading: Mapping[str, Any]) -> Iterator[str]:
    """The lines that describe a file. ``reading`` has the user's options for tables."""
    raw = read_bytes(path, MAX_BYTES)
    model = _as_model(path, raw)
    if model is None:
        with spelt_as(Spelling("command", ["reading"])):
            yield from _describe_tables(path, reading)
        return

    if reading:
        raise InputError(f"{path.name} is {model.kind}, to which reading options do not apply")
    yield _printable(f"{path.name} is {model.kind}, with {model.facts}.")
    yield ""
    studies = [study for study in model.studies if study in bundled("studies")]
    for study in studies:
        yield _title(study)
        yield f"    {_command(study, path, {})}"
    if not studies:
        yield "No study reads such a file."


def _as_model(path: Path, raw: bytes) -> _Model | None:
    found = formats.other_format(raw, path.name)

    def count(pattern: bytes, noun: str) -> str:
        return counted(len(re.findall(pattern, raw)), noun)

    if found == formats.TOML:
        return _toml_model(path)
    if found == formats.OPEN_PSA:
        gates = count(rb"<define-gate\b", "gate")
        events = count(rb"<define-basic-event\b", "basic event")
        return _Model(found.name, f"{gates} and {events}", ("fault_tree",))
    if found in (formats.GRAPHML, formats.GML):
        nodes = count(rb"<node\b|\bnode\s*\[", "node")
        links = count(rb"<edge\b|\bedge\s*\[", "link")
        return _Model(found.name, f"{nodes} and {links}", ("network",))
    if found == formats.SNDLIB:
        links = count(rb"<link\b|(?m:^)\s*\S+ \( \S+ \S+ \)( [-\d.]+){4} \(", "link")
        return _Model(found.name, links, ("network",))
    if found == formats.PRISM:
        transitions = count(rb"(?m)^ *\d+[ \t]+\d+[ \t]+\S", "transition")
        return _Model(found.name, transitions, ("markov_model",))
    return None


def _toml_model(path: Path) -> _Model:
    content = read_toml(path, newest=1_000)  # the study says whether it knows this version
    if isinstance(phases := content.get("phases"), list):
        return _Model("a phased mission", counted(len(phases), "phase"), ("system_model",))
    if isinstance(components := content.get("components"), dict):
        facts = counted(len(components), "component")
        return _Model("a model of a plant", facts, ("system_model",))
    if isinstance(gates := content.get("gates"), dict):
        return _Model("a fault tree", counted(len(gates), "gate"), ("fault_tree",))
    return _Model("a TOML file", f"the keys {listing(content)}", ())


def _describe_tables(path: Path, reading: Mapping[str, Any]) -> Iterator[str]:
    for topic in _TOPICS:
        import_module(f"relbench.{topic}")
    book = open_workbook(path)
    if book is None or len(book.titles) == 1 or reading.get("sheet"):
        yield from _describe_table(path, reading)
        return

    yield _printable(f"{path.name} is a workbook with the sheets {listing(book.titles, 50)}.")
    for title in book.titles:
        yield ""
        try:
            yield from _describe_table(path, {**reading, "sheet": title})
        except InputError as error:
            yield _printable(f"The sheet {title!r} cannot be read: {error}")
        if not book.is_visible(title):
            yield "This sheet is hidden."


def _describe_table(path: Path, reading: Mapping[str, Any]) -> Iterator[str]:
    with warnings.catch_warnings(record=True, action="always") as caught:
        table = _open(path, reading)
    guesses = [guess(study, table) for study in READERS if study in bundled("studies")]
    fitting = sorted(filter(None, guesses), key=lambda each: -each.evidence)
    fitting = [each for each in fitting if each.is_sure] or fitting

    place = f"{table.name}, sheet {table.sheet!r}" if table.sheet else table.name
    rows = counted(len(table), "row")
    yield _printable(f"{place}: {rows} below the header, which is row {table.header_row}.")
    for warning in caught:
        if issubclass(warning.category, DataWarning):
            yield _printable(f"Warning: {warning.message}")
    yield ""
    yield from _column_lines(table, fitting)
    yield ""
    for each in fitting:
        yield from _suggestion(each, path, reading)
    if unsaved := [column for column in table.columns if not table.is_readable(column)]:
        advice = "open the workbook in a spreadsheet program, and save it"
        yield _printable(f"Formulas in {listing(unsaved)} have no stored value: {advice}.")
    elif not fitting:
        yield "No study recognises these headings. 'relbench list' shows how to name the columns."


def _open(path: Path, reading: Mapping[str, Any]) -> Table:
    """The table; for a form whose study finds the header itself, as that study reads it."""
    for study, open_form in OPENERS.items() if path.stat().st_size < _LARGEST_FORM else ():
        is_form = False
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            is_form = guess(study, open_form(path, reading)) is not None
        if is_form:
            return open_form(path, reading)
    return open_table(path, (), {}, reading)


def _column_lines(table: Table, guesses: list[Guess]) -> list[str]:
    """A line for each column: what it holds, and its role in each study."""
    rows = []
    for column in table.columns[:_MOST_COLUMNS]:
        row = {"column": column, **_facts(table, column)}
        for each in guesses:
            if each.question is None:
                roles = [role for role, name in each.columns.items() if name == column]
                row[f"in {each.study}"] = ", ".join(roles) or "-"
        rows.append(row)

    frame = pd.DataFrame(rows)
    cells = [list(frame.columns), *frame.map(_printable).to_numpy().tolist()]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  " + "  ".join(map(str.ljust, row, widths)).rstrip() for row in cells]
    if len(table.columns) > _MOST_COLUMNS:
        lines.append(f"  and {len(table.columns) - _MOST_COLUMNS:,} more columns")
    return lines


def _facts(table: Table, column: str) -> dict[str, str]:
    if not table.is_readable(column):
        return {"holds": "formulas without values", "first cell": ""}
    content = table.content(column)
    holds = "flags" if content.is_flag() else _KINDS.get(content.kind, "text")
    if content.kind == "number" and (per := rate_unit_of(column).time_unit):
        holds += f", per {per.removesuffix('s')}"
    elif holds == "numbers" and len(column) > 1 and (unit := unit_of(column)):
        holds += f", in {unit}"

    first = next(filter(None, table.take(range(min(len(table), 50))).text(column, blank=True)), "")
    return {"holds": holds, "first cell": first if len(first) <= 25 else f"{first[:22]}..."}


def _suggestion(found: Guess, path: Path, reading: Mapping[str, Any]) -> Iterator[str]:
    """A study's command; or its question, and a command for each answer."""
    yield _title(found.study)
    if found.question is None or not found.question.choices:
        yield f"    {_command(found.study, path, reading)}"
        return
    problem = _printable(found.question.problem.removeprefix(f"{path.name}: "))
    yield from textwrap.wrap(f"It asks: {problem}", 96, initial_indent="  ", subsequent_indent="  ")
    choices = found.question.choices
    if len(choices) > _MOST_CHOICES:
        choices = (*choices[: _MOST_CHOICES - 1], choices[-1])
    for choice in choices:
        remark = f"  # {choice.meaning}" if choice.meaning else ""
        yield f"    {_command(found.study, path, {**reading, **choice.options})}{remark}"


def _title(study: str) -> str:
    return f"{bundled('studies')[study].title}:"


def _command(study: str, path: Path, options: Mapping[str, Any]) -> str:
    parameters = bundled("studies")[study].parameters
    if "reading" not in parameters:  # such a study finds its own sheets
        options = {name: value for name, value in options.items() if name in parameters}
    renamed = READERS[study].renamed if study in READERS else {}
    flags = Spelling("command", parameters, renamed).write(options)
    return f"relbench run {study} -p file {shlex.quote(str(path))} {flags}".rstrip()


def _printable(text: str) -> str:
    """Text in which a file's line breaks and control codes cannot upset the terminal."""
    return "".join(sign if sign.isprintable() else " " for sign in text)
