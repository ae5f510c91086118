"""Drawings: a network with its links shaded, and a failure graph in rows from cause to effect."""

import textwrap
from collections import Counter
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.networks._links import Links, adjacency

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_NODES, MAX_LINKS = 400, 2_000
MAX_BOXES, MAX_ARROWS = 80, 400
_MAX_LABELS = 60
# By role: neither, cause, effect, both.
_FILLS = ("#FFFFFF", "#BFDCEE", "#F7CDB0", "#F2E27A")
_LINES = ("#8A8A8A", plotting.COLOURS[0], plotting.COLOURS[1], "#8F7A00")


def _name(node: Any, width: int = 16) -> str:
    return plotting.plain(textwrap.fill(str(node), width, max_lines=2, placeholder="…"))


def _limit(nodes: int, links: int, most_nodes: int, most_links: int) -> None:
    if nodes > most_nodes or links > most_links:
        raise InputError(
            f"{nodes:,} nodes and {links:,} links are too many to draw "
            f"(the limits are {most_nodes:,} and {most_links:,})"
        )


def _places(links: Links, positions: Mapping | None) -> Array:
    if positions is not None:
        try:
            return np.array([positions[node] for node in links.nodes], float).reshape(-1, 2)
        except (KeyError, TypeError, ValueError):
            raise InputError("positions must map every node to its (x, y)") from None
    import networkx as nx
    from scipy.sparse import csgraph

    size = len(links.nodes)
    matrix = adjacency(size, links.tail, links.head)
    hops = csgraph.shortest_path(matrix, directed=False, unweighted=True)
    hops = np.minimum(hops, hops[np.isfinite(hops)].max() + 1)
    if size < 4:
        return np.array(list(nx.circular_layout(range(size)).values()))
    centring = np.eye(size) - 1 / size  # classical scaling gives the springs an untangled start
    start = np.linalg.eigh(centring @ hops**2 @ centring)[1][:, :2] * size**0.5
    start += np.random.default_rng(0).normal(0, 0.05, start.shape)
    lengths = {node: dict(enumerate(row)) for node, row in enumerate(hops.tolist())}
    places = nx.kamada_kawai_layout(nx.empty_graph(size), lengths, dict(enumerate(start)))
    return np.array(list(places.values()))


def draw_network(
    ax: "Axes | None",
    links: Links,
    pair: tuple[int, int] | None,
    criticality: Callable[[], Array],
    positions: Mapping | None,
) -> "Axes":
    """Links grow darker and thicker with their criticality; parallel ones bow apart."""
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    _limit(len(links.nodes), len(links), MAX_NODES, MAX_LINKS)
    place, share = _places(links, positions), 100 * np.nan_to_num(criticality())
    canvas = plotting.axes(ax)
    figure: Any = canvas.figure
    if ax is None:
        figure.set_size_inches(8.4, 4.6 if len(links.nodes) < 30 else 6.4)
    ends = [(min(both), max(both)) for both in zip(links.tail, links.head, strict=True)]
    copies, drawn, curves = Counter(ends), Counter[Any](), []
    t = np.linspace(0, 1, 13)[:, None]
    for a, b in ends:
        span, bow = place[b] - place[a], (drawn[a, b] + 0.5) / copies[a, b] - 0.5
        curves.append(place[a] + t * span + 1.4 * bow * t * (1 - t) * span[::-1] * (1, -1))
        drawn[a, b] += 1
    top = share.max(initial=0) or 1
    shades = LinearSegmentedColormap.from_list("", ["#C4C4C4", plotting.COLOURS[3], "#A63603"])
    lines = LineCollection(curves, array=share, cmap=shades, linewidths=1.2 + 3.8 * share / top)
    lines.set_clim(0, top)
    canvas.add_collection(lines)
    if share.any():
        figure.colorbar(lines, ax=canvas, label="criticality (%)", shrink=0.7)
    canvas.plot(*place.T, "o", color=plotting.COLOURS[0], markersize=3.5)
    for node in range(len(place)) if len(place) <= _MAX_LABELS else pair or ():
        fill = _FILLS[3 if node in (pair or ()) else 0]
        _box(canvas, place[node], _name(links.nodes[node]), fill, _LINES[1], 8)
    canvas.margins(0.08)
    canvas.set_axis_off()
    return canvas


def _box(ax: "Axes", place: Array, text: str, fill: str, line: str, size: float) -> Any:
    box = {"boxstyle": "round,pad=0.3", "facecolor": fill, "edgecolor": line}
    return ax.text(place[0], place[1], text, ha="center", va="center", size=size, bbox=box)


def _rows(group: Array, arcs: Array) -> Array:
    """Places for boxes of these classes: each class below its causes, and near its neighbours."""
    depth = np.zeros(group.max() + 1, int)
    for a, b in arcs.tolist():  # sorted, and classes are in topological order
        depth[b] = max(depth[b], depth[a] + 1)
    for a in np.setdiff1d(arcs[:, 0], arcs[:, 1]):  # a first cause sits just above its effects
        depth[a] = depth[arcs[arcs[:, 0] == a, 1]].min() - 1
    near = np.eye(len(depth)) * 1e-3
    near[arcs[:, 0], arcs[:, 1]] = near[arcs[:, 1], arcs[:, 0]] = 1
    x = np.linspace(0, 1, len(depth))
    across = np.empty(len(group))
    for row in [*range(depth.max() + 1), *range(depth.max(), -1, -1)] * 3:
        here = np.flatnonzero(depth == row)
        here = here[np.argsort(near[here] @ x / near[here].sum(axis=1), kind="stable")]
        x[here] = (np.arange(len(here)) + 0.5) / max(len(here), 1)
        boxes = [box for one in here for box in np.flatnonzero(group == one)]
        across[boxes] = (np.arange(len(boxes)) + 0.5) / max(len(boxes), 1)
    return np.column_stack([across, -depth[group]])


def draw_failures(
    ax: "Axes | None",
    links: Links,
    member: Array,
    arcs: Array,
    lit: Array,
    node: Any,
    minimal: bool,
) -> "Axes":
    """``lit`` marks the causes and the effects of ``node``; ``arcs`` join the classes."""
    from matplotlib.patches import FancyArrowPatch, Patch

    role = lit[0] + 2 * lit[1]
    if minimal:
        group, first = np.unique(member, return_index=True)
        arrows, role = arcs, role[first]
    else:
        given = np.column_stack([links.tail, links.head])
        group, arrows = member, np.unique(given[links.tail != links.head], axis=0)
    _limit(len(group), len(arrows), MAX_BOXES, MAX_ARROWS)
    place, canvas = _rows(group, arcs), plotting.axes(ax)
    widest, rows = max(Counter(place[:, 1]).values()), 1 - place[:, 1].min()
    if ax is None:
        figure: Any = canvas.figure
        figure.set_size_inches(np.clip(1.2 * widest, 6, 24), np.clip(0.8 * rows + 0.5, 2, 30))
    boxes = []
    for box, spot in enumerate(place):
        inside = np.flatnonzero(member == box) if minimal else np.array([box])
        names = [_name(links.nodes[k], 20 if len(inside) > 1 else 12) for k in inside[:3]]
        text = "\n".join(names + [f"and {len(inside) - 3:,} more"] * (len(inside) > 3))
        boxes.append(_box(canvas, spot, text, _FILLS[role[box]], _LINES[role[box]], 8))
    for a, b in arrows.tolist():
        drop = place[a, 1] - place[b, 1]
        side = 1 if place[a, 0] + place[b, 0] < 1 else -1  # long arcs bow outward, past the boxes
        arrow = FancyArrowPatch(
            place[a],
            place[b],
            arrowstyle="-|>",
            connectionstyle=f"arc3,rad={0.5 if drop == 0 else 0.25 * side * (drop > 1)}",
            patchA=boxes[a].get_bbox_patch(),
            patchB=boxes[b].get_bbox_patch(),
            shrinkA=0,
            shrinkB=0,
            mutation_scale=9,
            color=_LINES[role[a] & role[b]],
            zorder=2,
        )
        canvas.add_artist(arrow).set_in_layout(False)
    canvas.set(xlim=(0, 1), ylim=(0.5 - rows, 0.5))
    canvas.set_axis_off()
    if node is not None:
        labels = {1: "can take it down", 3: f"{_name(node, 30)} and its class", 2: "taken down"}
        keys = [Patch(facecolor=_FILLS[k], edgecolor=_LINES[k]) for k in labels]
        style: dict[str, Any] = {"handlelength": 1, "columnspacing": 1, "frameon": False}
        canvas.legend(keys, labels.values(), loc=(0, -0.04), ncols=3, fontsize=8, **style)
    return canvas
