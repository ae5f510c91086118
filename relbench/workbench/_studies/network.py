"""The study of a network: its defaults, and its results in words."""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any, TypeAlias

import networkx as nx
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from relbench import networks
from relbench.core import _plotting as plotting
from relbench.core._errors import DataWarning, InputError, warn
from relbench.core._tables.questions import spell
from relbench.core._tables.resolver import says_none
from relbench.core._time_units import HOURS_IN_A_YEAR
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

Outcome: TypeAlias = networks.Connectivity | networks.Simulation

_ASSUMED_P = 0.99
_CHANCE_COLUMNS = ("p_column", "q_column", "mtbf_column", "rate_column")
_MOST_BARS = 12


class NetworkStudy(Study):
    """The weak points of an undirected network, or the spread of failures in a directed one."""

    example_file = "networks_backbone.csv"
    example_note = "This example network is our own illustration, and its figures are synthetic."
    column_parameters = ("from_column", "to_column", *_CHANCE_COLUMNS, "mttr_column")
    reader_parameters = ("directed", "merge")

    @property
    def options(self) -> dict[str, Any]:
        options = super().options
        if self.values["p"] is None:
            return options
        for name in _CHANCE_COLUMNS:
            if name in options and not says_none(options[name]):
                raise InputError(f"give either p or {name}, not both")
        return options | dict.fromkeys(_CHANCE_COLUMNS, False)

    def read(self) -> networks.Network:
        return networks.read_network(self.file, **self.options)

    def chance(self, network: networks.Network) -> float | None:
        """The chance that holds for every link; None if the file has one for each."""
        if self.values["p"] is None and network.p is None:
            return _ASSUMED_P
        return self.values["p"]

    @property
    def terminals(self) -> tuple[str, str] | None:
        """The two nodes to connect, or None for all."""
        source = self.values["source"]
        sink = self.values["sink"]
        if bool(source) != bool(sink):
            raise InputError("give both source and sink, or neither")
        return (source, sink) if source else None

    def answer_connectivity(
        self, network: networks.Network, result: Outcome, ranking: pd.DataFrame
    ) -> None:
        """The first screen, for an undirected network."""
        if self.terminals:
            source, sink = (_title(network, _node(network, name)) for name in self.terminals)
            goal = f"{source} and {sink} are"
        else:
            goal = f"All {len(network.nodes):,} nodes are"

        is_small = _is_small(network)
        graph = _graph(network)
        cut_off = self._cut_off(network, graph)
        self.answer(
            _chance_in_words(goal, result),
            self._source_of_chances(network),
            cut_off or _most_critical(network, ranking),
            "" if cut_off else self._single_points(network, graph),
            _parallel_links(graph),
            figure=result.plot() if is_small else _critical_links(network, ranking),
            name="network" if is_small else "critical_links",
        )

    def _source_of_chances(self, network: networks.Network) -> str:
        columns = _columns(network)
        if "p_column" in columns:
            return f"The column “{columns['p_column']}” is read as the chance that a link works."
        if "q_column" in columns:
            return f"The column “{columns['q_column']}” is read as the chance that a link fails."
        if network.q is not None:
            roles = ("mtbf_column", "rate_column", "length", "mttr_column")
            names = wording.quoted(columns[role] for role in roles if role in columns)
            typical = wording.downtime_a_year(float(np.median(network.q)))
            return (
                f"Each link's availability follows from {names}; a typical one is down {typical}."
            )
        if self.values["p"] is not None:
            return f"Every link is taken to work with the chance {self.values['p']}."
        return (
            f"No column of probabilities or of MTBFs was found, so {_ASSUMED_P} is assumed for "
            "every link; set p_column, q_column, mtbf_column or p to change that."
        )

    def _cut_off(self, network: networks.Network, graph: nx.MultiGraph) -> str:
        """A sentence on the nodes that no links could connect, if that decides the answer."""
        if self.terminals:
            source, sink = (_node(network, name) for name in self.terminals)
            reached = nx.node_connected_component(graph, source)
            if sink in reached:
                return ""
        else:
            reached = max(nx.connected_components(graph), key=len)
        if apart := [node for node in graph if node not in reached]:
            return (
                f"Even if every link works, these nodes are cut off: {_titles(network, apart)}. "
                "Check their spelling and their links."
            )
        return ""

    def _single_points(self, network: networks.Network, graph: nx.MultiGraph) -> str:
        bridges = list(nx.bridges(graph))
        if self.terminals:
            # A bridge that one route between the terminals takes, every route takes.
            route = nx.shortest_path(graph, *(_node(network, name) for name in self.terminals))
            taken = set(map(frozenset, nx.utils.pairwise(route)))
            bridges = [link for link in bridges if frozenset(link) in taken]
        if not bridges:
            return "No single link's failure breaks the connection."
        links = wording.joined((_link_title(network, *link) for link in bridges), most=6)
        return f"Links that have no backup: {links}."

    def answer_spread(self, network: networks.Network, spread: networks.FailureGraph) -> None:
        """The first screen, for a failure graph."""
        if self.values["sink"] or self.values["p"] is not None:
            warn(
                "in a directed graph a failure always spreads, so p and sink are not used",
                DataWarning,
            )
        table = spread.to_frame()
        furthest = table["takes down"]
        exposure = table["taken down by"]
        worst = (
            f"A failure of {_title(network, furthest.idxmax())} spreads furthest: it takes down "
            f"{furthest.max():,} of the other {wording.counted(len(table) - 1, 'node')}. The most "
            f"exposed is {_title(network, exposure.idxmax())}, which "
            f"{wording.counted(exposure.max(), 'other')} can take down."
        )
        circles = [f"({_titles(network, group)})" for group in spread.classes if len(group) > 1]
        groups = wording.joined(circles, most=4) or "none"

        columns = _columns(network)
        top = furthest.head(_MOST_BARS)
        names = [_title(network, node) for node in top.index]
        self.answer(
            worst,
            self._around_source(network, spread),
            f"Groups of nodes that take each other down: {groups}.",
            f"Each row is read as: a failure of “{columns['from_column']}” spreads to "
            f"“{columns['to_column']}”. If the rows are links that carry both ways, set "
            f"{spell(directed=False)}.",
            figure=_bars(names, top.to_numpy(), "other nodes taken down"),
            name="furthest_spread",
        )

    def _around_source(self, network: networks.Network, spread: networks.FailureGraph) -> str:
        if not self.values["source"]:
            return ""
        node = _node(network, self.values["source"])
        effects = _titles(network, sorted(spread.effects(node) - {node}), most=20)
        causes = _titles(network, sorted(spread.causes(node) - {node}), most=20)
        return (
            f"A failure of {_title(network, node)} takes down: {effects or 'nothing'}. "
            f"It can be taken down by: {causes or 'nothing'}."
        )

    def show_links(self, network: networks.Network, result: Outcome, ranking: pd.DataFrame) -> None:
        """The links by criticality, and whichever figure the answer did not show."""
        if "low" in ranking:
            last_columns = "Low and high bound the criticality at 95%."
        else:
            last_columns = "Birnbaum importance is the chance that the link decides the outcome."
        say(
            "A link's criticality is the share of the disconnections that would go if it never "
            "failed. Links that back each other up each get the credit, so the shares can add up "
            f"to more than 100%. In the table, q is the chance that the link fails. {last_columns}"
        )
        if not _is_small(network):
            with self.optional("No drawing"):
                show(result.plot(), "network")
        elif bars := _critical_links(network, ranking):
            show(bars, "critical_links")

        table = ranking.copy()
        if network.labels:
            table.insert(2, "from name", table["from"].map(network.labels))
            table.insert(3, "to name", table["to"].map(network.labels))
        links = network.to_frame()
        if "description" in links:
            described = links["description"].groupby(level=0).first()
            table.insert(2, "description", table.index.map(described))
        show(table, "links", digits=3, rows=15)

    def show_outcomes(self, network: networks.Network, result: Outcome) -> None:
        """Both chances, the figures that a sweep gathers, and what the model assumes."""
        show(result, "connectivity", digits=6)
        summary = {
            "nodes": len(network.nodes),
            "links": len(network),
            "probability of disconnection": float(result.disconnection),
            "hours disconnected a year": HOURS_IN_A_YEAR * result.disconnection,
        }
        show(summary, "summary", digits=3)
        say(
            "The hours a year hold if the links' figures are availabilities. "
            "Links fail independently, and nodes never fail. Links that share a duct or a power "
            "supply fail together more often than this, and then the network is less reliable "
            "than stated. A link carries both ways, and has no limit to its capacity. If the rows "
            f"say instead how failures spread, set {spell(directed=True)}."
        )

    def show_spread(self, network: networks.Network, spread: networks.FailureGraph) -> None:
        """The nodes, the minimal graph as a drawing and as a table, and what the model assumes."""
        minimal = spread.minimal
        say(
            f"The list has {wording.counted(len(network.nodes), 'node')} and "
            f"{wording.counted(len(network), 'arc')}. With each group as one box, the minimal "
            f"graph says the same with {wording.counted(len(minimal.edges), 'arc')}."
        )
        with self.optional("No drawing"):
            show(spread.plot(node=self.values["source"] or None), "minimal_graph")

        table = spread.to_frame()
        if network.labels:
            table.insert(0, "name", table.index.map(network.labels))
        show(table, "nodes", rows=20)

        say("The arcs of the minimal graph, with one member of each class to stand for it:")
        first = [group[0] for group in spread.classes]
        arcs = [(cause, first[cause], effect, first[effect]) for cause, effect in minimal.edges]
        headings = ["from class", "cause", "to class", "effect"]
        show(pd.DataFrame(arcs, columns=headings), "minimal_arcs", rows=20)

        summary = {
            "nodes": len(network.nodes),
            "classes": len(spread.classes),
            "most nodes that one failure takes down": table["takes down"].max(),
        }
        show(summary, "summary")
        say(
            "A failure always spreads along every arc, so there is no redundancy. The minimal "
            "graph keeps who takes down whom, but not every route: plan changes from the full list."
        )


def _is_small(network: networks.Network) -> bool:
    """Whether its drawing is legible beside the answer, and so says more than bars do."""
    return len(network.nodes) <= 20 and len(network) <= 100


def _columns(network: networks.Network) -> dict[str, str]:
    return dict(network.provenance.columns) if network.provenance else {}


def _graph(network: networks.Network) -> nx.MultiGraph:
    """The bare links, without reading the file's other columns."""
    graph = nx.MultiGraph()
    graph.add_nodes_from(network.nodes)
    graph.add_edges_from(network.to_frame()[["from", "to"]].itertuples(index=False))
    return graph


def _node(network: networks.Network, name: str) -> Any:
    """The node that a name or a label stands for."""
    return network.nodes[network.find(name)]


def _title(network: networks.Network, node: Any) -> str:
    return f"{node} ({network.labels[node]})" if node in network.labels else str(node)


def _titles(network: networks.Network, nodes: Iterable[Any], most: int = 6) -> str:
    return wording.joined((_title(network, node) for node in nodes), most)


def _link_title(network: networks.Network, start: Any, end: Any) -> str:
    return f"{_title(network, start)} – {_title(network, end)}"


def _chance_in_words(goal: str, result: Outcome) -> str:
    apart = result.disconnection
    if -math.inf < result.log_probability < -700:
        power = result.log_probability / math.log(10)
        return f"{goal} connected with a probability of about 1e{power:.0f}."

    if result.probability < 0.5 or not apart:
        text = f"{goal} connected with probability {result.probability:.4g}."
    else:
        # The chance to connect gets the decimals that show three digits of what it lacks.
        decimals = 2 - math.floor(math.log10(apart))
        if result.method == "exact":
            decimals = max(decimals, 6)
        chance = f"{result.probability:.{decimals}f}" if decimals <= 12 else "over 0.9999999999"
        text = (
            f"{goal} connected with probability {chance}, so the chance of a break is "
            f"{apart:.3g}. If the links' figures are availabilities, that is "
            f"{wording.downtime_a_year(apart)}."
        )

    if isinstance(result, networks.Simulation):
        rare = min(result.disconnection, result.probability)
        text += (
            " The network is too wide for the exact method, so this is simulated: the 95% "
            f"interval for the smaller chance is {rare.low:.3g} to {rare.high:.3g}."
        )
    return text


def _most_critical(network: networks.Network, ranking: pd.DataFrame) -> str:
    if not (ranking["criticality"] > 0).any():
        return "No link can be singled out by its share of the disconnections."
    top = ranking.iloc[0]
    text = (
        f"The most critical link is {_link_title(network, top['from'], top['to'])}: if it never "
        f"failed, {100 * top['criticality']:.3g}% of the disconnections would go."
    )

    if "low" in ranking:
        as_critical = ranking["high"] >= top["low"]
    else:
        as_critical = ranking["criticality"] > top["criticality"] * (1 - 1e-9)
    if rivals := as_critical.sum() - 1:
        text += f" It cannot be told apart from {wording.counted(rivals, 'other')}."
    return text


def _parallel_links(graph: nx.MultiGraph) -> str:
    repeats = graph.number_of_edges() - nx.Graph(graph).number_of_edges()
    if not repeats:
        return ""
    rows = "1 link repeats" if repeats == 1 else f"{repeats:,} links repeat"
    return f"{rows} a pair of nodes. Such links count as parallel, and fail independently."


def _critical_links(network: networks.Network, ranking: pd.DataFrame) -> Axes | None:
    """Bars for the first links of the ranking, if it singles any out."""
    top = ranking.head(_MOST_BARS)
    if not (top["criticality"] > 0).any():
        return None
    names = [_link_title(network, *ends) for ends in zip(top["from"], top["to"], strict=True)]
    percent = 100 * top["criticality"].to_numpy()
    errors = abs(100 * top[["low", "high"]].to_numpy().T - percent) if "low" in top else None
    return _bars(names, percent, "criticality (%)", errors)


def _bars(names: list[str], values: Any, label: str, errors: Any = None) -> Axes:
    ax = plotting.axes()
    figure: Any = ax.figure
    figure.set_size_inches(7.2, 1.0 + 0.22 * len(names))
    labels = [plotting.plain(name[:50]) for name in names]
    ax.barh(range(len(names)), values, tick_label=labels, xerr=errors)
    ax.set_xlabel(label)
    ax.invert_yaxis()
    return ax
