"""Settings for the tests and for the notebooks that nbval verifies."""

import os
from pathlib import Path

import pytest
from hypothesis import settings

os.environ.update(RELBENCH_HEADLESS="1", RELBENCH_PROGRESS="0")
for variable in ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS"):  # the tests already run side by side
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of public data with known answers, which is read in place."""
    folder = Path(__file__).resolve().parent.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public data in ../shared/data are absent")
    return folder
