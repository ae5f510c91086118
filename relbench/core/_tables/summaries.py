"""Rows that a report adds to its data: totals, statistics, repeated headers and footers.

A label such as "Mean" or "Pump 1 total" may also be a name, so such a row is taken for a summary
only if one of its numbers is what the label says.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._tables import cells

_PLAIN_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale?|totaal):?", re.IGNORECASE)
_TOTAL = re.compile(
    r"\b(?:(?:sub|sous)?-?total\w{0,2}|totaal|sum|suma|somme|\w*summe|gesamt\w*|ergebnis)\b",
    re.IGNORECASE,
)
_STATISTICS: dict[str, Callable[[Array], float]] = {
    r"mean|average|avg|mittelwert|durchschnitt|moyenne|promedio|mtbf|mttf|mttr": np.mean,
    r"median": np.median,
    r"st(andar)?d?[. ]*dev(iation)?|sd|std|standardabweichung": lambda values: float(
        np.std(values, ddof=1)
    ),
}
_EXTREME = re.compile(r"(min(imum)?|max(imum)?|count|n|anzahl|range)\W*", re.IGNORECASE)
_FOOTER = re.compile(
    r"\(?\d[\d,.]* (rows?|records?|row\(s\)) (selected|affected|found|returned|exported)"
    r"|page \d+( of |/)\d+|seite \d+ von|end of (report|list|file)|(printed|generated|exported) "
    r"(on|at|by)\b|(record|row) count\b|number of records",
    re.IGNORECASE,
)
_LAST_ROWS = 10
_FIRST_ROWS = 2000  # a report with subtotals shows one this early


class Summary(NamedTuple):
    """The positions of some rows, and what they are, as in "a row of totals"."""

    positions: Array
    what: str


def find_summaries(frame: pd.DataFrame, header: list[str]) -> Iterator[Summary]:
    """Each kind of row that is no data. The positions count without the kinds before."""
    finders: dict[str, Callable[[pd.DataFrame], list[int]]] = {
        "a repeated header": partial(_repeated_headers, header=header),
        "a footer": _footers,
        "a row of subtotals": _subtotals,
        "a row of totals": _closing_rows,
    }
    for what, find in finders.items():
        positions = np.array(find(frame) if len(frame) > 2 else [], int)
        if 0 < positions.size < len(frame):
            yield Summary(positions, what)
            frame = frame.drop(frame.index[positions])


def _filled(frame: pd.DataFrame, position: int) -> dict[int, str]:
    """A row's cells that are not empty, by the column's place."""
    texts = map(cells.as_text, frame.iloc[position].tolist())
    return {place: text for place, text in zip(frame.columns, texts, strict=True) if text}


def _is_text(values: pd.Series) -> bool:
    return not pd.api.types.is_numeric_dtype(values)


def _repeated_headers(frame: pd.DataFrame, header: list[str]) -> list[int]:
    named = {place: name for place, name in enumerate(header) if name and place in frame}
    if len(named) < 2 or not all(_is_text(frame[place]) for place in named):
        return []
    first = next(iter(named))
    alike = np.flatnonzero(np.asarray(frame[first], dtype=object) == named[first])
    return [position for position in alike[:10_000] if _filled(frame, position) == named]


def _footers(frame: pd.DataFrame) -> list[int]:
    positions = []
    for position in _from_the_end(frame):
        texts = list(_filled(frame, position).values())
        if len(texts) != 1 or not _FOOTER.match(texts[0].lstrip("*-= ")):
            break
        positions.append(position)
    return positions[::-1]


def _from_the_end(frame: pd.DataFrame) -> range:
    return range(len(frame) - 1, max(len(frame) - 1 - _LAST_ROWS, 1), -1)


def _label(row: dict[int, str]) -> str | None:
    """The only text of a row that otherwise has numbers; "" if it has numbers alone."""
    texts = {text for text in row.values() if not (cells.is_number(text) or cells.is_clock(text))}
    texts -= cells.MISSING
    return None if len(texts) > 1 else next(iter(texts), "")


def _numbers(values: pd.Series) -> Array:
    if not _is_text(values):
        return values.dropna().to_numpy(dtype=float)
    found = (_number(cells.as_text(value)) for value in values.dropna().tolist())
    return np.array([number for number in found if number is not None])


def _number(text: str) -> float | None:
    """A cell's number; for a length such as 1:30, its hours."""
    if match := re.fullmatch(r"(\d+):(\d\d)(?::(\d\d))?", text):
        hours, minutes, seconds = map(int, match.groups("0"))
        return hours + minutes / 60 + seconds / 3600
    return cells.any_number(text)


def _shows(
    row: dict[int, str], above: pd.DataFrame, statistic: Callable[[Array], float], fewest: int = 2
) -> bool:
    """Whether some number in a row is this statistic of its column, up to rounding."""
    for place, text in row.items():
        stated = _number(text)
        if not stated or (numbers := _numbers(above[place])).size < fewest:
            continue
        decimals = len(re.sub(r"^[^.,]*[.,]?", "", text))
        rounding = 0.0 if statistic is np.sum else 0.5 * 10.0**-decimals
        if abs(statistic(numbers) - stated) <= rounding + 1e-4 * abs(stated):
            return True
    return False


def _subtotals(frame: pd.DataFrame) -> list[int]:
    """The rows that each add up the block above them, if there are several."""
    for place in [place for place in frame.columns[:3] if _is_text(frame[place])]:
        values = frame[place]
        if not _TOTAL.search(" | ".join(map(str, values.iloc[:-1].head(_FIRST_ROWS).tolist()))):
            continue
        codes, texts = pd.factorize(values)
        labelled = np.array([*(bool(_TOTAL.search(str(text))) for text in texts), False])[codes]
        positions = []
        block = 0
        for position in np.flatnonzero(labelled)[:_FIRST_ROWS]:
            row = _filled(frame, position)
            above = frame.iloc[block:position]
            if _label(row) and _shows(row, above, np.sum, fewest=1):
                positions.append(int(position))
                block = position + 1
        if len(positions) > 1:
            return positions
    return []


def _closing_rows(frame: pd.DataFrame) -> list[int]:
    """The totals and statistics below the data."""
    rows = {}
    for position in _from_the_end(frame):
        row = _filled(frame, position)
        if not _may_close(frame, row):
            break
        rows[position] = row

    # The highest row that is borne out marks the end of the data.
    for position in sorted(rows):
        if any(_is_borne_out(frame, row, position) for at, row in rows.items() if at >= position):
            return list(range(position, len(frame)))
    return []


def _statistic(label: str) -> Callable[[Array], float] | None:
    if _TOTAL.search(label):
        return np.sum
    named = (words for words in _STATISTICS if re.search(rf"(?i)\b({words})\b", label))
    return _STATISTICS.get(next(named, ""))


def _is_plain_total(frame: pd.DataFrame, row: dict[int, str]) -> bool:
    place, first = next(iter(row.items()), (0, ""))
    return bool(_PLAIN_TOTAL.fullmatch(first)) and (frame[place] == first).sum() <= 1


def _may_close(frame: pd.DataFrame, row: dict[int, str]) -> bool:
    label = _label(row)
    if label == "":  # an unlabelled total leaves the first column empty
        return frame.columns[0] not in row and bool(frame.iloc[:3, 0].notna().all())
    labelled = bool(label and (_statistic(label) or _EXTREME.fullmatch(label)))
    return labelled or _is_plain_total(frame, row)


def _is_borne_out(frame: pd.DataFrame, row: dict[int, str], end: int) -> bool:
    """Whether a row summarises the rows before the position ``end``."""
    above = frame.iloc[:end]
    if _is_plain_total(frame, row):
        last = _filled(frame, end)
        return last == row or _shows(row, above, np.sum)
    label = _label(row)
    if not label:
        return bool(above.iloc[:, 0].notna().all()) and _shows(row, above, np.sum, fewest=3)
    statistic = _statistic(label)
    return statistic is not None and _shows(row, above, statistic)
