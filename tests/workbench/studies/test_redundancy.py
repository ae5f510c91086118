"""The redundancy study, through the command and through its options."""

import shlex

import pandas as pd
import pytest
from click.testing import CliRunner

from relbench.workbench._cli import main
from relbench.workbench._studies.redundancy import Redundancy

ROWS = [
    ("Feed pump", "standard", 4446, 12000),
    ("Feed pump", "budget", 2500, 7000),
    ("Homogeniser", "standard", 6200, 90000),
    ("Boiler", "standard", 3600, 60000),
]
DEFAULTS = {
    "limits": {},
    "minimise": "cost",
    "max_units": 1,
    "mix": True,
    "standby": "hot",
    "mission_time": 720,
    "time_unit": "",
    "subsystem": "",
    "choice": "",
    "reliability": "",
    "columns": {},
}


@pytest.fixture
def workbook(tmp_path):
    path = tmp_path / "dairy.xlsx"
    table = pd.DataFrame(ROWS, columns=["Where", "Choice", "MTBF (h)", "Cost"])
    table.to_excel(path, index=False)
    return path


def test_a_workbook_of_mtbfs_runs_with_the_suggested_option(workbook, tmp_path):
    command = ["run", "redundancy", "-p", "file", str(workbook), "-p", "mission_time", "720"]
    refused = CliRunner().invoke(main, [*command, "--out", str(tmp_path / "refused")])
    assert refused.exit_code != 0
    (suggestion,) = (line for line in refused.output.splitlines() if "subsystem=Where" in line)

    out = tmp_path / "report"
    options = shlex.split(suggestion, comments=True)
    assert CliRunner().invoke(main, [*command, *options, "--out", str(out)]).exit_code == 0
    report = (out / "redundancy.html").read_text(encoding="utf-8")
    assert "the system is 62.0% reliable" in report
    assert "over 720 hours without repair" in report
    summary = pd.read_csv(out / "redundancy_files" / "summary.csv", index_col=0)["value"]
    assert summary["reliability"] >= 0.99


@pytest.mark.parametrize(
    "values",
    [
        {"subsystem": "Where", "reliability": "MTBF (h)"},
        {"reading": {"columns": {"subsystem": "Where"}}},
        {"subsystem": "Choice", "columns": {"subsystem": "Where"}},
    ],
)
def test_each_way_to_name_a_column(workbook, values):
    study = Redundancy("redundancy", DEFAULTS | {"file": str(workbook)} | values)
    assert study.read().reliability == pytest.approx(0.620, abs=5e-4)
