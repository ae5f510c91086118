import copy
import random
import warnings
from contextlib import suppress
from pathlib import Path
from xml.etree import ElementTree

import pytest

import relbench as rb
from relbench import faulttrees
from relbench.faulttrees import FaultTree

EXAMPLE = Path(__file__).parents[2] / "data/fault_tree_cooling.toml"
EVENT = '<define-basic-event name="{}"><float value="{}"/></define-basic-event>'
AB = EVENT.format("a", 0.1) + EVENT.format("b", 0.2)
EITHER = '<or><event name="a"/><event name="b"/></or>'

# With SCRAM's values at 8,760 hours.
EXPRESSIONS = {
    "exponential(1e-4, time)": 0.583555,
    "glm(0.01, 1e-4, 2e-4, time)": 0.309981,
    "weibull(10000, 2.5, 500, time)": 0.4621,
    "periodic_test(1e-5, 2000, 500, time)": 0.00259662,
    "periodic_test(1e-5, 0.01, 2000, 500, time)": 0.00404762,
    "periodic_test(1e-5, 2e-5, 0.01, 2000, 500, 0.001, 10, 0, 0.9, 0.002, time)": 0.00653835,
}


def document(formula=EITHER, rest=AB, outside="", head=""):
    gate = f'<define-gate name="top">{formula}</define-gate>'
    tree = f'<define-fault-tree name="T">{gate}{rest}</define-fault-tree>'
    return f"{head}<opsa-mef>{tree}{outside}</opsa-mef>"


@pytest.fixture
def load(tmp_path):
    def from_text(text, name="tree.xml"):
        (tmp_path / name).write_text(text, encoding="utf-8")
        return faulttrees.load(tmp_path / name)

    return from_text


def awkward_tree():
    """Every construct, and names and shapes that Open-PSA or SCRAM does not take as they are."""
    gates = {
        "the top": "xor(a, '1st', one) | at_least(3, a, a, b, 'ü.x') | nested & m1 & m2 & on",
        "one": {"logic": "and(b)", "description": "<b>&amp; $x$</b>"},
        "nested": "imply(b, iff(c, d, true)) & cardinality(1, 2, a, c, d) | nand(c, c) & nor(n1)",
    }
    events = {
        "a": "2 * p - -p / 4 + min(p, 0.5) * pow(0.5, 2)",
        "b": "switch(lt(time, 10), 0.5, geq(time, 1e5), 0.25, 1 - exp(-1e-5 * time))",
        "c": {"shape": 2, "scale": 2e4},
        "d": "uniform_deviate(0.1, 0.3)",
        "1st": "'time' / pi()",
        "ü.x": {"rate": 1e-4, "repair_rate": 0.01, "test_every": 1000},
        "on": True,
    }
    groups = {
        "m": {"members": ["m1", "m2", "m3", "m4"], "rate": 1e-5, "mgl": [0.2, 0.3, "p"]},
        "n n": {"members": ["n1", "n2"], "probability": 0.3, "phi": [0.9, 0.1]},
    }
    parameters = {"p": "0.1 * 'time'", "time": 0.4}
    return FaultTree(gates, events, parameters=parameters, common_causes=groups, name="A tree")


@pytest.mark.parametrize(("expression", "expected"), EXPRESSIONS.items())
def test_the_built_in_models(expression, expected):
    tree = FaultTree({"top": "a"}, {"a": expression})
    assert tree.probability(8760) == pytest.approx(expected, rel=2e-6)


@pytest.mark.parametrize("time", [300, 500, 505, 2500, 2510, 4503, 9000])
def test_the_built_in_models_against_scram_around_tests(scram, tmp_path, time):
    for number, expression in enumerate(list(EXPRESSIONS)[3:]):
        tree = FaultTree({"top": "a"}, {"a": expression})
        faulttrees.save(tree, path := tmp_path / f"{number}.xml")
        assert tree.probability(time) == pytest.approx(scram(path, time=time)["top"], rel=1e-5)


@pytest.mark.parametrize(
    ("files", "probability", "count"),
    [
        (["TwoTrain/two_train"], 0.7225, 4),
        (["TwoTrain/common_cause"], 0.0622587, 6),
        (["ThreeMotor/three_motor"], 0.0211538, 12),
        (["BSCU/BSCU"], 0.112409, 10),
        (["HIPPS/HIPPS"], 0.00162091, 9),
        (["Chinese/chinese", "Chinese/chinese-basic-events"], 0.00456932, 392),
        (["Baobab/baobab1-basic-events", "Baobab/baobab1"], 1.2823e-6, 46_188),
    ],
)
def test_the_models_that_scram_ships(scram, scram_inputs, tmp_path, files, probability, count):
    tree = faulttrees.load([scram_inputs / f"{name}.xml" for name in files])
    assert tree.probability() == pytest.approx(probability, rel=5e-6)
    assert tree.cut_sets().count == count

    faulttrees.save(tree, tmp_path / "copy.xml")
    assert list(scram(tmp_path / "copy.xml").values()) == pytest.approx([probability], rel=5e-6)


def test_the_mean_of_a_safety_function(scram_inputs):
    tree = faulttrees.load(scram_inputs / "HIPPS/HIPPS.xml")
    assert tree.mean_probability(8760) == pytest.approx(0.012366032281, abs=1e-12)


@pytest.mark.filterwarnings("ignore:No gate reads")
def test_scram_opens_whatever_we_write(scram, tmp_path):
    tree = awkward_tree()
    faulttrees.save(tree, tmp_path / "tree.xml")
    assert scram(tmp_path / "tree.xml") == pytest.approx({"the_top": tree.probability(8760)}, 1e-5)


@pytest.mark.parametrize("ending", ["xml", "toml"])
@pytest.mark.filterwarnings("ignore:No gate reads")
def test_a_saved_tree_opens_whole(tmp_path, ending):
    for number, tree in enumerate([awkward_tree(), faulttrees.load(EXAMPLE)]):
        faulttrees.save(tree, path := tmp_path / f"{number}.{ending}")
        again = faulttrees.load(path)
        for name in ("name", "top", "events", "descriptions", "mission_time", "time_unit"):
            assert getattr(again, name) == getattr(tree, name)
        assert again.to_frame().equals(tree.to_frame())
        assert again.probability(5000) == pytest.approx(tree.probability(5000), rel=1e-12)
        with pytest.raises(rb.InputError, match="exists"):
            faulttrees.save(tree, path)


def test_the_manuals_file_opens(load):
    manual = (EXAMPLE.parents[1] / "docs/fault-trees.md").read_text(encoding="utf-8")
    tree = load(manual.split("```toml")[1].split("```")[0], "tree.toml")
    assert tree.cut_sets().by_order.to_dict() == {1: 2, 2: 4}


def test_a_private_name_hides_a_public_one(load):
    inner = f'<define-gate name="g"><event name="a"/></define-gate>{EVENT.format("a", 0.5)}'
    component = f'<define-component name="c" role="private">{inner}</define-component>'
    with pytest.warns(rb.DataWarning, match="No gate reads 'b'"):
        tree = load(document('<and><event name="a"/><gate name="c.g"/></and>', AB + component))
    assert tree.events == ("a", "T.c.a")
    assert tree.probability() == pytest.approx(0.05)
    assert tree.cautions == ("No gate reads 'b'.",)


def test_an_event_tree_is_named(load):
    with pytest.warns(rb.DataWarning, match="define-event-tree Leak"):
        tree = load(document(outside='<define-event-tree name="Leak"/>'))
    assert tree.probability() == pytest.approx(0.28)


def test_gates_may_be_nested_thousands_deep():
    gates = {f"g{n}": f"e{n} {'|&'[n % 3 // 2]} g{n + 1}" for n in range(1500)} | {"g1500": "e0"}
    tree = FaultTree(gates, {f"e{n}": 0.5 for n in range(1500)})
    assert tree.probability() == pytest.approx(6 / 7)


BAD_XML = {
    "a cycle: top → top": document('<or><event name="a"/><gate name="top"/></or>'),
    "gate 'top': undefined event 'c'": document('<event name="c"/>'),
    "event 'b': the probability must be from 0 to 1, not 1.5": document().replace("0.2", "1.5"),
    "'nan' is not a finite number": document().replace("0.2", "nan"),
    "'a' is defined twice": document(rest=AB + AB),
    "used as a gate": document('<gate name="a"/>'),
    "asks for 3 of its 2": document(
        EITHER.replace("<or", '<atleast min="3"').replace("/or", "/atleast")
    ),
    "unknown attribute 'negated'": document('<event name="a" negated="true"/>'),
    "<or> holds the stray text 'c'": document(EITHER.replace("</or>", "c</or>")),
    "<float> holds the stray text '3'": document().replace('"0.2"/>', '"0.2">3</float>'),
    "<pand> is not supported": document(EITHER.replace("or>", "pand>")),
    "<define-substitution> 's'": document(outside='<define-substitution name="s"/>'),
    "<include>": document(outside='<include file="other.xml"/>'),
    "<extern-function>": document().replace('float value="0.2"', 'extern-function name="f"'),
    "2 top events": document(rest=f'{AB}<define-gate name="g">{EITHER}</define-gate>'),
    "nested deeper": document("<not>" * 5000 + EITHER + "</not>" * 5000),
    "entities are not expanded": document(head='<!DOCTYPE opsa-mef [<!ENTITY e "1">]>'),
    "the entity 'e'": document(head='<!DOCTYPE opsa-mef SYSTEM "a.dtd">').replace("0.2", "0.&e;2"),
    "not valid XML": document()[:-3],
    "not an Open-PSA file": "<html/>",
}
BAD_TOML = {
    "events.a: unknown key 'rat'. Did you mean 'rate'": "a = { rat = 1 }",
    "event 'a'.*failure rate must be at least 0, not -1": "a = { rate = -1 }",
    "It has 'rate', 'shape'": "a = { rate = 1, shape = 2 }",
    "event 'a': undefined parameter 'p'": "a = 'p'",
    "parameters form a cycle: p → p": "a = 'p'\nparameters.p = '2 * p'",
    "lower end lies above its upper end": "a = 'uniform_deviate(0.2, 0.1)'",
    "unknown function 'eval'": "a = 'eval(1)'",
    "nested deeper": f"a = '{'1 - 1 + ' * 500}0'",
    "'top' is defined twice": "a = 0.1\nevents.top = 0.1",
    "unknown key 'gate'": "a = 0.1\ngate.g = 'a'",
    "group 'g': the factor must be from 0 to 1": (
        "c = 0\ncommon_causes.g = { members = ['a', 'b'], probability = 0.1, beta = 2 }"
    ),
}


@pytest.mark.parametrize("words", BAD_XML)
def test_bad_xml_is_refused_by_name(load, words):
    with pytest.raises(rb.InputError, match=f"tree.xml: .*{words}"):
        load(BAD_XML[words])


@pytest.mark.parametrize("words", BAD_TOML)
@pytest.mark.filterwarnings("ignore:No gate reads")
def test_bad_toml_is_refused_by_name(load, words):
    with pytest.raises(rb.InputError, match=f"tree.toml: .*{words}"):
        load(f"format = 1\ngates.top = 'a'\nevents.{BAD_TOML[words]}", "tree.toml")


def test_a_probability_that_leaves_its_range_later_is_refused_then():
    tree = FaultTree({"top": "a"}, {"a": "1e-3 * time"}, mission_time=8760)
    assert tree.probability(500) == 0.5
    with pytest.raises(rb.InputError, match=r"event 'a'.*not 2 \(at time 2000\)"):
        tree.over_time([10, 2000])


ODD_VALUES = ["", "0", "-1", "2", "1e308", "1e-320", "inf", "true", "a", "one", "p", "é", "9" * 30]


def mutated_xml(root, rng):
    root = copy.deepcopy(root)
    elements = list(root.iter())
    for _ in range(rng.randint(1, 2)):
        element, other = rng.sample(elements, 2)
        match rng.randrange(5):
            case 0:
                element.tag = other.tag
            case 1 if len(element):
                element.remove(rng.choice(element))
            case 2:
                element.append(copy.deepcopy(other))
            case 3:
                element.attrib = dict(other.attrib)
            case _ if element.attrib:
                element.set(rng.choice(list(element.attrib)), rng.choice(ODD_VALUES))
    return ElementTree.tostring(root, encoding="unicode")


def mutated_text(text, rng):
    start = rng.randrange(len(text))
    donor = rng.randrange(len(text))
    insert = rng.choice([*ODD_VALUES, text[donor : donor + rng.randint(1, 12)], *"()[]{},~&'\""])
    return text[:start] + insert + text[start + rng.randint(0, 4) :]


@pytest.mark.filterwarnings("ignore:No gate reads")
def test_only_input_errors_come_out_of_damaged_files(load, tmp_path, rounds=400):
    faulttrees.save(awkward_tree(), tmp_path / "good.xml")
    faulttrees.save(awkward_tree(), tmp_path / "good.toml")
    root = ElementTree.parse(tmp_path / "good.xml").getroot()
    texts = [(tmp_path / "good.toml").read_text("utf-8"), EXAMPLE.read_text("utf-8")]

    rng = random.Random(0)
    solved = 0
    for _ in range(rounds):
        damaged = {
            "tree.xml": mutated_xml(root, rng),
            "tree.toml": mutated_text(rng.choice(texts), rng),
        }
        for name, text in damaged.items():
            with suppress(rb.InputError), warnings.catch_warnings():
                warnings.simplefilter("error")
                warnings.simplefilter("ignore", rb.DataWarning)
                assert 0 <= load(text, name).probability(100) <= 1
                solved += 1
    assert 0 < solved < rounds


@pytest.mark.parametrize("rate", ["2 * r", "r", "0"])
def test_scram_opens_a_tested_event_whatever_its_rate(rate, scram, tmp_path):
    tree = FaultTree(
        {"top": "a | b"},
        {"a": {"rate": rate, "test_every": 500}, "b": "r"},
        parameters={"r": "lognormal_deviate(3e-6, 3, 0.95)"},
    )
    faulttrees.save(tree, tmp_path / "tree.xml")
    assert scram(tmp_path / "tree.xml")["top"] == pytest.approx(tree.probability(8760), rel=1e-5)

    faulttrees.save(faulttrees.load(tmp_path / "tree.xml"), tmp_path / "again.toml")
    assert "max" not in (tmp_path / "again.toml").read_text()


@pytest.mark.parametrize(
    ("events", "tables", "named"),
    [
        ({"mission_time": 1}, {}, "mission_time"),
        ({}, {"parameters": {"time": 100}}, "time"),
        ({}, {"common_causes": {"g": {"members": ["A", "B"], "rate": 1, "beta": 0.1}}}, "B"),
    ],
)
def test_a_definition_without_effect_is_named(events, tables, named):
    with pytest.warns(rb.DataWarning, match=f"'{named}'"):
        FaultTree({"top": "a & b"}, {"a": 0.1, "b": 0.1} | events, **tables)


def test_an_unread_event_must_still_have_a_valid_probability():
    with pytest.raises(rb.InputError, match=r"event 'c'.*not 1\.5"):
        FaultTree({"top": "a"}, {"a": 0.1, "c": 1.5})


@pytest.mark.parametrize("misspelt", ["pumps_", "pumps_fai"])
@pytest.mark.parametrize("ending", [".toml", ".xml"])
def test_an_undefined_event_is_not_taken_for_a_gate_above_it(tmp_path, ending, misspelt):
    gates = {"pumps_fail": "pumps | valve", "pumps": "pump_a & pump_b"}
    path = tmp_path / f"tree{ending}"
    events = dict.fromkeys(["pump_a", "pump_b", "valve"], 0.1)
    faulttrees.save(faulttrees.FaultTree(gates, events), path)
    path.write_text(path.read_text().replace("pump_a", misspelt, 1))

    with pytest.raises(rb.InputError, match=f"undefined event '{misspelt}'. Did you mean 'pump_"):
        faulttrees.load(path)
