"""Signs that a log, though readable, does not mean what it is taken to mean."""

from __future__ import annotations

import re
from collections.abc import Collection

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._tables import cells
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import plain
from relbench.core._tables.grid import name_rows
from relbench.core._tables.headings import is_paperwork, words
from relbench.core._tables.questions import spell
from relbench.core._tables.row_units import CALENDAR_YEAR, ratio_of
from relbench.core._tables.selection import selecting
from relbench.core._tables.table import Table
from relbench.core._tables.units import unit_of
from relbench.growth._logs.columns import Columns
from relbench.growth._logs.entries import Entries
from relbench.growth._logs.log import OutageLog
from relbench.growth._logs.times import Axis

_PLANNED = re.compile(
    r"\b(planned|scheduled|maintenance|preventative|preventive|pm|inspection|overhaul|turnaround"
    r"|refuel\w*|geplant\w*|wartung|revision|inspektion|pr[eé]venti[fv]\w*|planifi\w+"
    r"|programm?a[dt][oa])\b"
)
_UNPLANNED = re.compile(
    r"\b(un|non?|not|nicht) ?(planned|scheduled|geplant|planifi|program)|corrective|forced"
    r"|emergency|breakdown|reactive|fail|error|fault|:\d\d"
)
# The event types of NERC's GADS: forced outages, and planned ones or reserve shutdowns.
_GADS_FORCED = frozenset({"u1", "u2", "u3", "sf", "fo"})
_GADS_PLANNED = frozenset({"po", "mo", "pe", "me", "rs"})
_LESSER = re.compile(r"warning|warnung|info(rmation(al)?)?|notice|derat(e|ed|ing)|curtail\w*")
_STOP_FLAG = re.compile(r"(is |machine )?(breakdown|failure|outage|stopped)( flag| indicator)?")
_PARTIAL = re.compile(r"capacity|derat|curtail|output|throughput")
_WAITING = frozenset({"waiting", "wait", "response", "delay", "logistic", "logistics"})
_COMMISSIONED = re.compile(r"commission|install|in service (date|since)|inbetriebnahme")
_PEOPLE = re.compile(r"\b(department|dept|team|crew|by|owner|assign\w*|responsible)\b")
_SEPARATOR = re.compile(r"\s*[,;/&+]\s*|\s+(?:and|und)\s+")
_MOST_CATEGORIES = 50
_MOST_FAILURES = 100_000  # beyond which a sample of the systems is examined


def planned_rows(table: Table, unused: Collection[str]) -> list[str]:
    """A caution for each column that marks some of the rows as planned."""
    cautions = []
    for column in filter(table.is_readable, unused):
        planned = marked_as_planned(table, column)
        if planned.any() and not planned.all():
            values = table.take(planned).labels(column)[1].tolist()
            cautions.append(
                f"{planned.sum():,} of the {len(table):,} rows have {listing(values)} in "
                f"{column!r}. They look planned, but count as failures; to leave them out, set "
                f"{spell(**selecting(table, 'exclude', column, values))}"
            )
    return cautions


def marked_as_planned(table: Table, column: str) -> Array:
    """The mask of the rows that a column marks as planned, by a word or by a flag."""
    content = table.content(column)
    heading = cells.fold(column)
    flagged = content.is_flag() and re.search("planned|scheduled|geplant|forced", heading)
    categories = content.kind == "text" and len(content.distinct) <= _MOST_CATEGORIES
    if not (flagged or categories) or _PEOPLE.search(heading):
        return np.zeros(len(table), bool)

    codes, texts = table.labels(column, blank=True)
    if flagged:
        mark = not _UNPLANNED.search(heading)
        return np.array([cells.to_flag(text) is mark for text in texts])[codes]
    if content.distinct & _GADS_FORCED:
        return np.array([plain(text) in _GADS_PLANNED for text in texts])[codes]
    return np.array(list(map(_says_planned, texts)))[codes]


def _says_planned(text: str) -> bool:
    said = plain(text)
    return len(said.split()) <= 4 and bool(_PLANNED.search(said)) and not _UNPLANNED.search(said)


def lesser_events(table: Table, unused: Collection[str]) -> list[str]:
    """A caution for each column that marks some rows as mere warnings, or as no breakdowns."""
    cautions = []
    for column in filter(table.is_readable, unused):
        content = table.content(column)
        is_flag = content.is_flag() or content.distinct == {"x"}
        if is_flag and _STOP_FLAG.fullmatch(" ".join(words(column))):
            codes, texts = table.labels(column, blank=True)
            lesser = np.array([not (cells.to_flag(text) or plain(text) == "x") for text in texts])
        elif content.kind == "text" and any(map(_LESSER.fullmatch, content.distinct)):
            codes, texts = table.labels(column, blank=True)
            lesser = np.array([bool(_LESSER.fullmatch(plain(text))) for text in texts])
        else:
            continue
        if lesser.any() and not lesser.all():
            cautions.append(
                f"{lesser[codes].sum():,} of the {len(table):,} rows have {listing(texts[lesser])} "
                f"in {column!r}, but count as failures; if the system kept working, set "
                f"{spell(**selecting(table, 'exclude', column, texts[lesser]))}"
            )
    return cautions


def other_lengths(
    entries: Entries, axis: Axis, columns: Columns, unused: Collection[str]
) -> list[str]:
    """A caution for each unused length of time that contradicts the downtime, or may add to it."""
    table = entries.table
    repair = columns.repair
    if repair is None:
        return []
    cautions = []
    for column in filter(table.is_readable, unused):
        ratio = ratio_of(unit_of(column), axis.unit, CALENDAR_YEAR)
        if not table.content(column).is_amount() or np.isnan(ratio) or not axis.unit:
            continue
        if _WAITING & set(words(column)):
            if "duration" in columns.roles and "repair" in words(repair):
                advice = f"if it is downtime too, set {spell(duration=f'{column}+{repair}')}"
                cautions.append(f"{column!r} is not used; {advice}")
        elif terms.DURATION.match(column).certainty and not columns.named & {"up", "duration"}:
            stated = ratio * table.numbers(column, blank=True, faults=[])
            read = (entries.up - entries.down) / axis.scale
            known = ~np.isnan(stated + read)
            # Either may have been rounded to whole units.
            apart = np.abs(stated - read) > np.maximum(
                0.1 * read, ratio * (stated / ratio % 1 == 0)
            )
            if 2 * apart.sum() > known.sum():
                cautions.append(
                    f"{column!r} adds up to {stated[known].sum():,.6g} {axis.unit}, but "
                    f"{repair!r}, which is used, gives {read[known].sum():,.6g}; to use the other, "
                    f"set {spell(duration=column)}"
                )
    return cautions


def unread_details(table: Table, unused: Collection[str]) -> list[str]:
    """A caution for a column of partial outages, or of time zones, neither of which is read."""
    cautions = []
    for column in filter(table.is_readable, unused):
        heading = " ".join(words(column))
        content = table.content(column)
        if _PARTIAL.search(heading) and "%" in column and len(set(content.numbers)) > 1:
            cautions.append(f"{column!r} is not used: every row counts as a full outage")
        if heading in ("time zone", "timezone", "tz") and not table.options.timezone:
            zones = [text for text in dict.fromkeys(content.texts) if "/" in text]
            if zones:
                advice = f"to allow for daylight saving, set {spell(timezone=zones[0])}"
                cautions.append(f"{column!r} is not used; {advice}")
    return cautions


def commissioning_dates(table: Table, unused: Collection[str]) -> list[str]:
    """A caution if a column seems to say when each system entered service."""
    names = [name for name in unused if _COMMISSIONED.search(cells.fold(name))]
    return [
        f"{name!r} is not used; if the log covers each system from that date, set "
        f"{spell(start=name)}"
        for name in filter(table.is_readable, names)
        if table.content(name).is_date()
    ]


def unnamed_systems(table: Table, unused: Collection[str]) -> list[str]:
    """A caution that all rows are one system, if some column could name several."""
    names = [name for name in unused if table.is_readable(name) and table.content(name).is_name()]
    names = [name for name in names if not (terms.SYSTEM.rules_out(name) or is_paperwork(name))]
    if not names:
        return []
    names.sort(key=lambda name: len(table.content(name).distinct) == len(table.content(name)))
    return [
        f"all rows are taken as one system; if one of {listing(names)} names the system, say so, "
        f"as in {spell(system=names[0])}, and otherwise set {spell(system=False)}"
    ]


def joint_names(entries: Entries) -> list[str]:
    """A caution for cells such as "A, B", whose parts are systems with rows of their own."""
    if not _SEPARATOR.search("\0".join(entries.names)):
        return []
    known = set(entries.names)
    parts_of_names = map(_SEPARATOR.split, entries.names)
    joint = np.array([len(parts) > 1 and known.issuperset(parts) for parts in parts_of_names])
    rows = joint[entries.system]
    if not rows.any():
        return []
    names = [entries.names[place] for place in np.flatnonzero(joint)]
    return [
        f"{name_rows(entries.table.rows[rows])}: {listing(names, 3)} seems to name several "
        "systems, but counts as one more; if they all failed, give each a row of its own"
    ]


def serial_numbers(entries: Entries, columns: Columns) -> list[str]:
    """A caution if serial numbers that never recur were detected as the systems."""
    column = columns.roles.get("system", "")
    if "system" in columns.named or "serial" not in words(column):
        return []
    if entries.system.size < 3 or np.bincount(entries.system).max() > 1:
        return []
    return [
        f"no {column!r} recurs, so each row counts as a system of its own; if they number the "
        f"rows or the parts of one system, set {spell(system=False)}"
    ]


def staggered_fleet(log: OutageLog) -> list[str]:
    """A caution if systems that share one start plainly join later, or leave before one end."""
    if log.fleet_size < 2 or len(log) < 6:
        return []
    sampled = _sample(log)
    system = log.system[sampled]
    down = log.down[sampled]
    start = log.start.min()
    end = log.end.max()

    joining = leaving = np.zeros(0, int)
    if not np.ptp(log.start):
        joining = _late_systems(system, down - start, end - start)
    if not np.ptp(log.end):  # leaving early is joining late, with time reversed
        leaving = _late_systems(system[::-1], (end - down)[::-1], end - start)

    findings = []
    options = {}
    if joining.size:
        names = listing((log.systems[place] for place in joining), 3)
        findings.append(f"join the fleet late ({names}), which reads as ageing")
        options["start"] = "own"
    if leaving.size:
        names = listing((log.systems[place] for place in leaving), 3)
        findings.append(f"leave the fleet early ({names}), which reads as growth")
        options["end"] = "own"
    if not findings:
        return []
    return [
        f"some systems seem to {', and to '.join(findings)}. The time in which they were absent "
        f"counts as uptime. To observe each system over its own entries, set {spell(**options)}"
    ]


def _sample(log: OutageLog) -> Array:
    """The outages of evenly spread systems, thinned further if those still have too many."""
    step = min(len(log) // _MOST_FAILURES + 1, max(log.fleet_size // 50, 1))
    rows = np.flatnonzero((np.arange(log.fleet_size) % step == 0)[log.system])
    return rows[:: rows.size // (2 * _MOST_FAILURES) + 1]


def _late_systems(system: Array, times: Array, length: float) -> Array:
    """The systems that are plainly silent at first. Each one's failures are together, in order.

    Such a system fails steadily once it has begun, after a silence far longer than any of its
    gaps. Chance does that to a few, so the fleet must also pass two tests: its first failures are
    too late for constant rates, and too unlike each other for a trend that all systems share.
    """
    if not times.size:
        return system
    firsts = np.flatnonzero(np.r_[True, system[1:] != system[:-1]])
    counts = np.diff(np.r_[firsts, times.size])
    silence = np.clip(times[firsts], 0, length)
    span = times[firsts + counts - 1] - silence
    gaps = np.r_[np.diff(times), 0.0]
    gaps[firsts + counts - 1] = 0
    longest_gap = np.maximum.reduceat(gaps, firsts)

    steady = (counts >= 3) & (span > 0.1 * length) & ~_ageing(times, firsts, counts)
    late = steady & (silence > 3 * longest_gap) & (silence > 0.1 * length)
    if silence[late].sum() < 0.05 * length * counts.size:  # too little time to matter
        return system[:0]

    # At a constant rate, all n failures miss the first share s of the period with chance (1 − s)ⁿ.
    log_chances = counts * np.log1p(-np.minimum(silence / length, 1 - 1e-12))
    too_late = special.gammaincc(counts.size, -log_chances.sum()) < 0.01  # Fisher's combination
    if too_late and _chance_of_such_waits(times, silence, counts) < 0.05:
        return system[firsts[late]]
    return system[:0]


def _ageing(times: Array, firsts: Array, counts: Array) -> Array:
    """Whether each system's failures speed up in a way that explains its silence too."""
    times = np.maximum(times, 1e-12 * times.max() + 1e-300)
    first = times[firsts]
    last = times[firsts + counts - 1]
    inner = np.maximum(counts - 2, 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        middle = (np.add.reduceat(times, firsts) - first - last) / inner
        laplace = ((middle - first) / (last - first) - 0.5) * np.sqrt(12 * inner)
        beta = counts / (counts * np.log(last) - np.add.reduceat(np.log(times), firsts))
        expected_in_silence = counts * (first / last) ** np.abs(beta)  # under a power law
    return (laplace > 1) & (expected_in_silence < 7)


def _chance_of_such_waits(times: Array, firsts: Array, counts: Array) -> float:
    """The p-value of the waits for each new system, if all systems share one trend.

    The failures are then in random order. Once some systems have appeared, the number of their
    further failures before the next system's first follows from drawing without replacement.
    """
    order = np.argsort(firsts, kind="stable")
    ranks = np.searchsorted(np.sort(times), firsts[order])
    ranks = np.maximum(ranks, np.arange(ranks.size))
    waits = np.maximum(np.diff(ranks) - 1, 0)
    remaining = times.size - ranks[:-1] - 1
    of_known = np.maximum(np.cumsum(counts[order])[:-1] - ranks[:-1] - 1, waits)

    def log_arrangements(size: Array) -> Array:
        return special.gammaln(size + 1) - special.gammaln(size - waits + 1)

    log_chances = log_arrangements(of_known) - log_arrangements(remaining)
    if not log_chances.size:
        return 1.0
    return float(np.exp(log_chances.min()) * log_chances.size)  # Bonferroni's bound
