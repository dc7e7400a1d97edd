import pandas as pd
import pytest

from tests.fleet.cluster import Cluster
from tests.service.rig import prices


@pytest.fixture(scope="package")
def cluster(tmp_path_factory):
    with Cluster(tmp_path_factory.mktemp("cluster")) as running:
        yield running


@pytest.fixture
def wide(tmp_path, monkeypatch):
    """Hourly prices, also in wide.csv in the working folder."""
    frame = pd.DataFrame({name: prices(600, seed) for seed, name in enumerate(["gold", "silver", "tin"])})
    monkeypatch.chdir(tmp_path)
    frame.to_csv("wide.csv")
    return frame
