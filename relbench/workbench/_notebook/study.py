"""What all studies share: their input, their form, and the first screen of their report.

A study is a notebook of plain calls to the package, and a module of the same name in ``_studies``
that puts the results into words. That module defines one subclass of ``Study``.
"""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, ClassVar, TypeVar

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relbench.core._errors import FitError, InputError
from relbench.core._files import locate
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Role
from relbench.core._tables.studies import READERS
from relbench.workbench import _roles
from relbench.workbench._catalogue import example
from relbench.workbench._notebook import display, wording
from relbench.workbench._notebook.capture import save_table

Value = TypeVar("Value")


class Study:
    """One study, with the present values of its notebook's parameters."""

    # The bundled file that is studied when the parameter ``file`` is empty.
    example_file: ClassVar[str] = ""
    # What the report says of that file.
    example_note: ClassVar[str] = "This is an example, and its numbers are synthetic."
    # The parameters that each name a column of the file. The form offers the headings for them.
    column_parameters: ClassVar[tuple[str, ...]] = ()
    # The other parameters that the reader takes under the same name.
    reader_parameters: ClassVar[tuple[str, ...]] = ()
    # The study whose reader this one shares, if it has none of its own.
    reads_like: ClassVar[str] = ""

    def __init__(self, name: str, values: Mapping[str, Any]) -> None:
        self.name = name
        self.values = values
        self._readings: set[str] = set()

    @property
    def renamed(self) -> Mapping[str, str]:
        """The study's parameter for each keyword of the reader that has another name."""
        reader = READERS.get(self.reads_like or self.name)
        return reader.renamed if reader else {}

    @property
    def mapped_roles(self) -> list[Role]:
        """The roles whose columns are named in the parameter ``columns``, if there is one."""
        reader = READERS.get(self.reads_like or self.name)
        if reader is None or not isinstance(self.values.get("columns"), dict):
            return []
        return [
            role
            for role in reader.roles
            if self.renamed.get(role.name, role.name) not in self.column_parameters
        ]

    @property
    def is_example(self) -> bool:
        """Whether the user gave no file."""
        return not self.values.get("file")

    @property
    def file(self) -> Path:
        """The user's file, or else the example."""
        return example(self.example_file) if self.is_example else locate(self.values["file"])

    @property
    def options(self) -> dict[str, Any]:
        """The keywords for the reader: those of its parameters that are set, and ``reading``."""
        options = {}
        for name in (*self.column_parameters, *self.reader_parameters):
            if self.values.get(name) not in ("", None, [], {}):
                options[name] = self.values[name]
        return options | dict(self.values.get("reading") or {})

    def read(self) -> Any:
        """Read the file as the notebook does. The form calls this to show what it finds."""
        return None

    def show_reading(self, record: Provenance) -> None:
        """Say which columns and rows were used, and save the others. Readers call this."""
        text = record.describe()
        if text in self._readings:  # a study may read its file once for each model that it tries
            return
        self._readings.add(text)

        mark = {} if record.left_out.empty else save_table(record.left_out, "left_out")
        markup = display.render_reading(record)
        display.publish(textwrap.fill(text, 96), markup, role=_roles.READING, **mark)

    def forget_readings(self) -> None:
        """Let ``show_reading`` repeat itself, as it should when the user runs a cell again."""
        self._readings.clear()

    def answer(
        self,
        *paragraphs: str,
        figure: Axes | Figure | None = None,
        name: str = "answer",
        cautions: Iterable[str] = (),
        subject: str | None = None,
    ) -> None:
        """Give the first screen of the report, once.

        ``figure`` is saved under ``name``. ``subject`` completes the report's title; by default it
        is the name of the file. Warnings join the ``cautions``, whenever they are raised.
        """
        if not subject and (self.example_file or not self.is_example):
            subject = self.file.name
        note = [self.example_note] if self.is_example and self.example_file else []
        said = [paragraph for paragraph in (*paragraphs, *note) if paragraph]
        display.publish_paragraphs(said, role=_roles.ANSWER, subject=subject or "")

        for caution in cautions:
            display.caution(wording.sentence(caution))
        if figure is not None:
            display.show_figure(figure, name, role=_roles.KEY_FIGURE)

    def hold(self, name: str, value: Value, time_unit: str | None = "") -> Value:
        """Record and return the value that the parameter ``name`` takes, given or by default.

        A sweep passes the value at its first point on to the others, and shows it in its table.
        """
        plain = value.item() if hasattr(value, "item") else value
        display.record(role=_roles.HELD, name=name, value=plain, time_unit=time_unit or "")
        return value

    @contextmanager
    def optional(self, lead: str) -> Iterator[None]:
        """Let a part of the report be refused: say ``lead`` and the reason, and go on."""
        try:
            yield
        except (InputError, FitError) as reason:
            display.say(wording.sentence(f"{lead}: {reason}"))
