"""Units as headings state them: ``MTBF (h)``, ``down_day`` or ``Failure rate (1/h)``."""

from __future__ import annotations

import re
import unicodedata
from typing import NamedTuple

from relbench.core._tables.headings import UNITS, words

SECONDS = {
    "seconds": 1.0,
    "minutes": 60,
    "hours": 3600,
    "days": 86_400,
    "weeks": 604_800,
    "years": 31_557_600,
    "milliseconds": 0.001,
}
_MULTIPLES = {"thousand": 1e3, "million": 1e6, "mio": 1e6, "billion": 1e9, "k": 1e3, "tsd": 1e3}
_PER = re.compile(
    r"(?:(?<![a-z])(?:per|pro|je)(?![a-z])|/)\s*"
    r"(?:10\^(?P<power>\d+)|(?P<number>\d[\d,]*(?:e\+?\d+)?)|(?P<word>thousand|million|billion|mio|k\b))?"
    r"\.?\s*(?P<unit>[^\W\d_]+)"
)
_MULTIPLE = re.compile(
    r"(?<![\w.,^-])(?P<times>[x×*] ?)?"
    r"(?:(?:10\^|10\*\*|1?e\+?)(?P<power>\d\d?)|(?P<number>10{2,}|10*(?:[,.' ]000)+)(?:'?s\b)?"
    r"|['’]?(?P<zeros>000)(?:'?s\b)?|(?P<word>thousand|million|billion|mio|tsd|k(?= \w))s?\b)"
    r"(?!\d)\.?(?: of\b)? ?(?P<unit>[^\W\d_]+)?"
)
_MEGAHOURS = re.compile(r"[(\[]M ?(?:h|hrs?|hours)[)\]]")
_NEGATIVE_POWER = re.compile(r"(?:10\^|(?<![a-wyz])e)-0?(\d+)")


class RateUnit(NamedTuple):
    """A rate in the column, times ``factor``, is a rate per one of the ``time_unit``."""

    time_unit: str
    factor: float = 1.0


def unit_of(heading: str) -> str:
    """The unit of time or usage that a heading names, such as "hours"; or else ""."""
    if _MEGAHOURS.search(heading):
        return "hours"
    parts = sorted(words(heading), key=lambda word: word != "s")  # "hour(s)" are no seconds
    return next(filter(None, map(UNITS.get, reversed(parts))), "")


def rate_unit_of(heading: str) -> RateUnit:
    """The unit of a rate, as in "1/h", "per million hours" or "FIT". It is "" if none is named."""
    text = _plain(heading)
    found = set(words(heading))
    if found & {"fit", "fits"}:
        return RateUnit("hours", 1e-9)
    if found & {"fpmh", "pmh"}:
        return RateUnit("hours", 1e-6)

    power = _NEGATIVE_POWER.search(text)
    factor = 10.0 ** -int(power[1]) if power else 1.0
    if re.search(r"(?<!\d)(?<!\d )%", text):  # unlike a confidence level, as in "at 60% CL"
        factor /= 100
    per = _PER.search(text)
    if per is None:
        inverse = re.search(r"([a-z]+)\^?-1\b", text)
        return RateUnit(UNITS.get(inverse[1], "") if inverse else "", factor)
    if per["power"]:
        factor /= 10.0 ** int(per["power"])
    elif per["number"]:
        factor /= float(per["number"].replace(",", ""))
    elif per["word"]:
        factor /= _MULTIPLES[per["word"]]
    unit = (UNITS | {"a": "years", "y": "years"}).get(per["unit"], per["unit"])
    if unit in ("kilohours", "kilocycles"):
        return RateUnit(unit.removeprefix("kilo"), factor / 1000)
    return RateUnit(unit, factor)


def multiple_in(heading: str) -> float:
    """The 1000 of "MTBF (1000 h)", "MTBF x10³ h" or "Life (thousands of cycles)".

    It is 1 for "MTBF (khrs)", whose unit is kilohours.
    """
    if _MEGAHOURS.search(heading):
        return 1e6
    text = _plain(heading)
    for match in _MULTIPLE.finditer(text):
        named = words(match["unit"] or "")
        # Without a unit after it, a number may be anything, as in "(2000 data)" or "Line 100".
        if not (named[0] in UNITS if named else match["times"] or match["word"] or match["zeros"]):
            continue
        if re.search(r"\b(at|after|per|to|within|over)\W*$|/\s*$", text[: match.start()]):
            continue
        if match["power"]:
            return 10.0 ** int(match["power"])
        if match["word"]:
            return _MULTIPLES[match["word"]]
        return float(re.sub(r"\D", "", match["number"] or f"1{match['zeros']}"))
    return 1.0


def unit_label(heading: str) -> str:
    """The unit of a column's numbers as they stand, such as "hours" or "thousand hours"."""
    multiple = multiple_in(heading)
    unit = unit_of(heading)
    if multiple == 1 or not unit:
        return unit
    names = {1e3: "thousand", 1e6: "million", 1e9: "billion"}
    return f"{names.get(multiple, f'× {multiple:,.0f}')} {unit}"


def _plain(heading: str) -> str:
    """A heading in lower case, with a raised power written as in 10^6."""
    raised = re.sub(r"(?=[⁻⁰¹²³⁴-⁹])(?<![⁻⁰¹²³⁴-⁹])", "^", heading)
    return unicodedata.normalize("NFKC", raised).casefold().replace("_", " ").replace("−", "-")
