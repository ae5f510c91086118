"""Protective measures: reading their table, and sifting the plans that can be made of them.

Against each threat to an object at most one measure is taken, which leaves the vulnerability g:
the chance that such an attack succeeds. With no measure, g = 1. Under the minimax criterion the
attacker picks the weakest point, and the risk is the largest of value x g. Under the probabilistic
one every attack is tried: an object's vulnerability is 1 - prod (1 - g), and the risk is the sum
of value x vulnerability. For one object of value 1, the risk is its vulnerability.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from relbench.core._checks import Array
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.choices import keeping
from relbench.core._tables.content import Content
from relbench.core._tables.provenance import Provenance
from relbench.core._tables.resolver import Role, open_table
from relbench.core._tables.table import Table, TableSource
from relbench.core._tables.vocabulary import Term
from relbench.design._allocation import reading as read
from relbench.design._allocation.sifting import LOSS, Designs, Sieve, in_whole_numbers

NO_MEASURE = -1  # the last of the measures stands for taking none
COST = LOSS + 1  # the column of the cost, in a row of a plan

_THREAT = Term("the threats", names="threat, action, attack, hazard", words="threat attack")
_MEASURE = Term(
    "the names of the measures", names="measure, option, countermeasure, safeguard, control"
)
_VULNERABILITY = Term(
    "the vulnerabilities",
    names="vulnerability, gamma, γ",
    words="vulnerability",
    holds=Content.is_number,
)
_OBJECT = Term(
    "the objects to protect",
    names="object, asset, site",
    hints="building, facility, installation, location, plant, system, target, object name, "
    "asset name, site name, object id, asset id, site id",
)
_VALUE = Term(
    "the loss if an object is hit",
    names="value",
    hints="object value, asset value, site value, loss, consequence, damage, impact, importance, "
    "weight, worth",
    harmless="1",
)
_LIKELIHOOD = Term(
    "the chances of the threats",
    names="likelihood, probability, frequency, threat probability, attack probability",
    words="likelihood",
)
_ROLES = (
    Role("vulnerability", _VULNERABILITY, required=True),
    Role("cost", replace(terms.COST, words="cost price"), required=True),
    Role("threat", _THREAT, required=True),
    Role("measure", _MEASURE),
    Role("object", _OBJECT, guarded=True),
    Role("value", _VALUE, guarded=True),
)
_UNMODELLED = (Role("likelihood", _LIKELIHOOD),)


class Criterion(NamedTuple):
    """How threats, and then objects, make up a risk.

    A vulnerability is turned into a loss, the losses of an object's threats ``combine``, and the
    result is turned back. The objects' risks then combine in the same way.
    """

    name: str
    combine: np.ufunc
    to_loss: Callable[[Array], Array]
    to_vulnerability: Callable[[Array], Array]


def _minus_log_safety(vulnerability: Array) -> Array:
    with np.errstate(divide="ignore"):
        return -np.log1p(-vulnerability)


def _chance_of_any(loss: Array) -> Array:
    return -np.expm1(-loss) + 0.0  # adding 0 turns -0 into 0


CRITERIA = {
    "minimax": Criterion("minimax", np.maximum, np.asarray, np.asarray),
    "probabilistic": Criterion("probabilistic", np.add, _minus_log_safety, _chance_of_any),
}


@dataclass(frozen=True)
class Measures:
    """The measures by row, followed by one that stands for taking none."""

    names: Array
    vulnerability: Array
    cost: Array  # multiplied by cost_scale
    cost_scale: float
    threats: pd.Index
    options: list[Array]  # for each threat, NO_MEASURE and then its rows
    object_of_threat: Array
    values: pd.Series  # for each object
    provenance: Provenance

    def sift(self, criterion: Criterion) -> Designs:
        """The undominated plans, as rows of risk and cost, the cheapest first."""
        sieve = Sieve("round the costs to fewer digits", criterion.combine)
        rows = np.column_stack((criterion.to_loss(self.vulnerability), self.cost))

        by_object = []
        for number, value in enumerate(self.values):
            threats = np.flatnonzero(self.object_of_threat == number).tolist()
            stages = (Designs.of_stage(threat, rows[self.options[threat]]) for threat in threats)
            plans = reduce(sieve.merge, stages)
            risk = value * criterion.to_vulnerability(plans.rows[:, LOSS])
            by_object.append(replace(plans, rows=np.column_stack((risk, plans.rows[:, COST]))))
        return reduce(sieve.merge, by_object)

    def taken(self, plans: Designs, row: Any) -> Array:
        """The measure against each threat, in the plan or plans at ``row``."""
        chosen = zip(self.options, plans.options(row), strict=True)
        return np.array([options[position] for options, position in chosen])

    def object_vulnerability(self, taken: Array, criterion: Criterion) -> Array:
        """Each object's vulnerability, when these measures are taken."""
        losses = np.zeros(len(self.values))
        threat_losses = criterion.to_loss(self.vulnerability[taken])
        criterion.combine.at(losses, self.object_of_threat, threat_losses)
        return criterion.to_vulnerability(losses)


def read_measures(
    source: TableSource, columns: Mapping[str, Any] | None, reading: Mapping[str, Any]
) -> Measures:
    """Read the table of measures."""
    named = read.named_columns(columns, [role.name for role in (*_ROLES, *_UNMODELLED)])
    table = open_table(source, _ROLES, named, reading, need=["threat", "vulnerability", "cost"])
    with keeping(named):
        found = read.find_columns(table, _ROLES, named)
        why = "here the attacker picks the weakest point, or tries them all"
        read.refuse_unmodelled(table, _UNMODELLED, named, found.values(), why)

    message = "a vulnerability must be from 0 to 1, such as 0.05 or 5%"
    vulnerability = read.probabilities(table, found["vulnerability"], message)
    cost = table.numbers(found["cost"])
    table.require(cost >= 0, found["cost"], "a cost must not be negative")
    cost, cost_scale = in_whole_numbers(cost)

    # The same kind of attack on two objects is two threats.
    (kind_of_row,), kinds = table.names(found["threat"])
    if "object" in found:
        (object_of_row,), objects = table.names(found["object"])
        keys = pd.MultiIndex.from_arrays([objects[object_of_row], kinds[kind_of_row]])
        threat_of_row, threats = keys.factorize()
        threats.names = ["object", "threat"]
    else:
        object_of_row = np.zeros(len(table), int)
        objects = np.array(["object"])
        threat_of_row = kind_of_row
        threats = pd.Index(kinds, name="threat")
    rows_of_threat = [np.flatnonzero(threat_of_row == threat) for threat in range(len(threats))]

    names = _measure_names(table, found.get("measure"), threat_of_row)
    values = _object_values(table, found.get("value"), object_of_row)
    return Measures(
        names=np.append(names, "none"),
        vulnerability=np.append(vulnerability, 1.0),
        cost=np.append(cost, 0.0),
        cost_scale=cost_scale,
        threats=threats,
        options=[np.r_[NO_MEASURE, rows] for rows in rows_of_threat],
        object_of_threat=object_of_row[[rows[0] for rows in rows_of_threat]],
        values=pd.Series(values, pd.Index(objects, name="object")),
        provenance=table.provenance(found),
    )


def _measure_names(table: Table, column: str | None, threat_of_row: Array) -> Array:
    if column is None:
        return np.array([f"row {row}" for row in table.rows], object)
    names = table.text(column)
    message = "this measure is listed twice for the threat"
    read.refuse_repeats(table, column, message, threat_of_row, names)
    return names


def _object_values(table: Table, column: str | None, object_of_row: Array) -> Array:
    if column is None:
        return np.ones(object_of_row.max() + 1)
    given = table.numbers(column, blank=True)
    table.require(~(given <= 0), column, "an object's value must be positive")
    values = read.one_per_group(table, column, given, object_of_row, "object")
    has_value = ~np.isnan(values[object_of_row])
    table.require(has_value, column, "the object has no value in any of its rows")
    return values
