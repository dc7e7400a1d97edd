"""Which columns hold the times and the values, judged from their names and a sample of their cells."""

import re
from collections import Counter
from collections.abc import Collection
from dataclasses import replace
from itertools import pairwise
from typing import NamedTuple

from monitor.readers import words
from monitor.readers.errors import NoRows, listed, quoted
from monitor.readers.header import Header
from monitor.readers.numbers import marks_of, parse_number, shape_of
from monitor.readers.options import ReadOptions
from monitor.readers.splitting import CLOCK, EMPTY, NUMBER, TEXT, TIME, kind_of
from monitor.readers.times import read_time
from monitor.readers.words import names_time, without_unit, words_of

_ENOUGH_ROWS = 20


class Sample:
    """Rows from all over a table, by column."""

    def __init__(self, header: Header, rows: list[list[str]]) -> None:
        self.header, self.rows = header, rows
        self.columns = range(len(header.names))
        self.cells: list[list[str]] = []
        """For each column, the cells that are of its usual kind."""
        self.kinds: list[str] = []
        for column in self.columns:
            cells = [
                (cell, kind_of(cell)) for row in rows if column < len(row) for cell in [row[column].strip()]
            ]
            counts = Counter(kind for _, kind in cells if kind != EMPTY)
            usual = max(counts, key=lambda kind: counts[kind] * (1 + (kind in (NUMBER, TIME))), default=EMPTY)
            self.kinds.append(usual)
            self.cells.append([cell for cell, kind in cells if kind == usual != EMPTY])

    def words(self, column: int) -> set[str]:
        return set(words_of(without_unit(self.header.label(column))))

    def numbers(self, column: int) -> list[float]:
        cells = self.cells[column] if self.kinds[column] == NUMBER else []
        return [parse_number(cell, marks_of(shape_of(cell))[0]) for cell in cells]


class TimeColumns(NamedTuple):
    columns: tuple[int, ...] = ()
    before_last: str = " "
    """An @ marks the last column as a clock, and "hm=" or the like says what its bare digits are."""

    @property
    def prefixes(self) -> list[str]:
        """What goes before each cell, to make one text of them."""
        return ["", *[" "] * (len(self.columns) - 2), self.before_last][: len(self.columns)]


def find_time_columns(sample: Sample, options: ReadOptions, taken: Collection[int]) -> TimeColumns:
    wanted, header = options.time_column, sample.header
    if wanted and not header.matches(wanted):
        if wanted.lower() == "none":
            return TimeColumns()
        return _joined(sample, [header.find(part.strip(), "--time-column") for part in wanted.split("+")])
    if wanted:
        return TimeColumns((header.find(wanted, "--time-column"),))
    free = [column for column in sample.columns if column not in taken and sample.cells[column]]
    dated = [column for column in free if sample.kinds[column] == TIME or _counts_time(sample, column)]
    # A column called "5 day" may be an average of prices, so a date in words is surer than a lookalike.
    if any(sample.kinds[column] == TIME for column in dated):
        dated = [n for n in dated if sample.kinds[n] == TIME or sample.words(n) <= words.TIME | {"open"}]
    if not dated:
        return _unrecognised(sample, free, options)
    variety = {column: len(set(sample.cells[column])) for column in dated}
    most = max(variety.values())
    date = min(
        dated, key=lambda n: (2 * variety[n] <= most, not names_time(header.label(n)), _is_rival(sample, n))
    )
    return _joined(sample, [date, *_companions(sample, date, [n for n in free if n != date])])


def _is_rival(sample: Sample, column: int) -> bool:
    """A bare number with no name may be a trade's serial number, and gives way to a surer time."""
    return (
        sample.kinds[column] == NUMBER
        and not sample.header.label(column)
        and len(sample.cells[column][0]) < 12
    )


def _counts_time(sample: Sample, column: int) -> bool:
    """Whether a column of numbers is one of years, compact dates, serial numbers or epoch values."""
    if sample.kinds[column] != NUMBER:
        return False
    if names_time(sample.header.label(column)) and len(sample.columns) > 1:
        cells, numbers = sample.cells[column], sample.numbers(column)
        return _is_dates(cells) or 1e4 <= min(numbers) <= max(numbers) < 8e4 or max(numbers) >= 1e8
    at_edge = column in (0, len(sample.columns) - 1)
    may_be_time = len(sample.columns) > 1 and (at_edge or not sample.header.labels)
    return may_be_time and sample.words(column).isdisjoint(words.KNOWN) and _runs_like_time(sample, column)


def _runs_like_time(sample: Sample, column: int) -> bool:
    """With no name to go by, it takes numbers of the right size, in order, in a likely place."""
    cells, numbers = sample.cells[column], sample.numbers(column)
    low, high = min(numbers), max(numbers)
    whole = all(cell.isdigit() for cell in cells)
    unnamed = column == 0 and not sample.header.label(column)
    steps = [after - before for before, after in pairwise(numbers)]
    if min(sum(step > 0 for step in steps), sum(step < 0 for step in steps)) > len(steps) / 10:
        return False
    if low >= 1e8 and (1e8 if unnamed else 6e8) < low / 1000 ** ((len(f"{low:.0f}") - 8) // 3) < 2.5e9:
        return column == 0 or (not sample.header.labels and whole and low > 1e11)
    if whole and _is_dates(cells) and len(set(cells)) > (len(cells) > 1):
        is_index = unnamed and len(cells[0]) == 6
        return len(cells[0]) >= 8 or is_index or (column == 0 and len(steps) > 1 and _is_even(steps, cells))
    return unnamed and 2e4 < low < high < 6e4 and (whole or len(steps) >= _ENOUGH_ROWS)


def _is_even(steps: list[float], cells: list[str]) -> bool:
    """Years or months, rather than prices that happen to look like them."""
    return abs(steps[0]) in (1, 89) and abs(steps[1]) in (1, 89) and 1600 < int(cells[0][:4]) < 2600


def _is_dates(cells: list[str]) -> bool:
    return any(
        sum(read_time(cell, format) is not None for cell in cells) >= 0.9 * len(cells)
        for format in ("ymd", "ym", "dmy", "mdy")
    )


def _companions(sample: Sample, date: int, free: list[int]) -> list[int]:
    """The month and day that go with a year, and the clock that goes with a date."""

    def named(vocabulary: frozenset[str]) -> list[int]:
        return [n for n in free if sample.words(n) and sample.words(n) - {"utc", "gmt"} <= vocabulary][:1]

    cell, found = sample.cells[date][0], []
    if re.fullmatch(r"\d{4}", cell):
        found = named(words.MONTH)
        if not (found and named(words.DAY)):
            return found
        found += named(words.DAY)
    elif len(re.sub(r"\D", "", re.sub(r"[ T]00:00(:00)?$", "", cell))) > 8:
        return []
    clocks = sorted((n for n in free if sample.kinds[n] == CLOCK), key=lambda n: abs(n - date - 0.5))
    bare = named(words.CLOCK) if sample.header.labels else [n for n in free if n == date + 1]
    bare = [n for n in bare if _is_bare_clock(sample.cells[n], bool(sample.header.labels))]
    return found + (clocks + bare)[:1]


def _is_bare_clock(cells: list[str], named: bool) -> bool:
    if named:
        return all(re.fullmatch(r"\d{1,6}", cell) for cell in cells)
    return all(re.fullmatch(r"([01]\d|2[0-3])[0-5]\d(00)?", cell) for cell in cells) and (
        any(cell[0] == "0" for cell in cells) or all(len(cell) == 6 for cell in cells)
    )


def _joined(sample: Sample, columns: list[int]) -> TimeColumns:
    last = columns[-1]
    by_parts = len(columns) < 4 and all(len(cell) <= 4 for cell in sample.cells[columns[0]])
    if by_parts or sample.kinds[last] != NUMBER:
        return TimeColumns(tuple(columns), " @" if sample.kinds[last] == CLOCK else " ")
    longest = max(map(len, sample.cells[last]))
    return TimeColumns(tuple(columns), " @h=" if longest <= 2 else " @hm=" if longest <= 4 else " @hms=")


def _unrecognised(sample: Sample, free: list[int], options: ReadOptions) -> TimeColumns:
    """A column that should hold times is not passed over, as the rows might be newest first."""
    for column in free:
        cells, named = sample.cells[column], sample.words(column)
        if sample.kinds[column] == NUMBER:
            suspect = not named.isdisjoint(words.DATE - {"data"}) and min(sample.numbers(column)) > 1
            suspect = suspect or (bool(options.time_format) and len(free) > 1)
        else:
            dated = names_time(sample.header.label(column)) or column == 0
            suspect = dated and all(len(re.findall(r"\d", cell)) >= 4 for cell in cells)
            suspect = sample.kinds[column] != CLOCK and (suspect or bool(named and named <= words.DATE))
        if suspect:
            return TimeColumns((column,))
    return TimeColumns()


def numeric_columns(sample: Sample, free: list[int]) -> list[int]:
    """Those that may be series: not row numbers, nor further times."""
    return [n for n in free if sample.kinds[n] == NUMBER and not _is_bookkeeping(sample, n)]


def series_columns(sample: Sample, free: list[int]) -> list[int]:
    """The numeric columns, and those that may be meant as such: the blank and the garbled."""

    def is_damaged(column: int) -> bool:
        if sample.kinds[column] != TEXT:
            return sample.kinds[column] == EMPTY
        numbers = sum(kind_of(row[column].strip()) == NUMBER for row in sample.rows if column < len(row))
        return 10 * numbers > len(sample.cells[column]) or _has_figures(sample, column)

    return sorted([*numeric_columns(sample, free), *filter(is_damaged, free)])


def _is_bookkeeping(sample: Sample, column: int) -> bool:
    named, cells = sample.words(column), sample.cells[column]
    if sample.kinds.count(NUMBER) == 1 or not named.isdisjoint(words.PRICE | words.VALUE):
        return False
    if named and names_time(sample.header.label(column)):
        return named <= words.TIME - {"data"} or _counts_time(sample, column)
    start = [int(cell) for cell in cells[:_ENOUGH_ROWS] if cell.isdecimal()]
    counts = len(start) > 2 and {after - before for before, after in pairwise(start)} in ({1}, {-1})
    return (
        column == 0
        and all(map(str.isdecimal, cells))
        and (counts or (not named and bool(sample.header.labels)))
    )


def find_value_column(sample: Sample, free: list[int]) -> int:
    """The close, or else the only column that could be a price."""
    names, numeric = sample.header.names, numeric_columns(sample, free)
    unknown = [n for n in free if sample.kinds[n] == EMPTY and sample.header.label(n)]
    garbled = [n for n in free if sample.kinds[n] not in (NUMBER, TIME, CLOCK) and _has_figures(sample, n)]
    candidates = sorted(numeric + unknown + garbled)
    if named := _by_name(sample, candidates):
        rivals = named
    else:
        # In a few rows, an empty column may only be having a holiday.
        rivals = sorted(numeric + garbled + (unknown if len(sample.rows) < _ENOUGH_ROWS else []))
        rivals = [n for n in rivals if sample.words(n).isdisjoint(words.NOT_THE_PRICE)] or rivals
    if len(rivals) == 1:
        if len(numeric) > 1 and set(sample.numbers(rivals[0])) == {0}:
            raise ValueError(
                f"its column {quoted(names[rivals[0]])} shows only zeros: "
                f"choose one of {listed(names[n] for n in numeric)} with --column"
            )
        return rivals[0]
    if not sample.header.labels and "close" in names and names.index("close") in rivals:
        return names.index("close")
    if not rivals:
        raise NoRows(
            f"it has no values: none of its columns ({listed(names)}) holds numbers beside the times"
        )
    example = quoted(names[rivals[0]]) if sample.header.labels else rivals[0] + 1
    halves = len(names) == len(rivals) == 2 and not sample.header.labels
    raise ValueError(
        f"it has several columns of numbers ({listed(names[n] for n in rivals)}): "
        f"choose one, as in --column {example}"
        + (", or give --separator semicolon if its commas are within numbers" if halves else "")
    )


def _has_figures(sample: Sample, column: int) -> bool:
    cells = sample.cells[column]
    return 2 * sum(re.match(r"\W{0,2}\d+[.,\d]", cell) is not None for cell in cells) > len(cells)


def _by_name(sample: Sample, candidates: list[int]) -> list[int]:
    named = {n: sample.words(n) for n in candidates}
    named = {n: found for n, found in named.items() if found and found.isdisjoint(words.NOT_THE_PRICE)}
    plain = {n: found for n, found in named.items() if not _is_adjusted(sample.header.label(n))}
    closing = (words.CLOSE, words.LAST, words.SETTLEMENT)
    ranks = [
        *([n for n in plain if plain[n] <= each | words.PRICE and plain[n] & each] for each in closing),
        *([n for n in plain if plain[n] & each] for each in closing),
        [n for n in named if named[n] & words.CLOSE or named[n] == {"adjclose"}],
        *([n for n in plain if plain[n] <= each] for each in (words.PRICE, words.VALUE)),
        [n for n in named if named[n] == {"c"} and {"o"} in named.values()],
    ]
    return next(filter(None, ranks), [])


def _is_adjusted(label: str) -> bool:
    """Yahoo's "Close price adjusted for splits" is the plain close."""
    found = words_of(label)
    return not words.ADJUSTED.isdisjoint(found[:2] + found[-1:])


def with_bar_names(sample: Sample) -> Header:
    """In a file with no header, name four columns that behave as a bar's open, high, low and close."""
    header = sample.header
    if header.labels:
        return header
    times = find_time_columns(sample, ReadOptions(), ()).columns
    numeric = numeric_columns(sample, [n for n in sample.columns if n not in times])[:4]
    if len(numeric) < 4 or len({len(sample.cells[n]) for n in numeric}) > 1:
        return header
    bars = list(zip(*map(sample.numbers, numeric), strict=True))
    for order in (("open", "high", "low", "close"), ("low", "high", "open", "close")):
        lows = [bar[order.index("low")] for bar in bars]
        fitting = sum(
            min(bar) == low and bar[1] == max(bar) < 3 * low for bar, low in zip(bars, lows, strict=True)
        )
        if fitting >= 0.95 * len(bars):
            names = dict(enumerate(header.names)) | dict(zip(numeric, order, strict=True))
            return replace(header, names=list(names.values()))
    return header
