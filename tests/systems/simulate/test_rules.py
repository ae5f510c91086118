"""The rules of plants, on histories with fixed times that can be followed by hand."""

from dataclasses import replace

import pytest

import relbench as rb
from relbench import systems
from relbench.systems import (
    Component,
    Crew,
    ProofTest,
    Service,
    Shutdown,
    Spare,
    Standby,
    System,
)

FITTER = {"fitter": Crew(1)}


def part(life, repair=None, **options):
    return Component(rb.Fixed(life), None if repair is None else rb.Fixed(repair), **options)


def story(model, horizon, name):
    """A component's states, each with the time at which it began."""
    periods = systems.timeline(model, horizon, seed=1).to_frame().query("component == @name")
    assert periods["end"].iloc[-1] == horizon
    return ", ".join(f"{row.start:g} {row.state}" for row in periods.itertuples())


def totals(model, times):
    return systems.simulate(model, times, runs=3, seed=1)


def test_a_crew_takes_priority_then_the_longest_wait_and_is_not_interrupted():
    parts = {
        "first": part(100, 10, crew="fitter"),
        "late": part(102, 10, crew="fitter"),
        "early": part(101, 10, crew="fitter"),
        "urgent": part(103, 10, crew="fitter", priority=2),
    }
    model = System(" & ".join(parts), parts, crews=FITTER)
    assert (
        story(model, 150, "urgent")
        == "0 running, 103 waiting for a crew, 110 in repair, 120 running"
    )
    assert "120 in repair" in story(model, 150, "early")
    assert "130 in repair" in story(model, 150, "late")

    crew = totals(model, 135).crews.loc["fitter"]
    assert crew[["utilization", "jobs", "mean wait"]].tolist() == pytest.approx(
        [35 / 135, 4, 54 / 4]
    )


def test_a_crew_chooses_among_all_that_ask_at_one_instant():
    parts = {"a": part(5, 1, crew="fitter"), "b": part(5, 1, crew="fitter", priority=1)}
    model = System("a | b", parts, crews=FITTER)
    assert story(model, 8, "b") == "0 running, 5 in repair, 6 running"


def test_a_component_keeps_running_while_it_waits_for_a_service_and_may_fail():
    serviced = part(30, 5, crew="fitter", service=Service(20, duration=2))
    for repair, expected in [
        (10, "0 running, 25 being serviced, 27 running"),
        (20, "0 running, 30 waiting for a crew, 35 in repair, 40 running"),
    ]:
        parts = {"a": serviced, "b": part(15, repair, crew="fitter")}
        assert story(System("a | b", parts, crews=FITTER), 41, "a") == expected


def test_a_crew_is_asked_only_once_the_spare_has_come():
    parts = {"a": part(10, 2, crew="fitter", spare="seal"), "b": part(28, 5, crew="fitter")}
    model = System("a & b", parts, crews=FITTER, spares={"seal": Spare(1, 20)})
    assert story(model, 40, "a") == (
        "0 running, 10 in repair, 12 running, 22 waiting for a spare, 30 waiting for a crew, "
        "33 in repair, 35 running"
    )
    spare = totals(model, 40).spares.loc["seal"]
    assert spare[["demands", "stock-outs", "mean wait"]].tolist() == [2, 1, 4]


def test_the_member_that_has_waited_longest_starts_and_ages_at_its_dormancy():
    parts = dict.fromkeys("abc", part(10, 1))
    model = System("g", parts, standby={"g": Standby(["a", "b", "c"], dormancy=0.2)})
    assert story(model, 20, "b") == "0 standing by, 10 running, 18 in repair, 19 standing by"
    assert story(model, 20, "c") == "0 standing by, 18 running"
    assert totals(model, 1000).mean == 1


def test_a_failure_to_start_is_a_system_failure_but_a_return_from_work_has_no_risk():
    parts = {"a": part(100, 1, service=Service(10, duration=3)), "b": part(100, 5)}
    model = System("g", parts, standby={"g": Standby(["a", "b"], start_failure=1)})
    assert story(model, 20, "a") == "0 running, 10 being serviced, 13 running"
    assert story(model, 20, "b") == "0 standing by, 10 in repair, 15 standing by"
    result = totals(model, [9, 20])
    assert result.failure_share["b"] == result.failures == 1
    assert result.reliability.tolist() == [1, 0]


def test_a_service_by_age_counts_running_since_a_service_or_a_perfect_repair():
    service = Service(10, duration=1)
    slow = System("a", {"a": part(99, 1, service=service, age=4, duty_cycle=0.5)})
    assert story(slow, 33.5, "a") == "0 running, 12 being serviced, 13 running, 33 being serviced"
    renewed = System("a", {"a": part(8, 1, service=service)})
    assert "service" not in story(renewed, 100, "a")
    patched = System("a", {"a": part(8, 1, service=service, repair_effect=0.5)})
    assert story(patched, 11.5, "a") == "0 running, 8 in repair, 9 running, 11 being serviced"


def test_a_service_by_calendar_is_skipped_while_down_and_may_be_imperfect():
    service = Service(10, policy="calendar", first=5, duration=1, effect=0.2)
    model = System("a", {"a": part(12, 3, service=service)})
    assert story(model, 25.5, "a") == (
        "0 running, 5 being serviced, 6 running, 14 in repair, 17 running, 25 being serviced"
    )


def test_a_shutdown_stops_all_ageing_and_renews_whatever_the_state():
    parts = {"kept": part(12, 1), "new": part(12, 1), "dead": part(3), "slow": part(4, 50)}
    stop = Shutdown(100, 5, first=10, renews=["new", "dead", "slow"])
    model = System(" | ".join(parts), parts, shutdowns={"overhaul": stop})
    assert story(model, 17.5, "kept") == "0 running, 17 in repair"
    assert story(model, 27.5, "new") == "0 running, 27 in repair"
    assert story(model, 20, "dead") == "0 running, 3 failed, 15 running, 18 failed"
    assert story(model, 18, "slow") == "0 running, 4 in repair, 15 running"
    assert story(model, 20, "(system)") == "0 running, 10 planned stop, 15 running"
    result = totals(model, 20)
    assert (result.planned, result.mean, result.failures) == (0.25, 0.75, 0)


def test_a_shutdown_frees_the_crew_and_leaves_an_ordered_part_for_the_next_failure():
    parts = {"a": part(10, 90, crew="fitter"), "b": part(11, 1, crew="fitter")}
    stop = Shutdown(100, 1, first=20, renews=["a"])
    model = System("a & b", parts, crews=FITTER, shutdowns={"overhaul": stop})
    assert story(model, 25, "b") == "0 running, 11 waiting for a crew, 21 in repair, 22 running"

    parts = {"a": part(10, 1, spare="seal")}
    model = System("a", parts, spares={"seal": Spare(0, 15)}, shutdowns={"overhaul": stop})
    assert story(model, 57.5, "a") == (
        "0 running, 10 waiting for a spare, 21 running, 31 in repair, 32 running, "
        "42 waiting for a spare, 57 in repair"
    )


def test_a_test_takes_a_unit_down_and_finds_a_failure_at_its_end():
    model = System("a", {"a": part(15, 3, test=ProofTest(10, duration=1))})
    assert story(model, 25, "a") == (
        "0 running, 10 under test, 11 running, 16 failed unseen, 21 in repair, 24 running"
    )
    downtime = totals(model, 25).downtime["unavailability"] * 25
    assert downtime.tolist() == pytest.approx([3, 0, 0, 5, 1])


def test_downtime_is_planned_only_while_failures_alone_would_not_cause_it():
    parts = {"a": part(99, service=Service(10, duration=4)), "b": part(12, 5)}
    result = totals(System("a & b", parts), 20)
    assert result.downtime["unavailability"].tolist() == pytest.approx([0.25, 0, 0, 0, 0.1])
    assert result.failures == 0  # b failed while the system was already down

    resting = totals(System("a & b", parts, ages_while_down=False), 20)
    assert (resting.planned, resting.mean, resting.failures) == pytest.approx((0.2, 0.6, 1))


def test_downtime_is_shared_among_the_failed_units_that_keep_the_system_down():
    parts = {"a": part(1, 90, crew="fitter"), "b": part(2, 90, crew="fitter")}
    parts |= {"c": part(1, 1, test=ProofTest(99)), "d": part(999)}
    model = System("(a | b) & (c | d)", parts, crews=FITTER)
    shares = systems.simulate(model, 10, runs=10_000, seed=1).downtime["share"]
    assert shares["unseen"] == 0
    assert abs(shares["waiting for a crew"] - 0.5) < 4.5 * 0.5 / 10_000**0.5


@pytest.mark.parametrize(
    ("logic", "shares"),
    [
        ("a | b | c", [1, 0.5, 0.3]),
        ("a & b & c", [0.2, 0, 0]),
        ("at_least(2, a, b, c)", [1, 0.5, 0]),
        ("at_least(3, a, b, c)", [1, 0, 0]),
        ("a | b & c", [0.8, 0.2, 0]),
    ],
)
def test_capacities(logic, shares):
    parts = {"a": part(1, capacity=60), "b": part(2, capacity=20), "c": part(9, capacity=30)}
    assert totals(System(logic, parts, demand=100), 3).production == pytest.approx(sum(shares) / 3)


def test_only_running_members_deliver_and_a_wide_plant_adds_up():
    parts = {"a": part(1, capacity=80), "b": part(9, capacity=40)}
    model = System("g", parts, standby={"g": Standby(["a", "b"])}, demand=100)
    assert totals(model, 2).production == pytest.approx(0.6)

    farm = {f"t{i}": part(i + 1, capacity=1) for i in range(100)}
    assert totals(System(" | ".join(farm), farm, demand=100), 100).production == pytest.approx(
        0.505
    )


def test_a_repair_under_way_holds_its_crew_and_its_place_in_a_group():
    parts = {"a": part(99, 10, crew="fitter", down_for=4), "b": part(3, 1, crew="fitter")}
    model = System("g", parts, crews=FITTER, standby={"g": Standby(["a", "b"])})
    assert story(model, 8, "a") == "0 in repair, 6 running"
    assert story(model, 8, "b") == "0 running, 3 waiting for a crew, 6 in repair, 7 standing by"
    assert totals(System("a", {"a": replace(parts["a"], crew=None)}), 9).reliability[0] == 0


def test_a_timeline_shows_an_outage_of_no_length_and_draws_every_state():
    model = System("a", {"a": part(5, 0)})
    assert story(model, 7, "a") == "0 running, 5 in repair, 5 running"
    ax = systems.timeline(model, 7).plot()
    assert [text.get_text() for text in ax.get_legend().texts] == ["running", "in repair", "failed"]
    with pytest.raises(rb.InputError, match="shorter horizon"):
        systems.timeline(model, 5e6)


def test_a_service_whose_crew_comes_takes_the_place_of_a_test():
    upkeep = {"service": Service(12, duration=3), "test": ProofTest(100, first=15, duration=10)}
    parts = {"busy": part(10, 10, crew="fitter"), "a": part(500, 1, crew="fitter", **upkeep)}
    model = System("busy | a", parts, crews=FITTER)
    assert story(model, 28, "a") == "0 running, 15 under test, 20 being serviced, 23 running"


def test_a_failure_that_is_due_as_a_shutdown_starts_waits_for_its_end():
    model = System("a", {"a": part(50, 5)}, shutdowns={"stop": Shutdown(50, 10, renews=[])})
    assert story(model, 70, "a") == "0 running, 60 in repair, 65 running"


def test_a_failure_to_start_for_a_service_is_a_system_failure():
    parts = {"duty": part(500, 1, service=Service(50, duration=5)), "spare": part(500, 20)}
    model = System("pair", parts, standby={"pair": Standby(["duty", "spare"], start_failure=1)})
    assert totals(model, 60).failures == 1
