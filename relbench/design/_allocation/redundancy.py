"""Optimal redundancy for subsystems in series.

Each subsystem gets some units from its own choices. Reliabilities multiply and resources add, so
a design is a sum of rows (loss, resources), and dominance sifting finds the exact optimum.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._plotting import axes, plain
from relbench.core._results import Result, ranked
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.table import TableSource
from relbench.design._allocation.catalogue import Rules, read_catalogue
from relbench.design._allocation.dominance import within
from relbench.design._allocation.optimum import optimum
from relbench.design._allocation.problem import Problem
from relbench.design._allocation.sifting import LOSS, Designs, frontier
from relbench.design._allocation.unit_reliability import Mission

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 25
_MOST_RELIABLE = "The most reliable design within the limits"


@dataclass(frozen=True, repr=False, eq=False)
class Allocation(Result):
    """An optimal design: how many units of which choice each subsystem gets.

    Attributes
    ----------
    reliability : float
        The chance that the system lasts the mission.
    unreliability : float
        The chance that it does not, computed without cancellation.
    totals : mapping of str to float
        What the design takes of each resource.
    limits : mapping of str to float
        The limits that it was found under.
    units : pandas.Series
        The number of units of each (subsystem, choice) that it uses.
    subsystems : pandas.DataFrame
        Each subsystem's units, kind of standby, unreliability and resources.
    goal : str
        In which sense the design is optimal.
    mission_time : float or None
        The length of the mission, if the table has failure rates or MTBFs.
    time_unit : str
        The unit of the mission time, or an empty string.
    provenance : Provenance
        Which column of the table served as what.
    """

    reliability: float
    unreliability: float
    totals: Mapping[str, float]
    limits: Mapping[str, float]
    units: pd.Series
    subsystems: pd.DataFrame
    goal: str
    mission_time: float | None = None
    time_unit: str = ""
    provenance: Provenance | None = None

    def to_frame(self) -> pd.DataFrame:
        return self.subsystems.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the chance of failure of each subsystem, or of the 25 weakest.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = axes(ax)
        weakest = ranked(self.subsystems, "unreliability")["unreliability"].head(_MOST_BARS)
        ax.barh(range(len(weakest)), weakest, tick_label=list(map(plain, weakest.index)))
        ax.set(xlabel="chance that the subsystem fails", ylim=(len(weakest) - 0.4, -0.6))
        return ax

    def _heading(self) -> str:
        return f"{self.goal}, exact by dominance sifting"

    def _facts(self) -> Mapping[str, Any]:
        facts: dict[str, Any] = {"unreliability": self.unreliability}
        if self.mission_time is not None:
            facts["mission time"] = f"{self.mission_time:,.12g} {self.time_unit}".strip()
        for name, total in self.totals.items():
            of_limit = f" of {self.limits[name]:,.12g}" if name in self.limits else ""
            facts[name] = f"{total:,.12g}{of_limit}"
        return facts


@dataclass(frozen=True, repr=False, eq=False)
class RedundancyFrontier(Result):
    """Every design that no other beats in reliability and in all the traded resources.

    Attributes
    ----------
    totals : pandas.DataFrame
        What each design takes of each resource, sorted by the first.
    limits : mapping of str to float
        The limits at which the frontier ends.
    """

    totals: pd.DataFrame
    limits: Mapping[str, float]
    _designs: Designs
    _problem: Problem

    def __len__(self) -> int:
        return len(self._designs.rows)

    @property
    def reliability(self) -> Array:
        """Each design's chance to last the mission."""
        return np.exp(-self._designs.rows[:, LOSS])

    @property
    def unreliability(self) -> Array:
        """Each design's chance to fail, computed without cancellation."""
        return -np.expm1(-self._designs.rows[:, LOSS])

    @property
    def provenance(self) -> Provenance:
        """Which column of the table served as what."""
        return self._problem.catalogue.provenance

    def design(self, row: int) -> Allocation:
        """Spell out one design.

        Parameters
        ----------
        row : int
            Its position in ``to_frame()``. A negative one counts from the end.

        Returns
        -------
        Allocation
            That design.
        """
        row = check.count("row", row, least=-len(self), most=len(self) - 1)
        options = self._designs.options(row)
        return _allocation(self._problem, options, self.limits, "An undominated design")

    def best(self, limits: Mapping[str, float]) -> Allocation:
        """Look up the most reliable design within tighter limits, with no new search.

        Parameters
        ----------
        limits : mapping of str to float
            The most of some of the traded resources.

        Returns
        -------
        Allocation
            That design.
        """
        problem = self._problem
        tighter = _checked_limits(limits)
        for name, limit in tighter.items():
            check.choice("resource", name, problem.traded)
            if limit > self.limits.get(name, math.inf):
                raise InputError(f"this frontier ends at a {name} of {self.limits[name]:,.12g}")
        tighter = {**self.limits, **tighter}

        rows = self._designs.rows
        fitting = np.flatnonzero(within(rows, problem.room(tighter)))
        if not fitting.size:
            raise problem.infeasible(tighter)
        best = fitting[rows[fitting, LOSS].argmin()]
        return _allocation(problem, self._designs.options(best), tighter, _MOST_RELIABLE)

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the designs.

        Returns
        -------
        pandas.DataFrame
            The totals of each design, its reliability, and its units in each subsystem.
        """
        problem = self._problem
        columns = {"reliability": self.reliability, "unreliability": self.unreliability}
        for k, options in enumerate(self._designs.options(np.arange(len(self)))):
            # Many designs share an equipment, which is put into words once.
            distinct, which = np.unique(options, return_inverse=True)
            texts = np.array([_in_words(problem.units(k, option)) for option in distinct], object)
            columns[f"units in {problem.catalogue.subsystems[k].name}"] = texts[which]
        return pd.concat([self.totals, pd.DataFrame(columns)], axis=1)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the least unreliability that each amount of the first resource buys.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = axes(ax)
        spent = self.totals.iloc[:, 0]
        ax.step(spent, np.minimum.accumulate(self.unreliability), where="post", label="frontier")
        ax.set(xlabel=plain(spent.name), ylabel="chance that the system fails")
        ax.set_yscale("log" if self.unreliability.any() else "linear")
        return ax

    def _heading(self) -> str:
        return f"{len(self):,} undominated designs, exact by dominance sifting"


def allocate_redundancy(
    table: TableSource,
    limits: Mapping[str, float] | None = None,
    *,
    target: float | None = None,
    minimise: str = "cost",
    max_units: int = 8,
    mix: bool = True,
    standby: str = "hot",
    mission_time: float | None = None,
    time_unit: str = "",
    rate_unit: str = "",
    columns: Mapping[str, Any] | None = None,
    **reading: Any,
) -> Allocation:
    """Find the most reliable design within limits, or the cheapest that also reaches a target.

    The system needs all its subsystems, and a subsystem needs one working unit. Units fail
    independently. The answer is exact.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A row for each choice of unit: its ``subsystem``, optionally the name of the ``choice``,
        its ``reliability`` or ``unreliability``, and what it takes of each resource. The optional
        columns ``standby``, ``min_units`` and ``max_units`` set a subsystem's own rules.
    limits : mapping of str to float, optional
        The most of each resource, such as ``{"cost": 130, "weight": 191}``.
    target : float, optional
        The reliability to reach with the least of the resource ``minimise``.
    minimise : str, default "cost"
        The resource to save on, if there is a target.
    max_units : int, default 8
        The most units in a subsystem.
    mix : bool, default True
        Whether a subsystem may hold units of different choices.
    standby : {"hot", "cold"}, default "hot"
        Whether spares run, or wait without ageing. Cold standby assumes exponential lives and a
        switch that never fails.
    mission_time : float, optional
        How long the system must work. With it, a column ``failure_rate`` or ``mtbf`` takes the
        place of the reliability.
    time_unit : str, optional
        The unit of ``mission_time``, to which a heading such as "MTBF (years)" is converted. By
        default, the heading's own.
    rate_unit : str, optional
        The unit of the failure rates, such as "FIT", if the table does not state it.
    columns : mapping, optional
        The headings of the roles and resources that go by other names, such as
        ``{"subsystem": "Stage", "cost": "EUR"}``. False says that a role has no column.
    **reading
        Options for reading the file, as in ``relbench.read_table``.

    Returns
    -------
    Allocation
        The design.

    Raises
    ------
    InputError
        If no design is feasible. The message says which limit binds, and what would do.

    References
    ----------
    J. D. Kettelle, "Least-cost allocations of reliability investment", 1962.
    I. Ushakov, "U-function in applications", 2012.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import design
    >>> options = pd.DataFrame({"subsystem": ["A", "B"], "reliability": [0.7, 0.8], "cost": [1, 2]})
    >>> best = design.allocate_redundancy(options, {"cost": 7})
    >>> best.units.tolist(), round(best.reliability, 4)
    ([3, 2], 0.9341)
    """
    bounds = _checked_limits(limits)
    if target is not None:
        target = check.number("target", target)
        if not 0 < target < 1:
            raise InputError(f"target must be a reliability between 0 and 1, not {target:g}")
    traded = _traded([] if target is None else [minimise], bounds)

    rules = Rules(max_units, mix, standby)
    mission = Mission(mission_time, time_unit, rate_unit)
    catalogue = read_catalogue(table, traded, rules, mission, columns, reading)
    problem = Problem(catalogue, traded, bounds)

    if target is None:
        objective = LOSS
        goal = _MOST_RELIABLE
    else:
        objective = problem.column_of(traded[0])
        goal = f"The design of least {traded[0]} with a reliability of {target:.15g} or more"

    options = optimum(problem.stages, problem.room(bounds, target), objective)
    if options is None:
        raise problem.infeasible(bounds, target)
    return _allocation(problem, options, bounds, goal)


def redundancy_frontier(
    table: TableSource,
    limits: Mapping[str, float] | None = None,
    *,
    resources: Sequence[str] | None = None,
    order: str = "sequential",
    max_units: int = 8,
    mix: bool = True,
    standby: str = "hot",
    mission_time: float | None = None,
    time_unit: str = "",
    rate_unit: str = "",
    columns: Mapping[str, Any] | None = None,
    **reading: Any,
) -> RedundancyFrontier:
    """Find all the designs that no other beats in reliability and in every resource.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A row for each choice of unit, as for ``allocate_redundancy``.
    limits : mapping of str to float, optional
        The most of each resource.
    resources : list of str, optional
        What to trade against reliability, besides all that is limited. With neither, the cost.
    order : {"sequential", "dichotomous"}, default "sequential"
        Whether to merge one subsystem after another, or pair by pair. The frontier is the same.
    max_units : int, default 8
        The most units in a subsystem.
    mix : bool, default True
        Whether a subsystem may hold units of different choices.
    standby : {"hot", "cold"}, default "hot"
        Whether spares run, or wait without ageing.
    mission_time : float, optional
        How long the system must work, if the table has failure rates or MTBFs.
    time_unit : str, optional
        The unit of ``mission_time``. By default, the one in the table's heading.
    rate_unit : str, optional
        The unit of the failure rates, such as "FIT", if the table does not state it.
    columns : mapping, optional
        The headings of the roles and resources that go by other names.
    **reading
        Options for reading the file, as in ``relbench.read_table``.

    Returns
    -------
    RedundancyFrontier
        The undominated designs, sorted by the first resource.

    References
    ----------
    I. Ushakov, "U-function in applications", 2012.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import design
    >>> options = pd.DataFrame({"subsystem": ["A", "B"], "reliability": [0.7, 0.8], "cost": [1, 2]})
    >>> design.redundancy_frontier(options, {"cost": 7}).reliability.round(3).tolist()
    [0.56, 0.728, 0.778, 0.874, 0.934]
    """
    bounds = _checked_limits(limits)
    if isinstance(resources, str):
        resources = [resources]
    traded = _traded(resources or [], bounds) or ["cost"]

    rules = Rules(max_units, mix, standby)
    mission = Mission(mission_time, time_unit, rate_unit)
    catalogue = read_catalogue(table, traded, rules, mission, columns, reading)
    problem = Problem(catalogue, traded, bounds)

    designs = frontier(problem.stages, problem.room(bounds), order)
    if not len(designs.rows):
        raise problem.infeasible(bounds)
    totals = pd.DataFrame(designs.rows[:, LOSS + 1 :] / problem.scales, columns=traded)
    return RedundancyFrontier(totals, bounds, designs, problem)


def _checked_limits(limits: Mapping[str, float] | None) -> dict[str, float]:
    """The limits as floats. One that is None or infinite is no limit."""
    if limits is None:
        return {}
    if not isinstance(limits, Mapping | pd.Series):
        raise InputError(f"limits must look like {{'cost': 130}}, not {limits!r:.80}")
    return {
        str(name): check.non_negative(f"the {name} limit", limit)
        for name, limit in limits.items()
        if not (limit is None or (isinstance(limit, float) and limit == math.inf))
    }


def _traded(first: Sequence[str], limits: Mapping[str, float]) -> list[str]:
    """The resources to sift on, each once, and spelt as in the limits."""
    spelling = {name.casefold(): name for name in limits}
    respelt = [spelling.get(str(name).casefold(), str(name)) for name in first]
    return list(dict.fromkeys([*respelt, *limits]))


def _allocation(
    problem: Problem, options: Sequence[int], limits: Mapping[str, float], goal: str
) -> Allocation:
    """The design that takes these options, one for each subsystem."""
    catalogue = problem.catalogue
    subsystems = catalogue.subsystems

    counts: dict[tuple[str, str], int] = {}
    descriptions = []
    losses = np.empty(len(subsystems))
    amounts = np.empty((len(subsystems), len(catalogue.resources)))
    for k, (subsystem, option) in enumerate(zip(subsystems, options, strict=True)):
        units = problem.units(k, option)
        counts |= {(subsystem.name, choice): count for choice, count in units.items()}
        descriptions.append(_in_words(units))
        losses[k] = problem.equipments[k].rows[option, LOSS]
        amounts[k] = problem.equipments[k].units[option] @ subsystem.amounts

    by_subsystem = {
        "units": descriptions,
        "standby": ["cold" if subsystem.cold else "hot" for subsystem in subsystems],
        "unreliability": -np.expm1(-losses),
        **dict(zip(catalogue.resources, (amounts / catalogue.scales).T, strict=True)),
    }
    names = pd.Index([subsystem.name for subsystem in subsystems], name="subsystem")
    pairs = pd.MultiIndex.from_tuples(list(counts), names=["subsystem", "choice"])
    totals = amounts.sum(axis=0) / catalogue.scales  # whole numbers add without rounding
    return Allocation(
        reliability=math.exp(-losses.sum()),
        unreliability=-math.expm1(-losses.sum()),
        totals=dict(zip(catalogue.resources, totals.tolist(), strict=True)),
        limits=dict(limits),
        units=pd.Series(list(counts.values()), pairs, name="units"),
        subsystems=pd.DataFrame(by_subsystem, names),
        goal=goal,
        mission_time=catalogue.mission.time,
        time_unit=catalogue.mission.time_unit,
        provenance=catalogue.provenance,
    )


def _in_words(units: Mapping[str, int]) -> str:
    """An equipment such as "2 × iron + 1 × steel". "2 × 3" would mislead, so it says "choice 3"."""
    parts = []
    for name, count in units.items():
        label = f"choice {name}" if name.isdecimal() else name
        parts.append(f"{count} × {label}")
    return " + ".join(parts)
