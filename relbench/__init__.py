"""A notebook-driven workbench for reliability and availability.

The names here serve every topic. The methods live in the topic packages, such as
``relbench.systems``. Everything loads on first use, so that the command line starts at once.
"""

from typing import TYPE_CHECKING

from relbench.core._lazy import lazy_names

if TYPE_CHECKING:
    from relbench.core._cross_entropy import cross_entropy
    from relbench.core._errors import AccuracyWarning, DataWarning, FitError, InputError
    from relbench.core._laws.base import Distribution
    from relbench.core._laws.distributions import (
        Exponential,
        Fixed,
        Gamma,
        Lognormal,
        Normal,
        Weibull,
    )
    from relbench.core._results import Estimate
    from relbench.core._tables.read_table import read_table

__version__ = "0.1.0"

__all__ = [
    "AccuracyWarning",
    "DataWarning",
    "Distribution",
    "Estimate",
    "Exponential",
    "FitError",
    "Fixed",
    "Gamma",
    "InputError",
    "Lognormal",
    "Normal",
    "Weibull",
    "cross_entropy",
    "read_table",
]

__getattr__, __dir__ = lazy_names(
    __name__,
    {
        "core._laws.base": "Distribution",
        "core._laws.distributions": "Exponential Fixed Gamma Lognormal Normal Weibull",
        "core._errors": "AccuracyWarning DataWarning FitError InputError",
        "core._cross_entropy": "cross_entropy",
        "core._tables.read_table": "read_table",
        "core._results": "Estimate",
    },
)
