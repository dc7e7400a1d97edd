"""The papers' numerical integral equation (NIE), by their four quadrature rules."""

import math

import numpy as np

from monitor.runlength.kernel import gauss_rule
from monitor.runlength.published.formula import Case

# Each rule's usual number of nodes, enough to meet the formula to 1e-6, and the most that it takes.
RULES = {
    "midpoint": (20_000, 1_000_000),
    "trapezoid": (20_000, 1_000_000),
    "simpson": (1001, 1_000_000),
    "gauss": (64, 2000),
}


def numerical_arl(case: Case, rule: str, nodes: int | None = None) -> float:
    """NaN where the solution falls below 1. Simpson's rule rounds `nodes` up to an odd number."""
    usual, most = RULES[rule]
    if nodes is not None and not 2 <= nodes <= most:
        raise ValueError(f"nodes should be from 2 to {most:,} for the {rule} rule, not {nodes:,}")
    chart, scale = case.chart, case.noise_mean * case.chart.b
    places, weights = _rule(rule, nodes or usual)
    # States are counted from the lower limit, in units of the noise: some limits are 1e-16 apart.
    width = (case.upper - case.lower) / scale
    states = np.append(width * places, [0.0, (case.start - case.lower) / scale])
    lift = chart.b * case.offset - chart.c * case.previous - chart.reference - (1 - chart.a) * case.lower

    # The kernel is a function of the state times a function of the next, plus the CUSUM's return to zero.
    # So the system over all the nodes is solved exactly by one with an unknown for each such product.
    with np.errstate(over="ignore", invalid="ignore"):
        leaving = np.exp(chart.a * states + lift / scale)
        sources = np.array([leaving, 1 - leaving] if chart.is_cusum else [leaving])
        arrivals = np.zeros_like(sources)
        arrivals[0, :-2] = width * weights * np.exp(-states[:-2])
        arrivals[1:, -2] = 1.0
        system = np.eye(len(sources)) - arrivals[:, :-1] @ sources[:, :-1].T
        if not np.linalg.det(system) > 0:
            return math.nan
        result = 1 + float(sources[:, -1] @ np.linalg.solve(system, arrivals.sum(axis=1)))
    return result if result >= 1 else math.nan


def _rule(rule: str, nodes: int) -> tuple[np.ndarray, np.ndarray]:
    """Places and weights on [0, 1]."""
    if rule == "gauss":
        places, weights = gauss_rule(nodes)
        return (places + 1) / 2, weights / 2
    if rule == "midpoint":
        return (np.arange(nodes) + 0.5) / nodes, np.full(nodes, 1 / nodes)
    weights = np.full(nodes | 1 if rule == "simpson" else nodes, 2.0)
    if rule == "simpson":
        weights[1::2] = 4.0
    weights[[0, -1]] = 1.0
    return np.linspace(0, 1, len(weights)), weights / weights.sum()
