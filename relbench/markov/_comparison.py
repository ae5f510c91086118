"""Several solvers on one chain: the error of each against the reference, and its work.

Work is an estimate of the arithmetic, so that it is the same on every machine: 2n² operations for
a product with a vector or a pair of triangular solves, 2n³/3 for a factorisation, 2n³ for a
matrix product, and 30 for a simulated jump.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from scipy import linalg

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._parallel import resolve_seed
from relbench.core._results import Result
from relbench.markov._chain import Chain, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._simulation import expected_jumps, simulate
from relbench.markov._solvers import rivals
from relbench.markov._solvers.solver import solve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

TOLERANCES = (1e-3, 1e-6, 1e-9)
RUNS = (1_000, 10_000, 100_000)
_MARKERS = "*osD^vP<"


class _Trial(NamedTuple):
    solver: str
    setting: str
    value: float  # the unavailability, or NaN if the solver was stopped
    work: float


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """How several solvers fare on one chain.

    Attributes
    ----------
    time : float
        The time of the unavailability that they were asked for.
    reference : float
        Its value by integer arithmetic.
    seed : int
        The seed of the simulations.
    table : pandas.DataFrame
        By solver and setting: the value, its relative error, and the work. A solver that would
        exceed its budget has no value, and the work that it is estimated to need.
    time_unit : str
        The chain's unit of time.
    """

    time: float
    reference: float
    seed: int
    table: pd.DataFrame
    time_unit: str = ""

    def to_frame(self) -> pd.DataFrame:
        return self.table.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw error against work. A cross along the top marks a solver that was stopped.

        One simulation may be lucky or unlucky, so Monte Carlo has its root-mean-square error.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        solvers = self.table.groupby(level="solver", sort=False)
        for (solver, rows), colour, marker in zip(solvers, plotting.COLOURS, _MARKERS, strict=True):
            errors = rows["error"].clip(lower=1e-16)
            if solver == "Monte Carlo":
                binomial = np.sqrt((1 - self.reference) / (self.reference * np.array(RUNS)))
                errors = errors.where(errors.isna(), binomial)
            size = 13 if marker == "*" else 6
            ax.loglog(rows["work"], errors, marker=marker, ms=size, color=colour, label=solver)
            stopped = rows["work"][errors.isna()]
            ax.plot(stopped, np.full(stopped.size, 1e4), "x", ms=8, color=colour)

        ax.set(xlabel="work (arithmetic operations)", ylabel="relative error of the unavailability")
        ax.set_ylim(2e-17, 1e5)
        ax.legend(loc="center left", bbox_to_anchor=(1, 0.5))
        return ax

    def _heading(self) -> str:
        return f"Solvers at time {self.time:g}, against the reference value {self.reference:.10g}"


def compare_solvers(
    chain: Chain, time: float, *, seed: int | None = None, max_steps: int = 5_000
) -> Comparison:
    """Find the unavailability of a small chain by eight solvers, and judge each by the reference.

    The integrators run at three tolerances, and the simulation at three sizes. The down states are
    summed; for the matrix exponential, one minus the up states is shown as well.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.
    time : float
        The time of the unavailability.
    seed : int, optional
        The seed of the simulations. By default a fresh one, which the result records.
    max_steps : int, default 5000
        The steps after which an integrator is stopped. The explicit Runge–Kutta method needs about
        a third of the fastest rate times ``time``.

    Returns
    -------
    Comparison
        The value, the error and the work of each solver.
    """
    model = compiled(chain, needs_down=True)
    time = check.positive("time", time)
    max_steps = check.count("max_steps", max_steps)
    seed = resolve_seed(seed)

    reference = _unavailability(model, time, "reference")
    if reference == 0:
        raise InputError("the unavailability is zero, so there are no relative errors to compare")

    generator = chain.generator.toarray()
    trials = [
        *_exponentials(model, generator, time),
        *_integrators(rivals.Problem(generator.T, model.initial, time, max_steps), model.down),
        *_simulations(chain, time, seed),
    ]
    table = pd.DataFrame(trials).set_index(["solver", "setting"])
    table.insert(1, "error", abs(table["value"] / reference - 1))
    return Comparison(time, reference, seed, table, model.time_unit)


def _unavailability(chain: CompiledChain, time: float, method: str) -> float:
    (probabilities,) = solve(chain.rates, chain.initial, np.array([time]), method).values
    return float(probabilities @ chain.down)


def _exponentials(chain: CompiledChain, generator: Array, time: float) -> Iterator[_Trial]:
    """The solvers that evaluate exp(Qt), with the counts of products that their methods imply."""
    from relbench.markov._solvers.kernels import terms

    n = len(generator)
    reach = chain.rates.exits.max() * time

    # Seven products for the short step and six squarings reach 16 mean jumps; each more doubles it.
    products = 13 + math.log2(reach / 16) if reach > 16 else 0
    work = 2 * n**2 * (n * products + terms(min(reach, 16.0)))
    yield _Trial("relbench", "squaring", _unavailability(chain, time, "squaring"), work)

    # The Padé approximant of degree 13 takes six products and a solve, and holds to a norm of 5.4.
    products = 7.3 + math.log2(max(np.linalg.norm(generator, 1) * time / 5.4, 1))
    work = 2 * n**3 * products
    probabilities = chain.initial @ linalg.expm(generator * time)
    yield _Trial("SciPy's expm", "down states", probabilities @ chain.down, work)
    yield _Trial("SciPy's expm", "1 − up states", 1 - probabilities @ ~chain.down, work)

    value = _unavailability(chain, time, "uniformisation") if reach < 1e6 else math.nan
    yield _Trial("uniformisation", "all terms", value, 2 * n**2 * terms(reach))


def _integrators(problem: rivals.Problem, is_down: Array) -> Iterator[_Trial]:
    integrators: dict[str, Callable[[rivals.Problem, float], rivals.Integration]] = {
        "explicit Runge–Kutta": partial(rivals.by_scipy, "RK45"),
        "Radau": partial(rivals.by_scipy, "Radau"),
        "BDF": partial(rivals.by_scipy, "BDF"),
        "Rosenbrock": rivals.by_rosenbrock,
    }
    for solver, integrate in integrators.items():
        for tolerance in TOLERANCES:
            probabilities, work = integrate(problem, tolerance)
            yield _Trial(solver, f"tolerance {tolerance:.0e}", float(probabilities @ is_down), work)


def _simulations(chain: Chain, time: float, seed: int) -> Iterator[_Trial]:
    draws = 1 + expected_jumps(compiled(chain), time)
    for runs in RUNS:
        value = math.nan
        if runs * draws < 1e8:
            value = simulate(chain, time, runs=runs, seed=seed).unavailability.item()
        yield _Trial("Monte Carlo", f"{runs:,} runs", value, 30 * runs * draws)
