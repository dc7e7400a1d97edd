import json
from typing import Annotated

import typer

from monitor.cli.commands.run import ConfigPath
from monitor.cli.output import AsJson, note, print_table

_SHOWN = 50


def command(
    config: ConfigPath,
    series: Annotated[str | None, typer.Option(metavar="NAME", help="Only this series.")] = None,
    kind: Annotated[str | None, typer.Option(metavar="NAME", help="Only this kind, such as signal.")] = None,
    last: Annotated[
        int | None,
        typer.Option(
            metavar="N", min=1, max=10**9, help=f"Only the latest N (default {_SHOWN}; all with --json)."
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """List the stored alerts, oldest first, whether or not the daemon is running."""
    from monitor.service.lookup import alerts_of

    records = alerts_of(config, series, kind, last or (None if as_json else _SHOWN))
    if as_json:
        print("[" + ",\n ".join(records) + "]")
    elif not records:
        note("There are no alerts.")
    else:
        keys = ["time", "series", "kind", "direction", "message"]
        rows = [[alert[key] or "-" for key in keys] for alert in map(json.loads, records)]
        print_table(keys, rows, text_columns=len(keys))
        if last is None and len(records) == _SHOWN:
            note(f"These are the latest {_SHOWN}; --last N shows more.")
