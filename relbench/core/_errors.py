"""The errors and warnings of relbench, and help in wording them."""

from __future__ import annotations

import difflib
import inspect
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager


class InputError(ValueError):
    """The input is malformed, inconsistent, or beyond a stated limit."""

    def _at(self, place: object) -> InputError:
        """This error with a place in front. A subclass that carries more overrides it."""
        return InputError(f"{place}: {self}")


class FitError(RuntimeError):
    """No trustworthy estimate exists for these data."""


class AccuracyWarning(UserWarning):
    """A result is less accurate than its method promises, or its model fits poorly."""


class DataWarning(UserWarning):
    """The input was used, but part of it was merged, dropped or reinterpreted."""


def warn(message: str, category: type[Warning] = AccuracyWarning) -> None:
    """Warn at the first caller outside relbench."""
    frame = inspect.currentframe()
    depth = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == "relbench":
        frame = frame.f_back
        depth += 1
    warnings.warn(message, category, stacklevel=depth)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Join the first few items for a message, and count the rest."""
    texts = [repr(str(item)) if isinstance(item, str) else str(item) for item in items]
    rest = f" and {len(texts) - most:,} more" if len(texts) > most else ""
    return ", ".join(texts[:most]) + rest


def suggest(word: object, choices: Iterable[object]) -> str:
    """A sentence that names the nearest valid choice, or else all of them."""
    names = {str(choice).casefold(): str(choice) for choice in choices}
    if nearest := difflib.get_close_matches(str(word)[:200].casefold(), names, n=1):
        return f"Did you mean {names[nearest[0]]!r}?"
    return f"Choose from {listing(names.values(), 12)}." if names else "There are none."


@contextmanager
def located(place: object) -> Iterator[None]:
    """Put a file name or key in front of any InputError raised inside. Choices are kept."""
    try:
        yield
    except InputError as error:
        raise error._at(place) from None
