"""The failure rate of each mode: its unit's rate times its share, α λ, unless it has its own.

A testability worksheet must list all of a unit's failures, since its indices are shares of the
whole. A criticality worksheet may list only those that matter, and a mode once for each effect.
"""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import InputError, listing
from relbench.core._tables.layouts import filled_down
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.row_units import Scale, scale_of, unit_in_cell
from relbench.core._tables.shares import read_shares
from relbench.core._tables.units import rate_unit_of
from relbench.core._time_units import hours_in
from relbench.safety._fmea.cells import (
    NOT_GIVEN,
    Form,
    one_spelling,
    repeats_row_above,
    runs,
)
from relbench.safety._fmea.roles import RATES

_ROUNDING = 0.005 + 1e-9  # three modes of 33.3% are a whole
_LARGEST_HOURLY_RATE = 0.01  # a larger one is more likely to be in some other unit
_OF_A_MODE = ("mode", "share", "method", "isolation", "severity", "phase", "beta")


class Rates(NamedTuple):
    """The rows that are failure modes, their units and rates, and the unit of time."""

    form: Form
    modes: pd.DataFrame
    time_unit: str
    unit_columns: Mapping[str, str]


def read_rates(form: Form, given: Mapping[str, Any], rate_unit: str | None) -> Rates:
    """Find each mode's unit, share and rate. ``given`` is the user's word on the columns."""
    source = next(role for role in RATES if role in form)
    unit = _unit_of_rates(form, source, rate_unit)
    stated = form.numbers(source) * unit.factor
    if source == "mttf":
        form.require(~(stated <= 1e-100), source, "the mean time to failure must be positive")
    else:
        form.require(~(stated < 0), source, "a failure rate cannot be negative")

    if "isolation" in form:
        form, modes = _whole_units(form, source, stated)
    else:
        form, modes = _listed_modes(form, source, stated)
    stated = modes.pop("stated").to_numpy(dtype=float)
    quantities = modes.pop("quantity").fillna(1).to_numpy(dtype=float)
    units = modes["unit"].to_numpy(dtype=object)
    with np.errstate(divide="ignore"):
        lives = stated if source == "mttf" else 1 / stated

    if source == "mode_rate" or _is_given_by_mode(form, source, stated, units, given):
        rates = quantities / lives
        totals = pd.Series(rates).groupby(units).transform("sum")
        lives = (1 / totals).to_numpy()
        shares = (rates / totals).fillna(0).to_numpy()
    else:
        shares = _shares(form, modes)
        rates = shares * quantities / lives
    if not rates.any():
        raise InputError(f"{form.table.name}: all the failure rates are zero")

    modes.insert(modes.columns.get_loc("mode"), "MTTF", lives)
    modes["share"] = shares
    modes["rate"] = rates
    unit_columns = {f"unit of {source}": unit.column} if unit.column else {}
    return Rates(form, modes, unit.unit, unit_columns)


def _unit_of_rates(form: Form, source: str, stated: str | None) -> Scale:
    heading = form.columns[source]
    if source == "mttf":
        if stated:
            raise InputError(f"rate_unit does not apply, since {heading!r} holds mean times")
        return _unit_of_lives(form, heading)

    if stated:
        unit = Scale(*rate_unit_of(stated))
        if not unit.unit:
            raise InputError(
                f"rate_unit must be like 'FIT', 'per million hours' or '1/h': {stated!r}"
            )
        return unit

    unit = scale_of(form.table, heading, rate=True)
    is_unstated = not unit.unit and unit.factor == 1
    if is_unstated and (form.numbers(source) >= _LARGEST_HOURLY_RATE).any():
        usual = ("per million hours", "FIT", "per year", "per hour")
        raise Question(
            f"{form.table.name}: in which unit are the failure rates in {heading!r}?",
            [Choice({"rate_unit": name}) for name in usual],
        )
    return unit


def _unit_of_lives(form: Form, heading: str) -> Scale:
    """The unit in the heading's own words, such as "FH" or "sorties", unless it is converted."""
    scale = scale_of(form.table, heading)
    in_brackets = re.search(r"[(\[,]\s*([^)\]]*)", heading)
    if not in_brackets or scale.column or scale.factor != 1:
        return scale
    is_unit = unit_in_cell(in_brackets[1]).unit or re.fullmatch(r"[^\W\d]+s", in_brackets[1])
    return Scale(in_brackets[1]) if is_unit else scale


def _whole_units(form: Form, source: str, stated: Array) -> tuple[Form, pd.DataFrame]:
    """Spread each unit's cells over its rows. A row with only those cells is the unit's title."""
    units = filled_down(form.text("unit"))
    is_first_row = np.arange(units.size) == 0
    form.require((units != "") | ~is_first_row, "unit", "the first row needs its unit's ID")

    names = _of_each_unit(form, "name", form.text("name"), units)
    if source == "mttf" or "share" in form:
        stated = _of_each_unit(form, source, stated, units).to_numpy(dtype=float)
        starts_unit = ~pd.Series(units).duplicated().to_numpy()
        what = "mean time to failure" if source == "mttf" else "failure rate"
        form.require(~(starts_unit & np.isnan(stated)), source, f"the unit has no {what}")
    subsystems = _of_each_unit(form, "subsystem", one_spelling(form.text("subsystem")), units)
    modes = pd.DataFrame(
        {
            "subsystem": _subsystems(subsystems, units),
            "unit": units,
            "name": ["" if pd.isna(name) else name for name in names],
            "stated": pd.Series(stated).groupby(units).ffill(),
            "quantity": _of_each_unit(form, "quantity", form.numbers("quantity"), units),
        }
    )

    is_mode = form.is_filled(*_OF_A_MODE)
    has_modes = pd.Series(is_mode).groupby(units).transform("any").to_numpy()
    form.require(has_modes, "mode", "the unit has no failure modes")
    form = form.leave_out(~is_mode, "it is a unit's title")
    modes = modes[is_mode].reset_index(drop=True)
    modes["mode"] = form.table.text(form.columns["mode"])
    form.require(modes["stated"].notna().to_numpy(), source, "a number is missing")
    return form, modes


def _of_each_unit(form: Form, role: str, cells: Array, units: Array) -> pd.Series:
    """A value that any of a unit's rows may state, and none may contradict."""
    typed = pd.Series(cells, dtype=cells.dtype).mask(lambda cell: cell == "")
    first = typed.groupby(units, sort=False).transform("first")
    clashes = np.flatnonzero(typed.notna() & (typed != first))
    if clashes.size:
        row = clashes[0]
        message = f"unit {units[row]!r} already has {listing([first[row]])} here"
        if not form.text("unit")[row]:
            message += "; if this row starts a new unit, give it an ID"
        raise form.table.error(row, form.columns[role], message)
    return first


def _subsystems(typed: pd.Series, units: Array) -> list[str]:
    if typed.isna().all():  # ATA codes such as 27-41-01 begin with their chapter
        chapters = (re.match(r"(\w+?)[-._]\w", unit) for unit in units)
        return [chapter[1] if chapter else NOT_GIVEN for chapter in chapters]
    spread = typed.ffill().groupby(units, sort=False).transform("first")
    return [NOT_GIVEN if pd.isna(name) else name for name in spread]


def _listed_modes(form: Form, source: str, stated: Array) -> tuple[Form, pd.DataFrame]:
    """The rows of a criticality worksheet, in which a blank cell continues the one above."""
    units, names = _units_and_names(form)
    unit_runs = runs(units)
    by_unit = pd.Series(stated).groupby(unit_runs)
    # A rate that is one mode's own must not fill the blank of the next.
    are_by_mode = source == "mode_rate" or ("share" not in form and by_unit.nunique().max() > 1)
    if not are_by_mode:
        stated = by_unit.ffill().to_numpy()
    modes = pd.DataFrame(
        {
            "subsystem": [name or NOT_GIVEN for name in filled_down(form.text("subsystem"))],
            "unit": units,
            "name": names,
            "stated": stated,
            "quantity": pd.Series(form.numbers("quantity")).groupby(unit_runs).ffill(),
            "mode": filled_down(form.text("mode"), unit_runs),
        }
    )

    # A row that names no mode but has its own class is another effect of the mode above.
    is_mode = form.is_filled("mode", "severity", "beta") & (modes["mode"] != "").to_numpy()
    described = [form.text(role) for role in ("unit", source, *_OF_A_MODE)]
    is_repeat = repeats_row_above(units, *described)[is_mode]
    form = form.leave_out(~is_mode, "it names no failure mode")
    form.remark(is_repeat, "mode", "the row repeats the mode above, which was counted once")
    form = form.leave_out(is_repeat, "it repeats the row above")
    modes = modes[is_mode][~is_repeat]

    is_unrated = modes["stated"].isna().to_numpy()
    form.remark(is_unrated, source, "the mode has no failure rate, and was left out")
    return form.leave_out(is_unrated, "it has no failure rate"), modes[~is_unrated].reset_index(
        drop=True
    )


def _units_and_names(form: Form) -> tuple[Array, Array]:
    """Each row's unit, and its name. Where the IDs number the modes, the name is the unit."""
    ids = form.text("unit")
    names = form.text("name")
    is_mode = form.is_filled("mode")
    numbers_the_modes = (ids[is_mode] != "").all() and pd.Index(ids[is_mode]).is_unique
    all_are_whole = np.isin(form.text("share")[is_mode], ("1", "1.0", "100", "100%")).all()
    if "name" in form and ("unit" not in form or (numbers_the_modes and not all_are_whole)):
        return filled_down(names), np.full(names.size, "", object)

    units = filled_down(ids)
    return np.where(units == "", NOT_GIVEN, units), filled_down(names, runs(units))


def _is_given_by_mode(
    form: Form, source: str, stated: Array, units: Array, given: Mapping[str, Any]
) -> bool:
    """Whether the column's numbers are the modes' own, and not their units'. In doubt, ask."""
    column = form.columns[source]
    by_unit = pd.Series(stated).groupby(runs(units))
    varies = (by_unit.transform("nunique") > 1).to_numpy()
    as_mode_rate = Choice({"columns": {"mode_rate": column}}, "if each is its mode's own rate")

    if "share" in form:
        if varies.any() and source == "rate" and source not in given and units[0] != NOT_GIVEN:
            as_unit_rate = Choice({"columns": {"rate": column}}, "if the share is yet to apply")
            message = "the rate differs among the modes of one unit"
            raise form.table.ask(varies, column, message, as_mode_rate, as_unit_rate)
        return False
    if "share" in given:  # the user has said that there are no shares
        return bool(varies.any())
    if varies.any() or by_unit.size().max() == 1:
        return True

    choices = [
        Choice({"columns": {"share": name}}, "if it holds the shares")
        for name in _possible_shares(form)
    ]
    choices.append(Choice({"columns": {"share": False}}, "to split it equally among the modes"))
    if source == "rate":
        choices.append(as_mode_rate)
    raise Question(
        f"{form.table.name}: {column!r} has one number for all the modes of a unit, and no column "
        "is headed as their shares",
        choices,
    )


def _possible_shares(form: Form) -> list[str]:
    """The columns of numbers from 0 to 100 that have no other role, or only a doubtful one."""
    table = form.table
    taken = [column for role, column in form.columns.items() if role != "occurrence"]
    free = [name for name in table.columns if name not in taken and table.is_readable(name)]
    return [
        name
        for name in free
        if table.content(name).is_share() and not table.content(name).is_numbering()
    ]


def _shares(form: Form, modes: pd.DataFrame) -> Array:
    """Each mode's share of its unit's failures, from 0 to 1."""
    if "share" not in form:
        return 1 / modes.groupby("unit")["mode"].transform("nunique").to_numpy()

    values = form.numbers("share", percent=True)
    is_bare = np.array([not text.endswith("%") for text in form.text("share")])
    if "isolation" not in form:  # a mode's further effects need not repeat its share
        mode_runs = runs(modes["unit"].to_numpy(), modes["mode"].to_numpy())
        is_bare = np.array([not text.endswith("%") for text in filled_down(form.text("share"))])
        values = pd.Series(values).groupby(mode_runs).ffill().to_numpy()
    form.require(~np.isnan(values), "share", "a number is missing")
    form.require(values >= 0, "share", "a share cannot be negative")

    if "isolation" in form:
        return _whole_shares(form, values, is_bare, modes["unit"].to_numpy(dtype=object))
    return _listed_shares(form, values, is_bare, modes)


def _listed_shares(form: Form, values: Array, is_bare: Array, modes: pd.DataFrame) -> Array:
    """Shares that need not make a whole. The column is all percentages or all fractions."""
    if (values[is_bare] > 1).any():
        values = np.where(is_bare, values / 100, values)
    form.require(values <= 1, "share", "a share cannot be more than 100%")

    once_each = np.where(modes[["unit", "mode"]].assign(share=values).duplicated(), 0, values)
    totals = pd.Series(once_each).groupby(modes["unit"].to_numpy()).transform("sum").to_numpy()
    message = "the unit's shares do not add up to 100%, and were used as they stand"
    form.remark(np.abs(totals - 1) > _ROUNDING, "share", message)
    return values


def _whole_shares(form: Form, values: Array, is_bare: Array, units: Array) -> Array:
    """Shares that make a whole. Numbers without % are read, unit by unit, so that they do."""

    def total(shares: Array) -> Array:
        return np.bincount(codes, shares)[codes]

    codes, names = pd.factorize(units)
    as_percentages = np.where(is_bare, values / 100, values)
    by_size = np.where(values > 1, as_percentages, values)
    are_percentages = np.abs(total(as_percentages) - 1) <= _ROUNDING
    are_fractions = np.abs(total(values) - 1) <= _ROUNDING
    shares = np.select([are_percentages, are_fractions], [as_percentages, values], by_size)

    gaps = np.abs(total(shares) - 1)
    wrong = np.unique(codes[gaps > _ROUNDING])
    if wrong.size:
        rows = codes == wrong[0]
        likeliest = as_percentages if (values[rows & is_bare] > 1).any() else values
        percent = 100 * likeliest[rows].sum()
        message = f"the shares of unit {names[wrong[0]]!r} add up to {percent:.6g}%, not 100%"
        if wrong.size > 1:
            message += f"; nor do those of {listing(names[wrong[1:]])}"
        raise form.table.error(rows, form.columns["share"], message)

    mixed = (
        "percentages and fractions are mixed in one unit; numbers up to 1 were read as fractions"
    )
    form.remark(~are_percentages & ~are_fractions, "share", mixed)
    rounded = "the shares miss 100% by up to half a point, and were scaled to make 100%"
    form.remark(gaps > 1e-6, "share", rounded)
    return shares / total(shares)


def read_betas(form: Form) -> Array:
    """The probability of each mode's effect, which is 1 unless the sheet says otherwise."""
    if "beta" not in form:
        return np.ones(len(form.table))
    stated = read_shares(form.table, form.columns["beta"], near_one=True, blank=True)
    betas = np.nan_to_num(stated, nan=1.0)
    message = "the effect probability must be from 0 to 1, or carry a % sign"
    form.require((betas >= 0) & (betas <= 1), "beta", message)
    return betas


def read_operating_times(form: Form, units: Array, time_unit: str) -> Array:
    """The time for which each mode's unit operates in a mission, in the rates' unit of time."""
    scale = scale_of(form.table, form.columns["time"])
    stated = pd.Series(form.numbers("time") * scale.factor)
    times = stated.groupby(runs(units)).ffill().to_numpy()
    form.require(times >= 0, "time", "the operating time is missing or negative")
    own_hours = hours_in(scale.unit)
    rate_hours = hours_in(time_unit or "hours")
    return times * own_hours / rate_hours if own_hours and rate_hours else times
