"""The composition of U-functions: the distribution of f(X, Y) for independent X and Y.

Every term p z^x of one meets every term q z^y of the other and gives p q z^f(x, y). Multiplets
interact parameter by parameter, each under its own operator (Ushakov's Table 2).
"""

from __future__ import annotations

import operator as builtin
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import InputError
from relbench.design._merging import merge_all
from relbench.design._multistate.terms import Parameter, Terms, as_column, as_parameters, collect
from relbench.design._multistate.ufunction import UFunction, from_terms, terms_of

MAX_PAIRS = 10**7

Operator: TypeAlias = Callable[[Any, Any], Any]


def _either_works(a: Array, b: Array) -> Array:
    """1 - (1 - a)(1 - b), in a form that keeps the digits of small reliabilities."""
    return a + b * (1 - a)


def _reciprocal_sum(a: Array, b: Array) -> Array:
    with np.errstate(divide="ignore"):  # a short circuit is 0, and an open one infinite
        return 1 / (1 / a + 1 / b)


def _collection(a: Any, b: Any) -> tuple[Any, ...]:
    """The numbers of units of both parts, side by side in one flat tuple."""
    return _as_tuple(a) + _as_tuple(b)


def _as_tuple(units: Any) -> tuple[Any, ...]:
    if isinstance(units, tuple):
        return units
    return (int(units) if units.is_integer() else units,)


class _Kind(NamedTuple):
    """How a physical quantity combines: a row of Ushakov's Table 2."""

    in_series: Operator
    in_parallel: Operator


_KINDS = {
    "reliability": _Kind(np.multiply, _either_works),
    "units": _Kind(_collection, _collection),
    "cost": _Kind(np.add, np.add),
    "resistance": _Kind(np.add, _reciprocal_sum),
    "capacitance": _Kind(_reciprocal_sum, np.add),
    "flow": _Kind(np.minimum, np.add),
    "lifetime": _Kind(np.minimum, np.maximum),
}

# Operators beside their forms for whole arrays. This is no dict: an operator may be unhashable.
_ARRAY_FORMS: tuple[tuple[Operator, Operator], ...] = (
    (min, np.minimum),
    (max, np.maximum),
    (builtin.add, np.add),
    (builtin.sub, np.subtract),
    (builtin.mul, np.multiply),
    (_either_works, _either_works),
    (_reciprocal_sum, _reciprocal_sum),
)


def compose(
    operator: Operator | Sequence[Operator], *parts: UFunction, order: str = "sequential"
) -> UFunction:
    """Find the distribution of any function of independent parts.

    Parameters
    ----------
    operator : callable or list of callable
        A function f of two values. For multiplets it may be a list, with one for each parameter.
    *parts : UFunction
        The parts. They are independent, also when one object is passed twice.
    order : {"sequential", "dichotomous"}, default "sequential"
        Either f(f(f(a, b), c), d) or f(f(a, b), f(c, d)). They agree if f is associative.

    Returns
    -------
    UFunction
        The distribution of the result.

    References
    ----------
    I. Ushakov, "U-function in applications", 2012, eq. (4).

    Examples
    --------
    >>> from relbench import design
    >>> coin = design.UFunction({0: 0.5, 1: 0.5})
    >>> design.compose(lambda x, y: abs(x - y), coin, coin)
    0.5 z^0 + 0.5 z^1
    """
    is_list = isinstance(operator, list | tuple) and all(map(callable, operator))
    if not callable(operator) and not is_list:
        raise InputError(f"the operator must be a function of two values, not {operator!r:.80}")
    if not parts or not all(isinstance(part, UFunction) for part in parts):
        raise InputError("give one or more U-functions; unpack a list with a star, as in *parts")

    terms = [terms_of(part) for part in parts]
    return from_terms(merge_all(partial(_compose_two, operator), terms, order))


def series(
    *parts: UFunction, kind: str | Sequence[str] = "flow", order: str = "sequential"
) -> UFunction:
    """Connect independent parts in series.

    Parameters
    ----------
    *parts : UFunction
        The parts.
    kind : str or list of str, default "flow"
        What the values are, with one kind for each parameter of a multiplet. In series, a
        ``"flow"`` or ``"lifetime"`` is the least; a ``"reliability"`` multiplies; a ``"cost"`` or
        ``"resistance"`` adds; the reciprocal of a ``"capacitance"`` adds; and numbers of
        ``"units"`` are collected in a tuple.
    order : {"sequential", "dichotomous"}, default "sequential"
        Whether to merge one part after another, or pair by pair. The result is the same.

    Returns
    -------
    UFunction
        The distribution of the whole.

    Examples
    --------
    >>> from relbench import design
    >>> pump = design.UFunction({0: 0.1, 50: 0.9})
    >>> pipe = design.UFunction({30: 0.5, 80: 0.5})
    >>> design.series(pump, pipe)
    0.1 z^0 + 0.45 z^30 + 0.45 z^50
    """
    return compose([each.in_series for each in _kinds(kind)], *parts, order=order)


def parallel(
    *parts: UFunction, kind: str | Sequence[str] = "flow", order: str = "sequential"
) -> UFunction:
    """Connect independent parts in parallel.

    Parameters
    ----------
    *parts : UFunction
        The parts.
    kind : str or list of str, default "flow"
        What the values are, with one kind for each parameter of a multiplet. In parallel, a
        ``"flow"``, ``"cost"`` or ``"capacitance"`` adds; a ``"lifetime"`` is the longest; the
        complement of a ``"reliability"`` multiplies; the reciprocal of a ``"resistance"`` adds;
        and numbers of ``"units"`` are collected in a tuple.
    order : {"sequential", "dichotomous"}, default "sequential"
        Whether to merge one part after another, or pair by pair. The result is the same.

    Returns
    -------
    UFunction
        The distribution of the whole.

    Examples
    --------
    >>> from relbench import design
    >>> pump = design.UFunction({0: 0.1, 50: 0.9})
    >>> design.parallel(pump, pump)
    0.01 z^0 + 0.18 z^50 + 0.81 z^100
    """
    return compose([each.in_parallel for each in _kinds(kind)], *parts, order=order)


def _kinds(kind: str | Sequence[str]) -> list[_Kind]:
    names = kind if isinstance(kind, list | tuple) else [kind]
    return [_KINDS[check.choice("kind", name, _KINDS)] for name in names]


def _compose_two(operator: Operator | Sequence[Operator], u: Terms, v: Terms) -> Terms:
    pairs = len(u) * len(v)
    if pairs > MAX_PAIRS:
        raise InputError(
            f"{len(u):,} terms by {len(v):,} make {pairs:,} pairs; the limit is "
            f"{MAX_PAIRS:,}. Use the sequential order, or round the values with map()"
        )
    probabilities = np.outer(v.probabilities, u.probabilities).ravel()

    # A single operator takes multiplets whole.
    if callable(operator) and (u.multiplets or v.multiplets):
        parameters, multiplets = as_parameters(_on_each_pair(operator, u.values, v.values))
        return collect(parameters, probabilities, multiplets)

    operators = [operator] if callable(operator) else operator
    if not len(operators) == len(u.columns) == len(v.columns):
        raise InputError(
            f"the values have {len(u.columns)} and {len(v.columns)} parameters, which need one "
            f"operator or kind each, not {len(operators)} in all"
        )
    parameters = list(map(_interact, operators, u.columns, v.columns))
    multiplets = u.multiplets

    # The user's operator may make tuples of plain numbers, and those are multiplets.
    first = parameters[0].values
    if not multiplets and first.dtype == object and operators[0] is not _collection:
        parameters, multiplets = as_parameters(first)
    return collect(parameters, probabilities, multiplets)


def _on_each_pair(operator: Operator, a: Array, b: Array) -> list[Any]:
    """The operator's result for every pair, with ``a`` running fastest."""
    left = a.tolist()
    return [operator(x, y) for y in b.tolist() for x in left]


def _interact(operator: Operator, a: Array, b: Array) -> Parameter:
    """One parameter of all the pairs of terms."""
    on_arrays = _array_form(operator)
    if on_arrays is None or object in (a.dtype, b.dtype):
        return Parameter(as_column(_on_each_pair(operator, a, b)))

    with np.errstate(invalid="ignore"):
        values = np.asarray(on_arrays(a, b[:, None]), float).ravel()
    if np.isnan(values).any():
        j, i = divmod(int(np.isnan(values).argmax()), len(a))
        raise InputError(f"the operator is undefined for {a[i]:g} and {b[j]:g}")

    if on_arrays in (np.add, np.subtract):
        return Parameter(values, rounded_at=np.maximum(np.abs(a), np.abs(b[:, None])).ravel())
    return Parameter(values)


def _array_form(operator: Operator) -> Operator | None:
    """The same operator for whole arrays, if we know one."""
    if isinstance(operator, np.ufunc):
        return operator
    return next((form for known, form in _ARRAY_FORMS if known is operator), None)
