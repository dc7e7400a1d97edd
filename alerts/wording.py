"""Alerts as text for people, and as JSON."""

import json
import math
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime, timedelta
from typing import Any

from alerts.record import Alert
from alerts.redaction import redact

_LISTED = 20
_LATE = timedelta(minutes=2)


def printable(text: str) -> str:
    """One line, with control characters spelt out, so that it cannot steer a terminal or add a header."""
    return "".join(each if each.isprintable() else ascii(each)[1:-1] for each in text)


def excerpt(text: str, length: int = 200) -> str:
    """The start of what another program said, fit for a message. A secret that was cut would not be found."""
    return printable(redact(" ".join(text[:4096].split()))[:length])


def line(alert: Alert) -> str:
    """The alert with its own time, and with the time it was raised if that was a while ago."""
    raised = datetime.fromisoformat(alert.raised_at)
    stamp = raised.isoformat(timespec="seconds")
    late = f" (delayed: raised {stamp})" if datetime.now(UTC) - raised > _LATE else ""
    return printable(f"{alert.time or stamp} {_subject(alert)}: {alert.message}{late}")


def title(alerts: Sequence[Alert]) -> str:
    if len(alerts) == 1:
        return printable(f"ewmon: {_subject(alerts[0])}")
    names = list(dict.fromkeys(alert.series for alert in alerts))
    return printable(
        f"ewmon: {len(alerts)} alerts for {names[0] if len(names) == 1 else f'{len(names)} series'}"
    )


def body(alerts: Sequence[Alert]) -> str:
    lines = [line(alert) for alert in alerts[:_LISTED]]
    if len(alerts) > _LISTED:
        lines.append(f"and {len(alerts) - _LISTED} more; 'ewmon alerts' lists them all")
    return "\n".join(lines)


def to_json(value: Any) -> bytes:
    try:
        return json.dumps(value, allow_nan=False).encode()
    except ValueError:
        return json.dumps(_finite(value)).encode()


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def _subject(alert: Alert) -> str:
    return " ".join(filter(None, (alert.series, alert.kind, alert.direction)))
