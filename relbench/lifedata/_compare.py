"""Several families fitted to the same data, ranked by Akaike's criterion.

AIC = 2 (parameters - log-likelihood). Every likelihood is that of the times themselves, so the
families compare directly. A model's weight is proportional to exp(-AIC / 2).
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._errors import FitError, InputError, warn
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance
from relbench.lifedata._data import lives_of
from relbench.lifedata._diagnostics import fragility
from relbench.lifedata._fit import LifeFit, as_result
from relbench.lifedata._model import fit_lives
from relbench.lifedata._reading.read import read_lives
from relbench.lifedata._solver.families import FAMILIES, family_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Comparison(Result):
    """The fits of several families to one table.

    Attributes
    ----------
    fits : mapping of str to LifeFit
        Each family's fit, by rising AIC.
    refused : mapping of str to str
        Why each of the other families has no estimate.
    """

    fits: Mapping[str, LifeFit]
    refused: Mapping[str, str]

    @property
    def best(self) -> LifeFit:
        """The fit with the lowest AIC."""
        return next(iter(self.fits.values()))

    @property
    def method(self) -> str:
        """How the families were fitted and ranked."""
        return "maximum likelihood, ranked by AIC"

    @property
    def cautions(self) -> tuple[str, ...]:
        """The cautions of the best fit."""
        return self.best.cautions

    @property
    def time_unit(self) -> str:
        """The unit of the lives, if the table states one."""
        return self.best.time_unit

    @property
    def provenance(self) -> Provenance:
        """Which column served as what, and which rows were left out."""
        return self.best.provenance

    def to_frame(self) -> pd.DataFrame:
        rows = [(len(f.parameters), f.log_likelihood, f.aic, f.bic) for f in self.fits.values()]
        index = pd.Index(list(self.fits), name="distribution")
        frame = pd.DataFrame(rows, index, ["parameters", "log-likelihood", "AIC", "BIC"])
        frame["AIC above best"] = frame["AIC"] - self.best.aic
        weight = np.exp(-frame["AIC above best"] / 2)
        return frame.assign(weight=weight / weight.sum())

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each family's distance from the best.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn in.
        """
        ax = plotting.axes(ax)
        bars = ax.barh(list(self.fits), self.to_frame()["AIC above best"])
        ax.bar_label(bars, fmt="%.1f", padding=3)
        ax.set(xlabel="AIC above the best (below 2: as good)", ylabel="distribution")
        ax.invert_yaxis()
        return ax

    def _heading(self) -> str:
        return "Life distributions by maximum likelihood, best first"

    def _facts(self) -> Mapping[str, Any]:
        return {f"no {name} fit": cause for name, cause in self.refused.items()}


def compare(
    table: Any,
    *,
    distributions: Sequence[str] = tuple(FAMILIES),
    stresses: Mapping[str, str] | str | None = None,
    limited: bool = False,
    threshold: bool = False,
    level: float = 0.95,
    **options: Any,
) -> Comparison:
    """Fit several families to one table, and rank them.

    Parameters
    ----------
    table : path, pandas.DataFrame or LifeTable
        As for ``fit``.
    distributions : sequence of str
        The families; by default all four.
    stresses : mapping or "auto", optional
        As for ``fit``.
    limited, threshold : bool
        Whether every family gets a limited failing fraction, or a threshold.
    level : float
        The confidence level of intervals.
    **options
        The columns and the other options of ``read``.

    Returns
    -------
    Comparison
        The fits, best first, and the cause for each family that has no estimate.

    Raises
    ------
    FitError
        If no family has an estimate.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import lifedata
    >>> table = pd.DataFrame({"hours": [12, 15, 21, 22, 30, 44, 71, 190]})
    >>> lifedata.compare(table).best.distribution
    'lognormal'
    """
    names = [distributions] if isinstance(distributions, str) else distributions
    families = [family_named(name) for name in names]
    if not families:
        raise InputError("distributions is empty: name at least one")
    level = check.confidence(level)
    data = read_lives(table, {"stresses": stresses, **options})

    models = []
    errors = {}
    for family in families:
        try:
            models.append(
                fit_lives(lives_of(data), family, level, limited=limited, threshold=threshold)
            )
        except FitError as error:
            errors[family.name] = error
    if not models:
        raise next(iter(errors.values()))

    models.sort(key=lambda fitted: len(fitted.names) - fitted.model.value)
    if fragile := fragility(models[0]):
        warn(fragile)
    fits = {fitted.family.name: as_result(fitted, data) for fitted in models}
    return Comparison(fits, {name: str(error) for name, error in errors.items()})
