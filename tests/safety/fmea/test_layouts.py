"""Worksheets in the layouts that the standards' forms have. All their rows are synthetic."""

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relbench as rb
from relbench import safety
from relbench.core._tables.questions import Question

PLAIN = """ID,Component,Failure Mode,Severity,Occurrence,Detection,RPN
1,Pump,Seal leaks,6,4,3,72
2,Pump,Bearing seizes,8,2,6,96
3,Valve,Sticks shut,9,3,7,189
"""
AIAG = """POTENTIAL FAILURE MODE AND EFFECTS ANALYSIS,,,,,,,,,,,,,,
Item:,Door,,Process responsibility:,Body shop,,FMEA number:,1450,,,,,,,
Core team:,Paint,,Key date:,2024-03-01,,,,,,,,,,
,,,,,,,,,,,,,,
Item / Function,Potential Failure Mode,Potential Effect(s) of Failure,Sev,Class,\
Potential Cause(s)/ Mechanism(s) of Failure,Occur,Current Controls Detection,Detec,R.P.N.,\
Recommended Action(s),Action Results,,,
,,,,,,,,,,,Sev,Occ,Det,RPN
Wax,Too thin,Rust,7,,Head too high,8,Visual,5,280,Add a stop,7,2,5,70
,,,,,Head clogged,5,Test spray,3,105,,,,,0
,Too thick,Drips,3,,Slow robot,2,Visual,2,12,,,,,0
Seal,Gap,Leak,9,CC,Worn die,2,Gauge,4,72,New die,,1,,36
"""
VDA_HEADINGS = [
    "1. Next Higher Level",
    "2. Focus Element",
    "2. Focus Element Function and Requirement",
    "1. Failure Effects (FE) to the Next Higher Level Element",
    "Severity (S) of FE",
    "2. Failure Mode (FM) of the\nFocus Element",
    "3. Failure Cause (FC) of the Next Lower Element",
    "Current Prevention Control (PC) of FC",
    "Occurrence (O) of FC",
    "Current Detection Controls (DC) of FC or FM",
    "Detection (D) of FC/FM",
    "DFMEA AP",
    "DFMEA Prevention Action",
    "DFMEA Detection Action",
    "Severity (S)",
    "Occurrence (O)",
    "Detection (D)",
    "DFMEA AP",
]
MIL = """CRITICALITY ANALYSIS
System: radio
Identification Number,Item/Functional Identification,Function,Failure Modes and Causes,\
Severity Class,Failure Effect Probability (β),Failure Mode Ratio (α),\
Failure Rate λp (per million hours),Operating Time (t),Failure Mode Crit #
1.1,Relay,Switches,Open,III,1,0.8,5,100,4e-4
1.2,,,Welded,I,0.5,0.2,,,5e-5
2.1,Diode,Blocks,Short,II,0.1,1,20,10,2e-5
"""


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "f.csv").write_text(text, encoding="utf-8")
        return tmp_path / "f.csv"

    return write


def choices(source, **options):
    with pytest.raises(Question) as asked:
        safety.read_fmea(source, **options)
    return [dict(choice.options) for choice in asked.value.choices]


@pytest.mark.parametrize(
    "headings",
    [
        "Severity,Occurrence,Detection,RPN",
        "S,O,D,RPN (S×O×D)",
        "SEV,OCC,DET,Risk Priority Number",
        "Severity (1-10),Likelihood (1-10),Detectability (1-10),Risk score",
        "Severity rating,Probability of occurrence,Likelihood of detection,Initial RPN",
        "B,A,E,RPZ",
    ],
)
def test_ranking_by_rpn(file, headings):
    ranking = safety.risk_ranking(
        file(PLAIN.replace("Severity,Occurrence,Detection,RPN", headings))
    )
    assert ranking.by_score["RPN"].to_dict() == {4: 189, 3: 96, 2: 72}
    assert ranking.by_score["item"].tolist() == ["Valve", "Pump", "Pump"]
    assert ranking.worksheet.provenance.unused == ()
    assert (ranking.matrix.at[9, 3], ranking.matrix.to_numpy().sum()) == (1, 3)


def test_the_aiag_form(file):
    ranking = safety.risk_ranking(file(AIAG))
    assert ranking.by_score["RPN"].to_dict() == {7: 280, 8: 105, 10: 72, 9: 12}
    assert ranking.by_severity.index.tolist() == [10, 7, 8, 9]
    assert ranking.by_score["RPN after"].dropna().to_dict() == {7: 70, 10: 36}
    second = ranking.by_score.loc[8, ["item", "mode", "effect", "cause"]]
    assert second.tolist() == ["Wax", "Too thin", "Rust", "Head clogged"]


def test_the_aiag_form_as_a_workbook_with_merged_cells(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Severity", "Effect", "Criteria"])
    book.active.append([10, "Hazardous", "Without warning"])
    page = book.create_sheet("PFMEA")
    for line in AIAG.splitlines():
        page.append([int(cell) if cell.isdigit() else cell or None for cell in line.split(",")])
    for cells in [
        "A1:O1",
        "L5:O5",
        "A7:A9",
        "B7:B8",
        "D7:D8",
        *(f"{c}5:{c}6" for c in "ABCDEFGHIJK"),
    ]:
        page.merge_cells(cells)
    book.save(tmp_path / "f.xlsx")
    ranking = safety.risk_ranking(tmp_path / "f.xlsx")
    assert ranking.by_score["RPN"].to_dict() == {7: 280, 8: 105, 10: 72, 9: 12}
    assert ranking.by_score["RPN after"].dropna().tolist() == [70, 36]

    book.copy_worksheet(page).title = "DFMEA"
    book.save(tmp_path / "f.xlsx")
    assert choices(tmp_path / "f.xlsx") == [{"sheet": "PFMEA"}, {"sheet": "DFMEA"}]


def test_the_aiag_vda_form(tmp_path):
    book = openpyxl.Workbook()
    page = book.active
    page.append(["Design Failure Mode and Effects Analysis"])
    page.append(["STRUCTURE ANALYSIS (STEP 2)", None, None, "FAILURE ANALYSIS (STEP 4)"])
    page.append(VDA_HEADINGS)
    start = ["Lifter", "Motor", "Turns", "Stays open", 6, "Stalls"]
    page.append([*start, "Bent", "Study", 2, "Test", 3, "L", "None", "Rig", 6, 2, 1, "L"])
    page.append([*[None] * 6, "Worn", "Study", 7, "Test", 5, "H"])
    book.save(tmp_path / "f.xlsx")
    rows = safety.risk_ranking(tmp_path / "f.xlsx").by_score
    assert rows[["item", "mode", "cause", "RPN", "action priority"]].to_numpy().tolist() == [
        ["Motor", "Stalls", "Worn", 210, "H"],
        ["Motor", "Stalls", "Bent", 36, "L"],
    ]
    assert rows.at[4, "RPN after"] == 12


def test_ratings_under_a_heading_that_spans_them(file):
    text = "Step,Failure mode,Before,,,After,,\n,,S,O,D,S,O,D\nMix,Lumps,4,5,6,4,2,2\n"
    assert safety.risk_ranking(file(text)).by_score[["RPN", "RPN after"]].sum().tolist() == [
        120,
        16,
    ]


def test_marked_ratings_are_the_later_ones_wherever_they_stand():
    sheet = pd.DataFrame({"Mode": ["a"], "Res S": 2, "Res P": 1, "S": 4, "P": 3})
    assert safety.risk_ranking(sheet).by_score.loc[0, ["risk", "risk after"]].tolist() == [12, 2]


def test_a_stated_rpn_is_checked_and_not_used(file):
    with pytest.warns(rb.DataWarning, match="row 2, column 'RPN'.* 720, where the product is 72"):
        rows = safety.risk_ranking(file(PLAIN.replace("72", "720"))).by_score
    assert rows[["RPN", "stated RPN"]].to_numpy().tolist() == [[189, 189], [96, 96], [72, 720]]


def test_unrated_rows_are_named_and_take_no_rating_from_another_mode(file):
    text = PLAIN.replace("8,2,6,96", "8,TBD,,") + "4,Valve,Leaks,,,,\n" + PLAIN.splitlines()[0]
    with pytest.warns(rb.DataWarning) as caught:
        ranking = safety.risk_ranking(file(text))
    messages = [str(warning.message) for warning in caught]
    assert any("row 5, column 'Severity': the mode has no ratings" in text for text in messages)
    assert ranking.by_score["RPN"].fillna(0).to_dict() == {4: 189, 2: 72, 3: 0}
    assert ranking.by_severity.index.tolist() == [4, 3, 2]
    assert ranking.worksheet.provenance.left_out.index.tolist() == [5, 6]


@pytest.mark.parametrize(
    ("severities", "likelihoods"),
    [
        (["Minor", "Catastrophic", "Catastrophic"], ["Frequent", "Remote", "Probable"]),
        (["low", "High", "high"], ["Likely", "Rare", "Possible"]),
        (["Category IV", "Category I", "Category I"], ["High", "Low", "Medium"]),
        (["4 - Minor", "1 - Catastrophic", "1 - Catastrophic"], [5, 1, 3]),
    ],
)
def test_classes_are_ranked_by_their_order(severities, likelihoods):
    sheet = pd.DataFrame({"Mode": list("abc"), "Severity": severities, "Likelihood": likelihoods})
    ranking = safety.risk_ranking(sheet)
    assert (ranking.score, ranking.by_score["mode"].tolist()) == (None, ["c", "b", "a"])
    assert ranking.matrix.sum(axis=1).tolist() == [2, 1]
    ranking.plot().figure.canvas.draw()


def test_an_unknown_order_is_asked_for():
    sheet = pd.DataFrame({"Mode": ["a", "b"], "Severity": [1, 3]})
    first = [
        safety.risk_ranking(sheet, **choice).by_score["mode"].iloc[0] for choice in choices(sheet)
    ]
    assert first == ["a", "b"]


def test_a_column_that_may_be_a_rating_is_asked_about(file):
    source = file(PLAIN.replace("Detection", "Escape"))
    assert choices(source)[0] == {"columns": {"detection": "Escape"}}
    assert safety.risk_ranking(source, **choices(source)[0]).by_score["RPN"].max() == 189


@given(st.lists(st.tuples(*[st.integers(1, 10)] * 3), min_size=1, max_size=12))
def test_rankings_against_plain_sorting(ratings):
    sheet = pd.DataFrame(ratings, columns=["S", "O", "D"]).assign(
        Mode=lambda s: "m" + s.index.astype(str)
    )
    ranking = safety.risk_ranking(sheet)
    assert ranking.by_score["RPN"].tolist() == sorted(s * o * d for s, o, d in ratings)[::-1]
    assert [ratings[row] for row in ranking.by_severity.index] == sorted(ratings)[::-1]
    assert ranking.matrix.to_numpy().sum() == len(ratings)


def test_the_mil_std_1629a_form(file):
    result = safety.criticality(file(MIL))
    assert result.modes["criticality"].to_dict() == pytest.approx({5: 5e-5, 6: 2e-5, 4: 4e-4})
    assert result.modes["unit"].tolist() == ["Relay", "Diode", "Relay"]
    assert safety.criticality(file(MIL), mission=1).modes.at[4, "criticality"] == pytest.approx(
        4e-6
    )
    result.plot().figure.canvas.draw()
    with pytest.raises(rb.InputError, match=r"testability needs .* allows criticality"):
        safety.testability(file(MIL))


def test_rates_without_a_unit_are_asked_about(file):
    source = file(MIL.replace(" (per million hours)", ""))
    rates = [safety.read_fmea(source, **choice).modes.at[6, "rate"] for choice in choices(source)]
    assert rates == pytest.approx([20e-6, 20e-9, 20, 20])


def test_one_rate_for_several_modes_is_asked_about():
    sheet = pd.DataFrame({"Part": "R1", "Mode": ["Open", "Short"], "FIT": 10})
    rates = [safety.read_fmea(sheet, **choice).modes["rate"].sum() for choice in choices(sheet)]
    assert rates == pytest.approx([10e-9, 20e-9])
    own = safety.read_fmea(sheet.assign(FIT=[10, 30], Qty=2)).modes
    assert own["rate"].tolist() == pytest.approx([20e-9, 60e-9])


def test_a_sheet_with_ratings_and_rates_has_both_analyses(file):
    frame = pd.read_csv(file(PLAIN)).assign(**{"Failure rate (1/h)": [1e-5, 2e-5, 3e-5]})
    sheet = safety.read_fmea(frame)
    assert (sheet.analyses, sheet.severities) == (("risk_ranking", "criticality"), ("9", "8", "6"))
    frame.iloc[0, -1] = -1
    assert safety.read_fmea(frame, **choices(frame)[-1]).analyses == ("risk_ranking",)


def test_merged_methods_cover_all_their_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["ID", "MTTF", "FM", "FMP", "FDM", "FID"])
    book.active.append(["a", 1000, "open", 50, "CBIT", "a"])
    book.active.append([None, None, "short", 30])
    book.active.append([None, None, "drift", 20])
    for column in "ABEF":
        book.active.merge_cells(f"{column}2:{column}4")
    book.save(tmp_path / "f.xlsx")
    assert safety.testability(tmp_path / "f.xlsx").detection == 1


@pytest.mark.parametrize(
    ("text", "scores"),
    [
        ("Mode,Severity,Severity rating,Occurrence,Occurrence rating\na,High,8,Low,2", [16]),
        ("Failure,Impact,Likelihood,Detection\na,4,2,3", [24]),
        ("Mode,Severity,Likelihood,Detection\na,7,2,Alarm\nb,3,6,Inspection", [18, 14]),
        ("Mode,SEV1,OCC2,DET3\n,How bad?,How often?,How hidden?\na,**8**,3,3\nb,3,5,5", [75, 72]),
        ("Mode,Severity,Occurrence,RPN\na,High,Low,3\nb,Medium,High,6", [6, 3]),
        ("Item,Function,Mode,S,O\nx,opens,stops,6,2\nx,shuts,stops,6,2", [12, 12]),
        ("Item,Mode,S,O,Action\nx,stops,6,2,oil\nx,stops,6,2,clean", [12]),
        ("ID No.,Item,Mode,S,O\n4,x,stops,6,2\n2,y,leaks,7,3", [21, 12]),
    ],
)
def test_other_habits(file, text, scores):
    ranking = safety.risk_ranking(file(text))
    assert ranking.by_score[ranking.score].tolist() == scores


def test_detection_in_classes_is_not_dropped_in_silence(file):
    with pytest.warns(rb.DataWarning, match="classes in 'Detectability' were not used"):
        safety.risk_ranking(file("Mode,Severity,Probability,Detectability\na,High,Low,High"))


def test_a_mode_without_a_rate_does_not_take_that_of_another():
    sheet = pd.DataFrame({"Part": "R1", "Mode": list("abc"), "FIT": [10, 30, None]})
    with pytest.warns(rb.DataWarning, match="row 2.*no failure rate, and was left out"):
        assert safety.read_fmea(sheet).modes["rate"].tolist() == pytest.approx([10e-9, 30e-9])


def test_headings_merged_over_three_rows_and_cells_merged_sideways(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Item", "Failure mode", "Risk assessment", None, None, "Action"])
    book.active.append([])
    book.active.append([None, None, "S", "O", "D"])
    book.active.append(["Pump", "Leaks", 6, 4, 3, "New seal"])
    for cells in ("A1:A3", "B1:B3", "C1:E2", "F1:G3", "F4:G4"):
        book.active.merge_cells(cells)
    book.save(tmp_path / "f.xlsx")
    assert safety.risk_ranking(tmp_path / "f.xlsx").by_score["RPN"].to_dict() == {4: 72}
