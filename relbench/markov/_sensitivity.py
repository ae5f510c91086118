"""How a measure M responds to each rate θ: the elasticity d ln M / d ln θ.

An elasticity of 2 means that 1% more of the rate gives about 2% more of the measure. The
solvers hold M to nearly full precision however small it is, so a central difference of
logarithms is good to about seven decimals. Differentiating the equations would instead subtract
terms as large as rate × time.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._errors import InputError, located, warn
from relbench.core._parallel import map_chunks
from relbench.core._results import Result
from relbench.markov import _formula as formula
from relbench.markov._chain import Chain, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._long_run import ITERATION_ERROR, passage_time, steady_state_of
from relbench.markov._transient import availability_of, reliability_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MEASURES = ("unavailability", "mean_unavailability", "unreliability", "mean_time_to_failure")
MAX_RATES = 2_000
_STEP = 1e-5


@dataclass(frozen=True, repr=False, eq=False)
class Sensitivity(Result):
    """How a measure responds to each rate, the strongest first.

    Attributes
    ----------
    measure : str
        The measure.
    time : float or None
        The time to which it refers, or None for the long run.
    value : float
        Its value.
    rates : pandas.Series
        The value of each rate. It is NaN for transitions that share a name but not a rate.
    elasticity : pandas.Series
        The change in the measure, in percent, for 1% more of each rate.
    time_unit : str
        The chain's unit of time.
    """

    measure: str
    time: float | None
    value: float
    rates: pd.Series
    elasticity: pd.Series
    time_unit: str = ""

    @property
    def method(self) -> str:
        """How the elasticities were found."""
        return "central differences"

    @property
    def derivative(self) -> pd.Series:
        """The derivative of the measure by each rate."""
        return self.elasticity * self.value / self.rates

    def to_frame(self) -> pd.DataFrame:
        columns = {"elasticity": self.elasticity, "derivative": self.derivative}
        return pd.DataFrame({"value": self.rates} | columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the fifteen rates that matter most.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        label = f"change in {self.measure.replace('_', ' ')} (%) for 1% more of the rate"
        return plotting.bars(ax, self.elasticity.index, self.elasticity.to_numpy(), label, "linear")

    def _heading(self) -> str:
        when = "" if self.time is None else f" at time {self.time:g}"
        return f"Sensitivity of the {self.measure.replace('_', ' ')}{when}, by {self.method}"

    def _facts(self) -> Mapping[str, Any]:
        return {self.measure.replace("_", " "): self.value}


def sensitivity(
    chain: Chain,
    measure: str = "unavailability",
    *,
    time: float | None = None,
    to: Any = None,
    workers: int = 1,
    executor: Any = None,
) -> Sensitivity:
    """Rank the rates by their effect on a measure.

    Parameters
    ----------
    chain : Chain
        A chain that names its down states.
    measure : str, default "unavailability"
        "unavailability" (at ``time``, or else in the long run), "mean_unavailability" or
        "unreliability" (up to ``time``), or "mean_time_to_failure".
    time : float, optional
        The time to which the measure refers.
    to : str, tuple or list of them, optional
        The rates to try; by default all. A rate is a parameter, a transition's name, or for an
        unnamed transition ``"a → b"`` or ``("a", "b")``.
    workers : int, default 1
        The number of threads. It does not change the result.
    executor : concurrent.futures.Executor or distributed.Client, optional
        Where to run the work instead.

    Returns
    -------
    Sensitivity
        The elasticity and the derivative for each rate.

    Examples
    --------
    >>> from relbench import markov
    >>> transitions = [(2, 1, "2 * lam"), (1, 2, "mu"), (1, 0, "lam"), (0, 1, "mu")]
    >>> pair = markov.Chain(transitions, parameters={"lam": 1e-6, "mu": 1.0}, down=0)
    >>> markov.sensitivity(pair).elasticity.round(3).to_dict()
    {'lam': 2.0, 'mu': -2.0}
    """
    model = compiled(chain, needs_down=True)
    measure = check.choice("measure", measure, MEASURES)
    time = _time_for(measure, time)
    rates = _chosen(_rates_of(model), to)

    evaluate = partial(_evaluate, measure, time)
    value, error = evaluate(model)
    if not 0 < value < math.inf:
        raise InputError(f"the {measure.replace('_', ' ')} is {value:g}, so it has no elasticity")

    # A central difference balances its own error against the solver's at the cube root of that.
    step = min(max(_STEP, (error / value) ** (1 / 3)), 0.03)
    if (noise := error / value / step) > 1e-3:
        warn(f"the measure is near its solver's error, so elasticities may be off by {noise:.0e}")
    work = partial(_elasticity, evaluate, model, value, step)
    found = map_chunks(work, rates, total=len(rates), workers=workers, executor=executor)
    slopes = np.round(list(found), 9) + 0.0  # the sum turns -0.0 into 0.0

    index = pd.Index([rate.name for rate in rates], name="rate")
    order = np.argsort(-abs(slopes).round(6), kind="stable")
    return Sensitivity(
        measure=measure,
        time=time,
        value=value,
        rates=pd.Series([_size(model, rate) for rate in rates], index).iloc[order],
        elasticity=pd.Series(slopes, index).iloc[order],
        time_unit=model.time_unit,
    )


class _Rate(NamedTuple):
    """A parameter, which has no ``rows``, or the transitions that change together."""

    name: str
    rows: list[int]


class _Measured(NamedTuple):
    value: float
    error: float  # absolute, and 0 where it is mere rounding


def _time_for(measure: str, time: float | None) -> float | None:
    if time is None:
        if measure in ("mean_unavailability", "unreliability"):
            raise InputError(f"{measure} needs a time")
        return None
    if measure == "mean_time_to_failure":
        raise InputError(f"{measure} takes no time")
    return check.positive("time", time)


def _rates_of(chain: CompiledChain) -> dict[str, _Rate]:
    """The parameters in use, and then the transitions that depend on none of them."""
    used = [formula.names(rate) if isinstance(rate, str) else [] for rate in chain.written]
    parameters = {name: _Rate(name, []) for names in used for name in names}

    transitions: dict[str, _Rate] = {}
    for row, name in enumerate(chain.names):
        if used[row]:
            continue
        if not name or name in parameters:
            name = chain.arrow(row)
        transitions.setdefault(name, _Rate(name, [])).rows.append(row)
    return parameters | transitions


def _chosen(rates: dict[str, _Rate], to: Any) -> list[_Rate]:
    """The rates that ``to`` names, where a pair of states names their transition; or all."""
    if to is None:
        to = list(rates)
    elif isinstance(to, str | tuple):
        to = [to]
    spelt = (" → ".join(map(str, name)) if isinstance(name, tuple) else name for name in to)
    names = dict.fromkeys(check.choice("rate", name, rates) for name in spelt)
    if not 0 < len(names) <= MAX_RATES:
        raise InputError(f"choose from 1 to {MAX_RATES:,} rates with to=, not {len(names):,}")
    return [rates[name] for name in names]


def _size(chain: CompiledChain, rate: _Rate) -> float:
    """A rate's value, which is NaN for transitions that share a name but not a rate."""
    if not rate.rows:
        return chain.parameters[rate.name]
    sizes = chain.values[rate.rows]
    if rate.name == chain.arrow(rate.rows[0]):
        return float(sizes.sum())
    return float(sizes[0]) if np.ptp(sizes) == 0 else math.nan


def _evaluate(measure: str, time: float | None, chain: CompiledChain) -> _Measured:
    if measure == "mean_time_to_failure":
        return _Measured(passage_time(chain.rates, chain.initial, chain.down), 0.0)
    if time is None:
        steady = steady_state_of(chain)
        error = ITERATION_ERROR if steady.method == "iteration" else 0.0
        return _Measured(steady.unavailability, error)

    solver = reliability_of if measure == "unreliability" else availability_of
    result = solver(chain, np.array([time]))
    return _Measured(np.asarray(getattr(result, measure)).item(), result.absolute_error)


def _scaled(chain: CompiledChain, rate: _Rate, factor: float) -> CompiledChain:
    if not rate.rows:
        return chain.with_parameters({rate.name: chain.parameters[rate.name] * factor})
    values = chain.values.copy()
    values[rate.rows] *= factor
    return replace(chain, written=values)


def _elasticity(
    evaluate: Callable[[CompiledChain], _Measured],
    chain: CompiledChain,
    value: float,
    step: float,
    rate: _Rate,
) -> float:
    """The central difference of ln M, over a ``step`` each way in the logarithm of the rate."""
    if not rate.rows:
        # In a formula such as (1 - c) * lambda, the step must be small beside 1 - c as well.
        step /= max(1.0, _leverage(chain, rate.name))

    with located(f"the parameter {rate.name} is at the edge of its range"):
        raised = evaluate(_scaled(chain, rate, math.exp(step))).value
        lowered = evaluate(_scaled(chain, rate, math.exp(-step))).value
    return (math.log(raised / value) - math.log(lowered / value)) / (2 * step)


def _leverage(chain: CompiledChain, name: str) -> float:
    """The largest elasticity of any transition's rate to a parameter."""
    nudged = chain.parameters | {name: chain.parameters[name] * (1 + 1e-9)}
    values = dict(zip(chain.written, chain.values, strict=True))
    elasticities = [
        abs(formula.evaluate(rate, nudged) / value - 1) / 1e-9
        for rate, value in values.items()
        if isinstance(rate, str) and value
    ]
    return min(max(elasticities, default=1.0), 1e9)
