"""The states that some units of a plant can reach, and the rates between them.

The search is breadth first, and takes a whole generation of states through the rules at once.
Units that are alike in every way are not told apart, which turns the n! orders of n failed units
in a queue into one state.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from relbench.core._checks import Array
from relbench.core._errors import listing
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Fixed
from relbench.systems._exact.chains.rules import NONE, Batch, Rules, Status, Step
from relbench.systems._exact.refusal import NoExactRouteError
from relbench.systems._model.damage import is_memoryless
from relbench.systems._model.plant import Plant

MAX_STATES = 100_000
MAX_UNITS = 250  # in one chain, so that a ticket fits in a byte
MAX_STOCK = 2_000
_TICKETS = 256
_BLOCK = 2_000_000  # states × units² that go through the rules at once

IsUp = Callable[[Array], Array]  # from statuses by state and unit, whether the system is up


class TooManyStatesError(NoExactRouteError):
    """A chain outgrew its limit."""


@dataclass(frozen=True, eq=False)
class Space:
    """A chain's states, of which the first is the start, and the matrices between them.

    ``timed`` gives each state's unit, if any, that is under a repair which is not exponential,
    and ``timed_ends`` the chances of where the end of that repair leads.
    """

    rules: Rules
    alike: tuple[tuple[int, ...], ...]
    status: Array
    ticket: Array
    on_order: Array
    rates: sparse.csr_array
    spending: Array
    steps: dict[Step, sparse.csr_array]
    timed: Array
    timed_ends: sparse.csr_array

    @property
    def size(self) -> int:
        return len(self.status)

    @property
    def initial(self) -> Array:
        return np.eye(1, self.size)[0]

    @cached_property
    def generator(self) -> sparse.csr_array:
        return generator_of(self.rates)

    @property
    def is_markov(self) -> bool:
        return bool((self.timed == NONE).all())

    def require_markov(self) -> None:
        """Refuse the chain if it holds a repair that is not exponential."""
        if not self.is_markov:
            column = int(self.timed.max())
            name = self.rules.units[column].name
            setting = _setting(self.rules, column)
            raise NoExactRouteError(f"the non-exponential repair of {name!r} {setting}")


def generator_of(rates: sparse.csr_array) -> sparse.csr_array:
    """The generator with these rates between different states."""
    moves = sparse.csr_array(sparse.triu(rates, 1) + sparse.tril(rates, -1))
    return sparse.csr_array(moves - sparse.diags_array(moves.sum(axis=1)))


def system_is_up(plant: Plant) -> IsUp:
    """Whether the system is up in states of a chain of all its units."""
    return lambda status: plant.circuit.bitwise(list((status <= Status.STANDING_BY).T))


def rules_of(plant: Plant, members: Sequence[int]) -> Rules:
    """The rules of these units, if a chain can follow them."""
    if len(members) > MAX_UNITS:
        raise NoExactRouteError(f"more than {MAX_UNITS} components that depend on each other")
    rules = Rules(plant, members)
    for column, unit in enumerate(rules.units):
        setting = _setting(rules, column)
        if unit.duty_cycle and not is_memoryless(unit.life):
            raise NoExactRouteError(f"the non-exponential life of {unit.name!r} {setting}")
        if unit.service:
            raise NoExactRouteError(f"the service of {unit.name!r} {setting}")
        if unit.test and not _is_fixed_or_exponential(unit.test.duration):
            raise NoExactRouteError(
                f"the tests of {unit.name!r}, whose duration is neither fixed nor exponential"
            )

    struck_and_seen = [members for shock, members in rules.shocks if shock.seen]
    seen = rules.seen > 0
    seen[np.concatenate([np.empty(0, int), *struck_and_seen])] = True
    for place in np.flatnonzero(seen & rules.is_instant):
        raise NoExactRouteError(
            f"the instant repair of {rules.units[place].name!r} {_setting(rules, int(place))}"
        )

    for stock, _ in rules.stocks:
        if not is_memoryless(stock.lead_time):
            raise NoExactRouteError(f"the non-exponential lead time of {stock.name!r}")
        if stock.size > MAX_STOCK:
            raise NoExactRouteError(f"a stock of more than {MAX_STOCK:,}, as {stock.name!r} has")
    for group, places in rules.groups:
        tests = (rules.units[place].test for place in places)
        if group.start_failure and any(test and test.duration != Fixed(0) for test in tests):
            raise NoExactRouteError(f"failures to start during the tests of {group.name!r}")
    return rules


def _is_fixed_or_exponential(duration: Distribution) -> bool:
    return isinstance(duration, Fixed) or is_memoryless(duration)


def _setting(rules: Rules, column: int) -> str:
    """What puts a unit in a chain, to end a refusal with."""
    links = {
        "standby group": rules.groups,
        "crew": rules.crews,
        "stock of": rules.stocks,
        "common cause": rules.shocks,
    }
    for kind, records in links.items():
        for record, columns in records:
            if column in columns:
                return f"together with the {kind} {record.name!r}"
    return "where only a Markov chain would do"


def alike_units(plant: Plant, members: Sequence[int], *, standby: bool) -> list[list[int]]:
    """Sets of columns whose units can swap names without changing anything.

    Members of a standby group start in different roles, so they count only with ``standby``.
    """
    gates: dict[int, list[int]] = {member: [] for member in members}
    for number, gate in enumerate(plant.circuit.gates):
        for signal in gates.keys() & gate.inputs:
            gates[signal] += [number] * gate.inputs.count(signal)

    sets: dict[tuple, list[int]] = defaultdict(list)
    previous: tuple = ()
    run = 0
    for column, member in enumerate(members):
        unit = plant.units[member]
        shocks = [shock for shock in plant.shocks if member in shock.members]
        offsets = tuple((shock, shock.members.index(member) - column) for shock in shocks)
        likeness = (replace(unit, name=""), tuple(gates[member]), offsets)
        if likeness != previous:
            run += 1
        previous = likeness

        # A shock or a test sends several units to a line at once, in their written order. Only
        # those in one run of neighbours can then swap without overtaking another.
        if standby or unit.group is None:
            sets[likeness, run if shocks or unit.test else None].append(column)
    return [columns for columns in sets.values() if len(columns) > 1]


def explore(
    rules: Rules,
    *,
    alike: Sequence[Sequence[int]] = (),
    steps: Sequence[Step] = (),
    ages_if: IsUp | None = None,
    goes_on_if: IsUp | None = None,
) -> Space:
    """Every state within reach of the start.

    Units fail only in states that satisfy ``ages_if``. All states that do not satisfy
    ``goes_on_if`` are one, in which every unit has failed for good and nothing more happens.
    """
    search = _Search(rules, alike, goes_on_if)
    search.number(rules.start())
    transitions = []
    timed_ends = []
    jumps: dict[Step, list[_Links]] = {step: [] for step in steps}
    timed = []
    while (states := search.next_states()) is not None:
        ageing = ages_if(states.status) if ages_if else np.ones(states.origin.size, dtype=bool)
        transitions.append(search.links(rules.transitions(states, ageing)))
        for step, links in jumps.items():
            links.append(search.links(rules.take_step(states, step)))

        units = _timed_units(rules, states.status)
        timed.append(units)
        if (busy := units != NONE).any():
            timed_ends.append(search.links(rules.end_repairs(states.take(busy), units[busy])))

    size = len(search.numbers)
    states = search.decode(0, size)
    spending = np.zeros(size)
    for each in transitions:
        np.add.at(spending, each.sources, each.weights * each.costs)
    return Space(
        rules=rules,
        alike=tuple(map(tuple, alike)),
        status=states.status,
        ticket=states.ticket,
        on_order=states.on_order,
        rates=_matrix(transitions, size),
        spending=spending,
        steps={step: _matrix(links, size) for step, links in jumps.items()},
        timed=np.concatenate(timed),
        timed_ends=_matrix(timed_ends, size),
    )


def _timed_units(rules: Rules, status: Array) -> Array:
    """In each state, the one unit whose repair is under way and is not exponential, if any."""
    timed = (status == Status.IN_REPAIR) & (rules.ending_rate[Status.IN_REPAIR] == 0)
    for state in timed[timed.sum(axis=1) > 1][:1]:
        names = listing(rules.units[place].name for place in np.flatnonzero(state))
        raise NoExactRouteError(f"the overlapping repairs of {names}, which are not exponential")
    return np.where(timed.any(axis=1), timed.argmax(axis=1), NONE)


@dataclass(frozen=True)
class _Links:
    sources: Array
    targets: Array
    weights: Array
    costs: Array


def _matrix(links: list[_Links], size: int) -> sparse.csr_array:
    if not links:
        return sparse.csr_array((size, size))
    sources = np.concatenate([each.sources for each in links])
    targets = np.concatenate([each.targets for each in links])
    weights = np.concatenate([each.weights for each in links])
    return sparse.csr_array((weights, (sources, targets)), shape=(size, size))


class _Search:
    """The states found so far, each as the bytes of its one standard form."""

    def __init__(
        self, rules: Rules, alike: Sequence[Sequence[int]], goes_on_if: IsUp | None
    ) -> None:
        self.rules = rules
        self.alike = alike
        self.goes_on_if = goes_on_if
        self.numbers: dict[bytes, int] = {}
        self.forms: list[bytes] = []
        self.visited = 0

    def next_states(self) -> Batch | None:
        """Some states that have not been through the rules yet, or None at the end."""
        start = self.visited
        self.visited = min(len(self.forms), start + _BLOCK // len(self.rules.units) ** 2)
        return self.decode(start, self.visited) if self.visited > start else None

    def decode(self, start: int, stop: int) -> Batch:
        count = stop - start
        codes = np.frombuffer(b"".join(self.forms[start:stop]), np.int16).reshape(count, -1)
        units, on_order = np.hsplit(codes, [len(self.rules.units)])
        status, ticket = np.divmod(units, _TICKETS)
        origin = np.arange(start, stop)
        return Batch(
            origin, np.ones(count), np.zeros(count), status.astype(np.int8), ticket, on_order
        )

    def links(self, batch: Batch) -> _Links:
        return _Links(batch.origin, self.number(batch), batch.weight, batch.cost)

    def number(self, batch: Batch) -> Array:
        """The number of the state in each row, which is the next free one if it is new."""
        codes = self._encode(batch)
        forms = codes.view(f"V{codes.itemsize * codes.shape[1]}").ravel().tolist()
        for form in dict.fromkeys(forms):
            if form not in self.numbers:
                self.numbers[form] = len(self.forms)
                self.forms.append(form)
        if len(self.forms) > MAX_STATES:
            names = listing((unit.name for unit in self.rules.units), 3)
            raise TooManyStatesError(
                f"the Markov chain of {names}, which has more than {MAX_STATES:,} states"
            )
        return np.fromiter(map(self.numbers.__getitem__, forms), np.intp, len(forms))

    def _encode(self, batch: Batch) -> Array:
        """Each row in a form that is the same for all rows that mean the same."""
        codes = batch.status.astype(np.int16) * _TICKETS
        if self.rules.crews or self.rules.stocks or self.rules.groups:
            line = self.rules.line[batch.status, np.arange(codes.shape[1])]
            order = np.argsort(line * 2**16 + batch.ticket, axis=1)
            codes += np.where(line == NONE, 0, order.argsort(axis=1)).astype(np.int16)
        for columns in self.alike:
            codes[:, columns] = np.sort(codes[:, columns], axis=1)

        on_order = batch.on_order.copy()
        if self.goes_on_if and codes.size:
            over = ~self.goes_on_if(batch.status)
            codes[over] = Status.FAILED_FOR_GOOD * _TICKETS
            on_order[over] = 0
        return np.ascontiguousarray(np.hstack([codes, on_order]))
