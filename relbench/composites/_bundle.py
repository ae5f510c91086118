"""Daniels' bundle: n fibres that share a load equally.

With ordered strengths x_1 <= … <= x_n, the bundle's strength per fibre is the greatest
x_k (n - k + 1) / n. As n grows it tends to a normal distribution with mean x* (1 - F(x*)), the
maximum of x (1 - F(x)), and variance x*² F(x*) (1 - F(x*)) / n.

Exactly, the bundle fails under x if at least k fibres are weaker than x n / (n - k + 1), for every
k. Treating the fibres as a Poisson process, conditioned at the end on there being n, turns that
into n convolutions of non-negative terms. Daniels' own alternating sum loses all its digits.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from relbench.composites._tails import ContinuousDistribution, Tails
from relbench.composites._volume import check_strength
from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.core._parallel import resolve_seed
from relbench.core._results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_EXACT = 1_000  # fibres
MOST_DRAWS = 1_000_000_000  # lives times fibres


@dataclass(frozen=True, repr=False, eq=False)
class Bundle(Result):
    """A bundle's strength per fibre, by Daniels' normal limit; ``exact`` has it for this size.

    Attributes
    ----------
    strength : Distribution
        The distribution of one fibre's strength.
    fibres : int
        The number of fibres.
    mean, sd : float
        The asymptotic mean and standard deviation of the strength per fibre.
    fibre_stress : float
        The stress in the intact fibres at the greatest load.
    broken : float
        The share of the fibres that is broken by then.
    """

    strength: Distribution
    fibres: int
    mean: float
    sd: float
    fibre_stress: float
    broken: float

    @cached_property
    def exact(self) -> Distribution:
        """The exact distribution of the strength per fibre."""
        if isinstance(self.strength, Fixed):
            return self.strength
        check.count("for the exact distribution, fibres", self.fibres, most=MOST_EXACT)
        return _ExactStrength(self.strength, self.fibres, typical=self.mean)

    def infinite_life(
        self, stress: float, *, concentration: float = 1.0, exact: bool = False
    ) -> float:
        """The probability that the bundle's Daniels sequence stalls, so that it never fails.

        Parameters
        ----------
        stress : float
            The nominal stress S.
        concentration : float, default 1
            The factor k_S by which it is raised locally.
        exact : bool, default False
            Whether to use the exact distribution of the strength, and not its normal limit.

        Returns
        -------
        float
            The chance that the strength exceeds k_S S; in the limit, Phi((mean - k_S S) / sd).
        """
        load = local_load(stress, concentration)
        if exact:
            return float(self.exact.sf(load))
        if self.sd == 0:
            return float(load < self.mean)
        return float(special.ndtr((self.mean - load) / self.sd))

    def sample_lives(
        self,
        stress: float,
        size: int,
        *,
        concentration: float = 1.0,
        critical: float = 1.0,
        cycles_per_step: float = 1.0,
        seed: int | None = None,
    ) -> Array:
        """Draw the fatigue lives of random bundles, each by the chain of its own Daniels sequence.

        Parameters
        ----------
        stress : float
            The nominal stress S.
        size : int
            The number of bundles.
        concentration : float, default 1
            The factor k_S by which the stress is raised locally.
        critical : float, default 1
            The share of broken fibres at which a bundle fails.
        cycles_per_step : float, default 1
            The load cycles in one step of the chain.
        seed : int, optional
            The seed of the draws. By default a fresh one.

        Returns
        -------
        numpy.ndarray
            The cycles to failure, which are infinite where the sequence stalls.
        """
        load = local_load(stress, concentration)
        critical = critical_share(critical)
        cycles_per_step = check.positive("cycles_per_step", cycles_per_step)
        size = check.count("size", size, most=min(1e8, MOST_DRAWS // self.fibres))
        rng = np.random.default_rng(resolve_seed(seed))

        steps = np.zeros(size)
        active = np.arange(size)  # the bundles that have neither failed nor stalled
        broken = np.zeros(size, dtype=int)
        held_before = np.ones(size)
        while active.size:
            # Each intact fibre is known to exceed the last stress, so the new breaks are binomial.
            intact = self.fibres - broken
            holds = self.strength.sf(load * self.fibres / intact)
            new = rng.binomial(intact, np.clip(1 - holds / held_before, 0.0, 1.0))
            wait = rng.geometric(np.maximum(new, 1) / intact)
            steps[active] += np.where(new > 0, wait, np.inf)

            broken += new
            going = (new > 0) & (broken / self.fibres < critical)
            active = active[going]
            broken = broken[going]
            held_before = holds[going]
        return cycles_per_step * steps

    def to_frame(self) -> pd.DataFrame:
        values = {
            "mean strength": self.mean,
            "standard deviation": self.sd,
            "stress in the intact fibres": self.fibre_stress,
            "share of broken fibres": self.broken,
        }
        return pd.DataFrame({"value": values})

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the load that a very large bundle carries, against the stress in its fibres.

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
        stresses = np.linspace(0, 2 * self.fibre_stress, 201)
        ax.plot(stresses, stresses * self.strength.sf(stresses))
        ax.errorbar(self.fibre_stress, self.mean, 2 * self.sd, fmt="o", label="strength ± 2 sd")
        ax.set(xlabel="stress in the intact fibres", ylabel="load per fibre")
        ax.legend()
        return ax

    def _heading(self) -> str:
        return f"Strength per fibre of a bundle of {self.fibres:,}, by Daniels' normal limit"


def daniels_bundle(strength: Any, fibres: int) -> Bundle:
    """The strength of a bundle of parallel fibres that share a load equally.

    Parameters
    ----------
    strength : Distribution
        The distribution of one fibre's strength.
    fibres : int
        The number of fibres.

    Returns
    -------
    Bundle
        The strength per fibre, in the limit of many fibres and exactly.

    References
    ----------
    Daniels, "The statistical theory of the strength of bundles of threads. I" (1945).

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench import composites
    >>> bundle = composites.daniels_bundle(rb.Lognormal(mu=6.59, sigma=0.2), 50)
    >>> print(f"{bundle.mean:.2f} in the limit, and {bundle.exact.mean:.2f} exactly")
    506.93 in the limit, and 526.10 exactly
    """
    fibre = check_strength("strength", strength)
    fibres = check.count("fibres", fibres)
    if isinstance(fibre, Fixed):
        return Bundle(fibre, fibres, mean=fibre.value, sd=0.0, fibre_stress=fibre.value, broken=0.0)

    stress = stress_at_greatest_load(fibre)
    broken = float(fibre.cdf(stress))
    intact = float(fibre.sf(stress))
    if broken < 1e-12:
        warn(
            "the bundle is strongest before any fibre breaks, where Daniels' normal limit does not "
            "apply: its standard deviation is zero. Use the exact distribution"
        )
    sd = stress * math.sqrt(broken * intact / fibres)
    return Bundle(fibre, fibres, mean=stress * intact, sd=sd, fibre_stress=stress, broken=broken)


def stress_at_greatest_load(fibre: Distribution) -> float:
    """Where x (1 - F(x)) is greatest: the best of a grid of quantiles, refined by its slope."""
    from scipy.optimize import brentq

    # The quantiles are close together in the middle, and reach 1e-100 in the upper tail.
    tail = special.expit(-np.append(np.linspace(0, 8, 161), np.geomspace(8.2, 230, 60)))
    with np.errstate(all="ignore"):
        stresses = np.unique(np.append(fibre.ppf(tail[tail > 1e-16]), fibre.isf(tail)))
        stresses = stresses[(stresses > 0) & (stresses < np.inf)]
        loads = stresses * fibre.sf(stresses)
    stresses = stresses[loads > 0]
    loads = loads[loads > 0]
    if loads[-1] >= loads.max() * (1 - 1e-6) and fibre.sf(stresses[-1]) < 1e-9:
        raise InputError(
            f"the tail of {fibre} is so heavy that the load has no maximum: the strength per fibre "
            "does not settle as the bundle grows"
        )

    best = int(loads.argmax())
    low = stresses[max(best - 1, 0)]
    high = stresses[min(best + 1, len(stresses) - 1)]

    def slope(ratio: float) -> float:  # in units of low, so that the tolerance is a relative one
        stress = ratio * low
        return float(fibre.sf(stress) - stress * fibre.pdf(stress))

    if slope(1.0) > 0 > slope(high / low):
        return float(low * brentq(slope, 1.0, high / low, xtol=1e-14))
    return float(stresses[best])


def breaking_loads(ordered: Array) -> Array:
    """The load per fibre at which each fibre in turn breaks, from their strengths in order."""
    fibres = ordered.shape[-1]
    return ordered * np.arange(fibres, 0, -1) / fibres


def local_load(stress: float, concentration: float) -> float:
    """k_S S, checked."""
    return check.positive("stress", stress) * check.positive("concentration", concentration)


def critical_share(share: float) -> float:
    """The share of broken fibres that counts as failure, checked."""
    if not 0 < check.number("critical", share) <= 1:
        raise InputError(f"critical is a share of the fibres, above 0 and at most 1, not {share}")
    return float(share)


class _ExactStrength(ContinuousDistribution):
    """The strength per fibre of a bundle of this very size."""

    def __init__(self, fibre: Distribution, fibres: int, typical: float) -> None:
        description = f"Strength of a bundle of {fibres}, exact"
        super().__init__(partial(_exact_tails, fibre, fibres), typical, description)
        self._fibre = fibre
        self._fibres = fibres

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        """Breaking random bundles is far quicker than inverting the distribution function."""
        for part in np.array_split(out, 1 + out.size * self._fibres // 1_000_000):
            draws = self._fibre.sample(part.size * self._fibres, seed=rng)
            part[:] = breaking_loads(np.sort(draws.reshape(-1, self._fibres))).max(axis=1)


def _exact_tails(fibre: Distribution, n: int, load: float) -> Tails:
    """The chances that a bundle of n fibres fails, and holds, under a load per fibre."""
    k = np.arange(n + 1)
    log_factorials = special.gammaln(k + 1)
    intact = n - k[:-1]
    thresholds = load * n / intact  # the stress in the intact fibres after 0, 1, 2, … breaks
    below = fibre.cdf(thresholds)
    above = fibre.sf(thresholds)

    # The number of fibres between two thresholds is Poisson. A row holds its masses.
    gaps = np.where(below < 0.5, np.diff(below, prepend=0.0), -np.diff(above, prepend=1.0))
    means = n * np.maximum(gaps, 0.0)[:, None]
    poisson = np.exp(special.xlogy(k, means) - means - log_factorials)
    poisson[poisson < 1e-150] = 0.0
    lengths = n + 1 - (poisson[:, ::-1] > 0).argmax(axis=1)  # without the zeros at each row's end

    # After j thresholds, counts[i] is the chance that j + i fibres are weaker, and no stall yet.
    counts = np.eye(1, n + 1)[0]
    stalled = np.empty(n)
    for j in range(n):
        counts = np.convolve(counts, poisson[j, : lengths[j]])[: n + 1 - j]
        stalled[j] = counts[0]
        counts = counts[1:]

    # Condition on n fibres in all: those that are not weaker lie above the last threshold met.
    log_chance_of_n = n * math.log(n) - n - log_factorials[n]
    log_rest_above = special.xlogy(intact, n * above) - n * above - log_factorials[intact]
    fails = counts[0] * math.exp(-n * above[-1] - log_chance_of_n)
    return Tails(fails, stalled @ np.exp(log_rest_above - log_chance_of_n))
