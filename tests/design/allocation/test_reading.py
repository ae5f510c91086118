"""Users' tables of options and of measures: the right answer, or a question with choices."""

import math

import pandas as pd
import pytest

import relbench as rb
from relbench import design

PLANT = pd.DataFrame(
    {
        "Subsystem": ["Feed pump", "Feed pump", "Homogeniser", "Boiler"],
        "Choice": ["standard", "budget", "standard", "standard"],
        "Cost": [12000, 7000, 90000, 60000],
    }
)
MTBF = pd.Series([4446, 2500, 6200, 3600])
ONE_EACH = math.exp(-720 * (1 / 4446 + 1 / 6200 + 1 / 3600))
RELIABLE = PLANT.assign(Reliability=[0.9, 0.8, 0.95, 0.85])
MEASURES = pd.DataFrame({"Threat": "fire", "Vulnerability": [0.2, 0.1], "Cost": [1, 2]})


def one_each(table, **options):
    return design.allocate_redundancy(table, {"cost": 1e6}, max_units=1, **options)


def pasted(question):
    """The keywords of each line that a question offers, read from its message."""
    lines = str(question.value).splitlines()[1:]
    assert lines
    return [eval(f"dict({line}\n)") for line in lines]  # noqa: S307


def test_a_workbook_of_mtbfs(tmp_path):
    path = tmp_path / "options.xlsx"
    PLANT.assign(**{"MTBF (h)": MTBF}).to_excel(path, index=False)
    best = one_each(path, mission_time=720)
    assert best.reliability == pytest.approx(ONE_EACH, rel=1e-12)
    assert round(best.reliability, 3) == 0.620
    assert (best.mission_time, best.time_unit) == (720, "hours")
    assert best.provenance.columns["mtbf"] == "MTBF (h)"

    with pytest.raises(rb.InputError, match="need a mission_time") as question:
        one_each(path)
    assert pasted(question) == [{"mission_time": 8760}]
    with pytest.warns(rb.DataWarning, match="read as mtbf"):
        named = one_each(path, mission_time=720, columns={"failure_rate": "MTBF (h)"})
    assert named.reliability == best.reliability


@pytest.mark.parametrize(
    ("columns", "options"),
    [
        ({"MTTF": MTBF}, {}),
        ({"MTBF [1000 h]": MTBF / 1000}, {}),
        ({"MTBF (years)": MTBF / 8760}, {"time_unit": "h"}),
        ({"MTBF in hours": MTBF}, {"mission_time": 30, "time_unit": "days"}),
        ({"Failure rate (1/h)": 1 / MTBF}, {}),
        ({"λ [FIT]": 1e9 / MTBF}, {}),
        ({"Failure rate per million hours": 1e6 / MTBF}, {}),
        ({"Failure rate (per year)": 8760 / MTBF}, {"time_unit": "hours"}),
        ({"failure_rate": 1 / MTBF, "MTBF": MTBF.round(-1)}, {}),
        ({"Rate (1/h)": (1 / MTBF)[:2], "MTBF (days)": (MTBF / 24)[2:]}, {}),
        ({"Life": MTBF}, {"columns": {"mtbf": "Life"}}),
    ],
)
def test_rates_and_mtbfs_in_any_unit(columns, options):
    best = one_each(PLANT.assign(**columns), **{"mission_time": 720} | options)
    assert best.reliability == pytest.approx(ONE_EACH, rel=1e-12)


@pytest.mark.parametrize(
    "columns",
    [
        {"Reliability (%)": [90, 80, 95, 85]},
        {"Reliability (%)": [0.9, 0.8, 0.95, 0.85]},
        {"Reliability (%)": ["90%", "80", "95", "85%"]},
        {"Unreliability": [0.1, 0.2, 0.05, 0.15]},
    ],
)
def test_probabilities_in_any_form(columns):
    assert one_each(PLANT.assign(**columns)).reliability == pytest.approx(0.9 * 0.95 * 0.85)


def test_resources_with_units_in_their_headings():
    table = RELIABLE.rename(columns={"Cost": "Unit price (EUR)"})
    table = table.assign(**{"Weight (kg)": [5, 1, 1, 1], "Volume [l]": 2})
    best = design.allocate_redundancy(table, {"weight": 3, "volume": 6})
    assert best.totals == {"weight": 3, "volume": 6, "cost": 157000}


@pytest.mark.parametrize(
    ("columns", "options", "name"),
    [
        ({"Mode": ["cold", "cold", "hot", "hot"]}, {}, "Mode"),
        ({"Max": [2, 2, 1, 1]}, {}, "Max"),
        ({"Needed": [2, 2, 1, 1]}, {}, "Needed"),
        ({"Qty": [3, 3, 1, 1]}, {}, "Qty"),
        ({"MTBF": MTBF, "Weibull shape": 2.0}, {"mission_time": 720}, "Weibull shape"),
        ({"MTBF": MTBF, "Failure rate": 1e-3}, {"mission_time": 720}, "disagree"),
    ],
)
def test_a_column_that_could_matter_is_asked_about_and_every_choice_works(columns, options, name):
    table = RELIABLE.assign(**columns).rename(columns={"Subsystem": "Where"})
    options = {"columns": {"subsystem": "Where"}, **options}
    with pytest.raises(rb.InputError, match=name) as question:
        one_each(table, **options)
    for choice in pasted(question):
        assert 0.1 < one_each(table, **options | choice).reliability < 1


def test_a_column_of_ones_is_harmless():
    assert one_each(RELIABLE.assign(Needed=1, Qty=1)).reliability == one_each(RELIABLE).reliability


def test_doubtful_missions():
    with pytest.raises(rb.InputError, match="leave out mission_time"):
        one_each(RELIABLE, mission_time=720)
    with pytest.raises(rb.InputError, match=r"row 1, column 'MTBF'.*positive"):
        one_each(PLANT.assign(MTBF=[1, 0, 1, 1]), mission_time=720)
    with pytest.raises(rb.InputError, match="column 'MTBF': 'long' is not a number"):
        one_each(PLANT.assign(MTBF="long"), mission_time=720)
    with pytest.raises(rb.InputError, match="unit of mission_time"):
        one_each(RELIABLE, time_unit="h")
    with pytest.warns(rb.DataWarning, match="'Reliability' is not used"):
        both = RELIABLE.assign(MTBF=MTBF)
        one_each(both, mission_time=720, columns={"reliability": "Reliability"})
    with pytest.raises(rb.InputError, match="from cycles to h"):
        one_each(PLANT.assign(**{"MTBF (cycles)": MTBF}), mission_time=720, time_unit="h")
    with pytest.warns(rb.DataWarning, match="no unit can last the mission"):
        one_each(PLANT.assign(Life=MTBF), mission_time=720, columns={"failure_rate": "Life"})


@pytest.mark.parametrize("columns", [{"Building": ["a", "b"]}, {"Loss": 5}, {"Likelihood": 0.3}])
def test_measures_with_a_doubtful_column(columns):
    table = MEASURES.assign(**columns)
    with pytest.raises(rb.InputError, match=next(iter(columns))) as question:
        design.allocate_protection(table, budget=3)
    plans = [design.allocate_protection(table, budget=3, **each) for each in pasted(question)]
    assert plans[-1].risk == 0.1
    assert all(plan.risk > 0.1 for plan in plans[:-1])


def test_measures_with_units_in_their_headings():
    table = pd.DataFrame({"Threat": "fire", "Vulnerability (%)": [20, 10], "Cost (k€)": [1, 2]})
    plan = design.allocate_protection(table, target=0.15)
    assert (plan.risk, plan.cost) == (0.1, 2)
    assert plan.provenance.columns["cost"] == "Cost (k€)"


@pytest.mark.parametrize(
    "columns",
    [
        {"Duty units": [2, 2, 1, 1]},
        {"Configuration": ["2oo3", "2oo3", "1oo2", "1oo2"]},
        {"Arrangement": ["3 x 50%", "3 x 50%", "", ""]},
        {"No. fitted": [2, 2, 1, 1]},
        {"No. of pumps": [2, 2, 1, 1]},
        {"Capacity (%)": [50, 50, 100, 100]},
        {"Duty cycle": [0.5, 0.5, 1, 1]},
        {"Currency": ["EUR", "JPY", "EUR", "EUR"]},
    ],
)
def test_what_the_model_cannot_hold_is_asked_about(columns):
    with pytest.raises(rb.InputError) as question:
        one_each(RELIABLE.assign(**columns))
    assert repr(next(iter(columns))) in str(question.value)
    (choice,) = pasted(question)
    assert one_each(RELIABLE.assign(**columns), **choice).reliability == pytest.approx(0.72675)


def test_a_vendors_other_columns_are_not_asked_about():
    others = {"Qty in stock": [9, 0, 3, 4], "No. of ports": 24, "Power required (W)": 200}
    others |= {"Voting": "1oo2", "Capacity (l/s)": 40, "Currency": "EUR", "Status": "Active"}
    table = RELIABLE.drop(columns="Choice").assign(**others, **{"Part number": list("abcd")})
    assert one_each(table).units.index[0] == ("Feed pump", "a")


@pytest.mark.parametrize("marks", [["no", "yes", "yes", "yes"], ["Obsolete", "Active", "", ""]])
def test_choices_that_cannot_be_had(marks):
    table = RELIABLE.assign(Status=marks)
    with pytest.raises(rb.InputError, match="'Status'") as question:
        one_each(table)
    answers = [one_each(table, **choice).reliability for choice in pasted(question)]
    assert answers == pytest.approx([0.8 * 0.95 * 0.85, 0.9 * 0.95 * 0.85])


@pytest.mark.parametrize("rows", ["pump,a,.9,5\n,b,.95,7", "pump,,,\n,a,.9,5\n,b,.95,7"])
def test_a_blank_subsystem_is_the_one_above(tmp_path, rows):
    (tmp_path / "f.csv").write_text(f"Subsystem,Choice,Reliability,Cost\n{rows}\nfan,c,.8,4\n")
    with pytest.warns(rb.DataWarning, match="name above"):
        assert one_each(tmp_path / "f.csv").reliability == pytest.approx(0.76)


@pytest.mark.parametrize(
    "columns",
    [
        {"MTBF (khrs)": MTBF / 1000},
        {"MTBF": [4446, 2500, 6200, 150], "MTBF unit": ["h", "h", "h", "days"]},
        {"AFR (%)": 876_000 / MTBF},
        {"AFR (60% CL)": [f"{876_000 / hours}%" for hours in MTBF]},
        {"Failure rate (1/h) at 60% CL": 1 / MTBF},
        {"AFR (%)": [f"{876_000 / hours}%" for hours in MTBF]},
    ],
)
def test_vendors_units(columns):
    best = one_each(PLANT.assign(**columns), mission_time=720, time_unit="hours")
    assert best.reliability == pytest.approx(ONE_EACH, rel=1e-12)


def test_rates_without_a_unit_are_asked_about():
    table = PLANT.assign(**{"Failure rate": 1e6 / MTBF})
    with pytest.raises(rb.InputError, match="In which unit") as question:
        one_each(table, mission_time=720)
    best = one_each(table, mission_time=720, **pasted(question)[0])
    assert best.reliability == pytest.approx(ONE_EACH)
    with pytest.warns(rb.DataWarning, match="read in years"):
        one_each(PLANT.assign(MTBF=MTBF), mission_time=1, time_unit="years")


@pytest.mark.parametrize(("unit", "chance"), [("%", 0.005), ("ppm", 5e-7)])
def test_small_chances_of_failure_follow_their_heading(unit, chance):
    best = one_each(PLANT.assign(**{f"Unreliability ({unit})": 0.5}))
    assert best.unreliability == pytest.approx(1 - (1 - chance) ** 3)


def test_a_second_cost_is_mentioned():
    with pytest.warns(rb.DataWarning, match="without 'Installation cost'"):
        one_each(RELIABLE.assign(**{"Installation cost": 5}))
