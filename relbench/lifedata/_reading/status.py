"""How each row's units fared, in the codings of people and of other programs."""

from __future__ import annotations

from collections.abc import Mapping
from enum import IntEnum
from typing import Any

import numpy as np

from relbench.core import _checks as check
from relbench.core._checks import Array
from relbench.core._errors import DataWarning, InputError, listing, suggest, warn
from relbench.core._tables import cells, content
from relbench.core._tables.content import plain
from relbench.core._tables.questions import Choice, spell
from relbench.core._tables.table import Table


class State(IntEnum):
    """What is known of a unit at its time."""

    UNKNOWN = -1
    WORKING = 0
    FAILED = 1
    LEFT = 2  # it had failed before its first inspection
    INTERVAL = 3  # it failed between two inspections


_WORDS = {
    **dict.fromkeys(content.FAILED_WORDS, State.FAILED),
    **dict.fromkeys(content.WORKING_WORDS, State.WORKING),
    **dict.fromkeys(content.LEFT_WORDS, State.LEFT),
    **dict.fromkeys(content.INTERVAL_WORDS, State.INTERVAL),
}
_MEANINGS: dict[str, State] = {
    state.name.lower(): state for state in State if state != State.UNKNOWN
}
BLANK = "(blank)"  # these two stand for cells in the option status_codes
OTHERS = "(others)"
_SURPYVAL = {-1: State.LEFT, 2: State.INTERVAL}
_NO_MODE = {*cells.MISSING, "0", "*", ".", "no failure", "not failed", "unfailed"}


def _key(code: Any) -> str:
    """A code, such that 1, "1" and "1.00" are the same."""
    number = cells.any_number(str(code))
    return plain(str(code).strip()) if number is None else f"{number:g}"


def _users_codes(table: Table, column: str, codes: Any) -> dict[str, State]:
    """The meanings that the option ``status_codes`` gives to a column's cells."""
    if codes is None:
        return {}
    if not isinstance(codes, Mapping):
        raise InputError(f"status_codes must map each code to one of {listing(_MEANINGS)}")
    meanings = {
        _key(code).removeprefix(BLANK): _MEANINGS[check.choice("status", meaning, _MEANINGS)]
        for code, meaning in codes.items()
    }
    present = {_key(text) for text in table.labels(column, blank=True)[1]}
    if OTHERS in meanings:
        unnamed = [code for code in present if code not in _WORDS or len(code) == 1]
        meanings = dict.fromkeys(unnamed, meanings.pop(OTHERS)) | meanings
    if meanings and not meanings.keys() & present and OTHERS not in codes:
        code = next(iter(meanings))
        raise InputError(f"{table.name}: no {column!r} is {code!r}. {suggest(code, present)}")
    return meanings


def read_status(table: Table, column: str, role: str, status_codes: Any) -> Array:
    """Each row's state. The ``role``, failed or censored, says what a 1 means."""
    users = _users_codes(table, column, status_codes)
    marked, unmarked = State.FAILED, State.WORKING
    if role == "censored":
        marked, unmarked = unmarked, marked

    def state(text: str) -> State:
        if _key(text) in users:
            return users[_key(text)]
        if (flag := cells.to_flag(text)) is not None:
            return marked if flag else unmarked
        if role == "censored" and (number := cells.any_number(text)) in _SURPYVAL:
            return _SURPYVAL[int(number or 0)]
        return _WORDS.get(plain(text), State.UNKNOWN)

    codes, texts = table.labels(column, blank=True)
    states = np.array([state(text) for text in texts])
    if {_key(text) for text in texts} in ({"x", ""}, {"+", ""}, {"*", ""}) and not users:
        states = np.where(texts == "", unmarked, marked)  # a column of ticks
    if table.content(column).is_date() and not users:  # as in a column of the dates of failure
        states = np.where([text.lower() in cells.MISSING for text in texts], unmarked, marked)
    if (states == State.UNKNOWN).any():
        unknown = list(texts[states == State.UNKNOWN])
        problem = f"{unknown[0]!r:.60} is not 1 or 0, yes or no, failed, suspended or left"
        problem = problem if unknown[0] else "the cell is empty"
        choices = _codings(column, list(texts), unknown)
        choices.append(Choice({"failed": False, "censored": False}, "if it is no status"))
        raise table.ask(states[codes] == State.UNKNOWN, column, problem, *choices)
    return states[codes]


def _codings(column: str, texts: list[str], unknown: list[str]) -> list[Choice]:
    """The ways in which a column with unknown codes could be meant."""
    present = {_key(text) for text in texts}
    as_modes = Choice(
        {"mode": column, "failed": False, "censored": False}, "if they name failure modes"
    )
    if present <= {"1", "2"}:
        return [
            Choice({"status_codes": {"1": "working", "2": "failed"}}, "as in R and Minitab"),
            Choice({"status_codes": {"1": "failed", "2": "working"}}),
            as_modes,
        ]
    if present <= {"0", "1", "2", "3"}:
        of_r = {"0": "working", "1": "failed", "2": "left", "3": "interval"}
        return [as_modes, Choice({"status_codes": of_r}, "as in R's Surv of type interval")]
    if present == {"-1", "1"} or present <= {"-1", "0", "1"}:
        return [Choice({"status_codes": {"-1": meaning}}) for meaning in ("left", "working")]

    letters = {"l": "left", "r": "working", "e": "failed", "i": "interval", "u": "failed"}
    if "r" in present and all(text.lower() in letters for text in unknown):
        meanings = {text: letters[text.lower()] for text in unknown}
        return [Choice({"status_codes": meanings}, "if they are kinds of censoring"), as_modes]

    names = [text or BLANK for text in unknown]
    planned = [name for name in names if content.may_mean_working(name)]
    if planned and len(names) <= 8:
        codes = dict.fromkeys(names, "failed") | dict.fromkeys(planned, "working")
        return [Choice({"status_codes": codes}, f"if {listing(planned, 3)} still worked"), as_modes]
    if len(names) == 2 == len(texts):
        orders = (("failed", "working"), ("working", "failed"))
        pairs = [dict(zip(names, order, strict=True)) for order in orders]
        return [*(Choice({"status_codes": pair}) for pair in pairs), as_modes]
    if len(names) > 8:
        codes = dict.fromkeys(planned[:20], "working") | {OTHERS: "failed"}
        return [as_modes, Choice({"status_codes": codes}, "if all the other words are failures")]
    choices = [
        Choice({"status_codes": dict.fromkeys(names, each)}) for each in ("failed", "working")
    ]
    return [as_modes, *choices] if len(names) > 1 else choices


def status_from_modes(table: Table, column: str, status_codes: Any, *, named: bool) -> Array:
    """Each row's state, where a survivor is a row without a mode or with a word like "OK"."""
    users = _users_codes(table, column, status_codes)
    codes, texts = table.labels(column, blank=True)
    keys = [_key(text) for text in texts]
    survivors = {key for key in keys if key in _NO_MODE or key in content.WORKING_WORDS}

    # Among the modes A, B and C, the C is no censored unit. It may be one among other names.
    letters = {key for key in survivors if key in ("c", "s")}
    if letters and letters == survivors and not users and {"a", "b"} & set(keys):
        text = texts[keys.index(max(letters))]
        choices = [Choice({"status_codes": {text: each}}) for each in ("working", "failed")]
        problem = f"is {text!r} a failure mode, or the mark of a unit that still worked?"
        raise table.ask(texts[codes] == text, column, problem, *choices)
    if letters != survivors:
        survivors -= letters

    unsure = [text for text in texts if _key(text) not in survivors]
    if not users and (unsure := list(filter(content.may_mean_working, unsure))[:20]):
        warn(
            f"{table.name}: {listing(unsure)} in {column!r} is read as a failure mode. If such a "
            f"unit still worked, set {spell(status_codes=dict.fromkeys(unsure, 'working'))}",
            DataWarning,
        )
    if "" in keys and not users and (not named or len(survivors) > 1):
        warn(
            f"{table.name}: a row with no {column!r} is read as a unit that still worked. If it "
            f"is a failure of unknown mode, set {spell(status_codes={BLANK: 'failed'})}",
            DataWarning,
        )

    usual = {key: State.WORKING if key in survivors else State.FAILED for key in keys}
    return np.array([(usual | users)[key] for key in keys])[codes]


def read_modes(table: Table, column: str, failed: Array) -> Array:
    """Each failure's mode, and an empty text for the other rows."""
    modes = np.full(len(table), "", dtype=object)
    if not failed.any():
        return modes
    failures = table.take(failed)
    codes, texts = failures.labels(column, blank=True)

    # "Seal" and "seal" are one mode, under the spelling that comes first.
    spellings: dict[str, str] = {}
    names = [spellings.setdefault(text.casefold(), text or "unknown") for text in texts]
    modes[failed] = np.array(names, dtype=object)[codes]
    return modes
