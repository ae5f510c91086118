"""Reading and fitting a million outages beside pandas, and Crow-AMSAA beside two other packages."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
from harness import Row, best, versus
from reliability.Repairable_systems import reliability_growth
from surpyval.recurrent import CrowAMSAA

from relbench import growth

END = 10_000
PEAK_MEMORY = """
import re, sys
from pathlib import Path
from relbench import growth
growth.fit(growth.read_log(sys.argv[1], end=10_000))
print(re.search(r"VmHWM:\\s*(\\d+)", Path("/proc/self/status").read_text())[1])
"""


def write_log(path, systems, dated=False, prefix="S"):
    """About 100 outages a system, in shuffled rows."""
    log = growth.simulate((0.8, 0.0645), (1.1, 0.25), end=END, systems=systems, seed=1)
    frame = log.to_frame().round(6).sample(frac=1, random_state=1)
    frame["system"] = prefix + frame["system"]
    for name in ("down", "up") if dated else ():
        moments = pd.Timestamp("2024-01-01") + pd.to_timedelta(frame[name], unit="h")
        frame[name] = moments.dt.floor("ms")
    frame.to_csv(path, index=False)
    return path


def rows():
    with tempfile.TemporaryDirectory() as folder:
        small, large = (write_log(Path(folder, f"{n}.csv"), n) for n in (1000, 10_000))
        dated = write_log(Path(folder, "dated.csv"), 10_000, dated=True)
        numbered = write_log(Path(folder, "numbered.csv"), 10_000, prefix="")
        tenth, ours, plain, ours_dated, plain_dated, ours_ids, plain_ids = best(
            lambda: growth.fit(growth.read_log(small, end=END)),
            lambda: growth.fit(growth.read_log(large, end=END)),
            lambda: pd.read_csv(large),
            lambda: growth.fit(growth.read_log(dated, start="2024-01-01", end=END)),
            lambda: pd.read_csv(dated),
            lambda: growth.fit(growth.read_log(numbered, end=END)),
            lambda: pd.read_csv(numbered),
            repeat=3,
        )
        what = "Growth: read, fit and test 1e6 outages"
        yield Row(f"{what}, time over read_csv's", ours / plain, versus(ours, plain), at_most=5)
        detail = versus(ours_dated, plain_dated)
        yield Row(f"{what} with timestamps, likewise", ours_dated / plain_dated, detail, at_most=5)
        detail = versus(ours_ids, plain_ids)
        yield Row(f"{what} with integer ids, likewise", ours_ids / plain_ids, detail, at_most=5)
        yield Row(f"{what}, time over 1e5", ours / tenth, versus(ours, tenth), at_most=12)
        if sys.platform == "linux":
            peak = int(subprocess.check_output([sys.executable, "-c", PEAK_MEMORY, large])) / 1e6
            yield Row(f"{what}, peak memory in GB", peak, "the whole process", at_most=1)
    times = growth.simulate((0.8, 1e5 / END**0.8), end=END, seed=1).down
    quiet = {"model": "Crow-AMSAA", "show_plot": False, "print_results": False}
    peers = {
        "reliability": lambda: reliability_growth(times=times, **quiet).Beta,
        "SurPyval": lambda: CrowAMSAA.fit(times).params[1],
    }
    for name, peer in peers.items():
        np.testing.assert_allclose(peer(), growth.crow_amsaa(times).beta, rtol=1e-3)
        ours, theirs = best(lambda: growth.crow_amsaa(times), peer, repeat=3)
        what = f"Crow-AMSAA, 1e5 events: time over {name}'s"
        yield Row(what, ours / theirs, versus(ours, theirs), at_most=1)
