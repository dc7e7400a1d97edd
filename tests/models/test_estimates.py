import numpy as np
import pytest
from scipy.signal import lfilter
from statsmodels.tsa.ar_model import AutoReg
from statsmodels.tsa.arima.model import ARIMA

from benchmarks.families import exponential_family, fractional_noise
from models.equation import Equation, fractional_weights
from monitor import Monitor


def fitted(history, exog=None, **options):
    return Monitor.fit(history, exog, **options).summary()["model"]


@pytest.fixture(autouse=True)
def no_bootstrap(monkeypatch):
    """These tests read only the model, and the range of the ARL0 is most of a summary's cost."""
    monkeypatch.setattr("monitor.core.fitted.Fitted.arl0_range", None)


@pytest.mark.parametrize("seed", range(5))
def test_armax_with_exponential_noise_comes_back_in_our_signs(seed):
    rng = np.random.default_rng(seed)
    noise, regressor = rng.exponential(size=2200), lfilter([1], [1, -0.8], rng.normal(size=2200))
    values = np.zeros(2200)
    for t in range(1, 2200):
        values[t] = 2 + 0.6 * values[t - 1] + 0.7 * regressor[t] + noise[t] - 0.3 * noise[t - 1]
    model = fitted(values[200:], {"x": regressor[200:]}, model="armax:p=1,q=1", noise="exponential")
    found = [model["const"], *model["ar"], *model["ma"], model["exog"]["x"]]
    assert (model["name"], model["transform"]) == ("ARMAX(1,1,1)", "none")
    assert found == pytest.approx([2, 0.6, 0.3, 0.7], abs=0.05)


def test_arx_with_a_trend_equals_statsmodels_autoreg():
    rng = np.random.default_rng(1)
    exog = rng.normal(size=(400, 2))
    values = lfilter([1], [1, -0.5, 0.2], 3 + 0.01 * np.arange(400) + exog @ [1, -2] + rng.normal(size=400))
    peer = AutoReg(values, 2, trend="ct", exog=exog).fit()
    model = fitted(values, exog, model="arx:p=2,trend=1")
    errors = model["standard_errors"]
    assert [model["const"], model["trend"], *model["ar"], *model["exog"].values()] == pytest.approx(
        peer.params
    )
    assert [errors["const"], errors["trend"], *errors["ar"], *errors["exog"].values()] == pytest.approx(
        peer.bse * np.sqrt(398 / 392)
    )
    assert (model["aic"], model["bic"]) == pytest.approx((peer.aic, peer.bic))
    assert model["rmse"] == pytest.approx(np.sqrt(np.mean(peer.resid**2)))
    assert model["mape"] == pytest.approx(100 * np.mean(np.abs(peer.resid / values[2:])))


def test_max_equals_statsmodels_arima_with_the_sign_turned():
    rng = np.random.default_rng(2)
    exog = rng.normal(size=600)
    values = 5 + 2 * exog + lfilter([1, 0.5, -0.2], [1], rng.normal(size=600))
    peer = ARIMA(values, exog, order=(0, 0, 2)).fit()
    model = fitted(values, exog, model="max:q=2")
    assert model["ma"] == pytest.approx(-peer.maparams, abs=1e-3)
    assert model["standard_errors"]["ma"] == pytest.approx(peer.bse[2:4], rel=0.15)


def test_a_regressor_enters_at_its_lag():
    rng = np.random.default_rng(3)
    exog = rng.normal(size=800)
    values = 10 + 1.5 * np.roll(exog, 2) + rng.normal(0, 0.3, 800)
    model = fitted(values, {"oil": exog}, exog_lags="0,2")
    assert model["exog"] == pytest.approx({"oil": 0, "oil[t-2]": 1.5}, abs=0.05)


@pytest.mark.parametrize("d", [0.1, 0.25, 0.4])
def test_d_comes_back_for_sarfima(d):
    draw = exponential_family(ar=(0.3,), ma=(-0.2,), d=d, sar=0.4, sma=0.1)
    histories = [draw(np.random.default_rng(seed), 2000, 2000).values for seed in range(6)]
    models = [fitted(values, model="sarfima:p=1,q=1,P=1,Q=1,s=12") for values in histories]
    assert np.mean([abs(model["d"] - d) for model in models]) < 0.08


def test_the_standard_error_of_d_is_the_textbook_one():
    model = fitted(fractional_noise(np.random.default_rng(4).normal(size=2000), 0.3), model="sarfima")
    assert model["standard_errors"]["d"] == pytest.approx(np.sqrt(6 / np.pi**2 / 2000), rel=0.15)


def test_a_fixed_d_stays_and_a_regressor_is_estimated_beside_it():
    sample = exponential_family(ar=(), slope=0.8, d=0.3)(np.random.default_rng(5), 1000, 1000)
    model = fitted(sample.values, sample.exog, model="sarfima:d=0.3", transform="none")
    assert (model["d"], model["standard_errors"]["d"]) == (0.3, None)
    assert model["exog"]["x1"] == pytest.approx(0.8, abs=0.05)


def test_the_truncation_error_is_what_the_spectrum_gives():
    d = 0.3
    frequencies = np.geomspace(1e-12, np.pi, 6000)
    waves = np.exp(-1j * frequencies)
    miss = np.abs(np.polyval(fractional_weights(d, 1000)[::-1], waves) / (1 - waves) ** d - 1) ** 2
    assert Equation(d=d).truncation_error == pytest.approx(np.trapezoid(miss, frequencies) / np.pi, rel=0.02)


@pytest.mark.parametrize(
    ("make", "expected"),
    [
        (lambda e: 100 * np.exp(np.cumsum(0.02 * e)), {"transform": "logdiff", "name": "ARX(0,0)"}),
        (lambda e: np.cumsum(e) - np.cumsum(e).mean(), {"transform": "diff", "name": "ARX(0,0)"}),
        (lambda e: lfilter([1], [1, -0.6], e), {"transform": "none", "name": "ARX(1,0)"}),
        (lambda e: lfilter([1, 0.7], [1], e), {"transform": "none", "name": "MAX(1,0)"}),
        (lambda e: np.exp(lfilter([0.4], [1, -0.8], e)), {"transform": "log", "name": "ARX(1,0)"}),
        (lambda e: 0.02 * np.arange(len(e)) + e, {"transform": "none", "name": "ARX(0,0) with trend"}),
        (lambda e: fractional_noise(e, 0.3), {"transform": "none", "name": "ARFIMA(0,d,0)"}),
        (lambda e: lfilter([1], [1, *[0] * 11, -0.6], e), {"period": 12, "transform": "none"}),
    ],
)
def test_auto_finds_the_kind_of_series_most_times(make, expected):
    models = [fitted(make(np.random.default_rng(seed).normal(size=1000))) for seed in range(5)]
    assert sum(expected.items() <= model.items() for model in models) >= 4
