"""Markov models: stiff chains in continuous time, and closed queueing networks."""

from relbench.markov._chain import Chain, read_chain
from relbench.markov._transient import (
    Availability,
    Reliability,
    Transient,
    availability,
    reliability,
    transient,
)

__all__ = [
    "Availability",
    "Chain",
    "Reliability",
    "Transient",
    "availability",
    "read_chain",
    "reliability",
    "transient",
]
