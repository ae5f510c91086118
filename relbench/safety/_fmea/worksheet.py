"""FMEA worksheets as people keep them: one row a failure mode, with ratings, rates or both."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from relbench.core._errors import DataWarning, InputError, listing, warn
from relbench.core._results import Result
from relbench.core._tables.choices import keeping, not_offering
from relbench.core._tables.layouts import filled_down
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.table import TableSource
from relbench.safety._fmea import scales
from relbench.safety._fmea.cells import NOT_GIVEN, Form, as_lists, one_spelling, runs
from relbench.safety._fmea.detection import UNDETECTED, read_isolation, read_methods
from relbench.safety._fmea.header import open_form
from relbench.safety._fmea.rates import Rates, read_betas, read_operating_times, read_rates
from relbench.safety._fmea.ratings import known_order, read_ratings
from relbench.safety._fmea.roles import RATES, find_columns, given_columns

MAX_MODES = 1_000_000

_TOTAL = re.compile(
    r"((grand |sub[- ]?)?totals?|sum|average|avg|mean|max|maximum)( rpn| failure rate)?:?",
    re.IGNORECASE,
)
_NEEDS = {
    "risk_ranking": "an RPN, or ratings of severity and, beside failure rates, of occurrence",
    "criticality": "a column of failure rates or MTTFs",
    "testability": "failure rates or MTTFs, detection methods and isolation lists",
}


@dataclass(frozen=True, repr=False, eq=False)
class Worksheet(Result):
    """A checked FMEA worksheet, from `read_fmea`.

    Attributes
    ----------
    name : str
        The file's name.
    modes : pandas.DataFrame
        One row a failure mode, indexed by the file's row. If the sheet has no failure rates, this
        is ``ratings``.
    time_unit : str
        The unit of time of the rates or MTTFs, if the sheet names one.
    severities : tuple of str
        The severity classes: the most severe first if ``ranked``, or else by name.
    ranked : bool
        Whether the order of the severity classes is known.
    ratings : pandas.DataFrame or None
        The rows that have ratings, if any do.
    provenance : Provenance
        Which column served as what, and which rows were left out.
    """

    name: str
    modes: pd.DataFrame
    time_unit: str
    severities: tuple[str, ...]
    ranked: bool
    ratings: pd.DataFrame | None = None
    provenance: Provenance | None = None

    @property
    def analyses(self) -> tuple[str, ...]:
        """Which of "risk_ranking", "criticality" and "testability" the sheet's columns allow."""
        possible = {
            "risk_ranking": self.ratings is not None,
            "criticality": "rate" in self.modes,
            "testability": "isolation" in self.modes,
        }
        return tuple(name for name in possible if possible[name])

    def to_frame(self) -> pd.DataFrame:
        listed = [name for name in ("method", "isolation", "phase") if name in self.modes]
        return self.modes.assign(**{name: self.modes[name].map(", ".join) for name in listed})

    def _heading(self) -> str:
        if "rate" not in self.modes:
            return f"FMEA worksheet, {self.name}: {len(self.modes):,} rated rows"
        units = self.modes["unit"].nunique()
        return f"FMEA worksheet, {self.name}: {len(self.modes):,} modes of {units:,} units"


WorksheetSource: TypeAlias = "Worksheet | TableSource"


def worksheet_for(analysis: str, source: WorksheetSource, reading: Mapping[str, Any]) -> Worksheet:
    """The worksheet itself, or the one in a file or DataFrame, if it allows the analysis."""
    if not isinstance(source, Worksheet):
        source = read_fmea(source, **reading)
    elif reading:
        raise InputError(f"{listing(reading)} cannot apply to a worksheet that is already read")

    if analysis not in source.analyses:
        raise InputError(
            f"{source.name}: {analysis} needs {_NEEDS[analysis]}. If the sheet has that, name it "
            f"with the option columns. As read, it allows {' and '.join(source.analyses)}"
        )
    return source


def read_fmea(
    source: TableSource,
    *,
    columns: Mapping[str, str | bool] | None = None,
    severities: Sequence[str] | None = None,
    occurrences: Sequence[str] | None = None,
    rate_unit: str | None = None,
    **reading: Any,
) -> Worksheet:
    """Read and check an FMEA worksheet that has ratings, failure rates or both.

    Title blocks, headers of two rows, merged cells and blank continuation cells are understood.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The worksheet, with one row for each failure mode, or for each of its causes or effects.
    columns : mapping, optional
        Your column for any role that is not found by its heading, or False if there is none:

        - ``mode``, and ``unit`` and ``name`` for the ID and the name of what fails.
        - ``severity``, ``occurrence``, ``detection`` and ``rpn``: the ratings and their stated
          product. Each with ``_after`` added is the same after the actions.
        - ``effect``, ``cause``, ``action`` and ``priority``: text for the rankings.
        - ``mttf`` or ``rate`` of the unit, with the mode's ``share`` (25, 25% or 0.25) and the
          ``quantity`` of such units; or else ``mode_rate``.
        - ``beta``, the probability of the effect, and ``time``, the operating time in a mission.
        - ``method``: what detects the mode, or "none". ``isolation``: the units that it points to.
        - ``phase`` and ``subsystem``, by which the testability indices are split.

        The codes ID, FM, FMP, FDM, FID, FMS and FMM of [1]_ stand for unit, mode, share, method,
        isolation, severity and phase.
    severities : sequence of str, optional
        Your severity classes, the most severe first.
    occurrences : sequence of str, optional
        Your classes of occurrence, the most frequent first.
    rate_unit : str, optional
        The unit of the failure rates, such as "FIT" or "per million hours". By default, the one
        that their heading names.
    **reading
        The options of `relbench.read_table`, such as ``sheet``.

    Returns
    -------
    Worksheet
        Its ``analyses`` names the functions that can take it.

    References
    ----------
    .. [1] I. B. Spiridonov, A. S. Stepanyants and V. S. Victorova, "Design testability analysis
       of avionic systems", 2012, Table 1.

    Examples
    --------
    >>> from relbench import safety
    >>> from relbench.workbench import example
    >>> safety.read_fmea(example("fmea_avionics.csv")).analyses
    ('criticality', 'testability')
    """
    given = given_columns(columns)
    table = open_form(source, given, reading)
    if len(table) > MAX_MODES:
        raise InputError(f"{table.name}: {len(table):,} rows; the limit is {MAX_MODES:,}")
    with keeping(given), not_offering("only"):
        form = _without_totals(Form(table, find_columns(table, given)))
        return _worksheet(form, given, severities, occurrences, rate_unit)


def _without_totals(form: Form) -> Form:
    """Leave out the rows that sum others up, which have a word like "Average" and no mode."""
    if "isolation" in form:  # there, a row without a mode is a unit's title
        return form
    modes = form.text("mode")
    labels = np.where(modes == "", form.text("name"), modes)
    labels = np.where(labels == "", form.text("unit"), labels)
    is_total = np.array([bool(_TOTAL.fullmatch(label)) for label in labels])
    return form.leave_out(is_total, "it sums up other rows")


def _worksheet(
    form: Form,
    given: Mapping[str, Any],
    severities: Sequence[str] | None,
    occurrences: Sequence[str] | None,
    rate_unit: str | None,
) -> Worksheet:
    table = form.table
    if occurrences is not None and len(occurrences) and "occurrence" not in form:
        raise InputError(f"{table.name}: occurrences is given, but no column rates the occurrence")

    if any(role in form for role in RATES):
        return _with_rates(form, given, severities, occurrences, rate_unit)
    if rate_unit:
        raise InputError(f"{table.name}: rate_unit is given, but no column holds failure rates")

    form, ratings = read_ratings(form, severities, occurrences)
    classes = ratings.get("severity", pd.Series())
    worst_first = classes.dropna().drop_duplicates().sort_values(ascending=False)
    return Worksheet(
        name=table.name,
        modes=ratings,
        time_unit="",
        severities=tuple(str(label).removesuffix(".0") for label in worst_first),
        ranked=True,
        ratings=ratings,
        provenance=form.table.provenance(form.columns),
    )


def _with_rates(
    whole: Form,
    given: Mapping[str, Any],
    severities: Sequence[str] | None,
    occurrences: Sequence[str] | None,
    rate_unit: str | None,
) -> Worksheet:
    is_rated = "severity" in whole and "occurrence" in whole
    try:
        rates = read_rates(whole, given, rate_unit)
    except InputError as error:
        if is_rated and "isolation" not in whole:
            raise _offer_ratings_alone(error) from None
        raise
    form = rates.form
    modes = _describe_modes(rates)

    ratings = None
    if is_rated or ("rpn" in whole and "isolation" not in whole):
        try:
            ratings = read_ratings(whole, severities, occurrences).rows
        except InputError as error:  # the rates give an answer without them
            warn(f"the ratings were not used: {error}", DataWarning)

    labels = one_spelling(form.text("severity"))
    if "isolation" not in form:
        labels = filled_down(labels, runs(modes["unit"].to_numpy(), modes["mode"].to_numpy()))
    classes = [label for label in dict.fromkeys(labels) if label]
    order = known_order(form, "severity", labels, severities)
    if order is None and ratings is not None and not {"RPN", "risk"}.isdisjoint(ratings):
        order = scales.by_name(classes)[::-1]  # in a product, a larger number is worse
    last = [NOT_GIVEN] if "" in labels else []
    modes.insert(
        modes.columns.get_loc("phase"), "severity", [label or NOT_GIVEN for label in labels]
    )

    return Worksheet(
        name=form.table.name,
        modes=modes,
        time_unit=rates.time_unit,
        severities=(*(order or scales.by_name(classes)), *last),
        ranked=order is not None,
        ratings=ratings,
        provenance=form.table.provenance({**form.columns, **rates.unit_columns}),
    )


def _offer_ratings_alone(error: InputError) -> Question:
    """The same refusal, with the option that does without the rates."""
    way_out = Choice({"columns": dict.fromkeys(RATES, False)}, "to use the ratings alone")
    if isinstance(error, Question):
        return Question(error.problem, [*error.choices, way_out])
    return Question(str(error), [way_out])


def _describe_modes(rates: Rates) -> pd.DataFrame:
    """The modes with their rates, and with what the sheet says of their tests and effects."""
    form = rates.form
    modes = rates.modes.copy()
    units = modes["unit"].to_numpy(dtype=object)

    if "method" in form:
        modes["method"] = read_methods(form)
        modes["detected"] = [methods != UNDETECTED for methods in modes["method"]]
    if "isolation" in form:
        modes["isolation"] = read_isolation(form, units, modes["detected"].to_numpy())
    modes["phase"] = [phases or (NOT_GIVEN,) for phases in as_lists(form.text("phase"))]
    modes["beta"] = read_betas(form)
    if "time" in form:
        modes["operating time"] = read_operating_times(form, units, rates.time_unit)
    return modes.set_axis(form.row_numbers())
