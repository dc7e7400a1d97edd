"""The maximum of the exponential likelihood: the least sum of residuals with none below the edge.

Least squares blurs the sharp edge of exponential noise, and then tests reject it wrongly.
"""

from dataclasses import dataclass

import numpy as np

from models.equation import Array
from models.goodness import Test, exponential_tests
from models.regression import Regression
from models.robust import skewness

# Only residuals near the edge can hold it, so the linear programme leaves out the others.
_LOWEST = 400


@dataclass(frozen=True)
class EdgeFit:
    """Standardised residuals from `first` on; the earlier ones still carry the MA terms' unknown start."""

    coefficients: Array
    residuals: Array
    first: int

    @property
    def edge(self) -> float:
        return float(self.residuals.min())

    @property
    def mean(self) -> float:
        return float(self.residuals.mean()) - self.edge

    def tests(self) -> dict[str, Test]:
        """Without the residuals that the fit pins at the edge, one for each coefficient."""
        return exponential_tests(np.sort(self.residuals - self.edge)[len(self.coefficients) :])

    def beats_normal(self, deviation: float) -> bool:
        """Whether one-sided noise is likelier than normal noise of this standard deviation."""
        count = len(self.residuals)
        unbiased = self.mean * count / (count - len(self.coefficients))
        return bool(unbiased * np.e < deviation * np.sqrt(2 * np.pi * np.e))


def fit_edge(regression: Regression, start: Array) -> EdgeFit:
    """One linear programme for ARX; a sequence of them, in a shrinking box, for other models."""
    residuals = regression.residuals(start)
    count = len(residuals)
    equation = regression.equation(start)
    first = min(equation.memory(1 / count, count // 5), count - regression.size - 8) * (
        not regression.is_linear
    )
    first = max(first, 0)
    best = EdgeFit(start, residuals[first:], first)
    box = 6 / np.sqrt(count)
    # Noise that is plainly not one-sided needs only the one step that lets the tests say so.
    for _ in range(15 if skewness(residuals) > 0.5 and regression.size > 1 else int(regression.size > 1)):
        step, promised = _step(regression, best, box)
        if promised < 0.01 * best.mean / count:
            break
        coefficients = regression.bounded(regression.unbounded(best.coefficients + step))
        trial = EdgeFit(coefficients, regression.residuals(coefficients)[first:], first)
        if trial.mean < best.mean:
            best = trial
        else:
            box = float(np.abs(step).max()) / 3
    return best


def _step(regression: Regression, current: EdgeFit, box: float) -> tuple[Array, float]:
    """The best change of coefficients if residuals were linear in them, and the fall in their mean."""
    from scipy.optimize import linprog

    slopes = regression.jacobian(current.coefficients)[current.first :]
    # The edge takes the constant's place.
    slopes[:, 0] = -1.0
    excess = current.residuals - current.edge
    low = np.argsort(excess)[: _LOWEST + len(excess) // 20]
    bounds = [(None, None)] + [(-box, box)] * (regression.size - 1)
    solved = linprog(slopes.mean(axis=0), A_ub=-slopes[low], b_ub=excess[low], bounds=bounds)
    if not solved.success:
        return np.zeros(regression.size), 0.0
    return np.concatenate([[0.0], solved.x[1:]]), -float(solved.fun)
