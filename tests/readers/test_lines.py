import math
import subprocess
import sys
from datetime import UTC, datetime

import pandas as pd
import pytest

from monitor.readers import ReadOptions
from monitor.readers.lines import BadLayout, LineReader, NoRows, Row, read_rows
from tests.readers.layouts import LAYOUTS
from tests.readers.support import DAYS, PLAIN, VALUES, dated, table


def reader_of(start=None, **options):
    reader = LineReader(ReadOptions.parse(options))
    if start is not None:
        reader.learn(start)
    return reader


def followed(reader, data):
    """The rows with values, and how many lines were refused."""
    rows, refused = [], 0
    for line in data.split(b"\n"):
        try:
            rows.append(reader.read(line))
        except ValueError:
            refused += 1
    return [row for row in rows if row and not math.isnan(row.value)], refused


@pytest.mark.parametrize("name", LAYOUTS)
def test_line_by_line_gives_what_the_whole_file_gives(name):
    text, times, options = LAYOUTS[name]
    right = [Row(time, value, ()) for time, value in zip(times, VALUES, strict=False)]
    assert sorted(followed(reader_of(text.encode(), **options), text.encode())[0]) == right
    # With nothing to go by, a row may be refused until the format is clear, but none is misread.
    rows, refused = followed(reader_of(**options), text.encode())
    assert set(rows) <= set(right)
    assert len(rows) + refused >= len(right) and len(rows) >= len(right) - 12


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(encoding):
    data = table("Datum;Eröffnung;Schluss", "{t:%d.%m.%Y};{o};{eu} €").replace("\n", "\r\n").encode(encoding)
    for reader in (reader_of(), reader_of(data)):
        assert followed(reader, data) == ([Row(t, v, ()) for t, v in zip(DAYS, VALUES, strict=True)], 0)


def test_a_header_alone_is_enough():
    reader = reader_of(b"time,x,gold\n", column="gold", exog="x", missing_value=-999)
    assert reader.read(b"2024-01-02T10:00:00Z,7,1.258\n") == (
        datetime(2024, 1, 2, 10, tzinfo=UTC),
        1.258,
        (7,),
    )
    assert (
        reader.read(b"time,x,gold")
        is reader.read(b"")
        is reader.read(b",,")
        is reader.read(b"# a, b")
        is None
    )
    assert math.isnan(reader.read(b"2024-01-02T11:00:00Z,7,-999").value)
    assert math.isnan(reader.read(b"2024-01-02T11:00:00Z,,2").exog[0])


@pytest.mark.parametrize(
    "line",
    [b"2024-03-01,abc", b"soon,5", b"2024-03-01,2,050.5", b'2024-03-01,"2,5"', b"9" * 2**21],
    ids=range(5),
)
def test_a_bad_line_is_refused_and_the_next_is_read(line):
    reader = reader_of(PLAIN.encode())
    with pytest.raises(ValueError) as refused:
        reader.read(line)
    assert not isinstance(refused.value, BadLayout)
    assert reader.read(b"2024-03-04,5").value == 5


def test_a_format_that_is_still_open_is_settled_by_later_lines():
    reader = reader_of(b"date,v\n01/01/2024,998\n")
    with pytest.raises(BadLayout, match="--time-format"):
        reader.read(b"02/01/2024,999")
    assert reader.read(b"13/01/2024,999").time == datetime(2024, 1, 13)
    assert reader.read(b"01/02/2024,1.002") == (datetime(2024, 2, 1), 1002, ())


def test_a_wrong_column_and_an_error_page():
    with pytest.raises(BadLayout, match="Did you mean 'gold'"):
        reader_of(PLAIN.encode(), column="golf")
    with pytest.raises(BadLayout, match="HTML"):
        reader_of(b"<html>\n")


def test_rows_that_come_after_many_others_are_not_lost():
    reader = reader_of(where="name=gold")
    text = table("date,name,v", "{t:%Y-%m-%d},tin,{v}\n{t:%Y-%m-%d},zinc,{v}") + "2024-03-01,Gold,5\n"
    assert followed(reader, text.encode()) == ([(datetime(2024, 3, 1), 5, ())], 0)
    assert reader.settled


def test_the_repeated_hour():
    times = pd.date_range("2024-10-27 00:00", periods=12, freq="30min", tz="Europe/Berlin")
    rows, _ = followed(reader_of(time_zone="Europe/Berlin"), dated(times.strftime("%F %R")).encode())
    assert [row.time for row in rows] == list(times.tz_convert("UTC"))


def test_a_plain_sequence():
    assert followed(reader_of(), b"1.5\n2\n3.25\n") == ([Row(None, value, ()) for value in (1.5, 2, 3.25)], 0)


def test_small_downloads():
    options = ReadOptions(where=("currency=usd",))
    header = b"FREQ,CURRENCY,TIME_PERIOD,OBS_VALUE\n"
    assert read_rows(header + b"D,USD,2026-01-05,1.123\n", options) == [(datetime(2026, 1, 5), 1.123, ())]
    assert read_rows(header, options) == read_rows(header + b"D,USD,2026-01-05,\n", options) == []
    assert read_rows(b"1767607200,5.5", ReadOptions())[0].time == datetime(2026, 1, 5, 10, tzinfo=UTC)
    with pytest.raises(NoRows, match="Exceeded"):
        read_rows(b"Exceeded the daily hits limit", options)
    with pytest.raises(ValueError, match="HTML"):
        read_rows(b"<html>", options)


def test_feeds_load_no_pandas_and_options_no_numpy():
    code = """import sys, monitor.readers as readers; assert "numpy" not in sys.modules
from monitor.readers.lines import read_rows
assert read_rows(b"2024-01-02,5", readers.ReadOptions(time_zone="UTC")) and "pandas" not in sys.modules"""
    subprocess.run([sys.executable, "-c", code], check=True)
