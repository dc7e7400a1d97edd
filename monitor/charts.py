"""The five control charts: their parameters and their recursions."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

PARAMETERS: dict[str, dict[str, float]] = {
    "ewma": {"lam": 0.1},
    "modified": {"lam": 0.1, "k": 1.0},
    "new_modified": {"lam": 0.1, "d1": 3.0, "d2": 0.5},
    "extended": {"lam1": 0.1, "lam2": 0.03},
    "cusum": {"reference": 1.5},
}


def parse_spec(text: str) -> tuple[str, dict[str, float]]:
    """Split the `name:key=number,...` form that charts, models and limits are written in.

    >>> parse_spec("modified:lam=0.1,k=1")
    ('modified', {'lam': 0.1, 'k': 1.0})
    """
    name, *settings = (part.strip() for part in text.replace(":", ",", 1).split(","))
    numbers: dict[str, float] = {}
    for setting in filter(None, settings):
        key, _, written = (part.strip() for part in setting.partition("="))
        try:
            number = float(written)
        except ValueError:
            number = math.nan
        if not math.isfinite(number):
            raise ValueError(f"in {text!r}, {setting!r} should be a name, '=' and a finite number")
        if key in numbers:
            raise ValueError(f"in {text!r}, {key} is given twice")
        numbers[key] = number
    return name.lower(), numbers


@dataclass(frozen=True)
class Chart:
    """`Z[t] = max(floor, a*Z[t-1] + b*Y[t] - c*Y[t-1] - reference)`.

    The EWMA family has no floor and no reference; the CUSUM has a = b = 1, c = 0 and a floor of 0.

    >>> Chart.parse("ewma:lam=0.25").step(1.0, 3.0, previous=1.0)
    1.5
    """

    kind: str
    parameters: tuple[tuple[str, float], ...]
    a: float
    b: float
    c: float = 0.0
    reference: float = 0.0
    floor: float = -math.inf

    @classmethod
    def parse(cls, text: "str | Chart") -> "Chart":
        return text if isinstance(text, Chart) else cls.build(*parse_spec(text))

    @classmethod
    def build(cls, kind: str, given: Mapping[str, float]) -> "Chart":
        if kind not in PARAMETERS:
            raise ValueError(f"there is no chart {kind!r}: choose from {', '.join(PARAMETERS)}")
        for key in given:
            if key not in PARAMETERS[kind]:
                raise ValueError(
                    f"chart {kind} has no parameter {key!r}: it takes {', '.join(PARAMETERS[kind])}"
                )
        values = {key: float(value) for key, value in {**PARAMETERS[kind], **given}.items()}
        parameters = tuple(values.items())

        def require(holds: bool, rule: str) -> None:
            if not holds:
                raise ValueError(f"chart {_spec(kind, parameters)} is out of range: it needs {rule}")

        if kind == "cusum":
            return cls(kind, parameters, 1.0, 1.0, reference=values["reference"], floor=0.0)
        if kind == "extended":
            lam1, lam2 = values["lam1"], values["lam2"]
            require(0 <= lam2 < lam1 <= 1, "0 <= lam2 < lam1 <= 1")
            return cls(kind, parameters, 1 - lam1 + lam2, lam1, lam2)
        lam = values["lam"]
        require(0 < lam <= 1, "0 < lam <= 1")
        if kind == "modified":
            require(values["k"] >= 0, "k >= 0")
            return cls(kind, parameters, 1 - lam, lam + values["k"], values["k"])
        if kind == "new_modified":
            require(0 <= values["d2"] <= values["d1"], "0 <= d2 <= d1")
            return cls(kind, parameters, 1 - lam, lam + values["d1"], values["d2"])
        return cls(kind, parameters, 1 - lam, lam)

    def __str__(self) -> str:
        return _spec(self.kind, self.parameters)

    @property
    def is_cusum(self) -> bool:
        return self.kind == "cusum"

    def start(self, mean: float) -> float:
        """Where the statistic starts and restarts, for input with this in-control mean."""
        return 0.0 if self.is_cusum else mean * ((self.b - self.c) / (1 - self.a))

    def deviation(self, variance: float) -> float:
        """The statistic's long-run standard deviation, on independent input with this variance."""
        if self.is_cusum:
            raise ValueError("a CUSUM has no sigma limits: use exact limits, or another chart")
        a, b, c = self.a, self.b, self.c
        return math.sqrt(variance * (b * b + c * c - 2 * a * b * c) / (1 - a * a))

    def step(self, statistic: float, value: float, previous: float) -> float:
        return max(self.floor, self.a * statistic + self.b * value - self.c * previous - self.reference)


def _spec(kind: str, parameters: tuple[tuple[str, float], ...]) -> str:
    return f"{kind}:" + ",".join(f"{key}={value:.12g}" for key, value in parameters)
