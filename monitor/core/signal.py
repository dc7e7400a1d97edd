"""What a monitor says when a limit is crossed."""

import math
from dataclasses import dataclass
from typing import Any

from monitor.core import times

_VERBS = {"up": "moved up", "down": "moved down", "spread": "grew more volatile"}


@dataclass(frozen=True)
class Signal:
    """`index` counts every reading from 0, the history's too; `start_*` estimate where the change began."""

    index: int
    time: Any
    value: float
    expected: float
    statistic: float
    limit: float
    direction: str
    start_index: int
    start_time: Any

    def to_dict(self) -> dict[str, Any]:
        return {**vars(self), "time": times.plain(self.time), "start_time": times.plain(self.start_time)}

    def describe(self) -> str:
        start = "at once"
        if self.start_index != self.index:
            start = f"since about {times.in_words(self.start_time, self.start_index)}"
        statistic = f"{self.statistic:.3g}" if abs(self.statistic) < 1e5 else "off the scale"
        return (
            f"{times.in_words(self.time, self.index)}: {_VERBS[self.direction]} {start}, "
            f"to {_price(self.value)} against an expected {_price(self.expected)} "
            f"(statistic {statistic}, limit {self.limit:.3g})"
        )


def _price(value: float) -> str:
    return f"{value:,.2f}" if 10 <= abs(value) < 1e15 and math.isfinite(value) else f"{value:.5g}"
