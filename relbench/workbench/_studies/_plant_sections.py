"""The sections of a plant's report that follow its answer."""

from __future__ import annotations

import math
from contextlib import suppress
from functools import cache
from typing import Any

import pandas as pd
from matplotlib.axes import Axes

from relbench import systems
from relbench.core import _plotting as plotting
from relbench.core._drawing import resize, wrap
from relbench.core._logic.diagram import TooLargeError
from relbench.core._results import Estimate
from relbench.core._time_units import HOURS_IN_A_YEAR
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._studies import _plant_defaults as defaults
from relbench.workbench._studies import _plant_wording as words
from relbench.workbench._studies._plant_findings import Findings, single_points_of_failure

_BARS = 12
_MOST_PHASES = 30
_SPENT = 1e-3  # a reliability below this has nothing more to show


def show_summary(found: Findings) -> None:
    """The totals of the period by each route, and how well the routes agree."""
    show(found.summary(), "summary", digits=4)
    if found.best.planned:
        say("The downtime per failure includes planned work, so it is longer than an outage lasts.")
    if gaps := found.gaps():
        label = max(gaps, key=lambda label: gaps[label])
        say(
            "The simulation shares no numerical method with the exact route. Their widest gap, in "
            f"“{label}”, is {gaps[label]:.1f} standard errors; chance alone can give up to 4."
        )
    if found.tested and not found.is_safety_function:
        say(
            f"The failures of {wording.joined(found.tested)} stay unseen until a proof test. If "
            "the whole model is a safety function, the following applies. "
            + words.probability_of_failure_on_demand(found)
        )


def show_by_time(found: Findings) -> None:
    """The curves at eleven times, without those that tell nothing there."""
    step = found.best.times.size // 10
    table = found.best.to_frame()[["unavailability"]].iloc[::step]

    # Round times tend to fall just on a test or a shutdown, where the curve is not typical.
    if found.plant and defaults.is_jagged(found.plant):
        table = table.drop(columns="unavailability")

    simulated = found.simulated
    if simulated is not None and simulated.reliability[step] > _SPENT:
        bounded = zip(simulated.reliability, simulated.reliability_high, strict=True)
        chances = [chance or f"under {high:.1g}" for chance, high in bounded]
        table["reliability with repair, simulated"] = chances[::step]
    with suppress(systems.NoExactRouteError, TooLargeError):
        unrepaired = systems.reliability(found.model, table.index).point
        if unrepaired[1] > _SPENT:
            table["reliability without repair"] = unrepaired

    if not table.empty:
        text = "The next table follows the period in ten steps."
        if any(heading.startswith("reliability") for heading in table):
            text += " Reliability is the chance of no system failure so far."
        say(text)
        show(table.rename_axis(found.with_unit("time")), "curve", digits=3)


def show_phases(found: Findings) -> None:
    """A mission's metrics by cycle and phase."""
    simulated = found.simulated
    if not isinstance(simulated, systems.MissionSimulation) or simulated.phases.empty:
        return
    say(
        "By cycle and phase: the histories that had time for the phase, the share that started it, "
        "their chance of no system failure in it, the chance of being up at its end, and its "
        f"{found.with_unit('mean length')}."
    )
    metrics = ["runs", "started", "reliability", "end availability", "mean duration"]
    two_cycles = 2 * simulated.phases.index.get_level_values("phase").nunique()
    show(simulated.phases[metrics], "phases", digits=5, rows=min(two_cycles, 40))


def weakest_figure(ranking: pd.DataFrame) -> Axes:
    """Bars for the first components of a ranking."""
    top = ranking.head(_BARS)
    labels = []
    for name, row in top.iterrows():
        description = wrap(row.get("description", ""), 32, lines=1)
        label = wrap(name, 32)
        if description and "\n" not in label:  # a long name needs both lines itself
            label += f"\n{description}"
        labels.append(plotting.plain(label))
    bars = 100 * top.filter(["criticality", "failure share"]).set_axis(labels)

    ax = plotting.axes()
    resize(ax, (7.2, 0.9 + 0.36 * len(top)))
    bars.plot.barh(ax=ax, width=0.75)
    ax.set(xlabel="share (%)", ylabel="")
    ax.invert_yaxis()
    ax.tick_params(axis="y", labelsize=8)
    ax.legend(loc="lower right")
    return ax


def show_weakest(found: Findings, *, with_figure: bool = True) -> None:
    """The ranking of the components."""
    ranking = found.ranking()
    if ranking is None:
        say("Ranking the components needs simulated system failures, and there are none.")
        return

    meaning = "The failure share counts the system failures that its own failure sets off."
    if "criticality" in ranking:
        say(
            "A component's criticality is the share of the downtime in which its return alone "
            "would bring the system up; redundant partners each get the credit, so the shares can "
            f"add up to more than 100%. {meaning} Birnbaum importance is the share of the time in "
            "which it decides whether the system works."
        )
    else:
        say(f"Each component is ranked by its failures. {meaning} Low and high are 95% bounds.")

    if with_figure:
        show(weakest_figure(ranking), "weakest_components")
    show(ranking, "importance", digits=3, rows=15)

    if isinstance(found.simulated, systems.MissionSimulation):
        say("The commonest causes by phase: failures in one history, and their share in the phase.")
        causes = found.simulated.phase_criticality
        causes = causes.sort_values("failures", ascending=False, kind="stable")
        show(causes[causes["failures"] > 0], "causes_by_phase", digits=3, rows=12)


def show_downtime(found: Findings) -> None:
    """The downtime by cause, if it has more than one, and the use of crews and spares."""
    simulated = found.simulated
    if simulated is None:
        if found.plant and (found.plant.crews or found.plant.spares):
            say("The causes of downtime and the use of crews and spares need a simulation (runs).")
        return

    # Counts and times are given for a year, or else for the period, as in the answer.
    years = found.yearly
    factor = years or 1.0
    per = "a year" if years else "in the period"

    causes = simulated.downtime[simulated.downtime["high"] > 0]
    if simulated.mean_unavailability and list(causes.index) != ["repair"]:
        heading = "hours a year" if years else f"{found.unit} in the period"
        length = HOURS_IN_A_YEAR if years else found.period
        downtime = _estimates(causes["unavailability"], causes["low"], causes["high"], length)
        table = pd.DataFrame({heading: downtime, "share (%)": 100 * causes["share"]})
        say("What the system is waiting for while it is down, simulated, with 95% intervals:")
        show(table, "downtime", digits=3)

    wait = found.with_unit("mean wait")
    if len(crews := simulated.crews):
        say("How busy each crew is, and how long a job waits for it:")
        columns = {
            "time at work (%)": _measure(crews, "utilization", 100),
            f"jobs {per}": _measure(crews, "jobs", factor),
            wait: _measure(crews, "mean wait"),
        }
        show(pd.DataFrame(columns), "crews", digits=3)
    if len(spares := simulated.spares):
        say("A stock-out is a failure that finds the shelf empty. The wait is over all demands.")
        columns = {
            f"demands {per}": _measure(spares, "demands", factor),
            f"stock-outs {per}": _measure(spares, "stock-outs", factor),
            wait: _measure(spares, "mean wait"),
        }
        show(pd.DataFrame(columns), "spares", digits=3)


def _measure(table: pd.DataFrame, name: str, scale: float = 1.0) -> pd.Series:
    return _estimates(table[name], table[f"{name} low"], table[f"{name} high"], scale)


def _estimates(values: pd.Series, low: pd.Series, high: pd.Series, scale: float) -> pd.Series:
    rows = zip(scale * values, scale * low, scale * high, strict=True)
    return pd.Series([Estimate(*row) for row in rows], values.index, dtype=object)


def service_intervals(plant: systems.System) -> tuple[pd.DataFrame, dict[str, str]]:
    """The best interval of each component whose jobs have costs, and why any has none."""
    serviced = {name: part for name, part in plant.components.items() if part.service}
    critical = single_points_of_failure(plant) if serviced and plant.downtime_cost else []
    best_interval = cache(systems.best_interval)  # like components are solved once

    rows = {}
    reasons = {}
    for name, part in serviced.items():
        if part.service is None or part.repair is None or part.costs is None:
            continue
        stoppage = plant.downtime_cost if name in critical else 0.0
        service_cost = part.costs.service + stoppage * part.service.duration.mean
        failure_cost = part.costs.repair + stoppage * part.repair.mean
        effect = plant.repair_effect if part.repair_effect is None else part.repair_effect
        effect = {1.0: "perfect", 0.0: "minimal"}.get(effect, effect)  # type: ignore[arg-type]

        if not service_cost or not failure_cost:
            reasons[name] = "it needs the cost of both a repair and a service"
        elif part.test:
            reasons[name] = "its failures are unseen"
        elif not isinstance(effect, str) or part.service.effect not in ("perfect", 1):
            reasons[name] = "its repair or its service is imperfect"
        else:
            row: dict[str, Any] = {"now": f"{part.service.every:,.6g} by {part.service.policy}"}
            costs = {"service_cost": service_cost, "failure_cost": failure_cost}
            for policy in ("age", "calendar"):
                best = best_interval(part.failure, policy=policy, repair_effect=effect, **costs)
                pace = part.duty_cycle if policy == "calendar" else 1.0
                pays = best.pays and pace > 0
                row[f"best by {policy}"] = best.interval / pace if pays else "none pays"
                row[f"saving by {policy} (%)"] = 100 * best.saving
            rows[name] = row
    return pd.DataFrame.from_dict(rows, orient="index").rename_axis("component"), reasons


def show_service_intervals(found: Findings) -> None:
    """The service intervals that cost least, where the model has costs."""
    if found.plant is None:
        return
    table, reasons = service_intervals(found.plant)
    if len(table):
        say(
            f"The {found.with_unit('intervals')} that cost least in the long run, and what each "
            "saves against running to failure. Each component is taken alone, with no waiting for "
            "crews or spares, and downtime is charged only for a single point of failure. To "
            "confirm a change on the whole plant, compare the two models with the study "
            "design_options."
        )
        show(table, "service_intervals", digits=3, rows=20)
    for reason in dict.fromkeys(reasons.values()):
        names = wording.joined(name for name in reasons if reasons[name] == reason)
        say(f"No best interval is given for {names}: {reason}.")


def show_assumptions(found: Findings) -> None:
    """The rules of the model, its single points of failure, and what its components share."""
    model = found.model

    def listed(stage: systems.System | systems.Phase) -> str:
        return wording.joined(single_points_of_failure(stage), most=30) or "none"

    if isinstance(model, systems.Mission):
        phases = model.phases[:_MOST_PHASES]
        points = "; ".join(f"in {phase.name}, {listed(phase)}" for phase in phases)
    else:
        points = listed(model)
    say(words.rules(model), f"Single points of failure: {points}.")


def components_table(found: Findings) -> pd.DataFrame:
    """The components, with the description first and the rarer keys in one column, to fit A4."""
    table = found.model.to_frame()
    main = [
        name
        for name in ("description", "failure", "mean life", "repair", "mean repair")
        if name in table
    ]
    rest = table.drop(columns=main)
    table = table[main].fillna({"description": ""})
    if rest.shape[1]:
        table["other settings"] = [_in_words(row) for _, row in rest.iterrows()]
    return table.rename(
        columns={mean: found.with_unit(mean) for mean in ("mean life", "mean repair")}
    )


def _in_words(row: pd.Series) -> str:
    entries = []
    for key, value in row.items():
        if not isinstance(value, float | int):
            entries.append(f"{key} {value}")
        elif not math.isnan(value) and (value or not str(key).endswith("cost")):
            entries.append(f"{key} {value:,.10g}")
    return "; ".join(entries)


def shared_table(plant: systems.System) -> pd.DataFrame:
    """The settings of the crews, spares, groups and shutdowns."""
    rows = {}
    for name, crew in plant.crews.items():
        rows[f"crew {name}"] = f"{wording.counted(crew.size, 'job')} at a time"
    for name, spare in plant.spares.items():
        rows[f"spare {name}"] = f"{spare.stock} in stock; lead time {spare.lead_time}"
    for name, group in plant.standby.items():
        rows[f"standby {name}"] = (
            f"{group.needed} running of {wording.joined(group.members)}; "
            f"dormancy {group.dormancy:g}; failure to start {group.start_failure:g}"
        )
    for name, cause in plant.common_causes.items():
        rows[f"common cause {name}"] = f"{wording.joined(cause.members)}; beta {cause.beta:g}"
    for name, stop in plant.shutdowns.items():
        renewed = "everything" if stop.renews is None else wording.joined(stop.renews) or "nothing"
        rows[f"shutdown {name}"] = (
            f"every {stop.every:,.6g}; lasts {stop.duration}; renews {renewed}"
        )
    if plant.demand:
        rows["demand"] = f"{plant.demand:,.10g}"
    if plant.downtime_cost:
        rows["downtime cost"] = f"{plant.downtime_cost:,.10g} for each unit of time"
    return pd.DataFrame({"setting": rows}).rename_axis("shared")
