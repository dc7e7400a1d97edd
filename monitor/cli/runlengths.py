"""What `limit`, `arl`, `compare` and `design` share."""

import math
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from monitor.cli.monitors import load_monitor
from monitor.cli.output import note, print_table, say

if TYPE_CHECKING:
    from monitor.runlength.results import RunLengths

ChartSpec = Annotated[
    str,
    typer.Option(
        "--chart",
        metavar="SPEC",
        help="ewma:lam=0.1, modified:lam=0.1,k=1, new_modified:lam=0.1,d1=3,d2=0.5, "
        "extended:lam1=0.1,lam2=0.03 or cusum:reference=1.5.",
    ),
]
Shifts = Annotated[
    str,
    typer.Option(
        metavar="LIST",
        help="A shift scales exponential noise by 1 + shift, and moves other noise by standard deviations.",
    ),
]


def with_fitted(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings, with the monitor in place of its file's name."""
    if "fitted" not in settings:
        return settings
    return settings | {"fitted": load_monitor(Path(settings["fitted"]))}


def figure(value: float | None) -> str:
    """A run length, as tables show it."""
    if value is None or math.isnan(value):
        return "-"
    if isinstance(value, int):
        return str(value)
    return f"{value:.3f}" if 0.002 <= value < 1e7 or value == 0 else f"{value:.4g}"


def limit_text(value: float | None) -> str:
    return "none" if value is None else f"{value:.12g}"


def print_notes(notes: Iterable[str]) -> None:
    for text in dict.fromkeys(notes):
        note(text)


def print_run_lengths(found: "RunLengths") -> None:
    say(f"{found.chart}, lower {limit_text(found.lower)}, upper {limit_text(found.upper)} ({found.method})")
    columns = {
        "ARL" if found.true_arl is None else "published ARL": found.arl,
        "true ARL": found.true_arl,
        "std error": found.standard_error,
        "SDRL": found.sdrl,
        **{f"{100 * probability:.10g}%": values for probability, values in found.quantiles.items()},
        "steady-state ARL": found.steady_state_arl,
        **{f"P(>{count})": values for count, values in (found.survival or {}).items()},
        "contraction": found.contraction,
    }
    for rule, numerical in (found.nie or {}).items():
        columns |= {rule: numerical["arl"], f"{rule} diff %": numerical["percent_difference"]}
    shown = {name: [figure(value) for value in values] for name, values in columns.items() if values}
    shifts = [f"{shift:g}" for shift in found.shifts]
    print_table(["shift", *shown], list(zip(shifts, *shown.values(), strict=True)), text_columns=0)
    if found.conditions_hold is not None:
        say(f"The formula's conditions {'hold' if found.conditions_hold else 'do not hold'}.")
