"""A stretch of one series as plots: its values, and under them each chart with its limits."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta, tzinfo
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from monitor.durations import DAY
from monitor.report.drawing import INK, MUTED, SIGNAL_COLOURS, Plot, Span
from monitor.report.scales import Array, Scale
from monitor.report.words import moment

if TYPE_CHECKING:
    from monitor.core.backtest import Backtest
    from monitor.core.history import History
    from monitor.core.limits import Limits
    from monitor.core.steps import Steps
    from monitor.service.recent import Columns

_CHART_TITLES = {
    "up": "Chart for moves up",
    "down": "Chart for moves down",
    "spread": "Chart for the spread",
    "observations": "Chart of the observations",
}
# Seconds from 1970 within which a calendar has room for an axis's margins and ticks.
_EARLIEST, _LATEST = -3e10, 1e11
_SHORTEST_SPAN = 0.02


class Flag(NamedTuple):
    """A signal, as far as a plot needs it."""

    number: int
    direction: str


@dataclass(frozen=True)
class Timeline:
    """One row an observation. `seconds` is NaN without times, and the other columns where nothing was judged.

    `numbers` are the signals' `index`. `shaded` names a stretch of rows: its first, its last and a label.
    """

    numbers: Any
    seconds: Array
    zone: tzinfo | None
    values: Array
    statistics: Mapping[str, Array] = field(default_factory=dict)
    limits: Sequence[Array] = ()
    flags: Sequence[Flag] = ()
    shaded: tuple[int, int, str] | None = None

    @classmethod
    def of_history(cls, history: "History") -> "Timeline":
        count = len(history.values)
        return cls(np.arange(count), *_clock(history.times, count), history.values)

    @classmethod
    def of_backtest(cls, result: "Backtest") -> "Timeline":
        values, steps = result.readings.values, result.steps

        def spread_out(column: Array) -> Array:
            whole = np.full(len(values), np.nan)
            whole[steps.index] = column
            return whole

        return cls(
            np.arange(len(values)),
            *_clock(result.readings.times, len(values)),
            np.where(np.isfinite(values), values, np.nan),
            {name: spread_out(column) for name, column in steps.statistics.items()},
            [spread_out(steps.lower), spread_out(steps.upper)],
            [Flag(signal.index, signal.direction) for signal in result.signals],
            (0, result.train - 1, "history") if result.train else None,
        )

    @classmethod
    def of_recent(
        cls,
        recent: "Columns",
        limits: "Limits | None",
        signals: Sequence[Mapping[str, Any]] = (),
        new: "Steps | None" = None,
    ) -> "Timeline":
        """Stored observations against the present limits, and then any `new` steps against their own."""
        earlier = recent.index < (new.index[0] if new else np.inf)
        count = int(earlier.sum())

        def joined(stored: Any, later: Any) -> Array:
            return np.concatenate([np.broadcast_to(stored, earlier.shape)[earlier], later])

        present = [np.nan if each is None else each for each in (limits.lower, limits.upper)] if limits else []
        # A series that started afresh numbers its observations anew, and its old alerts stay.
        stored = set(zip(recent.index[earlier].tolist(), recent.value[earlier].tolist(), strict=True))
        flags = [Flag(s["index"], s["direction"]) for s in signals if (s["index"], s["value"]) in stored]
        zone = UTC if recent.aware else None
        if not new:
            bounds = [np.full(count, each) for each in present]
            return cls(recent.index, recent.seconds, zone, recent.value, recent.statistics, bounds, flags)
        return cls(
            joined(recent.index, new.index),
            joined(recent.seconds, _clock(new.time, len(new))[0]),
            zone,
            joined(recent.value, new.value),
            {name: joined(recent.statistics[name], column) for name, column in new.statistics.items()},
            [joined(*pair) for pair in zip(present, (new.lower, new.upper), strict=True)],
            flags + [Flag(signal.index, signal.direction) for signal in new.signals],
            (max(count - 1, 0), count + len(new) - 1, "new in this check"),
        )

    def plots(self, title: str = "Values") -> list[Plot]:
        """Empty if there is nothing to draw."""
        if np.isnan(self.values).all():
            return []
        x, scale = self._across()
        price = Plot(title, scale, Scale.around(self.values))
        price.line(x, self.values, INK)
        self._flag(price, x, self.values, list(SIGNAL_COLOURS))
        plots = [price]
        for name, column in self.statistics.items():
            if not np.isnan(column).all():
                plots.append(self._chart(name, column, x, scale))
        if self.shaded:
            first, last, label = self.shaded
            for plot in plots:
                plot.span = Span(x[first], x[last], label if plot is price else "")
        return plots

    def _chart(self, name: str, column: Array, x: Array, scale: Scale) -> Plot:
        limits = [np.where(np.isfinite(limit), limit, np.nan) for limit in self.limits]
        limits = [limit for limit in limits if not np.isnan(limit).all()]
        plot = Plot(_CHART_TITLES.get(name, name), scale, _chart_scale(column[~np.isnan(column)], limits))
        plot.line(x, column, MUTED)
        for limit in limits:
            known = np.flatnonzero(~np.isnan(limit))
            if np.ptp(limit[known]):
                plot.line(x, limit, INK, "limit", dashed=True)
            else:
                plot.line([x[known[0]], scale.high], limit[known[:1]].repeat(2), INK, "limit", dashed=True)
        self._flag(plot, x, column, [name] if name in SIGNAL_COLOURS else ["up", "down"])
        if beyond := np.count_nonzero((column < plot.y.low) | (column > plot.y.high)):
            plot.note = f"{beyond:,} off the scale, drawn at its edge"
        return plot

    def _flag(self, plot: Plot, x: Array, y: Array, directions: list[str]) -> None:
        for direction in directions:
            rows = np.searchsorted(self.numbers, [n for n, way in self.flags if way == direction])
            rows = rows[~np.isnan(y[rows])]
            plot.mark(x[rows], y[rows], SIGNAL_COLOURS[direction], direction, f"{direction} signal")

    def _across(self) -> tuple[Array, Scale]:
        """Time, if every row has one and they are not all at once. Otherwise the observation's number."""
        seconds = self.seconds
        span = seconds[-1] - seconds[0]
        in_order = bool((np.diff(seconds) >= 0).all())
        if not (in_order and span >= _SHORTEST_SPAN and seconds[0] > _EARLIEST and seconds[-1] < _LATEST):
            x = self.numbers + 1.0
            room = max(0.012 * (x[-1] - x[0]), 0.5)
            return x, Scale(x[0] - room, x[-1] + room, "observation", whole=True)
        zone, x, room = self.zone or UTC, seconds / DAY, 0.012 * span / DAY
        epoch = datetime.fromtimestamp(0, UTC)
        first, last = ((epoch + timedelta(seconds=int(end))).astimezone(zone) for end in seconds[[0, -1]])
        label = " to ".join(moment(end.replace(tzinfo=None)) for end in (first, last))
        return x, Scale(x[0] - room, x[-1] + room, label + f" ({zone})" * bool(self.zone), zone)


def _chart_scale(statistics: Array, limits: list[Array]) -> Scale:
    """The limits and the usual statistics stay readable, however far a few of them go."""
    bounds = [end(limit) for limit in limits for end in (np.nanmin, np.nanmax)]
    finite = statistics[np.isfinite(statistics)]
    usual = np.quantile(finite, [0.1, 0.5, 0.9], method="nearest").tolist() if len(finite) else bounds
    nearest = min((abs(each - bound) for each in usual for bound in bounds), default=0.0)
    plausible = 20 * max(nearest if len(finite) > 20 else 0.0, *np.abs(bounds), 0.0) or np.inf
    core = [*bounds, *(each for each in usual if abs(each) <= plausible)]
    reach = 1.2 * np.ptp(core) or abs(core[0]) or 1.0
    shown = np.clip([statistics.min(), statistics.max()], min(core) - reach, max(core) + reach)
    return Scale.around([*core, *shown])


def _clock(times: Any, count: int) -> tuple[Array, tzinfo | None]:
    """Seconds since 1970 and the zone of a pandas index. Any other labels are no times."""
    if not hasattr(times, "tz"):
        return np.full(count, np.nan), None
    return (times.values.astype("M8[us]") - np.datetime64(0, "us")) / np.timedelta64(1, "s"), times.tz
