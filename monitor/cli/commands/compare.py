from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.groups import option_group
from monitor.cli.output import AsJson, note, print_json, print_table, say
from monitor.cli.runlengths import Shifts, figure, print_notes, print_run_lengths, with_fitted
from monitor.runlength.settings import OMITTED, USUAL_SHIFTS, Settings


@option_group("settings", Settings, OMITTED["compare"])
def command(
    settings: dict[str, Any],
    chart: Annotated[
        list[str] | None,
        typer.Option(
            metavar="SPEC", help="A chart, such as ewma:lam=0.1; repeat it (default one of each kind)."
        ),
    ] = None,
    shifts: Shifts = USUAL_SHIFTS,
    csv: Annotated[
        str | None, typer.Option(metavar="FILE", help="Write a row a chart and shift; - for standard output.")
    ] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the ARLs: .png, .svg or .pdf.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Compare charts that have the same in-control ARL, across shifts."""
    from monitor.runlength.api import compare

    if as_json and csv == "-":
        raise ValueError("--json and --csv - both want standard output: give --csv a file")
    found = compare(chart or (), shifts, **with_fitted(settings))
    if plot:
        from monitor.report.plots import save

        save(found.plot(), plot)
        note(f"Drew {plot}")
    if csv:
        from monitor.readers.writing import write_csv

        write_csv(found.to_frame(), csv)
    if as_json:
        print_json(found.to_dict())
    elif csv != "-":
        for each in found.charts:
            print_run_lengths(each)
            say()
        rows = [
            [each.chart, *map(figure, (each.earl, each.esdrl, each.rmi, each.aeql))] for each in found.charts
        ]
        print_table(["over the shifts but 0", "EARL", "ESDRL", "RMI", "AEQL"], rows)
    print_notes(text for each in found.charts for text in each.notes)
