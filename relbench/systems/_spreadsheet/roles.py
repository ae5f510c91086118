"""The columns that a plant's spreadsheet can have, and what people call them."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any

from relbench.core._errors import DataWarning, listing, warn
from relbench.core._tables import vocabulary as terms
from relbench.core._tables.content import Content
from relbench.core._tables.questions import spell
from relbench.core._tables.resolver import Role, resolve
from relbench.core._tables.row_units import unit_columns
from relbench.core._tables.studies import headed_columns, register_study
from relbench.core._tables.table import Table
from relbench.core._tables.vocabulary import Term


def _role(name: str, what: str, names: str, **more: Any) -> Role:
    """A column that changes the answer. The role's own name is always one of its headings."""
    return Role(name, Term(what, names=f"{name}, {names}", **more), guarded=True)


def _is_fraction(content: Content) -> bool:
    return content.kind == "number" and not content.is_whole()


# A column with the right heading is taken whatever it holds, so that a bad cell can be named.
_MTBF = replace(terms.MTBF, holds=Content.is_anything, never="source target sd")
_MTTR = replace(terms.MTTR, holds=Content.is_anything, never="source target sd")
_RATE = replace(terms.RATE, words="", hints="λ du, lambda du")
_DESCRIPTION = replace(
    terms.NAME.also(
        "desc, equipment description, component description, item description, item desc, "
        "asset description, tag description, component name, equipment name, function, service"
    ),
    what="the descriptions",
)
_TAG = Term(
    "the components' tags",
    names="tag, tag no, tag number, tag id, equipment tag, equipment id, equipment no, asset id, "
    "component id, functional location, component, equipment, asset, item, id, name",
)

# Earlier roles choose first, so "Beta (CCF)" is not taken for a Weibull shape.
ROLES = (
    Role("tag", _TAG, required=True),
    _role(
        "common_cause_beta",
        "the share of failures that have a common cause",
        "beta factor, β factor, ccf beta, beta ccf, ccf β, ccf factor, common cause factor, "
        "common cause share, beta common cause",
    ),
    _role("beta_detected", "that share among detected failures", "beta d, β d"),
    _role("repair_sd", "the spread of repair times", "mttr sd, repair time sd, sd of repair"),
    _role("block", "the blocks", "group, redundancy group, subsystem, stage", hints="system, set"),
    _role("train", "the trains within a block", "branch, leg, string"),
    _role(
        "needed",
        "how many of a block must work",
        "required, number needed, number required, no needed, no required, qty required, "
        "units needed, units required, min required, minimum required, k, voting, koon",
        hints="min, minimum, redundancy, configuration",
    ),
    _role("quantity", "how many units a row stands for", "qty, count, installed", hints="n, units"),
    Role("mtbf", _MTBF.also(hints="life, lifetime, mean life"), guarded=True),
    Role("rate", _RATE.also("failures per year, failures per hour"), guarded=True),
    _role("beta", "the Weibull shapes", "β, shape, weibull beta, weibull β, weibull shape"),
    _role(
        "eta",
        "the Weibull scales",
        "η, scale, weibull eta, weibull η, weibull scale, characteristic life",
        hints="alpha, α, life",
    ),
    Role("mttr", _MTTR.also("repair duration", hints="downtime, repair"), guarded=True),
    _role("age", "the ages at the start", "current age, starting age", hints="hours run"),
    _role("duty_cycle", "the share of time in operation", "utilization, utilisation"),
    _role("repair_effect", "the share of age that a repair removes", "restoration factor"),
    _role("crew_size", "the sizes of the crews", "size of crew, team size, repairers"),
    _role("crew", "the crews", "crew name, repair crew, team, trade, craft"),
    _role("priority", "the priorities with the crew", "repair priority, crew priority"),
    _role("standby", "which components stand by", "standby type, standby mode, duty standby"),
    _role("dormancy", "how fast a standby ages", "dormancy factor, standby dormancy"),
    _role(
        "start_failure",
        "the chance of failing to start",
        "failure to start, fail to start, start failure probability",
    ),
    _role(
        "stock",
        "the spare parts in stock",
        "spare stock, spares in stock, in stock, stock level, spares held, spares",
        holds=Content.is_number,
    ),
    _role("spare", "the names of the spare parts", "spare part, spare name, spares"),
    _role("lead_time", "the spare parts' lead times", "spare lead time, delivery time"),
    _role(
        "service_every",
        "the intervals between services",
        "service interval, pm interval, maintenance interval, service",
        hints="pm, interval, every",
        holds=Content.is_number,
    ),
    _role("service_policy", "whether services go by age or calendar", "policy, pm policy"),
    _role("service_duration", "how long a service takes", "service time, pm duration"),
    _role("service_effect", "the share of age that a service removes", "pm effect"),
    _role("service_first", "when the first service is due", "first service"),
    _role(
        "test_every",
        "the intervals between proof tests",
        "test interval, proof test interval, proof test every, proof test, test",
        hints="ti, t1, inspection interval",
    ),
    _role("test_first", "when the first test is due", "first test, test offset"),
    _role("test_coverage", "the share of failures that a test finds", "proof test coverage, ptc"),
    _role("test_duration", "how long a test takes", "proof test duration"),
    _role("diagnostic_coverage", "the share of failures seen at once", "dc"),
    _role("common_cause", "the common-cause groups", "common cause group, ccf group, ccf"),
    _role("capacity", "the capacities", "throughput", hints="output, rating, flow"),
    _role("demand", "what the plant should deliver", "plant demand"),
    _role("repair_cost", "the cost of a repair", "cost of repair, cost per repair", hints="cost"),
    _role("service_cost", "the cost of a service", "cost of service, cost per service, pm cost"),
    _role("downtime_cost", "the cost of the plant's downtime", "cost of downtime"),
    _role("shutdown_every", "the interval between shutdowns", "shutdown interval"),
    _role("shutdown_duration", "how long a shutdown lasts", "shutdown length"),
    _role("shutdown_first", "when the first shutdown starts", "first shutdown"),
    _role("shutdown_renews", "whether a shutdown renews the component", "renewed in shutdown"),
    Role("description", _DESCRIPTION),
)

_REMARKS = Term(
    "remarks",
    names="no, row, area, class, category, make, model, equipment, component, item",
    words="note notes comment comments remark remarks source reference location manufacturer "
    "vendor supplier serial drawing description name owner id",
)


def find_columns(
    table: Table, given: Mapping[str, Any] | None = None, ignored: Collection[str] = ()
) -> dict[str, str]:
    """The column of each role. Any other that is not plainly a remark is warned of."""
    taken = [*map(table.column, ignored), *unit_columns(table)]
    columns = resolve(table, ROLES, given, taken=taken, within="columns")

    # A fraction under "Common cause" is the share, and not the name of a group.
    cause = columns.get("common_cause")
    if cause and "common_cause_beta" not in columns and _is_fraction(table.content(cause)):
        columns["common_cause_beta"] = columns.pop("common_cause")

    declined = [role.term for role in ROLES if role.name in (given or {}).keys() - columns.keys()]
    unknown = [
        column
        for column in table.columns
        if column not in (*columns.values(), *taken)
        and not any(term.match(column).certainty for term in (_REMARKS, *declined))
        and (not table.is_readable(column) or len(table.content(column)))
    ]
    if unknown:
        warn(
            f"{table.name}: no use was made of {listing(unknown, 20)}. If a column matters, give "
            f"it a heading of the template; if not, set {spell(ignore=unknown)}",
            DataWarning,
        )
    return columns


def _fits(table: Table) -> bool:
    """Whether a table has tags, lives and repair times."""
    headed = {role.name for role in ROLES if headed_columns(table, role.term)}
    return {"tag", "mttr"} <= headed and not headed.isdisjoint({"mtbf", "rate", "eta"})


register_study("system_model", ROLES, find=find_columns, fits=_fits)
