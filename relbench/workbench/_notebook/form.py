"""A study's form in JupyterLab: choose a file, correct its columns, run, and save the report.

The form is made from the notebook's parameters, and writes what the user enters back into the
notebook's variables. Its button runs the notebook just as ``relbench run`` does.
"""

from __future__ import annotations

import base64
import html
import os
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from copy import deepcopy
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import ipywidgets as widgets
import numpy as np
import pandas as pd

from relbench.core._errors import AccuracyWarning, DataWarning, FitError, InputError
from relbench.core._files import locate
from relbench.core._results import render_table, render_text
from relbench.core._tables.provenance import Provenance, on_reading
from relbench.core._tables.questions import Choice, Question, spelt_as
from relbench.core._tables.table import Table, load_table
from relbench.workbench._catalogue import Notebook
from relbench.workbench._notebook.columns import ColumnMenus
from relbench.workbench._notebook.display import FROM_FORM, render_reading
from relbench.workbench._notebook.fields import Field, field_class, top_folder
from relbench.workbench._notebook.spelling import FormSpelling, as_parameters
from relbench.workbench._notebook.study import Study

_TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm")
_TABLE_OPTIONS = ("sheet", "encoding", "delimiter", "header_row")
_PREVIEW_ROWS = 4
_MOST_BUTTONS = 30
_STYLE = """<style>
.relbench-form { border: 1px solid var(--jp-border-color2); padding: .4em 1em 1em; }
.relbench-form .widget-html-content { line-height: 1.45; min-width: 0; }
.relbench-form h4 { margin: .9em 0 .2em; }
.relbench-form p { margin: .3em 0; }
.relbench-form small { display: block; margin: .4em 0 0 .5em; color: var(--jp-ui-font-color2); }
.relbench-form blockquote { margin: .3em 0; padding: .4em .8em; border-left: 4px solid #e69f00;
  background: #e69f0022; white-space: pre-wrap; }
.relbench-form .preview { overflow-x: auto; }
.relbench-form table { border-collapse: collapse; white-space: nowrap; }
.relbench-form th, .relbench-form td { padding: .1em .7em; text-align: left;
  border-bottom: 1px solid var(--jp-border-color2); }
.relbench-form a { color: var(--jp-content-link-color); }
.relbench-form iframe { width: 100%; height: 42em; border: 1px solid var(--jp-border-color2); }
</style>"""


class _Entry(NamedTuple):
    """A value from the form, and the one from the parameters cell that it replaced."""

    value: Any
    replaced: Any


# Running all cells resets the parameters and makes a new form, which takes the entries up again.
_ENTRIES: dict[str, dict[str, _Entry]] = {}


@dataclass
class _Trial:
    """What came of reading the file with the present parameters."""

    records: list[Provenance] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    refusal: Exception | None = None


class Form:
    """The form of one study. ``widget`` is what the notebook displays."""

    def __init__(self, study: Study, notebook: Notebook, namespace: dict[str, Any]) -> None:
        self._study = study
        self._notebook = notebook
        self._namespace = namespace
        self._job: Any = None
        self._run: Any = None
        self._take_up_entries()

        self._fields: dict[str, Field] = {}
        for name, parameter in notebook.parameters.items():
            kind = field_class(parameter, names_a_column=name in study.column_parameters)
            self._fields[name] = kind(parameter, namespace[name], self._on_edit)
        column_fields = {
            name: each for name, each in self._fields.items() if name in study.column_parameters
        }
        self._columns = ColumnMenus(study, column_fields, self._on_column_chosen)

        self._preview = widgets.HTML()
        self._reading = widgets.HTML().add_class("relbench-reading")
        self._choices = widgets.VBox()
        self._status = widgets.HTML().add_class("relbench-status")
        self._report = widgets.HTML()
        self._run_button = _button("Run", self.run, button_style="primary")
        self._save_button = _button("Save the report in", self.save, disabled=True)
        self._folder = widgets.Text()
        self.widget = self._lay_out()
        self._describe_file()

    def _take_up_entries(self) -> None:
        """Restore earlier entries, except where the user has edited the parameters cell since."""
        self._entries = _ENTRIES.setdefault(self._study.name, {})
        for name, default in self._notebook.defaults.items():
            self._namespace.setdefault(name, default)
        for name, entry in list(self._entries.items()):
            if self._namespace[name] in (entry.replaced, entry.value):
                self._namespace[name] = deepcopy(entry.value)
            else:
                del self._entries[name]

        # Later cells may reuse a parameter's name, so the form keeps its own copy.
        self._values = {name: deepcopy(self._namespace[name]) for name in self._notebook.parameters}

    def _lay_out(self) -> Any:
        files = []
        settings = []
        for name, each in self._fields.items():
            if each.parameter.is_file:
                files.append(each.row)
            elif name not in self._study.column_parameters:
                settings.append(each.row)

        rows = [widgets.HTML(_STYLE, layout={"display": "none"})]
        if files:
            rows += [widgets.HTML("<h4>Your file</h4>"), *files, self._preview]
        rows += [self._columns.widget, self._reading, self._choices]
        if settings:
            rows += [widgets.HTML("<h4>Settings</h4>"), *settings]

        buttons = [self._run_button, self._save_button, self._folder]
        rows += [widgets.HBox(buttons, layout={"margin": "1em 0 0"}), self._status, self._report]
        return widgets.VBox(rows).add_class("relbench-form")

    def _on_edit(self, edited: Field) -> None:
        try:
            value = edited.get()
        except InputError as refusal:
            self._tell(refusal)
            return
        self._enter({edited.parameter.name: value})

    def _on_column_chosen(self, role: str, column: str) -> None:
        named = self._values["columns"] | {role: column}
        if not column:
            del named[role]
        self._enter({"columns": named})

    def _can_enter(self, choice: Choice) -> bool:
        names = {*self._values, *self._study.renamed}
        return "reading" in names or names.issuperset(choice.options)

    def _choose(self, choice: Choice) -> None:
        """Enter the options that answer the reader's question."""
        values = as_parameters(choice.options, self._notebook.parameters, self._study.renamed)
        for name, value in values.items():
            if isinstance(value, dict):
                values[name] = (self._values[name] or {}) | value
        self._enter(values)

    def _enter(self, values: Mapping[str, Any]) -> None:
        """Give parameters new values: in the form, and in the notebook."""
        for name, value in values.items():
            replaced = self._entries[name].replaced if name in self._entries else self._values[name]
            self._entries[name] = _Entry(value, replaced)
            self._values[name] = value
            self._fields[name].set(value)
        self._namespace.update(deepcopy(self._values))

        # A report that no longer matches the form must not be saved by mistake.
        self._show_run(None)
        self._describe_file()

    def _try_reading(self) -> _Trial:
        trial = _Trial()
        on_reading(trial.records.append)
        spelling = FormSpelling(parameters=self._notebook.parameters, renamed=self._study.renamed)
        with spelt_as(spelling), warnings.catch_warnings(record=True, action="always") as caught:
            try:
                self._study.read()
            except Exception as error:  # whatever it is, a widget would swallow it
                trial.refusal = error
            finally:
                on_reading(self._study.show_reading)

        ours = (each for each in caught if issubclass(each.category, DataWarning | AccuracyWarning))
        trial.warnings = list(dict.fromkeys(f"Warning: {each.message}" for each in ours))
        return trial

    def _describe_file(self) -> None:
        """Show the first rows, the role of each column, and any warning or refusal."""
        trial = self._try_reading()
        record = trial.records[0] if trial.records else None
        table = self._open_table(record)
        self._preview.value = "" if table is None else _first_rows(table)
        self._columns.update(self._values.get("columns") or {}, table, record)

        notes = list(dict.fromkeys(map(render_reading, trial.records)))
        notes += [render_text(text, "blockquote") for text in trial.warnings]
        choices: tuple[Choice, ...] = ()
        if isinstance(trial.refusal, Question):
            notes.append(render_text(trial.refusal.problem, "blockquote"))
            choices = tuple(filter(self._can_enter, trial.refusal.choices))[:_MOST_BUTTONS]
        elif trial.refusal:
            notes.append(render_text(_message(trial.refusal), "blockquote"))
        self._reading.value = "".join(notes)
        self._choices.children = [
            _button(_label(choice), partial(self._choose, choice)) for choice in choices
        ]

    def _open_table(self, record: Provenance | None) -> Table | None:
        """The file as a table, if it is one."""
        reading = self._values.get("reading") or {}
        options = {name: reading[name] for name in _TABLE_OPTIONS if name in reading}
        if record and record.sheet:
            options["sheet"] = record.sheet

        # If this fails, the study's own reader has failed too, and has said why.
        with suppress(InputError), warnings.catch_warnings(action="ignore"):
            if self._study.file.suffix.lower() in _TABLE_SUFFIXES:
                return load_table(self._study.file, **options)
        return None

    def run(self) -> None:
        """Run the notebook with the form's values, and show its report."""
        from relbench.workbench._run.batch import run_all
        from relbench.workbench._run.runner import Job

        self._show_run(None)
        try:
            for each in self._fields.values():
                each.get()
        except InputError as refusal:
            self._tell(refusal)
            return

        # The notebook is read afresh, so that the user's saved edits count.
        notebook = Notebook(self._notebook.path)
        job = Job(notebook, self._values_from_top(), top_folder(), {FROM_FORM: "1"})
        self._status.value = render_text("Running…")
        self._run_button.disabled = True
        try:
            [(_, run)] = run_all([job])
        except KeyboardInterrupt:
            self._status.value = render_text("The run was interrupted.")
            return
        finally:
            self._run_button.disabled = False

        if run.problem:
            self._status.value = render_text(run.problem, "blockquote")
        else:
            self._job = job
            self._show_run(run)

    def _values_from_top(self) -> dict[str, Any]:
        """The values for a run in the top folder. A file may have been named from the notebook."""
        values = dict(self._values)
        for name, value in self._values.items():
            if self._notebook.parameters[name].is_file and value:
                is_list = isinstance(value, list | tuple)
                values[name] = list(map(_from_top, value)) if is_list else _from_top(value)
        return values

    def _show_run(self, run: Any) -> None:
        self._run = run
        self._save_button.disabled = run is None
        if run is None:
            self._status.value = ""
            self._report.value = ""
            return

        name = f"{run.notebook.name}.html"
        page = run.files[name]
        address = f"data:text/html;base64,{base64.b64encode(page).decode()}"
        self._status.value = (
            f'<p>Done. <a download="{html.escape(name)}" href="{address}">Download the report</a>, '
            "or save it with its tables and figures. Run the cells below to get these results in "
            "Python.</p>"
        )
        # Without a base of its own, a link within the page would lead to JupyterLab's address.
        inner = page.decode().replace("<head>", '<head><base href="about:srcdoc">', 1)
        self._report.value = f'<iframe sandbox srcdoc="{html.escape(inner)}"></iframe>'

        # Each file gets a folder of its own, unless the user has typed another.
        subject = Path(self._values.get("file") or self._study.name).stem
        if self._folder.value in ("", self._folder.placeholder):
            self._folder.placeholder = f"reports/{subject}"
            self._folder.value = self._folder.placeholder

    def save(self) -> None:
        """Write the last run's files, as ``relbench run --out`` would."""
        folder = Path(self._folder.value.strip() or self._folder.placeholder)
        try:
            self._run.publish(self._job.outputs(top_folder() / folder.expanduser()))
        except (InputError, OSError) as refusal:
            self._tell(refusal)
        else:
            report = folder / f"{self._run.notebook.name}.html"
            self._status.value = render_text(f"Saved {report}, with its tables and figures.")

    def _tell(self, refusal: Exception) -> None:
        self._status.value = render_text(_message(refusal), "blockquote")


def _button(label: str, action: Callable[[], None], **options: Any) -> Any:
    layout = {"width": "max-content", "min_width": "8em", "max_width": "99%"}
    button = widgets.Button(description=label, layout=layout, **options)
    button.on_click(lambda _: action())
    return button


def _label(choice: Choice) -> str:
    options = ", ".join(f"{name} = {value!r}" for name, value in choice.options.items())
    return f"Set {options}: {choice.meaning}" if choice.meaning else f"Set {options}"


def _message(error: Exception) -> str:
    if isinstance(error, InputError | FitError):
        return str(error)
    return f"{type(error).__name__}: {error}"


def _first_rows(table: Table) -> str:
    """The top of a table, as HTML."""
    top = table.take(np.arange(len(table)) < _PREVIEW_ROWS)
    readable = filter(table.is_readable, table.columns)
    cells = pd.DataFrame({column: top.text(column, blank=True) for column in readable})
    _, markup = render_table(cells)
    return f'<div class="preview">{markup}</div>'


def _from_top(name: Any) -> str:
    path = Path(os.path.abspath(locate(name)))
    if not path.is_file():
        return str(name)
    top = top_folder()
    return path.relative_to(top).as_posix() if path.is_relative_to(top) else str(path)
