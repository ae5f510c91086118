"""An independent unit whose failures are unseen until a proof test, with any distributions.

Repairs begin only at tests, so the renewal equation is a discrete one. Let C be the distribution
of a repair plus the next life, C₀ that of the first failure, and dⱼ the chance that a repair
begins at test j, at the time xⱼ. With the coverage c, the expected failures N obey

    N(x) = C₀(x) + Σⱼ dⱼ C(x − xⱼ),        dⱼ = c (N(xⱼ) − N(xⱼ₋₁)).

The unit is down if a failure has not been found yet, or if its repair is under way. Times x are
on a clock that stops during each test, as the unit's ageing does.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact.components.lifecycle import Lifecycle
from relbench.systems._exact.numerics.accuracy import ROUNDING, Approximation
from relbench.systems._exact.numerics.panels import Table, just_after
from relbench.systems._exact.numerics.quadrature import convolve, knots
from relbench.systems._exact.parts import Single, Snapshot, single_snapshot
from relbench.systems._exact.refusal import NoExactRouteError

MAX_TESTS = 5_000  # in the period, and the intervals that the long run sums one by one
_OVERRUN = 1e-4  # the chance allowed that a repair lasts into a test that takes time
_BLOCK = 200_000  # values of C that are found at once


class _Place(NamedTuple):
    """Where times fall: after which test, how long after its end, and whether in the next one."""

    last_test: Array
    since: Array
    in_test: Array


class _Tested(Single):
    """What the course from time 0 and the long run share."""

    method = "renewal equations of the proof tests"

    def __init__(self, cycle: Lifecycle, name: str) -> None:
        assert cycle.test is not None and cycle.repair is not None
        if not isinstance(cycle.test.duration, Fixed):
            raise NoExactRouteError(f"the tests of {name!r}, which take a random time")
        if isinstance(cycle.life, Fixed) and isinstance(cycle.repair, Fixed):
            raise NoExactRouteError(f"the tests of {name!r}, whose life and repair are both fixed")

        self.cycle = cycle
        self.test = cycle.test
        self.repair = cycle.repair
        self.pause = cycle.test.duration.value
        self.gap = cycle.test.every - self.pause

        # A repair would go on during a test, while the clock stands still. That must be so rare
        # that it can be left to the error.
        self.overrun = float(self.repair.sf(self.gap)) if self.pause else 0.0
        self.opening_overrun = float(cycle.opening.sf(self.test.first)) if self.pause else 0.0
        if self.overrun + self.opening_overrun > _OVERRUN:
            raise NoExactRouteError(f"the repairs of {name!r}, which may last into its next test")

    def _place(self, times: Array) -> _Place:
        last_test, since = np.divmod(times - self.test.first - self.pause, self.test.every)
        return _Place(last_test.astype(np.intp), np.minimum(since, self.gap), since >= self.gap)

    def _breaks(self, numbers: Array) -> Array:
        """The start and the end of these tests, and the times by which their repairs end."""
        repairs = self.repair.isf([0.5, 1e-2, 1e-8])
        offsets = np.unique([-self.pause, 0.0, *repairs[repairs < self.gap]])
        if isinstance(self.repair, Fixed):
            offsets = np.append(offsets, self.repair.value % self.gap)
        return np.add.outer(
            self.test.first + self.pause + numbers * self.test.every, offsets
        ).ravel()

    def _next_failure(self, delay: Distribution, life: Distribution, end: float) -> Table:
        """The distribution function of a delay plus a life."""

        def both_over(times: Array) -> Approximation:
            return convolve(delay, life.cdf, knots(life), times)

        soonest = float(delay.ppf(0.0))
        breaks = np.concatenate([knots(life)[::2] + soonest, knots(life)[0] + knots(delay)[::3]])
        return Table(both_over, breaks, end)


class TestedFromStart(_Tested):
    """The unit from time 0 to the horizon."""

    def __init__(self, cycle: Lifecycle, name: str, horizon: float) -> None:
        super().__init__(cycle, name)
        count = max(math.floor((horizon - self.test.first) / self.test.every) + 2, 1)
        if count > MAX_TESTS:
            raise NoExactRouteError(f"more than {MAX_TESTS:,} tests of {name!r}")

        self.spans = np.arange(count) * self.gap
        self.next_failure = self._next_failure(self.repair, cycle.life, count * self.gap)
        self.first_failure = self._first_failure(self.test.first + count * self.gap)

        first = self.first_failure(just_after(self.test.first + self.spans)).value
        again = self.next_failure(self.spans).value
        self.failures_by_test = np.zeros(count)
        self.found = np.zeros(count)
        before = 0.0
        for test in range(count):
            so_far = first[test] + self.found[:test] @ again[test:0:-1]
            self.found[test] = self.test.coverage * max(so_far - before, 0.0)
            self.failures_by_test[test] = before = so_far

    def _first_failure(self, end: float) -> Callable[[Array], Approximation]:
        opening = self.cycle.opening
        life = self.cycle.first_life
        if isinstance(opening, Fixed):
            return lambda times: Approximation(
                life.cdf(times - opening.value), np.zeros(times.size)
            )
        return self._next_failure(opening, life, end)

    def at(self, times: Array) -> Snapshot:
        place = self._place(times)
        tested = place.last_test >= 0
        last_test = np.maximum(place.last_test, 0)
        clock = self.test.first + last_test * self.gap + place.since
        clock = np.where(tested, clock, np.minimum(times, self.test.first))
        in_test = np.where(tested, place.in_test, times >= self.test.first)

        again, again_error, repairing = self._after_repairs(last_test, place.since) * tested
        first = self.first_failure(clock)
        failures = first.value + again
        found = np.where(tested, self.test.coverage * self.failures_by_test[last_test], 0.0)
        failed = np.clip(failures - found, 0.0, 1.0) + repairing + self.cycle.opening.sf(clock)

        error = 2 * (first.error + again_error) + ROUNDING * failed
        error += np.where(tested, self.overrun * self.found.max() + self.opening_overrun, 0.0)
        return single_snapshot(
            failed=failed,
            planned=np.where(in_test, 1 - failed, 0.0),
            failures=failures,
            spent=found * self.cycle.repair_cost,
            error=error,
            count_error=error,
        )

    def _after_repairs(self, last_test: Array, since: Array) -> Array:
        """Σⱼ dⱼ C(x − xⱼ), its error, and the chance that one of those repairs is under way."""
        from scipy.signal import fftconvolve

        # Times that lie equally long after their tests share the same values of C.
        _, chosen, shared = np.unique(np.round(since / self.gap, 11), True, True)
        sums = np.empty((3, since.size))
        rows = max(_BLOCK // self.spans.size, 1)
        for start in range(0, chosen.size, rows):
            spans = since[chosen[start : start + rows], None] + self.spans
            terms = np.stack([*self.next_failure(spans), self.repair.sf(spans)])
            by_test = fftconvolve(terms, self.found[None, None], axes=-1)
            here = (shared >= start) & (shared < start + rows)
            sums[:, here] = by_test[:, shared[here] - start, last_test[here]]
        return np.maximum(sums, 0.0)

    def breaks(self, end: float) -> Array:
        own = knots(self.cycle.first_life)[::4]
        if isinstance(self.cycle.opening, Fixed):
            own = own + self.cycle.opening.value
        # The calendar is ahead of the clock by the tests so far.
        tests = np.maximum(np.ceil((own - self.test.first) / self.gap), 0.0)
        opening = knots(self.cycle.opening)[::4]
        return np.concatenate(
            [self._breaks(np.arange(self.spans.size)), own + tests * self.pause, opening]
        )


class TestedLongRun(_Tested):
    """The unit once every interval is like the last. Its tests must find every failure."""

    def __init__(self, cycle: Lifecycle, name: str) -> None:
        super().__init__(cycle, name)
        self.period = self.test.every
        longest = knots(cycle.life)[-1] + knots(self.repair)[-1]
        count = math.ceil(min(longest / self.gap + 1, MAX_TESTS))
        self.spans = np.arange(count) * self.gap
        self.end = count * self.gap
        self.next_failure = self._next_failure(self.repair, cycle.life, self.end)
        self.by_test = self.next_failure(self.spans).value
        self._check_that_it_settles(name)

        # Beyond the last span C is smooth, so a failure waits for half an interval on average.
        beyond = 1 - float(self.next_failure(np.array([self.end])).value[0])
        unseen = self.next_failure.integral() - self.gap * (self.by_test.sum() - beyond / 2)
        self.found = self.gap / (cycle.mean_life + self.repair.mean + unseen)

    def _check_that_it_settles(self, name: str) -> None:
        life = self.cycle.life
        is_narrow = life.ppf(0.84) - life.ppf(0.16) < 10 * self.gap
        long_repairs = self.repair.sf(self.end) * self.end > 1e-8 * self.repair.mean
        if long_repairs or (is_narrow and life.sf(self.end) > 1e-9):
            raise NoExactRouteError(f"a cycle of {name!r} that spans more than {MAX_TESTS:,} tests")

        possible = np.flatnonzero(np.diff(self.by_test, prepend=0.0) > 1e-9)
        if self.by_test[-1] > 1 - 1e-9 and np.gcd.reduce(possible) > 1:
            raise NoExactRouteError(f"the long run of {name!r}, which fails in step with its tests")

    def at(self, times: Array) -> Snapshot:
        place = self._place(times)
        _, chosen, shared = np.unique(np.round(place.since / self.gap, 11), True, True)
        blocks = np.array_split(place.since[chosen], 1 + chosen.size * self.spans.size // _BLOCK)
        unseen, repairing, error = self.found * np.hstack([*map(self._sums, blocks)])[:, shared]

        failed = unseen + repairing
        error += ROUNDING * failed + self.overrun * self.found
        return single_snapshot(
            failed=failed,
            planned=np.where(place.in_test, 1 - failed, 0.0),
            failures=self.found * place.last_test + unseen,
            spending=self.found * self.cycle.repair_cost / self.test.every,
            error=error,
            count_error=error,
        )

    def _sums(self, since: Array) -> Array:
        """Over all earlier repairs: the failures since the last test, the repairs, the error."""
        spans = since[:, None] + self.spans
        failed = self.next_failure(spans)
        # The terms beyond the last span add up to an integral, by the midpoint rule.
        beyond = 1 - self.next_failure(self.end + (since - self.gap) / 2).value
        unseen = (failed.value - self.by_test).sum(axis=1) + beyond * since / self.gap
        error = 10 * failed.error.max(axis=1)
        return np.array([np.maximum(unseen, 0.0), self.repair.sf(spans).sum(axis=1), error])

    def breaks(self, end: float) -> Array:
        first = math.floor(-self.test.first / self.test.every) - 1
        return self._breaks(np.arange(first, first + end / self.test.every + 3))
