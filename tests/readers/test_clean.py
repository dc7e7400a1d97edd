"""The short cut for large clean files gives exactly what the long way gives."""

import io

import numpy as np
import pandas as pd
import pytest

from monitor.readers import clean, files
from tests.readers.support import read

TIMES = pd.date_range("2024-01-01", periods=3000, freq="min")
VALUES = (100 + np.random.default_rng(1).standard_normal(len(TIMES)).cumsum()).tolist()
ISO = TIMES.strftime("%Y-%m-%d %H:%M:%S").tolist()


def lines_of(times=ISO):
    return ["time,x,close", *(f"{t},{n},{v}" for n, (t, v) in enumerate(zip(times, VALUES, strict=True)))]


@pytest.fixture
def both_ways(monkeypatch):
    """Checks that they agree, and says whether the short cut was taken."""

    def outcome(text, options):
        try:
            prices = read(text, **options)
        except ValueError as error:
            return str(error)
        exog = None if prices.exog is None else prices.exog.to_numpy().tobytes()
        return prices.summary, prices.series.index.asi8.tobytes(), prices.series.tolist(), exog

    def compare(lines, **options):
        text, taken = "\n".join(lines), []
        the_long_way = outcome(text, options)
        monkeypatch.setattr(files, "LARGE", 0)
        monkeypatch.setattr(clean, "_PIECES", 2)
        monkeypatch.setattr(
            files, "read_clean", lambda *given: taken.append(clean.read_clean(*given)) or taken[0]
        )
        assert outcome(text, options) == the_long_way
        return any(taken)

    return compare


@pytest.mark.parametrize(
    "times", [ISO, ISO[::-1], [t + "Z" for t in ISO], TIMES.as_unit("ms").asi8], ids=range(4)
)
def test_clean_files_take_it(both_ways, times):
    lines = lines_of(times)
    lines[2000] = lines[2000].rpartition(",")[0] + ","
    assert both_ways(["A title", *lines], exog="x", since="2024-01-02")


@pytest.mark.parametrize(
    "line",
    [
        *(
            f"{ISO[1999]},5,{cell}"
            for cell in ("1,234.5", "abc", "inf", '"1,5"', "(5)", "True", '"5', "1e999")
        ),
        *(f"{time},5,7.5" for time in (ISO[0], ISO[1998], ISO[1999] + "+01:00", "", "now", "#" + ISO[1999])),
        *(ISO[1999], "time,x,close", ",,", "2024-01-02 9:19,5,7.5"),
    ],
)
def test_one_odd_line_that_the_excerpt_misses(both_ways, line):
    lines = lines_of()
    lines[2000] = line
    both_ways(lines)
    assert ISO[2000].encode() not in clean.excerpt(io.BytesIO("\n".join(lines).encode()))
