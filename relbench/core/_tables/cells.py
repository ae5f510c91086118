"""Numbers, flags and names as people type them. What can be read in two ways is never guessed."""

from __future__ import annotations

import re
import unicodedata
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables.questions import Choice

MISSING = frozenset({"", "na", "n/a", "nan", "null", "none", "-", "–", "—", "#n/a"})
# Excel saves TRUE and FALSE in its own language.
FLAGS = {
    **dict.fromkeys(("1", "1.0", "1,0", "true", "yes", "y", "wahr", "ja", "vrai", "oui"), True),
    **dict.fromkeys(("0", "0.0", "0,0", "false", "no", "n", "falsch", "nein", "faux"), False),
    "non": False,
}

_PLAIN = re.compile(r"[+-]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
_EITHER = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")  # 1.234: a fraction, or thousands?
_GROUPED = {
    decimal: re.compile(rf"[+-]?[1-9][0-9]{{0,2}}(?:[{marks} '’][0-9]{{3}})+(?:\{decimal}[0-9]*)?")
    for decimal, marks in ((".", ","), (",", "."))
}
_SIGN = r"(?:US|[ACR])?\$|[€£¥₹₩₽₪₺]|(?:USD|EUR|GBP|CHF|JPY|CNY|INR|SEK|NOK|DKK|PLN|kr\.?|zł)"
_CURRENCY = re.compile(rf"^([+-]?)({_SIGN}) ?(?=[\d.,+-])|(?<=\d) ?({_SIGN})$")

# How each month's name begins in English, German, French, Spanish, Italian, Dutch and Portuguese.
# Dates are matched in ASCII, where a letter with an accent has become a question mark.
_MONTHS = (
    "jan|ene|gen",
    "feb|f[eé?]v",
    "m[aä?]r|mrz|mrt",
    "apr|avr|abr",
    "may|mai|mei|mag",
    "jun|juin|giu",
    "jul|juil|lug",
    "aug|ao[uû?]|ago",
    "sep|set",
    "oct|okt|ott|out",
    "nov",
    "d[eé?]c|dez|dic",
)
_WEEKDAY = r"(?:[a-z]+\.?,? )?"
_MONTH = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
# How a date may be written. Whatever follows it is the time of day.
DATE_LAYOUTS = tuple(
    re.compile(layout, re.IGNORECASE)
    for layout in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)(?=$|[T ])",
        r"(?P<day>\d\d?)(?P<mark>[-/.])(?P<month>\d\d?)(?P=mark)(?P<year>\d{4}|\d\d)(?=$|[T ,])",
        rf"{_WEEKDAY}(?P<day>\d\d?)(?:[-/ ]|\. ?){_MONTH}[-/ ,]+(?P<year>\d{{4}}|\d\d)\b(?!:)",
        rf"{_WEEKDAY}{_MONTH} (?P<day>\d\d?),? (?P<year>\d{{4}})\b",
    )
)


class AmbiguousCells(Exception):
    """Cells that can be read in two ways: their positions, why, and the options that decide."""

    def __init__(self, positions: Any, reason: str, choices: Sequence[Choice]) -> None:
        self.positions = positions
        self.reason = reason
        self.choices = choices


def fold(name: object) -> str:
    """A name with its letter case and spacing made irrelevant."""
    return " ".join(unicodedata.normalize("NFKC", str(name)).casefold().replace("_", " ").split())


def lookalike(names: Iterable[str]) -> tuple[int, str] | None:
    """The place of the first name that may be a slip for an earlier one, and a sentence on it."""
    first: dict[str, str] = {}
    slips = []
    for place, name in enumerate(names):
        earlier = first.setdefault(fold(name).rstrip("."), name)
        if earlier != name:
            slips.append((place, name, earlier))
    if not slips:
        return None

    (place, name, earlier), *rest = slips
    more = f"; check {listing(other for _, other, _ in rest)} too" if rest else ""
    return place, f"{name!r} resembles {earlier!r}, but counts as another name{more}"


def as_text(value: Any) -> str:
    """A cell of any type as it would be typed."""
    if isinstance(value, str):
        return value.strip() if value.isascii() else unicodedata.normalize("NFC", value).strip()
    if value is None or (pd.api.types.is_scalar(value) and pd.isna(value)):
        return ""
    if isinstance(value, float) and value.is_integer() and abs(value) < 1e15:
        return str(int(value))
    return str(value)


def tidy(text: str) -> str:
    """Text with plain digits, spaces and minus signs."""
    return text if text.isascii() else unicodedata.normalize("NFKC", text).replace("−", "-")


def currency_of(text: str) -> str:
    """The currency sign before or after a number, or else ""."""
    match = _CURRENCY.search(tidy(text))
    return (match[2] or match[3]) if match else ""


def _without_currency(text: str) -> str:
    return _CURRENCY.sub(r"\1", tidy(text), count=1)


def _without_percent(text: str) -> str:
    return text.removesuffix("%").rstrip()


def to_number(text: str, decimal: str) -> float | None:
    """The number that ``text`` is under one decimal mark, if it is one."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = _without_currency(text)
    thousands = "," if decimal == "." else "."
    if _GROUPED[decimal].fullmatch(text):
        text = re.sub(f"[{thousands} '’]", "", text)
    if thousands in text:
        return None
    text = text.replace(",", ".")
    return float(text) if _PLAIN.fullmatch(text) else None


def any_number(text: str) -> float | None:
    """The number that ``text`` is under either decimal mark, for judging a column."""
    bare = _without_percent(text)
    number = to_number(bare, ".")
    return to_number(bare, ",") if number is None else number


def to_flag(text: str) -> bool | None:
    """True for 1, 1.00, "yes" and the like, False for their opposites, and otherwise None."""
    return FLAGS.get(re.sub(r"^([01])[.,]0*$", r"\1", text.lower()))


def is_number(text: str) -> bool:
    """Whether this is a number or a percentage, under either decimal mark."""
    return any_number(text) is not None


def is_clock(text: str) -> bool:
    """Whether this is a time of day without a date, or a duration such as 1:30."""
    pattern = r"\d+:\d\d(:\d\d(\.\d+)?)?( ?[ap]\.?m\.?)?( ?[a-z]{1,4}| ?[+-]\d\d:?\d\d)?"
    return bool(re.fullmatch(pattern, text, re.IGNORECASE))


def is_date(text: str) -> bool:
    """Whether this has the shape of a date."""
    return any(layout.match(text) for layout in DATE_LAYOUTS)


def month_of(name: str) -> int:
    """The number of the month whose name begins so, or else 0."""
    numbers = (number for number, start in enumerate(_MONTHS, 1) if re.match(start, name.lower()))
    return next(numbers, 0)


def is_value(text: str) -> bool:
    """Whether this is a number or a date, and so hardly a column's name."""
    return is_number(text) or is_date(text)


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that some cell can only be read with."""
    marks: set[str] = set()
    for text in texts:
        if "." in text or "," in text:
            bare = _without_percent(text)
            possible = [mark for mark in ".," if to_number(bare, mark) is not None]
            if len(possible) == 1:
                marks.update(possible)
    return marks


def parse_numbers(texts: Array, decimal: str | None, hint: str | None, percent: bool) -> Array:
    """Numbers, with NaN for all else. ``hint`` is the decimal mark that the whole file suggests."""
    bare = list(map(_without_percent, texts)) if percent else list(texts)
    decimal = decimal or _decimal_mark(bare, hint)
    numbers = np.array([to_number(text, decimal) for text in bare], dtype=float)
    if percent:
        numbers /= [100 if text.endswith("%") else 1 for text in texts]
    return numbers


def _decimal_mark(texts: list[str], hint: str | None) -> str:
    """The mark that these cells show, or else the hint; unless some cell depends on a guess."""
    marks = decimal_marks(texts)
    decimal = marks.pop() if len(marks) == 1 else hint
    # Bare 2.500 beside 1,5 may be a slip of the finger; beside 1.234,5 it is not.
    grouped = any("." in text and "," in text for text in texts)
    if decimal and (grouped or decimal == hint):
        return decimal

    doubtful = [
        place
        for place, text in enumerate(texts)
        if _EITHER.fullmatch(_without_currency(text)) and not (decimal and decimal in text)
    ]
    if doubtful:
        choices = [
            Choice({"decimal": word}, f"if it is {to_number(texts[doubtful[0]], mark):g}")
            for word, mark in (("point", "."), ("comma", ","))
        ]
        reason = "can be read with a decimal mark or a thousands separator"
        raise AmbiguousCells(doubtful, reason, choices)
    return decimal or "."
