"""Choose what to model: levels or their changes, in plain units or logarithms.

The choice leans towards changes. A steady series that is differenced only finds shifts later; a walk that is
mistaken for a steady series signals for ever once it has wandered off.
"""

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
from models.volatility import calming_weights

_MOST_LAGS = 4
# A walk with moves in proportion to its level loses this much by chance less than once in a thousand.
_PLAINLY = 5.0


@dataclass(frozen=True)
class UnitRoot:
    """An augmented Dickey-Fuller regression; `pull` is the share of a deviation that one step undoes."""

    p_value: float
    pull: float
    trend_statistic: float
    lags: int
    residuals: Array

    @property
    def rejected(self) -> bool:
        """A walk's `count * pull` passes 20 about once in a hundred times, and 60 once in a million."""
        count = len(self.residuals)
        needed = np.clip(2.2 * count**0.5, min(28, 0.7 * count), 60) * (1.25 if self.trend_statistic else 1)
        return bool(self.p_value < 0.003 and count * self.pull > needed and self.pull > 0.01)


def choose_transform(
    values: Array, exog: Mapping[str, Array], trend: bool | None
) -> tuple[Transform, bool, str]:
    """The transform, whether the levels follow a trend (decided here if `trend` is None), and the reason."""
    positive = bool((values > 0).all())
    trend = _has_trend(values, exog) if trend is None else trend
    test = unit_root(values, exog, trend)
    anchor = ("trend" if trend else "level") + ", given the exogenous columns" * bool(exog)
    if test.rejected and _holds_level(values, exog, trend, positive):
        reason = f"the series keeps returning to its {anchor} (a unit root is rejected)"
        expected = values[-len(test.residuals) :] - test.residuals
        if positive and (expected > 0).all() and _gain_from_logs(test.residuals, expected) > 10:
            return Transform("log"), trend, reason + ", with moves in proportion to its size"
        return Transform("none"), trend, reason
    if _edge_shows_level(values, exog, trend, test):
        return Transform("none"), trend, f"one-sided noise fits better than a walk, around a steady {anchor}"
    reason = "the series wanders like a random walk"
    if not positive:
        return Transform("diff"), False, reason + ", and is not always above zero"
    moves = np.diff(values)
    if _gain_from_logs(moves - np.median(moves), values[:-1]) > -_PLAINLY:
        return Transform("logdiff"), False, reason + ", and its moves are taken in proportion to its level"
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
    from statsmodels.regression.linear_model import WLS
    from statsmodels.tsa.adfvalues import mackinnonp

    most, scale = min(_MOST_LAGS, len(levels) // 20), levels.std()
    moves = np.diff(levels) / scale
    times = [np.arange(len(levels), dtype=float)] * trend
    regressors = [standardised(each)[most + 1 :] for each in [*times, *exog.values()]]
    lags = [moves[most - lag : -lag] for lag in range(1, most + 1)]
    design = np.column_stack([standardised(levels)[most:-1], *regressors, np.ones(len(moves) - most), *lags])
    calming = calming_weights(moves[most:] - design @ np.linalg.lstsq(design, moves[most:])[0])
    weights = 1.0 if calming is None else calming**2
    fixed = 2 + len(regressors)
    fits = [WLS(moves[most:], design[:, : fixed + count], weights).fit() for count in range(most + 1)]
    count = int(np.argmin([fit.bic for fit in fits]))
    fit = fits[count]
    p_value = mackinnonp(np.nan_to_num(fit.tvalues[0]), "ct" if trend else "c", N=min(1 + len(exog), 6))
    pull = -min(fits[0].params[0], fit.params[0])
    return UnitRoot(float(p_value), pull, fit.tvalues[1] if trend else 0.0, count, fit.resid * scale)


def _has_trend(values: Array, exog: Mapping[str, Array]) -> bool:
    """Long memory draws lines that do not last, so a trend must dominate the series or beat that model."""
    test = unit_root(values, exog, True)
    if not (test.rejected and abs(test.trend_statistic) > 4.5):
        return False
    if np.corrcoef(values, np.arange(len(values)))[0, 1] ** 2 > 0.8:
        return True
    rivals = [Regression(ModelSpec("sarfima", 1, d=None, trend=each), values, exog) for each in (False, True)]
    without, within = (np.mean(rival.residuals(rival.least_squares()) ** 2) for rival in rivals)
    return bool(len(values) * np.log(without / within) > 22)


def _holds_level(values: Array, exog: Mapping[str, Array], trend: bool, positive: bool) -> bool:
    """Rule out two walks that fool the test: one with spikes, and one seen through noise."""
    if positive and unit_root(np.log(values), exog, trend).p_value > 0.01:
        return False
    regression = Regression(ModelSpec("armax", 1, 1, trend=trend), values, exog)
    equation = regression.equation(regression.least_squares())
    return not (equation.ar[0] > max(0.9, 1 - 25 / len(values)) and 0.3 < equation.ma[0] < 0.95)


def _edge_shows_level(values: Array, exog: Mapping[str, Array], trend: bool, test: UnitRoot) -> bool:
    """A sharp edge tells a level from a walk in far fewer values than least squares needs."""
    if skewness(test.residuals) < 0.5 or len(values) < 15 + 3 * len(exog):
        return False
    level = Regression(ModelSpec("arx", test.lags + 1, trend=trend), values, exog)
    later = {name: column[1:] for name, column in exog.items()}
    walk = Regression(ModelSpec("arx", test.lags), np.diff(values), later)
    steady, wandering = (fit_edge(each, each.least_squares()) for each in (level, walk))
    return (
        wandering.mean * walk.scale > steady.mean * level.scale * np.exp(6 / len(values))
        and steady.tests()["ad"].p_value > 0.01
        and sum(level.equation(steady.coefficients).ar) < 1 - 5 / len(values)
        and steady.beats_normal(test.residuals.std() / level.scale)
    )


def _gain_from_logs(moves: Array, levels: Array) -> float:
    """The quasi-log-likelihood gained if the size of the moves is in proportion to the level."""
    relative = levels / np.exp(np.log(levels).mean())
    plain, scaled = np.abs(moves), np.abs(moves / relative)
    dispersion = max(min(sizes.var() / sizes.mean() ** 2 for sizes in (plain, scaled)), 0.5)
    if all(calming_weights(each) is not None for each in (moves, moves / relative)):
        # A turbulent spell at a low price is one piece of evidence, not one for each of its days.
        dispersion *= 25
    return float(len(moves) * np.log(plain.mean() / scaled.mean()) / dispersion)
