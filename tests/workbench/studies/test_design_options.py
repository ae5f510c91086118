"""The wording of the study design_options."""

import pytest

from relbench import systems
from relbench.workbench._studies.design_options import _cheapest, _key_in_words


@pytest.mark.parametrize(
    ("key", "words"),
    [
        ("spares.seal kit.stock", "spare seal kit: stock"),
        ("components.P_1.a", "component P_1.a"),
        ("components.P_1.a.service.every", "component P_1.a: service every"),
        ("components.age", "component age"),
        ("downtime_cost", "downtime cost"),
        ("phases.take_off.duration", "phases.take_off.duration"),
    ],
)
def test_a_key_in_words_keeps_the_users_names(key, words):
    assert _key_in_words(key) == words


@pytest.mark.parametrize("price", [0, 50])
def test_the_cheapest_says_if_downtime_is_free(price):
    pump = systems.Component(mtbf=2000, mttr=24, costs={"repair": 100})
    models = {
        "one": systems.System("a", {"a": pump}, downtime_cost=price),
        "two": systems.System("a | b", {"a": pump, "b": pump}, downtime_cost=price),
    }
    said = _cheapest(systems.compare(models, 8760))
    assert ("“two”" if price else "“one”") in said
    assert ("no model has a downtime cost" in said) == (not price)
