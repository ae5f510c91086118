"""Refusals that end with the options which settle them, spelt for where the user is."""

from __future__ import annotations

import inspect
import json
import re
import shlex
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, Literal, TypeAlias

from relbench.core._errors import InputError

Style: TypeAlias = Literal["python", "command", "notebook"]

_MOST_CHOICES = 12


@dataclass(frozen=True)
class Choice:
    """One answer to a question: keywords of the reading function, and when they are right."""

    options: Mapping[str, Any]
    meaning: str = ""


class Question(InputError):
    """The input can be read in several ways, and each of the ``choices`` settles which."""

    def __init__(self, problem: str, choices: Iterable[Choice] = ()) -> None:
        self.problem = problem
        self.choices = tuple(choices)
        super().__init__(_with_choices(problem, self.choices))

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.problem, self.choices)

    def _at(self, place: object) -> Question:
        return Question(f"{place}: {self.problem}", self.choices)


@dataclass(frozen=True)
class Spelling:
    """How options are written: as keywords, as ``-p`` flags, or as a notebook's assignments.

    ``parameters`` are the study's own. Any other option travels in its parameter ``reading``.
    ``renamed`` gives the study's name for a keyword, where the two differ.
    """

    style: Style = "python"
    parameters: Collection[str] = ()
    renamed: Mapping[str, str] = field(default_factory=dict)

    def write(self, options: Mapping[str, Any]) -> str:
        """The options as text that works when pasted."""
        if self.style == "python":
            return ", ".join(f"{name}={value!r}" for name, value in options.items())

        parameters: dict[str, Any] = {}
        for keyword, value in options.items():
            name = keyword if keyword in self.parameters else self.renamed.get(keyword, keyword)
            if name in self.parameters:
                parameters[name] = value
            else:
                parameters.setdefault("reading", {})[keyword] = value

        if self.style == "notebook":
            return "; ".join(_assignment(name, value) for name, value in parameters.items())
        flags = (f"-p {name} {shlex.quote(_typed(value))}" for name, value in parameters.items())
        return " ".join(flags)


_spelling = Spelling()


def set_spelling(
    style: Style, parameters: Collection[str] = (), renamed: Mapping[str, str] | None = None
) -> None:
    """Spell the options of all later messages for a study that has these parameters."""
    global _spelling
    _spelling = Spelling(style, tuple(parameters), dict(renamed or {}))


@contextmanager
def spelt_as(spelling: Spelling) -> Iterator[None]:
    """Use another spelling for the messages that arise inside."""
    global _spelling
    before = _spelling
    _spelling = spelling
    try:
        yield
    finally:
        _spelling = before


def spell(**options: Any) -> str:
    """Options for a warning or a note, as the user would type them here."""
    return _spelling.write(options)


def _with_choices(problem: str, choices: tuple[Choice, ...]) -> str:
    if not choices:
        return problem
    shown = choices
    if len(choices) > _MOST_CHOICES:  # the last one is often the way to say "none of these"
        shown = (*choices[: _MOST_CHOICES - 1], choices[-1])

    lines = []
    for choice in shown:
        remark = f"  # {choice.meaning}" if choice.meaning else ""
        lines.append(f"    {_spelling.write(choice.options)}{remark}")
    stop = "" if problem.endswith((".", "?")) else "."
    request = "Set:" if len(shown) == 1 else "Set one of:"
    return "\n".join([f"{problem}{stop} {request}", *lines])


def _assignment(name: str, value: Any) -> str:
    if isinstance(value, Mapping):  # what the user has put there already must stay
        return f"{name} |= {dict(value)!r}"
    return f"{name} = {value!r}"


def _typed(value: Any) -> str:
    """A value as the command line takes it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, Mapping):
        pairs = [(str(key), _typed(item)) for key, item in value.items()]
        nested = any(isinstance(item, Mapping | list | tuple) for item in value.values())
        if nested or any(_needs_json(text) for pair in pairs for text in pair):
            return _json(dict(value))
        return ",".join(f"{key}={item}" for key, item in pairs)
    if isinstance(value, list | tuple):
        items = [_typed(item) for item in value]
        return _json(value) if any(map(_needs_json, items)) else ",".join(items)
    return str(value)


def _needs_json(text: str) -> bool:
    return not text or text != text.strip() or bool(re.search(r"""[,="'{\[\]]""", text))


def _json(value: Any) -> str:
    # The command line takes an apostrophe for a quotation mark.
    return json.dumps(value, ensure_ascii=False).replace("'", r"\u0027")


def arguments_beside(keyword: str) -> list[str]:
    """The named arguments of the running relbench functions whose ``**`` caught this keyword."""
    names: list[str] = []
    frame = inspect.currentframe()
    while frame is not None:
        if frame.f_globals.get("__name__", "").startswith("relbench."):
            arguments = inspect.getargvalues(frame)
            caught = arguments.locals.get(arguments.keywords or "", ())
            internal = frame.f_globals["__name__"].startswith("relbench.core._tables.table")
            if keyword in caught and not internal:
                names += [name for name in arguments.args if name not in ("self", "cls")]
        frame = frame.f_back
    return names
