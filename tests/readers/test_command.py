import csv
import io
from dataclasses import fields
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from monitor import options as monitor_options
from monitor.readers import ReadOptions
from monitor.readers.options import NAMES
from monitor.readers.writing import safe_cell, write_csv


@pytest.fixture
def printed(ewmon, tmp_path):
    def run(text, *flags):
        (tmp_path / "prices.csv").write_text(text)
        return ewmon("read", tmp_path / "prices.csv", *flags)

    return run


@pytest.mark.parametrize(
    "text, rows",
    [
        (
            "Datum;Kurs\n14.03.2024;0,30000000000000004\n13.03.2024;-2\n",
            "2024-03-13,-2.0\n2024-03-14,0.30000000000000004\n",
        ),
        ("t,v\n2024-03-14 09:30,1.5\n", "2024-03-14T09:30:00,1.5\n"),
        ("t,v\n2024-03-14T01:00+01:00,1.5\n", "2024-03-14T00:00:00+00:00,1.5\n"),
        ("1767607200250,1.5\n", "2026-01-05T10:00:00.250+00:00,1.5\n"),
        ("v\n1.5\nNA\n2.5\n3.5\n", "0,1.5\n1,2.5\n2,3.5\n"),
    ],
)
def test_read_prints_the_series_in_a_form_that_reads_back(printed, text, rows):
    outcome = printed(text)
    assert (outcome.status, outcome.out) == (0, "time,value\n" + rows)
    assert outcome.err.startswith("Read ") and outcome.err.count("\n") == 1
    assert printed(outcome.out).out == outcome.out


def test_flags_reach_the_reader_and_names_stay_text(printed):
    text = "d,kind,=cmd(),y\n01/02/2024,a,7,1\n01/02/2024,b,8,2\n"
    outcome = printed(text, "--where", "kind=b", "--exog", "3", "--time-format", "dmy", "--column", "Y")
    assert outcome.out == "time,value,'=cmd()\n2024-02-01,2.0,8.0\n"


def test_a_refusal_names_the_file_and_prints_nothing(printed, ewmon, tmp_path):
    outcome = printed("<html></html>")
    assert (outcome.status, outcome.out) == (2, "")
    assert "prices.csv: it is an HTML page" in outcome.err
    assert "gone.csv: No such file" in ewmon("read", tmp_path / "gone.csv").err
    assert "directory" in ewmon("read", tmp_path).err


@pytest.mark.parametrize(
    "text", ["=1+1", "+1", "-1+2", "@SUM(A1)", " =1", "\t=1", "a;=1", "a\n=1", '"=1', "\uff1d1"]
)
def test_text_cannot_become_a_formula(text):
    file = io.StringIO()
    write_csv(pd.DataFrame({text: [text], "mixed": pd.Series([-1.5], dtype=object)}), file)
    for separator in ",;\t":
        for row in csv.reader(io.StringIO(file.getvalue().replace('"', "")), delimiter=separator):
            assert not any(cell.strip().startswith(tuple("=+-@\uff1d")) for cell in row if cell != "-1.5")
    assert file.getvalue().endswith(",-1.5\n")


def test_ordinary_cells_are_written_as_they_are(tmp_path):
    assert safe_cell("Brent - spot") == "Brent - spot"
    frame = pd.DataFrame({"t": pd.to_datetime(["2024-01-02", None]), "x": [np.nan, -0.1], "s": ["a,b", None]})
    write_csv(frame, tmp_path / "out.csv")
    assert (tmp_path / "out.csv").read_bytes() == b't,x,s\n2024-01-02,,"a,b"\n,-0.1,\n'


def test_options_from_toml():
    options = ReadOptions.parse({"column": 2, "since": date(2024, 1, 2), "exog": "a", "separator": "tab"})
    assert options == ReadOptions(column="2", since="2024-01-02", exog=("a",), separator="\t")


@pytest.mark.parametrize(
    "name, value",
    [
        *{"colum": "a", "column": True, "since": "1/2/2024", "until": "2024-13", "where": "usd"}.items(),
        *{"time_format": "iso8", "time_zone": "../x", "decimal": "x", "duplicates": "mean"}.items(),
        *{"separator": "ab", "header_row": -1, "encoding": "zlib", "exog_delay": "3", "exog": [[]]}.items(),
    ],
)
def test_a_wrong_option_is_named(name, value):
    with pytest.raises(ValueError, match=f"^{name}: "):
        ReadOptions.parse({name: value})


def test_options_clash_with_no_others_and_are_all_in_the_manual():
    others = {*monitor_options.NAMES, "name", "history", "source", "train", "report", "save", "load", "jobs"}
    assert others.isdisjoint(NAMES)
    manual = (Path(__file__).parents[2] / "docs/reading-files.md").read_text(encoding="utf-8")
    assert all(f"`--{option.name.replace('_', '-')}" in manual for option in fields(ReadOptions))
