"""A fitted model with its data: what the public results, the plots and the forecast work on."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import FitError, InputError, listing
from relbench.core._laws.base import Distribution
from relbench.core._results import Estimate
from relbench.lifedata._data import Lives
from relbench.lifedata._distributions import FieldLife
from relbench.lifedata._solver import profile, quantities, scan
from relbench.lifedata._solver.families import Family
from relbench.lifedata._solver.likelihood import Likelihood, Moments


@dataclass(frozen=True, eq=False)
class Fitted:
    """The maximum of a likelihood. ``level`` is that of intervals, unless another is asked for."""

    lives: Lives
    family: Family
    model: scan.Model
    limited: bool
    has_threshold: bool
    level: float

    @property
    def peak(self) -> Likelihood:
        return self.model.peak

    @property
    def sigma(self) -> float:
        return self.peak.sigma(self.peak.best.theta)

    @cached_property
    def coefficients(self) -> Array:
        return self.peak.coefficients(self.peak.best.theta)

    @property
    def names(self) -> list[str]:
        """The names of the parameters, in their order."""
        names = ["intercept", *self.lives.stress_names]
        if self.family.free_sigma:
            names.append("ln sigma")
        if self.limited:
            names.append("fraction")
        if self.has_threshold:
            names.append("threshold")
        return names

    def _moments_within(self, one_slice: Likelihood) -> Moments:
        values, covariance = one_slice.moments()
        scanned = []
        if self.limited:
            scanned.append(one_slice.fraction)
        if self.has_threshold:
            scanned.append(one_slice.threshold)
        if not scanned:
            return Moments(values, covariance)
        return Moments(np.append(values, scanned), np.pad(covariance, (0, len(scanned))))

    @cached_property
    def parameters(self) -> Array:
        return self._moments_within(self.peak).values

    @cached_property
    def covariance(self) -> Array:
        return scan.covariance(self.model, self._moments_within)

    def distribution(self, values: Array, parameters: Array | None = None) -> Distribution:
        """The life at these stress values: at the estimate, or at other parameters."""
        parameters = self.parameters if parameters is None else parameters
        size = self.peak.size
        others = dict(zip(self.names[size:], parameters[size:].tolist(), strict=True))
        location = float(self.lives.design(values) @ parameters[:size])
        sigma = float(np.exp(min(others.get("ln sigma", 0.0), 700)))
        base = self.family.distribution(location, sigma)

        fraction = others.get("fraction", 1.0)
        threshold = others.get("threshold", 0.0)
        if not 0 < fraction <= 1 or threshold < 0:
            raise InputError("a fraction must be above 0 and at most 1, and a threshold from 0 up")
        return base if fraction == 1 and not threshold else FieldLife(base, fraction, threshold)

    def quantile(
        self, p: float, values: Array, level: float, method: str, *, rough: bool = False
    ) -> Estimate:
        """The life by which the share p has failed, on the scale of y."""
        question = partial(quantities.quantile, p, self.lives.design(values))
        return profile.bounds(self.model, question, level, method, rough=rough)

    def score(
        self, time: float, values: Array, level: float, method: str, *, rough: bool = False
    ) -> Estimate:
        """The share that has failed by a time, on the scale of the standard distribution."""
        question = partial(quantities.probability, time, self.lives.design(values))
        return profile.bounds(self.model, question, level, method, rough=rough)

    def probability(self, time: float, values: Array, level: float, method: str) -> Estimate:
        score = self.score(time, values, level, method)
        return Estimate(*self.family.standard.cdf(ends_of(score)))


def ends_of(estimate: Estimate) -> Array:
    """The value, the lower end and the upper end."""
    return np.array([estimate, estimate.low, estimate.high])


def fit_lives(
    lives: Lives, family: Family, level: float, *, limited: bool = False, threshold: bool = False
) -> Fitted:
    """Maximise the likelihood, or raise a FitError that says why it has no maximum."""
    for name, value in (("limited", limited), ("threshold", threshold)):
        if not isinstance(value, bool | np.bool_):
            raise InputError(f"{name} must be True or False, not {value!r:.60}")
    if family.logarithmic and lives.at_zero:
        raise InputError(lives.at_zero)
    if threshold and not (family.logarithmic and family.free_sigma):
        raise FitError(
            f"a threshold is fitted to the Weibull and the lognormal only: the {family.name} "
            "likelihood has no regular maximum in it"
        )
    if not lives.sample.failed.any():
        raise FitError(
            "there are no failures: every unit still worked, so the lives could be arbitrarily long"
        )
    _require_separate_stresses(lives, family)

    model = scan.maximise(family, lives.sample, limited=limited, threshold=threshold)
    return Fitted(lives, family, model, bool(limited), bool(threshold), level)


def _require_separate_stresses(lives: Lives, family: Family) -> None:
    if not lives.stresses:
        return
    sample = lives.sample
    was_run = sample.failed | (sample.lower > 0) | (not family.logarithmic)
    faulty = dependent_stresses(sample.design if was_run.all() else sample.design[was_run])
    names = listing(lives.stresses[index].name for index in faulty)
    if faulty.size == 1:
        raise FitError(
            f"all units are at one stress level of {names}, so its effect cannot be "
            "estimated. Leave that stress out, or test at a second level"
        )
    if faulty.size:
        raise FitError(
            f"the stresses {names} are collinear: they change together, so their effects "
            "cannot be told apart. Leave one out, or test another combination"
        )


def dependent_stresses(design: Array) -> Array:
    """The positions of stresses that are constant or else collinear, up to rounding."""
    x = design[:, 1:] - design[:, 1:].mean(axis=0)
    spread = np.sqrt(np.einsum("ij,ij->j", x, x))
    constant = spread <= 1e-11 * np.sqrt(len(x)) * np.abs(design[0, 1:])
    if constant.any():
        return np.flatnonzero(constant)[:1]

    values, vectors = np.linalg.eigh((x.T @ x) / np.outer(spread, spread))
    redundant = vectors[:, values < 1e-11]
    return np.flatnonzero((np.abs(redundant) > 1e-4).any(axis=1))
