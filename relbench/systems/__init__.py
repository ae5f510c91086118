"""Availability and reliability of systems of components, exactly and by simulation."""

from relbench.systems._exact import (
    Availability,
    Reliability,
    SteadyState,
    availability,
    importance,
    reliability,
    steady_state,
)
from relbench.systems._model import Component, System
from relbench.systems._modelfile import load, save
from relbench.systems._simulation import EventSimulation, Simulation, simulate
from relbench.systems._structure import Structure

__all__ = [
    "Availability",
    "Component",
    "EventSimulation",
    "Reliability",
    "Simulation",
    "SteadyState",
    "Structure",
    "System",
    "availability",
    "importance",
    "load",
    "reliability",
    "save",
    "simulate",
    "steady_state",
]
