"""What a report does for the sake of paper."""

import base64
import io
import re

import numpy as np
import pandas as pd
from matplotlib.image import imread

from relbench import systems
from relbench.core._results import render_table
from relbench.workbench._run.figures import cuts, figure_markup
from relbench.workbench._run.printing import fit_tables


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
