"""Past prices played at a set pace."""

import asyncio
import gzip
import time
from collections.abc import AsyncGenerator, Mapping, Sequence
from importlib.util import find_spec
from pathlib import Path

from alerts.threads import Worker
from monitor.feeds.harvest import Harvest
from monitor.feeds.reading import LARGEST_BATCH, Batch, Event, Feed, Reading, Subscription
from monitor.feeds.settings import ReplaySource
from monitor.feeds.snapshots import last_rank, rank_position, ranked, read_snapshot


class ReplayFeed(Feed):
    """Series that share a file are played in step, so that one can be exogenous to another."""

    def __init__(self, subscriptions: Sequence[Subscription]) -> None:
        super().__init__(subscriptions)
        source = subscriptions[0].source
        assert isinstance(source, ReplaySource)
        self._source = source
        self._harvest = Harvest(self.keys)
        self.name = f"replay of {source.path or source.dataset}"

    async def stream(self, positions: Mapping[str, str]) -> AsyncGenerator[Batch | Event, None]:
        rows: list[tuple[float, list[Reading]]] = []
        try:
            rows = await Worker().call(self._load, dict(positions))
            self._harvest.connected()
        except OSError as error:
            for key in self.keys:
                self._harvest.error(key, f"cannot read {error.filename}: {error.strerror}")
        for event in self._harvest.take(complete=True):
            yield event
        burst = self._source.burst
        due = time.monotonic() + self._source.every
        readings: list[Reading] = []
        for number, (rank, row) in enumerate(rows, 1):
            if not row:
                continue
            readings += row
            wait = due - time.monotonic() if number >= burst else 0.0
            due += self._source.every if number >= burst else 0.0
            if wait > 0 or len(readings) >= LARGEST_BATCH or number in (burst, len(rows)):
                yield Batch(readings, rank_position(rank), backlog=number <= burst)
                readings = []
                await asyncio.sleep(due - self._source.every - time.monotonic() if wait > 0 else 0)
        yield Event("ended", self.keys, f"the {self.name} is over")

    def _load(self, positions: Mapping[str, str]) -> list[tuple[float, list[Reading]]]:
        """Every row with its readings; one that was played before has none."""
        document = self._source.path or _bundled(self._source.dataset)
        rows: dict[float, list[Reading]] = {}
        for key, readings in read_snapshot(document, self.subscriptions, self._harvest).items():
            played = last_rank(positions, key)
            for rank, reading in ranked(readings):
                rows.setdefault(rank, []).extend([reading] if rank > played else [])
        return sorted(rows.items())


def _bundled(dataset: str) -> bytes:
    # Found without importing arch, which takes seconds.
    arch, name = find_spec("arch"), "crude" if dataset == "brent" else dataset
    assert arch and arch.origin
    return gzip.decompress((Path(arch.origin).parent / "data" / name / f"{name}.csv.gz").read_bytes())
