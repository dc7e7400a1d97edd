import numpy as np
import pandas as pd
import pytest

from monitor import Monitor, backtest


@pytest.fixture
def prices(real_files):
    return lambda name: pd.read_csv(real_files / "data" / name, index_col=0, parse_dates=True)


def test_gasoline_on_crude_fits_as_armax(prices):
    table = prices("gasoline_crude_monthly.csv")["2015":"2020"]
    model = Monitor.fit(table.gasoline, table[["wti"]], model="armax:p=1,q=1").summary()["model"]
    assert model["name"] == "ARMAX(1,1,1)"
    assert model["exog"]["wti"] > 3 * model["standard_errors"]["exog"]["wti"]
    assert model["mape"] < 4


@pytest.mark.parametrize(
    ("first", "train"),
    [("1981", 1000), ("1981", "1996-12-31"), ("1993", 1000), ("1994", "1997-06-30"), ("1995", 500)],
)
def test_the_bahts_float_signals_on_the_day(prices, first, train):
    signals = backtest(prices("fx_daily.csv").thb_per_usd[first:"1997"], train).signals
    assert (pd.Timestamp("1997-07-02"), "up") in [(signal.time, signal.direction) for signal in signals]


@pytest.mark.parametrize("transform", ["auto", "diff", "logdiff"])
def test_the_negative_oil_price_signals_and_the_monitor_carries_on(prices, transform):
    result = backtest(prices("wti_brent_daily.csv").wti["2016":], "2019-12-31", transform=transform)
    assert (-36.98, "down") in [(signal.value, signal.direction) for signal in result.signals]
    assert 0 < sum(signal.time.year > 2020 for signal in result.signals) < 30


def test_pegged_gold_is_refused_as_constant(prices):
    with pytest.raises(ValueError, match="constant at 35"):
        Monitor.fit(prices("gold_monthly.csv").gold[:"1965"])


def test_sarfima_on_monthly_gold_names_the_estimates_on_a_boundary(prices):
    gold = prices("gold_monthly.csv").gold["2020-01":"2026-02"]
    watch = Monitor.fit(gold, model="sarfima:p=1,q=1,P=1,Q=1,s=12", transform="none")
    assert "ar" in watch.summary()["model"]["on_boundary"]
    assert any("boundary" in warning for warning in watch.warnings)


def test_every_column_goes_through_a_walk_forward_backtest(real_files, prices):
    columns = [
        column for path in (real_files / "data").glob("*.csv") for _, column in prices(path.name).items()
    ]
    assert len(columns) >= 17
    for column in columns:
        column = column[column.first_valid_index() :]
        train = 1000 if len(column) > 2000 else 120
        result = backtest(column, train, refit_every=train)
        assert result.monitored == column.iloc[train:].count()
        assert np.isfinite(result.to_frame().select_dtypes("number")).all().all()


@pytest.mark.parametrize("arl0", [370, "2y"])
def test_the_negative_oil_price_signals_after_a_short_history_with_a_crash_in_it(prices, arl0):
    signals = backtest(prices("wti_brent_daily.csv").wti["2019-12-27":"2020-07"], 75, arl0=arl0).signals
    assert (-36.98, "down") in [(signal.value, signal.direction) for signal in signals]


def test_a_few_outliers_make_no_season(prices):
    table = prices("gasoline_crude_monthly.csv")[:"2010-12"]
    assert Monitor.fit(table.gasoline, table[["wti"]]).summary()["model"]["period"] in (0, 12)
