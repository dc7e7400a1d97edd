"""Warn when the history itself is not one steady process."""

import numpy as np

from models.cleaning import Cleaned
from models.equation import Array
from models.goodness import level_change
from models.remarks import Remarks
from models.robust import GROSS, usual_size

_LEVEL = 0.002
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


def warn_of_break(residuals: Array, noise: Array, first: int, remarks: Remarks) -> None:
    """`noise` is `residuals` over their volatility, and `first` the position of both in the history."""
    if found := _find_break(residuals, noise):
        remarks.warn(f"The history has a break near {remarks.when(first + found[0])}: {found[1]}. {_REMEDY}")


def _find_break(residuals: Array, noise: Array) -> tuple[int, str] | None:
    sizes = np.abs(noise - np.median(noise)) / usual_size(noise)
    if sizes.max() > 2.5 * GROSS:
        return int(sizes.argmax()), f"one move is {sizes.max():.0f} times the usual size"
    position, test = level_change(noise)
    if test.p_value < _LEVEL:
        return position, "the residuals change level"
    distances = np.abs(residuals - np.median(residuals))
    position, test = level_change(distances)
    calmer, wilder = sorted([distances[:position].mean(), distances[position:].mean()])
    # Clustered volatility alone fails the test, so with GARCH the change must be large too.
    if test.p_value < _LEVEL and (np.array_equal(residuals, noise) or wilder > 2.2 * calmer):
        return position, "the size of the moves changes"
    return None
