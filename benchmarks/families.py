"""Series with no change in them, and the same series with a shift of one standard deviation.

Written from the models' definitions, with none of ewmon's code, so that they can judge it.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.signal import fftconvolve, lfilter

BURN_IN = 2000
DAILY_FILES = ("wti_brent_daily.csv", "natural_gas_daily.csv", "fx_daily.csv")


class Sample(NamedTuple):
    """`shifted` is `values` with the shift, from the end of the history on."""

    values: np.ndarray
    shifted: np.ndarray
    exog: np.ndarray | None = None


def fractional_noise(noise, d):
    steps = np.arange(1, len(noise))
    weights = np.concatenate([[1.0], np.cumprod((steps - 1 + d) / steps)])
    return fftconvolve(noise, weights)[: len(noise)]


def seasonal(term, period=12):
    return np.array([1.0, *[0.0] * (period - 1), -term])


def exponential_family(ar=(0.5,), ma=(), slope=0.0, d=0.0, sar=0.0, sma=0.0):
    """The shift doubles the mean of the noise, which raises it by one standard deviation."""

    def draw(rng, length, history):
        noise = rng.exponential(size=BURN_IN + length)
        exog = lfilter([1.0], [1.0, -0.7], rng.normal(size=len(noise)))
        above = np.convolve([1.0, *(-np.array(ma))], seasonal(sma))
        below = np.convolve([1.0, *(-np.array(ar))], seasonal(sar))

        def series(noise):
            centred = lfilter(above, below, noise - 1) + lfilter([slope], below, exog)
            return 20 + (fractional_noise(centred, d) if d else centred)[BURN_IN:]

        doubled = noise * np.where(np.arange(len(noise)) < BURN_IN + history, 1, 2)
        return Sample(series(noise), series(doubled), exog[BURN_IN:] if slope else None)

    return draw


def walk_family(returns):
    """The shift is a drift of one standard deviation of the returns, up or down."""

    def draw(rng, length, history):
        moves, deviation = returns(rng, length)
        drift = rng.choice([-1, 1]) * deviation * (np.arange(length) >= history)
        return Sample(100 * np.exp(np.cumsum(moves)), 100 * np.exp(np.cumsum(moves + drift)))

    return draw


def garch_t(rng, length, alpha=0.08, beta=0.9, freedom=5):
    shocks = rng.standard_t(freedom, 500 + length) * np.sqrt((freedom - 2) / freedom)
    variance, moves = 1.0, []
    for shock in shocks.tolist():
        moves.append(shock * variance**0.5)
        variance = 1 - alpha - beta + alpha * moves[-1] ** 2 + beta * variance
    return 0.01 * np.array(moves[500:]), 0.01


SIMULATED = {
    "exponential AR(1)": exponential_family(),
    "exponential ARX": exponential_family(slope=0.8),
    "exponential ARMAX": exponential_family(ma=(-0.3,), slope=0.8),
    "exponential SARFIMA": exponential_family(ar=(0.3,), ma=(0.1,), d=0.25, sar=0.4, sma=0.1),
    "normal walk": walk_family(lambda rng, length: (rng.normal(0, 0.01, length), 0.01)),
    "Laplace walk": walk_family(lambda rng, length: (rng.laplace(0, 0.01 / 2**0.5, length), 0.01)),
    "t(4) walk": walk_family(lambda rng, length: (rng.standard_t(4, length) * 0.01 / 2**0.5, 0.01)),
    "GARCH-t walk": walk_family(garch_t),
}


def shuffled_families(folder):
    """Each daily column's real log returns in random order: their shape stays, and real changes go."""
    families = {}
    for name in DAILY_FILES:
        for column, prices in pd.read_csv(Path(folder) / name, index_col=0).items():
            returns = np.diff(np.log(prices[prices > 0].to_numpy()))
            families[f"shuffled {column}"] = walk_family(
                lambda rng, length, returns=returns: (rng.permutation(returns)[:length], returns.std())
            )
    return families
