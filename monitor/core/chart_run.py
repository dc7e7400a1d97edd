"""A chart in progress: its statistic, its limits, and where its present excursion began."""

import math
from typing import Any, NamedTuple

import numpy as np

from models.equation import Array
from monitor.charts import Chart
from monitor.core import times
from monitor.core.limits import Limits


class Crossing(NamedTuple):
    statistic: float
    limit: float
    above: bool
    start_index: int
    start_time: Any


class ChartRun:
    """A change is taken to start where the statistic last crossed its starting value."""

    def __init__(self, chart: Chart, limits: Limits) -> None:
        self._a, self._b, self._c, self._floor = chart.a, chart.b, chart.c, chart.floor
        self._reference = chart.reference
        self._start = chart.start(limits.input_mean)
        self._at_rest = chart.a * self._start - chart.c * limits.input_mean - chart.reference
        self._lower = -math.inf if limits.lower is None else limits.lower
        self._upper = math.inf if limits.upper is None else limits.upper
        self._varying = limits.varying
        self._filter = np.array([chart.b, -chart.c]), np.array([1.0, -chart.a])
        self.statistic = self._start
        self._onset: tuple[int, Any] = (0, None)
        self.restart()

    def restart(self) -> None:
        """`statistic` keeps showing the latest value until the next input."""
        # All that the past adds to the next statistic.
        self._base = self._at_rest
        self._above: bool | None = None
        self._age = 0

    def push(self, value: float, index: int, time: Any) -> bool:
        """Whether this input takes the statistic outside its limits."""
        statistic = self._base + self._b * value
        if statistic < self._floor:
            statistic = self._floor
        self.statistic = statistic
        self._base = self._a * statistic - self._c * value - self._reference
        if (statistic > self._start) is not self._above:
            self._above, self._onset = statistic > self._start, (index, time)
        if self._varying:
            lower, upper = self.limits_ahead(1)
            self._age += 1
            return not lower[0] <= statistic <= upper[0]
        return statistic > self._upper or statistic < self._lower

    def look_ahead(self, charts: list["ChartRun"], values: Array) -> Array:
        """What `push` would give if none signalled, a row for each chart of this design. Changes nothing."""
        bases = np.array([[chart._base] for chart in charts])
        if self._floor == 0:
            sums = bases + self._reference + np.cumsum(values - self._reference, axis=1)
            return sums - np.minimum(np.minimum.accumulate(sums, axis=1), 0.0)
        from scipy.signal import lfilter

        return lfilter(*self._filter, values, zi=bases)[0]

    def limits_ahead(self, count: int) -> tuple[Any, Any]:
        return (
            self._limits_at(self._age + np.arange(1, count + 1))
            if self._varying
            else (self._lower, self._upper)
        )

    def accept(self, values: Array, statistics: Array, indices: Any, time_of: Any) -> None:
        """Move on as `push` would have, over inputs whose statistics came from `look_ahead`."""
        self.statistic = float(statistics[-1])
        self._base = self._a * self.statistic - self._c * float(values[-1]) - self._reference
        self._age += len(values) * self._varying
        above = self.statistic > self._start
        same = (statistics[::-1] > self._start) == above
        stretch = int(same.argmin()) or len(values)
        if stretch < len(values) or above is not self._above:
            index = int(indices[-stretch])
            self._onset = (index, time_of(index))
        self._above = above

    def crossing(self, value: float, index: int, time: Any) -> Crossing | None:
        """What the latest input, `value`, crossed."""
        lower, upper = self._limits_at(self._age) if self._varying else (self._lower, self._upper)
        if lower <= self.statistic <= upper:
            return None
        above = bool(self.statistic > upper)
        sudden = not lower <= max(self._at_rest + self._b * value, self._floor) <= upper
        return Crossing(
            self.statistic,
            float(upper if above else lower),
            above,
            *((index, time) if sudden else self._onset),
        )

    def renumber(self, shift: int) -> None:
        self._onset = (self._onset[0] + shift, self._onset[1])

    def state(self) -> list[Any]:
        return [
            self.statistic,
            self._base,
            self._above,
            self._age,
            self._onset[0],
            times.encode(self._onset[1]),
        ]

    def restore(self, state: list[Any]) -> None:
        statistic, base, self._above, age, index, time = state
        self.statistic, self._base, self._age = float(statistic), float(base), int(age)
        self._onset = (int(index), times.decode(time))

    def _limits_at(self, age: Any) -> tuple[Any, Any]:
        width = np.sqrt(1 - self._a ** (2 * age))
        return self._start + (self._lower - self._start) * width, self._start + (
            self._upper - self._start
        ) * width
