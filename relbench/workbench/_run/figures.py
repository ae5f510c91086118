"""Figures that stay legible on A4.

A figure that is taller than a page, such as the diagram of a large plant, would be cut through its
text, or else shrink until that cannot be read. It is printed in slices, which are cut where the
least is drawn.
"""

from __future__ import annotations

import base64
import io
from itertools import pairwise

import numpy as np
from matplotlib.image import imread

from relbench.core._checks import Array

# In the pixels of a style sheet. The height leaves room for a heading, also on US letter paper.
_PAGE_WIDTH = 680
_PAGE_HEIGHT = 820
_SVG_MARGIN = 10  # by which that of lettering.as_svg is wider than a PNG's


def figure_markup(address: str, png: str) -> str:
    """The HTML of the picture at ``address``. ``png`` is the same in base64, or else is empty."""
    whole = f'<img alt="Figure" src="{address}">'
    content = base64.b64decode(png)
    if not content.startswith(b"\x89PNG"):
        return whole
    pixels = imread(io.BytesIO(content))
    if address.startswith("data:image/svg"):
        margin = (_SVG_MARGIN, _SVG_MARGIN)
        pixels = np.pad(pixels, (margin, margin, (0, 0)), mode="edge")
    height, width = pixels.shape[:2]
    room = round(_PAGE_HEIGHT * max(width / _PAGE_WIDTH, 1))
    if height <= room:
        return whole

    slices = []
    for top, bottom in pairwise(cuts(pixels, room)):
        # A position of 0% aligns the top edges, and one of 100% the bottom edges.
        position = top / (height - (bottom - top))
        style = (
            f"max-width: {width}px; aspect-ratio: {width} / {bottom - top}; "
            f"object-position: 0 {position:.4%}"
        )
        slices.append(f'<img alt="Part of a figure" class="slice" style="{style}" src="{address}">')
    return f'<div class="on-screen">{whole}</div><div class="on-paper">{"".join(slices)}</div>'


def cuts(pixels: Array, room: int) -> list[int]:
    """The rows that bound slices of at most ``room`` rows, from 0 to the picture's height."""
    height = len(pixels)
    colours = pixels.reshape(height, pixels.shape[1], -1)
    ink = np.any(colours != colours[0, 0], axis=2).sum(axis=1)

    rows = [0]
    while height - rows[-1] > room:
        candidates = np.arange(rows[-1] + room, rows[-1] + room // 2, -1)
        rows.append(int(candidates[ink[candidates].argmin()]))  # of equals, the lowest on the page
    return [*rows, height]
