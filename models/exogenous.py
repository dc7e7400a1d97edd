"""Exogenous columns: each one transformed, and entering at chosen lags."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from operator import mul

import numpy as np

from models.equation import Array
from models.transforms import Transform


@dataclass(frozen=True)
class Regressor:
    name: str
    transform: Transform
    lags: tuple[int, ...]

    @property
    def reach(self) -> int:
        """How many earlier readings it needs."""
        return max(self.lags) + self.transform.differences

    def term(self, lag: int) -> str:
        return f"{self.name}[t-{lag}]" if lag else self.name

    def columns(self, readings: Array) -> dict[str, Array]:
        """One for each lag; their first `reach` values mean nothing."""
        return {self.term(lag): np.roll(self.transform.apply(readings), lag) for lag in self.lags}

    def recent_levels(self, readings: Array) -> list[float]:
        return self.transform.levels(readings)[len(readings) - self.reach :].tolist()

    def weights(self, coefficients: Mapping[str, float]) -> list[float]:
        """What its latest levels, oldest first, add to a prediction."""
        by_lag = [
            coefficients[self.term(lag)] if lag in self.lags else 0.0 for lag in range(max(self.lags) + 1)
        ]
        return np.convolve(by_lag, [1.0, -1.0] if self.transform.differences else [1.0])[::-1].tolist()


class ExogEffect:
    """Streams `sum(exog * X)`. `recent` holds each regressor's last `reach` levels."""

    def __init__(
        self, regressors: Sequence[Regressor], coefficients: Mapping[str, float], recent: list[list[float]]
    ) -> None:
        self.recent = recent
        self._logs = [regressor.transform.logs for regressor in regressors]
        self._weights = [regressor.weights(coefficients) for regressor in regressors]

    def usable(self, rows: Array) -> Array:
        """Which rows have every value, and a positive one wherever a logarithm is taken."""
        return (np.isfinite(rows) & ((rows > 0) | ~np.array(self._logs))).all(axis=1)

    def step(self, row: Sequence[float]) -> float | None:
        """None, and no change of state, for a row that is not `usable`."""
        for value, logs in zip(row, self._logs, strict=True):
            if not math.isfinite(value) or (logs and value <= 0):
                return None
        effect = 0.0
        for value, logs, weights, recent in zip(row, self._logs, self._weights, self.recent, strict=True):
            recent.append(math.log(value) if logs else value)
            effect += sum(map(mul, weights, recent))
            del recent[0]
        return effect

    def run(self, rows: Array) -> Array:
        """`step` for a batch of usable rows."""
        effects = np.zeros(len(rows))
        for column, logs, weights, recent in zip(rows.T, self._logs, self._weights, self.recent, strict=True):
            levels = np.concatenate([recent, np.log(column) if logs else column])
            if len(rows):
                effects += np.correlate(levels, weights, "valid")
            recent[:] = levels[len(rows) :].tolist()
        return effects


def refuse_collinear(columns: Mapping[str, Array], trend: bool) -> None:
    """Name the first column that the constant, the trend and those before it already hold."""
    earlier: dict[str, Array] = {}
    for name, column in columns.items():
        if np.ptp(column) <= 1e-10 * np.abs(column).max():
            raise ValueError(
                f"exogenous column {name!r} is constant over the history (after its transform), "
                "so it is collinear with the model's constant: leave it out"
            )
        if trend and not earlier:
            earlier["the trend"] = standardised(np.arange(len(column), dtype=float))
        if earlier:
            design = np.column_stack(list(earlier.values()))
            weights = np.linalg.lstsq(design, standardised(column))[0]
            if np.std(standardised(column) - design @ weights) < 1e-6:
                twins = [other for other, weight in zip(earlier, weights, strict=True) if abs(weight) > 1e-4]
                raise ValueError(
                    f"exogenous column {name!r} is collinear with {', '.join(twins)}: leave one out"
                )
        earlier[name] = standardised(column)


def standardised(values: Array) -> Array:
    return (values - values.mean()) / values.std()
