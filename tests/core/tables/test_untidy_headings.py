"""Headings that change what a column means, across the topics' readers. The rows are synthetic."""

import pytest

import relbench as rb
from relbench import growth, lifedata, networks
from relbench.core._tables.questions import Question

pytestmark = pytest.mark.filterwarnings("ignore::relbench.DataWarning")


@pytest.fixture
def file(tmp_path):
    def write(text):
        (tmp_path / "table.csv").write_text(text.replace("|", "\n"), encoding="utf-8")
        return tmp_path / "table.csv"

    return write


def first_answer(reader, path):
    with pytest.raises(Question) as asked:
        reader(path)
    return asked.value.choices[0].options


def test_a_machine_that_stopped_and_started(file):
    path = file("Machine,Stopped,Started|A,2025-01-03 08:00,2025-01-03 11:00")
    log = growth.read_log(path, start="2025-01-01", **first_answer(growth.read_log, path))
    assert log.downtime == pytest.approx(3)


def test_minutes_and_seconds(file):
    path = file("Machine,Date,Downtime (mm:ss)|A,2025-01-03,12:30|A,2025-02-03,77:30")
    assert growth.read_log(path, start="2025-01-01").downtime == pytest.approx(1.5)


def test_two_zones_in_the_headings(file):
    path = file("Machine,Start (UTC),End (CET)|A,2025-01-03 08:00,2025-01-03 11:00")
    with pytest.raises(rb.InputError, match="different time zones"):
        growth.read_log(path)


@pytest.mark.parametrize(
    ("reader", "text", "column"),
    [
        (
            growth.read_log,
            "Machine,Date,No. of stops|A,2025-01-03,3|A,2025-02-03,5",
            "No. of stops",
        ),
        (networks.read_network, "From,To,p,No. of cables|X,Y,0.9,2|Y,Z,0.9,1", "No. of cables"),
        (lifedata.fit, "Hours,Status,Batch size|120,F,2|340,S,40|560,F,1", "Batch size"),
        (lifedata.fit, "Hours,Remarks|120,seal|340,still running|560,bearing", "Remarks"),
        (lifedata.fit, "Hours,Reason|120,seal|340,planned|560,bearing|800,seal", "Reason"),
    ],
)
def test_a_column_that_could_change_the_answer_is_asked_about(file, reader, text, column):
    assert column in first_answer(reader, file(text)).values()


@pytest.mark.parametrize(
    ("text", "q"),
    [
        ("From,To,MTBF (1000 h),MTTR (h)|X,Y,50,10", 10 / 50_010),
        ("From,To,Unavailability (ppm)|X,Y,0.5", 5e-7),
        ("From,To,MTBF (2024 data),MTTR (average)|X,Y,990,10", 0.01),
    ],
)
def test_multiples_in_a_link_heading(file, text, q):
    assert networks.read_network(file(text)).q == pytest.approx([q])
