"""Warn when the history itself is not one steady process."""

import numpy as np

from models.choose_noise import Noise
from models.cleaning import Cleaned
from models.equation import Array
from models.goodness import level_change
from models.regression import Regression
from models.remarks import Remarks
from models.robust import GROSS, usual_size
from models.spec import ModelSpec

_LEVEL = 0.002
_CLEARLY_BETTER = 10.0
_REMEDY = "The limits describe a mixture; if the change is real, fit on the history after it."


def warn_of_repairs(cleaned: Cleaned, remarks: Remarks) -> None:
    if ticks := cleaned.bad_ticks:
        listed = ", ".join(map(remarks.when, ticks[:3])) + (
            f" and {len(ticks) - 3} more" if ticks[3:] else ""
        )
        remarks.warn(f"The fit leaves out lone wild values in the history: {listed}.")
    for position, factor in cleaned.unit_changes[:3]:
        remarks.warn(
            f"The history has a break at {remarks.when(position)} that looks like a change of unit: "
            f"the fit multiplies earlier values by {factor:g}."
        )


def warn_of_break(
    regression: Regression, residuals: Array, noise: Noise, length: int, remarks: Remarks
) -> None:
    """`residuals` are the regression's own, and end where the history of this `length` does."""
    found = (
        _jump(noise.values) or _step(regression, residuals, noise.values) or _change_of_size(residuals, noise)
    )
    if found:
        when = remarks.when(length - len(residuals) + found[0])
        remarks.warn(f"The history has a break near {when}: {found[1]}. {_REMEDY}")


def _jump(noise: Array) -> tuple[int, str] | None:
    sizes = np.abs(noise - np.median(noise)) / usual_size(noise)
    if sizes.max() > 2.5 * GROSS:
        return int(sizes.argmax()), f"one move is {sizes.max():.0f} times the usual size"
    return None


def _step(regression: Regression, residuals: Array, noise: Array) -> tuple[int, str] | None:
    """A step shows in the residuals or, if the model took it for persistence, as a better fit."""
    position, test = level_change(noise)
    if test.p_value >= _LEVEL:
        position, test = level_change(regression.series)
        step = (np.arange(len(regression.series)) >= position).astype(float)
        if test.p_value >= _LEVEL or not 0 < step.mean() < 1:
            return None
        spec = ModelSpec("arx", min(regression.spec.p + regression.spec.q, 2), trend=regression.spec.trend)
        rival = Regression(spec, regression.series, {**regression.exog, "": step})
        misses = rival.residuals(rival.least_squares())
        shared = min(len(misses), len(residuals))
        if shared * np.log(np.var(residuals[-shared:]) / np.var(misses[-shared:])) < _CLEARLY_BETTER:
            return None
        position = max(position - regression.skipped, 0)
    return position, "the series changes level or drift"


def _change_of_size(residuals: Array, noise: Noise) -> tuple[int, str] | None:
    distances = np.abs(residuals - np.median(residuals))
    position, test = level_change(distances)
    calmer, wilder = sorted([distances[:position].mean(), distances[position:].mean()])
    # Clustered volatility alone fails the test, so with GARCH the change must be large too.
    if test.p_value < _LEVEL and (noise.garch is None or wilder > 2.2 * calmer):
        return position, "the size of the moves changes"
    return None
