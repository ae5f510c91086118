import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

import relbench as rb
from relbench import markov


@pytest.fixture
def read(tmp_path):
    def from_text(text, **options):
        (tmp_path / "chain.csv").write_text(text, encoding="utf-8")
        return markov.read_chain(tmp_path / "chain.csv", **options)

    return from_text


def test_every_source_gives_the_same_chain(read, tmp_path, pair):
    pair.to_frame().to_excel(tmp_path / "chain.xlsx", index=False)
    chains = [
        markov.read_chain(tmp_path / "chain.xlsx", down=0),
        markov.read_chain(pair.to_frame(), rate="formula", parameters=pair.parameters, up=[1, 2]),
        read("Source;Target;Rate (1/h)\n2;1;2,0e-6\n1;2;1000\n1;0;0,000001\n0;1;1000\n", down=[0]),
        markov.Chain.from_generator(pair.generator, states="210", down="0"),
    ]
    for chain in chains:
        np.testing.assert_allclose(chain.generator.toarray(), pair.generator.toarray(), 1e-15)
        assert chain.down == ("0",)
    assert chains[2].time_unit == "h"


def test_a_labelled_generator_is_matched_by_name():
    frame = pd.DataFrame({"b": [1, -2], "a": [-1, 2]}, index=["a", "b"])
    assert markov.transient(frame, "a", 99).to_frame()["b"].item() == pytest.approx(1 / 3)
    with pytest.raises(rb.InputError, match="row 'a'"):
        markov.steady_state(frame + 1)


@pytest.mark.parametrize(
    ("row", "message"),
    [
        ("b,a,-1", "row 3, column 'rate': a rate must not be negative"),
        ("b,b,1", "row 3, column 'to'"),
        ("b,,1", "row 3, column 'to': the cell is empty"),
        ("b,a,", "row 3, column 'rate': the cell is empty"),
        ("b,a,2*mu", "row 3, column 'rate': 'mu' has no value"),
        ("b,a,1/0", "row 3.*divides by zero"),
        ("b,a,print(1)", "row 3.*neither"),
        ("b,a,9**9**9", "row 3.*neither"),
        ("b,a,(1+2", "row 3.*neither"),
        ("b,a,1)*(2", "row 3.*neither"),
    ],
)
def test_bad_rows_are_named(read, row, message):
    with pytest.raises(rb.InputError, match=message):
        read(f"from,to,rate\na,b,1\n{row}\n")


def test_names_stay_as_typed_and_doubts_are_told(read):
    chain = read("from,to,rate\n007,NA,1/4 + 2*(5-1-1)\nNA,007,1\n")
    assert chain.states == ("007", "NA") and chain.generator[0, 1] == 6.25
    with pytest.warns(rb.DataWarning, match="row 3.*added"):
        assert read("from,to,rate\na,b,1\na,b,1\n").generator[0, 1] == 2
    with pytest.warns(rb.DataWarning, match="row 3, column 'to': 'up' resembles 'Up'"):
        read("from,to,rate\nUp,down,1\ndown,up,1\n")
    with pytest.warns(rb.DataWarning, match="row 3, column 'from': 'down.' resembles 'down'"):
        read("from,to,rate\nup,down,1\ndown.,up,1\n")


@pytest.mark.parametrize(
    ("transitions", "options", "message"),
    [
        ([], {}, "at least one"),
        ([("a", "b")], {}, "from, to, rate"),
        ([("a", "a", 1)], {}, "itself"),
        ([("a", "b", np.nan)], {}, "a → b: the rate must be finite"),
        ([("up", "down", 1)], {"down": "dwon"}, "Did you mean 'down'"),
        ([("a", "b", 1)], {"down": "b", "up": "a"}, "not both"),
        ([("a", "b", 1)], {"initial": {"a": 0.5}}, "sum to 0.5"),
        (np.zeros((3, 3)), {}, "from_generator"),
    ],
)
def test_bad_chains(transitions, options, message):
    with pytest.raises(rb.InputError, match=message):
        markov.Chain(transitions, **options)


def test_availability_needs_down_states():
    with pytest.raises(rb.InputError, match="down="):
        markov.availability(markov.Chain([("a", "b", 1)]), 1)


def test_results_print_and_plot_with_names_as_text():
    names = ["<script>", "$x^$", "_c"]
    chain = markov.Chain([(names[i - 1], names[i], 1 + i) for i in range(3)], down="$x^$")
    results = [
        chain,
        markov.transient(chain, None, [0, 1]),
        markov.availability(chain, [0, 1]),
        markov.reliability(chain, [0, 1]),
        markov.steady_state(chain),
        markov.sensitivity(chain),
        markov.simulate(chain, [0, 1], runs=10, seed=1),
        markov.loads(pd.DataFrame(1 / 3, names, names)),
    ]
    for result in results:
        assert "<script>" not in result._repr_html_()
        figure = result.plot().figure
        figure.draw_without_rendering()
        plt.close(figure)


def test_every_result_keeps_the_time_unit():
    unit = markov.Chain([("up", "down", 0.01), ("down", "up", 0.09)], down="down", time_unit="h")
    results = [
        markov.steady_state(unit),
        markov.availability(unit, 10),
        markov.sensitivity(unit),
        markov.compare_solvers(unit, 10, seed=1),
    ]
    assert {result.time_unit for result in results} == {"h"}
