"""The fuzzy choice of Orekhova, Kharchenko and Tilinskiy (2012), and how firm it is.

Option j meets criterion i to the degree μᵢⱼ, from 0 to 1. An option is as good as its worst degree,

    Dⱼ = minᵢ μᵢⱼ   (equal criteria, eq. 3),        Dⱼ = minᵢ μᵢⱼ^αᵢ   (weights α, eq. 2),

and the largest D wins. Let one weight move to x, while the others keep their proportions and share
1 − x. With r = x/(1 − x), the options are in the order of their costs max(r uⱼ, vⱼ), where uⱼ is
−log μ of that criterion and vⱼ the largest weighted −log μ of the others. So j catches up with the
winner w from r = vⱼ/u_w upwards if uⱼ ≤ u_w, and from r = v_w/uⱼ downwards if vⱼ ≤ v_w.
"""

from __future__ import annotations

import math
import os
import textwrap
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, warn
from relbench.core._results import Result, ranked
from relbench.safety._decisions.comparisons import labelled
from relbench.safety._decisions.pairwise import PairwiseWeights

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_TIE = 1 + 1e-9  # degrees within this ratio differ only by rounding


class _Room(NamedTuple):
    """The range of one weight in which the winner stands alone, and who draws level at each end."""

    weight: float
    low: float
    high: float
    below: str
    above: str


@dataclass(frozen=True, repr=False, eq=False)
class FuzzyDecision(Result):
    """The choice among options, from `fuzzy_decision`.

    Attributes
    ----------
    memberships : pandas.DataFrame
        How well each option (a column) meets each criterion (a row), from 0 to 1.
    weights : pandas.Series
        The criteria's weights, which sum to 1.
    weighted : bool
        Whether weights were given. If not, they are equal and the degrees are those of eq. (3).
    """

    memberships: pd.DataFrame
    weights: pd.Series
    weighted: bool

    @property
    def degrees(self) -> pd.Series:
        """How well each option meets all the criteria at once."""
        return self._terms.min().rename("degree")

    @property
    def winners(self) -> tuple[str, ...]:
        """The best option, or all of those that tie for it."""
        degrees = self.degrees
        return tuple(degrees.index[degrees * _TIE >= degrees.max()])

    @property
    def winner(self) -> str:
        """The first of the ``winners``."""
        return self.winners[0]

    @property
    def sensitivity(self) -> pd.DataFrame:
        """How far each weight can move before another option draws level, and which one does.

        The other weights keep their proportions. A tie leaves no room at all.
        """
        weights = self.weights.to_numpy()
        options = self.memberships.columns
        winner = options.get_loc(self.winner)
        tied = self.winners[1:]

        rows = []
        for criterion, weight in enumerate(weights):
            if tied:
                rows.append(_Room(weight, low=weight, high=weight, below=tied[0], above=tied[0]))
                continue
            falls, rises = _crossings(self.memberships.to_numpy(), weights, criterion, winner)
            below = options[falls.argmax()] if falls.max() > 0 else ""
            above = options[rises.argmin()] if rises.min() < 1 else ""
            rows.append(_Room(weight, falls.max(), rises.min(), below, above))
        return pd.DataFrame(rows, self.weights.index)

    def to_frame(self) -> pd.DataFrame:
        frame = self.degrees.to_frame()
        # Rounding names the same one of two equal criteria on every processor.
        frame["held back by"] = self._terms.round(12).idxmin()
        return ranked(frame, "degree")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw each option across the criteria. Its lowest point, which is ringed, is its degree.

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
        terms = self._terms
        places = np.arange(len(terms))
        for option, values in terms.items():
            label = plotting.plain(option) + (" (best)" if option in self.winners else "")
            (line,) = ax.plot(places, values.to_numpy(), "o-", label=label)
            lowest = values.to_numpy().argmin()
            ax.plot(lowest, values.min(), "o", ms=12, mfc="none", color=line.get_color())

        names = [plotting.plain(textwrap.fill(name, 14, max_lines=3)) for name in terms.index]
        ax.set_xticks(places, names, fontsize=9, rotation=90 if len(names) > 6 else 0)
        ax.set(ylabel="membership to the power of the weight" if self.weighted else "membership")
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4)
        return ax

    @property
    def _terms(self) -> pd.DataFrame:
        """The numbers of which each option's degree is the least."""
        return self.memberships.pow(self.weights, axis=0) if self.weighted else self.memberships

    def _heading(self) -> str:
        criteria = "unequal" if self.weighted else "equal"
        return f"Fuzzy decision, exact (max-min, {criteria} criteria)"

    def _facts(self) -> Mapping[str, Any]:
        return {"best": " and ".join(self.winners)}


def _crossings(
    memberships: Array, weights: Array, criterion: int, winner: int
) -> tuple[Array, Array]:
    """The weights at which each option catches up, as one weight falls and as it rises.

    An option that never does gets 0 and 1. The module's docstring derives the formulas.
    """
    others = np.delete(weights, criterion)
    if not others.size:
        return np.zeros(1), np.ones(1)
    others = others / others.sum() if others.any() else np.full(others.size, 1 / others.size)
    other_terms = np.delete(memberships, criterion, axis=0) ** others[:, None]

    with np.errstate(divide="ignore", invalid="ignore"):  # memberships may be 0 or 1
        u = np.abs(np.log(memberships[criterion]))
        v = np.abs(np.log(other_terms.min(axis=0)))
        falls = np.where(v <= v[winner] * _TIE, 1 / (1 + u / v[winner]), 0.0)
        rises = np.where(u <= u[winner] * _TIE, 1 / (1 + u[winner] / v), 1.0)
    falls[winner] = 0.0
    rises[winner] = 1.0
    return np.nan_to_num(falls, nan=0.0), np.nan_to_num(rises, nan=1.0)


def fuzzy_decision(memberships: Any, *, weights: Any = None, **reading: Any) -> FuzzyDecision:
    """Choose the option whose worst criterion is best, by eqs. (2) and (3) of [1]_.

    Parameters
    ----------
    memberships : mapping, path or pandas.DataFrame
        For each criterion, the options' `pairwise_weights` or their degrees as
        ``{option: degree}``; or a table with a row for each criterion.
    weights : PairwiseWeights, mapping or sequence of float, optional
        The criteria's weights, which are scaled to sum to 1. By default the criteria are equal.
    **reading
        For a table, the options of `relbench.read_table`.

    Returns
    -------
    FuzzyDecision
        The winner, and how firm it is. A tie for the best gives an `AccuracyWarning`.

    References
    ----------
    .. [1] A. Orekhova, V. Kharchenko and V. Tilinskiy, "Safety case-oriented assessment of
       human-machine interface for NPP I&C systems", 2012, section 5.1.

    Examples
    --------
    >>> from relbench import safety
    >>> degrees = {"clarity": {"new": 0.9, "old": 0.5}, "cost": {"new": 0.2, "old": 0.6}}
    >>> safety.fuzzy_decision(degrees).winner
    'old'
    >>> safety.fuzzy_decision(degrees, weights=[3, 1]).winner
    'new'
    """
    if isinstance(memberships, Mapping):
        if reading:
            raise InputError(f"unknown option {listing(reading)}: only files have reading options")
        frame = _from_mapping(memberships)
    elif isinstance(memberships, str | os.PathLike | pd.DataFrame):
        frame = _from_table(memberships, reading)
    else:
        raise InputError("memberships need names, as in {'criterion': {'option': 0.5}}, or a table")
    if frame.empty:
        raise InputError("a decision needs at least one criterion and one option")

    frame = frame.rename_axis(index="criterion", columns="option")
    shares = pd.Series(_weights(weights, list(frame.index)), frame.index, name="weight")
    decision = FuzzyDecision(frame, shares, weights is not None)
    if len(decision.winners) > 1:
        warn(f"the options {listing(decision.winners)} tie for the best")
    return decision


def _named(what: str, values: Any) -> dict[str, Any]:
    """Values by their names as text."""
    values = values.weights if isinstance(values, PairwiseWeights) else values
    if not isinstance(values, Mapping | pd.Series):
        raise InputError(f"{what} must be pairwise_weights or a mapping by name: {values!r:.60}")
    named = {str(name): value for name, value in values.items()}
    if len(named) < len(values):
        raise InputError(f"{what}: a name is given twice")
    return named


def _require_same(what: str, given: Any, wanted: Any) -> None:
    if missing := [name for name in wanted if name not in given]:
        raise InputError(f"{what}: nothing is given for {listing(missing)}")
    if extra := [name for name in given if name not in wanted]:
        raise InputError(f"{what}: {listing(extra)} is not among {listing(wanted)}")


def _from_mapping(source: Mapping[Any, Any]) -> pd.DataFrame:
    rows: dict[str, dict[str, float]] = {}
    for criterion, values in _named("memberships", source).items():
        what = f"criterion {criterion!r}"
        degrees = _named(what, values)
        first_criterion = next(iter(rows.values()), degrees)
        _require_same(what, degrees, first_criterion)
        rows[criterion] = {
            option: check.probability(f"{what}, option {option!r}", degree)
            for option, degree in degrees.items()
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def _from_table(source: Any, reading: Mapping[str, Any]) -> pd.DataFrame:
    table, criteria, options = labelled(source, reading)
    if isinstance(source, pd.DataFrame) and len(options) < len(table.columns):
        message = "expected the criterion's name; name the criteria here or in the index"
        table.require(not table.is_numeric(table.columns[0]), table.columns[0], message)
    table.require(~pd.Index(criteria).duplicated(), None, "the criterion is given twice")

    columns = {option: table.numbers(option, percent=True) for option in options}
    for option, values in columns.items():
        table.require((values >= 0) & (values <= 1), option, "a membership must be from 0 to 1")
    return pd.DataFrame(columns, criteria)


def _weights(weights: Any, criteria: list[str]) -> Array:
    """The criteria's weights in their order, scaled to a sum of 1."""
    if weights is None:
        weights = [1] * len(criteria)
    if isinstance(weights, list | tuple | np.ndarray):
        if len(weights) != len(criteria):
            raise InputError(f"there are {len(criteria)} criteria, but {len(weights)} weights")
        weights = dict(zip(criteria, weights, strict=True))

    named = _named("weights", weights)
    _require_same("weights", named, criteria)
    values = [check.non_negative(f"the weight of {name!r}", named[name]) for name in criteria]
    if not 0 < sum(values) < math.inf:
        raise InputError(f"the weights must have a positive, finite sum, not {sum(values)}")
    return np.array(values) / sum(values)
