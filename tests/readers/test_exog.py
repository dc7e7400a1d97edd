import numpy as np
import pandas as pd
import pytest

from monitor.readers import ReadOptions, read_prices
from tests.readers.support import read


@pytest.fixture
def joined(tmp_path):
    """The time of the other file's row that each of the target's rows gets, and the summary."""

    def join(times, other_times, **options):
        pd.DataFrame({"date": times, "y": 1.5}).to_csv(tmp_path / "y.csv", index=False)
        pd.DataFrame({"date": other_times, "x": range(len(other_times))}).to_csv(
            tmp_path / "x.csv", index=False
        )
        prices = read_prices("y.csv", ReadOptions.parse({"exog": "x.csv:X", **options}), tmp_path)
        assert prices.exog.index.equals(prices.series.index)
        found = [pd.NaT if np.isnan(x) else other_times[int(x)] for x in prices.exog["x"]]
        return pd.Series(found, times)

    return join


def days(start="2024-01-01", end="2024-06-30", freq="B", **more):
    return pd.date_range(start, end, freq=freq, **more)


def test_a_column_of_the_same_file():
    prices = read("date,y,x\n2024-01-03,3,30\n2024-01-02,2,\n2024-01-01,,10\n", exog="x")
    np.testing.assert_array_equal(prices.exog["x"], [np.nan, 30])
    assert prices.summary.endswith("Exogenous: 'x' (unknown in 1 row).")


def test_another_calendar_carries_the_last_value_over_its_holidays(joined):
    got = joined(days(freq="D"), days())
    assert got["2024-01-05":"2024-01-08"].dt.day.tolist() == [5, 5, 5, 8]


@pytest.mark.parametrize("day", [1, 15])
def test_a_monthly_average_is_unknown_until_its_month_is_over(joined, day):
    got = joined(days(), days(freq="MS") + pd.Timedelta(days=day - 1))
    assert got["2024-01"].isna().all()
    assert (got["2024-02":].dt.month == got["2024-02":].index.month - 1).all()


def test_a_value_dated_at_the_end_of_its_period_is_known_the_next_day(joined):
    assert joined(days(), days(freq="ME"))["2024-02-29":"2024-03-01"].dt.month.tolist() == [1, 2]
    assert joined(days(), days(freq="W-FRI"))["2024-01-12":"2024-01-15"].dt.day.tolist() == [5, 12]


def test_weeks_and_quarters_dated_at_their_start(joined):
    assert joined(days(), days(freq="W-MON"))["2024-01-12":"2024-01-15"].dt.day.tolist() == [1, 8]
    assert joined(days(freq="MS"), days("2023-01-01", freq="QS")).dt.month.tolist() == [10] * 3 + [1] * 3


def test_a_daily_close_is_unknown_during_its_day(joined):
    got = joined(days("2024-01-02", "2024-01-04", "h", tz="UTC"), days(freq="D"))
    assert (got.dt.day == got.index.day - 1).all()


def test_the_same_pace_goes_by_date_and_a_faster_one_never_runs_ahead(joined):
    months = days(freq="MS")
    assert joined(months, months).tolist() == list(months)
    assert (months - joined(months, days())).dt.days.tolist() == [0, 0, 0, 0, 0, 1]


def test_daily_bars_of_two_exchanges_go_by_their_own_dates(joined):
    got = joined(days(tz="Europe/London"), days(tz="Asia/Tokyo"))
    assert (got.dt.day == got.index.day).all()


def test_a_close_from_further_west_is_not_used_before_it_happens(joined):
    got = joined(days(tz="Asia/Tokyo"), days(tz="America/New_York")).dropna()
    assert (got <= got.index).all()


def test_a_delay_replaces_the_rule(joined):
    got = joined(days(), days(freq="MS"), exog_delay="45d")
    assert got.first_valid_index() == pd.Timestamp("2024-02-15")


def test_a_series_that_ends_is_not_carried_for_ever(joined):
    assert joined(days(), days(end="2024-01-31")).last_valid_index() == pd.Timestamp("2024-02-09")


def test_files_that_cannot_be_aligned(joined):
    with pytest.raises(ValueError, match="overlap"):
        joined(days(), days("2025-01-01", "2025-02-01"))
    hours = days(end="2024-01-03", freq="h")
    with pytest.raises(ValueError, match="--time-zone"):
        joined(hours, hours.tz_localize("UTC"))
    assert joined(hours, hours.tz_localize("UTC"), time_zone="Europe/Paris").iloc[1].hour == 0


def test_names_paths_and_mistakes(tmp_path):
    (tmp_path / "a:b.csv").write_text("Date,Open,Close\n2024-01-01,5,6\n")
    (tmp_path / "wide.csv").write_text("Date,p,q\n2024-01-01,5,6\n")

    def exog(*entries):
        text = b"Date,Close,rate:eur\n2024-01-01,1,2\n"
        return read_prices(text, ReadOptions(exog=entries), tmp_path).exog.iloc[0].to_dict()

    assert list(exog("a:b.csv:open", "rate:eur", "a:b.csv").items()) == [
        ("Open", 5),
        ("rate:eur", 2),
        ("a:b.csv", 6),
    ]
    for entry, message in {
        "gone.csv:x": "no such file",
        "a:b.csv:opne": "'Open'",
        "wide.csv": "wide.csv:'p'",
    }.items():
        with pytest.raises(ValueError, match=message):
            exog(entry)
