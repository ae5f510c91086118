"""Chains in PRISM's explicit format, and units in the headings of a table."""

import pytest

import relbench as rb
from relbench import markov

PAIR = "3 4\n0 1 0.002\n1 0 0.1\n1 2 0.001\n2 1 0.1\n"
UNAVAILABILITY = 0.02 * 0.01 / (1 + 0.02 + 0.02 * 0.01)  # by detailed balance


@pytest.fixture
def read(tmp_path):
    def read(text, name="pair.tra", labels=None, **options):
        (tmp_path / name).write_text(text)
        if labels:
            (tmp_path / "pair.lab").write_text(labels)
        return markov.read_chain(tmp_path / name, **options)

    return read


@pytest.mark.parametrize(
    "text",
    [PAIR, "# Transitions (CTMC)\n" + PAIR.replace("\n", "\r\n"), PAIR.replace("3 4", "ctmc")],
)
@pytest.mark.parametrize("down", [2, "2", ["2"]])
def test_a_pair_with_one_repairer(read, text, down):
    steady = markov.steady_state(read(text, down=down))
    assert steady.unavailability == pytest.approx(UNAVAILABILITY, rel=1e-12)


def test_labels_give_the_start_and_may_name_the_down_states(read):
    chain = read(PAIR, labels='0="init" 1="deadlock" 2="degraded"\n1: 0 2\n2: 2\n', down="degraded")
    assert chain.initial.tolist() == [0, 1, 0]
    assert chain.down == ("1", "2")


def test_actions_name_the_transitions(read):
    chain = read("2 2\n0 1 2.5 fail\n1 0 4 repair\n")
    assert chain.to_frame()["name"].tolist() == ["fail", "repair"]


def test_loops_and_probabilities_are_pointed_out(read):
    with pytest.warns(rb.DataWarning, match="to itself"):
        assert read("2 2\n0 1 2\n1 1 1\n").generator.toarray().tolist() == [[-2, 2], [0, 0]]
    with pytest.warns(rb.DataWarning, match="DTMC"):
        read("2 2\n0 1 1\n1 0 1\n")


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("", {}, "empty"),
        ("2 2 3\n0 0 1 1\n", {}, "line 1.*CTMC"),
        (PAIR[:-8], {}, "announces 4 transitions, but the file has 3"),
        (PAIR.replace("1 2 ", "1 3 "), {}, "line 4: the states must be from 0 to 2"),
        (PAIR.replace("0.001", "nan"), {}, "line 4: 'nan' is not a rate"),
        (PAIR.replace(" 0.001", ""), {}, "line 4: expected from, to and rate"),
        ("# Transitions (DTMC)\n2 2\n0 1 1\n1 0 1\n", {}, "holds a DTMC"),
        ("2 2\n0 0.5:1\n1 4:0\n", {}, "a state a line"),
        ("ctmc\nmodule m\n", {"name": "pair.sm"}, "PRISM model.* not supported"),
        ("(x)\n0:(0)\n", {"name": "pair.sta"}, "give the .tra file"),
        (PAIR, {"rate": "x"}, "takes no option 'rate'"),
        (PAIR, {"labels": '0="init"\n7: 0\n'}, "pair.lab: line 2"),
    ],
)
def test_faults_are_located(read, text, options, message):
    with pytest.raises(rb.InputError, match=message):
        read(text, **options)


@pytest.mark.parametrize(
    ("heading", "factor", "unit"),
    [("Failure rate (1/h)", 1, "h"), ("rate [FIT]", 1e-9, "hours"), ("rate per year", 1, "years")],
)
def test_a_heading_gives_the_unit_of_numbers_and_formulas(read, heading, factor, unit):
    chain = read(f"from,to,{heading}\na,b,50\nb,a,2*x + 1\n", "chain.csv", parameters={"x": 3})
    assert chain.to_frame()["rate"].tolist() == pytest.approx([50 * factor, 7 * factor])
    assert chain.time_unit == unit
    assert chain.provenance.columns["rate"] == heading


def test_a_second_column_of_rates_is_not_passed_over(read):
    with pytest.raises(rb.InputError, match="'failure rate', 'repair rate'"):
        read("from,to,failure rate,repair rate\na,b,1,9\n", "chain.csv")


def test_a_time_unit_that_contradicts_the_heading_is_pointed_out(read):
    with pytest.warns(rb.DataWarning, match="not converted"):
        read("from,to,rate per hour\na,b,1\n", "chain.csv", time_unit="days")


@pytest.mark.parametrize(
    "labels",
    [
        '0="init" 1="deadlock" 2="failed"\n0: 0\n2: 2\n',
        '0="init" 1="operational"\n0: 0 1\n1: 1\n',
        "#DECLARATION\ninit down\n#END\n0 init\n2 down\n",
    ],
)
def test_labels_say_which_states_are_down(read, labels):
    chain = read(PAIR, labels=labels)
    assert (chain.down, chain.provenance.rows_used) == (("2",), 4)


def test_other_labels_are_offered(read):
    with pytest.warns(rb.DataWarning, match=r"down=\['empty'\]"):
        assert not read(PAIR, labels='0="empty"\n2: 0\n').down


def test_the_values_of_variables_name_states(read, tmp_path):
    (tmp_path / "pair.sta").write_text("# States\n(n,ok)\n0:(2,true)\n1:(1,true)\n2:(0,false)\n")
    chain = read(PAIR, down="ok=false", initial="n=1")
    assert (chain.down, chain.initial.tolist()) == (("2",), [0, 1, 0])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("from,to,rate,unit\nup,down,0.002,per hour\ndown,up,2.4,per day", {}),
        ("from,to,Mean time (h)\nup,down,500\ndown,up,10", {}),
        ("from,to,Mean time (h)\nup,down,2*x\ndown,up,10", {"parameters": {"x": 250}}),
        ("from,to,MTTF (h),MTTR (min)\nup,down,500,\ndown,up,-,600", {}),
        ("from,to,rate,MTTF\nup,down,0.002,500\ndown,up,0.1,10", {}),
        (
            "from,to,λ (1/h),μ (1/day)\nup,down,0.002,2.4",
            {"rate": "λ (1/h)", "reverse": "μ (1/day)"},
        ),
        ("from,to,rate,units\nup,down,0.001,2\ndown,up,0.1,", {"factor": "units"}),
        ("from,to,rate\nup,up,-0.002\nup,down,0.002\ndown,up,0.1\ndown,down,-0.1", {}),
        (",up,down\nup,-0.002,0.002\ndown,0.1,-0.1", {}),
        ("state,up,down\nup,-2*x,2*x\ndown,0.1,-0.1", {"parameters": {"x": 0.001}}),
        ("state,up,down\nup,,0.002\ndown,0.1,", {}),
    ],
)
def test_one_chain_in_many_layouts(read, text, options):
    generator = read(text, "chain.csv", **options).generator.toarray()
    assert generator.ravel() == pytest.approx([-0.002, 0.002, 0.1, -0.1])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,rate,coverage\na,b,1,0.9", "factor='coverage'"),
        ("from,to,lambda,mu\na,b,1,9", "rate='lambda', reverse='mu'"),
        (",a,b\na,-1,9\nb,1,-9", "negative sum of the row"),
        (",a,b\na,0.9,0.1\nb,0.5,0.5", "discrete time"),
    ],
)
def test_doubtful_tables(read, text, message):
    with pytest.raises(rb.InputError, match=message):
        read(text, "chain.csv")


def test_a_blank_source_is_the_one_above(read):
    with pytest.warns(rb.DataWarning, match="name above"):
        chain = read("from,to,rate\na,b,1\n,c,2\n", "chain.csv")
    assert chain.generator.toarray()[0].tolist() == [-3, 1, 2]
