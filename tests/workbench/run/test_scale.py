"""Sweeps, and a real Dask cluster on loopback."""

import os
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from relbench import systems
from relbench.workbench import example

SUMMARY = """import pandas as pd
from relbench.workbench import show
show(pd.DataFrame({"ratio": [a / b]}), "summary")"""
SIMULATION = """from relbench import systems, workbench
model = systems.load(workbench.example("saedes_case_2.toml"))
workbench.show(systems.simulate(model, [1, 5], runs=300_000, seed=seed))"""

needs_signals = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals")


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"n_workers": 2, "threads_per_worker": 1, "dashboard_address": None}
    with (
        distributed.LocalCluster(host="127.0.0.1", **options) as cluster,
        cluster.get_client() as ours,
    ):
        yield ours


def test_sweep_gathers_one_table_and_a_failure_loses_no_other_point(relbench, notebook):
    words = ("run", notebook("a = 1\nb = 1", SUMMARY), "--sweep", "a=6,8", "--sweep", "b=2,0")
    assert "2 of 4 points failed" in relbench(*words).output
    table = pd.read_csv("results/sweep.csv")
    assert table["status"].tolist() == ["ok", "failed"] * 2
    assert table.dropna(subset="ratio")[["a", "b", "ratio"]].to_numpy().tolist() == [
        [6, 2, 3],
        [8, 2, 4],
    ]
    assert "ZeroDivisionError" in table["problem"][1]


def test_a_sweep_holds_one_horizon_and_shows_it(relbench):
    repairs = {"quick.csv": (1, "hour"), "slow.csv": (0.01, "hour"), "daily.csv": (1, "day")}
    for name, (rate, unit) in repairs.items():
        Path(name).write_text(f"from,to,rate per {unit}\nup,down,0.001\ndown,up,{rate}\n")
    words = ("run", "markov_model", "--sweep")
    assert "cannot share one horizon" in relbench(*words, f"file={','.join(repairs)}").output

    output = relbench(*words, "file=quick.csv,slow.csv").output
    assert output.count("kept") == 2 and "Every point uses horizon = 5.0 hours" in output
    table = pd.read_csv("results/sweep.csv")
    assert set(zip(table["horizon"], table["time_unit"], strict=True)) == {(5, "hours")}

    downtimes = table[table["index"].str.startswith("expected downtime")]["value"]
    total = 0.001 + np.array([1, 0.01])
    expected = 0.001 / total * (5 + np.expm1(-5 * total) / total)
    assert downtimes.tolist() == pytest.approx(expected, rel=1e-8)


def test_a_horizon_that_is_set_does_not_mean_hours_to_one_file_and_days_to_another(relbench):
    for unit in ("hour", "day"):
        Path(f"{unit}.csv").write_text(f"from,to,rate per {unit}\nup,down,0.001\ndown,up,1\n")
    done = relbench("run", "markov_model", "-p", "horizon", "9", "--sweep", "file=hour.csv,day.csv")
    assert "failed  file=day.csv  its times are in days" in done.output


@needs_signals
def test_an_interrupted_sweep_stops_at_once_and_resumes(relbench, notebook):
    wait = "import os, time\nwhile a == 2 and not os.path.exists('go'):\n    open('waiting', 'w').close()\n    time.sleep(0.1)"  # noqa: E501
    words = ["run", notebook("a = 1\nb = 1", wait, SUMMARY), "--sweep", "a=1,2", "--jobs", "1"]
    with subprocess.Popen(
        [sys.executable, "-m", "relbench", *words],
        stdout=subprocess.PIPE,
        # A shell's background jobs ignore interrupts, and the sweep would inherit that.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as first:
        try:
            assert first.stdout.readline().startswith(b"done")
            while not Path("waiting").exists() and first.poll() is None:
                time.sleep(0.1)
            first.send_signal(signal.SIGINT)
            assert first.wait(60) != 0
        finally:
            Path("go").touch()
    assert relbench(*words).output.split()[:4] == ["kept", "a=1", "done", "a=2"]
    assert pd.read_csv("results/sweep.csv")["ratio"].tolist() == [1, 2]


@pytest.mark.parametrize(
    ("axis", "words"), [("a", "KEY=a,b,c"), ("aa=1", "'a'"), ("a=1,x", "whole")]
)
def test_bad_sweep(relbench, notebook, axis, words):
    assert words in relbench("run", notebook("a = 1"), "--sweep", axis).output


def test_scheduler_takes_a_run_or_a_sweep(relbench, notebook, client):
    name, cluster = notebook("seed = 1", SIMULATION), ("--scheduler", client.scheduler.address)
    expected = systems.simulate(
        systems.load(example("saedes_case_2.toml")), [1, 5], runs=300_000, seed=1
    )

    def tasks_done():
        return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())

    before = tasks_done()
    assert relbench("run", name, *cluster, "--out", "one").exit_code == 0
    between = tasks_done()
    assert relbench("run", name, *cluster, "--sweep", "seed=1,2", "--out", "many").exit_code == 0
    assert before < between == tasks_done() - 2
    for path in ("one/mine_files/table.csv", "many/sweep.csv"):
        assert pd.read_csv(path)["availability"][:2].tolist() == pytest.approx(
            expected.point, 1e-14
        )


@needs_signals
def test_a_killed_worker_changes_nothing(client):
    model = systems.load(example("saedes_case_2.toml"))
    options = {"times": [1, 5], "runs": 4_000_000, "seed": 3}
    counts = client.run(lambda dask_worker: (dask_worker.state.executed_count, os.getpid()))
    address, (start, victim) = next(iter(counts.items()))
    finished, killed_in_time = threading.Event(), []

    def kill_once_busy():
        def done(dask_worker):
            return dask_worker.state.executed_count

        while not finished.is_set() and client.run(done, workers=[address])[address] < start + 2:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)
        killed_in_time.append(not finished.is_set())

    (killer := threading.Thread(target=kill_once_busy)).start()
    result = systems.simulate(model, executor=client, **options)
    finished.set()
    killer.join()
    alone = systems.simulate(model, **options)
    assert killed_in_time == [True]
    assert (result.point.tolist(), result.mean) == (alone.point.tolist(), alone.mean)
    assert result.criticality_table.equals(alone.criticality_table)
