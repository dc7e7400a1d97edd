import json
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from monitor.feeds.bars import Bars
from monitor.feeds.hours import MarketHours
from monitor.feeds.join import AsOf


def ticks(seed, count, mean_gap, zone=UTC):
    draw = np.random.default_rng(seed)
    seconds = np.cumsum(draw.exponential(mean_gap, count).round())
    times = [datetime(2026, 1, 5, tzinfo=zone) + timedelta(seconds=each) for each in seconds]
    return pd.Series(draw.normal(size=count), times)


def saved(helper):
    return json.loads(json.dumps(helper.state(), allow_nan=False))


@pytest.mark.parametrize("zone", [UTC, None])
def test_bars_are_those_of_pandas_even_if_saved_after_every_tick(zone):
    series, bars, made = ticks(1, 1000, 25, zone), Bars(60), []
    for time, value in series.items():
        made.append(bars.add(time.to_pydatetime(), value, (float("nan"),)))
        bars = Bars(60, saved(bars))
    made.append(bars.close())
    expected = series.resample("60s", label="right").last().dropna()
    assert [bar[:2] for bar in made if bar] == list(expected.items())


def test_a_bar_closed_by_the_clock_is_never_reopened():
    bars, start = Bars(60), datetime(2026, 1, 5, 10)
    bars.add(start, 1.0)
    assert bars.close(start + timedelta(seconds=59)) is None
    assert bars.close(start + timedelta(seconds=60)) == (start + timedelta(seconds=60), 1.0, ())
    bars = Bars(60, saved(bars))
    assert bars.add(start + timedelta(seconds=30), 2.0) is None
    assert (bars.late, bars.close()) == (1, None)


def test_the_join_is_that_of_pandas_and_forgets_what_it_has_passed():
    exog, observed, join = ticks(2, 200, 100), ticks(3, 300, 70), AsOf(120)
    for time, value in exog.items():
        join.add(time, value)
    assert join.reached(exog.index[-1]) and not join.reached(exog.index[-1] + timedelta(seconds=1))
    joined = []
    for time in observed.index:
        joined.append(join.at(time))
        join = AsOf(120, saved(join))
    expected = pd.merge_asof(
        observed.rename("y"),
        exog.rename("x"),
        left_index=True,
        right_index=True,
        tolerance=pd.Timedelta("120s"),
    )["x"]
    assert 0 < expected.isna().sum() < 300
    np.testing.assert_array_equal(joined, expected)
    assert len(join.state()["times"]) == 1 + (exog.index.unique() > observed.index[-1]).sum()


def test_the_join_is_bounded():
    join = AsOf(60, capacity=50)
    for time, value in ticks(4, 500, 100).items():
        join.add(time, value)
    assert len(join.state()["times"]) <= 50


@pytest.mark.parametrize(
    ("text", "start", "end", "hours"),
    [
        ("Mon-Fri 09:30-16:00 America/New_York", "2026-01-09T21:00", "2026-01-12T14:30", 0),
        ("Mon-Fri 09:30-16:00 America/New_York", "2026-03-06T20:00", "2026-03-09T14:30", 2),
        ("Sun-Thu 17:00-17:00 America/New_York", "2026-01-03T00:00", "2026-01-10T00:00", 120),
        ("Sun-Thu 18:00-17:00", "2026-01-06T01:00", "2026-01-06T19:00", 17),
        ("mon,wed 9:00-11:30; Mon 11:00-15:00 Asia/Tokyo", "2026-01-04T00:00", "2026-01-11T00:00", 8.5),
        ("Mon-Fri", "2026-01-02T12:00", "2026-01-05T06:00", 18),
        ("00:00-24:00 Europe/Berlin", "2026-10-24T00:00", "2026-10-27T00:00", 72),
    ],
)
def test_only_open_hours_count(text, start, end, hours):
    start, end = (datetime.fromisoformat(each + "Z").timestamp() for each in (start, end))
    assert MarketHours(text).open_seconds(start, end) == hours * 3600


def test_holidays_are_closed():
    monday = datetime(2026, 1, 19, tzinfo=UTC).timestamp()
    assert MarketHours("Mon-Fri", ["2026-01-19"]).open_seconds(monday, monday + 2 * 86400) == 86400


@pytest.mark.parametrize(
    "text", ["", "weekdays", "Mon-Fri 9-17", "Mon-Fri 25:00-26:00 UTC", "Mon Mars/Olympus"]
)
def test_bad_hours_are_refused(text):
    with pytest.raises(ValueError, match="write"):
        MarketHours(text)
