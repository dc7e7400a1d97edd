"""The exact explicit ARL of the upper EWMA chart on independent exponential input.

With the limit h and the start u in units of the mean, ARL = 1 + (S(h) - S(a*u)) / lam, where S(x) is the
sum over n >= 1 of x^n / n times the product over j < n of (1 - a^j) / (lam * j). Polunchenko, Sokolov
and Tartakovsky (arXiv:1307.7126) treat this case.
"""

import math

import numpy as np

from monitor.charts import Chart
from monitor.runlength.bounds import LONGEST, TooLong
from monitor.runlength.roots import increasing_root


def arl(chart: Chart, upper: float, start: float) -> float:
    carried = chart.a * start
    if upper <= carried:
        return 1.0
    powers, log_weights = _series(chart)
    log_terms = log_weights + powers * math.log(upper)
    if log_terms.max() > 2 * math.log(LONGEST):
        raise TooLong(chart)
    result = 1 + float(np.exp(log_terms) @ (1 - (carried / upper) ** powers)) / chart.b
    if result > LONGEST:
        raise TooLong(chart)
    return result


def limit(chart: Chart, arl0: float) -> float:
    """The upper limit of a chart that starts at the mean."""
    powers, log_weights = _series(chart)
    log_target = math.log(chart.b * (arl0 - 1) + float(np.exp(log_weights) @ chart.a**powers))

    def excess(log_upper: float) -> float:
        log_terms = log_weights + powers * log_upper
        largest = float(log_terms.max())
        return largest + math.log(np.exp(log_terms - largest).sum()) - log_target

    spread = chart.deviation(1.0)
    guess = math.log1p(spread * math.log(arl0) / 2)
    return math.exp(increasing_root(excess, guess, spread / 4, tolerance=1e-13))


def _series(chart: Chart) -> tuple[np.ndarray, np.ndarray]:
    """The powers n and the logarithms of their weights, as far as any ARL up to 1e15 needs them."""
    powers = np.arange(1.0, 100 + 40 / math.sqrt(chart.b))
    factors = np.log((1 - chart.a**powers) / ((1 - chart.a) * powers))
    return powers, np.cumsum(factors) - factors - np.log(powers)
