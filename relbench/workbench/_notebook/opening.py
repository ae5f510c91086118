"""The first call of a study's notebook."""

from __future__ import annotations

import os
import pkgutil
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from IPython import get_ipython
from IPython.display import display

from relbench.core._errors import InputError, suggest
from relbench.core._tables.provenance import on_reading
from relbench.core._tables.questions import set_spelling, spelt_as
from relbench.workbench import _studies
from relbench.workbench._catalogue import Notebook, bundled
from relbench.workbench._notebook.display import FROM_FORM, is_headless, setup
from relbench.workbench._notebook.spelling import FormSpelling
from relbench.workbench._notebook.study import Study

_UNTIL_THE_KERNEL_ENDS = ExitStack()


def open_study(name: str, namespace: dict[str, Any]) -> Any:
    """Begin a study's notebook: call ``setup``, and in JupyterLab show the form.

    From here on the notebook says how each table was read, and a refusal spells its options as
    the study's parameters.

    Parameters
    ----------
    name : str
        The study, such as ``"markov_model"``.
    namespace : dict
        The notebook's ``globals()``, which hold its parameters. The form changes them there.

    Returns
    -------
    Study
        Its ``file`` and ``options`` are for the reader, and its methods word the results.

    Examples
    --------
    >>> from relbench.workbench import open_study
    >>> open_study("markov_model", {"file": ""}).file.name
    'markov_power_supply.csv'
    """
    study = _study_class(name)(name, namespace)
    setup()
    shell = get_ipython()
    if shell is None:
        return study

    notebook = _own_notebook(name, namespace)
    is_attended = _is_attended(shell)
    set_spelling("notebook" if is_attended else "command", notebook.parameters, study.renamed)
    if FROM_FORM in os.environ:
        spelling = FormSpelling(parameters=notebook.parameters, renamed=study.renamed)
        _UNTIL_THE_KERNEL_ENDS.enter_context(spelt_as(spelling))
    on_reading(study.show_reading)
    if is_attended:
        from relbench.workbench._notebook.form import Form

        shell.events.register("pre_run_cell", lambda _: study.forget_readings())
        display(Form(study, notebook, namespace).widget)
    return study


def _study_class(name: str) -> type[Study]:
    """The subclass of ``Study`` that the module ``_studies.name`` defines."""
    modules = (module.name for module in pkgutil.iter_modules(_studies.__path__))
    known = [module for module in modules if not module.startswith("_")]
    if name not in known:
        raise InputError(f"there is no study {name!r}. {suggest(name, known)}")

    module = import_module(f"{_studies.__name__}.{name}")
    classes = (thing for thing in vars(module).values() if isinstance(thing, type))
    return next(
        each for each in classes if each.__module__ == module.__name__ and issubclass(each, Study)
    )


def _own_notebook(name: str, namespace: dict[str, Any]) -> Notebook:
    """The user's copy of the study, if Jupyter says where that is, or else the bundled one."""
    path = Path(namespace.get("__session__", ""))
    if not is_headless() and path.suffix == ".ipynb" and path.is_file():
        copy = Notebook(path)
        if copy.study == name and copy.parameters:
            return copy
    return bundled()[name]


def _is_attended(shell: Any) -> bool:
    """Whether someone could fill in a form. Programs such as papermill allow no input."""
    kernel = getattr(shell, "kernel", None)
    if kernel is None or is_headless():
        return False
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))
