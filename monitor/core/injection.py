"""Add a known change to a real series, to see how soon a design finds it."""

from dataclasses import dataclass

import numpy as np

from models.equation import Array, divide
from models.model import Model
from monitor.charts import parse_spec

_DEFAULT_SIZES = {"jump": 5.0, "drift": 1.0, "noise": 2.0}
# A drift in log returns would otherwise overflow a long series.
_LARGEST_LOG_CHANGE = 200.0


@dataclass(frozen=True)
class Change:
    """`size` is in standard deviations of the innovations; for `noise` it multiplies them."""

    kind: str
    size: float

    @classmethod
    def parse(cls, text: str) -> "Change":
        kind, settings = parse_spec(text)
        if kind not in _DEFAULT_SIZES or set(settings) - {"size"}:
            raise ValueError(f"inject: {text!r} should be like jump:size=5, drift:size=1 or noise:size=2")
        size = settings.get("size", _DEFAULT_SIZES[kind])
        if abs(size) > 1000 or (kind == "noise" and size < 0):
            raise ValueError("inject: size should be from -1000 to 1000, and not negative for noise")
        return cls(kind, size)

    def applied(self, values: Array, expected: Array, model: Model, deviation: float) -> Array:
        """These judged readings as they would have been with the change, from the first of them on."""
        transform, equation = model.transform, model.equation
        with np.errstate(all="ignore"):
            levels = transform.levels(values)
            surprises = np.nan_to_num(levels - transform.levels(expected), posinf=0.0, neginf=0.0)
        if self.kind == "jump":
            added = np.full(len(values), self.size * deviation)
        else:
            extra = (
                (self.size - 1) * surprises
                if self.kind == "noise"
                else np.full(len(values), self.size * deviation)
            )
            added = divide(np.convolve(extra, equation.ma_polynomial)[: len(values)], equation.ar_polynomial)
            added = np.cumsum(added) if transform.differences else added
        if transform.logs:
            return values * np.exp(np.clip(added, -_LARGEST_LOG_CHANGE, _LARGEST_LOG_CHANGE))
        return values + added
