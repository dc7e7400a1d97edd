import asyncio
import json
import os
import random
import shutil
import tracemalloc
from datetime import UTC, datetime, timedelta

import pytest

from monitor.feeds import build_feeds, file, stdin
from monitor.readers import ReadOptions, read_prices
from tests.feeds.support import Listener, series
from tests.servers import until

pytestmark = pytest.mark.anyio

HEADER = "time,gold\n"


@pytest.fixture
def live(tmp_path):
    return tmp_path / "live.csv"


def append(path, text):
    with path.open("ab") as out:
        out.write(text.encode() if isinstance(text, str) else text)


def rows(start, stop):
    return "".join(f"{datetime(2026, 1, 1) + timedelta(minutes=n)},{n}\n" for n in range(start, stop))


def gold(path, **keys):
    return Listener(series("gold", "file", {"column": "gold"}, path=path, **keys))


async def test_a_file_that_comes_late_and_grows_byte_by_byte(live):
    async with gold(live).running() as feed:
        assert "No such file" in (await feed.hears("disconnected")).message
        for piece in ("ti", "me,gold", "\n", "2026-01-05T10:00:00Z,12", "34.5\r", "\n2026-01-05T10:01:00Z,9"):
            append(live, piece)
            await asyncio.sleep(0.05)
        await feed.has(1)
    assert feed.readings == [("gold", datetime(2026, 1, 5, 10, tzinfo=UTC), 1234.5, ())]
    assert [event.kind for event in feed.events] == ["disconnected", "connected"]
    assert not feed.batches[0].backlog


async def test_a_file_is_read_as_its_history_would_be(live):
    lines = [
        f'{day:02}.03.2024;"2.1{day:02},50";{day},5;{"n/a" if day == 4 else day}\n' for day in range(1, 20)
    ]
    live.write_text("Quelle: Börse\n\nDatum;Gold;Öl;Silber\n" + "".join(lines), encoding="cp1252")
    wanted = {"a": {"column": "gold", "exog": ["öl"], "time_zone": "Europe/Berlin"}, "b": {"column": 4}}
    async with Listener(
        *(series(key, "file", read, path=live) for key, read in wanted.items())
    ).running() as feed:
        await feed.has(37)
    for key, read in wanted.items():
        expected = read_prices(live, ReadOptions.parse(read)).series
        assert [each[1:3] for each in feed.readings if each[0] == key] == list(expected.items())
    assert feed.readings[0][3] == (1.5,)
    assert (feed.counted("missing"), feed.counted("garbage"), feed.batches[0].backlog) == (1, 0, True)


@pytest.mark.parametrize("form", ["csv", "json by paths", "json as a table"])
async def test_many_symbols_share_a_file(live, form):
    records = [{"time": 1767607200 + n // 50, "symbol": f"S{n % 50}", "price": n} for n in range(2000)]
    lines = [",".join(map(str, each.values())) if form == "csv" else json.dumps(each) for each in records]
    live.write_text("\n".join(["time,symbol,price"] * (form == "csv") + lines + ["junk", lines[0], ""]))
    keys = {"value_field": "price", "time_field": "time"} if form == "json by paths" else {}
    wanted = [series(f"S{n}", "file", path=live, where=f"symbol=S{n}", **keys) for n in range(49)]
    assert len(build_feeds(wanted)) == 1
    async with Listener(*wanted).running() as feed:
        await feed.has(49 * 40 + 1)
    assert feed.values("S7") == list(range(7, 2000, 50))
    assert feed.readings[0][1] == datetime(2026, 1, 5, 10, tzinfo=UTC)
    assert (feed.counted("garbage"), feed.said("error")) == (1, [])


async def test_a_bad_cell_in_a_wide_file_costs_only_its_own_series(live):
    def line(day, **odd):
        return f"2026-01-{day};" + ";".join(odd.get(f"c{n}", f"{n},{day}") for n in range(40)) + "\n"

    header = "date;" + ";".join(f"c{n}" for n in range(40)) + "\n"
    live.write_text(header + line(11) + line(12, c7="abc", c8="") + line(13, c0="1;2") + line(14))
    wanted = {f"c{n}": {"column": f"C{n}", "exog": "c39"} for n in range(39)} | {"fifth": {"column": 5}}
    async with Listener(
        *(series(key, "file", read, path=live) for key, read in wanted.items())
    ).running() as feed:
        await feed.has(3 * 40 - 2)
    assert feed.readings[38] == ("c38", datetime(2026, 1, 11), 38.11, (39.11,))
    assert (feed.values("c7"), feed.values("fifth")) == ([7.11, 7.14], [3.11, 3.12, 3.14])
    assert (feed.counted("garbage"), feed.counted("missing")) == (41, 1)


@pytest.mark.parametrize("seed", range(3))
async def test_series_without_times_resume_exactly_from_any_batch(live, monkeypatch, seed):
    monkeypatch.setattr(file, "CHUNK", 97)
    draw = random.Random(seed)
    names = draw.choices("abc", [20, 5, 1], k=300) + list("abc")
    live.write_text("name,price\n" + "".join(f"{name},{n}.5\n" for n, name in enumerate(names)))
    feed = Listener()
    while len(feed.readings) < len(names):
        # Series come and go between runs; the one that is furthest behind is always there.
        behind = min("abc", key=lambda name: len(feed.values(name)) / names.count(name))
        wanted = [
            series(name, "file", path=live, where=f"name={name}") for name in {behind, draw.choice("abc")}
        ]
        await feed.consume(build_feeds(wanted)[0], 1)
    for name in "abc":
        assert feed.values(name) == [n + 0.5 for n, each in enumerate(names) if each == name]


def rename(live):
    for number in (2, 1):
        if (older := live.with_name(f"live.csv.{number}")).exists():
            older.rename(live.with_name(f"live.csv.{number + 1}"))
    live.rename(live.with_name("live.csv.1"))


def copy_and_truncate(live):
    shutil.copy(live, live.with_name(f"live.csv-2026010{len(list(live.parent.iterdir()))}"))
    live.write_text("")


@pytest.mark.parametrize("rotate", [rename, copy_and_truncate])
@pytest.mark.parametrize("header", [HEADER, ""])
@pytest.mark.parametrize("stopped", [False, True])
async def test_rotations_lose_and_repeat_nothing(live, rotate, header, stopped):
    def rotate_twice():
        for start in (10, 30):
            append(live, rows(start, start + 10))
            rotate(live)
            append(live, header + rows(start + 10, start + 20))

    live.write_text(HEADER + rows(0, 10))
    feed = gold(live)
    async with feed.running():
        await feed.has(10)
        if not stopped:
            rotate_twice()
            await feed.has(50)
    if stopped:
        rotate_twice()
    async with feed.running():
        append(live, rows(50, 51))
        await feed.has(51)
    assert feed.values("gold") == list(range(51))


async def test_a_writer_may_go_on_in_the_renamed_file_for_a_while(live, tmp_path):
    live.write_text(HEADER + rows(0, 2))
    async with gold(live).running() as feed:
        await feed.has(2)
        (tmp_path / "archive").mkdir()
        moved = live.rename(tmp_path / "archive" / "old.csv")
        live.touch()
        await asyncio.sleep(0.1)
        append(moved, rows(2, 3) + "2026-01-01 00:03:00,99")
        append(live, "gold,time\n3,2026-01-01 00:03:00\n")
        await feed.has(4)
    assert feed.values("gold") == [0, 1, 2, 3]


async def test_truncation_starts_again_and_a_longer_copy_goes_on(live, tmp_path):
    live.write_text(HEADER + rows(0, 5))
    async with gold(live).running() as feed:
        await feed.has(5)
        live.write_text(HEADER + rows(5, 20))
        await feed.has(20)
        (tmp_path / "new").write_text(HEADER + rows(5, 22))
        (tmp_path / "new").replace(live)
        await feed.has(22)
        live.write_text("")
        await asyncio.sleep(0.1)
        live.write_text(HEADER + rows(5, 23))
        await feed.has(23)
    assert feed.values("gold") == list(range(23))


async def test_garbage_and_a_100_mb_line_cost_only_themselves(live):
    junk = b"what is this\n\x00\x01\xff\xfe\n2026-01-01 00:01:30,abc\n2026-01-01 00:01:40,NaN\n"
    append(live, (HEADER + rows(0, 2)).encode() + junk + rows(2, 4).encode())
    os.truncate(live, 100 * 2**20)
    append(live, "\n" + rows(4, 6))
    (following,) = build_feeds((feed := gold(live)).subscriptions)
    await feed.consume(following, 1)
    tracemalloc.start()
    async with feed.running():
        await feed.has(6)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert feed.values("gold") == list(range(6))
    assert (feed.counted("garbage"), feed.counted("missing"), feed.said("error")) == (4, 1, [])
    assert peak < 20 * 2**20


async def test_a_column_that_is_not_there_is_one_error_for_its_series_alone(live):
    live.write_text(HEADER + rows(0, 3))
    feed = gold(live)
    feed.subscriptions.append(series("silver", "file", {"column": "silver"}, path=live))
    async with feed.running():
        await feed.has(3)
        append(live, rows(3, 6))
        await feed.has(6)
    (error,) = feed.said("error")
    assert error.keys == ("silver",) and "no column 'silver'" in error.message


async def test_a_position_from_a_newer_version_is_refused(live):
    feed = gold(live)
    feed.positions["gold"] = "2 file 0"
    with pytest.raises(ValueError, match="version 2"):
        await feed.consume(build_feeds(feed.subscriptions)[0])


async def test_standard_input_survives_a_reload_and_ends(monkeypatch):
    reading, writing = os.pipe()
    monkeypatch.setattr(stdin, "_input", stdin._Input(reading))
    feed = Listener(series("gold", "stdin", {"column": "gold"}))
    os.write(writing, b"oil,gold\n60,1\n61,2")
    async with feed.running():
        await feed.has(1)
        await asyncio.sleep(0.02)
    os.write(writing, b"0\n62,3")
    os.close(writing)
    async with feed.running():
        await until(lambda: feed.said("ended"))
    os.close(reading)
    assert feed.readings == [("gold", None, value, ()) for value in (1, 20, 3)]
