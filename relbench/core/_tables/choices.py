"""Fitting a question's choices to the function that the user called."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from relbench.core._tables.questions import Choice, Question


@contextmanager
def keeping(named: Mapping[str, Any]) -> Iterator[None]:
    """Repeat the named columns in a question's choices, since pasting one replaces ``columns``."""
    try:
        yield
    except Question as question:
        choices = []
        for choice in question.choices:
            options = dict(choice.options)
            if "columns" in options:
                options["columns"] = {**named, **options["columns"]}
            choices.append(Choice(options, choice.meaning))
        raise Question(question.problem, choices) from None


@contextmanager
def not_offering(keyword: str) -> Iterator[None]:
    """Drop the choices that need a keyword which this reader lacks."""
    try:
        yield
    except Question as question:
        choices = [choice for choice in question.choices if keyword not in choice.options]
        raise Question(question.problem, choices) from None
