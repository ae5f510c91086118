"""``read``: any of the tables that life data come in."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.headings import words
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Column, open_table, says_none
from relbench.core._tables.row_units import unit_columns
from relbench.core._tables.selection import select_rows
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.units import unit_of
from relbench.core._tables.vocabulary import Certainty
from relbench.lifedata._data import LifeTable, Lives, Totals, design
from relbench.lifedata._reading import roles
from relbench.lifedata._reading import warranty as warranties
from relbench.lifedata._reading.marks import in_one_unit, without_marks
from relbench.lifedata._reading.pairs import choices_of_pairs, with_paired_ages
from relbench.lifedata._reading.ranges import Ranges, read_entry, read_ranges
from relbench.lifedata._reading.remarks import notice_invalid_rows
from relbench.lifedata._reading.status import read_modes
from relbench.lifedata._reading.survivors import (
    notice_pile_at_the_end,
    notice_two_kinds,
    question_hidden_count,
)
from relbench.lifedata._reading.times import read_count, read_number, read_time
from relbench.lifedata._solver.sample import Sample
from relbench.lifedata._stress import Stress, usual_relation

MOST_STRESSES = 200
MOST_CELLS = 50_000_000


def read(
    table: TableSource,
    *,
    time: Column = None,
    failed: Column = None,
    censored: Column = None,
    count: Column = None,
    lower: Column = None,
    upper: Column = None,
    entry: Column = None,
    mode: Column = None,
    failures: Column = None,
    survivors: Column = None,
    inspected: Column = None,
    exposure: Column = None,
    group: Column = None,
    stresses: Mapping[str, str] | str | None = None,
    status_codes: Mapping[Any, str] | None = None,
    warranty: int | None = None,
    end: Any = None,
    only: Mapping[str, Any] | None = None,
    exclude: Mapping[str, Any] | None = None,
    **reading: Any,
) -> LifeTable | Totals:
    """Read lives, warranty returns or totals of exposure, whichever a table holds.

    Every fit reads its table in this way, and takes these options. A column that is not named is
    found by its heading and its content; ``False`` says that there is none. Where a column could
    change the answer and its role is unclear, the error ends with the options that settle it.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A CSV or xlsx file, or a table in memory.
    time : str, optional
        The column with the age at failure, or at the end of observation. A cell may mark a survivor
        (``340+``, ``>340``) or a range (``<100``, ``100-200``), and may have a unit. Two columns
        give the age as ``"Removed - Installed"``, or as ``"Failures or Suspensions"``.
    failed : str, optional
        The status: 1, yes, F or failed; 0, no, S, suspended or censored; ``left`` for a unit that
        had failed already; ``interval`` beside two bounds. With no status, every unit failed.
    censored : str, optional
        Instead of ``failed``, a status with 1 for a unit that still worked. As in SurPyval, -1
        is left-censored and 2 interval-censored.
    count : str, optional
        The number of units on the row. In a warranty table, the number shipped.
    lower, upper : str, optional
        The unit failed between these ages. An upper end that is empty, ``*`` or infinite marks a
        survivor, and a lower end that is empty or 0 a unit that was never seen working. Beside
        only one of them, such as a column "last inspected", ``time`` is the other.
    entry : str, optional
        The age at which the unit came under observation, if units that failed earlier are
        missing from the table (left truncation).
    mode : str, optional
        The failure mode. With no status, a row whose mode is empty or a word like "suspended"
        is a survivor.
    failures : str, optional
        Instead of a status and a count: the number of failures on the row.
    survivors : str, optional
        Beside ``failures``, the number of units withdrawn at the row's time.
    inspected : str, optional
        Beside ``failures``, the number of units that were inspected once, at the row's time.
    exposure : str, optional
        Beside ``failures``, the row's total operating time. The table then holds totals. If
        ``count`` is named too, it is the time of each unit.
    group : str, optional
        For totals, the name under which rows are summed.
    stresses : mapping or "auto", optional
        The relation of each stress column to the life: ``linear``, ``log`` (the inverse power
        law), or ``arrhenius`` (in °C; also ``arrhenius_kelvin`` and ``arrhenius_fahrenheit``).
        ``"auto"`` takes the columns with headings such as temperature or voltage.
    status_codes : mapping, optional
        The meaning of codes in the status: ``failed``, ``working``, ``left`` or ``interval``.
        The code ``"(blank)"`` stands for an empty cell, and ``"(others)"`` for all unknown codes.
    warranty : int, optional
        For a warranty table, the age in periods up to which returns are recorded.
    end : date, optional
        For ages from dates, the day up to which the units with no last date were watched.
    only, exclude : mapping, optional
        Keep, or leave out, the rows that have these values in these columns.
    **reading
        Options for the file, as for ``relbench.read_table``.

    Returns
    -------
    LifeTable or Totals
        What was read, with its ``provenance``.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import lifedata
    >>> table = pd.DataFrame({"Start": ["*", 100, 200], "End": [100, 200, "*"], "Freq": [1, 2, 40]})
    >>> lifedata.read(table).to_frame()
       lower  upper  count
    0    0.0  100.0      1
    1  100.0  200.0      2
    2  200.0    inf     40
    """
    given = {"time": time, "failed": failed, "censored": censored, "count": count}
    given |= {"lower": lower, "upper": upper, "entry": entry, "mode": mode}
    given |= {"failures": failures, "survivors": survivors, "inspected": inspected}
    given |= {"exposure": exposure, "group": group}

    automatic = isinstance(stresses, str) and stresses == "auto"
    relations = {} if automatic or stresses is None else stresses
    if not isinstance(relations, Mapping):
        raise InputError(
            "stresses must map columns to relations, such as {'celsius': 'arrhenius', "
            f"'volts': 'log'}}, or be 'auto', not {stresses!r:.80}"
        )
    named = {role: name for role, name in given.items() if name is not roles.ANY_TIME}
    source = open_table(table, roles.ROLES, named, reading, need=list(relations))
    source, given = with_paired_ages(select_rows(source, only, exclude), given, end)

    names_lives = any(name for role, name in given.items() if role != "count")
    if warranty is not None or (not names_lives and warranties.is_warranty(source)):
        if names_lives or relations or status_codes:
            raise InputError(f"{source.name}: of the columns, a warranty table takes only count")
        return _warranty_table(source, {"count": count}, warranty)

    chosen = [Stress.named(source.column(str(name)), kind) for name, kind in relations.items()]
    columns, chosen = find_roles(source, given, chosen, automatic)
    if "exposure" not in columns:
        return _life_table(source, columns, chosen, status_codes, given)
    if relations or status_codes:
        raise InputError(f"{source.name}: totals of exposure take no stresses and no status_codes")
    return _totals(source, columns)


def read_warranty(
    table: TableSource,
    *,
    count: Column = None,
    shipment: Column = None,
    warranty: int | None = None,
    **reading: Any,
) -> pd.DataFrame:
    """Turn a table of shipments and returns into a table of lives, which ``fit`` takes.

    The table has a row for each shipment, and a column of returns for each period. The columns
    are headed by months, quarters or dates, or they are numbered. A return at the age of k
    periods is a failure between the ages k - 1 and k. If units come back in the very period of
    their shipment, all ages count from the middle of that period.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A CSV or xlsx file, or a table in memory.
    count : str, optional
        The column with the number of units shipped; by default found by its heading.
    shipment : str, optional
        The column with the period of each shipment; by default found by its heading.
    warranty : int, optional
        The age in periods up to which returns are recorded; by default, any age.
    **reading
        Options for the file, as for ``relbench.read_table``.

    Returns
    -------
    pandas.DataFrame
        On each row, ``count`` units failed between a lower and an upper age, whose headings state
        the unit. The upper age is infinite for the units that are still in the field.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import lifedata
    >>> shipments = {"Ship month": ["Jan 2024", "Feb 2024"], "Shipped": [1000, 1200]}
    >>> returns = {"Feb 2024": [2, None], "Mar 2024": [5, 3]}
    >>> lifedata.read_warranty(pd.DataFrame(shipments | returns))
       lower (months)  upper (months)  count
    0             0.0             1.0      2
    1             1.0             2.0      5
    2             0.0             1.0      3
    3             2.0             inf    993
    4             1.0             inf   1197
    """
    given = {"count": count, "shipment": shipment}
    lives = _warranty_table(open_table(table, warranties.ROLES, given, reading), given, warranty)
    headings = {end: f"{end} ({lives.time_unit})" for end in ("lower", "upper")}
    return lives.to_frame().rename(columns=headings)


def _warranty_table(table: Table, given: Mapping[str, Any], warranty: Any) -> LifeTable:
    ranges, columns, time_unit = warranties.read_returns(table, given, warranty)
    if not ranges.units.any():
        raise InputError(f"{table.name}: no unit was shipped")
    sample = _sample(ranges, np.zeros(len(ranges.row)), np.ones((len(table), 1)))
    values = np.empty((len(sample.units), 0))
    lives = Lives(sample, values, (), None, tuple(table.columns), f"age ({time_unit})", "")
    return LifeTable(table.provenance(columns), time_unit, True, lives)


def _sample(ranges: Ranges, entry: Array, design_of_row: Array) -> Sample:
    """The ranges that hold any units. Each unit is known to have worked at its entry."""
    lower = np.maximum(ranges.lower, entry)
    sample = Sample(
        lower, ranges.upper, entry, ranges.units, design_of_row.take(ranges.row, axis=0)
    )
    return sample if ranges.units.all() else sample.take(ranges.units > 0)


def find_roles(
    table: Table, given: Mapping[str, Any], stresses: list[Stress], automatic: bool
) -> tuple[dict[str, str], list[Stress]]:
    """The column of each role, and the stresses."""
    named = [
        table.find(str(name)) for name in given.values() if name and name is not roles.ANY_TIME
    ]
    taken = [stress.name for stress in stresses]
    if twice := {name for name in taken if [*named, *taken].count(name) > 1}:
        raise InputError(f"{table.name}: the column {listing(twice)} is named for two purposes")

    free = [name for name in table.columns if name not in (*named, *taken)]
    likely = [name for name in free if usual_relation(name) and table.is_numeric(name)]
    if given.get("count") in (None, ""):
        likely = [name for name in likely if not _is_count(table, name, automatic)]
    if len(likely) == len(table.columns) == 1:  # a lone column of loads holds strengths
        likely = []
    set_aside = likely if automatic else [name for name in likely if _may_be_count(name)]
    set_aside = [*set_aside, *(name for name in unit_columns(table) if name not in named)]
    columns = _find_columns(table, given, [*taken, *set_aside])

    if automatic and "exposure" not in columns:
        varied = [name for name in likely if np.ptp(table.numbers(name)) > 0]
        stresses = [Stress.named(name, usual_relation(name)) for name in varied]
    if len(stresses) > MOST_STRESSES or len(table) * (len(stresses) + 2) > MOST_CELLS:
        raise InputError(
            f"{table.name}: the limits are {MOST_STRESSES} stresses, and {MOST_CELLS:,} for "
            "rows × (stresses + 2). Put equal units on one row, with a count"
        )
    return columns, stresses


def _find_columns(table: Table, given: Mapping[str, Any], taken: list[str]) -> dict[str, str]:
    """The column of each role. Where the ages may take two columns, the question says so."""
    if any(given.get(role) for role in ("time", "lower", "upper", "exposure", "failures")):
        return roles.find_columns(table, given, taken)
    problem = f"{table.name}: no one column has every unit's age"
    try:
        columns = roles.find_columns(table, given, taken)
    except Question as question:
        has_ages = any(roles.TIME.match(name).certainty for name in table.columns)
        about_ages = not question.choices or "time" in question.choices[0].options
        pairs = choices_of_pairs(table) if about_ages or not has_ages else []
        if not pairs:
            raise
        own = question.choices if about_ages else ()
        raise Question(question.problem if own else problem, [*pairs, *own]) from None

    time = columns.get("time")
    if time is None or "lower" in columns or "upper" in columns:
        return columns
    has_gaps = len(table.content(time)) < min(len(table), 300)
    if (has_gaps or not roles.TIME.match(time).certainty) and (pairs := choices_of_pairs(table)):
        raise Question(problem, [*pairs, Choice({"time": time})])
    return columns


def _may_be_count(heading: str) -> bool:
    return terms.COUNT.match(heading).certainty == Certainty.NAME


def _is_count(table: Table, column: str, automatic: bool) -> bool:
    """Whether a column "frequency" counts units, as in Minitab and JMP, or is a stress."""
    if not _may_be_count(column) or len(words(column)) > 1:
        return False
    content = table.content(column)
    others = [name for name in table.columns if name != column and _may_be_count(name)]
    if others or not content.is_whole():
        return False
    if content.numbers.min() < 5:
        return True
    if automatic and 2 * len(content.distinct) <= len(content.texts):
        return False
    choices = [
        Choice({"count": column}, "if it does"),
        Choice({"count": False}, "if it is a stress"),
    ]
    raise Question(
        f"{table.name}: does the column {column!r} count the units on each row?", choices
    )


def _life_table(
    table: Table,
    columns: Mapping[str, str],
    stresses: list[Stress],
    status_codes: Any,
    given: Mapping[str, Any],
) -> LifeTable:
    if "count" in columns:
        empty = read_count(table, columns["count"]) == 0
        if empty.all():
            raise InputError(f"{table.name}: every count in {columns['count']!r} is 0")
        table = table.leave_out(empty, "the count is 0")

    marks = None
    unit_of_cells = ""
    if "time" in columns:
        table, marks, unit_of_cells = without_marks(table, columns["time"])
    table, time_unit, unit_columns_used = in_one_unit(table, columns)
    if marks and unit_columns_used:
        is_exact = np.nan_to_num(marks.lower) == 0
        table.require(is_exact, marks.column, "beside a column of units, a range needs two columns")

    ranges = read_ranges(table, columns, status_codes, given, marks)
    in_use = {*columns.values(), *unit_columns_used.values(), *(each.name for each in stresses)}
    unused = [name for name in table.columns if name not in in_use and not usual_relation(name)]
    notice_invalid_rows(table, unused)
    has_no_status = says_none(given["failed"]) or says_none(given["censored"])
    if columns.keys() <= {"time", "count", "entry"} and not has_no_status:
        notice_pile_at_the_end(table, columns["time"], ranges)
        notice_two_kinds(table, [] if marks else unused)
    if columns.keys().isdisjoint({"count", "failures"}) and not says_none(given["count"]):
        question_hidden_count(table, unused, ranges)
    if not ranges.units.any():
        raise InputError(f"{table.name}: the table holds no units")
    entry = np.zeros(len(ranges.row))
    if "entry" in columns:
        entry = read_entry(table, columns["entry"], ranges)
    values = np.empty((len(table), len(stresses)))
    for index, stress in enumerate(stresses):
        values[:, index] = _read_stress(table, stress)
    sample = _sample(ranges, entry, design(tuple(stresses), values))

    rows = ranges.row[ranges.units > 0]
    modes = read_modes(table, columns["mode"], sample.failed) if "mode" in columns else None
    clock = columns.get("upper") or columns["time"]
    at_zero = ""
    if (sample.upper == 0).any():
        advice = (
            "a failure at time 0 is impossible for a Weibull, lognormal or exponential life. Leave "
            "out units that were dead on arrival, or mark them 'left' at the first inspection"
        )
        at_zero = str(table.error(rows[sample.upper == 0], clock, advice))

    lives = Lives(
        sample=sample,
        values=values[rows],
        stresses=tuple(stresses),
        mode=modes,
        headings=tuple(table.columns),
        time_name=_time_name(columns),
        at_zero=at_zero,
    )
    used = {**columns, **{f"stress {stress.name}": stress.name for stress in stresses}}
    provenance = table.provenance(used | unit_columns_used)
    return LifeTable(provenance, unit_of_cells or time_unit, False, lives)


def _time_name(columns: Mapping[str, str]) -> str:
    """The label of a time axis: "upper_days" gives "days"."""
    if "upper" not in columns:
        return columns["time"]
    name = re.sub(r"(?i)upper|right|bound|end|stop", "", columns["upper"]).strip(" _-.()")
    return name if len(name) > 2 else unit_of(columns["upper"]) or "time"


def _read_stress(table: Table, stress: Stress) -> Array:
    values = read_number(table, stress.name)
    table.require(values > stress.floor, stress.name, f"the stress {stress.rule}")

    stated = {"c", "celsius", "degc", "tempc"} & set(words(stress.name))
    if stress.relation == "arrhenius" and values.min() > 273 and not stated:
        advice = "if it is in kelvin, use the relation 'arrhenius_kelvin'"
        warn(f"{table.name}: {stress.name!r} is read as °C; {advice}", DataWarning)
    return values


def _totals(table: Table, columns: Mapping[str, str]) -> Totals:
    table, time_unit, unit_columns_used = in_one_unit(table, columns)
    exposure = read_time(table, columns["exposure"])
    if "count" in columns:
        exposure = exposure * read_count(table, columns["count"])
    failures = read_count(table, columns["failures"])
    table.require((exposure > 0) | (failures == 0), columns["exposure"], "failures need exposure")
    if not exposure.any():
        raise InputError(f"{table.name}: every exposure in {columns['exposure']!r} is 0")

    used = exposure > 0
    table = table.leave_out(~used, "the exposure is 0")
    if "group" in columns:
        names = pd.Index(table.text(columns["group"]), name=columns["group"])
    else:
        names = pd.Index(table.rows, name="row")
    rows = pd.DataFrame({"exposure": exposure[used], "failures": failures[used].astype(int)}, names)
    groups = rows.groupby(level=0, sort=False).sum()
    return Totals(table.provenance({**columns, **unit_columns_used}), time_unit, groups)


def read_lives(table: Any, options: Mapping[str, Any]) -> LifeTable:
    """The table for a fit, which may have been read already."""
    if isinstance(table, LifeTable | Totals):
        _refuse_options(options)
    else:
        try:
            table = read(table, **options)
        except Question as question:
            raise _without_totals(question) from None
    if isinstance(table, Totals):
        raise InputError(
            f"{table.provenance.file}: totals of exposure and failures do not say at which ages "
            "the units failed. For a constant failure rate, call lifedata.failure_rate on them"
        )
    return table


def read_totals(table: Any, options: Mapping[str, Any]) -> Totals:
    """The table for a failure rate. Its time is the exposure, however that is headed."""
    if isinstance(table, LifeTable | Totals):
        _refuse_options(options)
    else:
        table = read(table, **{**options, "exposure": options["exposure"] or roles.ANY_TIME})
    if isinstance(table, LifeTable):
        raise InputError(
            f"{table.provenance.file}: the table holds lives, not totals. For a constant failure "
            "rate, call lifedata.fit with distribution='exponential'"
        )
    return table


def _refuse_options(options: Mapping[str, Any]) -> None:
    """Object to reading options for a table that has been read."""
    if given := [name for name, value in options.items() if value is not None]:
        raise InputError(f"the table has been read already, so it is too late for {listing(given)}")


def _without_totals(question: Question) -> Question:
    """The question without the answers that a fit could not go on from."""
    choices = [choice for choice in question.choices if "exposure" not in choice.options]
    if len(choices) == len(question.choices):
        return question
    advice = "If the times are totals over units, call lifedata.failure_rate instead"
    return Question(f"{question.problem} {advice}", choices)
