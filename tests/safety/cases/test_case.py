import base64
import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import relbench as rb
from relbench import safety
from relbench.workbench import example

PUMP = """format = 1
structure = "pump"
components.pump.failure = { distribution = "exponential", rate = 0.01 }
components.pump.repair = { distribution = "exponential", rate = 0.09 }
"""
START = 'format = 1\n[goals.G]\nclaim = "c"\nevidence = ["E"]\n[evidence.E]\ntext = "t"\n'
MEAN = 0.9 + 0.1 * (1 - math.exp(-1))


@pytest.fixture
def assess(tmp_path):
    (tmp_path / "pump.toml").write_text(PUMP)

    def assess(keys, start=START, **options):
        (tmp_path / "case.toml").write_text(start + keys.replace("; ", "\n"))
        return safety.safety_case(tmp_path / "case.toml", **options)

    return assess


def test_the_example():
    case = safety.safety_case(example("control_room_case.toml"), values={"E2": 0.02})
    assert (case.unsupported, case.open_hazards) == (("G1", "G4", "G5", "G6"), ("H2", "H3"))
    assert (case.holds, case.cycles, case.roots, case.unused) == (False, (), ("G1",), ())
    assert case.evidence["verdict"].tolist() == ["accepted", "met", "met", "pending", "not met"]
    assert list(case.report.sections) == [
        "System description",
        "Quality management report",
        "Safety management report",
        "Technical safety report",
        "Related safety cases",
        "Findings",
    ]
    assert "E5 (not met)" in repr(case.report)
    assert len(case.plot().patches) == 6 + 5 + 2
    assert len(case.plot(goal="G4").patches) == 3 + 2


@given(st.integers(0, 10**6), st.integers(1, 7))
def test_support_and_cycles_against_brute_force(seed, size):
    rng = np.random.default_rng(seed)
    arcs, leaves = rng.random((size, size)) < 0.17, rng.choice(3, size, p=[0.2, 0.7, 0.1])
    cites = [[], ["good"], ["good", "bad"]]
    goals = {
        str(i): {
            "claim": "c",
            "goals": list(map(str, np.flatnonzero(row))),
            "evidence": cites[leaf],
        }
        for i, (row, leaf) in enumerate(zip(arcs, leaves, strict=True))
    }
    evidence = {"good": {"text": "t"}, "bad": {"text": "t", "status": "rejected"}}
    case = safety.safety_case({"goals": goals, "evidence": evidence})
    supported, reach = np.zeros(size, bool), arcs
    for _ in range(size):
        supported = (leaves != 2) & ((leaves == 1) | arcs.any(1)) & ~(arcs & ~supported).any(1)
        reach = reach | reach @ arcs
    assert case.goals["supported"].tolist() == supported.tolist()
    assert case.holds == supported.all()
    groups = {tuple(row) for row in (reach & reach.T) if row.any()}
    assert len(case.cycles) == len(groups)
    for cycle in case.cycles:
        path = np.array(cycle, int)
        assert arcs[path, np.roll(path, -1)].all()
    assert (reach | np.eye(size, dtype=bool))[np.array(case.roots, int)].any(0).all()


def test_a_cycle_is_reported_and_drawn():
    goals = {a: {"claim": "c", "goals": [b], "evidence": ["E"]} for a, b in ("ab", "ba")}
    case = safety.safety_case(
        {"goals": goals, "evidence": {"E": {"text": "t"}, "F": {"text": "t"}}}
    )
    assert (case.cycles, case.unsupported, case.unused) == ((("a", "b"),), ("a", "b"), ("F",))
    assert "a → b → a" in repr(case.report)
    assert any("A cycle" in text.get_text() for text in case.plot().texts)


def test_assumptions_support_nothing_and_a_hazard_needs_a_goal(assess):
    goals = {"G": {"claim": "c", "assumptions": ["A"]}}
    assert safety.safety_case({"goals": goals, "assumptions": {"A": "a"}}).unsupported == ("G",)
    case = assess('[hazards.H]; text = "h"')
    assert (case.unsupported, case.open_hazards, case.holds) == ((), ("H",), False)


def test_a_deep_case_is_judged_and_reported_but_not_drawn(tmp_path):
    goals = {str(i): {"claim": "c", "goals": [str(i + 1)]} for i in range(3000)}
    goals["3000"] = {"claim": "c", "evidence": ["E"]}
    case = safety.safety_case({"goals": goals, "evidence": {"E": {"text": "t"}}})
    assert case.holds
    with pytest.raises(rb.InputError, match="one branch"):
        case.plot()
    case.report.save(tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "too large to draw" in page and "<th>3000</th>" in page


@pytest.mark.parametrize(
    ("keys", "value"),
    [
        ('"availability"', 0.9),
        ('"unavailability"', 0.1),
        ('"availability"; time = 10', 0.9 + 0.1 * math.exp(-1)),
        ('"unavailability"; time = 10', 0.1 - 0.1 * math.exp(-1)),
        ('"mean_availability"; time = 10', MEAN),
        ('"mean_unavailability"; time = 10', 1 - MEAN),
        ('"failures"; time = 10', 0.1 * MEAN),
        ('"reliability"; time = 10', math.exp(-0.1)),
        ('"unreliability"; time = 10', 1 - math.exp(-0.1)),
    ],
)
def test_computed_evidence_against_closed_forms(assess, keys, value):
    case = assess(f'model = "pump.toml"; at_least = 0.5; measure = {keys}')
    assert case.evidence.at["E", "value"] == pytest.approx(value, abs=1e-6)
    assert case.holds == (value > 0.5)


@pytest.mark.parametrize(
    ("keys", "value", "verdict"),
    [
        ("at_least = 0.3", 0.3, "met"),
        ("at_most = 0.3", 0.1 + 0.2, "met"),
        ("at_most = 0.3", 0.300000000001, "not met"),
        ("at_most = 0", 1e-300, "not met"),
        ("at_least = 0; at_most = 1", 2, "not met"),
        ("at_least = 0.5", rb.Estimate(0.6, 0.55, 0.7), "met"),
        ("at_least = 0.5", rb.Estimate(0.6, 0.45, 0.7), "inconclusive"),
        ("at_least = 0.5", rb.Estimate(0.4, 0.3, 0.45), "not met"),
        ("at_least = 0.5", None, "pending"),
        ("at_least = 0.5; value = 1", None, "met"),
        ('at_least = 0.5; status = "rejected"', 1, "rejected"),
    ],
)
def test_verdicts(assess, keys, value, verdict):
    case = assess(keys, values={} if value is None else {"E": value})
    assert (case.evidence.at["E", "verdict"], case.holds) == (verdict, verdict == "met")


def test_a_phased_mission_as_evidence(assess, tmp_path):
    phase = PUMP.replace("format = 1", 'format = 1\n[[phases]]\nname = "p"\nduration = 20')
    (tmp_path / "mission.toml").write_text(phase)
    case = assess('model = "mission.toml"; measure = "reliability"; time = 30; at_least = 0.7')
    assert case.holds and case.evidence.at["E", "value"] == pytest.approx(math.exp(-0.3))
    with pytest.raises(rb.InputError, match="needs the key 'time'"):
        assess('model = "mission.toml"; measure = "availability"; at_least = 0.7')


def test_an_undefined_index_supports_nothing(assess, tmp_path):
    (tmp_path / "f.csv").write_text("ID,MTTF,FM,FMP,FDM,FID\na,10,x,100,none,\n")
    case = assess('worksheet = "f.csv"; measure = "single_isolation"; at_least = 0.5')
    assert case.evidence.at["E", "verdict"] == "inconclusive"


def test_the_report_never_rounds_a_miss_into_a_pass(assess):
    assert "0.9998999 " in repr(assess("value = 0.9998999; at_least = 0.9999").report)


def test_the_report_keeps_text_as_text(tmp_path):
    text = "<script>$x^$ {0} 水"
    content = {
        "name": text,
        "report": {"system": text, "related": [text]},
        "goals": {text: {"claim": text, "argument": text, "evidence": [text]}},
        "evidence": {text: {"text": text, "reference": text}},
        "assumptions": {text: text},
        "hazards": {text: {"text": text}},
    }
    case, path = safety.safety_case(content), tmp_path / "r.html"
    case.report.save(path)
    page = path.read_text(encoding="utf-8")
    drawing = base64.b64decode(re.search('base64,(.*?)"', page)[1]).decode()
    for markup in (page, drawing, case._repr_html_(), case.report._repr_html_()):
        assert "<script>" not in markup and "&lt;script&gt;$x^$ {0} 水" in markup
    with pytest.raises(rb.InputError, match="exists"):
        case.report.save(path)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("value = 1", "case.toml: evidence.E: a number needs a threshold"),
        ("at_lest = 1", "Did you mean 'at_least'"),
        ("at_least = nan", "evidence.E.at_least"),
        ("at_least = 2; at_most = 1", "nothing can meet"),
        ('model = "pump.toml"; value = 1', "two sources"),
        ('model = "pump.toml"; at_least = 1', "need each other"),
        ('model = "pump.toml"; at_least = 1; measure = "save"', "unknown measure"),
        ('model = "pump.toml"; at_least = 1; measure = "failures"', "needs the key 'time'"),
        ('model = "no.toml"; at_least = 1; measure = "availability"', "evidence.E: .*cannot read"),
        ("time = 1", "belongs with 'model'"),
        ('status = "done"', "evidence.E.status"),
        ('[goals.H]; claim = "c"; goals = ["g"]', "goals.H.goals: 'g' is not in .* mean 'G'"),
        ('[hazards.H]; text = "h"; goals = ["X"]', "hazards.H.goals: 'X'"),
        ("[goals.H]", "'goals.H.claim' is missing"),
    ],
)
def test_faults_name_the_key(assess, keys, message):
    with pytest.raises(rb.InputError, match=message):
        assess(keys)


def test_versions_and_supplied_values_are_checked(assess):
    with pytest.raises(rb.InputError, match="at least one goal"):
        assess("", start="format = 1\n[goals]")
    with pytest.raises(rb.InputError, match="newer"):
        assess("", start=START.replace("format = 1", "format = 2"))
    with pytest.raises(rb.InputError, match="'F' is not in"):
        assess("", values={"F": 1})
    with pytest.raises(rb.InputError, match="finite"):
        assess("at_least = 1", values={"E": math.nan})


def test_an_unknown_goal_is_not_taken_for_the_goal_that_cites_it():
    goals = {"pumps": {"claim": "safe", "goals": ["pumps_"]}, "pump_a": {"claim": "safe"}}
    with pytest.raises(rb.InputError, match="Did you mean 'pump_a'"):
        safety.safety_case({"goals": goals})
