"""Piecewise polynomials, for curves over time that jump or change sharply at known instants.

Time is cut into *panels*, and a curve is sampled at the 17 Chebyshev points of each. Every other
point makes a rougher rule, whose disagreement estimates the error and says where to cut again.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.polynomial import chebyshev

from relbench.core._checks import Array
from relbench.systems._exact.numerics.accuracy import Approximation

POINTS = 17
NUDGE = 1e-13  # times that differ by this share of themselves are the same instant
MAX_ROUNDS = 40  # of cutting panels


class PanelRule(NamedTuple):
    """Clenshaw–Curtis on the interval from 0 to 1, with what else the same values give."""

    nodes: Array
    weights: Array
    to_coefficients: Array  # of the Chebyshev series through the values
    to_slopes: Array  # of that series, at the nodes


@cache
def panel_rule(points: int = POINTS) -> PanelRule:
    """The rule on so many Chebyshev points, which include both ends."""
    places = chebyshev.chebpts2(points)
    to_coefficients = np.linalg.inv(chebyshev.chebvander(places, points - 1))
    areas = chebyshev.chebval(1.0, chebyshev.chebint(to_coefficients, lbnd=-1))
    slopes = chebyshev.chebval(places, chebyshev.chebder(to_coefficients)).T
    return PanelRule((places + 1) / 2, areas / 2, to_coefficients, 2 * slopes)


def just_after(times: Array) -> Array:
    """Times at which everything due at these instants has happened, despite rounding."""
    return times * (1 + NUDGE)


def just_before(times: Array) -> Array:
    """Times at which nothing due at these instants has happened yet."""
    return times * (1 - NUDGE)


def distinct_instants(times: Array) -> Array:
    """The times in order, without those that differ from the one before only by rounding."""
    rising = np.unique(times)
    return rising[np.diff(rising, prepend=-np.inf) > 4 * NUDGE * rising]


def ladder(shortest: float, longest: float) -> Array:
    """The powers of four from about the shortest time to below the longest.

    Being powers of four, they are the same for many curves, which then share their panels.
    """
    if not 0 < shortest < longest:
        return np.empty(0)
    return 4.0 ** np.arange(np.floor(np.log2(shortest) / 2), np.log2(longest) / 2)


class Panels(NamedTuple):
    """Stretches of time. Each is sampled just inside its edges, where a curve may jump."""

    starts: Array
    ends: Array

    @classmethod
    def between(cls, breaks: Array, end: float) -> Panels:
        """The stretches from 0 to the end, each just inside two successive breaks."""
        inside = breaks[(breaks > 0) & (breaks < end * (1 - 5 * NUDGE))]
        edges = distinct_instants(np.concatenate([[0.0], inside, [end]]))
        return cls(just_after(edges[:-1]), just_before(edges[1:]))

    @property
    def widths(self) -> Array:
        return self.ends - self.starts

    @property
    def spans(self) -> Array:
        """The lengths from edge to edge, which leave no gap between neighbours."""
        return self.ends / (1 - NUDGE) - self.starts / (1 + NUDGE)

    @property
    def nodes(self) -> Array:
        """By panel, the times at which a curve is sampled."""
        return self.starts[:, None] + np.outer(self.widths, panel_rule().nodes)

    @property
    def can_be_cut(self) -> Array:
        return self.widths > 100 * NUDGE * self.ends

    def take(self, chosen: Array) -> Panels:
        return Panels(self.starts[chosen], self.ends[chosen])

    def cut(self) -> Panels:
        """Each panel in two. The first is cut near time 0, where curves may be singular."""
        middles = self.starts + self.widths / np.where(self.starts == 0, 16, 2)
        starts = np.append(self.starts, just_after(middles))
        ends = np.append(just_before(middles), self.ends)
        return Panels(starts, ends)


class Table:
    """A costly function from time 0 to an end, as a polynomial on each panel."""

    def __init__(
        self, function: Callable[[Array], Approximation], breaks: Array, end: float
    ) -> None:
        panels = Panels.between(breaks, end)
        largest = 0.0
        finished = []
        for rounds_left in reversed(range(MAX_ROUNDS)):
            nodes = panels.nodes
            values, noise = (each.reshape(nodes.shape) for each in function(nodes.ravel()))
            coefficients = values @ panel_rule().to_coefficients.T
            misfit = abs(coefficients[:, -3:]).sum(axis=1)

            largest = max(largest, values.max())
            allowed = 1e-10 * values.max(axis=1) + noise.max(axis=1) + 1e-16 * largest
            done = (misfit <= allowed) | ~panels.can_be_cut
            if not rounds_left or done.size > 20_000:
                done[:] = True
            errors = misfit + noise.max(axis=1)
            finished.append((*panels.take(done), coefficients[done], errors[done]))
            if done.all():
                break
            panels = panels.take(~done).cut()

        starts, ends, coefficients, errors = map(np.concatenate, zip(*finished, strict=True))
        order = np.argsort(starts)
        self._panels = Panels(starts[order], ends[order])
        self._coefficients = coefficients[order].T
        self._errors = errors[order]

    def __call__(self, times: Array) -> Approximation:
        panel = np.maximum(np.searchsorted(self._panels.starts, times, side="right") - 1, 0)
        share = (times - self._panels.starts[panel]) / self._panels.widths[panel]
        places = np.clip(2 * share - 1, -1, 1)
        values = chebyshev.chebval(places, self._coefficients[:, panel], tensor=False)
        return Approximation(np.maximum(values, 0.0), self._errors[panel])

    def integral(self, start: float = 0.0) -> float:
        """The area under the function from ``start``, which must be a break, to the end."""
        means = chebyshev.chebval(1.0, chebyshev.chebint(self._coefficients, lbnd=-1)) / 2
        later = self._panels.starts >= start
        return float(means[later] @ self._panels.spans[later])
