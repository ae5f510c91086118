import openpyxl
import pytest

import relbench as rb
from relbench import systems
from relbench.core._tables.studies import guess
from relbench.core._tables.table import load_table
from relbench.systems._spreadsheet.roles import ROLES, find_columns
from relbench.workbench import example


@pytest.fixture
def load(tmp_path):
    def load(text, **options):
        (path := tmp_path / "plant.csv").write_text(text.replace(" / ", "\n"), encoding="utf-8")
        return systems.load(path, **options)

    return load


def test_blocks_are_in_series_and_need_some_of_their_rows(load):
    plant = load(
        "Tag,Description,Block,Needed,MTBF,Beta,Eta,MTTR / 007,Feed,,,900,,,100 / "
        "泵1,,Pumps,2,400,,,100 / P-101A,,Pumps,,400,,,100 / a | b,,Pumps,2,,1,400,100"
    )
    assert list(plant.components) == ["007", "泵1", "P-101A", "a | b"]
    expected = 0.9 * (3 * 0.8**2 - 2 * 0.8**3)
    assert systems.steady_state(plant).availability == pytest.approx(expected)


def test_trains_and_quantities(load):
    plant = load(
        "Tag,Block,Train,Qty,Needed,MTBF,MTTR / p1,feed,A,,,9,1 / m1,feed,A,,,9,1 / "
        "p2,feed,B,,,9,1 / m2,feed,B,,,9,1 / k,,,3,2oo3,9,1"
    )
    written = "(p1 & m1 | p2 & m2) & at_least(2, 'k #1', 'k #2', 'k #3')"
    assert plant.structure == systems.Structure(written)


@pytest.mark.parametrize(
    ("headings", "cells"),
    [
        ("MTBF x1000 h", "8.76"),
        ("MTBF (1000 h)", "8.76"),
        ("MTBF (kh)", "8.76"),
        ("MTBF,MTBF unit", "1,years"),
        ("MTBF,Unit", "365,days"),
        ("Failures per year", "1"),
    ],
)
def test_a_life_of_one_year_however_its_unit_is_written(load, headings, cells):
    plant = load(f"Tag,{headings},MTTR (h) / a,{cells},10")
    assert plant.components["a"].failure.mean == pytest.approx(8760)
    assert plant.components["a"].repair.mean == 10


def test_each_row_may_have_its_own_unit(load):
    plant = load("Tag,MTBF (h),MTTR,UoM / a,900,never, / b,900,2,days / c,900,5,h / d,900,6,h")
    assert [plant.components[name].repair.mean for name in "bcd"] == [48, 5, 6]


@pytest.mark.parametrize(
    ("unit", "multiple"),
    [("€", 1), ("EUR", 1), ("k€", 1e3), ("$k", 1e3), ("$000", 1e3), ("TEUR", 1e3), ("M$", 1e6)],
)
def test_costs_in_thousands(load, unit, multiple):
    plant = load(
        f"Tag,MTBF (h),MTTR (h),Repair cost ({unit}),Downtime cost ({unit}/day) / a,9,1,5,48"
    )
    assert plant.components["a"].costs.repair == 5 * multiple
    assert plant.downtime_cost == pytest.approx(2 * multiple)


def test_the_wording_of_a_plant_engineer(load):
    plant = load(
        "Tag No.,Equipment description,Block,No. required,MTBF,MTTR,Capacity / "
        "a,Pump A,x,N+1,9,1,57% / b,Pump B,x,,9,1,57% / c,Pump C,x,,9,1,57%"
    )
    assert plant.structure == systems.Structure("at_least(2, a, b, c)")
    assert plant.components["a"].description == "Pump A"
    assert (plant.components["a"].capacity, plant.demand) == (57, 100)


def test_a_block_that_is_named_in_its_first_row_only(load):
    with pytest.warns(rb.DataWarning, match="row 3, column 'Block': 'P-1B' has no block"):
        load("Tag,Block,MTBF,MTTR / P-1A,Pumps,9,1 / P-1B,,9,1")


def test_units_are_converted(load):
    plant = load(
        "Tag,MTBF (years),Failure rate (FIT),MTTR [min],Test interval (months),DC (%),"
        "Downtime cost per day / a,2,,90,6,60,2400 / b,,500,30,,,"
    )
    first = plant.components["a"]
    assert (plant.time_unit, plant.downtime_cost) == ("h", 100)
    assert (first.failure.mean, first.repair.mean) == (17520, 1.5)
    assert first.test == systems.ProofTest(4380, diagnostic_coverage=0.6)
    assert plant.components["b"].failure.mean == pytest.approx(2e6)


def test_a_heading_without_a_unit_is_asked_about(load):
    text = "Tag,MTBF (years),MTTR / a,2,8"
    with pytest.raises(rb.InputError, match="no unit in 'MTTR'"):
        load(text)
    assert load(text, time_unit="h").components["a"] == systems.Component(mtbf=17520, mttr=8)


def test_the_keys_of_maintained_plants(load, tmp_path):
    plant = load(
        "Tag,Block,Standby,Dormancy,Start failure,MTBF,MTTR,Crew,Crew size,Priority,Spare,Stock,"
        "Lead time,Beta factor,Capacity,Demand,Repair cost,Shutdown every,Shutdown duration / "
        "泵2,泵,warm,0.1,2%,500,8,fitters,2,1,seal,1,300,0.05,80,100,70,8760,24 / "
        "泵1,泵,,,,500,8,fitters,,1,seal,,,,80,,70,,"
    )
    pump = systems.Component(
        mtbf=500,
        mttr=8,
        crew="fitters",
        priority=1,
        spare="seal",
        capacity=80,
        costs={"repair": 70},
    )
    assert plant == systems.System(
        "泵",
        {"泵1": pump, "泵2": pump},
        crews={"fitters": systems.Crew(2)},
        spares={"seal": systems.Spare(1, 300)},
        standby={"泵": systems.Standby(["泵1", "泵2"], dormancy=0.1, start_failure=0.02)},
        common_causes={"泵": systems.CommonCause(["泵2", "泵1"], 0.05)},
        shutdowns={"planned stop": systems.Shutdown(8760, 24)},
        demand=100,
    )
    systems.save(plant, tmp_path / "plant.toml")
    assert systems.load(tmp_path / "plant.toml") == plant


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("Tag,MTBF,MTTR / a,9,1 / a,9,1", "rows 2, 3, column 'Tag': the tag 'a' is used twice"),
        ("Tag,MTBF,MTTR / a,9,1 / b,soon,1", "row 3, column 'MTBF': 'soon' is not a number"),
        ("Tag,MTBF,MTTR / a,9,1 / b,0,1", "row 3, column 'MTBF': the number must be above 0"),
        ("Tag,MTBF,MTTR / a,9,1 / b,9,", "row 3, column 'MTTR': the repair time is missing"),
        ("Tag,MTBF,MTTR / a,9,1 / b,,1", "row 3, column 'MTBF': the life is missing"),
        ("Tag,Beta,Eta,MTTR / a,2,9,1 / b,2,,1", "row 3, column 'Eta': Eta is missing"),
        ("Tag,MTBF,Beta,Eta,MTTR / a,50,2,9,1", "row 2, column 'MTBF': this gives a mean life"),
        ("Tag,Block,Needed,MTBF,MTTR / a,x,1,9,1 / b,x,2,9,1", "rows 2, 3, column 'Needed'"),
        ("Tag,Block,Needed,MTBF,MTTR / a,x,3,9,1 / b,x,,9,1", "row 2, column 'Needed'"),
        ("Tag,Qty,MTBF,MTTR / a,2,9,1", "row 2, column 'Qty': say under 'Needed'"),
        ("Tag,Block,Standby,MTBF,MTTR / a,x,,9,1 / b,x,warm,9,1", "row 3, column 'Standby'"),
        ("Tag,Priority,MTBF,MTTR / a,2,9,1", "column 'Priority': this has no effect without"),
        ("Tag,Spare,Stock,MTBF,MTTR / a,seal,2,9,1", "row 2: the spare 'seal' needs 'Lead time'"),
        ("Tag,Capacity,MTBF,MTTR / a,50,9,1", "column 'Capacity': capacities need"),
        ("Tag,MTBF (cycles),MTTR (h) / a,9,1", "cycles cannot be converted"),
        ("Tag,MTBF (8 h shifts),MTTR (h) / a,9,1", "'8 h shifts' is no unit"),
        ("Tag,Block,Needed,MTBF,MTTR / a,x,N+2,9,1 / b,x,,9,1", r"it says N\+2, but 'x' has 2"),
        ("Tag,MTBF,MTTR,Repair cost (€),Downtime cost / a,9,1,5,$7", "in EUR and .* in USD"),
        ("Tag,MTBF,MTTR,Capacity (MW),Demand (kW) / a,9,1,5,700", "in MW and .* in kW"),
        ("Tag,MTBF,MTTR,Capacity / a,9,1,50% / b,9,1,0.5", "row 3.*the other cells are in %"),
        ("Tag,Life,MTTR / a,9,1", "Does it hold the mean times to failure"),
        ("Tag,Redundancy,MTBF,MTTR / a,N+1,9,1", "'Redundancy' could change the answer"),
    ],
)
def test_faults_are_placed(load, text, message):
    with pytest.raises(rb.InputError, match=message):
        load(text)


def test_no_column_is_passed_over_in_silence(load):
    text = "Tag,MTBF,MTTR,Logistic delay,Notes / a,9,never,24,old"
    with pytest.warns(rb.DataWarning, match="no use was made of 'Logistic delay'\\."):
        load(text)
    assert load(text, ignore="Logistic delay").components["a"].repair is None


def test_a_model_file_takes_no_options():
    with pytest.raises(rb.InputError, match="time_unit is for spreadsheets"):
        systems.load(example("cooling_plant.toml"), time_unit="days")


def test_the_template_loads_and_has_every_column():
    path = example("plant_template.xlsx")
    assert systems.load(path).standby["Pumps"].members == ("P-101A", "P-101B")

    table = load_table(path, sheet="Plant")
    assert {role.name for role in ROLES} - find_columns(table).keys() == {"rate"}
    assert guess("system_model", table).columns["tag"] == "Tag"
    explained = {cell.value for cell in openpyxl.load_workbook(path)["Guide"]["A"]}
    assert set(table.columns) <= explained
