"""Reports. A page is a whole document that needs nothing else; a card is a notebook's compact view."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from monitor.report.rendering import render
from monitor.report.residuals import FEWEST, residual_plots
from monitor.report.scales import Array
from monitor.report.timeline import Timeline

if TYPE_CHECKING:
    from monitor.core.backtest import Backtest
    from monitor.core.monitor import Monitor
    from monitor.service.check import CheckResult
    from monitor.service.recent import Columns

_LISTED, _LISTED_ON_A_CARD = 500, 5


def fit_page(monitor: "Monitor") -> str:
    plots = Timeline.of_history(monitor.history).plots("History") if monitor.history else []
    return render("fit.html", name=_name(monitor), plots=plots, **_model(monitor, np.empty(0)))


def fit_card(monitor: "Monitor") -> str:
    return render("fit_card.html", name=_name(monitor), **_model(monitor, np.empty(0)))


def backtest_page(result: "Backtest") -> str:
    monitor, steps = result.first_monitor, result.steps
    refitted = next((refit.index for refit in steps.refits if not refit.failure), np.inf)
    # The history's residuals are the ones that were tested, but a saved monitor has none.
    later = np.empty(0) if monitor.history else steps.innovation[steps.index < refitted]
    return render("backtest.html", **_backtest(result, _LISTED), **_model(monitor, later))


def backtest_card(result: "Backtest") -> str:
    return render("backtest_card.html", **_backtest(result, _LISTED_ON_A_CARD))


def check_page(
    result: "CheckResult",
    monitor: "Monitor | None",
    recent: "Columns",
    signals: Sequence[Mapping[str, Any]],
    residuals: Sequence[float],
) -> str:
    """All but `result` is as the check left it: its latest signals, and the residuals since the last fit."""
    timeline = Timeline.of_recent(recent, monitor.limits if monitor else None, signals, result.steps)
    new = [signal.to_dict() for signal in result.signals[-_LISTED:]]
    return render(
        "check.html",
        result=result,
        plots=timeline.plots(),
        signals=new,
        earlier=signals[: max(0, len(signals) - len(result.signals))],
        **_model(monitor, np.array(residuals)) if monitor else {"summary": None},
    )


def _name(monitor: "Monitor") -> str:
    return monitor.history.name if monitor.history else "Saved monitor"


def _backtest(result: "Backtest", listed: int) -> dict[str, Any]:
    return {
        "result": result,
        "plots": Timeline.of_backtest(result).plots(),
        "signals": [signal.to_dict() for signal in result.signals[-listed:]],
    }


def _model(monitor: "Monitor", later: Array) -> dict[str, Any]:
    """The residuals drawn are the `later` ones if there are enough, and otherwise the history's."""
    history = monitor.history if len(later) < FEWEST else None
    residuals = history.innovations if history else later
    return {
        "summary": monitor.summary(),
        "coefficients": list(monitor.to_frame().itertuples()),
        "residuals": {
            "plots": residual_plots(residuals, monitor.process.law),
            "count": len(residuals),
            "of_history": history is not None,
        },
    }
