"""The study through ``relbench run``. All the rows are synthetic."""

import shlex
import subprocess
import sys

import pandas as pd
import pytest


def run(folder, text, *options):
    (folder / "f.csv").write_text(text, encoding="utf-8")
    command = [sys.executable, "-m", "relbench", "run", "fmea", "-p", "file", "f.csv", *options]
    return subprocess.run([*command, "--out", "out"], cwd=folder, capture_output=True, text=True)


def test_ratings_alone_give_rankings_and_say_what_rates_would_add(tmp_path):
    text = """ID,Component,Failure Mode,Severity,Occurrence,Detection,RPN
1,Pump,Seal leaks,6,4,3,72
2,Pump,Bearing seizes,8,2,6,96
3,Valve,Sticks shut,9,3,7,189
"""
    assert run(tmp_path, text).returncode == 0
    ranking = pd.read_csv(tmp_path / "out" / "fmea_files" / "ranking_by_rpn.csv")
    assert ranking["RPN"].tolist() == [189, 96, 72]
    assert "has no failure rates" in (tmp_path / "out" / "fmea.html").read_text(encoding="utf-8")


def test_a_suggested_option_works_when_pasted(tmp_path):
    text = "Item,Mode,Failure rate,Severity\nRelay,Open,4,III\nRelay,Welded,1,I\n"
    refusal = run(tmp_path, text)
    line = next(
        line for line in (refusal.stdout + refusal.stderr).splitlines() if "million" in line
    )
    assert run(tmp_path, text, *shlex.split(line, comments=True)).returncode == 0
    modes = pd.read_csv(tmp_path / "out" / "fmea_files" / "mode_criticality.csv")
    assert modes["criticality"].tolist() == pytest.approx([1e-6, 4e-6])
