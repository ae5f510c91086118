"""Availability and reliability of systems and phased missions, exactly and by simulation."""

from relbench.systems._exact import (
    Availability,
    Reliability,
    SteadyState,
    availability,
    importance,
    reliability,
    steady_state,
)
from relbench.systems._mission import Maintenance, Mission, Phase
from relbench.systems._model import Component, System
from relbench.systems._modelfile import load, save
from relbench.systems._simulation import EventSimulation, MissionSimulation, Simulation, simulate
from relbench.systems._structure import Structure

__all__ = [
    "Availability",
    "Component",
    "EventSimulation",
    "Maintenance",
    "Mission",
    "MissionSimulation",
    "Phase",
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
