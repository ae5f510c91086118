import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relbench as rb
from relbench import growth


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        path = tmp_path / "log.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        return growth.read_log(path, **options)

    return read


def outages(log):
    return list(zip(log.down.tolist(), log.up.tolist(), strict=True))


@pytest.mark.parametrize(
    "text",
    [
        "system,down,up|b,30,36|a,10,12",
        "Asset;Failure mode;Outage start;Outage end|a;seal;10,0;12,0|b;leak;30,0;36,0",
        "ticket_id,node,failedAt,restoredAt|1,a,10,12|2,b,30,36",
        "machine,failure_time,repair_time|a,10,12|b,30,36",
        "machine,failure_time,repair_time|a,10,2|b,30,6",
        "unit,down_hours,Duration (min)|a,10,120|b,30,360",
        "unit,down_hours,downtime|a,10,2:00|b,30,6:00:00",
        "unit,failure,time to repair|a,10,2|b,30,6",
        "unit,down time,up time,failure mode|a,10,12,1|b,30,36,2",
        "unit,down_hours,Duration in hour(s)|a,10,2|b,30,6",
        "unit,down_hours,duration_ms|a,10,7200000|b,30,21600000",
        "Anlage;Ausfall (Std.);Ausfalldauer (Minuten)|a;10,0;120|b;30,0;360",
        "unit,failure,repair start,repair end|a,10,11,12|b,30,31,36",
    ],
)
def test_columns_are_detected(read, text):
    assert sorted(outages(read(text))) == [(10, 12), (30, 36)]


@pytest.mark.parametrize(
    "text",
    [
        "system,down,up|a,2025-03-29 23:00,2025-03-30 05:00",
        "system,down,up|a,2025-03-29T22:00:00Z,2025-03-30T05:00:00+02:00",
        "system,down,up|a,29/03/2025 23:00,30/03/2025 05:00",
        "system,down,duration_min|a,29.03.2025 23:00,300",
        "system,Start date,Start time,End date,End time|a,2025-03-29,23:00,2025-03-30,05:00",
    ],
)
def test_the_night_the_clocks_change_is_an_hour_shorter(read, text):
    log = read(text, start="2025-03-29", end="2025-03-31", timezone="Europe/Berlin")
    assert outages(log) == [(23, 28)] and log.end == [47]
    assert log.origin == pd.Timestamp("2025-03-28 23:00Z") and log.time_unit == "hours"


@pytest.mark.parametrize(
    "text",
    [
        "Maschine;Störungsbeginn;Störungsende|a;02.01.2025 22:00;02.01.2025 24:00",
        "asset,date,start,end|a,2025-01-02,22:00,24:00",
        "asset,date,down time,up time|a,2025-01-02,10:00 PM,24:00",
        "asset,date,down time,duration (h)|a,2025-01-02,22:00,2",
        "asset,date,time,Down Time (h)|a,2025-01-02,22:00,2",
        "asset,date,DownTime|a,2025-01-02 22:00,2:00",
        "asset,failed,repair time|a,2025-01-02 22:00,2:00",
        "asset,date,up time (h),down time (h)|a,2025-01-02 22:00,22,2",
        "asset,start,end,Down time|a,2025-01-02 22:00,2025-01-03 00:00,120",
        "asset,Start date,Start time,End date,End time,due|a,2/1/25,22:00,3/1/25,0:00,31/1/25",
    ],
)
def test_days_clocks_and_lengths_are_told_apart(read, text):
    assert outages(read(text, start="2025-01-01")) == [(46, 48)]


def test_arguments_follow_the_order_of_day_and_month_in_the_log(read):
    log = read("down,up|13/01/2025,14/01/2025", start="01/01/2025", end="01/02/2025", unit="days")
    assert log.end == [31]


def test_a_frame_may_have_its_systems_in_the_index_or_its_columns_numbered():
    frame = pd.DataFrame([["a", 1, 2], ["b", 5, 6]])
    assert growth.read_log(frame, system=0, down=1, up=2).systems == ("a", "b")
    frame.columns = ["system", "down", "up"]
    assert growth.read_log(frame.set_index("system")).systems == ("a", "b")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("system,down,up|Pump A,1,2|pump  a,3,4", "row 3: 'pump  a' resembles 'Pump A'"),
        ("system,down,up|a,1,2||Exported by the planner", "row 4: taken as a system"),
    ],
)
def test_doubtful_systems_are_reported(read, text, message):
    with pytest.warns(rb.DataWarning, match=message):
        assert read(text).fleet_size == 2


def test_every_lookalike_is_named(read):
    with pytest.warns(rb.DataWarning, match="'A' resembles 'a'.*check 'b.' too"):
        assert read("system,down,up|a,1,2|A,3,4|b,1,2|b.,3,4").fleet_size == 4


def test_without_a_start_time_zero_is_the_first_failure():
    down = pd.to_datetime(["2025-01-01", "2025-01-03"])
    frame = pd.DataFrame({"down": down, "up": down + pd.Timedelta(hours=12)})
    with pytest.warns(rb.DataWarning) as caught:
        log = growth.read_log(frame, unit="days", end=4)
    assert "start='2025-01-01'" in str(caught[0].message) and "not counted" in str(
        caught[1].message
    )
    assert outages(log) == [(0, 0.5), (2, 2.5)] and (log.failures, log.availability) == (1, 0.75)
    lengths = pd.DataFrame({"down": down, "duration": pd.to_timedelta(["12h", "36h"])})
    assert outages(growth.read_log(lengths, start="2024-12-31")) == [(24, 36), (72, 108)]


def test_overlaps_are_merged_and_reported(read):
    with pytest.warns(rb.DataWarning, match="rows 2, 4, 7: merged"):
        log = read("system,down,up|a,8,12|a,1,10|a,2,3|b,2,3|a,20,20|b,2,3")
    assert outages(log) == [(1, 12), (20, 20), (2, 3)] and "merged" in log.notes[-1]


@pytest.mark.filterwarnings("ignore::relbench.DataWarning")
@given(st.lists(st.tuples(*[st.integers(0, n) for n in (2, 30, 6)]), min_size=1, max_size=20))
def test_downtime_is_that_of_the_union(rows):
    frame = pd.DataFrame(rows, columns=["system", "down", "duration"])
    log = growth.read_log(frame, start=3, end=28)
    down = {
        (j, t) for j, first, length in rows for t in range(first, first + length) if 3 <= t < 28
    }
    assert log.downtime == len(down)
    for clock in ("calendar", "operating"):
        _, start, stop, _ = log.spells(clock=clock)
        assert np.all(stop >= start) and np.sum(stop - start) == 25 * log.fleet_size - len(down)


def test_open_outages_and_systems_that_never_failed(read):
    log = read("system,down,up|007,5,|7,1,30|c,,", end=20, systems=["d"], fleet_size=5)
    assert log.systems[:4] == ("007", "7", "c", "d") and log.open.all()
    assert log.by_system["downtime"].tolist() == [15, 19, 0, 0, 0]
    assert log.by_system["down at end"].tolist() == [True, True, False, False, False]
    assert log.availability == pytest.approx(0.66) and not log.spells("repair").complete.any()
    assert outages(log.select(7, "c").until(10)) == [(1, 10)] and len(log.select("d")) == 0
    with pytest.warns(rb.DataWarning) as caught:
        read("system,down,up|a,5,|a,8,9", end=20)
    assert "row 2: the outage has no end" in str(caught[-1].message)


def test_each_system_has_its_own_period(read):
    text = "system,down,up,installed,seen until|a,5,6,2,10|b,7,9,4,20"
    for options in (
        {"start": "installed", "end": "seen until"},
        {"start": {"a": 2, "b": 4}, "end": pd.Series({"a": 10, "b": 20})},
    ):
        log = read(text, **options)
        assert (log.start.tolist(), log.end.tolist()) == ([2, 4], [10, 20])
    assert outages(read(text, start="installed", from_start=True)) == [(3, 4), (3, 5)]
    assert read(text, end="own").end.tolist() == [6, 9] and read(text).end.tolist() == [9, 9]


def test_dates_saved_as_serial_numbers_are_noticed(read):
    text = "down|" + "|".join(str(45_000 + day) for day in range(1, 6))
    with pytest.warns(rb.DataWarning, match="stand for dates"):
        read(text)
    assert read(text, start=45_000, from_start=True).down.tolist() == [1, 2, 3, 4, 5]


def test_failures_only_keep_their_ties(read):
    log = read("system,hours,event|a,5,1|a,5,1|a,9,0|b,7,0")
    assert (log.failures, log.has_repairs, log.end.tolist()) == (2, False, [9, 7])


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("down,up|1,2|5,4", {"drop_invalid": True}, "row 3: left out, because the repair"),
        ("down,up|1,2|5,6", {"end": 4}, "row 3: left out, because the failure comes after"),
        ("down,up|1,2|5,6", {"start": 4}, "row 2: left out, because the outage is over"),
        ("system,down,up|a,1,2|a,,", {}, "row 3: left out, because it has no time"),
        ("ship,down,up|a,1,2", {}, "if one of 'ship' names the system"),
    ],
)
def test_nothing_is_dropped_silently(read, text, options, message):
    with pytest.warns(rb.DataWarning, match=message):
        assert len(read(text, **options)) == 1


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("down,up|1,2|5,4|9,8", {}, "(?s)log.csv, rows 3, 4, column 'up': .* drop_invalid=True"),
        ("down,duration|1,-2", {}, "row 2, column 'duration': the repair ends before"),
        ("down,up|1,2|,4", {}, "row 3, column 'down': the time of failure is missing"),
        ("down,up|1,2|3,4|soon,6", {}, "row 4, column 'down': 'soon' is not a number"),
        ("down,up|-1,2", {}, "row 2, column 'down': the time is negative"),
        ("down,up|1,2", {"down": "dwn"}, "Did you mean 'down'"),
        ("down,up|1,2", {"down": "up", "system": "up"}, "two roles"),
        ("down,up|1,2", {"start": 5, "end": 3}, "the end is not after the start"),
        ("down,up|1,2", {"end": "soon"}, "end must be a number"),
        ("start,down time|10,2", {}, "may be a moment or a length"),
        ("start,end|10:00,11:00", {}, "need one column with their dates"),
        ("x,y|1,2", {}, "down='y'"),
        ("time between failures|1|2", {}, "from when does"),
        ("node,host,down|a,b,1", {}, "'node', 'host' could each hold"),
        ("system,down|a,1|b,2", {"fleet_size": 1}, "2 systems by name"),
        ("system,down|a,1", {"fleet_size": 1e9}, "limit"),
        ("system,down|a,1", {"end": {"b": 3}}, "no system 'b'"),
        ("system,down|a,1|,2", {}, "row 3, column 'system': the cell is empty"),
        ("hours,failed|1,0|2,0", {}, "row 3: .* another end of observation"),
        ("down,up|03/04/2025,05/04/2025", {}, "dayfirst"),
        ("down,duration|2025-04-03,5", {}, "duration_unit"),
        ("down,up|2025-04-03 10:00Z,2025-04-03 11:00", {}, "timezone="),
        ("down,up|2025-04-03,2025-04-04", {"start": 0}, "start must be one"),
        ("down,up|2025-04-03,2025-04-04", {"start": "spring"}, "'spring' is not a date"),
        ("down|2025-10-26 02:30", {"timezone": "Europe/Berlin"}, "daylight saving"),
    ],
)
def test_bad_input(read, text, options, message):
    with pytest.raises(rb.InputError, match=message):
        read(text, **options)


def test_names_stay_text(read):
    log = read("system,down,up|<script>,1,2|$x^$,3,4")
    assert "<script>" not in log._repr_html_()
    log.plot().figure.canvas.draw()


def test_times_too_close_for_the_fast_sort_are_still_in_order():
    down = np.r_[1e9, 1e-12 * np.random.default_rng(1).permutation(np.arange(1, 50))]
    log = growth.read_log(pd.DataFrame({"system": np.arange(50) % 2, "down": down}))
    assert log.down.tolist() == [*sorted(down[::2]), *sorted(down[1::2])]


@given(
    st.lists(st.tuples(st.integers(0, 3), st.integers(1, 40)), min_size=1, max_size=30),
    st.sampled_from([["system", "down"], ["down"], ["system"], []]),
)
def test_the_order_of_the_rows_does_not_matter(rows, order):
    frame = pd.DataFrame(rows, columns=["system", "down"]).drop_duplicates()
    log = growth.read_log(frame.sort_values(order), end=50)
    found = list(zip(log.system.tolist(), log.down.tolist(), strict=True))
    assert found == sorted(found)
    assert sorted((int(log.systems[j]), time) for j, time in found) == sorted(set(rows))
