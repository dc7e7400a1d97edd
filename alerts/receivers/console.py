"""Alerts as lines on standard output."""

import sys
from collections.abc import Sequence

from alerts.receivers import Receiver
from alerts.record import Alert
from alerts.settings import ConsoleSettings
from alerts.threads import Worker
from alerts.wording import line


class Console(Receiver):
    def __init__(self, settings: ConsoleSettings) -> None:
        # A full pipe or a paused terminal blocks its writer.
        self._worker = Worker()

    async def send(self, alerts: Sequence[Alert]) -> None:
        await self._worker.call(_write, "".join(line(alert) + "\n" for alert in alerts))


def _write(text: str) -> None:
    data = text.encode(sys.stdout.encoding or "utf-8", "backslashreplace")
    sys.stdout.flush()
    # Past the buffer: a thread stuck while holding its lock would make Python abort as it exits.
    stream = getattr(sys.stdout.buffer, "raw", sys.stdout.buffer)
    while data:
        data = data[stream.write(data) or 0 :]
