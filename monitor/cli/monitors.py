"""What the commands that fit and backtest share."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING

from monitor.cli.output import note, say

if TYPE_CHECKING:
    from monitor.core.backtest import Backtest
    from monitor.core.monitor import Monitor

_MOST_SIGNALS_SHOWN = 200


def load_monitor(path: Path) -> "Monitor":
    from monitor.core.monitor import Monitor
    from monitor.core.saved import LARGEST

    with path.open("rb") as file:
        try:
            return Monitor.from_json(file.read(LARGEST + 1))
        except ValueError as error:
            raise ValueError(f"{path}: {error}") from None


def prepare_outputs(source: str, *outputs: Path | None) -> None:
    """Make their folders before the work begins, and never write over the prices."""
    for output in filter(None, outputs):
        output.parent.mkdir(parents=True, exist_ok=True)
        if output.exists() and Path(source).exists() and output.samefile(source):
            raise ValueError(f"{output} is the file being read: write to another name")


def warn(warnings: Iterable[str]) -> None:
    for warning in warnings:
        note(f"Warning: {warning}")


def print_backtest(result: "Backtest") -> None:
    say(result.first_monitor.describe())
    say()
    say(result.verdict())
    for signal in result.signals[:_MOST_SIGNALS_SHOWN]:
        say(f"  {signal.describe()}")
    if len(result.signals) > _MOST_SIGNALS_SHOWN:
        say(f"  ... and {len(result.signals) - _MOST_SIGNALS_SHOWN:,} more; --json lists them all.")
    if refits := result.steps.refits:
        done = sum(not refit.failure for refit in refits)
        say(f"Refitted {done:,} times; the last model was {refits[-1].model}.")
    if result.injection:
        say(result.injection.describe())
