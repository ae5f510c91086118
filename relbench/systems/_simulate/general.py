"""The general simulator, for maintained plants and missions: it runs the kernel on each chunk."""

from __future__ import annotations

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._parallel import Chunk
from relbench.systems._model.plant import Plant
from relbench.systems._model.schedule import Schedule
from relbench.systems._simulate.kernel import agenda, state
from relbench.systems._simulate.kernel.loop import simulate_runs
from relbench.systems._simulate.kernel.pointers import Callback, address_of
from relbench.systems._simulate.layout import lay_out_mission, lay_out_plant
from relbench.systems._simulate.totals import Blame, Counts, Runs, Visits, columns, use
from relbench.systems._simulate.variates import Pools
from relbench.systems._simulate.wiring import runs_per_chunk, time_grid, tree_leaves
from relbench.systems._simulate.workload import mission_events, plant_events

_CHUNK_EVENTS = 3_000_000


class GeneralSimulator:
    """Simulates chunks of runs at sorted, distinct times."""

    def __init__(self, model: Plant | Schedule, times: Array) -> None:
        self.times = times
        self.horizon = float(times[-1])

        if isinstance(model, Plant):
            self.chunk_runs = runs_per_chunk(plant_events(model, self.horizon), _CHUNK_EVENTS)
            layout = lay_out_plant(model, self.horizon)
            self.has_costs = "cost" in model.features
            self.downtime_cost = model.downtime_cost
        else:
            self.chunk_runs = runs_per_chunk(mission_events(model, self.horizon))
            layout = lay_out_mission(model, self.horizon)
            self.has_costs = False
            self.downtime_cost = 0.0
        self.arrays = layout.arrays()
        self.distributions = layout.distributions.in_order()

    def simulate(self, chunk: Chunk) -> tuple[Runs, Counts]:
        """Each run's totals, and the sums that the kernel has kept."""
        sim = self._run(chunk.rng, chunk.runs)
        period = self.horizon or 1.0
        downtime = sim.downtime.sum(axis=0)
        runs = Runs(
            unavailability=downtime / period,
            failures=sim.failures,
            by_cause=np.divide(sim.downtime, period, out=sim.downtime),
            lost_production=sim.lost_production / period if sim.run["has_capacities"] else None,
            cost=sim.work_cost + self.downtime_cost * downtime if self.has_costs else None,
        )

        crews = sim.crew_use
        stocks = sim.stock_use
        counts = Counts(
            down=sim.down_steps.cumsum(),
            failed=sim.first_failures.cumsum(),
            blame=columns(sim.blame, Blame),
            crews=use(crews["jobs"], crews["waiting"], crews["busy"]),
            stocks=use(stocks["demands"], stocks["waiting"], stocks["stock_outs"]),
            downtime_offset=sim.down_moments.cumsum(),
            visits=columns(sim.visits, Visits),
            phase_failures=sim.phase_failures,
        )
        return runs, counts

    def log(self, rng: np.random.Generator, most: int) -> Array | None:
        """Every change of state in one run, or None if there are more than ``most``."""
        sim = self._run(rng, 1, log_size=most)
        logged = sim.run["logged"]
        return sim.log[:logged].copy() if logged <= most else None

    def _run(self, rng: np.random.Generator, runs: int, log_size: int = 0) -> state.State:
        sim = self._blank_state(runs, log_size)
        pools = Pools(self.distributions, sim, rng)
        server = pools.serve()
        next(server)
        refill = Callback(server.send)
        sim = sim._replace(variates=pools.variates, refill=address_of(refill))

        finished = simulate_runs(sim, runs)
        server.close()  # which frees the pools without waiting for the garbage collector
        if pools.error is not None:
            raise pools.error
        if not finished:
            raise InputError(
                f"at time {sim.run['now']:g} a component fails and is repaired endlessly: its "
                "repair takes no time, and leaves it at the end of its life"
            )
        return sim

    def _blank_state(self, runs: int, log_size: int) -> state.State:
        # Chunks may run side by side, so each has its own copy of the model's records.
        model = {name: array.copy() for name, array in self.arrays.items()}
        model["run"] = model["run"][0]
        model["mission"] = model["mission"][0]
        units = model["units"].size
        slots = model["slots"].size
        leaves = max(tree_leaves(slots), agenda.LEAST_LEAVES)

        def integers(*shape: int) -> Array:
            return np.zeros(shape, dtype=np.int64)

        return state.State(
            **model,
            variates=np.zeros(0),
            refill=0,
            undecided=integers(model["crews"].size),
            leaves=leaves,
            slot_bits=leaves.bit_length() - 1,
            time_mask=-agenda.KINDS * leaves,
            agenda=np.full(2 * leaves, agenda.NEVER),
            set_aside=integers(slots),
            slack=integers(2, model["signals"].size),
            stack=integers(model["wires"].size + 1),
            grid=time_grid(self.times),
            down_steps=integers(self.times.size),
            down_moments=np.zeros(self.times.size),
            first_failures=integers(self.times.size),
            caused=integers(units),
            blamed=integers(units),
            blame=np.zeros(units, state.BLAME),
            phase_failures=integers(max(len(model["stages"]), 1), units),
            downtime=np.zeros((state.UP, runs)),
            failures=np.zeros(runs),
            lost_production=np.zeros(runs),
            work_cost=np.zeros(runs),
            crew_use=np.zeros((runs, model["crews"].size), state.CREW_USE),
            stock_use=np.zeros((runs, model["stocks"].size), state.STOCK_USE),
            log=np.zeros(log_size, state.CHANGE),
        )
