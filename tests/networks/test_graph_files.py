import networkx as nx
import pytest

import relbench as rb
from relbench import networks

NODES = '<node id="a"/><node id="b"/><node id="c"/>'
PATH = '<edge source="a" target="b"/><edge source="b" target="c"/>'


def graphml(body, keys="", default="undirected"):
    return f'<graphml>{keys}<graph edgedefault="{default}">{body}</graph></graphml>'


@pytest.mark.parametrize(("save", "name"), [(nx.write_graphml, "a.xml"), (nx.write_gml, "a.gml")])
def test_what_networkx_writes_is_read(tmp_path, brute, save, name):
    graph = nx.MultiGraph()
    for k, ends in enumerate([("3", "Köln"), ("Köln", "1"), ("1", "3"), ("3", "1"), ("1", "0")]):
        graph.add_edge(*ends, MTBF=100.0 * (k + 1), MTTR=10)
    save(graph, tmp_path / name)
    for terminals in (None, ("1", "3")):
        expected = brute(graph, lambda link: link["MTBF"] / (link["MTBF"] + 10), terminals)
        result = networks.connectivity(tmp_path / name, terminals=terminals)
        assert result == pytest.approx(expected, rel=1e-13)


def test_gml_with_repeated_links_and_labels(write):
    text = """# a comment
    graph [ label "edge [ directed 1"
      node [ id 0 label "Ulm" ] node [ id 1 label "None" ] node [ id 2 label "None" ]
      edge [ source 1 target 2 q 1e-3 graphics [ width 2 ] ]
      edge [ source 0 target 1 q 0.1 ] edge [ source 0 target 1 q 0.1 ]
    ]"""
    network = networks.read_network(write(text, "zoo.gml"))
    assert network.nodes == ["Ulm", "None (1)", "None (2)"]
    assert network.q.tolist() == [1e-3, 0.1, 0.1]
    assert networks.connectivity(network) == pytest.approx(0.999 * 0.99)


def test_graphml_with_defaults_labels_and_repeated_ids(write):
    keys = (
        '<key id="d0" for="edge" attr.name="p" attr.type="double"><default>0.9</default></key>'
        '<key id="d1" for="node" attr.name="label" attr.type="string"/>'
    )
    body = (
        '<node id="0"><data key="d1">Ulm</data></node><node id="1"/><node id="lonely"/>'
        '<edge id="e" source="0" target="1"/>'
        '<edge id="e" source="0" target="1"><data key="d0">0.5</data></edge>'
    )
    path = write(graphml(body, keys), "a.graphml")
    assert networks.connectivity(path, terminals=("Ulm", 1)) == pytest.approx(0.95)
    assert networks.connectivity(path) == 0


SNDLIB_TEXT = """?SNDlib native format; type: network; version: 1.0
# <node_id> [(<longitude>, <latitude>)]
NODES (
  A ( 1.0 2.0 )
  B
  C (-1.0 0.5)
)
LINKS (
  L1 ( A B ) 0.00 0.00 0.00 0.00 ( 40.00 1.00 )
  L2 ( C B ) 0.00 0.00 0.00 0.00 ( )
)
DEMANDS (
  D1 ( A C ) 1 5.0 UNLIMITED
)
"""
SNDLIB_XML = """<?xml version="1.0" encoding="ISO-8859-1"?>
<network xmlns="http://sndlib.zib.de/network"><networkStructure>
<nodes><node id="A"/><node id="B"/><node id="C"/></nodes>
<links><link id="L1"><source>A</source><target>B</target></link>
<link id="L2"><source>C</source><target>B</target></link></links></networkStructure>
<demands><demand id="D1"><source>A</source><target>C</target></demand></demands></network>
"""


@pytest.mark.parametrize(("text", "name"), [(SNDLIB_TEXT, "a.txt"), (SNDLIB_XML, "a.xml")])
def test_sndlib_gives_its_links_and_not_its_demands(write, text, name):
    links = networks.read_network(write(text, name)).to_frame()
    assert links.to_numpy().tolist() == [["A", "B"], ["C", "B"]]


def test_direction(write):
    arcs = write(graphml(NODES + PATH, default="directed"), "arcs.graphml")
    assert networks.failure_graph(arcs).effects("b") == {"b", "c"}
    assert networks.connectivity(arcs, 0.9, directed=False) == pytest.approx(0.81)
    with pytest.raises(rb.InputError, match="directed=False"):
        networks.connectivity(arcs, 0.9)
    with pytest.raises(rb.InputError, match="undirected"):
        networks.failure_graph(write(graphml(NODES + PATH), "links.graphml"))


@pytest.mark.parametrize("default", ["directed", "undirected"])
def test_both_directions(write, default):
    back = '<edge source="b" target="a"/><edge source="c" target="b"/>'
    path = write(graphml(NODES + PATH + back, default=default), "a.graphml")
    with pytest.raises(rb.InputError, match="merge=True"):
        networks.read_network(path)
    assert networks.connectivity(path, 0.9, merge=True) == pytest.approx(0.81)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_entities_are_refused(tmp_path, write, encoding):
    other = write("a", "other.txt")
    for entity in ('"a"', f'SYSTEM "{other.as_uri()}"'):
        text = f"<!DOCTYPE graphml [<!ENTITY x {entity}>]>" + graphml(f"{NODES}&x;{PATH}")
        (tmp_path / "a.graphml").write_text(text, encoding=encoding)
        with pytest.raises(rb.InputError, match="a.graphml.*entity 'x'"):
            networks.read_network(tmp_path / "a.graphml")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.graphml", "", "can be read"),
        ("a.graphml", "<graphml><graph>", "line 1"),
        ("a.graphml", graphml(NODES), "no links"),
        ("a.graphml", graphml(NODES + '<edge source="a" target="d"/>'), "link 1, 'd', is no node"),
        ("a.graphml", graphml(NODES + NODES + PATH), "several nodes"),
        ("a.graphml", graphml('<node id="a"><graph/></node>'), "nested"),
        ("a.graphml", graphml(NODES + PATH + "<hyperedge/>"), "hyperedge"),
        ("a.graphml", graphml(NODES + PATH + '<edge source="a" target="c" directed="1"/>'), "mix"),
        ("a.gml", "graph [ node [ id 1 ", "can be read"),
        ("a.gml", "graph [ node 3 ]", "do not make"),
        ("a.gml", "graph [ node [ id 1 ] edge [ source 1 target 2 ] ]", "undefined target"),
        ("a.gml", 'graph [ node [ id 1 ] edge [ source 1 target 1 p 0.5 q 1 ] x "', "can be read"),
        ("a.txt", "?SNDlib native format\nLINKS (\n L1 A B\n)", "line 3 is no link"),
        ("a.txt", "?SNDlib native format\nLINKS (\n L1 ( A B )", "ends within"),
    ],
)
def test_bad_files(write, name, text, message):
    with pytest.raises(rb.InputError, match=f"{name}.*{message}"):
        networks.read_network(write(text, name))


def directed_file(tmp_path, body, keys="", encoding="utf-8"):
    text = (
        f'<?xml version="1.0" encoding="{encoding}"?><graphml xmlns:y="urn:y">{keys}'
        f'<graph edgedefault="directed">{body}</graph></graphml>'
    )
    (tmp_path / "n.graphml").write_text(text, encoding=encoding)
    return tmp_path / "n.graphml"


def test_a_drawing_without_arrowheads_in_a_legacy_encoding(tmp_path):
    line = '<data key="g"><y:PolyLineEdge><y:Arrows source="none" target="none"/></y:PolyLineEdge>'
    body = f'<node id="東京"/><node id="b"/><edge source="東京" target="b">{line}</data></edge>'
    keys = '<key id="g" for="edge" yfiles.type="edgegraphics"/>'
    network = networks.read_network(directed_file(tmp_path, body, keys, "Shift_JIS"))
    assert (network.nodes, network.directed) == (["東京", "b"], False)


def test_availabilities_are_not_dropped_in_silence(tmp_path):
    keys = '<key id="p" for="all" attr.name="availability"/>'
    cell = '<data key="p">0.9</data>'
    body = f'<node id="a"/><node id="b"/><edge source="a" target="b">{cell}</edge>'
    with pytest.raises(rb.InputError, match="directed=False"):
        networks.read_network(directed_file(tmp_path, body, keys))

    body = body.replace('<node id="a"/>', f'<node id="a">{cell}</node>')
    with pytest.warns(rb.DataWarning, match="nodes are taken never to fail"):
        assert networks.read_network(directed_file(tmp_path, body, keys), directed=False).p == [0.9]
