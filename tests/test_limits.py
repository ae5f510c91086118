"""Input past a limit is refused with InputError, in a process that is short of memory and time."""

import os
import subprocess
import sys

import pytest

PRELUDE = """
import resource
import networkx as nx, numpy as np, pandas as pd, relbench as rb
from pathlib import Path
from scipy import sparse
from relbench import composites, design, growth, markov, networks, systems

def model(structure, life=1.0):
    logic, law = systems.Structure(structure), rb.Exponential(mean=life)
    return systems.System(logic, dict.fromkeys(logic.names, systems.Component(law, law)))

def vote(need, size):
    return f"at_least({need}, {', '.join(map(str, range(size)))})"

def file(text="", size=None):
    with open("input", "w") as handle:
        handle.write(text)
        handle.truncate(size)
    return "input"

def attempt(name, call):
    try:
        call()
    except rb.InputError as error:
        print(name, "refused:", str(error)[:300], flush=True)

mapped = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (mapped + 2 * 10**9,) * 2)
resource.setrlimit(resource.RLIMIT_CPU, (120, 120))
"""
GRID = "nx.relabel_nodes(nx.grid_2d_graph(20, 20), str)"
CASES = {
    "model file": ("systems.load(file(size=10**10))", "limit"),
    "table file": ("rb.read_table(file(size=10**10))", "limit"),
    "columns": ("rb.read_table(file('a,' * 10**5 + '\\n' + '1,' * 10**5))", "limit"),
    "brackets": ("systems.Structure('(' * 10**6)", "limit"),
    "nested lists": ("systems.load(file('format = 1\\npaths = ' + '[' * 10**6))", "nested"),
    "dotted key": ("systems.load(file('format = 1\\n' + 'a.' * 10**6 + 'a = 1'))", "nested"),
    "components": ("model(vote(1, 30_000))", "limit"),
    "diagram": ("systems.availability(model(vote(5000, 10_000)), 1)", "simulate"),
    "paths": ("model(vote(50, 100)).structure.minimal_paths()", "limit"),
    "drawing": ("model(vote(1, 5000)).plot()", "limit"),
    "links": (
        f"systems.Structure.from_links({GRID}.edges, source='(0, 0)', sink='(19, 19)')",
        "wide",
    ),
    "runs": ("systems.simulate(model('a'), 1, runs=10**15)", "limit"),
    "events": ("systems.simulate(model('a', 1e-12), 1)", "limit"),
    "times": ("systems.availability(model('a'), np.broadcast_to(1.0, 10**10))", "limit"),
    "states": ("markov.transient(sparse.coo_array((10**9, 10**9)), 0, [1])", "limit"),
    "network": (f"networks.connectivity({GRID}, 0.9)", "simulate"),
    "cells": (
        "design.build_region(sum, design.Grid([(0, 1)] * 8, 100))",
        "1e+16|10,000,000,000,000,000",
    ),
    "fleet": (
        "growth.read_log(pd.DataFrame({'system': [1], 'down': [1]}), fleet_size=10**10)",
        "limit",
    ),
}


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_refusals_under_a_memory_cap(tmp_path):
    calls = (f"attempt({name!r}, lambda: {call})" for name, (call, _) in CASES.items())
    command = [sys.executable, "-c", PRELUDE + "\n".join(calls)]
    env = os.environ | {"MPLBACKEND": "agg"}
    done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    messages = dict(line.split(" refused: ", 1) for line in done.stdout.splitlines())
    for name, (_, words) in CASES.items():
        assert any(word in messages.get(name, "") for word in words.split("|")), name
