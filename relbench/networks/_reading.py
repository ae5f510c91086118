"""Reading a network: from an edge list, a graph file or a networkx graph."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, suggest, warn
from relbench.core._tables.choices import not_offering
from relbench.core._tables.headings import words
from relbench.core._tables.layouts import is_square_matrix
from relbench.core._tables.options import Options
from relbench.core._tables.questions import Choice, Question, arguments_beside, spell
from relbench.core._tables.resolver import Column, open_table, says_none
from relbench.core._tables.row_units import unit_columns
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.vocabulary import RATE, Certainty
from relbench.networks import _rows as rows
from relbench.networks._chances import (
    CHANCE_ROLES,
    REPAIR_ROLE,
    Repairs,
    find_chance_columns,
    read_chances,
)
from relbench.networks._ends import (
    END_ROLES,
    Ends,
    find_ends,
    find_labels,
    headed_pairs,
    share_a_name,
)
from relbench.networks._graph_files import GraphFile, read_graph_file
from relbench.networks._links import Network

if TYPE_CHECKING:
    import networkx as nx

GraphSource: TypeAlias = "nx.Graph | Network | TableSource"

ROLES = (*END_ROLES, *CHANCE_ROLES, REPAIR_ROLE, *rows.ROW_ROLES)


def read_network(
    source: TableSource,
    *,
    ends: Sequence[str] | None = None,
    from_column: str | None = None,
    to_column: str | None = None,
    p_column: Column = None,
    q_column: Column = None,
    mtbf_column: Column = None,
    rate_column: Column = None,
    mttr_column: Column = None,
    mttr: float | None = None,
    time_unit: str | None = None,
    repair_unit: str | None = None,
    status_column: Column = None,
    count_column: Column = None,
    directed: bool | None = None,
    merge: bool | None = None,
    **reading: Any,
) -> Network:
    """Read a network, with each link's chance to work if the file gives it.

    Columns that are not named are found by their headings and content, and False says that there
    is no such column. Where that leaves a doubt, the error lists the options that settle it.

    Parameters
    ----------
    source : path or pandas.DataFrame
        An edge list (CSV or xlsx) with a link in each row, or a GraphML, GML or SNDlib file, in
        which the links' attributes serve as columns.
    ends : pair of str, optional
        ``from_column`` and ``to_column`` in one.
    from_column, to_column : str, optional
        The columns with the two ends of a link. Node names stay as typed.
    p_column, q_column : str or False, optional
        The column with the chance that a link works, or else that it fails.
    mtbf_column, rate_column : str or False, optional
        Or else the column with a link's mean uptime between failures, or with its failure rate.
        Its chance to work is then its availability, MTBF / (MTBF + MTTR).
    mttr_column : str or False, optional
        The column with the mean times to repair.
    mttr : float, optional
        Or one mean time to repair for all links.
    time_unit, repair_unit : str, optional
        The units of time of the MTBFs or rates, and of the repairs, if the headings do not say.
    status_column : str or False, optional
        A column that marks links as in service or not. The others are left out; their nodes stay.
    count_column : str or False, optional
        A column with the number of parallel links that each row stands for.
    directed : bool, optional
        Whether the links are the arcs of a failure graph. By default they are if the file says
        so, or if the headings do, as ``cause`` and ``effect``.
    merge : bool, optional
        Whether two rows that list a link in both directions are one link, or parallel links.
    **reading
        Options of the table reader, such as ``sheet``.

    Returns
    -------
    Network
        The links, which every function here takes as its ``graph``.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import networks
    >>> links = pd.DataFrame({"from": ["a", "b"], "to": ["b", "c"], "MTBF": 990, "MTTR": 10})
    >>> network = networks.read_network(links)
    >>> network.nodes, network.q.round(4).tolist()
    (['a', 'b', 'c'], [0.01, 0.01])
    >>> round(networks.connectivity(network), 4)
    0.9801
    """
    _check_flags(directed, merge)
    named_ends = _named_ends(ends, from_column, to_column)
    named_rows = {"status_column": status_column, "count_column": count_column}
    named_chances = {
        "p_column": p_column,
        "q_column": q_column,
        "mtbf_column": mtbf_column,
        "rate_column": rate_column,
        "mttr_column": mttr_column,
    }
    repairs = Repairs(mttr, time_unit or None, repair_unit or None)

    # The nodes come first, since they stay even if all their links are left out.
    file = read_graph_file(source) if isinstance(source, str | os.PathLike) else None
    if file is None:
        table = open_table(source, ROLES, named_ends | named_rows | named_chances, reading)
        _require_edge_list(table)
        found = find_ends(table, named_ends)
        codes, nodes = table.names(*found)
        label_columns, labels = find_labels(table, found)
    else:
        _refuse_table_options(file, named_ends, reading)
        table = file.table
        found = Ends("source", "target")
        nodes = np.array(file.nodes, dtype=object)
        codes = _node_numbers(table, found, nodes)
        label_columns = None
        labels = file.labels
    if directed is None:
        directed = not merge and (found.is_directed if file is None else _is_directed(file, merge))

    columns = {"from_column": found.first, "to_column": found.second}
    if label_columns:
        columns |= {"from label": label_columns.first, "to label": label_columns.second}
    if directed:
        _mention_unused(named_chances | vars(repairs) | {"count_column": count_column})
        named_rows["count_column"] = False  # repeated arcs change nothing
    columns |= rows.find_row_columns(table, named_rows, [*columns.values(), *unit_columns(table)])
    if "status_column" in columns:
        table = rows.in_service(table, columns["status_column"])
        codes = _node_numbers(table, found, nodes)
    listed_rows = len(table)

    if not directed:
        with not_offering("only"):
            chances = find_chance_columns(table, named_chances, list(columns.values()), repairs)
        columns |= chances
        rows.mention_unmodelled(table, columns.values())
        if merge:
            numeric = [column for role, column in chances.items() if role.endswith("_column")]
            others = [name for name in table.columns if name not in found]
            table = rows.merged(table, rows.return_rows(*codes), numeric, others)
        elif merge is None:
            rows.notice_both_directions(table, rows.return_rows(*codes))
        columns |= rows.find_description(table, columns.values())

    rows_read = table
    if "count_column" in columns:
        table = rows.one_row_a_link(table, columns["count_column"])
    p, q = read_chances(table, columns, repairs) or (None, None)
    if len(rows_read) < listed_rows or "count_column" in columns:
        codes = _node_numbers(table, found, nodes)
    tail, head = codes
    provenance = rows_read.provenance(columns)
    return Network(nodes.tolist(), tail, head, directed, table, labels, p, q, provenance)


def _node_numbers(table: Table, ends: Ends, nodes: Array) -> Array:
    """The positions in ``nodes`` of the rows' first ends, and of their second ends."""
    return np.array([pd.Index(nodes).get_indexer(table.text(column)) for column in ends])


def _require_edge_list(table: Table) -> None:
    if len(table.columns) == 1:
        layout = "a list whose columns are separated by spaces, or no list of links"
    elif is_square_matrix(table):
        layout = "an adjacency matrix"
    else:
        return
    raise InputError(
        f"{table.name}: this is {layout}, which is not supported. Give a CSV or xlsx table with "
        "one link a row, under headings such as 'from' and 'to', or a GraphML or GML file"
    )


def _check_flags(directed: Any, merge: Any) -> None:
    for name, value in {"directed": directed, "merge": merge}.items():
        if value not in (None, True, False):
            raise InputError(f"{name} must be true or false, not {value!r:.60}")
    if directed and merge:
        raise InputError("the two directions of a directed graph cannot be merged")


def _named_ends(ends: Any, from_column: str | None, to_column: str | None) -> dict[str, Any]:
    if ends is not None:
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"ends must be the names of two columns, not {ends!r:.80}")
        if from_column or to_column:
            raise InputError("give either ends, or from_column and to_column")
        from_column, to_column = map(str, ends)
    return {"from_column": from_column, "to_column": to_column}


def _refuse_table_options(file: GraphFile, ends: Mapping[str, Any], reading: Mapping) -> None:
    Options.checked(reading)  # for its suggestion, if a keyword is misspelt
    if given := [name for name, value in {**reading, **ends}.items() if value]:
        raise InputError(f"{file.table.name}: {listing(given)} is for tables, not for graph files")


def _mention_unused(options: Mapping[str, Any]) -> None:
    if given := [name for name, value in options.items() if value and not says_none(value)]:
        warn(
            f"in a directed graph a failure always spreads, so {listing(given)} is not used; for "
            f"the chance that the network is connected, set {spell(directed=False)}",
            DataWarning,
        )


def _is_directed(file: GraphFile, merge: bool | None) -> bool:
    """What the file says, unless its arcs look like the two directions of ordinary links."""
    if not file.directed:
        return False
    ends = Ends("source", "target")
    outward = rows.return_rows(*_node_numbers(file.table, ends, np.array(file.nodes, object)))
    if merge is None and 2 * (outward >= 0).sum() == len(file.table):
        raise Question(
            f"{file.table.name}: the graph is directed, with every arc listed in both directions",
            [
                Choice({"merge": True}, "if each pair is one link"),
                Choice({"directed": True}, "if failures spread along the arcs"),
            ],
        )
    chances = [name for role in CHANCE_ROLES for name in headed_columns(file.table, role.term)]
    if chances:
        raise Question(
            f"{file.table.name}: the graph is directed, but its links have {listing(chances)}",
            [
                Choice(
                    {"directed": False},
                    "for the chance to connect, with links that carry both ways",
                ),
                Choice({"directed": True}, "if failures always spread along the arcs"),
            ],
        )
    return True


def _without_chances(reading: Mapping[str, Any]) -> dict[str, Any]:
    """The options, with the search for the links' chances turned off."""
    return {role.name: False for role in CHANCE_ROLES} | dict(reading)


def read_edges(
    source: TableSource,
    *,
    ends: Sequence[str] | None = None,
    directed: bool | None = None,
    **reading: Any,
) -> nx.MultiGraph:
    """Read an edge list or a graph file as a networkx multigraph.

    Parameters
    ----------
    source : path or pandas.DataFrame
        The links, as for `read_network`.
    ends : pair of str, optional
        The columns with the two ends of a link, if their headings do not say.
    directed : bool, optional
        By default the graph is directed only if the file or its headings say so.
    **reading
        Other options of `read_network`, such as ``merge`` or ``sheet``.

    Returns
    -------
    networkx.MultiGraph or networkx.MultiDiGraph
        One edge for each row, with the other columns as its attributes. ``graph.graph`` has the
        ``ends``, the ``attributes`` and the ``provenance``.

    Examples
    --------
    >>> import pandas as pd
    >>> from relbench import networks
    >>> graph = networks.read_edges(pd.DataFrame({"from": ["007"], "to": ["NA"], "km": [12]}))
    >>> list(graph.edges(data=True))
    [('007', 'NA', {'km': 12.0})]
    """
    options = _without_chances(reading)
    return read_network(source, ends=ends, directed=directed, **options).to_networkx()


def as_network(
    graph: GraphSource,
    reading: Mapping[str, Any],
    *,
    directed: bool = False,
    find_chances: bool = False,
) -> Network:
    """Whatever a user passes as a graph, which must be directed or not, as the method needs."""
    if isinstance(graph, str | os.PathLike | pd.DataFrame | Table):
        options = dict(reading) if find_chances else _without_chances(reading)
        if directed and options.get("directed") is None:
            options["directed"] = True
            _require_arcs(graph)
        network = read_network(graph, **options)
    else:
        network = graph if isinstance(graph, Network) else _from_networkx(graph, directed)
        if reading:
            first = next(iter(reading))
            hint = suggest(first, arguments_beside(first))
            raise InputError(f"unknown option {first!r} for a graph that is read already. {hint}")

    if network.directed and not directed:
        raise Question(
            "the links make a directed graph, which is for failure_graph. Connectivity needs "
            "them read as undirected",
            [Choice({"directed": False})],
        )
    if directed and isinstance(graph, Network) and not graph.directed:
        raise InputError(
            "the network must be directed; read it with directed=True if that is meant"
        )
    return network


def _require_arcs(source: TableSource) -> None:
    """Rows have a direction as they stand, but a graph file may state that its links have none."""
    file = read_graph_file(source) if isinstance(source, str | os.PathLike) else None
    if file and not file.directed:
        raise Question(
            f"{file.table.name}: the graph is undirected, and a failure graph needs arcs",
            [Choice({"directed": True}, "if failures spread from each source to its target")],
        )


def _from_networkx(graph: Any, directed: bool) -> Network:
    import networkx as nx

    if not isinstance(graph, nx.Graph):
        raise InputError(f"expected a networkx graph, a path or a DataFrame, not {graph!r:.80}")
    if graph.is_directed() != directed:
        kind = "directed" if directed else "undirected"
        raise InputError(f"the graph must be {kind}; pass graph.to_{kind}() if that is meant")
    if not len(graph):
        raise InputError("the graph has no nodes")

    position = {node: number for number, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    tail = np.array([position[start] for start, _, _ in edges], dtype=int)
    head = np.array([position[end] for _, end, _ in edges], dtype=int)
    attributes = [cells for _, _, cells in edges]
    labels = {node: str(label) for node, label in graph.nodes(data="label") if label}
    return Network(list(graph), tail, head, directed, attributes, labels)


def _looks_like_links(table: Table) -> bool:
    """Two ends that share a node, and are neither the states of a chain nor times."""
    has_rates = any(RATE.match(column).certainty == Certainty.NAME for column in table.columns)
    if has_rates and not headed_columns(table, REPAIR_ROLE.term):
        return False
    return any(
        share_a_name(table, ends) and not {"state", "start", "time"} & set(words(ends.first))
        for ends in headed_pairs(table)
    )


def _columns_read(table: Table) -> Mapping[str, str]:
    provenance = read_network(table).provenance
    assert provenance is not None
    return provenance.columns


register_study("network", ROLES, find=_columns_read, fits=_looks_like_links)
