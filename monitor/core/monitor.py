"""One series' monitor."""

import json
import math
from collections import deque
from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from models.exogenous import ExogEffect
from models.simulate import Process
from models.tracker import Tracker
from monitor.core import saved, times
from monitor.core.fitted import Fitted, fit_history, process_of
from monitor.core.history import History, Readings, exog_mismatch
from monitor.core.limits import Limits
from monitor.core.panel import Panel
from monitor.core.signal import Signal
from monitor.core.steps import Refit, Step, Steps
from monitor.options import Options

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.figure import Figure


class Monitor:
    """Judges each new reading against a model of the history. Build one with `fit` or `from_json`.

    It does no I/O, reads no clock and keeps bounded state. The same readings give the same signals, however
    they are split between `update`, `run` and saves.

    >>> history = 100 + np.random.default_rng(0).normal(size=500).cumsum()
    >>> watch = Monitor.fit(history, arl0=1000)
    >>> watch.update(history[-1] + 0.3) is None
    True
    >>> watch.update(history[-1] - 25).direction
    'down'
    """

    def __init__(self, fitted: Fitted, tracker: Tracker, recent_exog: list[list[float]]) -> None:
        self.count = 0
        """Readings seen, the history's and missing ones included: the `index` of the next."""
        self.missing = 0
        self.last_time: Any = None
        self.history: History | None = None
        """What the latest fit saw. It is not saved."""
        self._latest: tuple[float, float] | None = None
        self._value: float | None = None
        self._window: deque[list[float]] | None = None
        self._until_refit = 0
        self._refit_failure: str | None = None
        self._adopt(fitted, tracker, recent_exog)

    @classmethod
    def fit(cls, history: Any, exog: Any = None, **options: Any) -> "Monitor":
        """Fit a pandas Series, an array or a list, oldest first. A ValueError says why it cannot."""
        return cls._fit(Readings.gather(history, exog=exog), Options.parse(options))

    @classmethod
    def _fit(cls, history: Readings, options: Options) -> "Monitor":
        from models.prepare import LONGEST_HISTORY

        fitted, found, rows = fit_history(history, options)
        monitor = cls(fitted, found.tracker, found.recent_exog)
        monitor.count, monitor.last_time = len(history), history.time(rows[-1])
        monitor.history = History.of(history, rows, found.noise)
        if options.refit_every:
            kept = np.column_stack([history.values, history.exog])[rows].tolist()
            monitor._window = deque(kept, min(options.window or len(rows), LONGEST_HISTORY))
            monitor._until_refit = options.refit_every
        return monitor

    def update(self, value: float | None, time: Any = None, exog: Any = None) -> Signal | None:
        """Judge one reading. One with a missing value, its own or exogenous, is skipped and counted."""
        if type(value) is not float:
            value = _number(value)
        plain = exog is None and self._is_plain and value - value == 0.0
        effect = 0.0 if plain else self._admit(value, exog)
        index = self.count
        self.count = index + 1
        if effect is None:
            self.missing += 1
            return None
        self.last_time, self._value, self._latest = time, value, None
        tracker, panel = self._tracker, self._panel
        fed = tracker.step(value, effect)
        if panel.on_observations:
            fed = tracker.modelled
        return (
            panel.signal(fed, index, time, value, tracker.expected) if panel.push(fed, index, time) else None
        )

    def _admit(self, value: float, exog: Any) -> float | None:
        """Refit if due, and keep the window. Gives the reading's exogenous effect, or None if missing."""
        row = self._exog_row(exog)
        if self.refit_due:
            self.refit()
        effect = None if not math.isfinite(value) else self._exog.step(row) if self._exog else 0.0
        if effect is not None and self._window is not None:
            self._window.append([value, *row])
            self._until_refit -= 1
        return effect

    def run(self, values: Any, times: Any = None, exog: Any = None) -> Steps:
        """`update` for a batch, many times faster. A pandas Series brings its own times."""
        return self._run(Readings.gather(values, times, exog, self.exog_names))

    def _run(self, readings: Readings, progress: Callable[[int, int], None] | None = None) -> Steps:
        parts: list[Steps] = []
        refits, done, first = [], 0, self.count
        while not parts or done < len(readings):
            if self.refit_due and len(readings):
                failure = self.refit()
                refits.append(Refit(self.count, readings.time(done), self.model_name, failure))
            size = len(readings) if self._window is None else self._until_refit
            parts.append(self._run_unchanged(readings[done : done + size]))
            done = self.count - first
            if progress:
                progress(done, len(readings))
        rows = np.concatenate([part.index for part in parts]) - first
        return Steps.join(parts, readings.times_at(rows), refits)

    def _run_unchanged(self, readings: Readings) -> Steps:
        """A batch that no refit interrupts."""
        usable = np.isfinite(readings.values)
        if self._exog:
            usable &= self._exog.usable(readings.exog)
        rows, first = np.flatnonzero(usable), self.count
        values, exog, indices = readings.values[rows], readings.exog[rows], first + rows
        self.count += len(readings)
        self.missing += len(readings) - len(rows)
        effects = self._exog.run(exog) if self._exog else np.zeros(len(rows))
        noise, expected, modelled = self._tracker.run(values, effects)
        fed = modelled if self._panel.on_observations else noise
        statistics, (lower, upper), signals = self._panel.run(
            fed, indices, lambda index: readings.time(index - first), values, expected
        )
        if len(rows):
            self.last_time, self._value, self._latest = readings.time(rows[-1]), float(values[-1]), None
        if self._window is not None:
            self._window.extend(np.column_stack([values, exog]).tolist())
            self._until_refit -= len(rows)
        named = dict(zip(self._panel.charts, statistics, strict=True))
        return Steps(indices, None, values, expected, noise, named, lower, upper, signals)

    @property
    def refit_due(self) -> bool:
        """Whether the next reading will start with a refit, unless `refit` is called first."""
        return self._window is not None and not self._until_refit

    def refit(self, history: Any = None, exog: Any = None) -> str | None:
        """Fit again, on the monitor's own window or on a history that ends with the latest reading.

        Returns None, or the reason that it failed, and then the last good model stays.
        """
        if history is not None:
            readings = Readings.gather(history, exog=exog, names=self.exog_names)
        elif self._window is not None:
            table = np.array(self._window)
            readings = Readings(table[:, 0], None, table[:, 1:], self.exog_names)
        else:
            raise ValueError("this monitor keeps no window: pass a history, or set refit_every")
        self._until_refit = self.options.refit_every or 0
        try:
            fitted, found, rows = fit_history(readings, self.options, self.count - len(readings), self.pace)
        except ValueError as error:
            self._refit_failure = str(error)
            return self._refit_failure
        if (latest := self.latest) is not None:
            self._latest = latest.value, latest.expected
        before, comparable = self._panel, fitted.model.transform == self._fitted.model.transform
        self._adopt(fitted, found.tracker, found.recent_exog)
        self.history, self._refit_failure = History.of(readings, rows, found.noise), None
        # Evidence of a change in progress outlives a refit, or frequent refits would blind the charts.
        if comparable or not before.on_observations:
            self._panel.restore(before.state())
        return None

    def to_json(self) -> str:
        """All that is needed to carry on exactly from here."""
        state = {
            "count": self.count,
            "missing": self.missing,
            "last_time": times.encode(self.last_time),
            "latest": (latest := self.latest) and [latest.value, latest.expected],
            "tracker": self._tracker.state(),
            "recent_exog": self._exog.recent if self._exog else [],
            "charts": self._panel.state(),
            "window": None if self._window is None else [self._window.maxlen, list(self._window)],
            "until_refit": self._until_refit,
            "refit_failure": self._refit_failure,
        }
        return saved.wrap(self._fitted.text, json.dumps(state, separators=(",", ":")))

    @classmethod
    def from_json(cls, text: str | bytes) -> "Monitor":
        with saved.unwrapped(text) as (fitted_part, state):
            fitted = Fitted.from_dict(fitted_part)
            monitor = cls(fitted, Tracker(fitted.model, state["tracker"]), state["recent_exog"])
            monitor.count, monitor.missing = int(state["count"]), int(state["missing"])
            monitor.last_time, monitor._latest = times.decode(state["last_time"]), state["latest"]
            monitor._panel.restore(state["charts"])
            if state["window"]:
                monitor._window = deque(state["window"][1], state["window"][0])
            monitor._until_refit, monitor._refit_failure = int(state["until_refit"]), state["refit_failure"]
        return monitor

    @property
    def options(self) -> Options:
        return self._fitted.options

    @property
    def model_name(self) -> str:
        return self._fitted.model.label

    @property
    def limits(self) -> Limits:
        return self._fitted.limits

    @property
    def arl0(self) -> float:
        """The target, as a count of observations."""
        return self._fitted.target

    @property
    def pace(self) -> float | None:
        """Mean seconds between the first history's readings, if it had times."""
        return self._fitted.pace

    @property
    def exog_names(self) -> tuple[str, ...]:
        return tuple(regressor.name for regressor in self._fitted.model.regressors)

    @property
    def notes(self) -> list[str]:
        return list(self._fitted.notes)

    @property
    def warnings(self) -> list[str]:
        failure = self._refit_failure
        return self._fitted.warnings + [
            f"The latest refit failed, so the last good model stays: {failure}."
        ] * bool(failure)

    @property
    def latest(self) -> Step | None:
        """The last reading judged."""
        if self._latest:
            return Step(*self._latest, self._panel.statistics())
        if self._value is None:
            return None
        return Step(self._value, self._tracker.expected, self._panel.statistics())

    @property
    def process(self) -> Process:
        """The fitted model from its present state, ready to simulate."""
        return process_of(self._fitted.model, self._tracker, self._fitted.exog_effects)

    def summary(self) -> dict[str, Any]:
        """The model, the residual tests and the limits, as `ewmon fit --json` prints them."""
        from monitor.core.summary import summarise

        return summarise(self._fitted) | {"notes": self.notes, "warnings": self.warnings}

    def describe(self) -> str:
        """The summary in words."""
        from monitor.core.summary import describe

        return describe(self.summary())

    def test_fit(self, innovations: Any) -> dict[str, dict[str, float]]:
        """KS, Anderson-Darling and Ljung-Box tests of later innovations; none for fewer than 8."""
        from monitor.core.summary import retest

        return retest(self._fitted.model, np.asarray(innovations, float))

    def to_frame(self) -> "pd.DataFrame":
        """The coefficients, with their standard errors."""
        import pandas as pd

        from monitor.core.summary import coefficient_rows, model_summary

        rows = coefficient_rows(model_summary(self._fitted.model))
        return pd.DataFrame(rows, columns=["term", "estimate", "standard_error"]).set_index("term")

    def plot(self) -> "Figure":
        """The history and its residuals."""
        from monitor.report.plots import plot_fit

        return plot_fit(self)

    def to_html(self) -> str:
        """The fit's report, as one self-contained page."""
        from monitor.report.pages import fit_page

        return fit_page(self)

    def _repr_html_(self) -> str:
        from monitor.report.pages import fit_card

        return fit_card(self)

    def __repr__(self) -> str:
        model = self._fitted.model
        return f"<Monitor {model.label}, {model.law.name} noise, {self.options.chart}, arl0={self.arl0:g}>"

    def _adopt(self, fitted: Fitted, tracker: Tracker, recent_exog: list[list[float]]) -> None:
        model = fitted.model
        self._fitted, self._tracker, self._panel = fitted, tracker, Panel(fitted)
        self._exog = (
            ExogEffect(model.regressors, model.equation.exog, recent_exog) if model.regressors else None
        )
        self._is_plain = not (model.regressors or fitted.options.refit_every)

    def _renumber(self, count: int) -> None:
        for chart in self._panel.charts.values():
            chart.renumber(count - self.count)
        self.count = count

    def _exog_row(self, exog: Any) -> Any:
        names = self.exog_names
        if isinstance(exog, Mapping) or hasattr(exog, "iloc"):
            labelled = {str(name): value for name, value in exog.items()}
            if set(names) <= set(labelled) and (names or not labelled):
                return [_number(labelled[name]) for name in names]
            raise ValueError(exog_mismatch(names, list(labelled)))
        row = [] if exog is None else list(exog) if hasattr(exog, "__len__") else [exog]
        if len(row) != len(names):
            raise ValueError(exog_mismatch(names, [str(len(row))] * bool(row)))
        return [_number(value) for value in row]


def _number(value: Any) -> float:
    try:
        return float(value)
    except (TypeError, ValueError, OverflowError):
        if value is None or type(value).__name__ == "NAType":
            return math.nan
        raise ValueError(
            f"a reading should be a number, or None if it is missing, not {value!r:.60}"
        ) from None
