"""For feeds: read a growing file line by line, as `read_prices` would read the whole. No pandas is loaded.

    reader = LineReader(options)
    reader.learn(lines_so_far)     # optional; give it the start of the file when resuming further down
    row = reader.read(line)        # a Row, or None for a header, a note, or a row that `where` leaves out

`read_rows` reads a small download whole, and `parse_time` and `parse_number` read single JSON values.
"""

import math
from collections import deque
from dataclasses import replace
from datetime import UTC, datetime
from functools import lru_cache
from typing import NamedTuple

from monitor.readers.decoding import find_encoding, refuse_long_lines, to_utf8
from monitor.readers.errors import NoRows
from monitor.readers.files import FileReader, text_grid
from monitor.readers.number_column import missing_numbers
from monitor.readers.numbers import parse_number, shape_of
from monitor.readers.options import ReadOptions
from monitor.readers.records import flattened, json_line
from monitor.readers.source import load
from monitor.readers.splitting import EMPTY, HEAD_LINES, NUMBER, TEXT, kind_of, split, unquoted_line
from monitor.readers.table import Body, Table, is_comment, slipped
from monitor.readers.times import parse_time
from monitor.readers.words import KNOWN, fold
from monitor.readers.zones import LocalClock

__all__ = ["BadLayout", "LineReader", "NoRows", "Row", "parse_number", "parse_time", "read_rows"]

_SETTLING_LINES, _RECENT_LINES = 20, 60


class Row(NamedTuple):
    """`time` is UTC, naive, or None in a file with no times. A missing value is NaN."""

    time: datetime | None
    value: float
    exog: tuple[float, ...]


class BadLayout(ValueError):
    """The lines so far do not fit the options, or leave a doubt that an option must settle."""


def read_rows(data: bytes, options: ReadOptions) -> list[Row]:
    """The rows of `read_prices(data, options)`, or none for a header alone.

    An empty download, or text that is no table, raises `NoRows`; any other fault a plain `ValueError`.
    """
    try:
        readings = FileReader(options).read(load(data))[0]
    except NoRows as error:
        if error.has_header:
            return []
        raise
    times = (
        [None] * len(readings.values) if readings.times is None else readings.times.view("M8[us]").tolist()
    )
    if readings.zoned:
        times = [time and time.replace(tzinfo=UTC) for time in times]
    columns = [readings.values.tolist(), *(values.tolist() for _, values in readings.exog.values())]
    return [Row(time, value, tuple(exog)) for time, value, *exog in zip(times, *columns, strict=True)]


class _Layout:
    """What a table settled, without the table. Where its rows left a format open, each cell must show it."""

    def __init__(self, table: Table) -> None:
        options = table.options
        self.separator, self.rule, self.labels = table.grid.separator, table.rule, table.header.labels
        self.conditions, self.thai = table.body.conditions, table.thai
        self.time_parts = list(zip(table.time.columns, table.time.prefixes, strict=True))
        self.format = table.times.format if table.times else None
        self.columns = [(n, table.numbers(n).mark) for n in (*table.values, *table.exog.values())]
        self.spellings = {fold(shape_of(text)) for text in options.missing_value}
        self.sentinels = missing_numbers(options.missing_value, self.columns[0][1])
        self.width = len(table.header.names)
        self.is_open = any(mark is None for _, mark in self.columns) or bool(table.times and not self.format)

    def row(self, line: bytes) -> Row | None:
        cells = _cells(line, self.separator)
        if isinstance(cells, dict):
            cells = [cells.get(label, "") for label in self.labels] or list(cells.values())
        if not cells or is_comment(cells[0]):
            return None
        given = cells
        if len(cells) < self.width:
            cells = cells + [""] * (self.width - len(cells))
        if any(fold(cells[column]) != wanted for column, wanted in self.conditions):
            return None
        try:
            time = self._time(cells)
            value, *exog = (self._number(cells[column], mark) for column, mark in self.columns)
        except ValueError:
            if self._is_heading(cells):
                return None
            raise
        if not len(given) == self.rule.usual_width <= self.rule.named_width and self.rule.has_slipped(given):
            raise ValueError(slipped("the line", given, self.rule))
        return Row(time, value, tuple(exog))

    def _is_heading(self, cells: list[str]) -> bool:
        if list(map(fold, cells[: len(self.labels)])) == list(map(fold, self.labels)) and self.labels:
            return True
        return all(kind_of(cell) == EMPTY for cell in cells)

    def _time(self, cells: list[str]) -> datetime | None:
        if not self.time_parts:
            return None
        cell = "".join([prefix + cells[column].strip() for column, prefix in self.time_parts])
        return parse_time(cell, self.format, self.thai)

    def _number(self, cell: str, mark: str | None) -> float:
        try:
            number = parse_number(cell, mark)
        except ValueError:
            if fold(shape_of(cell)) in self.spellings:
                return math.nan
            raise
        return math.nan if number in self.sentinels else number


class LineReader:
    """`options.exog` names columns of the same row. Order, duplicates, `since` and `until` are the caller's."""

    def __init__(self, options: ReadOptions) -> None:
        self._options = replace(options, since=None, until=None)
        self._clock = LocalClock(options.time_zone) if options.time_zone else None
        self._encoding: str | None = None
        self._layout: _Layout | None = None
        self._head: list[bytes] = []
        self._notes: set[bytes] = set()
        self._recent: deque[bytes] = deque(maxlen=_RECENT_LINES)

    def learn(self, data: bytes) -> None:
        """Fix the layout from whole lines at the start of the file: a header alone, or any number of rows.

        Raises `BadLayout`. The lines may then be given to `read` or not, and it goes on from either.
        """
        self._encoding = find_encoding(data, self._options)
        text = to_utf8(data, self._encoding)
        self._head = text.removesuffix(b"\n").split(b"\n", HEAD_LINES)[:HEAD_LINES] if text.strip() else []
        self._layout = None
        self._recent.clear()
        self._settle(text)

    def read(self, line: bytes) -> Row | None:
        """One whole line, cut at the byte 0x0A, with or without its line end.

        Raises `BadLayout` while the layout cannot be fixed, and a plain `ValueError` for a line that
        cannot be read. Either way, later lines may succeed.
        """
        line = self._decoded(line)
        if not line.strip() or line in self._notes:
            return None
        if self._layout is None or (not self._layout.time_parts and len(self._head) < _SETTLING_LINES):
            self._remember(line)
            self._settle(b"\n".join([*self._head, *self._recent, b""]))
        row = self._row(self._layout, line) if self._layout and line not in self._notes else None
        if self._clock and row and row.time and not row.time.tzinfo:
            return row._replace(time=self._clock.to_utc(row.time))
        return row

    def _row(self, layout: _Layout, line: bytes) -> Row | None:
        self._recent.append(line)
        try:
            return layout.row(line)
        except ValueError as error:
            if not (layout.is_open and "give --" in str(error)):
                raise
        # The first cell that could be read two ways: the lines before it may settle it.
        self._settle(b"\n".join([*self._head, *self._recent, b""]))
        return (self._layout or layout).row(line)

    def _remember(self, line: bytes) -> None:
        (self._head if len(self._head) < HEAD_LINES else self._recent).append(line)

    def _decoded(self, line: bytes) -> bytes:
        refuse_long_lines(line)
        encoding = self._encoding = self._encoding or find_encoding(line, self._options)
        line = line.removesuffix(b"\n")
        if encoding.startswith("utf-16") and len(line) % 2:
            line = line[1:] if encoding.endswith("le") and line[0] == 0 else line[:-1]  # half a line end
        elif encoding == "utf-8" and not line.isascii():
            encoding = find_encoding(line, self._options)
        return to_utf8(line, encoding).rstrip(b"\n")

    def _settle(self, text: bytes) -> None:
        options = self._options
        try:
            body = _body(text, options.separator, options.header_row, options.where)
            table = Table(body, options, options.exog)
            if _is_convincing(table):
                self._layout = _Layout(table)
                self._notes = set(self._head[: body.header.first_row + body.grid.first_line - 1])
        except NoRows:
            pass
        except ValueError as error:
            raise BadLayout(str(error)) from None


def _is_convincing(table: Table) -> bool:
    """A first line such as "Decimals,4" may be a note above the table that is still to come."""
    sample = table.body.sample
    is_named = bool(table.header.labels) and sample.words(table.values[0]) <= KNOWN
    starts_well = sample.kinds[0] == NUMBER or (
        sample.kinds[0] == TEXT and (is_named or table.options.column)
    )
    return bool(table.time.columns or starts_well or len(sample.rows) > _SETTLING_LINES)


# The series of one wide file read the same lines one after another, so both of these keep their last result.
@lru_cache(1)
def _body(text: bytes, separator: str | None, header_row: int | None, where: tuple[str, ...]) -> Body:
    return Body(text_grid(text, separator), header_row, where)


@lru_cache(1)
def _cells(line: bytes, separator: str | None) -> list[str] | dict[str, str]:
    if separator is None:
        return flattened(json_line(line, "the line"))
    return split(unquoted_line(line.decode(errors="replace")), separator)
