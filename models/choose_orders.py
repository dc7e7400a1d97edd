"""Choose a model's orders by the Bayesian information criterion (BIC)."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from models.edge import EdgeFit, fit_edge
from models.equation import Array, Equation
from models.regression import Regression
from models.robust import skewness
from models.spec import ModelSpec
from models.volatility import calming_weights

_CALENDAR_PERIODS = (4, 5, 7, 12, 24, 52, 168)
_SHORTEST_FOR_MA, _SHORTEST_FOR_LONG_MEMORY = 100, 150
# The orders are plain long before this, and the search would only get slower.
_LONGEST = 5000
# Long memory that is missed leaves slow swings in the residuals; if it is absent, d comes out near 0.
_LONG_MEMORY_DISCOUNT = 5.0
# Roots that nearly cancel at 1, and a negative d, fit one history's chance swings and make new ones later.
_CANCELLING_SURCHARGE = 10.0
_CLOSE_CALL = 15.0
_SHARP = 0.002


class _Orders(NamedTuple):
    p: int = 0
    q: int = 0
    fractional: bool = False
    P: int = 0
    Q: int = 0


def choose_orders(series: Array, exog: Mapping[str, Array], trend: bool) -> tuple[ModelSpec, str]:
    recent = {name: column[-_LONGEST:] for name, column in exog.items()}
    search = _Search(Regression(ModelSpec("arx", trend=trend), series[-_LONGEST:], recent))
    best = search.descend(min(map(_Orders, range(search.most_lags + 1)), key=search.criterion))
    if period := _season(search.residuals(best)):
        search.period = period
        best = search.descend(best)
    best = search.by_edge(best)
    reasons = [f"by BIC, it is the best of the {len(search.fitted)} models tried"]
    reasons += ["the history shows long memory"] * best.fractional
    reasons += [f"it repeats every {period} observations"] * bool(best.P or best.Q)
    reasons += ["earlier values do not help to predict the next"] * (best == _Orders())
    return search.spec(best), "; ".join(reasons)


class _Search:
    def __init__(self, base: Regression) -> None:
        self.count, self.period = len(base.series), 0
        self.most_lags = max(min(5, (self.count - base.size) // 12), 0)
        self.fitted: dict[_Orders, Array] = {}
        self.equations: dict[_Orders, Equation] = {}
        self.base = base
        weights = calming_weights(self.residuals(_Orders(self.most_lags)))
        if weights is not None:
            self.base, self.fitted = replace(base, weights=np.pad(weights, (self.most_lags, 0), "edge")), {}

    def spec(self, orders: _Orders) -> ModelSpec:
        p, q, fractional, seasonal_p, seasonal_q = orders
        trend, period = self.base.spec.trend, self.period if seasonal_p or seasonal_q else 0
        if fractional or period:
            return ModelSpec(
                "sarfima", p, q, seasonal_p, seasonal_q, period, None if fractional else 0.0, 0.0, trend
            )
        return ModelSpec("armax" if p and q else "max" if q else "arx", p, q, trend=trend)

    def residuals(self, orders: _Orders) -> Array:
        if orders not in self.fitted:
            regression = replace(self.base, spec=self.spec(orders))
            coefficients = regression.least_squares()
            residuals, self.equations[orders] = (
                regression.residuals(coefficients),
                regression.equation(coefficients),
            )
            weights = 1.0 if regression.weights is None else regression.weights[regression.skipped :]
            self.fitted[orders] = residuals * weights
        return self.fitted[orders]

    def criterion(self, orders: _Orders) -> float:
        # Every model is judged on the same values.
        shared = self.count - self.most_lags - self.period
        variance = max(float(np.mean(self.residuals(orders)[-shared:] ** 2)), 1e-20)
        return (
            shared * np.log(variance)
            + sum(orders) * np.log(shared)
            + _surcharge(orders, self.equations[orders])
        )

    def by_edge(self, best: _Orders) -> _Orders:
        """With one-sided noise, its sharp edge tells models apart where least squares cannot."""
        if skewness(self.residuals(best)) < 0.7:
            return best
        if self.count >= _SHORTEST_FOR_LONG_MEMORY:
            return best if best == _Orders() else self._short_or_long(best)
        rivals = {
            orders: self._edge(orders) for orders in [best, *map(_Orders, range(min(self.most_lags, 2) + 1))]
        }
        chosen = min(rivals, key=lambda orders: self.count * np.log(rivals[orders].mean) + 4.5 * sum(orders))
        return chosen if rivals[chosen].tests()["ad"].p_value > _SHARP else best

    def _edge(self, orders: _Orders) -> EdgeFit:
        regression = replace(self.base, spec=self.spec(orders))
        return fit_edge(regression, regression.least_squares())

    def _short_or_long(self, best: _Orders) -> _Orders:
        self.residuals(best._replace(p=1, q=0, fractional=True))
        short = min((orders for orders in self.fitted if not orders.fractional), key=self.criterion)
        long = min(
            (orders for orders in self.fitted if self.equations[orders].d > 0),
            key=self.criterion,
            default=short,
        )
        if long == short or abs(self.criterion(short) - self.criterion(long)) > _CLOSE_CALL:
            return best
        return short if self._edge(short).tests()["ad"].p_value > _SHARP else long

    def descend(self, orders: _Orders) -> _Orders:
        while True:
            better = min([orders, *filter(self._affordable, self._rivals(orders))], key=self.criterion)
            if better == orders:
                return orders
            orders = better

    def _rivals(self, orders: _Orders) -> Iterator[_Orders]:
        """The simplest model of each family, and those one step away."""
        for p, q, fractional in ((0, 1, False), (1, 1, False), (0, 0, True)):
            yield orders._replace(p=p, q=q, fractional=fractional)
        if orders.p + orders.q + orders.fractional > 1:
            yield orders._replace(p=1, q=0, fractional=True)
        if orders != _Orders():
            for step in (-1, 1):
                yield orders._replace(p=orders.p + step)
                yield orders._replace(q=orders.q + step)
            yield orders._replace(fractional=not orders.fractional)
        if self.period:
            for seasonal_p, seasonal_q in ((1, 0), (0, 1), (1, 1), (0, 0)):
                yield orders._replace(P=seasonal_p, Q=seasonal_q)

    def _affordable(self, orders: _Orders) -> bool:
        mixed = orders.q or orders.fractional
        return (
            0 <= orders.p <= (min(2, self.most_lags) if mixed else self.most_lags)
            and 0 <= orders.q <= (3 if self.count - self.base.size >= _SHORTEST_FOR_MA else 0)
            and (not orders.fractional or (self.count >= _SHORTEST_FOR_LONG_MEMORY and orders.q <= 1))
        )


def _surcharge(orders: _Orders, equation: Equation) -> float:
    """Tilts the BIC where one mistake costs many more false alarms than the opposite one."""
    persistence, undone = sum(equation.ar), sum(equation.ma)
    cancelling = undone > 0.8 and (abs(persistence - undone) < 0.1 or (orders.p > 0 and undone > 0.98))
    long_memory = equation.d > 0.05 and sum(orders) > 2
    return _CANCELLING_SURCHARGE * (cancelling or equation.d < 0) - _LONG_MEMORY_DISCOUNT * long_memory


def _season(residuals: Array) -> int:
    """The lag with the plainest autocorrelation, if any stands out; a calendar's periods need less proof."""
    count = len(residuals)
    clipped = np.clip(residuals, *np.quantile(residuals, [0.01, 0.99]))
    clipped = clipped - clipped.mean()
    # Over only a few repeats, two outliers are enough to fake a season.
    lags = [lag for lag in range(4, 401) if count >= lag * (4 if lag in _CALENDAR_PERIODS else 8)]
    if not lags or not clipped.any():
        return 0
    calendar = 3.0 if count < 250 else 3.6
    evidence = {
        lag: abs(clipped[lag:] @ clipped[:-lag]) / (clipped @ clipped) * count / np.sqrt(count - lag)
        - (calendar if lag in _CALENDAR_PERIODS else 4.5)
        for lag in lags
    }
    period = max(evidence, key=evidence.__getitem__)
    if evidence[period] <= 0:
        return 0
    # A strong season shows almost as plainly at its multiples.
    return min(lag for lag in lags if period % lag == 0 and evidence[lag] >= 0.6 * evidence[period])
