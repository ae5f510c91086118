"""The uncertainty of the top event's probability, from that of the events' parameters.

Each run draws every random deviate once and evaluates the exact diagram. Events that read the same
parameter get the same draw, which widens the result where they back each other up.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._parallel import Chunk, MonteCarlo
from relbench.core._results import Estimate, Result, estimates_frame
from relbench.faulttrees._model.compiled import Compiled
from relbench.faulttrees._model.expressions import Evaluation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_CHUNK_RUNS = 1_000


@dataclass(frozen=True, repr=False, eq=False)
class Uncertainty(Result):
    """The distribution of the top event's probability over the random deviates.

    Attributes
    ----------
    samples : numpy.ndarray
        The probability in each run.
    point : float
        The probability with every deviate at its mean.
    seed : int
        The seed, with which the runs can be repeated.
    cautions : tuple of str
        What to keep in mind when reading the result.
    """

    samples: Array
    point: float
    seed: int
    cautions: tuple[str, ...]

    @property
    def method(self) -> str:
        """How the distribution was found."""
        return "simulation"

    @property
    def mean(self) -> Estimate:
        """The mean over the runs, with the 95% interval of its sampling error."""
        mean = self.samples.mean()
        margin = special.ndtri(0.975) * self.samples.std(ddof=1) / np.sqrt(len(self.samples))
        return Estimate(mean, max(mean - margin, 0.0), mean + margin)

    def _quantile(self, level: float) -> Estimate:
        """The number of runs below a quantile is binomial, which gives its interval."""
        margin = special.ndtri(0.975) * np.sqrt(level * (1 - level) / len(self.samples))
        levels = np.clip([level, level - margin, level + margin], 0, 1)
        return Estimate(*np.quantile(self.samples, levels))

    def to_frame(self) -> pd.DataFrame:
        """The mean and three percentiles.

        Returns
        -------
        pandas.DataFrame
            Each estimate, with the 95% interval of its sampling error as ``low`` and ``high``.
        """
        levels = {"5th percentile": 0.05, "median": 0.5, "95th percentile": 0.95}
        quantiles = {name: self._quantile(level) for name, level in levels.items()}
        return estimates_frame({"mean": self.mean, **quantiles})

    def _heading(self) -> str:
        return f"Uncertainty of the top event, from {len(self.samples):,} runs"

    def _facts(self) -> Mapping[str, Any]:
        facts: dict[str, Any] = {
            "with each deviate at its mean": self.point,
            "seed": str(self.seed),
        }
        if self.cautions:
            facts["caution"] = " ".join(self.cautions)
        return facts

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw a histogram of the runs on a logarithmic axis.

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
        positive = self.samples[self.samples > 0]
        if positive.size:
            edges = np.geomspace(0.9 * positive.min(), 1.1 * positive.max(), 50)
            ax.hist(positive, edges.tolist(), alpha=0.6)
            ax.set_xscale("log")
        ax.axvline(self.mean, color=plotting.COLOURS[1], label="mean")
        ax.axvline(self.point, color="black", linestyle="--", label="each deviate at its mean")
        ax.set(xlabel="probability of the top event", ylabel="runs")
        ax.legend()
        return ax


class _Runs(NamedTuple):
    probabilities: Array
    clipped: int


def _run(tree: Compiled, time: float, chunk: Chunk) -> _Runs:
    evaluation = Evaluation(np.array([time]), chunk.rng, chunk.runs)
    chances = tree.chances(evaluation)
    return _Runs(tree.solved.evaluate(chances, 1 - chances).true, int(evaluation.clipped.sum()))


def sample(tree: Compiled, time: float, plan: MonteCarlo) -> Uncertainty:
    """Draw the deviates, and solve the tree for each draw."""
    if not tree.is_uncertain:
        raise InputError("the tree has no random deviate, such as lognormal_deviate(1e-5, 3, 0.95)")
    if not tree.solved.is_exact:
        raise InputError(f"{tree.too_large}, and sampling needs it")
    point = tree.probability_at(time)

    chunks = list(plan.map(partial(_run, tree, time), _CHUNK_RUNS, "sampling"))
    cautions = []
    if clipped := sum(chunk.clipped for chunk in chunks):
        cautions.append(
            f"In {clipped:,} of {plan.runs:,} runs a draw was out of its range, such as a "
            "probability above 1, and was moved to the range's end."
        )
        if clipped > 0.01 * plan.runs:
            warn(cautions[0])
    samples = np.concatenate([chunk.probabilities for chunk in chunks])
    return Uncertainty(samples, point, plan.seed, tuple(cautions))
