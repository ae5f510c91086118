"""Writing the Open-PSA Model Exchange Format, in the subset that other programs read.

Programs differ in what they take, so every gate is written plainly: no operator beyond and, or,
atleast, not, nand, nor and a two-way xor, no gate of one input, and no input twice.
"""

from __future__ import annotations

import re
from collections.abc import Iterable
from functools import reduce
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from relbench.core._errors import InputError
from relbench.faulttrees._files.open_psa_reader import (
    LEAST_RATE,
    MISSION_TIME,
    OWN_MISSION_TIME,
    OWN_NAME,
    OWN_TIME_UNIT,
)
from relbench.faulttrees._model.common_causes import FIRST_LEVEL
from relbench.faulttrees._model.records import Call, Expression, Formula, Group, Logic, Model, Note

_IDENTIFIER = re.compile(r"[A-Za-z_]\w*(-\w+)*", re.ASCII)
_NOT_XML = re.compile("[^\t\n\r\x20-\ud7ff\ue000-\ufffd\U00010000-\U0010ffff]")


def write(model: Model) -> str:
    """A model as the text of an XML file."""
    root = _Writer(model).document()
    indent(root)
    text = tostring(root, encoding="unicode")
    if found := _NOT_XML.search(text):
        raise InputError(f"XML cannot hold the character {found[0]!r}, which a name or label has")
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


class _Identifiers:
    """For each name an identifier that the format allows: the name itself, if it can be."""

    def __init__(self, names: Iterable[str]) -> None:
        names = list(names)
        self.of = {name: name for name in names if _IDENTIFIER.fullmatch(name)}
        self._taken = set(self.of)
        for name in names:
            if name not in self.of:
                self.of[name] = self.fresh(name)

    def fresh(self, name: str) -> str:
        """An allowed identifier that resembles the name, and is not yet taken."""
        stem = re.sub(r"\W", "_", name, flags=re.ASCII)
        if not _IDENTIFIER.fullmatch(stem):
            stem = f"_{stem}"

        identifier = stem
        number = len(self._taken)
        while identifier in self._taken:
            number += 1
            identifier = f"{stem}-{number}"
        self._taken.add(identifier)
        return identifier


class _Writer:
    """A model as XML elements. Events, parameters and groups have their own identifiers."""

    def __init__(self, model: Model) -> None:
        self.model = model
        members = [member for group in model.groups.values() for member in group.members]
        self.events = _Identifiers([*model.gates, *model.events, *model.houses, *members])
        self.parameters = _Identifiers(model.parameters)
        self.groups = _Identifiers(model.groups)
        self.constants: dict[bool, str] = {}  # house events that stand for true and false

    def document(self) -> Element:
        model = self.model
        title = _Identifiers([]).fresh(model.name or "FaultTree")
        own = {OWN_NAME: model.name} if model.name not in ("", title) else {}
        if model.mission_time != MISSION_TIME:
            own[OWN_MISSION_TIME] = str(model.mission_time).lower()
        if model.time_unit != "h":
            own[OWN_TIME_UNIT] = model.time_unit or "none"
        root = Element("opsa-mef")
        _annotate(root, Note(attributes=tuple({"name": k, "value": v} for k, v in own.items())))

        tree = SubElement(root, "define-fault-tree", name=title)
        for name, logic in reversed(model.gates.items()):
            self.define(tree, "define-gate", name).append(self.logic(_plain(logic)))
        for name, group in model.groups.items():
            self.group(self.define(tree, "define-CCF-group", name, "group"), group)

        data = SubElement(root, "model-data")
        for name, expression in model.events.items():
            event = self.define(data, "define-basic-event", name)
            if expression is not None:
                event.append(self.expression(expression))
        for name, state in model.houses.items():
            house = self.define(data, "define-house-event", name)
            SubElement(house, "constant", value=str(state).lower())
        for state, identifier in self.constants.items():
            house = SubElement(data, "define-house-event", name=identifier)
            SubElement(house, "constant", value=str(state).lower())
        for name, expression in model.parameters.items():
            parameter = self.define(data, "define-parameter", name, "parameter")
            parameter.append(self.expression(expression))
        return root

    def define(self, parent: Element, tag: str, name: str, kind: str = "event") -> Element:
        """An empty definition with its notes, among them its true name if that had to change."""
        spaces = {"event": self.events, "parameter": self.parameters, "group": self.groups}
        element = SubElement(parent, tag, name=spaces[kind].of[name])
        note = self.model.note(name, kind)
        if element.get("name") != name:
            note = note._replace(attributes=(*note.attributes, {"name": OWN_NAME, "value": name}))
        _annotate(element, note)
        return element

    def logic(self, logic: Logic) -> Element:
        if isinstance(logic, Formula):
            element = Element(logic.operator)
            if logic.operator == "atleast":
                element.set("min", str(logic.least))
            element.extend(map(self.logic, logic.inputs))
            return element
        if isinstance(logic, bool):
            if logic not in self.constants:
                self.constants[logic] = self.events.fresh("always" if logic else "never")
            return Element("house-event", name=self.constants[logic])

        tag = "house-event" if logic in self.model.houses else "basic-event"
        return Element("gate" if logic in self.model.gates else tag, name=self.events.of[logic])

    def expression(self, expression: Expression) -> Element:
        if isinstance(expression, str):
            return Element("parameter", name=self.parameters.of[expression])
        if not isinstance(expression, Call):
            return Element("float", value=repr(expression))

        arguments = list(expression.arguments)
        if expression.function == "periodic-test":
            arguments[0] = _plainly_positive(arguments[0])

        children = list(map(self.expression, arguments))
        if len(children) == 1 and expression.function in ("add", "sub", "mul", "div", "min", "max"):
            return children[0]
        if expression.function == "switch":
            children = [*_paired("case", children[:-1]), children[-1]]
        elif expression.function == "histogram":
            children = [children[0], *_paired("bin", children[1:])]
        element = Element(expression.function)
        element.extend(children)
        return element

    def group(self, element: Element, group: Group) -> None:
        element.set("model", group.model)
        members = SubElement(element, "members")
        members.extend(map(self.logic, group.members))
        SubElement(element, "distribution").append(self.expression(group.total))

        first = len(group.members) if group.model == "beta-factor" else FIRST_LEVEL[group.model]
        factors = SubElement(element, "factors")
        for level, factor in enumerate(group.factors, first):
            SubElement(factors, "factor", level=str(level)).append(self.expression(factor))


def _plainly_positive(rate: Expression) -> Expression:
    """SCRAM refuses a tested event unless it can see that the rate is never 0."""
    if isinstance(rate, float) and rate > 0:
        return rate
    return Call("max", (rate, LEAST_RATE))


def _annotate(element: Element, note: Note) -> None:
    if note.unit:
        element.set("unit", note.unit)
    if note.label.strip():
        SubElement(element, "label").text = note.label
    if note.attributes:
        attributes = SubElement(element, "attributes")
        attributes.extend(Element("attribute", entry) for entry in note.attributes)


def _paired(tag: str, children: list[Element]) -> list[Element]:
    """The children two by two, each pair in an element of its own."""
    pairs = [Element(tag) for _ in children[::2]]
    for number, child in enumerate(children):
        pairs[number // 2].append(child)
    return pairs


def _not(logic: Logic) -> Formula:
    return Formula("not", (logic,))


def _plain(logic: Logic) -> Logic:
    """The same logic, in the operators and shapes that every program takes."""
    if not isinstance(logic, Formula):
        return logic

    inputs = [_plain(part) for part in logic.inputs]
    match logic.operator:
        case "and" | "or":
            return _joined(logic.operator, inputs)
        case "nand" | "nor":
            negated = "and" if logic.operator == "nand" else "or"
            inner = _joined(negated, inputs)
            kept_whole = inner == Formula(negated, tuple(inputs))
            return Formula(logic.operator, tuple(inputs)) if kept_whole else _not(inner)
        case "atleast":
            return _vote(logic.least, inputs)
        case "xor":
            return reduce(_xor, inputs)
        case "iff":
            return reduce(lambda first, second: _not(_xor(first, second)), inputs)
        case "imply":
            premise, conclusion = inputs
            return _joined("or", [_not(premise), conclusion])
        case "cardinality":
            return _joined("and", [_vote(logic.least, inputs), _not(_vote(logic.most + 1, inputs))])
        case _:  # not
            return _not(*inputs)


def _joined(operator: str, inputs: list[Logic]) -> Logic:
    distinct = tuple(dict.fromkeys(inputs))
    return distinct[0] if len(distinct) == 1 else Formula(operator, distinct)


def _xor(first: Logic, second: Logic) -> Logic:
    return False if first == second else Formula("xor", (first, second))


def _vote(need: int, inputs: list[Logic]) -> Logic:
    """At least ``need`` of the inputs, as a constant or a simpler gate where it is one."""
    if not 1 <= need <= len(inputs):
        return need < 1
    if need in (1, len(inputs)):
        return _joined("or" if need == 1 else "and", inputs)

    # An input that counts twice is written once as itself, and then doubly negated.
    seen = set()
    parts = []
    for part in inputs:
        parts.append(_not(_not(part)) if part in seen else part)
        seen.add(part)
    return Formula("atleast", tuple(parts), need)
