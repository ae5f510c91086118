"""What every distribution of a life or a repair time offers.

A subclass gives the distribution function F, the survival function 1 - F without cancellation, the
density, their inverses, and random variates. The hazard functions follow from those.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core._checks import Array


class Distribution(ABC):
    """The distribution of a duration T, such as a life or a repair time.

    Every distribution has a ``mean`` and a standard deviation ``sd``.
    """

    if TYPE_CHECKING:

        @property
        def mean(self) -> float: ...
        @property
        def sd(self) -> float: ...

    @abstractmethod
    def cdf(self, t: ArrayLike) -> Array:
        """The distribution function, P(T <= t).

        Parameters
        ----------
        t : array_like
            Times.

        Returns
        -------
        numpy.ndarray
            The chance of having ended by each time.
        """

    @abstractmethod
    def sf(self, t: ArrayLike) -> Array:
        """The survival function, P(T > t). Unlike ``1 - cdf``, it keeps its digits in the tail.

        Parameters
        ----------
        t : array_like
            Times.

        Returns
        -------
        numpy.ndarray
            The chance of lasting beyond each time.
        """

    @abstractmethod
    def pdf(self, t: ArrayLike) -> Array:
        """The probability density.

        Parameters
        ----------
        t : array_like
            Times.

        Returns
        -------
        numpy.ndarray
            The density at each time.
        """

    @abstractmethod
    def ppf(self, p: ArrayLike) -> Array:
        """The quantile function, the inverse of ``cdf``. ``ppf(0.1)`` is the B10 life.

        Parameters
        ----------
        p : array_like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            The time at which ``cdf`` reaches each.
        """

    @abstractmethod
    def isf(self, p: ArrayLike) -> Array:
        """The inverse of ``sf``.

        Parameters
        ----------
        p : array_like
            Probabilities.

        Returns
        -------
        numpy.ndarray
            The time at which ``sf`` falls to each.
        """

    @abstractmethod
    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        """Overwrite a contiguous array with variates."""

    def hazard(self, t: ArrayLike) -> Array:
        """The hazard rate h(t) = f(t) / P(T > t): how fast survivors of age t fail.

        Parameters
        ----------
        t : array_like
            Ages.

        Returns
        -------
        numpy.ndarray
            The rate at each age. It is infinite at an age that nothing survives.

        Examples
        --------
        >>> import relbench as rb
        >>> float(rb.Weibull(shape=2, scale=100).hazard(50))
        0.01
        """
        ages = np.asarray(t, dtype=float)
        with np.errstate(all="ignore"):
            log_survival = self._log_sf(ages)
            rate = np.exp(self._log_pdf(ages) - log_survival)
        return np.where(log_survival == -np.inf, np.inf, rate)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        """The cumulative hazard H(t) = -ln P(T > t), accurate in both tails.

        Under minimal repair it is the expected number of failures by age t.

        Parameters
        ----------
        t : array_like
            Ages.

        Returns
        -------
        numpy.ndarray
            H at each age.
        """
        ages = np.asarray(t, dtype=float)
        with np.errstate(all="ignore"):
            failed = self.cdf(ages)
            return np.where(failed < 0.5, -np.log1p(-failed), -self._log_sf(ages))

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Array:
        """The age at which the cumulative hazard reaches h.

        Parameters
        ----------
        h : array_like
            Values of the cumulative hazard.

        Returns
        -------
        numpy.ndarray
            The age for each value.
        """
        level = np.asarray(h, dtype=float)
        # Each inverse keeps its digits in its own tail. The median lies at H = ln 2.
        with np.errstate(all="ignore"):
            return np.where(level < 0.7, self.ppf(-np.expm1(-level)), self.isf(np.exp(-level)))

    def _log_sf(self, t: Array) -> Array:
        """ln P(T > t). A family overrides this to reach past the underflow of ``sf``."""
        return np.log(self.sf(t))

    def _log_pdf(self, t: Array) -> Array:
        """The logarithm of the density, likewise."""
        return np.log(self.pdf(t))

    def sample(self, size: int, *, seed: int | np.random.Generator | None = None) -> Array:
        """Draw independent variates.

        Parameters
        ----------
        size : int
            How many.
        seed : int or numpy.random.Generator, optional
            The source of randomness. By default a fresh one.

        Returns
        -------
        numpy.ndarray
            The variates.
        """
        out = np.empty(check.count("size", size, least=0))
        self._fill(np.random.default_rng(seed), out)
        return out

    def __str__(self) -> str:
        return format(self)

    def __format__(self, spec: str) -> str:
        return repr(self)


def draw_into(distribution: Distribution, rng: np.random.Generator, out: Array) -> None:
    """Overwrite a contiguous array with variates, for simulators that reuse their buffers."""
    distribution._fill(rng, out)
