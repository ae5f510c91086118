"""Versioned TOML files, checked against a schema, with errors that name the key."""

from __future__ import annotations

import re
import tomllib
from typing import Any, TypeVar

from pydantic import BaseModel, ConfigDict, ValidationError, model_validator

from relbench.core import _checks as check
from relbench.core._errors import InputError, located
from relbench.core._files import PathLike, marked_encoding, read_bytes

MAX_BYTES = 10_000_000
# The parser's cost grows with the square of a dotted key's length.
_DEEP_KEY = re.compile(r"\.(?:[^.,=&|\n]++\.){500}")


class Schema(BaseModel):
    """A table of a file: no unknown keys, and no silent conversion of types."""

    model_config = ConfigDict(strict=True, frozen=True)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, data: Any) -> Any:
        known = [field.alias or name for name, field in cls.model_fields.items()]
        if isinstance(data, dict):
            check.known_keys(data, known)
        return data


AnySchema = TypeVar("AnySchema", bound=Schema)


def read_toml(path: PathLike, *, newest: int) -> dict[str, Any]:
    """Parse a file whose ``format`` must be a version from 1 to ``newest``."""
    raw = read_bytes(path, MAX_BYTES)
    with located(path):
        data = _parse(raw)
        _check_version(data, newest)
    return data


def _parse(raw: bytes) -> dict[str, Any]:
    try:
        text = raw.decode(marked_encoding(raw) or "utf-8")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line} is not UTF-8 text; save the file as UTF-8") from None

    too_deep = InputError("its lists or tables are nested too deeply")
    if _DEEP_KEY.search(text):
        raise too_deep
    try:
        return tomllib.loads(text.replace("\r\n", "\n").replace("\r", "\n"))
    except RecursionError:
        raise too_deep from None
    except ValueError as error:
        raise InputError(f"not valid TOML: {error}") from None


def _check_version(data: dict[str, Any], newest: int) -> None:
    if "format" not in data:
        raise InputError(f"the key 'format' is missing; start the file with format = {newest}")
    version = data["format"]
    if type(version) is not int or version < 1:
        raise InputError(f"format must be a version such as {newest}, not {version!r}")
    if version > newest:
        raise InputError(
            f"format {version} is newer than this relbench reads ({newest}); upgrade relbench"
        )


def validate(schema: type[AnySchema], data: Any) -> AnySchema:
    """Check parsed data, and report the first fault by its dotted key. Lists count from 1."""
    try:
        return schema.model_validate(data)
    except ValidationError as errors:
        error = errors.errors()[0]

    steps = (f"[{step + 1}]" if isinstance(step, int) else f".{step}" for step in error["loc"])
    key = "".join(steps).removeprefix(".")
    if error["type"] == "missing":
        raise InputError(f"the key {key!r} is missing")

    if error["type"] == "value_error":
        reason = str(error["ctx"]["error"])
    elif error["type"] in ("model_type", "dict_type"):
        reason = f"must be a table such as {{ key = value }}, not {error['input']!r:.60}"
    else:
        reason = f"{error['msg'].replace('Input should', 'must')}, not {error['input']!r:.60}"
    raise InputError(f"{key}: {reason}" if key else reason)
