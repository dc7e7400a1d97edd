"""The charts that one monitor runs side by side, and what each of them is fed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from models.equation import Array
from monitor.charts import Chart
from monitor.core.chart_run import ChartRun
from monitor.core.fitted import Fitted
from monitor.core.signal import Signal

_OBSERVATIONS = "observations"
_SMALLEST_BLOCK, _LARGEST_BLOCK = 32, 65536


class Panel:
    """All the charts restart when any of them signals."""

    def __init__(self, fitted: Fitted) -> None:
        options, self._law = fitted.options, fitted.model.law
        self.on_observations = options.on == _OBSERVATIONS
        self._watch = _OBSERVATIONS if self.on_observations else options.watch
        names = ("up", "down") if self._watch == "both" else (self._watch,)
        self.charts = {name: ChartRun(Chart.parse(options.chart), fitted.limits) for name in names}
        self._first, self._last = self.charts[names[0]], self.charts[names[-1]]
        self._score = self._law.score
        self._varying = fitted.limits.varying
        self._paired = len(names) == 2
        self._block = int(np.clip(2 * fitted.limits.arl0, _SMALLEST_BLOCK, _LARGEST_BLOCK))

    def push(self, fed: float, index: int, time: Any) -> bool:
        """Whether to signal. `fed` is the noise, or for a chart on observations the modelled value."""
        if self._paired:
            up, down = self._score(fed)
            rose = self._first.push(up, index, time)
            return self._last.push(down, index, time) or rose
        return self._first.push(self._inputs(fed)[0], index, time)

    def signal(self, fed: float, index: int, time: Any, value: float, expected: float) -> Signal:
        """The signal that the latest push raised; restarts the charts."""
        crossings = [
            (crossing, name)
            for (name, chart), given in zip(self.charts.items(), self._inputs(fed), strict=True)
            if (crossing := chart.crossing(given, index, time))
        ]
        crossing, direction = max(crossings, key=lambda found: found[0].statistic)
        if self.on_observations:
            direction = "up" if crossing.above else "down"
        for chart in self.charts.values():
            chart.restart()
        statistic, limit, _, start_index, start_time = crossing
        # Batches and single updates differ in the last bits, which must not tell their signals apart.
        expected, statistic = float(f"{expected:.10g}"), float(f"{statistic:.8g}")
        return Signal(index, time, value, expected, statistic, limit, direction, start_index, start_time)

    def run(
        self, fed: Array, indices: Any, time_of: Callable[[int], Any], values: Array, expected: Array
    ) -> tuple[Array, Array, list[Signal]]:
        """`push` and `signal` for a batch: each chart's statistics, the two limits, and the signals."""
        inputs, charts = np.array(self._batch_inputs(fed)), list(self.charts.values())
        statistics = np.empty_like(inputs)
        limits = np.empty((2, len(fed))) if self._varying else self._fixed_limits(len(fed))
        signals, done = [], 0
        while done < len(fed):
            ahead = slice(done, min(done + self._block, len(fed)))
            found = statistics[:, ahead] = self._first.look_ahead(charts, inputs[:, ahead])
            lower, upper = self._first.limits_ahead(ahead.stop - done)
            if self._varying:
                limits[:, ahead] = lower, upper
            crossed = (found > upper) | (found < lower)
            outside = crossed[0] | crossed[-1]
            first = int(outside.argmax())
            taken = slice(done, done + first + 1) if outside[first] else ahead
            for row, chart in enumerate(charts):
                if crossed[row, first] == outside[first] or self._varying:
                    chart.accept(inputs[row, taken], statistics[row, taken], indices[taken], time_of)
                else:  # The other chart's signal is about to restart this one.
                    chart.statistic = float(found[row, first])
            done = taken.stop
            if outside[first]:
                last, index = done - 1, int(indices[done - 1])
                signals.append(
                    self.signal(
                        float(fed[last]), index, time_of(index), float(values[last]), float(expected[last])
                    )
                )
        return statistics, limits, signals

    def _fixed_limits(self, count: int) -> Array:
        return np.broadcast_to(np.reshape(self._first.limits_ahead(1), (2, 1)), (2, count))

    def statistics(self) -> dict[str, float]:
        if self._paired:
            return {"up": self._first.statistic, "down": self._last.statistic}
        return {self._watch: self._first.statistic}

    def state(self) -> list[list[Any]]:
        return [chart.state() for chart in self.charts.values()]

    def restore(self, state: list[list[Any]]) -> None:
        for chart, saved in zip(self.charts.values(), state, strict=True):
            chart.restore(saved)

    def _inputs(self, fed: float) -> tuple[float, ...]:
        if self.on_observations:
            return (fed,)
        if self._watch == "spread":
            return (self._law.spread_score(fed),)
        return self._watched(*self._law.score(fed))

    def _batch_inputs(self, fed: Array) -> tuple[Array, ...]:
        if self.on_observations:
            return (fed,)
        if self._watch == "spread":
            return (self._law.spread_scores(fed),)
        return self._watched(*self._law.scores(fed))

    def _watched(self, up: Any, down: Any) -> tuple[Any, ...]:
        return (up, down) if self._paired else (up,) if self._watch == "up" else (down,)
