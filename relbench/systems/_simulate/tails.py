"""The long outage that a sample probably lacks.

Where durations have a long tail, much of the mean downtime comes from outages too rare to have
been drawn. A sample without them looks both low and steady, and an interval from its variance alone
ends too low. But the model knows its distributions. Of n durations, the longest is about the
mean of their top n-th. Where that would stand out in the sample's sum of squares, the upper bounds
allow for one more outage, of the length that is lacking.

All lengths here are shares of the simulated period.
"""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Mapping
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._model.plant import Plant
from relbench.systems._model.schedule import Schedule
from relbench.systems._model.structure import circuit_of
from relbench.systems._simulate.totals import Moments

_NODES, _WEIGHTS = special.roots_laguerre(24)


class Longest(NamedTuple):
    """The longest outage that the runs could well have had, by what it is spent on."""

    repair: float = 0.0
    lead_time: float = 0.0
    planned: float = 0.0


class _Delays(NamedTuple):
    """What keeps one unit down after a failure."""

    repairs: list[Distribution]
    lead_time: Distribution | None = None
    unseen: float = 0.0
    may_stay_down: bool = False


def lacking(longest: float, sums: Moments, runs: int) -> float:
    """The length that an outage adds to what the sample's spread already stands for."""
    spread = max(sums.squares - sums.total**2 / runs, 0.0)
    return math.sqrt(max(longest**2 - spread, 0.0)) if sums.total else 0.0


def longest_outages(
    model: Plant | Schedule, caused: Array, planned_runs: int, horizon: float
) -> Longest:
    """From the system failures that each unit ``caused``, and the runs with planned downtime."""
    if not horizon:
        return Longest()

    delays = _delays(model)
    repairs: dict[Distribution, float] = defaultdict(float)
    lead_times: dict[Distribution, float] = defaultdict(float)
    for unit, count in zip(delays, caused.tolist(), strict=True):
        for repair in unit.repairs:
            repairs[repair] += count
        if unit.lead_time is not None:
            lead_times[unit.lead_time] += count

    def longest_of(counts: Mapping[Distribution, float]) -> float:
        # A fixed duration has no tail, and holds no surprise.
        drawn = [(each, n) for each, n in counts.items() if n and not isinstance(each, Fixed)]
        return max((_long(each, count, horizon) for each, count in drawn), default=0.0)

    ceiling = _ceiling(model, delays, caused.sum(), horizon) if caused.any() else 0.0
    return Longest(
        repair=min(longest_of(repairs), ceiling),
        lead_time=min(longest_of(lead_times), ceiling),
        planned=longest_of(dict.fromkeys(planned_durations(model), planned_runs)),
    )


def planned_durations(model: Plant | Schedule) -> list[Distribution]:
    """The distributions of the lengths of all planned work."""
    if isinstance(model, Schedule):
        return [track.overhaul.service for track in model.tracks if track.overhaul.service]
    services = [unit.service.duration for unit in model.units if unit.service]
    tests = [unit.test.duration for unit in model.units if unit.test]
    return [*services, *tests, *(stop.duration for stop in model.stops)]


def _long(distribution: Distribution, count: float, horizon: float) -> float:
    """The mean of the top ``count``-th of a distribution, by Gauss–Laguerre quadrature."""
    with np.errstate(all="ignore"):
        durations = distribution.isf(np.exp(-_NODES) / count)
    return float((np.fmin(durations / horizon, 1.0) * _WEIGHTS).sum())


def _delays(model: Plant | Schedule) -> list[_Delays]:
    delays = []
    if isinstance(model, Plant):
        for unit in model.units:
            delays.append(
                _Delays(
                    repairs=[unit.repair] if unit.repair else [],
                    lead_time=None if unit.stock is None else model.stocks[unit.stock].lead_time,
                    unseen=unit.test.every if unit.test else 0.0,
                    may_stay_down=unit.repair is None,
                )
            )
        return delays

    for track in model.tracks:
        repairs = [stage.repair for stage in track.stages if stage.pace]
        if model.on_failure == "maintenance":
            repairs = [track.overhaul.repair]
        # In maintenance the system waits for every repair, whatever its redundancy.
        stays = None in repairs or model.on_failure == "maintenance"
        delays.append(_Delays([each for each in dict.fromkeys(repairs) if each], None, 0.0, stays))
    return delays


def _ceiling(model: Plant | Schedule, delays: list[_Delays], count: float, horizon: float) -> float:
    """The longest outage that redundancy allows: it ends as soon as enough units are back."""
    long = cache(partial(_long, count=count, horizon=horizon))
    lengths = {}
    for name, unit in zip(model.names, delays, strict=True):
        length = max(map(long, unit.repairs), default=0.0) + unit.unseen / horizon
        if unit.lead_time is not None:
            length += long(unit.lead_time)
        lengths[name] = 1.0 if unit.may_stay_down else length

    def until_enough_are_back(need: int, inputs: list[float]) -> float:
        return sorted(inputs)[need - 1]

    circuits = [model.circuit] if isinstance(model, Plant) else map(circuit_of, model.structures)
    return max(
        circuit.fold([lengths[name] for name in circuit.names], until_enough_are_back)
        for circuit in circuits
    )
