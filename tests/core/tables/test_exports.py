"""Exports of maintenance systems, loggers and trackers, across the topics. The rows are synthetic.

Each case is read by taking the first answer to every question, as many times as it says.
"""

import warnings
from math import inf

import pytest

import relbench as rb
from relbench import growth, lifedata, software
from relbench.core._tables.questions import Question


@pytest.fixture
def read(tmp_path):
    def run(reader, text, questions=0, **options):
        path = tmp_path / "table.csv"
        path.write_text(text.replace("|", "\n"), encoding="utf-8")
        with warnings.catch_warnings(record=True, action="always") as caught:
            for _ in range(questions):
                with pytest.raises(Question) as asked:
                    reader(path, **options)
                options |= asked.value.choices[0].options
            result = reader(path, **options)
        run.warnings = " ".join(str(warning.message) for warning in caught)
        return result

    return run


DAY = "Machine,Date,"
SPAN = "A,2025-01-13 08:00,2025-01-13 10:00"
STATES = (
    "|2025-01-13 08:00,A,{0}|2025-01-13 10:00,A,{1}|2025-01-14 08:00,B,{0}|2025-01-14 09:00,B,{1}"
)


@pytest.mark.parametrize(
    ("text", "questions", "failures", "downtime"),
    [
        (DAY + "Duration,UoM|A,2025-01-03,90,min|B,2025-02-03,2,h|A,2025-03-03,1,d", 0, 3, 27.5),
        (DAY + "Breakdown dur.,Unit|A,2025-01-03,2.5,H|B,2025-02-03,240,MIN", 0, 2, 6.5),
        (DAY + "Downtime hrs,Downtime mins|A,2025-01-03,1,30|B,2025-02-03,,45", 1, 2, 2.25),
        (DAY + "Downtime (h),Downtime (min)|A,2025-01-03,1.5,90|B,2025-02-03,2,120", 0, 2, 3.5),
        (DAY + "Days,Hours,Minutes|A,2025-01-03,1,1,30|A,2025-03-03,0,2,0", 1, 2, 27.5),
        (DAY + "Repair time (h),Total downtime (h)|A,2025-01-03,2,3|A,2025-03-03,4,6", 1, 2, 9),
        (DAY + "Duration|A,2025-01-03,PT2H|B,2025-02-03,P1DT30M|B,2025-03-03,1h30", 0, 3, 28),
        ("Machine;Date;Downtime|A;13.01.2025;1,5 h|B;14.01.2025;120 min", 0, 2, 3.5),
        (DAY + "Start,End|A,2025-01-03,0800,0930|B,2025-02-03,2330,0015", 0, 2, 2.25),
        (DAY + "Start,Stop|A,2025-01-03,800,930|B,2025-02-03,1400,1415", 1, 2, 1.75),
        (DAY + "From,To|A,2025-01-13,08.30,10.00|B,2025-01-14,14.00,16.00", 0, 2, 3.5),
        (DAY + "Start,End|A,2025-01-13,8h30,10h|B,2025-01-14,14h00,16h00", 0, 2, 3.5),
        (DAY + "Start time,End time|A,45670,0.25,0.375|B,45671,0.5,0.75", 0, 2, 9),
        ("EQUNR,AUSVN,AUZTV,AUSBS,AUZTB|A,20250114,230000,20250115,010000", 0, 1, 2),
        ("Machine,Year,Month,Day,Downtime (h)|A,2025,1,3,2|A,2025,Mar,13,1", 0, 2, 3),
        ("Anlage;Beginn;Ende|A;31. Mär 2025 23:00;1. Apr 2025 01:00", 0, 1, 2),
        ("Équipement;Début;Fin|A;3 août 2025 08h00;3 août 2025 10h30", 0, 1, 2.5),
        ("ASSET,START,END|A,13-JAN-25 11.00.00.000000 AM,13-JAN-25 01.00.00.000000 PM", 0, 1, 2),
        (f"Asset,Down,Up|{SPAN}|B,2025-12-30 00:00,ongoing", 0, 2, 26),
        (DAY + "Downtime (h)|A,2025-01-03,2|B,2025-01-13,1|A,2025-12-30,still down", 0, 3, 27),
        (f"Asset,Start,End,Status|{SPAN},Closed|B,,,Cancelled|B{SPAN[1:]},Duplicate", 1, 1, 2),
        (f"Asset,Start,End,Is Deleted|{SPAN},false|B{SPAN[1:]},true", 1, 1, 2),
        (DAY + "Downtime (h)|A,2025-01-03,2|A,2025-01-03,1|B,2025-01-13,3", 0, 3, 6),
        (DAY + "Downtime (h),WO|A,2025-01-03,2,7|A,2025-01-03,2,7|A,2025-01-03,2,8", 0, 2, 4),
        (DAY + "Downtime (h),No. of stops|A,2025-01-03,2,3|A,2025-01-04,4,5", 1, 8, 6),
        ("Time,Tag,Running" + STATES.format(0, 1), 1, 2, 3),
        ("Time,Tag,Alarm" + STATES.format("ON", "OFF"), 1, 2, 3),
        ("Time,Tag,State" + STATES.format("FAULT", "NORMAL"), 1, 2, 3),
        (
            "Time,Tag,Running|2025-01-03 06:00,A,1|2025-01-03 07:00,A,0|"
            "2025-01-03 08:00,A,0|2025-01-03 09:00,A,1",
            1,
            1,
            2,
        ),
        (f"Asset,Start,End,State|{SPAN},Down|A,2025-01-13 10:00,2025-01-14 00:00,Running", 1, 1, 2),
        (DAY + "Start,End|A,2025-01-03,8.5,10.25|B,2025-02-03,14,16.75", 1, 2, 4.5),
        (
            "Machine,Failure,,Restored,|,Date,Time,Date,Time|A,2025-01-03,23:00,2025-01-04,01:00",
            0,
            1,
            2,
        ),
        ("Machine,Date,Time,Date,Time|A,2025-01-03,23:00,2025-01-04,01:00", 2, 1, 2),
        (f"Asset,Start,End|{SPAN}|Asset,Start,End|B{SPAN[1:]}|2 rows selected.", 0, 2, 4),
        (
            DAY + "Downtime (h)|A,2025-01-03,2|A,2025-02-03,1|A Total,,3|B,2025-01-13,3|B Total,,3|"
            "Grand Total,,6",
            *(0, 3, 6),
        ),
    ],
)
def test_logs(read, text, questions, failures, downtime):
    log = read(growth.read_log, text, questions, start="2025-01-01", end="2025-12-31")
    assert (log.failures, log.downtime) == (failures, pytest.approx(downtime))
    assert all(len(name) == 1 for name in log.systems)


@pytest.mark.parametrize(
    ("text", "questions"),
    [
        ("System,Event,Time to Event|1,S,0|1,F,120|1,F,400|1,E,1000|2,S,0|2,F,300|2,E,800", 0),
        ("Engine,Age,Cost|1,120,1|1,400,2|1,1000,0|2,300,1|2,800,0", 1),
        ("System,Time,Retired|1,120,0|1,400,0|1,1000,1|2,300,0|2,800,1", 1),
        ("System,Hours (x1000),Event|1,0.12,1|1,0.4,1|1,1,0|2,0.3,1|2,0.8,0", 0),
    ],
)
def test_ends_of_observation(read, text, questions):
    log = read(growth.read_log, text, questions)
    assert (log.down.tolist(), log.end.tolist()) == ([120, 400, 300], [1000, 800])


@pytest.mark.parametrize(
    ("text", "advice"),
    [
        (f"Unit,Start,End,Event type|{SPAN},U1|B{SPAN[1:]},PO", "exclude={'Event type': 'PO'}"),
        (f"Unit,Start,End,Status|{SPAN},Stop|B{SPAN[1:]},Warning", "exclude={'Status': 'Warning'}"),
        (f"Unit,Start,End,Downtime (h)|{SPAN},0.5", "duration='Downtime (h)'"),
        (f"Unit,Start,End,Commissioned|{SPAN},2020-01-01", "start='Commissioned'"),
        (DAY + "Waiting (h),Repair time (h)|A,2025-01-03,1,2", "'Waiting (h)+Repair time (h)'"),
        (DAY + "Downtime (h)|A,2025-01-03,2|B,2025-01-13,|A,2025-06-03,3", "only missing"),
    ],
)
def test_cautions_about_logs(read, text, advice):
    assert advice in " ".join(read(growth.read_log, text).cautions)


def test_times_between_failures_are_added_up(read):
    log = read(growth.read_log, "Pump,TBF (h),TTR (h)|A,120,2|B,10,1|A,40,1|A,300,5", 1)
    assert log.down.tolist() == [120, 162, 463, 10]
    assert log.up.tolist() == [122, 163, 468, 11]


def test_a_suggestion_repeats_the_earlier_exclusions(read):
    text = f"Unit,Start,End,Type,Status|{SPAN},CM,COMP|B{SPAN[1:]},PM,COMP|C{SPAN[1:]},CM,CAN"
    log = read(growth.read_log, text, 1)
    assert "exclude={'Status': 'CAN', 'Type': 'PM'}" in " ".join(log.cautions)


@pytest.mark.parametrize(
    ("text", "questions", "unit"),
    [
        ("Life,Unit,Status|120,h,F|10,days,S|480,h,F", 0, "hours"),
        ("Life,Units,Status|120,km,F|240,km,S|480,km,F", 0, "km"),
        ("Life,Status|120 h,F|10 days,S|480h,F", 0, "hours"),
        ("Cycles (x1000),Status|120,F|240,S|480,F", 0, "thousand cycles"),
        ("Hours|120|240+|480", 0, "hours"),
        ("Nr;Stunden|1;120,0|2;>240,0|3;480,0", 0, "hours"),
        ("Hours|120 F|240 (S)|480 F", 0, "hours"),
        ("Hours,Failure date|120,2025-01-01|240,|480,2025-02-01", 1, "hours"),
        ("Age,Year retired|120,2010|240,|480,2015", 1, ""),
        ("Hours,Notes|120,seal|240,test stopped at 240 h|480,", 1, "hours"),
        ("Hours,Reason for removal|120,seal|240,planned|480,bearing", 1, "hours"),
        ("Hours,Still running?|120,N|240,Y|480,N", 1, "hours"),
        ("Cycles,Result|120,Fail|240,Pass|480,Fail", 0, "cycles"),
        ("Laufzeit [h];Zustand|120;defekt|240;i.O.|480;defekt", 0, "hours"),
        ("Failures (h),Suspensions (h)|120,240|480,", 1, "hours"),
        ("Unit,Hours at failure,Current hours|1,120,900|2,,240|3,480,", 1, "hours"),
        ("Hours at install,Hours at removal,Status|50,170,F|0,240,S|20,500,F", 1, "hours"),
        (
            "Serial,Installed,Failed|1,2024-01-01,2024-04-30|2,2024-08-28,|3,2024-01-01,2025-04-25",
            *(2, "days"),
        ),
        ("Unit,Hours,Status|A,120,F|B,240,S|C,480,F|Mean,280,|Min,120,|Std dev,183.3,", 0, "hours"),
        ("Unit,Hours,Status|A,120,F|B,240,S|C,480,F|,840,", 0, "hours"),
    ],
)
def test_lives(read, text, questions, unit):
    table = read(lifedata.read, text, questions)
    ranges = table.to_frame()[["lower", "upper"]].to_numpy().tolist()
    assert sorted(ranges) == [[120, 120], [240, inf], [480, 480]]
    assert table.time_unit == unit


def test_ranges_in_cells_and_bounds_in_two_units(read):
    marked = read(lifedata.read, "Hours|<24|24-48|>72")
    bounded = read(lifedata.read, "Lower (days),Upper (h)|0,24|1,48|3,")
    for table in (marked, bounded):
        assert table.to_frame().to_numpy().tolist() == [[0, 24, 1], [24, 48, 1], [72, inf, 1]]


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("Hours,Status|120,F|240+,F", "contradicts"),
        ("Life,Status|120 h,F|240 km,F", "cannot all be converted"),
        ("Serial,Status|11,F|12,S|15,F", "holds the times"),
        ("Hours,Units remaining|0,100|100,98|200,95", "seems to count units"),
    ],
)
def test_lives_that_are_refused(read, text, problem):
    with pytest.raises(rb.InputError, match=problem):
        read(lifedata.read, text)


@pytest.mark.parametrize(
    ("text", "role", "column"),
    [
        ("Hours,Status,Bearings|100,F,1|200,F,2|300,S,40", "count", "Bearings"),
        ("Age,Failed,Age at study start|10,1,2|20,0,5|30,1,0", "entry", "Age at study start"),
        ("Hours,Status,Last check (h)|200,F,100|400,F,300|500,S,500", "lower", "Last check (h)"),
    ],
)
def test_columns_that_betray_themselves(read, text, role, column):
    assert read(lifedata.read, text, 1).provenance.columns[role] == column


def test_a_status_in_unknown_words_is_pointed_out(read):
    read(lifedata.read, "Ore,Esito|100,rotto|200,funzionante|300,rotto|400,funzionante")
    assert "failed='Esito'" in read.warnings


def test_a_pile_of_failures_at_the_end_of_a_test(read):
    read(lifedata.read, "Hours|120|1000|560|1000|1000")
    assert "3 share the longest 'Hours'" in read.warnings


@pytest.mark.parametrize("last", ["Mean well,7", "Total loss,7", "Max,3", ",7"])
def test_names_like_summaries_stay(read, last):
    assert len(read(rb.read_table, f"Name,Hours|A,1|B,2|C,3|{last}")) == 4


@pytest.mark.parametrize(
    ("text", "questions"),
    [
        ("Week,Failures|51,9|52,7|1,3|2,1", 0),
        ("Year,Week,Failures|2020,52,9|2020,53,7|2021,1,3|2021,2,1", 0),
        ("Week,Failures|202451,9|202452,7|202501,3|202502,1", 0),
        ("Period,Failures|2025-W02,1|2025-W01,3|2024-W52,7|2024-W51,9", 0),
        ("Month,Defects|11,9|12,7|1,3|2,1", 0),
        ("Month,Defects|Feb 2025,1|Jan 2025,3|Dec 2024,7|Nov 2024,9", 0),
        ("Sprint,Bugs|Sprint 14,1|Sprint 13,3|Sprint 12,7|Sprint 11,9", 0),
        ("Week,Critical,Major,Minor|1,2,3,4|2,1,2,4|3,0,,3|4,0,0,1", 1),
        ("Week,UI bugs,Server bugs|1,5,4|2,3,4|3,0,3|4,0,1", 1),
        ("Week,High,Low,Total|1,5,4,9|2,3,4,7|3,0,3,3|4,0,1,1", 0),
        ("Week,Severity,Defects|1,High,5|1,Low,4|2,High,3|2,Low,4|3,Low,3|4,Low,1", 0),
    ],
)
def test_defects_by_period(read, text, questions):
    series = read(software.read_failures, text, questions)
    assert (series.times.tolist(), series.counts.tolist()) == ([1, 2, 3, 4], [9, 7, 3, 1])


def test_projects_that_each_start_at_week_one_are_not_joined(read):
    text = "Project,Month,Defects|A,11,9|A,12,7|B,1,3|B,2,1"
    assert read(software.read_failures, text, 1).total == 16


@pytest.mark.parametrize("text", ["TBF,Unit|2,h|30,min|5,h", "TBF|2:00:00|0:30:00|5:00:00"])
def test_times_between_defects(read, text):
    series = read(software.read_failures, text)
    assert (series.end, series.time_unit) == (7.5, "hours")


def test_grouped_failures_as_a_running_total(read):
    own = read(growth.fit_grouped, "Hours,Failures|100,5|200,3|300,2")
    running = read(growth.fit_grouped, "Test hours,Cumulative failures|100,5|200,8|300,10")
    assert running.beta == own.beta
    with pytest.raises(rb.InputError, match="start where the one before it ends"):
        read(growth.fit_grouped, "Start,End,Failures|0,100,5|100,200,3|300,400,2")
