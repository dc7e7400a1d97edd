"""Times are the caller's: a monitor only carries them, saves them and prints them."""

import datetime as dt
from typing import Any

import numpy as np


def plain(time: Any) -> Any:
    """As JSON shows it: ISO text, with no clock time at a naive midnight; numbers and text as they are."""
    time = _native(time)
    if isinstance(time, dt.datetime) and time.tzinfo is None and time.time() == dt.time():
        time = time.date()
    if isinstance(time, dt.date):
        return time.isoformat()
    return time if time is None or isinstance(time, str | int | float) else str(time)


def encode(time: Any) -> Any:
    time = _native(time)
    if isinstance(time, dt.date):
        return {"datetime" if isinstance(time, dt.datetime) else "date": time.isoformat()}
    return plain(time)


def decode(saved: Any) -> Any:
    if not isinstance(saved, dict):
        return saved
    if "date" in saved:
        return dt.date.fromisoformat(saved["date"])
    return dt.datetime.fromisoformat(saved["datetime"])


def in_words(time: Any, index: int) -> str:
    return f"observation {index + 1}" if time is None else str(plain(time)).replace("T", " ")


def _native(time: Any) -> Any:
    if isinstance(time, np.datetime64):
        time = time.astype("M8[us]")
    time = time.item() if isinstance(time, np.generic) else time
    return None if time != time else time  # NaT and NaN
