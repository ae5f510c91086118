"""A report's print style, in a real browser."""

import base64
import io
import shutil

import numpy as np
import pytest
from matplotlib.image import imread, imsave

from relbench.workbench._run.figures import figure_markup
from relbench.workbench._run.report import TEMPLATES

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


def test_the_slices_of_a_tall_figure_join_up_to_the_whole():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")

    # Each row has its own random grey, so a slice that is out of place shows.
    greys = np.random.default_rng(1).random((2000, 1, 1))
    png = io.BytesIO()
    imsave(png, np.broadcast_to(greys, (2000, 600, 3)), format="png")
    encoded = base64.b64encode(png.getvalue()).decode()
    markup = figure_markup(f"data:image/png;base64,{encoded}", encoded)
    report = TEMPLATES.from_string(
        '{% extends "page.html" %}{% block content %}<main>{{ figure | safe }}</main>{% endblock %}'
    ).render(figure=markup)

    with api.sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=program, args=QUIET)
        page = browser.new_page(viewport={"width": 680, "height": 2100}, offline=True)
        page.set_content(report)
        assert page.locator("img:visible").count() == 1

        page.emulate_media(media="print")
        assert page.locator("img:visible").count() == 3
        printed = imread(io.BytesIO(page.locator(".on-paper").screenshot()))
    assert printed[:, 300, 0] == pytest.approx(greys.ravel(), abs=0.02)
