import shlex

import pandas as pd
from click.testing import CliRunner

from relbench.workbench._cli import main


def test_a_directed_list_gives_the_failure_graph(tmp_path):
    path, out = tmp_path / "arcs.csv", tmp_path / "out"
    path.write_text("cause,effect\n007,NA\nNA,007\nNA,<i>$x^$\n007,<i>$x^$\n")
    result = CliRunner().invoke(
        main, ["run", "network", "-p", "file", str(path), "--out", str(out)]
    )
    assert result.exit_code == 0, result.output
    page = (out / "network.html").read_text(encoding="utf-8")
    assert "A failure of 007 spreads furthest" in page
    assert "<i>$x" not in page
    arcs = pd.read_csv(next(out.rglob("minimal_arcs.csv")), dtype=str)
    assert arcs[["cause", "effect"]].to_numpy().tolist() == [["007", "<i>$x^$"]]


def test_names_beside_node_numbers_are_shown(tmp_path):
    path, out = tmp_path / "links.csv", tmp_path / "out"
    path.write_text("u,v,u_name,v_name\n0,1,A,B\n2,1,C,B\n2,0,C,A\n3,0,NA,A\n")
    result = CliRunner().invoke(
        main, ["run", "network", "-p", "file", str(path), "--out", str(out)]
    )
    assert result.exit_code == 0, result.output
    page = (out / "network.html").read_text(encoding="utf-8")
    assert "The most critical link is 3 (NA) – 0 (A)" in page
    assert pd.read_csv(next(out.rglob("links.csv")))[["from", "to"]].iloc[0].tolist() == [3, 0]


def test_the_suggested_option_merges_both_directions(tmp_path):
    path = tmp_path / "links.csv"
    path.write_text("A,B\n1,2\n2,1\n2,3\n3,2\n3,4\n4,3\n4,1\n1,4\n")
    command = ["run", "network", "-p", "file", str(path), "--out", str(tmp_path / "out")]
    refusal = CliRunner().invoke(main, command)
    assert refusal.exit_code != 0

    line = next(line for line in refusal.output.splitlines() if "if they are one link" in line)
    result = CliRunner().invoke(main, [*command, *shlex.split(line, comments=True)])
    assert result.exit_code == 0, result.output
    assert "0.000592" in (tmp_path / "out" / "network.html").read_text(encoding="utf-8")
