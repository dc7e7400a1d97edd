"""One module per kind of receiver, each loaded only if it is configured."""

from collections.abc import Sequence
from importlib import import_module

from alerts.record import Alert
from alerts.settings import ReceiverSettings


class DeliveryError(Exception):
    """A notification was not delivered. `retry` says whether another try may succeed, `after` how soon."""

    def __init__(self, reason: str, *, retry: bool, after: float = 0.0) -> None:
        super().__init__(reason)
        self.retry = retry
        self.after = after


def is_temporary(http_status: int) -> bool:
    return http_status in (408, 425, 429) or http_status >= 500


class Receiver:
    async def send(self, alerts: Sequence[Alert]) -> None:
        """Deliver the alerts, oldest first, as one notification, or raise `DeliveryError`."""
        raise NotImplementedError

    async def close(self) -> None:
        """Let go of any connection."""


def open_receiver(settings: ReceiverSettings) -> Receiver:
    """Connects to nothing yet. Raises ValueError for settings that can never work."""
    module = import_module(f"{__name__}.{settings.kind}")
    return getattr(module, settings.kind.title())(settings)
