"""GraphML, GML and SNDlib files as tables of links, in which the links' attributes are columns.

networkx parses the first two. Each such file is first made to look like a directed multigraph with
numbered edges, since networkx would otherwise refuse or merge parallel links, and forget their
order and which end came first.
"""

from __future__ import annotations

import itertools
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from xml.etree import ElementTree
from xml.parsers import expat

import pandas as pd

from relbench.core._errors import DataWarning, InputError, listing, located, warn
from relbench.core._files import PathLike, marked_encoding, read_bytes
from relbench.core._tables import formats, sheets
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.options import Options
from relbench.core._tables.table import Table

_GRAPHML = "{http://graphml.graphdrawing.org/xmlns}"
_POSITION = "relbenchPosition"  # the attribute in which a GML edge carries its number

# Strings and comments come first, so that nothing inside them is touched.
_GML_TOKEN = re.compile(
    r'"[^"]*"|#[^\n]*|(?P<graph>\bgraph\s*\[)|(?P<edge>\bedge\s*\[)'
    r"|(?P<directed>\bdirected\s+1\b)|(?<=\s)(?P<mantissa>[+-]?\d+)(?=[eE][+-]?\d)"
)


class GraphFile(NamedTuple):
    """A file's links, with their ends in "source" and "target", and its nodes, linked or not."""

    table: Table
    nodes: list[str]
    labels: dict[str, str]
    directed: bool


class _Link(NamedTuple):
    position: int
    source: str
    target: str
    attributes: Mapping[str, Any]


class _Content(NamedTuple):
    links: list[_Link]
    nodes: list[str]
    labels: dict[str, str]
    directed: bool
    node_attributes: Collection[str] = ()


class _Reader(NamedTuple):
    kind: str
    read: Callable[[bytes], _Content]


def _reader_for(raw: bytes, name: str) -> _Reader | None:
    found = formats.other_format(raw, name)
    if found == formats.GRAPHML or name.lower().endswith(".graphml"):
        return _Reader(formats.GRAPHML.name, _read_graphml)
    if found == formats.GML:
        return _Reader(formats.GML.name, _read_gml)
    if re.match(rb"\W*\?SNDlib native format", raw):
        return _Reader("an SNDlib network", _read_sndlib_text)
    if found and b"<networkStructure" in raw[:4000]:
        return _Reader("an SNDlib network", _read_sndlib_xml)
    return None


def read_graph_file(path: PathLike) -> GraphFile | None:
    """The network in a GraphML, GML or SNDlib file; None if the file is of another kind."""
    raw = read_bytes(path, sheets.MAX_BYTES)
    name = Path(path).name
    reader = _reader_for(raw, name)
    if reader is None:
        return None
    import networkx as nx

    with located(name), warnings.catch_warnings(action="ignore"):  # of ports and untyped keys
        try:
            content = reader.read(raw)
        except InputError:
            raise
        except (nx.NetworkXError, expat.ExpatError, ElementTree.ParseError, ValueError) as error:
            raise InputError(
                f"this is not {reader.kind} that can be read: {error!s:.200}"
            ) from None
        except (LookupError, TypeError, AttributeError, RecursionError):
            # networkx trusts the nesting of a file, and trips over a wrong one in many ways.
            raise InputError(f"the parts of this file do not make {reader.kind}") from None
        if not content.links:
            raise InputError("the network has no links")
    _mention_failing_nodes(name, content.node_attributes)
    table = _as_table(name, content.links)
    return GraphFile(table, content.nodes, content.labels, content.directed)


def _mention_failing_nodes(name: str, attributes: Collection[str]) -> None:
    figures = (terms.PROBABILITY, terms.FAILURE_PROBABILITY, terms.MTBF, terms.RATE)
    unused = [
        attribute
        for attribute in attributes
        if any(term.match(attribute).certainty == terms.Certainty.NAME for term in figures)
    ]
    if unused:
        message = f"nodes are taken never to fail, so their {listing(unused)} is not used"
        warn(f"{name}: {message}", DataWarning)


def _node_attributes(graph: Any) -> list[str]:
    return sorted({str(name) for attributes in graph.nodes.values() for name in attributes})


def _as_table(name: str, links: list[_Link]) -> Table:
    """Row k is the file's kth link."""
    rows = []
    for link in sorted(links, key=lambda link: link.position):
        row = {"source": link.source, "target": link.target}
        for attribute, value in link.attributes.items():
            if not isinstance(value, dict):  # such as how the link is drawn
                column = f"{attribute} attribute" if attribute in row else attribute
                row[column] = str(value)
        rows.append(row)
    frame = pd.DataFrame(rows, pd.RangeIndex(1, len(rows) + 1), dtype=object)
    return Table(name, frame, Options(decimal="."))


def _check_nodes(nodes: list[str], links: list[tuple[str, str]]) -> None:
    """Every node must have its own name, and every link must end at two of those."""
    if "" in nodes:
        raise InputError(f"node {nodes.index('') + 1} has no id")
    if repeated := [node for node, count in Counter(nodes).items() if count > 1]:
        raise InputError(f"several nodes have the id {listing(repeated)}")
    known = set(nodes)
    for position, ends in enumerate(links, start=1):
        for end in ends:
            if end not in known:
                raise InputError(f"an end of link {position}, {end!r}, is no node")


def _decoded(raw: bytes) -> str:
    try:
        return raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError:
        return raw.decode("latin-1")  # the encoding that GML and SNDlib began with


def _parse_xml(raw: bytes) -> ElementTree.Element:
    """The tree of a document without entities, which could fill the memory or name other files."""

    def refuse(name: str, *_: Any) -> None:
        raise InputError(f"the file declares the XML entity {name!r}, and entities are not read")

    # The parser knows few encodings itself, and ignores the declared one if it is given text.
    declared = re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", raw)
    document = raw.decode(declared[1].decode()) if declared else raw

    scanner = expat.ParserCreate()
    scanner.EntityDeclHandler = refuse
    scanner.Parse(document, True)
    return ElementTree.fromstring(document)


def _read_graphml(raw: bytes) -> _Content:
    import networkx as nx

    root = _parse_xml(raw)
    for element in root.iter():
        if not element.tag.startswith("{"):
            element.tag = _GRAPHML + element.tag
    graphs = list(root.iter(f"{_GRAPHML}graph"))
    if len(graphs) != 1:
        raise InputError(f"the file must hold one graph, with none nested; it has {len(graphs)}")

    for key in root.iter(f"{_GRAPHML}key"):
        key.set("attr.type", "string")  # the table reads the numbers, and names a bad one's place
        key.attrib.setdefault("attr.name", key.get("id", ""))
        if key.get("for", "all") == "all":
            key.set("for", "edge")  # or its default would not reach the links
    directed = _number_edges(graphs[0])

    graph = nx.parse_graphml(ElementTree.tostring(root, "unicode"), force_multigraph=True)
    defaults = graph.graph["edge_default"]
    links = [
        _Link(position, source, target, defaults | attributes)
        for source, target, position, attributes in graph.edges(keys=True, data=True)
    ]
    labels = {
        node: label
        for node, attributes in graph.nodes(data=True)
        if (label := attributes.get("label") or attributes.get("name")) not in (None, "", node)
    }
    return _Content(links, list(graph), labels, directed, _node_attributes(graph))


def _number_edges(graph: ElementTree.Element) -> bool:
    """Make the edges directed and numbered, and return whether the file had them directed."""
    nodes = [node.get("id", "") for node in graph.iter(f"{_GRAPHML}node")]
    edges = list(graph.iter(f"{_GRAPHML}edge"))
    _check_nodes(nodes, [(edge.get("source", ""), edge.get("target", "")) for edge in edges])

    default = "true" if graph.get("edgedefault") == "directed" else "false"
    kinds = set()
    for position, edge in enumerate(edges, start=1):
        kinds.add(edge.attrib.pop("directed", default) in ("true", "1"))
        edge.set("id", str(position))
    if len(kinds) > 1:
        raise InputError("the graph mixes directed and undirected links")

    graph.set("edgedefault", "directed")

    # yEd calls every graph directed, and draws an undirected link as one without arrowheads.
    arrows = graph.findall(".//{*}Arrows")
    heads = {arrow.get(end) for arrow in arrows for end in ("source", "target")}
    return True in kinds and not (len(arrows) == len(edges) and heads == {"none"})


def _read_gml(raw: bytes) -> _Content:
    import networkx as nx

    text = _decoded(raw)
    directed = any(token["directed"] for token in _GML_TOKEN.finditer(text))
    positions = itertools.count(1)

    def amend(token: re.Match[str]) -> str:
        if token["graph"]:
            return f"{token[0]} multigraph 1 directed 1 "
        if token["edge"]:
            return f"{token[0]} {_POSITION} {next(positions)} "
        if token["mantissa"]:
            return f"{token[0]}.0"  # networkx would take 1e-5 for 1, and an attribute e of -5
        return token[0]

    graph = nx.parse_gml(_GML_TOKEN.sub(amend, text), label="id")

    # In GML the label is a node's name, and the id only tells equal labels apart.
    labels = {node: str(attributes.get("label", node)) for node, attributes in graph.nodes.items()}
    uses = Counter(labels.values())
    names = {
        node: label if uses[label] == 1 else f"{label} ({node})" for node, label in labels.items()
    }
    links = [
        _Link(attributes.pop(_POSITION), names[source], names[target], attributes)
        for source, target, attributes in graph.edges(data=True)
    ]
    called = {  # igraph writes a name in place of a label
        names[node]: str(name) for node, name in graph.nodes(data="name") if name
    }
    return _Content(links, list(names.values()), called, directed, _node_attributes(graph))


def _sndlib_content(nodes: list[str], ends: list[tuple[str, str]]) -> _Content:
    """SNDlib's capacities, costs and demands have no bearing on connectivity."""
    _check_nodes(nodes, ends)
    links = [_Link(position, *both, {}) for position, both in enumerate(ends, start=1)]
    return _Content(links, nodes, {}, directed=False)


def _read_sndlib_xml(raw: bytes) -> _Content:
    root = _parse_xml(raw)
    nodes = [node.get("id", "") for node in root.iterfind(".//{*}nodes/{*}node")]
    ends = [
        (link.findtext("{*}source", "").strip(), link.findtext("{*}target", "").strip())
        for link in root.iterfind(".//{*}links/{*}link")
    ]
    return _sndlib_content(nodes, ends)


def _read_sndlib_text(raw: bytes) -> _Content:
    """A section opens with "NODES (" or the like, has an item a line, and closes with ")"."""
    nodes = []
    ends = []
    section = ""
    for number, typed in enumerate(_decoded(raw).splitlines(), start=1):
        line = typed.partition("#")[0].strip()
        if opening := re.fullmatch(r"([A-Z_]+)\s*\(", line):
            section = opening[1]
        elif line == ")":
            section = ""
        elif line and section == "NODES":
            nodes.append(line.partition("(")[0].strip())
        elif line and section == "LINKS":
            link = re.match(r"[^\s(]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)", line)
            if link is None:
                raise InputError(f"line {number} is no link, such as 'L1 ( A B )'")
            ends.append((link[1], link[2]))
    if section in ("NODES", "LINKS"):
        raise InputError(f"the file ends within the section {section}")
    return _sndlib_content(nodes, ends)
