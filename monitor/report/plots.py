"""Plots as matplotlib figures. They bypass pyplot, so they need no screen and nothing keeps them alive."""

from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from monitor.report.drawing import BAR, GRID, INK, MUTED, SHADE, Plot
from monitor.report.residuals import residual_plots
from monitor.report.timeline import Timeline

if TYPE_CHECKING:
    from monitor.core.backtest import Backtest
    from monitor.core.monitor import Monitor

_FORMATS = (".png", ".svg", ".pdf")
_MARKERS = {"up": ("^", 8), "down": ("v", 8), "spread": ("D", 6), "dot": ("o", 4)}
_LONGEST_TITLE = 70
# A series' name is text, even with dollar signs in it.
_LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


class NotebookFigure(Figure):
    """Shows in a notebook whether or not pyplot has been set up there."""

    def _repr_png_(self) -> bytes:
        picture = BytesIO()
        self.savefig(picture, format="png")
        return picture.getvalue()


def plot_fit(monitor: "Monitor") -> Figure:
    if (history := monitor.history) is None:
        raise ValueError("a monitor loaded from JSON has no history to plot: plot the one that was fitted")
    residuals = residual_plots(history.innovations, monitor.process.law)
    figure = new_figure(10, 6)
    grid = figure.add_gridspec(2, 3)
    _draw(figure.add_subplot(grid[0, :]), Timeline.of_history(history).plots(history.name)[0])
    for column, plot in enumerate(residuals):
        _draw(figure.add_subplot(grid[1, column]), plot, legend_inside=True)
    return figure


def plot_backtest(result: "Backtest") -> Figure:
    plots = Timeline.of_backtest(result).plots(result.name)
    heights = [2.8] + [1.5] * (len(plots) - 1)
    figure = new_figure(10, sum(heights) + 0.5)
    panels = figure.subplots(len(heights), sharex=True, squeeze=False, height_ratios=heights)[:, 0]
    for axes, plot in zip(panels, plots, strict=False):
        _draw(axes, plot)
        axes.label_outer()
    return figure


def new_figure(width: float, height: float) -> Figure:
    return NotebookFigure(figsize=(width, height), layout="constrained", facecolor="white")


def style(axes: Axes, title: str, x_label: str) -> None:
    title = " ".join("".join(each if each.isprintable() else " " for each in title).split())
    title = title if len(title) <= _LONGEST_TITLE else title[:_LONGEST_TITLE] + "..."
    axes.set_title(title, loc="left", color=INK, fontsize=10.5, fontweight="bold", **_LITERAL)
    axes.set_xlabel(x_label, color=MUTED, fontsize=9, **_LITERAL)
    axes.set(axisbelow=True, facecolor="white")
    axes.grid(color=GRID, linewidth=0.6)
    axes.tick_params(which="both", length=0, labelcolor=MUTED, labelsize=9)
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.spines["bottom"].set_color(MUTED)


def require_picture_name(path: Path) -> None:
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: name the plot with one of {', '.join(_FORMATS)}")


def save(figure: Figure, path: Path) -> None:
    require_picture_name(path)
    figure.savefig(path, dpi=150)


def _draw(axes: Axes, plot: Plot, legend_inside: bool = False) -> None:
    style(axes, plot.title, plot.x.label)
    if span := plot.span:
        axes.axvspan(span.start, span.end, color=SHADE, label=span.label, zorder=0)
    if bars := plot.bars:
        axes.bar(bars.x, bars.y, bars.width, color=BAR)
    for x, y, colour, label, dashed in plot.lines:
        axes.plot(x, y, "--" if dashed else "-", color=colour, label=label, linewidth=0.9)
    for x, y, colour, shape, label in plot.marks:
        marker, size = _MARKERS[shape]
        edge: dict[str, Any] = {"markeredgecolor": "white", "markeredgewidth": 0.0 if shape == "dot" else 0.6}
        axes.plot(x, y, marker, markersize=size, color=colour, label=label, clip_on=False, zorder=3, **edge)
    axes.set(xlim=(plot.x.low, plot.x.high), ylim=(plot.y.low, plot.y.high))
    for axis, scale in ((axes.xaxis, plot.x), (axes.yaxis, plot.y)):
        axis.set_major_locator(scale.locator())
        axis.set_major_formatter(scale.formatter())
    _add_legend(axes, plot.note, legend_inside)


def _add_legend(axes: Axes, note: str, inside: bool) -> None:
    if note:
        axes.plot([], [], " ", label=note)
    handles, labels = axes.get_legend_handles_labels()
    if not (entries := dict(zip(labels, handles, strict=True))):
        return
    above = {"loc": "lower right", "bbox_to_anchor": (1, 1), "ncols": len(entries), "borderaxespad": 0}
    place: dict[str, Any] = {"loc": "best"} if inside else above
    axes.legend(entries.values(), entries, frameon=False, fontsize=8.5, labelcolor=MUTED, **place)
