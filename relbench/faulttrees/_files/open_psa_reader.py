"""Reading the fault-tree layer of the Open-PSA Model Exchange Format.

All files are first searched for definitions, since a name may be used before, or in another file
than, its definition. A public definition is known by its name, and a private one by its path, such
as ``Cooling.train_a.pump``.

References
----------
Epstein and Rauzy (editors), "Open-PSA Model Exchange Format", version 2.0, 2008 and later.
"""

from __future__ import annotations

import math
from collections.abc import Collection, Mapping
from typing import NamedTuple
from xml.etree.ElementTree import Element

from relbench.core import _checks as check
from relbench.core._errors import DataWarning, InputError, listing, located, suggest, warn
from relbench.core._logic.tokens import MAX_DEPTH
from relbench.faulttrees._files import safe_xml
from relbench.faulttrees._model.checking import suggest_input
from relbench.faulttrees._model.common_causes import FIRST_LEVEL
from relbench.faulttrees._model.expressions import FUNCTIONS, call
from relbench.faulttrees._model.records import (
    OPERATORS,
    Call,
    Expression,
    Group,
    Key,
    Logic,
    Model,
    Note,
    formula,
    names_in,
)

MISSION_TIME = 8760.0  # the format has none, and its times are hours
LEAST_RATE = 1e-300  # the floor that the writer puts under the rate of a tested event

# Attributes under which we write what the format has no place for.
OWN_NAME = "relbench-name"
OWN_MISSION_TIME = "relbench-mission-time"
OWN_TIME_UNIT = "relbench-time-unit"

_KINDS = {
    "define-gate": "gate",
    "define-basic-event": "basic-event",
    "define-house-event": "house-event",
    "define-parameter": "parameter",
    "define-CCF-group": "group",
}
_EVENTS = ("gate", "basic-event", "house-event")
_CONTAINERS = ("define-fault-tree", "define-component", "model-data")
_NOTES = ("label", "attributes")

# These use fault trees but do not change them. Anything else that we lack might.
_EVENT_TREE_LAYER = (
    *("define-event-tree", "define-initiating-event", "define-initiating-event-group"),
    *("define-rule", "define-consequence", "define-consequence-group"),
)
_XML_ATTRIBUTES = {
    **dict.fromkeys((*_KINDS, *_CONTAINERS), frozenset({"name", "role"})),
    **dict.fromkeys(("constant", "bool", "int", "float"), frozenset({"value"})),
    **dict.fromkeys(_EVENTS, frozenset({"name"})),
    "define-parameter": {"name", "role", "unit"},
    "define-CCF-group": {"name", "role", "model"},
    "event": {"name", "type"},
    "parameter": {"name", "unit"},
    "system-mission-time": {"unit"},
    "atleast": {"min"},
    "cardinality": {"min", "max"},
    "factor": {"level"},
}


class _Scope(NamedTuple):
    """The file and the containers that something stands in, and whether it is private there."""

    file: str
    path: tuple[str, ...] = ()
    private: bool = False


class _Definition(NamedTuple):
    """A definition that has been found and named, and waits to be converted."""

    kind: str
    name: str
    content: list[Element]
    element: Element
    scope: _Scope


def read(files: Mapping[str, bytes]) -> Model:
    """The model in the contents of these files."""
    reader = _Reader()
    for file, raw in files.items():
        with located(file):
            reader.search_file(safe_xml.parse(raw), file)

    for definition in reader.definitions:
        kind = definition.kind.replace("-", " ")
        with located(f"{definition.scope.file}: {kind} {definition.name!r}"):
            reader.convert(definition)

    if reader.skipped:
        reader.caution(
            f"Only fault trees are read, so these are left out: {listing(reader.skipped)}."
        )
    if units := sorted(reader.units & {"years", "years-1", "fit"}):
        reader.caution(f"Values marked with the units {listing(units)} are not converted to hours.")
    if len(reader.trees) == 1 and not reader.model.name:
        reader.model.name = reader.trees[0]
    return reader.model


class _Reader:
    """The two passes: ``search_file`` names the definitions, and ``convert`` reads each."""

    def __init__(self) -> None:
        self.model = Model(mission_time=MISSION_TIME, time_unit="h")
        self.definitions: list[_Definition] = []
        self.trees: list[str] = []
        self.skipped: list[str] = []
        self.units: set[str] = set()
        # By each name and path that leads to it: an event's or a parameter's kind and own name.
        self.known: dict[str, dict[str, Key]] = {"event": {}, "parameter": {}, "group": {}}
        self.has_private = False
        self.converted: set[Key] = set()
        self.converting = ""  # the name of the definition in hand

    def caution(self, sentence: str) -> None:
        self.model.cautions.append(sentence)
        warn(sentence, DataWarning)

    def search_file(self, root: Element, file: str) -> None:
        if root.tag not in ("opsa-mef", "open-psa"):
            raise InputError(
                f"not an Open-PSA file: it starts with <{root.tag:.60}>, not <opsa-mef>"
            )
        content, note = _without_notes(root)
        own = {attribute["name"]: attribute["value"] for attribute in note.attributes}
        self.model.name = own.get(OWN_NAME) or self.model.name or root.get("name", "")
        if (unit := own.get(OWN_TIME_UNIT)) is not None:
            self.model.time_unit = "" if unit == "none" else unit
        if (time := own.get(OWN_MISSION_TIME)) is not None:
            given = None if time == "none" else check.non_negative(OWN_MISSION_TIME, _number(time))
            self.model.mission_time = given
        self.search(content, _Scope(file))

    def search(self, elements: list[Element], scope: _Scope) -> None:
        """Register the definitions among these elements, and those in their containers."""
        if len(scope.path) > MAX_DEPTH:
            raise InputError(f"components are nested deeper than the limit of {MAX_DEPTH}")
        for element in elements:
            if element.tag in _KINDS:
                self.register(element, scope)
            elif element.tag in _EVENT_TREE_LAYER:
                self.skipped.append(f"{element.tag} {element.get('name', '')}".strip())
            elif element.tag == "model-data" and not scope.path:
                content, _ = _without_notes(element)
                self.search(content, _Scope(scope.file, ("",)))  # a container with no name
            elif element.tag in ("define-fault-tree", "define-component"):
                _check_attributes(element)
                name = _attribute(element, "name")
                if element.tag == "define-fault-tree":
                    self.trees.append(name)
                inside = _Scope(scope.file, (*scope.path, name), _is_private(element, scope))
                content, _ = _without_notes(element)
                self.search(content, inside)
            else:
                raise _unsupported(element, (*_KINDS, *_CONTAINERS))

    def register(self, element: Element, scope: _Scope) -> None:
        """Declare a definition and any members that it has, and keep it for the second pass."""
        _check_attributes(element)
        kind = _KINDS[element.tag]
        content, note = _without_notes(element)
        scope = _Scope(scope.file, scope.path, _is_private(element, scope))
        name = self.declare(kind, _attribute(element, "name"), scope, note)
        self.definitions.append(_Definition(kind, name, content, element, scope))

        if kind == "group":
            for member in element.findall("members/*"):
                self.declare("basic-event", _attribute(member, "name"), scope, Note())
        if "unit" in element.attrib:
            self.units.add(element.attrib["unit"])
            note = self.model.note(name, kind)._replace(unit=element.attrib["unit"])
            self.model.notes[Key(kind, name)] = note

    def declare(self, kind: str, written: str, scope: _Scope, note: Note) -> str:
        """Enter a definition under its name and its path, and return the name that it gets."""
        space = "event" if kind in _EVENTS else kind
        path = ".".join((*scope.path, written)).removeprefix(".")
        name = path if scope.private else written
        self.has_private |= scope.private

        if note.label or note.attributes:
            own = [entry["value"] for entry in note.attributes if entry["name"] == OWN_NAME]
            name = own[0] if own else name
            others = tuple(entry for entry in note.attributes if entry["name"] != OWN_NAME)
            self.model.notes[Key(space, name)] = Note(note.label, others)

        for alias in {path} if scope.private else {path, written}:
            if alias in self.known[space]:
                raise InputError(f"{written!r} is defined twice")
            self.known[space][alias] = Key(kind, name)
        return name

    def resolve(self, element: Element, space: str, scope: _Scope) -> str:
        """The definition that a reference means: the nearest in the containers around it."""
        written = _attribute(element, "name")
        known = self.known[space]
        found = known.get(written)
        if self.has_private or found is None:
            paths = (".".join((*scope.path[:n], written)) for n in range(len(scope.path), 0, -1))
            found = next((known[path] for path in paths if path in known), found)
        if found is None:
            names = [key.name for key in known.values()]
            reads = {gate: names_in(logic) for gate, logic in self.model.gates.items()}
            hint = suggest_input(written, self.converting, names, reads)
            raise InputError(f"undefined {space} {written!r}. {hint}")

        expected = element.get("type", found.kind) if element.tag == "event" else element.tag
        if expected != found.kind:
            raise InputError(f"{written!r} is used as a {expected}, but defined as a {found.kind}")
        if len(element):
            raise InputError(f"the reference to {written!r} must be empty")
        return found.name

    def convert(self, definition: _Definition) -> None:
        """Put a definition into the model."""
        kind, name, content, element, scope = definition
        model = self.model
        if Key(kind, name) in self.converted:  # a restored name may clash with another
            raise InputError("it is defined twice")
        self.converted.add(Key(kind, name))
        self.converting = name

        if kind == "gate":
            model.gates[name] = self.logic(_only(content, "formula"), scope, 0)
        elif kind == "basic-event":
            model.events[name] = self.value(content, scope) if content else None
        elif kind == "house-event":
            model.houses[name] = bool(content) and _constant(_only(content, "constant"))
        elif kind == "parameter":
            model.parameters[name] = self.value(content, scope)
        else:
            model.groups[name] = self.group(_attribute(element, "model"), content, scope)

    def logic(self, element: Element, scope: _Scope, depth: int) -> Logic:
        _check_attributes(element)
        _check_no_text(element)
        if element.tag in _EVENTS or element.tag == "event":
            return self.resolve(element, "event", scope)
        if element.tag == "constant":
            return _constant(element)
        if element.tag not in OPERATORS:
            raise _unsupported(element, (*OPERATORS, *_EVENTS))
        if depth >= MAX_DEPTH:
            raise InputError(f"its formula is nested deeper than the limit of {MAX_DEPTH}")

        inputs = [self.logic(child, scope, depth + 1) for child in element]
        keys = {"atleast": ["min"], "cardinality": ["min", "max"]}.get(element.tag, [])
        return formula(element.tag, inputs, *(_whole(element, key) for key in keys))

    def value(self, content: list[Element], scope: _Scope) -> Expression:
        return self.expression(_only(content, "expression"), scope, 0)

    def expression(self, element: Element, scope: _Scope, depth: int) -> Expression:
        _check_attributes(element)
        _check_no_text(element)
        if element.tag in ("float", "int") and not len(element):
            return _number(_attribute(element, "value"))
        if element.tag in ("bool", "constant"):
            return float(_constant(element))
        if "unit" in element.attrib:
            self.units.add(element.attrib["unit"])
        if element.tag == "parameter":
            return self.resolve(element, "parameter", scope)
        if element.tag not in FUNCTIONS:
            raise _unsupported(element, FUNCTIONS)
        if depth >= MAX_DEPTH:
            raise InputError(f"its expression is nested deeper than the limit of {MAX_DEPTH}")

        children = list(element)
        if element.tag == "switch":
            children = [*_pairs(children[:-1], "case"), *children[-1:]]
        elif element.tag == "histogram":
            children = [*children[:1], *_pairs(children[1:], "bin")]
        arguments = [self.expression(child, scope, depth + 1) for child in children]
        if element.tag == "exponential" and len(arguments) == 4:  # the specification's other name
            return call("GLM", arguments)
        if element.tag == "periodic-test" and arguments:
            arguments[0] = _without_floor(arguments[0])
        return call(element.tag, arguments)

    def group(self, model: str, content: list[Element], scope: _Scope) -> Group:
        if model not in FIRST_LEVEL:
            raise InputError(f"unknown model {model!r}. {suggest(model, FIRST_LEVEL)}")
        parts = {element.tag.removesuffix("s"): element for element in content}
        if len(content) != 3 or parts.keys() != {"member", "distribution", "factor"}:
            raise InputError("it must hold <members>, <distribution> and <factors>, once each")
        members = tuple(self.resolve(member, "event", scope) for member in parts["member"])

        listed = list(parts["factor"]) if parts["factor"].tag == "factors" else [parts["factor"]]
        factors = {}
        level = FIRST_LEVEL[model] - 1
        for factor in listed:
            if factor.tag != "factor":
                raise _unsupported(factor, ["factor"])
            _check_attributes(factor)
            level = _whole(factor, "level") if "level" in factor.attrib else level + 1
            factors[level] = self.value(list(factor), scope)

        # The one factor of the beta model is also written at the level of all the members.
        levels = sorted(factors)
        expected = list(range(FIRST_LEVEL[model], FIRST_LEVEL[model] + len(listed)))
        if levels != expected and (model, levels) != ("beta-factor", [len(members)] * len(listed)):
            raise InputError(f"its factors must have the levels {listing(expected)}, once each")
        total = self.value(list(parts["distribution"]), scope)
        return Group(model, members, total, tuple(factors[level] for level in levels))


def _unsupported(element: Element, known: Collection[str]) -> InputError:
    name = f" {element.get('name')!r}" if "name" in element.attrib else ""
    return InputError(
        f"<{element.tag:.60}>{name} is not supported here, and leaving it out could change the "
        f"answer. What can stand here: {listing(sorted(known), 12)}"
    )


def _check_no_text(element: Element) -> None:
    for text in (element.text, *(child.tail for child in element)):
        if text and not text.isspace():
            name = f" {element.get('name')!r}" if "name" in element.attrib else ""
            raise InputError(f"<{element.tag}>{name} holds the stray text {text.strip()!r:.60}")


def _check_attributes(element: Element) -> None:
    for key in element.attrib:
        if key not in _XML_ATTRIBUTES.get(element.tag, ()):
            if element.tag not in (*_XML_ATTRIBUTES, *OPERATORS, *FUNCTIONS):
                return  # the element itself is refused
            raise InputError(f"<{element.tag}> has the unknown attribute {key!r}")


def _attribute(element: Element, key: str) -> str:
    if not (value := element.get(key, "").strip()):
        raise InputError(f"<{element.tag:.60}> lacks the attribute {key!r}")
    return value


def _is_private(element: Element, scope: _Scope) -> bool:
    role = element.get("role")
    if role not in (None, "public", "private"):
        raise InputError(f"a role is 'public' or 'private', not {role!r}")
    return scope.private if role is None else role == "private"


def _without_notes(element: Element) -> tuple[list[Element], Note]:
    """An element's children other than its label and attributes, and those."""
    _check_no_text(element)
    content = [child for child in element if child.tag not in _NOTES]
    if len(content) == len(element):
        return content, Note()

    label = " ".join(element.findtext("label", "").split())
    attributes = []
    for entry in element.findall("attributes/*"):
        found = {"name": _attribute(entry, "name"), "value": entry.get("value", "")}
        if entry.get("type"):
            found["type"] = entry.attrib["type"]
        attributes.append(found)
    return content, Note(label, tuple(attributes))


def _only(content: list[Element], what: str) -> Element:
    if len(content) != 1:
        raise InputError(f"it must hold one {what}, and holds {len(content)}")
    return content[0]


def _without_floor(rate: Expression) -> Expression:
    """A tested event's rate as it was before we wrote it."""
    if isinstance(rate, Call) and rate.function == "max" and rate.arguments[1:] == (LEAST_RATE,):
        return rate.arguments[0]
    return rate


def _pairs(elements: list[Element], tag: str) -> list[Element]:
    """The two children of each element, in one list."""
    if any(element.tag != tag or len(element) != 2 for element in elements):
        raise InputError(f"expected <{tag}> elements with two expressions each")
    return [child for element in elements for child in element]


def _constant(element: Element) -> bool:
    if element.tag not in ("constant", "bool") or len(element):
        raise _unsupported(element, ["constant"])
    value = _attribute(element, "value")
    if value not in ("true", "false", "1", "0"):
        raise InputError(f"a constant is 'true' or 'false', not {value!r:.60}")
    return value in ("true", "1")


def _number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not math.isfinite(value) or "_" in text:
        raise InputError(f"{text!r:.60} is not a finite number")
    return value


def _whole(element: Element, key: str) -> int:
    text = _attribute(element, key)
    if not (text.isascii() and text.isdigit() and len(text) < 10):
        raise InputError(f"{key} of <{element.tag}> must be a whole number, not {text!r:.60}")
    return int(text)
