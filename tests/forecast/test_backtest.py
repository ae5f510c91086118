"""Forecasts against what then happened. RELBENCH_FLEETS sets how many; -s prints the outcome."""

import os

import numpy as np
import pytest

from relbench import forecast, growth, systems

pytestmark = pytest.mark.filterwarnings(
    "ignore::relbench.AccuracyWarning", "ignore::relbench.DataWarning"
)


@pytest.mark.parametrize("failures", [8, 25])
def test_ninety_percent_intervals_cover(plant, failures):
    fleets, hits = int(os.environ.get("RELBENCH_FLEETS", "60")), []
    for seed in range(fleets):
        truth = plant(seed, failures)
        log = growth.read_log(truth.outages, end=truth.end).until(truth.past)
        ahead = forecast.fit(log, truth.structure).predict(
            truth.end - truth.past, runs=400, seed=seed
        )
        pairs = zip((ahead.failures, ahead.downtime), truth.outcome(), strict=True)
        hits.append([estimate.low <= outcome <= estimate.high for estimate, outcome in pairs])
    coverage = np.mean(hits, axis=0)
    print(f"about {failures} failures a component: failures and downtime covered {coverage}")
    error = np.sqrt(0.9 * 0.1 / fleets)
    assert (abs(coverage - 0.9).round(9) <= max(0.04, 3 * error)).all()


def test_gpu_cluster_after_day_250(shared_data):
    whole = growth.read_log(shared_data / "updown_gpu_cluster.csv", end=348.9798, fleet_size=400)
    past = whole.until(250)
    fitted = forecast.fit(past, systems.Structure.from_paths([whole.systems]), alike="*")
    ahead = fitted.predict(348.9798 - 250, runs=1000, seed=1)
    failures, downtime = whole.failures - past.failures, whole.downtime - past.downtime
    # These are the figures of docs/validation.md: the forecast misses, and has said that it would.
    assert (failures, round(downtime)) == (171, 563)
    assert ahead.component_failures.high < failures
    assert any("likely too low" in caution for caution in fitted.cautions)
    print(*fitted.cautions, ahead, sep="\n")
