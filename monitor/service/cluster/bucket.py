"""A key-value bucket that one process writes, each key by compare-and-set, with values of any size."""

from collections.abc import Iterable

from monitor.service.cluster.broker import Broker, Stored
from monitor.service.cluster.packing import pack, unpack
from monitor.service.tasks import concurrently

# No packed value starts with this byte. It marks a value that only says where its parts are.
_IN_PARTS = b"\0"


class Bucket:
    """`put` raises `Displaced` unless the key is as this object last read or wrote it, or was never set.

    A value too large for a message goes in parts, to whichever of two sides is not in use. Its key is
    written last, so a write that is cut short leaves the old value whole.
    """

    def __init__(self, broker: Broker, name: str) -> None:
        self._broker = broker
        self._stream, self._prefix = f"KV_{name}", f"$KV.{name}."
        self._revisions: dict[str, int] = {}
        self._sides: dict[str, int] = {}

    async def keys(self, pattern: str) -> list[str]:
        subjects = await self._broker.subjects(self._stream, self._prefix + pattern)
        return [subject.removeprefix(self._prefix) for subject in subjects]

    async def get(self, key: str) -> bytes:
        """The value, which is empty if there is none."""
        while (found := await self._read(key)).data.startswith(_IN_PARTS):
            self._sides[key], count = unpack(found.data[1:])
            parts = [await self._read(f"parts.{key}.{self._sides[key]}.{number}") for number in range(count)]
            if all(part.revision < found.revision for part in parts):
                return b"".join(part.data for part in parts)
        return found.data

    async def get_many(self, keys: Iterable[str]) -> dict[str, bytes]:
        values = {}

        async def fetch(key: str) -> None:
            values[key] = await self.get(key)

        await concurrently(fetch, keys)
        return values

    async def survey(self) -> None:
        """Learn the revision of every part, the spare ones included. Do so before any `put`."""
        await concurrently(self._read, await self.keys("parts.>"))

    async def put(self, key: str, value: bytes) -> None:
        size = self._broker.largest
        if len(value) > size:
            side = 1 - self._sides.get(key, 1)
            starts = range(0, len(value), size)
            for number, start in enumerate(starts):
                await self._write(f"parts.{key}.{side}.{number}", value[start : start + size])
            self._sides[key], value = side, _IN_PARTS + pack([side, len(starts)])
        await self._write(key, value)

    async def _read(self, key: str) -> Stored:
        found = await self._broker.read(self._stream, self._prefix + key)
        self._revisions[key] = found.revision
        return found

    async def _write(self, key: str, value: bytes) -> None:
        revision = self._revisions.get(key, 0)
        self._revisions[key] = await self._broker.swap(self._stream, self._prefix + key, value, revision)
