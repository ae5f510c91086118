"""What a row of an edge list stands for: a link out of service, several links, or the way back."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from typing import Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, listing, warn
from relbench.core._tables.cells import to_flag
from relbench.core._tables.content import Content, plain
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question, spell
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.studies import headed_columns
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Term

_IN_SERVICE = {"", "in", "in service", "closed", "on", "up", "active", "current", "operational"}
_IN_SERVICE |= {"normally closed", "nc", "n/c", "n.c.", "existing", "live", "enabled", "ok"}
# These words give a column away, whatever its heading.
_PLAINLY_OUT = {"out of service", "normally open", "n/o", "n.o.", "inactive", "retired", "disabled"}
_PLAINLY_OUT |= {"planned", "proposed", "future", "under construction", "decommissioned"}
_OUT_OF_SERVICE = _PLAINLY_OUT | {"out", "open", "off", "down", "removed", "abandoned"}
_MOST_PARALLEL = 1_000

_STATUS = Term(
    "whether each link is in service",
    hints="status, br status, branch status, line status, link status, in service, active, "
    "enabled, closed, normally closed, state, normal state, switch state, energised, energized",
)
# Under these headings, "yes" says that a link is out.
_OPPOSITE_STATUS = Term(
    "whether each link is out of service",
    hints="open, is open, normally open, norm open, open point, nop, tie, tie switch, "
    "out of service, oos, out, disabled, inactive, planned, future, retired, decommissioned",
)
_SHARED_RISK = Term(
    "", "srlg, srg, shared risk group, shared risk link group, duct, conduit, trench"
)
_ONE_WAY = {"one way", "oneway", "unidirectional", "simplex", "directed"}
_DESCRIPTION = Term(
    "the descriptions of the links",
    "description, link description, link name, line name, name, label, link label, link id, "
    "line id, circuit id, link, circuit, uid",
    holds=lambda content: content.kind == "text",
)


def _is_in_service(text: str, column: str) -> bool | None:
    word = plain(text)
    if word in _IN_SERVICE | _OUT_OF_SERVICE:
        return word in _IN_SERVICE
    flag = True if word == "x" else to_flag(text)
    if flag is not None and _OPPOSITE_STATUS.match(column).certainty:
        return not flag
    return flag


def _may_mark_links_as_out(table: Table, column: str) -> bool:
    is_headed = any(term.match(column).certainty for term in (_STATUS, _OPPOSITE_STATUS))
    content = table.content(column)
    if not is_headed and content.kind != "text":
        return False

    marks = content.distinct
    states = {_is_in_service(text, column) for text in marks}
    if is_headed and (content.kind == "text" or content.is_flag() or "status" in words(column)):
        return False in states or ("status" in words(column) and states == {True, None})
    is_switch = marks in ({"no", "nc"}, {"open", "closed"})
    return is_switch or not marks.isdisjoint(_PLAINLY_OUT)


# Their headings are all hints, so these columns are asked about and never used unasked.
_STATUS_ROLE = Role("status_column", _STATUS)
_COUNT_ROLE = Role(
    "count_column",
    Term(
        "the number of parallel links on each row",
        hints="count, quantity, qty, parallel, num parallel, circuits, number of circuits, "
        "no of circuits, links, number of links, multiplicity, cables, parallel links",
        never="hop hops fibre fibres fiber fibers core cores strand strands customer customers "
        "splice splices joints failure failures fault faults outage outages poles towers spans "
        "lanes phases users packet packets",
        is_tally=True,
        holds=Content.is_whole,
        harmless="1",
    ),
    guarded=True,
)
ROW_ROLES = (_STATUS_ROLE, _COUNT_ROLE)


def find_row_columns(
    table: Table, given: Mapping[str, Any], taken: Collection[str]
) -> dict[str, str]:
    """The columns of statuses and of counts that are named. Others that may be are asked about."""
    found = resolve(table, ROW_ROLES, given, taken=taken)
    if given["status_column"] not in (None, ""):
        return found

    free = [name for name in table.columns if name not in (*taken, *found.values())]
    free = list(filter(table.is_readable, free))
    if doubtful := [name for name in free if _may_mark_links_as_out(table, name)]:
        choices = [
            Choice({"status_column": name}, "to leave out the links that it marks as open or out")
            for name in doubtful
        ]
        raise Question(
            f"{table.name}: by {listing(doubtful)}, some links may be open or out of service",
            [*choices, Choice({"status_column": False}, "to count every link")],
        )
    return found


def in_service(table: Table, column: str) -> Table:
    """The table without the links that the column marks as out of service."""
    states = [_is_in_service(text, column) for text in table.text(column, blank=True)]
    if unknown := [row for row, state in enumerate(states) if state is None]:
        message = "this status is not known, so the link counts as in service"
        warn(str(table.error(unknown, column, message)), DataWarning)
    return table.leave_out([state is False for state in states], "it is out of service")


def one_row_a_link(table: Table, column: str) -> Table:
    """The table with each row repeated as often as the column says."""
    counts = table.numbers(column)
    message = f"the number of parallel links must be a whole number from 0 to {_MOST_PARALLEL:,}"
    table.require((counts % 1 == 0) & (counts >= 0) & (counts <= _MOST_PARALLEL), column, message)
    return table.take(np.repeat(np.arange(len(table)), counts.astype(int)))


def return_rows(start: Array, end: Array) -> Array:
    """For each row, the earlier one of which it is the way back, or else -1.

    ``start`` and ``end`` are the numbers of the rows' nodes.
    """
    size = int(max(start.max(initial=0), end.max(initial=0))) + 1
    forth = start.astype(np.int64) * size + end
    back = end.astype(np.int64) * size + start
    outward = np.full(start.size, -1)
    both_ways = np.flatnonzero(pd.Index(forth).isin(back) & (start != end))
    if not both_ways.size:
        return outward

    # The kth row from a to b is paired with the kth row from b to a.
    forth = forth[both_ways]
    repeat = pd.Series(forth).groupby(forth).cumcount()
    rows = pd.MultiIndex.from_arrays([forth, repeat])
    partner = rows.get_indexer(pd.MultiIndex.from_arrays([back[both_ways], repeat]))
    is_return = (partner >= 0) & (partner < np.arange(partner.size))
    outward[both_ways[is_return]] = both_ways[partner[is_return]]
    return outward


def notice_both_directions(table: Table, outward: Array) -> None:
    """Ask if most links are listed both ways, and warn if several are."""
    pairs = int((outward >= 0).sum())
    if pairs < 2:
        return  # one such pair is a second circuit, typed from its other end
    if pairs < len(table) / 3:
        message = (
            f"these {pairs:,} links are also listed in the other direction, and count as parallel "
            f"links; if each pair is one link, set {spell(merge=True)}"
        )
        warn(str(table.error(outward >= 0, None, message)), DataWarning)
        return

    which = "every link is" if 2 * pairs == len(table) else f"{pairs:,} links are"
    raise Question(
        f"{table.name}: {which} listed in both directions. Are the two rows one link?",
        [
            Choice({"merge": True}, "if they are one link"),
            Choice({"merge": False}, "if they are parallel links, which fail apart"),
        ],
    )


def merged(table: Table, outward: Array, used: Collection[str], others: Collection[str]) -> Table:
    """The table without the ways back, which must repeat the values in the ``used`` columns."""
    back = outward >= 0

    def differs(column: str) -> Array:
        cells = table.text(column, blank=True)
        return back & (cells != cells[outward])

    for column in used:
        values = table.numbers(column, percent=True, infinite=True)
        message = "the link has another value in its other direction, so the two cannot be merged"
        table.require(~back | (values == values[outward]), column, message)

    # If no column is in use yet, any of them may be later.
    numeric = [] if used else list(filter(table.is_numeric, others))
    if differing := [column for column in numeric if differs(column).any()]:
        warn(
            f"{table.name}: the two directions of a link differ in {listing(differing)}; "
            "the first row's value is kept",
            DataWarning,
        )
    return table.leave_out(back, "it is the other direction of a link")


def mention_unmodelled(table: Table, used: Collection[str]) -> None:
    """Warn of columns which say that links carry one way only, or fail together."""
    for column in table.columns:
        if column in used or not table.is_readable(column):
            continue
        content = table.content(column)
        if _SHARED_RISK.match(column).certainty and len(content.distinct) < len(content):
            warn(
                f"{table.name}: links that share a group in {column!r} may fail together, but "
                "are taken to fail independently, which flatters the network",
                DataWarning,
            )

        is_flagged = plain(column) in _ONE_WAY and any(map(to_flag, content.distinct))
        if is_flagged or (content.kind == "text" and not content.distinct.isdisjoint(_ONE_WAY)):
            warn(
                f"{table.name}: {column!r} marks links as one-way, but every link is taken to "
                "carry both ways",
                DataWarning,
            )


def find_description(table: Table, used: Collection[str]) -> dict[str, str]:
    """The column that says what each link is. It changes no number, so the likeliest will do."""
    free = [column for column in headed_columns(table, _DESCRIPTION) if column not in used]
    return {"description": max(free, key=_DESCRIPTION.match)} if free else {}
