"""The study of a Markov model: its defaults, and its results in words."""

from __future__ import annotations

import re

import numpy as np
import pandas as pd
from scipy.sparse import csgraph

from relbench import markov
from relbench.core import _drawing as drawing
from relbench.core._errors import InputError
from relbench.core._tables.questions import spell
from relbench.workbench._notebook import wording
from relbench.workbench._notebook.display import say, show
from relbench.workbench._notebook.study import Study

_DOWN_NAME = re.compile(
    r"((system|all|both|total)[ _-]?)?(down|fail|failed|failure|outage|unavailable)", re.IGNORECASE
)


class MarkovModel(Study):
    """Availability and reliability from a table of transitions."""

    example_file = "markov_power_supply.csv"
    example_note = "This is the example power supply, whose numbers are synthetic."
    column_parameters = ("source", "target", "rate", "name")
    reader_parameters = ("down", "initial", "parameters", "time_unit")

    _why_down = "as given"

    def read(self) -> markov.Chain:
        return markov.read_chain(self.file, **self.options)

    def down_states(self, chain: markov.Chain) -> list[object]:
        """The states given as down, or else those named so, or else those with no way out."""
        if chain.down:
            is_given = self.values["down"] or "up" in self.options
            self._why_down = "as given" if is_given else "by the file's labels"
            return list(chain.down)
        if named := _named_down(chain):
            self._why_down = "judging by the names"
            return named
        self._why_down = "since there is no way out"
        return _absorbing(chain)

    def horizon(self, chain: markov.Chain, steady: markov.SteadyState) -> float:
        """The period that was asked for, or else a round one that shows the chain settle."""
        horizon = self.values["horizon"]
        if horizon is None:
            horizon = _default_horizon(chain, steady)
        if not horizon > 0:
            raise InputError(f"horizon must be positive, not {horizon}")
        return self.hold("horizon", horizon, chain.time_unit)

    def can_rank(self, chain: markov.Chain, result: markov.Availability) -> bool:
        """Whether there is downtime to explain, and every rate can be ranked in seconds."""
        transitions = chain.to_frame()
        named = "name" in transitions and transitions["name"].ne("").all()
        rates = transitions["name"].nunique() if named else len(transitions)
        rates += len(chain.parameters)
        affordable = rates <= 2000 and rates * len(chain.states) ** 3 < 4e9
        return affordable and result.mean_unavailability > 0

    def answer_availability(
        self,
        chain: markov.Chain,
        steady: markov.SteadyState,
        result: markov.Availability,
        survival: markov.Reliability,
        life: float,
        ranking: markov.Sensitivity | None,
    ) -> None:
        """The first screen, for a chain with down states."""
        unit = chain.time_unit
        period = wording.span(result.times[-1], unit, digits=10)
        first = (
            f"Over its first {period} the system is available {wording.percent(result.mean)} of "
            f"the time, a mean unavailability of {result.mean_unavailability:.3g}. The chance that "
            f"it fails in that period is {survival.unreliability[-1]:.3g}."
        )

        long_run = f"In the long run the system's unavailability is {steady.unavailability:.3g}"
        if steady.frequency and wording.per_year(steady.frequency, unit):
            downtime = wording.downtime_a_year(steady.unavailability)
            long_run += f": it is down {downtime}, with {wording.how_often(steady.frequency, unit)}"
        if np.isfinite(life):
            long_run += f". The mean time to its first failure is {wording.span(life, unit)}."
        else:
            long_run += ". It may never fail, so it has no mean time to failure."

        # The long run says little about a system that ends up down for good.
        paragraphs = (long_run, first) if steady.frequency else (first, long_run)
        self.answer(
            *paragraphs,
            "" if ranking is None else _strongest_rate(ranking),
            f"{_start(chain)} It counts as down in {wording.quoted(chain.down)}, "
            f"{self._why_down} (parameter down).{'' if unit else _no_unit()}",
            figure=result.plot(),
            name="availability",
            cautions=_cautions(chain),
        )

    def answer_states(self, chain: markov.Chain, steady: markov.SteadyState) -> None:
        """The first screen, for a chain in which no state is down."""
        likeliest = steady.probabilities.argmax()
        self.answer(
            f"In the long run the most probable state is “{chain.states[likeliest]}”, with "
            f"probability {steady.probabilities[likeliest]:.4g}. {_start(chain)}",
            "No state is marked as down, so this report gives no availability. To get it, set the "
            f"parameter down to some of {wording.quoted(chain.states)}.",
            figure=steady.plot(),
            name="long_run",
            cautions=_cautions(chain),
        )

    def show_over_time(
        self,
        chain: markov.Chain,
        steady: markov.SteadyState,
        result: markov.Availability,
        survival: markov.Reliability,
    ) -> None:
        """The curves at eleven times, and the totals of the period."""
        unit = chain.time_unit or "time units"
        table = result.to_frame().drop(columns="availability")
        table["unreliability"] = survival.unreliability
        say(
            "Interval unavailability is the mean up to the time. "
            "Unreliability is the chance of at least one failure by then."
        )
        show(table.iloc[::10].rename_axis(f"time ({unit})"), "availability", digits=3)

        downtime = result.mean_unavailability * result.times[-1]
        summary = {
            "expected failures in the period": result.failures,
            f"expected downtime in the period ({unit})": downtime,
        }
        if steady.frequency:
            summary[f"uptime per failure, long run ({unit})"] = steady.mean_up_time
            summary[f"downtime per failure, long run ({unit})"] = steady.mean_down_time
        show(summary, "summary", digits=3)

    def show_states(
        self, chain: markov.Chain, steady: markov.SteadyState, states: markov.Transient
    ) -> None:
        """The probability of each state at the end of the period, and in the long run."""
        end = f"at {states.times[-1]:,.10g} {chain.time_unit or 'time units'}"
        columns = {end: states.probabilities[-1], "long run": steady.probabilities}
        table = pd.DataFrame(columns, pd.Index(chain.states, name="probability of"))
        show(table, "states", rows=30)

    def show_ranking(self, ranking: markov.Sensitivity | None) -> None:
        """The rates by their effect on the downtime."""
        if ranking is None:
            say(
                "There is no ranking: the model has no downtime, or is too large to rank every "
                "rate here. The function markov.sensitivity takes a choice of rates."
            )
            return

        say("An elasticity is the change in the downtime, in percent, for 1% more of a rate.")
        ax = ranking.plot()
        drawing.resize(ax, (7.2, 1.0 + 0.3 * len(ax.patches)))
        show(ax, "sensitivity")
        table = ranking.to_frame()[["value", "elasticity"]].round({"elasticity": 4})
        show(table, "sensitivity", digits=3, rows=15)

    def check_accuracy(self, chain: markov.Chain, states: markov.Transient) -> None:
        """State the solver's error, and confirm it by a second route if the chain is small."""
        if states.relative_error:
            bound = max(1e-9, 10 ** np.ceil(np.log10(states.relative_error)))
            accuracy = (
                f"Each probability above 1e-30 has an estimated error below {bound:.0e} of itself."
            )
        else:
            bound = states.absolute_error
            accuracy = f"The probabilities have an estimated error below {bound:.0e} in all."

        if len(chain.states) <= 40:
            truth = markov.transient(chain, None, states.times[-1], method="reference")
            np.testing.assert_allclose(
                states.probabilities[-1], truth.probabilities[0], rtol=1e-9, atol=1e-39
            )
            accuracy += " Integer arithmetic to 100 places confirms this at the end of the period."
        say(accuracy)


def _named_down(chain: markov.Chain) -> list[object]:
    return [state for state in chain.states if _DOWN_NAME.fullmatch(str(state))]


def _absorbing(chain: markov.Chain) -> list[object]:
    return [chain.states[i] for i in np.flatnonzero(chain.generator.diagonal() == 0)]


def _default_horizon(chain: markov.Chain, steady: markov.SteadyState) -> float:
    """The first round time by which every state is within 1% of its limit."""
    # A system that ends up down for good is best seen over about one life.
    if chain.down and steady.availability == 0 and (life := markov.mean_time_to_failure(chain)):
        return float(f"{life:.0e}")

    exit_rates = -chain.generator.diagonal()
    exit_rates = exit_rates[exit_rates > 0] if exit_rates.any() else np.ones(1)
    five_longest_stays = float(f"{5 / exit_rates.min():.0e}")
    if len(chain.states) > 1000:
        return five_longest_stays

    shortest_stay = 10 ** np.floor(-np.log10(exit_rates.max()))
    trials = shortest_stay * np.outer(10.0 ** np.arange(18), [1, 2, 5]).ravel()
    gaps = abs(markov.transient(chain, None, trials).probabilities - steady.probabilities)
    allowed = 0.01 * np.where(steady.probabilities, steady.probabilities + 1e-20, 1)
    settled = (gaps <= allowed).all(axis=1)
    return float(trials[settled][0]) if settled.any() else five_longest_stays


def _no_unit() -> str:
    option = spell(time_unit="h")
    return f" The rates name no unit of time; for yearly figures, set {option} or the like."


def _start(chain: markov.Chain) -> str:
    return f"The system starts in “{chain.states[chain.initial.argmax()]}”."


def _strongest_rate(ranking: markov.Sensitivity) -> str:
    name, elasticity = next(iter(ranking.elasticity.items()))
    direction = "more" if elasticity > 0 else "less"
    return (
        f"The rate that matters most is “{name}”: 1% more of it gives "
        f"{abs(elasticity):.2g}% {direction} downtime."
    )


def _cautions(chain: markov.Chain) -> list[str]:
    """The signs of a misspelt state or a forgotten transition."""
    cautions = []
    steps = csgraph.dijkstra(abs(chain.generator), indices=chain.initial.argmax(), unweighted=True)
    if unreached := [chain.states[i] for i in np.flatnonzero(np.isinf(steps))]:
        names = wording.quoted(unreached)
        cautions.append(f"Out of reach from the start, so check the spelling: {names}.")
    if absorbing := _absorbing(chain):
        cautions.append(f"There is no way out of {wording.quoted(absorbing)}.")
    return cautions
