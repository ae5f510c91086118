"""Simulated futures of a system, each under its own draw from the posterior.

Once a run's parameters and common drift are drawn, its components are independent. So each one's
outages are generated alone, as in algorithm A1, and the shared outages are laid over them.
``systems.simulate`` holds the distributions fixed and keeps only sums; a prediction interval needs
each run's own outcome.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from relbench import systems
from relbench.core._checks import Array
from relbench.core._compiling import njit
from relbench.core._errors import FitError
from relbench.core._laws.base import Distribution
from relbench.core._parallel import Chunk
from relbench.forecast._model.accounts import Draws
from relbench.forecast._model.drift import BLOCKS
from relbench.forecast._model.posterior import Posterior
from relbench.forecast._model.repairs import RepairDraws
from relbench.forecast._outcomes import UNDER_WAY, Outages, Shares, Timeline, Totals

MAX_OUTAGES = 3_000_000  # in one chunk
_MAX_ROUNDS = 100_000  # outages of a supplied component in one run
_DRIFT_BLOCKS = 2 * BLOCKS  # beyond these, the common rate stays where it has got to


class _Histories(NamedTuple):
    """The parameters and present state of each run (a row) and unit (a column).

    The cumulative hazard is ``theta`` (age / ``age_unit``)^``shape``. A unit that is down is back
    after ``back``, which is NaN for the others.
    """

    theta: Array
    shape: Array
    kept: Array
    age: Array
    back: Array
    repeat_chance: Array
    repair_scale: Array
    repair_sigma: Array
    repair_is_lognormal: Array


class _Setting(NamedTuple):
    """What the units share. The two drifts have a row a run, and a column a block of time."""

    period: float
    block_length: float
    age_unit: float
    trend_reach: float
    failure_drift: Array
    repair_drift: Array
    repeat_delays: Array


@njit(cache=True, nogil=True)
def _age_at_failure(age: float, hazard: float, shape: float, oldest: float) -> float:
    """The age at which age^shape has risen by ``hazard``. Beyond ``oldest`` its slope is held."""
    if shape == 1:
        return age + hazard
    if age < oldest:
        reached = age**shape + hazard
        fails_at = reached ** (1 / shape)
        if fails_at <= oldest:
            return max(fails_at, age)
        hazard = reached - oldest**shape
    return max(age, oldest) + hazard / (shape * oldest ** (shape - 1))


@njit(cache=True, nogil=True)
def _repeat_time(rng: np.random.Generator, now: float, chance: float, delays: Array) -> float:
    if rng.random() >= chance:
        return np.inf
    return now + delays[int(rng.random() * delays.size)]


@njit(cache=True, nogil=True)
def _simulate(rng: np.random.Generator, units: _Histories, setting: _Setting, out: Array) -> int:
    """Write rows of run, column, start and stop into ``out``; return how many, or -1 if full.

    The drift enters by thinning: failures are proposed at the run's peak rate, and each is kept
    with the share of that rate which holds at its time.
    """
    rows = 0
    last_block = setting.failure_drift.shape[1] - 1
    for run in range(units.theta.shape[0]):
        peak = setting.failure_drift[run].max()
        for column in range(units.theta.shape[1]):
            rate = max(units.theta[run, column] * peak, 1e-300)
            shape = units.shape[run, column]
            kept = units.kept[run, column]
            chance = units.repeat_chance[run, column]
            age = units.age[run, column] / setting.age_unit
            oldest = age + setting.trend_reach / setting.age_unit

            now = 0.0
            repeat_at = np.inf
            if not np.isnan(units.back[run, column]):
                now = units.back[run, column]
                age *= kept
                repeat_at = _repeat_time(rng, now, chance, setting.repeat_delays)

            while True:
                fails_at = _age_at_failure(age, rng.standard_exponential() / rate, shape, oldest)
                start = min(now + (fails_at - age) * setting.age_unit, repeat_at)
                if start > setting.period:
                    break
                age += (start - now) / setting.age_unit
                now = start
                block = min(int(now / setting.block_length), last_block)
                if now < repeat_at and rng.random() * peak > setting.failure_drift[run, block]:
                    continue

                if units.repair_is_lognormal[run, column]:
                    variate = rng.standard_normal()
                else:
                    variate = np.log(rng.standard_exponential())
                scale = units.repair_scale[run, column] * setting.repair_drift[run, block]
                now += scale * np.exp(units.repair_sigma[run, column] * variate)
                age *= kept
                repeat_at = _repeat_time(rng, now, chance, setting.repeat_delays)

                if rows == len(out):
                    return -1
                out[rows] = (float(run), float(column), start, now)
                rows += 1
    return rows


@dataclass(frozen=True, eq=False)
class Futures:
    """Simulates chunks of runs up to the last of ``times``.

    ``fitted`` lists the units that follow the ``posterior``, and ``supplied`` has the user's own
    components by unit. ``down_for`` is NaN for a unit that is up.
    """

    structure: systems.Structure
    vital: Array
    posterior: Posterior | None
    fitted: Array
    supplied: Mapping[int, systems.Component]
    down_for: Array
    times: Array

    @property
    def period(self) -> float:
        """How far ahead the runs go."""
        return float(self.times[-1])

    def __call__(self, chunk: Chunk) -> tuple[Totals, Shares]:
        parts: list[Outages] = []
        for unit, component in self.supplied.items():
            name = self.structure.names[unit]
            parts += _supplied_outages(chunk, unit, name, component, self.period)
        shared = None
        if self.posterior:
            parts += self._own_outages(self.posterior, chunk)
            shared = self.posterior.shared
        if self.posterior and shared:
            edges = self._edges(self.posterior)
            run, units, start, length = shared.draw(chunk.rng, chunk.runs, edges)
            counts = (start <= self.period) & np.isin(units, self.fitted)
            parts.append(Outages(run, units, start, start + length).take(counts))

        outages = Outages(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))
        outages = outages._replace(stop=np.minimum(outages.stop, self.period))
        timeline = Timeline(self.structure, self.vital, outages.merged() if shared else outages)
        return timeline.totals(chunk.runs, self.times), timeline.shares(chunk.rng)

    def _edges(self, posterior: Posterior) -> Array:
        """The period in blocks as long as the log's, but for the last."""
        length = posterior.span / BLOCKS
        blocks = min(math.ceil(self.period / length), _DRIFT_BLOCKS)
        return np.r_[length * np.arange(blocks), self.period]

    def _own_outages(self, posterior: Posterior, chunk: Chunk) -> Iterator[Outages]:
        blocks = self._edges(posterior).size - 1
        lives, failure_drift = posterior.lives.draw(chunk.rng, chunk.runs, blocks)
        setting = _Setting(
            period=self.period,
            block_length=posterior.span / BLOCKS,
            age_unit=posterior.lives.candidates.age_unit,
            trend_reach=posterior.span,
            failure_drift=failure_drift,
            repair_drift=posterior.repairs.drift.draw(chunk.rng, chunk.runs, blocks),
            repeat_delays=posterior.lives.repeats.delays,
        )
        units = self._histories(posterior, chunk, lives, setting.repair_drift[:, :1])
        run, column = np.nonzero(~np.isnan(units.back))
        yield Outages(
            run, self.fitted[column], np.full(run.size, UNDER_WAY), units.back[run, column]
        )

        out = np.empty((MAX_OUTAGES, 4))  # memory is taken only as far as it is written
        rows = _simulate(chunk.rng, units, setting, out)
        if rows < 0:
            raise _without_pause(self.structure.names[self.fitted[int(out[-1, 1])]])
        run, column, start, stop = out[:rows].T
        yield Outages(run.astype(np.intp), self.fitted[column.astype(np.intp)], start, stop)

    def _histories(
        self, posterior: Posterior, chunk: Chunk, lives: Draws, repair_drift: Array
    ) -> _Histories:
        candidates = posterior.lives.candidates
        group = posterior.group[self.fitted]
        model = lives.model[:, self.fitted]
        repairs = RepairDraws(*(x[:, group] for x in posterior.repairs.draw(chunk.rng, chunk.runs)))

        elapsed = self.down_for[self.fitted]
        down = ~np.isnan(elapsed)
        under_way = RepairDraws(*(values[:, down] for values in repairs))
        under_way = under_way._replace(scale=under_way.scale * repair_drift)
        back = np.full(model.shape, np.nan)
        back[:, down] = under_way.remaining(chunk.rng, elapsed[down])

        histories = _Histories(
            theta=lives.theta[:, self.fitted],
            shape=candidates.shape[model],
            kept=candidates.kept[model],
            age=posterior.present_ages[candidates.family[model], self.fitted],
            back=back,
            repeat_chance=posterior.lives.repeats.draw(chunk.rng, chunk.runs)[:, group],
            repair_scale=repairs.scale,
            repair_sigma=repairs.sigma,
            repair_is_lognormal=repairs.lognormal,
        )
        # One memory layout, so that the kernel is compiled once.
        return _Histories(*map(np.ascontiguousarray, histories))


def _without_pause(name: str) -> FitError:
    return FitError(
        f"in some futures {name!r} fails almost without pause; "
        "the log does not support so long a forecast"
    )


def kept_by_repair(component: systems.Component) -> float:
    """The share of its age that a repair leaves this component."""
    effect = component.repair_effect
    if isinstance(effect, str) or effect is None:
        return 1.0 if effect == "minimal" else 0.0
    return 1 - effect


def _remaining(rng: np.random.Generator, distribution: Distribution | None, age: Array) -> Array:
    """The cumulative hazard rises by a standard exponential variate from where it stands."""
    if distribution is None:
        return np.full(age.size, np.inf)
    hazard = distribution.cumulative_hazard(age) + rng.standard_exponential(age.size)
    # A duration that should be over already ends at once.
    ends = np.where(np.isfinite(hazard), distribution.inverse_cumulative_hazard(hazard), age)
    return np.maximum(ends - age, 0.0)


def _supplied_outages(
    chunk: Chunk, unit: int, name: str, component: systems.Component, period: float
) -> Iterator[Outages]:
    """The outages of a component whose distributions are certain, one round of runs at a time."""
    kept = kept_by_repair(component)
    run = np.arange(chunk.runs)
    now = np.zeros(chunk.runs)
    age = np.full(chunk.runs, component.age)
    if component.down_for is not None:
        now = _remaining(chunk.rng, component.repair, np.full(chunk.runs, component.down_for))
        age *= kept
        yield Outages(run, np.full(run.size, unit), np.full(run.size, UNDER_WAY), now)

    total = 0
    for _ in range(_MAX_ROUNDS):
        uptime = _remaining(chunk.rng, component.failure, age)
        fails = now + uptime <= period
        run = run[fails]
        start = (now + uptime)[fails]
        age = (age + uptime)[fails] * kept
        now = start + _remaining(chunk.rng, component.repair, np.zeros(run.size))
        yield Outages(run, np.full(run.size, unit), start, now)

        total += run.size
        if not run.size:
            return
        if total > MAX_OUTAGES:
            break
    raise _without_pause(name)
