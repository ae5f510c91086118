import re
import shlex
from pathlib import Path

import pandas as pd
import pytest

from relbench.workbench import example

LOG = "Ticket,Asset,Host,Failed (h),Restored (h)\nx,A,h,10,12\ny,B,h,30,36\nz,A,g,70,71\n"


def commands(output):
    lines = re.findall(r"^ +relbench (run .*)$", output, re.MULTILINE)
    return [shlex.split(line, comments=True) for line in lines]


def test_a_table_is_described_with_its_roles(relbench):
    Path("my log.csv").write_text("Export\n\nPump,Failed (h),Restored (h)\nA,10,12\nA,30,36\n")
    output = relbench("inspect", "my log.csv").output
    assert "2 rows below the header, which is row 3" in output
    assert re.search(r"Failed \(h\) +numbers, in hours +10 +down", output)
    assert ["run", "outage_log", "-p", "file", "my log.csv"] in commands(output)


def test_a_suggested_command_runs_when_pasted(relbench):
    frame = pd.DataFrame([line.split(",") for line in LOG.splitlines()])
    with pd.ExcelWriter("it's.xlsx") as book:
        pd.DataFrame({"about": ["pumps"]}).to_excel(book, sheet_name="Notes", index=False)
        frame.to_excel(book, sheet_name="Stops, 2025", index=False, header=False)
    output = relbench("inspect", "it's.xlsx").output
    assert "'Notes', 'Stops, 2025'" in output
    assert "could each hold the names of the systems" in " ".join(output.split())

    words = next(words for words in commands(output) if "outage_log" in words)
    result = relbench(*words)
    assert result.exit_code == 0, result.output
    report = Path("results/outage_log.html").read_text(encoding="utf-8")
    assert "Stops, 2025" in report


def test_a_refusal_of_inspect_can_be_pasted_too(relbench):
    Path("log.csv").write_bytes("system,down,up\nНасос,1,2\nНасос,5,6\n".encode("cp1251"))
    refusal = relbench("inspect", "log.csv").output
    line = next(line for line in refusal.splitlines() if "Насос" in line)
    output = relbench("inspect", "log.csv", *shlex.split(line, comments=True)).output
    assert commands(output)[0][-3:] == ["-p", "reading", "encoding=cp1251"]


@pytest.mark.parametrize(
    ("name", "content", "facts", "study"),
    [
        ("a.tra", "2 2\n0 1 0.5\n1 0 2\n", "2 transitions", "markov_model"),
        ("a.gml", "graph [\n node [ id 1 ]\n edge [ source 1 target 1 ] ]", "1 node", "network"),
        ("a.xml", "<graphml><graph><node id='a'/></graph></graphml>", "0 links", "network"),
        ("a.toml", example("saedes_case_1.toml").read_text(), "7 components", "system_model"),
    ],
    ids=["tra", "gml", "graphml", "toml"],
)
def test_files_that_are_no_tables(relbench, name, content, facts, study):
    Path(name).write_text(content)
    output = relbench("inspect", name).output
    assert facts in output
    assert commands(output) == [["run", study, "-p", "file", name]]


def test_an_unsupported_format_is_named(relbench):
    Path("a.pdf").write_bytes(b"%PDF-1.7\n")
    result = relbench("inspect", "a.pdf")
    assert result.exit_code == 1
    assert "a PDF document" in result.output


@pytest.mark.parametrize(
    ("text", "studies"),
    [
        (
            "Issue key,Status,Created,Time Spent|A-1,Done,2025-01-13,36|A-2,Open,2025-02-13,",
            {"software_defects"},
        ),
        ("From,To,Failures per year,Repair time (days)|X,Y,.5,2|Y,Z,1,1", {"network"}),
        ("Item,Failure mode,Severity,Failure rate (1/h),Qty|Pump,leak,II,1e-5,2", {"fmea"}),
        ("Item,Failure mode,Ratings,,|,,Severity,Occurrence,Detection|Fan,stall,9,2,4", {"fmea"}),
        ("Engine,Days,Event|1,120,1|1,400,1|1,900,0|2,300,1|2,800,0", {"outage_log"}),
        ("Hours,Remarks|120,|340,still running|560,", {"life_test"}),
        ("Week,Critical,Major|1,2,3|2,1,4|3,0,2", {"software_defects"}),
        ("?SNDlib native format|LINKS (|  L1 ( A B ) 0.00 0.00 0.00 0.00 ( )|)", {"network"}),
    ],
)
def test_only_the_studies_that_suit_are_suggested(relbench, text, studies):
    Path("file.txt").write_text(text.replace("|", "\n"))
    assert {words[1] for words in commands(relbench("inspect", "file.txt").output)} == studies
