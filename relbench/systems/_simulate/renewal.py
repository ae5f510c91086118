"""The fast simulator, for independent components that start new and are renewed by each repair."""

from __future__ import annotations

import math
from collections import defaultdict

import numpy as np

from relbench.core._checks import Array
from relbench.core._laws.base import Distribution, draw_into
from relbench.core._logic.circuit import Circuit
from relbench.core._parallel import Chunk
from relbench.systems._model.plant import Plant
from relbench.systems._simulate import renewal_kernels as kernels
from relbench.systems._simulate.kernel.state import BLAME
from relbench.systems._simulate.totals import Blame, Counts, Runs, columns
from relbench.systems._simulate.variates import fast_stream
from relbench.systems._simulate.wiring import runs_per_chunk, time_grid, tree_leaves, wire
from relbench.systems._simulate.workload import expected_failures

_TABLE_COMPONENTS = 14  # up to this many, the structure is a truth table
_MAX_POOL = 131_072
_MAX_WORDS = 4_000_000


class RenewalSimulator:
    """Simulates chunks of runs at sorted, distinct times. Equal distributions share a pool."""

    def __init__(self, plant: Plant, times: Array) -> None:
        self.circuit = plant.circuit
        self.times = times
        self.grid = time_grid(times)
        self.logic = _logic(plant.circuit)

        draws: dict[Distribution | None, float] = defaultdict(float)
        for unit in plant.units:
            failures = expected_failures(unit.life, unit.repair, float(times[-1]))
            draws[unit.repair] += failures
            draws[unit.life] += failures + 1
        self.distributions = list(draws)  # None stands for a repair that never ends
        self.draws_per_run = np.array(list(draws.values()))

        pool = {distribution: number for number, distribution in enumerate(draws)}
        sources = [pool[each] for unit in plant.units for each in (unit.repair, unit.life)]
        self.sources = np.array(sources, dtype=np.int64)

        # Each pool must be large enough to be worth filling.
        self.chunk_runs = runs_per_chunk(self.draws_per_run.sum(), 3000 * len(draws))

    @property
    def chunk_runs_by_component(self) -> float:
        """The runs in a chunk of A1, which holds every signal's history in memory."""
        signals = len(self.circuit.names) + len(self.circuit.gates)
        return min(self.chunk_runs, _MAX_WORDS / (signals * self._words))

    @property
    def _words(self) -> int:
        return math.ceil(self.times.size / 64)

    def simulate(self, chunk: Chunk) -> tuple[Runs, Counts]:
        """Algorithm A2: follow the whole system."""
        count = len(self.circuit.names)
        leaves = tree_leaves(count)
        never = np.iinfo(np.int64).max
        agenda = kernels.Agenda(np.full(leaves, math.inf), np.full(2 * leaves, never))
        logic = self.logic._replace(slack=self.logic.slack.copy(), stack=self.logic.stack.copy())
        tally = kernels.Tally(
            down_steps=np.zeros(self.times.size, dtype=np.int64),
            first_failures=np.zeros(self.times.size, dtype=np.int64),
            caused=np.zeros(count, dtype=np.int64),
            blamed=np.zeros(count + 1, dtype=np.int64),
            blame=np.zeros(count, BLAME),
            downtime=np.empty(chunk.runs),
            failures=np.empty(chunk.runs),
        )

        # Draw most of the expected need at first, and then what the use so far predicts.
        supply = _Supply(self, chunk)
        for pool, expected in enumerate(supply.expected):
            supply.refill(pool, 0.6 * expected)
        place = np.zeros(1, kernels.EVENT_PLACE)[0]
        arguments = (self.grid, supply.pools, logic, agenda, tally, place)
        while (pool := kernels.follow_system(*arguments)) != kernels.DONE:
            left_per_done = chunk.runs / max(place["run"], 0.5) - 1
            supply.refill(pool, 1.02 * supply.drawn[pool] * left_per_done)

        unavailability = np.divide(tally.downtime, self.times[-1] or 1.0, out=tally.downtime)
        counts = Counts(
            down=tally.down_steps.cumsum(),
            failed=tally.first_failures.cumsum(),
            blame=columns(tally.blame, Blame),
        )
        return Runs(unavailability, tally.failures), counts

    def count_down_by_component(self, chunk: Chunk) -> Array:
        """Algorithm A1: follow one component at a time, and count the runs down at each time."""
        supply = _Supply(self, chunk)
        down = np.zeros((len(self.circuit.names), chunk.runs, self._words), dtype=np.int64)
        for component, words in enumerate(down):
            place = np.zeros(1, kernels.COMPONENT_PLACE)[0]
            place["remaining"] = chunk.runs
            place["up"] = 1
            open_runs = np.arange(chunk.runs)
            clocks = np.zeros(chunk.runs)
            arguments = (component, self.grid, supply.pools, words, open_runs, clocks, place)
            while (pool := kernels.follow_component(*arguments)) != kernels.DONE:
                this_turn = place["remaining"] - place["done"]
                unused = 0.6 * supply.expected[pool] - supply.drawn[pool]
                supply.refill(pool, max(this_turn, unused, supply.drawn[pool] / 16))

        up = np.invert(down, out=down)
        counts = np.zeros(self.times.size, dtype=np.int64)
        kernels.count_bits(~self.circuit.bitwise(list(up)), counts)
        return counts


class _Supply:
    """One chunk's pools of variates, refilled as a kernel asks."""

    def __init__(self, simulator: RenewalSimulator, chunk: Chunk) -> None:
        self.distributions = simulator.distributions
        self.rng = fast_stream(chunk.rng)
        self.expected = simulator.draws_per_run * chunk.runs
        self.drawn = np.zeros(self.expected.size)
        self.room = np.minimum(self.expected + 32, _MAX_POOL).astype(np.int64)
        self.start = np.cumsum(self.room) - self.room
        self.pools = kernels.Pools(
            values=np.empty(self.room.sum()),
            next=self.start.copy(),
            end=self.start.copy(),
            source=simulator.sources,
        )

    def refill(self, pool: int, wanted: float) -> None:
        start = self.start[pool]
        block = self.pools.values[start : start + int(min(wanted + 32, self.room[pool]))]
        distribution = self.distributions[pool]
        if distribution is None:
            block[:] = math.inf
        else:
            draw_into(distribution, self.rng, block)

        self.pools.next[pool] = start
        self.pools.end[pool] = start + block.size
        self.drawn[pool] += block.size


def _logic(circuit: Circuit) -> kernels.Logic:
    count = len(circuit.names)
    if count <= _TABLE_COMPONENTS:
        failed = np.arange(1 << count)
        table = circuit.bitwise([failed >> component & 1 == 0 for component in range(count)])
        unused = np.zeros(0, dtype=np.int64)
        return kernels.Logic(table.astype(np.uint8), unused, unused, unused, unused, unused)

    signals, wires, _ = wire(circuit.names, [circuit])
    return kernels.Logic(
        table=np.zeros(0, dtype=np.uint8),
        first_reader=np.append(signals["first_reader"], signals["end_reader"][-1]),
        wires=wires,
        full_slack=signals["full_slack"].copy(),
        slack=signals["full_slack"].copy(),
        stack=np.zeros(len(circuit.gates) + 2, dtype=np.int64),
    )
