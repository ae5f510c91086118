"""A chain from a table of transitions."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, located, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.cells import fold, lookalike
from relbench.core._tables.choices import not_offering
from relbench.core._tables.headings import words
from relbench.core._tables.layouts import continued_names, is_square_matrix
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.resolver import Column, Role, open_table, resolve
from relbench.core._tables.row_units import Scale, ratio_of, scale_of, unit_columns
from relbench.core._tables.shares import read_shares
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.vocabulary import Certainty, Term
from relbench.core._time_units import hours_in
from relbench.markov import _formula as formula
from relbench.markov._chain import Chain, Transition, parameter_values
from relbench.markov._compiled import rate_value
from relbench.markov._prism import read_prism

ENDS = (
    Role("source", replace(terms.SOURCE.also("state"), words="from"), required=True),
    Role("target", replace(terms.TARGET.also("next"), words="to"), required=True),
)
# A transition may be a repair as well as a failure, so no kind of rate is ruled out.
_RATE = replace(terms.RATE.also("mu, μ"), never="")
_MEAN_TIME = Term(
    "the mean times",
    names="mean time, mean duration, mean time to transition, mean holding time, "
    "mean time to failure, mean time to repair, mean time between failures, repair time",
    words="mttf mtbf mttr",
)
_FACTOR = Term(
    "a factor by which each rate is to be multiplied",
    hints="factor, multiplier, multiplicity, count, quantity, qty, n, units, coverage, "
    "probability, prob, branch probability, fraction, share, weight",
    holds=lambda content: content.kind == "number",
    harmless="1",
    is_tally=True,
)
_NAME = Term("the names of the transitions", names="name, event, transition, label")
_RATE_ROLE = Role("rate", _RATE, required=True, guarded=True)
_OTHER_ROLES = (
    Role("reverse", Term("the rates of the way back")),
    Role("factor", _FACTOR, guarded=True),
    Role("name", _NAME),
)
ROLES = (*ENDS, _RATE_ROLE, *_OTHER_ROLES)

_NUMERAL = re.compile(r"[-+−]?[\d\s.,']+(e[-+−]?\d+)?", re.IGNORECASE)
_PER_UNIT = re.compile(r"(?:(?<![a-z])per[ _]|/ ?)([^\W\d_]+)\W*$", re.IGNORECASE)
_SINGULAR_UNIT = re.compile("second|minute|hour|day|week|month|year|cycle", re.IGNORECASE)
_NO_RATE = ("", "-", "–", "—")
_ROUNDING = 1e-3  # of a generator's diagonal, against the sum of its row
_DISCRETE_TIME = (
    "the numbers out of each state add up to 1, as the probabilities of a chain in discrete time "
    "do. That is not supported; give the rates"
)


def read_chain(
    table: TableSource,
    *,
    source: str | None = None,
    target: str | None = None,
    rate: str | None = None,
    reverse: Column = None,
    factor: Column = None,
    name: str | None = None,
    parameters: Mapping[str, float] | None = None,
    down: Any = None,
    up: Any = None,
    initial: Any = None,
    time_unit: str | None = None,
    **reading: Any,
) -> Chain:
    """Read a chain from a table with one transition a row, or from PRISM's explicit format.

    Parameters
    ----------
    table : path or pandas.DataFrame
        A CSV or xlsx table or matrix of rates, or a ``.tra`` file. The labels of a ``.lab`` file
        beside that, and values such as "x=2" of a ``.sta`` file, may stand for their states in
        ``down``, ``up`` and ``initial``. By default the labels "init" and "down" do.
    source, target, rate : str, optional
        The columns of the state left, the state entered and the rate, if they are not recognised.
        A column that is headed as mean times, such as "MTTF (h)", gives their inverses as rates.
    reverse : str or False, optional
        A column with the rate or the mean time of each row's way back, such as a repair.
    factor : str or False, optional
        A column by which ``rate`` is multiplied, such as a number of units or a coverage.
    name : str, optional
        The column that names the transitions. Those that share a name count as one rate in
        ``sensitivity``.
    parameters : mapping of str to float, optional
        The values of the names in any rates that are formulas.
    down, up : state or list of states, optional
        The states in which the system has failed, or else those in which it has not.
    initial : state, array_like or mapping, optional
        The state at time zero, or its distribution. By default the first state.
    time_unit : str, optional
        The unit of time of the rates. By default from a heading such as "rate per hour".
    **reading
        Options for reading the file, as ``relbench.read_table`` takes them.

    Returns
    -------
    Chain
        The chain.

    Examples
    --------
    >>> from relbench import markov, workbench
    >>> markov.read_chain(workbench.example("markov_power_supply.csv")).time_unit
    'hours'
    """
    given = {
        "source": source,
        "target": target,
        "rate": rate,
        "reverse": reverse,
        "factor": factor,
        "name": name,
    }
    if isinstance(table, str | os.PathLike) and Path(table).suffix.lower() == ".tra":
        options = given | {"parameters": parameters} | reading
        if unused := [option for option, value in options.items() if value]:
            raise InputError(f"{table}: a .tra file takes no option {listing(unused)}")
        return read_prism(Path(table), down=down, up=up, initial=initial, time_unit=time_unit or "")

    data = open_table(table, ROLES, given, reading, need=["from", "to", "rate"])
    with not_offering("only"):
        if is_square_matrix(data) and not any(given.values()):
            found = _from_matrix(data, parameter_values(parameters))
        else:
            found = _from_rows(data, _find_columns(data, given), parameter_values(parameters))

    with located(data.name):
        chain = Chain(
            found.transitions,
            parameters=parameters,
            down=down,
            up=up,
            initial=initial,
            states=found.states,
            time_unit=_time_unit(data, found.time_unit, time_unit),
        )
    chain.provenance = found.table.provenance(found.columns)
    return chain


class _Reading(NamedTuple):
    """A table's transitions, and the rows and columns that gave them."""

    transitions: list[Transition]
    time_unit: str
    table: Table
    columns: Mapping[str, str]
    states: list[str] | None = None


def _find_columns(data: Table, given: Mapping[str, Any] | None = None) -> dict[str, str]:
    """The columns by role. Rates may stand in two columns, such as of failures and of repairs."""
    given = dict(given or {})
    if is_square_matrix(data) and not any(given.values()):
        return {"source": data.columns[0]}

    units = unit_columns(data)
    named = [data.find(str(name)) for name in given.values() if name]
    means = [name for name in headed_columns(data, _MEAN_TIME) if name not in (*named, *units)]
    rates = [name for name in headed_columns(data, _RATE) if name not in (*named, *units, *means)]
    if given.get("rate"):
        return resolve(data, ROLES, given, taken=units)

    # Beside one column of rates, a mean time only repeats it, unless it is that of a repair.
    if len(rates) == 1:
        rates += [name for name in means if {"mttr", "repair"} & set(words(name))]
    candidates = sorted(rates or means, key=data.columns.index)
    if len(candidates) == 2:
        first, second = (np.isin(data.text(name, blank=True), _NO_RATE) for name in candidates)
        if (first ^ second).all():
            found = resolve(data, ROLES, given | {"rate": candidates[0]}, taken=units)
            return found | {"other rate": candidates[1]}
        raise Question(
            f"{data.name}: the columns {listing(candidates)} could each hold the rates",
            [
                Choice(
                    dict(zip(("rate", "reverse"), candidates, strict=True)),
                    "if the second is that of the way back",
                ),
                *(Choice({"rate": name}, "to use it alone") for name in candidates),
            ],
        )
    if not rates and len(means) == 1:
        given["rate"] = means[0]
    return resolve(data, ROLES, given, taken=[*units, *means])


def _from_rows(data: Table, columns: dict[str, str], parameters: Mapping[str, float]) -> _Reading:
    sources = continued_names(data, columns["source"])
    targets = data.text(columns["target"])
    _mention_slips(data, columns, sources, targets)
    is_diagonal = _diagonal_rows(data, columns, sources, targets)
    data = data.leave_out(is_diagonal, "it is on the generator's diagonal")
    sources = sources[~is_diagonal]
    targets = targets[~is_diagonal]

    roles: list[str] = [role for role in ("rate", "other rate", "reverse") if role in columns]
    scales = {role: _scale(data, columns[role]) for role in roles}
    unit = scales["rate"].unit
    factors = np.ones(len(data))
    if "factor" in columns:
        stated = read_shares(data, columns["factor"], near_one=False, blank=True)
        data.require(~(stated < 0), columns["factor"], "a factor must not be negative")
        factors = np.nan_to_num(stated, nan=1.0)

    def rates_in(role: str, factors: Array | float) -> Array:
        scale = _converted(data, columns[role], scales[role], unit)
        return _rates(data, columns[role], scale, factors, parameters)

    rates = rates_in("rate", factors)
    if "other rate" in columns:
        rates = np.where(rates == "", rates_in("other rate", factors), rates)
    data.require(rates != "", columns["rate"], "the cell is empty")
    names = data.text(columns["name"], blank=True) if "name" in columns else [""] * len(data)

    transitions = list(map(Transition, sources, targets, rates, names))
    repeated = pd.Series(transitions).duplicated().to_numpy()
    if repeated.any():
        message = "the same transition stands in an earlier row; their rates are added"
        warn(str(data.error(repeated, None, message)), DataWarning)
    if "reverse" in columns:
        back = map(Transition, targets, sources, rates_in("reverse", 1.0))
        transitions += [move for move in back if move.rate != ""]

    units = {f"unit of {role}": scale.column for role, scale in scales.items() if scale.column}
    return _Reading(
        transitions, _in_own_words(columns["rate"], scales["rate"]), data, columns | units
    )


def _mention_slips(data: Table, columns: Mapping[str, str], sources: Array, targets: Array) -> None:
    """A slip of typing would split one state in two."""
    states = pd.unique(np.column_stack([sources, targets]).ravel())
    if slip := lookalike(states):
        place, remark = slip
        name = states[place]
        role, cells = ("source", sources) if name in sources else ("target", targets)
        warn(str(data.error(cells == name, columns[role], remark)), DataWarning)


def _diagonal_rows(
    data: Table, columns: Mapping[str, str], sources: Array, targets: Array
) -> Array:
    """The rows from a state to itself, which may only hold the negative sum of its other rates."""
    loops = sources == targets
    if not loops.any():
        return loops

    is_diagonal = np.zeros(len(data), bool)
    if all(map(_NUMERAL.fullmatch, data.text(columns["rate"], blank=True))):
        numbers = pd.Series(data.numbers(columns["rate"]))
        sums = numbers.groupby(sources).transform("sum")
        if np.allclose(sums, 1, atol=_ROUNDING):
            raise data.error(loops, columns["target"], _DISCRETE_TIME)
        is_diagonal = (sums.abs() <= -_ROUNDING * numbers).to_numpy()
    data.require(~loops | is_diagonal, columns["target"], "a transition must lead to another state")
    return loops


def _from_matrix(data: Table, parameters: Mapping[str, float]) -> _Reading:
    """Row i holds the rates out of state i. The diagonal is blank, 0, or their negative sum."""
    first, *headings = data.columns
    states = data.text(first)
    transitions = []
    diagonal = np.zeros(len(data))
    for row, state in enumerate(states):
        column = next(heading for heading in headings if fold(heading) == fold(state))
        is_own = np.arange(len(data)) == row
        diagonal[row] = _signed_value(data.take(is_own), column, parameters)
        rates = _rates(data.take(~is_own), column, Scale(""), 1.0, parameters)
        moves = zip(states[~is_own], rates, strict=True)
        transitions += [Transition(source, state, rate) for source, rate in moves if rate]

    position = {state: row for row, state in enumerate(states)}
    transitions.sort(key=lambda move: position[move.source])
    leaving = dict.fromkeys(states, 0.0)
    for move in transitions:
        leaving[str(move.source)] += rate_value(move.rate, parameters)
    sums = diagonal + list(leaving.values())
    if np.allclose(sums, 1, atol=_ROUNDING):
        raise InputError(f"{data.name}: {_DISCRETE_TIME}")
    message = "the diagonal is not the negative sum of the row, which must hold the rates out of it"
    data.require((diagonal == 0) | (np.abs(sums) <= -_ROUNDING * diagonal), None, message)

    columns = {"source": first} | {f"rates into {heading}": heading for heading in headings}
    return _Reading(transitions, "", data, columns, list(states))


def _signed_value(cell: Table, column: str, parameters: Mapping[str, float]) -> float:
    """The number or formula in a table of one row; 0 for a blank or a dash."""
    (text,) = cell.text(column, blank=True)
    if text in _NO_RATE:
        return 0.0
    if _NUMERAL.fullmatch(text):
        return float(cell.numbers(column)[0])
    try:
        # A formula cannot begin with a sign, nor hold a 0.
        return float(formula.evaluate(f"1 - 1 {text}" if text[0] == "-" else text, parameters))
    except InputError as error:
        raise cell.error(0, column, str(error)) from None


def _holds_mean_times(column: str) -> bool:
    is_rate = _RATE.match(column).certainty >= Certainty.WORD
    return _MEAN_TIME.match(column).certainty >= Certainty.WORD and not is_rate


def _scale(data: Table, column: str) -> Scale:
    return scale_of(data, column, rate=not _holds_mean_times(column))


def _converted(data: Table, column: str, scale: Scale, unit: str) -> Scale:
    """A column's scale in the chain's unit of time."""
    ratio = ratio_of(scale.unit, unit)
    if np.isnan(ratio):
        raise InputError(
            f"{data.name}: {column!r} is in {scale.unit or 'no stated unit'}, and the other rates "
            f"are in {unit or 'no stated unit'}; give each heading a unit of time, as in '(1/h)'"
        )
    return Scale(unit, scale.factor * ratio if _holds_mean_times(column) else scale.factor / ratio)


def _rates(
    data: Table, column: str, scale: Scale, factors: Array | float, parameters: Mapping[str, float]
) -> Array:
    """Each row's rate: a number, a formula that is known to have a value, or "" for a blank."""
    are_times = _holds_mean_times(column)
    multiples = np.ones(len(data)) * (
        factors / scale.factor if are_times else factors * scale.factor
    )
    codes, texts = data.labels(column, blank=True)
    texts = np.where(np.isin(texts, _NO_RATE), "", texts)
    is_numeral = np.array([bool(_NUMERAL.fullmatch(text)) for text in texts])
    rates = texts[codes]

    if is_numeral.any():
        numerals = data.take(is_numeral[codes])
        numbers = numerals.numbers(column)
        if are_times:
            numerals.require(numbers > 0, column, "a mean time must be positive")
            numbers = 1 / numbers
        numerals.require(numbers >= 0, column, "a rate must not be negative")
        rates[is_numeral[codes]] = numbers * multiples[is_numeral[codes]]

    for code in np.flatnonzero(~is_numeral & (texts != "")):
        try:
            rate_value(texts[code], parameters)
        except InputError as error:
            raise data.error(codes == code, column, str(error)) from None
        for row in np.flatnonzero((codes == code) & (are_times | (multiples != 1))):
            rates[row] = f"{multiples[row]:.15g} {'/' if are_times else '*'} ({texts[code]})"
    return rates


def _in_own_words(column: str, scale: Scale) -> str:
    """The unit of time as the heading spells it, if that is all that the heading says."""
    per = _PER_UNIT.search(column)
    if not per or scale.column or np.any(scale.factor != 1):
        return scale.unit
    return f"{per[1]}s" if _SINGULAR_UNIT.fullmatch(per[1]) else per[1]


def _time_unit(data: Table, headed: str, given: str | None) -> str:
    """The given unit, or else the table's."""
    if given is None:
        return headed

    if hours_in(given) and hours_in(headed) and hours_in(given) != hours_in(headed):
        warn(
            f"{data.name}: time_unit is {given!r}, but the table speaks of {headed}. "
            "The rates are taken as they stand, and not converted",
            DataWarning,
        )
    return given


def _fits_the_study(table: Table) -> bool:
    if is_square_matrix(table):  # a generator, unlike a table of distances, has negative cells
        return any((table.content(column).numbers < 0).any() for column in table.columns[1:])
    ends = [headed_columns(table, role.term) for role in ENDS]
    has_ends = all(ends) and {"bus", "node", "site"}.isdisjoint(words(ends[0][0]))
    mean_time = replace(_MEAN_TIME, names="mean time", words="")  # an MTBF speaks for a network
    return has_ends and bool(headed_columns(table, _RATE) or headed_columns(table, mean_time))


register_study("markov_model", ROLES, find=_find_columns, fits=_fits_the_study)
