"""Fyffe's 33 problems beside RePyability and scipy.optimize.milp, and a region of 1e8 cells."""

import itertools
import math
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pandas as pd
import surpyval
from harness import Row, best, versus
from repyability import ComponentOption, NonRepairableRBD
from scipy import optimize, sparse

from relbench import design

FYFFE = Path(__file__).parents[3] / "shared" / "data" / "rap_fyffe_components.csv"
LIMITS = [{"cost": 130, "weight": weight} for weight in range(191, 158, -1)]
PEAK_MEMORY = """
import re
from relbench import design
grid = design.Grid([(-1, 1)] * 8, 10)
design.build_region(lambda x: (x * x).sum(axis=0), grid, limits=(None, 1))
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


def by_sifting(table, limits):
    return [design.allocate_redundancy(table, limit).reliability for limit in limits]


def by_repyability(table, limits):
    options = {
        name: [
            ComponentOption(row.choice, row.reliability, {"cost": row.cost, "weight": row.weight})
            for row in rows.itertuples()
        ]
        for name, rows in table.groupby("subsystem")
    }
    unit = surpyval.FixedEventProbability.from_params(0.1)
    edges = list(itertools.pairwise(["in", *options, "out"]))
    system = NonRepairableRBD(edges, dict.fromkeys(options, unit))
    return [system.allocate_redundancy(options, budget=b, max_units=8).reliability for b in limits]


def by_milp(table, limits):
    """One binary for each undominated equipment of a subsystem; the model is built only once."""
    blocks = []
    for _, rows in table.groupby("subsystem"):
        counts = np.indices([9] * len(rows)).reshape(len(rows), -1).T[1:]
        counts = counts[counts.sum(axis=1) <= 8]
        loss = -np.log1p(-np.exp(counts @ np.log1p(-rows["reliability"])))
        block = np.c_[loss, counts @ rows[["cost", "weight"]].to_numpy()]
        blocks.append(block[(block[:, None] >= block).all(axis=2).sum(axis=1) == 1])
    loss, *used = np.concatenate(blocks).T
    one_each = (sparse.block_diag([np.ones((1, len(block))) for block in blocks]), 1, 1)
    answers = []
    for limit in limits:
        constraints = [one_each, (np.array(used), 0, list(limit.values()))]
        found = optimize.milp(
            1e4 * loss, integrality=1, constraints=constraints, options={"mip_rel_gap": 1e-9}
        )
        answers.append(math.exp(-loss @ found.x.round()))
    return answers


def redundancy_rows():
    table = pd.read_csv(FYFFE)
    exact = by_sifting(table, LIMITS)
    (ours,) = best(lambda: by_sifting(table, LIMITS), repeat=3)
    for name, peer in {"RePyability": by_repyability, "scipy.optimize.milp": by_milp}.items():
        peer(table, LIMITS[-1:])
        start = time.perf_counter()
        answers = peer(table, LIMITS)
        theirs = time.perf_counter() - start
        np.testing.assert_allclose(answers, exact, rtol=1e-8)
        what = f"Fyffe's 33 problems: speed over {name}'s"
        yield Row(what, theirs / ours, versus(ours, theirs), at_least=1)


def region_rows():
    grid, spent = design.Grid([(-1, 1)] * 8, 10), []

    def squared_radius(x):
        start = time.perf_counter()
        y = np.einsum("ij,ij->j", x, x)
        spent.append(time.perf_counter() - start)
        return y

    timings = []
    for _ in range(4):
        spent.clear()
        start = time.perf_counter()
        region = design.build_region(squared_radius, grid, limits=(None, 1))
        timings.append((time.perf_counter() - start - sum(spent), sum(spent)))
    overhead, inside = min(timings, key=sum)
    what = "Region of 1e8 cells: overhead over the time in a sum of 8 squares"
    yield Row(what, overhead / inside, versus(overhead, inside), at_most=1)
    if sys.platform == "linux":
        peak = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY])) * 1024 / 1e6
        yield Row("Region of 1e8 cells: peak memory, in MB", peak, "the whole process", at_most=500)
    points = np.random.default_rng(1).uniform(-1, 1, (2000, 8))
    scanned = region.stored_as("runs", partitions=1)
    fast, slow = best(lambda: region.contains(points), lambda: scanned.contains(points), repeat=2)
    what = "Region in runs: speed of a query with partitions over one without"
    yield Row(what, slow / fast, versus(fast, slow) + " for 2,000 points", at_least=100)


def rows():
    if FYFFE.exists():
        yield from redundancy_rows()
    yield from region_rows()
