"""FMECA: the criticality numbers of an FMEA worksheet.

A mode's criticality is C = β α λ t, the expected number of times in a mission of length t that it
occurs and has its stated effect. Here λ is the unit's failure rate, α the mode's share, and β the
probability of the effect. A unit's criticality sums its modes within one severity class: numbers
of different classes are never added.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._results import Result, ranked
from relbench.core._tables.provenance import Provenance
from relbench.safety._fmea.worksheet import Worksheet, WorksheetSource, worksheet_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes


@dataclass(frozen=True, repr=False, eq=False)
class Criticality(Result):
    """The criticality numbers of a worksheet, from `criticality`.

    Attributes
    ----------
    worksheet : Worksheet
        What was analysed.
    mission : float or None
        The length of the mission, in ``time_unit``; None if each row's own operating time was used.
    modes : pandas.DataFrame
        Each mode's criticality, in the order of the severity classes, and the largest first.
    units : pandas.DataFrame
        Each unit's criticality within each class, in the same order.
    """

    worksheet: Worksheet
    mission: float | None
    modes: pd.DataFrame
    units: pd.DataFrame

    @property
    def provenance(self) -> Provenance | None:
        """Which column of the worksheet served as what, and which rows were left out."""
        return self.worksheet.provenance

    @property
    def time_unit(self) -> str:
        """The unit of the mission, which is that of the sheet's rates; "" if it names none."""
        return self.worksheet.time_unit

    def to_frame(self) -> pd.DataFrame:
        return self.modes.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the criticality matrix: each mode by its class, and the largest of each named.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        ax = plotting.axes(ax)
        classes = self.worksheet.severities
        modes = self.modes[self.modes["criticality"] > 0]
        modes = modes.assign(y=[-classes.index(name) for name in modes["severity"]])

        if "detected" in modes:
            _mark(ax, modes[modes["detected"]], marker="o", markersize=5, label="detected")
            _mark(ax, modes[~modes["detected"]], marker="X", markersize=8, label="undetected")
            ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=2)
        else:
            _mark(ax, modes, marker="o", markersize=5)

        # The axis spans whole decades. A name is aligned so that it stays within them.
        decades = np.log10(modes["criticality"].to_numpy() if len(modes) else [1.0])
        low = np.floor(decades.min() - 0.02)
        high = np.ceil(decades.max() + 0.02)
        for top in modes.drop_duplicates("severity").itertuples():
            third = int(3 * (np.log10(top.criticality) - low) / (high - low))
            side = ("left", "center", "right")[third]
            name = plotting.plain(f"{top.unit}: {top.mode}"[:45])
            ax.text(top.criticality, top.y + 0.15, name, ha=side, fontsize=8)

        ax.set_xlim(10**low, 10**high)
        ax.tick_params(which="minor", labelbottom=False)
        ax.set_yticks(-np.arange(len(classes)), [plotting.plain(name[:40]) for name in classes])
        ax.set(xlabel="criticality (expected effects in a mission)", ylim=(0.5 - len(classes), 0.6))
        return ax

    def _heading(self) -> str:
        return "Criticality of the failure modes, exact (β α λ t)"

    def _facts(self) -> Mapping[str, Any]:
        if self.mission is None:
            return {"mission": "each row's operating time"}
        return {"mission": f"{self.mission:,.10g} {self.time_unit or 'in the unit of the rates'}"}


def _mark(ax: Axes, modes: pd.DataFrame, **style: Any) -> None:
    ax.semilogx(modes["criticality"], modes["y"], linestyle="", alpha=0.8, **style)


def criticality(
    worksheet: WorksheetSource, *, mission: float | None = None, **reading: Any
) -> Criticality:
    """Compute the criticality number, β α λ t, of each mode and unit.

    Parameters
    ----------
    worksheet : Worksheet, path or pandas.DataFrame
        An FMEA with failure rates or MTTFs.
    mission : float, optional
        The length of a mission, in the time unit of the rates. By default it is each row's
        operating time if the sheet gives those, and otherwise 1.
    **reading
        The options of `read_fmea`.

    Returns
    -------
    Criticality
        The modes and the units, ranked within each severity class.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import safety
    >>> sheet = pd.DataFrame({"Item": "Relay", "Mode": ["Open", "Welded"], "λ (FIT)": 500})
    >>> sheet = sheet.assign(Alpha=[0.8, 0.2], Severity=["III", "I"])
    >>> safety.criticality(sheet, mission=10_000).modes[["severity", "mode", "criticality"]]
        severity    mode  criticality
    row
    1          I  Welded        0.001
    0        III    Open        0.004
    """
    sheet = worksheet_for("criticality", worksheet, reading)
    if mission is None and "operating time" in sheet.modes:
        times = sheet.modes["operating time"]
    else:
        mission = check.positive("mission", 1.0 if mission is None else mission)
        times = mission

    modes = sheet.modes.filter(["severity", "unit", "name", "mode", "detected"])
    modes = modes.assign(criticality=sheet.modes["beta"] * sheet.modes["rate"] * times)
    by_unit = modes.groupby(["severity", "unit", "name"], sort=False, as_index=False)
    units = by_unit["criticality"].sum()
    return Criticality(
        worksheet=sheet,
        mission=mission,
        modes=_within_classes(modes, sheet.severities),
        units=_within_classes(units, sheet.severities).reset_index(drop=True),
    )


def _within_classes(frame: pd.DataFrame, severities: Sequence[str]) -> pd.DataFrame:
    places = {name: place for place, name in enumerate(severities)}
    by_size = ranked(frame, "criticality")
    return by_size.sort_values("severity", key=lambda names: names.map(places), kind="stable")
