"""One row of a plant's spreadsheet as a component."""

from __future__ import annotations

import math
from typing import Any

from relbench.core._errors import InputError
from relbench.core._laws.base import Distribution
from relbench.core._laws.distributions import Exponential, Fixed, Lognormal, Weibull
from relbench.systems._model.component import Component
from relbench.systems._model.upkeep import Costs, ProofTest, Service
from relbench.systems._spreadsheet.cells import NEVER, Cells

# Each of these does nothing unless the row has the other too.
_NEEDS = {
    "repair_sd": "mttr",
    "repair_effect": "mttr",
    "repair_cost": "mttr",
    "spare": "mttr",
    "lead_time": "mttr",
    "test_every": "mttr",
    "crew_size": "crew",
    "priority": "crew",
    "service_policy": "service_every",
    "service_duration": "service_every",
    "service_effect": "service_every",
    "service_first": "service_every",
    "service_cost": "service_every",
    "test_first": "test_every",
    "test_coverage": "test_every",
    "test_duration": "test_every",
    "diagnostic_coverage": "test_every",
}
_ROUNDING = 0.01  # how far an MTBF that was worked out from other cells may be from their mean


def component_in(cells: Cells, row: int) -> Component:
    """The component that a row describes."""
    for role, needed in _NEEDS.items():
        if cells.get(row, role) and cells.get(row, needed) in (None, NEVER):
            raise cells.error(row, role, f"this has no effect without {cells.heading(needed)}")

    failure = _life(cells, row)
    repair = _repair(cells, row)
    service = _service(cells, row)
    test = _test(cells, row)
    costs = Costs(
        repair=cells.get(row, "repair_cost", 0.0), service=cells.get(row, "service_cost", 0.0)
    )
    plain = ("description", "age", "duty_cycle", "crew", "priority", "capacity")
    options = _keywords(cells, row, {role: role for role in plain})
    if repair is not None:
        options["repair_effect"] = cells.get(row, "repair_effect")

    try:
        return Component(
            failure,
            repair,
            spare=spare_of(cells, row),
            service=service,
            test=test,
            costs=None if costs == Costs() else costs,
            **options,
        )
    except InputError as error:
        raise cells.error(row, "", str(error)) from None


def spare_of(cells: Cells, row: int) -> str | None:
    """The name of a row's stock. A stock with no name is the row's own, and takes its tag."""
    has_own = cells.get(row, "stock") or cells.get(row, "lead_time")
    return cells.get(row, "spare", cells.get(row, "tag") if has_own else None)


def _keywords(cells: Cells, row: int, roles: dict[str, str]) -> dict[str, Any]:
    """The filled cells, each under the keyword that its role stands for."""
    values = {keyword: cells.get(row, role) for keyword, role in roles.items()}
    return {keyword: value for keyword, value in values.items() if value is not None}


def _life(cells: Cells, row: int) -> Distribution:
    shape = cells.get(row, "beta")
    scale = cells.get(row, "eta")
    if (shape is None) != (scale is None):
        missing = "beta" if shape is None else "eta"
        message = f"{missing.title()} is missing; a Weibull life needs both Beta and Eta"
        raise cells.error(row, missing if missing in cells.columns else "", message)

    lives: dict[str, Distribution] = {}
    if shape is not None:
        lives["eta"] = Weibull(shape=shape, scale=scale)
    if mtbf := cells.get(row, "mtbf"):
        lives["mtbf"] = Exponential(mean=mtbf)
    if rate := cells.get(row, "rate"):
        lives["rate"] = Exponential(rate=rate)
    if not lives:
        role = "mtbf" if "mtbf" in cells.columns else "eta"
        raise cells.error(row, role, "the life is missing; give an MTBF, or Beta and Eta")

    source, life = next(iter(lives.items()))
    for role, other in lives.items():
        if not math.isclose(other.mean, life.mean, rel_tol=_ROUNDING):
            raise cells.error(
                row,
                role,
                f"this gives a mean life of {other.mean:.6g}, but {cells.heading(source)} gives "
                f"{life.mean:.6g}; leave one of them blank",
            )
    return life


def _repair(cells: Cells, row: int) -> Distribution | None:
    mean = cells.get(row, "mttr")
    if mean is None and "mttr" in cells.columns:
        message = f"the repair time is missing; write {NEVER} if the component is not repaired"
        raise cells.error(row, "mttr", message)
    if mean in (None, NEVER):
        return None

    sd = cells.get(row, "repair_sd")
    if mean == 0 and sd:
        raise cells.error(row, "repair_sd", "a repair that takes no time has no spread")
    if mean == 0 or sd == 0:
        return Fixed(mean)
    return Exponential(mean=mean) if sd is None else Lognormal(mean=mean, sd=sd)


def _service(cells: Cells, row: int) -> Service | None:
    if cells.get(row, "service_every") is None:
        return None
    policy = cells.get(row, "service_policy", "age").lower()
    if policy not in ("age", "calendar"):
        raise cells.error(row, "service_policy", f"{policy!r} is neither age nor calendar")
    if policy == "age" and cells.get(row, "service_first") is not None:
        raise cells.error(row, "service_first", "this has no effect unless the policy is calendar")

    keys = ("every", "duration", "effect", "first")
    return Service(policy=policy, **_keywords(cells, row, {key: f"service_{key}" for key in keys}))


def _test(cells: Cells, row: int) -> ProofTest | None:
    every = cells.get(row, "test_every")
    if every is None:
        return None
    if cells.get(row, "test_duration", 0.0) >= every:
        raise cells.error(row, "test_duration", "a test must be shorter than its interval")

    roles = {key: f"test_{key}" for key in ("every", "first", "coverage", "duration")}
    roles["diagnostic_coverage"] = "diagnostic_coverage"
    return ProofTest(**_keywords(cells, row, roles))
