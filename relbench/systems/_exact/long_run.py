"""The long run of a plant, whose periodic parts may stay in step for ever.

Two units that are down at the same time in every cycle are not independent on average, however
independent their failures are. So the system is averaged over the parts' common period, rather
than built from the average of each.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from relbench.core._errors import warn
from relbench.systems._exact.assembly import Assembly
from relbench.systems._exact.chains.calendar import common_period, ratio
from relbench.systems._exact.numerics.accuracy import target
from relbench.systems._exact.numerics.panels import Panels, just_after, panel_rule
from relbench.systems._exact.parts import Constant, Part, Placed, Snapshot
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._exact.solution import Solution
from relbench.systems._exact.splitting import parts_in_the_long_run
from relbench.systems._model.plant import Plant

_MOST_CYCLES = 10_000  # of all parts, in the common period
_MAX_ERROR = 1e-2


def solve(plant: Plant) -> Solution:
    """The long-run measures of a simplified plant. Failures and costs are for a unit of time."""
    parts = parts_in_the_long_run(plant)
    periods = [part.period for part, _ in parts if part.period]
    if not periods:
        solution = Assembly(plant, parts).steady()
        _warn_if_inaccurate(solution, "so large a Markov chain is solved by iteration")
        return solution

    in_step = _periods_in_step(periods)
    drift = _error_of_drifting(periods, in_step)
    if drift > _MAX_ERROR:
        raise NoExactRouteError("several sets of periodic components that have no common period")
    drifting = {part: _averaged(part) for part, _ in parts if part.period not in (None, *in_step)}
    parts = [Placed(drifting.get(part, part), units) for part, units in parts]

    period = common_period(in_step, _MOST_CYCLES)
    assert period is not None
    solution = Assembly(plant, parts).over(period, np.zeros(1))
    averages = solution.averages
    solution = replace(
        solution,
        averages=averages._replace(failures=averages.failures / period),
        mean_error=solution.mean_error + drift * averages.birnbaum.max(),
        failures_error=solution.failures_error / period,
        work_cost=solution.work_cost / period,
        periodic=True,
    )
    cause = "periods with no common multiple within reach are taken to drift apart"
    _warn_if_inaccurate(solution, cause if drift else "it changes too sharply within a cycle")
    return solution


def _warn_if_inaccurate(solution: Solution, cause: str) -> None:
    down = solution.averages.down
    if solution.mean_error > target(down):
        error = solution.mean_error
        warn(f"the long-run unavailability, {down:.4g}, may be off by {error:.1g}: {cause}")


def _periods_in_step(periods: list[float]) -> list[float]:
    """As many of the periods as have an affordable common one, the most used first."""
    chosen: list[float] = []
    for period in sorted(set(periods), key=lambda each: (-periods.count(each), each)):
        if common_period([*chosen, period], _MOST_CYCLES):
            chosen.append(period)
    return chosen


def _error_of_drifting(periods: list[float], in_step: list[float]) -> float:
    """An estimate of the error from taking the parts that are not in step as independent.

    Two on-off cycles whose periods are as p to q share only every pq-th harmonic, which bounds
    their covariance by about 1 / (3 p q).
    """
    error = 0.0
    for number, period in enumerate(periods):
        for other in periods[:number]:
            if period not in in_step or other not in in_step:
                fraction = ratio(period, other)
                error += 1 / (3 * fraction.numerator * fraction.denominator)
    return error


def _averaged(part: Part) -> Part:
    """A periodic part as it is at a time chosen at random."""
    assert part.period is not None
    panels = Panels.between(part.breaks(part.period), part.period).cut().cut()
    weights = np.outer(panels.spans, panel_rule().weights).reshape(-1, 1) / part.period
    mean = Snapshot(*(field @ weights for field in part.at(panels.nodes.ravel())))
    if part.counts:
        counts = part.at(just_after(np.array([1, 2]) * part.period)).failures
        mean = mean._replace(failures=np.diff(counts) / part.period)
    return Constant(part.method, part.patterns, part.moves, mean, part.alike)
