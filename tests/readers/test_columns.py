import pytest

from monitor.readers import ReadOptions, read_columns
from tests.readers.layouts import LAYOUTS
from tests.readers.support import DAYS, PLAIN, VALUES, assert_series, read, refusal, table

WIDE = table("date,Gold,Silver,note,empty", "{t:%Y-%m-%d},{v},{o},fine,")


@pytest.mark.parametrize("column", ["Gold", "gold", " GOLD ", "2", 2])
def test_a_column_by_name_or_position(column):
    assert_series(read(WIDE, column=column))


def test_a_wrong_name_gets_the_nearest():
    assert "Did you mean 'Silver'?" in refusal(WIDE, column="sliver")
    assert "from 1 to 5" in refusal(WIDE, column=9)


def test_the_value_column_is_not_guessed_among_equals():
    assert "('Gold', 'Silver')" in refusal(WIDE)
    assert "--column" in refusal(table("date,gold price,silver", "{t:%Y-%m-%d},{v},{o}"))
    assert "'Close AAA', 'Close BBB'" in refusal(LAYOUTS["yfinance with two tickers"][0])
    assert "--column 2" in refusal(table("", "{t:%Y-%m-%d},{v},{o},{h},{l}"))


def test_an_empty_or_garbled_close_is_not_replaced_by_another_column():
    assert "'Close' has no values" in refusal(table("Date,Open,Close", "{t:%Y-%m-%d},{o},"))
    assert "cannot be read as a number" in refusal(table("Date,Open,Close", "{t:%Y-%m-%d},{o},{v}zz"))
    assert "several columns" in refusal("date,gold,silver\n2024-01-02,,23.5\n")


def test_volumes_and_exogenous_columns_are_not_candidates():
    assert_series(read(table("date,gold,volume", "{t:%Y-%m-%d},{v},12")))
    assert_series(read(WIDE, exog="silver"))


@pytest.mark.parametrize(
    "options, message",
    [
        ({"column": "date"}, "holds the times"),
        ({"column": "note"}, "has no values"),
        ({"column": "gold", "exog": "GOLD"}, "named twice"),
        ({"column": "gold", "exog": "empty"}, "has no numbers"),
    ],
)
def test_columns_that_cannot_serve(options, message):
    assert message in refusal(WIDE, **options)


def test_every_column_of_a_wide_file():
    late = "date,early,late\n" + "".join(
        f"{1700 + n}-01-01,{n}.5,{'7' if n == 217 else ''}\n" for n in range(300)
    )
    assert {name: len(prices.series) for name, prices in read_columns(late.encode()).items()} == {
        "early": 300,
        "late": 1,
    }
    found = read_columns(WIDE.encode(), ReadOptions(exog=("silver",)))
    assert list(found) == ["Gold", "empty"]
    assert "'empty' has no values" in str(found["empty"])
    assert_series(found["Gold"])
    assert list(found["Gold"].exog) == ["Silver"]


@pytest.mark.parametrize("spoilt", [5, 40, 55])
def test_a_garbled_column_is_refused_alone(spoilt):
    rows = (f"{1900 + n}-01-01,{n}.5{'x3' * (n < spoilt)},{n}.25,\n" for n in range(60))
    found = read_columns(("date,bad,good,\n" + "".join(rows)).encode())
    assert list(found) == ["bad", "good"]
    assert "in 'bad', line 2 ('0.5x3')" in str(found["bad"])
    assert found["good"].series.tolist() == [n + 0.25 for n in range(60)]


def test_a_fault_in_every_column_is_the_files():
    with pytest.raises(ValueError, match="conflicting duplicates"):
        read_columns(b"date,a,b\n2024-01-01,1.5,2.5\n2024-01-01,3.5,4.5\n2024-01-02,1.5,2.5\n")


def test_a_long_file_names_the_condition_that_it_needs():
    text = LAYOUTS["ecb data portal"][0]
    assert "--where 'KEY=EXR.D.JPY'" in refusal(text)
    assert "'JPY', 'USD'" in refusal(text, where="currency=chf")
    assert "45 left out by --where" in read(text, where="currency=usd").summary


def test_rows_are_put_in_order():
    header, *lines = PLAIN.splitlines(keepends=True)
    prices = read("".join([header, *lines[1::2], *lines[::2]]))
    assert_series(prices)
    assert "put in order" in prices.summary


@pytest.mark.parametrize("step", [1, -1])
def test_conflicting_duplicates_are_named_and_can_be_settled(step):
    text = "date,v\n" + "\n".join(["2024-01-01,1", "2024-01-02,2", "2024-01-02,3", "2024-01-03,4"][::step])
    assert all(part in refusal(text) for part in ("line 3", "line 4", "'2024-01-02'", "--duplicates"))
    for rule, values in {"first": [1, 2, 4], "last": [1, 3, 4], "all": [1, 2, 3, 4]}.items():
        assert read(text, duplicates=rule).series.tolist() == values


def test_since_and_until_are_inclusive():
    assert_series(read(PLAIN, since="2023-11-21", until="2023-11-23"), DAYS[1:4], VALUES[1:4])
    assert read(PLAIN, since="2023-12", until=2023).series.index.tolist() == list(DAYS[DAYS.month == 12])
    tokyo = "t,v\n2024-01-01 00:00+09:00,1\n2024-01-01 23:30+09:00,2\n2024-01-02 00:00+09:00,3\n"
    assert read(tokyo, since="2024-01-01", until="2024-01-01").series.tolist() == [1, 2]
    assert read(tokyo, since="2024-01-01T14:30Z").series.tolist() == [2, 3]
    assert "run from 2023-11-20 to 2024-01-19" in refusal(PLAIN, since="2030")
    assert "no times" in refusal("1\n2\n", since="2030")


def test_the_summary_is_one_line_that_accounts_for_every_row():
    extra = f"2024-01-19,{VALUES[-1]}\n2024-01-22,.\n2024-01-23,closed\n2024-02-30,5\nSource: us\n"
    assert read(PLAIN + extra).summary == (
        "Read 'gold' from the data: 45 rows, 2023-11-20 to 2024-01-19, daily. "
        "Skipped 1 with an unreadable time, on line 50 ('2024-02-30'); 1 of text; 1 with no value; "
        "1 with an unreadable value, on line 49 ('closed'); 1 duplicated exactly."
    )


def test_a_last_price_that_is_never_filled_in_is_not_taken():
    ticks = table("date,bid,ask,last", "{t:%Y-%m-%d},{v},{h},0.00000")
    assert "'last' shows only zeros" in refusal(ticks)
    assert_series(read(ticks, column="bid"))
