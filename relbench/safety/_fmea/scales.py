"""Ratings as people type them, and the order of the usual scales."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence

from relbench.core._errors import InputError
from relbench.core._tables.cells import MISSING, any_number, fold

# Each scale runs from the worst class down.
_HIGH_TO_LOW = "critical, extreme, very high, high, medium, med, moderate, low, very low, remote"
SEVERITY = (
    "catastrophic, hazardous, critical, severe, serious, major, significant, marginal, moderate, "
    "minor, negligible, insignificant",
    f"catastrophic, {_HIGH_TO_LOW}, negligible",
    "i, ii, iii, iv, v",
    "h, m, l",
)
OCCURRENCE = (
    "frequent, probable, reasonably probable, occasional, remote, extremely remote, improbable, "
    "extremely unlikely, extremely improbable, incredible",
    "almost certain, certain, frequent, very likely, likely, possible, occasional, unlikely, "
    "very unlikely, rare, very rare",
    _HIGH_TO_LOW,
    "h, m, l",
)
_HARMLESS = "no safety effect, no effect, none"

UNDECIDED = re.compile(r"|\?+|tb[acd]|unknown|to be \w+")
_NUMBER_WITH_WORDS = re.compile(
    r"[sodpl] ?(\d+)"  # S3
    r"|(\d+)[-–:=.( ]+[^\W\d].*"  # 8 - very high
    r"|\D+\((\d+)\)"  # very high (8)
)

# A heading may explain its scale, as in "Severity (1 = worst)" or "Detection, 10 (easy)".
_LEGEND = re.compile(r"(\d+) ?(?:[=:(]|is\b|[-–] ?(?=[^\W\d])) ?([^\d,;)]+)")
_MILD = {
    "severity": "best|least|low|lowest|minor|none|no|negligible|insignificant",
    "occurrence": "best|least|low|lowest|rare|rarest|rarely|remote|never|unlikely|improbable",
    "detection": "best|easy|easiest|easily|certain|always|obvious|good|excellent",
}
_GRAVE = {
    "severity": "worst|most|high|highest|catastrophic|hazardous|critical|severe|major",
    "occurrence": "worst|most|high|highest|frequent|often|certain|likely",
    "detection": "worst|hard|hardest|difficult|impossible|never|none|undetectable|poor",
}


def smallest_is_worst(name: str, heading: str) -> bool | None:
    """Whether a rating's heading says that its smallest number is the worst; None if it is mute."""
    legend = sorted((int(number), text) for number, text in _LEGEND.findall(fold(heading)))
    for number, meaning in legend[:1] + legend[-1:]:
        is_bottom = number <= 1
        if not is_bottom and number != legend[-1][0]:
            continue
        if re.search(rf"\b({_MILD[name]})\b", meaning):
            return not is_bottom
        if re.search(rf"\b({_GRAVE[name]})\b", meaning):
            return is_bottom
    return None


def is_blank(text: str) -> bool:
    """Whether a cell gives no rating. "None" is one: the class of no effect."""
    folded = fold(text)
    return folded != "none" and (folded in MISSING or bool(UNDECIDED.fullmatch(folded)))


def number_in(text: str) -> float:
    """The number of a rating such as "8", "S3" or "8 - very high"; NaN if it has none."""
    text = text.strip("* ")  # a mark for emphasis, or for a footnote
    number = any_number(text)
    if number is not None:
        return number if 0 <= number < math.inf else math.nan
    match = _NUMBER_WITH_WORDS.fullmatch(fold(text))
    return float(next(filter(None, match.groups()))) if match else math.nan


def mostly_numbers(texts: Sequence[str]) -> bool:
    """Whether at least half of the ratings that are given are numbers."""
    given = [text for text in texts if not is_blank(text)]
    numbers = sum(not math.isnan(number_in(text)) for text in given)
    return 2 * numbers >= len(given) > 0


def stated_order(option: str, stated: Sequence[object] | None) -> list[str]:
    """The user's own scale, without regard to letter case."""
    if isinstance(stated, str):
        raise InputError(f"{option} must be a list, the worst first, not {stated!r}")
    return [fold(label) for label in (() if stated is None else stated)]


def in_usual_order(labels: Sequence[str], usual: Sequence[str]) -> list[str] | None:
    """The labels from the worst down, if one of the usual scales has them all."""
    for scale in usual:
        classes = f"{scale}, {_HARMLESS}".split(", ")
        places = {}
        for label in labels:
            if known := [part for part in _parts(label) if part in classes]:
                places[label] = classes.index(known[0])
        if labels and len(places) == len(labels):
            return sorted(labels, key=places.__getitem__)
    return None


def _parts(label: str) -> list[str]:
    """The parts of a label, such as "ii" and "critical" of "Category II - Critical"."""
    bare = re.sub(r"^(category|cat\.?|class|level) ", "", fold(label))
    return [part.strip() for part in re.split(r"[-–:().]|(?<=\d) ", bare)]


def by_name(labels: Sequence[str]) -> list[str]:
    """The labels in alphabetical order, with 2 before 10."""

    def padded(label: str) -> str:
        return re.sub(r"\d+", lambda digits: digits[0].zfill(9), fold(label))

    return sorted(labels, key=padded)
