"""The Daniels sequence, which turns a bundle into a model of fatigue.

Under a cyclic stress S the local stress follows s_0 = k_S S, s_(i+1) = k_S S / (1 - F(s_i)), where
F is the share of this bundle's fibres that break. The sequence stalls, and the life is infinite,
if k_S S is below the bundle's strength. Otherwise a chain leaves its i-th item with probability
(F(s_i) - F(s_(i-1))) / (1 - F(s_(i-1))) a step.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.composites._bundle import (
    breaking_loads,
    critical_share,
    local_load,
    stress_at_greatest_load,
)
from relbench.composites._chain import ChainLife, Powers, Stage, first_row_tails
from relbench.composites._volume import MOST_STATES, check_strength
from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.core._results import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_ITEMS = 100_000


@dataclass(frozen=True, repr=False, eq=False)
class DanielsSequence(Result):
    """How the local stress in a bundle climbs as its fibres break.

    Attributes
    ----------
    stresses : numpy.ndarray
        The local stresses, which are the items of the sequence.
    broken : numpy.ndarray
        The share of the fibres that is broken at each.
    stalls : bool
        Whether the sequence stops short of failure.
    fatigue_limit : float
        The nominal stress below which it does.
    concentration : float
        The factor k_S by which the nominal stress is raised locally.
    """

    stresses: Array
    broken: Array
    stalls: bool
    fatigue_limit: float
    concentration: float

    @property
    def transition_matrix(self) -> Array:
        """The chain on the items, with failure last. A stalled item is never left."""
        check.count("for the chain, the number of items", len(self.broken), most=MOST_STATES)
        before = np.append(0.0, self.broken[:-1])
        leaving = (self.broken - before) / (1 - before)
        if self.stalls:
            leaving[-1] = 0.0
        return np.diag(np.append(1 - leaving, 1.0)) + np.diag(leaving, 1)

    def life(self, *, cycles_per_step: float = 1.0) -> Distribution:
        """The fatigue life, as the time that the chain takes to reach failure.

        Parameters
        ----------
        cycles_per_step : float, default 1
            The load cycles in one step of the chain.

        Returns
        -------
        Distribution
            The distribution of the cycles to failure, which are infinite if the sequence stalls.
        """
        matrix = self.transition_matrix
        return ChainLife(
            np.eye(1, len(matrix)),
            [Stage(Powers(matrix))],
            first_row_tails,
            unit=check.positive("cycles_per_step", cycles_per_step),
            description="Fatigue life in cycles, by the chain of a Daniels sequence",
        )

    def to_frame(self) -> pd.DataFrame:
        columns = {"local stress": self.stresses, "share broken": self.broken}
        return pd.DataFrame(columns).rename_axis("item")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the sequence over k_S. It ends in a dot if it stalls, and in a cross if it fails.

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
        style = "C0o-" if self.stalls else "C1x-"
        ax.plot(self.stresses / self.concentration, style, linewidth=1, markevery=[-1])
        ax.locator_params(axis="x", integer=True, min_n_ticks=1)
        ax.set(xlabel="item of the sequence", ylabel="local stress / $k_S$")
        return ax

    def _heading(self) -> str:
        return f"Daniels sequence, which {'stalls' if self.stalls else 'ends in failure'}"

    def _facts(self) -> Mapping[str, Any]:
        return {"fatigue limit": self.fatigue_limit}


class _Fibres(NamedTuple):
    """The share of a bundle's fibres that a stress breaks, and the greatest load that it bears."""

    share_broken: Callable[[float], Any]
    greatest_load: float


def _of_one_bundle(strengths: ArrayLike, critical: float) -> _Fibres:
    ordered = np.sort(check.time_points(strengths, "the fibres' strengths"))
    before_failure = np.arange(len(ordered)) / len(ordered) < critical

    def share_broken(stress: float) -> float:
        # A fibre breaks at its strength, also when rounding leaves the stress a hair below it.
        return int(ordered.searchsorted(stress * (1 + 1e-15), side="right")) / len(ordered)

    return _Fibres(share_broken, breaking_loads(ordered)[before_failure].max())


def _of_a_large_bundle(strength: Any, critical: float) -> _Fibres:
    fibre = check_strength("strength", strength)
    if isinstance(fibre, Fixed):
        return _Fibres(fibre.cdf, fibre.value)
    stress = min(stress_at_greatest_load(fibre), float(fibre.ppf(critical)))
    return _Fibres(fibre.cdf, float(stress * fibre.sf(stress)))


def daniels_sequence(
    strength: ArrayLike | Distribution,
    stress: float,
    *,
    concentration: float = 1.0,
    critical: float = 1.0,
) -> DanielsSequence:
    """Follow the local stress in a bundle as its fibres break under a cyclic load.

    Parameters
    ----------
    strength : array_like or Distribution
        The strengths of one bundle's fibres, or their distribution for a very large bundle.
    stress : float
        The nominal stress S.
    concentration : float, default 1
        The factor k_S by which it is raised locally.
    critical : float, default 1
        The share of broken fibres at which the bundle fails.

    Returns
    -------
    DanielsSequence
        The local stresses, whether they stall, and the chain on them.

    References
    ----------
    Paramonov, Chatys, Andersons, Cimanis and Kleinhofs, "Markov models for tensile and fatigue
    reliability analysis of unidirectional fiber composite" (2012), section 2.1.1.

    Examples
    --------
    >>> from relbench import composites
    >>> composites.daniels_sequence([4, 5, 7, 9], 4.5).stresses.tolist()
    [4.5, 6.0, 9.0]
    """
    load = local_load(stress, concentration)
    critical = critical_share(critical)
    if np.iterable(strength):
        fibres = _of_one_bundle(strength, critical)
    else:
        fibres = _of_a_large_bundle(strength, critical)
    fatigue_limit = float(fibres.greatest_load / concentration)

    stresses = [load]
    broken = [float(fibres.share_broken(load))]
    while broken[-1] < critical:
        following = load / (1 - broken[-1])
        # Just above the limit the sequence crawls too, so slowness alone is no stall.
        if load < fibres.greatest_load and following <= stresses[-1] * (1 + 1e-12):
            break
        if len(stresses) >= MOST_ITEMS:
            raise InputError(
                f"the stress is so near the fatigue limit, {fatigue_limit:.9g}, that the "
                f"sequence has over {MOST_ITEMS:,} items"
            )
        stresses.append(following)
        broken.append(float(fibres.share_broken(following)))

    stalls = broken[-1] < critical
    return DanielsSequence(
        np.array(stresses), np.array(broken), stalls, fatigue_limit, concentration
    )
