"""Model format 2, and the files of format 1 that the first release wrote."""

import contextlib
import tomllib
from dataclasses import replace
from pathlib import Path

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import relbench as rb
from relbench import systems
from relbench.systems import Component, System

PLANT = """format = 2
structure = "feed & pumps & (train_1 | train_2) & (sensor_1 | sensor_2)"
demand = 100
downtime_cost = 2000
crews.mechanics = { size = 1 }
spares.seal = { stock = 2, lead_time = { distribution = "exponential", mean = 500 } }
standby.pumps = { members = ["pump_a", "pump_b"], needed = 1, dormancy = 0.1, start_failure = 0.02 }
common_causes.sensors = { members = ["sensor_1", "sensor_2"], beta = 0.05 }
shutdowns.overhaul = { every = 8760, first = 8640, duration = 120, renews = ["feed"] }
[components]
feed = { mtbf = 5000, repair = { distribution = "lognormal", mean = 8, sd = 4 } }
pump_a = { mtbf = 900, mttr = 30 }
pump_b = { mtbf = 901 }
sensor_1 = { mtbf = 200000, mttr = 8, test = { every = 8760, first = 4380 } }
sensor_2 = { mtbf = 2e5, mttr = 9, test = { every = 8760, coverage = 0.9, duration = 2 } }
train_2 = { failure = { distribution = "weibull", beta = 2.5, eta = 2000 }, capacity = 60 }
[components.train_1]
failure = { distribution = "weibull", shape = 2.5, scale = 2000 }
mttr = 48
crew = "mechanics"
priority = 1
spare = "seal"
service = { every = 1000, policy = "age", duration = 8, effect = "perfect" }
capacity = 50
costs = { repair = 5000, service = 800 }
"""


@pytest.fixture
def load(tmp_path):
    def read(text):
        (path := tmp_path / "plant.toml").write_bytes(text.encode("utf-8", "replace"))
        return systems.load(path)

    return read


def test_a_plant_loads_as_python_builds_it_and_saves_whole(load, tmp_path):
    plant = load(PLANT)
    assert plant.components["train_1"] == Component(
        rb.Weibull(shape=2.5, scale=2000),
        rb.Exponential(mean=48),
        crew="mechanics",
        priority=1,
        spare="seal",
        service=systems.Service(1000, duration=rb.Fixed(8)),
        capacity=50,
        costs=systems.Costs(repair=5000, service=800),
    )
    assert plant.components["train_2"].failure == plant.components["train_1"].failure
    repair = plant.components["feed"].repair
    assert (repair.mean, repair.sd) == pytest.approx((8, 4))
    assert plant.spares == {"seal": systems.Spare(2, rb.Exponential(mean=500))}
    assert "standby pumps: 1 of pump_a, pump_b" in repr(plant)

    systems.save(plant, tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_text().startswith("format = 2")
    assert systems.load(tmp_path / "copy.toml") == plant == replace(plant)


def test_save_writes_format_1_where_that_holds_the_model(load, tmp_path):
    model = load('format = 2\nstructure = "a"\ncomponents.a = { mtbf = 9, mttr = 1 }')
    systems.save(model, tmp_path / "copy.toml")
    assert (tmp_path / "copy.toml").read_text().startswith("format = 1")
    assert systems.load(tmp_path / "copy.toml") == model


@pytest.mark.parametrize("name", ["system.toml", "mission.toml"])
def test_a_file_of_the_first_release_opens_whole(name, tmp_path):
    path = Path(__file__).parent / "released" / name
    systems.save(systems.load(path), tmp_path / name)
    assert tomllib.loads((tmp_path / name).read_text()) == tomllib.loads(path.read_text())


@pytest.mark.parametrize(
    ("old", "new", "words"),
    [
        ("format = 2", "format = 1", "demand is a key of format 2"),
        ("size = 1", "size = 0", "crews.mechanics: size must be a whole number"),
        ("size = 1", "sise = 1", "crews.mechanics: unknown key 'sise'. Did you mean 'size'"),
        ('crew = "mechanics"', 'crew = "mechanic"', "train_1: unknown crew.*mean 'mechanics'"),
        ('crew = "mechanics"', "", "train_1: priority has no effect without a crew"),
        ('crew = "mechanics"\npriority = 1', "", "crews.mechanics has no effect"),
        ('spare = "seal"', "", "spares.seal has no effect"),
        ("stock = 2, ", "", "spares.seal: the key 'stock' is missing"),
        ("mean = 500 ", "mean = -1 ", "spares.seal.lead_time: mean must be positive"),
        ("& pumps", "& (pump_a | pump_b)", "standby.pumps: the group is not used"),
        ("& pumps", "& pumps & pump_a", "'pump_a' cannot be in the structure as well"),
        ('"pump_b"]', '"pump_c"]', "standby.pumps: unknown component 'pump_c'"),
        ('"pump_b"]', '"pump_a"]', "more than once"),
        ("needed = 1", "needed = 2", "none would stand by"),
        ("dormancy = 0.1", "dormancy = 10", "dormancy must be from 0 to 1"),
        ("2e5", "3e5", "common_causes.sensors: .*same exponential life"),
        ("beta = 0.05", "beta = 0.05, beta_detected = 0.1", "beta_detected has no effect"),
        ('["feed"]', '["fead"]', "shutdowns.overhaul.renews: unknown component 'fead'"),
        ("duration = 120", "duration = 9000", "must be shorter than every"),
        ("duration = 120", 'duration = "5 d"', "duration must be a number"),
        ("demand = 100", "", "capacity has no effect without a demand"),
        ("(train_1 | train_2)", "(train_1 | train_1 & train_2)", "'train_1' would count twice"),
        ('policy = "age"', "first = 5", "first has no effect on a service by age"),
        ('"age"', '"calender"', "train_1: service: .*Did you mean 'calendar'"),
        ("service = { every = 1000, ", "service = { ", "the key 'every' is missing"),
        ("mtbf = 901", "mtbf = 901, test.every = 5", "pump_b: test has no effect without a repair"),
        ("mtbf = 901", "mtbf = 901, costs.service = 5", "costs.service has no effect"),
        ("mtbf = 901", "mtbf = 901, repair_effect = 0", "repair_effect has no effect"),
        ("mtbf = 901", "mttr = 5", "pump_b: the key 'failure' is missing"),
        ("mttr = 48", "mtbf = 48", "give failure or mtbf, not both"),
        ("beta = 2.5", "beta = 2.5, shape = 2", "give only one"),
        ("sd = 4", "sigma = 4", "mu and sigma, or mean and sd"),
    ],
)
def test_fault_names_file_and_key(load, old, new, words):
    assert old in PLANT
    with pytest.raises(rb.InputError, match=f"plant.toml: .*{words}"):
        load(PLANT.replace(old, new))


def test_save_refuses_a_file_that_load_would_refuse(tmp_path):
    model = System("a", {"a": Component(mtbf=5)}, repair_effect="minimal", downtime_cost=1)
    with pytest.raises(rb.InputError, match="repair_effect has no effect"):
        systems.save(model, tmp_path / "plant.toml")


@settings(max_examples=300, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    st.integers(0, len(PLANT)),
    st.integers(0, 12),
    st.text(max_size=4) | st.sampled_from(["[]", "{}", "1e999", "nan", "true", "9" * 400, "0"]),
)
def test_only_input_errors_escape_the_loader(load, start, length, noise):
    with contextlib.suppress(rb.InputError):
        assert load(PLANT[:start] + noise + PLANT[start + length :]).components


@pytest.mark.parametrize("setting", ["age = 500", "repair_effect = 0.5", "service.every = 50"])
def test_a_key_about_wear_is_warned_of_on_an_exponential_life(load, setting):
    text = f'format = 2\nstructure = "a"\ncomponents.a = {{ mtbf = 90, mttr = 1, {setting} }}'
    with pytest.warns(rb.DataWarning, match=r"^plant.toml: \w+ changes nothing for 'a'"):
        model = load(text)
    assert systems.steady_state(model).unavailability == pytest.approx(1 / 91)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "setting",
    ["service = { every = 50, duration = 1 }, age = 20", "service.every = 50, costs.service = 3"],
)
def test_a_service_that_takes_time_or_money_is_not(load, setting):
    text = f'format = 2\nstructure = "a"\ncomponents.a = {{ mtbf = 90, mttr = 1, {setting} }}'
    assert load(text).components["a"].service.every == 50


def test_a_mission_refuses_a_priority_without_asking_for_a_crew(load):
    phase = 'duration = 1, structure = "a", components.a = { mtbf = 9, priority = 1 }'
    with pytest.raises(rb.InputError, match="priority is for ordinary systems"):
        load(f"format = 2\nphases = [{{ {phase} }}]")
