"""Which tables look like logs, for ``relbench inspect`` and the studies' forms."""

from __future__ import annotations

from relbench.core._tables import vocabulary as terms
from relbench.core._tables.questions import Question
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.growth._logs import doubts
from relbench.growth._logs.columns import ROLES, find_columns
from relbench.growth._logs.rewriting import rewritten


def register() -> None:
    """Make the two studies that read logs known."""
    register_study("outage_log", ROLES, find=_roles, fits=_is_log)
    register_study(
        "fleet_forecast", ROLES, find=_roles, fits=_is_fleet_log, renamed={"system": "component"}
    )


def _roles(table: Table) -> dict[str, str]:
    table, _ = rewritten(table, {})
    columns = find_columns(table, {})
    purposes = columns.by_purpose()
    unused = [name for name in table.columns if name not in purposes.values()]
    doubts.question_void_rows(table, unused)
    if not (columns.repair or "event" in columns.roles):
        doubts.question_other_events(table, columns, unused)
    return purposes


def _has_repairs(table: Table) -> bool:
    try:
        return bool(find_columns(rewritten(table, {})[0], {}).repair)
    except Question:
        return bool(headed_columns(table, terms.UP) or headed_columns(table, terms.DURATION))


def _is_log(table: Table) -> bool:
    """Whether a table has times of failure, and either repairs or systems that fail again."""
    if not headed_columns(table, terms.DOWN):
        return False
    systems = [table.content(name) for name in headed_columns(table, terms.SYSTEM)]
    if any(len(content.distinct) < len(content) for content in systems):
        return True
    # A start, an end and a count of units are a life table's inspections.
    return _has_repairs(table) and not headed_columns(table, terms.COUNT)


def _is_fleet_log(table: Table) -> bool:
    return bool(headed_columns(table, terms.SYSTEM)) and _is_log(table) and _has_repairs(table)
