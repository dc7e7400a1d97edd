"""Limits that give a chosen in-control ARL on independent input."""

import math
from collections.abc import Callable
from functools import lru_cache

from monitor.charts import Chart
from monitor.runlength import exact, explicit
from monitor.runlength.bounds import TooLong, check_arl0
from monitor.runlength.noise import Exponential, Noise
from monitor.runlength.roots import increasing_root
from monitor.runlength.scheme import Scheme


@lru_cache(maxsize=1024)
def upper_limit(chart: Chart, arl0: float) -> float:
    """The upper limit for Exp(1) input.

    >>> round(upper_limit(Chart.parse("ewma:lam=0.1"), 370), 9)
    1.667314101
    """
    check_arl0(arl0)
    if explicit.applies(chart):
        return explicit.limit(chart, arl0)
    return _upper(chart, Exponential(), arl0, lambda upper: exact.upper_arl(chart, upper))


@lru_cache(maxsize=1024)
def paired_limit(chart: Chart, arl0: float) -> float:
    """The limit that an up and a down chart share, so that together they have this ARL0."""
    check_arl0(arl0)
    return _upper(chart, Exponential(), arl0, lambda upper: exact.paired_arl(chart, upper), tolerance=1e-6)


def _upper(
    chart: Chart, noise: Noise, arl0: float, arl: Callable[[float], float], tolerance: float = 1e-9
) -> float:
    if not chart.is_cusum:
        spread = chart.deviation(noise.deviation**2)
        guess = chart.start(noise.mean) + spread * math.log(arl0) / 2
        return increasing_root(_log_ratio(arl, arl0), guess, spread / 2, tolerance)
    if _log_ratio(arl, arl0)(1e-6) >= 0:
        raise ValueError(
            f"{chart} cannot signal as often as once in {arl0:g} observations, however low its limit: "
            "raise arl0 or lower the reference"
        )
    return math.exp(increasing_root(_log_ratio(lambda x: arl(math.exp(x)), arl0), 1.5, 0.5, tolerance))


def _log_ratio(arl: Callable[[float], float], arl0: float) -> Callable[[float], float]:
    def ratio(limit: float) -> float:
        try:
            return math.log(arl(limit) / arl0)
        except TooLong:
            return math.inf

    return ratio
