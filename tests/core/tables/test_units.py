"""Multiples in headings, and columns that give each row's unit. The rows are synthetic."""

import pandas as pd
import pytest

import relbench as rb
from relbench.core._errors import located
from relbench.core._tables.questions import Choice, Question
from relbench.core._tables.row_units import scale_of, unit_columns
from relbench.core._tables.selection import select_rows
from relbench.core._tables.table import load_table


def table_of(text, **reading):
    header, *rows = (line.split(",") for line in text.split("|"))
    return load_table(pd.DataFrame(rows, columns=header), **reading)


def converted(table, column, **options):
    scale = scale_of(table, column, **options)
    return scale.unit, pytest.approx(list(table.numbers(column, blank=True) * scale.factor))


@pytest.mark.parametrize(
    ("heading", "unit", "factor"),
    [
        ("MTBF (khrs)", "hours", 1e3),
        ("MTBF [kh]", "hours", 1e3),
        ("MTBF_kHours", "hours", 1e3),
        ("MTBF (k hrs)", "hours", 1e3),
        ("MTBF (1000 h)", "hours", 1e3),
        ("MTBF (1,000 hours)", "hours", 1e3),
        ("MTBF x1000h", "hours", 1e3),
        ("MTBF (h x 1000)", "hours", 1e3),
        ("MTBF (×10³ h)", "hours", 1e3),
        ("MTBF ('000 hrs)", "hours", 1e3),
        ("MTBF (1000s of hours)", "hours", 1e3),
        ("MTBF in million hours", "hours", 1e6),
        ("MTBF (1e6 h)", "hours", 1e6),
        ("MTBF (Mh)", "hours", 1e6),
        ("MTBF (Tsd. Stunden)", "hours", 1e3),
        ("Cycles (thousands)", "cycles", 1e3),
        ("Life (kcycles)", "cycles", 1e3),
        ("MTBF (h) (2000 data)", "hours", 1),
        ("MTBF h (24 h service)", "hours", 1),
        ("Hours line 100", "hours", 1),
        ("Wear after 1000 h", "hours", 1),
        ("MTBF", "", 1),
    ],
)
def test_multiples_in_headings(heading, unit, factor):
    assert scale_of(load_table(pd.DataFrame({heading: [5]})), heading)[:2] == (unit, factor)


def test_rows_are_converted_to_the_commonest_unit():
    table = table_of("MTBF,UoM|100,h|2,days|1,yr|3,Hours|2,khrs")
    assert converted(table, "MTBF") == ("hours", [100, 48, 8760, 3, 2000])


def test_rates_by_row():
    table = table_of("Rate,Unit,MTTR|500,FIT,4|2,per million hours,4|0.876,1/yr,8")
    assert converted(table, "Rate", rate=True) == ("hours", [5e-7, 2e-6, 1e-4])
    assert scale_of(table, "MTTR").column is None


def test_each_column_takes_its_own_units():
    named = table_of("MTBF,MTTR,MTBF unit,MTTR unit|2,30,years,min")
    beside = table_of("MTBF,Unit,MTTR,UoM|2,years,30,min")
    for table in (named, beside):
        assert [scale_of(table, name).unit for name in ("MTBF", "MTTR")] == ["years", "minutes"]
    assert scale_of(table_of("MTBF,MTTR,Unit|900,3,days"), "MTBF").unit == "days"
    assert scale_of(table_of("MTBF,Unit,MTTR (h)|2,years,30"), "MTTR (h)").unit == "hours"


@pytest.mark.parametrize(
    ("text", "column"), [("MTBF,Unit,MTTR|2,years,30", "MTTR"), ("Hours,Unit|2,years", "Hours")]
)
def test_a_doubtful_column_of_units_is_asked_about(text, column):
    with pytest.raises(Question) as asked:
        scale_of(table_of(text), column)
    yes, no = (table_of(text, **choice.options) for choice in asked.value.choices)
    assert scale_of(yes, column).unit == "years"
    assert scale_of(no, column).column is None


def test_units_that_do_not_convert_are_taken_one_kind_at_a_time():
    table = table_of("Life,Unit|48,h|900,km|1,days|24,h")
    with pytest.raises(Question) as asked:
        scale_of(table, "Life")
    times = select_rows(table, asked.value.choices[0].options["only"], None)
    assert converted(times, "Life") == ("hours", [48, 24, 24])


@pytest.mark.parametrize(
    ("heading", "factor"),
    [
        ("Failure rate (1/h) at 60% CL", 1),
        ("Failure rate (1/h), 90 % confidence", 1),
        ("Failure rate phase-1 (1/h)", 1),
        ("Failure rate (%/1000 h)", 1e-5),
        ("Failure rate (E-6/h)", 1e-6),
        ("Failure rate (x1e-6/h)", 1e-6),
    ],
)
def test_factors_of_rates(heading, factor):
    scale = scale_of(load_table(pd.DataFrame({heading: [5]})), heading, rate=True)
    assert (scale.unit, scale.factor) == ("hours", pytest.approx(factor))


@pytest.mark.parametrize("second", ["days", "h"])
def test_an_unknown_unit_is_refused(second):
    with pytest.raises(rb.InputError, match="'shifts' is no unit"):
        scale_of(table_of(f"Life,Unit|48,h|2,{second}|3,shifts"), "Life")


@pytest.mark.parametrize(
    "cells", ["A|B|D|H", "A|A", "H1|D2", "Day tank|Hour meter", "1|2", "EA|EA"]
)
def test_names_of_machines_are_no_units(cells):
    assert unit_columns(table_of(f"Unit|{cells}")) == []


def test_a_located_question_keeps_its_choices():
    with pytest.raises(Question) as asked, located("plant.csv"):
        raise Question("which?", [Choice({"sheet": "A"})])
    assert asked.value.problem == "plant.csv: which?"
    assert asked.value.choices[0].options == {"sheet": "A"}
