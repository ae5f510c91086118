"""Closed forms for small chains.

The Laplace transform of the state probabilities is p(0) (sI − Q)⁻¹. Its residue at s = 0 is the
steady state, and its residues at all the poles, times exp(st), give the solution over time.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from relbench.core import _checks as check
from relbench.core._errors import InputError
from relbench.markov import _formula as formula
from relbench.markov._chain import Chain, compiled
from relbench.markov._compiled import CompiledChain
from relbench.markov._solvers.generator import Rates

QUANTITIES = ("steady_state", "transient", "laplace", "mean_time_to_failure", "generator")
MAX_STATES = 20
MAX_TERMS = 2_000


def symbolic(chain: Chain, quantity: str = "steady_state") -> Any:
    """Solve a small chain in formulas, with its parameters as positive symbols.

    Parameters
    ----------
    chain : Chain
        A chain of up to 20 states.
    quantity : str, default "steady_state"
        "steady_state", "transient" (in ``t``), "laplace" (in ``s``), "mean_time_to_failure" or
        "generator".

    Returns
    -------
    dict, sympy.Expr or sympy.Matrix
        For the first three quantities a formula for each state; one formula; or the matrix.

    Examples
    --------
    >>> from relbench import markov
    >>> transitions = [("up", "down", "lam"), ("down", "up", "mu")]
    >>> markov.symbolic(markov.Chain(transitions, parameters={"lam": 1, "mu": 9}))
    {'up': mu/(lam + mu), 'down': lam/(lam + mu)}
    """
    import sympy as sp

    quantity = check.choice("quantity", quantity, QUANTITIES)
    model = compiled(chain, needs_down=quantity == "mean_time_to_failure")
    check.count("the number of states", len(model.states), most=MAX_STATES)
    generator = _generator(model)
    if quantity == "generator":
        return generator

    _require_tractable(model, {symbol.name for symbol in generator.free_symbols}, quantity)
    start = sp.Matrix([[sp.Rational(p).limit_denominator(10**15) for p in model.initial]])
    if quantity == "mean_time_to_failure":
        return _mean_time_to_failure(model, generator, start)

    resolvent = _resolvent(generator, start)
    if quantity == "steady_state":
        formulas = _residues_at_zero(resolvent)
    elif quantity == "laplace":
        formulas = _transforms(resolvent, sp.Symbol("s", positive=True))
    else:
        s = sp.Dummy("s")
        formulas = [_invert(transform, s) for transform in _transforms(resolvent, s)]
    return dict(zip(model.states, formulas, strict=True))


def _generator(chain: CompiledChain) -> Any:
    import sympy as sp

    symbols = {name: sp.Symbol(name, positive=True) for name in chain.parameters}
    matrix = sp.zeros(len(chain.states))
    for source, target, rate in zip(chain.sources, chain.targets, chain.written, strict=True):
        text = rate if isinstance(rate, str) else repr(abs(float(rate)))
        value = formula.evaluate(text, symbols, sp.Rational)
        matrix[source, target] += value
        matrix[source, source] -= value
    return matrix


def _require_tractable(chain: CompiledChain, parameters: set[str], quantity: str) -> None:
    """Refuse formulas that would be ambiguous, or too long to read."""
    variable = {"transient": "t", "laplace": "s"}.get(quantity)
    if variable in parameters:
        raise InputError(f"the parameter {variable} clashes with the variable; rename it")

    # A term picks at most one transition out of each state, and is a monomial in the parameters.
    size = len(chain.states)
    choices = math.prod(1 + int(count) for count in np.bincount(chain.sources))
    monomials = math.comb(size + len(parameters), size)
    if min(choices, monomials) > MAX_TERMS:
        raise InputError(
            f"formulas in {len(parameters)} parameters for {size} states could have over "
            f"{MAX_TERMS:,} terms; write some rates as numbers"
        )


class _Resolvent(NamedTuple):
    """start (sI − Q)⁻¹ by the coefficients of the powers of s, the highest first."""

    numerators: list[list[Any]]  # for each power, a coefficient for each state
    denominator: list[Any]


def _resolvent(matrix: Any, start: Any) -> _Resolvent:
    """By Cayley and Hamilton's theorem this needs no division, which is slow for polynomials."""
    from sympy.polys.matrices import DomainMatrix

    square, row = DomainMatrix.from_Matrix(matrix).unify(DomainMatrix.from_Matrix(start))
    characteristic = square.charpoly()
    numerators = [row]
    for coefficient in characteristic[1:-1]:
        numerators.append(numerators[-1] * square + row * coefficient)
    return _Resolvent(
        numerators=[list(numerator.to_Matrix()) for numerator in numerators],
        denominator=[square.domain.to_sympy(coefficient) for coefficient in characteristic],
    )


def _mean_time_to_failure(chain: CompiledChain, generator: Any, start: Any) -> Any:
    """The transform of the chance of being up, at s = 0."""
    import sympy as sp

    # The links are those of the formulas, which may hold a rate whose present value is zero.
    links = np.array(generator.tolist(), dtype=bool) & ~np.identity(generator.rows, dtype=bool)
    rates = Rates.of(links).stopped(chain.down)
    up = np.flatnonzero(rates.reachable(chain.initial) & ~chain.down).tolist()
    labels, closed = rates.classes()
    if closed[labels[up]].any():
        return sp.oo
    if not up:
        return sp.S.Zero

    resolvent = _resolvent(generator[up, up], start[:, up])
    return sp.factor(sum(resolvent.numerators[-1]) / resolvent.denominator[-1])


def _residues_at_zero(resolvent: _Resolvent) -> list[Any]:
    """The limit of s times each transform as s falls to 0, which is the steady state."""
    import sympy as sp

    lowest = max(k for k, coefficient in enumerate(resolvent.denominator) if coefficient != 0)
    return [sp.factor(top / resolvent.denominator[lowest]) for top in resolvent.numerators[lowest]]


def _transforms(resolvent: _Resolvent, s: Any) -> list[Any]:
    """Each state's Laplace transform, factored."""
    import sympy as sp

    bottom = sp.factor(sp.Poly(resolvent.denominator, s).as_expr())
    by_state = zip(*resolvent.numerators, strict=True)
    return [sp.factor(sp.Poly(top, s).as_expr()) / bottom for top in by_state]


def _invert(transform: Any, s: Any) -> Any:
    """The sum of the residues of exp(st) times a factored transform."""
    import sympy as sp

    top, bottom = sp.fraction(transform)
    lead, factors = sp.factor_list(bottom, s)
    poles: dict[Any, int] = {}
    for factor, power in factors:
        polynomial = sp.Poly(factor, s)
        if polynomial.degree() > 2:
            raise InputError(
                f"the exponents solve an equation of degree {polynomial.degree()}, and have no "
                "usable closed form; ask for 'laplace', or solve numerically with transient"
            )
        lead *= polynomial.LC() ** power
        poles |= dict.fromkeys(sp.roots(polynomial), int(power))

    # A pole of order m gives terms in t⁰ to tᵐ⁻¹, from the Taylor series of the rest around it.
    t = sp.Symbol("t", positive=True)
    total = sp.S.Zero
    for pole, order in poles.items():
        rest = top / lead / sp.prod((s - p) ** k for p, k in poles.items() if p != pole)
        for k in range(order):
            weight = sp.factor(rest.diff(s, k).subs(s, pole)) / math.factorial(k)
            power = order - 1 - k
            total += weight * t**power / math.factorial(power) * sp.exp(sp.factor(pole) * t)
    return total
