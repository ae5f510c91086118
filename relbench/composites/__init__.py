"""Strength and fatigue of unidirectional fibre composites, by bundles and Markov chains."""

from relbench.composites._daniels import Bundle, DanielsSequence, daniels_bundle, daniels_sequence
from relbench.composites._fit import CompositeFit, fit
from relbench.composites._specimen import SNCurve, Specimen
from relbench.composites._volume import PlasticMatrix, Volume

__all__ = [
    "Bundle",
    "CompositeFit",
    "DanielsSequence",
    "PlasticMatrix",
    "SNCurve",
    "Specimen",
    "Volume",
    "daniels_bundle",
    "daniels_sequence",
    "fit",
]
