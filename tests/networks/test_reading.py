import pandas as pd
import pytest

import relbench as rb
from relbench import networks
from relbench.core._tables.questions import Question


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
        "link,kind,n1,n2\nL1,fibre,1,2\nL2,radio,2,3\n",
        "station1,station2,line\n1,2,7\n2,3,7\n",
        "source,node a,node b\nsurvey,x,y\nmap,y,z\n",
        "fbus,tbus,r,x,b,rateA,rateB\n1,2,0.1,0.2,0,250,250\n2,3,0.1,0.2,0,150,250\n",
        "F_BUS,T_BUS,BR_R,RATE_A,RATE_B\n1,2,0.1,250,250\n2,3,0.1,150,150\n",
        "name,bus0,bus1,kv1,kv2\nL1,1,2,110,110\nL2,2,3,110,110\n",
        "From Bus Number,From Bus Name,To Bus Number,To Bus Name\n1,x,2,y\n2,y,3,z\n",
        "circuit,A end,Z end\nc1,x,y\nc2,y,z\n",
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
        ("x,y,z\na,b,c\n", "which two of the columns"),
    ],
)
def test_errors_name_the_place(write, text, message):
    with pytest.raises(rb.InputError, match=message):
        networks.connectivity(write(text), "p")


def choices(path, **options):
    """The answers that reading offers, each of which must then work."""
    with pytest.raises(Question) as caught:
        networks.read_network(path, **options)
    offered = [choice.options for choice in caught.value.choices]
    for answer in offered:
        networks.read_network(path, **options | answer)
    return offered


def test_unclear_ends_are_asked_about(write):
    path = write("left,right,zone\n1,2,1\n2,3,1\n")
    assert {"from_column": "left", "to_column": "right"} in choices(path)
    assert len(choices(path, from_column="left")) == 2


def test_links_in_both_directions(write):
    path = write("A,B\n1,2\n2,1\n2,3\n3,2\n3,4\n4,3\n4,1\n1,4\n")
    assert choices(path) == [{"merge": True}, {"merge": False}]
    ring = networks.connectivity(path, 0.99, merge=True)
    assert ring == pytest.approx(0.99**4 + 4 * 0.99**3 * 0.01, rel=1e-14)
    assert list(ring.provenance.left_out.index) == [3, 5, 7, 9]
    assert networks.spanning_trees(path, merge=False) == 4 * 2**3


def test_merging_keeps_parallel_and_one_way_links(write):
    path = write("from,to\na,b\na,b\nb,a\nb,a\nb,c\n")
    assert networks.spanning_trees(path, merge=True) == 2


def test_a_few_links_in_both_directions_get_a_warning():
    table = pd.DataFrame({"from": list("abcdefbc"), "to": list("bcdefgab")})
    with pytest.warns(rb.DataWarning, match="merge=True"):
        assert networks.spanning_trees(table) == 4


def test_directions_that_disagree(write):
    path = write("from,to,up\na,b,0.9\nb,a,0.8\nb,c,0.9\nc,b,0.90\n")
    with pytest.raises(rb.InputError, match="row 3, column 'up'.*other direction"):
        networks.connectivity(path, "up", merge=True)
    with pytest.warns(rb.DataWarning, match="differ in 'up'"):
        networks.read_edges(path, merge=True)


@pytest.mark.parametrize(
    ("headings", "cells", "q"),
    [
        ("Availability (%)", "99", 0.01),
        ("probability", "0.99", 0.01),
        ("unavailability", "1e-20", 1e-20),
        ("MTBF,MTTR", "990,10", 0.01),
        ("MTBF (years),MTTR (h)", "2,12", 12 / 17_532),
        ("mttf_days,mttr_min", "1,60", 1 / 25),
        ("Failure rate (1/yr),Outage duration (h)", "0.5,12", 12 / 17_532),
        ("Availability (%)", "0.999", 0.001),
        ("Unavailability (%)", "0.5", 0.005),
        ("Unavailability (ppm)", "500", 5e-4),
        ("Unavailability (×10⁻⁶)", "500", 5e-4),
        ("Unavailability (90% confidence)", "0.01", 0.01),
        ("Unavailability phase-2", "0.01", 0.01),
        ("SLA", "99.9%", 0.001),
        ("Downtime (min/yr)", "52.56", 1e-4),
        ("MTBF (khrs),MTTR (h)", "50,10", 10 / 50_010),
        ("MTBF,MTBF unit,MTTR (h)", "2,years,12", 12 / 17_532),
        ("Failure rate (1/km/yr),Length (km),MTTR (h)", "0.05,10,12", 12 / 17_532),
        ("Failure rate (per 100 km yr),Length (m),MTTR (h)", "5,10000,12", 12 / 17_532),
        ("Faults per year per mile,Length (km),MTTR (h)", "0.5,1.609344,12", 12 / 17_532),
        ("Availability,Hop count,No. of fibres", "0.99,3,48", 0.01),
        ("FIT,MTTR [h]", "1000,4", 4 / 1_000_004),
        ("R,X,P,Q,MTBF,MTTR", "0.1,0.2,0.5,0.3,990,10", 0.01),
    ],
)
def test_the_chances_are_found(write, headings, cells, q):
    path = write(f"from,to,{headings}\na,b,{cells}\n")
    assert networks.connectivity(path).disconnection == pytest.approx(q, rel=1e-12, abs=0)


def test_a_grids_resistances_and_powers_are_no_chances(write):
    path = write("from,to,R,X,P (MW),Q (MVAr),rate A\n1,2,0.1,0.2,0.5,0.3,100\n")
    assert networks.read_network(path).p is None


def test_a_low_probability_is_asked_about(write):
    offered = choices(write("from,to,probability\na,b,0.001\n"))
    assert offered[:2] == [{"p_column": "probability"}, {"q_column": "probability"}]


@pytest.mark.parametrize(
    ("headings", "cells"), [("Perm OutRate,Duration", "0.5,12"), ("MTBF,MTTR", "2,12")]
)
def test_missing_units_are_asked_about(write, headings, cells):
    path = write(f"From Bus,To Bus,{headings}\n101,102,{cells}\n")
    network = networks.read_network(path, **choices(path)[0])
    assert network.q == pytest.approx([12 / 17_532])


def test_a_missing_mttr_is_asked_about(write):
    path = write("from,to,MTBF (h),fix\na,b,992,8\n")
    assert networks.read_network(path, mttr=8, repair_unit="h").q == pytest.approx([0.008])
    with pytest.raises(Question, match="mttr_column='fix'"):
        networks.read_network(path)


def test_a_rate_by_length_needs_the_lengths(write):
    assert choices(write("from,to,failure rate (1/yr/km),MTTR (h)\na,b,0.1,8\n"))


def test_a_second_source_of_chances_is_mentioned(write):
    with pytest.warns(rb.DataWarning, match="mtbf_column='MTBF'"):
        network = networks.read_network(write("from,to,availability,MTBF,MTTR\na,b,0.9,99,1\n"))
    assert network.p == [0.9]


def test_links_out_of_service(write):
    path = write("fbus,tbus,status\n1,2,1\n2,3,1\n3,1,0\n3,4,0\n")
    assert choices(path) == [{"status_column": "status"}, {"status_column": False}]
    network = networks.read_network(path, status_column="status")
    assert (len(network), network.nodes) == (2, ["1", "2", "3", "4"])


def test_rows_that_stand_for_several_links(write):
    path = write("from,to,circuits\na,b,2\nb,c,3\n")
    assert choices(path)[0] == {"count_column": "circuits"}
    assert networks.spanning_trees(path, count_column="circuits") == 6


def test_labels_name_terminals(write):
    path = write("u,v,u_name,v_name\n0,1,Ulm,Kiel\n1,2,Kiel,Bonn\n")
    assert networks.connectivity(path, 0.9, terminals=("Ulm", "Bonn")) == pytest.approx(0.81)


def test_a_misspelt_keyword(write):
    for graph in (write("from,to\na,b\n"), networks.read_edges(write("from,to\na,b\n"))):
        with pytest.raises(rb.InputError, match="Did you mean 'terminals'"):
            networks.connectivity(graph, 0.9, terminal=("a", "b"))


@pytest.mark.parametrize(
    ("name", "value"),
    [("abilene", 0.88899055), ("arpanet_1972", 0.54712855), ("germany50", 0.87221122)],
)
def test_real_networks(shared_data, name, value):
    result = networks.connectivity(shared_data / f"network_{name}.csv", 0.9)
    assert result == pytest.approx(value, abs=5e-9)


@pytest.mark.parametrize(
    ("heading", "used", "unused"),
    [
        ("Normally open", "no", "yes"),
        ("Normally open", "", "x"),
        ("Out of service", "0", "1"),
        ("In service", "yes", "no"),
        ("Switch", "NC", "NO"),
        ("Stage", "Existing", "Planned"),
        ("Status", "Live", "Decommissioned"),
    ],
)
def test_links_that_are_open_or_not_built(write, heading, used, unused):
    path = write(f"from,to,{heading}\na,b,{used}\nb,c,{used}\nc,a,{unused}\n")
    trees = [networks.spanning_trees(path, **answer) for answer in choices(path)]
    assert trees == [1, 3]
    assert networks.read_network(path, status_column=heading).to_frame().index.tolist() == [2, 3]


@pytest.mark.parametrize(
    ("column", "cell", "message"),
    [
        ("Direction", "one-way", "carry both ways"),
        ("SRLG", "duct 1", "may fail together"),
        ("Availability", "99.9", "read as percentages"),
    ],
)
def test_what_is_assumed_is_said(write, column, cell, message):
    with pytest.warns(rb.DataWarning, match=message):
        networks.read_network(write(f"from,to,{column}\na,b,{cell}\nb,c,{cell}\n"))


@pytest.mark.parametrize(
    ("text", "layout"),
    [(",A,B,C\nA,0,1,1\nB,1,0,1\nC,1,1,0\n", "adjacency matrix"), ("1 2\n2 3\n", "spaces")],
)
def test_other_layouts_are_named(write, text, layout):
    with pytest.raises(rb.InputError, match=f"{layout}.* not supported"):
        networks.read_network(write(text))


def test_links_keep_their_descriptions(write):
    path = write("Line ID,from,to,Description\nL1,a,b,Cable\nL2,b,c,Overhead line\n")
    assert networks.read_network(path).to_frame()["description"].tolist() == [
        "Cable",
        "Overhead line",
    ]
