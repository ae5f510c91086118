"""The study of a fault tree: its defaults, and its results in words."""

from __future__ import annotations

from collections.abc import Iterable

import pandas as pd
from matplotlib.axes import Axes

from relbench import faulttrees, systems
from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._drawing import resize, wrap
from relbench.core._errors import InputError
from relbench.core._files import locate
from relbench.core._results import Estimate
from relbench.core._toml import read_toml
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

_LISTED = 1_000  # cut sets in the saved table
_ORDER_IF_BOUNDED = 3
_BARS = 8
_SPREADSHEETS = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")


class FaultTreeStudy(Study):
    """The top event's probability, and what contributes to it."""

    example_file = "fault_tree_cooling.toml"
    example_note = "This is the example cooling system, whose numbers are synthetic."
    reader_parameters = ("columns",)
    reads_like = "system_model"

    def read(self) -> faulttrees.FaultTree:
        """The tree in the files, or that of the plant in a spreadsheet or a model file."""
        others = [locate(name) for name in self.values["more_files"]]
        if others and self.is_example:
            raise InputError("more_files is set, but file is not")
        if not others and self._holds_a_system():
            if self.values["top"]:
                raise InputError("top names a gate, but the file holds a system and no gates")
            plant = systems.load(self.file, **self.options)
            return faulttrees.from_system(plant)  # type: ignore[arg-type]
        if self.options:
            raise InputError("columns and reading are for a plant's spreadsheet, not for a tree")
        return faulttrees.load([self.file, *others], top=self.values["top"] or None)

    def _holds_a_system(self) -> bool:
        suffix = self.file.suffix.lower()
        if suffix != ".toml":
            return suffix in _SPREADSHEETS
        keys = read_toml(self.file, newest=99)  # the reader of either kind checks the version
        return "components" in keys or "phases" in keys

    def time(self, tree: faulttrees.FaultTree) -> float:
        """The time that was asked for, or else the tree's mission time."""
        time = tree.mission_time if self.values["time"] is None else self.values["time"]
        if time is None and tree.depends_on_time:
            raise InputError("the probabilities depend on time, so set the parameter time")
        if time is None:
            return 0.0
        return self.hold("time", check.positive("time", time), tree.time_unit)

    def max_order(self, probability: float) -> int | None:
        """The limit that was asked for. A tree that has only bounds needs one."""
        if self.values["max_order"] is None and isinstance(probability, Estimate):
            return _ORDER_IF_BOUNDED
        return self.values["max_order"]

    def answer_tree(
        self,
        tree: faulttrees.FaultTree,
        time: float,
        probability: float,
        mean: float,
        cut_sets: faulttrees.CutSets,
        importance: pd.DataFrame,
    ) -> None:
        """The first screen."""
        top = tree.descriptions.get(tree.top, tree.top)
        first = f"The probability of “{top}” is {_value(probability)}"
        if tree.depends_on_time:
            first += (
                f" at {wording.span(time, tree.time_unit, digits=10)}. "
                f"Its mean up to then is {_value(mean)}"
            )

        limited = self.max_order(probability) is not None or self.values["cutoff"] > 0
        self.answer(
            first + ".",
            _cut_sets_in_words(tree, cut_sets, limited),
            _strongest_event(tree, importance),
            figure=_ranking(tree, importance),
            name="importance",
            cautions=(*tree.cautions, *cut_sets.cautions),
            subject=tree.name,
        )

    def show_summary(
        self, tree: faulttrees.FaultTree, mean: float, cut_sets: faulttrees.CutSets
    ) -> None:
        """The probability beside the bounds that other programs give in its place."""
        probability = cut_sets.probability
        summary = {"probability of the top event": float(probability)}
        if isinstance(probability, Estimate):
            summary["proven lower bound"] = probability.low
            summary["proven upper bound"] = probability.high
        else:
            summary["min-cut upper bound"] = cut_sets.min_cut_bound
            summary["rare-event upper bound"] = cut_sets.rare_event
            say(
                "The probability is exact. Many programs give one of the two upper bounds in its "
                "place. They are close to it when the events are rare."
            )
        if tree.depends_on_time:
            summary["mean probability over the period"] = float(mean)
        show(summary, "summary")

    def show_cut_sets(self, tree: faulttrees.FaultTree, cut_sets: faulttrees.CutSets) -> None:
        """The likeliest cut sets, and the count of each order."""
        if not cut_sets.count:
            say("There is no cut set to list.")
            return
        if cut_sets.count > _LISTED:
            say(f"The table has the likeliest {_LISTED:,} of the {cut_sets.count:,}.")
        if cut_sets.left_out > 0:
            say(f"Those beyond the limits have probabilities that sum to {cut_sets.left_out:.3g}.")
        table = cut_sets.to_frame(_LISTED)
        if any(name in tree.descriptions for events in table["events"] for name in events):
            table.insert(1, "description", [_in_words(tree, events) for events in table["events"]])
        table["events"] = table["events"].map(" & ".join)
        show(table, "cut_sets", digits=3, rows=15)
        say("The order of a cut set is its number of events. These are the counts of each order:")
        show(cut_sets.by_order.to_frame(), "cut_sets_by_order", rows=12)

    def show_importance(self, tree: faulttrees.FaultTree, importance: pd.DataFrame) -> None:
        """The measures of each event, with its description."""
        table = importance.copy()
        if labels := tree.descriptions:
            table.insert(0, "description", [labels.get(name, "") for name in table.index])
        show(table, "importance", digits=3, rows=15)

    def show_over_time(self, curve: faulttrees.TopEventCurve) -> None:
        """The probability at each time up to the mission's."""
        say("The probability of the top event over time:")
        show(curve.plot(), "over_time")

    def show_uncertainty(self, spread: faulttrees.Uncertainty) -> None:
        """The spread of the probability that comes from the events' random deviates."""
        say(
            "Some of the tree's numbers are given as distributions, or deviates. Each run draws "
            "them all, and computes the probability of the top event. Low and high bound the "
            "error of that sampling."
        )
        show(spread, "uncertainty", digits=3)
        show(spread.plot(), "uncertainty")

    def show_pages(self, tree: faulttrees.FaultTree) -> None:
        """The first pages of the drawing."""
        count = check.count("pages", self.values["pages"], least=0)
        if len(tree.pages) > count:
            say(f"These are the first {count:,} of {len(tree.pages):,} pages (parameter pages).")
        for number, gate in enumerate(tree.pages[:count], 1):
            show(tree.plot(gate=gate), f"tree_page_{number}")


def _value(probability: float) -> str:
    if isinstance(probability, Estimate):
        return f"between {probability.low:.5g} and {probability.high:.5g}"
    return f"{probability:.4g}"


def _in_words(tree: faulttrees.FaultTree, events: Iterable[str]) -> str:
    return " & ".join(tree.descriptions.get(name, name) for name in events)


def _named(tree: faulttrees.FaultTree, event: str) -> str:
    """An event in a sentence: its description if it has one, and its name."""
    if event not in tree.descriptions:
        return f"“{event}”"
    name = event if event.startswith("[") else f"({event})"  # a common cause has its own brackets
    return f"“{tree.descriptions[event]}” {name}"


def _cut_sets_in_words(
    tree: faulttrees.FaultTree, cut_sets: faulttrees.CutSets, limited: bool
) -> str:
    within = " within the limits on order and probability" if limited else ""
    if not cut_sets.count:
        return f"It has no minimal cut set{within}."
    if 0 in cut_sets.by_order:
        return ""

    plural = "" if cut_sets.count == 1 else "s"
    words = f"It has {cut_sets.count:,} minimal cut set{plural}{within}. "
    if singles := cut_sets.by_order.get(1, 0):
        words += f"That includes {wording.counted(singles, 'single point')} of failure. "
    else:
        words += f"The smallest has {cut_sets.by_order.index[0]} events. "
    likeliest = cut_sets.to_frame(_LISTED).iloc[0]  # of equals, the one that heads the table
    events = wording.joined(_named(tree, name) for name in likeliest["events"])
    chance = likeliest["probability"]
    return f"{words}The likeliest cut set is {events}, with probability {chance:.3g}."


def _strongest_event(tree: faulttrees.FaultTree, importance: pd.DataFrame) -> str:
    if importance.empty or not importance["criticality"].iloc[0] > 0:
        return ""
    event = _named(tree, importance.index[0])
    share = wording.percent(min(importance["criticality"].iloc[0], 1))
    return f"What matters most is {event}: without it, the probability would be {share} lower."


def _ranking(tree: faulttrees.FaultTree, importance: pd.DataFrame) -> Axes | None:
    criticality = importance["criticality"].head(_BARS)
    if not (criticality > 0).any():
        return None

    labels = []
    for name in criticality.index:
        lines = [name, tree.descriptions.get(name, "")]
        labels.append("\n".join(wrap(line, 36, lines=1) for line in lines if line))
    ax = plotting.axes()
    resize(ax, (6.4, 0.9 + 0.38 * len(labels)))
    shares = 100 * criticality.to_numpy()
    plotting.bars(ax, labels, shares, "criticality: share of the probability (%)")
    ax.tick_params(axis="y", labelsize=9)
    return ax
