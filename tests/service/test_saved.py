import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from tests.servers import HttpServer, wait_until
from tests.service import rig

DUMPS = sorted((Path(__file__).parent / "saved").glob("*.sql"))


@pytest.mark.parametrize("dump", DUMPS, ids=lambda path: path.name)
def test_every_released_database_opens_whole_and_carries_on(tmp_path, dump):
    """Each is of a daemon killed after 450 of these prices, with a journal and undelivered alerts."""
    prices = rig.prices(700)
    with closing(sqlite3.connect(tmp_path / "state.db")) as database:
        database.executescript(dump.read_text())
    # Neither file holds what came before, so only the database can.
    rig.write(tmp_path / "gold.csv", prices[:5])
    rig.write(tmp_path / "live.csv", prices[450:])
    with HttpServer() as server:
        series = {"history": "gold.csv", "source": rig.file_source()}
        with rig.Daemon(rig.configure(tmp_path, series, receivers=[rig.webhook(server)])) as daemon:
            rig.wait_for_status(tmp_path, monitored=400)
            wait_until(lambda: len(server.delivered) >= len(rig.stored(tmp_path)), rig.PATIENCE)
            daemon.stop()
        assert server.delivered == rig.stored(tmp_path)
    assert rig.stored_signals(tmp_path) == rig.backtested(prices, 300)
