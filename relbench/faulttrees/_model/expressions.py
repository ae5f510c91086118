"""The values of expressions: arithmetic, conditions, models of failure and random deviates.

An expression is worked out for many cases at once, which are times or random draws. Outside
sampling, a deviate stands for its mean. An argument outside its range makes the value NaN, which is
an error only if it reaches an event: a branch that is not taken may be out of range.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from relbench.core._checks import Array
from relbench.core._errors import InputError, suggest
from relbench.faulttrees._model import failures
from relbench.faulttrees._model.records import TIME, Calendar, Call, Curve, Expression


class Range(NamedTuple):
    """An argument's name, and the values that it may take."""

    name: str
    low: float = 0.0
    high: float = math.inf


_TINY = 1e-300
_RATE = Range("failure rate")
_REPAIR_RATE = Range("repair rate")
_EVERY = Range("time between tests", _TINY)
_FIRST = Range("time of the first test")
_DURATION = Range("duration of a test")
_TIME = Range("time")
_SHAPE = Range("shape", _TINY)
_SCALE = Range("scale", _TINY)
_SPREAD = Range("standard deviation")
_ANY = Range("value", -math.inf)


class _Failure(NamedTuple):
    """A built-in model of an event's probability, and the ranges of its arguments."""

    ranges: tuple[Range, ...]
    probability: Callable[..., Array]


class _Deviate(NamedTuple):
    """A random deviate, and the ranges of its arguments."""

    ranges: tuple[Range, ...]
    mean: Callable[..., Array]
    draw: Callable[..., Array]  # from a generator, a number of draws, and the arguments


def _draw_by_error_factor(rng: Any, size: int, mean: Array, factor: Array, level: Array) -> Array:
    """A lognormal whose quantile at ``level`` is ``factor`` times its median."""
    sigma = np.log(factor) / special.ndtri(level)
    return mean * np.exp(sigma * rng.standard_normal(size) - sigma**2 / 2)


_FULL_TEST = (
    _RATE,
    Range("failure rate in a test"),
    _REPAIR_RATE,
    _EVERY,
    _FIRST,
    Range("chance that a test does harm", 0, 1),
    _DURATION,
    Range("availability in a test", 0, 1),
    Range("coverage", 0, 1),
    Range("chance of a bad restart", 0, 1),
    _TIME,
)
_GLM = _Failure((Range("chance on demand", 0, 1), _RATE, _REPAIR_RATE, _TIME), failures.repairable)

# These two are keyed by the function and its number of arguments. A term times 0 in a mean passes
# on the NaN of an argument that is out of its range.
_FAILURES = {
    ("exponential", 2): _Failure((_RATE, _TIME), failures.exponential),
    ("GLM", 4): _GLM,
    ("Weibull", 4): _Failure((_SCALE, _SHAPE, Range("shift"), _TIME), failures.weibull),
    ("periodic-test", 4): _Failure((_RATE, _EVERY, _FIRST, _TIME), failures.tested),
    ("periodic-test", 5): _Failure(
        (_RATE, _REPAIR_RATE, _EVERY, _FIRST, _TIME), failures.tested_and_repaired
    ),
    ("periodic-test", 11): _Failure(_FULL_TEST, failures.tested_in_full),
}
_DEVIATES = {
    ("uniform-deviate", 2): _Deviate(
        (_ANY, _ANY),
        lambda low, high: np.where(low <= high, (low + high) / 2, np.nan),
        lambda rng, size, low, high: low + (high - low) * rng.random(size),
    ),
    ("normal-deviate", 2): _Deviate(
        (_ANY, _SPREAD),
        lambda mean, sd: mean + 0 * sd,
        lambda rng, size, mean, sd: mean + sd * rng.standard_normal(size),
    ),
    ("lognormal-deviate", 2): _Deviate(
        (_ANY, _SPREAD),
        lambda mu, sigma: np.exp(mu + sigma**2 / 2),
        lambda rng, size, mu, sigma: np.exp(mu + sigma * rng.standard_normal(size)),
    ),
    ("lognormal-deviate", 3): _Deviate(
        (Range("mean"), Range("error factor", 1), Range("level", 0.500001, 1 - 1e-15)),
        lambda mean, factor, level: mean + 0 * factor * level,
        _draw_by_error_factor,
    ),
    ("gamma-deviate", 2): _Deviate(
        (_SHAPE, _SCALE),
        lambda shape, scale: shape * scale,
        lambda rng, size, shape, scale: rng.gamma(shape, scale, size),
    ),
    ("beta-deviate", 2): _Deviate(
        (_SHAPE, _SHAPE),
        lambda a, b: a / (a + b),
        lambda rng, size, a, b: rng.beta(a, b, size),
    ),
}


def _truth(test: Callable[..., Any]) -> Callable[..., Array]:
    """A test as 1 or 0, which passes a NaN on."""
    return lambda *values: np.where(np.isnan(reduce(np.maximum, values)), np.nan, test(*values))


def _chained(operation: Callable[[Array, Array], Array]) -> Callable[..., Array]:
    return lambda *values: reduce(operation, values)


def _switch(*values: Array) -> Array:
    """Conditions and their values in turn, and last the value if none holds."""
    *cases, result = values
    for condition, value in reversed(list(zip(cases[::2], cases[1::2], strict=True))):
        result = np.where(np.isnan(condition), np.nan, np.where(condition != 0, value, result))
    return result


_PLAIN = ("abs", "cos", "cosh", "exp", "log", "log10", "sin", "sinh", "tan", "tanh", "sqrt")
_OF_ONE: dict[str, Any] = {name: getattr(np, name) for name in (*_PLAIN, "ceil", "floor")} | {
    "neg": np.negative,
    "acos": np.arccos,
    "asin": np.arcsin,
    "atan": np.arctan,
    "not": _truth(np.logical_not),
}
_OF_TWO: dict[str, Any] = {
    "mod": np.fmod,
    "pow": np.power,
    "eq": _truth(np.equal),
    "df": _truth(np.not_equal),
    "lt": _truth(np.less),
    "gt": _truth(np.greater),
    "leq": _truth(np.less_equal),
    "geq": _truth(np.greater_equal),
}
_OF_MANY: dict[str, Any] = {
    "add": _chained(np.add),
    "sub": _chained(np.subtract),
    "mul": _chained(np.multiply),
    "div": _chained(np.divide),
    "min": _chained(np.minimum),
    "max": _chained(np.maximum),
    "mean": lambda *values: sum(values) / len(values),
    "and": _truth(lambda *values: reduce(np.logical_and, values, True)),
    "or": _truth(lambda *values: reduce(np.logical_or, values, False)),
}
_ARITHMETIC: dict[str, Callable[..., Any]] = {
    **_OF_ONE,
    **_OF_TWO,
    **_OF_MANY,
    "pi": lambda: math.pi,
    "ite": _switch,
    "switch": _switch,
}

# With these an expression can switch from one formula to another, perhaps for a moment only.
SWITCHING = {"ite", "switch", "lt", "gt", "leq", "geq", "min", "max", "abs", "mod", "floor", "ceil"}
RANDOM = {"histogram", *(name for name, _ in _DEVIATES)}
FUNCTIONS = {TIME.function, *_ARITHMETIC, *RANDOM, *(name for name, _ in _FAILURES)}


def call(function: str, arguments: list[Expression]) -> Call:
    """A call of a known function with a valid number of arguments."""
    if function not in FUNCTIONS:
        raise InputError(f"unknown function {function!r}. {suggest(function, sorted(FUNCTIONS))}")

    count = len(arguments)
    if function in _OF_MANY:
        fits = count > 0
        wanted = "at least 1"
    elif function in ("switch", "histogram"):
        fits = count % 2 == 1 and (count > 1 or function == "switch")
        wanted = "one value and pairs of values"
    else:
        fixed = dict.fromkeys(_OF_ONE, 1) | dict.fromkeys(_OF_TWO, 2) | {"ite": 3}
        counts = [number for name, number in (*_FAILURES, *_DEVIATES) if name == function]
        counts = counts or [fixed.get(function, 0)]
        fits = count in counts
        wanted = " or ".join(map(str, counts))
    if not fits:
        raise InputError(f"{function!r} has {count} arguments, and takes {wanted}")
    return Call(function, tuple(arguments))


class Evaluation:
    """Expressions at some ``times``, or, with a generator, in so many ``draws`` at one time.

    A drawn value that falls outside its range is moved to the range's end, and its draw is marked
    in ``clipped``. ``jumps`` gathers the times at which a value is not smooth.
    """

    def __init__(
        self, times: Array, rng: np.random.Generator | None = None, draws: int = 0
    ) -> None:
        self.times = times
        self.rng = rng
        self.draws = draws
        self.clipped = np.zeros(draws, bool)
        self.jumps: set[Calendar] = set()
        self.parameters: dict[str, Array] = {}
        self._faults: list[str] = []

    def define(self, parameters: Mapping[str, Expression]) -> None:
        """Work out parameters, each after those that it reads. A random one is drawn once."""
        for name, expression in parameters.items():
            with np.errstate(all="ignore"):
                self.parameters[name] = self._value(expression)

    def probability(self, expression: Expression, what: str = "the probability") -> Array:
        """The value of an expression, which must lie from 0 to 1."""
        with np.errstate(all="ignore"):
            value = self._value(expression)
        if np.isnan(value).any():
            cause = self._faults[-1] if self._faults else "its arguments admit no value"
            raise InputError(f"{what} is undefined: {cause}")

        checked = self._within(Range(what, 0, 1), value)
        if np.isnan(checked).any():
            raise InputError(self._faults[-1])
        return checked

    def _within(self, allowed: Range, value: Array) -> Array:
        """The value, with NaN where it is out of range, or clipped there if it was drawn."""
        outside = (value < allowed.low) | (value > allowed.high)
        if not outside.any():
            return value
        if self.rng is not None:
            self.clipped |= outside
            return np.clip(value, allowed.low, allowed.high)

        if allowed.high < math.inf:
            limits = f"from {allowed.low:.3g} to {allowed.high:.3g}"
        else:
            limits = "positive" if allowed.low == _TINY else f"at least {allowed.low:g}"
        name = allowed.name if allowed.name.startswith("the ") else f"the {allowed.name}"
        fault = f"{name} must be {limits}, not {value[outside].flat[0]:.10g}"
        if value.shape == self.times.shape:
            fault += f" (at time {self.times[outside][0]:g})"
        self._faults.append(fault)
        return np.where(outside, np.nan, value)

    def _value(self, expression: Expression) -> Array:
        if isinstance(expression, str):
            return self.parameters[expression]
        if isinstance(expression, Curve):
            self.jumps.update(expression.jumps)
            return expression.at(self.times)
        if not isinstance(expression, Call):
            return np.asarray(expression, float)
        if expression == TIME:
            return self.times

        values = [self._value(argument) for argument in expression.arguments]
        if expression.function in _ARITHMETIC:
            return self._arithmetic(expression.function, values)
        if expression.function == "histogram":
            return np.asarray(self._histogram(values))

        key = (expression.function, len(values))
        rule = _FAILURES.get(key) or _DEVIATES[key]
        named = dict(zip(rule.ranges, values, strict=True))
        values = [self._within(*pair) for pair in zip(rule.ranges, values, strict=True)]
        if isinstance(rule, _Failure):
            self._note_tests(named)
            undefined = np.isnan(reduce(np.maximum, values))
            return np.where(undefined, np.nan, rule.probability(*values))
        if expression.function == "uniform-deviate" and np.any(values[0] > values[1]):
            self._faults.append("a uniform deviate's lower end lies above its upper end")
        if self.rng is None:
            return np.asarray(rule.mean(*values))
        return rule.draw(self.rng, self.draws, *values)

    def _arithmetic(self, function: str, values: list[Array]) -> Array:
        return np.asarray(_ARITHMETIC[function](*values), float)

    def _note_tests(self, named: dict[Range, Array]) -> None:
        """Note the times at which periodic tests start and end, if the model has such tests."""
        if _EVERY not in named or self.rng is not None:
            return
        duration = named.get(_DURATION, np.zeros(()))
        if np.any(duration > named[_EVERY]):
            self._faults.append("a test lasts longer than the time between tests")
        every = float(named[_EVERY].flat[0])
        first = float(named[_FIRST].flat[0])
        self.jumps.add(Calendar(first, every))
        self.jumps.add(Calendar(first + float(duration.flat[0]), every))

    def _histogram(self, values: list[Array]) -> Array:
        """A lower end, then each bin's upper end and value. A bin is as likely as it is wide."""
        start, *bins = values
        ends = np.array(np.broadcast_arrays(start, *bins[::2]))
        widths = np.diff(ends, axis=0)
        if not (widths > 0).all():
            self._faults.append("the ends of a histogram's bins must rise")
            return np.array(np.nan)
        if self.rng is None:
            return sum(map(np.multiply, widths, bins[1::2])) / widths.sum(axis=0)

        point = start + widths.sum(axis=0) * self.rng.random(self.draws)
        return np.select([point <= end for end in ends[1:]], bins[1::2], bins[-1])
