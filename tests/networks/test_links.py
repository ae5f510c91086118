import pandas as pd
import pytest

import relbench as rb
from relbench import networks


@pytest.fixture
def write(tmp_path):
    def write(text):
        (path := tmp_path / "links.csv").write_text(text, encoding="utf-8")
        return path

    return write


def test_names_stay_as_typed(write, tmp_path):
    path = write("id,From,To,p\n01,007,NA,90%\n02,7,007,0.5\n03,NA,007,0.9\n")
    pd.read_csv(path, dtype=str, keep_default_na=False).to_excel(tmp_path / "a.xlsx", index=False)
    for source in (path, tmp_path / "a.xlsx"):
        graph = networks.read_edges(source)
        assert list(graph) == ["007", "NA", "7"]
        assert graph.edges["007", "NA", 0] == {"id": "01", "p": 0.9}
        assert networks.connectivity(source, "p") == pytest.approx(0.495)
        assert networks.connectivity(graph, "p", terminals=(7, "007")) == pytest.approx(0.5)


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,2\n2,3\n",
        "link,node_a,node_b\n9,1,2\n8,2,3\n",
        "x;y;p\n1;2;0,9\n2;3;0,8\n",
        "km,here,there\n5,a,b\n6,b,c\n",
        "link,from_id,to_id\n1,1,2\n2,2,3\n",
        "link,here,there\nL1,a,b\nL2,b,c\n",
        "link,n1,n2\nL1,1,2\nL2,2,3\n",
        "node1,node2,start,end\na,b,2020,2021\nb,c,2022,2023\n",
        "hub,spoke,km\na,b,5\na,c,6\n",
        "key,source,target\nk,a,b\nk,b,c\n",
    ],
)
def test_the_ends_are_found(write, text):
    graph = networks.read_edges(write(text))
    assert sorted(dict(graph.degree).values()) == [1, 1, 2]
    assert not graph.is_directed()


def test_a_percent_sign_in_the_heading(write):
    path = write("from,to,up (%)\na,b,90\nb,c,50%\n")
    for source in (path, networks.read_edges(path)):
        assert networks.connectivity(source, "up (%)") == pytest.approx(0.45)


def test_direction(write):
    path = write("effect,cause\nb,a\nc,b\n")
    assert list(networks.read_edges(path).edges()) == [("a", "b"), ("b", "c")]
    assert networks.failure_graph(path).effects("b") == {"b", "c"}
    assert networks.failure_graph(path, ends=("effect", "cause")).effects("b") == {"a", "b"}
    assert networks.spanning_trees(networks.read_edges(path, directed=False)) == 1
    with pytest.raises(rb.InputError, match="directed graph"):
        networks.connectivity(path, 0.9)


def test_names_that_look_alike_are_noticed(write):
    with pytest.warns(rb.DataWarning, match="'hub' resembles 'Hub'"):
        assert len(networks.read_edges(write("from,to\nHub,x\nx,hub\n"))) == 3


def test_links_listed_both_ways_are_noticed():
    table = pd.DataFrame({"from": list("abbc"), "to": list("bacb")})
    with pytest.warns(rb.DataWarning, match="both directions"):
        assert networks.spanning_trees(table) == 4


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("from,to,p\na,b,0.9\nb,c,99\n", "links.csv, row 3, column 'p'.*0 to 1"),
        ("from,to,p\na,b,high\nb,c,0.9\n", "row 2, column 'p'"),
        ("from,to,p\na,b,0.9\nb,c,\n", "row 3, column 'p'.*missing"),
        ("from,to,p\na,,0.9\n", "row 2, column 'to'.*empty"),
        ("from,to\na,b\n", "no column 'p'"),
        ("pump,tank\ntank,valve\n", "first row looks like a link"),
        ("a,b\nb,c\nc,a\n", "first row looks like a link"),
        ("link,kind,n1,n2\nL1,fibre,1,2\nL2,radio,2,3\n", "option ends"),
        ("x,y,z\na,b,c\n", "option ends"),
    ],
)
def test_errors_name_the_place(write, text, message):
    with pytest.raises(rb.InputError, match=message):
        networks.connectivity(write(text), "p")
