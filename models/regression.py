"""A model's residuals as a function of its coefficients, and their least-squares minimum."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np

from models.equation import Array, Equation, divide
from models.spec import ModelSpec

_LARGEST_PARTIAL, _LARGEST_D = 0.999, 0.499


@dataclass(frozen=True)
class Regression:
    """Works on standardised copies of the data, so that no result depends on the prices' unit.

    A vector of coefficients is laid out as `names`. The first is the constant or, with fractional terms,
    the mean, which also stands in for the values before the history.
    """

    spec: ModelSpec
    series: Array
    exog: Mapping[str, Array] = field(default_factory=dict)
    weights: Array | None = None

    @cached_property
    def values(self) -> Array:
        return (self.series - self.series.mean()) / self.scale

    @cached_property
    def scale(self) -> float:
        return float(self.series.std())

    @cached_property
    def raw_regressors(self) -> Array:
        times = [np.arange(1.0, len(self.series) + 1)] * self.spec.trend
        return np.column_stack([np.empty((len(self.series), 0)), *times, *self.exog.values()])

    @cached_property
    def regressors(self) -> Array:
        return (self.raw_regressors - self.raw_regressors.mean(axis=0)) / self.raw_regressors.std(axis=0)

    @cached_property
    def groups(self) -> dict[str, slice]:
        spec = self.spec
        sizes = {"const": 1, "regressors": self.raw_regressors.shape[1], "ar": spec.p, "ma": spec.q}
        sizes |= {"sar": spec.P, "sma": spec.Q, "d": int(spec.d is None)}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}

    @property
    def size(self) -> int:
        return self.groups["d"].stop

    @property
    def skipped(self) -> int:
        """Leading values that only serve as lags."""
        return self.spec.p + (self.spec.P + (self.spec.D == 1)) * self.spec.s

    @property
    def is_linear(self) -> bool:
        return self.spec.kind != "sarfima" and not self.spec.q

    @property
    def has_mean(self) -> bool:
        return self.spec.d != 0 and self.spec.D != 1

    def design(self) -> Array:
        """Constant, regressors and lags, for the values after those skipped."""
        count, order = len(self.values), self.spec.p
        lags = [self.values[order - lag : count - lag] for lag in range(1, order + 1)]
        return np.column_stack([np.ones(count - order), self.regressors[order:], *lags])

    def residuals(self, coefficients: Array) -> Array:
        """Standardised residuals of the values after those skipped."""
        equation, const = self._dynamics(coefficients), coefficients[0]
        values, ones = self._differenced(equation.d)
        if self.has_mean:
            values = values - const * ones
        rest = np.convolve(values, equation.short_ar_polynomial)[: len(values)]
        if self.regressors.size:
            rest -= self.regressors @ coefficients[self.groups["regressors"]]
        return divide(rest[self.skipped :] - const * (not self.has_mean), equation.ma_polynomial)

    @cached_property
    def _differenced(self) -> Callable[[float], tuple[Array, Array]]:
        """The values and a row of ones after the long filters, kept while the other coefficients move."""
        values, spec = self.values, self.spec

        @lru_cache(2)
        def at(d: float) -> tuple[Array, Array]:
            weights = Equation(d=d, D=spec.D, period=spec.s).ar_polynomial[: len(values)]
            ones = np.full(len(values), weights.sum())
            ones[: len(weights)] = weights.cumsum()
            return np.convolve(values, weights)[: len(values)], ones

        return at

    def jacobian(self, coefficients: Array) -> Array:
        return _forward_slopes(self.residuals, coefficients, 1e-6)

    def least_squares(self) -> Array:
        """Conditional least squares; with MA or fractional terms, the best of a few starts."""
        from scipy.optimize import leastsq

        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        linear = replace(self, spec=ModelSpec("arx", self.spec.p, trend=self.spec.trend))
        rows = weights[self.spec.p :]
        plain: Any = np.linalg.lstsq(linear.design() * rows[:, None], self.values[self.spec.p :] * rows)[0]
        if self.is_linear:
            return plain

        def weighted(free: Array) -> Array:
            return self.residuals(self.bounded(free)) * weights[self.skipped :]

        def slopes(free: Array) -> Array:
            # MINPACK's own steps are in proportion to each coefficient, so they vanish near zero.
            return _forward_slopes(weighted, free, 1e-7)

        def descend(start: Array) -> Array:
            stop = {"ftol": 1e-7, "xtol": 1e-8, "gtol": 1e-8, "maxfev": 40 * (self.size + 1)}
            return leastsq(weighted, start, Dfun=slopes, diag=np.ones(self.size), full_output=True, **stop)[0]

        def deviance(free: Array) -> float:
            # Negative d with an AR root near 1 mimics long memory within a history, and fails after it.
            mimic = self.spec.d is None and self.spec.p and np.sin(free[-1]) < 0
            return len(self.values) * np.log(np.sum(weighted(free) ** 2)) + 6 * bool(mimic)

        return self.bounded(min(map(descend, self._starts(plain)), key=deviance))

    def bounded(self, free: Array) -> Array:
        """Any vector to coefficients that are invertible and, for SARFIMA, stationary."""
        coefficients = free.copy()
        for name in self._bounded_polynomials:
            terms: list[float] = []
            for angle in free[self.groups[name]].tolist():
                partial = _LARGEST_PARTIAL * math.sin(angle)
                terms = [term - partial * mirror for term, mirror in zip(terms, terms[::-1], strict=True)]
                terms.append(partial)
            coefficients[self.groups[name]] = terms
        if self.spec.d is None:
            coefficients[-1] = _LARGEST_D * math.sin(free[-1])
        return coefficients

    def unbounded(self, coefficients: Array) -> Array:
        """The inverse of `bounded`; a coefficient out of bounds goes to the bound."""
        free = coefficients.copy()
        for name in self._bounded_polynomials:
            terms, partials = coefficients[self.groups[name]], []
            while len(terms):
                partial = float(np.clip(terms[-1], -_LARGEST_PARTIAL, _LARGEST_PARTIAL))
                partials.append(partial)
                terms = (terms[:-1] + partial * terms[:-1][::-1]) / (1 - partial**2)
            free[self.groups[name]] = np.arcsin(np.array(partials[::-1]) / _LARGEST_PARTIAL)
        free[self.groups["d"]] = np.arcsin(np.clip(coefficients[self.groups["d"]] / _LARGEST_D, -1, 1))
        return free

    def on_boundary(self, coefficients: Array) -> list[str]:
        """The groups of terms that sit at the limit of stationarity or invertibility."""
        reached = []
        for name in ("ar", "ma", "sar", "sma"):
            roots = np.roots([1.0, *-coefficients[self.groups[name]]])
            if np.abs(roots).max(initial=0.0) > 0.99:
                reached.append(name)
        return reached + ["d"] * bool(np.abs(coefficients[self.groups["d"]]).max(initial=0.0) > 0.49)

    def mean(self, coefficients: Array) -> float:
        """The value that stands in for those before the history."""
        return float(self.series.mean() + self.scale * coefficients[0] * self.has_mean)

    def equation(self, coefficients: Array, edge: float = 0.0) -> Equation:
        """The equation in the series' own units, with innovations counted from the standardised `edge`."""
        dynamics = self._dynamics(coefficients)
        slopes = coefficients[self.groups["regressors"]] * self.scale / self.raw_regressors.std(axis=0)
        const = self.mean(coefficients) * dynamics.ar_polynomial.sum() - slopes @ self.raw_regressors.mean(
            axis=0
        )
        const += self.scale * (coefficients[0] * (not self.has_mean) + edge * dynamics.ma_polynomial.sum())
        return replace(
            dynamics,
            const=float(const),
            trend=float(slopes[0]) if self.spec.trend else 0.0,
            exog=dict(zip(self.exog, slopes[self.spec.trend :].tolist(), strict=True)),
        )

    def _dynamics(self, coefficients: Array) -> Equation:
        ar, ma, sar, sma = (
            tuple(coefficients[self.groups[name]].tolist()) for name in ("ar", "ma", "sar", "sma")
        )
        d = float(coefficients[-1]) if self.spec.d is None else self.spec.d
        return Equation(ar=ar, ma=ma, sar=sar, sma=sma, d=d, D=self.spec.D, period=self.spec.s)

    @cached_property
    def _bounded_polynomials(self) -> list[str]:
        names = ("ar", "ma", "sar", "sma") if self.spec.kind == "sarfima" else ("ma",)
        return [name for name in names if self.groups[name].stop > self.groups[name].start]

    def _starts(self, plain: Array) -> list[Array]:
        """Short memory alone; then its rival for the same persistence: long memory, or AR with MA."""
        # Not zeros: the optimiser's first stride is in proportion to the start.
        short = np.concatenate([plain, np.full(self.size - len(plain), 0.05)])
        short[self.groups["sma"]] *= -1
        short[self.groups["ar"]] *= 0.95
        starts = [short]
        if self.spec.d is None and self.spec.p + self.spec.q:
            starts.append(short.copy())
            starts[-1][self.groups["ar"]], starts[-1][-1] = 0.0, 0.25
        elif self.spec.p and self.spec.q:
            starts.append(short.copy())
            starts[-1][self.groups["ar"]] = 0.0
            starts[-1][[self.groups["ar"].start, self.groups["ma"].start]] = 0.9, 0.6
        return [self.unbounded(start) for start in starts]


def _forward_slopes(function: Callable[[Array], Array], point: Array, step: float) -> Array:
    base = function(point)
    return (np.array([function(nudged) for nudged in point + step * np.eye(len(point))]) - base).T / step
