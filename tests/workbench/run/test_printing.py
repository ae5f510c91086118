"""What a report does for the sake of paper."""

import base64
import io
import re

import numpy as np
import pandas as pd
import pytest
from matplotlib.image import imread

from relbench import systems
from relbench.core._results import render_table
from relbench.workbench._notebook.lettering import as_svg
from relbench.workbench._run.figures import cuts, figure_markup
from relbench.workbench._run.printing import fit_tables
from relbench.workbench._run.workbook import parameters_used


def diagram(blocks):
    """The PNG of so many blocks of eight units, in series."""
    groups = [[f"EQ-{block}-{unit}" for unit in range(8)] for block in range(blocks)]
    structure = systems.Structure(" & ".join(f"({' | '.join(group)})" for group in groups))
    png = io.BytesIO()
    structure.plot().figure.savefig(png, format="png", dpi=100)
    return png.getvalue()


def test_a_tall_diagram_is_printed_in_slices_that_cut_no_block():
    png = diagram(blocks=60)
    pixels = imread(io.BytesIO(png))
    rows = cuts(pixels, room=700)
    assert rows[0] == 0 and rows[-1] == len(pixels)
    assert len(rows) > 2 and max(np.diff(rows)) <= 700
    is_blue = pixels[..., 2] > pixels[..., 0] + 0.05  # blocks are blue, and wires grey
    assert is_blue.any() and not is_blue[rows[1:-1]].any()

    markup = figure_markup("address", base64.b64encode(png).decode())
    heights = re.findall(r"aspect-ratio: \d+ / (\d+)", markup)
    assert sum(map(int, heights)) == len(pixels)


def test_the_slices_of_an_svg_have_its_own_shape():
    figure = systems.Structure(" & ".join(f"unit_{n}" for n in range(450))).plot().figure
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=100, bbox_inches="tight")
    points = re.search(r'viewBox="0 0 (\S+) (\S+)"', as_svg(figure)).groups()

    markup = figure_markup("data:image/svg+xml", base64.b64encode(png.getvalue()).decode())
    shapes = np.array(re.findall(r"aspect-ratio: (\d+) / (\d+)", markup), int)
    size = [shapes[0, 0], shapes[:, 1].sum()]
    assert size == pytest.approx(np.array(points, float) * 100 / 72, abs=1.5)


def test_the_record_shows_values_as_they_are_typed():
    values = {"horizon": 8760.0, "limits": {"cost": 60.0, "weight": 1.5}, "files": ["a", "b"]}
    shown = parameters_used({"parameters": values | {"reading": {}}})
    assert list(map(str, shown.values())) == ["8760", "cost=60, weight=1.5", "a, b"]


def test_a_figure_that_fits_stays_whole():
    assert "slice" not in figure_markup("address", base64.b64encode(diagram(blocks=2)).decode())


def test_a_short_table_is_one_piece_under_one_row_of_headings():
    frame = pd.DataFrame({"option": ["a"], "measure": ["cost"], "members": ["P-101A, P-101B"]})
    markup = fit_tables(render_table(frame.set_index(["option", "measure"]))[1])
    assert markup.startswith('<div class="one-piece">')
    assert markup.count("<tr") == 2
    assert re.findall(r"<th [^>]*>(\w+)", markup)[:3] == ["option", "measure", "members"]
    assert '<span class="word">P-101B</span>' in markup
    assert "one-piece" not in fit_tables(render_table(pd.DataFrame({"n": range(40)}))[1])
