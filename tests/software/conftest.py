import pandas as pd
import pytest

from relbench import software


@pytest.fixture(scope="session")
def lyu(shared_data):
    """The failure times of the seven series in Lyu's handbook."""
    table = pd.read_csv(shared_data / "software_lyu_times.csv")
    return {name: rows["cumulative"].to_numpy() for name, rows in table.groupby("series")}


@pytest.fixture(scope="session")
def musa():
    pytest.importorskip("pysrat")
    return software.musa_series
