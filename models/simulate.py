"""Simulate a model, with its lags evolving."""

from dataclasses import dataclass

import numpy as np

from models.equation import Array, Equation
from models.noise import Law
from models.volatility import CAP, Garch

_BURN_IN = 300


@dataclass(frozen=True)
class Process:
    """An equation driven by noise.

    `exog_effects` holds values of `sum(exog * X)`, which each run cycles through from a random place; one
    value holds the regressors still. `state` is `Equation.carried` or `Equation.at_rest` before the first
    step (by default, rest at zero), and `time` is the `t` of the step before it.
    """

    equation: Equation
    law: Law
    garch: Garch | None = None
    exog_effects: Array | tuple[float, ...] = (0.0,)
    state: Array | None = None
    time: int = 0
    variance: float = 1.0

    def paths(self, runs: int, rng: np.random.Generator, shift: float = 0.0, settled: bool = True) -> "Paths":
        """Independent runs; `settled` first lets them forget `state`, in control and with the trend held."""
        if settled and not self.equation.is_stationary:
            raise ValueError(
                "the fitted model is not stationary, so it has no settled state: use transform=diff"
            )
        paths = Paths(self, runs, rng)
        if settled:
            paths.time -= _BURN_IN
            paths.draw(_BURN_IN)
        paths.shift = shift
        return paths


class Paths:
    def __init__(self, process: Process, runs: int, rng: np.random.Generator) -> None:
        self.process, self.runs, self.rng = process, runs, rng
        self.shift, self.time = 0.0, process.time
        equation = process.equation
        size = len(equation.lag_weights[0])
        self._denominator = np.concatenate([[1.0], -equation.lag_weights[0]])
        self._noise_state = np.zeros((runs, size)) + (0.0 if process.state is None else process.state)
        self._effects = np.asarray(process.exog_effects, float)
        drives = runs if len(self._effects) > 1 else 1
        self._drive_state = np.zeros((drives, size))
        self._places = rng.integers(len(self._effects), size=(drives, 1))
        self._variance = np.full(runs, process.variance)

    def draw(self, steps: int) -> Array:
        """The next values of the modelled series, one row a step and one column a run."""
        from scipy.signal import lfilter

        equation = self.process.equation
        times = self.time + 1 + np.arange(steps)
        self.time += steps
        drive = equation.const + equation.trend * np.maximum(times, self.process.time)
        drive = drive + self._effects[(self._places + times) % len(self._effects)]
        steady, self._drive_state = lfilter([1.0], self._denominator, drive, zi=self._drive_state)
        noisy, self._noise_state = lfilter(
            equation.ma_polynomial, self._denominator, self._innovations(steps).T, zi=self._noise_state
        )
        return np.ascontiguousarray((steady + noisy).T)

    def _innovations(self, steps: int) -> Array:
        noise = self.process.law.sample(self.rng, (steps, self.runs), self.shift)
        if garch := self.process.garch:
            for row in noise:
                growth = garch.alpha * np.minimum(row * row, CAP) + garch.beta
                row *= np.sqrt(self._variance)
                self._variance = garch.omega + growth * self._variance
        return noise
