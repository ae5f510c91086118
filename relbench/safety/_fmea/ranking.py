"""Ranking the rows of an FMEA by their ratings.

The risk priority number is RPN = severity × occurrence × detection. The ratings are only ranks, so
their product measures nothing, and a grave but rare failure can score below a nuisance. That is why
there is a second ranking, by severity first, and a matrix that multiplies nothing.
"""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from relbench.core import _drawing as drawing
from relbench.core import _plotting as plotting
from relbench.core._errors import InputError
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance
from relbench.safety._fmea.ratings import FACTORS
from relbench.safety._fmea.worksheet import Worksheet, WorksheetSource, worksheet_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_BARS = 10


@dataclass(frozen=True, repr=False, eq=False)
class RiskRanking(Result):
    """The rated rows of a worksheet in two orders, from `risk_ranking`.

    Attributes
    ----------
    worksheet : Worksheet
        What was ranked.
    score : str or None
        The column with the product of the ratings: "RPN" for three, or "risk" for two. Ratings
        that are classes cannot be multiplied; it is then the sheet's "stated RPN", or None.
    by_score : pandas.DataFrame
        The rows by their score, the highest first, and then as in ``by_severity``.
    by_severity : pandas.DataFrame
        The rows by severity, then by occurrence, and then by detection, the worst first. For a
        sheet that has no severities, the same as ``by_score``.
    """

    worksheet: Worksheet
    score: str | None
    by_score: pd.DataFrame
    by_severity: pd.DataFrame

    @property
    def provenance(self) -> Provenance | None:
        """Which column of the worksheet served as what, and which rows were left out."""
        return self.worksheet.provenance

    @property
    def matrix(self) -> pd.DataFrame:
        """The number of rows with each severity and occurrence; the worst corner is top right."""
        rows = self.by_severity
        if "severity" not in rows:
            raise InputError(f"{self.worksheet.name}: a risk matrix needs ratings of severity")
        severities = _scale(rows["severity"])[::-1]
        if "occurrence" not in rows:
            counts = rows["severity"].value_counts().reindex(severities, fill_value=0)
            return counts.to_frame("rows")

        counts = (
            rows.groupby(["severity", "occurrence"], observed=True).size().unstack(fill_value=0)
        )
        return counts.reindex(index=severities, columns=_scale(rows["occurrence"]), fill_value=0)

    def to_frame(self) -> pd.DataFrame:
        return self.by_score.copy()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw the risk matrix. Its shading shows the way to the worst corner, and sets no limit.

        A sheet without severities gets bars for its highest scores.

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
        if "severity" not in self.by_score:
            return _draw_scores(ax, self.by_score.head(_MOST_BARS))
        matrix = self.matrix
        height, width = matrix.shape
        shade = np.outer(np.arange(height, 0, -1), np.arange(1, width + 1)) / max(matrix.size, 1)
        ax.pcolormesh(shade, cmap="Oranges", vmin=0, vmax=1.7, edgecolors="white")
        for (row, column), count in np.ndenumerate(matrix.to_numpy()):
            if count:
                ax.text(
                    column + 0.5, row + 0.53, f"{count:,}", ha="center", va="center", weight="bold"
                )

        ax.set_xticks(np.arange(width) + 0.5, _tick_labels(matrix.columns))
        ax.set_yticks(np.arange(height) + 0.5, _tick_labels(matrix.index))
        ax.set(xlabel=matrix.columns.name, ylabel="severity", ylim=(max(height, 1), 0))
        ax.set_title("Rated rows in each cell")
        ax.grid(False)
        ax.spines[:].set_visible(False)
        ax.tick_params(length=0)
        return ax

    def _heading(self) -> str:
        return f"FMEA rows, ranked by {self.score or 'severity'}"

    def _facts(self) -> Mapping[str, Any]:
        return {"rated rows": len(self.by_score)}


def _draw_scores(ax: Axes, rows: pd.DataFrame) -> Axes:
    names = rows.filter(["item", "mode"]).agg(": ".join, axis=1)
    labels = [plotting.plain(name[:50]) for name in names]
    ax.barh(range(len(rows)), rows["stated RPN"], tick_label=labels)
    ax.set_xlabel("RPN, as the sheet states it")
    ax.invert_yaxis()
    return ax


def _scale(ratings: pd.Series) -> list[Any]:
    """The values that a rating can take, the mildest first."""
    if isinstance(ratings.dtype, pd.CategoricalDtype):
        return list(ratings.cat.categories)
    seen = sorted(ratings.dropna().unique())
    if seen and set(seen) <= set(range(1, 11)):
        return list(range(1, 11 if seen[-1] > 5 else 6))
    return seen


def _tick_labels(classes: pd.Index) -> list[str]:
    return [plotting.plain(drawing.wrap(str(label).removesuffix(".0"), 14)) for label in classes]


def risk_ranking(worksheet: WorksheetSource, **reading: Any) -> RiskRanking:
    """Rank the rows of an FMEA by risk priority number, and by severity.

    The number is computed from the ratings. One that the sheet states is only checked, and a
    disagreement gives a `DataWarning`. Ratings after the actions are shown, but do not rank.

    Parameters
    ----------
    worksheet : Worksheet, path or pandas.DataFrame
        An FMEA with ratings of severity and, usually, of occurrence and detection; or with only
        an RPN, which then ranks as stated.
    **reading
        The options of `read_fmea`.

    Returns
    -------
    RiskRanking
        Both rankings, and the risk matrix.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import safety
    >>> sheet = pd.DataFrame({"Mode": ["Leaks", "Bursts"], "S": [5, 10], "O": [6, 2], "D": [4, 3]})
    >>> ranking = safety.risk_ranking(sheet)
    >>> ranking.by_score["RPN"].tolist(), ranking.by_severity["mode"].tolist()
    ([120, 60], ['Bursts', 'Leaks'])
    """
    sheet = worksheet_for("risk_ranking", worksheet, reading)
    rows: Any = sheet.ratings
    factors = [name for name in FACTORS if name in rows] if "severity" in rows else ["stated RPN"]
    by_severity = rows.sort_values(factors, ascending=False, kind="stable")

    score = next((name for name in ("RPN", "risk", "stated RPN") if name in rows), None)
    by_score = by_severity
    if score:
        by_score = by_severity.sort_values(score, ascending=False, kind="stable")
    return RiskRanking(sheet, score, by_score, by_severity)
