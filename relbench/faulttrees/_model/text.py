"""Gates and probabilities as text.

    logic    = both ("|" both)*
    both     = event ("&" event)*
    event    = "~" event | name | "(" logic ")" | operator "(" [counts] logic ("," logic)* ")"

    sum      = product (("+" | "-") product)*
    product  = factor (("*" | "/") factor)*
    factor   = "-" factor | number | "time" | parameter | "(" sum ")" | function "(" sums ")"

Operators and functions are those of Open-PSA, in lower case and with ``_`` for ``-``.
"""

from __future__ import annotations

import re
from collections.abc import Callable
from functools import partial

from relbench.core import _checks as check
from relbench.core._errors import InputError, suggest
from relbench.core._logic.tokens import Tokens, quoted
from relbench.faulttrees._model.expressions import FUNCTIONS, call
from relbench.faulttrees._model.records import (
    OPERATORS,
    TIME,
    Call,
    Curve,
    Expression,
    Formula,
    Logic,
    formula,
)

_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d][\w.]*")
_TOKEN = re.compile(rf"""{_NUMBER.pattern}|{_NAME.pattern}|"[^"]+"|'[^']+'|\S""")

_OPERATORS = {name.replace("atleast", "at_least"): name for name in OPERATORS}
_FUNCTIONS = {name.lower().replace("-", "_"): name for name in sorted(FUNCTIONS)}
_CONSTANTS = {"true": True, "false": False}
_JOINTS = {"or": "|", "and": "&"}
_SIGNS = {"add": "+", "sub": "-", "mul": "*", "div": "/"}


def parse_logic(text: str) -> Logic:
    """The formula of a gate."""
    tokens = Tokens(text)
    logic = _joined(tokens, 0, "or")
    if tokens.next:
        tokens.fail("'&', '|' or the end")
    _check_depth(tokens, logic)
    return logic


def _check_depth(tokens: Tokens, whole: Logic | Expression) -> None:
    """Signs nest their operands without any bracket, so the parsed form is measured as well."""
    level: list[Logic | Expression] = [whole]
    depth = 0
    while level:
        tokens.check_depth(depth)
        formulas = [part for item in level if isinstance(item, Formula) for part in item.inputs]
        calls = [part for item in level if isinstance(item, Call) for part in item.arguments]
        level = [*formulas, *calls]
        depth += 1


def _joined(tokens: Tokens, depth: int, operator: str) -> Logic:
    """The grammar's ``logic`` if the operator is "or", and its ``both`` if it is "and"."""
    parts: list[Logic] = []
    while not parts or tokens.take(_JOINTS[operator]):
        parts.append(_joined(tokens, depth, "and") if operator == "or" else _event(tokens, depth))
    return parts[0] if len(parts) == 1 else formula(operator, parts)


def _event(tokens: Tokens, depth: int) -> Logic:
    tokens.check_depth(depth)
    if tokens.take("~"):
        return formula("not", [_event(tokens, depth + 1)])
    if tokens.take("("):
        logic = _joined(tokens, depth + 1, "or")
        tokens.expect(")")
        return logic
    if tokens.next in _CONSTANTS:
        return _CONSTANTS[tokens.advance()]

    name = tokens.name("an event's name, '~' or '('")
    if not tokens.take("("):
        return name
    if name not in _OPERATORS:
        raise InputError(f"unknown operator {name!r}. {suggest(name, _OPERATORS)}")

    counts = []
    for _ in range({"at_least": 1, "cardinality": 2}.get(name, 0)):
        if not re.fullmatch(r"[0-9]{1,9}", tokens.next):
            tokens.fail(f"the number that {name} needs")
        counts.append(int(tokens.advance()))
        tokens.expect(",")
    inputs: list[Logic] = []
    while not inputs or tokens.take(","):
        inputs.append(_joined(tokens, depth + 1, "or"))
    tokens.expect(")")
    return formula(_OPERATORS[name], inputs, *counts)


def logic_text(logic: Logic, nested: bool = False) -> str:
    """A formula as text, in brackets if it is ``nested`` and needs them."""
    if isinstance(logic, str):
        return f"'{logic}'" if logic in _CONSTANTS else quoted(logic)
    if not isinstance(logic, Formula):
        return "true" if logic else "false"
    if logic.operator == "not":
        return "~" + logic_text(logic.inputs[0], nested=True)
    if logic.operator in _JOINTS:
        joint = f" {_JOINTS[logic.operator]} "
        text = joint.join(logic_text(part, nested=True) for part in logic.inputs)
        return f"({text})" if nested else text

    counts = {"atleast": [logic.least], "cardinality": [logic.least, logic.most]}
    arguments = [*map(str, counts.get(logic.operator, [])), *map(logic_text, logic.inputs)]
    return f"{logic.operator.replace('atleast', 'at_least')}({', '.join(arguments)})"


def parse_expression(text: str) -> Expression:
    """The expression of a probability or a parameter."""
    tokens = Tokens(text, _TOKEN)
    expression = _sum(tokens, 0)
    if tokens.next:
        tokens.fail("'+', '-', '*', '/' or the end")
    _check_depth(tokens, expression)
    return expression


def _sum(tokens: Tokens, depth: int) -> Expression:
    return _chain(tokens, ("add", "sub"), partial(_product, tokens, depth))


def _product(tokens: Tokens, depth: int) -> Expression:
    return _chain(tokens, ("mul", "div"), partial(_factor, tokens, depth))


def _chain(
    tokens: Tokens, functions: tuple[str, str], operand: Callable[[], Expression]
) -> Expression:
    """Operands joined by the signs of two functions. A run of one sign becomes one call."""
    signs = {_SIGNS[function]: function for function in functions}
    expression = operand()
    while (sign := tokens.next) in signs:
        operands = [expression]
        while tokens.take(sign):
            operands.append(operand())
        expression = call(signs[sign], operands)
    return expression


def _factor(tokens: Tokens, depth: int) -> Expression:
    tokens.check_depth(depth)
    if tokens.take("-"):
        value = _factor(tokens, depth + 1)
        return -value if isinstance(value, float) else call("neg", [value])
    if tokens.take("("):
        expression = _sum(tokens, depth + 1)
        tokens.expect(")")
        return expression
    if _NUMBER.fullmatch(tokens.next):
        return check.number("a number", float(tokens.advance()))
    if tokens.take("time"):
        return TIME

    name = tokens.name("a number, a name or '('")
    if not tokens.take("("):
        return name
    if name not in _FUNCTIONS:
        raise InputError(f"unknown function {name!r}. {suggest(name, _FUNCTIONS)}")

    arguments = [] if tokens.next == ")" else [_sum(tokens, depth + 1)]
    while tokens.take(","):
        arguments.append(_sum(tokens, depth + 1))
    tokens.expect(")")
    return call(_FUNCTIONS[name], arguments)


def expression_text(expression: Expression, nested: bool = False) -> str:
    """An expression as text, in brackets if it is ``nested`` and needs them."""
    if isinstance(expression, str):
        if _NAME.fullmatch(expression) and expression != "time":
            return expression
        return f'"{expression}"' if "'" in expression else f"'{expression}'"
    if isinstance(expression, Curve):
        return expression.description
    if not isinstance(expression, Call):
        return repr(expression).removesuffix(".0")
    if expression == TIME:
        return "time"

    if expression.function in _SIGNS:
        sign = f" {_SIGNS[expression.function]} "
        text = sign.join(expression_text(part, nested=True) for part in expression.arguments)
        return f"({text})" if nested else text
    arguments = ", ".join(map(expression_text, expression.arguments))
    return f"{expression.function.lower().replace('-', '_')}({arguments})"
