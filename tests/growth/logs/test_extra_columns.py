"""Logs with further columns, which may or may not matter. The rows are synthetic."""

import pandas as pd
import pytest

from relbench import growth

pytestmark = pytest.mark.filterwarnings("ignore::relbench.DataWarning")

TIMES = {"down": [10, 30, 50, 70], "up": [12, 31, 55, 71]}


def read(columns, **options):
    return growth.read_log(pd.DataFrame(columns), **options)


@pytest.mark.parametrize("joint", ["A, B", "B/A", "A & B", "A and B"])
def test_a_cell_that_names_two_known_systems_gets_a_caution(joint):
    (caution,) = read({"asset": ["A", "B", joint, "A"], **TIMES}).cautions
    assert f"{joint!r} seems to name several systems" in caution


def test_a_comma_within_one_name_gets_no_caution():
    assert not read({"asset": ["Pump, north", "Pump, south", "Pump", "Pump"], **TIMES}).cautions


def test_serial_numbers_that_never_recur_get_a_caution():
    columns = {"Serial number": [901, 907, 903, 910], **TIMES}
    (caution,) = read(columns).cautions
    assert "system=False" in caution
    assert read(columns, system=False).fleet_size == 1
    assert not read(columns, system="Serial number").cautions


def test_a_truck_at_two_sites_is_one_truck():
    log = read({"Truck": list("ABAB"), "Site": list("NNSS"), **TIMES})
    assert log.fleet_size == 2
    assert "system='Site+Truck'" in log.cautions[0]


def test_paperwork_is_not_offered_as_the_system():
    assert not read({"Technician": list("abab"), "Work order": [41, 42, 43, 44], **TIMES}).cautions


def test_repaired_beside_replaced_is_a_failure_too():
    events = ["replaced", "repaired", "replaced", "end"]
    log = read({"engine": list("AAAA"), "days": [120, 340, 400, 500], "event": events})
    assert (log.failures, log.has_repairs, log.end.tolist()) == (3, False, [500])


@pytest.mark.parametrize(
    "extra",
    [
        {"Action": ["repaired", "replaced", "adjusted", "replaced"]},
        {"Type": ["repaired", "replaced", "replaced", "replaced"]},
        {"Type": ["breakdown", "trip", "trip", "trip"]},
        {"Status": ["resolved"] * 4},
    ],
)
def test_words_that_leave_every_row_a_failure_are_not_asked_about(extra):
    log = read({"system": list("ABAB"), "time": [10, 30, 50, 70], **extra})
    assert (log.failures, log.has_repairs, log.cautions) == (4, False, ())
