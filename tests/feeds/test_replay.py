import time

import pandas as pd
import pytest

from monitor.feeds import build_feeds
from tests.feeds.support import Listener, series, source

pytestmark = pytest.mark.anyio


async def play(feed, most_batches=None):
    (replay,) = build_feeds(feed.subscriptions)
    await feed.consume(replay, most_batches)
    return feed


async def test_the_default_is_the_real_wti_price():
    from arch.data import wti

    feed = await play(Listener(series("oil", "replay", {"column": "gold"}, every="0s")))
    expected = pd.to_numeric(wti.load()["DCOILWTICO"], errors="coerce").dropna()
    assert [reading[1:3] for reading in feed.readings] == list(expected.items())
    assert [event.kind for event in feed.events] == ["connected", "ended"]


@pytest.mark.parametrize(
    ("dataset", "first"), [("brent", 18.58), ("sp500", 1228.099976), ("nasdaq", 2208.050049)]
)
async def test_the_other_bundled_prices(dataset, first):
    assert (await play(Listener(series("a", "replay", dataset=dataset)), 1)).values("a") == [first]


async def test_a_burst_then_a_pace_and_a_restart_goes_on(tmp_path):
    (tmp_path / "a.csv").write_text("price\n" + "".join(f"{number}.5\n" for number in range(30)))
    feed = Listener(series("a", "replay", base=tmp_path, path="a.csv", every="20ms", burst=20))
    await play(feed, 1)
    assert (len(feed.readings), feed.batches[0].backlog) == (20, True)
    started = time.monotonic()
    await play(feed)
    assert time.monotonic() - started >= 9 * 0.02
    assert feed.values("a") == [number + 0.5 for number in range(30)]
    assert len((await play(feed)).readings) == 30


async def test_a_missing_file_is_an_error(tmp_path):
    feed = await play(Listener(series("a", "replay", path=tmp_path / "no.csv")))
    assert [event.kind for event in feed.events] == ["error", "ended"]
    assert "no.csv" in feed.events[0].message


@pytest.mark.parametrize(
    ("kind", "keys", "named"),
    [
        ("file", {"path": "a", "colum": "x"}, "colum"),
        ("file", {"path": "a", "decimal": "x"}, "decimal"),
        ("file", {"path": "a", "time_field": "t"}, "value_field"),
        ("websocket", {"url": "http://127.0.0.1/S3CRET", "value_field": "p"}, "url"),
        ("poll", {"url": "http://127.0.0.1/S3CRET", "every": "often"}, "not a schedule"),
        ("binance", {"symbol": "a", "interval": "2m"}, "interval"),
        ("fred", {"symbol": "a&b=c"}, "symbol"),
    ],
)
def test_a_mistake_in_a_source_is_named(kind, keys, named):
    with pytest.raises(ValueError, match=named) as failure:
        source(kind, **keys)
    assert "S3CRET" not in str(failure.value)
