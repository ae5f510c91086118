"""A plant's spreadsheet as a system. ``docs/plant-spreadsheets.md`` gives the columns.

Blocks are in series. The rows that share a block need ``Needed`` of them, and a row without a
block stands alone. What belongs to a block, a crew, a stock or the whole plant may be written in
any of its rows.
"""

from __future__ import annotations

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import pairwise
from typing import Any

from relbench.core._errors import DataWarning, InputError, located, warn
from relbench.core._tables.cells import to_flag
from relbench.core._tables.questions import Choice
from relbench.core._tables.resolver import open_table
from relbench.core._tables.table import TableSource
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.expression import Block, gate
from relbench.systems._model.groups import CommonCause, Standby
from relbench.systems._model.structure import structure_from
from relbench.systems._model.system import MAX_COMPONENTS, System
from relbench.systems._model.upkeep import Crew, Shutdown, Spare
from relbench.systems._spreadsheet.amounts import is_in_percent
from relbench.systems._spreadsheet.cells import Cells
from relbench.systems._spreadsheet.components import component_in, spare_of
from relbench.systems._spreadsheet.roles import ROLES, find_columns

# The last two are no formats of ours, but the reader of tables can say what to do about them.
SUFFIXES = (".csv", ".tsv", ".xlsx", ".xlsm", ".xls", ".ods")

_VOTE = re.compile(r"(\d{1,6})(?:[.,]0+)?(?:\s*(?:oo|of|out of|/)\s*(\d{1,6}))?", re.IGNORECASE)
_SPARE_UNITS = re.compile(r"N\s*\+\s*(\d{1,6})", re.IGNORECASE)
_DORMANCY = {"cold": 0.0, "hot": 1.0}
_RUNS = ("duty", "running", "active")
_WAITS = ("standby", "cold", "warm", "hot")


def read_plant(
    source: TableSource,
    *,
    columns: Mapping[str, Any] | None = None,
    ignore: str | Iterable[str] = (),
    time_unit: str = "",
    demand: float | None = None,
    downtime_cost: float | None = None,
    **reading: Any,
) -> System:
    """The system that a spreadsheet describes. ``systems.load`` documents the options."""
    table = open_table(source, ROLES, columns, reading)
    found = find_columns(table, columns, [ignore] if isinstance(ignore, str) else list(ignore))
    if "mttr" not in found:
        warn(f"{table.name}: there is no column MTTR, so nothing is ever repaired", DataWarning)

    cells = Cells(table, found, time_unit)
    system = _Plant(cells).system(demand, downtime_cost)
    table.provenance(found | cells.unit_columns)
    return system


def _grouped(rows: Iterable[int], name_of: Callable[[int], Any]) -> dict[Any, list[int]]:
    """The rows under each name, without those that have none."""
    groups: dict[Any, list[int]] = {}
    for row in rows:
        if (name := name_of(row)) is not None:
            groups.setdefault(name, []).append(row)
    return groups


class _Plant:
    """What the rows of a spreadsheet share."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells
        self.rows = range(len(cells.table))
        self.names = self._names()
        self.parts = [component_in(cells, row) for row in self.rows]
        self.standby: dict[str, Standby] = {}

    def system(self, demand: float | None, downtime_cost: float | None) -> System:
        """The whole. The arguments, if given, take the place of their columns."""
        cells = self.cells
        blocks = _grouped(self.rows, lambda row: cells.get(row, "block", row))
        self._warn_of_rows_left_outside(blocks)
        series = [self._block(rows) for rows in blocks.values()]
        if downtime_cost is None:
            downtime_cost = cells.shared(self.rows, "downtime_cost", "the plant", 0.0)

        options: dict[str, Any] = {
            "time_unit": cells.time_unit,
            "crews": self._crews(),
            "spares": self._spares(),
            "standby": self.standby,
            "common_causes": self._common_causes(),
            "shutdowns": self._shutdowns(),
            "demand": self._demand() if demand is None else demand,
            "downtime_cost": downtime_cost,
        }
        components = {name: self.parts[row] for row in self.rows for name in self.names[row]}
        with located(cells.table.name):
            return System(structure_from(gate(len(series), series)), components, **options)

    def _names(self) -> list[list[str]]:
        """The names of each row's units: its tag, which is numbered if there are several."""
        names = []
        first_row: dict[str, int] = {}
        for row in self.rows:
            tag = self.cells.get(row, "tag")
            quantity = self.cells.get(row, "quantity", 1)
            if len(first_row) + quantity > MAX_COMPONENTS:
                message = f"the plant is over the limit of {MAX_COMPONENTS:,} components"
                raise self.cells.error(row, "quantity", message)

            numbered = [f"{tag} #{number}" for number in range(1, quantity + 1)]
            names.append([tag] if quantity == 1 else numbered)
            for name in names[row]:
                if first_row.setdefault(name, row) != row:
                    message = f"the tag {name!r} is used twice"
                    raise self.cells.error([first_row[name], row], "tag", message)
        return names

    def _members(self, rows: Iterable[int]) -> list[str]:
        return [name for row in rows for name in self.names[row]]

    # The structure

    def _warn_of_rows_left_outside(self, blocks: Mapping[Any, list[int]]) -> None:
        """A block's name that is written only once, as over P-1A and P-1B, puts them in series."""
        cells = self.cells
        for row, below in pairwise(self.rows):
            block = cells.get(row, "block")
            if block is None or len(blocks[block]) > 1 or cells.get(below, "block") is not None:
                continue
            tag = cells.get(below, "tag")
            if cells.get(row, "tag")[:-1] == tag[:-1] and len(tag) > 1:
                message = (
                    f"{tag!r} has no block, so it is in series with {block!r}; if it belongs to "
                    "that block, write the block's name in each of its rows"
                )
                warn(str(cells.error(below, "block", message)), DataWarning)

    def _block(self, rows: list[int]) -> Block:
        cells = self.cells
        name = cells.get(rows[0], "block", cells.get(rows[0], "tag"))
        branches: list[Block] = []
        for train, its_rows in _grouped(rows, lambda row: cells.get(row, "train", row)).items():
            members = self._members(its_rows)
            if isinstance(train, int):
                branches += members
            elif cells.get(rows[0], "block") is None:
                raise cells.error(rows, "train", "a train must be in a block")
            else:
                branches.append(gate(len(members), members))
        needed = self._needed(rows, name, len(branches))

        if waiting := [row for row in rows if self._waits(row)]:
            return self._standby_group(name, rows, waiting, needed)
        for role in ("dormancy", "start_failure"):
            if idle := [row for row in rows if cells.get(row, role)]:
                message = f"this has no effect unless {cells.heading('standby')} marks a standby"
                raise cells.error(idle, role, message)
        return gate(needed, branches, voting=needed > 1)

    def _needed(self, rows: list[int], name: str, size: int) -> int:
        cells = self.cells
        text = cells.shared(rows, "needed", f"the block {name!r}")
        if text is None:
            if several := [row for row in rows if len(self.names[row]) > 1]:
                message = f"say under {cells.heading('needed')} how many of these units must work"
                raise cells.error(several, "quantity", message)
            return 1
        if text.lower() == "all":
            return size

        stating = cells.filled(rows, "needed")
        if spare_units := _SPARE_UNITS.fullmatch(text):
            if int(spare_units[1]) >= size:
                raise cells.error(stating, "needed", f"it says {text}, but {name!r} has {size}")
            return size - int(spare_units[1])

        vote = _VOTE.fullmatch(text)
        if vote is None or int(vote[1]) < 1:
            message = (
                f"{text!r} is not a whole number from 1 up, a vote such as 2oo3 or N+1, or all"
            )
            raise cells.error(stating, "needed", message)
        if int(vote[1]) > size or int(vote[2] or size) != size:
            raise cells.error(stating, "needed", f"it says {text}, but {name!r} has {size}")
        return int(vote[1])

    def _standby_word(self, row: int) -> str:
        return self.cells.get(row, "standby", "duty").lower().removesuffix(" standby")

    def _waits(self, row: int) -> bool:
        word = self._standby_word(row)
        if word in (*_RUNS, *_WAITS):
            return word in _WAITS
        if (flag := to_flag(word)) is None:
            message = f"{word!r} is not cold, warm, hot, duty, yes or no"
            raise self.cells.error(row, "standby", message)
        return flag

    def _standby_group(self, name: str, rows: list[int], waiting: list[int], needed: int) -> str:
        """Record a block as a standby group, and give the group's name."""
        cells = self.cells
        owner = f"the block {name!r}"
        if trains := cells.filled(rows, "train"):
            raise cells.error(trains, "train", "a whole train cannot stand by, only a component")

        running = self._members(row for row in rows if row not in waiting)
        members = running + self._members(waiting)
        if len(members) <= needed:
            message = f"{owner} needs {needed} of {len(members)}, so none is left to stand by"
            raise cells.error(waiting, "standby", message)
        if len(running) > needed:
            message = f"{len(running)} run beside the standby, but {owner} needs only {needed}"
            raise cells.error(rows, "needed" if "needed" in cells.columns else "standby", message)

        group = Standby(
            members,
            needed,
            dormancy=self._dormancy(rows, waiting, owner),
            start_failure=cells.shared(rows, "start_failure", owner, 0.0),
        )
        while name in self.standby or any(name in names for names in self.names):
            name += " group"
        self.standby[name] = group
        return name

    def _dormancy(self, rows: list[int], waiting: list[int], owner: str) -> float:
        cells = self.cells
        kinds = {self._standby_word(row) for row in waiting} & {"cold", "warm", "hot"}
        if len(kinds) > 1:
            raise cells.error(waiting, "standby", f"{owner} has two kinds of standby")
        kind = kinds.pop() if kinds else ""

        dormancy = cells.shared(rows, "dormancy", owner)
        if dormancy is None and kind == "warm":
            message = f"a warm standby needs {cells.heading('dormancy')}, between 0 and 1"
            raise cells.error(waiting, "standby", message)
        if dormancy is None:
            return _DORMANCY.get(kind, 0.0)
        if dormancy != _DORMANCY.get(kind, dormancy):
            message = f"a {kind} standby has a dormancy of {_DORMANCY[kind]:g}; call this one warm"
            raise cells.error(cells.filled(rows, "dormancy"), "dormancy", message)
        return dormancy

    # What components share

    def _required(self, rows: Sequence[int], role: str, owner: str) -> Any:
        value = self.cells.shared(rows, role, owner)
        if value is None:
            raise self.cells.error(rows, role, f"{owner} needs {self.cells.heading(role)}")
        return value

    def _crews(self) -> dict[str, Crew]:
        crews = {}
        for name, rows in _grouped(self.rows, lambda row: self.parts[row].crew).items():
            size = self.cells.shared(rows, "crew_size", f"the crew {name!r}")
            if size is None and name.isdigit():
                message = f"is {name} a name or a size? Name the crew, and add 'Crew size'"
                raise self.cells.error(rows, "crew", message)
            crews[name] = Crew(size or 1)
        return crews

    def _spares(self) -> dict[str, Spare]:
        spares = {}
        for name, rows in _grouped(self.rows, lambda row: spare_of(self.cells, row)).items():
            owner = f"the spare {name!r}"
            stock = self._required(rows, "stock", owner)
            spares[name] = Spare(stock, self._required(rows, "lead_time", owner))
        return spares

    def _common_causes(self) -> dict[str, CommonCause]:
        """The named groups. A share that is given without a name applies to its whole block."""
        cells = self.cells
        groups = _grouped(self.rows, lambda row: cells.get(row, "common_cause"))
        for rows in _grouped(self.rows, lambda row: cells.get(row, "block", row)).values():
            loose = [row for row in rows if cells.get(row, "common_cause") is None]
            shares = ("common_cause_beta", "beta_detected")
            if any(cells.get(row, role) for row in loose for role in shares):
                name = cells.get(rows[0], "block", cells.get(rows[0], "tag"))
                while name in groups:
                    name += " block"
                groups[name] = loose

        causes = {}
        for name, rows in groups.items():
            owner = f"the common cause {name!r}"
            role = "common_cause" if cells.filled(rows, "common_cause") else "common_cause_beta"
            if len(self._members(rows)) < 2:
                raise cells.error(rows, role, f"{owner} needs at least two components")
            lives = {self.parts[row].failure for row in rows}
            if len(lives) > 1 or not is_memoryless(lives.pop()):
                raise cells.error(rows, role, f"the members of {owner} need one and the same MTBF")
            causes[name] = CommonCause(
                self._members(rows),
                self._required(rows, "common_cause_beta", owner),
                beta_detected=cells.shared(rows, "beta_detected", owner),
            )
        return causes

    def _shutdowns(self) -> dict[str, Shutdown]:
        cells = self.cells
        every = cells.shared(self.rows, "shutdown_every", "the plant")
        if every is None:
            for role in ("shutdown_duration", "shutdown_first", "shutdown_renews"):
                if idle := [row for row in self.rows if cells.get(row, role)]:
                    message = f"this has no effect without {cells.heading('shutdown_every')}"
                    raise cells.error(idle, role, message)
            return {}

        stating = cells.filled(self.rows, "shutdown_every")
        duration = cells.shared(self.rows, "shutdown_duration", "the plant")
        if duration is None or duration >= every:
            message = f"a shutdown needs {cells.heading('shutdown_duration')}, below its interval"
            raise cells.error(stating, "shutdown_every", message)

        renews = None
        if cells.filled(self.rows, "shutdown_renews"):
            renews = self._members(row for row in self.rows if cells.get(row, "shutdown_renews"))
        first = cells.shared(self.rows, "shutdown_first", "the plant")
        try:
            return {"planned stop": Shutdown(every, duration, first=first, renews=renews)}
        except InputError as error:
            raise cells.error(stating, "shutdown_every", str(error)) from None

    def _demand(self) -> float | None:
        cells = self.cells
        demand = cells.shared(self.rows, "demand", "the plant")
        rated = cells.filled(self.rows, "capacity")
        if demand is not None and not rated:
            message = f"this has no effect without {cells.heading('capacity')}"
            raise cells.error(cells.filled(self.rows, "demand"), "demand", message)
        if demand is not None or not rated:
            return demand

        column = cells.columns["capacity"]
        largest = max(cells.get(row, "capacity") for row in rated)
        if is_in_percent(cells.table, column) or ("%" in column and largest > 1):
            return 100.0
        message = "capacities need the plant's demand, in a column 'Demand' or as an option"
        choice = Choice({"demand": 100}, "or whatever the plant should deliver")
        raise cells.table.ask(rated, column, message, choice)
