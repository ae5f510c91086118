"""Evidence: a document that its author declares, or a number held against a threshold.

A number comes with bounds, from its solver's error estimate or its confidence interval. It meets a
threshold only if both bounds do, and is inconclusive if the threshold lies between them.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import InputError, located, suggest
from relbench.core._results import Estimate
from relbench.safety._cases.casefile import Evidence
from relbench.safety._fmea.testability import testability

SOUND = ("accepted", "met")
_INSTANT = ("availability", "unavailability")  # without a time, these are the long run
_OF_WORKSHEETS = ("detection", "single_isolation", "isolation_ratio", "mtbur")


class _Measure(NamedTuple):
    """A function of ``relbench.systems``, and its result's attributes for a value and its error."""

    solver: str
    value: str
    error: str


_OF_MODELS = {
    "availability": _Measure("availability", "point", "error"),
    "unavailability": _Measure("availability", "unavailability", "error"),
    "mean_availability": _Measure("availability", "mean", "mean_error"),
    "mean_unavailability": _Measure("availability", "mean_unavailability", "mean_error"),
    "failures": _Measure("availability", "failures", "failures_error"),
    "reliability": _Measure("reliability", "point", "error"),
    "unreliability": _Measure("reliability", "unreliability", "error"),
}


class _Row(NamedTuple):
    """A judged item of evidence."""

    text: str
    section: str
    source: str
    value: float
    required: str
    verdict: str


def judge(
    evidence: Mapping[str, Evidence], folder: Path, values: Mapping[str, float]
) -> pd.DataFrame:
    """Each item's source, value, requirement and verdict."""
    for name in values:
        if name not in evidence:
            raise InputError(f"values: {name!r} is not in [evidence]. {suggest(name, evidence)}")

    rows = []
    for name, item in evidence.items():
        with located(f"evidence.{name}"):
            _check_keys(item, name in values)
            value, source = _measure(item, folder, values.get(name))
        row = _Row(
            text=item.text,
            section=item.section,
            source="; ".join(filter(None, (source, item.reference))),
            value=math.nan if value is None else float(value),
            required=_requirement(item),
            verdict=_verdict(item, value),
        )
        rows.append(row)
    return pd.DataFrame(rows, pd.Index(list(evidence), name="evidence"), list(_Row._fields))


def _requirement(item: Evidence) -> str:
    limits = {"at least": item.at_least, "at most": item.at_most}
    stated = [f"{words} {limit:.12g}" for words, limit in limits.items() if limit is not None]
    return " and ".join(stated)


def _check_keys(item: Evidence, supplied: bool) -> None:
    """Refuse keys that contradict each other, or that would have no effect."""
    sources = [key for key in ("model", "worksheet", "value") if getattr(item, key) is not None]
    if supplied:
        sources.append("an entry in values")
    if len(sources) > 1:
        raise InputError(f"its number has two sources, {sources[0]} and {sources[1]}; keep one")
    if sources and item.at_least is None and item.at_most is None:
        raise InputError("a number needs a threshold: add at_least or at_most")
    if item.at_least is not None and item.at_most is not None and item.at_least > item.at_most:
        raise InputError("at_least is above at_most, so nothing can meet both")
    if (item.measure is None) != (item.model is None and item.worksheet is None):
        raise InputError("the key 'measure' and one of 'model' and 'worksheet' need each other")
    if item.time is not None and item.model is None:
        raise InputError("the key 'time' belongs with 'model'")
    if item.reading and item.worksheet is None:
        raise InputError("the key 'reading' belongs with 'worksheet'")


def _measure(item: Evidence, folder: Path, supplied: Any) -> tuple[float | None, str]:
    """The item's number, if it has one, and where that comes from."""
    if item.model is not None:
        measure = check.choice("measure", item.measure, _OF_MODELS)
        word = "at" if measure in _INSTANT else "up to"
        when = "in the long run" if item.time is None else f"{word} time {item.time:,.12g}"
        value = _from_model(folder / Path(item.model).expanduser(), measure, item.time)
        return value, f"computed: {measure.replace('_', ' ')} of {item.model} {when}"

    if item.worksheet is not None:
        measure = check.choice("measure", item.measure, _OF_WORKSHEETS)
        indices = testability(folder / Path(item.worksheet).expanduser(), **item.reading)
        value = getattr(indices, measure)
        return value, f"computed: {measure.replace('_', ' ')} of {item.worksheet}"

    if supplied is not None:
        value = check.number("its entry in values", supplied)
        if isinstance(supplied, Estimate):
            interval = f"{supplied.low:.6g} to {supplied.high:.6g}"
            return supplied, f"supplied, with the interval {interval}"
        return value, "supplied"
    return item.value, "declared"


def _from_model(path: Path, measure: str, time: float | None) -> float:
    """A measure of the model in a file, within its error where the solver gives one."""
    from relbench import systems

    model = systems.load(path)
    if time is None:
        if measure not in _INSTANT or not isinstance(model, systems.System):
            raise InputError(f"the measure {measure!r} of this model needs the key 'time'")
        return getattr(systems.steady_state(model), measure)

    how = _OF_MODELS[measure]
    result = getattr(systems, how.solver)(model, time)
    value = float(np.ravel(getattr(result, how.value))[0])
    margin = float(np.ravel(getattr(result, how.error))[0])
    return Estimate(value, value - margin, value + margin)


def _verdict(item: Evidence, value: float | None) -> str:
    """The declared status, or for a number whether both its bounds meet the thresholds."""
    if item.status != "accepted" or (item.at_least is None and item.at_most is None):
        return item.status
    if value is None:
        return "pending"

    low = value.low if isinstance(value, Estimate) else value
    high = value.high if isinstance(value, Estimate) else value
    least = -math.inf if item.at_least is None else item.at_least
    most = math.inf if item.at_most is None else item.at_most
    if least <= low and high <= most:
        return "met"
    # A sum of rates that should equal its threshold can miss it in the last binary digits.
    if high < least - 4 * math.ulp(least) or low > most + 4 * math.ulp(most):
        return "not met"
    return "met" if low == high else "inconclusive"
