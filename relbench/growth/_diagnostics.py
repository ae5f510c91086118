"""Tests of a fitted process: its trend, its waiting times, and its likeness by system.

All rest on one fact. If the model is right, then on the scale of its cumulative intensity H the
events are a Poisson process of rate one, and the residual r = H(stop) - H(start) of each uptime or
repair is a unit exponential variate, censored if that period is incomplete.

*Over time.* The expected count up to each event, as a share of the whole, is uniform. The
Cramér–von Mises statistic tests that, with Durbin's null distribution for an estimated parameter.
*Waiting times.* In each of five ranges of r, the events should match the exposure (a deviance).
*Systems.* For failures, the score test of Poisson counts against a random factor for each system;
for repairs, an analysis of variance of 1 - exp(-r) between systems.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._old_spellings import keep_old_spellings
from relbench.core._results import Result, format_value
from relbench.growth._logs.log import Episodes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ALARM = 0.002  # for each test, so that six of them raise a false alarm about once in 100 logs
FEWEST = 8  # events, below which nothing is tested
_RESIDUAL_EDGES = -np.log1p(-np.array([0.1, 0.3, 0.6, 0.9]))
_FEWEST_EXPECTED = 5  # in a cell of Pearson's test
_NODES = 64  # of the kernel whose eigenvalues give the Cramér–von Mises distribution


class Check(NamedTuple):
    """One test. ``finding`` is empty unless the departure is both significant and sizeable."""

    flow: str
    test: str
    statistic: float
    p_value: float
    finding: str


def _judge(
    event: str, test: str, statistic: float, p_value: float, is_large: Any, finding: str
) -> Check:
    is_poor = p_value < ALARM and is_large
    return Check(event, test, float(statistic), float(p_value), finding if is_poor else "")


@keep_old_spellings
@dataclass(frozen=True, repr=False, eq=False)
class Checks(Result):
    """Goodness-of-fit tests.

    Attributes
    ----------
    tests : tuple
        For each test, a record of ``flow``, ``test``, ``statistic``, ``p_value`` and ``finding``.
    """

    tests: tuple[Check, ...]

    @property
    def cautions(self) -> tuple[str, ...]:
        """What does not fit, in words."""
        return tuple(test.finding for test in self.tests if test.finding)

    @property
    def summary(self) -> str:
        """The verdict of all the tests."""
        if self.cautions:
            return "poor. " + " ".join(self.cautions)
        return "no test finds fault with it" if self.tests else "too few events to test"

    def to_frame(self) -> pd.DataFrame:
        rows = [
            (flow, test, statistic, p_value, "poor" if finding else "passed")
            for flow, test, statistic, p_value, finding in self.tests
        ]
        return pd.DataFrame(rows, columns=["flow", "test", "statistic", "p-value", "outcome"])

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each test's p-value, beside the level at which it raises an alarm.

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
        names = [f"{test.flow}s: {test.test}" for test in self.tests]
        ax.semilogx([max(test.p_value, 1e-9) for test in self.tests], names, "o")
        ax.axvline(ALARM, color="C1", linestyle="--")
        ax.set(xlabel="p-value (1e-9 stands for all smaller ones)", xlim=(5e-10, 2))
        return ax

    def _heading(self) -> str:
        return "Goodness of fit, by large-sample tests"

    def _facts(self) -> dict[str, Any]:
        return {"fit": self.summary}


class Hypothesis(NamedTuple):
    """The fitted process under test. ``onset`` is a power law's delta, and otherwise None."""

    event: str
    model: str
    events: int
    cumulative: Callable[[Array], Array]
    shape_is_estimated: bool
    onset: float | None


class Tally(NamedTuple):
    """At most a few thousand times, with the events seen and expected up to each."""

    times: Array
    seen: Array
    expected: Array


class Evidence(ABC):
    """The data behind a fit."""

    @abstractmethod
    def tally(self, fitted: Hypothesis) -> Tally:
        """The events over time."""

    @abstractmethod
    def check(self, fitted: Hypothesis) -> Checks:
        """The tests that apply."""


@dataclass(frozen=True)
class Counts(Evidence):
    """Failures counted in successive periods."""

    ends: Array
    counts: Array

    def tally(self, fitted: Hypothesis) -> Tally:
        total = fitted.cumulative(self.ends)
        return Tally(self.ends, np.cumsum(self.counts), total * fitted.events / total[-1])

    def check(self, fitted: Hypothesis) -> Checks:
        tally = self.tally(fitted)
        seen = np.r_[0, tally.seen]
        expected = np.r_[0, tally.expected]

        # Periods are pooled until each expects enough failures.
        cuts = [0]
        for index, total in enumerate(expected):
            if min(total - expected[cuts[-1]], expected[-1] - total) >= _FEWEST_EXPECTED:
                cuts.append(index)
        if len(cuts) < 3:
            return Checks(())
        seen = np.diff(seen[[*cuts, -1]])
        expected = np.diff(expected[[*cuts, -1]])

        statistic = np.sum((seen - expected) ** 2 / expected)
        p_value = special.chdtrc(seen.size - 2, statistic)
        is_large = np.abs(seen - expected).sum() > 0.05 * fitted.events
        finding = "The counts of the periods stray from the power law."
        test = _judge("failure", "counts by period", statistic, p_value, is_large, finding)
        return Checks((test,))


@dataclass(frozen=True)
class Times(Evidence):
    """The failure times of one system, which become a history only when it is needed."""

    times: Array
    end: float

    def _history(self) -> History:
        edges = np.r_[0, np.sort(self.times), self.end]
        complete = np.arange(edges.size - 1) < self.times.size
        return History(Episodes(np.zeros(complete.size, int), edges[:-1], edges[1:], complete))

    def tally(self, fitted: Hypothesis) -> Tally:
        return self._history().tally(fitted)

    def check(self, fitted: Hypothesis) -> Checks:
        return self._history().check(fitted)


@dataclass(frozen=True)
class History(Evidence):
    """Uptimes or repairs, and the events that end them."""

    periods: Episodes

    def tally(self, fitted: Hypothesis) -> Tally:
        times = np.sort(self.periods.stop[self.periods.complete])
        # Enough points for both a logarithmic and a linear axis.
        spread = np.r_[np.geomspace(1, times.size, 300), np.linspace(1, times.size, 1000)]
        seen = np.unique(spread.round())
        times = times[seen.astype(int) - 1]

        low = fitted.cumulative(self.periods.start)
        high = fitted.cumulative(self.periods.stop)
        return Tally(times, seen, _expected(fitted.cumulative(times), low, high))

    def check(self, fitted: Hypothesis) -> Checks:
        if fitted.events < FEWEST:
            return Checks(())
        periods = self.periods
        residual = fitted.cumulative(periods.stop) - fitted.cumulative(periods.start)
        likeness = _alike_in_failures if fitted.event == "failure" else _alike_in_repairs
        tests = [
            _cramer_von_mises(periods, fitted),
            _waiting_times(fitted.event, residual, periods.complete),
            likeness(periods, residual),
        ]
        return Checks(tuple(test for test in tests if test))


def _expected(levels: Array, low: Array, high: Array) -> Array:
    """The sum over periods of min(high, level) - min(low, level), for sorted ``levels``."""

    def capped_sum(ends: Array) -> Array:
        """The sum of min(end, level), less a term that cancels between high and low."""
        ends = np.sort(ends)
        below = np.searchsorted(ends, levels)
        return np.r_[0, np.cumsum(ends)][below] - levels * below

    return np.maximum.accumulate(np.maximum(capped_sum(high) - capped_sum(low), 0))


def _upper_tail(value: float, mean: float, variance: float, third: float) -> float:
    """P(X > value) for the shifted gamma distribution with these three cumulants."""
    scale = third / (2 * variance)
    shape = variance / scale**2
    return float(special.gammaincc(shape, max(shape + (value - mean) / scale, 0)))


def _cramer_von_mises(periods: Episodes, fitted: Hypothesis) -> Check:
    # Of a very long log, an evenly spread sample suffices to show any departure that matters.
    step = int(periods.complete.sum()) // 20_000 | 1
    sample = Episodes(*(values[::step] for values in periods))
    low = fitted.cumulative(sample.start)
    high = fitted.cumulative(sample.stop)

    times = np.sort(sample.stop[sample.complete])
    shares = _expected(np.sort(high[sample.complete]), low, high) / np.sum(high - low)
    if shares[-1] > 1 - 1e-12:  # the last event ended the observation, and tells nothing
        shares = shares[:-1]
    count = shares.size
    unbroken = sample.start[0] == 0 and np.all(sample.start[1:] == sample.stop[:-1])
    if fitted.shape_is_estimated and unbroken:
        shares = shares ** ((count - 1) / fitted.events)  # Crow's form, with the unbiased beta

    gaps = shares - (np.arange(count) + 0.5) / count
    statistic = 1 / (12 * count) + gaps @ gaps

    # The statistic is a sum of chi-square variates, weighted by the eigenvalues of this kernel.
    grid = (np.arange(_NODES) + 0.5) / _NODES
    kernel = np.minimum.outer(grid, grid) - np.outer(grid, grid)
    if fitted.shape_is_estimated:
        score = _shape_score(sample, fitted, low, high, grid)
        kernel -= np.outer(score, score) / step
    weights = np.linalg.eigvalsh(kernel / _NODES).clip(0)
    p_value = _upper_tail(statistic, weights.sum(), 2 * weights @ weights, 8 * np.sum(weights**3))

    worst = np.abs(gaps).argmax()
    finding = (
        f"The {fitted.event}s do not follow the {fitted.model} over time: "
        f"{(worst + 1) / count:.0%} of them had come by time {format_value(times[worst])}, "
        f"where it expects {shares[worst]:.0%}."
    )
    is_large = abs(gaps[worst]) > 0.02
    return _judge(fitted.event, "course over time", statistic, p_value, is_large, finding)


def _shape_score(
    periods: Episodes, fitted: Hypothesis, low: Array, high: Array, grid: Array
) -> Array:
    """Durbin's g: the shape's standardised score, summed up to each share in ``grid``."""
    _, start, stop, _ = periods
    step = start.size // 2000 | 1
    knots = np.unique(np.r_[start[::step], stop[::step], np.linspace(start.min(), stop.max(), 500)])
    expected = _expected(fitted.cumulative(knots), low, high)

    # The score of an event is its u: the time, or for a power law the logarithm of its age.
    fine = (np.arange(1024) + 0.5) / 1024
    score = np.interp(fine * expected[-1], expected, knots)
    if fitted.onset is not None:
        score = np.log(np.maximum(score - fitted.onset, 1e-300))

    summed = np.cumsum((score - score.mean()) / max(score.std(), 1e-300)) / fine.size
    return np.interp(grid, fine + 0.5 / fine.size, summed)


def _waiting_times(event: str, residual: Array, complete: Array) -> Check | None:
    ended = residual[complete]
    seen_below = [np.count_nonzero(ended < edge) for edge in _RESIDUAL_EDGES]
    exposed_below = [np.minimum(residual, edge).sum() for edge in _RESIDUAL_EDGES]
    exposure = np.diff([0, *exposed_below, residual.sum()])
    seen = np.diff([0, *seen_below, ended.size])[exposure > 0]
    expected = exposure[exposure > 0] * ended.size / residual.sum()
    if seen.size < 2:
        return None

    deviance = 2 * special.xlogy(seen, seen / expected).sum()
    p_value = special.chdtrc(seen.size - 1, deviance)
    is_large = np.abs(seen - expected).sum() > 0.05 * ended.size
    finding = _waiting_finding(event, seen[0] / ended.size, expected[0] / ended.size)
    return _judge(event, "waiting times", deviance, p_value, is_large, finding)


def _waiting_finding(event: str, short: float, due: float) -> str:
    shares = f"{short:.0%} are very short, where it expects {due:.0%}"
    if event == "repair" and short > due:
        return (
            "Repair times are more spread out than the model allows, with many quick repairs "
            f"beside some very long ones: {shares}. A lognormal distribution may suit them better."
        )
    if event == "repair":
        return (
            "Repair times do not have the nearly exponential spread that the model implies, and "
            f"quick repairs are too rare: {shares}."
        )
    if short > due:
        return f"Failures come in clusters, soon after a repair: of the uptimes, {shares}."
    return (
        "Failures are spaced more evenly than the model allows, as if a repair renewed the system: "
        f"of the uptimes, {shares}."
    )


def _alike_in_failures(periods: Episodes, residual: Array) -> Check | None:
    seen = np.bincount(periods.system, periods.complete)
    expected = np.bincount(periods.system, residual)
    count = seen.sum()
    expected *= count / expected.sum()

    # The cumulants of the sum of squares, given the total count.
    squares, cubes, fourths = (np.sum(expected**power) for power in (2, 3, 4))
    typical = squares / count
    variance = 2 * (squares - 2 * cubes / count + typical**2)
    if variance < 1e-9 * squares:
        return None
    third = 8 * (cubes - 3 * fourths / count + 3 * typical * cubes / count - typical**3)
    third += 2 * variance

    excess = np.sum((seen - expected) ** 2) - count + typical
    spread = np.sqrt(max(excess, 0) / (squares - typical**2))
    finding = (
        "The systems differ from each other: beyond chance, their failure rates vary by about "
        f"{spread:.0%} of the mean, and the model gives them all one rate."
    )
    p_value = _upper_tail(excess, 0, variance, third)
    statistic = excess / variance**0.5
    return _judge("failure", "systems alike", statistic, p_value, spread > 0.1, finding)


def _alike_in_repairs(periods: Episodes, residual: Array) -> Check | None:
    system = periods.system[periods.complete]
    values = -np.expm1(-residual[periods.complete])
    values -= values.mean()

    counts = np.bincount(system)
    groups = np.count_nonzero(counts)
    between = np.sum(np.bincount(system, values) ** 2 / np.maximum(counts, 1))
    within = values @ values - between
    freedom = values.size - groups
    if groups < 2 or freedom < 5 or within <= 0:
        return None

    ratio = between / (groups - 1) / (within / freedom)
    p_value = special.fdtrc(groups - 1, freedom, ratio)
    is_large = (ratio - 1) * groups / values.size > 0.01
    finding = "The systems differ from each other in how long their repairs take."
    return _judge("repair", "systems alike", ratio, p_value, is_large, finding)
