from typing import Annotated, Any

import typer

from monitor.cli.groups import option_group
from monitor.cli.output import AsJson, print_json
from monitor.cli.runlengths import ChartSpec, Shifts, print_notes, print_run_lengths, with_fitted
from monitor.runlength.settings import QUARTILES, USUAL_SHIFTS, Settings


@option_group("settings", Settings)
def command(
    settings: dict[str, Any],
    chart: ChartSpec = "ewma:lam=0.1",
    shifts: Shifts = USUAL_SHIFTS,
    quantiles: Annotated[str, typer.Option(metavar="LIST", help="Quantiles of the run length.")] = QUARTILES,
    survival: Annotated[
        str | None,
        typer.Option(metavar="LIST", help="Add the chance of no signal in this many observations."),
    ] = None,
    steady_state: Annotated[
        bool, typer.Option("--steady-state", help="Add the delay after a long time in control.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Compute a chart's run lengths: true, simulated, or as the papers publish them."""
    from monitor.runlength.api import run_length

    found = run_length(
        chart,
        shifts,
        quantiles=quantiles,
        survival=survival or (),
        steady_state=steady_state,
        **with_fitted(settings),
    )
    if as_json:
        print_json(found.to_dict())
    else:
        print_run_lengths(found)
    print_notes(found.notes)
