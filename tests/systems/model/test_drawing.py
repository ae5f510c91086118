from itertools import combinations, pairwise

import matplotlib.pyplot as plt
import networkx as nx
import pytest

from relbench import systems
from relbench.systems._model.layout import lay_out, short_name
from relbench.systems._model.structure import form_of

TAGS = [f"PMP-{number:03}" for number in range(200)]
PAIRS = " & ".join(f"({a} | {b})" for a, b in zip(TAGS[::2], TAGS[1::2], strict=True))
NESTED = f"a & ({' & '.join(TAGS[:20])} | at_least(2, {', '.join(TAGS[20:50])})) & b"
LONG = " & ".join(f"'Secondary cooling water circulation pump number {n}'" for n in range(12))


@pytest.mark.parametrize(
    "expression", [" & ".join(TAGS), " | ".join(TAGS), PAIRS, NESTED, LONG], ids=range(5)
)
def test_large_diagrams_fit_the_page_and_no_boxes_overlap(expression):
    structure = systems.Structure(expression)
    ax = structure.plot()
    ax.figure.canvas.draw()
    boxes = [text.get_bbox_patch().get_window_extent() for text in ax.texts]
    plt.close(ax.figure)

    width, height = ax.figure.get_size_inches()
    assert width <= 8.2 and height <= 1.3 * max(width, 7.2)
    assert min(text.get_fontsize() for text in ax.texts) > 7.9
    assert len(boxes) >= len(structure.names)
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))


def wiring(piece):
    """The drawn wires as a graph, in which each box is a node that its wire passes through."""
    wires = [[(round(x, 3), round(y, 3)) for x, y in wire] for wire in piece.wires]
    names = {(round(label.x, 3), round(label.y, 3)): label.name for label in piece.labels}
    points = {point for wire in wires for point in wire} | set(names)
    graph = nx.Graph()
    for wire in wires:
        for segment in pairwise(wire):
            (x0, y0), (x1, y1) = sorted(segment)
            on_it = sorted((x, y) for x, y in points if x0 <= x <= x1 and y0 <= y <= y1)
            nx.add_path(graph, on_it)
    return nx.relabel_nodes(graph, {point: name for point, name in names.items() if name})


def test_wrapped_wires_keep_the_logic():
    structure = systems.Structure(
        f"a & ({' & '.join(TAGS[:9])} | {' | '.join(TAGS[9:12])}) & ({' | '.join(TAGS[12:30])})"
    )
    piece = lay_out(form_of(structure), 300, {})
    graph = wiring(piece)
    ends = (0, round(piece.entry, 3)), (round(piece.width, 3), round(piece.exit, 3))
    for path in structure.minimal_paths():
        failed = set(structure.names) - set(path)
        assert nx.has_path(nx.restricted_view(graph, failed, []), *ends)
    for cut in structure.minimal_cuts():
        assert not nx.has_path(nx.restricted_view(graph, cut, []), *ends)


def test_a_standby_group_shows_its_members():
    pumps = dict.fromkeys("ab", systems.Component(mtbf=9))
    ax = systems.System("pumps", pumps, standby={"pumps": systems.Standby(["a", "b"])}).plot()
    assert [text.get_text() for text in ax.texts] == ["a", "b", "pumps\n1/2, cold standby"]


def test_a_tiny_diagram_is_enlarged():
    ax = systems.Structure("a | b").plot()
    assert [text.get_fontsize() for text in ax.texts] == pytest.approx([12, 12], rel=0.02)


def test_a_long_name_keeps_its_end():
    assert short_name("冷却水循环泵" * 20 + "乙").endswith("乙")
    assert short_name("x" * 200 + "B").count("\n") <= 3
