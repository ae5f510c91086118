"""Options in a message, spelt as they are typed into a study's form."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from relbench.core._tables.questions import Spelling
from relbench.workbench._parameters import Parameter


def as_parameters(
    options: Mapping[str, Any], parameters: Mapping[str, Parameter], renamed: Mapping[str, str]
) -> dict[str, Any]:
    """A reader's keywords as a study's parameters. Those that have none go into ``reading``."""
    values: dict[str, Any] = {}
    for keyword, value in options.items():
        name = keyword if keyword in parameters else renamed.get(keyword, keyword)
        if name not in parameters:
            values.setdefault("reading", {})[keyword] = value
        elif parameters[name].kind == "str":
            values[name] = "none" if value is False else str(value)
        else:
            values[name] = dict(value) if isinstance(value, Mapping) else value
    return values


class FormSpelling(Spelling):
    """Each option as the name of its box and the text for it, such as ``exclude: type=test``."""

    parameters: Mapping[str, Parameter]

    def write(self, options: Mapping[str, Any]) -> str:
        """The options as text that works when typed."""
        entries = []
        for name, value in as_parameters(options, self.parameters, self.renamed).items():
            parameter = self.parameters.get(name, Parameter(name, "dict", {}, ""))
            entries.append(f"{name}: {parameter.spell(value) or '{}'}")
        return "; ".join(entries)
