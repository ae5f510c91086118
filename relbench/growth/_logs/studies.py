"""Which tables look like logs, for ``relbench inspect`` and the studies' forms."""

from __future__ import annotations

import numpy as np

from relbench.core._tables import vocabulary as terms
from relbench.core._tables.questions import Question
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.growth._logs import doubts
from relbench.growth._logs.clocks import holds_dates
from relbench.growth._logs.columns import DOWN_IF_DATED, ROLES, find_columns
from relbench.growth._logs.events import Event, event_of
from relbench.growth._logs.rewriting import rewritten


def register() -> None:
    """Make the two studies that read logs known."""
    register_study("outage_log", ROLES, find=_roles, fits=_is_log, sure=_is_plainly_a_log)
    register_study(
        "fleet_forecast",
        ROLES,
        find=_roles,
        fits=_is_fleet_log,
        sure=_is_plainly_a_log,
        renamed={"system": "component"},
    )


def _roles(table: Table) -> dict[str, str]:
    table, _ = rewritten(table, {})
    return doubts.settle_columns(table, {}).by_purpose()


def _has_repairs(table: Table) -> bool:
    try:
        return bool(find_columns(rewritten(table, {})[0], {}).repair)
    except Question:
        return bool(headed_columns(table, terms.UP) or headed_columns(table, terms.DURATION))


def _is_log(table: Table) -> bool:
    """Whether a table has times of failure, and either repairs or systems that fail again."""
    table, _ = rewritten(table, {})
    dated = [name for name in headed_columns(table, DOWN_IF_DATED) if holds_dates(table, name)]
    if not (dated or headed_columns(table, terms.DOWN)):
        return False
    systems = [table.content(name) for name in headed_columns(table, terms.SYSTEM)]
    if any(len(content.distinct) < len(content) for content in systems):
        return True
    # Ends and counts are a life table's inspections, or failures by period.
    counts = terms.COUNT.also("failures, failures in interval")
    return _has_repairs(table) and bool(dated or not headed_columns(table, counts))


def _is_plainly_a_log(table: Table) -> bool:
    """Whether a table has repairs beside dates or systems, or else one end for each system."""
    systems = headed_columns(table, terms.SYSTEM)
    readable = list(filter(table.is_readable, table.columns))
    if _has_repairs(table):
        has_status = any(table.content(name).distinct & {"s", "suspended"} for name in readable)
        is_dated = any(holds_dates(table, name) for name in readable)
        return (is_dated or bool(systems)) and not has_status
    if not systems:
        return False

    first = table.take(np.arange(min(len(table), 5000)))
    system, _ = first.labels(systems[0], blank=True)
    for name in readable:
        codes, texts = first.labels(name, blank=True)
        events = np.array([event_of(text) for text in texts[:3]])
        if len(texts) > 3 or system.max() + 1 == len(first):
            continue
        ends = np.bincount(system, events[codes] == Event.END)
        if (ends[: system.max() or 1] == 1).all():  # the last system's rows may be cut off
            return True
    return False


def _is_fleet_log(table: Table) -> bool:
    return bool(headed_columns(table, terms.SYSTEM)) and _is_log(table) and _has_repairs(table)
