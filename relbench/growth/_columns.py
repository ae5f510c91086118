"""Which column of a log is which, and in what unit, as its headers tell."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Literal, TypeAlias

import numpy as np

from relbench.core import _cells as cells
from relbench.core._errors import InputError, listing
from relbench.core._tables import Table

Column: TypeAlias = str | Literal[False] | None  # a name, no such column, or one to be detected

SECONDS = {"seconds": 1, "minutes": 60, "hours": 3600, "days": 86_400, "weeks": 604_800}
SECONDS |= {"years": 31_557_600}
UNITS = {word: unit for unit in SECONDS for word in (unit, unit[:-1])}
UNITS |= dict.fromkeys(("s", "sec", "secs"), "seconds") | dict.fromkeys(("min", "mins"), "minutes")
UNITS |= dict.fromkeys(("h", "hr", "hrs"), "hours") | {"d": "days"}


def _weights(*tiers: str) -> dict[str, int]:
    return {word: 3**rank for rank, tier in enumerate(reversed(tiers)) for word in tier.split()}


_SYSTEM = _weights(
    "system component",
    "machine asset node server host hostname equipment device vehicle truck turbine pump aircraft",
    "unit serial tag item",
)
_DOWN = _weights(
    "down failure failed fail fault tf",
    "start started begin began opened from occurred outage",
    "time date datetime timestamp age t hours days kilohours cycles miles km",
)
_UP = _weights(
    "up restored restore restoration repaired resolved recovered fixed returned back tr",
    "repair recovery",
    "end ended finish finished closed completed until to",
)
_DURATION = _weights("duration ttr length", "downtime")
_EVENT = _weights("event failed")
_NOT_A_TIME = re.compile(
    r"\b(id|no|number|code|count|cost|failures|observ\w*|commission\w*|install\w*|between)\b"
    r"|\bto failure\b"
)
_NOT_A_SYSTEM = re.compile(r"\b(type|class|status|state|cost|price|time|age|hours|down|up)\b")


def words(header: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKC", header))
    return re.findall(r"[^\W\d_]+", spaced.casefold())


def unit_of(header: str) -> str:
    """The unit that a header such as ``down_day`` or ``Duration (min)`` names, if any."""
    others = {word: word for word in ("kilohours", "months", "cycles", "miles", "km")}
    return next(filter(None, map((UNITS | others).get, reversed(words(header)))), "")


def _best(table: Table, role: str, columns: list[str], weights: Mapping[str, int]) -> str | None:
    scores = {name: sum(weights.get(word, 0) for word in set(words(name))) for name in columns}
    best = [name for name in columns if scores[name] == max(scores.values()) > 0]
    if len(best) > 1:
        raise InputError(f"{table.name}: {role} could be any of {listing(best)}; set {role}=")
    return best[0] if best else None


def _holds_times(sample: Table, name: str) -> bool:
    texts = [text for text in sample.text(name, blank=True) if text.lower() not in cells.MISSING]
    return 2 * sum(map(cells.is_value, texts)) >= len(texts)


def find_columns(table: Table, given: Mapping[str, Column], taken: list[str]) -> dict[str, str]:
    """The column of each role that has one: as ``given``, or else detected among the free ones."""
    found = {role: table.column(str(name)) for role, name in given.items() if name}
    if "up" in found and found["up"] == found.get("down"):  # repairs that take no time
        del found["up"]
        given = {**given, "up": False}
    if "up" in found and "duration" in found:
        raise InputError("give either up or duration, not both")
    if len(set(found.values())) < len(found):
        raise InputError(f"{table.name}: one column is named for two roles: {found}")
    sample = table.take(np.arange(min(len(table), 50)))

    def detect(role: str, weights: Mapping[str, int], unwanted: re.Pattern[str]) -> None:
        if given[role] in (None, ""):
            free = [name for name in table.columns if name not in (*taken, *found.values())]
            free = [name for name in free if weights.keys() & set(words(name))]
            free = [name for name in free if not unwanted.search(" ".join(words(name)))]
            if role in ("down", "up"):
                free = [n for n in free if sample.is_numeric(n) or _holds_times(sample, n)]
            if name := _best(table, role, free, weights):
                found[role] = name

    if "duration" not in found and given["up"] is not False:
        detect("up", _UP, re.compile(rf"{_NOT_A_TIME.pattern}|\b(start\w*|beg[ia]n|duration)\b"))
        if "up" not in found:
            detect("duration", _DURATION, _NOT_A_TIME)
    if not found.keys() & {"up", "duration"} and len(table.columns) > 1 + len(
        found.keys() - {"down"}
    ):
        detect("event", _EVENT, re.compile(r"\w \w"))  # only a header of one word
    detect("system", _SYSTEM, _NOT_A_SYSTEM)
    detect("down", _DOWN, _NOT_A_TIME)
    if "down" not in found:
        raise InputError(
            f"{table.name}: cannot tell which column holds the times of failure; "
            f"set down= to one of {listing(table.columns, 12)}"
        )
    if "up" in found and not given["up"] and _is_length(sample, found["down"], found["up"]):
        found["duration"] = found.pop("up")
    return found


def _is_length(sample: Table, down: str, up: str) -> bool:
    """A header like "repair time" may mean when a repair ended or how long it took."""
    if not {"repair", "recovery"} & set(words(up)) or not sample.is_numeric(up):
        return False
    if not sample.is_numeric(down) or len({unit_of(down), unit_of(up)} - {""}) > 1:
        return True
    lead = sample.numbers(up, blank=True) - sample.numbers(down, blank=True)
    return bool(np.sum(lead < 0) > np.sum(lead >= 0))
