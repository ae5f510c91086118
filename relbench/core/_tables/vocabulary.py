"""The one vocabulary of headings: what people call each kind of column, and what it holds."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import lru_cache
from typing import NamedTuple, Self

from relbench.core._tables.content import Content
from relbench.core._tables.headings import UNITS, key, keys, words


class Certainty(IntEnum):
    """How plainly a heading says what its column is."""

    NONE = 0
    HINT = 1  # enough to ask about, but not to use
    WORD = 2  # a telling word within a longer heading
    NAME = 3  # the whole heading, apart from a unit


class Match(NamedTuple):
    """A heading's certainty, and its weight among those that are as certain."""

    certainty: Certainty
    weight: int = 0


def _items(text: str) -> list[str]:
    return [item.strip() for item in text.split(",") if item.strip()]


@dataclass(frozen=True)
class Term:
    """A kind of column.

    Attributes
    ----------
    what : str
        What the column holds, as in "does it hold …?".
    names : str
        Whole headings, separated by commas, the surest first. Case, spacing, punctuation and a
        unit make no difference, and German stems count as their English words.
    words : str
        Words that tell within a longer heading. Commas separate tiers, the surest first.
    hints : str
        Headings too vague to be used without asking, separated by commas.
    never : str
        Words that rule a heading out, unless it is one of the names.
    holds : callable
        Whether a column's content suits.
    betrays : callable or None
        Whether the content alone is reason to ask.
    harmless : str
        A value that changes nothing if every row has it, such as a count of 1.
    is_tally : bool
        Whether any heading like "No. of stops" or "Cable count" is a hint.
    is_time : bool
        Whether the column holds times, for which serial numbers are never taken unasked.
    """

    what: str
    names: str = ""
    words: str = ""
    hints: str = ""
    never: str = ""
    holds: Callable[[Content], bool] = Content.is_anything
    betrays: Callable[[Content], bool] | None = None
    harmless: str = ""
    is_tally: bool = False
    is_time: bool = False

    def also(self, names: str = "", *, hints: str = "", never: str = "") -> Self:
        """This term with a topic's own headings added."""
        return replace(
            self,
            names=f"{self.names}, {names}",
            hints=f"{self.hints}, {hints}",
            never=f"{self.never} {never}",
        )

    def rules_out(self, heading: str) -> bool:
        """Whether a heading has a word that speaks against this term."""
        return not set(words(heading)).isdisjoint(self.never.split())

    def match(self, heading: str) -> Match:
        """How well a heading fits, whatever its column holds."""
        return _match(self, heading)


@lru_cache(maxsize=20_000)
def _match(term: Term, heading: str) -> Match:
    spellings = keys(heading)
    names = list(map(key, _items(term.names)))
    if ranks := [names.index(name) for name in spellings if name in names]:
        return Match(Certainty.NAME, -min(ranks))
    if term.rules_out(heading):
        return Match(Certainty.NONE)

    tiers = reversed(_items(term.words))
    weights = {word: 3**rank for rank, tier in enumerate(tiers) for word in tier.split()}
    if weight := sum(weights.get(word, 0) for word in set(words(heading))):
        return Match(Certainty.WORD, weight)
    if not spellings.isdisjoint(map(key, _items(term.hints))):
        return Match(Certainty.HINT)
    if term.is_tally and _counts_things(words(heading)):
        return Match(Certainty.HINT)
    return Match(Certainty.NONE)


def _counts_things(parts: list[str]) -> bool:
    """Whether a heading is like "No. of stops", and unlike "No. of cycles", which is a time."""
    number_of = parts[1:2] == ["of"] and parts[0] in ("no", "nr", "num", "number")
    counted = not {"count", "qty", "quantity"}.isdisjoint(parts)
    return (number_of or counted) and UNITS.keys().isdisjoint(parts)


_NO_MOMENT = (
    "id no number code count cost price failures between observed observation commissioned "
    "commissioning installed installation install"
)

# Lives and their censoring.
TIME = Term(
    "the times",
    words="time times t life lifetime age ttf duration runtime mileage seconds minutes hours hour "
    "hrs h days weeks months years cycles kilocycles revolutions km miles distance",
    never="id code cost price per",
    holds=Content.is_amount,
    is_time=True,
)
FAILED = Term(
    "the status, with 1 for a failure",
    names="failed, is failed, failed flag, fail, failure, failure flag, event, event flag, "
    "event observed, broken, status, state, state f or s, f or s, f s, outcome, result, observed",
    hints="delta, d, e, dead, died, indicator, event type, failure status, condition",
    holds=Content.is_status,
    betrays=Content.may_be_status,
)
CENSORED = Term(
    "the status, with 1 for a unit that still worked",
    names="censored, is censored, right censored, runout, suspended, survived",
    words="censored censor censoring cens suspended suspension runout survived",
    hints="c",
    holds=Content.is_status,
    betrays=Content.is_status,
)
COUNT = Term(
    "the number of units on each row",
    names="count, counts, quantity, qty, n, units, number of units, no of units, num units, "
    "unit count, number in state, number in group, freq, frequency",
    hints="number, num, no, failures, suspensions, survivors, weight, weights, w, wt, amount, "
    "pieces, pcs, multiplicity, cases, items, specimens, number failed, number of failures, "
    "batch size, lot size, group size",
    holds=Content.is_whole,
    harmless="1",
    is_tally=True,
)
ENTRY = Term(
    "the age at which each unit came under observation",
    names="entry, entry age, entry time, age at entry, time of entry, late entry, delayed entry, "
    "left truncation, truncation, truncation time, truncation age, left truncated, trunc, tl",
    words="entry truncation truncated",
    hints="start age, age at start, initial age, enter, entered, t0, start, start time, age in",
    never="id no number date right",
    holds=Content.is_number,
    harmless="0",
)
LOWER = Term(
    "the time at which each unit was last seen working",
    names="lower, left, lower bound, lower limit, lower end, left end, left bound, last inspected, "
    "last inspection, last inspection time, last seen working, last good, interval start, xl",
    words="lower left",
    hints="l, lo, low, lb, start, start time, from, begin, t1, time1, min",
    never="censored truncation truncated stress temperature voltage load spec",
    holds=Content.is_number,
)
UPPER = Term(
    "the time at which each unit was found failed",
    names="upper, right, upper bound, upper limit, upper end, right end, right bound, "
    "interval end, found failed, xr",
    words="upper right",
    hints="u, r, hi, high, ub, end, end time, to, stop, t2, time2, max",
    never="censored truncation truncated stress temperature voltage load spec",
    holds=Content.is_number,
)

# Logs of outages, and of defects.
SYSTEM = Term(
    "the names of the systems",
    words="system component, machine asset node server host hostname equipment device vehicle "
    "truck turbine pump aircraft, unit serial tag item engine motor compressor generator",
    never="type class status state condition cost price time age hours down up pressure "
    "temperature voltage speed load count impact severity cause priority",
    holds=Content.is_name,
)
DOWN = Term(
    "the times of failure",
    names="down",
    words="down failure failed fail fault malfunction breakdown tf, start started begin began "
    "opened from occurred outage, time date datetime timestamp age t hours days kilohours cycles "
    "miles km",
    never=f"{_NO_MOMENT} mode duration ttr length rate "
    "waiting wait response labour labor spent lost",
    holds=Content.is_time,
    is_time=True,
)
UP = Term(
    "the times back in service",
    words="up restored restore restoration repaired resolved recovered fixed returned back tr, "
    "repair recovery, end ended finish finished closed completed until to",
    never=f"{DOWN.never} start started begin began",
    holds=Content.is_time,
)
DURATION = Term(
    "the lengths of the outages",
    words="duration ttr length, downtime",
    never=_NO_MOMENT,
)
DATE = Term(
    "the dates of the reports",
    names="created, created at, created on, created date, creation time, creation date, "
    "date created, system created date, opened, opened at, date opened, open date, reported, "
    "reported at, reported on, date reported, submitted, date submitted, found, found on, "
    "date found, detected, date, timestamp",
    holds=lambda content: content.is_date() or content.is_serial_date(),
)

# Components, links and transitions.
NAME = Term("the names", names="name, label, description, title")
RATE = Term(
    "the rates",
    names="failure rate, rate, transition rate, hazard rate, intensity, lambda, λ, fit, fits, fpmh",
    words="lambda λ, rate",
    never="repair mu interest discount flow",
)
MTBF = Term(
    "the mean times to failure",
    names="mttf, mtbf, mean time to failure, mean time between failures, mean life",
    words="mttf mtbf",
    holds=Content.is_number,
)
MTTR = Term(
    "the mean times to repair",
    names="mttr, mean time to repair, mean repair time, mdt, mean down time, repair time",
    words="mttr",
    holds=Content.is_number,
)
PROBABILITY = Term(
    "the probabilities of working",
    names="reliability, availability, p, p up, p work, probability of success",
    words="reliability availability",
    hints="probability, prob, r, a",
    holds=Content.is_share,
)
FAILURE_PROBABILITY = Term(
    "the probabilities of failure",
    names="unreliability, unavailability, q, failure probability, probability of failure, p fail",
    words="unreliability unavailability",
    hints="probability, prob",
    holds=Content.is_share,
)
COST = Term("the costs", names="cost, unit cost, price, unit price, expenses")
SOURCE = Term(
    "where each link or transition starts",
    names="from, source, from node, source node, node from, from id, source id, from site, "
    "from bus, from state, origin, src, node a, node 1, site a, site 1, bus a, bus 1, end a, "
    "end 1, tail, start node, start bus, start",
)
TARGET = Term(
    "where each link or transition ends",
    names="to, target, to node, target node, node to, to id, target id, to site, to bus, "
    "to state, destination, dst, node b, node 2, site b, site 2, bus b, bus 2, end b, end 2, "
    "head, end node, end bus, next state, end",
)
