"""Turn readings into noise, one at a time or in batches, in bounded memory.

A reading far outside the model is an incident. It is scored as it came, but the model carries on from the
value it expected. The next reading shows what it was: a bad tick, a real move, or a change of unit.
"""

import math
from math import log, sqrt
from typing import Any

import numpy as np

from models.equation import Array
from models.model import Model

# A list beats numpy for a few lags.
_FEW_LAGS = 16
_SMALLEST_BLOCK, _LARGEST_BLOCK = 128, 16384
# Noise that is off the scale, such as the logarithm of a negative price, counts as this many ordinary ranges.
_OFF_SCALE = 1e5
_LARGEST_LOG = 700.0


class Tracker:
    def __init__(self, model: Model, state: dict[str, Any]) -> None:
        equation = model.equation
        self.model = model
        self._logs, self._differences = model.transform.logs, model.transform.differences
        self._const, self._trend, self._garch = equation.const, equation.trend, model.garch
        self._low, self._high = model.ordinary
        self._vast = model.vast
        self._mean = model.law.moments[0]
        self._of_value, self._of_innovation = equation.lag_weights
        self._size = len(self._of_value)
        self._few = list(
            zip(range(_FEW_LAGS), self._of_value.tolist(), self._of_innovation.tolist(), strict=False)
        )

        self.time = float(state["time"])
        self.unit = float(state.get("unit", 1.0))
        self.variance = float(state["variance"])
        self._anchor = float(state["anchor"])
        self._settling = int(state.get("settling", 0))
        # The reading of the latest incident, its surprise, the level expected of it, and the variance before.
        self._held: list[float] | None = state.get("held")
        self._forecast = float(state.get("forecast", 0.0))
        self.modelled = 0.0
        """The latest reading, transformed."""
        self._set_carried(np.array(state["carried"], float).reshape(self._size))

    def state(self) -> dict[str, Any]:
        return {
            "time": int(self.time),
            "unit": self.unit,
            "variance": self.variance,
            "anchor": self._anchor,
            "settling": self._settling,
            "held": self._held,
            "forecast": self._forecast,
            "carried": self.carried.tolist(),
        }

    @property
    def carried(self) -> Array:
        return np.array(self._carried[:-1])

    @property
    def expected(self) -> float:
        """What the model expected of the latest reading."""
        return self._reading(self._forecast) / self.unit

    def step(self, value: float, effect: float = 0.0) -> float:
        """The noise in a finite reading, given the exogenous columns' effect on it."""
        # The hot path: it spells out `_level`, `_prediction` and `_scale`, as each call would add a tenth.
        level = value * self.unit
        if self._logs:
            if level <= 0.0:
                return self._incident(value, effect)
            level = log(level)
        modelled = self.modelled = level - self._anchor
        prediction = self._const + effect + self._trend * (self.time + 1.0) + self._next
        innovation = modelled - prediction
        garch = self._garch
        scale = 1.0 if garch is None else sqrt(self.variance)
        noise = innovation / scale
        if self._settling or not (self._low < noise < self._high and -self._vast <= innovation <= self._vast):
            return self._incident(value, effect)
        self._forecast = self._anchor + prediction + self._mean * scale
        self._advance(modelled, innovation)
        if garch is not None:
            self.variance = garch.after(self.variance, innovation)
        return noise

    def run(self, values: Array, effects: Array) -> Array:
        """`step` for a batch. The three rows are each reading's noise, `expected` and `modelled`."""
        found = np.empty((3, len(values)))
        done, size = 0, 8 * _SMALLEST_BLOCK
        while done < len(values):
            if not self._settling:
                block = slice(done, min(done + size, len(values)))
                with np.errstate(all="ignore"):
                    done += self._run_ordinary(values[block], effects[block], found[:, block])
                if done == block.stop:
                    size = min(2 * size, _LARGEST_BLOCK)
                    continue
                size = max(size // 2, _SMALLEST_BLOCK)
            found[:, done] = (
                self.step(float(values[done]), float(effects[done])),
                self.expected,
                self.modelled,
            )
            done += 1
        return found

    def _run_ordinary(self, values: Array, effects: Array, found: Array) -> int:
        """Fill `found` up to the first incident, and say how many readings that is."""
        model, carried = self.model, self.carried
        levels = model.transform.levels(values * self.unit)
        modelled = np.diff(levels, prepend=self._anchor) if self._differences else levels
        drive = self._const + effects + self._trend * (self.time + 1 + np.arange(len(values)))
        innovations = model.equation.innovations(modelled, drive, carried)
        variances = self._garch.variances(self.variance, innovations) if self._garch else None
        scales = 1.0 if variances is None else np.sqrt(variances[:-1])
        noise = innovations / scales
        forecasts = levels - innovations + self._mean * scales
        found[0], found[1], found[2] = noise, model.transform.readings(forecasts) / self.unit, modelled

        ordinary = (self._low < noise) & (noise < self._high) & (np.abs(innovations) <= self._vast)
        count = len(values) if ordinary.all() else int(ordinary.argmin())
        if count:
            self._set_carried(model.equation.carried(modelled[:count], innovations[:count], carried))
            self.time += count
            self._forecast = float(forecasts[count - 1])
            if self._differences:
                self._anchor = float(levels[count - 1])
            if variances is not None:
                self.variance = float(variances[count])
        return count

    def _advance(self, modelled: float, innovation: float) -> None:
        carried = self._carried
        if self._size == 1:
            _, of_value, of_innovation = self._few[0]
            self._next = carried[0] = of_value * modelled + of_innovation * innovation
        elif self._size <= _FEW_LAGS:
            for lag, of_value, of_innovation in self._few:
                carried[lag] = carried[lag + 1] + of_value * modelled + of_innovation * innovation
            self._next = carried[0]
        else:
            carried[:-1] = carried[1:] + self._of_value * modelled + self._of_innovation * innovation
            self._next = float(carried[0])
        self.time += 1.0
        if self._differences:
            self._anchor += modelled

    def _set_carried(self, carried: Array) -> None:
        # A last zero spares the recursion a special case.
        padded = np.append(carried, 0.0)
        self._next = float(padded[0])
        self._carried: Any = padded.tolist() if self._size <= _FEW_LAGS else padded

    def _incident(self, value: float, effect: float) -> float:
        """`step` for a reading that is not ordinary, or that closely follows one."""
        if self._held and math.isfinite(self._level(value)):
            self._explain(self._held, value, effect)
        self._held = None
        scale, prediction = self._scale(), self._prediction(effect)
        self._forecast = self._anchor + prediction + self._mean * scale
        modelled = self._level(value) - self._anchor
        innovation = modelled - prediction
        noise, off_scale = innovation / scale, _OFF_SCALE * (self._high - self._low)
        self.modelled = min(max(modelled, prediction - off_scale * scale), prediction + off_scale * scale)
        if abs(noise) > off_scale or (
            abs(innovation) > self._vast and not self._low < 3 * noise < self._high
        ):
            noise = math.copysign(off_scale, noise)
        if self._low < noise < self._high and not self._settling:
            self._advance(modelled, innovation)
        elif self._low < noise < self._high:
            self._settling -= 1
            # Lags that were filled in make the prediction too rough to signal on.
            low, high = self.model.law.quantiles(np.array([-2.0, 2.0])).tolist()
            noise = min(max(noise, low), high)
            self._advance(modelled, innovation)
        else:
            self._settling = self.model.settling
            if math.isfinite(innovation):
                self._held = [value, innovation - self._mean * scale, self._forecast, self.variance]
            self._advance(prediction + self._mean * scale, self._mean * scale)
        if self._garch:
            self.variance = self._garch.after(self.variance, innovation)
        return noise

    def _explain(self, held: list[float], value: float, effect: float) -> None:
        """Take whichever account of the held reading makes this one least surprising."""
        earlier, surprise, forecast, variance = held
        scale = sqrt(variance) if self._garch else 1.0
        expected = self._anchor + self._prediction(effect) + self._mean * scale
        as_bad_tick = self._level(value) - expected
        lasting = (self._of_value + self._of_innovation) * (not self._differences) * surprise
        as_real_move = as_bad_tick - (surprise if self._differences else float(lasting[0]))

        def is_ordinary(deviation: float) -> bool:
            return self._low < deviation / scale + self._mean < self._high

        factor = self._power_of_ten(self._reading(forecast) / (earlier * self.unit) if earlier else 0.0)
        if is_ordinary(as_bad_tick) and abs(as_bad_tick) <= abs(as_real_move):
            self.variance = variance
        elif (
            factor
            and is_ordinary(self._level(earlier * factor) - forecast)
            and is_ordinary(self._level(value * factor) - expected)
        ):
            self.unit *= factor
            self.variance = variance
        elif abs(as_real_move) < abs(as_bad_tick):
            self._anchor += surprise * self._differences
            self._set_carried(self.carried + lasting)

    def _power_of_ten(self, ratio: float) -> float:
        """The factor that would undo a change of unit of about this ratio, or 0."""
        power = round(math.log10(ratio)) if 1e-7 < ratio < 1e7 else 0
        # A level is too noisy to tell a factor of ten from a real change.
        return 10.0**power if abs(power) >= (1 if self._differences else 2) else 0.0

    def _prediction(self, effect: float) -> float:
        return self._const + effect + self._trend * (self.time + 1.0) + self._next

    def _scale(self) -> float:
        return sqrt(self.variance) if self._garch else 1.0

    def _level(self, value: float) -> float:
        level = value * self.unit
        if not self._logs:
            return level
        return log(level) if level > 0 else -math.inf

    def _reading(self, level: float) -> float:
        return math.exp(min(level, _LARGEST_LOG)) if self._logs else float(level)
