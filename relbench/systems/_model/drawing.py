"""Block diagrams and network drawings. ``layout`` decides where the blocks go."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

from relbench.core import _drawing as drawing
from relbench.core import _plotting as plotting
from relbench.core._errors import InputError
from relbench.systems._model.expression import Block
from relbench.systems._model.groups import Standby
from relbench.systems._model.layout import FONT, Piece, lay_out, short_name
from relbench.systems._model.network import Network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_BLOCKS = 500
MAX_LINKS = 200

# In points.
_INCH = 72
_ROOM = 7.2 * _INCH  # the width of a report's figures, which A4 paper takes too
_PAGE_SHAPE = 1.25  # the height that a page has room for, over its width
_MARGIN = 6.0
_TITLE = 22.0
_TINY = 150.0  # a diagram that is narrower than this is enlarged
_ENLARGEMENT = 1.5


def draw(
    form: Block | Network, ax: Axes | None, standby: Mapping[str, Standby] | None = None
) -> Axes:
    """Draw a structure. A component in several places is amber, and one that stands by is white."""
    groups = standby or {}
    _check_size([form], sum(len(group.members) for group in groups.values()))
    if isinstance(form, Network):
        canvas = drawing.sheet(ax, (_ROOM / _INCH, _network_height(form) / _INCH))
        _draw_network(form, canvas, FONT)
        return canvas

    # A diagram that would overrun a page is set wider, and so prints a little smaller.
    for widening in (1.0, 1.1, 1.2, 1.3):
        piece = lay_out(form, widening * _ROOM, groups)
        if piece.height <= _PAGE_SHAPE * widening * _ROOM:
            break
    canvas, font = _sheet(ax, piece.width, piece.height)
    _draw_piece(canvas, piece, 0.0, font)
    return canvas


def draw_stack(titles: list[str], forms: list[Block | Network], ax: Axes | None) -> Axes:
    """Draw several structures to one scale, each under its title."""
    _check_size(forms)
    pieces = [
        Piece(_ROOM, _network_height(form))
        if isinstance(form, Network)
        else lay_out(form, _ROOM, {})
        for form in forms
    ]
    titles = [drawing.wrap(title, 80, lines=1) for title in titles]
    widest_title = 0.72 * FONT * max(map(drawing.text_width, titles))
    width = max(widest_title, *(piece.width for piece in pieces))
    canvas, font = _sheet(ax, width, sum(_TITLE + piece.height for piece in pieces))

    top = 0.0
    for title, form, piece in zip(titles, forms, pieces, strict=True):
        text = plotting.plain(title)
        canvas.text(0, top + 0.6 * _TITLE, text, va="center", size=font, weight="bold")
        top += _TITLE
        if isinstance(form, Network):
            bounds = (0, top, piece.width, piece.height)
            inset = canvas.inset_axes(bounds, transform=canvas.transData)
            _draw_network(form, drawing.sheet(inset), font)
        else:
            _draw_piece(canvas, piece, top, font)
        top += piece.height
    return canvas


def _check_size(forms: Sequence[Block | Network], members: int = 0) -> None:
    for form in forms:
        if isinstance(form, Network) and len(form.names) > MAX_LINKS:
            raise InputError(f"{len(form.names):,} blocks are too many to draw (limit {MAX_LINKS})")
    blocks = members + sum(map(_count_blocks, forms))
    if blocks > MAX_BLOCKS:
        raise InputError(f"{blocks:,} blocks are too many to draw (limit {MAX_BLOCKS})")


def _count_blocks(form: Block | Network) -> int:
    if isinstance(form, Network):
        return len(form.names)
    return 1 if isinstance(form, str) else sum(map(_count_blocks, form.parts))


def _sheet(ax: Axes | None, width: float, height: float) -> tuple[Axes, float]:
    """Blank axes in points, and the font size. New ones fit the drawing; given ones shrink it."""
    inches = ((width + 2 * _MARGIN) / _INCH, (height + 2 * _MARGIN) / _INCH)
    zoom = _ENLARGEMENT if ax is None and width < _TINY and height < _ROOM / 2 else 1.0
    canvas = drawing.sheet(ax, (zoom * inches[0], zoom * inches[1]), fill=True)
    canvas.set(xlim=(-_MARGIN, width + _MARGIN), ylim=(height + _MARGIN, -_MARGIN))

    dots = canvas.figure.dpi
    scale = min(canvas.bbox.width / dots / inches[0], canvas.bbox.height / dots / inches[1])
    return canvas, FONT * min(scale, max(zoom, 1.25))


def _draw_piece(canvas: Axes, piece: Piece, top: float, font: float) -> None:
    from matplotlib.patches import Rectangle

    # All wires are one line with gaps, which keeps the figure of a large plant small.
    gap = (math.nan, math.nan)
    corners = [corner for wire in piece.wires for corner in (*wire, gap)]
    drawing.wire(canvas, [x for x, _ in corners], [top + y for _, y in corners])
    canvas.plot([0, piece.width], [top + piece.entry, top + piece.exit], "o", color=drawing.WIRE)

    for frame in piece.frames:
        outline = Rectangle((frame.x, top + frame.y), frame.width, frame.height, fill=False)
        outline.set(edgecolor=drawing.WHITE.edge, linestyle="--", linewidth=0.7)
        canvas.add_patch(outline)

    uses = Counter(label.name for label in piece.labels)
    for label in piece.labels:
        place = (label.x, top + label.y)
        if label.kind == "caption":
            text = plotting.plain(label.text)
            canvas.text(*place, text, ha="center", va="center", size=0.9 * font)
        elif label.kind == "component":
            tone = drawing.AMBER if uses[label.name] > 1 else drawing.BLUE
            drawing.box(canvas, place, label.text, tone, size=font)
        else:
            drawing.box(canvas, place, label.text, drawing.WHITE, size=font)


def _network_height(network: Network) -> float:
    return min(max(70 * math.sqrt(len(network.links)), 200), 9 * _INCH)


def _draw_network(network: Network, canvas: Axes, font: float) -> None:
    import networkx as nx

    graph = nx.Graph(network.graph())
    place = nx.kamada_kawai_layout(graph, pos=nx.bfs_layout(graph, network.source))
    boxes = {}
    for node, spot in place.items():
        tone = drawing.BLUE if node in network.blocks else drawing.WHITE
        boxes[node] = drawing.box(canvas, spot, short_name(node), tone, size=font)

    # Links that join the same two nodes share one label.
    carried: dict[tuple[str, ...], list[str]] = {}
    for tail, head, *component in network.links:
        ends = (boxes[tail], boxes[head])
        drawing.arrow(canvas, place[tail], place[head], between=ends, head=network.directed)
        carried.setdefault(tuple(sorted((tail, head))), []).extend(component)
    for (tail, head), names in carried.items():
        if names:
            middle = (place[tail] + place[head]) / 2
            label = drawing.box(canvas, middle, " | ".join(map(short_name, names)), size=font)
            label.set_zorder(5)  # above its arrow

    canvas.update_datalim(list(place.values()))
    canvas.margins(0.1)
    canvas.autoscale_view()
