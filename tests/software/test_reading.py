import ast
import re
import warnings

import pandas as pd
import pytest

import relbench as rb
from relbench import software
from relbench.core._tables.studies import guess
from relbench.core._tables.table import load_table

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
    assert (series.time_unit, series.date(3)) == ("days", pd.Timestamp("2024-03-04"))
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
        ("week,bugs\n2024-W10,1\n2024-W9,5\n2024-W11,2\n", {}, "row 3, column 'week'.*sort"),
        ("time\n5\n-3\n", {}, "row 3.*negative"),
        ("week,count\n1,2\n2,1.5\n", {}, "row 3, column 'count'"),
        ("hours,count\n40,2\n40,1\n", {}, "row 3.*no length"),
        ("week,cumulative bugs\n1,5\n2,4\n", {}, "row 3.*cannot fall"),
        ("week,bugs,failures\n1,5,2\n2,4,2\n", {}, "'failures', 'bugs' could each hold"),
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
    with pytest.raises(rb.InputError, match="evenly spaced.*'oopses'"):
        read(f"month,oopses\n{rows}\n")
    assert read(f"month,oopses\n{rows}\n", count="oopses").total == 16
    assert read(f"month,oopses\n{rows}\n", count=False).total == 3


def test_stories_and_duplicates_are_noticed(read):
    text = "Created,Issue Type\n2024-01-01,Bug\n2024-01-02,Story\n2024-01-09,Sub-task\n"
    with pytest.warns(rb.DataWarning, match=r"2 of the 3 rows.*'Issue Type': 'Story\|Sub-task'"):
        read(text)
    assert read(text, exclude={"Issue Type": "Story|Sub-task"}).total == 1
    assert read(text, only={"issue type": "Story"}).total == 1
    with pytest.warns(rb.DataWarning, match="'Duplicate' in 'Resolution'"):
        read(TRACKER.replace("Declined", "Duplicate"))


HOURS_TO_FIX = """Bug ID,ASSIGNED,RESOLVED,HOURS
1,2024-01-03T10:00:00Z,2024-01-04T10:00:00Z,24
2,2024-01-05T09:00:00Z,2024-01-05T14:00:00Z,5
3,,2024-01-20T08:00:00Z,
4,2024-01-19T12:00:00Z,2024-01-21T12:00:00Z,48
5,2024-02-15T12:00:00Z,2024-02-15T15:00:00Z,3
"""
JIRA = """Summary,Issue key,Issue id,Issue Type,Resolution,Updated,Created,Votes,Sprint,Sprint,Spent
a,P-3,10003,Bug,,20/Mar/24 9:00 AM,14/Mar/24 1:05 PM,0,3,4,3600
b,P-2,10002,Bug,Fixed,21/Mar/24 9:00 AM,03/Mar/24 10:15 AM,2,2,,
c,P-1,10001,Bug,Fixed,22/Mar/24 9:00 AM,01/Mar/24 11:59 PM,1,1,2,600
"""
BUGZILLA = """"Bug ID","Product","Severity","Resolution","Summary","Changed","Opened"
7,"Core","normal","FIXED","a","2024-05-01 10:00:00","2024-03-01 08:00:00"
9,"Core","enhancement"," ---","b","2024-05-02 10:00:00","2024-03-09 08:00:00"
12,"Core","major","DUPLICATE","c","2024-05-03 10:00:00","2024-03-11 08:00:00"
15,"Core","major","FIXED","d","2024-05-03 10:00:00","2024-03-30 08:00:00"
"""
GITHUB = """number,title,labels,comments,created_at,closed_at,pull_request
41,a,bug,3,2024-03-20T10:00:00Z,,
37,b,"docs,enhancement",0,2024-03-12T10:00:00Z,2024-03-13T10:00:00Z,
30,c,,1,2024-03-10T10:00:00Z,,https://example.org/pull/30
28,d,"bug,question",9,2024-03-01T10:00:00Z,,
"""


def pasted(text):
    """The keywords that a message spells out."""
    call = ast.parse(f"read({text.partition('  #')[0]})", mode="eval").body
    return {keyword.arg: ast.literal_eval(keyword.value) for keyword in call.keywords}


@pytest.mark.parametrize(
    ("text", "columns", "total", "end"),
    [
        ("FN,IF,FT\n1,3,3\n2,30,33\n3,0,33\n4,81,114\n", {"time": "FT"}, 4, 114),
        ("FN,IF,FT\n1,3,3\n2,3,6\n3,3,9\n", {"time": "FT"}, 3, 9),
        ("IF,Day of failure\n3,1\n30,2\n9,9\n", {"interval": "IF"}, 3, 42),
        ("FN,IF\n1,3\n2,30\n3,0\n4,81\n", {"interval": "IF"}, 4, 114),
        ("T,FC,CFC\n40,9,9\n95,8,17\n160,0,17\n", {"time": "T", "count": "FC"}, 17, 160),
        ("T,CFC\n1,9\n2,17\n3,17\n4,20\n", {"time": "T", "cumulative": "CFC"}, 20, 4),
        ("T,FC,E,F,C\n1,2,0.5,1,4\n2,1,0.1,2,3\n", {"time": "T", "count": "FC"}, 3, 2),
        ("week,total bugs\n1,4\n2,7\n3,8\n", {"time": "week", "cumulative": "total bugs"}, 8, 3),
        ("week,total bugs\n1,4\n2,7\n3,2\n", {"time": "week", "count": "total bugs"}, 13, 3),
        (
            "day,bugs logged,bugs closed\n1,4,0\n2,1,3\n",
            {"time": "day", "count": "bugs logged"},
            5,
            2,
        ),
        (JIRA, {"date": "Created"}, 3, 14),
        ("bug_id,delta_ts,creation_ts\n1,2024-02-01,2024-01-01\n", {"date": "creation_ts"}, 1, 1),
        (
            "bug id,seen,fixed,hours\n1,2024-01-01,2024-01-02,3\n2,2024-01-09,,7\n",
            {"date": "seen"},
            2,
            9,
        ),
        (
            'id,created,summary\n"1","2024-01-03","says \\"no\\", stops"\n',
            {"date": "created"},
            1,
            1,
        ),
    ],
)
def test_the_layouts_of_other_tools(read, tmp_path, text, columns, total, end):
    series = read(text)
    assert (series.provenance.columns, series.total, series.end) == (columns, total, end)
    assert guess("software_defects", load_table(tmp_path / "bugs.csv")).columns == columns


def test_naming_one_column_leaves_the_others_to_be_found(read):
    text = "T,FC\n40,9\n95,8\n160,9\n240,7\n330,6\n450,6\n600,4\n800,4\n1050,2\n1400,1\n"
    for options in ({}, {"time": "T"}, {"count": "FC"}):
        series = read(text, **options)
        assert (series.total, series.end) == (56, 1400)


def test_the_time_to_fix_is_no_test_time(read):
    with pytest.raises(rb.InputError, match="when each defect was reported") as refusal:
        read(HOURS_TO_FIX)
    with pytest.warns(rb.DataWarning, match="left out row 4"):
        series = read(HOURS_TO_FIX, **pasted(str(refusal.value).splitlines()[1].strip()))
    assert (series.total, series.provenance.left_out.index.tolist()) == (4, [4])


@pytest.mark.parametrize(
    ("text", "options", "totals"),
    [
        (HOURS_TO_FIX, {}, [4, 5, 4]),
        (TRACKER + "A-5,x,soon,Fixed\n", {}, [4]),
        ("time\n5\n3\n9\n", {}, [3]),
        ("gap\n5\n3\n9\n", {"time": "gap"}, [3]),
        ("hours,count\n40,2\n40,1\n", {}, [3]),
        ("system,time\na,3\na,9\na,11\nb,1\nb,7\n", {}, [3, 2]),
        ("week,tickets\n1,5\n2,3\n", {}, [8, 2]),
        ("week,bugs,failures\n1,5,2\n2,4,2\n", {}, [4, 9]),
        ("T,FC,CFC\n1,5,5\n2,3,9\n", {}, [8, 9]),
        ("week,x\n1,5\n2,8\n3,9\n", {}, [9, 22, 3]),
        ("effort,bugs\n10,5\n25,3\n30,4\n70,1\n", {}, [13, 13, 13]),
        ("title,created,known bugs\na,2024-01-01,3\nb,2024-01-05,2\n", {}, [2, 5]),
        ("date\n1970-01-01\n" + "".join(f"2024-01-{d}\n" for d in range(10, 30)), {}, [20]),
    ],
)
def test_every_suggested_option_works_when_pasted(read, text, options, totals):
    with pytest.raises(rb.InputError) as refusal:
        read(text, **options)
    choices = [pasted(line.strip()) for line in str(refusal.value).splitlines()[1:]]
    with warnings.catch_warnings(action="ignore", category=rb.DataWarning):
        assert [read(text, **options | choice).total for choice in choices] == totals


@pytest.mark.parametrize(
    ("text", "options", "total"),
    [
        (BUGZILLA, {}, 2),
        (BUGZILLA, {"exclude": {"resolution": " ---"}}, 2),
        (GITHUB, {}, 2),
        ("week,test hours,bugs\n1,40,9\n2,10,3\n3,80,5\n", {}, 17),
        ("failures\n5\n9\n12\n14\n", {}, 14),
        ("x\n5\n9\n12\n14\n", {"count": "x"}, 14),
        ("time,x\n40,9\n95,8\n160,9\n300,2\n", {}, 28),
    ],
)
def test_the_options_in_warnings_settle_them(read, text, options, total):
    with pytest.warns(rb.DataWarning) as caught:
        read(text, **options)
    for warning in caught:
        for name, value in pasted(re.split(", set ", str(warning.message))[-1]).items():
            merged = options.get(name, {}) | value if isinstance(value, dict) else value
            options = options | {name: merged}
    assert read(text, **options).total == total


def test_rows_left_out_from_among_intervals_are_mentioned(read):
    with pytest.warns(rb.DataWarning, match="not counted as test time"):
        read("interval,kind\n3,a\n9,b\n4,a\n", exclude={"kind": "b"})


def test_the_record_and_the_unit(read):
    series = read("Test time (h),kind\n3,a\n9,b\n14,a\n30,a\n", only={"kind": "a"}, start=5)
    assert (series.time_unit, series.total, series.provenance.rows_used) == ("hours", 2, 2)
    assert series.provenance.left_out.index.tolist() == [2, 3]


@pytest.mark.filterwarnings("error::relbench.DataWarning")
def test_a_cost_beside_daily_reports_is_no_count():
    days = pd.date_range("2025-01-01", periods=4)
    series = software.read_failures(pd.DataFrame({"created": days, "Cost": [20, 40, 10, 70]}))
    assert repr(series).startswith("4 failures")
