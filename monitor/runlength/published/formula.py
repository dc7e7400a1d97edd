"""The explicit formulas for a chart on `Y = offset + exponential noise`, with every lag frozen."""

import math
from dataclasses import dataclass, replace

from models.equation import Equation
from monitor.charts import Chart
from monitor.runlength.bounds import NotConverged, check_arl0
from monitor.runlength.roots import increasing_root

_LOG_SMALLEST, _LOG_LARGEST = -700.0, 700.0


@dataclass(frozen=True)
class Case:
    """Everything that the formulas depend on.

    >>> round(Case(Chart.parse("modified:lam=0.1,k=0.5"), 0, 0.0112372, 4.8, 1, 1, 1).arl, 2)
    370.07
    """

    chart: Chart
    lower: float
    upper: float
    offset: float
    start: float
    previous: float
    noise_mean: float

    def __post_init__(self) -> None:
        if not self.noise_mean > 0:
            raise ValueError(f"noise_mean should be above 0, not {self.noise_mean:g}")
        if self.chart.is_cusum and self.lower:
            raise ValueError("the published CUSUM formula has no lower limit: leave it out")

    def shifted(self, shift: float) -> "Case":
        return replace(self, noise_mean=self.noise_mean * (1 + shift))

    @property
    def arl(self) -> float:
        """NaN where the formula falls below 1, as it does beyond its pole."""
        if self.chart.is_cusum:
            height = self.upper / self.noise_mean
            value = _exp(height) * (1 + _exp(self.headroom) - height) - _exp(self.start / self.noise_mean)
            return value if value >= 1 else math.nan
        # 1 + (the kernel's integral from the start) / (1 - its eigenvalue), which is the printed fraction.
        decay = 1 - self.chart.a
        eigenvalue = self._kernel_integral(self.lower, decay) / decay
        return 1 + self._kernel_integral(self.start) / (1 - eigenvalue) if eigenvalue < 1 else math.nan

    @property
    def contraction(self) -> float:
        """The norm of the papers' integral operator; their proof of a unique solution needs it below 1."""
        if not self.chart.is_cusum:
            return self._kernel_integral(self.upper)
        height = self.upper / self.noise_mean
        tails = (_exp(state - self.headroom) for state in (0, height))
        return max(abs(1 - tail) - tail * math.expm1(-height) for tail in tails)

    @property
    def headroom(self) -> float:
        """By how many noise means a CUSUM's reference exceeds the offset."""
        return (self.chart.reference - self.offset) / self.noise_mean

    def departures(self) -> list[str]:
        """Which of the formula's conditions fail here; none if it gives the true ARL on independent input."""
        chart, found = self.chart, []
        highest = max(self.start, self.upper)
        least_noise = (self.lower + chart.reference - chart.a * highest + chart.c * self.previous) / chart.b
        if least_noise < self.offset:
            found.append(
                "It takes the exponential density at negative noise "
                f"(down to {least_noise - self.offset:.4g}), where the density is zero."
            )
        if chart.c:
            found.append(f"It holds the chart's previous observation at {self.previous:g}, but that moves.")
        return found

    def _kernel_integral(self, statistic: float, rate: float = 1.0) -> float:
        """Over the limits, from this statistic; `rate` scales the decay across them."""
        chart, scale = self.chart, self.noise_mean * self.chart.b
        exponent = chart.a * statistic - chart.c * self.previous + chart.b * self.offset - self.lower
        inside = -math.expm1(-rate * (self.upper - self.lower) / scale)
        return _exp(exponent / scale + math.log(inside)) if inside > 0 else 0.0


def upper_limit(
    chart: Chart,
    arl0: float,
    *,
    offset: float,
    start: float,
    previous: float,
    noise_mean: float,
    lower: float = 0.0,
) -> float:
    """The least upper limit at which the formula gives `arl0`."""
    check_arl0(arl0)
    case = Case(chart, lower, lower, offset, start, previous, noise_mean)

    def upper(log_width: float) -> float:
        return lower + noise_mean * chart.b * _exp(log_width)

    def excess(log_width: float) -> float:
        if chart.is_cusum and _exp(log_width) > _exp(case.headroom):
            return math.inf  # past the formula's peak
        value = replace(case, upper=upper(log_width)).arl
        if math.isnan(value):
            return -math.inf if chart.is_cusum else math.inf
        return math.log(value / arl0)

    if excess(_LOG_SMALLEST) < 0:
        try:
            return upper(increasing_root(excess, 0.0, 1.0))
        except NotConverged:
            pass
    raise ValueError(
        f"no upper limit that a number can hold makes the published formula give arl0={arl0:g} for {chart} "
        f"(offset {offset:.6g}, start {start:.6g}, noise mean {noise_mean:.6g}, lower limit {lower:.6g}): "
        "use simulated or exact limits, or a start and an offset nearer the scale of the noise"
    )


def offset(equation: Equation, *, value: float, noise: float, exog_effect: float, time: float) -> float:
    """A model's deterministic part, with every lagged value and noise term frozen.

    `exog_effect` is `sum(exog * X)`. Long memory enters by the three terms of Peerajit and Areepong.

    >>> offset(Equation(const=2, ar=(0.5,), ma=(0.25,)), value=1, noise=1, exog_effect=0.5, time=1)
    2.75
    """
    if equation.D:
        raise ValueError("the published formula has no seasonal difference: use a model with D=0")
    first = equation.d
    second = first * (first + 1) / 2
    third = second * (first + 2) / 3
    autoregression = 1 - (1 - sum(equation.ar)) * (1 - sum(equation.sar))
    of_value = first - second + third + autoregression * (1 - first - second + third)
    of_noise = (1 - sum(equation.ma)) * (1 - sum(equation.sma)) - 1
    return equation.const + equation.trend * time + exog_effect + of_value * value + of_noise * noise


def sdrl(arl: float) -> float:
    """The papers take the run length to be geometric."""
    return math.sqrt(arl * (arl - 1))


def quantile(arl: float, probability: float) -> float:
    return -arl * math.log1p(-probability)


def _exp(exponent: float) -> float:
    return math.exp(exponent) if exponent < _LOG_LARGEST else math.inf
