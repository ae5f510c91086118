"""A plant's results and rules in words."""

from __future__ import annotations

import math

from relbench import systems
from relbench.core._results import Estimate
from relbench.workbench._notebook import wording
from relbench.workbench._studies._plant_defaults import Model
from relbench.workbench._studies._plant_findings import Findings, descriptions, sil_band

_EFFECTS = {"perfect": "makes it as good as new", "minimal": "leaves it as old as it was"}
_POLICIES = {
    "end": "A system failure ends the mission for good. Until then, repairs start at once.",
    "continue": "Repairs start at once, and the phases go on meanwhile.",
    "maintenance": "Components are repaired only in maintenance, after each cycle or system "
    "failure. The system is down meanwhile.",
}
_CAUSES = {"unseen": "failures that no test has found yet", "planned": "planned work"}


def amount(value: float) -> str:
    """A number, with its interval if it was simulated."""
    return wording.with_interval(value) if isinstance(value, Estimate) else wording.number(value)


def availability(found: Findings) -> str:
    """The answer itself."""
    best = found.best
    model = found.model
    period = wording.span(found.period, model.time_unit, digits=10)
    available = wording.percent(best.mean)
    if isinstance(best.mean, Estimate) and best.mean == 1:  # no downtime was met, but some may be
        available = f"over {wording.percent(best.mean.low)}"
    text = f"Over its first {period} it is available {available} of the time. "

    if isinstance(best, systems.Simulation) and not best.failures:
        text += (
            f"None of {best.runs:,} simulated histories failed, so expect under "
            f"{best.failures.high:.2g} system failures in that period."
        )
    elif found.yearly:
        downtime = wording.downtime_a_year(best.mean_unavailability)
        failures = wording.how_often(best.failures / found.period, model.time_unit)
        text += f"On average it is down {downtime}, with {failures}."
    else:
        downtime = wording.span(best.mean_unavailability * found.period, model.time_unit)
        failures = wording.counted(best.failures, "system failure")
        text += f"Expect {failures} and {downtime} of downtime in all."

    if isinstance(model, systems.Mission) and model.on_failure == "maintenance":
        text += " Here and below, downtime includes the maintenance after completed cycles."
    elif best.planned:
        share = best.planned / best.mean_unavailability
        text += f" Planned work makes up {wording.percent(share)} of the downtime."
    return text


def output_and_cost(found: Findings) -> str:
    """What the plant delivers and costs, as far as the model says."""
    best = found.best
    sentences = []
    if found.plant and found.plant.demand:
        sentences.append(f"It delivers {wording.percent(best.production)} of the demand.")
    if best.cost and found.plant:
        yearly = wording.per_year(best.cost / found.period, found.model.time_unit)
        cost = (
            f"{wording.number(yearly)} a year" if yearly else f"{wording.number(best.cost)} in all"
        )
        what = "Maintenance and downtime cost" if found.plant.downtime_cost else "Maintenance costs"
        sentences.append(f"{what} {cost}.")
    return " ".join(sentences)


def probability_of_failure_on_demand(found: Findings) -> str:
    """PFDavg and its band."""
    pfd = found.best.mean_unavailability
    band = f"in the band of {sil_band(pfd)}"
    if isinstance(pfd, Estimate) and sil_band(pfd.low) != sil_band(pfd.high):
        band = f"between the bands of {sil_band(pfd.high)} and {sil_band(pfd.low)}"
    period = wording.span(found.period, found.model.time_unit, digits=10)
    return (
        f"Its average probability of failure on demand (PFDavg) over {period} is {amount(pfd)}, "
        f"{band}. That is the band of PFDavg alone, in low-demand mode; a SIL claim needs more."
    )


def first_failure(model: Model, life: float | None, year_survived: float | None) -> str:
    """The mean time to failure, and the chance of a year without one."""
    sentences = []
    if life is not None and math.isinf(life):
        sentences.append("It may never fail, so it has no mean time to failure.")
    elif life is not None:
        time = wording.span(life, model.time_unit)
        label = "MTTF, simulated" if isinstance(life, Estimate) else "MTTF"
        sentences.append(f"The mean time to the first system failure ({label}) is {time}.")
    if year_survived is not None:
        chance = wording.percent(year_survived) if year_survived >= 0.001 else "under 0.1%"
        if isinstance(year_survived, Estimate) and year_survived == 1:
            chance = f"over {wording.percent(year_survived.low)}"
        how = "simulated " if isinstance(year_survived, Estimate) else ""
        sentences.append(f"The {how}chance of a first year without a system failure is {chance}.")
    return " ".join(sentences)


def weakest(found: Findings) -> str:
    """The component, the phase and the cause that matter most."""
    ranking = found.ranking()
    if ranking is None:
        return ""
    if not found.best.mean_unavailability and not found.best.failures:
        return "No downtime is expected."

    top = ranking.iloc[0]
    description = descriptions(found.model).get(str(top.name))
    text = f"The weakest component is {top.name}" + (f" ({description}): " if description else ": ")
    if "criticality" in ranking:
        text += f"{top['criticality']:.0%} of the downtime is spent waiting for it."
    else:
        text += f"it sets off {top['failure share']:.0%} of the system failures."

    simulated = found.simulated
    if isinstance(simulated, systems.MissionSimulation):
        by_phase = simulated.phase_criticality["failures"].groupby("phase").sum()
        share = by_phase.max() / by_phase.sum()
        text += f" The riskiest phase is {by_phase.idxmax()}, with {share:.0%} of them."
    elif simulated is not None and simulated.mean_unavailability:
        shares = simulated.downtime["share"].drop(["repair", "planned"])
        if shares.max() >= 0.1:
            cause = _CAUSES.get(str(shares.idxmax()), shares.idxmax())
            text += f" Of all the downtime, {wording.percent(shares.max())} is due to {cause}."
    return text


def route(found: Findings) -> str:
    """Where the numbers come from, and whether a second route agrees."""
    simulated = found.simulated
    if found.exact is not None:
        text = f"The figures for the period are exact, by {found.exact.method}."
        if simulated is None:
            return f"{text} No simulation was run to check them."
        histories = f"{simulated.runs:,} simulated histories"
        if not simulated.failures:
            return f"{text} None of {histories} failed, so they are only a weak check."
        verdict = "do not agree" if disagreements(found) else "agree"
        return f"{text} As a second route, {histories} {verdict} with them."

    assert simulated is not None
    return (
        f"These numbers come from {simulated.runs:,} simulated histories, which put the mean "
        f"unavailability at {amount(simulated.mean_unavailability)}. There is no second route, "
        f"since the exact one cannot solve {found.obstacles.get('availability', 'this model')}."
    )


def disagreements(found: Findings) -> list[str]:
    """A caution for each measure on which the routes are further apart than chance explains."""
    return [
        f"The exact and the simulated “{label}” differ by {gap:.2g} standard errors. Rare, long "
        "outages can do that to a simulation; try more runs before relying on it."
        for label, gap in found.gaps().items()
        if gap > 4
    ]


def rules(model: Model) -> str:
    """What the model assumes."""
    effect = (
        _EFFECTS.get(str(model.repair_effect)) or f"takes {model.repair_effect:.0%} off its age"
    )
    if isinstance(model, systems.Mission):
        start = _POLICIES[model.on_failure]
    else:
        start = _start_of_repairs(model)

    if isinstance(model, systems.System) and model.common_causes:
        causes = f"They fail independently, apart from {wording.quoted(model.common_causes)}."
    else:
        causes = "No common cause, which would strike several together, is included."
    return (
        f"{start} Unless the model says otherwise for a component, a repair {effect}. Working "
        f"components {'age' if model.ages_while_down else 'rest'} while the system is down. "
        f"{causes}"
    )


def _start_of_repairs(plant: systems.System) -> str:
    parts = plant.components.values()
    waits = {
        "a test to find the failure": any(part.test for part in parts),
        "a spare part": plant.spares,
        "a free member of its crew": plant.crews,
    }
    if not any(waits.values()):
        return "Repairs start at once."
    needs = wording.joined(need for need, applies in waits.items() if applies)
    text = f"Where the model says so, a repair waits for {needs}."
    if any(part.priority for part in parts):
        text += " A crew takes the job with the highest priority number first."
    return text
