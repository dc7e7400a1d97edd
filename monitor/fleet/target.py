"""One false-alarm target for a whole fleet."""

from collections.abc import Mapping
from decimal import Decimal
from string import ascii_letters
from typing import Any

from monitor.options import Options


def with_fleet_target(options: Mapping[str, Any], fleet_arl0: Any, series: int) -> dict[str, Any]:
    """The options of each of so many series. Rates of false alarms add up, however the series are correlated.

    >>> with_fleet_target({}, 370, 10), with_fleet_target({}, "1.5d", 200)
    ({'arl0': 3700.0}, {'arl0': '300.0d'})
    """
    if fleet_arl0 is None:
        return dict(options)
    if "arl0" in options:
        raise ValueError("arl0: fleet_arl0 sets the target of every series, so give only one of the two")
    if "monitor" in options:
        raise ValueError("monitor: a saved monitor has its own target, which fleet_arl0 cannot set")
    if str(options.get("limits")).strip().lower().startswith(("sigma", "published")):
        raise ValueError("limits: only exact and simulation hold a target, which fleet_arl0 needs")
    return {**options, "arl0": share_of(fleet_arl0, series)}


def share_of(fleet_arl0: Any, series: int) -> float | str:
    whole = _checked(fleet_arl0, "")
    if isinstance(whole, str):
        amount = whole.rstrip(ascii_letters)
        return f"{Decimal(amount) * series:f}{whole.removeprefix(amount)}"
    return _checked(whole * series, f"for each of {series:,} series, ")


def _checked(target: Any, context: str) -> float | str:
    try:
        return Options.parse({"arl0": target}).arl0
    except ValueError as error:
        raise ValueError(f"fleet_arl0: {context}{str(error).removeprefix('arl0: ')}") from None
