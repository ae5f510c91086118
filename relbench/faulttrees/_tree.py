"""The fault tree, and the questions that it answers."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from relbench.core import _checks as check
from relbench.core._errors import InputError, suggest, warn
from relbench.core._logic.modular import BUDGET
from relbench.core._parallel import MonteCarlo, resolve_seed
from relbench.core._results import Result
from relbench.faulttrees._answers import cut_sets, importance, over_time, uncertainty
from relbench.faulttrees._answers.cut_sets import CutSets
from relbench.faulttrees._answers.over_time import TopEventCurve
from relbench.faulttrees._answers.uncertainty import Uncertainty
from relbench.faulttrees._drawing import Pages
from relbench.faulttrees._files import short_form
from relbench.faulttrees._model.checking import tree_under
from relbench.faulttrees._model.compiled import Compiled
from relbench.faulttrees._model.records import Model
from relbench.faulttrees._model.text import expression_text, logic_text

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_HISTOGRAMS = (
    "A histogram is read as the Open-PSA specification defines it: a bin's second number is the "
    "value, and its width the weight. SCRAM reads them the other way round."
)


class FaultTree(Result):
    """A top event, the gates under it, and the basic events that they combine.

    The arguments are the tables of the TOML form. Any entry may be a table with a ``description``.

    Parameters
    ----------
    gates : mapping of str to str
        Each gate's logic in terms of events and other gates: ``&``, ``|``, ``~`` (not),
        ``at_least(k, …)``, ``xor(…)``, ``nand(…)`` and ``nor(…)``. In a table it is ``logic``.
    events : mapping, optional
        For each basic event a probability, a life `Distribution`, an expression such as
        ``"2 * p"``, or a table: ``probability``; or ``rate``, with any of ``repair_rate`` and
        either ``on_demand`` or ``test_every`` and ``first_test``; or Weibull's ``shape``, ``scale``
        and ``shift``. True or false makes a house event.
    top : str, optional
        The gate to analyse. By default, the one that no other gate reads.
    parameters : mapping, optional
        Named numbers or expressions, such as ``"lognormal_deviate(1e-5, 3, 0.95)"``, which
        expressions may read. In a table it is ``value``.
    common_causes : mapping, optional
        For each group its ``members``, the total probability of each as for an event, and one of
        ``beta``, ``mgl`` (from level 2), ``alpha`` and ``phi`` (from level 1). Members are not
        listed under ``events``.
    name : str, optional
        A title.
    mission_time : float, optional
        The time that is meant where none is given.
    time_unit : str, optional
        The unit of times and rates, for labels.
    max_nodes : int, optional
        The nodes that may be made in search of a module's exact diagram, at about 30 bytes each.
        Beyond them the tree gets proven bounds.

    Examples
    --------
    >>> from relbench import faulttrees
    >>> tree = faulttrees.FaultTree(
    ...     gates={"no_flow": "tank | both_pumps", "both_pumps": "pump_a & pump_b"},
    ...     events={"tank": 1e-4, "pump_a": 0.02, "pump_b": {"rate": 1e-4}},
    ... )
    >>> round(tree.probability(time=1000), 6)
    0.002003
    >>> tree.cut_sets(time=1000).to_frame()["events"].tolist()
    [('pump_a', 'pump_b'), ('tank',)]
    """

    def __init__(
        self,
        gates: Mapping[str, Any],
        events: Mapping[str, Any] | None = None,
        *,
        top: str | None = None,
        parameters: Mapping[str, Any] | None = None,
        common_causes: Mapping[str, Any] | None = None,
        name: str = "",
        mission_time: float | None = None,
        time_unit: str = "",
        max_nodes: int = BUDGET,
    ) -> None:
        tables = {
            "gates": gates,
            "events": events,
            "parameters": parameters,
            "common_causes": common_causes,
            "name": name,
            "mission_time": mission_time,
            "time_unit": time_unit,
        }
        self._compile(short_form.read(tables), top, max_nodes)

    def _compile(self, model: Model, top: str | None, max_nodes: int) -> None:
        budget = check.count("max_nodes", max_nodes, most=200_000_000)
        self._model = tree_under(model, top)
        self._compiled = Compiled(self._model, budget)

    @property
    def name(self) -> str:
        """The title, which may be empty."""
        return self._model.name

    @property
    def top(self) -> str:
        """The name of the top event."""
        return str(self._model.top)

    @property
    def mission_time(self) -> float | None:
        """The time that is meant where none is given, if there is one."""
        return self._model.mission_time

    @property
    def time_unit(self) -> str:
        """The unit of times and rates."""
        return self._model.time_unit

    @property
    def gates(self) -> dict[str, str]:
        """Each gate's logic as text, from the top event down."""
        return {name: logic_text(logic) for name, logic in reversed(self._model.gates.items())}

    @property
    def events(self) -> tuple[str, ...]:
        """The basic events. ``[a b]`` is a common cause of a and b, and ``a`` then fails alone."""
        return self._compiled.names

    @property
    def descriptions(self) -> dict[str, str]:
        """The description of each gate and event that has one."""
        model = self._model
        found = {
            name: model.note(name).label for name in (*model.gates, *model.houses, *self.events)
        }
        for group, events in self._compiled.group_events.items():
            label = model.note(group, "group").label or group
            for event, members in events.items():
                found[event] = f"{label}: {'common cause' if len(members) > 1 else 'one alone'}"
        return {name: label for name, label in found.items() if label}

    @property
    def depends_on_time(self) -> bool:
        """Whether any event's probability changes with time."""
        return self._compiled.depends_on_time

    @property
    def is_uncertain(self) -> bool:
        """Whether any probability has a random deviate in it."""
        return self._compiled.is_uncertain

    @property
    def method(self) -> str:
        """The route to the probability: exact diagrams, or bounds. Asking solves the tree."""
        return self._compiled.method

    @property
    def cautions(self) -> tuple[str, ...]:
        """What was left out of the model, or may be read otherwise elsewhere."""
        histograms = [_HISTOGRAMS] if "histogram" in self._compiled.functions else []
        return (*self._model.cautions, *histograms)

    def probability(self, time: float | None = None) -> float:
        """The probability of the top event.

        Parameters
        ----------
        time : float, optional
            When. By default, at the mission time. For many times, see `over_time`.

        Returns
        -------
        float
            The exact probability. If the diagram outgrows ``max_nodes``, an `Estimate` whose
            ``low`` and ``high`` are proven bounds, with an `AccuracyWarning`.

        References
        ----------
        Rauzy, "New algorithms for fault trees analysis", 1993.
        """
        return self._compiled.probability_at(self._compiled.time(time))

    def over_time(self, times: ArrayLike) -> TopEventCurve:
        """The probability of the top event at each of many times.

        Parameters
        ----------
        times : array_like
            The times, in any order.

        Returns
        -------
        TopEventCurve
            The probabilities, or bounds on them as for `probability`.
        """
        points = check.time_points(times)
        low, high = self._compiled.bounds(points)
        if not self._compiled.solved.is_exact:
            warn(f"{self._compiled.too_large}; low and high are proven bounds on the probability")
        return TopEventCurve(points, low, high, self.time_unit, self.method)

    def mean_probability(self, horizon: float) -> float:
        """The mean over time of the top event's probability, such as a safety function's PFDavg.

        Parameters
        ----------
        horizon : float
            The end of the period, which starts at 0.

        Returns
        -------
        float
            The mean to about nine digits, or bounds on it as for `probability`.

        Examples
        --------
        >>> from relbench import faulttrees
        >>> channel = {"rate": 1e-5, "test_every": 8760}
        >>> pair = faulttrees.FaultTree({"both": "a & b"}, {"a": channel, "b": channel})
        >>> round(pair.mean_probability(87_600), 8)
        0.00239653
        """
        low, high = over_time.mean_bounds(self._compiled, check.positive("horizon", horizon))
        return self._compiled.answer(low, high, "the mean")

    def cut_sets(
        self, max_order: int | None = None, cutoff: float = 0, *, time: float | None = None
    ) -> CutSets:
        """The minimal cut sets, which are counted without being listed.

        Parameters
        ----------
        max_order : int, optional
            Keep only the sets of at most so many events. A tree that has only bounds needs it.
        cutoff : float, optional
            Keep only the sets that have at least this probability.
        time : float, optional
            When the probabilities are taken. By default, at the mission time.

        Returns
        -------
        CutSets
            Their counts, the likeliest of them, and the bounds that they give.

        References
        ----------
        Rauzy, "Mathematical foundations of minimal cutsets", 2001.
        """
        return cut_sets.find(self._compiled, max_order, cutoff, time)

    def importance(self, time: float | None = None) -> pd.DataFrame:
        """How much each basic event matters.

        P is the top event's probability, and P₁ and P₀ are its values if the event is certain and
        if it is impossible.

        Parameters
        ----------
        time : float, optional
            When. By default, at the mission time.

        Returns
        -------
        pandas.DataFrame
            By event, the most critical first: its ``probability`` q; ``birnbaum``, P₁ - P₀, which
            is negative if the event makes the top event less likely; ``criticality``,
            q (P₁ - P₀) / P; ``fussell_vesely``, the probability that a minimal cut set with the
            event has occurred, given that some cut set has; ``raw``, the risk achievement worth
            P₁ / P; and ``rrw``, the risk reduction worth P / P₀, which may be infinite.

        References
        ----------
        Dutuit and Rauzy, "Efficient algorithms to assess component and gate importance in fault
        tree analysis", 2001.
        """
        return importance.table(self._compiled, self._compiled.time(time))

    def uncertainty(
        self,
        time: float | None = None,
        *,
        runs: int = 10_000,
        seed: int | None = None,
        workers: int = 1,
    ) -> Uncertainty:
        """How uncertain the top event's probability is, by sampling the random deviates.

        Parameters
        ----------
        time : float, optional
            When. By default, at the mission time.
        runs : int, optional
            How often the deviates are drawn.
        seed : int, optional
            The source of randomness. By default a fresh one, which the result records.
        workers : int, optional
            How many threads do the work. The result does not depend on it.

        Returns
        -------
        Uncertainty
            The probability in each run, with its mean and percentiles.
        """
        runs = check.count("runs", runs, least=2, most=100_000_000)
        plan = MonteCarlo(runs, resolve_seed(seed), workers)
        return uncertainty.sample(self._compiled, self._compiled.time(time), plan)

    @cached_property
    def _pages(self) -> Pages:
        return Pages(self._model)

    @property
    def pages(self) -> tuple[str, ...]:
        """The gate at the head of each page of the drawing. Page 1 is the top event's."""
        return tuple(self._pages.numbers)

    def plot(self, ax: Axes | None = None, *, gate: str | None = None) -> Axes:
        """Draw one page of the tree in the standard symbols.

        A triangle stands for a gate that is drawn on the page with that number.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.
        gate : str, optional
            The gate at the head of the page, such as one of `pages`. By default the top event.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        gate = self.top if gate is None else gate
        if not isinstance(gate, str) or gate not in self._pages.gates:
            raise InputError(f"unknown gate {gate!r}. {suggest(gate, self._model.gates)}")
        return self._pages.draw(gate, ax)

    def to_frame(self) -> pd.DataFrame:
        """The basic events.

        Returns
        -------
        pandas.DataFrame
            Each event's description, the model of its probability, and, unless that needs a time
            that the tree lacks, the probability at the mission time.
        """
        models = {
            name: "none given" if expression is None else expression_text(expression)
            for name, expression in self._model.events.items()
        }
        for name, events in self._compiled.group_events.items():
            group = self._model.groups[name]
            models |= dict.fromkeys(events, f"{group.model} of {expression_text(group.total)}")

        frame = pd.DataFrame(index=pd.Index(self.events, name="event"))
        if labels := self.descriptions:
            frame["description"] = [labels.get(name, "") for name in self.events]
        frame["model"] = [models[name] for name in self.events]
        if self.mission_time == self._compiled.typical_time or not self.depends_on_time:
            frame["probability"] = self._compiled.typical[:, 0]
            frame.loc[self._compiled.unquantified, "probability"] = np.nan
        return frame

    def _heading(self) -> str:
        counts = f"gates: {len(self._model.gates):,}, basic events: {len(self.events):,}"
        return f"{self.name or 'Fault tree'} ({counts})"

    def _facts(self) -> Mapping[str, Any]:
        facts = {"top event": self.top}
        if self.depends_on_time and self.mission_time is not None:
            facts["mission time"] = f"{self.mission_time:,g} {self.time_unit}".strip()
        if true := [name for name, state in self._model.houses.items() if state]:
            facts["house events that are true"] = ", ".join(true)
        if self.cautions:
            facts["caution"] = " ".join(self.cautions)
        return facts


def tree_of(model: Model, top: str | None = None, max_nodes: int = BUDGET) -> FaultTree:
    """The tree under one gate of a model."""
    tree = FaultTree.__new__(FaultTree)
    tree._compile(model, top, max_nodes)
    return tree


def model_of(tree: FaultTree) -> Model:
    """A tree's definitions."""
    return tree._model
