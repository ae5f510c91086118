"""Two like channels in parallel, with partial built-in test and repair only on the ground.

A channel fails at rate λ, and the test detects its failure with probability η. A detected failure
is repaired after the flight, a latent one never. The system is lost once both channels are down.

*Exact.* A channel fails within a flight of length τ with probability p = 1 − q = 1 − exp(−λτ).
From one take-off to the next, over the states (both good, one latent, lost),

        | q² + 2pqη   2pq(1 − η)   p² |
    P = |     0           q        p  |
        |     0           0        1  |

Powers of P come from repeated squaring, in which no term is negative and the diagonal is taken
from its logarithm. Tiny probabilities so keep their digits over any number of flights.

*Markov.* Spiridonov, Stepanyants and Victorova (2012) let the rest of the flight after a detected
failure be exponential with mean τ/2, which gives a chain in continuous time.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._curves import CurveResult
from relbench.core._errors import InputError, warn

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_FLIGHTS = 1e15
_METHODS = {"exact": "exact (flight by flight)", "markov": "Markov approximation"}


@dataclass(frozen=True, repr=False, eq=False)
class DuplicatedSystem(CurveResult):
    """The risk of losing both channels over time, from `duplicated_system`.

    Attributes
    ----------
    rate : float
        One channel's failure rate.
    detection : float
        The share of the failures that the test detects.
    flight : float
        The time between visits to the ground.
    times : numpy.ndarray
        The operating times, as given.
    unreliability : numpy.ndarray
        The probability that the system has been lost by each time.
    latent : numpy.ndarray
        The probability that it runs on one channel, and nobody knows.
    method : str
        "exact" or "markov".
    time_unit : str
        The unit of the times, or "" if none was named.
    """

    rate: float
    detection: float
    flight: float
    times: Array
    unreliability: Array
    latent: Array
    method: str
    time_unit: str = ""

    @property
    def gain(self) -> Array:
        """How many times as likely the loss would be without any test; 1 at time zero."""
        untested = np.expm1(-self.rate * self.times) ** 2
        ones = np.ones(self.times.size)
        return np.divide(untested, self.unreliability, out=ones, where=self.unreliability > 0)

    def _columns(self) -> Mapping[str, Array]:
        return {"unreliability": self.unreliability, "latent": self.latent, "gain": self.gain}

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the probability of loss over time.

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
        curve = self.to_frame()["unreliability"].sort_index()
        label = f"{100 * self.detection:g}% detected, {_METHODS[self.method]}"
        ax.plot(curve.index, curve.to_numpy(), "o-" if len(curve) < 20 else "-", label=label)
        unit = f" ({plotting.plain(self.time_unit)})" if self.time_unit else ""
        ax.set(xlabel=f"operating time{unit}", ylabel="probability of system failure")
        ax.legend()
        return ax

    def _heading(self) -> str:
        return f"Duplicated system, {_METHODS[self.method]}"

    def _facts(self) -> Mapping[str, Any]:
        return {"failure rate": self.rate, "detection": self.detection, "flight": self.flight}


def conditional_life(rate: float, flight: ArrayLike) -> Any:
    """Compute the mean time to an exponential failure, given that it comes within the flight.

    This is eq. (1) of [1]_, which equals 1/λ − τ/(exp(λτ) − 1).

    Parameters
    ----------
    rate : float
        The failure rate, λ.
    flight : float or array_like
        The length of the flight, τ.

    Returns
    -------
    float or numpy.ndarray
        The mean time from take-off, for each length.

    References
    ----------
    .. [1] I. B. Spiridonov, A. S. Stepanyants and V. S. Victorova, "Design testability analysis
       of avionic systems", 2012.

    Examples
    --------
    >>> from relbench import safety
    >>> round(safety.conditional_life(1e-5, 2), 4)
    1.0
    """
    rate = check.positive("rate", rate)
    lengths = check.time_points(flight, "flight")
    hazards = rate * lengths

    # For a short flight the two terms cancel, and their series takes over. Each form sees only
    # arguments at which it is safe.
    small = np.minimum(hazards, 0.05)
    series = lengths * (1 / 2 - small / 12 + small**3 / 720 - small**5 / 30240)
    large = np.clip(hazards, 0.05, 700)
    closed_form = (1 - large / np.expm1(large)) / rate

    mean = np.where(hazards < 0.05, series, closed_form)
    return mean if np.ndim(flight) else float(mean[0])


def duplicated_system(
    times: ArrayLike,
    *,
    rate: float,
    detection: float,
    flight: float,
    method: str = "exact",
    repair_rate: float | None = None,
    time_unit: str = "",
) -> DuplicatedSystem:
    """Compute the probability of losing both channels, starting with both good.

    Parameters
    ----------
    times : float or array_like
        The operating times.
    rate : float
        One channel's failure rate.
    detection : float
        The share of the failures that are detected, and so repaired after the flight.
    flight : float
        The time between visits to the ground.
    method : {"exact", "markov"}, default "exact"
        Flight by flight, or by the Markov chain of [1]_.
    repair_rate : float, optional
        The rate of repair on the ground, for the chain. By default repair takes no time.
    time_unit : str, optional
        The unit of the times and of the rates, for labels.

    Returns
    -------
    DuplicatedSystem
        The probabilities at each time, and the gain over a system that has no test.

    References
    ----------
    .. [1] I. B. Spiridonov, A. S. Stepanyants and V. S. Victorova, "Design testability analysis
       of avionic systems", 2012.

    Examples
    --------
    >>> from relbench import safety
    >>> year = safety.duplicated_system(8760, rate=1e-5, detection=0.99, flight=2)
    >>> print(f"{year.unreliability[0]:.2e} {year.gain[0]:.0f}")
    7.62e-05 92
    """
    points = check.time_points(times)
    method = check.choice("method", method, _METHODS)
    rate = check.positive("rate", rate)
    flight = check.positive("flight", flight)
    detection = check.probability("detection", detection)
    if points.max() > MAX_FLIGHTS * flight:
        raise InputError(f"the times span more flights than the limit of {MAX_FLIGHTS:g}")
    if repair_rate is not None and method == "exact":
        raise InputError("repair_rate needs method='markov': the exact model counts time in flight")

    if method == "markov":
        states = _markov(points, rate, detection, flight, repair_rate)
    else:
        states = _exact(points, rate, detection, flight)
    return DuplicatedSystem(
        rate, detection, flight, points, states.lost, states.latent, method, str(time_unit)
    )


class _States(NamedTuple):
    """The probabilities, at each time, of two good channels, a latent failure, and loss."""

    good: Array
    latent: Array
    lost: Array


def _exact(times: Array, rate: float, detection: float, flight: float) -> _States:
    flights, rest = np.divmod(times, flight)
    start = _after_flights(flights.astype(np.int64), rate * flight, detection)

    # The flight that is under way.
    fails = -np.expm1(-rate * rest)
    lasts = np.exp(-rate * rest)
    return _States(
        good=start.good * lasts**2,
        latent=(start.latent + 2 * start.good * fails * (1 - detection)) * lasts,
        lost=np.minimum(start.lost + start.good * fails**2 + start.latent * fails, 1.0),
    )


def _after_flights(flights: Array, hazard: float, detection: float) -> _States:
    """The first row of P to these powers. ``hazard`` is a flight's cumulative hazard, λτ."""
    fails = -math.expm1(-hazard)
    good_to_latent = 2 * fails * math.exp(-hazard) * (1 - detection)
    good_to_lost = fails * fails
    leaves_good = good_to_latent + good_to_lost
    log_stays_good = math.log1p(-leaves_good) if leaves_good < 1 else -math.inf
    log_stays_latent = -hazard

    good = np.ones(flights.size)
    latent = np.zeros(flights.size)
    lost = np.zeros(flights.size)
    while flights.any():
        stays_good = math.exp(log_stays_good)
        stays_latent = math.exp(log_stays_latent)
        latent_to_lost = -math.expm1(log_stays_latent)

        # Apply this power of P where the number of flights has this binary digit.
        odd = flights % 2 == 1
        lost[odd] += good[odd] * good_to_lost + latent[odd] * latent_to_lost
        latent[odd] = good[odd] * good_to_latent + latent[odd] * stays_latent
        good[odd] *= stays_good

        # Square it. The first line needs the second one's value from before.
        good_to_lost = good_to_lost * (1 + stays_good) + good_to_latent * latent_to_lost
        good_to_latent *= stays_good + stays_latent
        log_stays_good *= 2
        log_stays_latent *= 2
        flights = flights // 2
    return _States(good, latent, lost)


def _markov(
    times: Array, rate: float, detection: float, flight: float, repair_rate: float | None
) -> _States:
    from relbench import markov

    if rate * flight > 0.1:
        warn(
            f"the Markov approximation needs flights far shorter than a channel's life, but "
            f"rate × flight is {rate * flight:.3g}; use method='exact'"
        )

    good, detected, latent, lost, in_repair = range(5)
    generator = np.zeros((5, 5))
    generator[good, detected] = 2 * rate * detection
    generator[good, latent] = 2 * rate * (1 - detection)
    generator[[detected, latent], lost] = rate
    if repair_rate is None:
        generator[detected, good] = 2 / flight
    else:
        generator[detected, in_repair] = 2 / flight
        generator[in_repair, good] = check.positive("repair_rate", repair_rate)
    generator -= np.diag(generator.sum(axis=1))

    states = markov.transient(generator, np.eye(5)[good], times).probabilities
    return _States(states[:, good], states[:, latent], states[:, lost])
