"""Generators and initial distributions, checked and put in the solvers' form.

Row i of a generator Q holds the rates out of state i, and on the diagonal minus their sum. The
solvers keep only the rates: in a stiff chain the diagonal has already rounded the slow ones away.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping
from numbers import Integral
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse import csgraph

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError, listing, suggest

MAX_STATES = 2_000_000
MAX_TRANSITIONS = 30_000_000

States: TypeAlias = Any  # a tuple of names, or a range


class Jumps(NamedTuple):
    """Rates as CSR arrays of each row's running sums, from which a simulation picks a target."""

    starts: Array
    targets: Array
    cumulative: Array


class Classes(NamedTuple):
    """The communicating classes of a chain."""

    labels: Array  # each state's class
    closed: Array  # for each class, whether no transition leaves it


class Rates(NamedTuple):
    """The positive off-diagonal rates as CSR arrays, and each state's exit rate."""

    starts: Array
    targets: Array
    values: Array
    exits: Array

    @classmethod
    def of(cls, matrix: Any) -> Self:
        """From a sparse matrix that is known to hold only rates."""
        matrix = sparse.csr_array(matrix, dtype=float, copy=True)
        matrix.sum_duplicates()
        matrix.eliminate_zeros()
        starts = matrix.indptr.astype(np.int32)
        targets = matrix.indices.astype(np.int32)
        return cls(starts, targets, matrix.data, matrix.sum(axis=1))

    @property
    def size(self) -> int:
        """The number of states."""
        return self.exits.size

    @property
    def matrix(self) -> sparse.csr_array:
        """The rates as a sparse matrix with nothing on its diagonal."""
        used = self.starts[-1]  # the arrays may have room to spare
        arrays = (self.values[:used], self.targets[:used], self.starts)
        return sparse.csr_array(arrays, shape=(self.size, self.size))

    def jumps(self) -> Jumps:
        """The sums start afresh in each row, so that no row's rounding reaches another."""
        matrix = self.matrix
        rows = np.repeat(np.arange(self.size), np.diff(self.starts))
        cumulative = pd.Series(matrix.data).groupby(rows).cumsum().to_numpy(copy=True)
        return Jumps(self.starts, matrix.indices, cumulative)

    def stopped(self, absorbing: Array) -> Self:
        """The same chain with no way out of the masked states."""
        return self.of(sparse.diags_array(1.0 - absorbing) @ self.matrix)

    def classes(self) -> Classes:
        """The sets of states that can all reach each other."""
        matrix = self.matrix
        count, labels = csgraph.connected_components(matrix, connection="strong")
        sources, targets = (labels[ends] for ends in matrix.nonzero())
        ways_out = np.bincount(sources[sources != targets], minlength=count)
        return Classes(labels, closed=ways_out == 0)

    def reachable(self, initial: Array) -> Array:
        """The mask of the states that can be visited."""
        origins = np.flatnonzero(initial)
        steps = csgraph.dijkstra(self.matrix, indices=origins, unweighted=True, min_only=True)
        return np.isfinite(steps)


def name_classes(labels: Array, chosen: Array, states: States) -> str:
    """Such as ``{'a', 'b'}, {'c'}``, in the order of the states."""
    order = [label for label in pd.unique(labels) if chosen[label]]
    groups = (listing(states[i] for i in np.flatnonzero(labels == label)) for label in order[:6])
    rest = f" and {len(order) - 6:,} more" if len(order) > 6 else ""
    return ", ".join(f"{{{group}}}" for group in groups) + rest


def square_matrix(source: Any, what: str, most: int) -> tuple[Any, States]:
    """A real square array or sparse matrix, and the names of its rows."""
    states: States | None = None
    if isinstance(source, pd.DataFrame):
        source, states = _labelled(source, what)

    matrix = source if sparse.issparse(source) else _dense(source)
    if matrix is None or matrix.dtype.kind not in "fiub":
        raise InputError(f"the {what} must be a square matrix of real numbers, not {source!r:.60}")

    shape = matrix.shape
    if len(shape) != 2 or shape[0] != shape[1] or not shape[0]:
        raise InputError(f"the {what} must be a square matrix, but has the shape {shape}")
    if shape[0] > most:
        raise InputError(f"the {what} has {shape[0]:,} rows; the limit is {most:,}")
    return matrix, states or range(shape[0])


def _labelled(frame: pd.DataFrame, what: str) -> tuple[pd.DataFrame, States]:
    """The frame with its columns in the order of its rows, and their names."""
    if frame.index.is_unique and set(frame.index) == set(frame.columns):
        return frame[frame.index], tuple(frame.index)
    if frame.index.equals(pd.RangeIndex(len(frame))) and frame.columns.is_unique:
        return frame, tuple(frame.columns)
    raise InputError(f"the rows and the columns of the {what} must have the same names")


def _dense(source: Any) -> Array | None:
    try:
        matrix = np.asarray(source)
        return matrix.astype(float) if matrix.dtype.kind == "O" else matrix
    except (TypeError, ValueError):
        return None


def read_generator(source: Any) -> tuple[Rates, States]:
    """Check a dense or sparse generator. The source is left as it is."""
    import relbench.markov._solvers.kernels as kernels  # numba takes a moment to load

    matrix, states = square_matrix(source, "generator", MAX_STATES)
    size = len(states)
    is_dense = isinstance(matrix, np.ndarray)
    entries = np.count_nonzero(matrix) if is_dense else matrix.nnz
    if entries > MAX_TRANSITIONS:
        raise InputError(f"the generator has {entries:,} entries; the limit is {MAX_TRANSITIONS:,}")

    rounding = 2.0**-23 if matrix.dtype == np.float32 else kernels.EPSILON
    if is_dense:
        # Going through a sparse matrix would take ten times as long as solving a small chain.
        rates = Rates(
            starts=np.empty(size + 1, np.int32),
            targets=np.empty(entries, np.int32),
            values=np.empty(entries),
            exits=np.empty(size),
        )
        bad = kernels.screen_dense(np.ascontiguousarray(matrix, float), *rates, rounding)
    else:
        with np.errstate(invalid="ignore", over="ignore"):
            rates = Rates.of(matrix)
        bad = kernels.screen(*rates, rounding)

    if bad >= 0:
        raise InputError(_fault(sparse.csr_array(matrix.astype(float)), bad, states))
    return rates, states


def row_name(index: int, states: States) -> str:
    """A row as a message names it."""
    return f"{index} (counting from 0)" if isinstance(states, range) else repr(states[index])


def _fault(matrix: sparse.csr_array, index: int, states: States) -> str:
    """What is wrong with a row that failed the screening."""
    (row,) = matrix[[index]].toarray()
    place = f"row {row_name(index, states)} of the generator"
    if not np.isfinite(row).all():
        column = int(np.argmin(np.isfinite(row)))
        return f"{place} holds {row[column]} in column {states[column]!r}; rates must be finite"
    if (negative := np.setdiff1d(np.flatnonzero(row < 0), index)).size:
        column = int(negative[0])
        return f"{place} has the negative rate {row[column]:g} in column {states[column]!r}"

    hint = "the diagonal must be minus the sum of the row's other rates"
    if (abs(matrix.sum(axis=0)) <= 1e-12 * abs(matrix).sum(axis=0)).all():
        hint = "its columns sum to zero, so pass its transpose"
    elif np.allclose(matrix.sum(axis=1), 1):
        hint = "these look like probabilities of a step, but a generator holds rates"
    return f"{place} sums to {row.sum():.6g}, not to zero: {hint}"


def positions(names: Any, states: States, what: str) -> list[int]:
    """Where one state, or each of several, stands. A number also finds the name that spells it."""
    index = {state: place for place, state in enumerate(states)}
    is_one_state = isinstance(names, str) or (isinstance(names, tuple) and names in index)
    if is_one_state or not np.iterable(names):
        names = [names]

    found = []
    for name in names:
        if isinstance(name, bool | np.bool_) or not isinstance(name, Hashable):
            raise InputError(f"{what} must name states, but holds {name!r:.60}")
        if (place := index.get(name, index.get(str(name)))) is None:
            raise InputError(f"{what}: there is no {name!r}. {suggest(name, states[:2000])}")
        found.append(place)
    return found


def read_initial(initial: Any, states: States) -> Array:
    """A distribution from a vector, one state, or a mapping of states to probabilities."""
    size = len(states)
    if not isinstance(initial, np.ndarray):
        initial = _as_vector(initial, states)
    try:
        vector = np.array(initial, dtype=float)
    except (TypeError, ValueError):
        vector = np.empty(0)
    if vector.size != size or size not in vector.shape:
        raise InputError(
            f"initial must be a state or {size:,} probabilities, one a state, not {initial!r:.60}"
        )

    if (least := vector.min()) < 0:
        raise InputError(f"initial holds the negative probability {least:g}")
    slack = 1e-6 if getattr(initial, "dtype", None) == np.float32 else 1e-9
    if not abs((total := vector.sum()) - 1) <= slack:
        raise InputError(f"the initial probabilities sum to {total:.12g}, not to 1")
    return vector.ravel()


def _as_vector(initial: Any, states: States) -> Any:
    """Turn whatever names states into a vector, and leave the rest for NumPy to try."""
    if isinstance(initial, pd.Series) and not initial.index.equals(pd.RangeIndex(len(states))):
        initial = initial.to_dict()
    if isinstance(initial, str | Integral) or (type(initial) is tuple and initial in states):
        initial = {initial: 1.0}

    if isinstance(initial, Mapping):
        shares = [check.probability(f"initial[{name!r}]", p) for name, p in initial.items()]
        return np.bincount(positions(list(initial), states, "initial"), shares, len(states))
    return initial.toarray() if sparse.issparse(initial) else initial
