"""The safety case report, with the six sections of Orekhova, Kharchenko and Tilinskiy (2012)."""

from __future__ import annotations

import base64
import html
import io
import math
import re
import textwrap
import warnings
from dataclasses import dataclass
from typing import TypeAlias

import pandas as pd

from relbench.core._errors import InputError
from relbench.core._files import PathLike, atomic_write
from relbench.core._results import Result, render_table, render_text
from relbench.safety._cases.assessment import Assessment, as_arrows
from relbench.safety._cases.casefile import CaseFile, Evidence
from relbench.safety._cases.evidence import SOUND
from relbench.safety._cases.tree import draw, unfold

Part: TypeAlias = str | pd.DataFrame
FORMAT = 1
_EMPTY = "Nothing is recorded for this section."
_PAGE = """<!doctype html>
<html lang="en"><head><meta charset="utf-8"><title>{title}</title>
<meta name="generator" content="relbench safety case report, format {format}">
<meta name="viewport" content="width=device-width, initial-scale=1">
<style>
body {{ font: 15px/1.5 system-ui, sans-serif; max-width: 62rem; margin: 2rem auto; padding: 1rem; }}
table {{ border-collapse: collapse; margin: 1rem 0; font-size: 0.9em; width: 100%; }}
th, td {{ text-align: left; vertical-align: top; padding: 0.3rem 0.6rem; }}
tr {{ border-bottom: 1px solid #ddd; }}
img {{ max-width: 100%; }}
</style></head><body>
<h1>{title}</h1>
{body}
</body></html>
"""


@dataclass(frozen=True, repr=False, eq=False)
class SafetyReport(Result):
    """The report of an assessed case. It shows in a notebook, and saves as one HTML file.

    Attributes
    ----------
    case : SafetyCase
        The case that it reports on.
    """

    case: Assessment
    _content: CaseFile

    @property
    def sections(self) -> dict[str, list[Part]]:
        """Each section's paragraphs and tables, by its heading."""
        prose = self._content.report
        assumptions = pd.Series(self._content.assumptions, name="text", dtype=object)
        sections: dict[str, list[Part]] = {
            "System description": [prose.system, assumptions.rename_axis("assumption").to_frame()],
            "Quality management report": [prose.quality, self._evidence("quality")],
            "Safety management report": [prose.safety, self._evidence("safety"), self.case.hazards],
            "Technical safety report": [prose.technical, self._evidence("technical")],
            "Related safety cases": list(prose.related),
            "Findings": [self._verdict(), *self._gaps(), self._goals(), prose.findings],
        }
        return {heading: _tidy(parts) or [_EMPTY] for heading, parts in sections.items()}

    def to_frame(self) -> pd.DataFrame:
        """List the report's paragraphs, without its tables.

        Returns
        -------
        pandas.DataFrame
            The section and the text of each paragraph.
        """
        rows = []
        for heading, parts in self.sections.items():
            rows += [(heading, part) for part in parts if isinstance(part, str)]
        return pd.DataFrame(rows, columns=["section", "text"])

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the report, with the goal tree, as an HTML page that needs no other file.

        Parameters
        ----------
        path : path
            The file to write.
        overwrite : bool, default False
            Whether a file that exists may be replaced.
        """
        _, sections = self._body("h2")
        pieces = [render_text(self._verdict()), sections, "<h2>Goal tree</h2>", self._tree()]
        title = html.escape(self._heading())
        page = _PAGE.format(title=title, format=FORMAT, body="\n".join(pieces))
        with atomic_write(path, overwrite=overwrite) as scratch:
            scratch.write_text(page, encoding="utf-8")

    def _goals(self) -> pd.DataFrame:
        goals = self._content.goals.values()
        table = self.case.goals.assign(
            argument=[goal.argument for goal in goals],
            cites=[", ".join(goal.goals + goal.evidence + goal.assumptions) for goal in goals],
            supported=self.case.goals["supported"].map({True: "yes", False: "no"}),
        )
        return table[["claim", "argument", "cites", "supported", "reason"]]

    def _evidence(self, section: str) -> pd.DataFrame:
        rows = self.case.evidence[self.case.evidence["section"] == section].drop(columns="section")
        items = self._content.evidence
        values = [_with_enough_digits(value, items[name]) for name, value in rows["value"].items()]
        return rows.assign(value=values)

    def _verdict(self) -> str:
        case = self.case
        supported = len(case.goals) - len(case.unsupported)
        return (
            f"The argument {'holds' if case.holds else 'does not hold'}. "
            f"Goals supported: {supported:,} of {len(case.goals):,}. "
            f"Hazards open: {len(case.open_hazards):,} of {len(case.hazards):,}."
        )

    def _gaps(self) -> list[str]:
        """A paragraph for each kind of gap that the argument has."""
        case = self.case
        goals = self._content.goals.items()
        lists = {
            "Goals with no evidence and no sub-goals": [
                name for name, goal in goals if not goal.goals and not goal.evidence
            ],
            "Evidence that gives no support": [
                f"{name} ({verdict})"
                for name, verdict in case.evidence["verdict"].items()
                if verdict not in SOUND
            ],
            "Circular arguments": [as_arrows(cycle) for cycle in case.cycles],
            "Open hazards": list(case.open_hazards),
            "Cited by no goal": list(case.unused),
        }
        gaps = [f"{label}: {', '.join(names)}." for label, names in lists.items() if names]
        return [*gaps, "Declared evidence and the assumptions are taken on the author's word."]

    def _tree(self) -> str:
        """The goal tree, as an image that stands within the page."""
        import matplotlib as mpl
        from matplotlib.figure import Figure

        try:
            trees = unfold(self._content, self.case.goals, self.case.evidence, self.case.roots)
        except InputError:
            return render_text("The tree is too large to draw; the findings list all its goals.")
        figure = Figure()
        draw(trees, figure.add_subplot(), fit=True)

        image = io.BytesIO()
        # The browser sets the text, so letters that Matplotlib's font lacks do no harm.
        with (
            mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": ""}),
            warnings.catch_warnings(),
        ):
            warnings.filterwarnings("ignore", "Glyph|Matplotlib currently does not support")
            figure.savefig(image, format="svg", metadata={"Date": None})
        data = base64.b64encode(image.getvalue()).decode()
        return f'<img alt="The goal tree" src="data:image/svg+xml;base64,{data}">'

    def _body(self, tag: str) -> tuple[str, str]:
        """The sections as plain text, and as HTML whose headings have this tag."""
        pieces = []
        for number, (heading, parts) in enumerate(self.sections.items(), 1):
            title = f"{number}. {heading}"
            pieces.append((f"\n{title}", render_text(title, tag)))
            for part in parts:
                if isinstance(part, str):
                    pieces.append((textwrap.fill(part, 96), render_text(part)))
                else:
                    pieces.append(render_table(part, rows=len(part)))
        texts, markups = zip(*pieces, strict=True)
        return "\n".join(texts), "\n".join(markups)

    def _heading(self) -> str:
        return f"{self.case.name}: safety case report"

    def _render(self, digits: int = 4, rows: int = 12) -> tuple[str, str]:
        text, markup = self._body("h4")
        return f"{self._heading()}\n{text}", render_text(self._heading(), "h3") + markup


def _with_enough_digits(value: float, item: Evidence) -> str:
    """A value with enough digits to tell it from its thresholds, and from 1."""
    if math.isnan(value):
        return ""
    marks = [mark for mark in (item.at_least, item.at_most, 1.0) if mark is not None]
    gaps = [abs(value - mark) / abs(value) for mark in marks if value and math.isfinite(value)]
    needed = [2 - math.floor(math.log10(gap)) for gap in gaps if gap > 1e-15]
    digits = min(max([4, *needed]), 15)
    return f"{value:.{digits}g}"


def _tidy(parts: list[Part]) -> list[Part]:
    """Text as paragraphs, and tables without their empty columns; nothing that is empty."""
    tidy: list[Part] = []
    for part in parts:
        if isinstance(part, str):
            tidy += [" ".join(text.split()) for text in re.split(r"\n\s*\n", part) if text.strip()]
        elif len(part):
            flat = part.map(lambda text: " ".join(text.split()))
            tidy.append(flat.loc[:, (flat != "").any()])
    return tidy
