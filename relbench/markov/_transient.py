"""State probabilities over time, p(t) = p(0) exp(Qt), and the measures that follow from them.

Unavailability is the sum over the down states, never one minus the sum over the others.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import AvailabilityCurve, Line, ReliabilityCurve
from relbench.core._errors import InputError, warn
from relbench.core._results import Result
from relbench.markov._chain import Chain, chain_or_generator, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._solvers.generator import States
from relbench.markov._solvers.solver import Solution, average, solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_STATES_PRINTED = 12  # of a chain that has over twice as many
_METHOD_IN_WORDS = {
    "squaring": "scaling and squaring without subtraction",
    "uniformisation": "uniformisation",
    "krylov": "shift-and-invert Krylov steps",
    "reference": "integer arithmetic to 100 decimal places",
}


@dataclass(frozen=True, repr=False, eq=False)
class _Solved(Result):
    """What every solution over time says of itself.

    Attributes
    ----------
    times : numpy.ndarray
        The times.
    method : str
        The solver that was used.
    relative_error, absolute_error : float
        A probability's estimated error is ``relative_error`` times it, plus ``absolute_error``.
    time_unit : str
        The unit of the times.
    """

    times: Array
    method: str
    relative_error: float
    absolute_error: float
    time_unit: str

    def _error(self, values: Array) -> Array:
        return self.relative_error * values + self.absolute_error

    def _facts(self) -> Mapping[str, Any]:
        kind = "relative" if self.relative_error else "absolute"
        error = max(self.relative_error or self.absolute_error, 1e-12)
        return {f"estimated {kind} error below": 10.0 ** math.ceil(math.log10(error))}


@dataclass(frozen=True, repr=False, eq=False)
class Transient(_Solved):
    """The probability of each state over time.

    Attributes
    ----------
    states : tuple or range
        The states.
    probabilities : numpy.ndarray
        A row for each time, and a column for each state.
    times : numpy.ndarray
        The times.
    method : str
        The solver that was used.
    relative_error, absolute_error : float
        A probability's estimated error is ``relative_error`` times it, plus ``absolute_error``.
    time_unit : str
        The unit of the times.
    """

    states: States
    probabilities: Array

    @property
    def error(self) -> Array:
        """The estimated error of each probability."""
        return self._error(self.probabilities)

    def to_frame(self) -> pd.DataFrame:
        states = pd.Index(self.states, tupleize_cols=False)  # a tuple stays one label
        return pd.DataFrame(self.probabilities, pd.Index(self.times, name="time"), states)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the eight states that become most probable, on a logarithmic scale.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        peaks = self.probabilities.max(axis=0)
        shown = [i for i in np.argsort(-peaks, kind="stable")[:8] if peaks[i]]
        order = np.argsort(self.times)
        lines = ax.plot(self.times[order], self.probabilities[:, shown][order])

        ax.set_yscale("log", nonpositive="mask")
        bottom, _ = ax.get_ylim()
        ax.set_ylim(max(bottom, 1e-6 * peaks[shown].min()), 2)
        ax.set(ylabel="probability")
        plotting.time_axis(ax, self.times, self.time_unit)

        names = [plotting.plain(self.states[i]) for i in shown]
        ax.legend(lines, names, loc="center left", bbox_to_anchor=(1, 0.5))
        return ax

    def _heading(self) -> str:
        return f"State probabilities, by {_METHOD_IN_WORDS[self.method]}"

    def _render(self, digits: int = 4, rows: int = 12) -> tuple[str, str]:
        shown = _STATES_PRINTED
        if len(self.states) <= 2 * shown:
            return super()._render(digits, rows)

        first = replace(
            self, states=self.states[:shown], probabilities=self.probabilities[:, :shown]
        )
        text, markup = first._render(digits, rows)
        rest = f"… and {len(self.states) - shown:,} more states"
        return f"{text}\n{rest}", f"{markup}<p>{rest}</p>"


@dataclass(frozen=True, repr=False, eq=False)
class Availability(_Solved, AvailabilityCurve):
    """Availability over time.

    Attributes
    ----------
    point, unavailability : numpy.ndarray
        The chances of being up, and of being down, at each time.
    interval, interval_unavailability : numpy.ndarray
        Their means from zero to each time.
    failures : float
        The expected number of moves from up to down, until the last time.
    times : numpy.ndarray
        The times.
    method : str
        The solver that was used.
    relative_error, absolute_error : float
        A probability's estimated error is ``relative_error`` times it, plus ``absolute_error``.
    time_unit : str
        The unit of the times.
    """

    point: Array
    unavailability: Array
    interval: Array
    interval_unavailability: Array
    failures: float

    @property
    def error(self) -> Array:
        """The estimated error of the unavailability."""
        return self._error(self.unavailability)

    @property
    def mean(self) -> float:
        """The mean availability up to the last time."""
        return float(self.interval[self.times.argmax()])

    @property
    def mean_unavailability(self) -> float:
        """The mean unavailability up to the last time."""
        return float(self.interval_unavailability[self.times.argmax()])

    def _columns(self) -> Mapping[str, Array]:
        return {
            "availability": self.point,
            "unavailability": self.unavailability,
            "interval unavailability": self.interval_unavailability,
        }

    def _lines(self) -> list[Line]:
        return [
            Line("at the time", self.point, self.unavailability),
            Line("mean up to the time", self.interval, self.interval_unavailability),
        ]

    def _heading(self) -> str:
        return f"Availability, by {_METHOD_IN_WORDS[self.method]}"

    def _facts(self) -> Mapping[str, Any]:
        return {"system failures": self.failures, **super()._facts()}


@dataclass(frozen=True, repr=False, eq=False)
class Reliability(_Solved, ReliabilityCurve):
    """Reliability over time.

    Attributes
    ----------
    point, unreliability : numpy.ndarray
        The chances of no visit to a down state by each time, and of some.
    times : numpy.ndarray
        The times.
    method : str
        The solver that was used.
    relative_error, absolute_error : float
        A probability's estimated error is ``relative_error`` times it, plus ``absolute_error``.
    time_unit : str
        The unit of the times.
    """

    point: Array
    unreliability: Array

    @property
    def error(self) -> Array:
        """The estimated error of the unreliability."""
        return self._error(self.unreliability)

    def _columns(self) -> Mapping[str, Array]:
        return {"reliability": self.point, "unreliability": self.unreliability}

    def _lines(self) -> list[Line]:
        return [Line("up to the time", self.point, self.unreliability)]

    def _heading(self) -> str:
        return f"Reliability, by {_METHOD_IN_WORDS[self.method]}"


def transient(generator: Any, initial: Any, times: ArrayLike, *, method: str = "auto") -> Transient:
    """The probability of each state at each time, p(0) exp(Qt).

    Up to 2,500 states, each probability above 1e-30 is good to 1e-9 of itself. Larger chains
    keep that where uniformisation is affordable, and otherwise an absolute error of 1e-8 in all.

    Parameters
    ----------
    generator : Chain, array_like or sparse matrix
        A chain, or a matrix of rates whose rows sum to zero.
    initial : state, array_like, mapping or None
        The state at time zero, or its distribution. None takes a chain's own.
    times : array_like
        One or more times, in any order.
    method : {"auto", "squaring", "uniformisation", "krylov", "reference"}, default "auto"
        The solver. The last is slow, and exact to 100 decimal places.

    Returns
    -------
    Transient
        The probabilities, with their estimated error.

    References
    ----------
    Jensen, "Markoff chains as an aid in the study of Markoff processes" (1953). Van den Eshof and
    Hochbruck, "Preconditioning Lanczos approximations to the matrix exponential" (2006).

    Examples
    --------
    >>> from relbench import markov
    >>> markov.transient([[-1, 1], [2, -2]], [1, 0], [0, 1]).probabilities.round(4).tolist()
    [[1.0, 0.0], [0.6833, 0.3167]]
    """
    model = chain_or_generator(generator, initial)
    if model.initial is None:
        raise InputError("initial must be a state or a vector of probabilities, not None")
    points = check.time_points(times)
    solution = solve(model.rates, model.initial, points, method)
    return Transient(
        states=model.states,
        probabilities=solution.values,
        **_about(solution, points, model.time_unit),
    )


def availability(chain: Chain, times: ArrayLike, *, method: str = "auto") -> Availability:
    """The availability at each time and on average, and the expected number of failures.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.
    times : array_like
        One or more times, in any order.
    method : {"auto", "squaring", "uniformisation", "krylov", "reference"}, default "auto"
        The solver, as in ``transient``.

    Returns
    -------
    Availability
        The curves, with their estimated error.

    Examples
    --------
    >>> from relbench import markov
    >>> unit = markov.Chain([("up", "down", 0.01), ("down", "up", 0.09)], down="down")
    >>> markov.availability(unit, [10, 1000]).point.round(4).tolist()
    [0.9368, 0.9]
    """
    return availability_of(compiled(chain, needs_down=True), check.time_points(times), method)


def availability_of(chain: CompiledChain, times: Array, method: str = "auto") -> Availability:
    """``availability`` for checked arguments."""
    is_down = chain.down.astype(float)
    is_up = 1 - is_down
    failure_rate = is_up * (chain.rates.matrix @ is_down)
    rewards = np.column_stack([is_up, is_down, failure_rate])

    solution, means = average(chain.rates, chain.initial, times, rewards, method)
    mean_up, mean_down, mean_failure_rate = means.T
    up, down = _up_and_down(solution, chain.down, times)
    return Availability(
        point=up,
        unavailability=down,
        interval=np.minimum(mean_up, 1),
        interval_unavailability=np.minimum(mean_down, 1),
        failures=float(mean_failure_rate[times.argmax()] * times.max()),
        **_about(solution, times, chain.time_unit),
    )


def reliability(chain: Chain, times: ArrayLike, *, method: str = "auto") -> Reliability:
    """The probability that the system has not yet been down. Repairs between up states count.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.
    times : array_like
        One or more times, in any order.
    method : {"auto", "squaring", "uniformisation", "krylov", "reference"}, default "auto"
        The solver, as in ``transient``.

    Returns
    -------
    Reliability
        The curve, with its estimated error.

    Examples
    --------
    >>> from relbench import markov
    >>> unit = markov.Chain([("up", "down", 0.01), ("down", "up", 0.09)], down="down")
    >>> markov.reliability(unit, [100]).point.round(4).tolist()
    [0.3679]
    """
    return reliability_of(compiled(chain, needs_down=True), check.time_points(times), method)


def reliability_of(chain: CompiledChain, times: Array, method: str = "auto") -> Reliability:
    """``reliability`` for checked arguments."""
    solution = solve(chain.rates.stopped(chain.down), chain.initial, times, method)
    up, down = _up_and_down(solution, chain.down, times)
    return Reliability(point=up, unreliability=down, **_about(solution, times, chain.time_unit))


def _about(solution: Solution, times: Array, time_unit: str) -> dict[str, Any]:
    """The fields that all the results here share."""
    return {
        "times": times,
        "method": solution.method,
        "relative_error": solution.relative,
        "absolute_error": solution.absolute,
        "time_unit": time_unit,
    }


def _up_and_down(solution: Solution, is_down: Array, times: Array) -> tuple[Array, Array]:
    """The two probabilities at each time, with a warning if being down is too rare to trust."""
    up = np.minimum(solution.values @ ~is_down, 1)
    down = np.minimum(solution.values @ is_down, 1)

    after_start = down[times > 0]
    if solution.method == "krylov" and (after_start < 100 * solution.absolute).any():
        warn(
            f"the chance of being down falls to {after_start.min():.1e}, near the absolute "
            f"error of {solution.absolute:.0e} that this large stiff chain allows; merge states, "
            "or ask for early times separately"
        )
    return up, down
