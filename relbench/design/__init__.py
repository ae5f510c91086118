"""Designing for reliability: U-functions, redundancy, protection and acceptability regions."""

from relbench.design._building import build_region
from relbench.design._composition import compose, parallel, series
from relbench.design._grid import Grid
from relbench.design._margins import Centre
from relbench.design._protection import (
    ProtectionFrontier,
    ProtectionPlan,
    allocate_protection,
    protection_frontier,
)
from relbench.design._redundancy import (
    Allocation,
    RedundancyFrontier,
    allocate_redundancy,
    redundancy_frontier,
)
from relbench.design._region import Region, Section, load_region
from relbench.design._stability import Stability, protection_stability
from relbench.design._ufunction import Adequacy, UFunction
from relbench.design._yield import Yield

__all__ = [
    "Adequacy",
    "Allocation",
    "Centre",
    "Grid",
    "ProtectionFrontier",
    "ProtectionPlan",
    "RedundancyFrontier",
    "Region",
    "Section",
    "Stability",
    "UFunction",
    "Yield",
    "allocate_protection",
    "allocate_redundancy",
    "build_region",
    "compose",
    "load_region",
    "parallel",
    "protection_frontier",
    "protection_stability",
    "redundancy_frontier",
    "series",
]
