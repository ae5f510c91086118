"""Synthetic plants, generated one event at a time by code that shares nothing with the package."""

import numpy as np
import pandas as pd
import pytest


class Plant:
    """A feed, two pumps in parallel and two of three fans, with random true laws.

    Lives are Weibull or lognormal and renewed, or (one in four) ageing or improving under minimal
    repair. Repairs are lognormal or Weibull.
    """

    structure = "feed & (pump_a | pump_b) & at_least(2, fan_1, fan_2, fan_3)"
    names = ("feed", "pump_a", "pump_b", "fan_1", "fan_2", "fan_3")

    def __init__(self, seed, failures=25, past=1000.0, future=500.0):
        rng, rows = np.random.default_rng(seed), []
        self.past, self.end = past, past + future
        for name in self.names:
            kind, mean = rng.choice(4), past / (failures * rng.uniform(0.6, 1.6))
            shape, beta = rng.uniform(0.8, 2.5), rng.choice([0.6, 1.6])
            repair, spread = mean * rng.uniform(0.05, 0.25), rng.uniform(0.4, 1.0)
            skewed, now, age = rng.random() < 0.5, 0.0, 0.0
            while True:
                if kind == 0:
                    damage = (age / past) ** beta + rng.exponential() * mean / past
                    life = past * damage ** (1 / beta) - age
                else:
                    life = mean * (
                        rng.lognormal(-0.3, 1 / shape) if kind == 1 else rng.weibull(shape)
                    )
                if (down := now + life) > self.end:
                    break
                now = down + repair * (
                    rng.lognormal(0, spread) if skewed else rng.weibull(1 / spread)
                )
                age += life
                rows.append((name, down, now))
        self.outages = pd.DataFrame(rows, columns=["component", "down", "up"])

    def outcome(self):
        """The system's failures and downtime after the past."""
        names, down, up = (self.outages[column].to_numpy() for column in self.outages)
        edges = np.unique(np.clip([*down, *up, 0, self.end], self.past, self.end))
        inside = (down[:, None] <= edges[:-1]) & (edges[:-1] < up[:, None])
        feed, a, b, *fans = (inside[names == name].any(axis=0) for name in self.names)
        stopped = feed | (a & b) | (np.sum(fans, axis=0) > 1)
        return np.sum(stopped[1:] & ~stopped[:-1]), np.diff(edges) @ stopped


@pytest.fixture
def plant():
    return Plant
