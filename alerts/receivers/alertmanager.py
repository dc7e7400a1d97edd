"""Alerts posted to Prometheus Alertmanager."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from alerts.http import HttpReceiver
from alerts.record import Alert
from alerts.settings import AlertmanagerSettings
from alerts.wording import line, to_json

_ROUTE = "/api/v2/alerts"


class Alertmanager(HttpReceiver):
    def __init__(self, settings: AlertmanagerSettings) -> None:
        super().__init__(settings)
        self._url = self._url.copy_with(path=self._url.path.rstrip("/").removesuffix(_ROUTE) + _ROUTE)
        self._settings = settings

    async def send(self, alerts: Sequence[Alert]) -> None:
        now = datetime.now(UTC)
        await self._post(to_json([self._entry(alert, now) for alert in alerts]))

    def _entry(self, alert: Alert, now: datetime) -> dict[str, Any]:
        # The labels are the identity: with the id, a repeat merges and a new signal does not.
        labels = {"series": alert.series, "kind": alert.kind, "direction": alert.direction, "id": alert.id}
        annotations = {
            **alert.details,
            "summary": alert.message,
            "description": line(alert),
            "time": alert.time,
        }
        return {
            "labels": _as_text(
                {"alertname": "ewmon", "severity": "warning", **self._settings.labels, **labels}
            ),
            "annotations": _as_text(annotations),
            "startsAt": min(_start(alert), now).isoformat(),
            # From the delivery, or an old signal would arrive resolved and notify nobody.
            "endsAt": (now + timedelta(seconds=self._settings.resolve_after)).isoformat(),
        }


def _start(alert: Alert) -> datetime:
    time = datetime.fromisoformat(alert.time or alert.raised_at)
    return time.replace(tzinfo=time.tzinfo or UTC)


def _as_text(values: dict[str, Any]) -> dict[str, str]:
    return {
        name: str(value)
        for name, value in values.items()
        if value is not None and name.isascii() and name.isidentifier()
    }
