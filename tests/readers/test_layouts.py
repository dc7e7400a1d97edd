import json

import pandas as pd
import pytest

from monitor.readers import ReadOptions, read_columns, read_prices
from tests.readers.layouts import ACROSS, LAYOUTS, YEARS
from tests.readers.support import DAYS, PLAIN, VALUES, assert_series, read, refusal, table


@pytest.mark.parametrize("name", LAYOUTS)
def test_vendors_layouts(name):
    text, times, options = LAYOUTS[name]
    assert_series(read(text, **options), times)


def test_real_exports(real_files):
    for name, right in json.loads((real_files / "exports/expected.json").read_text()).items():
        for column in (right["value_column"], right["value_column_index"] + 1, None)[: 3 - ("ecb" in name)]:
            prices = read_prices(real_files / "exports" / name, ReadOptions.parse({"column": column}))
            series = prices.series
            assert len(series) == right["valid_rows"]
            assert series.sum() == pytest.approx(right["sum"], rel=1e-9)
            for end, at in (("first", 0), ("last", -1)):
                assert series.index[at] == pd.Timestamp(right[f"{end}_timestamp"])
                assert series.iloc[at] == right[f"{end}_value"]
            missing = right["missing_rows"]
            assert (f"Skipped {missing} with no value." if missing else "Skipped none.") in prices.summary


def test_real_series_read_as_pandas_reads_them(real_files):
    for path in (real_files / "data").glob("*.csv"):
        right = pd.read_csv(path, index_col=0, parse_dates=True)
        found = read_columns(path)
        assert list(found) == list(right)
        for name, prices in found.items():
            assert_series(prices, right[name].dropna().index, right[name].dropna().tolist())


def test_years_across_the_top():
    assert_series(read(ACROSS, column="Thailand"), YEARS)
    assert_series(read(ACROSS, column="tha"), YEARS)


@pytest.mark.parametrize(
    "above",
    [
        "Gold prices\n\n",
        "Gold prices,\n,\n",
        "# Exported: 2015-03-16\n# Source: somewhere, else\n",
        "Exported,2024-05-01\nRows,45\n",
        "Date:,2024-05-01\nUnit,USD\n\n",
        "2024-05-01\n",
        "2024-05-01,45\n",
        "Values,\n",
        ",Prices\n",
        '"A title\nof two lines",\n',
        'The 5" report\n',
        "```csv\n",
    ],
)
def test_whatever_stands_above_the_header(above):
    prices = read(above + PLAIN)
    assert_series(prices)
    assert prices.series.name == "gold"


@pytest.mark.parametrize(
    "below",
    [
        ",\n,\n",
        "\n \n",
        "Total,89000.5\nMean,1990.5\nLeast,1900\nMost,2100\n",
        "Source: A, B, C (2024)\n",
        "```",
        "\x1a",
    ],
)
def test_whatever_stands_below_the_table(below):
    assert_series(read(PLAIN + below))


def test_units_under_the_names_and_empty_rows():
    prices = read(PLAIN.replace("gold\n", "gold\n,USD/oz\n\n").replace("\n2023-12-01", "\n,\n\n2023-12-01"))
    assert_series(prices)
    assert prices.series.name == "gold"
    assert "rows from line 4" in prices.summary


def test_no_header_and_columns_in_any_order():
    assert_series(read(table("", "{t:%Y-%m-%d},{v}")))
    assert_series(read(table("Gold prices", "{v};{t:%d/%m/%Y}")))
    assert_series(read(table("note,x,when", "fine,{v},{t:%Y-%m-%d}")))


@pytest.mark.parametrize("above", ["", "A title\n\n", ",gold\n"])
def test_bare_numbers_as_times_with_no_name(above):
    assert_series(read(above + table("", "{t:%y%m%d},{v}")))
    early = pd.bdate_range("1980", periods=45, tz="UTC")
    assert_series(read(above + table("", "{s},{v:.0f}", early)), early, [round(v) for v in VALUES])


def test_names_that_are_numbers():
    assert_series(read(table("date,7203,6758", "{t:%Y-%m-%d},{o},{v}"), column="6758"))


def test_row_names_from_r():
    rows = (f'"{n}" "{t:%Y-%m-%d}" {v}\n' for n, (t, v) in enumerate(zip(DAYS, VALUES, strict=True), 1))
    assert_series(read('"date" "gold"\n' + "".join(rows), column="gold"))


@pytest.mark.parametrize(
    "header, row",
    [
        ("", "{v}"),
        ("gold", "{v}"),
        ("gold", "{plain_eu}"),
        ("gold", "{us}"),
        ("gold,", "{v},"),
        ("a,b", "x,{v}"),
    ],
)
def test_a_file_with_no_times_is_a_sequence(header, row):
    assert_series(read(table(header, row)), range(45))


@pytest.mark.parametrize("header", [",0", "time,value", "n,gold", "t,y", ",gold", ""])
def test_row_numbers_are_not_values(header):
    text = header + "\n" + "".join(f"{n},{v}\n" for n, v in enumerate(VALUES))
    assert_series(read(text), range(45))
    assert_series(read(text, row_order="newest-first"), range(45), VALUES[::-1])


@pytest.mark.parametrize("first", [1985, 45000, 20240101, 1700000000])
def test_prices_that_look_like_times_are_prices(first):
    values = [first + n for n in range(9)]
    assert_series(read("\n".join(map(str, values))), range(9), values)
    assert_series(read("price,volume\n" + "".join(f"{v},7\n" for v in values)), range(9), values)


def test_downloads_joined_with_their_headers():
    lines = PLAIN.splitlines(keepends=True)
    prices = read("".join(lines[:30] + lines[:1] + lines[25:]))
    assert_series(prices)
    assert "5 duplicated exactly" in prices.summary


def test_a_header_above_every_row():
    assert_series(read(table("", "date,gold\n{t:%Y-%m-%d},{v}")))


def test_a_second_table_is_not_run_into_the_first():
    text = PLAIN + "\ndate,silver\n2024-03-01,23.5\n2024-03-04,23.75\n"
    assert "second table" in refusal(text)
    assert read(text, header_row=48).series.tolist() == [23.5, 23.75]


@pytest.mark.parametrize(
    "text",
    [
        table("date,gold", "{t:%Y-%m-%d},{us}"),
        table("date,gold", "{t:%Y-%m-%d},{plain_eu}"),
        table("date,gold,", "{t:%Y-%m-%d},{plain_eu}"),
        PLAIN + "2024-03-01,2,050.25\n",
        table("date,gold,note", "{t:%Y-%m-%d},{v},") + "2024-03-01,2,050.25,\n",
        table("date,name,open,gold", "{t:%Y-%m-%d},spot,{o},{v}") + "2024-03-01,spot, London,5.5,6.5\n",
        table("date open gold", "{t:%Y-%m-%d} {o} {v}") + "2024-03-01 5.5\n",
    ],
    ids=range(7),
)
def test_cells_that_slip_out_of_their_columns_are_refused(text):
    assert "does not fit" in refusal(text, column="gold")


def test_a_remark_after_the_last_column_is_harmless():
    assert_series(read(PLAIN.replace("\n2023-12-01", ",revised\n2023-12-01")))


@pytest.mark.parametrize("note", ['"', '"unclosed', '5" bars', '"two\nlines"'])
def test_quotes_swallow_no_rows(note):
    assert_series(read(table("date,gold,note", "{t:%Y-%m-%d},{v}," + note)))


def test_a_download_cut_off_in_a_number():
    prices = read(table("date,close,volume", "{t:%Y-%m-%d},{v},5") + "2024-03-01,20")
    assert_series(prices)
    assert "1 cut off" in prices.summary


def test_each_guess_about_the_layout_has_an_override():
    assert_series(read(table("date~gold", "{t:%Y-%m-%d}~{v}"), separator="~"))
    assert_series(read(table("", "{plain_eu}"), separator="semicolon"), range(45))
    assert read("first,second\n" + PLAIN, header_row=1).series.name == "second"
    assert read(PLAIN, header_row=0).series.name == "column 2"
    assert_series(read(PLAIN, time_column="none"), range(45))
    assert_series(read(table("date,due,gold", "2020-{t:%m}-01,{t:%Y-%m-%d},{v}"), time_column="due"))
