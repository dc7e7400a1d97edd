"""Estimate a model's coefficients with statsmodels."""

import warnings
from dataclasses import dataclass
from typing import Any

import numpy as np

from models.equation import Array, Equation
from models.regression import Regression

# Beyond this the exact likelihood is slow, and gains nothing on the conditional one.
_LONGEST_EXACT = 5000


@dataclass(frozen=True)
class Estimate:
    """In the layout and standardised units of its `Regression`."""

    coefficients: Array
    covariance: Array
    log_likelihood: float


def estimate(regression: Regression) -> Estimate:
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        # Boundaries and failures are reported in the product's own words.
        warnings.simplefilter("ignore")
        if regression.is_linear:
            return _by_least_squares(regression)
        start = regression.least_squares()
        if regression.spec.kind != "sarfima" and len(regression.values) <= _LONGEST_EXACT:
            return _by_exact_likelihood(regression, start)
        return _by_conditional_likelihood(regression, start)


def standard_errors(regression: Regression, found: Estimate) -> dict[str, Any]:
    """In the series' units and the shape of an `Equation`; None where an estimate sits on a boundary."""

    def flat(equation: Equation) -> Array:
        parts = [equation.const, equation.trend, equation.d, *equation.exog.values()]
        return np.array([*parts, *equation.ar, *equation.ma, *equation.sar, *equation.sma])

    slopes = _slopes(lambda coefficients: flat(regression.equation(coefficients)), found.coefficients)
    variances = np.einsum("ij,jk,ik->i", slopes, found.covariance, slopes)
    errors = iter([float(variance**0.5) if variance > 0 else None for variance in variances])
    spec, boundary = regression.spec, regression.on_boundary(found.coefficients)
    named: dict[str, Any] = {name: next(errors) for name in ("const", "trend", "d")}
    named["exog"] = {name: next(errors) for name in regression.exog}
    for name, order in {"ar": spec.p, "ma": spec.q, "sar": spec.P, "sma": spec.Q}.items():
        named[name] = [next(errors) for _ in range(order)]
    for name in boundary:
        named[name] = None if name == "d" else [None] * len(named[name])
    return named


def _by_least_squares(regression: Regression) -> Estimate:
    from statsmodels.regression.linear_model import OLS

    result = OLS(regression.values[regression.skipped :], regression.design()).fit()
    return Estimate(result.params, result.cov_params(), float(result.llf))


def _by_exact_likelihood(regression: Regression, start: Array) -> Estimate:
    """With the lags as regressors, SARIMAX fits our equation and not a regression with ARMA errors."""
    from statsmodels.tsa.statespace.sarimax import SARIMAX

    signs = np.ones(regression.size)
    signs[regression.groups["ma"]] = -1
    values, order = regression.values[regression.skipped :], (0, 0, regression.spec.q)
    model = SARIMAX(values, exog=regression.design(), order=order, concentrate_scale=True)
    result = model.fit(start_params=start * signs, disp=False, cov_type="none", low_memory=True)
    coefficients = regression.bounded(regression.unbounded(result.params * signs))
    return Estimate(coefficients, _information_covariance(regression, coefficients), float(result.llf))


def _by_conditional_likelihood(regression: Regression, start: Array) -> Estimate:
    """statsmodels has no fractional model, so it is given this one's likelihood."""
    from statsmodels.base.model import GenericLikelihoodModel

    def log_likelihood(free: Array) -> float:
        residuals = regression.residuals(regression.bounded(free))
        return float(-len(residuals) / 2 * (np.log(2 * np.pi * np.mean(residuals**2)) + 1))

    model = GenericLikelihoodModel(regression.values[regression.skipped :], loglike=log_likelihood)
    model.exog = None
    model.data.xnames = [f"term{position}" for position in range(regression.size)]
    result = model.fit(start_params=regression.unbounded(start), method="bfgs", disp=False, skip_hessian=True)
    coefficients = regression.bounded(result.params)
    return Estimate(coefficients, _information_covariance(regression, coefficients), float(result.llf))


def _information_covariance(regression: Regression, coefficients: Array) -> Array:
    """From the expected information, which unlike the observed one is never indefinite."""
    jacobian, residuals = regression.jacobian(coefficients), regression.residuals(coefficients)
    return (
        np.linalg.pinv(jacobian.T @ jacobian) * (residuals @ residuals) / (len(residuals) - regression.size)
    )


def _slopes(function: Any, point: Array, step: float = 1e-5) -> Array:
    nudges = step * np.eye(len(point))
    return np.column_stack(
        [(function(point + nudge) - function(point - nudge)) / (2 * step) for nudge in nudges]
    )
