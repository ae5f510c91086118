"""The controls of a study's form: one for each parameter, chosen by its kind."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any

import ipywidgets as widgets

from relbench.core._errors import InputError
from relbench.core._files import LAB_FOLDER
from relbench.core._results import render_text
from relbench.workbench._notebook.capture import unused_path
from relbench.workbench._parameters import Parameter

AUTOMATIC = "automatic"

_NOT_INPUT = {".ipynb", ".html", ".md", ".png", ".svg", ".pdf", ".py", ".pyc"}
_MOST_FILES = 300


def top_folder() -> Path:
    """The top folder of ``relbench lab``, or else the notebook's own."""
    return Path(os.environ.get(LAB_FOLDER) or Path.cwd())


def offered_files() -> list[str]:
    """The files that could be a study's input: the user's own first, and then the examples."""
    top = top_folder()
    names: list[str] = []
    for folder, subfolders, files in os.walk(top):
        place = Path(folder).relative_to(top)
        wanted = (name for name in subfolders if _may_hold_input(name) and len(place.parts) < 2)
        subfolders[:] = sorted(wanted, key=lambda name: (name == "data", name))
        for name in sorted(files):
            if not name.startswith((".", "~$")) and Path(name).suffix.lower() not in _NOT_INPUT:
                names.append((place / name).as_posix())
        if len(names) > _MOST_FILES:
            break
    return names


def _may_hold_input(folder: str) -> bool:
    is_output = folder in ("reports", "results") or folder.endswith("_files")
    return not is_output and not folder.startswith((".", "__"))


def store_upload(name: str, content: bytes) -> str:
    """Put an uploaded file into the top folder, over no other, and return its name there."""
    path = top_folder() / Path(name).name
    if not (path.is_file() and path.read_bytes() == content):
        path = unused_path(path.parent, path.name)
        path.write_bytes(content)
    return path.name


def labelled(name: str, control: Any, help_text: str, extras: Iterable[Any] = ()) -> Any:
    """One row of a form."""
    label = widgets.Label(name, layout={"width": "11em", "flex": "none"})
    control.layout = widgets.Layout(width="19em", flex="none")
    remark = widgets.HTML(render_text(help_text, "small"), layout={"flex": "1 1 12em"})
    return widgets.HBox([label, control, *extras, remark])


def set_visible(widget: Any, is_visible: bool) -> None:
    """Show a widget, or hide it so that it takes no room."""
    widget.layout.display = None if is_visible else "none"


class Field:
    """A parameter's name, control and help, in one ``row``. This one is a box for text.

    ``changed`` is called with the field when the user has changed its value.
    """

    def __init__(self, parameter: Parameter, value: Any, changed: Callable[[Field], None]) -> None:
        self.parameter = parameter
        self._changed = changed
        self._is_being_set = False
        self.control = self._make_control()
        self.control.add_class(f"relbench-field-{parameter.name}")
        self.set(value)
        self.control.observe(self._on_edit, "value")
        self.row = labelled(parameter.name, self.control, parameter.help, self._extras())

    def _make_control(self) -> Any:
        return widgets.Text(continuous_update=False)

    def _extras(self) -> list[Any]:
        return []

    def _on_edit(self, _: Any) -> None:
        if not self._is_being_set:
            self._changed(self)

    def get(self) -> Any:
        """The value that the control stands for. A blank box stands for no value."""
        text = self.control.value.strip()
        if text:
            return self.parameter.convert(text)
        kinds = self.parameter.kind.split(" | ")
        if "None" in kinds:
            return None
        blanks: dict[str, Any] = {"str": "", "list": [], "dict": {}}
        return blanks.get(kinds[0].partition("[")[0], self.parameter.default)

    def set(self, value: Any) -> None:
        """Show a value, without taking that for an edit."""
        self._is_being_set = True
        try:
            self._show(value)
        finally:
            self._is_being_set = False

    def _show(self, value: Any) -> None:
        self.control.value = self.parameter.spell(value)


class Switch(Field):
    """A parameter that is true or false."""

    def _make_control(self) -> Any:
        return widgets.Checkbox(indent=False)

    def get(self) -> bool:
        return self.control.value

    def _show(self, value: Any) -> None:
        self.control.value = bool(value)


class OptionalSwitch(Field):
    """A parameter that is true or false, or is left to the study."""

    _ANSWERS = ((AUTOMATIC, None), ("yes", True), ("no", False))

    def _make_control(self) -> Any:
        return widgets.Dropdown(options=[label for label, _ in self._ANSWERS])

    def get(self) -> bool | None:
        return dict(self._ANSWERS)[self.control.value]

    def _show(self, value: Any) -> None:
        answer = None if value is None else bool(value)
        self.control.value = next(label for label, each in self._ANSWERS if each is answer)


class Menu(Field):
    """A parameter that names one of several things, or is blank."""

    _blank = AUTOMATIC
    _names: tuple[str, ...] = ()

    def _make_control(self) -> Any:
        return widgets.Dropdown()

    def get(self) -> str:
        return self.control.value

    def offer(self, names: Iterable[str], blank: str) -> None:
        """Change the entries, and the label of the blank one. The value stays."""
        self._names = tuple(names)
        self._blank = blank
        self.set(self.get())

    def _show(self, value: Any) -> None:
        chosen = "none" if value is False else str(value or "")
        names = dict.fromkeys(name for name in (*self._names, chosen) if name)
        options = ((self._blank, ""), *((name, name) for name in names))
        if options != self.control.options:
            self.control.options = options
        self.control.value = chosen


class _WithUpload(Field):
    """A field with a button that uploads files into the top folder."""

    _takes_several = False

    def _extras(self) -> list[Any]:
        self._upload = widgets.FileUpload(multiple=self._takes_several, description="Upload")
        self._upload.layout = widgets.Layout(width="9em", flex="none")
        self._upload.observe(self._on_upload, "value")
        return [self._upload]

    def _on_upload(self, _: Any) -> None:
        names = [store_upload(file.name, bytes(file.content)) for file in self._upload.value]
        if names:
            self._upload.value = ()
            self._take(names)

    def _take(self, names: list[str]) -> None:
        raise NotImplementedError


class FileMenu(_WithUpload, Menu):
    """A parameter that names one file."""

    def _make_control(self) -> Any:
        self._names = tuple(offered_files())
        self._blank = "the example" if self.parameter.name == "file" else "none"
        return widgets.Dropdown()

    def _take(self, names: list[str]) -> None:
        self.offer(offered_files(), self._blank)
        self.set(names[0])
        self._changed(self)


class FileList(_WithUpload):
    """A parameter that names several files."""

    _takes_several = True

    def _extras(self) -> list[Any]:
        options = [("add a file", ""), *((name, name) for name in offered_files())]
        self._menu = widgets.Dropdown(options=options, layout={"width": "9em", "flex": "none"})
        self._menu.observe(self._on_pick, "value")
        return [self._menu, *super()._extras()]

    def _on_pick(self, _: Any) -> None:
        if name := self._menu.value:
            self._menu.value = ""
            self._take([name])

    def _take(self, names: list[str]) -> None:
        try:
            present = self.get() or []
        except InputError:
            present = []
        self.set(list(dict.fromkeys([*present, *names])))
        self._changed(self)


def field_class(parameter: Parameter, *, names_a_column: bool) -> type[Field]:
    """The kind of field that suits a parameter."""
    if parameter.is_file:
        return FileList if parameter.kind.startswith("list") else FileMenu
    if names_a_column and parameter.kind.startswith("str"):
        return Menu
    return {"bool": Switch, "bool | None": OptionalSwitch}.get(parameter.kind, Field)
