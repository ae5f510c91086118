"""A fault tree in the standard symbols, split into pages.

A page starts at a gate, and opens the gates under it, the nearest first, for as long as they fit.
Any other gate, and any that is read in several places, is a transfer triangle to a page of its own.

References
----------
IEC 61025, "Fault tree analysis (FTA)", 2006.
"""

from __future__ import annotations

import math
from collections import Counter
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from relbench.core import _drawing as kit
from relbench.core import _plotting as plotting
from relbench.faulttrees._model.records import Formula, Logic, Model

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_COLUMNS = 8
_LEVELS = 4  # of gates on a page
_MAX_ROWS = 12  # in which the inputs of one wide gate are drawn

# Lengths are in column widths. From a node's top hang its box and then its symbol.
_INCHES = 1.2
_ROW = 1.2
_BOX_WIDTH = 0.92
_BOX_HEIGHT = 0.56
_SYMBOL_TOP = 0.63
_SYMBOL = 0.34
_BUS = 0.1  # how far above its inputs a gate's line runs
_LETTERS = 18


class _Node(NamedTuple):
    """A gate or an event on a page, with the inputs that are drawn there."""

    name: str
    inputs: list[_Node]

    @property
    def width(self) -> int:
        return sum(node.width for node in self.inputs) or 1

    @property
    def height(self) -> int:
        return 1 + max((node.height for node in self.inputs), default=0)


class Pages:
    """The pages of a tree. A formula inside a gate is a gate here, such as ``top, input 2``."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.gates: dict[str, Formula] = {}
        self.inputs: dict[str, list[str]] = {}
        self.houses = dict(model.houses)
        self.groups = {
            member: name for name, group in model.groups.items() for member in group.members
        }
        self._names = {*model.gates, *model.events, *model.houses, *self.groups}
        for name, logic in model.gates.items():
            self._add(name, logic if isinstance(logic, Formula) else Formula("", (logic,)))
        self.uses = Counter(name for inputs in self.inputs.values() for name in inputs)

        # The list grows as it is read: a gate at the foot of one page is the head of a later one.
        heads = [str(model.top)]
        self.numbers = {heads[0]: 1}
        for head in heads:
            for name in _ends(self._page(head)):
                if name in self.gates and name not in self.numbers:
                    heads.append(name)
                    self.numbers[name] = len(heads)

    def _add(self, name: str, formula: Formula) -> None:
        self.gates[name] = formula
        self.inputs[name] = [
            self._name(part, f"{name}, input {place}")
            for place, part in enumerate(formula.inputs, 1)
        ]

    def _name(self, logic: Logic, fresh: str) -> str:
        """An input's name. A nested formula or a constant gets the ``fresh`` one."""
        if isinstance(logic, str):
            return logic
        while fresh in self._names:
            fresh += "′"
        self._names.add(fresh)
        if isinstance(logic, Formula):
            self._add(fresh, logic)
        else:
            self.houses[fresh] = logic
        return fresh

    def _page(self, head: str) -> _Node:
        """The part of the tree that is drawn under a gate."""
        root = _Node(head, [])
        width = 1
        queue = [(root, 0)]
        for node, level in queue:
            inputs = self.inputs.get(node.name, [])
            fits = width + len(inputs) - 1 <= _COLUMNS and level < _LEVELS
            is_elsewhere = self.uses[node.name] > 1 or node.name in self.numbers
            if inputs and (node is root or (fits and not is_elsewhere)):
                width += len(inputs) - 1
                node.inputs.extend(_Node(name, []) for name in inputs)
                queue += [(child, level + 1) for child in node.inputs]
        return root

    def draw(self, head: str, ax: Axes | None) -> Axes:
        """Draw the page that starts at a gate."""
        root = self._page(head)
        is_wide = root.width > _COLUMNS
        width = min(root.width, _COLUMNS)
        rows = 1 + min(math.ceil(root.width / _COLUMNS), _MAX_ROWS) if is_wide else root.height

        span = max(width, 3) + 0.3
        depth = rows * _ROW + 0.15
        canvas = kit.sheet(ax, (span * _INCHES, depth * _INCHES), fill=True)
        canvas.set(xlim=((width - span) / 2, (width + span) / 2), ylim=(0.25 - depth, 0.25))
        canvas.set_aspect("equal")
        if head in self.numbers and len(self.numbers) > 1:
            page = f"page {self.numbers[head]:,} of {len(self.numbers):,}"
            canvas.text(width / 2, 0.06, page, ha="center", size=8, color=kit.WIRE)

        if is_wide:
            self._draw_in_rows(canvas, root)
        else:
            self._draw_branch(canvas, root, 0, 0)
        return canvas

    def _draw_branch(self, canvas: Axes, node: _Node, left: float, y: float) -> float:
        """Draw a node above its inputs, and return where its middle is."""
        middles = []
        edge = left
        for child in node.inputs:
            middles.append(self._draw_branch(canvas, child, edge, y - _ROW))
            edge += child.width

        x = (middles[0] + middles[-1]) / 2 if middles else left + 0.5
        self._draw_node(canvas, node, x, y)
        if middles:
            kit.wire(canvas, [x, x], [y - _SYMBOL_TOP, y - _ROW + _BUS])
            _bus(canvas, middles[0], middles, y - _ROW)
        return x

    def _draw_in_rows(self, canvas: Axes, root: _Node) -> None:
        """A gate with more inputs than fit side by side. A trunk on the left joins the rows."""
        middle = _COLUMNS / 2
        trunk = -0.06
        self._draw_node(canvas, root, middle, 0)
        kit.wire(canvas, [middle, middle], [-_SYMBOL_TOP, _BUS - _ROW])

        shown = root.inputs[: _COLUMNS * _MAX_ROWS]
        for start in range(0, len(shown), _COLUMNS):
            y = -_ROW * (1 + start // _COLUMNS)
            row = shown[start : start + _COLUMNS]
            for column, node in enumerate(row):
                self._draw_node(canvas, node, column + 0.5, y)
            _bus(canvas, trunk, [column + 0.5 for column in range(len(row))], y)
        kit.wire(canvas, [trunk, trunk], [_BUS - _ROW, y + _BUS])
        if rest := len(root.inputs) - len(shown):
            canvas.text(middle, y - _ROW + 0.12, f"and {rest:,} more inputs", ha="center", size=8)

    def _draw_node(self, canvas: Axes, node: _Node, x: float, y: float) -> None:
        name = node.name
        note = self.model.note(self.groups[name], "group") if name in self.groups else None
        label = (note or self.model.note(name)).label
        if label:
            text = f"{kit.wrap(label, _LETTERS, 3)}\n{kit.wrap(f'[{name}]', _LETTERS, 1)}"
        else:
            text = kit.wrap(name, _LETTERS - 2, 3)
        half = _BOX_WIDTH / 2
        corners = [(-half, 0), (half, 0), (half, -_BOX_HEIGHT), (-half, -_BOX_HEIGHT)]
        _shape(canvas, np.add(corners, (x, y)), kit.WHITE)
        _write(canvas, x, y - _BOX_HEIGHT / 2, text, 7 if label else 8)
        kit.wire(canvas, [x, x], [y - _BOX_HEIGHT, y - _SYMBOL_TOP])

        symbol = self._symbol(node)
        for outline in symbol.outlines:
            _shape(canvas, _SYMBOL * outline + (x, y - _SYMBOL_TOP - _SYMBOL), symbol.tone)
        height = 0.3 if symbol.outlines and symbol.outlines[0] is _TRIANGLE else 0.47
        _write(canvas, x, y - _SYMBOL_TOP - (1 - height) * _SYMBOL, symbol.text, 6.5)

    def _symbol(self, node: _Node) -> _Symbol:
        name = node.name
        if name in self.houses:
            return _Symbol([_HOUSE], kit.WHITE, "true" if self.houses[name] else "false")
        if name not in self.gates:
            return _Symbol([_CIRCLE], kit.AMBER, "CCF" if name in self.groups else "")
        if not node.inputs:
            return _Symbol([_TRIANGLE], kit.WHITE, str(self.numbers.get(name, "")))

        operator, inputs, least, most = self.gates[name]
        counts = {"atleast": f"{least}/{len(inputs)}", "cardinality": f"{least}–{most}"}
        return _Symbol(_GATES[operator], kit.BLUE, counts.get(operator, operator.upper()))


class _Symbol(NamedTuple):
    outlines: list[np.ndarray]
    tone: kit.Tone
    text: str


# Outlines in a square of side 1 that stands on the origin.
_ANGLES = np.linspace(0, np.pi, 25)
_ACROSS = np.linspace(-0.5, 0.5, 41)
_CIRCLE = np.column_stack([np.sin(2 * _ANGLES), 1 + np.cos(2 * _ANGLES)]) / 2
_TRIANGLE = np.array([(-0.6, 0), (0.6, 0), (0, 1)])
_HOUSE = np.array([(-0.5, 0), (0.5, 0), (0.5, 0.65), (0, 1), (-0.5, 0.65)])
_AND = np.vstack([np.column_stack([np.cos(_ANGLES), 1 + np.sin(_ANGLES)]) / 2, (-0.5, 0), (0.5, 0)])
_HOLLOW = np.column_stack([_ACROSS, 0.18 - 0.72 * _ACROSS**2])
_POINTED = np.column_stack([_ACROSS, np.sqrt(np.maximum(1.5625 - (abs(_ACROSS) + 0.75) ** 2, 0))])
_OR = np.vstack([_HOLLOW, _POINTED[::-1]])
_SECOND_ARC = np.vstack([_HOLLOW, _HOLLOW[::-1]]) - (0, 0.13)
_BUBBLE = 0.22 * _CIRCLE + (0, 0.97)
_GATES = {
    "": [],  # a gate that only passes its input on
    "and": [_AND],
    "or": [_OR],
    "atleast": [_OR],
    "cardinality": [_OR],
    "imply": [_OR],
    "xor": [_OR, _SECOND_ARC],
    "iff": [_OR, _SECOND_ARC],
    "not": [_TRIANGLE, _BUBBLE],
    "nand": [_AND, _BUBBLE],
    "nor": [_OR, _BUBBLE],
}


def _ends(node: _Node) -> list[str]:
    """The names at the foot of a branch, from left to right."""
    return [name for child in node.inputs for name in _ends(child)] or [node.name]


def _bus(canvas: Axes, start: float, middles: list[float], y: float) -> None:
    """A line above a row of nodes, with a drop to each."""
    kit.wire(canvas, [start, middles[-1]], [y + _BUS, y + _BUS])
    for x in middles:
        kit.wire(canvas, [x, x], [y + _BUS, y])


def _shape(canvas: Axes, outline: np.ndarray, tone: kit.Tone) -> None:
    canvas.fill(*outline.T, facecolor=tone.fill, edgecolor=tone.edge, linewidth=1, zorder=2)


def _write(canvas: Axes, x: float, y: float, text: str, size: float) -> None:
    if text:
        canvas.text(x, y, plotting.plain(text), ha="center", va="center", size=size)
