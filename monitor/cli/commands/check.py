import sys
from contextlib import nullcontext, redirect_stdout
from typing import TYPE_CHECKING, Any

import typer

from monitor.cli.commands.run import ConfigPath
from monitor.cli.output import AsJson, print_json, say

if TYPE_CHECKING:
    from monitor.service.check import CheckResult

_LISTED = 20


def command(config: ConfigPath, as_json: AsJson = False) -> None:
    """Judge what is new in each series' file or URL. Exits 1 if there is a signal, 2 on any error."""
    from monitor.service.checking import run_checks
    from monitor.service.config import load_config
    from monitor.service.logs import logging_to_stderr

    summaries: list[dict[str, Any]] = []

    def take(result: "CheckResult") -> None:
        summaries.append(result.summary())
        if not as_json:
            _print(result)

    # A console receiver must not write into the JSON.
    with logging_to_stderr(), redirect_stdout(sys.stderr) if as_json else nullcontext():
        undelivered = run_checks(load_config(config), take)
    if as_json:
        print_json({"series": summaries})
    errors = [f"{each['name']}: {each['error']}" for each in summaries if each["error"]]
    if errors or undelivered:
        raise ValueError("\n".join(filter(None, [*errors, undelivered])))
    raise typer.Exit(int(any(each["signals"] for each in summaries)))


def _print(result: "CheckResult") -> None:
    say(f"{result.name}: {result.verdict()}")
    lines = [signal.describe() for signal in result.signals[-_LISTED:]]
    if len(result.signals) > _LISTED:
        lines.insert(0, f"The latest {_LISTED} follow; `ewmon alerts` lists them all.")
    for line in lines + result.findings():
        say(f"  {line}")
