"""Rows whose cells have slipped out of their columns, as an unquoted 1,234 makes them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from monitor.readers.errors import quoted
from monitor.readers.splitting import NUMBER, TEXT, is_spaced, kind_of


@dataclass(frozen=True)
class RowRule:
    separator: str | None
    usual_width: int
    named_width: int
    """Up to the last column with a name."""
    header_width: int
    kinds: Sequence[str]
    """The usual kind of each column."""
    read_width: int
    """Up to the last column that is read."""

    def has_slipped(self, cells: list[str]) -> bool:
        if len(cells) == self.usual_width <= self.named_width:
            return False
        if len(cells) < self.usual_width:
            # Between spaces, nothing shows which cell is missing.
            return is_spaced(self.separator or "") and len(cells) > 1 and NUMBER in self.kinds[len(cells) :]
        kinds = [kind_of(cell) for cell in cells]
        if NUMBER in kinds[self.header_width :]:
            return True
        if len(cells) == self.usual_width and NUMBER not in kinds[self.named_width :]:
            return False
        if any(
            found == TEXT != usual for found, usual in zip(kinds[: self.read_width], self.kinds, strict=False)
        ):
            return True
        return self.separator == "," and any(
            _are_halves(*pair) for pair in pairwise(cells[: self.read_width + 1])
        )

    def complaint(self, line: str, cells: list[str]) -> str:
        width = min(self.named_width, self.usual_width)
        return (
            f"{line} ({quoted(' | '.join(cells))}) does not fit the {width} "
            "columns of the table: put quotes round cells that contain the separator, or check --separator "
            "and --header-row"
        )


def _are_halves(before: str, after: str) -> bool:
    """Whether two cells may be one number, cut at its comma."""
    whole = re.fullmatch(r"\D{0,4}\d+(\.\d{3})*", before)
    return bool(whole) and kind_of(before) == NUMBER and after[:1].isdigit()
