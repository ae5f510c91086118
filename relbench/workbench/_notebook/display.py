"""Showing things so that they read well, verify under nbval, and are saved by a run."""

from __future__ import annotations

import os
import tempfile
import textwrap
import warnings
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import matplotlib as mpl
import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import display
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from relbench.core._errors import AccuracyWarning, DataWarning
from relbench.core._plotting import style
from relbench.core._results import Result, render, render_table, render_text
from relbench.core._tables.headings import key, keys
from relbench.core._tables.provenance import Provenance
from relbench.workbench import _roles
from relbench.workbench._notebook.capture import run_folder, save_table, unused_path
from relbench.workbench._notebook.extension import load_ipython_extension
from relbench.workbench._notebook.ledger import Ledger
from relbench.workbench._notebook.lettering import ignore_missing_glyphs

# Set in a run that a form has started, where options are not spelt for the command line.
FROM_FORM = "RELBENCH_FROM_FORM"

_MOST_PLAIN_ROLES = 8


def is_headless() -> bool:
    """Whether a program runs the notebook, as in ``relbench run`` and the tests."""
    return os.environ.get("RELBENCH_HEADLESS") == "1"


def setup() -> None:
    """Prepare a notebook: apply the plot style, and show warnings and refusals as plain notes.

    Examples
    --------
    >>> from relbench.workbench import setup
    >>> setup()
    """
    mpl.rcParams.update(style() | {"figure.constrained_layout.use": True})
    if shell := get_ipython():
        load_ipython_extension(shell)
        ignore_missing_glyphs()

    # Calling this twice must not wrap the handler twice.
    show_plainly = getattr(warnings.showwarning, "__wrapped__", warnings.showwarning)

    def show_warning(message: Any, category: type[Warning], *where: Any, **more: Any) -> None:
        if issubclass(category, AccuracyWarning | DataWarning):
            caution(f"Warning: {message}")
        else:
            show_plainly(message, category, *where, **more)

    show_warning.__wrapped__ = show_plainly  # type: ignore[attr-defined]
    warnings.showwarning = show_warning


def publish(text: str, markup: str, **mark: Any) -> None:
    """Show one thing, given as text and as HTML. ``mark`` tells the report what it is."""
    if get_ipython() is None:
        print(text)
    else:
        metadata = {_roles.KEY: mark} if mark else None
        display({"text/plain": text, "text/html": markup}, metadata=metadata, raw=True)


def record(**mark: Any) -> None:
    """Leave a mark in the notebook for the run to find, and show nothing."""
    if get_ipython() is not None:
        publish("", "", **mark)


def publish_paragraphs(paragraphs: Sequence[str], **mark: Any) -> None:
    """Show paragraphs of plain text."""
    text = "\n\n".join(textwrap.fill(paragraph, 96) for paragraph in paragraphs)
    publish(text, "".join(map(render_text, paragraphs)), **mark)


def caution(text: str) -> None:
    """Show a reason for doubt. A study's report puts it beside the answer."""
    publish(text, render_text(text, "blockquote"), role=_roles.CAUTION)


def render_reading(record: Provenance) -> str:
    """How a table was read, as HTML. A long list such as "'Crew' as crew" is folded away."""
    plain = {role: column for role, column in record.columns.items() if key(role) in keys(column)}
    if len(plain) <= _MOST_PLAIN_ROLES:
        return render_text(record.describe())

    telling = {role: column for role, column in record.columns.items() if role not in plain}
    summary = (
        f"{replace(record, columns=telling).describe()} "
        f"{len(plain)} columns serve as their headings say."
    )
    roles = ", ".join(f"{column!r} as {role}" for role, column in plain.items())
    return f"<details>{render_text(summary, 'summary')}{render_text(f'{roles}.')}</details>"


def show_figure(drawing: Axes | Figure, name: str, **mark: Any) -> None:
    """Show and close a figure, which a run saves under ``name``."""
    figure: Any = drawing.figure
    figure.set_label(name)
    display(figure, metadata={_roles.KEY: mark} if mark else None)
    plt.close(figure)


def say(*paragraphs: str) -> None:
    """Show computed sentences.

    Parameters
    ----------
    *paragraphs : str
        They stay plain text, whatever names they quote.

    Examples
    --------
    >>> from relbench.workbench import say
    >>> say(f"The plant is available {0.9934:.1%} of the time.")
    The plant is available 99.3% of the time.
    """
    publish_paragraphs(paragraphs)


def show(thing: Any, name: str = "", *, digits: int = 4, rows: int = 60) -> None:
    """Show a table, a result or a figure, which ``relbench run`` also saves.

    Parameters
    ----------
    thing : DataFrame, Series, dict, result, Figure or Axes
        What to show. A figure is closed afterwards.
    name : str, optional
        The name of its file, and of a table's sheet in the run's workbook.
    digits : int, default 4
        The significant digits that are shown. Numbers are saved in full.
    rows : int, default 60
        The rows that are shown. All are saved, and the report links to the rest.

    Examples
    --------
    >>> from relbench.workbench import show
    >>> show({"availability": 0.993412, "failures": 3.2}, "summary", digits=3)
                  value
    availability  0.993
    failures        3.2
    """
    if isinstance(thing, Axes | Figure):
        show_figure(thing, name)
        return

    if isinstance(thing, dict):
        thing = pd.Series(thing, name="value", dtype=object)
    if isinstance(thing, Result):
        text, markup = render(thing, digits, rows)
    else:
        thing = pd.DataFrame(thing)
        text, markup = render_table(thing, digits, rows)

    # A ledger saves itself, row by row.
    mark = {} if isinstance(thing, Ledger) else save_table(thing, name, digits)
    publish(text, markup, **mark)


def output_path(name: str) -> Path:
    """Where a notebook should write a file for the user.

    Parameters
    ----------
    name : str
        The name of the file. It is numbered if it is taken.

    Returns
    -------
    pathlib.Path
        A path that is not in use: among the run's files, or else in the folder ``results``.
    """
    folder = run_folder() or Path(tempfile.mkdtemp() if is_headless() else "results")
    folder.mkdir(exist_ok=True)
    return unused_path(folder, Path(name).name)
