"""The user's performance function and its limits, which together judge points."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.design._regions.grid import ends_of


class Limits(NamedTuple):
    """The acceptable range of a performance, ends included. An open side is infinite."""

    low: float
    high: float


@dataclass(frozen=True)
class Specification:
    """A function with limits on its performances, matched by ``names`` or else by position.

    With no limits, the function gives the verdict itself. Points are the columns of an array x.
    """

    performance: Callable[[Array], Any]
    vectorized: bool
    names: list[Any] | None
    limits: list[Limits]

    def judge(self, x: Array, inside: Array) -> int:
        """Write the verdicts into ``inside``, which starts all true; count the undefined points."""
        performances = self.performances(x)
        if not self.limits:
            inside &= performances[0]
            return 0

        undefined = []
        for y, (low, high) in zip(performances, self.limits, strict=True):
            # An open side saves a comparison, but one is always made, since a NaN must fail it.
            if low > -math.inf:
                inside &= y >= low
            if high < math.inf or low == -math.inf:
                inside &= y <= high
            # argmin stops at a NaN if there is one, and is quicker than testing every value.
            if math.isnan(y[y.argmin()]):
                undefined.append(np.isnan(y))
        return int(np.count_nonzero(np.any(undefined, axis=0))) if undefined else 0

    def performances(self, x: Array) -> list[Array]:
        """The values of each performance at the points."""
        points = x.shape[1]
        if self.vectorized:
            return [self._checked(values, points) for values in self._split(self.performance(x))]

        outcomes = []
        for point in x.T.copy():
            try:
                outcomes.append(self._split(self.performance(point)))
            except Exception as error:
                error.add_note(f"The performance function was called at {point.tolist()}.")
                raise
        return [self._checked(values, points) for values in zip(*outcomes, strict=True)]

    def _split(self, outcome: Any) -> list[Any]:
        """What the function returned, as a list with an entry for each performance."""
        if self.names is not None:
            if not isinstance(outcome, Mapping) or not all(name in outcome for name in self.names):
                raise InputError(f"the function must return a dict with {listing(self.names)}")
            return [outcome[name] for name in self.names]
        if isinstance(outcome, dict):
            raise InputError("the function returns a dict, so limits must be a dict too")

        parts = list(outcome) if self._holds_several(outcome) else [outcome]
        if len(parts) != max(len(self.limits), 1):
            raise InputError(
                f"the function gives {len(parts)} performances, one a row, for "
                f"{len(self.limits)} pairs of limits"
            )
        return parts

    def _holds_several(self, outcome: Any) -> bool:
        """One performance is a number or, from a vectorised function, a flat list of them."""
        if not isinstance(outcome, list | tuple):
            return getattr(outcome, "ndim", 0) > (1 if self.vectorized else 0)
        if not self.vectorized:
            return True
        return len(outcome) > 0 and np.ndim(outcome[0]) > 0

    def _checked(self, values: Any, points: int) -> Array:
        """One performance as an array with a value for each point. A masked value is NaN."""
        is_masked = hasattr(values, "filled") and values.dtype.kind in "iuf"
        array = np.asarray(values.astype(float).filled(np.nan) if is_masked else values)

        if array.shape != (points,):
            raise InputError(
                f"a performance has the shape {array.shape} for {points} points. A vectorised "
                "function gets one row for each parameter and gives one value for each column; "
                "for a function of one point, pass vectorized=False"
            )
        if array.dtype.kind not in "biuf":
            raise InputError(f"a performance must be a real number, not {array[0]!r:.60}")
        if not self.limits and array.dtype != bool:
            raise InputError("give limits=(low, high), or a function that gives True or False")
        return array


def specify(performance: Any, limits: Any, vectorized: bool) -> Specification:
    """Check the arguments of ``build_region`` that state the specification."""
    if not callable(performance):
        raise InputError(f"performance must be a function, not {performance!r:.80}")
    if limits is None:
        return Specification(performance, vectorized, names=None, limits=[])
    if isinstance(limits, Mapping) and limits:
        checked = [_limits(name, pair) for name, pair in limits.items()]
        return Specification(performance, vectorized, names=list(limits), limits=checked)

    several = np.iterable(limits) and any(map(np.iterable, limits))
    pairs = limits if several else [limits]
    checked = [_limits(f"performance {number}", pair) for number, pair in enumerate(pairs, 1)]
    return Specification(performance, vectorized, names=None, limits=checked)


def _limits(name: object, pair: Any) -> Limits:
    given_low, given_high = ends_of(f"the limits of {name}", pair)

    def end(given: Any, when_open: float) -> float:
        if given is None or np.array_equal(given, when_open):
            return when_open
        return check.number(f"a limit of {name}", given)

    low = end(given_low, -math.inf)
    high = end(given_high, math.inf)
    if low > high:
        raise InputError(f"the limits of {name} must rise, but are {low:g} and {high:g}")
    return Limits(low, high)
