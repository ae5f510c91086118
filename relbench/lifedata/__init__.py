"""Life laws fitted to censored data and to accelerated life tests."""

from relbench.lifedata._compare import Comparison, compare
from relbench.lifedata._fit import LifeFit, fit

__all__ = ["Comparison", "LifeFit", "compare", "fit"]
