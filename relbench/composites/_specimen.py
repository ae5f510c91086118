"""A specimen: a series of K weak micro-volumes (Paramonov et al., 2012, sections 2.1.2 and 2.2).

With G(s) = E s^K, and F the distribution function of one volume's life or strength:

    minmax     damage grows in every volume          1 - F_specimen = G(1 - F)
    maxmin     only in the one with most defects     P(most defects <= m) = G(P(defects <= m))
    poisson    new volumes arise at a rate mu        1 - F_specimen = (1 - F) exp(-mu ∫ F)

The integral is the expected number of later volumes that have failed. It comes from the same
matrix powers as F, through one more state that feeds new volumes into the chain at every step, and
so holds under any programme. A fatigue life is ``cycles_per_step`` times the steps to absorption.
A tensile test raises the stress at every step; its result is the stress at absorption.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from relbench.composites._chain import MOST_STEPS, ChainLife, Powers, Stage, first_row_tails
from relbench.composites._counts import VolumeCount, initial_breaks
from relbench.composites._sn_curve import SNCurve
from relbench.composites._tails import (
    ContinuousDistribution,
    TabulatedDistribution,
    Tails,
    whole_steps,
)
from relbench.composites._volume import Volume, VolumeChain
from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._laws.base import Distribution

Programme = Sequence[tuple[float, float]]
HYPOTHESES = ("minmax", "maxmin", "poisson")
MOST_STAGES = 10_000
MOST_STORED = 10_000_000  # entries in the matrices of all the distinct stresses
MOST_RAMP_STEPS = 1_000_000
_NONE_LEFT = 1e-100  # a chance of survival that counts as none

# A row runs over the source of new volumes, a volume's working states, and failure.
# The first row is the distribution of one volume's state. Under poisson a second row holds the
# expected number of later volumes in each state.
_SOURCE = 0
_FAILED = -1
_FIRST = 0
_LATER = 1
_NEW = -1  # in a tensile test, a last row follows a new volume


class _Condition(NamedTuple):
    """The specimen before a test: its rows, and how many volumes the first row stands for."""

    rows: Array
    volumes: VolumeCount


@dataclass(frozen=True)
class Specimen:
    """A composite specimen, as a series of weak volumes.

    Parameters
    ----------
    volume : Volume
        What each weak volume is like.
    volumes : int, mapping or discrete distribution, default 1
        Their number, or its distribution as ``{number: probability}`` or from ``scipy.stats``. It
        is taken on condition that there is at least one.
    hypothesis : {"minmax", "maxmin", "poisson"}, default "minmax"
        Where damage grows: in every volume; only in the one with the most defects; or in one
        volume and in new ones that arise during the test.
    defects : float or sequence of float, default 0
        The chance that a fibre is broken from the start, or the probabilities of 0, 1, 2, … such
        fibres. They are taken on condition that the volume is whole.
    rate : float, default 0
        Under poisson, the new volumes a cycle.
    cycles_per_step : float, default 1
        The load cycles in one step of the chain, the paper's k_m.
    ramp : float, default 0.002
        The stress added in each step of a tensile test, as a share of the fibres' median strength.
    preload : sequence of (stress, cycles), optional
        The loading that the specimen has survived.

    References
    ----------
    Paramonov, Chatys, Andersons, Cimanis and Kleinhofs, "Markov models for tensile and fatigue
    reliability analysis of unidirectional fiber composite" (2012), sections 2.1.2 and 2.2.

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench import composites
    >>> volume = composites.Volume(rb.Lognormal(mu=6.59, sigma=0.2), 50, critical=40)
    >>> specimen = composites.Specimen(
    ...     volume, volumes=100, hypothesis="maxmin", defects=0.05, cycles_per_step=0.15
    ... )
    >>> round(specimen.strength.mean), round(specimen.life(300).ppf(0.5))
    (543, 3210)
    """

    volume: Volume
    _: KW_ONLY
    volumes: Any = 1
    hypothesis: str = "minmax"
    defects: float | Sequence[float] = 0.0
    rate: float = 0.0
    cycles_per_step: float = 1.0
    ramp: float = 0.002
    preload: Programme = ()

    def __post_init__(self) -> None:
        if not isinstance(self.volume, Volume):
            raise InputError(f"volume must be a composites.Volume, not {self.volume!r:.60}")
        check.choice("hypothesis", self.hypothesis, HYPOTHESES)
        if check.non_negative("rate", self.rate) and self.hypothesis != "poisson":
            raise InputError("a rate of new volumes needs hypothesis='poisson'")
        check.positive("cycles_per_step", self.cycles_per_step)
        if not 1e-5 <= check.number("ramp", self.ramp) <= 1:
            raise InputError(f"ramp must be from 1e-5 to 1, not {self.ramp}")
        object.__setattr__(self, "preload", _programme(self.preload, least=0))
        _ = self._condition  # so that bad counts and a fatal preload are refused at once

    def life(self, load: float | Programme, *, repeat: bool = False) -> Distribution:
        """The fatigue life, at one stress or under a programme of stages.

        Parameters
        ----------
        load : float or sequence of (stress, cycles)
            A stress, or stages. The last stage goes on until failure, so its cycles may be None.
        repeat : bool, default False
            Whether the programme starts again after its last stage instead.

        Returns
        -------
        Distribution
            The distribution of the cycles to failure.
        """
        if not np.iterable(load):
            return self._life_at(check.non_negative("stress", load))

        stages = self._stages(_programme(load, open_end=not repeat), open_end=not repeat)
        if repeat and not any(stage.steps for stage in stages):
            raise InputError("the programme is shorter than one step: lengthen its stages")
        return self._life(self._condition, stages, repeat)

    def after(self, programme: Programme) -> Self:
        """The specimens that survive a programme.

        Parameters
        ----------
        programme : sequence of (stress, cycles)
            The loading.

        Returns
        -------
        Specimen
            The survivors, whose strength and life are the residual ones.
        """
        return dataclasses.replace(self, preload=(*self.preload, *_programme(programme)))

    def miner_sum(self, programme: Programme) -> float:
        """Palmgren and Miner's damage, which their rule expects to be 1 at failure.

        Parameters
        ----------
        programme : sequence of (stress, cycles)
            The loading.

        Returns
        -------
        float
            The sum of each stage's cycles over the median life at its stress.
        """
        stages = _programme(programme)
        medians = {stress: self.life(stress).ppf(0.5) for stress in dict(stages)}
        return float(sum(cycles / medians[stress] for stress, cycles in stages))

    @cached_property
    def strength(self) -> Distribution:
        """The distribution of the tensile strength.

        Under poisson, each link but the first turns weak with the probability that a fibre breaks
        at the stress reached, and ``volumes`` counts the links.
        """
        fibre = self.volume.strength
        rows, count = self._condition
        step = self.ramp * float(fibre.ppf(0.5))

        # The links that turn weak under poisson are like a new volume.
        failed, whole = self._tensile_test(np.vstack([rows, self._new_volume]), step)
        first = Tails(np.minimum(failed[_FIRST], 1.0), np.minimum(whole[_FIRST], 1.0))
        if self.hypothesis == "poisson":
            first = _with_later_volumes(first, failed[_LATER])
            turned_weak = fibre.cdf(step * np.arange(failed.shape[1]))
            link_failed = turned_weak * np.minimum(failed[_NEW], 1.0)
            others = count.less_one.least(Tails(link_failed, 1 - link_failed))
            tails = Tails(first.below + first.above * others.below, first.above * others.above)
        else:
            tails = count.least(first)
        return TabulatedDistribution(tails, step, "Tensile strength, by the chain")

    def fatigue_limit(self, cycles: float) -> Distribution:
        """The conditional fatigue limit: the least stress that breaks a specimen in time.

        Parameters
        ----------
        cycles : float
            The length of the test.

        Returns
        -------
        Distribution
            Its ``cdf`` at a stress is the chance of failing there within ``cycles``.
        """
        cycles = check.positive("cycles", cycles)
        fibre = self.volume.strength
        return ContinuousDistribution(
            lambda stress: self._life_at(stress).tails(cycles),
            typical=float(max(fibre.ppf(0.1), fibre.ppf(0.5) / 10)),
            description=f"Fatigue limit at {cycles:g} cycles",
        )

    def sn_curve(
        self, stresses: ArrayLike, *, probabilities: ArrayLike = (0.05, 0.5, 0.95)
    ) -> SNCurve:
        """The S–N curve: the cycles by which each share of the specimens has failed.

        Parameters
        ----------
        stresses : array_like
            The stresses.
        probabilities : array_like, default (0.05, 0.5, 0.95)
            The shares.

        Returns
        -------
        SNCurve
            The quantiles of the life at each stress.
        """
        stresses = check.time_points(stresses, "stresses")
        shares = np.sort(check.time_points(probabilities, "probabilities"))
        check.count("the number of stresses", len(stresses), most=MOST_STAGES)
        cycles = np.array([self.life(stress).ppf(shares) for stress in stresses])
        return SNCurve(stresses, shares, cycles)

    @cached_property
    def _chain(self) -> VolumeChain:
        return VolumeChain(self.volume)

    @cached_property
    def _new_volume(self) -> Array:
        """The row of a new volume: it has had no act of flow, but may have defects."""
        chain = self._chain
        row = np.zeros(1 + chain.working_states + 1)
        breaks = initial_breaks(self.defects, self.volume.fibres, chain.critical)
        row[1 : chain.critical + 1] = breaks
        return row

    @cached_property
    def _condition(self) -> _Condition:
        count = VolumeCount.of(self.volumes)
        new = self._new_volume
        if self.hypothesis == "maxmin":
            condition = _Condition(count.greatest(new)[None], VolumeCount.of(1))
        elif self.hypothesis == "poisson":
            condition = _Condition(np.vstack([new, np.eye(1, new.size, _SOURCE)]), count)
        else:
            condition = _Condition(new[None], count)
        return self._survivors_of_preload(condition) if self.preload else condition

    def _survivors_of_preload(self, condition: _Condition) -> _Condition:
        """The condition after the preload, given that the specimen has not failed."""
        stages = self._stages(self.preload)
        steps = np.array([sum(stage.steps for stage in stages)])
        cases = self._life(condition, stages).rows_after(steps)
        if not self._tails_of(condition.volumes, cases).above[0] > _NONE_LEFT:
            raise InputError("no specimen survives this preload, so nothing remains to be tested")

        (rows,) = cases
        rows[:, _FAILED] = 0.0
        survival = rows[_FIRST].sum()
        rows[_FIRST] /= survival
        if self.hypothesis == "minmax":  # specimens with few volumes were likelier to survive
            return _Condition(rows, condition.volumes.surviving(survival))
        return _Condition(rows, condition.volumes)

    def _powers(self, stress: float) -> Powers:
        """The volume's chain at a stress, with the source state put in front of it."""
        volume = Powers(self._chain.united(np.array([stress]))[0])
        size = len(self._new_volume)
        matrix = np.zeros((size, size))
        matrix[1:, 1:] = volume.square(0)
        matrix[_SOURCE] = self.rate * self.cycles_per_step * self._new_volume
        matrix[_SOURCE, _SOURCE] = 1.0
        return Powers(matrix, np.append(0.0, volume.log_diagonal))

    def _stages(self, programme: Programme, *, open_end: bool = False) -> list[Stage]:
        """A programme in whole steps, with a warning where that changes a stage by over 1%."""
        stresses, cycles = np.array(programme).T
        if len(set(stresses)) * len(self._new_volume) ** 2 > MOST_STORED:
            raise InputError(
                f"distinct stresses × states² may be {MOST_STORED:,} at most: round the stresses"
            )
        if cycles.sum() / self.cycles_per_step > MOST_STEPS:
            raise InputError(f"a programme may last {MOST_STEPS:.3g} steps at most")

        # Rounding the running total, and not each stage, keeps the errors from adding up.
        steps = np.diff(whole_steps(cycles.cumsum(), self.cycles_per_step), prepend=0.0)
        coarse = np.abs(steps * self.cycles_per_step - cycles) > 0.01 * cycles
        if open_end:
            coarse[-1] = False
        if coarse.any():
            first = coarse.argmax()
            warn(
                f"stage {first + 1} has {cycles[first]:g} cycles, but is applied as "
                f"{steps[first]:g} whole steps of {self.cycles_per_step:g} cycles"
            )

        powers = {stress: self._powers(stress) for stress in set(stresses)}
        return [
            Stage(powers[stress], length) for stress, length in zip(stresses, steps, strict=True)
        ]

    def _tails_of(self, count: VolumeCount, cases: Array) -> Tails:
        """The chances that the specimen has failed, and has not, from its rows in each case."""
        first = first_row_tails(cases)
        if self.hypothesis == "poisson":
            return _with_later_volumes(first, cases[:, _LATER, _FAILED])
        return count.least(first)

    def _life(self, condition: _Condition, stages: list[Stage], repeat: bool = False) -> ChainLife:
        return ChainLife(
            condition.rows,
            stages,
            partial(self._tails_of, condition.volumes),
            unit=self.cycles_per_step,
            repeat=repeat,
            description="Fatigue life in cycles, by matrix powers",
        )

    def _life_at(self, stress: float) -> ChainLife:
        return self._life(self._condition, [Stage(self._powers(stress))])

    def _tensile_test(self, rows: Array, step: float) -> tuple[Array, Array]:
        """Each row's failed and whole shares after 0, 1, 2, … steps, until the first is gone."""
        batch = min(128, 1 + 2_000_000 // rows.shape[1] ** 2)  # matrices made at a time
        rows = rows[:, 1:]  # no cycles pass, so the source feeds in nothing
        failed = [rows[:, _FAILED]]
        whole = [rows[:, :_FAILED].sum(axis=1)]

        while whole[-1][_FIRST] > _NONE_LEFT:
            if len(failed) > MOST_RAMP_STEPS:
                raise InputError(f"the test takes over {MOST_RAMP_STEPS:,} steps: raise ramp")
            stresses = step * (len(failed) + np.arange(batch))
            history = np.empty((batch, *rows.shape))
            for index, matrix in enumerate(self._chain.united(stresses)):
                rows = np.dot(rows, matrix, out=history[index])
            failed.extend(history[..., _FAILED])
            whole.extend(history[..., :_FAILED].sum(axis=2))
        return np.transpose(failed), np.transpose(whole)


def _with_later_volumes(first: Tails, expected_failures: Array) -> Tails:
    """The specimen also fails with any later volume, and the failed ones are Poisson in number."""
    some_failed = -np.expm1(-expected_failures)
    return Tails(first.below + first.above * some_failed, first.above * np.exp(-expected_failures))


def _programme(stages: Any, *, least: int = 1, open_end: bool = False) -> Programme:
    """Checked pairs of (stress, cycles). With an ``open_end`` the last needs no length."""
    try:
        pairs = [(stress, cycles) for stress, cycles in stages]
    except (TypeError, ValueError):
        raise InputError(f"a programme is a list of (stress, cycles), not {stages!r:.60}") from None
    check.count("the number of stages", len(pairs), least=least, most=MOST_STAGES)

    if open_end:
        last_stress, last_cycles = pairs[-1]
        if last_cycles in (None, np.inf):
            pairs[-1] = (last_stress, 0.0)  # the length of a stage that goes on is never used
    return tuple(
        (check.non_negative("stress", stress), check.non_negative("cycles", cycles))
        for stress, cycles in pairs
    )
