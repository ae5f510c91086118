"""Transient solutions of stiff chains beside Storm and SciPy's matrix exponential.

The chain is a system of independent repairable components, which is down when two have failed.
Each solver starts from the generator in its own form, and gives the unavailability at one time.
"""

import subprocess
import sys
import tempfile
from functools import partial, reduce
from pathlib import Path

import numpy as np
import stormpy
from harness import Row, best, versus
from scipy import linalg, sparse
from threadpoolctl import threadpool_limits

from relbench import markov

LARGE = """
import resource, time
from bench_markov import markov, system
generator, _ = system(17)
start = time.perf_counter()
markov.transient(generator, 0, 1e7)
print(time.perf_counter() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss)
"""


def system(components):
    """The generator, scaled so that the fastest exit rate is one, and the down states."""
    rates = zip(
        np.geomspace(1e-7, 1e-5, components), np.geomspace(1, 1e-3, components), strict=True
    )
    parts = [sparse.csr_array([[-fail, fail], [fix, -fix]]) for fail, fix in rates]
    generator = reduce(partial(sparse.kronsum, format="csr"), parts)
    return generator / -generator.min(), np.bitwise_count(np.arange(2**components)) > 1


def storm(generator, down, time):
    """Only the query is timed, not the building of the model."""
    lines = ["ctmc", "module chain", f"s : [0..{down.size - 1}] init 0;"]
    for i, row in enumerate(generator):
        moves = " + ".join(f"{row[j]:.17e} : (s'={j})" for j in np.flatnonzero(row > 0))
        lines.append(f"<> s={i} -> {moves};")
    working = " | ".join(f"s={i}" for i in np.flatnonzero(~down))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "chain.sm")
        path.write_text("\n".join([*lines, "endmodule", f'label "down" = !({working});']))
        model = stormpy.build_model(stormpy.parse_prism_program(str(path)))
    (query,) = stormpy.parse_properties(f'P=? [F[{time},{time}] "down"]')
    return lambda: float(stormpy.model_checking(model, query)[model.initial_states[0]])


def sized(components):
    generator, down = system(components)
    generator, start = generator.toarray(), np.eye(down.size)[0]
    small = components < 5
    for time in (10, 1000, 10**7):

        def ours(time=time):
            return markov.transient(generator, start, [time]).probabilities[0] @ down

        def exponential(time=time):
            return start @ linalg.expm(generator * time) @ down

        what = f"{down.size:,} states, rate × time {time:.0e}"
        mine, theirs = best(ours, exponential, repeat=500 if small else 2)
        detail = f"{versus(mine, theirs)}; values {abs(exponential() / ours() - 1):.0e} apart"
        yield Row(f"{what}: time over expm's", mine / theirs, detail, at_most=2)
        if time < 400:  # Storm calls its own results unreliable here
            continue
        # Storm's cost is proportional to the time, so its longest run is timed on a hundredth.
        scale = 1 if small or time == 1000 else 100
        peer = storm(generator, down, time // scale)
        theirs = scale * best(peer, repeat=5 if time == 1000 else 1)[0]
        gap = abs(peer() / ours(time // scale) - 1)
        detail = f"{versus(mine, theirs)}{' (extrapolated)' * (scale > 1)}; values {gap:.0e} apart"
        yield Row(f"{what}: speed over Storm's", theirs / mine, detail, 100 if time > 1000 else 1)


def rows():
    with threadpool_limits(1):
        yield from sized(4)
        yield from sized(10)
    output = subprocess.check_output([sys.executable, "-c", LARGE], cwd=Path(__file__).parent)
    seconds, peak = map(float, output.split())
    gigabytes = peak / (1e9 if sys.platform == "darwin" else 1e6)
    yield Row("131,072 states, rate × time 1e+07: peak GB", gigabytes, versus(seconds), at_most=2)
