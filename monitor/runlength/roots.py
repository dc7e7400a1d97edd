"""One root finder. Importing scipy's takes many times longer than setting a limit does."""

import math
from collections.abc import Callable

from monitor.runlength.bounds import NotConverged


def increasing_root(
    function: Callable[[float], float], guess: float, step: float, tolerance: float = 1e-10
) -> float:
    """Where an increasing function, which may be infinite far out, is within `tolerance` of zero.

    Secant steps, held to a growing stride until the root is bracketed and to the bracket afterwards.
    """
    below, above = -math.inf, math.inf
    point, last, last_value = guess, math.nan, math.nan
    for _ in range(200):
        value = function(point)
        if abs(value) <= tolerance:
            return point
        below, above = (point, above) if value < 0 else (below, point)
        slope = (value - last_value) / (point - last)
        proposal = point - value / slope if 0 < slope < math.inf else math.nan
        if math.isinf(above - below):
            if not abs(proposal - point) < step:
                proposal = point - math.copysign(step, value)
            step *= 2
        elif not below < proposal < above or abs(value) > 0.7 * abs(last_value):
            proposal = (below + above) / 2
        # Rounding, or a change of grid, can leave a small step in the function just at its root.
        if proposal == point or above - below <= 1e-15 * abs(point):
            if abs(value) <= 1e4 * tolerance:
                return point
            break
        point, last, last_value = proposal, point, value
    raise NotConverged("the search for a limit did not converge: try another arl0, start or chart")
