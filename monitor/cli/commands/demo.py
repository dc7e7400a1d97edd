from pathlib import Path
from typing import Annotated

import typer

from monitor.cli.monitors import print_backtest, warn
from monitor.cli.output import note, say


def command(
    plot: Annotated[
        Path, typer.Option(metavar="FILE", help="Save the chart here: .png, .svg or .pdf.")
    ] = Path("ewmon-demo.png"),
) -> None:
    """Fit real oil prices, monitor the years after, and draw the chart."""
    from arch.data import wti

    from monitor.core.backtest import backtest
    from monitor.report.plots import require_picture_name, save

    require_picture_name(plot)
    prices = wti.load().iloc[:, 0].dropna().loc["2003":].rename("WTI crude oil, US dollars a barrel")
    say("WTI crude oil, daily spot prices (source: U.S. Energy Information Administration).")
    say(f"Fitting 2003 to 2006, then monitoring up to {prices.index[-1]:%Y-%m-%d}.\n")
    result = backtest(prices, train="2006-12-31")
    warn(result.warnings)
    print_backtest(result)
    try:
        save(result.plot(), plot)
    except OSError as error:
        raise OSError(
            f"cannot save the chart as {plot}: {error.strerror}. Name another with --plot"
        ) from None
    note(f"\nSaved the chart as {plot}")
