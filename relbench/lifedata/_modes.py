"""Several failure modes that compete for the same units.

If the modes are independent, the likelihood is a product with one factor for each. So a mode is
fitted alone, with the failures of the others as survivors, and the cumulative hazards then add.

The likelihood region of all the modes shares its depth among them. A bound on the summed hazard
is therefore the best way to share that depth out, and needs only each mode's own bounds.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import FitError, InputError, suggest, warn
from relbench.core._laws.base import Distribution
from relbench.core._results import Estimate, Result
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Column
from relbench.lifedata import _plots
from relbench.lifedata._data import Lives, lives_of
from relbench.lifedata._distributions import FirstFailure
from relbench.lifedata._fit import LifeFit, Stresses, as_result, checked_share, settings
from relbench.lifedata._model import Fitted, ends_of, fit_lives
from relbench.lifedata._reading.read import read_lives
from relbench.lifedata._solver.families import FAMILIES, Family, family_named

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_MODES = 30
PARTS = 400  # the depth of the region is shared out in this many parts


@dataclass(frozen=True, repr=False, eq=False)
class ModeFit(Result):
    """A fit for each failure mode, and the life of a unit that is exposed to them all.

    Attributes
    ----------
    fits : mapping of str to LifeFit
        Each mode's life, as if the others did not exist. The commonest comes first.
    level : float
        The confidence level of intervals, unless another is given.
    cautions : tuple of str
        Sentences on what limits the trust in these fits.
    provenance : Provenance
        Which column served as what, and which rows were left out.
    time_unit : str
        The unit that the headings state; empty if they state none.
    """

    fits: Mapping[str, LifeFit]
    level: float
    cautions: tuple[str, ...]
    provenance: Provenance
    time_unit: str
    _lives: Lives
    _modes: Mapping[str, Fitted]

    @property
    def method(self) -> str:
        """How the estimates and their intervals were found."""
        return "independent competing risks by maximum likelihood, with profile intervals"

    @property
    def log_likelihood(self) -> float:
        """That of the times and their modes: the sum over the modes."""
        return sum(fit.log_likelihood for fit in self.fits.values())

    def _chosen(self, without: str | Collection[str]) -> list[Fitted]:
        removed = _mode_names("without", without, self.fits)
        if len(removed) == len(self.fits):
            raise InputError("without names every mode, so nothing could fail")
        return [fitted for name, fitted in self._modes.items() if name not in removed]

    def law(self, stress: Stresses = None, *, without: str | Collection[str] = ()) -> Distribution:
        """Give the distribution of the time to the first failure in any mode.

        Parameters
        ----------
        stress : mapping, optional
            A value for each stress of the fit.
        without : str or collection of str
            Modes to leave out, as if they had been designed away.

        Returns
        -------
        Distribution
            The life, ready for a system model.
        """
        values = self._lives.stress_values(stress)
        return FirstFailure(tuple(mode.distribution(values) for mode in self._chosen(without)))

    def probability(
        self,
        time: float,
        stress: Stresses = None,
        *,
        without: str | Collection[str] = (),
        level: float | None = None,
    ) -> Estimate:
        """Estimate the probability that a new unit fails by a time, in any mode.

        Parameters
        ----------
        time : float
            The age.
        stress : mapping, optional
            A value for each stress of the fit.
        without : str or collection of str
            Modes to leave out, as if they had been designed away.
        level : float, optional
            The confidence level; by default the fit's.

        Returns
        -------
        Estimate
            A float with the ends ``low`` and ``high`` of its profile-likelihood interval.
        """
        level, _ = settings(self.level, level, "likelihood")
        time = check.non_negative("time", time)
        hazard = _summed_hazard(
            self._chosen(without), time, self._lives.stress_values(stress), level
        )
        return Estimate(*-np.expm1(-ends_of(hazard)))

    def quantile(
        self,
        p: float,
        stress: Stresses = None,
        *,
        without: str | Collection[str] = (),
        level: float | None = None,
    ) -> Estimate:
        """Estimate the time by which a share of the units has failed, in any mode.

        Parameters
        ----------
        p : float
            The share, between 0 and 1.
        stress : mapping, optional
            A value for each stress of the fit.
        without : str or collection of str
            Modes to leave out, as if they had been designed away.
        level : float, optional
            The confidence level; by default the fit's.

        Returns
        -------
        Estimate
            A float with the ends ``low`` and ``high`` of its profile-likelihood interval. It is
            infinite, with a warning, if that share never fails.
        """
        level, _ = settings(self.level, level, "likelihood")
        target = -math.log1p(-checked_share(p))
        modes = self._chosen(without)
        values = self._lives.stress_values(stress)
        life = float(self.law(stress, without=without).ppf(p))
        if math.isinf(life):
            warn(f"B{100 * p:g} is never reached: by this fit too few of the units can fail")

        def excess(end: str, log_time: float) -> float:
            hazard = getattr(_summed_hazard(modes, math.exp(log_time), values, level), end)
            return math.log(np.clip(hazard, 1e-300, 1e300) / target)

        start = math.log(life if 0 < life < math.inf else self._lives.sample.lower.max())
        low = _rising_root(lambda log_time: excess("high", log_time), start)
        high = _rising_root(lambda log_time: excess("low", log_time), start)
        return Estimate(life, math.exp(low), math.exp(high))

    def to_frame(self) -> pd.DataFrame:
        rows = {}
        for name, fit in self.fits.items():
            row = {"failures": fit.failures, "distribution": fit.distribution, "shape": fit.shape}
            if not fit.stresses:
                row["scale"] = fit.scale
            rows[name] = (
                row | fit.parameters.drop(["intercept", "ln sigma"], errors="ignore").to_dict()
            )
        return pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="mode"))

    def plot(self, ax: Axes | None = None, *, stress: Stresses = None) -> Axes:
        """Draw each mode and all of them together on one probability plot.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; by default in a new figure.
        stress : mapping, optional
            A value for each stress of the fit. Each mode's own fit moves its points there.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn in.
        """
        values = self._lives.stress_values(stress)
        return _plots.modes_plot(self._lives, self._modes, self.law(stress), values, ax)

    def _heading(self) -> str:
        return "Competing failure modes, each by maximum likelihood"

    def _facts(self) -> Mapping[str, Any]:
        return {"units": self._lives.units, "failures": self._lives.failures}


def _hazard(mode: Fitted, time: float, values: Array, root_of_depth: float) -> Array:
    """A mode's cumulative hazard and its bounds, at so many standard errors' worth of depth."""
    level = special.erf(root_of_depth / math.sqrt(2))
    score = ends_of(mode.score(time, values, level, "likelihood"))
    with np.errstate(all="ignore"):
        return np.minimum(-mode.family.standard.above(score).log, 1e100)


def _summed_hazard(modes: Sequence[Fitted], time: float, values: Array, level: float) -> Estimate:
    """The cumulative hazard of all the modes, with its profile-likelihood interval."""
    whole = math.sqrt(2) * special.erfinv(level)
    nodes = np.linspace(0, whole, 4)
    roots = whole * np.sqrt(np.linspace(0, 1, PARTS + 1))
    tables = np.array([[_hazard(mode, time, values, node) for node in nodes] for mode in modes])
    estimates, lows, highs = np.moveaxis(tables, 2, 0)

    ends = []
    for sign, bounds in ((-1, lows), (1, highs)):
        curves = [sign * _interpolate(nodes, own, roots) for own in bounds]
        shares = _share_out(curves)
        hazards = [
            _hazard(mode, time, values, roots[share])
            for mode, share in zip(modes, shares, strict=True)
        ]
        _, low, high = np.sum(hazards, axis=0)
        ends.append(low if sign < 0 else high)
    return Estimate(estimates[:, 0].sum(), *ends)


def _interpolate(nodes: Array, hazards: Array, roots: Array) -> Array:
    """The logarithm of a bound is nearly linear in the root of the depth."""
    from scipy.interpolate import PchipInterpolator

    if hazards.min() > 0:
        return np.exp(PchipInterpolator(nodes, np.log(hazards))(roots))
    return PchipInterpolator(nodes, hazards)(roots)


def _share_out(gains: Sequence[Array]) -> list[int]:
    """The parts to give each mode for the greatest sum, where ``gains[mode][parts]`` is its own.

    This is a knapsack, solved by dynamic programming over the modes.
    """
    parts = np.arange(PARTS + 1)
    left_over = parts[:, None] - parts  # by the parts at hand, and those given to this mode
    best = gains[0]
    choices = []
    for gain in gains[1:]:
        totals = np.where(left_over >= 0, best[left_over] + gain, -np.inf)
        choices.append(totals.argmax(axis=1))
        best = totals.max(axis=1)

    shares: list[int] = []
    for choice in reversed(choices):
        shares.insert(0, int(choice[PARTS - sum(shares)]))
    return [PARTS - sum(shares), *shares]


def _rising_root(function: Callable[[float], float], start: float) -> float:
    """Where a rising function of a logarithm crosses zero; infinite if no float reaches that."""
    from scipy.optimize import brentq

    direction = -1 if function(start) > 0 else 1
    near = start
    for step in 0.25 * 2.0 ** np.arange(12):
        far = float(np.clip(near + direction * step, -700, 700))
        if direction * function(far) >= 0:
            return brentq(function, near, far, xtol=1e-6)
        near = far
    return direction * math.inf


def _mode_names(option: str, names: Any, modes: Collection[str]) -> set[str]:
    """The modes that an option names: all for True, none for False."""
    if isinstance(names, bool):
        return set(modes) if names else set()
    if isinstance(names, str) or not isinstance(names, Collection):
        names = [names]
    chosen = {str(name) for name in names}
    for name in sorted(chosen - set(modes)):
        raise InputError(f"{option}: there is no mode {name!r}. {suggest(name, modes)}")
    return chosen


def fit_modes(
    table: Any,
    *,
    mode: Column = None,
    distribution: str | Mapping[str, str] = "weibull",
    limited: bool | Collection[str] = False,
    threshold: bool | Collection[str] = False,
    level: float = 0.95,
    **options: Any,
) -> ModeFit:
    """Fit each failure mode apart, and combine them as independent competing risks.

    A mode with only one failure gets a constant failure rate, with a warning.

    Parameters
    ----------
    table : path, pandas.DataFrame or LifeTable
        As for ``fit``. Every failure needs an exact time.
    mode : str, optional
        The column that names each failure's mode; by default found by its heading.
    distribution : str or mapping
        The family of every mode, or of each one named. The others are Weibull.
    limited, threshold : bool or collection of str
        Whether every mode gets a limited failing fraction or a threshold, or which modes do.
    level : float
        The confidence level of intervals.
    **options
        The other columns, the stresses and the other options of ``read``.

    Returns
    -------
    ModeFit
        The fit of each mode, and the life under all of them.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import lifedata
    >>> hours = [30, 210, 480, 700, 760, 810, 900, 900]
    >>> modes = ["seal", "seal", "seal", "wear", "wear", "wear", "suspended", "suspended"]
    >>> result = lifedata.fit_modes(pd.DataFrame({"hours": hours, "mode": modes}))
    >>> [round(fit.shape, 1) for fit in result.fits.values()]
    [0.7, 7.8]
    >>> round(result.quantile(0.1)), round(result.quantile(0.1, without="seal"))
    (81, 669)
    """
    level = check.confidence(level)
    data = read_lives(table, {"mode": mode, **options})
    lives = lives_of(data)
    names = list(data.modes)
    _require_modes(lives, names, data.provenance.file)

    if isinstance(distribution, Mapping):
        _mode_names("distribution", list(distribution), names)
        families = dict.fromkeys(names, "weibull") | {str(k): v for k, v in distribution.items()}
    else:
        families = dict.fromkeys(names, distribution)
    limited_modes = _mode_names("limited", limited, names)
    threshold_modes = _mode_names("threshold", threshold, names)

    models = {}
    fits = {}
    cautions = []
    for name in names:
        family = family_named(families[name])
        extras = {"limited": name in limited_modes, "threshold": name in threshold_modes}
        models[name] = _fit_mode(lives, name, family, level, extras)
        fits[name] = as_result(models[name], data)
        if models[name].family is family:
            cautions += [f"Mode {name!r}: {caution}" for caution in fits[name].cautions]
        else:
            caution = f"The mode {name!r} has only one failure, so it is given a constant rate."
            cautions.append(caution)
            warn(caution)
    return ModeFit(fits, level, tuple(cautions), data.provenance, data.time_unit, lives, models)


def _require_modes(lives: Lives, names: list[str], file: str) -> None:
    if lives.mode is None:
        raise InputError(f"{file}: no column names the failure modes; name it with the option mode")
    if not names:
        raise FitError("there are no failures, so there are no modes to fit")
    if len(names) > MOST_MODES:
        raise InputError(f"{file}: there are {len(names)} modes, and the limit is {MOST_MODES}")
    if (lives.sample.failed & (lives.sample.lower < lives.sample.upper)).any():
        raise FitError(
            "modes can be fitted apart only from exact failure times: a unit that failed between "
            "two inspections was exposed to the other modes for an unknown time"
        )


def _fit_mode(
    lives: Lives, name: str, family: Family, level: float, extras: Mapping[str, bool]
) -> Fitted:
    """One mode's fit. A single failure can support no more than a constant rate."""
    own = lives.of_mode(name)
    if own.failures < 2 and not any(extras.values()):
        family = FAMILIES["exponential"]
    try:
        return fit_lives(own, family, level, **extras)
    except FitError as error:
        raise FitError(f"the mode {name!r}: {error}") from None
