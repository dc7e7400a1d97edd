"""Lengths of time as users write them and as we say them."""

import re

DAY = 86400.0
YEAR = 365.25 * DAY

_UNITS = {
    "millisecond": (0.001, ["ms"]),
    "second": (1.0, ["s", "sec"]),
    "minute": (60.0, ["m", "min"]),
    "hour": (3600.0, ["h", "hr"]),
    "day": (DAY, ["d"]),
    "week": (7 * DAY, ["w"]),
    "month": (YEAR / 12, ["mo"]),
    "year": (YEAR, ["y", "yr"]),
}
_SECONDS = {
    spelling: seconds for name, (seconds, short) in _UNITS.items() for spelling in (name, name + "s", *short)
}


def parse_duration(text: str) -> float:
    """Seconds in a duration.

    >>> parse_duration("1.5h")
    5400.0
    """
    match = re.fullmatch(r"\s*(\d{1,15}(?:\.\d{1,15})?)\s*([a-zA-Z]+)\s*", text)
    # A lone capital M means months to pandas and minutes to others.
    if not match or match[2] == "M" or match[2].lower() not in _SECONDS:
        raise ValueError(
            f"{text!r} is not a duration: write a number and a unit (ms, s, min, h, d, w, mo, y), such as 30d"
        )
    return float(match[1]) * _SECONDS[match[2].lower()]


def describe_duration(seconds: float) -> str:
    """A duration in words, to about two figures.

    >>> describe_duration(22000)
    '6.1 hours'
    """
    name = next(
        (unit for unit in ("year", "month", "day", "hour", "minute") if seconds >= 1.99 * _SECONDS[unit]),
        "second",
    )
    amount = seconds / _SECONDS[name]
    figure = f"{amount:,.0f}" if amount >= 9.95 else f"{amount:.2g}"
    return f"{figure} {name}" + ("" if figure == "1" else "s")
