"""File names for series, whose own names come from users' files."""

import re
import unicodedata
from collections.abc import Iterable

_LONGEST = 150  # bytes, which leaves room for a number and a suffix
_DEVICES = re.compile(r"con|prn|aux|nul|(com|lpt)\d", re.IGNORECASE)


def safe_stems(names: Iterable[str]) -> list[str]:
    """One for each name: within its folder, valid on any system, and distinct even where case is ignored.

    >>> safe_stems(["../EUR/USD", "eur usd", "NUL", "..."])
    ['EUR_USD', 'eur_usd-2', 'NUL_', 'series']
    """
    stems: dict[str, str] = {}
    for name in names:
        plain = re.sub(r"[^\w-]+", "_", unicodedata.normalize("NFC", name)).strip("_-")
        plain = plain.encode()[:_LONGEST].decode(errors="ignore") or "series"
        stem = plain = plain + "_" * bool(_DEVICES.fullmatch(plain))
        number = 1
        while stem.casefold() in stems:
            number += 1
            stem = f"{plain}-{number}"
        stems[stem.casefold()] = stem
    return list(stems.values())
