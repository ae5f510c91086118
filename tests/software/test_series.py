from itertools import combinations, pairwise

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import relbench as rb
from relbench import software
from relbench.software import FailureSeries

TRACKER = """Key,Summary,Created,Resolution
A-1,"<script>, =1+1",2024-03-04 09:15,Fixed
A-2,crash,2024-03-01 23:59,Fixed
A-3,crash again,2024-03-04 17:00,Declined
A-4,typo,2024-03-10 08:00,
"""


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "bugs.csv").write_text(text)
        return software.read_failures(tmp_path / "bugs.csv", **options)

    return read


def test_a_tracker_export_is_counted_by_the_day(read):
    series = read(TRACKER)
    assert series.counts.tolist() == [1, 0, 0, 2, 0, 0, 0, 0, 0, 1]
    assert (series.unit, series.date(3)) == ("days", pd.Timestamp("2024-03-04"))
    assert read(TRACKER, start="2024-02-28", end="2024-03-12").end == 14
    assert series.between(3).origin == pd.Timestamp("2024-03-04")


def test_rows_are_left_out_only_on_request_and_never_silently(read):
    assert "3 of 4 rows" in read(TRACKER, exclude={"resolution": "declined"}).source
    assert read(TRACKER, only={"Resolution": ["Fixed", ""]}).total == 3
    with pytest.warns(rb.DataWarning, match="Did you mean 'Declined'"):
        read(TRACKER, exclude={"Resolution": "Decline"})
    with pytest.warns(rb.DataWarning, match="after end: 5"):
        assert read(TRACKER, end="2024-03-09").total == 3


def test_zones_and_short_spans(read):
    text = "created_at\n2024-03-01T23:30:00Z\n2024-03-02T03:10:00+02:00\n"
    assert read(text).counts.tolist() == [1, 0, 1]
    assert read(text, timezone="Asia/Tokyo").origin == pd.Timestamp("2024-03-02 08:00")


@pytest.mark.parametrize(
    ("text", "ends", "counts"),
    [
        ("week,defects\n1,5\n2,0\n4,2\n", [1, 2, 4], [5, 0, 2]),
        ("week,new bugs\n31,5\n32,0\n33,2\n", [1, 2, 3], [5, 0, 2]),
        ("Week,Found\n0,5\n1,0\n2,2\n", [1, 2, 3], [5, 0, 2]),
        ("interval,faults\n1,5\n2,0\n3,2\n", [1, 2, 3], [5, 0, 2]),
        ("week,defects,cumulative\n1,5,5\n2,1,6\n3,2,8\n", [1, 2, 3], [5, 1, 2]),
        ("week,cumulative\n1,5\n2,5\n3,7\n", [1, 2, 3], [5, 0, 2]),
        ("Time (h),Failures (cumulative)\n4,5\n9,5\n11,7\n", [4, 9, 11], [5, 0, 2]),
        ("failures,time\n1,3\n2,3\n3,7\n", [3, 3, 7], [1, 1, 1]),
        ("Time between failures (h)\n1\n2\n4\n", [1, 3, 7], [1, 1, 1]),
        ("number,closedAt,createdAt\n1,,2024-01-01\n2,,2024-01-02\n", [1, 2], [1, 1]),
        ("id,raised,closed\n1,2024-01-01,2024-02-01\n2,2024-01-02,\n", [1, 2], [1, 1]),
        ("date,defects found\n2024-01-01,5\n2024-01-08,4\n", [7, 14], [5, 4]),
        ("count\n5\n0\n2\n", [1, 2, 3], [5, 0, 2]),
        ("interval\n3\n0\n4\n", [3, 3, 7], [1, 1, 1]),
        ("x\n3\n3\n7\n", [3, 3, 7], [1, 1, 1]),
        ("date,bugs\n2024-01-01,5\n2024-01-08,4\n2024-01-22,1\n", [7, 14, 21, 28], [5, 4, 0, 1]),
        ("month,bugs\n2024-01-01,5\n2024-02-01,4\n2024-03-01,1\n", [31, 60, 90], [5, 4, 1]),
    ],
)
def test_layouts(read, text, ends, counts):
    series = read(text)
    assert (series.times.tolist(), series.counts.tolist()) == (ends, counts)


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        (TRACKER + "A-5,x,,Fixed\n", {}, "bugs.csv, row 6, column 'Created'"),
        (TRACKER + "A-5,x,soon,Fixed\n", {}, "row 6, column 'Created': 'soon'"),
        (TRACKER, {"date": "Creatd"}, "Did you mean 'Created'"),
        (TRACKER, {"date": "Created", "time": "Key"}, "one of date, time and interval"),
        (TRACKER, {"end": "tomorrow"}, "end must be a date"),
        (TRACKER, {"start": "2025-01-01"}, "between start and end"),
        ("a,b\n1,2\n", {}, "cannot tell which column"),
        ("time\n5\n3\n", {}, "row 3, column 'time'.*interval"),
        ("time\n5\n-3\n", {}, "row 3.*negative"),
        ("week,count\n1,2\n2,1.5\n", {}, "row 3, column 'count'"),
        ("hours,count\n40,2\n40,1\n", {}, "row 3.*no length"),
        ("week,cumulative bugs\n1,5\n2,4\n", {}, "row 3.*cannot fall"),
        ("week,bugs,failures\n1,5,2\n2,4,2\n", {}, "set count to one of"),
        (
            "date\n1970-01-01\n" + "".join(f"2024-01-{d}\n" for d in range(10, 30)),
            {},
            "row 2.*decades",
        ),
    ],
)
def test_bad_files(read, text, options, message):
    with pytest.raises(rb.InputError, match=message):
        read(text, **options)


def test_a_running_total_is_suspected(read):
    with pytest.warns(rb.DataWarning, match="running total"):
        read("failures\n5\n9\n12\n14\n15\n15\n")


def test_numbered_periods_keep_their_numbers(read):
    series = read("week,bugs\n31,9\n32,5\n33,2\n", start=31, end=35)
    assert (series.offset, series.times.tolist()) == (31, [1, 2, 4])
    assert read("week,bugs\n31,9\n32,5\n", start=28).times.tolist() == [3, 4]


@pytest.mark.parametrize("rows", ["1,9\n2,5\n3,2", "2024-01-01,9\n2024-02-01,5\n2024-03-01,2"])
def test_counts_under_an_unknown_heading_are_suspected(read, rows):
    with pytest.warns(rb.DataWarning, match="evenly spaced.*'tickets'"):
        read(f"month,tickets\n{rows}\n")


def test_stories_and_duplicates_are_noticed(read):
    text = "Created,Issue Type\n2024-01-01,Bug\n2024-01-02,Story\n2024-01-09,Sub-task\n"
    with pytest.warns(rb.DataWarning, match=r"2 of the 3 rows.*Issue Type=Story\|Sub-task"):
        read(text)
    assert read(text, exclude={"Issue Type": "Story|Sub-task"}).total == 1
    assert read(text, only={"issue type": "Story"}).total == 1
    with pytest.warns(rb.DataWarning, match="'Duplicate' in 'Resolution'"):
        read(TRACKER.replace("Declined", "Duplicate"))


def test_laplace_by_hand():
    assert FailureSeries.from_times([1, 2, 3], end=10).laplace == pytest.approx(-1.8)
    assert FailureSeries.from_times([1, 2, 3, 10]).laplace == pytest.approx(-1.8)
    assert FailureSeries.from_counts([4, 1, 1]).laplace == pytest.approx(-3 / np.sqrt(8 / 12 * 6))


@settings(max_examples=8)
@given(st.integers(0, 10**6), st.floats(0, 2))
def test_segments_against_all_partitions(seed, penalty):
    times = np.random.default_rng(seed).weibull(0.6, 15).cumsum()
    edges = np.append(0, times)

    def gain(first, last):
        width = edges[last] - edges[first]
        share = (times[first:last].mean() - edges[first]) / width
        best = optimize.minimize_scalar(lambda x: share * x + np.log(-np.expm1(-x) / x), (0.1, 0.2))
        return (last - first) * (np.log((last - first) / width) - best.fun) - penalty

    gains = {(a, b): gain(a, b) for a, b in combinations(range(16), 2) if b - a >= 4}
    options = [(0, *cuts, 15) for size in range(3) for cuts in combinations(range(1, 15), size)]
    best = max(options, key=lambda cuts: sum(gains.get(part, -np.inf) for part in pairwise(cuts)))
    parts = FailureSeries.from_times(times).segments(least=4, penalty=penalty)
    assert [part.total for part in parts] == np.diff(best).tolist()
    assert np.concatenate([part.times + part.offset for part in parts]) == pytest.approx(times)


def test_a_new_release_starts_a_segment():
    release = np.round(30 * np.exp(-np.arange(20) / 7))
    assert len(FailureSeries.from_counts(release).segments()) == 1
    parts = FailureSeries.from_counts(np.tile(release, 3)).segments()
    assert [part.offset for part in parts] == [0, 20, 40]
    assert len(FailureSeries.from_times([2]).segments()) == 1


def test_musas_series(musa, lyu):
    assert len(musa()) == len(musa(daily=True)) == 16
    np.testing.assert_array_equal(musa()["sys1"].times, lyu["SYS1"])
    assert musa()["sys1"].end == 91_208
