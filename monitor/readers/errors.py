"""What the readers' messages share."""

from collections.abc import Iterable


class NoRows(ValueError):
    """There are no readings (yet). `has_header` tells a table without them from something else."""

    def __init__(self, message: str, has_header: bool = True) -> None:
        super().__init__(message)
        self.has_header = has_header


class Ambiguous(ValueError):
    """A cell can be read in two ways, and only its column could tell which."""


def quoted(cell: str) -> str:
    """A user's text, short and on one line."""
    cell = cell.strip()
    return repr(cell if len(cell) <= 60 else cell[:57] + "...")


def listed(names: Iterable[str], most: int = 12) -> str:
    every = list(names)
    more = f" and {len(every) - most:,} more" if len(every) > most else ""
    return ", ".join(map(quoted, every[:most])) + more
