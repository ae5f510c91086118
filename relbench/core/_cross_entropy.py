"""Global minimisation by the cross-entropy method, as Bluvband and Porotsky describe it.

Step t draws points from a normal distribution and keeps the best few, the elite. Their mean and
full covariance, which maximise the elite's likelihood, are then blended into the distribution:

    mean <- alpha mean(elite) + (1 - alpha) mean,
    cov  <- zeta_t cov(elite) + (1 - zeta_t) cov,    zeta_t = zeta - zeta (1 - 1/t)^gamma.

Since zeta_t falls like 1 / t, the distribution shrinks as a power of t rather than exponentially,
which keeps it from freezing early. The search works in the unit cube, which stands for the bounds,
and a draw outside the cube is mirrored back into it.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import FitError, InputError, warn
from relbench.core._parallel import resolve_seed
from relbench.core._results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_PARAMETERS = 1000
MAX_NUMBERS = 10**8  # samples times parameters
_PATIENCE = 100  # steps without a better elite, after which the search ends


@dataclass(frozen=True, repr=False, eq=False)
class Minimum(Result):
    """The best point that a search saw.

    Attributes
    ----------
    x : numpy.ndarray
        The point.
    fun : float
        The objective there.
    trace : pandas.DataFrame
        A row for each step: the best value so far, the worst value in the elite, the largest
        standard deviation as a share of its range, and the mean.
    evaluations : int
        How many points were tried.
    converged : bool
        Whether the search settled, which does not prove that the minimum is the global one.
    seed : int
        The seed that repeats the search.
    """

    x: Array
    fun: float
    trace: pd.DataFrame
    evaluations: int
    converged: bool
    seed: int

    def to_frame(self) -> pd.DataFrame:
        return pd.DataFrame({"x": self.x}).rename_axis("parameter")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the best value and the elite's threshold, step by step.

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
        for name in ("best", "elite"):
            ax.plot(self.trace[name], label=name)
        ax.set(xlabel="step", ylabel="objective", yscale="log" if self.fun > 0 else "linear")
        ax.legend()
        return ax

    def _heading(self) -> str:
        return (
            f"Minimum by cross-entropy search ({self.evaluations:,} evaluations, seed {self.seed})"
        )

    def _facts(self) -> dict[str, Any]:
        return {"objective": self.fun, "steps": len(self.trace), "converged": self.converged}


def _box(bounds: Any) -> tuple[Array, Array]:
    """The lower and the upper bounds, checked."""
    if hasattr(bounds, "lb"):  # a scipy.optimize.Bounds
        bounds = np.column_stack([bounds.lb, bounds.ub])
    try:
        box = np.array(bounds, dtype=float, ndmin=2)
    except (TypeError, ValueError):
        box = np.zeros(0)
    if box.ndim != 2 or box.shape[1] != 2 or not box.size:
        raise InputError(f"bounds must be one (low, high) pair a parameter, not {bounds!r:.80}")
    check.count("the number of parameters", len(box), most=MAX_PARAMETERS)
    for index, (low, high) in enumerate(box.tolist()):
        if not (math.isfinite(high - low) and low <= high):
            raise InputError(f"bounds[{index}] must be finite and in order, not ({low}, {high})")
    return box[:, 0], box[:, 1]


def _evaluate(objective: Callable[[Array], Any], points: Array, vectorized: bool) -> Array:
    """The objective at each point, where NaN counts as infinitely bad."""
    outcome = objective(points.copy()) if vectorized else list(map(objective, points.copy()))
    values = np.asarray(outcome)
    if values.size != len(points) or values.dtype.kind not in "biuf":
        raise InputError("the objective must return one real number for each point")
    return np.where(np.isnan(values), np.inf, values).ravel()


def _sample_sizes(parameters: int, samples: int | None, elite: int | None) -> tuple[int, int]:
    """How many points a step draws and keeps, checked, with defaults that suit the dimension."""
    if samples is None:
        samples = min(max(100 * parameters, 500), 5000)
    samples = check.count("samples", samples, least=4, most=MAX_NUMBERS // parameters)
    if elite is None:
        elite = min(max(3 * parameters, 10), 50, samples // 2)
    return samples, check.count("elite", elite, least=2, most=samples - 1)


def _draw_in_unit_cube(
    rng: np.random.Generator, mean: Array, covariance: Array, samples: int
) -> Array:
    # Unlike Cholesky's factor, the symmetric root exists for a singular covariance too.
    variances, directions = np.linalg.eigh(covariance)
    root = directions * np.sqrt(variances.clip(0)) @ directions.T
    draws = mean + rng.standard_normal((samples, mean.size)) @ root
    return 1 - np.abs(draws % 2 - 1)  # mirrored at the faces, as often as need be


def cross_entropy(
    objective: Callable[[Array], Any],
    bounds: ArrayLike,
    *,
    seed: int | None = None,
    samples: int | None = None,
    elite: int | None = None,
    steps: int = 1000,
    alpha: float = 0.8,
    zeta: float = 0.7,
    gamma: float = 6.0,
    tolerance: float = 1e-5,
    vectorized: bool = False,
) -> Minimum:
    """Find the global minimum of a function within bounds, by the cross-entropy method.

    Parameters
    ----------
    objective : callable
        A function of one parameter vector. NaN counts as infinitely bad.
    bounds : array_like or scipy.optimize.Bounds
        A (low, high) pair for each parameter.
    seed : int, optional
        The seed of the draws. By default a fresh one, which the result records.
    samples : int, optional
        The points drawn in each step. By default 100 a parameter, from 500 to 5,000.
    elite : int, optional
        How many of the best points steer the next step. By default 3 a parameter, from 10 to 50.
    steps : int, default 1000
        The most steps to take. The search also ends once 100 steps find no better elite.
    alpha : float, default 0.8
        The weight of the elite in the new mean.
    zeta : float, default 0.7
        The weight of the elite in the new covariance, in the first step.
    gamma : float, default 6
        The larger it is, the later that weight starts to fall.
    tolerance : float, default 1e-5
        The search ends once the elite's standard deviations are below this share of each range.
    vectorized : bool, default False
        Whether the objective takes all the points of a step at once, one a row.

    Returns
    -------
    Minimum
        The best point ``x``, the objective ``fun`` there, and the ``trace`` of the search.

    References
    ----------
    Rubinstein and Kroese, "The Cross-Entropy Method" (2004).

    Examples
    --------
    >>> import relbench as rb
    >>> found = rb.cross_entropy(lambda x: (x[0] - 2) ** 2, [(-5, 5)], seed=1)
    >>> found.x.round(3).tolist()
    [2.0]
    """
    if not callable(objective):
        raise InputError(f"objective must be a function, not {objective!r:.60}")
    low, high = _box(bounds)
    samples, elite = _sample_sizes(low.size, samples, elite)
    steps = check.count("steps", steps, most=10**6)
    alpha = check.probability("alpha", check.positive("alpha", alpha))
    zeta = check.probability("zeta", check.positive("zeta", zeta))
    gamma = check.positive("gamma", gamma)
    tolerance = check.non_negative("tolerance", tolerance)
    seed = resolve_seed(seed)

    rng = np.random.default_rng(seed)
    span = high - low
    free = span > 0  # a parameter whose bounds are equal has nothing to settle
    mean = np.full(low.size, 0.5)
    covariance = np.eye(low.size) / 4

    best_point = low
    best_value = math.inf
    best_threshold = math.inf
    last_improved = 0
    rows = []
    for step in range(1, steps + 1):
        draws = _draw_in_unit_cube(rng, mean, covariance, samples)
        points = np.minimum(low + draws * span, high)
        values = _evaluate(objective, points, vectorized)

        order = np.argsort(values, kind="stable")[:elite]
        threshold = values[order[-1]]
        if values[order[0]] < best_value:
            best_point = points[order[0]]
            best_value = float(values[order[0]])
        if threshold < best_threshold:
            best_threshold = threshold
            last_improved = step

        chosen = draws[order[values[order] < np.inf]]
        if len(chosen) > 1:
            weight = zeta - zeta * (1 - 1 / step) ** gamma
            centred = chosen - chosen.mean(axis=0)
            mean = alpha * chosen.mean(axis=0) + (1 - alpha) * mean
            covariance = weight * centred.T @ centred / len(chosen) + (1 - weight) * covariance

        spread = math.sqrt(np.max(covariance.diagonal() * free))
        rows.append([best_value, threshold, spread, *(low + mean * span)])

        stalled = step - last_improved >= _PATIENCE
        gathered = len(chosen) == elite and np.max(chosen.std(axis=0) * free) <= tolerance
        settled = bool(gathered or stalled or best_value == -math.inf)
        if settled:
            break

    if best_value == math.inf:
        raise FitError("the objective was infinite or NaN at every point tried")
    if not settled:
        warn(f"the cross-entropy search had not settled after {step:,} steps; allow more steps")

    columns = ["best", "elite", "spread", *(f"mean {index}" for index in range(low.size))]
    trace = pd.DataFrame(rows, pd.RangeIndex(1, step + 1, name="step"), columns)
    return Minimum(best_point, best_value, trace, step * samples, settled, seed)
