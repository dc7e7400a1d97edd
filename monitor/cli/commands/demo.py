from monitor.cli.monitors import print_backtest, warn
from monitor.cli.output import say


def command() -> None:
    """Fit real oil prices, monitor the years after, and draw the chart."""
    from arch.data import wti

    from monitor.core.backtest import backtest

    prices = wti.load().iloc[:, 0].dropna().loc["2003":].rename("WTI crude oil, US dollars a barrel")
    say("WTI crude oil, daily spot prices (source: U.S. Energy Information Administration).")
    say(f"Fitting 2003 to 2006, then monitoring up to {prices.index[-1]:%Y-%m-%d}.\n")
    result = backtest(prices, train="2006-12-31")
    warn(result.warnings)
    print_backtest(result)
