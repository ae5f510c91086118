"""The likelihood of fatigue lives and tensile strengths under a specimen's chain, and its maximum.

A failure contributes the chain's density, and a run-out its survival probability. Both are taken
with each step's mass spread over that step, so that the likelihood is continuous in every
parameter. The fibres' strength is lognormal or Weibull: ln strength = mu + sigma W.

The search works on z = (ln S - mu) / sigma at the tests' typical stress S, on ln sigma, and on the
cycles per step over F(S), which the data determine far better than the raw parameters. It starts
from the best points of a grid. The likelihood is not concave, so the maximum found is a local one;
it is accepted only if the curvature there determines every free parameter.
"""

from __future__ import annotations

import dataclasses
import itertools
import math
import warnings
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.composites._specimen import Specimen
from relbench.core._checks import Array
from relbench.core._errors import FitError, InputError, listing
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Lognormal, Weibull
from relbench.core._results import Estimate, estimates_frame

# The range of each working parameter. All but z are logarithms, or for defects a logit.
BOUNDS = {
    "z": (-25.0, 4.0),
    "sigma": (math.log(0.005), math.log(3.0)),
    "cycles_per_step": (-100.0, 100.0),
    "defects": (-12.0, 2.0),
    "rate": (-100.0, 20.0),
    "ramp": (math.log(1e-4), math.log(0.2)),
}
_FLOOR = 1e-300  # keeps the logarithm of an impossible outcome finite
_VAGUE_ERROR = 5  # a working parameter with a larger standard error is not determined
_OUT_OF_RANGE = 1e12  # the cost of a point beyond a limit of the chain


class StressLevel(NamedTuple):
    """The fatigue tests at one stress."""

    stress: float
    cycles: Array
    failed: Array
    units: Array


class Likelihood:
    """The likelihood as a function of the working parameters, which ``names`` lists."""

    def __init__(
        self, start: Specimen, free: list[str], tests: pd.DataFrame | None, strengths: Array | None
    ) -> None:
        self.start = start
        self.strengths = strengths
        working = {"z", "sigma", *free} if "strength" in free else set(free)
        self.names = [name for name in BOUNDS if name in working]

        self.levels: list[StressLevel] = []
        if tests is None:
            self.typical_stress = float(np.median(np.asarray(strengths)))
            self.typical_life = 1.0
            return
        for stress, part in tests.groupby("stress"):
            columns = (part[name].to_numpy() for name in ("cycles", "failed", "count"))
            self.levels.append(StressLevel(stress, *columns))
        failures = tests[tests["failed"]]
        self.typical_stress = np.exp(np.log(failures["stress"]).mean())
        self.typical_life = np.exp(np.log(failures["cycles"]).mean())

    def specimen(self, point: Array) -> Specimen:
        """The specimen at a point of the search."""
        values = dict(zip(self.names, map(float, point), strict=True))
        volume = self.start.volume
        if "z" in values:
            strength = self._fibre_strength(values["z"], math.exp(values["sigma"]))
            volume = dataclasses.replace(volume, strength=strength)

        changes: dict[str, Any] = {}
        if "cycles_per_step" in values:
            typical = self.typical_life * volume.strength.cdf(self.typical_stress)
            changes["cycles_per_step"] = float(math.exp(values["cycles_per_step"]) * typical)
        if "defects" in values:
            changes["defects"] = float(special.expit(values["defects"]))
        if "rate" in values:
            changes["rate"] = float(math.exp(values["rate"]) / self.typical_life)
        if "ramp" in values:
            changes["ramp"] = math.exp(values["ramp"])
        return dataclasses.replace(self.start, volume=volume, **changes)

    def _fibre_strength(self, z: float, sigma: float) -> Distribution:
        mu = math.log(self.typical_stress) - z * sigma
        if isinstance(self.start.volume.strength, Weibull):
            return Weibull(shape=1 / sigma, scale=math.exp(mu))
        return Lognormal(mu=mu, sigma=sigma)

    def cost(self, point: Array) -> float:
        """Minus the log-likelihood."""
        try:
            specimen = self.specimen(point)
            total = sum(self._log_likelihood_at(specimen, level) for level in self.levels)
            if self.strengths is not None:
                total += np.log(specimen.strength.pdf(self.strengths) + _FLOOR).sum()
        except InputError:
            return _OUT_OF_RANGE
        return -float(total)

    def _log_likelihood_at(self, specimen: Specimen, level: StressLevel) -> float:
        life: Any = specimen.life(level.stress)
        failed = level.failed

        # In units of the typical life the density is of order 1, and far above the floor.
        density = life.pdf(level.cycles[failed]) * self.typical_life
        total = level.units[failed] @ (np.log(density + _FLOOR) - math.log(self.typical_life))
        if not failed.all():
            surviving = life.smoothed_tails(level.cycles[~failed] / life.unit).above
            total += level.units[~failed] @ np.log(surviving + _FLOOR)
        return total

    def starts(self) -> list[Array]:
        """Grid points, best first, each with the cycles per step that match the typical life."""
        defects = self.start.defects if isinstance(self.start.defects, float) else 0.0
        grid: dict[str, Any] = {
            "z": [-6.0, -4.5, -3.5, -2.5, -1.7, -1.0],
            "sigma": np.log([0.05, 0.1, 0.2, 0.4]),
            "cycles_per_step": [0.0],
            "defects": [special.logit(np.clip(defects or 0.05, 1e-4, 0.8))],
            "rate": [0.0],
            "ramp": [math.log(np.clip(self.start.ramp, 2e-4, 0.1))],
        }
        points = [np.array(x) for x in itertools.product(*(grid[name] for name in self.names))]

        if "cycles_per_step" in self.names:
            for point in points:
                median = float(self.specimen(point).life(self.typical_stress).ppf(0.5))
                too_long_by = min(median / self.typical_life, 1e30)
                point[self.names.index("cycles_per_step")] = -np.log(too_long_by)
        return sorted(points, key=self.cost)

    def reported(self, point: Array) -> dict[str, float]:
        """The specimen's own parameters, on the scales on which their intervals are symmetric."""
        specimen = self.specimen(point)
        values = {}
        if "z" in self.names:
            for name, value in vars(specimen.volume.strength).items():
                values[name] = value if name == "mu" else math.log(value)
        for name in self.names:
            if name == "defects":
                values[name] = special.logit(specimen.defects)
            elif name not in ("z", "sigma"):
                values[name] = math.log(getattr(specimen, name))
        return values


class Maximum(NamedTuple):
    """The best point, and the covariance of the working parameters there."""

    point: Array
    covariance: Array


def maximise(likelihood: Likelihood, specimens: float) -> Maximum:
    """Search from the two best starts, and accept the result only if the data determine it."""
    from scipy.optimize import minimize

    def mean_cost(point: Array) -> float:
        return likelihood.cost(point) / specimens

    bounds = np.array([BOUNDS[name] for name in likelihood.names])
    options = {"method": "SLSQP", "bounds": bounds, "options": {"ftol": 1e-9, "eps": 1e-6}}
    with warnings.catch_warnings():
        # SciPy 1.15 warns when it clips a step to the bounds. An estimate there is refused below.
        warnings.filterwarnings("ignore", "Values in x were outside bounds", RuntimeWarning)
        searches = [minimize(mean_cost, start, **options) for start in likelihood.starts()[:2]]
    point = min(searches, key=lambda search: search.fun).x

    at_edge = np.abs(bounds - point[:, None]).min(axis=1) < 1e-3
    _require_determined(likelihood.names, at_edge)

    covariance, is_peak = _curvature(likelihood.cost, point)
    variances = np.diag(covariance)
    _require_determined(likelihood.names, variances > _VAGUE_ERROR**2)
    if not is_peak:
        _require_determined(likelihood.names, variances == variances.max())
    return Maximum(point, covariance)


def _require_determined(names: list[str], vague: Array) -> None:
    """Raise FitError if any working parameter is ``vague``, by its name in ``free``."""
    if not vague.any():
        return
    culprits = {
        "strength" if name in ("z", "sigma") else name for name in itertools.compress(names, vague)
    }
    raise FitError(
        f"the data do not determine {listing(sorted(culprits))}: the likelihood is "
        "flat, or still rises at the edge of the range. Fix a parameter in specimen and take "
        "it out of free, try another number of fibres, or add tests of the other kind"
    )


def _curvature(cost: Callable[[Array], float], point: Array) -> tuple[Array, bool]:
    """The inverse Hessian, and whether the point is within 0.01 of a minimum of the cost."""
    # A second look, a tenth of a standard error along each principal axis, is free of rounding.
    axes = np.eye(len(point)) * 0.01
    for _ in range(2):
        gradient, hessian = _derivatives(cost, point, axes)
        curvatures, vectors = np.linalg.eigh(hessian)
        covariance = (axes.T @ vectors / np.maximum(np.abs(curvatures), 1e-14)) @ vectors.T @ axes
        variances, directions = np.linalg.eigh(covariance)
        axes = (directions * np.minimum(0.1 * np.sqrt(np.abs(variances)), 0.3)).T

    if curvatures[0] <= 0:
        return covariance, False
    newton_gain = gradient @ np.linalg.solve(hessian, gradient) / 2
    return covariance, bool(newton_gain <= 0.01)


def _derivatives(cost: Callable[[Array], float], x: Array, axes: Array) -> tuple[Array, Array]:
    """The gradient and the Hessian in the coordinates whose unit steps are the rows of ``axes``."""
    centre = cost(x)
    up = np.array([cost(x + axis) for axis in axes])
    down = np.array([cost(x - axis) for axis in axes])

    hessian = np.diag(up + down - 2 * centre)
    for i, j in itertools.combinations(range(len(x)), 2):
        both = cost(x + axes[i] + axes[j]) + cost(x - axes[i] - axes[j]) - 2 * centre
        hessian[i, j] = hessian[j, i] = (both - hessian[i, i] - hessian[j, j]) / 2
    return (up - down) / 2, hessian


def wald_intervals(likelihood: Likelihood, maximum: Maximum, level: float) -> pd.DataFrame:
    """The specimen's parameters with their intervals, by the delta method."""

    def reported(point: Array) -> Array:
        return np.array(list(likelihood.reported(point).values()))

    point, covariance = maximum
    nudges = 1e-5 * np.eye(len(point))
    jacobian = np.array([reported(point + h) - reported(point - h) for h in nudges]) / 2e-5
    errors = np.sqrt(np.diag(jacobian.T @ covariance @ jacobian))
    margins = special.ndtri((1 + level) / 2) * errors

    estimates = {}
    for (name, value), margin in zip(likelihood.reported(point).items(), margins, strict=True):
        to_own_scale = {"mu": float, "defects": special.expit}.get(name, np.exp)
        estimates[name] = Estimate(*map(to_own_scale, (value, value - margin, value + margin)))
    return estimates_frame(estimates, index="parameter")
