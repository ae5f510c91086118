"""State diagrams."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from relbench.core import _drawing as drawing
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.markov._compiled import CompiledChain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_STATES = 60
MAX_ARROWS = 250
_LABELLED = 40  # more arrows than this carry no rates
_BEND = 0.16

Arrows = dict[tuple[int, int], list[str]]  # the rates, as text, between two states


def draw_states(chain: CompiledChain, ax: Axes | None, places: Mapping[Any, Any] | None) -> Axes:
    """A box for each state, and an arrow for each pair that a transition joins."""
    arrows = _arrows(chain)
    if places is None:
        spots = _layout(len(chain.states), arrows, first=int(chain.initial.argmax()))
    elif missing := [state for state in chain.states if state not in places]:
        raise InputError(f"places lacks {listing(missing)}")
    else:
        spots = np.array([places[state] for state in chain.states], dtype=float)

    width, height = np.clip(np.ptp(spots, axis=0) * (1.9, 1.5) + (2, 1.4), 2, 11)
    canvas = drawing.sheet(ax, (width, height))
    boxes = []
    for state, spot, down, initial in zip(
        chain.states, spots, chain.down, chain.initial, strict=True
    ):
        tone = drawing.RED if down else drawing.BLUE
        boxes.append(drawing.box(canvas, spot, state, tone, border=2.2 if initial else 0.8))

    for (source, target), rates in arrows.items():
        start = spots[source]
        end = spots[target]
        bend = _BEND if (target, source) in arrows or _blocked(spots, source, target) else 0.0
        drawing.arrow(canvas, start, end, between=(boxes[source], boxes[target]), bend=bend)
        label = " + ".join(rates) if len(arrows) <= _LABELLED else ""
        _label_arrow(canvas, start, end, bend, label)

    margin = np.array([0.35, 0.15])
    canvas.update_datalim(np.vstack([spots - margin, spots + margin]))
    canvas.autoscale_view()
    canvas.set_aspect("equal")
    return canvas


def _arrows(chain: CompiledChain) -> Arrows:
    too_large = InputError(f"a diagram holds up to {MAX_STATES} states and {MAX_ARROWS} arrows")
    if len(chain.states) > MAX_STATES:
        raise too_large

    arrows: Arrows = {}
    for source, target, rate in zip(chain.sources, chain.targets, chain.written, strict=True):
        text = rate if isinstance(rate, str) else f"{float(rate):.3g}"
        arrows.setdefault((int(source), int(target)), []).append(text)
    if len(arrows) > MAX_ARROWS:
        raise too_large
    return arrows


def _label_arrow(canvas: Axes, start: Array, end: Array, bend: float, label: str) -> None:
    """Write the label at the middle of the arc, and keep that point within the drawing."""
    across, up = end - start
    x, y = (start + end) / 2 + bend / 2 * np.array([up, -across])
    canvas.update_datalim([(x, y)])
    if not label:
        return

    side = "center"
    if bend and abs(up) > abs(across):  # the labels of two steep arcs would overlap
        side = "left" if up > 0 else "right"
    backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.8}
    canvas.text(x, y, plotting.plain(label), ha=side, va="center", size=8, bbox=backing, zorder=5)


def _layout(size: int, arrows: Arrows, first: int) -> Array:
    """Stress-minimising places, about one unit apart, with the first state on the left."""
    import networkx as nx
    from scipy.spatial.distance import pdist

    # Parts that no arrow joins are tied to the first state, since the layout needs one piece.
    graph = nx.empty_graph(size)
    graph.add_edges_from(arrows)
    loose = [part for part in nx.connected_components(graph) if first not in part]
    graph.add_edges_from((first, min(part)) for part in loose)
    steps_apart = nx.floyd_warshall_numpy(graph)[np.triu_indices(size, 1)]

    def distortion(spots: Array) -> float:
        ratios = pdist(spots) / steps_apart
        return round(float(ratios.std() / ratios.mean()), 3) if ratios.size else 0.0

    starts = [nx.random_layout(graph, seed=seed) for seed in range(5)]
    trials = [np.array(list(nx.kamada_kawai_layout(graph, pos=s).values())) for s in starts]
    spots = min(trials, key=distortion)

    # Turn the longest axis horizontal, and scale the typical arrow to length 1.
    spots = spots @ np.linalg.svd(spots).Vh.T
    spots /= np.median([np.hypot(*(spots[a] - spots[b])) for a, b in graph.edges] or 1)
    return -spots if spots[first, 0] > 0 else spots


def _blocked(spots: Array, a: int, b: int) -> bool:
    """Whether a straight arrow would pass through another state."""
    others = np.delete(spots, [a, b], axis=0)
    detours = np.hypot(*(others - spots[a]).T) + np.hypot(*(others - spots[b]).T)
    return bool((detours < 1.02 * np.hypot(*(spots[b] - spots[a]))).any())
