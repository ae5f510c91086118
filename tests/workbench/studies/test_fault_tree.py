"""The study fault_tree, on small synthetic files."""

import html
import re
from pathlib import Path

import pytest

from relbench.workbench._studies.fault_tree import FaultTreeStudy

GATES = """<opsa-mef><define-fault-tree name="Gas"><define-gate name="escape">
<label>&lt;i&gt;Gas escapes</label>
<and><event name="leak"/><not><event name="no_supply"/></not></and>
</define-gate></define-fault-tree></opsa-mef>"""
EVENTS = """<opsa-mef><model-data>
<define-basic-event name="leak"><float value="0.1"/></define-basic-event>
<define-basic-event name="no_supply"><float value="0.3"/></define-basic-event>
</model-data></opsa-mef>"""


def report():
    page = Path("report/fault_tree.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def test_a_model_in_two_files_with_a_negation(relbench):
    Path("gates.xml").write_text(GATES)
    Path("events.xml").write_text(EVENTS)
    files = ["-p", "file", "gates.xml", "-p", "more_files", "events.xml"]
    assert relbench("run", "fault_tree", *files, "--out", "report").exit_code == 0
    assert "The probability of “<i>Gas escapes” is 0.07." in report()
    assert "The tree has negations." in report()


def test_the_tree_of_a_spreadsheet_names_its_events_by_description(relbench):
    Path("pair.csv").write_text(
        "Tag,Description,Block,Life (h),MTTR (h)\na,Duty pump,x,90,10\nb,Spare pump,x,90,10\n"
    )
    parameters = ["-p", "file", "pair.csv", "-p", "time", "1000", "-p", "columns", "mtbf=Life (h)"]
    assert relbench("run", "fault_tree", *parameters, "--out", "report").exit_code == 0
    assert "is 0.01 at 1,000 h" in report()
    assert "cut set is “Duty pump” (a) and “Spare pump” (b)" in report()
    assert "Duty pump & Spare pump" in report()
    assert "Duty pump" in Path("report/fault_tree_files/importance.svg").read_text(encoding="utf-8")


def test_a_model_file_is_known_by_its_components(tmp_path):
    (path := tmp_path / "pair.toml").write_text(
        'format = 2\ncuts = [["a"]]\ncomponents.a = { mtbf = 90, mttr = 10 }'
    )
    study = FaultTreeStudy("fault_tree", {"file": str(path), "more_files": [], "top": ""})
    assert study.read().probability(1000) == pytest.approx(0.1)
