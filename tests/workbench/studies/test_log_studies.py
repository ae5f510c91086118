"""The studies outage_log and fleet_forecast, on synthetic logs."""

import html
import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

PLANNED = """downtime_start,downtime_end,impact
2024-01-01 00:00,2024-01-01 01:00,minor
2024-01-12 08:00,2024-01-12 10:00,major
2024-01-20 00:00,2024-01-24 00:00,maintenance
2024-02-03 09:00,2024-02-03 10:00,minor
2024-02-15 00:00,2024-02-18 00:00,maintenance
2024-02-26 13:00,2024-02-26 16:00,major
2024-03-10 06:00,2024-03-10 07:00,minor
"""


def report(study):
    page = Path(f"report/{study}.html").read_text(encoding="utf-8")
    return " ".join(html.unescape(re.sub(r"<[^>]+>", " ", page)).split())


def test_planned_rows_are_pointed_out_and_the_option_works_when_pasted(relbench):
    Path("log.csv").write_text(PLANNED)
    command = ["run", "outage_log", "-p", "file", "log.csv", "--out", "report"]
    assert relbench(*command).exit_code == 0
    assert "89.42%" in report("outage_log")

    suggestion = re.search(r"-p exclude \S*maintenance['\"]?", report("outage_log"))[0]
    assert relbench(*command, *shlex.split(suggestion)).exit_code == 0
    assert "99.519%" in report("outage_log")
    assert "Tried on this log's own past" in report("outage_log")


def test_one_outage_is_forecast_near_its_own_length(relbench):
    Path("log.csv").write_text("component,failed,restored\na,1000,1020\n")
    options = shlex.split("-p file log.csv -p start 0 -p end 35040 -p unit hours --out report")
    assert relbench("run", "fleet_forecast", *options).exit_code == 0

    summary = pd.read_csv(next(Path("report").rglob("*summary.csv")), index_col=0)
    a_repair = summary.loc["downtime"] / summary.loc["failures", "expected"]
    assert a_repair["expected"] == pytest.approx(20, rel=0.25)
    assert summary.loc["downtime", "the log's average"] == pytest.approx(20 * 8760 / 35040)
