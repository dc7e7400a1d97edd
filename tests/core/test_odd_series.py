"""Seeded odd series and designs: each is monitored soundly, or refused in words."""

import json

import numpy as np
import pytest

from monitor import Monitor, backtest

CHOICES = {
    "model": ["auto"] * 4 + ["arx:p=3,trend=1", "max:q=2", "armax:p=2,q=2", "sarfima:p=1,Q=1,s=4,D=0.2"],
    "transform": ["auto"] * 4 + ["none", "diff", "log", "logdiff"],
    "noise": ["auto"] * 3 + ["exponential", "laplace", "empirical"],
    "volatility": ["auto", "auto", "constant", "garch"],
    "watch": ["both", "up", "down", "spread"],
    "arl0": [5, 370, 1e9],
}


def odd_series(rng, length):
    moves = rng.standard_t(rng.choice([1, 3, 30]), length) * (rng.random(length) < rng.choice([0.03, 0.5, 1]))
    values = [moves, moves.cumsum(), np.exp(np.clip(moves, -9, 9).cumsum() / 20), np.sign(moves)][
        rng.integers(4)
    ]
    values = np.round(values + rng.choice([0, 100]), rng.choice([0, 2, 12])) * 10.0 ** rng.integers(-8, 9)
    values[rng.integers(length, size=3)] = rng.choice([np.nan, 0, -1, 1e30, values[0]])
    values[-3] = rng.choice([1e300, -1e300, 5e-324])
    return values


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("seed", range(40))
def test_an_odd_series_is_monitored_soundly_or_refused(seed):
    rng = np.random.default_rng(seed)
    train = int(rng.choice([23, 45, 160, 400]))
    values = odd_series(rng, train + 80)
    options = {name: choices[rng.integers(len(choices))] for name, choices in CHOICES.items()}
    try:
        result = backtest(values, train, **options)
    except ValueError as error:
        assert "history" in str(error) or "above zero" in str(error) or "GARCH" in str(error)
        return
    assert np.isfinite(result.to_frame().select_dtypes("number")).all().all()
    json.dumps([signal.to_dict() for signal in result.signals], allow_nan=False)
    watch, signals = result.first_monitor, []
    for value in values[train:]:
        signals.append(watch.update(value))
        watch = Monitor.from_json(watch.to_json())
    assert [signal.index for signal in signals if signal] == [signal.index for signal in result.signals]
