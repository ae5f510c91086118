"""Long work in chunks: seeded by chunk, run anywhere, and gathered in order.

A chunk's random stream depends on the seed and the chunk's number alone, and results are
consumed in chunk order. The answer is thus the same for any number or kind of workers.
"""

from __future__ import annotations

import math
import os
import sys
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass
from functools import partial, reduce
from numbers import Integral
from typing import Any, TypeVar

import numpy as np
from tqdm import tqdm

from relbench.core import _checks as check
from relbench.core._errors import InputError

SCHEDULER = "RELBENCH_SCHEDULER"  # a Dask address here stands in for a missing executor

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def resolve_seed(seed: Any) -> int:
    """The seed as a whole number. ``None`` draws a fresh one, which the result can record."""
    if seed is None or isinstance(seed, np.random.Generator):
        return int(np.random.default_rng(seed).integers(2**53))
    if isinstance(seed, bool) or not isinstance(seed, Integral) or int(seed) < 0:
        raise InputError(f"seed must be a whole number from 0 up, or None, not {seed!r}")
    return int(seed)


def chunk_rng(seed: int, chunk: int) -> np.random.Generator:
    """The independent random stream of one chunk."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(chunk,)))


@dataclass(frozen=True)
class Chunk:
    """A share of a simulation: ``runs`` runs, of which ``first`` is the first, and their stream."""

    number: int
    first: int
    runs: int
    rng: np.random.Generator


@dataclass(frozen=True)
class MonteCarlo:
    """The one runner of simulations: how many runs, from which seed, and on which workers."""

    runs: int
    seed: int
    workers: int = 1
    executor: Any = None

    def map(
        self, simulate: Callable[[Chunk], Outcome], chunk_runs: int, label: str = "simulating"
    ) -> Iterator[Outcome]:
        """Yield ``simulate(chunk)`` for chunks of ``chunk_runs`` runs, in order.

        ``chunk_runs`` decides the random streams, so it must not depend on the workers.
        """
        chunks = math.ceil(self.runs / chunk_runs)
        return map_chunks(
            partial(_run_chunk, simulate, self.runs, chunk_runs, self.seed),
            range(chunks),
            total=chunks,
            workers=self.workers,
            executor=self.executor,
            label=label,
        )

    def total(
        self, simulate: Callable[[Chunk], Outcome], chunk_runs: int, label: str = "simulating"
    ) -> Outcome:
        """The sum of the chunks' outcomes: numbers, arrays, or named tuples of those."""
        return reduce(_add, self.map(simulate, chunk_runs, label))


def _run_chunk(
    simulate: Callable[[Chunk], Outcome], runs: int, chunk_runs: int, seed: int, number: int
) -> Outcome:
    first = number * chunk_runs
    return simulate(Chunk(number, first, min(chunk_runs, runs - first), chunk_rng(seed, number)))


def _add(total: Any, part: Any) -> Any:
    if isinstance(total, tuple):
        return type(total)(*map(_add, total, part))
    return total + part


def dask_client(address: str) -> Any:
    """A client of a running Dask scheduler, for use in a ``with`` block."""
    try:
        from distributed import Client
    except ImportError:
        raise InputError("a scheduler needs Dask: install relbench's 'dask' extra") from None
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(f"no Dask scheduler answers at {address} ({error})") from None


def map_chunks(
    function: Callable[[Task], Outcome],
    tasks: Iterable[Task],
    *,
    total: int,
    workers: int = 1,
    executor: Any = None,
    label: str = "working",
) -> Iterator[Outcome]:
    """Yield ``function(task)`` for each of ``total`` tasks, in order.

    ``executor`` is a ``concurrent.futures`` executor or a Dask client, and is left running;
    without one, ``workers`` threads do the work. Only a few tasks are in flight at a time, so
    memory stays flat and an interrupt takes effect at once. A progress bar appears after two
    seconds, unless the environment has RELBENCH_PROGRESS=0.
    """
    workers = check.count("workers", workers, most=1024)
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a concurrent.futures executor or a Dask client, not {executor!r}"
        )

    with ExitStack() as stack:
        if executor is None and total > 1 and os.environ.get(SCHEDULER):
            executor = stack.enter_context(dask_client(os.environ[SCHEDULER]))
        if executor is None and workers > 1:
            executor = stack.enter_context(ThreadPoolExecutor(workers))

        outcomes: Iterator[Outcome] = map(function, tasks)
        if executor is not None:
            pending: deque[Any] = deque()
            stack.callback(lambda: [future.cancel() for future in pending])
            outcomes = _in_order(function, tasks, executor, pending)

        bar = stack.enter_context(_progress_bar(total, label))
        for outcome in outcomes:
            yield outcome
            bar.update()


def _progress_bar(total: int, label: str) -> tqdm:
    """A bar that shows itself after two seconds, and is wiped when the work ends."""
    quiet = os.environ.get("RELBENCH_PROGRESS") == "0"
    # JupyterLab sets stderr on red, so a wiped bar there would look like an error.
    in_notebook = type(sys.stdout).__module__.startswith("ipykernel")
    stream = sys.stdout if in_notebook else sys.stderr
    return tqdm(
        total=total, desc=label, unit="chunk", file=stream, delay=2, leave=False, disable=quiet
    )


def _in_order(
    function: Callable[[Task], Outcome], tasks: Iterable[Task], executor: Any, pending: deque[Any]
) -> Iterator[Outcome]:
    """Keep three tasks a thread in flight, and yield the outcomes in the tasks' order."""
    options = {}
    if hasattr(executor, "nthreads"):  # a Dask client
        threads = sum(executor.nthreads().values())
        options["pure"] = False  # or Dask would hash each task's arguments to spot repeats
    else:
        threads = getattr(executor, "_max_workers", 16)

    for task in tasks:
        pending.append(executor.submit(function, task, **options))
        if len(pending) >= 3 * max(threads, 1):
            yield pending.popleft().result()
    while pending:
        yield pending.popleft().result()
