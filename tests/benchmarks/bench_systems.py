"""SAEDES case 2 beside RePyability and NumPy's Weibull generator."""

import math
import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import surpyval
from harness import Row, best, versus
from repyability import RepairableRBD

import relbench as rb
from relbench import systems

CASE = Path(__file__).parents[2] / "data" / "saedes_case_2.toml"
TIMES = np.arange(1, 11) / 2
RUNS, PEER_RUNS = 500_000, 100_000
FIRST_USE = """
import sys, time
from relbench import systems
model, start = systems.load(sys.argv[1]), time.perf_counter()
for method in ("events", "components"):
    systems.simulate(model, 1, runs=10, method=method)
print(time.perf_counter() - start)
"""


def peer(model):
    edges = ["s1", "12", "13", "25", "24", "34", "36", "45", "46", "57", "67", "7t"]
    laws = {
        name: surpyval.Weibull.from_params([part.failure.scale, part.failure.shape])
        for name, part in model.components.items()
    }
    parts = {name: {"reliability": law, "repairability": law} for name, law in laws.items()}
    return RepairableRBD([tuple(edge) for edge in edges], parts)


def on_threads(count):
    """Work that needs no lock and little memory, to show what this machine's second core adds."""

    def work(rng):
        return sum(rng.weibull(1.5, 200_000).size for _ in range(5))

    with ThreadPoolExecutor(count) as pool:
        list(pool.map(work, np.random.default_rng(1).spawn(8)))


def event_cost(size):
    """Seconds per event for a series of parallel groups of seven distinct components."""
    laws = [rb.Weibull(shape=1.5, scale=2 + index / size) for index in range(size)]
    groups = (" | ".join(map(str, range(start, start + 7))) for start in range(0, size, 7))
    parts = {str(index): systems.Component(law, law) for index, law in enumerate(laws)}
    model = systems.System(" & ".join(f"({group})" for group in groups), parts)
    runs = 700_000 // size
    (seconds,) = best(lambda: systems.simulate(model, [50], runs=runs, seed=1), repeat=3)
    return seconds / (runs * sum(50 / law.mean for law in laws))


def rows():
    model = systems.load(CASE)
    simulate = partial(systems.simulate, model, TIMES, runs=RUNS, seed=1)
    a2, a1, draw, theirs = best(
        simulate,
        partial(simulate, method="components"),
        lambda: np.random.default_rng(1).weibull(1.5, 10_300_000),
        lambda: peer(model).availability(5.0, mc_samples=PEER_RUNS, seed=1, engine="numba"),
    )
    theirs *= RUNS / PEER_RUNS
    yield Row("A2: histories a second over RePyability's", theirs / a2, versus(a2, theirs), 10)
    yield Row("A2: time over drawing the variates", a2 / draw, versus(a2, draw), at_most=2)
    yield Row("A1: time over drawing the variates", a1 / draw, versus(a1, draw), at_most=1)
    rivals = [partial(simulate, workers=n) for n in (1, 2)] + [
        partial(on_threads, n) for n in (1, 2)
    ]
    one, two, plain_one, plain_two = best(*rivals, repeat=15)
    detail = f"{versus(two, one)}; NumPy's own draws gain {plain_one / plain_two:.2f}"
    yield Row("A2: speed of two threads over one", one / two, detail, at_least=1.7)
    ours, theirs = best(
        lambda: systems.availability(systems.load(CASE), TIMES),
        lambda: peer(model).point_availability(TIMES),
    )
    yield Row("Exact: time over RePyability's", ours / theirs, versus(ours, theirs), at_most=1)
    costs = [event_cost(size) for size in (7, 70, 700)]
    detail = ", ".join(f"{1e9 * cost:.0f} ns" for cost in costs) + " at 7, 70, 700"
    bound = round(math.log(700) / math.log(7), 1)
    yield Row(
        "A2: cost of an event, 700 components over 7", costs[2] / costs[0], detail, None, bound
    )
    with tempfile.TemporaryDirectory() as cache:
        command, env = (
            [sys.executable, "-c", FIRST_USE, CASE],
            os.environ | {"NUMBA_CACHE_DIR": cache},
        )
        cold, warm = (float(subprocess.check_output(command, env=env)) for _ in range(2))
    yield Row("Simulators: first use, in seconds", cold, f"then {versus(warm)}", at_most=10)
