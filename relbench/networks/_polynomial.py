"""The reliability polynomial of m links that each work with the chance p.

If N_k sets of k links connect the network, R(p) is the sum of N_k p^k (1 - p)^(m - k). The counts
are summed over the decision diagram as the digits of one large integer, so they are exact.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from relbench.core import _checks as check
from relbench.core import _plotting as plotting
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.core._results import Result
from relbench.core._tables.provenance import Provenance
from relbench.networks import _diagram as diagram
from relbench.networks._connectivity import subject
from relbench.networks._links import Network, joined, terminal_pair
from relbench.networks._reading import GraphSource, as_network

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MAX_LINKS = 1_000
_MAX_BITS = 10**11  # the states times the bits of a state's counts


@dataclass(frozen=True, repr=False, eq=False)
class ReliabilityPolynomial(Result):
    """The chance to connect, as a polynomial in the chance p of a link. Call it to evaluate it.

    Attributes
    ----------
    counts : tuple of int
        ``counts[k]`` sets of k working links connect the network.
    provenance : Provenance or None
        Which columns and rows were used, if a file or a table was read.
    """

    counts: tuple[int, ...]
    _subject: str
    provenance: Provenance | None = None

    @property
    def method(self) -> str:
        """Always "exact"."""
        return "exact"

    @property
    def cuts(self) -> tuple[int, ...]:
        """``cuts[k]`` sets of k failed links disconnect the network."""
        links = len(self.counts) - 1
        return tuple(
            math.comb(links, failed) - self.counts[links - failed] for failed in range(links + 1)
        )

    @property
    def coefficients(self) -> tuple[int, ...]:
        """The coefficients of 1, p, p², and so on."""
        # Horner's rule: multiply what we have by 1 - p, and add the next count times its p^k.
        total: list[int] = []
        for count in self.counts:
            times_p = [0, *total]
            total = [a - b for a, b in zip([*total, count], times_p, strict=True)]
        return tuple(total)

    def __call__(self, p: ArrayLike) -> Any:
        """Evaluate the chance to connect.

        Parameters
        ----------
        p : float or array_like
            The chance that a link works.

        Returns
        -------
        float or numpy.ndarray
            The chance to connect, in the shape of ``p``.
        """
        return _evaluate(self.counts, "p", p)

    def disconnection(self, q: ArrayLike) -> Any:
        """Evaluate the chance not to connect, accurately however small it is.

        Parameters
        ----------
        q : float or array_like
            The chance that a link fails.

        Returns
        -------
        float or numpy.ndarray
            The chance not to connect, in the shape of ``q``.
        """
        return _evaluate(self.cuts, "q", q)

    def to_frame(self) -> pd.DataFrame:
        columns = {"connecting sets": self.counts, "cuts": self.cuts, "of p^k": self.coefficients}
        return pd.DataFrame(columns, pd.RangeIndex(len(self.counts), name="k"), dtype=object)

    def plot(self, ax: Axes | None = None) -> Axes:
        """Plot the chance to connect, for p from 0 to 1.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. By default, in a new figure.

        Returns
        -------
        matplotlib.axes.Axes
            The plot.
        """
        ax = plotting.axes(ax)
        p = np.linspace(0, 1, 201)
        ax.plot(p, self(p), label=plotting.plain(self._subject))
        ax.set(xlabel="probability p that a link works", ylabel="probability of connection")
        return ax

    def _heading(self) -> str:
        return f"Reliability polynomial of {self._subject}, exact"


def _evaluate(counts: Sequence[int], name: str, chance: ArrayLike) -> Any:
    """The sum of counts[k] x^k (1 - x)^(m - k), through logarithms, as counts can exceed floats."""
    given = np.asarray(chance, dtype=object)
    x = np.reshape([check.probability(name, value) for value in given.flat], (*given.shape, 1))
    k = np.arange(len(counts))
    log_counts = [math.log(count) if count else -math.inf for count in counts]
    terms = np.exp(log_counts + special.xlogy(k, x) + special.xlog1py(k[::-1], -x))
    total = np.minimum(terms.sum(axis=-1), 1)
    return total if given.ndim else float(total)


def reliability_polynomial(
    graph: GraphSource, *, terminals: Sequence[Hashable] | None = None, **reading: Any
) -> ReliabilityPolynomial:
    """Count the sets of links that connect all nodes, or two of them, by their size.

    Parameters
    ----------
    graph : networkx graph, Network, path or pandas.DataFrame
        An undirected graph of at most 1,000 links, or anything that `read_network` reads.
    terminals : pair of nodes, optional
        The two nodes to connect. By default, all.
    **reading
        Options of `read_network`.

    Returns
    -------
    ReliabilityPolynomial
        The exact counts, and the chance to connect as a function of p.

    Examples
    --------
    >>> import networkx as nx
    >>> from relbench import networks
    >>> triangle = networks.reliability_polynomial(nx.cycle_graph(3))
    >>> triangle.counts, triangle.coefficients, round(triangle(0.9), 3)
    ((0, 0, 3, 1), (0, 0, 3, -2), 0.972)
    """
    network = as_network(graph, reading)
    pair = terminal_pair(network, terminals)
    if len(network) > MAX_LINKS:
        raise InputError(
            f"the polynomial is limited to {MAX_LINKS:,} links, not {len(network):,}; "
            "networks.connectivity gives its value at any p"
        )
    counts = _count_connecting_sets(network, pair)
    return ReliabilityPolynomial(counts, subject(network, pair), network.provenance)


def _count_connecting_sets(network: Network, pair: tuple[int, int] | None) -> tuple[int, ...]:
    links = len(network)
    if not joined(network, np.ones(links, bool), pair):
        return (0,) * (links + 1)

    # Digit k of an integer counts the sets of k links. There are 2^links sets, so none overflows.
    digit_bits = links + 1
    base = 1 << digit_bits

    def either_way(_: int, if_down: Array, if_up: Array) -> Array:
        return if_down + (if_up << digit_bits)

    most_states = min(_MAX_BITS // digit_bits**2, diagram.MAX_STATES // 4)
    layers = diagram.build(network.tail, network.head, np.arange(links), pair, most_states)
    digits = int(diagram.fold(layers, np.array([0, 1], dtype=object), either_way))

    # The diagram leaves out the links that do not matter, and each of those may be up or down.
    digits *= (1 + base) ** (links - len(layers))
    return tuple((digits >> (k * digit_bits)) & (base - 1) for k in range(links + 1))
