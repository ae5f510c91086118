"""A network as arrays: link k joins the nodes numbered ``tail[k]`` and ``head[k]``."""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, suggest
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.shares import read_shares
from relbench.core._tables.table import Table

if TYPE_CHECKING:
    import networkx as nx


@dataclass(frozen=True, repr=False, eq=False)
class Network(Result):
    """The links that `read_network` found in a file. Every function here takes one as its graph.

    Attributes
    ----------
    nodes : list
        The names of the nodes, as typed.
    tail, head : numpy.ndarray
        For each link, the positions of its two ends in ``nodes``.
    directed : bool
        Whether the links are the arcs of a failure graph, from tail to head.
    labels : mapping
        What the file calls a node besides, such as the city of a numbered router.
    p, q : numpy.ndarray or None
        Each link's chances to work and to fail, if the file gives them.
    provenance : Provenance or None
        Which columns and rows of the file were used.
    """

    nodes: list[Any]
    tail: Array
    head: Array
    directed: bool
    # The table that was read, or each link's attributes in a networkx graph.
    _attributes: Table | list[Mapping[str, Any]]
    labels: Mapping[Any, str] = field(default_factory=dict)
    p: Array | None = None
    q: Array | None = None
    provenance: Provenance | None = None

    def __len__(self) -> int:
        return len(self.tail)

    def find(self, node: Hashable) -> int:
        """Look a node up by its name, or else by its label.

        Parameters
        ----------
        node : hashable
            The name or label. Names read from a file are text, so 7 also finds "7".

        Returns
        -------
        int
            The node's position in ``nodes``.
        """
        for name in (node, str(node)):
            if isinstance(name, Hashable) and name in self._positions:
                return self._positions[name]

        labelled = [name for name, label in self.labels.items() if label == str(node)]
        if len(labelled) > 1:
            raise InputError(f"the nodes {listing(labelled)} are all labelled {node!r}; name one")
        if not labelled:
            hint = suggest(node, [*self.nodes, *self.labels.values()])
            raise InputError(f"there is no node {node!r}. {hint}")
        return self._positions[labelled[0]]

    @cached_property
    def _positions(self) -> dict[Any, int]:
        return {node: position for position, node in enumerate(self.nodes)}

    def to_networkx(self) -> nx.MultiGraph:
        """Convert to networkx.

        Returns
        -------
        networkx.MultiGraph or networkx.MultiDiGraph
            One edge for each link, with the file's other columns as its attributes.
            ``graph.graph`` lists the ``ends`` and the ``attributes``.
        """
        import networkx as nx

        graph = nx.MultiDiGraph() if self.directed else nx.MultiGraph()
        graph.add_nodes_from(self.nodes)
        nx.set_node_attributes(graph, dict(self.labels), "label")

        attributes = self._attributes
        if isinstance(attributes, Table):
            assert self.provenance is not None
            ends = (self.provenance.columns["from_column"], self.provenance.columns["to_column"])
            others = tuple(name for name in attributes.columns if name not in ends)
            graph.graph.update(ends=ends, attributes=others, provenance=self.provenance)
            attributes = _filled_cells(attributes, others)

        for tail, head, cells in zip(
            self.tail.tolist(), self.head.tolist(), attributes, strict=True
        ):
            start = self.nodes[tail]
            end = self.nodes[head]
            # A column may be called "key", so the cells cannot be passed as keywords.
            graph.get_edge_data(start, end, graph.add_edge(start, end)).update(cells)
        return graph

    def to_frame(self) -> pd.DataFrame:
        """Tabulate the links.

        Returns
        -------
        pandas.DataFrame
            The ends of each link, and its description and ``q`` if known, by the file's rows.
        """
        index: pd.Index = pd.RangeIndex(len(self), name="link")
        if isinstance(self._attributes, Table):
            index = pd.Index(self._attributes.rows, name="row")
        names = np.fromiter(self.nodes, object, len(self.nodes))
        table = pd.DataFrame(
            {"from": names[self.tail], "to": names[self.head]}, index, dtype=object
        )
        column = self.provenance and self.provenance.columns.get("description")
        if column and isinstance(self._attributes, Table):
            table["description"] = self._attributes.text(column, blank=True)
        return table if self.q is None else table.assign(q=self.q)

    def _heading(self) -> str:
        links = "arcs" if self.directed else "links"
        return f"Network of {len(self.nodes):,} nodes and {len(self):,} {links}"


class Chances(NamedTuple):
    """Each link's chances to work and to fail. Both are kept, since 1 - x loses a small one."""

    p: Array
    q: Array


def link_values(network: Network, name: str) -> Array:
    """The numbers in a column or an attribute, which every link must have."""
    if not isinstance(name, str):
        raise InputError(f"expected the name of an attribute or column, not {name!r:.60}")
    source = network._attributes
    if isinstance(source, Table):
        return column_values(source, source.column(name))

    values = np.empty(len(network))
    for link, attributes in enumerate(source):
        place = _name_link(network, link)
        if name not in attributes:
            raise InputError(f"{place} has no attribute {name!r}. {suggest(name, attributes)}")
        values[link] = check.number(f"{name!r} of {place}", attributes[name])
    return values


def require_of_links(network: Network, ok: Array, name: str, message: str) -> None:
    """Raise an error about the column or attribute ``name`` of the links that are not ``ok``."""
    source = network._attributes
    if isinstance(source, Table):
        source.require(ok, source.column(name), message)
    elif not ok.all():
        raise InputError(f"{_name_link(network, int(ok.argmin()))}, attribute {name!r}: {message}")


def _name_link(network: Network, link: int) -> str:
    return f"link {network.nodes[network.tail[link]]!r} to {network.nodes[network.head[link]]!r}"


NOT_A_PROBABILITY = "a probability must be from 0 to 1; write a percentage with its % sign"


def link_chances(network: Network, p: float | str | None, q: float | str | None) -> Chances:
    """The chances from whichever of ``p`` and ``q`` is given, or else those that the file gave."""
    if p is None and q is None and network.p is not None and network.q is not None:
        return Chances(network.p, network.q)
    if (p is None) == (q is None):
        raise InputError("give either p, the chance that a link works, or q, that it fails")

    given = p if q is None else q
    if isinstance(given, str):
        source = network._attributes
        if isinstance(source, Table):
            values = read_shares(source, source.column(given), near_one=q is None)
        else:
            values = link_values(network, given)
        require_of_links(network, (values >= 0) & (values <= 1), given, NOT_A_PROBABILITY)
    else:
        values = np.full(len(network), check.probability("p" if q is None else "q", given))
    return Chances(values, 1 - values) if q is None else Chances(1 - values, values)


def terminal_pair(network: Network, terminals: Sequence[Hashable] | None) -> tuple[int, int] | None:
    """The positions of the two terminals, or None if all nodes are to be connected."""
    if terminals is None:
        return None
    if not isinstance(terminals, tuple | list | np.ndarray) or len(terminals) != 2:
        raise InputError(f"terminals must be a pair of nodes, not {terminals!r:.80}")
    source, sink = terminals
    return network.find(source), network.find(sink)


def adjacency(size: int, tail: Array, head: Array, weights: Array | None = None) -> Any:
    """The sparse matrix of the arcs, in which repeated ones add up."""
    values = np.ones(len(tail)) if weights is None else weights
    return sparse.csr_array((values, (tail, head)), shape=(size, size))


class Parts(NamedTuple):
    """How many connected parts a graph has, and the part of each node."""

    number: int
    of_node: Array


def connected_parts(size: int, tail: Array, head: Array) -> Parts:
    """The parts that these links make of ``size`` nodes."""
    return Parts(*csgraph.connected_components(adjacency(size, tail, head), directed=False))


def joined(network: Network, working: Array, pair: tuple[int, int] | None) -> bool:
    """Whether the working links connect the pair, or all nodes."""
    parts = connected_parts(len(network.nodes), network.tail[working], network.head[working])
    if pair is None:
        return parts.number == 1
    source, sink = pair
    return bool(parts.of_node[source] == parts.of_node[sink])


def column_values(table: Table, column: str, *, blank: bool = False) -> Array:
    """A column in which a % sign, in a cell or in the heading, means hundredths."""
    values = table.numbers(column, blank=blank, percent=True)
    if "%" in column:
        values /= [1 if "%" in text else 100 for text in table.text(column, blank=True)]
    return values


def _filled_cells(table: Table, columns: Sequence[str]) -> list[Mapping[str, Any]]:
    """For each row, its cells in these columns, without the empty ones."""
    cells = {column: _cells(table, column) for column in columns}
    return [
        {column: values[row] for column, values in cells.items() if values[row] is not None}
        for row in range(len(table))
    ]


def _cells(table: Table, column: str) -> list[Any]:
    """Numbers if the whole column reads as such, or else text. None stands for an empty cell."""
    codes, distinct = table.labels(column, blank=True)
    texts = np.where(distinct == "", np.array(None), distinct)[codes].tolist()
    if any(text[:1] == "0" and text[1:2].isdecimal() for text in distinct):
        return texts  # a leading zero marks a code, such as 007
    if table.content(column).kind == "text":
        return texts
    try:
        values = column_values(table, column, blank=True)
    except InputError:
        return texts
    missing = np.isnan(values)
    return texts if missing.all() else np.where(missing, np.array(None), values).tolist()
