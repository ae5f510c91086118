"""The options that every reader of tables takes."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, fields
from typing import Any, Self

import pandas as pd

from relbench.core import _checks as check
from relbench.core._errors import InputError, suggest
from relbench.core._tables.cells import FLAGS
from relbench.core._tables.questions import arguments_beside

_DECIMALS = {"point": ".", "comma": ",", ".": ".", ",": ","}


@dataclass(frozen=True, kw_only=True)
class Options:
    """What the user has said about a file; None leaves a matter to be detected."""

    sheet: str | int | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: str | None = None
    header_row: int | None = None
    dayfirst: bool | None = None
    yearfirst: bool | None = None
    timezone: str | None = None
    unit_column: str | None = None  # "" if no column gives the rows' units

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Self:
        """The options among a reader's keywords. Any other keyword is refused."""
        known = [field.name for field in fields(cls)]
        for name in given:
            if name not in known:
                meant = [other for other in (*arguments_beside(name), *known) if other != name]
                raise InputError(f"unknown option {name!r}. {suggest(name, meant)}")

        options = {name: value for name, value in given.items() if value not in (None, "")}
        if "decimal" in options:
            options["decimal"] = _DECIMALS[check.choice("decimal", options["decimal"], _DECIMALS)]
        if "header_row" in options:
            options["header_row"] = check.count("header_row", options["header_row"])
        for name in options.keys() & {"dayfirst", "yearfirst"}:
            options[name] = FLAGS[check.choice(name, str(options[name]).lower(), FLAGS)]
        if options.get("dayfirst") and options.get("yearfirst"):
            raise InputError("set either dayfirst or yearfirst, not both")
        if "unit_column" in options:
            name = str(options["unit_column"])
            options["unit_column"] = "" if name.strip().lower() in ("false", "none") else name
        if "timezone" in options:
            _check_timezone(options["timezone"])
        return cls(**options)


def _check_timezone(zone: Any) -> None:
    try:
        pd.Timestamp(0, tz=zone)
    except (LookupError, ValueError, TypeError, OSError):
        raise InputError(f"unknown timezone {zone!r}; use a name like 'Europe/Berlin'") from None
