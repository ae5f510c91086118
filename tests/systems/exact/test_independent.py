"""The direct route for plain block diagrams gives what the general route does."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

import relbench as rb
from relbench import systems
from relbench.systems import Component, System
from relbench.systems._exact import measures

LIVES = [
    rb.Weibull(shape=1.8, scale=900),
    rb.Exponential(mean=1e9),
    rb.Lognormal(mu=6, sigma=1),
    rb.Fixed(400),
    stats.fisk(3, scale=700),
]
REPAIRS = [rb.Exponential(mean=20), rb.Fixed(100), rb.Fixed(0)]
STRUCTURES = ["d & (c | b) & a", "at_least(2, a, b, c) | d", "a & b | c & d | a & d"]

components = st.builds(
    Component,
    st.sampled_from(LIVES),
    st.sampled_from(REPAIRS),
    age=st.sampled_from([0, 150]),
    duty_cycle=st.sampled_from([1, 0.5]),
)


def with_idle_crew(model):
    """The same system with a crew that makes nobody wait, which sends it by the general route."""
    parts = {name: replace(part, crew="all") for name, part in model.components.items()}
    return replace(model, components=parts, crews={"all": {"size": len(parts)}})


def assert_same_table(direct, general):
    pd.testing.assert_frame_equal(direct.sort_index(), general.sort_index(), rtol=1e-9, atol=0)


@settings(max_examples=25, deadline=None)
@given(st.sampled_from(STRUCTURES), st.lists(components, min_size=4, max_size=4))
def test_it_agrees_with_the_general_route(structure, parts):
    model = System(structure, dict(zip("abcd", parts, strict=True)))
    crewed = with_idle_crew(model)

    direct = systems.steady_state(model)
    general = systems.steady_state(crewed)
    for name in ("availability", "unavailability", "frequency", "production", "cost_rate"):
        assert getattr(direct, name) == pytest.approx(getattr(general, name), rel=1e-9, abs=0)
    assert direct.method == general.method
    assert_same_table(direct.importance, general.importance)

    times = [0, 1, 250, 400, 3000]
    direct = systems.reliability(model, times)
    general = systems.reliability(crewed, times)
    np.testing.assert_allclose(direct.point, general.point, rtol=1e-9)
    np.testing.assert_allclose(direct.unreliability, general.unreliability, rtol=1e-9)
    assert direct.method == general.method

    assert_same_table(*(systems.importance(each, 300, repair=False) for each in (model, crewed)))


def test_a_component_without_a_repair_is_down_in_the_long_run():
    parts = {"a": Component(mtbf=90, mttr=10), "b": Component(mtbf=5000)}
    steady = systems.steady_state(System("a | b", parts))
    assert (steady.unavailability, steady.frequency) == pytest.approx((0.1, 0.01))


def test_a_plain_diagram_is_not_cut_into_parts(monkeypatch):
    monkeypatch.delattr(measures, "compile_system")
    model = System("a | b", dict.fromkeys("ab", Component(mtbf=90, mttr=10)), downtime_cost=300)
    failed = 1 - np.exp(-1)

    steady = systems.steady_state(model)
    assert (steady.unavailability, steady.cost_rate) == pytest.approx((0.01, 3))
    assert systems.reliability(model, 90).unreliability == pytest.approx(failed**2)
    assert systems.importance(model, 90, repair=False).birnbaum["a"] == pytest.approx(failed)


@pytest.mark.parametrize("repair", [10, 0.01])
def test_the_error_of_fixed_cycles_holds_the_truth(repair):
    part = Component(rb.Fixed(100 - repair), rb.Fixed(repair))
    steady = systems.steady_state(System("a | b", {"a": part, "b": part}))
    assert abs(steady.unavailability - repair / 100) <= steady.error + np.finfo(float).eps


def test_every_result_has_cautions():
    model = System("a", {"a": Component(mtbf=90, mttr=10)})
    results = [
        systems.reliability(model, 1),
        systems.simulate(model, 1, runs=10, method="components"),
        systems.best_interval(LIVES[0], service_cost=1, failure_cost=5),
    ]
    assert [result.cautions for result in results] == [()] * 3
