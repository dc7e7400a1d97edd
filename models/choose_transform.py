"""Choose what to model: levels or their changes, in plain units or logarithms."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from models.edge import fit_edge
from models.equation import Array
from models.exogenous import standardised
from models.regression import Regression
from models.robust import skewness
from models.spec import ModelSpec
from models.transforms import Transform

_MOST_LAGS = 4
_CLEAR_TREND = 4.5


@dataclass(frozen=True)
class UnitRoot:
    """An augmented Dickey-Fuller regression."""

    p_value: float
    persistence: float
    trend_statistic: float
    lags: int
    residuals: Array

    @property
    def rejected(self) -> bool:
        # Strict, because a walk mistaken for a level signals for ever once it has wandered off.
        return self.p_value < (0.0005 if len(self.residuals) > 250 else 0.005) and self.persistence < 0.99


def choose_transform(
    values: Array, exog: Mapping[str, Array], trend: bool | None
) -> tuple[Transform, bool, str]:
    """The transform, whether the levels follow a trend (decided here if `trend` is None), and the reason."""
    positive = bool((values > 0).all())
    if trend is None:
        sloped = unit_root(values, exog, True)
        trend = bool(sloped.rejected and abs(sloped.trend_statistic) > _CLEAR_TREND)
    test = unit_root(values, exog, trend)
    anchor = "trend" if trend else "level"
    if test.rejected and _holds_level(values, exog, trend, positive):
        reason = f"the series keeps returning to its {anchor} (unit root rejected, p={test.p_value:.1g})"
        expected = values[-len(test.residuals) :] - test.residuals
        if positive and (expected > 0).all() and _gain_from_logs(test.residuals, expected) > 10:
            return Transform("log"), trend, reason + ", with moves in proportion to its size"
        return Transform("none"), trend, reason
    if _edge_shows_level(values, exog, trend, test):
        return Transform("none"), trend, f"one-sided noise around a steady {anchor} fits better than a walk"
    reason = "the series wanders like a random walk"
    if not positive:
        return Transform("diff"), False, reason + ", and is not always above zero"
    moves = np.diff(values)
    if _gain_from_logs(moves - np.median(moves), values[:-1]) > -1:
        return Transform("logdiff"), False, reason + ", with moves in proportion to its level"
    return Transform("diff"), False, reason + ", with moves that do not grow with its level"


def exog_transform(column: Array, modelled: Array, transform: Transform) -> Transform:
    """A regressor follows the series' transform, unless it is steady and explains more as it stands."""
    logs = transform.logs and bool((column > 0).all())
    alike = Transform("log" * logs + "diff" * transform.differences or "none")
    if alike.name == "none" or np.ptp(np.diff(column)) == 0 or not unit_root(column, {}, False).rejected:
        return alike
    plain, changed = (
        abs(np.corrcoef(each[1:], modelled[1:])[0, 1]) for each in (column, alike.apply(column))
    )
    return Transform("none") if plain > changed else alike


def unit_root(levels: Array, exog: Mapping[str, Array], trend: bool) -> UnitRoot:
    from statsmodels.regression.linear_model import OLS
    from statsmodels.tsa.adfvalues import mackinnonp

    most = min(_MOST_LAGS, len(levels) // 20)
    scale = levels.std()
    moves = np.diff(levels) / scale
    times = [np.arange(len(levels), dtype=float)] * trend
    fixed = [
        standardised(levels)[most:-1],
        *(standardised(each)[most + 1 :] for each in [*times, *exog.values()]),
    ]
    lags = [moves[most - lag : -lag] for lag in range(1, most + 1)]
    fits = [
        OLS(moves[most:], np.column_stack([*fixed, np.ones(len(moves) - most), *lags[:count]])).fit()
        for count in range(most + 1)
    ]
    count = int(np.argmin([fit.bic for fit in fits]))
    fit = fits[count]
    statistic = float(np.nan_to_num(fit.tvalues[0]))
    p_value = mackinnonp(statistic, "ct" if trend else "c", N=min(1 + len(exog), 6))
    return UnitRoot(float(p_value), 1 + fit.params[0], fit.tvalues[1] * trend, count, fit.resid * scale)


def _holds_level(values: Array, exog: Mapping[str, Array], trend: bool, positive: bool) -> bool:
    """Rule out two walks that fool the test: one with spikes, and one seen through noise."""
    if positive and not unit_root(np.log(values), exog, trend).rejected:
        return False
    regression = Regression(ModelSpec("armax", 1, 1, trend=trend), values, exog)
    equation = regression.equation(regression.least_squares())
    return not (equation.ar[0] > max(0.9, 1 - 15 / len(values)) and 0.3 < equation.ma[0] < 0.95)


def _edge_shows_level(values: Array, exog: Mapping[str, Array], trend: bool, test: UnitRoot) -> bool:
    """A sharp edge tells a level from a walk in far fewer values than least squares needs."""
    if skewness(test.residuals) < 0.5 or len(values) < 15 + 3 * len(exog):
        return False
    level = Regression(ModelSpec("arx", test.lags + 1, trend=trend), values, exog)
    walk = Regression(ModelSpec("arx", test.lags), np.diff(values), {k: v[1:] for k, v in exog.items()})
    steady, wandering = (fit_edge(each, each.least_squares()) for each in (level, walk))
    return (
        wandering.mean * walk.scale > steady.mean * level.scale * np.exp(6 / len(values))
        and steady.tests()["ad"].p_value > 0.01
        and sum(level.equation(steady.coefficients).ar) < 1 - 5 / len(values)
        and steady.beats_normal(test.residuals.std() / level.scale)
    )


def _gain_from_logs(moves: Array, levels: Array) -> float:
    """The log-likelihood gained, under Laplace noise, if moves are in proportion to the level."""
    relative = levels / np.exp(np.log(levels).mean())
    return float(len(moves) * np.log(np.abs(moves).mean() / np.abs(moves / relative).mean()))
