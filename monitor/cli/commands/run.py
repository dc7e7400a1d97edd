from pathlib import Path
from typing import Annotated

import typer

ConfigPath = Annotated[
    Path, typer.Argument(metavar="CONFIG", help="A configuration, as `ewmon init` writes.")
]


def command(config: ConfigPath) -> None:
    """Watch the configured series and send alerts, until stopped. SIGHUP reloads the configuration."""
    import asyncio

    from monitor.service.daemon import run_daemon
    from monitor.service.logs import logging_to_stderr

    with logging_to_stderr():
        asyncio.run(run_daemon(config))
