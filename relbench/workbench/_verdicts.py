"""The ledger's vocabulary, shared by notebooks and the runner."""

from collections import Counter
from collections.abc import Iterable

COLUMNS = ["paper", "item", "published", "computed", "tolerance", "verdict", "note"]
VERDICTS = ("reproduced", "erratum", "not_reproduced", "no_data", "not_judged", "failed")
CHANGED = "RELBENCH_CHANGED"  # the runner lists the changed parameters in this variable
NEUTRAL = {"workers"}  # parameters that change no result


def tally(verdicts: Iterable[str]) -> str:
    """Such as ``40 reproduced, 1 erratum``."""
    counts = Counter(verdicts)
    return ", ".join(f"{counts[v]} {v.replace('_', ' ')}" for v in VERDICTS if counts[v]) or "empty"
