"""How fast files are read, against pandas.read_csv with date parsing, and how fast bad ones are refused.

    python benchmarks/reading.py [ROWS]

Each time is the best of three, by the wall clock, with the file in the page cache.
Targets: a clean file within 1.5 times pandas; a cost that grows linearly; each refusal within 2 s.
"""

import gzip
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd

from monitor.readers import ReadOptions, read_prices
from monitor.readers.lines import LineReader

# For each kind of file: its header, how a row is written, and what pandas must be told.
KINDS = {
    "clean": ("time,close", lambda t, v: f"{t},{v:.4f}", {}),
    "clean, UTC, 17 digits, CRLF": ("time,close\r", lambda t, v: f"{t}Z,{v}\r", {}),
    "clean, six columns": ("time,open,high,low,close,volume", lambda t, v: t + f",{v:.2f}" * 4 + ",17", {}),
    "day first, decimal commas": (
        "Zeit;Kurs",
        lambda t, v: f"{t[8:10]}.{t[5:7]}.{t[:4]} {t[11:16]};" + f"{v:.2f}".replace(".", ","),
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y %H:%M"},
    ),
}


def best_of_three(*jobs: Callable[[], object]) -> list[float]:
    """Taken in turn, so that a busy spell slows all of them."""
    seconds = [[] for _ in jobs]
    for _ in range(3):
        for job, taken in zip(jobs, seconds, strict=True):
            start = time.perf_counter()
            job()
            taken.append(time.perf_counter() - start)
    return list(map(min, seconds))


def compare(path: Path, kind: str, rows: int) -> None:
    header, row, told = KINDS[kind]
    times = (np.datetime64("2010-01-01T00:00:00") + 60 * np.arange(rows)).astype(str).tolist()
    values = (2000 + 0.1 * np.random.default_rng(0).standard_normal(rows).cumsum()).tolist()
    path.write_text("\n".join([header, *map(row, times, values), ""]), newline="")
    del times, values
    if len(read_prices(path).series) != rows:
        raise SystemExit(f"{kind}: rows were lost")
    ours, theirs = best_of_three(
        lambda: read_prices(path), lambda: pd.read_csv(path, parse_dates=[0], **told)
    )
    print(f"{kind:30}{rows:>11,}{ours:9.2f}{theirs:10.2f}{ours / theirs:7.2f}{ours / rows * 1e9:9.0f}")


def refusals(path: Path) -> None:
    print(f"\n{'refused by `ewmon read`':30}{'seconds':>8}  message")
    for name, data in {
        "HTML page": b"<!DOCTYPE html><title>Not found</title>",
        "empty file": b"",
        "binary file, 100 MB": os.urandom(10**8),
        "line of 100 MB": b"1," * (10**8 // 2),
        "the same under a table": b"date,value\n2024-01-02,5\n" + "\xe9".encode("cp1252") * 10**8,
        "gzip bomb of 4 GB": gzip.compress(bytes(10**8)) * 40,
    }.items():
        path.write_bytes(data)
        start = time.perf_counter()
        command = [sys.executable, "-m", "monitor.cli", "read", path.name]
        message = subprocess.run(command, capture_output=True, text=True, cwd=path.parent).stderr
        print(f"{name:30}{time.perf_counter() - start:8.2f}  {message.split(': ')[2][:60]}")


def line_by_line() -> None:
    lines = [f"{t.isoformat()}Z,2000.25".encode() for t in pd.date_range("2024", periods=50_000, freq="s")]
    reader = LineReader(ReadOptions())
    reader.learn(b"time,price\n")
    (seconds,) = best_of_three(lambda: list(map(reader.read, lines)))
    print(f"\nLine by line, as a feed reads: {len(lines) / seconds:,.0f} lines a second")


def main(rows: int) -> None:
    print(f"pandas {pd.__version__}")
    print(f"{'file':30}{'rows':>11}{'ewmon s':>9}{'pandas s':>10}{'ratio':>7}{'ns a row':>9}")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "prices.csv"
        for kind in KINDS:
            sizes = (rows // 10, rows // 2, rows) if kind == "clean" else (rows,)
            for size in sizes if kind.startswith("clean") else (rows // 10, rows // 2):
                compare(path, kind, size)
        refusals(path)
    line_by_line()


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 5_000_000)
