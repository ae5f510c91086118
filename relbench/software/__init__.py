"""Software reliability: defect dynamics and nine classical growth models."""

from relbench.software._comparison import Comparison, compare
from relbench.software._dynamics import Dynamics, dynamics
from relbench.software._fit import Fit, fit
from relbench.software._forecast import Forecast
from relbench.software._models import MODELS
from relbench.software._reading import musa_series, read_failures
from relbench.software._series import FailureSeries

__all__ = [
    "MODELS",
    "Comparison",
    "Dynamics",
    "FailureSeries",
    "Fit",
    "Forecast",
    "compare",
    "dynamics",
    "fit",
    "musa_series",
    "read_failures",
]
