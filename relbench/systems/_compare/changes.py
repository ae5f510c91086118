"""What differs between models, key by key."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import fields, is_dataclass
from typing import Any

import pandas as pd

from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._model.expression import Gate, unparse
from relbench.systems._model.mission import Mission, Model
from relbench.systems._model.network import Network
from relbench.systems._model.structure import Structure, form_of

ABSENT = "–"
_LABELS = ("name", "description")  # these change no number


def changes(models: Mapping[str, Model]) -> pd.DataFrame:
    """A row for each key in which the models differ, named as in a model file."""
    rows = dict(_differences("", list(models.values())))
    table = pd.DataFrame(list(rows.values()), list(rows), list(models), dtype=object)
    return table.rename_axis("what differs")


def _differences(key: str, values: list[Any]) -> Iterator[tuple[str, list[str]]]:
    """The rows for one key, given its value in each model, which is None where it has none."""
    present = [value for value in values if value is not None]
    if not present:
        return
    if all(isinstance(value, Structure) for value in values):
        texts = _unshared_blocks(values)
    elif all(_entries(value) is not None for value in values):
        entries = [_entries(value) or {} for value in values]
        for name in dict.fromkeys(name for each in entries for name in each):
            inner = f"{key}.{name}" if key else name
            yield from _differences(inner, [each.get(name) for each in entries])
        return
    else:
        texts = [_text(value) for value in values]

    if len(set(texts)) > 1:
        yield key, texts


def _entries(value: Any) -> dict[str, Any] | None:
    """The keys of a record or a mapping; None for a plain value."""
    if isinstance(value, Mapping):
        return dict(value)
    if isinstance(value, Distribution) or not is_dataclass(value):
        return None

    names = [field.name for field in fields(value) if field.name not in _LABELS]
    entries = {name: getattr(value, name) for name in names}
    if isinstance(value, Mission):
        entries["phases"] = {phase.name: phase for phase in value.phases}
        entries["order of phases"] = tuple(entries["phases"])
    return entries


def _text(value: Any) -> str:
    if value is None:
        return ABSENT
    if isinstance(value, Fixed):
        value = value.value
    if isinstance(value, float):
        return f"{value:,.10g}"
    if isinstance(value, tuple):
        return ", ".join(value) or "none"
    if isinstance(value, Structure):
        return " & ".join(_blocks(value))

    entries = _entries(value)
    if entries is None:
        return str(value)
    defaults = {field.name: field.default for field in fields(value)} if is_dataclass(value) else {}
    shown = {
        name: f"({_text(entry)})" if _entries(entry) else _text(entry)
        for name, entry in entries.items()
        if entry is not None and entry != defaults.get(name)
    }
    return "; ".join(f"{name} {text}" for name, text in shown.items()) or ABSENT


def _blocks(structure: Structure) -> list[str]:
    """The blocks that are in series at the top of a structure."""
    form = form_of(structure)
    if isinstance(form, Network):
        joint = " → " if form.directed else " – "
        links = [f"{joint.join(link[:2])} {' '.join(link[2:])}".strip() for link in form.links]
        return [f"from {form.source} to {form.sink}", *links]
    if isinstance(form, Gate) and form.need == len(form.parts) and not form.voting:
        return [unparse(part, nested=True) for part in form.parts]
    return [unparse(form, nested=True)]


def _unshared_blocks(structures: list[Structure]) -> list[str]:
    """Each structure, with "…" in place of the blocks that all of them have."""
    blocks = [_blocks(structure) for structure in structures]
    shared = set(blocks[0]).intersection(*blocks)
    rest = ["…"] if shared else []
    return [" & ".join(rest + [block for block in own if block not in shared]) for own in blocks]
