"""Safety-case files: TOML, format 1. ``docs/safety-cases.md`` describes the keys."""

from __future__ import annotations

import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple

from pydantic import Field

from relbench.core._errors import InputError, located, suggest
from relbench.core._toml import Schema, read_toml, validate

FORMAT = 1


class Goal(Schema):
    """A claim, and the names of what it rests on."""

    claim: str = Field(min_length=1)
    argument: str = ""
    goals: list[str] = Field(default_factory=list)
    evidence: list[str] = Field(default_factory=list)
    assumptions: list[str] = Field(default_factory=list)


class Evidence(Schema):
    """A declared document, or a number with its source and its thresholds."""

    text: str = Field(min_length=1)
    section: Literal["quality", "safety", "technical"] = "technical"
    reference: str = ""
    status: Literal["accepted", "pending", "rejected"] = "accepted"
    model: str | None = None
    worksheet: str | None = None
    reading: dict[str, Any] = Field(default_factory=dict)
    measure: str | None = None
    time: float | None = Field(None, ge=0, allow_inf_nan=False)
    value: float | None = Field(None, allow_inf_nan=False)
    at_least: float | None = Field(None, allow_inf_nan=False)
    at_most: float | None = Field(None, allow_inf_nan=False)


class Hazard(Schema):
    """A danger, and the goals that together rule it out."""

    text: str = Field(min_length=1)
    goals: list[str] = Field(default_factory=list)


class Prose(Schema):
    """The author's text for each section of the report."""

    system: str = ""
    quality: str = ""
    safety: str = ""
    technical: str = ""
    related: list[str] = Field(default_factory=list)
    findings: str = ""


class CaseFile(Schema):
    """A whole file."""

    format: int = Field(FORMAT, ge=1, le=FORMAT)
    name: str = ""
    report: Prose = Prose()
    goals: dict[str, Goal]
    evidence: dict[str, Evidence] = Field(default_factory=dict)
    assumptions: dict[str, str] = Field(default_factory=dict)
    hazards: dict[str, Hazard] = Field(default_factory=dict)


class Source(NamedTuple):
    """A checked case, its name for messages, and the folder that its paths start from."""

    content: CaseFile
    name: str
    folder: Path


def read_case(source: Any) -> Source:
    """Read a file or a mapping, and check that all the names that it cites exist."""
    if isinstance(source, Mapping):
        data = dict(source)
        name = "the safety case"
        folder = Path()
    else:
        data = read_toml(source, newest=FORMAT)
        name = os.fspath(source)
        folder = Path(source).expanduser().parent

    with located(name):
        case = validate(CaseFile, data)
        if not case.goals:
            raise InputError("it needs at least one goal, such as [goals.G1] with a claim")
        for key, goal in case.goals.items():
            _require_known(f"goals.{key}", "goals", goal.goals, case.goals, citing=key)
            _require_known(f"goals.{key}", "evidence", goal.evidence, case.evidence)
            _require_known(f"goals.{key}", "assumptions", goal.assumptions, case.assumptions)
        for key, hazard in case.hazards.items():
            _require_known(f"hazards.{key}", "goals", hazard.goals, case.goals)
    return Source(case, name, folder)


def _require_known(
    key: str, kind: str, names: list[str], known: Mapping[str, Any], citing: str = ""
) -> None:
    """Refuse an unknown name. The goal that is ``citing`` it cannot have meant itself."""
    for name in names:
        if name not in known:
            hint = suggest(name, (other for other in known if other != citing))
            raise InputError(f"{key}.{kind}: {name!r} is not in [{kind}]. {hint}")
