from pathlib import Path
from typing import Annotated, Any

import typer

from monitor.cli.groups import option_group
from monitor.cli.monitors import load_monitor, print_backtest, refuse_overwrite, warn
from monitor.cli.output import AsJson, note, print_json, progress_bar
from monitor.cli.reading import read_file
from monitor.options import Options
from monitor.readers import ReadOptions


@option_group("reading", ReadOptions)
@option_group("options", Options)
def command(
    file: Annotated[str, typer.Argument(metavar="FILE", help="The prices, or - for standard input.")],
    *,
    train: Annotated[
        str | None,
        typer.Option(
            metavar="N|DATE",
            help="The history to fit: a count, or its last date (default 1000, or half of a shorter file).",
        ),
    ] = None,
    load: Annotated[
        Path | None,
        typer.Option(metavar="F.json", help="Use this saved monitor on the readings after its last."),
    ] = None,
    steps: Annotated[Path | None, typer.Option(metavar="F.csv", help="Write every step here.")] = None,
    report: Annotated[Path | None, typer.Option(metavar="F.html", help="Write a report here.")] = None,
    inject: Annotated[
        str | None,
        typer.Option(metavar="CHANGE", help="Add a known change: jump:size=5, drift:size=1 or noise:size=2."),
    ] = None,
    inject_at: Annotated[
        str | None,
        typer.Option(metavar="N|DATE", help="Where the change starts (default right after the history)."),
    ] = None,
    as_json: AsJson = False,
    options: dict[str, Any],
    reading: dict[str, Any],
) -> None:
    """Fit the start of a file, monitor the rest, and list the signals."""
    from monitor.core.backtest import backtest
    from monitor.readers.writing import write_csv

    Options.parse(options)
    refuse_overwrite(file, steps, report)
    monitor = load_monitor(load) if load else None
    if monitor and monitor.exog_names:
        reading.setdefault("exog", list(monitor.exog_names))
    prices = read_file(file, reading)
    with progress_bar("Monitoring") as progress:
        result = backtest(
            prices.series,
            train,
            prices.exog,
            monitor=monitor,
            inject=inject,
            inject_at=inject_at,
            progress=progress,
            **options,
        )
    warn(result.warnings)
    if steps:
        write_csv(result.to_frame(), steps)
        note(f"Wrote {result.monitored:,} steps to {steps}")
    if report:
        report.write_text(result.to_html(), encoding="utf-8")
        note(f"Wrote the report to {report}")
    if as_json:
        print_json(result.summary())
    else:
        print_backtest(result)
