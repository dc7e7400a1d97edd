"""From readings to the series that is modelled."""

from dataclasses import dataclass

import numpy as np

from models.equation import Array


@dataclass(frozen=True)
class Transform:
    """A reading becomes a level (its logarithm, or itself); the model sees levels or their changes."""

    name: str

    @property
    def logs(self) -> bool:
        return self.name.startswith("log")

    @property
    def differences(self) -> bool:
        return self.name.endswith("diff")

    def levels(self, values: Array) -> Array:
        return np.log(values) if self.logs else values

    def readings(self, levels: Array) -> Array:
        return np.exp(levels) if self.logs else levels

    def apply(self, values: Array) -> Array:
        """The modelled series, at the same length: a first change is NaN."""
        levels = self.levels(values)
        return np.diff(levels, prepend=np.nan) if self.differences else levels
