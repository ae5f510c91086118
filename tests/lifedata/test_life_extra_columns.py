"""Life tables with further columns, which may or may not matter. The rows are synthetic."""

import numpy as np
import pandas as pd
import pytest

import relbench as rb
from relbench import lifedata
from relbench.core._tables.questions import Question

pytestmark = pytest.mark.filterwarnings("error::relbench.DataWarning")

CYCLES = {"cycles": [100, 230, 310, 400]}
FLAGS = ["yes", "no", "no", "yes"]


def units(columns, **options):
    return lifedata.read(pd.DataFrame(columns), **options).to_frame()["count"].sum()


@pytest.mark.parametrize(
    ("column", "usual", "mark"),
    [
        ("Remark", "", "invalid"),
        ("Remark", "", "Invalid - grip slipped"),
        ("Remark", "fine", "power cut, test invalid"),
        ("Valid", "yes", "no"),
        ("Exclude", "0", "1"),
    ],
)
def test_a_row_marked_invalid_gets_a_warning_whose_option_works(column, usual, mark):
    columns = {**CYCLES, "failed": [1, 1, 1, 0], column: [usual, mark, usual, usual]}
    exclude = {column: mark}
    with pytest.warns(rb.DataWarning, match="invalid result") as warned:
        assert units(columns) == 4
    assert f"exclude={exclude}" in str(warned[0].message)
    assert units(columns, exclude=exclude) == 3


def test_an_invalid_checksum_is_a_way_to_fail():
    assert units({**CYCLES, "failed": [1, 1, 1, 0], "Note": ["invalid checksum", "", "", ""]}) == 4


@pytest.mark.parametrize("heading", ["Technician", "Shift", "Reported by"])
def test_paperwork_with_two_values_is_no_status(heading):
    assert units({**CYCLES, heading: ["Ann", "Bob", "Bob", "Ann"]}) == 4


def test_a_flag_beside_bounds_is_asked_about_only_if_it_may_mark_survivors():
    closed = {"lower": [0, 10, 20, 30], "upper": [10, 20, 30, 40]}
    assert units({**closed, "Approved": FLAGS}) == 4
    assert units({**closed, "upper": [10, 20, 30, np.inf], "Photo": FLAGS}) == 4
    with pytest.raises(Question, match="Leaking"):
        units({**closed, "Leaking": FLAGS})
