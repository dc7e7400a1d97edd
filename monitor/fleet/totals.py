"""What a fleet's series add up to."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from monitor.durations import describe_duration

if TYPE_CHECKING:
    from monitor.core.monitor import Monitor
    from monitor.core.signal import Signal


@dataclass(frozen=True)
class Line:
    """One series in a summary. `arl0` is what its limits give, and None if it has no monitor."""

    name: str
    error: str | None = None
    monitored: int = 0
    signals: Sequence["Signal"] = ()
    model: str = ""
    arl0: float | None = None
    pace: float | None = None

    @classmethod
    def of(cls, name: str, monitor: "Monitor", monitored: int, signals: Sequence["Signal"]) -> "Line":
        return cls(name, None, monitored, signals, monitor.model_name, monitor.limits.arl0, monitor.pace)

    @property
    def expected_false_alarms(self) -> float:
        return self.monitored / self.arl0 if self.arl0 else 0.0


@dataclass(frozen=True)
class Totals:
    """Between false alarms in any series pass `arl0` observations of each, or `arl0_seconds`."""

    series: int
    failed: int
    monitored: int
    signals: int
    expected_false_alarms: float
    arl0: float | None
    arl0_seconds: float | None

    @classmethod
    def of(cls, lines: Sequence[Line]) -> "Totals":
        watched = [(line.arl0, line.pace) for line in lines if line.arl0]
        spacings = [arl0 * pace for arl0, pace in watched if pace]
        return cls(
            len(lines),
            sum(line.error is not None for line in lines),
            sum(line.monitored for line in lines),
            sum(len(line.signals) for line in lines),
            sum(line.expected_false_alarms for line in lines),
            _together([arl0 for arl0, _ in watched]),
            _together(spacings) if len(spacings) == len(watched) else None,
        )

    def to_dict(self) -> dict[str, Any]:
        return dict(vars(self))

    def describe(self) -> str:
        failed = f", of which {self.failed:,} failed" * bool(self.failed)
        text = (
            f"{self.series:,} series{failed}: {_count(self.signals, 'signal')} in "
            f"{_count(self.monitored, 'observation')}."
        )
        if self.arl0 is None:
            return text
        time = f", or {describe_duration(self.arl0_seconds)}" if self.arl0_seconds else ""
        return (
            f"{text} About {rounded(self.expected_false_alarms)} would be expected by chance if nothing had "
            f"changed.\nExpect a false alarm somewhere in the fleet about every {rounded(self.arl0)} "
            f"observations of each series{time}."
        )


def rounded(amount: float) -> str:
    """Small amounts keep two figures, so that they do not read as none.

    >>> rounded(1234.56), rounded(2.71), rounded(0.00271)
    ('1,235', '2.7', '0.0027')
    """
    return f"{amount:,.0f}" if amount >= 9.95 else f"{amount:.2g}"


def _together(spacings: list[float]) -> float | None:
    return 1 / sum(1 / spacing for spacing in spacings) if spacings else None


def _count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"
