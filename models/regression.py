"""A model's residuals as a function of its coefficients, and their least-squares minimum."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from models.equation import Array, Equation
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
        equation, skipped = self._dynamics(coefficients), self.skipped
        values, drive = self.values, self.regressors @ coefficients[self.groups["regressors"]]
        if self.has_mean:
            values = values - coefficients[0]
        else:
            drive = drive + coefficients[0]
        state = equation.carried(values[:skipped], np.zeros(skipped))
        return equation.innovations(values[skipped:], drive[skipped:], state)

    def jacobian(self, coefficients: Array) -> Array:
        base, step = self.residuals(coefficients), 1e-6
        return np.column_stack(
            [(self.residuals(coefficients + nudge) - base) / step for nudge in step * np.eye(self.size)]
        )

    def least_squares(self) -> Array:
        """Conditional least squares; with MA or fractional terms, the best of a few starts."""
        from scipy.optimize import least_squares

        weights = np.ones(len(self.values)) if self.weights is None else self.weights
        linear = replace(self, spec=ModelSpec("arx", self.spec.p, trend=self.spec.trend))
        rows = weights[self.spec.p :]
        plain: Any = np.linalg.lstsq(linear.design() * rows[:, None], self.values[self.spec.p :] * rows)[0]
        if self.is_linear:
            return plain

        def weighted(free: Array) -> Array:
            return self.residuals(self.bounded(free)) * weights[self.skipped :]

        fits = [
            least_squares(weighted, start, method="lm", x_scale=1.0, ftol=1e-7, max_nfev=40 * (self.size + 1))
            for start in self._starts(plain)
        ]

        def deviance(fit: Any) -> float:
            # Negative d with an AR root near 1 mimics long memory within a history, and fails after it.
            mimic = self.spec.d is None and self.spec.p and np.sin(fit.x[-1]) < 0
            return len(self.values) * np.log(fit.cost) + 6 * bool(mimic)

        return self.bounded(min(fits, key=deviance).x)

    def bounded(self, free: Array) -> Array:
        """Any vector to coefficients that are invertible and, for SARFIMA, stationary."""
        coefficients = free.copy()
        for name in self._bounded_polynomials:
            terms: list[float] = []
            for partial in (_LARGEST_PARTIAL * np.sin(free[self.groups[name]])).tolist():
                terms = [term - partial * mirror for term, mirror in zip(terms, terms[::-1], strict=True)]
                terms.append(partial)
            coefficients[self.groups[name]] = terms
        coefficients[self.groups["d"]] = _LARGEST_D * np.sin(free[self.groups["d"]])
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

    @property
    def _bounded_polynomials(self) -> tuple[str, ...]:
        return ("ar", "ma", "sar", "sma") if self.spec.kind == "sarfima" else ("ma",)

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
