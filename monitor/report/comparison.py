"""The picture of `ewmon compare`: each chart's ARL against the shift."""

from itertools import cycle
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, NullFormatter, StrMethodFormatter

from monitor.runlength.results import Compared, Comparison

_FORMATS = (".png", ".svg", ".pdf")
# Okabe and Ito's colours, with a marker each, so that lines differ without colour too.
_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
_MARKERS = "os^Dv"


def draw_comparison(comparison: Comparison, path: Path) -> None:
    """Published figures get a second panel, on the same scale, with the true ones."""
    if path.suffix.lower() not in _FORMATS:
        raise ValueError(f"{path}: name the plot with one of {', '.join(_FORMATS)}")
    charts = comparison.charts
    is_published = charts[0].true_arl is not None
    figure = Figure(figsize=(11 if is_published else 8, 5.5), layout="constrained")
    panels = figure.subplots(1, 1 + is_published, sharey=True, squeeze=False)[0]
    title = "By the published formula" if is_published else f"Run length by shift ({charts[0].method})"
    _draw(panels[0], title, charts, [chart.arl for chart in charts])
    if is_published:
        _draw(panels[1], "True, at the same limits", charts, [chart.true_arl or [] for chart in charts])
    panels[0].set_ylabel("average observations to a signal (ARL)")
    figure.legend(*panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=2, frameon=False)
    figure.savefig(path, dpi=150)


def _draw(axes: Axes, title: str, charts: list[Compared], arls: list[list[float]]) -> None:
    for chart, arl, colour, marker in zip(charts, arls, cycle(_COLOURS), cycle(_MARKERS)):
        points = zip(*sorted(zip(chart.shifts, arl, strict=True)), strict=True)
        axes.plot(*points, color=colour, marker=marker, fillstyle="none", linewidth=1.3, label=chart.chart)
    axes.set(xlabel="shift", yscale="log")
    axes.set_title(title, loc="left")
    if max(map(max, arls)) < 1e5:
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:,g}"))
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
