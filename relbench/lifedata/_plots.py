"""Probability plots and life-stress plots of a fit."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, suggest
from relbench.core._laws.base import Distribution
from relbench.core._results import format_value
from relbench.lifedata._data import Lives
from relbench.lifedata._model import Fitted, ends_of
from relbench.lifedata._nonparametric import Points, positions
from relbench.lifedata._solver.families import FAMILIES, Family
from relbench.lifedata._solver.sample import Sample
from relbench.lifedata._solver.scan import on_boundary

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_LEVELS = 8
MOST_POINTS = 2000
MARKERS = "os^Dv<>P"
GREY = "#444444"
PERCENTS = (1e-6, 1e-5, 1e-4, 1e-3, 0.01, 0.1, 1, 2, 5, 10, 20, 50, 80, 95, 99.9)
BESIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1)}


class Series(NamedTuple):
    """The points of the units at one combination of stresses."""

    label: str
    values: Array
    points: Points


def probability_plot(fitted: Fitted, ax: Axes | None, stress: Mapping[str, float] | None) -> Axes:
    lives = fitted.lives
    family = fitted.family
    use = None if stress is None else lives.stress_values(stress)
    if len(lives.groups.levels) <= MOST_LEVELS:
        series = _series_by_level(fitted)
    else:
        values = np.median(lives.values, axis=0) if use is None else use
        points = _points(_moved(fitted, values), fitted.distribution(values))
        series = [Series(f"all units, moved to {_label(lives, values)}", values, points)]
        use = None
    lowest, highest = _range_of_shares([each.points for each in series], fitted.peak.fraction)
    band = f"{100 * fitted.level:g}% band"

    ax = plotting.axes(ax)
    for index, (label, values, points) in enumerate(series):
        colour = plotting.COLOURS[index]
        _draw_points(ax, family, points, index, label or "data")
        if len(series) == 1 and use is None:
            _line_with_band(ax, fitted, values, (lowest, highest), colour, f"fit, {band}")
        else:
            life = fitted.distribution(values)
            times = _times_to_draw(fitted, life, lowest, highest, 100)
            ax.plot(times, family.standard.quantile(life.cdf(times)), color=colour, linewidth=1)
    if use is not None:
        label = f"{_label(lives, use) or 'fit'}, {band}"
        _line_with_band(ax, fitted, use, (lowest, highest), GREY, label)

    _probability_axes(ax, family, lives, lowest, highest)
    ax.legend(**(BESIDE if len(series) > 1 else {}))
    return ax


def modes_plot(
    lives: Lives,
    modes: Mapping[str, Fitted],
    combined: Distribution,
    values: Array,
    ax: Axes | None,
) -> Axes:
    """Each mode's points and line on Weibull scales, and the curve of all modes together."""
    family = FAMILIES["weibull"]
    shown = dict(list(modes.items())[:MOST_LEVELS])
    points = {
        name: _points(_moved(mode, values), mode.distribution(values))
        for name, mode in shown.items()
    }
    # Under stress each mode moves the units differently, so they have no points in common.
    pooled = [] if lives.stresses else [_points(lives.sample, combined)]
    everything = [*points.values(), *pooled]
    lowest, highest = _range_of_shares(everything, 1.0)
    seen = np.concatenate([each.times for each in everything])
    times = np.geomspace(seen.min() / 1.3, 1.3 * seen.max(), 200)

    ax = plotting.axes(ax)
    for index, (name, mode) in enumerate(shown.items()):
        _draw_points(ax, family, points[name], index, plotting.plain(name.lstrip("_")))
        scores = family.standard.quantile(mode.distribution(values).cdf(times))
        ax.plot(times, scores, color=plotting.COLOURS[index], linewidth=1)
    for each in pooled:
        thin = slice(None, None, 1 + len(each.times) // MOST_POINTS)
        ax.plot(each.times[thin], family.standard.quantile(each.shares[thin]), "+", color=GREY)
    ax.plot(times, family.standard.quantile(combined.cdf(times)), color=GREY, label="any mode")

    _probability_axes(ax, family, lives, lowest, highest)
    if lives.stresses:
        ax.set_title(f"At {_label(lives, values)}; each mode's fit moves the units there")
    ax.legend(**BESIDE)
    return ax


def _series_by_level(fitted: Fitted) -> list[Series]:
    lives = fitted.lives
    levels, group = lives.groups
    return [
        Series(
            _label(lives, values),
            values,
            _points(lives.sample.take(group == index), fitted.distribution(values)),
        )
        for index, values in enumerate(levels)
    ]


def _points(sample: Sample, life: Distribution) -> Points:
    """The plotting positions. The fit supplies only the share that failed before any entry."""
    if not sample.entry.any():
        return positions(sample.lower, sample.upper, sample.units)
    unseen = float(life.cdf(sample.entry.min())) if sample.entry.all() else 0.0
    return positions(sample.lower, sample.upper, sample.units, sample.entry, unseen)


def _moved(fitted: Fitted, values: Array) -> Sample:
    """The units with the times that the fit gives them at other stress values."""
    sample = fitted.lives.sample
    if not fitted.lives.stresses:
        return sample
    shift = (fitted.lives.design(values) - sample.design) @ fitted.coefficients
    threshold = fitted.peak.threshold

    def move(time: Array) -> Array:
        if not fitted.family.logarithmic:
            return np.where(time > 0, time + shift, np.minimum(0.0, shift.min()))
        return np.minimum(time, threshold) + np.maximum(time - threshold, 0.0) * np.exp(shift)

    entry = np.where(sample.entry > 0, move(sample.entry), 0.0)
    return sample._replace(lower=move(sample.lower), upper=move(sample.upper), entry=entry)


def _range_of_shares(sets: list[Points], fraction: float) -> tuple[float, float]:
    shares = np.concatenate([points.shares for points in sets])
    lowest = min(0.01, 0.1 * fraction, 0.7 * shares.min(initial=1.0))
    highest = 1 - 0.4 * (1 - shares.max(initial=0.0))
    if fraction < 1:
        highest = min(highest, 3 * max(fraction, shares.max(initial=0.0)))
    return lowest, highest


def _draw_points(ax: Axes, family: Family, points: Points, index: int, label: str) -> None:
    thin = slice(None, None, 1 + len(points.times) // MOST_POINTS)
    scores = family.standard.quantile(points.shares[thin])
    label = label if points.times.size else f"{label} (no points)"
    ax.plot(points.times[thin], scores, MARKERS[index], color=plotting.COLOURS[index], label=label)


def _times_to_draw(
    fitted: Fitted, life: Distribution, lowest: float, highest: float, number: int
) -> Array:
    """Times that span the plot. A limited fraction is followed to the end of the observation."""
    family = fitted.family
    threshold = fitted.peak.threshold
    first, last = life.ppf([lowest, min(highest, 0.999 * fitted.peak.fraction)])
    if fitted.peak.fraction < 1:
        observed = fitted.lives.sample.lower.max()
        last = max(last, observed) if fitted.lives.stresses else max(observed, 1.01 * first)

    if not family.logarithmic:
        return np.linspace(first, last, number)
    first, last = np.clip([first - threshold, last - threshold], 1e-100, 1e100)
    return threshold + np.geomspace(first, last, number)


def _line_with_band(
    ax: Axes, fitted: Fitted, values: Array, span: tuple[float, float], colour: str, label: str
) -> None:
    """The fitted curve. Its band is drawn across quantiles, unless some may never be reached."""
    standard = fitted.family.standard
    style: dict[str, Any] = {"color": colour, "alpha": 0.15, "linewidth": 0}
    if not fitted.limited:
        bottom, top = standard.quantile(np.array(span))
        scores = np.linspace(bottom, top, 13)
        middle, low, high = _quantiles(fitted, standard.cdf(scores), np.tile(values, (13, 1)))
        ax.plot(middle, scores, color=colour, label=label)
        ax.fill_betweenx(scores, low, high, **style)
        return

    life = fitted.distribution(values)
    times = _times_to_draw(fitted, life, *span, 121)
    ax.plot(times, standard.quantile(life.cdf(times)), color=colour, label=label)
    bounds = [
        fitted.score(time, values, fitted.level, "likelihood", rough=True) for time in times[::10]
    ]
    _, low, high = np.clip([ends_of(each) for each in bounds], *standard.support).T
    ax.fill_between(times[::10], low, high, **style)


def _quantiles(fitted: Fitted, shares: Array, values: Array) -> Array:
    """Rows of estimates, lower and upper bounds. Bounds too far out to draw are cut."""
    is_large = len(fitted.lives.values) > 20_000 and fitted.lives.failures > 1000
    method = "wald" if is_large and not on_boundary(fitted.model) else "likelihood"
    found = [
        fitted.quantile(share, row, fitted.level, method, rough=True)
        for share, row in zip(shares, values, strict=True)
    ]

    y = np.array([ends_of(each) for each in found]).T
    middle = y[0]
    if not fitted.family.logarithmic:
        return np.clip(y, middle - 100 * fitted.sigma, middle + 100 * fitted.sigma)
    return np.exp(np.clip(np.clip(y, middle - 14, middle + 14), -230, 230))


def _probability_axes(
    ax: Axes, family: Family, lives: Lives, lowest: float, highest: float
) -> None:
    ticks = [percent for percent in PERCENTS if lowest <= percent / 100 <= highest]
    if highest < 0.1:
        ticks = [first * 10.0**power for power in range(-8, 1) for first in (1, 2, 5)]
        ticks = [percent for percent in ticks if lowest <= percent / 100 <= highest]
    elif lowest <= 1e-3:  # a tall plot has no room for these
        ticks = [percent for percent in ticks if percent not in (2, 5, 20, 80)]

    ax.set_yticks(family.standard.quantile(np.array(ticks) / 100), [f"{p:g}" for p in ticks])
    ax.set_ylim(*family.standard.quantile(np.array([lowest, highest])))
    ax.set(xlabel=plotting.plain(lives.time_name), ylabel=f"failed (%), {family.title} scale")
    if family.logarithmic:
        _logarithmic(ax, "x")


def life_stress_plot(
    fitted: Fitted, ax: Axes | None, vary: str | None, stress: Mapping[str, float] | None
) -> Axes:
    lives = fitted.lives
    names = lives.stress_names
    if not names:
        raise InputError("a life-stress plot needs a fit with at least one stress")
    vary = names[0] if vary is None else vary
    if vary not in names:
        raise InputError(f"the fit has no stress {vary!r}. {suggest(vary, names)}")
    index = names.index(vary)

    typical = np.quantile(lives.values, 0.5, axis=0, method="lower")
    held = lives.stress_values(dict(zip(names, typical, strict=True)) | dict(stress or {}))
    tested = lives.values[:, index]
    logarithmic = lives.stresses[index].relation == "log"
    spaced = np.geomspace if logarithmic else np.linspace
    grid = np.tile(held, (13, 1))
    grid[:, index] = spaced(min(tested.min(), held[index]), max(tested.max(), held[index]), 13)

    ax = plotting.axes(ax)
    for share, colour in ((0.5 * fitted.peak.fraction, "C0"), (0.1 * fitted.peak.fraction, "C1")):
        name = "median" if share == 0.5 else f"B{100 * share:.3g}"
        curves = _quantiles(fitted, np.full(len(grid), share), grid)
        label = f"{name}, {100 * fitted.level:g}% band"
        plotting.band(ax, grid[:, index], *curves, color=colour, label=label)

    destination = np.tile(held, (len(tested), 1))
    destination[:, index] = tested
    _draw_units(ax, tested, _moved(fitted, destination))

    ax.set(xlabel=plotting.plain(vary), ylabel=plotting.plain(lives.time_name))
    if len(names) > 1:
        ax.set_title(f"At {_label(lives, held, skip=vary)}; the fit moves the units there")
    if fitted.family.logarithmic:
        _logarithmic(ax, "y")
    if logarithmic:
        _logarithmic(ax, "x")
    ax.legend(**BESIDE)
    return ax


def _draw_units(ax: Axes, stress: Array, sample: Sample) -> None:
    exact = sample.lower == sample.upper
    kinds = {
        "failed": (exact, sample.upper, "o"),
        "had failed by then": (sample.failed & ~exact, sample.upper, "v"),
        "still working": (~sample.failed, sample.lower, "^"),
    }
    for label, (mask, times, marker) in kinds.items():
        rows = np.flatnonzero(mask)[:: 1 + mask.sum() // MOST_POINTS]
        if rows.size:
            face = "none" if marker == "^" else None
            style: dict[str, Any] = {"color": GREY, "alpha": 0.6, "markerfacecolor": face}
            ax.plot(stress[rows], times[rows], marker, label=label, **style)


def _label(lives: Lives, values: Array, skip: str | None = None) -> str:
    pairs = zip(lives.stress_names, values, strict=True)
    text = ", ".join(f"{name} {format_value(value)}" for name, value in pairs if name != skip)
    return plotting.plain(text.lstrip("_"))  # a legend hides labels that start with an underscore


def _logarithmic(ax: Axes, which: str) -> None:
    """A logarithmic axis with plain numbers, unless they would be long."""
    from matplotlib import ticker

    ax.set(**{f"{which}scale": "log"})
    axis = getattr(ax, f"{which}axis")
    low, high = axis.get_view_interval()
    if low <= 1e-3 or high >= (1e6 if which == "x" else 1e9):
        return

    if high / low < 4:
        axis.set_major_locator(ticker.MaxNLocator(7, steps=[1, 2, 5, 10]))
    elif high / low < 300:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:,.9g}"))
    axis.set_minor_formatter(ticker.NullFormatter())
