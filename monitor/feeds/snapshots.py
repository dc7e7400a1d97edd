"""A whole document, polled or replayed, as readings in time order."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from itertools import repeat
from pathlib import Path

from monitor.feeds.harvest import Harvest
from monitor.feeds.join import epoch_seconds
from monitor.feeds.positions import read_position, write_position
from monitor.feeds.reading import Reading, Subscription
from monitor.feeds.records import Records
from monitor.readers import read_prices


def read_snapshot(
    document: bytes | Path, subscriptions: Sequence[Subscription], harvest: Harvest
) -> dict[str, list[Reading]]:
    """Each series' readings, oldest first. This blocks; troubles are left in the harvest."""
    found: dict[str, list[Reading]] = {subscription.key: [] for subscription in subscriptions}
    if in_json := [each for each in subscriptions if each.source.is_json]:
        data = document.read_bytes() if isinstance(document, Path) else document
        Records(in_json, harvest).add_document(data)
        for reading in harvest.readings:
            found[reading[0]].append(reading)
        harvest.readings.clear()
        for key in (each.key for each in in_json if found[each.key]):
            found[key].sort(key=lambda reading: epoch_seconds(reading[1]) if reading[1] else 0.0)
    for subscription in (each for each in subscriptions if not each.source.is_json):
        try:
            found[subscription.key] = _read_table(document, subscription)
        except ValueError as error:
            harvest.garbage(str(error), subscription.key)
    for key, readings in found.items():
        if readings:
            harvest.prove(key)
        else:
            harvest.doubt(
                key, "no row or record is for this series; check where and the field paths", weak=True
            )
    return found


def _read_table(document: bytes | Path, subscription: Subscription) -> list[Reading]:
    prices = read_prices(document, subscription.options())
    index = prices.series.index
    times: list[datetime | None] = [None] * len(index)
    if hasattr(index, "to_pydatetime"):
        times = list(index.to_pydatetime())
    exog = repeat(()) if prices.exog is None else map(tuple, prices.exog.to_numpy(float).tolist())
    return list(zip(repeat(subscription.key), times, prices.series.tolist(), exog))


def ranked(readings: Sequence[Reading]) -> list[tuple[float, Reading]]:
    """Readings with a number that rises: their time, or else their row."""
    return [(epoch_seconds(each[1]) if each[1] else row, each) for row, each in enumerate(readings)]


def rank_position(rank: float) -> str:
    return write_position("rank", rank)


def last_rank(positions: Mapping[str, str], key: str) -> float:
    parts = read_position("rank", positions.get(key))
    return float(parts[0] if parts else "-inf")
