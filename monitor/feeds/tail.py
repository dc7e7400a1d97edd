"""Whole lines from a file that grows, is rotated or is cut short.

A place in a file is an offset with a digest of the file's first bytes and of those just before the offset.
So it is known by its content: it holds in a renamed or copied file, and fails in a rewritten one.
"""

import hashlib
import os
import re
import stat
from collections.abc import Mapping
from contextlib import closing, suppress
from pathlib import Path
from typing import NamedTuple

from monitor.feeds.positions import read_position, write_position

CHUNK = 2**15
LONGEST_LINE = 2**20
_MARK = 512


class Splitter:
    """Cuts chunks of bytes into whole lines, and drops a line that is too long without holding it."""

    def __init__(self) -> None:
        self.unfinished = b""
        self._skipping = False

    def split(self, chunk: bytes) -> tuple[bytes, bool]:
        """The lines that this chunk completes, and whether an overlong one was given up."""
        if self._skipping:
            _, ended, chunk = chunk.partition(b"\n")
            self._skipping = not ended
        lines, newline, self.unfinished = (self.unfinished + chunk).rpartition(b"\n")
        overlong = len(self.unfinished) > LONGEST_LINE
        if overlong:
            self.unfinished, self._skipping = b"", True
        return lines + newline, overlong


class Place(NamedTuple):
    offset: int
    digest: str
    inode: int

    @classmethod
    def parse(cls, text: str | None) -> "Place | None":
        parts = read_position("file", text)
        return cls(int(parts[0]), parts[1], int(parts[2])) if parts else None

    def text(self) -> str:
        return write_position("file", *self)


class Rewritten(Exception):
    """What was read from a file is no longer in it."""


class Tail:
    """An open file. It stays open through a rename, so what its writer still adds is read."""

    def __init__(self, path: Path) -> None:
        if not stat.S_ISREG(path.stat().st_mode):
            raise OSError(0, "not a regular file (for a pipe, use the stdin source)")
        self._file = path.open("rb", buffering=0)
        self.inode = os.fstat(self._file.fileno()).st_ino
        self.seek(0)

    def seek(self, offset: int) -> None:
        self.offset = offset
        self.splitter = Splitter()
        self._head, self._recent = self._marks(offset)
        self.place = Place(offset, _digest(self._head, self._recent), self.inode)

    def offsets(self, places: Mapping[str, Place]) -> dict[str, int]:
        """The offsets of the places that lie in this file."""
        held = {
            place for place in set(places.values()) if _digest(*self._marks(place.offset)) == place.digest
        }
        return {key: place.offset for key, place in places.items() if place in held}

    def read(self, limit: int) -> tuple[bytes, bool] | None:
        """The next bytes as `Splitter.split` cuts them, or None at the end. Moves `place` along."""
        # Read with an overlap, so that a rewrite cannot slip in between the check and the read.
        known = len(self._recent)
        data = self.bytes_at(self.offset - known, known + limit)
        if not data.startswith(self._recent):
            raise Rewritten
        if len(data) == known:
            return None
        if self.bytes_at(0, len(self._head)) != self._head:
            raise Rewritten
        chunk = data[known:]
        self._head += chunk[: _MARK - len(self._head)]
        if ended := chunk.rfind(b"\n") + 1:
            end = self.offset + ended
            self.place = Place(end, _digest(self._head[:end], data[: known + ended][-_MARK:]), self.inode)
        self.offset += len(chunk)
        self._recent = data[-_MARK:]
        return self.splitter.split(chunk)

    def bytes_at(self, offset: int, count: int) -> bytes:
        self._file.seek(offset)
        return self._file.read(count)

    def size(self) -> int:
        return os.fstat(self._file.fileno()).st_size

    def close(self) -> None:
        self._file.close()

    def _marks(self, offset: int) -> tuple[bytes, bytes]:
        length = min(offset, _MARK)
        return self.bytes_at(0, length), self.bytes_at(offset - length, length)


def _digest(head: bytes, recent: bytes) -> str:
    return hashlib.blake2b(head + recent, digest_size=8).hexdigest()


def rotated_files(path: Path, places: Mapping[str, Place]) -> list[tuple[Path, dict[str, int]]]:
    """The former selves of `path` that some series has not finished, oldest first.

    With each comes the offset from which each such series needs it.
    """
    numbered = re.compile(re.escape(path.name) + r"[._-]\d[\d._-]*")
    inodes = {place.inode for place in places.values()}
    found = []
    with suppress(OSError), os.scandir(path.parent) as entries:
        for entry in entries:
            if entry.name != path.name and (numbered.fullmatch(entry.name) or entry.inode() in inodes):
                # Of files with one time, `log.2` is older than `log.1`.
                found.append((-entry.stat().st_mtime_ns, len(entry.name), entry.name))
    files: list[tuple[Path, dict[str, int]]] = []
    lost = dict(places)
    for *_, name in sorted(found):
        with suppress(OSError), closing(Tail(path.with_name(name))) as tail:
            here = tail.offsets(lost)
            for newer, starts in files if here else ():
                if numbered.fullmatch(newer.name):
                    starts.update(dict.fromkeys(here, 0))
            files.append((path.with_name(name), here))
            lost = {key: place for key, place in lost.items() if key not in here}
    return [(file, starts) for file, starts in reversed(files) if starts]
