"""Minimal cut sets: counted and summed on their diagram, and listed only as far as is asked."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._logic.diagram import MAX_NODES, TooLargeError
from relbench.core._results import Result
from relbench.faulttrees._model.compiled import Compiled

if TYPE_CHECKING:
    from relbench.core._logic.families import Family

MAX_ROWS = 1_000_000
_ALL_ROWS = 100_000
_SOME_ROWS = 10_000

_NEGATIONS = (
    "The tree has negations. A cut set then causes the top event if no other event occurs, and a "
    "further event may undo it. The cut sets describe a coherent tree that is at least as likely "
    "to fail; the exact probability takes the negations into account."
)


@dataclass(frozen=True, repr=False, eq=False)
class CutSets(Result):
    """The minimal cut sets of a fault tree: the smallest sets of events that cause the top event.

    In a tree with negations, a cut set causes the top event provided that no other event occurs.

    Attributes
    ----------
    count : int
        How many there are within the limits on order and probability.
    by_order : pandas.Series
        How many of them have each number of events.
    probability : float
        The probability of the top event, from the whole tree.
    rare_event : float
        The sum of the probabilities of all cut sets, also those beyond the limits. It is an upper
        bound on ``probability``, and may exceed 1.
    min_cut_bound : float
        1 - Π(1 - p) over all cut sets, a closer upper bound.
    left_out : float
        The sum of the probabilities of the cut sets beyond the limits.
    method : str
        How ``probability`` was found: by exact diagrams, or from bounds.
    cautions : tuple of str
        What to keep in mind when reading them.
    """

    count: int
    by_order: pd.Series
    probability: float
    rare_event: float
    min_cut_bound: float
    left_out: float
    method: str
    cautions: tuple[str, ...]
    _family: Family
    _names: tuple[str, ...]
    _chances: Array | None

    def to_frame(self, rows: int | None = None) -> pd.DataFrame:
        """The cut sets, the likeliest first.

        Parameters
        ----------
        rows : int, optional
            How many to list, up to a million. By default all, unless there are over 100,000; then
            the likeliest 10,000.

        Returns
        -------
        pandas.DataFrame
            Each set's ``events`` as a tuple, its ``order`` and ``probability``, and the ``share``
            of the top event's probability that this is. Shares overlap, so they sum to over 1.
        """
        if rows is None:
            rows = _ALL_ROWS if self.count <= _ALL_ROWS else _SOME_ROWS
        rows = check.count("rows", rows, least=0, most=MAX_ROWS)

        # Without probabilities, equal chances put the shortest sets first.
        chances = np.full(len(self._names), 0.5) if self._chances is None else self._chances
        members = list(islice(self._family.likeliest(chances), rows))
        members.sort(key=lambda member: (-member.chance, sorted(member.variables)))
        events = [tuple(self._names[i] for i in sorted(member.variables)) for member in members]
        probability = np.array([member.chance for member in members])
        if self._chances is None:
            probability[:] = np.nan

        columns = {
            "events": pd.Series(events, dtype=object),
            "order": np.array([len(names) for names in events], int),
            "probability": probability,
            "share": probability / (self.probability or np.nan),
        }
        return pd.DataFrame(columns)

    def _heading(self) -> str:
        return "1 minimal cut set" if self.count == 1 else f"{self.count:,} minimal cut sets"

    def _facts(self) -> Mapping[str, Any]:
        orders = [f"{count:,} of order {order}" for order, count in self.by_order.items()]
        facts: dict[str, Any] = {
            "by order": ", ".join(orders if len(orders) < 7 else [*orders[:5], "…", orders[-1]]),
            "top event": self.probability,
            "min-cut bound": self.min_cut_bound,
            "rare-event bound": self.rare_event,
        }
        if self.left_out > 0:
            facts["sum of those left out"] = self.left_out
        if self.cautions:
            facts["caution"] = " ".join(self.cautions)
        return facts

    def _render(self, digits: int = 4, rows: int = 12) -> tuple[str, str]:
        return _Likeliest(self, rows).shown(digits)


@dataclass(frozen=True, repr=False, eq=False)
class _Likeliest(Result):
    """The first few cut sets, for printing without listing the others."""

    sets: CutSets
    rows: int

    def to_frame(self) -> pd.DataFrame:
        frame = self.sets.to_frame(self.rows)
        return frame.assign(events=frame["events"].map(", ".join))

    def _heading(self) -> str:
        more = f", of which the likeliest {self.rows}" if self.sets.count > self.rows else ""
        return self.sets._heading() + more

    def _facts(self) -> Mapping[str, Any]:
        return self.sets._facts()

    def shown(self, digits: int) -> tuple[str, str]:
        return self._render(digits, self.rows)


def by_module(tree: Compiled, max_order: int | None = None) -> list[Family]:
    """The minimal sets of each module: all, or, where it has only bounds, those of low order."""
    from relbench.core._logic import families  # numba takes a moment to load

    pieces = []
    for part in tree.solved.parts:
        if part.upper is None:
            pieces.append(families.minimal_sets(part.diagram))
        elif max_order is None:
            raise InputError(f"{tree.too_large}; ask for the small cut sets, as with max_order=3")
        else:
            try:
                pieces.append(families.small_sets(part, max_order, max(tree.max_nodes, MAX_NODES)))
            except TooLargeError:
                raise InputError(
                    f"{tree.too_large}, also for order {max_order}; lower it"
                ) from None
    return pieces


def find(tree: Compiled, max_order: int | None, cutoff: float, time: float | None) -> CutSets:
    """The cut sets within the limits, and the bounds that all of them give."""
    from relbench.core._logic import families

    cutoff = check.probability("cutoff", cutoff)
    if max_order is not None:
        max_order = check.count("max_order", max_order, least=0)
    quantified = cutoff > 0 or not tree.unquantified
    chances = tree.chances_at(tree.time(time)) if quantified else None

    every = families.joined(tree.solved, by_module(tree, max_order))
    kept = every if max_order is None else every.up_to_size(max_order)
    if chances is not None and cutoff > 0:
        kept = kept.at_least_as_likely(chances, cutoff)
    counts = kept.count_by_size()

    cautions = [] if tree.is_coherent else [_NEGATIONS]
    if 0 in counts:
        cautions.append("The top event occurs when no event does, so the only cut set is empty.")

    # Without the events' probabilities, the sets can only be counted.
    probability = rare_event = min_cut_bound = left_out = math.nan
    if chances is not None:
        probability = tree.probability_at(tree.time(time))
    if not tree.solved.is_exact:
        cautions.append(
            "The cut sets of higher order are unknown, and so are the bounds from them."
        )
    elif chances is not None:
        rare_event = float(every.total(chances))
        min_cut_bound = every.independent_union(chances)
        left_out = max(rare_event - float(kept.total(chances)), 0.0)
        if counts == every.count_by_size():
            left_out = 0.0

    by_order = pd.Series(counts, name="cut sets", dtype=None if counts else int)
    return CutSets(
        count=sum(counts.values()),
        by_order=by_order.rename_axis("order"),
        probability=probability,
        rare_event=rare_event,
        min_cut_bound=min_cut_bound,
        left_out=left_out,
        method=tree.method,
        cautions=tuple(cautions),
        _family=kept,
        _names=tree.names,
        _chances=chances,
    )
