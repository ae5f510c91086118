"""Checking a model as a whole, and cutting out the part that one top event needs."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from relbench.core._errors import DataWarning, InputError, listing, located, suggest, warn
from relbench.faulttrees._model import common_causes
from relbench.faulttrees._model.records import (
    MAX_DEFINITIONS,
    Expression,
    Model,
    names_in,
    parameters_in,
)


def tree_under(model: Model, top: str | None) -> Model:
    """The checked part of a model under a gate, with gates and parameters after what they read."""
    defined = _event_names(model)
    reads = {gate: names_in(logic) for gate, logic in model.gates.items()}
    for gate, names in reads.items():
        for name in names:
            if name not in defined:
                hint = suggest_input(name, gate, defined, reads)
                raise InputError(f"gate {gate!r}: undefined event {name!r}. {hint}")
    _inputs_first(reads, reads, "gates")  # refuses a cycle, also one under another top event

    top = _choose_top(model, reads, model.top if top is None else top)
    gates = _inputs_first(reads, [top], "gates")
    used = {name for gate in gates for name in reads[gate]}
    part = replace(
        model,
        top=top,
        gates={gate: model.gates[gate] for gate in gates},
        events={name: value for name, value in model.events.items() if name in used},
        houses={name: value for name, value in model.houses.items() if name in used},
        groups={name: group for name, group in model.groups.items() if used & {*group.members}},
        cautions=list(model.cautions),
    )

    # A fault among the parameters is refused wherever it is, but only those in use are kept.
    needs = {name: parameters_in(value) for name, value in model.parameters.items()}
    parameters_read = set(_parameters_read(model, model.parameters))
    _inputs_first(needs, needs, "parameters")
    wanted = _inputs_first(needs, _parameters_read(part, {}), "parameters")
    part.parameters = {name: model.parameters[name] for name in wanted}

    events_read = {name for names in reads.values() for name in names}
    for caution in _unread(model, events_read, parameters_read):
        warn(caution, DataWarning)
        part.cautions.append(caution)
    return part


def suggest_input(
    word: str, reader: str, names: Iterable[str], reads: Mapping[str, list[str]]
) -> str:
    """What ``reader`` may have meant by a word: not itself, nor what reads it, as in a cycle."""
    read_by = defaultdict(list)
    for name, inputs in reads.items():
        for each in inputs:
            read_by[each].append(name)

    above = {reader}
    waiting = [reader]
    while waiting:
        found = set(read_by[waiting.pop()]) - above
        above |= found
        waiting += found
    return suggest(word, (name for name in names if name not in above))


def _unread(model: Model, events_read: set[str], parameters_read: set[str]) -> Iterator[str]:
    """Name the definitions that have no effect, as a misspelt name or a misplaced key has none."""
    members = [member for group in model.groups.values() for member in group.members]
    events = [name for name in (*model.events, *model.houses, *members) if name not in events_read]
    for name in events:
        value = model.events.get(name)
        if isinstance(value, float) and not 0 <= value <= 1:
            raise InputError(f"event {name!r}: the probability must be from 0 to 1, not {value:g}")
    if events:
        yield f"No gate reads {listing(events)}."

    if parameters := [name for name in model.parameters if name not in parameters_read]:
        yield f"These parameters have no effect, as nothing reads them: {listing(parameters)}."


def _event_names(model: Model) -> dict[str, None]:
    """All gates and events, which share one set of names, in the order of their definitions."""
    for name, group in model.groups.items():
        with located(f"common-cause group {name!r}"):
            common_causes.check(group)

    defined: dict[str, None] = {}
    shared = (name for group in model.groups.values() for name in common_causes.events(group))
    for names in (model.gates, model.events, model.houses, shared):
        for name in names:
            if name in defined:
                raise InputError(
                    f"{name!r} is defined twice; it can be only one of a gate, a basic event, "
                    "a house event and a member of one common-cause group"
                )
            defined[name] = None
            if len(defined) > MAX_DEFINITIONS:
                raise InputError(f"the limit of {MAX_DEFINITIONS:,} gates and events is exceeded")
    return defined


def _parameters_read(model: Model, parameters: Mapping[str, Expression]) -> list[str]:
    """The parameters that the events, the groups and these parameters read, all being defined."""
    readers: list[tuple[str, str, Expression | None]] = []
    readers += [("event", name, value) for name, value in model.events.items()]
    readers += [("parameter", name, value) for name, value in parameters.items()]
    for name, group in model.groups.items():
        readers += [("common-cause group", name, value) for value in (group.total, *group.factors)]

    found = []
    for kind, reader, expression in readers:
        if isinstance(expression, float):
            continue
        for name in parameters_in(expression):
            if name not in model.parameters:
                others = (key for key in model.parameters if (kind, reader) != ("parameter", key))
                hint = suggest(name, others)
                raise InputError(f"{kind} {reader!r}: undefined parameter {name!r}. {hint}")
            found.append(name)
    return found


def _choose_top(model: Model, reads: Mapping[str, list[str]], top: object) -> str:
    """The gate that was asked for, or else the only one that no other reads."""
    if not model.gates:
        raise InputError(" ".join(["the model has no gate.", *model.cautions]))
    if top is not None:
        if not isinstance(top, str) or top not in model.gates:
            raise InputError(f"the top event {top!r} is no gate. {suggest(top, model.gates)}")
        return top

    inputs = {name for names in reads.values() for name in names}
    tops = [gate for gate in model.gates if gate not in inputs]
    if len(tops) > 1:
        raise InputError(f"there are {len(tops)} top events: {listing(tops)}. Choose one with top=")
    return tops[0]


def _inputs_first(reads: Mapping[str, list[str]], starts: Iterable[str], kind: str) -> list[str]:
    """The keys that the starts lead to, each after those that it reads. A cycle is refused."""
    done: dict[str, None] = {}
    for start in starts:
        if start in done:
            continue
        path = {start: iter(reads[start])}  # the walk's way down, with what each has left to read
        while path:
            current = next(reversed(path))
            for name in path[current]:
                if name in path:
                    cycle = [*list(path)[list(path).index(name) :], name]
                    shown = cycle if len(cycle) < 14 else [*cycle[:6], "…", *cycle[-6:]]
                    raise InputError(f"the {kind} form a cycle: {' → '.join(shown)}")
                if name in reads and name not in done:
                    path[name] = iter(reads[name])
                    break
            else:
                path.popitem()
                done[current] = None
    return list(done)
