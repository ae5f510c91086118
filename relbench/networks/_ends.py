"""The two columns that hold the ends of the links, and any two that label them.

The resolver finds the ends wherever just one column is headed as each. It judges one heading at a
time, though, and ends come as a pair: beside "node a" and "node b", a column "source" says where
the data came from. So where it has several candidates or none, pairs are ranked as wholes.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.headings import key, words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.studies import headed_columns
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Certainty

_FROM = terms.SOURCE.also(
    "cause, upstream, predecessor, supplier, from name, source name, source site, source bus, "
    "id from, site from, bus from, name from, node source, node start, fbus, bus 0, u, a, i"
)
_TO = terms.TARGET.also(
    "effect, downstream, successor, consumer, to name, target name, target site, target bus, "
    "id to, site to, bus to, name to, node target, node end, tbus, destination node, v, b, j"
)
END_ROLES = (
    Role("from_column", replace(_FROM, words="from source origin src"), required=True),
    Role("to_column", replace(_TO, words="to target destination dest dst"), required=True),
)

# The words by which the headings of two ends differ. The first pairs say that a failure spreads.
_DIRECTED = "cause/effect upstream/downstream predecessor/successor supplier/consumer"
_UNDIRECTED = (
    "from/to source/target source/destination source/sink origin/destination src/dst src/dest "
    "tail/head start/end sending/receiving fbus/tbus f/t a/b a/z u/v i/j 0/1 1/2"
)
_OPPOSITES = {tuple(pair.split("/")) for pair in f"{_DIRECTED} {_UNDIRECTED}".split()}
_MOST_COLUMNS = 60  # that are compared with each other


class Ends(NamedTuple):
    """The columns with the first and the second end of each link."""

    first: str
    second: str

    @property
    def is_directed(self) -> bool:
        """Whether the headings say that a failure spreads from the first to the second."""
        return f"{key(self.first)}/{key(self.second)}" in _DIRECTED.split()


class _Merit(NamedTuple):
    """How plainly two headings name the ends, the weightiest point first."""

    directed: bool
    certainty: Certainty
    opposite: bool
    weight: int


def find_ends(table: Table, given: Mapping[str, Any]) -> Ends:
    """The ends that the user named, or else that the headings show, or else that the cells do."""
    optional = [
        replace(role, required=False, term=terms.Term(role.term.what)) for role in END_ROLES
    ]
    named = resolve(table, optional, given)
    if len(named) == 2:
        return Ends(named["from_column"], named["to_column"])

    if not named and (ends := _plainly_headed(table)):
        _require_header(table, ends)
        return ends

    def agreeing(pairs: list[Ends]) -> list[Ends]:
        return [
            ends
            for ends in pairs
            if named.get("from_column", ends.first) == ends.first
            and named.get("to_column", ends.second) == ends.second
        ]

    pairs = _best(agreeing(headed_pairs(table))) or agreeing(_pairs_by_content(table))
    if pairs and all(_same_graph(table, pairs[0], other) for other in pairs[1:]):
        _require_header(table, pairs[0])
        return pairs[0]

    possible = pairs or agreeing([Ends(*both) for both in permutations(_columns(table), 2)])
    raise Question(
        f"{table.name}: which two of the columns {listing(table.columns)} hold the ends of a link?",
        [_choice(ends) for ends in possible if named or pairs or _in_order(table, ends)],
    )


def _plainly_headed(table: Table) -> Ends | None:
    """The resolver's ends, if they have no rivals and their headings are each other's opposites."""
    if any(len(headed_columns(table, role.term)) != 1 for role in END_ROLES):
        return None
    found = resolve(table, [replace(role, required=False) for role in END_ROLES])
    if len(found) < 2:
        return None
    ends = Ends(found["from_column"], found["to_column"])
    return ends if _are_opposite(ends) and _suits(table, ends) else None


def _choice(ends: Ends, meaning: str = "") -> Choice:
    return Choice({"from_column": ends.first, "to_column": ends.second}, meaning)


def _columns(table: Table) -> list[str]:
    return list(filter(table.is_readable, table.columns))[:_MOST_COLUMNS]


def _in_order(table: Table, ends: Ends) -> bool:
    return table.columns.index(ends.first) < table.columns.index(ends.second)


def _tokens(heading: str) -> list[str]:
    """The words of a heading, and the numbers among them."""
    pieces = re.split(r"(\d+)", heading)
    return [token for piece in pieces for token in ([piece] if piece.isdigit() else words(piece))]


def _are_opposite(ends: Ends) -> bool:
    """Whether two headings differ in one word alone, as "station 1" and "station 2" do."""
    first = _tokens(ends.first)
    second = _tokens(ends.second)
    if len(first) != len(second):
        return False
    differences = [(a, b) for a, b in zip(first, second, strict=True) if a != b]
    return len(differences) == 1 and differences[0] in _OPPOSITES


def _merit(ends: Ends) -> _Merit:
    matches = [role.term.match(column) for role, column in zip(END_ROLES, ends, strict=True)]
    return _Merit(
        directed=ends.is_directed,
        certainty=min(match.certainty for match in matches),
        opposite=_are_opposite(ends),
        weight=sum(match.weight for match in matches),
    )


def share_a_name(table: Table, ends: Ends) -> bool:
    """Whether some node stands in both columns, as one does in nearly every network."""
    first, second = (set(table.labels(column, blank=True)[1]) for column in ends)
    return bool(first & second - {""})


def headed_pairs(table: Table) -> list[Ends]:
    """The pairs whose headings speak for them. The vaguer those are, the more the cells must."""
    pairs = (Ends(*both) for both in permutations(_columns(table), 2))
    return [ends for ends in pairs if _suits(table, ends)]


def _suits(table: Table, ends: Ends) -> bool:
    merit = _merit(ends)
    if merit.certainty < Certainty.NAME and not merit.opposite:
        return False

    contents = [table.content(column) for column in ends]
    if merit.certainty == Certainty.NAME and merit.opposite:
        return not any(content.is_date() for content in contents)
    hold_names = all(content.is_name() for content in contents)
    if merit.certainty >= Certainty.WORD:
        return hold_names
    return hold_names and share_a_name(table, ends) and not _are_mostly_equal(table, ends)


def _are_mostly_equal(table: Table, ends: Ends) -> bool:
    """Ratings or voltages at the two ends often are, but a link seldom joins a node to itself."""
    equal = table.text(ends.first, blank=True) == table.text(ends.second, blank=True)
    return bool(equal.mean() > 0.5)


def _best(pairs: list[Ends]) -> list[Ends]:
    merits = [_merit(ends) for ends in pairs]
    return [ends for ends, merit in zip(pairs, merits, strict=True) if merit == max(merits)]


def _pairs_by_content(table: Table) -> list[Ends]:
    """The columns of text that share a name, or else any two of text, or of whole numbers."""
    if len(table.columns) == 2:
        return [Ends(*table.columns)]
    filled = [name for name in _columns(table) if "" not in table.labels(name, blank=True)[1]]
    texts = [name for name in filled if not table.is_numeric(name)]
    numbers = [name for name in filled if table.content(name).is_whole()]

    text_pairs = [Ends(*both) for both in combinations(texts, 2)]
    number_pairs = [Ends(*both) for both in combinations(numbers, 2)]
    if sharing := [ends for ends in text_pairs if share_a_name(table, ends)]:
        return sharing
    return text_pairs + [
        ends for ends in number_pairs if not texts[1:] or share_a_name(table, ends)
    ]


def _same_graph(table: Table, ends: Ends, other: Ends) -> bool:
    """Whether two pairs, such as the buses' numbers and their names, make the same links."""
    if set(ends) & set(other) or not (_are_opposite(ends) and _are_opposite(other)):
        return False
    both = set(zip(_cells(table, ends), _cells(table, other), strict=True))
    return len(both) == len(set(_cells(table, ends))) == len(set(_cells(table, other)))


def _cells(table: Table, ends: Ends) -> Array:
    return np.concatenate([table.text(column, blank=True) for column in ends])


def _require_header(table: Table, ends: Ends) -> None:
    """In a file without headings, the first link would be lost."""
    if _merit(ends).certainty >= Certainty.WORD and len(ends.first) > 1:
        return
    if not set(ends).isdisjoint(_cells(table, ends)) or "".join(ends).isdecimal():
        raise Question(
            f"{table.name}: the first row looks like a link. If it is one, put column names above "
            "it, such as 'from' and 'to'",
            [_choice(ends, "if these are the column names")],
        )


def find_labels(table: Table, ends: Ends) -> tuple[Ends | None, dict[str, str]]:
    """Columns such as "u_name" and "v_name", if there are any, and each node's label from them."""
    named = [name for name in _columns(table) if {"name", "label"} & set(words(name))]
    for both in permutations(named, 2):
        columns = Ends(*both)
        if set(columns) & set(ends) or not _are_opposite(columns):
            continue
        cells = zip(_cells(table, ends), _cells(table, columns), strict=True)
        labels = {(node, label) for node, label in cells if label}
        if len(dict(labels)) == len(labels):  # no node has two
            return columns, dict(sorted(labels))
    return None, {}
