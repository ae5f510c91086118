"""How a plant is kept running: crews, spares, services, proof tests, shutdowns and their costs."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass

from relbench.core import _checks as check
from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._model.checks import Effect, check_effect, check_names, check_time, store

MAX_STOCK = 1_000_000


@dataclass(frozen=True)
class Crew:
    """People who repair and service components, one member to a job.

    The job with the highest priority goes first, then the one that has waited longest. Nothing is
    interrupted.

    Parameters
    ----------
    size : int, default 1
        How many jobs the crew can do at once.
    """

    size: int = 1

    def __post_init__(self) -> None:
        store(self, size=check.count("size", self.size, most=MAX_STOCK))


@dataclass(frozen=True, init=False)
class Spare:
    """A stock of spare parts. A failure takes one part and orders one.

    With none in stock the component waits, and asks for its crew only once it has its part.

    Parameters
    ----------
    stock : int
        The parts on the shelf at the start. With 0, each part is ordered when it is needed.
    lead_time : Distribution or float
        The time from an order to its delivery. Orders are independent of each other.
    """

    stock: int
    lead_time: Distribution

    def __init__(self, stock: int, lead_time: Distribution | float) -> None:
        store(
            self,
            stock=check.count("stock", stock, least=0, most=MAX_STOCK),
            lead_time=check_time("lead_time", lead_time),
        )


@dataclass(frozen=True, init=False)
class Service:
    """Preventive work on one component, which is down while it lasts.

    Parameters
    ----------
    every : float
        The interval between services.
    policy : {"age", "calendar"}, default "age"
        By age, a service is due after ``every`` of running since the last service or perfect
        repair. By calendar, it is due at fixed times, and is skipped if the component is down.
    duration : Distribution or float, default 0
        How long a service takes.
    effect : {"perfect", "minimal"} or float, default "perfect"
        The share of the component's age that a service removes.
    first : float, optional
        When the first service by calendar is due. The default is ``every``.
    """

    every: float
    policy: str
    duration: Distribution
    effect: Effect
    first: float | None

    def __init__(
        self,
        every: float,
        *,
        policy: str = "age",
        duration: Distribution | float = 0.0,
        effect: Effect = "perfect",
        first: float | None = None,
    ) -> None:
        store(
            self,
            every=check.positive("every", every),
            policy=check.choice("policy", policy, ("age", "calendar")),
            duration=check_time("duration", duration),
            effect=check_effect(effect, "effect"),
            first=None if first is None else check.non_negative("first", first),
        )
        if first is not None and policy == "age":
            raise InputError("first has no effect on a service by age; set policy to 'calendar'")


@dataclass(frozen=True, init=False)
class ProofTest:
    """A periodic test of a component whose failures are unseen until a test finds them.

    Parameters
    ----------
    every : float
        The interval between tests.
    first : float, optional
        When the first test is due. The default is ``every``; other values stagger the tests.
    coverage : float, default 1
        The share of unseen failures that the test can find. The others pass every test, and stay
        until a shutdown renews the component.
    duration : Distribution or float, default 0
        How long a test keeps the component down. A failure is found at its end.
    diagnostic_coverage : float, default 0
        The share of failures that are seen at once and need no test: DC in IEC 61508.
    """

    every: float
    first: float | None
    coverage: float
    duration: Distribution
    diagnostic_coverage: float

    def __init__(
        self,
        every: float,
        *,
        first: float | None = None,
        coverage: float = 1.0,
        duration: Distribution | float = 0.0,
        diagnostic_coverage: float = 0.0,
    ) -> None:
        store(
            self,
            every=check.positive("every", every),
            first=None if first is None else check.non_negative("first", first),
            coverage=check.probability("coverage", coverage),
            duration=check_time("duration", duration),
            diagnostic_coverage=check.probability("diagnostic_coverage", diagnostic_coverage),
        )
        _check_fits(self.duration, self.every)


@dataclass(frozen=True, init=False)
class Shutdown:
    """A planned stop of the whole plant. The system is down, and nothing ages.

    Parameters
    ----------
    every : float
        The interval from the start of one shutdown to the start of the next.
    duration : Distribution or float
        How long a shutdown lasts.
    first : float, optional
        When the first one starts. The default is ``every``.
    renews : list of str, optional
        The components or standby groups that come back new at its end, whatever their state.
        The default is all of them.
    """

    every: float
    duration: Distribution
    first: float | None
    renews: tuple[str, ...] | None

    def __init__(
        self,
        every: float,
        duration: Distribution | float,
        *,
        first: float | None = None,
        renews: Iterable[str] | None = None,
    ) -> None:
        store(
            self,
            every=check.positive("every", every),
            duration=check_time("duration", duration),
            first=None if first is None else check.non_negative("first", first),
            renews=None if renews is None else check_names("renews", renews, least=0),
        )
        _check_fits(self.duration, self.every)
        if self.renews == () and self.duration == Fixed(0):
            raise InputError("a shutdown that takes no time and renews nothing has no effect")


@dataclass(frozen=True, kw_only=True)
class Costs:
    """What the work on one component costs. A job is charged when it starts.

    Parameters
    ----------
    repair : float, default 0
        The cost of one repair, with its spare part.
    service : float, default 0
        The cost of one service.
    """

    repair: float = 0.0
    service: float = 0.0

    def __post_init__(self) -> None:
        store(
            self,
            repair=check.non_negative("repair", self.repair),
            service=check.non_negative("service", self.service),
        )


def _check_fits(duration: Distribution, every: float) -> None:
    typical = float(duration.ppf(0.5))
    if typical >= every:
        raise InputError(f"duration ({typical:g}) must be shorter than every ({every:g})")
