"""The compiled inner loops of both simulators.

A kernel draws no random numbers. It takes durations from pools that NumPy fills in blocks, which
is faster and serves any law. When a pool is empty the kernel saves its place and returns the
pool's number; the caller refills the pool and calls again. Kernels allocate nothing and release
the GIL. They stay in one file with their callees, since numba's cache watches only this file.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit, types
from numba.extending import intrinsic

from relbench.core._checks import Array

DONE = -1
# Reference counting of arrays would double the cost of an event, and nothing here needs it.
_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "_nrt": False}
_kernel: Any = njit(**_OPTIONS)
_inline: Any = njit(forceinline=True, **_OPTIONS)
_signed: Any = np.int64
_u: Any = np.uint64  # an unsigned index spares the test for a negative one


class Grid(NamedTuple):
    """The target times and then infinity; ``first[int(t * scale)]`` is where to start seeking t."""

    times: Array
    first: Array
    scale: float


class Draws(NamedTuple):
    """Pool p holds ``values[next[p]:end[p]]``; component i uses ``pool[2 i + is_up]``."""

    values: Array
    next: Array
    end: Array
    pool: Array


class Logic(NamedTuple):
    """A structure as a truth ``table`` by bit mask or, if that is empty, as a circuit.

    Signal s feeds the gates ``feeds[start[s]:start[s + 1]]``. A gate's ``slack`` is the number
    of its inputs that are up, less the number it needs; ``rest`` is that with everything up.
    """

    table: Array
    start: Array
    feeds: Array
    rest: Array
    slack: Array
    stack: Array


class Calendar(NamedTuple):
    """Each component's next event: its time, and a tournament tree of keys with the first on top.

    A key is the time's bit pattern with the low bits replaced by a flag, set for a failure, and
    the component. So an integer minimum orders the events, and repairs win ties.
    """

    when: Array
    tree: Array


class Tally(NamedTuple):
    """Sums over runs.

    ``steps``: changes in the number of runs that are down, by time. ``sums``: see ``SUMS``.
    ``blame``: by component, the failures it caused c, then c², then c times the run's failures.
    ``caused`` and ``culprits`` hold the current run's counts and who has any.
    """

    steps: Array
    sums: Array
    blame: Array
    caused: Array
    culprits: Array


SUMS = ("down", "down²", "failures", "failures²", "down × failures", "runs that failed")


@intrinsic
def _bits(context: Any, value: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.bitcast(arguments[0], context.get_value_type(types.int64))

    return types.int64(types.float64), generate


@_inline
def _first_at(grid: Grid, time: float) -> int:
    """The index of the first target time that is not earlier."""
    index = grid.first[_u(min(time * grid.scale, grid.first.size - 1))]
    while grid.times[_u(index)] < time:
        index += 1
    return index


@_inline
def _key(calendar: Calendar, component: int, up: int, time: float) -> int:
    size = calendar.when.size
    calendar.when[_u(component)] = time
    return _bits(time) & -2 * size | up * size | component  # type: ignore[call-arg]


@_inline
def _schedule(calendar: Calendar, component: int, up: int, time: float) -> int:
    """Set a component's next event, and return the first key of all."""
    tree, key = calendar.tree, _key(calendar, component, up, time)
    node = calendar.when.size + component
    while node > 1:
        tree[_u(node)] = key
        key = min(key, tree[_u(node ^ 1)])
        node >>= 1
    return key


@_inline
def _propagate(logic: Logic, component: int, up: int) -> int:
    """Pass a component's change on through the gates that it switches; 1 if the system is up."""
    first_gate = logic.start.size - 1 - logic.slack.size
    logic.stack[0], depth = component, 1
    while depth:
        depth -= 1
        signal = logic.stack[_u(depth)]
        for wire in range(logic.start[_u(signal)], logic.start[_u(signal + 1)]):
            gate = logic.feeds[_u(wire)]
            slack = logic.slack[_u(gate)] + 2 * up - 1
            logic.slack[_u(gate)] = slack
            logic.stack[_u(depth)] = first_gate + gate
            depth += slack == up - 1
    return 1 if logic.slack[_u(logic.slack.size - 1)] >= 0 else 0


@_inline
def _close_run(tally: Tally, down: float, failures: int, culprits: int) -> None:
    sums = tally.sums
    sums[0] += down
    sums[1] += down * down
    sums[2] += failures
    sums[3] += float(failures) * failures
    sums[4] += down * failures
    sums[5] += failures > 0
    for index in range(culprits):
        component = _u(tally.culprits[_u(index)])
        caused = float(tally.caused[component])
        tally.blame[0, component] += caused
        tally.blame[1, component] += caused * caused
        tally.blame[2, component] += caused * failures
        tally.caused[component] = 0


@_kernel
def run_events(
    runs: int,
    grid: Grid,
    draws: Draws,
    logic: Logic,
    calendar: Calendar,
    tally: Tally,
    place: Array,
    clock: Array,
) -> int:
    """Algorithm A2: follow the whole system from event to event.

    ``place`` and ``clock`` keep the loop's variables between calls, and start as zeros.
    """
    count, size, horizon = draws.pool.size // 2, calendar.when.size, grid.times[-2]
    run, started, key, failed = place[0], place[1], place[2], place[3]
    is_down, failures, culprits = place[4], place[5], place[6]
    down, since = clock[0], clock[1]
    tree, tabled, empty = calendar.tree, logic.table.size > 0, DONE
    while run < runs:
        if started < count:
            while started < count:
                pool = _u(draws.pool[_u(2 * started + 1)])
                at = draws.next[pool]
                if at == draws.end[pool]:
                    empty = _signed(pool)
                    break
                draws.next[pool] = at + 1
                tree[_u(size + started)] = _key(calendar, started, 1, draws.values[_u(at)])
                started += 1
            if empty != DONE:
                break
            for node in range(size - 1, 0, -1):
                tree[_u(node)] = min(tree[_u(2 * node)], tree[_u(2 * node + 1)])
            key = tree[1]
            for gate in range(logic.slack.size):
                logic.slack[_u(gate)] = logic.rest[_u(gate)]
        while True:
            component = key & size - 1
            now = calendar.when[_u(component)]
            if now > horizon:
                break
            up = int(key & size == 0)
            pool = _u(draws.pool[_u(2 * component + up)])
            at = draws.next[pool]
            if at == draws.end[pool]:
                empty = _signed(pool)
                break
            draws.next[pool] = at + 1
            key = _schedule(calendar, component, up, now + draws.values[_u(at)])
            if tabled:
                failed ^= 1 << component
                system_up = np.int64(logic.table[_u(failed)])
            else:
                system_up = _propagate(logic, component, up)
            if system_up == is_down:  # a change; written so that no further branch is needed
                is_down = 1 - is_down
                tally.steps[_u(_first_at(grid, now))] += 2 * is_down - 1
                down += (now - since) * system_up
                since = now
                failures += is_down
                tally.culprits[_u(culprits)] = component
                culprits += is_down & (tally.caused[_u(component)] == 0)
                tally.caused[_u(component)] += is_down
        if empty != DONE:
            break
        _close_run(tally, (down + (horizon - since) * is_down) / (horizon or 1), failures, culprits)
        run += 1
        started = failed = is_down = failures = culprits = 0
        down = since = 0.0
    place[0], place[1], place[2], place[3] = run, started, key, failed
    place[4], place[5], place[6] = is_down, failures, culprits
    clock[0], clock[1] = down, since
    return empty


@_kernel
def run_component(
    component: int,
    grid: Grid,
    draws: Draws,
    down: Array,
    open_runs: Array,
    clock: Array,
    place: Array,
) -> int:
    """Algorithm A1: one component's histories. Bit k of a run's words is "down at time k".

    All runs take their first life, those still short of the horizon take a repair, and so on.
    No step then waits for the one before, and none branches on a random outcome.
    """
    remaining, index, kept, up = place[0], place[1], place[2], place[3]
    last = grid.times.size - 2
    while remaining:
        pool = draws.pool[2 * component + up]
        first = draws.next[pool] - index
        stop = min(remaining, draws.end[pool] - first)
        for row in range(index, stop):
            run, now = open_runs[_u(row)], clock[_u(row)] + draws.values[_u(first + row)]
            bit = _first_at(grid, now)
            inside = np.int64(bit <= last)
            down[_u(run), _u(min(bit, last) >> 6)] ^= -inside << (bit & 63)
            open_runs[_u(kept)], clock[_u(kept)] = run, now
            kept += inside
        draws.next[pool] = first + stop
        if stop < remaining:
            place[0], place[1], place[2], place[3] = remaining, stop, kept, up
            return pool
        remaining, index, kept, up = kept, 0, 0, 1 - up
    for word in range(1, down.shape[1]):  # a word's last bit is the state that the next inherits
        for run in range(down.shape[0]):
            down[run, word] ^= down[run, word - 1] >> 63
    return DONE


@_kernel
def count_bits(words: Array, counts: Array) -> None:
    """Add to ``counts[k]`` the number of rows that have bit k."""
    for index in range(counts.size):
        total = 0
        for row in range(words.shape[0]):
            total += words[_u(row), _u(index >> 6)] >> (index & 63) & 1
        counts[index] += total
