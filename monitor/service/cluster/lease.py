"""Leases: keys in a bucket whose values expire, so the server's clock is the only one that counts.

A lease says when a standby may step in. What keeps a former holder from doing harm is compare-and-set.
"""

import asyncio
import logging
import os
import socket
import uuid
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

from monitor.service.cluster.broker import ANSWER_WITHIN, Broker, Displaced
from monitor.service.cluster.bucket import Bucket
from monitor.service.cluster.packing import pack, unpack
from monitor.service.tasks import first_of

log = logging.getLogger(__name__)

DAEMON, PUBLISHER = "daemon", "publisher"
# How long a stop waits for JetStream to take the last writes.
LAST_WRITES = 20.0
_LOOK_EVERY = 0.5


def identity() -> dict[str, str]:
    """A name for people, and a token that no other process has."""
    return {"holder": f"{socket.gethostname()}, process {os.getpid()}", "token": uuid.uuid4().hex}


class Lease:
    def __init__(self, broker: Broker, role: str, shard: str) -> None:
        self.shard = shard
        self._broker = broker
        self._name = f"{broker.settings.name}_leases"
        self._bucket = Bucket(broker, self._name)
        self._key = f"{role}.{shard}"
        self._mine = pack(identity())

    async def holder(self) -> str | None:
        found = await self._bucket.get(self._key)
        return unpack(found)["holder"] if found else None

    async def acquire(self) -> None:
        await self._broker.ensure_bucket(self._name, self._broker.settings.lease)
        said = None
        while rival := await self._claim():
            if rival != said:
                log.info("shard %s: standing by, as it is held by %s", self.shard, said := rival)
            await asyncio.sleep(_LOOK_EVERY)

    async def keep(self) -> None:
        """Renew it until another process has it. One that ran out while nobody wanted it is taken again."""
        while not (rival := await self._claim()):
            await asyncio.sleep(self._broker.settings.lease / 4)
        raise Displaced(f"shard {self.shard} is now held by {rival}")

    async def release(self) -> None:
        with suppress(Displaced, OSError):
            async with asyncio.timeout(ANSWER_WITHIN):
                if await self._bucket.get(self._key) == self._mine:
                    await self._bucket.put(self._key, b"")

    async def _claim(self) -> str | None:
        """Take or renew it, or else name its holder."""
        while (found := await self._bucket.get(self._key)) in (b"", self._mine):
            with suppress(Displaced):
                await self._bucket.put(self._key, self._mine)
                return None
        return str(unpack(found)["holder"])


async def hold(leases: Sequence[Lease], work: Callable[[], Awaitable[None]], stopped: asyncio.Event) -> None:
    """Stand by until the leases are free, then work. If displaced, stand by again.

    `work` should end soon after `stopped` is set. The leases are left for the caller to release.
    """

    async def holding(remaining: Sequence[Lease]) -> None:
        if not remaining:
            await work()
            return
        await first_of(remaining[0].acquire(), stopped.wait())
        if not stopped.is_set():
            await first_of(holding(remaining[1:]), remaining[0].keep())

    async def out_of_patience() -> None:
        await stopped.wait()
        await asyncio.sleep(LAST_WRITES)
        raise OSError("NATS did not take the last writes. The next start goes on from those before them")

    while not stopped.is_set():
        try:
            # In one order everywhere, so that two processes never wait for each other.
            await first_of(holding(sorted(leases, key=lambda lease: lease.shard)), out_of_patience())
            return
        except Displaced as reason:
            log.warning("fenced off: %s", reason)
            await asyncio.sleep(_LOOK_EVERY)
