"""The wording of the study design_options."""

import pytest

from relbench.workbench._studies.design_options import _key_in_words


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
