"""JupyterLab and the reports in a real browser.

By default one notebook is driven. RELBENCH_BROWSER=all drives every one, and with ``-s`` prints
how long each control took to answer.
"""

import json
import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from typing import NamedTuple

import nbformat
import pytest

from relbench.workbench._catalogue import ROOT, bundled
from relbench.workbench._run.tidying import KERNEL, fold_solutions

NAMES = list(bundled()) if os.environ.get("RELBENCH_BROWSER") == "all" else ["01_saedes"]
SETTINGS = {
    "apputils-extension/notification": {"fetchNews": "false", "checkForUpdates": False},
    "notebook-extension/tracker": {"windowingMode": "none"},
}
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]
SESSION = "window.jupyterapp?.shell.currentWidget?.sessionContext"
# What stands under a set of sliders: a figure or a table.
SHOWN = "box => [...box.querySelectorAll('.widget-output :is(img, table)')].map(x => x.outerHTML)"
VIEW = f"box => ({SHOWN})(box).join()"


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api")
    if not (program := shutil.which("chromium") or shutil.which("google-chrome")):
        pytest.skip("Chromium is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)


class Lab(NamedTuple):
    browser: object
    address: str
    token: str
    folder: object

    def open(self, path):
        """A page with a notebook whose kernel is ready."""
        page = self.browser.new_page(viewport={"width": 1400, "height": 1000})
        page.set_default_timeout(180_000)
        workspace = secrets.token_hex(4)
        page.goto(f"{self.address}lab/workspaces/{workspace}/tree/{path}?token={self.token}")
        page.wait_for_function(f"{SESSION}?.session?.kernel?.status === 'idle'")
        return page


def run_all(page):
    page.evaluate("jupyterapp.commands.execute('notebook:clear-all-cell-outputs')")
    page.evaluate(
        "jupyterapp.commands.execute('notebook:run-all-cells').then(() => null, () => null)"
    )


def close(page):
    page.evaluate(f"{SESSION}.shutdown()")
    page.close()


@pytest.fixture(scope="module")
def lab(browser, tmp_path_factory):
    """``relbench lab`` on loopback, for a user who has a ``python3`` kernel that is not ours."""
    if os.name != "posix":
        pytest.skip("needs POSIX signals")
    home, token = tmp_path_factory.mktemp("lab"), secrets.token_hex()
    for name, values in SETTINGS.items():
        path = home / "settings/@jupyterlab" / f"{name}.jupyterlab-settings"
        path.parent.mkdir(parents=True)
        path.write_text(json.dumps(values))
    env = {key: value for key, value in os.environ.items() if not key.startswith("RELBENCH")}
    for name in (
        "JUPYTERLAB_SETTINGS",
        "JUPYTERLAB_WORKSPACES",
        "JUPYTER_RUNTIME",
        "JUPYTER_CONFIG",
    ):
        env[f"{name}_DIR"] = str(home / name.split("_")[1].lower())

    foreign = home / "data/kernels/python3/kernel.json"
    foreign.parent.mkdir(parents=True)
    foreign.write_text(
        json.dumps({"argv": ["false"], "display_name": "Other", "language": "python"})
    )
    env |= {"JUPYTER_DATA_DIR": str(home / "data"), "JUPYTER_PREFER_ENV_PATH": "0"}

    options = [
        *("--no-browser", "--allow-root", "--ip=127.0.0.1", "--expose-app-in-browser"),
        f"--IdentityProvider.token={token}",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LabApp.extension_manager=readonly",
    ]
    command = [sys.executable, "-m", "relbench", "lab", home / "work", *options]
    with subprocess.Popen(
        command, env=env, start_new_session=True, stderr=subprocess.DEVNULL
    ) as server:
        try:
            deadline = time.monotonic() + 120
            while not (found := list(home.glob("runtime/jpserver-*-open.html"))):
                assert server.poll() is None and time.monotonic() < deadline
                time.sleep(0.2)
            record = found[0].with_name(found[0].name.replace("-open.html", ".json"))
            time.sleep(1)
            yield Lab(browser, json.loads(record.read_text())["url"], token, home / "work")
        finally:
            os.killpg(server.pid, signal.SIGTERM)


def move(page, control):
    """Move a slider by one step, or pick another entry of a menu."""
    if control.evaluate("control => control.tagName") == "SELECT":
        index, size = control.evaluate("menu => [menu.selectedIndex, menu.length]")
        control.select_option(index=(index + 1) % size)
    else:
        now, top = (float(control.get_attribute(f"aria-value{end}")) for end in ("now", "max"))
        control.focus()
        page.keyboard.press("ArrowRight" if now < top else "ArrowLeft")


@pytest.mark.parametrize("name", NAMES)
def test_notebook_runs_and_its_sliders_redraw(lab, name):
    notebook = bundled()[name]
    page = lab.open(notebook.path.relative_to(ROOT / "notebooks").as_posix())
    crashes = []
    page.on("pageerror", crashes.append)
    run_all(page)
    assert page.locator(".jp-OutputArea-output img").count()
    if "explore(" in notebook.text:
        page.wait_for_selector(".widget-output :is(img, table)", state="attached")
    if notebook.study:
        page.wait_for_selector(".relbench-form")
    for box in page.locator(".widget-vbox:has(.widget-output)").all():
        for control in box.locator(".noUi-handle, select").all():
            before, start = box.evaluate(VIEW), time.monotonic()
            move(page, control)
            changed = f"([box, before]) => ![before, ''].includes(({VIEW})(box))"
            page.wait_for_function(changed, arg=[box.element_handle(), before], timeout=30_000)
            print(f"{name}: redrawn in {time.monotonic() - start:.2f} s")
    errors = page.locator("[data-mime-type='application/vnd.jupyter.stderr']").all_inner_texts()
    close(page)
    assert ("".join(errors).strip(), crashes) == ("", [])  # a progress bar leaves blanks behind


def test_the_form_takes_a_file_to_a_saved_report(lab, tmp_path):
    upload = tmp_path / "pumps.csv"
    upload.write_text("from,to,guess,measured\nup,down,0.5,0.001\ndown,up,0.5,0.099\n")
    page = lab.open("studies/markov_model.ipynb")
    run_all(page)
    form = page.locator(".relbench-form")

    with page.expect_file_chooser() as chooser:
        form.get_by_role("button", name="Upload").click()
    chooser.value.set_files(upload)
    form.locator(".relbench-reading blockquote").wait_for()  # which column holds the rates?
    form.locator(".relbench-field-rate select").select_option(label="measured")
    form.locator(".relbench-reading blockquote").wait_for(state="detached")
    form.locator(".relbench-field-time_unit input").fill("h")

    form.get_by_role("button", name="Run", exact=True).click()
    assert "87.6 hours a year" in page.frame_locator("iframe").locator(".answer").inner_text()
    form.get_by_role("button", name="Save the report").click()
    form.get_by_text("Saved reports").wait_for()
    record = json.loads((lab.folder / "reports/pumps/markov_model.json").read_text())
    assert record["parameters"].items() >= {"file": "pumps.csv", "rate": "measured"}.items()

    # The cells keep the form's entries, and find the file although it is in the top folder.
    run_all(page)
    assert page.locator(".jp-RenderedHTML", has_text="87.6 hours a year").count() == 1
    close(page)


def test_a_refusal_has_no_traceback_and_a_solution_is_folded(lab, write_notebook):
    refused = "import relbench\nrelbench.read_table('absent.csv')"
    path = write_notebook(lab.folder / "mine.ipynb", "", "the_answer = 42", refused)
    node = nbformat.read(path, 4)
    node.cells[1].metadata.tags = ["solution"]
    node.metadata.kernelspec = KERNEL
    fold_solutions(node)
    nbformat.write(node, path)

    page = lab.open("mine.ipynb")
    assert [cell.locator(".cm-editor").is_visible() for cell in page.locator(".jp-Cell").all()] == [
        True,
        False,
        True,
    ]
    run_all(page)
    error = page.locator("[data-mime-type='application/vnd.jupyter.stderr']").inner_text()
    close(page)
    assert error.startswith("InputError: absent.csv: cannot read the file")
    assert len(error.strip().splitlines()) == 1


def test_no_table_is_wider_than_a4(browser, relbench, notebook, tmp_path):
    tables = """import numpy as np, pandas as pd
from relbench.workbench import show
for width in range(8, 24, 3):
    frame = pd.DataFrame(np.full((2, width), 4.71e-5), ["MAIN_WATER_PUMP_A", "x" * 90])
    show(frame.add_prefix("mean downtime ").assign(note="a long remark " * 9))"""
    assert relbench("run", notebook("", tables)).exit_code == 0
    page = browser.new_page(viewport={"width": 680, "height": 900})  # 180 mm
    page.emulate_media(media="print")
    page.goto((tmp_path / "results/mine.html").as_uri())
    edges = page.locator("table").evaluate_all(
        "all => all.map(t => t.getBoundingClientRect().right)"
    )
    printed = page.locator("main").inner_text()
    page.close()
    assert max(edges) <= 680
    assert printed.count("4.71e-05") == 2 * sum(range(8, 24, 3))


@pytest.mark.parametrize("name", NAMES)
def test_report_shows_offline(browser, relbench, tmp_path, name):
    assert relbench("run", name).exit_code == 0
    page, requests = browser.new_page(offline=True), []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(report := (tmp_path / "results" / f"{name}.html").as_uri())
    widths = page.evaluate("[...document.images].map(image => image.naturalWidth)")
    assert widths and all(widths)
    assert [url for url in requests if not url.startswith("data:")] == [report]
    assert not page.locator("code.tex").all_inner_texts()  # every formula was typeset
    page.close()
