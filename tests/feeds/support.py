import asyncio
from contextlib import aclosing, asynccontextmanager

from pydantic import TypeAdapter

from monitor.feeds import Batch, Subscription, build_feeds
from monitor.feeds.settings import SourceSettings
from monitor.readers import ReadOptions
from tests.servers import until

_SETTINGS = TypeAdapter(SourceSettings, config={"hide_input_in_errors": True})


def source(kind, base=".", **keys):
    return _SETTINGS.validate_python({"kind": kind, **keys}, context={"base": base})


def series(key, kind, read=None, **keys):
    return Subscription(key, source(kind, **keys), ReadOptions.parse(read or {}))


class Listener:
    """Consumes feeds as the daemon does, keeping each series' position from one run to the next."""

    def __init__(self, *subscriptions):
        self.subscriptions = list(subscriptions)
        self.batches, self.readings, self.events, self.positions = [], [], [], {}

    def values(self, key):
        return [value for each, _, value, _ in self.readings if each == key]

    def said(self, kind):
        return [event for event in self.events if event.kind == kind]

    def counted(self, kind):
        return sum(event.count for event in self.said(kind))

    async def has(self, count):
        await until(lambda: len(self.readings) >= count)

    async def hears(self, kind, count=1):
        await until(lambda: len(self.said(kind)) >= count)
        return self.said(kind)[count - 1]

    @asynccontextmanager
    async def running(self):
        async with asyncio.TaskGroup() as group:
            tasks = [group.create_task(self.consume(feed)) for feed in build_feeds(self.subscriptions)]
            yield self
            for task in tasks:
                task.cancel()

    async def consume(self, feed, most_batches=None):
        start = len(self.batches)
        async with aclosing(feed.stream(dict(self.positions))) as stream:
            async for item in stream:
                if not isinstance(item, Batch):
                    self.events.append(item)
                    continue
                self.batches.append(item)
                self.readings += item.readings
                self.positions.update({reading[0]: item.position for reading in item.readings})
                if len(self.batches) - start == most_batches:
                    return
