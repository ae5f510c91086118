"""Likelihood-ratio tests of a model's assumptions, and the cautions that a fit deserves.

Twice the gain in log-likelihood from freeing some parameters is about chi-square, with as many
degrees of freedom as were freed. A fraction of 1 and a threshold of 0 lie on a boundary, which in
the limit would halve their p-values. But samples of a usual size lean away from that boundary, and
halved p-values reject up to three times too often. So they are left whole, which also makes each
test agree with its parameter's interval.

For stresses, three models are nested: the life-stress relation with one sigma; a free location
at each stress level with one sigma; and a free location and sigma at each level. Only levels that
can be fitted on their own, with at least three failures, take part. A fitted fraction or
threshold is held at its estimate.
"""

from __future__ import annotations

import contextlib
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import special

from relbench.core._checks import Array
from relbench.core._errors import FitError
from relbench.lifedata._model import Fitted, dependent_stresses
from relbench.lifedata._solver import profile
from relbench.lifedata._solver.likelihood import Likelihood
from relbench.lifedata._solver.scan import NO_GAIN, ThresholdScan

MOST_LEVELS = 50
ALL_CAN_FAIL = "every unit can fail"
NO_THRESHOLD = "no threshold"


class Test(NamedTuple):
    """One likelihood-ratio test, over some of the stress levels."""

    levels: int
    chi_square: float
    freedom: int
    p_value: float


def _test(levels: int, gain: float, freedom: int) -> Test:
    chi_square = 2 * max(gain, 0.0)
    return Test(levels, chi_square, freedom, float(special.chdtrc(freedom, chi_square)))


def _boundary_test(levels: int, gain: float) -> Test:
    return _test(levels, gain if gain > NO_GAIN else 0.0, 1)


def tests_of_need(fitted: Fitted) -> dict[str, Test]:
    """Whether the fraction and the threshold that were fitted are needed, each beside the other."""
    model = fitted.model
    levels = len(fitted.lives.groups.levels) if fitted.limited or fitted.has_threshold else 0
    tests = {}
    if fitted.limited:
        with contextlib.suppress(FitError):  # a threshold alone may have no estimate
            tests[ALL_CAN_FAIL] = _boundary_test(levels, model.value - _without_fraction(fitted))
    if isinstance(model, ThresholdScan):
        tests[NO_THRESHOLD] = _boundary_test(levels, model.value - model.profile(0.0))
    return tests


def _without_fraction(fitted: Fitted) -> float:
    if fitted.has_threshold:
        return ThresholdScan(fitted.family, fitted.lives.sample, limited=False).value
    return Likelihood(fitted.family, fitted.lives.sample).value


def table_of_tests(tests: dict[str, Test]) -> pd.DataFrame:
    columns = ["levels", "chi-square", "degrees of freedom", "p-value"]
    rows = {name: tuple(test) for name, test in tests.items()}
    return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("assumption")


def tests_of_stress(fitted: Fitted) -> dict[str, Test]:
    """The tests of the life-stress relation and of one shape, as far as the data allow."""
    sample = fitted.lives.sample
    levels, group = fitted.lives.groups
    if not 1 < len(levels) <= MOST_LEVELS:
        return {}

    def maximum(rows: Array, design: Array) -> float:
        part = sample.take(rows)._replace(design=design)
        model = Likelihood(fitted.family, part, fitted.peak.threshold)
        if fitted.peak.fraction < 1:
            model = model.with_fraction(fitted.peak.fraction, [model.best.theta])
        return model.value

    alone = {}
    for index in range(len(levels)):
        own = group == index
        if sample.units[own & sample.failed].sum() >= 3:
            with contextlib.suppress(FitError):
                alone[index] = maximum(own, np.ones((own.sum(), 1)))
    if len(alone) < 2:
        return {}

    rows = np.isin(group, list(alone))
    one_for_each = np.column_stack([np.ones(rows.sum()), group[rows, None] == list(alone)[1:]])
    relation = _independent(sample.design[rows])
    tests = {}
    with contextlib.suppress(FitError):
        common = maximum(rows, one_for_each)
        if (freedom := len(alone) - relation.shape[1]) > 0:
            gain = common - maximum(rows, relation)
            tests["the life-stress relation"] = _test(len(alone), gain, freedom)
        if fitted.family.free_sigma:
            gain = sum(alone.values()) - common
            tests["one shape at all levels"] = _test(len(alone), gain, len(alone) - 1)
    return tests


def _independent(design: Array) -> Array:
    """Columns that span the design; leaving levels out can make a stress redundant."""
    kept = [0]
    for column in range(1, design.shape[1]):
        if not dependent_stresses(design[:, [*kept, column]]).size:
            kept.append(column)
    return design[:, kept]


def fragility(fitted: Fitted) -> str:
    """The warning for a fit that exists, but only just; otherwise nothing."""
    size = len(fitted.names)
    failures = fitted.lives.failures
    if failures >= size or not (fitted.family.free_sigma or fitted.limited):
        return ""
    resting_on = "1 failure" if failures == 1 else f"{failures} failures"
    return (
        f"{size} parameters rest on {resting_on}: the estimates are fragile, and their "
        "intervals may be too narrow"
    )


def reaches_first_failure(fitted: Fitted, level: float) -> bool:
    """Whether the interval of a threshold runs all the way to the first failure."""
    model = fitted.model
    floor = profile.floor_at(model, level)
    return isinstance(model, ThresholdScan) and model.reaches_first_failure(floor)


def cautions(fitted: Fitted, need: dict[str, Test]) -> tuple[str, ...]:
    """What a reader of the estimates should know."""
    found = []
    if fragile := fragility(fitted):
        found.append(fragile)
    elif fitted.lives.failures < 10:
        found.append("with so few failures, the intervals tend to be too narrow")

    for assumption, name in ((ALL_CAN_FAIL, "a limited fraction"), (NO_THRESHOLD, "a threshold")):
        if assumption in need and need[assumption].p_value >= 0.05:
            found.append(
                f"the data do not show that {name} is needed (p = {need[assumption].p_value:.2g})"
            )
    if fitted.limited and ALL_CAN_FAIL not in need:
        found.append("the limited fraction is not tested, as a threshold alone has no estimate")
    if NO_THRESHOLD in need and 0.01 <= need[NO_THRESHOLD].p_value < 0.05:
        found.append(
            f"the evidence for a threshold is weak (p = {need[NO_THRESHOLD].p_value:.2g}): up to "
            "one sample in 12 that has none gets a p-value below 0.05"
        )
    if reaches_first_failure(fitted, fitted.level):
        found.append(
            "the interval of the threshold reaches the first failure, where the likelihood may be "
            "unbounded. The estimate is a local maximum, and the intervals are rough"
        )
    elif fitted.peak.threshold and fitted.family.name == "weibull" and fitted.sigma > 0.5:
        found.append("with a shape below 2, the threshold's interval and test are only rough")
    return tuple(f"{text[0].upper()}{text[1:]}." for text in found)
