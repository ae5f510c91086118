"""The study of an FMEA worksheet: whichever results its columns allow, in words."""

from __future__ import annotations

from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from relbench import safety
from relbench.core import _drawing as drawing
from relbench.core._errors import InputError
from relbench.core._time_units import hours_in
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

_WHAT_RATES_WOULD_ADD = (
    "The sheet has no failure rates. Its ratings put the modes in order, but cannot say how often "
    "any of them will happen. A failure rate or MTTF for each item, with each mode's share of it, "
    "would add the expected failures a year and the criticality numbers. With detection methods "
    "and isolation lists too, it would add the share of the failures that the tests detect, and "
    "the time between removals."
)
_WHAT_SEVERITIES_WOULD_ADD = (
    "The sheet has no severities, so a grave but rare failure may hide behind a low RPN. They "
    "would add a ranking by severity, and the risk matrix."
)
_WHAT_TESTS_WOULD_ADD = (
    "A detection method and an isolation list for each mode would add the testability indices: "
    "the shares of the failures that are detected and traced, and the time between removals."
)


class Fmea(Study):
    """Rankings, criticality and testability, from an FMEA worksheet."""

    example_file = "fmea_avionics.csv"
    example_note = "This is an example of avionics units, and its numbers are synthetic."
    reader_parameters = ("columns", "severities", "occurrences", "rate_unit")

    def read(self) -> safety.Worksheet:
        return safety.read_fmea(self.file, **self.options)

    def _time_unit(self, sheet: safety.Worksheet) -> str:
        """The parameter names the unit of the sheet's numbers, and does not convert them."""
        given = self.values["time_unit"]
        hours = {hours_in(given), hours_in(sheet.time_unit)}
        if None not in hours and len(hours) > 1:
            raise InputError(
                f"{sheet.name} counts time in {sheet.time_unit}, so time_unit cannot be {given!r}; "
                f"leave it out, and give the mission in {sheet.time_unit}"
            )
        unit = given or sheet.time_unit or "h"
        return "h" if unit == "hours" else unit

    def _idle_parameters(self, sheet: safety.Worksheet) -> list[str]:
        """A caution for the parameters that were set, and have nothing to act on."""
        names = []
        if "criticality" not in sheet.analyses:
            names += ["mission", "time_unit"]
        if "testability" not in sheet.analyses:
            names += ["false_alarm", "inoperative"]
        idle = wording.joined(name for name in names if self.values[name])
        return [f"the sheet lacks the columns on which {idle} would bear"] if idle else []

    def answer_fmea(
        self,
        ranking: safety.RiskRanking | None,
        critical: safety.Criticality | None,
        tests: safety.Testability | None,
    ) -> None:
        """The first screen, and the table that a sweep gathers."""
        if critical is None:
            assert ranking is not None  # a sheet has ratings or rates
            self.answer(
                *_about_ranking(ranking),
                _WHAT_RATES_WOULD_ADD,
                figure=_sized(ranking.plot()),
                name="risk_matrix" if "severity" in ranking.by_score else "highest_rpn",
                cautions=self._idle_parameters(ranking.worksheet),
            )
            show(_summary_of_ranking(ranking), "summary")
            return

        sheet = critical.worksheet
        unit = self._time_unit(sheet)
        summary = _summary_of_ranking(ranking) if ranking else {}
        summary[f"failure rate (1/{unit})"] = _total_rate(sheet)
        if critical.mission is not None:
            self.hold("mission", critical.mission, unit)

        if tests is None:
            self.answer(
                *(_about_ranking(ranking)[:1] if ranking else []),
                *_about_criticality(critical, unit),
                _WHAT_TESTS_WOULD_ADD,
                figure=_sized(critical.plot()),
                name="criticality_matrix",
                cautions=self._idle_parameters(sheet),
            )
            by_class = critical.modes.groupby("severity", sort=False)["criticality"].sum()
            summary |= {f"criticality, class {name}": total for name, total in by_class.items()}
        else:
            self.answer(
                *_about_tests(tests, unit),
                _about_undetected(tests, critical),
                figure=_sized(tests.plot(), bars=sheet.modes["subsystem"].nunique()),
                name="subsystems",
            )
            summary["detection"] = tests.detection
            summary[f"MTBUR ({unit})"] = tests.mtbur
            summary["uncertainty"] = tests.certainty.uncertainty
        show(summary, "summary")

    def show_ranking(self, ranking: safety.RiskRanking | None) -> None:
        """Both rankings, and the matrix."""
        if ranking is None:
            return
        if "severity" not in ranking.by_score:
            say("The RPN is the sheet's own. Row is the row of the worksheet.")
            _show_rows(ranking.by_score, "stated RPN", "ranking_by_rpn")
            return
        if ranking.score:
            factors = ranking.by_score.filter(["severity", "occurrence", "detection"]).columns
            origin = f"The {ranking.score} is {' × '.join(factors)}."
            if ranking.score == "stated RPN":
                origin = "The RPN is the sheet's own, which its ratings cannot check."
            say(
                f"{origin} A larger number is taken to be worse, and equal ones go by severity. "
                "Row is the row of the worksheet."
            )
            _show_rows(ranking.by_score, ranking.score, "ranking_by_rpn")
            say(
                "Ratings are only ranks, so a grave but rare failure can score below a nuisance. "
                "The next table has the most severe first, whatever their product."
            )
        else:
            say("The most severe come first, and among those the most frequent.")
        show(_brief(ranking.by_severity, ranking.score), "ranking_by_severity", rows=15)

        if "criticality" in ranking.worksheet.analyses:
            show(_sized(ranking.plot()), "risk_matrix")
        say("The risk matrix counts the rated rows. Its worst corner is at the top right.")
        show(ranking.matrix.rename(columns=str), "risk_matrix_counts")

    def show_undetected(self, tests: safety.Testability | None) -> None:
        """The work list for new monitors."""
        if tests is None or tests.undetected.empty:
            return
        say(
            "The most frequent come first. The last column is the detection if this mode and all "
            "above it were covered. Row is the row of the worksheet. Shares run from 0 to 1."
        )
        unit = self._time_unit(tests.worksheet)
        table = tests.undetected.rename(columns={"rate": f"rate (1/{unit})"})
        show(table, "undetected", digits=3, rows=20)

    def show_indices(self, tests: safety.Testability | None) -> None:
        """The testability indices, for the whole and by group."""
        if tests is None:
            return
        say(
            "Detection is the detected share of a group's failures, and single isolation the share "
            "of those that are traced to one unit. The isolation ratio is the number of detected "
            "failures per removal. MTBUR is the mean time between the removals that the group's "
            "failures cause. Uncertainty is the probability that the test's answer about the group "
            "is wrong or ambiguous after one mission. A mode that lists several phases or methods "
            "counts in each."
        )
        unit = self._time_unit(tests.worksheet)
        show(_indices(tests, unit), "indices")
        headings = {"failure rate": f"failure rate (1/{unit})", "MTBUR": f"MTBUR ({unit})"}
        for group in ("subsystem", "severity", "phase", "method"):
            show(tests.by(group).rename(columns=headings), f"by_{group}", digits=3, rows=30)

    def show_removals(self, tests: safety.Testability | None) -> None:
        """How many units a failure gets removed, and which are removed needlessly."""
        if tests is None or not tests.detection:
            return
        say(
            "Every unit on a mode's isolation list is removed, sound or not. The second table "
            "ranks the units by how often they are removed for another's failure."
        )
        show(tests.isolation, "isolation", digits=3)
        unit = self._time_unit(tests.worksheet)
        headings = {
            "MTTF": f"MTTF ({unit})",
            "MTBUR": f"MTBUR ({unit})",
            "needless removal rate": f"needless removals (1/{unit})",
        }
        show(tests.removals.rename(columns=headings), "removals", digits=3, rows=10)

    def show_criticality(self, critical: safety.Criticality | None) -> None:
        """The modes and the units, within each severity class."""
        if critical is None:
            return
        say(
            "A mode's criticality is the expected number of times that it occurs and has its "
            "effect in one mission. Modes are compared within their severity class. Where the "
            "sheet gives no probability of the effect (β), the effect is taken as certain."
        )
        if "testability" in critical.worksheet.analyses:  # otherwise the first screen has it
            show(critical.plot(), "criticality_matrix")
        show(_without_blank_columns(critical.modes), "mode_criticality", digits=3, rows=15)
        show(_without_blank_columns(critical.units), "unit_criticality", digits=3, rows=10)

    def show_assumptions(
        self, critical: safety.Criticality | None, tests: safety.Testability | None
    ) -> None:
        """What the numbers from failure rates rest on, and the simulation that checks them."""
        if critical is None:
            return
        unit = self._time_unit(critical.worksheet)
        mission = "Each row's own operating time is its mission."
        if critical.mission is not None:
            mission = f"A mission lasts {wording.span(critical.mission, unit, digits=10)}."
        say(f"Failure rates are constant, and time is counted in {unit}. {mission}")
        if tests is None:
            return

        say(
            "Failures come one at a time. Any method other than “none” counts as detection. In a "
            f"mission the test itself raises a false alarm with probability {tests.false_alarm:g}, "
            f"and is out of action with probability {tests.inoperative:g}. False alarms lower the "
            "certainty, but are not counted as removals."
        )
        if self.values["failures"]:
            with self.optional("No simulation"):
                size = {"failures": self.values["failures"], "seed": self.values["seed"]}
                show(safety.simulate_testability(tests, **size), "simulated")


def _sized(ax: Axes, bars: int = 7) -> Axes:
    drawing.resize(ax, (7.2, 1.4 + 0.3 * min(bars, 20)))
    return ax


def _without_blank_columns(table: pd.DataFrame) -> pd.DataFrame:
    return table.loc[:, (table != "").any()]


def _brief(rows: pd.DataFrame, score: str | None) -> pd.DataFrame:
    """What a row is and how it is rated, without what is to be done about it."""
    # On paper a wide table is continued below, so the numbers come before the long texts.
    numbers = [score, f"stated {score}", "severity", "occurrence", "detection", "action priority"]
    return rows.filter(["ID", "item", "mode", *numbers, "cause", "effect"])


def _show_rows(rows: pd.DataFrame, score: str, name: str) -> None:
    """The ranking, and then its actions, for which one table would be too wide."""
    show(_brief(rows, score), name, rows=20)
    planned = rows.filter(regex="^action$| after$")
    has_plan = (planned.notna() & (planned != "")).any(axis=1)
    if has_plan.any():
        say("These are the sheet's actions and later ratings, in the same order.")
        table = pd.concat([rows.filter(["item", "mode", score]), planned], axis=1)
        show(table[has_plan], "actions", rows=10)


def _named(mode: str, unit: str = "", name: str = "") -> str:
    text = f"“{mode}”" if mode else "a mode without a name"
    if unit and unit != "not given":
        text += f" of {unit}"
    return f"{text} ({name})" if name else text


def _rated_row(row: pd.Series) -> str:
    """The mode and its item, and the cause, which tells the rows of one mode apart."""
    cause = f", caused by “{row['cause']}”" if row.get("cause") else ""
    return f"{_named(row['mode'], row.get('item', ''))}{cause} (row {row.name})"


def _rating(value: Any) -> str:
    return value if isinstance(value, str) else f"{value:,.6g}"


def _about_ranking(ranking: safety.RiskRanking) -> list[str]:
    """Paragraphs on the highest scores, if there are any, and one on the highest severity."""
    paragraphs = []
    rows = wording.counted(len(ranking.by_score), "rated row")
    score = ranking.score
    scored = ranking.by_score.dropna(subset=score) if score else ranking.by_score.head(0)
    if len(scored):
        first, *others = (row for _, row in scored.head(3).iterrows())
        paragraphs.append(
            f"Of {rows}, the highest {score} is {_rating(first[score])}, for {_rated_row(first)}."
        )
        if others:
            following = (
                f"{_rating(row[score])} for {_named(row['mode'], name=f'row {row.name}')}"
                for row in others
            )
            paragraphs.append(f"Next: {wording.joined(following)}.")

    if "severity" not in ranking.by_score:
        return [*paragraphs, _WHAT_SEVERITIES_WOULD_ADD]
    gravest = ranking.by_severity.iloc[0]
    if pd.isna(gravest["severity"]):
        return paragraphs
    peers = (ranking.by_severity["severity"] == gravest["severity"]).sum()
    text = f"The highest severity is {_rating(gravest['severity'])}"
    if peers == 1:
        text += f", for {_rated_row(gravest)}."
    else:
        text += f", in {peers:,} of {rows}. The first in the ranking is {_rated_row(gravest)}."
    if len(scored) and gravest[score] < scored[score].head(3).min():
        text += f" Its {score} is only {_rating(gravest[score])}, so do not go by that alone."
    return [*paragraphs, text]


def _summary_of_ranking(ranking: safety.RiskRanking) -> dict[str, Any]:
    summary: dict[str, Any] = {"rated rows": len(ranking.by_score)}
    if ranking.score:
        summary[f"highest {ranking.score}"] = ranking.by_score[ranking.score].max()
    if "severity" in ranking.by_score:
        summary["highest severity"] = ranking.by_severity["severity"].iloc[0]
    return summary


def _distinct_modes(sheet: safety.Worksheet) -> pd.DataFrame:
    """A criticality worksheet lists a mode once for each of its effects."""
    if "testability" in sheet.analyses:
        return sheet.modes
    first_class = sheet.modes.groupby(["unit", "mode", "rate"])["severity"].transform("first")
    return sheet.modes[sheet.modes["severity"] == first_class]


def _total_rate(sheet: safety.Worksheet) -> float:
    return float(_distinct_modes(sheet)["rate"].sum())


def _about_criticality(critical: safety.Criticality, unit: str) -> list[str]:
    """A paragraph on the most critical mode, if the classes have an order, and one on the rates."""
    sheet = critical.worksheet
    paragraphs = []
    if sheet.ranked:
        worst = critical.modes.iloc[0]
        paragraphs.append(
            f"In the most severe class, {worst['severity']}, the most critical mode is "
            f"{_named(worst['mode'], worst['unit'], worst['name'])}: its effect is expected "
            f"{wording.number(worst['criticality'])} times in a mission."
        )

    modes = _distinct_modes(sheet)
    total = _total_rate(sheet)
    frequent = modes.iloc[modes["rate"].argmax()]
    text = (
        f"In constant operation, expect {wording.how_often(total, unit)} from the "
        f"{wording.counted(len(modes), 'mode')} listed. The most frequent is "
        f"{_named(frequent['mode'], frequent['unit'], frequent['name'])}, with "
        f"{wording.percent(frequent['rate'] / total)} of the failures."
    )
    if "detected" in modes:
        share = modes["rate"][modes["detected"]].sum() / total
        text += f" The modes that name a method of detection have {wording.percent(share)}."
    return [*paragraphs, text]


def _about_tests(tests: safety.Testability, unit: str) -> list[str]:
    """A paragraph on the shares that are detected and traced, and one on how often that is."""
    shares = f"The tests detect {wording.percent(tests.detection, 3)} of the failures."
    often = f"In constant operation, expect {wording.how_often(tests.failure_rate, unit)}"
    if not tests.detection:
        return [shares, f"{often}."]
    return [
        f"{shares} Of those, {wording.percent(tests.single_isolation, 3)} are traced to one unit.",
        f"{often}, and an unscheduled removal every {wording.span(tests.mtbur, unit)} (MTBUR). "
        f"In {wording.percent(1 - tests.isolation_ratio)} of the removals the unit is sound.",
    ]


def _about_undetected(tests: safety.Testability, critical: safety.Criticality) -> str:
    undetected = tests.undetected.query("rate > 0")
    if undetected.empty:
        return "No failure mode goes undetected."
    first = undetected.iloc[0]
    text = (
        f"Undetected modes: {len(tests.undetected):,} of {len(tests.worksheet.modes):,}. The most "
        f"frequent is {_named(first['mode'], first['unit'], first['name'])}; covering it would "
        f"raise detection to {wording.percent(first['detection if covered'])}."
    )

    harmful = critical.modes.query("not detected and criticality > 0 and severity != 'not given'")
    if tests.worksheet.ranked and len(harmful):
        worst = harmful.iloc[0]
        name = _named(worst["mode"], worst["unit"], worst["name"])
        text += f" The most severe is {name}, of class {worst['severity']}."
    return text


def _indices(tests: safety.Testability, unit: str) -> dict[str, float]:
    return {
        f"failure rate (1/{unit})": tests.failure_rate,
        "detection": tests.detection,
        "single isolation": tests.single_isolation,
        "isolation ratio": tests.isolation_ratio,
        f"MTBUR ({unit})": tests.mtbur,
        "uncertainty": tests.certainty.uncertainty,
    }
