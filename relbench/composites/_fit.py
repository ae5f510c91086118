"""A specimen fitted to fatigue lives and tensile strengths, beside plain lognormal fits."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench import lifedata
from relbench.composites._data import read_fatigue, read_strengths
from relbench.composites._likelihood import Likelihood, maximise, wald_intervals
from relbench.composites._specimen import Specimen
from relbench.composites._volume import Volume, VolumeChain
from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, warn
from relbench.core._laws.distributions import Lognormal, Weibull
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance

if TYPE_CHECKING:
    from matplotlib.axes import Axes

FREE = ("strength", "cycles_per_step", "defects", "rate", "ramp")
MOST_WORK = 2e8  # distinct stresses × states³


@dataclass(frozen=True, repr=False, eq=False)
class CompositeFit(Result):
    """A fitted specimen, beside plain lognormal fits to the same data.

    Attributes
    ----------
    specimen : Specimen
        The specimen with the estimates put in.
    log_likelihood : float
        Its log-likelihood.
    parameters : pandas.DataFrame
        The free parameters, with Wald intervals.
    baselines : mapping of str to LifeFit
        Under "fatigue" a regression of ln cycles on ln stress, and under "strength" a lognormal
        distribution.
    level : float
        The confidence level of the intervals.
    provenance : Provenance or None
        Which columns and rows of the fatigue table were used, or else of the strengths' table.
    """

    specimen: Specimen
    log_likelihood: float
    parameters: pd.DataFrame
    baselines: Mapping[str, lifedata.LifeFit]
    level: float
    provenance: Provenance | None
    _fatigue: pd.DataFrame | None
    _strengths: Array | None

    @property
    def method(self) -> str:
        """How the parameters were found."""
        return "maximum likelihood"

    @property
    def aic(self) -> float:
        """Akaike's information criterion; the lower, the better."""
        return 2 * len(self.parameters) - 2 * self.log_likelihood

    @property
    def comparison(self) -> pd.DataFrame:
        """The chain against the baselines together. The lower AIC is the better."""
        plain = self.baselines.values()
        columns = {
            "parameters": [len(self.parameters), sum(len(fit.parameters) for fit in plain)],
            "log-likelihood": [self.log_likelihood, sum(fit.log_likelihood for fit in plain)],
            "AIC": [self.aic, sum(fit.aic for fit in plain)],
        }
        return pd.DataFrame(columns, pd.Index(["chain", "lognormal"], name="model"))

    @property
    def cautions(self) -> tuple[str, ...]:
        """The reasons, if any, why this fit should not be taken at face value."""
        excess = self.aic - self.comparison.at["lognormal", "AIC"]
        if excess <= 10:
            return ()
        return (
            f"the chain fits these data poorly: its AIC is {excess:.1f} above a plain lognormal "
            "fit's. Try another number of fibres, or free more parameters",
        )

    def to_frame(self) -> pd.DataFrame:
        return self.parameters.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the S–N curve over the tests; or without fatigue tests, the strengths.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        if self._fatigue is None:
            self._plot_strengths(ax, np.sort(np.asarray(self._strengths)))
        else:
            self._plot_lives(ax, self._fatigue)
        ax.legend()
        return ax

    def _plot_strengths(self, ax: Axes, ordered: Array) -> None:
        stresses = np.linspace(0.9 * ordered[0], 1.1 * ordered[-1], 200)
        lognormal = self.baselines["strength"].law()
        ax.plot(stresses, self.specimen.strength.cdf(stresses), label="chain")
        ax.plot(stresses, lognormal.cdf(stresses), "C1--", label="lognormal")
        ax.plot(ordered, (np.arange(len(ordered)) + 0.5) / len(ordered), "k.", label="tests")
        ax.set(xlabel="strength", ylabel="share broken")

    def _plot_lives(self, ax: Axes, tests: pd.DataFrame) -> None:
        stresses = np.geomspace(0.98 * tests["stress"].min(), 1.02 * tests["stress"].max(), 21)
        self.specimen.sn_curve(stresses).plot(ax)

        regression = self.baselines["fatigue"]
        if regression.stresses:
            medians = [regression.law({"stress": stress}).ppf(0.5) for stress in stresses]
            ax.plot(medians, stresses, "C1--", label="lognormal regression, median")

        for failed, part in tests.groupby("failed"):
            mark = "k+" if failed else "k>"
            label = "failure" if failed else "run-out"
            ax.plot(part["cycles"], part["stress"], mark, label=label, markerfacecolor="none")

    def _heading(self) -> str:
        return f"The chain by maximum likelihood, with {100 * self.level:g}% Wald intervals"

    def _facts(self) -> Mapping[str, Any]:
        rows = self.comparison.iterrows()
        return {
            name: f"log-likelihood {row['log-likelihood']:.1f}, AIC {row['AIC']:.1f}"
            for name, row in rows
        }


def _baselines(tests: pd.DataFrame | None, strengths: Array | None) -> dict[str, lifedata.LifeFit]:
    """Plain lognormal fits to the same data, against which the chain is judged."""
    fits = {}
    if tests is not None:
        stresses = {"stress": "log"} if tests["stress"].nunique() > 1 else None
        columns: dict[str, Any] = {"time": "cycles", "failed": "failed", "count": "count"}
        fits["fatigue"] = lifedata.fit(
            tests, distribution="lognormal", stresses=stresses, **columns
        )
    if strengths is not None:
        fits["strength"] = lifedata.fit(pd.DataFrame({"x": strengths}), distribution="lognormal")
    return fits


def _free_parameters(
    free: Sequence[str] | None, specimen: Specimen, *, fatigue: bool, tensile: bool
) -> list[str]:
    """The parameters to fit, each checked against the data that it needs."""
    if free is None:
        free = ["strength", "cycles_per_step"] if fatigue else ["strength"]
    elif isinstance(free, str):
        free = [free]
    names = [check.choice("free parameter", name, FREE) for name in free]

    if not names:
        raise InputError("free is empty: name at least one parameter")
    if "strength" in names and not isinstance(specimen.volume.strength, Lognormal | Weibull):
        raise InputError("fitting strength needs a lognormal or Weibull distribution")
    if "cycles_per_step" in names and not fatigue:
        raise InputError("fitting cycles_per_step needs fatigue data")
    if "rate" in names and not (fatigue and specimen.hypothesis == "poisson"):
        raise InputError("fitting rate needs fatigue data and the poisson hypothesis")
    if "ramp" in names and not tensile:
        raise InputError("fitting ramp needs strength data")
    return names


def _starting_specimen(specimen: Specimen | None, free: Sequence[str] | None) -> Specimen:
    if isinstance(specimen, Specimen):
        return specimen
    if specimen is not None:
        raise InputError(f"specimen must be a composites.Specimen, not {specimen!r:.60}")
    if free is not None and "strength" not in free:
        raise InputError("unless strength is free, give a specimen with the fibres' strength")
    return Specimen(Volume(Lognormal(mu=0, sigma=0.2), 50, critical=40))


def fit(
    fatigue: Any = None,
    *,
    strengths: Any = None,
    specimen: Specimen | None = None,
    free: Sequence[str] | None = None,
    stress: str | None = None,
    cycles: str | None = None,
    failed: str | None = None,
    runout: str | None = None,
    count: str | None = None,
    strength: str | None = None,
    level: float = 0.95,
    **reading: Any,
) -> CompositeFit:
    """Fit a specimen to fatigue tests, to tensile tests, or to both, by maximum likelihood.

    Parameters
    ----------
    fatigue : path or pandas.DataFrame, optional
        Fatigue tests, one row for each specimen or group of like specimens.
    strengths : path, pandas.DataFrame or array_like, optional
        Tensile strengths.
    specimen : Specimen, optional
        It gives the structure, the family of the fibres' strength (lognormal or Weibull), and
        every parameter that is not free. By default, one volume of 50 lognormal fibres that fails
        at 40 breaks.
    free : sequence of str, optional
        Any of "strength", "cycles_per_step", "defects", "rate" and "ramp". By default the first,
        and with fatigue tests the second too.
    stress, cycles : str, optional
        The columns of ``fatigue`` with each test's stress and length, if they are not recognised.
    failed, runout : str, optional
        The column that marks the failures, or else the one that marks the tests stopped unbroken.
    count : str, optional
        The column with the number of specimens on each row, of ``fatigue`` if that is given.
    strength : str, optional
        The column of ``strengths`` that holds them.
    level : float, default 0.95
        The confidence level of the intervals.
    **reading
        Options for reading the files, as ``relbench.read_table`` takes them.

    Returns
    -------
    CompositeFit
        The fitted specimen and its parameters, beside plain lognormal fits.

    Raises
    ------
    FitError
        If the data do not determine a free parameter.

    References
    ----------
    Paramonov, Chatys, Andersons, Cimanis and Kleinhofs, "Markov models for tensile and fatigue
    reliability analysis of unidirectional fiber composite" (2012).

    Examples
    --------
    A single fibre has no memory, so its fitted mean life is the mean of the tests.

    >>> import pandas as pd
    >>> import relbench as rb
    >>> from relbench import composites
    >>> fibre = composites.Specimen(composites.Volume(rb.Weibull(shape=2, scale=400), 1))
    >>> tests = pd.DataFrame({"stress": 20, "cycles": [20_000, 60_000, 90_000, 230_000]})
    >>> fitted = composites.fit(tests, specimen=fibre, free="cycles_per_step")
    >>> round(fitted.specimen.life(20).mean, -3)
    100000.0
    """
    level = check.confidence(level)
    if fatigue is None and strengths is None:
        raise InputError("give fatigue tests, strengths, or both")
    specimen = _starting_specimen(specimen, free)
    names = _free_parameters(
        free, specimen, fatigue=fatigue is not None, tensile=strengths is not None
    )

    columns = {
        "stress": stress,
        "cycles": cycles,
        "failed": failed,
        "runout": runout,
        "count": count,
    }
    tests = values = provenance = None
    if strengths is not None:
        tensile_columns = {"strength": strength, "count": count if fatigue is None else None}
        values, provenance = read_strengths(strengths, tensile_columns, reading)
    if fatigue is not None:
        tests, provenance = read_fatigue(fatigue, columns, reading)
    baselines = _baselines(tests, values)  # these refuse data without failures or scatter

    likelihood = Likelihood(specimen, names, tests, values)
    states = VolumeChain(specimen.volume).working_states + 2
    if max(len(likelihood.levels), 1) * states**3 > MOST_WORK:
        raise InputError(
            f"for a fit, distinct stresses × states³ may be {MOST_WORK:.0e} at most: round the "
            "stresses, or lower the volume's critical"
        )
    maximum = maximise(likelihood, specimens=sum(each.units for each in baselines.values()))

    result = CompositeFit(
        specimen=likelihood.specimen(maximum.point),
        log_likelihood=-likelihood.cost(maximum.point),
        parameters=wald_intervals(likelihood, maximum, level),
        baselines=baselines,
        level=level,
        provenance=provenance,
        _fatigue=tests,
        _strengths=values,
    )
    for caution in result.cautions:
        warn(caution)
    return result
