"""An independent unit with any distributions, a used start, services by age or minimal repair.

The unit starts afresh with each *stint* of running. Write durations as series on a lattice, so
that a convolution is a product: G for a repair, V for a service, δ for the running time T until a
service, and F for a life that ends by T. A stint then has

    repair     failures Φ          service Σ              end K
    perfect    F                   P(life > T) δ          Φ G + Σ V
    minimal    Σₙ Xₙ Gⁿ⁻¹          δ exp(−H(T)(1 − G))    Σ V

where Xₙ is the age at the nth event of a Poisson process with the cumulative hazard H. Stints
begin at K₁ / (1 − K), where K₁ is the end of the first.

Until its first failure a unit keeps to its timetable, so its chance of being down has jumps and
narrow peaks that no lattice resolves. That share is computed directly, and only the rest, which
the failure has smoothed, comes from nested lattices.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed, Gamma
from relbench.systems._exact.components.lifecycle import NEVER, Lifecycle
from relbench.systems._exact.components.renewal import Renewal
from relbench.systems._exact.numerics import lattice
from relbench.systems._exact.numerics.accuracy import (
    CYCLE_ROUNDING,
    ROUNDING,
    Approximation,
    extrapolate,
)
from relbench.systems._exact.numerics.panels import Table, ladder
from relbench.systems._exact.numerics.quadrature import knots
from relbench.systems._exact.parts import Single, Snapshot, single_snapshot
from relbench.systems._exact.refusal import NoExactRouteError

MAX_SERVICES = 5_000  # of one unit in the period
MAX_MINIMAL_REPAIRS = 5_000  # in one stint
_RATIO = 8  # of the lengths of two successive lattices
_MAX_LEVELS = 16
_FIRST_CELLS = 512
_MAX_CELLS = 2**18
_MAX_WORK = 12_000_000  # cells × minimal repairs
_ABSOLUTE = 2e-7  # the error allowed to one unit
_RELATIVE = 2e-4
_UNLIKELY = 1e-14
_FEW_TIMES = 2_000  # more times than these are read from a table


class _Curves(NamedTuple):
    """The chances of being failed and in service, and the failures and services so far."""

    failed: Array
    planned: Array
    failures: Array
    services: Array


class _Stint(NamedTuple):
    """The series of one stint. ``on_time`` is the service of a stint without a failure."""

    first_failure: Array
    failures: Array
    on_time: Array
    service: Array
    end: Array


class Stints(Single):
    """The unit from time 0 to the last of ``times``, at which it is held to the error targets."""

    method = "renewal equations"

    def __init__(self, cycle: Lifecycle, name: str, times: Array) -> None:
        self.cycle = cycle
        self.name = name
        self.horizon = float(times.max()) or cycle.shortest_time
        if self.horizon / cycle.every > MAX_SERVICES:
            raise NoExactRouteError(f"more than {MAX_SERVICES:,} services of {name!r}")

        # A fixed opening only shifts the clock. A random one smooths the timetable away.
        self.on_timetable = isinstance(cycle.opening, Fixed)
        self.shift = cycle.opening.mean if self.on_timetable else 0.0
        self.asked = np.maximum(times - self.shift, 0.0)
        self.lengths = self._lengths()
        self._lattices: dict[int, list[Array]] = {}
        self._tables: dict[tuple[Distribution, float], Table] = {}

    def at(self, times: Array) -> Snapshot:
        cycle = self.cycle
        clock = times - self.shift
        direct, direct_error = self._before_second_failure(clock)
        later, later_error = self._from_lattices(np.maximum(clock, 0.0))
        total = _Curves(*(direct + later))
        errors = _Curves(*(later_error + ROUNDING * direct))

        failed = total.failed + cycle.opening.sf(times)
        return single_snapshot(
            failed=failed,
            planned=total.planned,
            failures=total.failures,
            spent=total.failures * cycle.repair_cost + total.services * cycle.service_cost,
            error=direct_error + errors.failed + errors.planned,
            count_error=errors.failures,
        )

    def breaks(self, end: float) -> Array:
        cycle = self.cycle
        repair = _landmarks(cycle.repair)
        found = [ladder(cycle.shortest_time, end), np.zeros(1)]
        if isinstance(cycle.first_life, Fixed):
            found.append(cycle.first_life.value + np.append(0.0, repair))
        found += self._service_breaks(repair) if cycle.service else []
        found.append(self._ripple_breaks(end))
        return np.append(self.shift + np.concatenate(found), _landmarks(cycle.opening))

    def _service_breaks(self, repair: Array) -> list[Array]:
        """Around each service on the timetable."""
        service = self.cycle.service
        assert service is not None
        found = [self.cycle.first_due + _landmarks(service)]
        for number, due, _ in self._timetable():
            if isinstance(service, Fixed):
                start = due + number * service.value
                found.append(start + np.concatenate([[0.0, service.value], repair]))
                found.append(start + service.value + repair)
            else:
                middle = (number + 1) * float(service.ppf(0.5))
                reach = 4 * math.sqrt(number + 1) * _spread(service)
                found.append(due + np.maximum([0.0, middle - reach, middle, middle + reach], 0.0))
        return found

    def _ripple_breaks(self, end: float) -> Array:
        """Around each failure of a life so regular that the failures stay apart for a time."""
        cycle = self.cycle
        life = float(cycle.life.ppf(0.5))
        if cycle.repair is None or cycle.minimal or life > min(cycle.every, end):
            return np.empty(0)
        repair = float(cycle.repair.ppf(0.5))
        spread = math.hypot(_spread(cycle.life), _spread(cycle.repair))
        distinct = ((life + repair) / (4 * spread)) ** 2 if spread else math.inf
        numbers = np.arange(int(min(end / (life + repair) + 1, distinct, 10_000)))

        first = float(cycle.first_life.ppf(0.5))
        if not self.on_timetable:
            first += float(cycle.opening.ppf(0.5))
        starts = first + numbers * (life + repair)
        reach = 4 * spread * np.sqrt(numbers + 1)
        return np.concatenate([starts - reach, starts, starts + repair, starts + repair + reach])

    # The share that is computed directly.

    def _timetable(self) -> Iterator[tuple[int, float, float]]:
        """For each service: how many came before, the running time until it, and its chance.

        The chance is that of reaching it with no failure.
        """
        cycle = self.cycle
        chance = float(cycle.first_life.sf(cycle.first_due))
        survival = float(cycle.life.sf(cycle.every))
        for number in range(MAX_SERVICES + 2):
            due = cycle.first_due + number * cycle.every
            if due > 1.001 * self.horizon or chance < _UNLIKELY:
                return
            yield number, due, chance
            chance *= survival

    def _before_second_failure(self, clock: Array) -> tuple[Array, Array]:
        """The services on the timetable and the failure that ends it, and the error in them."""
        cycle = self.cycle
        curves = np.zeros((len(_Curves._fields), clock.size))
        failed, planned, failures, services = curves
        error = np.zeros(clock.size)
        if not self.on_timetable:
            return curves, error

        stints = [(cycle.first_life, cycle.first_due, 0.0, 1.0)]
        for number, due, chance in self._timetable() if cycle.service else ():
            assert cycle.service is not None
            if number == 0 or _sums_are_known(cycle.service):
                begun = _all_done(cycle.service, number, clock - due)
                services += chance * begun
                planned += chance * (begun - _all_done(cycle.service, number + 1, clock - due))
            if isinstance(cycle.service, Fixed):
                start = due + (number + 1) * cycle.service.value
                stints.append((cycle.life, cycle.every, start, chance))

        longest_repair = knots(cycle.repair)[-1] if cycle.repair else math.inf
        for life, limit, start, chance in stints:
            since = clock - start
            failures += chance * life.cdf(np.clip(since, 0.0, limit))
            near = (since > 0) & (since <= limit + longest_repair)
            under_repair = self._first_repair(life, limit, clock.size)(since[near])
            failed[near] += chance * under_repair.value
            error[near] += chance * under_repair.error
        return curves, error

    def _first_repair(
        self, life: Distribution, limit: float, count: int
    ) -> Callable[[Array], Approximation]:
        """``Renewal.first_repair``, from a table if it is wanted at a great count of times."""
        function = partial(Renewal(life, self.cycle.repair).first_repair, limit=limit)
        if count <= _FEW_TIMES or isinstance(life, Fixed) or self.cycle.repair is None:
            return function
        if (life, limit) not in self._tables:
            repair = np.append(0.0, _landmarks(self.cycle.repair))
            breaks = np.concatenate([repair, limit + repair, knots(life)[::3]])
            self._tables[life, limit] = Table(function, breaks, 1.001 * self.horizon)
        return self._tables[life, limit]

    # The share that comes from lattices.

    def _lengths(self) -> Array:
        """The lengths of the nested lattices, down to where the rest is negligible."""
        longest = self.horizon
        # A fixed time to a service or a failure is best put on a lattice point.
        stint = self.cycle.every
        if isinstance(self.cycle.life, Fixed):
            stint = min(stint, self.cycle.life.value)
        if stint < longest:
            longest = stint * 2.0 ** math.ceil(math.log2(longest / stint))
        lengths = longest / float(_RATIO) ** np.arange(_MAX_LEVELS)
        enough = (lengths < self.cycle.shortest_time) & (self._bound(lengths) < 1e-9)
        return lengths[: np.argmax(enough) + 1] if enough.any() else lengths

    def _bound(self, clock: Array) -> Array:
        """A bound on all that the lattices hold. Until a service, it takes two failures."""
        cycle = self.cycle
        first = cycle.first_life.cumulative_hazard(clock)
        either = np.maximum(first, cycle.life.cumulative_hazard(clock))
        bound = np.minimum(first, 1.0) * np.minimum(either, 1.0) if self.on_timetable else first
        return np.where((clock < cycle.first_due) & (either < 0.1), 2 * bound, np.inf)

    def _level_of(self, clock: Array) -> Array:
        return np.maximum((self.lengths[:, None] >= clock).sum(axis=0) - 1, 0)

    def _from_lattices(self, clock: Array) -> Approximation:
        values, errors = np.zeros((2, len(_Curves._fields), clock.size))
        levels = np.where(self._bound(clock) > 0, self._level_of(clock), -1)
        for level in np.unique(levels[levels >= 0]).tolist():
            if level not in self._lattices:
                self._lattices[level] = self._refine(level)
            here = levels == level
            values[:, here], errors[:, here] = self._read(self._lattices[level], level, clock[here])
        return Approximation(values, errors)

    def _read(self, tables: list[Array], level: int, clock: Array) -> Approximation:
        """The curves at some times, from one level's tables for the steps h, 2h and 4h."""
        step = self.lengths[level] / (tables[0].shape[-1] - lattice.MARGIN)
        readings = [
            lattice.interpolate(table, 0, clock / (step * 2**coarsening))
            for coarsening, table in enumerate(tables)
        ]
        values, errors = extrapolate(readings)
        errors += CYCLE_ROUNDING * _Curves(*tables[0]).failures.max() * abs(values)
        if self.cycle.life.sf(self.cycle.every) < 0.5 and not self.cycle.minimal:
            renewal = Renewal(self.cycle.life, self.cycle.repair)
            _Curves(*errors).failed[:] += renewal.hidden_ripple(clock, np.array(step))
        bound = self._bound(clock)
        return Approximation(np.clip(values, 0.0, bound), np.minimum(errors, bound))

    def _refine(self, level: int) -> list[Array]:
        """One level's tables, fine enough at the times asked for and on average."""
        length = self.lengths[level]
        asked = self.asked[self._level_of(self.asked) == level]
        spread_out = np.linspace(length / _RATIO, min(length, self.horizon), 211)
        clock = np.append(spread_out, asked)
        # The lattices hold about this share of the whole, whose relative error is what matters.
        share = np.clip(self.cycle.first_life.cdf(clock), 1e-12, 1.0)

        cells = max(_FIRST_CELLS, 16 * round(length / self.cycle.every))
        while True:
            tables, repairs = self._solve(length, cells)
            values, errors = (_Curves(*each) for each in self._read(tables, level, clock))
            down = (values.failed + values.planned) / share
            allowed = np.minimum(_ABSOLUTE, _RELATIVE * down) + _UNLIKELY * share
            error = errors.failed + errors.planned
            average = slice(spread_out.size)
            ratio = max(
                error[average].sum() / allowed[average].sum(),
                (error / allowed)[spread_out.size :].max(initial=0.0),
                errors.failures[average].mean() / (_ABSOLUTE * max(values.failures.max(), 1.0)),
            )
            cells *= 4 if ratio > 8 and cells < _MAX_CELLS / 2 else 2
            if ratio <= 1 or cells > _MAX_CELLS or cells * repairs > _MAX_WORK:
                return tables

    def _solve(self, length: float, cells: int) -> tuple[list[Array], int]:
        """The tables for three steps, and the most minimal repairs that a stint may hold."""
        cycle = self.cycle
        grid = _Grid(length / cells, cells + lattice.MARGIN)
        repair_ends, repair_lasts = grid.duration(cycle.repair or NEVER)
        service_ends, service_lasts = grid.duration(cycle.service or Fixed(0))
        opening = 1.0 if self.on_timetable else grid.duration(cycle.opening).ends

        def stint(life: Distribution, limit: float) -> tuple[_Stint, int]:
            first_failure = grid.masses(lambda t: life.cdf(np.minimum(t, limit)), life, limit)
            due = grid.masses(lambda t: np.where(t >= limit, 1.0, 0.0), life, limit)
            hazard = min(float(life.cumulative_hazard(limit)), 1e9)
            on_time = math.exp(-hazard) * due
            if not cycle.minimal:
                end = first_failure * repair_ends + on_time * service_ends
                return _Stint(first_failure, first_failure, on_time, on_time, end), 1
            failures, count = self._minimal_repairs(grid, life, limit, repair_ends)
            service = due * np.exp(-hazard * (1 - repair_ends))
            return _Stint(first_failure, failures, on_time, service, service * service_ends), count

        first, repairs = stint(cycle.first_life, cycle.first_due)
        usual = first
        is_renewed = cycle.service or not cycle.minimal
        if is_renewed and (cycle.life, cycle.every) != (cycle.first_life, cycle.first_due):
            usual, usual_repairs = stint(cycle.life, cycle.every)
            repairs = max(repairs, usual_repairs)

        starts = first.end / (1 - usual.end)
        failures = opening * (first.failures + starts * usual.failures)
        services = opening * (first.service + starts * usual.service)

        # Take away what _before_second_failure has.
        if self.on_timetable:
            timetable = first.on_time / (1 - usual.on_time * service_ends)
            failures -= first.first_failure
            if isinstance(cycle.service, Fixed):
                failures -= timetable * service_ends * usual.first_failure
            services -= timetable if _sums_are_known(cycle.service) else first.on_time

        series = np.stack([failures * repair_lasts, services * service_lasts, failures, services])
        return [_tabulate(*each) for each in grid.back(series)], repairs

    def _minimal_repairs(
        self, grid: _Grid, life: Distribution, limit: float, repair: Array
    ) -> tuple[Array, int]:
        """The series Σₙ Xₙ Gⁿ⁻¹, and the number of its terms."""
        assert self.cycle.repair is not None
        length = grid.step * grid.cells
        expected = float(life.cumulative_hazard(min(limit, length)))
        fit_in = length > MAX_MINIMAL_REPAIRS * self.cycle.repair.ppf(0.5) / 2
        if expected > MAX_MINIMAL_REPAIRS and fit_in:
            raise NoExactRouteError(
                f"the thousands of minimal repairs that {self.name!r} needs in so long a period"
            )

        def has_failed(times: int, t: Array) -> Array:
            return special.gammainc(times, life.cumulative_hazard(np.minimum(t, limit)))

        negligible = _UNLIKELY * min(expected, 1.0)
        failures = np.zeros_like(repair)
        earlier_repairs = np.ones_like(repair)
        count = 0
        while special.gammainc(count + 1, expected) > negligible:
            count += 1
            term = earlier_repairs * grid.masses(partial(has_failed, count), life, limit)
            failures += term
            earlier_repairs *= repair
            # Repairs take time too, so the later failures may all lie beyond the lattice.
            if count % 16 == 0 and all(masses.sum() < 1e-11 for masses, _ in grid.back(term)):
                break
        return failures, count


class _Grid:
    """Lattices with the steps h, 2h and 4h, whose transforms are kept end to end in one array."""

    def __init__(self, step: float, cells: int) -> None:
        self.step = step
        self.cells = cells
        self.transforms = [lattice.Transform(cells // factor) for factor in (1, 2, 4)]

    def masses(self, cdf: Callable[[Array], Array], life: Distribution, limit: float) -> Array:
        bends = np.append(knots(life), limit)
        return self._forward(lattice.masses(cdf, bends, np.array([self.step]), self.cells))

    def duration(self, distribution: Distribution) -> lattice.Duration:
        series = lattice.duration(distribution, np.array([self.step]), self.cells)
        return lattice.Duration(*map(self._forward, series))

    def _forward(self, series: Array) -> Array:
        transformed = []
        for transform in self.transforms:
            transformed.append(transform.forward(series))
            series = lattice.coarsen(series) if transform is not self.transforms[-1] else series
        return np.concatenate(transformed, axis=-1)

    def back(self, transformed: Array) -> Iterator[tuple[Array, float]]:
        """For each lattice, the series and the step."""
        ends = np.cumsum([transform.size // 2 + 1 for transform in self.transforms])
        pieces = np.split(transformed, ends[:-1], axis=-1)
        for coarsening, (transform, piece) in enumerate(zip(self.transforms, pieces, strict=True)):
            yield transform.back(piece), self.step * 2**coarsening


def _tabulate(series: Array, step: float) -> Array:
    """Curves at the lattice points, from the time spent and the events at each."""
    masses = _Curves(*series)
    # Half of the events at a point have happened by then.
    counts = [each.cumsum(axis=-1) - each / 2 for each in (masses.failures, masses.services)]
    return np.stack([masses.failed / step, masses.planned / step, *counts])


def _sums_are_known(service: Distribution | None) -> bool:
    return isinstance(service, Fixed | Exponential | Gamma)


def _all_done(service: Distribution, count: int, spans: Array) -> Array:
    """The chance that so many services in a row take no longer than each span."""
    if count == 0:
        return np.where(spans >= 0, 1.0, 0.0)
    if count == 1:
        return service.cdf(spans)
    if isinstance(service, Fixed):
        return np.where(spans >= count * service.value, 1.0, 0.0)

    shape = service.shape if isinstance(service, Gamma) else 1.0
    total = Gamma(shape=count * shape, scale=service.mean / shape)
    done = np.where(spans > total.isf(1e-17), 1.0, 0.0)
    open_question = (spans > 0) & (done == 0)
    done[open_question] = total.cdf(spans[open_question])
    return done


def _landmarks(duration: Distribution | None) -> Array:
    """A few times that show where a duration ends."""
    return np.empty(0) if duration is None else np.unique(duration.isf([0.5, 1e-2, 1e-8]))


def _spread(distribution: Distribution) -> float:
    """A standard deviation that exists whatever the tail."""
    low, high = distribution.ppf([0.16, 0.84])
    return float(high - low) / 2 if high < math.inf else math.inf
