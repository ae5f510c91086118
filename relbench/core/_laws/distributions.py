"""The six families of distributions that have names in model files.

A frozen continuous distribution of ``scipy.stats`` is accepted wherever one of these is.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution


def _from_zero(t: ArrayLike) -> Array:
    return np.maximum(np.asarray(t, dtype=float), 0.0)


def _fill_exponential(rng: np.random.Generator, out: Array) -> None:
    """By inversion: with vectorised logarithms this is faster than NumPy's ziggurat."""
    rng.random(out=out)
    out += 1e-300  # keeps an exact 0 from the logarithm
    np.log(out, out=out)
    np.negative(out, out=out)


class _Family(Distribution):
    """A distribution whose fields are its parameters."""

    def __format__(self, spec: str) -> str:
        """The name with the parameters in a float's format, such as ``.3g``."""
        if type(self) not in FAMILIES.values():
            return repr(self)
        values = ", ".join(f"{name}={value:{spec or 'g'}}" for name, value in vars(self).items())
        return f"{type(self).__name__}({values})"

    def _require(self, **checks: Callable[[str, Any], float]) -> None:
        """Replace each named parameter by what its check makes of it."""
        for name, clean in checks.items():
            object.__setattr__(self, name, clean(name, getattr(self, name)))


@dataclass(frozen=True, kw_only=True)
class Weibull(_Family):
    """The Weibull distribution: P(T > t) = exp(-(t / scale) ** shape).

    Parameters
    ----------
    shape : float
        Also called β. Above 1 the hazard rises with age, and below 1 it falls.
    scale : float
        Also called η, or the characteristic life: the age by which 63.2% have failed.

    Examples
    --------
    >>> import relbench as rb
    >>> life = rb.Weibull(shape=2, scale=100)
    >>> print(f"{life.sf(50):.4f} survive 50 h, and the B10 life is {life.ppf(0.1):.1f} h")
    0.7788 survive 50 h, and the B10 life is 32.5 h
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._require(shape=check.positive, scale=check.positive)

    @property
    def mean(self) -> float:
        """The mean."""
        return self.scale * float(special.gamma(1 + 1 / self.shape))

    @property
    def sd(self) -> float:
        """The standard deviation."""
        first, second = special.gammaln([1 + 1 / self.shape, 1 + 2 / self.shape])
        return self.mean * math.sqrt(max(special.expm1(second - 2 * first), 0.0))

    def hazard(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            rate = self.shape / self.scale * (_from_zero(t) / self.scale) ** (self.shape - 1)
        return np.where(np.asarray(t) >= 0, rate, 0.0)

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return (_from_zero(t) / self.scale) ** self.shape

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Array:
        with np.errstate(over="ignore"):
            return self.scale * np.asarray(h, dtype=float) ** (1 / self.shape)

    def cdf(self, t: ArrayLike) -> Array:
        return -np.expm1(-self.cumulative_hazard(t))

    def sf(self, t: ArrayLike) -> Array:
        return np.exp(-self.cumulative_hazard(t))

    def pdf(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore", over="ignore"):
            rise = np.minimum((_from_zero(t) / self.scale) ** (self.shape - 1), 1e300)
        return self.sf(t) * (np.asarray(t) >= 0) * rise * (self.shape / self.scale)

    def ppf(self, p: ArrayLike) -> Array:
        return self.scale * (-special.log1p(-np.asarray(p))) ** (1 / self.shape)

    def isf(self, p: ArrayLike) -> Array:
        return self.scale * (-special.xlogy(1, p)) ** (1 / self.shape)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        _fill_exponential(rng, out)
        with np.errstate(divide="ignore", over="ignore"):
            np.log(out, out=out)  # log and exp together are faster than power
            out *= 1 / self.shape
            np.exp(out, out=out)
            out *= self.scale


@dataclass(frozen=True, init=False)
class Exponential(_Family):
    """The exponential distribution, whose hazard is constant. Give the mean or the rate.

    Parameters
    ----------
    mean : float, optional
        The mean, such as an MTBF or an MTTR.
    rate : float, optional
        The hazard, which is 1 / mean.
    """

    mean: float

    def __init__(self, *, mean: float | None = None, rate: float | None = None) -> None:
        if (mean is None) == (rate is None):
            raise InputError("an exponential distribution takes either mean or rate")
        value = mean if rate is None else 1 / check.positive("rate", rate)
        object.__setattr__(self, "mean", check.positive("mean", value))

    @property
    def rate(self) -> float:
        """The hazard, which is 1 / mean."""
        return 1 / self.mean

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return self.mean

    def hazard(self, t: ArrayLike) -> Array:
        return (np.asarray(t) >= 0) / self.mean

    def cumulative_hazard(self, t: ArrayLike) -> Array:
        return _from_zero(t) / self.mean

    def inverse_cumulative_hazard(self, h: ArrayLike) -> Array:
        return self.mean * np.asarray(h, dtype=float)

    def cdf(self, t: ArrayLike) -> Array:
        return -np.expm1(-_from_zero(t) / self.mean)

    def sf(self, t: ArrayLike) -> Array:
        return np.exp(-_from_zero(t) / self.mean)

    def pdf(self, t: ArrayLike) -> Array:
        return self.sf(t) * (np.asarray(t) >= 0) / self.mean

    def ppf(self, p: ArrayLike) -> Array:
        return -self.mean * special.log1p(-np.asarray(p))

    def isf(self, p: ArrayLike) -> Array:
        return -self.mean * special.xlogy(1, p)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        _fill_exponential(rng, out)
        out *= self.mean


@dataclass(frozen=True, kw_only=True)
class Normal(_Family):
    """The normal distribution. As a life or repair time in a system, it is truncated at zero.

    Parameters
    ----------
    mean : float
        The mean, before any truncation.
    sd : float
        The standard deviation, likewise.
    """

    mean: float
    sd: float

    def __post_init__(self) -> None:
        self._require(mean=check.number, sd=check.positive)

    def _score(self, t: ArrayLike) -> Array:
        return (np.asarray(t, dtype=float) - self.mean) / self.sd

    def _log_sf(self, t: Array) -> Array:
        return special.log_ndtr(-self._score(t))

    def _log_pdf(self, t: Array) -> Array:
        return -0.5 * self._score(t) ** 2 - math.log(self.sd * math.sqrt(math.tau))

    def cdf(self, t: ArrayLike) -> Array:
        return special.ndtr(self._score(t))

    def sf(self, t: ArrayLike) -> Array:
        return special.ndtr(-self._score(t))

    def pdf(self, t: ArrayLike) -> Array:
        return np.exp(-0.5 * self._score(t) ** 2) / (self.sd * math.sqrt(math.tau))

    def ppf(self, p: ArrayLike) -> Array:
        return self.mean + self.sd * special.ndtri(p)

    def isf(self, p: ArrayLike) -> Array:
        return self.mean - self.sd * special.ndtri(p)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = rng.normal(self.mean, self.sd, out.size)


@dataclass(frozen=True, kw_only=True, init=False)
class Lognormal(_Family):
    """The lognormal distribution: ln T is normal.

    Parameters
    ----------
    mu : float
        The mean of ln T. The median of T is exp(mu).
    sigma : float
        The standard deviation of ln T.
    mean, sd : float
        The mean and standard deviation of T itself, in place of ``mu`` and ``sigma``.
    """

    mu: float
    sigma: float

    def __init__(
        self,
        *,
        mu: float | None = None,
        sigma: float | None = None,
        mean: float | None = None,
        sd: float | None = None,
    ) -> None:
        arguments = {"mu": mu, "sigma": sigma, "mean": mean, "sd": sd}
        given = [name for name, value in arguments.items() if value is not None]
        if given == ["mean", "sd"]:
            spread = check.positive("sd", sd) / check.positive("mean", mean)
            variance = math.log1p(spread * spread)
            mu = math.log(check.positive("mean", mean)) - variance / 2
            sigma = math.sqrt(variance)
        elif given != ["mu", "sigma"]:
            raise InputError(
                "a lognormal distribution takes mu and sigma, or mean and sd; "
                f"found {' and '.join(given) or 'none'}"
            )
        object.__setattr__(self, "mu", check.number("mu", mu))
        object.__setattr__(self, "sigma", check.positive("sigma", sigma))

    @property
    def mean(self) -> float:
        """The mean."""
        exponent = self.mu + self.sigma * self.sigma / 2
        return math.exp(exponent) if exponent < 709 else math.inf

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return self.mean * math.sqrt(special.expm1(self.sigma * self.sigma))

    def _score(self, t: ArrayLike) -> Array:
        with np.errstate(divide="ignore"):
            return (np.log(_from_zero(t)) - self.mu) / self.sigma

    def _log_sf(self, t: Array) -> Array:
        return special.log_ndtr(-self._score(t))

    def _log_pdf(self, t: Array) -> Array:
        spread = np.maximum(t, 1e-300) * self.sigma * math.sqrt(math.tau)
        return -0.5 * self._score(t) ** 2 - np.log(spread)

    def cdf(self, t: ArrayLike) -> Array:
        return special.ndtr(self._score(t))

    def sf(self, t: ArrayLike) -> Array:
        return special.ndtr(-self._score(t))

    def pdf(self, t: ArrayLike) -> Array:
        spread = np.maximum(t, 1e-300) * self.sigma * math.sqrt(math.tau)
        return np.exp(-0.5 * self._score(t) ** 2) / spread

    def ppf(self, p: ArrayLike) -> Array:
        return np.exp(self.mu + self.sigma * special.ndtri(p))

    def isf(self, p: ArrayLike) -> Array:
        return np.exp(self.mu - self.sigma * special.ndtri(p))

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        rng.standard_normal(out=out)
        out *= self.sigma
        out += self.mu
        np.exp(out, out=out)


@dataclass(frozen=True, kw_only=True)
class Gamma(_Family):
    """The gamma distribution, with mean ``shape * scale``.

    Parameters
    ----------
    shape : float
        If it is whole, the number of exponential stages that are passed in turn.
    scale : float
        The mean of one stage.
    """

    shape: float
    scale: float

    def __post_init__(self) -> None:
        self._require(shape=check.positive, scale=check.positive)

    @property
    def mean(self) -> float:
        """The mean."""
        return self.shape * self.scale

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return math.sqrt(self.shape) * self.scale

    def cdf(self, t: ArrayLike) -> Array:
        return special.gammainc(self.shape, _from_zero(t) / self.scale)

    def sf(self, t: ArrayLike) -> Array:
        return special.gammaincc(self.shape, _from_zero(t) / self.scale)

    def pdf(self, t: ArrayLike) -> Array:
        log_density = self._log_standard_pdf(_from_zero(t) / self.scale)
        return np.exp(np.minimum(log_density, 690)) * (np.asarray(t) >= 0) / self.scale

    def _log_standard_pdf(self, x: Array) -> Array:
        return special.xlogy(self.shape - 1, x) - x - special.gammaln(self.shape)

    def _log_pdf(self, t: Array) -> Array:
        log_density = self._log_standard_pdf(_from_zero(t) / self.scale) - math.log(self.scale)
        return np.where(t >= 0, log_density, -np.inf)

    def _log_sf(self, t: Array) -> Array:
        direct = np.log(self.sf(t))
        # Where the survival function underflows, its continued fraction has all but converged
        # after two terms.
        x = t / self.scale
        fraction = x + 1 - self.shape + (self.shape - 1) / (x + 3 - self.shape)
        tail = self._log_standard_pdf(x) + np.log(x / fraction)
        return np.where(direct > -690, direct, np.where(x == np.inf, -np.inf, tail))

    def ppf(self, p: ArrayLike) -> Array:
        return self.scale * special.gammaincinv(self.shape, p)

    def isf(self, p: ArrayLike) -> Array:
        return self.scale * special.gammainccinv(self.shape, p)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = rng.gamma(self.shape, self.scale, out.size)


@dataclass(frozen=True)
class Fixed(_Family):
    """A duration that never varies. It has no density, so ``pdf`` is zero.

    Parameters
    ----------
    value : float
        The duration.
    """

    value: float

    def __post_init__(self) -> None:
        self._require(value=check.non_negative)

    @property
    def mean(self) -> float:
        """The mean."""
        return self.value

    @property
    def sd(self) -> float:
        """The standard deviation."""
        return 0.0

    def cdf(self, t: ArrayLike) -> Array:
        return (np.asarray(t) >= self.value) * 1.0

    def sf(self, t: ArrayLike) -> Array:
        return (np.asarray(t) < self.value) * 1.0

    def pdf(self, t: ArrayLike) -> Array:
        return np.zeros(np.shape(t))

    def ppf(self, p: ArrayLike) -> Array:
        return np.zeros(np.shape(p)) + self.value

    def isf(self, p: ArrayLike) -> Array:
        return self.ppf(p)

    def _fill(self, rng: np.random.Generator, out: Array) -> None:
        out[:] = self.value


FAMILIES: dict[str, type[Distribution]] = {
    family.__name__.lower(): family
    for family in (Weibull, Exponential, Normal, Lognormal, Gamma, Fixed)
}
