"""What passes between the series' logic and a store, which need know nothing of each other."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from alerts.record import Alert

COUNTS = ("monitored", "signals", "duplicates", "out_of_order", "missing", "garbage")
BLANK_STATUS: dict[str, Any] = {
    "name": None,
    "state": "new",
    **dict.fromkeys(("last_time", "last_arrival", "last_check", "connected", "problem", "warm_up", "value")),
    "statistics": {},
    **dict.fromkeys(("limits", "arl0")),
    **dict.fromkeys(COUNTS, 0),
}


class Checkpoint(NamedTuple):
    """All of one series: versioned JSON, and its recent observations as packed numbers."""

    state: str
    recent: bytes


@dataclass
class Commit:
    """To be stored whole or not at all.

    The journal holds the readings that no checkpoint covers yet, in entries numbered by `sequence`.
    These `checkpoints` cover every entry up to this one. Entries before `needed_from` can go.
    """

    sequence: int = 0
    needed_from: int = 0
    journal: str | None = None
    checkpoints: dict[str, Checkpoint] = field(default_factory=dict)
    statuses: dict[str, dict[str, Any]] = field(default_factory=dict)
    alerts: list[Alert] = field(default_factory=list)
