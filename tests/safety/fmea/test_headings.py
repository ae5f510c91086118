"""Columns that could change an FMEA's answer, under the headings that people give them."""

import openpyxl
import pandas as pd
import pytest

import relbench as rb
from relbench import safety
from relbench.core._tables.questions import Question

RATED = pd.DataFrame({"Item": ["Pump", "Fan"], "Failure mode": ["Leaks", "Stalls"]})
PUMP = pd.DataFrame({"Item": "Pump", "Failure mode": ["Leaks", "Seizes"], "Severity": ["I", "II"]})


def criticalities(sheet, **options):
    return safety.criticality(sheet, **options).modes["criticality"].tolist()


def offered(sheet, **options):
    with pytest.raises(Question) as asked:
        safety.read_fmea(sheet, **options)
    return [dict(choice.options) for choice in asked.value.choices]


@pytest.mark.parametrize("share", ["Mode %", "% of failures", "Failure mode (%)", "FM %"])
@pytest.mark.parametrize("quantity", ["No. fitted", "Qty per system", "Number of units"])
def test_shares_and_quantities(share, quantity):
    sheet = PUMP.assign(**{"Failure rate (per year)": 0.5, share: [60, 40], quantity: 3})
    assert criticalities(sheet) == pytest.approx([0.9, 0.6])


@pytest.mark.parametrize(
    ("columns", "role", "expected"),
    [
        ({"FIT": 10, "Alpha": [0.6, 0.4], "No. of pumps": 2}, "quantity", [12e-9, 8e-9]),
        ({"Mode failure rate (FIT)": [6, 4], "Qty": 2}, "quantity", [12e-9, 8e-9]),
        ({"FIT": 10, "Alpha": [0.6, 0.4], "Duration (h)": 5}, "time", [30e-9, 20e-9]),
        ({"FIT": 10, "Portion": [70, 30]}, "share", [7e-9, 3e-9]),
        ({"FIT": 10, "Probability": [0.7, 0.3]}, "share", [7e-9, 3e-9]),
    ],
)
def test_the_first_choice_uses_a_doubtful_column(columns, role, expected):
    sheet = PUMP.assign(**columns)
    first = offered(sheet)[0]
    assert first == {"columns": {role: list(columns)[-1]}}
    assert criticalities(sheet, **first) == pytest.approx(expected)


@pytest.mark.parametrize(
    "columns",
    [
        {"MTBF (khrs)": [50, 20]},
        {"MTBF (1000 h)": [50, 20]},
        {"Failures per million hours": [20, 50]},
        {"Failure rate": [20_000, 50], "Unit": ["FIT", "FPMH"]},
        {"FIT": [40_000, 50_000], "Beta (%)": [50, 100]},
        {"FIT": [20_000, 50_000], "Failure mode #": [1, 2], "Qty in stock": [4, 9]},
    ],
)
def test_rates_in_any_unit(columns):
    result = safety.criticality(RATED.assign(Severity=["I", "II"], **columns), mission=100)
    assert result.modes["criticality"].tolist() == pytest.approx([2e-3, 5e-3])
    assert result.time_unit == "hours"
    assert "100 hours" in str(result)
    assert result.provenance.rows_used == 2


def test_a_remark_in_brackets_is_no_unit():
    assert safety.read_fmea(RATED.assign(**{"MTBF (field data)": [5, 2]})).time_unit == ""


def test_a_duty_cycle_is_not_dropped_in_silence():
    with pytest.warns(rb.DataWarning, match="'Duty cycle' are not used"):
        safety.read_fmea(RATED.assign(**{"FIT": 1, "Duty cycle": 0.5}))


@pytest.mark.parametrize(
    "heading",
    ["Severity (1=worst)", "Severity (1 = most severe, 5 = least)", "Severity, 5 (minor)"],
)
def test_a_scale_whose_smallest_number_is_the_worst(heading):
    sheet = RATED.assign(**{heading: [1, 4]}, O=4, D=3)
    with pytest.warns(rb.DataWarning, match="smallest number is the worst"):
        ranking = safety.risk_ranking(sheet)
    assert (ranking.score, ranking.by_score["mode"].tolist()) == (None, ["Leaks", "Stalls"])


def test_a_reversed_detection_and_its_product_do_not_mislead():
    sheet = RATED.assign(S=5, O=4, **{"Detection (10 = easy)": [10, 1]}, RPN=[200, 20])
    with pytest.warns(rb.DataWarning, match="smallest number|does not rank"):
        assert safety.risk_ranking(sheet).by_score["mode"].tolist() == ["Stalls", "Leaks"]


def test_a_heading_that_confirms_the_usual_direction():
    columns = {"Severity (1=low, 10=high)": [1, 4], "Detection (1=certain, 10=never)": 3}
    assert safety.risk_ranking(RATED.assign(**columns, O=4)).by_score["RPN"].tolist() == [48, 12]


def test_a_hazard_risk_index_does_not_rank():
    sheet = RATED.assign(Severity=["I", "IV"], Likelihood=["Frequent", "Remote"], Risk=[1, 19])
    with pytest.warns(rb.DataWarning, match="does not rank"):
        assert safety.risk_ranking(sheet).by_score["mode"].tolist() == ["Leaks", "Stalls"]


def test_a_sheet_with_only_an_rpn():
    ranking = safety.risk_ranking(RATED.assign(RPN=[72, 180], Priority=[2, 1]))
    assert ranking.by_score["stated RPN"].to_dict() == {1: 180, 0: 72}
    assert ranking.provenance.columns["rpn"] == "RPN"
    assert [bar.get_width() for bar in ranking.plot().patches] == [180, 72]
    with pytest.raises(rb.InputError, match="needs ratings of severity"):
        _ = ranking.matrix


def test_totals_are_left_out_and_slips_are_named():
    rows = {"Item": [*"abc", "Average"], "Mode": [*"xyz", ""], "S": [6, 90, 2, 32.7], "O": 2}
    with pytest.warns(rb.DataWarning, match="row 1, column 'S'.* outside 1 to 10"):
        ranking = safety.risk_ranking(pd.DataFrame(rows))
    assert ranking.provenance.left_out.index.tolist() == [3]


def test_predicted_ratings():
    sheet = RATED.assign(SEV=5, OCC=4, DET=6, pSEV=5, pOCC=2, pDET=3)
    assert safety.risk_ranking(sheet).by_score["RPN after"].tolist() == [30, 30]


def test_each_pasted_answer_keeps_the_earlier_ones():
    sheet = pd.DataFrame({"What": ["a", "b"], "Bad": [6, 9], "Often": [4, 2], "Hidden": [3, 5]})
    options = {}
    for _ in sheet:
        options = offered(sheet, **options)[0]
    assert safety.risk_ranking(sheet, **options).by_score["RPN"].tolist() == [90, 72]


def test_the_divided_heading_of_mil_std_1629a(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Item", "Failure mode", "Severity class", "Failure probability", "λp"])
    book.active.append([None, None, None, "Failure rate data source"])
    book.active.append(["Relay", "Open", "II", "217F", 2e-6])
    book.save(tmp_path / "f.xlsx")
    assert criticalities(tmp_path / "f.xlsx") == pytest.approx([2e-6])


def test_an_rpn_ranks_beside_failure_rates():
    sheet = safety.read_fmea(PUMP.assign(FIT=[3, 4], RPN=[60, 8]))
    assert sheet.analyses == ("risk_ranking", "criticality")
    assert safety.risk_ranking(sheet).by_score["stated RPN"].tolist() == [60, 8]
