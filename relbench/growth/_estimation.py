"""Fitting one process of events: failures or repairs, by their times or counted in periods.

For a given beta the best lam is n / sum(b^beta - a^beta) over the exposures (a, b), which leaves
a search in one dimension. Where every system is exposed without a break from zero to the same T,
it has Crow's closed form, beta = n / sum(ln(T / t_i)).
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._cross_entropy import cross_entropy
from relbench.core._errors import FitError, InputError, warn
from relbench.core._parallel import resolve_seed
from relbench.core._tables.table import TableSource
from relbench.growth._diagnostics import Counts, History, Times
from relbench.growth._likelihood import Exposure, Grouped, Profile, drop_for, power_exposure
from relbench.growth._logs.grouped import read_grouped
from relbench.growth._logs.log import Episodes, OutageLog, counted, require_log
from relbench.growth._onset import SEARCH, Onset
from relbench.growth._processes import LogLinear, PowerLaw

METHODS = ("profile", "cross_entropy")
ONSETS = ("estimate", "likelihood", "mcf")
MAX_SEARCHED = 200_000  # uptimes or repairs in a fit by cross-entropy


def _event_times(periods: Episodes, event: str, fewest: int = 2) -> Array:
    times = periods.stop[periods.complete]
    if times.size < fewest:
        raise FitError(f"the log has {counted(times.size, event)}; a fit needs at least {fewest}")
    if not np.any(periods.stop > periods.start):
        raise FitError(f"the {event}s took no time at all, so they have no rate")
    return times


def _require_maximum(profile: Profile, event: str) -> None:
    if not profile.at_limit:
        return
    way = "rises" if profile.best > 1 else "falls"
    advice = "; check when time zero is" if event == "failure" else ""
    raise FitError(
        f"the likelihood of the {event}s has no maximum: their intensity {way} faster than the "
        f"model can follow, or they are too few to tell{advice}"
    )


def _power_law(
    profile: Profile, beta: float, end: float, constant: float, delta: float = 0.0, **more: Any
) -> PowerLaw:
    """The result at ``beta``. ``constant`` is what the log-likelihood has beside the two parts."""
    height = profile.at(beta)
    count = profile.events
    log_lam = math.log(count / beta) - height.cumulant - beta * math.log(end - delta)
    if abs(log_lam) > 600:
        raise FitError(
            f"beta is {beta:.3g}, too steep for lam to be represented; check when time zero is"
        )
    return PowerLaw(
        beta=float(beta),
        lam=math.exp(log_lam),
        delta=delta,
        events=count,
        end=end,
        log_likelihood=height.value + count * math.log(count) - count + constant,
        _profile=profile,
        **more,
    )


def _unbiased_beta(periods: Episodes, times: Array) -> float:
    """Crow's conditional estimate, (M - 1) / sum(ln(T_j / t_ij)).

    M leaves out each failure that ended its system's observation.
    """
    first = np.r_[True, periods.system[1:] != periods.system[:-1]]
    if np.any(periods.start != np.where(first, 0, np.roll(periods.stop, 1))):
        raise InputError(
            "the unbiased estimator needs failures observed without a break from time zero: "
            "a log without repair times, or clock='operating'"
        )

    last = np.roll(first, -1)
    ended_by_failure = last & ~first & (periods.start == periods.stop)
    ends = periods.stop[last][periods.system[periods.complete]]
    return _corrected(times.size - int(ended_by_failure.sum()), float(np.log(ends / times).sum()))


def _corrected(free: int, total: float) -> float:
    if free < 2 or total <= 0:
        raise FitError("the unbiased estimator needs two failures before the end of observation")
    return (free - 1) / total


def _searched_beta(profile: Profile, seed: int) -> float:
    """Beta from the papers' search over both parameters, taken as ln beta and ln(m / n)."""

    def objective(point: Array) -> float:
        log_beta, log_ratio = point
        second_part = profile.events * (log_ratio - math.exp(log_ratio))
        return -profile.at(math.exp(log_beta)).value - second_part

    bounds = np.array([np.log(profile.limits), (-3, 3)])
    log_beta, _ = cross_entropy(objective, bounds, seed=seed, tolerance=1e-6, **SEARCH).x
    return math.exp(log_beta)


class _Start(NamedTuple):
    """The onset, how it was found if it was not given, and the search that bounds it."""

    delta: float
    method: str = ""
    search: Onset | None = None


def _find_onset(periods: Episodes, event: str, delta: float | str, seed: int | None) -> _Start:
    if not isinstance(delta, str):
        first = periods.stop[periods.complete].min()
        if check.number("delta", delta) >= first:
            raise InputError(f"delta must come before the first {event}, at time {first:g}")
        return _Start(float(delta))

    check.choice("delta", delta, ONSETS)
    seed = resolve_seed(seed)
    search = Onset(periods, event)
    if delta != "mcf" and (found := search.by_likelihood(seed)) is not None:
        return _Start(found, "likelihood, with delta by cross-entropy search", search)
    if delta == "likelihood":
        raise FitError(
            f"the likelihood of the {event}s has no maximum with beta above 1; use delta='mcf'"
        )
    method = "likelihood given delta, which is by least squares on the MCF"
    return _Start(search.by_mcf(seed), method)


def fit_flow(
    log: OutageLog,
    flow: str = "failure",
    *,
    clock: str = "calendar",
    delta: float | str = 0.0,
    method: str = "profile",
    constant: bool = False,
    unbiased: bool = False,
    level: float = 0.95,
    seed: int | None = 0,
) -> PowerLaw:
    """Fit a power law to the log's failures, or to its repairs, by maximum likelihood.

    Parameters
    ----------
    log : OutageLog
        The outages of one system or of a fleet.
    flow : {"failure", "repair"}, default "failure"
        Which events to fit.
    clock : {"calendar", "operating"}, default "calendar"
        Whether a system ages during repairs too. Repairs always follow the calendar.
    delta : float or {"estimate", "likelihood", "mcf"}, default 0
        The onset of the events: a time, or how to find it. ``"likelihood"`` needs beta > 1,
        ``"mcf"`` is by least squares, and ``"estimate"`` takes the first if it exists.
    method : {"profile", "cross_entropy"}, default "profile"
        Newton's method, or the papers' random search for the same maximum.
    constant : bool, default False
        Whether to fix beta at 1.
    unbiased : bool, default False
        Whether to give Crow's unbiased beta.
    level : float, default 0.95
        The confidence level of intervals and bands.
    seed : int, default 0
        The seed of any random search.

    Returns
    -------
    PowerLaw
        The fitted process.

    References
    ----------
    Crow, "Reliability analysis for complex, repairable systems", 1975.

    Examples
    --------
    >>> from relbench import growth
    >>> log = growth.simulate((0.7, 0.5), end=1000, systems=10, seed=1)
    >>> beta = growth.fit_flow(log).interval("beta")
    >>> beta.low < 0.7 < beta.high
    True
    """
    periods = require_log(log).spells(flow, clock=clock)
    level = check.confidence(level)
    times = _event_times(periods, flow, 1 if constant else 2)
    end = float(periods.stop.max())

    searching = check.choice("method", method, METHODS) != "profile" or isinstance(delta, str)
    if (constant or unbiased) and (searching or delta or (constant and unbiased)):
        raise InputError("constant and unbiased go with no delta, no search, and not each other")
    if searching and periods.stop.size > MAX_SEARCHED:
        raise InputError(
            f"a search by cross-entropy takes at most {MAX_SEARCHED:,} uptimes or repairs, not "
            f"{periods.stop.size:,}; give delta a value, and use method='profile'"
        )

    onset = _find_onset(periods, flow, delta, seed)
    profile = power_exposure(times, periods.start, periods.stop, onset.delta, end - onset.delta)
    if constant:
        profile.fixed = 1.0
    _require_maximum(profile, flow)

    beta = profile.best
    route = onset.method or "profile likelihood"
    if constant:
        route = "likelihood with beta fixed at 1"
    elif unbiased:
        beta = _unbiased_beta(periods, times)
        route = "Crow's unbiased estimator"
    elif method == "cross_entropy" and not onset.method:
        beta = _searched_beta(profile, resolve_seed(seed))
        route = "cross-entropy search"

    jacobian = profile.total + times.size * math.log(end - onset.delta)
    process = _power_law(
        profile,
        beta,
        end,
        -jacobian,
        onset.delta,
        flow=flow,
        clock=clock if flow == "failure" else "calendar",
        method=route,
        level=level,
        time_unit=log.time_unit,
        _search=onset.search,
        _evidence=History(periods),
    )
    if onset.search and not onset.search.is_bounded(onset.delta, drop_for(level)):
        warn(
            f"the {flow}s set no lower limit to delta, so the intervals of beta, lam and delta "
            "end where the search did; consider giving delta a value"
        )
    return process


def crow_amsaa(
    times: ArrayLike, *, end: float | None = None, unbiased: bool = False, level: float = 0.95
) -> PowerLaw:
    """Fit a power law to one system's failure times, by Crow's closed form.

    Parameters
    ----------
    times : array_like
        The times of failure, each counted from the start of the test.
    end : float, optional
        When the test ended. By default, with the last failure.
    unbiased : bool, default False
        Whether to give Crow's unbiased beta.
    level : float, default 0.95
        The confidence level of intervals and bands.

    Returns
    -------
    PowerLaw
        The fitted process.

    References
    ----------
    Crow, "Reliability analysis for complex, repairable systems", 1975.

    Examples
    --------
    >>> from relbench import growth
    >>> growth.crow_amsaa([3, 20, 75, 160, 410, 790], end=1000).interval("beta")
    0.392893 (0.156159 to 0.796145)
    """
    points = check.time_points(times)
    if points.min() <= 0:
        raise InputError("the times of failure must be above zero")
    last = float(points.max())
    end = last if end is None else check.positive("end", end)
    if end < last:
        raise InputError(f"end is {end:g}, before the last failure at {last:g}")

    count = points.size
    profile = power_exposure(points, np.zeros(1), np.array([end]), 0.0, end)
    if count < 2 or profile.total == 0:
        raise FitError("a fit needs at least two failures, and one before the end of observation")

    free = count - 1 if end == last else count
    return _power_law(
        profile,
        _corrected(free, -profile.total) if unbiased else -count / profile.total,
        end,
        -profile.total - count * math.log(end),
        method="Crow's unbiased estimator" if unbiased else "Crow's closed form",
        flow="failure",
        clock="operating",
        level=check.confidence(level),
        time_unit="",
        _evidence=Times(points, end),
    )


def fit_grouped(
    source: TableSource,
    *,
    end: str | None = None,
    failures: str | None = None,
    level: float = 0.95,
    **reading: Any,
) -> PowerLaw:
    """Fit a power law to failures that were counted in periods.

    Parameters
    ----------
    source : str, pathlib.Path or pandas.DataFrame
        A table with one row a period. The first period starts at zero.
    end : str, optional
        The column of each period's end. By default it is detected.
    failures : str, optional
        The column of each period's own count, or of a running total under a heading that says
        "cumulative". By default it is detected.
    level : float, default 0.95
        The confidence level of intervals and bands.
    **reading
        Options of the table reader, such as ``sheet``.

    Returns
    -------
    PowerLaw
        The fitted process.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import growth
    >>> counts = pd.DataFrame({"end": [100, 400, 900], "failures": [10, 10, 10]})
    >>> round(growth.fit_grouped(counts).beta, 3)
    0.5
    """
    ends, counts, time_unit = read_grouped(source, {"end": end, "failures": failures}, reading)
    if ends.size < 2 or counts.sum() < 2 or counts[:-1].sum() == 0 or counts[1:].sum() == 0:
        raise FitError("a fit needs failures after the first period, and before the last")

    profile = Grouped(ends, counts)
    _require_maximum(profile, "failure")
    return _power_law(
        profile,
        profile.best,
        float(ends[-1]),
        -sum(math.lgamma(count + 1) for count in counts),
        method="the likelihood of grouped counts",
        flow="failure",
        clock="operating",
        level=check.confidence(level),
        time_unit=time_unit,
        _evidence=Counts(ends, counts),
    )


def fit_log_linear(
    log: OutageLog, flow: str = "failure", *, clock: str = "calendar", level: float = 0.95
) -> LogLinear:
    """Fit the intensity exp(intercept + slope t) to the log's failures, or to its repairs.

    Parameters
    ----------
    log : OutageLog
        The outages of one system or of a fleet.
    flow : {"failure", "repair"}, default "failure"
        Which events to fit.
    clock : {"calendar", "operating"}, default "calendar"
        Whether a system ages during repairs too.
    level : float, default 0.95
        The confidence level of intervals and bands.

    Returns
    -------
    LogLinear
        The fitted process.

    Examples
    --------
    >>> from relbench import growth
    >>> log = growth.simulate((2, 0.01), end=100, systems=5, seed=1)
    >>> bool(growth.fit_log_linear(log).slope > 0)
    True
    """
    periods = require_log(log).spells(flow, clock=clock)
    times = _event_times(periods, flow)
    end = float(periods.stop.max())
    count = times.size

    # Here u = t / end - 1, which is at most zero.
    total = float(np.sum(times / end - 1))
    profile = Exposure(count, total, periods.stop / end - 1, (periods.stop - periods.start) / end)
    profile.limits = (-300.0, 300.0)
    _require_maximum(profile, flow)

    height = profile.at(profile.best)
    return LogLinear(
        intercept=math.log(count / end) - height.cumulant - profile.best,
        slope=profile.best / end,
        flow=flow,
        clock=clock if flow == "failure" else "calendar",
        method="profile likelihood",
        events=count,
        end=end,
        log_likelihood=height.value + count * math.log(count / end) - count,
        level=check.confidence(level),
        time_unit=log.time_unit,
        _profile=profile,
        _evidence=History(periods),
    )
