import numpy as np
import pytest

from relbench import markov


@pytest.fixture(scope="session")
def stiff():
    """A maker of random generators with rates from 1e-6 to 1e6."""

    def make(seed, n, density=0.3, ring=False):
        rng = np.random.default_rng(seed)
        links = rng.random((n, n)) < density
        links |= np.eye(n, k=1, dtype=bool) | bool(ring) * np.eye(n, k=1 - n, dtype=bool)
        rates = 10 ** rng.uniform(-6, 6, (n, n)) * links
        np.fill_diagonal(rates, 0)
        return rates - np.diag(rates.sum(axis=1))

    return make


@pytest.fixture
def unit():
    transitions = [("up", "down", "lambda"), ("down", "up", "mu")]
    return markov.Chain(transitions, parameters={"lambda": 1e-6, "mu": 10}, down="down")


@pytest.fixture
def pair():
    """Two units and one repairer."""
    transitions = {(2, 1): "2*lam", (1, 2): "mu", (1, 0): "lam", (0, 1): "mu"}
    return markov.Chain(transitions, parameters={"lam": 1e-6, "mu": 1e3}, down=[0])
