"""A weak micro-volume as an absorbing Markov chain (Paramonov et al., 2012, section 2.1.1).

The state is (a, k): a acts of plastic flow in the matrix, and k of the n fibres broken. Under a
nominal stress S each intact fibre carries s = S n / (n - k) + a r, where r is the residual stress
that one act leaves. With F the distribution of a fibre's strength, in one step

    adjacent (the paper's P_a)    the fibre next to the crack breaks, with probability F(s)
    weakest  (P_anc)              one fibre breaks, with probability 1 - (1 - F(s))^(n - k)
    binomial (P_b)                each intact fibre breaks, with probability F(s)

and P_c replaces n / (n - k) by a known concentration. Acts of flow are independent of that step's
breaks, so a transition's probability is the product p_R p_Y of the paper's Table 1.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.composites._chain import MOST_STEPS, Powers
from relbench.composites._tails import log_probability
from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.adapters import as_distribution
from relbench.core._laws.base import Distribution

MOST_STATES = 1200
MOST_FIBRES = 1_000_000
SHARING = ("adjacent", "weakest", "binomial")


def check_strength(name: str, strength: Any) -> Distribution:
    """A distribution of strengths, most of which must be positive."""
    clean = as_distribution(name, strength)
    if not 0 < clean.ppf(0.5) < np.inf:
        raise InputError(f"{name} must have a positive, finite median, unlike {clean}")
    return clean


@dataclass(frozen=True)
class PlasticMatrix:
    """The plastic part of a volume, which yields in small acts of flow and in the end fails.

    In a step, each remaining act occurs with the probability that the yield stress is at most the
    stress on the matrix. That is the fibres' share of the load, less ``residual`` for every act so
    far; the fibres carry as much more.

    Parameters
    ----------
    strength : Distribution
        The distribution of the yield stress.
    acts : int
        The number of acts at which the volume fails, the paper's r_Y.
    residual : float, default 0
        The stress that each act moves from the matrix to the fibres.
    """

    strength: Distribution
    _: KW_ONLY
    acts: int
    residual: float = 0.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", check_strength("the matrix's strength", self.strength))
        object.__setattr__(self, "acts", check.count("acts", self.acts, most=MOST_STATES))
        object.__setattr__(self, "residual", check.non_negative("residual", self.residual))


@dataclass(frozen=True)
class Volume:
    """A weak micro-volume: parallel fibres that share a load, as an absorbing Markov chain.

    Parameters
    ----------
    strength : Distribution
        The distribution F of a fibre's strength.
    fibres : int
        The number n of fibres or strands, the paper's n_C.
    critical : int, optional
        The number of breaks at which the volume fails, the paper's r_R. By default all.
    sharing : {"adjacent", "weakest", "binomial"}, default "adjacent"
        What may break in one step under the local stress s: the fibre next to the crack, with
        probability F(s); the weakest of the intact fibres; or each of them.
    concentration : callable, optional
        The local stress over the nominal one, as a function of the number of broken fibres. By
        default the intact fibres share the load equally.
    matrix : PlasticMatrix, optional
        The plastic part, if it is to be modelled.

    References
    ----------
    Paramonov, Chatys, Andersons, Cimanis and Kleinhofs, "Markov models for tensile and fatigue
    reliability analysis of unidirectional fiber composite" (2012), section 2.1.1.

    Examples
    --------
    >>> import relbench as rb
    >>> from relbench import composites
    >>> pair = composites.Volume(rb.Weibull(shape=2, scale=1000), 2)
    >>> pair.transition_matrix(300).round(3).tolist()
    [[0.914, 0.086, 0.0], [0.0, 0.698, 0.302], [0.0, 0.0, 1.0]]
    """

    strength: Distribution
    fibres: int
    _: KW_ONLY
    critical: int | None = None
    sharing: str = "adjacent"
    concentration: Callable[[int], float] | None = None
    matrix: PlasticMatrix | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "strength", check_strength("strength", self.strength))
        object.__setattr__(self, "fibres", check.count("fibres", self.fibres, most=MOST_FIBRES))
        if self.critical is not None:
            critical = check.count("critical", self.critical, most=self.fibres)
            object.__setattr__(self, "critical", critical)

        check.choice("sharing", self.sharing, SHARING)
        if not isinstance(self.matrix, PlasticMatrix | None):
            raise InputError(f"matrix must be a PlasticMatrix or None, not {self.matrix!r:.60}")
        if not (self.concentration is None or callable(self.concentration)):
            raise InputError("concentration must be a function of the number of broken fibres")
        VolumeChain(self)  # which refuses too many states, and a concentration that is not positive

    @property
    def states(self) -> pd.MultiIndex:
        """The states, as (acts of flow, broken fibres), in the order of ``transition_matrix``."""
        acts = range(self.matrix.acts + 1) if self.matrix else [0]
        broken = range((self.critical or self.fibres) + 1)
        return pd.MultiIndex.from_product([acts, broken], names=["acts", "broken"])

    def transition_matrix(self, stress: float) -> Array:
        """The chances of one step: the block matrix of the paper's Table 1.

        Parameters
        ----------
        stress : float
            The nominal stress.

        Returns
        -------
        numpy.ndarray
            A row and a column for each of ``states``. Every failed state is kept apart.
        """
        chain = VolumeChain(self)
        moves = chain.moves(np.array([check.non_negative("stress", stress)]))
        blocks = chain.acts + 1 if self.matrix else 1
        size = len(self.states)

        # The axes are a, k, the next a and the next k. A failed state is never left.
        full = np.eye(size).reshape(blocks, chain.critical + 1, blocks, chain.critical + 1)
        next_acts = moves.acts[0, :, :, :blocks, None]
        next_breaks = moves.breaks[0, :, :, None, :]
        full[: chain.acts, : chain.critical] = next_acts * next_breaks
        return full.reshape(size, size)

    def probabilities(self, stress: float, steps: int) -> pd.Series:
        """Where an intact volume is after some steps. The failed states tell how it failed.

        Parameters
        ----------
        stress : float
            The nominal stress.
        steps : int
            The number of steps.

        Returns
        -------
        pandas.Series
            The probability of each of ``states``.
        """
        steps = check.count("steps", steps, least=0, most=MOST_STEPS)
        start = np.eye(1, len(self.states))[None]
        row = Powers(self.transition_matrix(stress)).advance(start, np.array([float(steps)]))
        return pd.Series(row.ravel(), self.states, name="probability")


class Moves(NamedTuple):
    """The distributions of the next a and of the next k, with the axes (stress, a, k, next)."""

    acts: Array
    breaks: Array


class VolumeChain:
    """A volume's transition probabilities. It works while a < ``acts`` and k < ``critical``."""

    def __init__(self, volume: Volume) -> None:
        self.volume = volume
        self.acts = volume.matrix.acts if volume.matrix else 1
        self.critical = volume.critical or volume.fibres
        self.working_states = self.acts * self.critical
        if self.working_states > MOST_STATES:
            raise InputError(
                f"the chain would have {self.working_states:,} working states; the limit is "
                f"{MOST_STATES:,}. Lower critical, count strands in place of fibres, or use "
                "daniels_bundle"
            )

        if (concentration := volume.concentration) is None:
            self.concentrations = volume.fibres / (volume.fibres - np.arange(self.critical))
        else:
            self.concentrations = np.empty(self.critical)
            for k in range(self.critical):
                self.concentrations[k] = check.positive(f"concentration({k})", concentration(k))

    def moves(self, stresses: Array) -> Moves:
        """One step from each working state, at each nominal stress."""
        matrix = self.volume.matrix
        acts = np.arange(self.acts)[:, None]
        shared = stresses[:, None, None] * self.concentrations
        residual = acts * (matrix.residual if matrix else 0.0)

        breaks = self._next_breaks(shared + residual)
        if matrix is None:  # no act of flow ever occurs
            return Moves(np.broadcast_to([1.0, 0.0], (*breaks.shape[:-1], 2)), breaks)

        yields = matrix.strength.cdf(shared - residual)
        holds = matrix.strength.sf(shared - residual)
        return Moves(_capped_binomial(acts, self.acts, self.acts, yields, holds), breaks)

    def _next_breaks(self, local_stress: Array) -> Array:
        """The distribution of the next k, under the stress in the intact fibres of each state."""
        volume = self.volume
        broken = np.arange(self.critical)
        breaks = volume.strength.cdf(local_stress)
        holds = volume.strength.sf(local_stress)
        if volume.sharing == "binomial":
            return _capped_binomial(broken, volume.fibres, self.critical, breaks, holds)

        if volume.sharing == "weakest":
            log_all_hold = (volume.fibres - broken) * log_probability(holds, breaks)
            breaks = -np.expm1(log_all_hold)
            holds = np.exp(log_all_hold)
        masses = np.zeros((*breaks.shape, self.critical + 1))
        masses[..., broken, broken] = holds
        masses[..., broken, broken + 1] = breaks
        return masses

    def united(self, stresses: Array) -> Array:
        """For each stress, the matrix with all failed states united in the last: P_U."""
        moves = self.moves(stresses)
        working = moves.breaks[..., :-1]
        failed = moves.breaks[..., -1]
        if self.volume.matrix:
            working = moves.acts[..., :-1, None] * working[..., None, :]
            failed = failed + moves.acts[..., -1] * (1 - failed)

        size = self.working_states
        united = np.zeros((len(stresses), size + 1, size + 1))
        united[:, :-1, :-1] = working.reshape(-1, size, size)
        united[:, :-1, -1] = failed.reshape(-1, size)
        united[:, -1, -1] = 1.0
        return united


def _capped_binomial(done: Array, total: int, cap: int, p: Array, q: Array) -> Array:
    """The masses of min(done + B, cap) on 0 to cap. B is binomial among the total - done."""
    trials = (total - done)[..., None]
    new = np.arange(cap) - done[..., None]
    hits = np.maximum(new, 0)

    log_ways = -np.log1p(trials) - special.betaln(hits + 1, trials - hits + 1)
    log_ways[new == 0] = 0.0  # exactly, so that a chance of staying near 1 keeps its digits
    log_ways[new < 0] = -np.inf

    # The floor keeps 0 × -inf from becoming NaN.
    log_p = np.maximum(log_probability(p, q), -1e6)[..., None]
    log_q = np.maximum(log_probability(q, p), -1e6)[..., None]
    below_cap = np.exp(log_ways + hits * log_p + (trials - hits) * log_q)
    at_cap = special.betainc(cap - done, total - cap + 1, p)
    return np.concatenate([below_cap, at_cap[..., None]], axis=-1)
