"""What `limit`, `run_length`, `compare` and `design` give back."""

from dataclasses import asdict, dataclass, field
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. A field that does not apply is left out; a missing limit is None."""
        return asdict(
            self,
            dict_factory=lambda pairs: {k: v for k, v in pairs if v is not None or k in ("lower", "upper")},
        )


@dataclass(frozen=True, kw_only=True)
class Limits(Result):
    """`arl0` is the true one, except by the published method, where `true_arl0` is."""

    chart: str
    method: str
    lower: float | None
    upper: float | None
    arl0: float
    true_arl0: float | None = None
    standard_error: float | None = None
    conditions_hold: bool | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class RunLengths(Result):
    """Each list has a figure for each shift; NaN stands where `notes` say that there is none.

    `standard_error` belongs to whichever of `arl` and `true_arl` was simulated.
    """

    chart: str
    method: str
    lower: float | None
    upper: float | None
    shifts: list[float]
    arl: list[float]
    sdrl: list[float]
    quantiles: dict[float, list[float]]
    survival: dict[int, list[float]] | None = None
    steady_state_arl: list[float] | None = None
    true_arl: list[float] | None = None
    standard_error: list[float] | None = None
    conditions_hold: bool | None = None
    contraction: list[float] | None = None
    nie: dict[str, dict[str, list[float]]] | None = None
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True, kw_only=True)
class Compared(RunLengths):
    earl: float
    esdrl: float
    rmi: float
    aeql: float


@dataclass(frozen=True)
class Comparison(Result):
    charts: list[Compared]

    def to_frame(self) -> "pd.DataFrame":
        """A row for each chart and shift."""
        import pandas as pd

        frames = []
        for chart in self.charts:
            record = chart.to_dict()
            record |= dict(zip(("q1", "median", "q3"), record.pop("quantiles").values(), strict=True))
            record["shift"] = record["shifts"]
            frames.append(pd.DataFrame({name: record[name] for name in _COLUMNS if name in record}))
        return pd.concat(frames, ignore_index=True)

    def plot(self) -> "Figure":
        """Each chart's ARL against the shift."""
        from monitor.report.comparison import plot_comparison

        return plot_comparison(self)


_COLUMNS = (
    *("chart", "method", "lower", "upper", "shift", "arl", "true_arl", "standard_error", "sdrl"),
    *("q1", "median", "q3", "earl", "esdrl", "rmi", "aeql"),
)


@dataclass(frozen=True)
class Candidate(Result):
    chart: str
    lower: float | None
    upper: float | None
    steady_state_arl: float
    arl: float


@dataclass(frozen=True, kw_only=True)
class Design(Candidate):
    """The best chart; `candidates` holds the best of each kind, the quickest first."""

    shift: float
    arl0: float
    candidates: list[Candidate]
    notes: list[str]
