"""The envelope of a saved monitor. A change to what is saved takes a new version and a migration here."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

FORMAT, VERSION = "ewmon-monitor", 1
LARGEST = 64 * 2**20


def wrap(fitted: str, state: str) -> str:
    return f'{{"format":"{FORMAT}","version":{VERSION},"fitted":{fitted},"state":{state}}}'


@contextmanager
def unwrapped(text: str | bytes) -> Iterator[tuple[dict[str, Any], dict[str, Any]]]:
    """Yields the two parts; whatever goes wrong while they are read is reported as damage."""
    if len(text) > LARGEST:
        raise ValueError(f"this is not a saved monitor: it is over {LARGEST // 2**20} MB")
    try:
        saved = json.loads(text, parse_constant=_refuse_constant)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"this is not a saved monitor, or it is cut short: bad JSON ({error})") from None
    if not isinstance(saved, dict) or saved.get("format") != FORMAT:
        raise ValueError("this is not a saved monitor: write one with `ewmon fit --save` or `to_json`")
    if saved.get("version") != VERSION:
        raise ValueError(
            f"this monitor was saved in format version {saved.get('version')!r:.20}, and this ewmon reads "
            f"up to version {VERSION}: upgrade ewmon"
        )
    try:
        yield saved["fitted"], saved["state"]
    except (LookupError, TypeError, ValueError, AttributeError, ArithmeticError) as error:
        raise ValueError(f"the saved monitor is damaged ({type(error).__name__}: {error})") from None


def _refuse_constant(name: str) -> None:
    raise ValueError(f"it holds {name}")
