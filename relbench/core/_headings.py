"""Finding a column by its usual names, however its heading is spelt."""

import re
from collections.abc import Collection, Iterable

from relbench.core._cells import fold
from relbench.core._errors import InputError, listing
from relbench.core._tables import Table


def stem(heading: str) -> str:
    """The words before any unit: "createdAt" is "created at", and "MTTF (h)" is "mttf"."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", re.split(r"[(\[,%]", heading)[0])
    return fold(re.sub(r"\W", " ", spaced))


def find_like(
    table: Table, role: str, aliases: Iterable[str], *, option: str = "", skip: Collection[str] = ()
) -> str | None:
    """The column with the stem of the first alias that has one. ``option`` would settle a tie."""
    stems = {name: stem(name) for name in table.columns if name not in skip}
    for alias in map(stem, aliases):
        same = [name for name in stems if stems[name] == alias]
        if len(same) > 1:
            raise InputError(
                f"{table.name}: the columns {listing(same)} could each be {role}; rename one, "
                f"or choose with the option {option or role}"
            )
        if same:
            return same[0]
    return None
