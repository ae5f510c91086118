"""The testability indices of an FMEA worksheet (Spiridonov, Stepanyants and Victorova, 2012).

Mode j occurs at the rate λⱼ and gets kⱼ units removed, none if it goes undetected. With Λ the sum
of all the rates and Λc that of the detected ones:

    detection          η  = Λc / Λ                                  eq. (4)
    isolation          γₖ = Σ {λⱼ : kⱼ = k} / Λc                    eq. (5) divides by Λ instead
    isolation ratio    γ  = Λc / Σ λⱼ kⱼ                            eq. (6)
    MTBUR                 = 1 / Σ λⱼ kⱼ

The uncertainty is eq. (11), for a system that fails in a mission t with probability 1 − exp(−Λt).
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._results import Result, ranked
from relbench.core._tables.provenance import Provenance
from relbench.safety._fmea.certainty import Certainty, check_faults
from relbench.safety._fmea.worksheet import Worksheet, WorksheetSource, worksheet_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_GROUPS = ("subsystem", "severity", "phase", "method", "unit")
_MOST_BARS = 20


class ModeArrays(NamedTuple):
    """Each mode's failure rate, and the number of units that it gets removed (0 if undetected)."""

    rates: Array
    removed: Array


def mode_arrays(worksheet: Worksheet) -> ModeArrays:
    """All that the indices need from a worksheet."""
    lists = worksheet.modes["isolation"].tolist()
    return ModeArrays(worksheet.modes["rate"].to_numpy(), np.fromiter(map(len, lists), int))


@dataclass(frozen=True, repr=False, eq=False)
class Testability(Result):
    """The testability indices of a whole worksheet, from `testability`.

    Attributes
    ----------
    worksheet : Worksheet
        What was analysed.
    mission : float
        The length of the mission to which ``certainty`` applies.
    false_alarm, inoperative : float
        The probabilities that the test itself raises a false alarm, or is inoperative, in one
        mission.
    """

    __test__ = False  # the name would make pytest collect it

    worksheet: Worksheet
    mission: float
    false_alarm: float
    inoperative: float

    @property
    def provenance(self) -> Provenance | None:
        """Which column of the worksheet served as what, and which rows were left out."""
        return self.worksheet.provenance

    @property
    def time_unit(self) -> str:
        """The unit of the mission, which is that of the sheet's rates; "" if it names none."""
        return self.worksheet.time_unit

    @property
    def failure_rate(self) -> float:
        """The sum of all the modes' rates."""
        return self._whole["failure rate"]

    @property
    def detection(self) -> float:
        """The share of the failures that are detected."""
        return self._whole["detection"]

    @property
    def single_isolation(self) -> float:
        """The share of the detected failures that are traced to one unit."""
        return self._whole["single isolation"]

    @property
    def isolation_ratio(self) -> float:
        """Detected failures per removal."""
        return self._whole["isolation ratio"]

    @property
    def mtbur(self) -> float:
        """The mean time between unscheduled removals, in the worksheet's unit of time."""
        return self._whole["MTBUR"]

    @property
    def certainty(self) -> Certainty:
        """The event trees of one mission."""
        return self._event_trees(self.failure_rate, self.detection, self.single_isolation)

    @property
    def isolation(self) -> pd.DataFrame:
        """The share of the failures that get 1, 2, … units removed."""
        modes = mode_arrays(self.worksheet)
        rates = np.bincount(modes.removed, modes.rates)[1:]
        of_detected = rates / (rates.sum() or math.nan)
        shares = {
            "of detected failures": of_detected,
            "cumulative": of_detected.cumsum(),
            "of all failures": rates / self.failure_rate,
        }
        return pd.DataFrame(shares, pd.Index(np.arange(rates.size) + 1, name="units removed"))

    @property
    def undetected(self) -> pd.DataFrame:
        """The undetected modes, the most frequent first, and the detection if each were covered."""
        modes = self.worksheet.modes
        table = ranked(modes[~modes["detected"]], "rate")
        table = table[["unit", "name", "mode", "severity", "rate"]].copy()
        table["of all failures"] = table["rate"] / self.failure_rate
        table["detection if covered"] = self.detection + table["of all failures"].cumsum()
        return table

    @property
    def removals(self) -> pd.DataFrame:
        """Each unit's own MTBUR, and the share of its removals in which it is sound."""
        modes = self.worksheet.modes.reset_index(drop=True)
        units = modes.drop_duplicates("unit").set_index("unit")[["name", "MTTF"]]

        # One row for each unit that a mode gets removed: needlessly, unless it is the failed one.
        removed = modes[modes["detected"]].explode("isolation")
        removed["needless"] = removed["rate"].where(removed["isolation"] != removed["unit"], 0.0)
        rates = removed.groupby("isolation")[["rate", "needless"]].sum()
        rates = rates.reindex(units.index, fill_value=0.0)

        units["MTBUR"] = 1 / rates["rate"]
        units["no fault found"] = rates["needless"] / rates["rate"]
        units["needless removal rate"] = rates["needless"]
        return ranked(units, "needless removal rate")

    def by(self, group: str) -> pd.DataFrame:
        """Compute the indices for each part of the worksheet.

        Parameters
        ----------
        group : {"subsystem", "severity", "phase", "method", "unit"}
            What divides the modes. One that lists several phases or methods counts in each.

        Returns
        -------
        pandas.DataFrame
            A row for each group. Its MTBUR counts the removals that its modes cause, of whichever
            units.
        """
        labels = self.worksheet.modes[check.choice("group", group, _GROUPS)]
        labels = labels.reset_index(drop=True).explode()
        members = pd.Series(labels.index).groupby(labels.to_numpy(), sort=False)
        modes = mode_arrays(self.worksheet)
        total_rate = modes.rates.sum()

        rows = {}
        for label, places in members:
            part = ModeArrays(modes.rates[places], modes.removed[places])
            size = {"modes": len(places), "of all failures": part.rates.sum() / total_rate}
            rows[label] = size | self._indices(part)
        frame = pd.DataFrame.from_dict(rows, orient="index").rename_axis(group)
        return frame.loc[list(self.worksheet.severities)] if group == "severity" else frame

    def to_frame(self) -> pd.DataFrame:
        return self.by("subsystem")

    def plot(self, ax: Axes | None = None, *, by: str = "subsystem") -> Axes:
        """Draw what becomes of each group's failures, for the twenty groups that fail most.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, new axes.
        by : str, default "subsystem"
            The groups, as the method ``by`` takes them.

        Returns
        -------
        matplotlib.axes.Axes
            The axes drawn on.
        """
        table = self.by(by)
        table = table[table.index.isin(ranked(table, "of all failures").index[:_MOST_BARS])]
        detected = table["detection"].fillna(0)
        single = table["single isolation"].fillna(0)
        outcomes = {
            "traced to one unit": (detected * single, plotting.COLOURS[0]),
            "to several units": (detected * (1 - single), plotting.COLOURS[5]),
            "undetected": (1 - detected, plotting.COLOURS[1]),
        }

        ax = plotting.axes(ax)
        places = -np.arange(len(table))
        left = np.zeros(len(table))
        for label, (share, colour) in outcomes.items():
            width = 100 * (share * table["of all failures"]).to_numpy()
            ax.barh(places, width, 0.7, left=left, color=colour, label=label)
            left = left + width
        ax.set_yticks(places, [plotting.plain(name[:40]) for name in table.index])
        ax.set(xlabel="share of all failures (%)", xlim=(0, 1.03 * left.max()))
        ax.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3)
        return ax

    @property
    def _whole(self) -> dict[str, float]:
        return self._indices(mode_arrays(self.worksheet))

    def _event_trees(self, rate: float, detection: float, single_isolation: float) -> Certainty:
        # A share of nothing is NaN. Its branch then has no probability, so any value will do.
        return Certainty(
            failed=-math.expm1(-rate * self.mission),
            detection=1.0 if math.isnan(detection) else detection,
            isolation=1.0 if math.isnan(single_isolation) else single_isolation,
            false_alarm=self.false_alarm,
            inoperative=self.inoperative,
        )

    def _indices(self, modes: ModeArrays) -> dict[str, float]:
        # The sums have equal length, so that a share that is whole comes out as exactly 1.
        total_rate = float(np.ascontiguousarray(modes.rates).sum())
        detected_rate = float(np.where(modes.removed > 0, modes.rates, 0).sum())
        single_rate = float(np.where(modes.removed == 1, modes.rates, 0).sum())
        removal_rate = float((modes.rates * modes.removed).sum())

        detection = detected_rate / (total_rate or math.nan)
        single_isolation = single_rate / (detected_rate or math.nan)
        return {
            "failure rate": total_rate,
            "detection": detection,
            "single isolation": single_isolation,
            "isolation ratio": detected_rate / (removal_rate or math.nan),
            "MTBUR": 1 / removal_rate if removal_rate else math.inf,
            "uncertainty": self._event_trees(total_rate, detection, single_isolation).uncertainty,
        }

    def _heading(self) -> str:
        return "Testability, exact (sums of failure rates)"

    def _facts(self) -> Mapping[str, Any]:
        return {**self._whole, "mission": f"{self.mission:,.10g} {self.time_unit}".strip()}


def testability(
    worksheet: WorksheetSource,
    *,
    mission: float = 1.0,
    false_alarm: float = 0.0,
    inoperative: float = 0.0,
    **reading: Any,
) -> Testability:
    """Compute how well a system's tests detect and isolate its failures, as [1]_ defines it.

    Parameters
    ----------
    worksheet : Worksheet, path or pandas.DataFrame
        An FMEA with failure rates or MTTFs, detection methods and isolation lists.
    mission : float, default 1
        The length of a mission. Like the next two, it bears on the certainty alone.
    false_alarm : float, default 0
        The probability that the test itself raises a false alarm in one mission.
    inoperative : float, default 0
        The probability that the test itself is out of action in one mission.
    **reading
        The options of `read_fmea`.

    Returns
    -------
    Testability
        Detection, isolation, MTBUR and certainty, for the whole and for its parts.

    References
    ----------
    .. [1] I. B. Spiridonov, A. S. Stepanyants and V. S. Victorova, "Design testability analysis
       of avionic systems", 2012.

    Examples
    --------
    >>> from relbench import safety
    >>> from relbench.workbench import example
    >>> result = safety.testability(example("fmea_avionics.csv"))
    >>> round(result.detection, 2), result.undetected["mode"].iloc[0]
    (0.87, 'Backlight dim')
    """
    mission = check.positive("mission", mission)
    false_alarm, inoperative = check_faults(false_alarm, inoperative)
    sheet = worksheet_for("testability", worksheet, reading)
    return Testability(sheet, mission, false_alarm, inoperative)


testability.__test__ = False  # type: ignore[attr-defined]
