"""Tests of residuals."""

import math
from dataclasses import dataclass

import numpy as np

from models.equation import Array

LEVEL = 0.05


@dataclass(frozen=True)
class Test:
    statistic: float
    p_value: float

    @property
    def rejects(self) -> bool:
        return self.p_value < LEVEL


def exponential_tests(values: Array) -> dict[str, Test]:
    """KS and Anderson-Darling for exponential values whose mean is estimated from them."""
    from statsmodels.stats.diagnostic import lilliefors

    count = len(values)
    up = np.maximum(np.sort(values) / values.mean(), 1e-3 / count)
    statistic = _anderson_darling(up, -np.log(-np.expm1(-up)))
    distance, p_value = lilliefors(values, dist="exp", pvalmethod="table")
    return {
        "ks": Test(float(distance), float(p_value)),
        "ad": Test(statistic, _estimated_mean_p_value(statistic * (1 + 0.6 / count))),
    }


def score_tests(up: Array, down: Array, history: int) -> dict[str, Test]:
    """KS and Anderson-Darling of new scores against a law that was fitted to `history` other values.

    The law's own error is allowed for as in a two-sample test.
    """
    from scipy.stats import kstest, kstwo

    shrink = history / (history + len(up))
    distance = float(kstest(up, "expon").statistic)
    order = np.argsort(up)
    statistic = _anderson_darling(up[order], down[order])
    return {
        "ks": Test(distance, float(kstwo.sf(distance * math.sqrt(shrink), len(up)))),
        "ad": Test(statistic, _known_law_p_value(statistic * shrink)),
    }


def ljung_box(residuals: Array, fitted_terms: int = 0) -> Test:
    from statsmodels.stats.diagnostic import acorr_ljungbox

    lags = min(max(min(10, len(residuals) // 5), fitted_terms + 3), len(residuals) - 1)
    row = acorr_ljungbox(residuals, lags=[lags], model_df=min(fitted_terms, lags - 1)).iloc[0]
    return Test(float(row["lb_stat"]), float(row["lb_pvalue"]))


def clustering(residuals: Array) -> Test:
    """An ARCH test on ranks, which heavy tails cannot fool: do recent large moves predict the next one?"""
    from scipy.signal import lfilter

    sizes = centred_ranks(np.abs(residuals - np.median(residuals)))
    recent = lfilter([0.0, 1.0], [1.0, -0.9], sizes)
    spread = math.sqrt(float(np.mean(sizes**2) * (recent @ recent)))
    statistic = float(sizes @ recent) / spread if spread else 0.0
    return Test(statistic, math.erfc(statistic / math.sqrt(2)) / 2)


def level_change(values: Array) -> tuple[int, Test]:
    """Where the values' ranks most plainly change level, by the CUSUM of ranks (Pettitt's test)."""
    from scipy.stats import kstwobign

    ranks = centred_ranks(values)
    path = np.abs(np.cumsum(ranks))
    statistic = float(path.max() / math.sqrt(ranks @ ranks)) if ranks.any() else 0.0
    return int(path.argmax()) + 1, Test(statistic, float(kstwobign.sf(statistic)))


def centred_ranks(values: Array) -> Array:
    from scipy.stats import rankdata

    # Rounding keeps ties tied whatever the unit of the prices.
    ranks = rankdata(np.round(values / (np.abs(values).max() or 1.0), 9))
    return ranks - ranks.mean()


def _anderson_darling(up: Array, down: Array) -> float:
    """From the scores of values in rising order."""
    count = len(up)
    return float((2 * np.arange(1, count + 1) - 1) @ (down + up[::-1]) / count - count)


def _estimated_mean_p_value(statistic: float) -> float:
    """D'Agostino and Stephens, Goodness-of-Fit Techniques (1986), chapter 4."""
    if statistic < 0.26:
        return 1 - math.exp(-12.2204 + 67.459 * statistic - 110.3 * statistic**2)
    if statistic < 0.51:
        return 1 - math.exp(-6.1327 + 20.218 * statistic - 18.663 * statistic**2)
    if statistic < 0.95:
        return math.exp(0.9209 - 3.353 * statistic + 0.3 * statistic**2)
    statistic = min(statistic, 10.0)
    return math.exp(0.731 - 3.009 * statistic + 0.15 * statistic**2)


def _known_law_p_value(statistic: float) -> float:
    """The limiting law is a sum of chi-squares with weights `1/(j(j+1))`; this is Imhof's inversion of it."""
    if statistic > 8:
        return math.sqrt(3 / (math.pi * statistic)) * math.exp(-statistic)
    terms = np.arange(1, 61)
    step = 0.05
    points = np.arange(step / 2, 300, step)
    products = points[:, None] / (terms * (terms + 1))
    angles = (np.arctan(products).sum(axis=1) + points * (1 / 61 - statistic)) / 2
    heights = np.sin(angles) / points * np.exp(-np.log1p(products**2).sum(axis=1) / 4)
    return float(np.clip(0.5 + heights.sum() * step / math.pi, 0, 1))
