"""PRISM's explicit format for a continuous-time chain.

A ``.tra`` file starts with the numbers of states and of transitions, and then has a line
``from to rate [action]`` for each. States count from 0. Storm writes ``ctmc`` as the first line.
A ``.lab`` file starts with the labels, as in ``0="init" 1="down"``, and then has a line
``state: label label …`` for each state that has any. A ``.sta`` file starts with the variables, as
in ``(x,ok)``, and then has a line ``state:(2,false)`` for each state.
"""

from __future__ import annotations

import math
import re
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import DataWarning, InputError, listing, located, warn
from relbench.core._files import locate, marked_encoding, read_bytes
from relbench.core._tables.provenance import Provenance, announce
from relbench.core._tables.questions import spell
from relbench.markov._chain import Chain, Transition
from relbench.markov._solvers.generator import MAX_STATES

MAX_BYTES = 10**9
_INDEX = r"[0-9]{1,12}"
_SIZES = re.compile(rf"({_INDEX})\s+({_INDEX})")
_TRANSITION = re.compile(rf"({_INDEX})\s+({_INDEX})\s+(\S+)(?:\s+(\S+))?")
_LABELLED = re.compile(rf"({_INDEX}):((?:\s+{_INDEX})*)")
_VALUED = re.compile(rf"({_INDEX}):\s*\((.*)\)")

_DOWN_NAME = re.compile(
    r"((system|all|both|total)[ _-]?)?(down|fail|failed|failure|outage|unavailable)", re.IGNORECASE
)
_UP_NAME = re.compile(r"(system[ _-]?)?(up|operational|working|available)", re.IGNORECASE)
_BUILT_IN_LABELS = ("init", "deadlock")


class _Line(NamedTuple):
    number: int
    text: str


def read_prism(path: Path, *, down: Any, up: Any, initial: Any, time_unit: str) -> Chain:
    """The chain of a ``.tra`` file, with the states "0", "1", … and any labels from beside it."""
    path = locate(path)
    lines = _lines(path)
    with located(path.name):
        size, transitions = _parse(lines)
    labels = _read_labels(path.with_suffix(".lab"), size)
    if down is None and up is None:
        down, up = _labelled_down_or_up(path, labels)
    down, up = (None if states is None else _as_list(states) for states in (down, up))
    if any("=" in str(name) for name in [*(down or ()), *(up or ()), initial]):
        labels = _read_values(path.with_suffix(".sta"), size) | labels
    _point_out_probabilities(path, transitions)

    moves = [move for move in transitions if move.source != move.target]
    if len(moves) < len(transitions):
        warn(
            f"{path.name}: {len(transitions) - len(moves):,} of the transitions lead from a state "
            "to itself. They change nothing in continuous time, and are left out",
            DataWarning,
        )

    with located(path.name):
        if initial is None and labels.get("init"):
            initial = "init"
        if isinstance(initial, str) and initial in labels:
            if len(labels[initial]) != 1:
                raise InputError(f"the label {initial!r} is not on one state; give initial")
            (initial,) = labels[initial]
        chain = Chain(
            moves,
            states=map(str, range(size)),
            down=_expanded(down, labels),
            up=_expanded(up, labels),
            initial=initial,
            time_unit=time_unit,
        )
    chain.provenance = _provenance(path, transitions)
    return chain


def _provenance(path: Path, transitions: list[Transition]) -> Provenance:
    """Row k is the file's kth transition."""
    loops = {
        row: ("it leads from a state to itself", move.source, move.target, move.rate)
        for row, move in enumerate(transitions, 1)
        if move.source == move.target
    }
    headings = ["left out because", "from", "to", "rate"]
    left_out = pd.DataFrame(list(loops.values()), pd.Index(list(loops), name="row"), headings)
    record = Provenance(path.name, None, {}, (), len(transitions) - len(loops), left_out)
    announce(record)
    return record


def _labelled_down_or_up(path: Path, labels: dict[str, list[str]]) -> tuple[Any, Any]:
    """The labels whose names say that the system is down, or else the one that says it is up."""
    own = [name for name in labels if name not in _BUILT_IN_LABELS and labels[name]]
    if down := list(filter(_DOWN_NAME.fullmatch, own)):
        return down, None
    if len(up := list(filter(_UP_NAME.fullmatch, own))) == 1:
        return None, up
    if own:
        warn(
            f"{path.name}: none of the labels {listing(own)} is named as the system's failure; "
            f"to choose one, set {spell(down=own[:1])}",
            DataWarning,
        )
    return None, None


def _lines(path: Path) -> list[_Line]:
    """The lines that are neither blank nor comments."""
    raw = read_bytes(path, MAX_BYTES)
    text = raw.decode(marked_encoding(raw) or "utf-8", errors="replace")
    if kind := re.match(r"\s*#\s*Transitions \((?!CTMC)(\w+)\)", text):
        raise InputError(
            f"{path.name}: the file says that it holds a {kind[1]}. Only chains in continuous "
            "time (CTMC) can be read"
        )
    lines = (_Line(number, line.strip()) for number, line in enumerate(text.splitlines(), 1))
    return [line for line in lines if line.text and not line.text.startswith("#")]


def _parse(lines: list[_Line]) -> tuple[int, list[Transition]]:
    """The number of states, and the transitions."""
    if not lines:
        raise InputError("the file is empty")
    header, *body = lines
    sizes = _SIZES.fullmatch(header.text)
    if not sizes and header.text.lower() != "ctmc":
        raise InputError(
            f"line {header.number}: expected the numbers of states and of transitions, not "
            f"{header.text!r:.40}. Only chains in continuous time (CTMC) can be read"
        )

    limit = int(sizes[1]) if sizes else MAX_STATES
    check.count("the number of states", limit, most=MAX_STATES)
    transitions = [_transition(line, limit) for line in body]
    if not sizes:
        ends = (int(str(end)) for move in transitions for end in (move.source, move.target))
        return max(ends, default=0) + 1, transitions

    if int(sizes[2]) != len(transitions):
        raise InputError(
            f"line {header.number} announces {int(sizes[2]):,} transitions, but the file has "
            f"{len(transitions):,}; was it cut short?"
        )
    return limit, transitions


def _transition(line: _Line, states: int) -> Transition:
    fields = _TRANSITION.fullmatch(line.text)
    if re.match(rf"{_INDEX}\s+\S+:{_INDEX}", line.text):
        raise InputError(
            f"line {line.number}: this layout, with a state a line, is not supported; export the "
            "chain with one transition a line"
        )
    if not fields:
        raise InputError(f"line {line.number}: expected from, to and rate, not {line.text!r:.40}")
    source, target, written, action = fields.groups(default="")

    if max(int(source), int(target)) >= states:
        raise InputError(f"line {line.number}: the states must be from 0 to {states - 1:,}")
    try:
        rate = float(written)
    except ValueError:
        rate = math.nan
    if not 0 <= rate < math.inf:
        raise InputError(f"line {line.number}: {written!r:.40} is not a rate")
    return Transition(str(int(source)), str(int(target)), rate, action)


def _point_out_probabilities(path: Path, transitions: list[Transition]) -> None:
    """The file of a chain in discrete time looks the same, but for its rows' sums."""
    sums: Counter[Any] = Counter()
    for move in transitions:
        sums[move.source] += move.rate
    if sums and all(math.isclose(total, 1, rel_tol=1e-6) for total in sums.values()):
        warn(
            f"{path.name}: the numbers out of every state sum to 1, as a DTMC's probabilities do. "
            "They are read as rates, which gives such a chain's long run but not its "
            "transient behaviour",
            DataWarning,
        )


def _read_labels(path: Path, size: int) -> dict[str, list[str]]:
    """The states of each label. Without the file there are no labels."""
    if not path.is_file() or not (lines := _lines(path)):
        return {}
    header, *body = lines
    if '"' not in header.text and (declared := _storm_labels(header, body, size)):
        return declared
    names = {int(index): name for index, name in re.findall(rf'({_INDEX})="([^"]*)"', header.text)}
    if not names:
        warn(
            f"{path.name}: these are not labels as PRISM writes them, so they are not used",
            DataWarning,
        )
        return {}

    labels: dict[str, list[str]] = {name: [] for name in names.values()}
    for line in body:
        fields = _LABELLED.fullmatch(line.text)
        indices = [int(index) for index in fields[2].split()] if fields else []
        if not fields or int(fields[1]) >= size or not set(indices) <= set(names):
            raise InputError(
                f"{path.name}: line {line.number}: expected a state and labels, not "
                f"{line.text!r:.40}"
            )
        for index in indices:
            labels[names[index]].append(str(int(fields[1])))
    return labels


def _storm_labels(header: _Line, body: list[_Line], size: int) -> dict[str, list[str]]:
    """Storm declares the labels by name, and then has a line ``state label label …``."""
    labels: dict[str, list[str]] = {name: [] for name in header.text.split()}
    for line in body:
        state, *names = line.text.split()
        if not re.fullmatch(_INDEX, state) or int(state) >= size or not set(names) <= set(labels):
            return {}
        for name in names:
            labels[name].append(str(int(state)))
    return labels if body else {}


def _read_values(path: Path, size: int) -> dict[str, list[str]]:
    """The states in which a variable has a value, under names such as "x=2"."""
    if not path.is_file() or not (lines := _lines(path)):
        return {}
    header, *body = lines
    variables = header.text.strip("()").split(",")
    labels: dict[str, list[str]] = {}
    for line in body:
        fields = _VALUED.fullmatch(line.text)
        values = fields[2].split(",") if fields else []
        if not fields or int(fields[1]) >= size or len(values) != len(variables):
            raise InputError(
                f"{path.name}: line {line.number}: expected a state and its values, not "
                f"{line.text!r:.40}"
            )
        for variable, value in zip(variables, values, strict=True):
            labels.setdefault(f"{variable.strip()}={value.strip()}", []).append(str(int(fields[1])))
    return labels


def _as_list(states: Any) -> list[Any]:
    return list(states) if np.iterable(states) and not isinstance(states, str) else [states]


def _expanded(states: Any, labels: dict[str, list[str]]) -> Any:
    """The given states, with each label replaced by the states that have it."""
    if states is None:
        return None
    return [state for name in _as_list(states) for state in labels.get(str(name), [name])]
