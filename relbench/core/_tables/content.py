"""What a column holds, judged from a sample of its cells."""

from __future__ import annotations

import re
from collections import Counter
from functools import cached_property

import numpy as np

from relbench.core._checks import Array
from relbench.core._tables import cells
from relbench.core._tables.dates import from_serial_days

FAILED_WORDS = frozenset(
    {"f", "fail", "failed", "failure", "broken", "exact", "dead", "ausgefallen", "ausfall"}
    | {"defekt", "bruch", "gebrochen", "nok", "n.i.o.", "défaillant", "fractured", "fracture"}
)
WORKING_WORDS = frozenset(
    {"s", "c", "suspended", "suspension", "censored", "right", "right censored", "ok", "survived"}
    | {"running", "working", "run out", "runout", "alive", "in service", "zensiert", "intakt"}
    | {"still running", "still working", "still in service", "not failed", "unfailed", "no failure"}
    | {"i.o.", "durchläufer", "en service", "en servicio", "censuré", "censurado", "unbroken"}
    | {"pass", "passed", "did not fail", "susp", "survivor"}
)
LEFT_WORDS = frozenset({"left", "left censored"})
INTERVAL_WORDS = frozenset({"interval", "interval censored"})
_STATUS_WORDS = FAILED_WORDS | WORKING_WORDS | LEFT_WORDS | INTERVAL_WORDS
PLANNED_REMOVAL = re.compile(r"(planned|preventive|preventative|scheduled)\b")
_STILL_WORKED = re.compile(
    r"^(active|operating|operational|installed|in use|in operation|good|healthy|in betrieb|pm)$"
    r"|\b(still (running|working|in|ok|operat)|(no|not|without|never) (fail|br[eo]a?k|fault)"
    r"|unfailed|run ?out|suspended|censored|survived|end of (the )?test"
    r"|test (was )?(stopped|ended|terminated))"
)
_OPEN_BOUND = re.compile(r"\*|[+-]?(inf(inity)?|∞)", re.IGNORECASE)


def plain(text: str) -> str:
    """A cell in lower case, with "Run-out" and "run_out" both as "run out"."""
    return re.sub(r"(?<=\w)[-_\s]+", " ", text.casefold())


def may_mean_working(text: str) -> bool:
    """Whether a remark, such as "test stopped" or "planned", suggests that a unit did not fail."""
    words = plain(text)
    known = len(words) > 1 and words in WORKING_WORDS - {"right"}
    return known or bool(PLANNED_REMOVAL.match(words) or _STILL_WORKED.search(words))


def _kind(text: str) -> str:
    if cells.is_number(text) or _OPEN_BOUND.fullmatch(text):
        return "number"
    if cells.is_date(text):
        return "date"
    return "clock" if cells.is_clock(text) else "text"


class Content:
    """The filled cells of a sample, in the table's order. A few odd cells alter no verdict."""

    def __init__(self, sample: Array) -> None:
        # A column that is numeric already need not be printed and parsed.
        self._numeric = sample.dtype.kind in "iuf"
        self._sample = sample[~np.isnan(sample)] if self._numeric else sample

    def __len__(self) -> int:
        return len(self._sample if self._numeric else self.texts)

    @cached_property
    def texts(self) -> list[str]:
        """The cells as they would be typed."""
        texts = map(cells.as_text, self._sample.tolist())
        return [text for text in texts if text.lower() not in cells.MISSING]

    @cached_property
    def distinct(self) -> set[str]:
        """The different cells, in lower case."""
        return {plain(text) for text in set(self.texts)}

    @cached_property
    def kind(self) -> str:
        """What at least half of the cells are: number, date or clock; or else text, or empty."""
        if self._numeric:
            return "number" if len(self) else "empty"
        kinds: Counter[str] = Counter()
        for text, count in Counter(self.texts).items():
            kinds[_kind(text)] += count
        if not kinds:
            return "empty"
        usual = max(("number", "date", "clock"), key=lambda kind: kinds[kind])
        return usual if 2 * kinds[usual] >= len(self.texts) else "text"

    @cached_property
    def numbers(self) -> Array:
        """The cells that are numbers, under whichever decimal mark reads them."""
        if self._numeric:
            return self._sample[np.isfinite(self._sample)].astype(float)
        values = {text: cells.any_number(text) for text in set(self.texts)}
        return np.array([values[text] for text in self.texts if values[text] is not None])

    def _has_only(self, *numbers: int) -> bool:
        return bool(len(self)) and set(self._sample.tolist()) <= set(numbers)

    def is_anything(self) -> bool:
        """True, for the roles that any cell can play."""
        return True

    def is_number(self) -> bool:
        """Numbers, or nothing at all."""
        return self.kind in ("number", "empty")

    def is_whole(self) -> bool:
        """Whole numbers from zero up."""
        whole = (self.numbers >= 0) & (self.numbers == np.round(self.numbers))
        return self.kind == "number" and bool(whole.all())

    def is_flag(self) -> bool:
        """Only 1 and 0, yes and no, or true and false."""
        if self._numeric:
            return self._has_only(0, 1)
        return bool(self.texts) and all(cells.to_flag(text) is not None for text in self.distinct)

    def is_amount(self) -> bool:
        """Numbers that are more than a flag."""
        return self.is_number() and not (self.is_flag() and len(self) > 2)

    def is_date(self) -> bool:
        """Dates, with or without a time of day."""
        return self.kind == "date"

    def is_serial_date(self) -> bool:
        """Numbers that may be dates: a spreadsheet's count of days, or digits like 20250131."""
        return self.kind == "number" and not np.isnat(from_serial_days(self.numbers)).any()

    def is_time(self) -> bool:
        """Anything that can say when, or for how long."""
        return self.kind in ("date", "clock") or self.is_amount()

    def is_share(self) -> bool:
        """Numbers from 0 to 100, as probabilities and percentages are."""
        return self.kind == "number" and bool(((self.numbers >= 0) & (self.numbers <= 100)).all())

    def is_name(self) -> bool:
        """Text or whole numbers, unlike readings and dates."""
        if self.kind == "number":  # 1.1 and 1.2 may number machines, but then they recur
            return self.is_whole() or 3 * len(self.distinct) <= len(self.texts)
        return self.kind == "text"

    def is_numbering(self) -> bool:
        """1, 2, 3 and so on."""
        first = self.numbers[:100]
        return first.size > 2 and np.array_equal(first, np.arange(1, first.size + 1))

    def is_status(self) -> bool:
        """Marks that tell failures from survivors, or failure modes beside a word for survivors."""
        if self._numeric:
            return self._has_only(0, 1, -1)
        if any(len(text) > 5 for text in self.distinct & WORKING_WORDS):
            return True
        marks = self.distinct - _STATUS_WORDS - {"x", "+", "*"}
        coded = all(
            cells.to_flag(text) is not None or cells.any_number(text) == -1 for text in marks
        )
        return bool(self.texts) and coded

    def may_be_status(self) -> bool:
        """A status, or reasons for removal among which some are no failure."""
        return self.is_status() or any(map(PLANNED_REMOVAL.match, self.distinct))
