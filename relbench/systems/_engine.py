"""One chunk of simulated runs: the kernels' arrays, and the pools that they draw from."""

import math
from dataclasses import dataclass

import numpy as np

from relbench.core._checks import Array
from relbench.core._distributions import Distribution
from relbench.core._errors import InputError
from relbench.core._parallel import chunk_rng
from relbench.systems import _kernels as kernels
from relbench.systems._model import System
from relbench.systems._structure import Structure

MAX_EVENTS_PER_RUN = 1e9
_TABLE_COMPONENTS = 14
_CHUNK_DRAWS = 1_300_000
_MAX_POOL = 131_072
_MAX_WORDS = 4_000_000


@dataclass(frozen=True, eq=False)
class Plan:
    """All that a chunk needs. Its size depends on the model and the times, never on the workers.

    ``laws[p]`` fills pool p, with None for "never"; a run takes about ``usage[p]`` from it.
    """

    structure: Structure
    times: Array
    grid: kernels.Grid
    laws: list[Distribution | None]
    pool: Array
    usage: Array
    logic: kernels.Logic
    runs: int
    chunk_runs: int
    seed: int

    @property
    def chunks(self) -> int:
        return -(-self.runs // self.chunk_runs)

    def runs_in(self, chunk: int) -> int:
        return min(self.chunk_runs, self.runs - chunk * self.chunk_runs)


def plan(system: System, times: Array, runs: int, seed: int, by_component: bool) -> Plan:
    """Prepare a simulation at sorted, distinct times. Equal laws share a pool."""
    pools: dict[Distribution | None, int] = {}
    pool, usage = [], []
    for life, repair in (part._laws for part in system._parts):
        ever = float(life.cdf(times[-1]))
        period = math.inf if repair is None else _typical(life) + _typical(repair)
        failures = max(ever, times[-1] / max(period, 1e-300))
        pool += [pools.setdefault(law, len(pools)) for law in (repair, life)]
        usage += [failures, failures + 1]
    if sum(usage) > MAX_EVENTS_PER_RUN:
        raise InputError(
            f"one run would take about {sum(usage):.1g} events, over the limit of "
            f"{MAX_EVENTS_PER_RUN:.0g}; check that the times and the laws use the same unit"
        )
    chunk_runs = max(_CHUNK_DRAWS, 3000 * len(pools)) / sum(usage)
    if by_component:
        signals = len(system.components) + len(system.structure._circuit)
        chunk_runs = min(chunk_runs, _MAX_WORDS / (signals * _words(times)))
    chunks = math.ceil(runs / max(chunk_runs, 1))
    chunks += chunks > 1 and chunks % 2  # an even number of equal chunks shares out well
    return Plan(
        structure=system.structure,
        times=times,
        grid=_grid(times),
        laws=list(pools),
        pool=np.array(pool, dtype=np.int64),
        usage=np.bincount(pool, usage),
        logic=_logic(system.structure),
        runs=runs,
        chunk_runs=-(-runs // chunks),
        seed=seed,
    )


def _typical(law: Distribution) -> float:
    return law.mean if math.isfinite(law.mean) else float(law.ppf(0.5))


def _words(times: Array) -> int:
    return -(-times.size // 64)


def _grid(times: Array) -> kernels.Grid:
    buckets = 1024 + 8 * times.size
    scale = buckets / max(float(times[-1]), 1e-300)
    first = np.searchsorted(np.floor(times * scale), np.arange(buckets + 2)).astype(np.int64)
    return kernels.Grid(np.append(times, math.inf), first, scale)


def _logic(structure: Structure) -> kernels.Logic:
    count, none = len(structure.names), np.zeros(0, dtype=np.int64)
    if count <= _TABLE_COMPONENTS:
        failed = np.arange(1 << count)
        table = structure._bitwise([failed >> index & 1 == 0 for index in range(count)])
        return kernels.Logic(table.astype(np.uint8), none, none, none, none, none)
    circuit = structure._circuit
    wires = sorted((signal, gate) for gate, (_, inputs) in enumerate(circuit) for signal in inputs)
    signals, feeds = np.array(wires, dtype=np.int64).T.copy()
    start = np.searchsorted(signals, np.arange(count + len(circuit) + 1)).astype(np.int64)
    rest = np.array([len(inputs) - need for need, inputs in circuit], dtype=np.int64)
    return kernels.Logic(np.zeros(0, dtype=np.uint8), start, feeds, rest, none, none)


class _Pools:
    """Blocks of variates, refilled as the kernel asks."""

    def __init__(self, plan: Plan, chunk: int) -> None:
        self.laws, self.rng = plan.laws, chunk_rng(plan.seed, chunk)
        self.expected = plan.usage * plan.runs_in(chunk)
        self.room = np.minimum(self.expected + 32, _MAX_POOL).astype(np.int64)
        self.start = np.cumsum(self.room) - self.room
        self.drawn = np.zeros(len(self.laws))
        values = np.empty(self.room.sum())
        self.draws = kernels.Draws(values, self.start.copy(), self.start.copy(), plan.pool)

    def refill(self, pool: int, wanted: float) -> None:
        start = self.start[pool]
        block = self.draws.values[start : start + int(min(wanted + 32, self.room[pool]))]
        if (law := self.laws[pool]) is None:
            block[:] = math.inf
        else:
            law._fill(self.rng, block)
        self.draws.next[pool], self.draws.end[pool] = start, start + block.size
        self.drawn[pool] += block.size


def events_chunk(plan: Plan, chunk: int) -> tuple[Array, ...]:
    """The runs that are down by time, and the ``sums`` and ``blame`` of a ``Tally``."""
    count, runs, pools = len(plan.structure.names), plan.runs_in(chunk), _Pools(plan, chunk)
    size = 1 << (count - 1).bit_length()
    calendar = kernels.Calendar(np.full(size, math.inf), np.full(2 * size, np.iinfo(np.int64).max))
    rest = plan.logic.rest
    logic = plan.logic._replace(slack=rest.copy(), stack=np.zeros(rest.size + 2, dtype=np.int64))
    tally = kernels.Tally(
        steps=np.zeros(plan.times.size, dtype=np.int64),
        sums=np.zeros(len(kernels.SUMS)),
        blame=np.zeros((3, count)),
        caused=np.zeros(count, dtype=np.int64),
        culprits=np.zeros(count + 1, dtype=np.int64),
    )
    # Draw most of the expected need at first, and then what the use so far predicts.
    for pool, expected in enumerate(pools.expected):
        pools.refill(pool, 0.6 * expected)
    place, clock = np.zeros(7, dtype=np.int64), np.zeros(2)
    arguments = (runs, plan.grid, pools.draws, logic, calendar, tally, place, clock)
    while (pool := kernels.run_events(*arguments)) != kernels.DONE:
        pools.refill(pool, 1.02 * pools.drawn[pool] * (runs / max(place[0], 0.5) - 1))
    return tally.steps.cumsum(), tally.sums, tally.blame


def components_chunk(plan: Plan, chunk: int) -> tuple[Array, ...]:
    """The runs that are down, by time."""
    runs, pools = plan.runs_in(chunk), _Pools(plan, chunk)
    down = np.zeros((len(plan.structure.names), runs, _words(plan.times)), dtype=np.int64)
    for component, words in enumerate(down):
        place = np.array([runs, 0, 0, 1], dtype=np.int64)
        arguments = (component, plan.grid, pools.draws, words, np.arange(runs), np.zeros(runs))
        while (pool := kernels.run_component(*arguments, place)) != kernels.DONE:
            unused = 0.6 * pools.expected[pool] - pools.drawn[pool]
            pools.refill(pool, max(place[0] - place[1], unused, pools.drawn[pool] / 16))
    counts = np.zeros(plan.times.size, dtype=np.int64)
    kernels.count_bits(~plan.structure._bitwise(list(np.invert(down, out=down))), counts)
    return (counts,)
