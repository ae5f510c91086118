"""Which tables look like life data, for ``relbench inspect`` and the study's form."""

from __future__ import annotations

from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import WORKING_WORDS
from relbench.core._tables.headings import is_identifier
from relbench.core._tables.questions import Question
from relbench.core._tables.resolver import resolve
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.core._tables.units import rate_unit_of
from relbench.lifedata._reading import roles
from relbench.lifedata._reading import warranty as warranties
from relbench.lifedata._reading.pairs import choices_of_pairs
from relbench.lifedata._reading.read import find_roles


def _guess_columns(table: Table) -> dict[str, str]:
    if warranties.is_warranty(table):
        return resolve(table, warranties.ROLES)
    columns, stresses = find_roles(table, {}, [], automatic=True)
    return columns | {f"stress {stress.name}": stress.name for stress in stresses}


def _suits_the_study(table: Table) -> bool:
    """Whether a table has more of a life test about it than one column of times."""
    if warranties.is_warranty(table) or len(table.columns) == 1:
        return True
    try:
        columns = _guess_columns(table)
    except Question:
        contents = [table.content(name) for name in table.columns]
        has_status = any(content.is_status() for content in contents)
        is_plain = all(content.is_number() or content.is_status() for content in contents)
        has_bound = any(roles.LOWER.match(name).certainty for name in table.columns)
        has_ages = any(not table.content(name).is_numbering() for name in _ages(table))
        return (is_plain and (has_status or has_bound)) or has_ages or bool(choices_of_pairs(table))
    if "time" not in columns:
        return True
    time = columns["time"]
    others = [name for name in table.columns if name != time and not is_identifier(name)]
    is_headed = time in _ages(table) and not table.content(time).is_numbering()
    return is_headed and (len(columns) > 1 or not others)


def _ages(table: Table) -> list[str]:
    """The columns that are headed as times, unlike a rate "per hour" or a mean time."""
    rates = [name for name in table.columns if rate_unit_of(name).time_unit]
    means = headed_columns(table, terms.MTBF) + headed_columns(table, terms.MTTR)
    return [name for name in headed_columns(table, roles.TIME) if name not in (*rates, *means)]


def _is_plainly_lives(table: Table) -> bool:
    """Whether a table has ages beside a status in words, or is one of warranty returns."""
    contents = [table.content(name) for name in filter(table.is_readable, table.columns)]
    worded = [content for content in contents if content.distinct & WORKING_WORDS]
    worded = [content for content in worded if content.is_status()]
    return warranties.is_warranty(table) or bool(worded and _ages(table))


register_study(
    "life_test", roles.ROLES, find=_guess_columns, fits=_suits_the_study, sure=_is_plainly_lives
)
