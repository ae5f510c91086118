"""The ratings of an FMEA worksheet: severity, occurrence and detection, and their product.

A mode often takes several rows, one for each cause or effect, and leaves blank what the row above
has said. Severity then carries on within the mode; occurrence and detection, within the cause.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._tables.cells import fold
from relbench.core._tables.layouts import filled_down
from relbench.core._tables.questions import Choice, Question, spell
from relbench.safety._fmea import scales
from relbench.safety._fmea.cells import (
    Form,
    one_spelling,
    repeats_row_above,
    runs,
)
from relbench.safety._fmea.roles import detection_in_words

FACTORS = ("severity", "occurrence", "detection")
_OPTIONS = {"severity": "severities", "occurrence": "occurrences"}
_USUAL_SCALES = {"severity": scales.SEVERITY, "occurrence": scales.OCCURRENCE, "detection": ()}
_MIL_STD_LEVELS = ("a, b, c, d, e, f",)


class Ratings(NamedTuple):
    """The rows that are rated, and a table of them.

    A rating is a column of numbers, or of ordered categories. Either way, larger is worse.
    """

    form: Form
    rows: pd.DataFrame


def read_ratings(
    form: Form, severities: Sequence[str] | None, occurrences: Sequence[str] | None
) -> Ratings:
    """Read the rated rows. The two lists are the user's own scales, the worst class first."""
    form, rows = _rated_rows(form)
    stated = {"severity": severities, "occurrence": occurrences, "detection": None}
    factors = [name for name in FACTORS if name in form]
    for name in factors:
        rows[name] = _rating(form, name, rows[name].to_numpy(dtype=object), stated[name])

    # Only numbers multiply. Classes such as "Critical" are ranked by their order alone.
    are_numbers = all(pd.api.types.is_numeric_dtype(rows[name]) for name in factors)
    if "severity" in form and len(factors) > 1 and are_numbers:
        score = "RPN" if len(factors) == len(FACTORS) else "risk"
        rows[score] = rows[factors].prod(axis=1, skipna=False)
        _add_stated_product(form, rows, score, factors)
        _add_ratings_after_actions(form, rows, score, factors)
    elif "rpn" in form:
        _add_stated_rpn(form, rows, factors)
    if "detection" not in form:
        _mention_detection_classes(form)
    for name, heading in (("priority", "action priority"), ("action", "action")):
        if name in form:
            rows[heading] = form.text(name)
    return Ratings(form, rows.apply(_whole_if_possible))


def _rated_rows(form: Form) -> tuple[Form, pd.DataFrame]:
    """The rows that have a rating of their own, with their blank cells filled from above."""
    is_header = np.array([fold(text) == fold(form.columns["mode"]) for text in form.text("mode")])
    rating_roles = [name for name in FACTORS if name in form] if "severity" in form else ["rpn"]
    is_rated = np.any([_holds_rating(form.text(name)) for name in rating_roles], axis=0)
    is_rated &= ~is_header

    def below_header(role: str) -> Array:
        return np.where(is_header, "", form.text(role))

    items = filled_down(below_header("name" if "name" in form else "unit"))
    modes = filled_down(below_header("mode"), runs(items))
    mode_runs = runs(items, modes)
    causes = filled_down(below_header("cause"), mode_runs)
    cause_runs = runs(mode_runs, causes)
    described = {
        "ID": filled_down(below_header("unit"), mode_runs),
        "item": items,
        "mode": modes,
        "effect": filled_down(below_header("effect"), mode_runs),
        "cause": causes,
    }
    if "name" not in form:  # the units are then the items, unless they are only numbered
        is_numbered = "unit" in form and form.table.is_numeric(form.columns["unit"])
        del described["item" if is_numbered else "ID"]
    described = {name: cells for name, cells in described.items() if name == "mode" or any(cells)}
    for name in filter(form.__contains__, FACTORS):
        within = mode_runs if name == "severity" else cause_runs
        # Placeholders go only afterwards, so that "TBD" does not take the rating above it.
        described[name] = _without_placeholders(filled_down(below_header(name), within))
    rows = pd.DataFrame(described, form.row_numbers())

    has_rated_row = pd.Series(is_rated).groupby(mode_runs).transform("any").to_numpy()
    is_forgotten = form.is_filled("mode") & ~has_rated_row & ~is_header
    form.remark(is_forgotten, rating_roles[0], "the mode has no ratings, and was left out")
    if not is_rated.any():
        raise InputError(f"{form.table.name}: no row has a rating or a failure rate")

    # Cells that are merged over several actions repeat all that stands before those.
    headings = form.table.columns
    last = max(headings.index(form.columns[name]) for name in rating_roles)
    readable = filter(form.table.is_readable, headings[: last + 1])
    before_actions = [form.table.text(heading, blank=True) for heading in readable]
    is_repeat = repeats_row_above(*before_actions, *described.values())[is_rated]
    form = form.leave_out(~is_rated, "it has no ratings")
    return form.leave_out(is_repeat, "it repeats the row above"), rows[is_rated][~is_repeat].copy()


def _holds_rating(texts: Array) -> Array:
    """The cells that rate their row. Among numbers, words are a template's instructions."""
    if scales.mostly_numbers(list(texts)):
        return ~np.isnan(_numbers(texts))
    return _without_placeholders(texts) != ""


def _without_placeholders(texts: Array) -> Array:
    blanks = {text for text in set(texts) if scales.is_blank(text)}
    return np.array(["" if text in blanks else text for text in texts], dtype=object)


def _numbers(texts: Array) -> Array:
    numbers = {text: scales.number_in(text) for text in set(texts)}
    return np.array([numbers[text] for text in texts], dtype=float)


def _rating(
    form: Form, name: str, texts: Array, stated: Sequence[str] | None
) -> Array | pd.Categorical:
    """One column of ratings, as numbers where larger ones are worse, and else as classes."""
    texts = one_spelling(texts)
    labels = [label for label in dict.fromkeys(texts) if label]
    order = known_order(form, name, texts, stated)
    numbers = _numbers(texts)

    # Numbers that fall as the classes get worse, as in "1 - Catastrophic", must not be multiplied.
    rise_with_risk = order is None or bool((np.diff(_numbers(np.array(order))) < 0).all())
    is_numeric = name == "detection" or scales.mostly_numbers(list(texts))
    if not labels or (is_numeric and rise_with_risk):
        if name == "severity" and order is None:
            _require_direction(form, labels, numbers)
        message = "the rating is missing or is no number, so the row is ranked last"
        form.remark(np.isnan(numbers), name, message)
        _mention_strays(form, name, numbers)
        return numbers

    if is_numeric and scales.smallest_is_worst(name, form.columns[name]):
        warn(
            f"{form.table.name}: by the heading {form.columns[name]!r}, the smallest number is the "
            "worst. The rows are ranked by the order of their ratings, which are not multiplied",
            DataWarning,
        )

    if order is None and name == "occurrence":
        order = scales.in_usual_order(labels, _MIL_STD_LEVELS)
        if order:
            warn(
                f"{form.table.name}: level A was read as the most frequent, as in MIL-STD-1629A; "
                f"if it is the rarest, set {spell(occurrences=order[::-1])}",
                DataWarning,
            )
    if order is None:
        raise _ask_for_order(form, name, labels)
    form.remark(texts == "", name, "the rating is missing, so the row is ranked last")
    return pd.Categorical([text or None for text in texts], order[::-1], ordered=True)


def known_order(
    form: Form, name: str, texts: Array, stated: Sequence[str] | None
) -> list[str] | None:
    """The classes from the worst down, by the user's scale or a usual one; or else None."""
    labels = [label for label in dict.fromkeys(texts) if label]
    own = scales.stated_order(_OPTIONS.get(name, name), stated)
    if not own:
        direction = scales.smallest_is_worst(name, form.columns.get(name, ""))
        if direction is not None and scales.mostly_numbers(labels):
            numbered = [label for label in labels if not math.isnan(scales.number_in(label))]
            in_order = sorted(numbered, key=scales.number_in, reverse=not direction)
            if direction or numbered == labels:
                return in_order + [label for label in labels if label not in numbered]
        return scales.in_usual_order(labels, _USUAL_SCALES[name])

    strays = [label for label in labels if fold(label) not in own]
    form.require(~np.isin(texts, strays), name, f"the class is not among {listing(own, 12)}")
    return sorted(labels, key=lambda label: own.index(fold(label))) or None


def _mention_strays(form: Form, name: str, numbers: Array) -> None:
    """A 90 among ratings from 1 to 10 is likely a slip. Some scales do run 1, 10, 100."""
    on_scale = (numbers >= 1) & (numbers <= 10)
    strays = (numbers == 0) | ((numbers > 10) & ~np.isin(numbers, (100, 1000, 10_000)))
    if on_scale.sum() >= 2 * strays.sum():
        message = "the rating is outside 1 to 10, unlike the others, and was used as it stands"
        form.remark(strays, name, message)


def _require_direction(form: Form, labels: list[str], numbers: Array) -> None:
    """Severities from 1 to 4 may be the categories of MIL-STD-1629A, of which 1 is the worst."""
    others = [*form.text("occurrence"), *form.text("detection")]
    if len(labels) > 1 and not (numbers > 4).any() and not scales.mostly_numbers(others):
        raise _ask_for_order(form, "severity", labels)


def _ask_for_order(form: Form, name: str, labels: list[str]) -> Question:
    rising = scales.by_name(labels)
    return Question(
        f"{form.table.name}: in which order do the classes of {form.columns[name]!r} run? List "
        "them from the worst down, in one of these orders or your own.",
        [
            Choice({_OPTIONS[name]: order}, f"if {order[0]!r} is the worst")
            for order in (rising, rising[::-1])
        ],
    )


def _mention_detection_classes(form: Form) -> None:
    for column in detection_in_words(form.table):
        if scales.in_usual_order(sorted(form.table.content(column).distinct), scales.OCCURRENCE):
            warn(
                f"{form.table.name}: the classes in {column!r} were not used, since a high one may "
                "mean easy or hard to detect; give numbers, with the largest for the hardest",
                DataWarning,
            )


def _add_stated_rpn(form: Form, rows: pd.DataFrame, factors: list[str]) -> None:
    """The sheet's own number, unless it falls as the risk rises, as a hazard risk index does."""
    stated = pd.Series(_numbers(form.text("rpn")), rows.index)
    if "severity" in form and _falls_with_risk(stated, rows[factors]):
        warn(
            f"{form.table.name}: a larger number in {form.columns['rpn']!r} is not worse by the "
            "ratings, so that column does not rank the rows",
            DataWarning,
        )
        return
    rows["stated RPN"] = stated
    if "severity" not in form and "rpn_after" in form:
        rows["stated RPN after"] = _numbers(form.text("rpn_after"))


def _falls_with_risk(stated: pd.Series, ratings: pd.DataFrame) -> bool:
    """Whether it is the product of a reversed scale, or goes against every one of the ratings."""
    classes = ratings.select_dtypes("category")
    for name in classes:
        if (np.diff(_numbers(classes[name].cat.categories.to_numpy())) < 0).any():
            return True

    ranks = ratings.apply(pd.Series.rank)
    centred = stated.rank() - stated.rank().mean()
    covariances = (ranks - ranks.mean()).mul(centred, axis=0).sum()
    return len(ratings.columns) > 1 and bool((covariances <= 0).all() and covariances.any())


def _add_stated_product(form: Form, rows: pd.DataFrame, score: str, factors: list[str]) -> None:
    """Keep the sheet's own product beside ours, if the two ever differ."""
    stated = _numbers(form.text("rpn"))
    differs = np.abs(stated - rows[score].to_numpy()) > 0.5
    if differs.any():
        first = differs.argmax()
        form.remark(
            differs,
            "rpn",
            f"the number is not {' × '.join(factors)} (the first is {stated[first]:g}, where the "
            f"product is {rows[score].iloc[first]:g}); the product was used",
        )
        rows[f"stated {score}"] = stated


def _add_ratings_after_actions(
    form: Form, rows: pd.DataFrame, score: str, factors: list[str]
) -> None:
    """The second set of ratings. Where a row has only some of them, the others stay as before."""
    after = pd.DataFrame(
        {name: _numbers(form.text(f"{name}_after")) for name in factors}, rows.index
    )
    is_rated_again = after.notna().any(axis=1)
    after = after.fillna(rows[factors]).where(is_rated_again, axis=0)
    product = after.prod(axis=1, skipna=False)

    stated = _numbers(form.text("rpn_after"))
    differs = np.abs(stated - product.to_numpy()) > 0.5
    form.remark(
        differs, "rpn_after", "the number is not the product of the ratings, which was used"
    )
    # A template's formula gives 0 for a row that nobody has rated again.
    product = product.where(is_rated_again, np.where(stated > 0, stated, math.nan))

    if is_rated_again.any():
        rows[[f"{name} after" for name in factors]] = after.to_numpy()
    if product.notna().any():
        rows[f"{score} after"] = product


def _whole_if_possible(column: pd.Series) -> pd.Series:
    is_whole = column.dtype.kind == "f" and ((column % 1 == 0) & (column < 2**53)).all()
    return column.astype(int) if is_whole else column
