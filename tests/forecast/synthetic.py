"""Synthetic plants and fleets, generated one event at a time by code apart from the package."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

PAST = 1000.0
PLANT = "feed & (pump_a | pump_b) & at_least(2, fan_1, fan_2, fan_3)"
PLANT_NAMES = ("feed", "pump_a", "pump_b", "fan_1", "fan_2", "fan_3")


@dataclass
class Case:
    """Outages up to ``end``, of which a forecast sees those before ``PAST``."""

    outages: pd.DataFrame
    names: tuple
    end: float
    structure: str | None = None
    alike: tuple = ()
    start: dict | None = None
    timed: bool = True

    def outcome(self):
        """The failures and downtime after the past: the system's, or without one the totals."""
        names, down, up = (self.outages[column].to_numpy() for column in self.outages)
        if self.structure is None:
            lost = np.clip(up, PAST, self.end) - np.clip(down, PAST, self.end)
            return np.sum(down > PAST), lost.sum()

        edges = np.unique(np.clip([*down, *up, 0, self.end], PAST, self.end))
        inside = (down[:, None] <= edges[:-1]) & (edges[:-1] < up[:, None])
        feed, a, b, *fans = (inside[names == name].any(axis=0) for name in self.names)
        stopped = feed | (a & b) | (np.sum(fans, axis=0) > 1)
        return np.sum(stopped[1:] & ~stopped[:-1]), np.diff(edges) @ stopped


def weibull_life(rng, shape, scale, kept=0.0):
    """The next uptime, each time it is called; a repair leaves the share ``kept`` of the age."""
    age = 0.0

    def uptime(now):
        nonlocal age
        fails_at = scale * ((age / scale) ** shape + rng.exponential()) ** (1 / shape)
        worked = fails_at - age
        age = kept * fails_at
        return worked

    return uptime


def lognormal_life(rng, median, sigma):
    return lambda now: median * rng.lognormal(0, sigma)


def with_repeats(rng, life, chance, delay):
    return lambda now: rng.exponential(delay) if now and rng.random() < chance else life(now)


def following(rng, times, rates):
    """A life whose hazard is ``rates`` on the calendar, at evenly spaced ``times``."""
    total = np.r_[0, np.cumsum(rates[:-1] * np.diff(times))]

    def uptime(now):
        level = np.interp(now, times, total) + rng.exponential()
        return max(np.interp(level, total, times, right=np.inf) - now, 0)

    return uptime


def random_repair(rng, typical):
    spread = rng.uniform(0.4, 1.0)
    if rng.random() < 0.5:
        return lambda: typical * rng.lognormal(0, spread)
    return lambda: typical * rng.weibull(1 / spread)


def run(parts, end, start=None, **options):
    """``parts`` maps each name to its functions for uptimes and for repair times."""
    rows = []
    for name, (life, repair) in parts.items():
        now = start[name] if start else 0.0
        while (down := now + life(now)) <= end:
            now = down + repair()
            rows.append((name, down, now))
    outages = pd.DataFrame(rows, columns=["component", "down", "up"])
    return Case(outages, tuple(parts), end, start=start, **options)


def plant(rng, failures=25, end=1500.0, kinds=("trend", "lognormal", "weibull", "weibull")):
    """A feed, two pumps in parallel and two of three fans, each with distributions of its own."""
    parts = {}
    for name in PLANT_NAMES:
        count = failures * rng.uniform(0.6, 1.6)
        mean = PAST / count
        shape = rng.uniform(0.8, 2.5)
        beta = rng.choice([0.6, 1.6])
        ageing = rng.uniform(1.3, 2.5)
        lives = {
            "trend": weibull_life(rng, beta, PAST / count ** (1 / beta), kept=1),
            "ageing": weibull_life(rng, ageing, PAST / count ** (1 / ageing), kept=1),
            "lognormal": lognormal_life(rng, 0.75 * mean, 1 / shape),
            "weibull": weibull_life(rng, shape, mean),
            "repeats": with_repeats(rng, weibull_life(rng, 1, 1.5 * mean), 0.35, mean / 50),
        }
        typical = min(mean, 100) * rng.uniform(0.05, 0.25)
        parts[name] = lives[rng.choice(kinds)], random_repair(rng, typical)
    return run(parts, end, structure=PLANT)


def fleet(rng, life, size=50, end=1250.0, alike=("*",), **options):
    """Units with one distribution of repairs. ``life()`` makes each one's function for uptimes."""
    repair = random_repair(rng, 3.0)
    parts = {f"unit_{number}": (life(), repair) for number in range(size)}
    return run(parts, end, alike=alike, **options)


def young_fleet(rng, **options):
    scale = rng.uniform(600, 1400)
    return fleet(rng, lambda: weibull_life(rng, 3, scale), **options)


def staggered_fleet(rng):
    start = {f"unit_{number}": rng.uniform(0, 800) * (number > 0) for number in range(40)}
    return fleet(rng, lambda: weibull_life(rng, 2, 300), 40, start=start)


def calendar_fleet(rng, rates, size=20):
    times = np.linspace(0, 1250, rates.size)
    return fleet(rng, lambda: following(rng, times, rates), size)


def storms(rng):
    """A rate that is forty times its usual level on one day in 40."""
    return calendar_fleet(rng, np.where(rng.random(1251) < 0.025, 0.12, 0.003), size=30)


def drifting(rng):
    return calendar_fleet(rng, 0.01 * np.exp(np.cumsum(rng.normal(0, 0.05, 126))))


def batches(rng):
    """One system whose failures come in bursts of three on average, logged without repair times."""
    parents = rng.uniform(-50, 1250, rng.poisson(50))
    times = np.repeat(parents, rng.poisson(3, parents.size))
    times = np.sort(times + rng.exponential(3, times.size))
    times = times[(times > 0) & (times < 1250)]
    outages = pd.DataFrame({"component": "a", "down": times, "up": times})
    return Case(outages, ("a",), 1250.0, timed=False)


SCENARIOS = {
    "plant, 25 failures a component": plant,
    "plant, 8 failures a component": lambda rng: plant(rng, 8),
    "sparse plant, 2 failures a component": lambda rng: plant(rng, 2),
    "ageing plant": lambda rng: plant(rng, 12, 1250.0, kinds=["ageing"]),
    "plant with repeat failures": lambda rng: plant(rng, 20, 1250.0, kinds=["repeats"]),
    "young fleet of 50, shape 3": young_fleet,
    "young fleet, not declared alike": lambda rng: young_fleet(rng, alike=()),
    "sparse fleet of 60": lambda rng: fleet(rng, lambda: weibull_life(rng, 1, 4000), 60, 1500.0),
    "sparse fleet, rates differ": lambda rng: fleet(
        rng, lambda: weibull_life(rng, 1, 800 * rng.lognormal(0, 0.8)), 30, alike=()
    ),
    "fleet with a constant rate": lambda rng: fleet(rng, lambda: weibull_life(rng, 1, 200), 20),
    "steady fleet of 30": lambda rng: fleet(rng, lambda: weibull_life(rng, 1.5, 80), 30),
    "ageing fleet, minimal repair": lambda rng: fleet(
        rng, lambda: weibull_life(rng, 2, 450, kept=1), 20
    ),
    "ageing fleet, imperfect repair": lambda rng: fleet(
        rng, lambda: weibull_life(rng, 2.5, 400, kept=0.65), 20
    ),
    "ageing fleet, exponential rise": lambda rng: calendar_fleet(
        rng, 0.003 * np.exp(np.linspace(0, 1.5, 126))
    ),
    "ageing fleet, steep exponential rise": lambda rng: calendar_fleet(
        rng, 0.002 * np.exp(np.linspace(0, 3, 126))
    ),
    "improving fleet, exponential fall": lambda rng: calendar_fleet(
        rng, 0.02 * np.exp(np.linspace(0, -2, 126))
    ),
    "fleet that joins over time": staggered_fleet,
    "fleet with repeat failures": lambda rng: fleet(
        rng, lambda: with_repeats(rng, weibull_life(rng, 1, 500), 0.35, 1.0)
    ),
    "fleet in storms": storms,
    "fleet with a drifting rate": drifting,
    "one system, 15 failures": lambda rng: fleet(rng, lambda: weibull_life(rng, 1, 65), 1, 1500.0),
    "one ageing system": lambda rng: fleet(rng, lambda: weibull_life(rng, 2, 160, kept=1), 1),
    "one system in bursts, no repair times": batches,
}
