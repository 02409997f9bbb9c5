"""Charts as matplotlib figures."""

import functools
import io
import itertools
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler
from matplotlib.ticker import MaxNLocator, NullFormatter

from miirjax.recordings.positions import standard_positions
from miirjax.report.content import Bars, Boxes, Chart, Heatmap, Histogram, Lines, Means, Panel, Points, Scalp, Values
from miirjax.report.scalp import draw_scalp

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
_DASHES = ["--", ":", "-.", (0, (6, 2, 1, 2, 1, 2))]
# matplotlib's own font has no Chinese, Japanese or Korean.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Droid Sans Fallback")
_STYLE: dict[Any, Any] = {
    "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in fontManager.get_font_names())],
    "font.size": 9,
    "axes.titlesize": 9.5,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=_COLOURS),
    "lines.linewidth": 1.3,
    "text.parse_math": False,
}
_PAGE_WIDTH_IN = 10.0
_MOST_TICKS = 32
_MOST_MEASURED = 6
_DPI = 110


def draw_chart(chart: Chart, simulated: bool = False) -> Figure:
    columns = min(chart.columns, len(chart.panels))
    rows = -(-len(chart.panels) // columns)
    first = chart.panels[0]
    square = isinstance(first, Scalp) or getattr(first, "columns", None) is not None
    small = isinstance(first, Scalp) or (square and len(getattr(first, "columns", ())) <= 6)
    width = min(_PAGE_WIDTH_IN / columns, 3.8 if small else 5.5 if square else 8.5)
    height = 0.85 * width if square else max(2.1, min(0.7 * width, 3.4 if rows < 3 else 2.3))
    with mpl.rc_context(_STYLE):
        # Measuring every label takes longer than drawing a large grid, whose margins are known anyway.
        measured = len(chart.panels) <= _MOST_MEASURED or not all(map(_has_known_margins, chart.panels))
        figure = Figure((width * columns, height * rows + 0.5), _DPI, layout="constrained" if measured else None)
        legend: dict = {}
        for place, panel in enumerate(chart.panels, 1):
            axes = figure.add_subplot(rows, columns, place)
            _draw(panel, axes)
            _decorate(panel, axes, width)
            handles, labels = axes.get_legend_handles_labels()
            legend.update(zip(labels, handles, strict=True))
        legend_rows = 0
        if len(legend) > 1 or any(panel.levels or panel.marks for panel in chart.panels):
            across = max(1, min(len(legend), int(width * columns * 11 / (max(map(len, legend)) + 7))))
            corner: Any = "outside lower center" if measured else "lower center"
            figure.legend(legend.values(), legend, loc=corner, ncols=across, frameon=False)
            legend_rows = -(-len(legend) // across)
        if not measured:
            _set_margins(figure, rows, columns, legend_rows)
        if simulated:
            figure.suptitle("Simulated data", x=0.995, ha="right", color=_COLOURS[5], fontsize=8)
    return figure


def as_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with mpl.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Unlike `savefig`, this draws only once.
        FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 4})
    return stream.getvalue()


def _has_known_margins(panel: Panel) -> bool:
    return isinstance(panel, Lines) and len(panel.title) <= 36 and len(panel.y_label) <= 26


def _set_margins(figure: Figure, rows: int, columns: int, legend_rows: int) -> None:
    """Room in inches for a line of title, ticks of six characters and the axes' labels."""
    (width, height), left, below, above = figure.get_size_inches(), 0.75, 0.45, 0.28
    bottom, top = below + 0.2 * legend_rows + 0.1 * bool(legend_rows), above + 0.22
    panel_width = (width - 0.1) / columns - left
    panel_height = (height - bottom - top - (rows - 1) * (below + above)) / rows
    edges = left / width, bottom / height, 1 - 0.1 / width, 1 - top / height
    figure.subplots_adjust(*edges, wspace=left / panel_width, hspace=(below + above) / panel_height)
    for axes in figure.axes:
        # With their places given, labels and titles do not measure the ticks again.
        axes.xaxis.set_label_coords(0.5, -0.25 / panel_height)
        axes.yaxis.set_label_coords(-0.55 / panel_width, 0.5)
        axes.set_title(axes.get_title(), y=1.0)


def _decorate(panel: Panel, axes: Axes, width_in: float) -> None:
    dashes = itertools.cycle(_DASHES)
    for label, level in panel.levels.items():
        axes.axhline(level, color="0.3", linestyle=next(dashes), linewidth=0.9, label=label)
    for label, places in panel.marks.items():
        style: dict[str, Any] = {"color": "0.4", "linestyle": next(dashes), "linewidth": 0.8, "label": label}
        axes.vlines(_numbers(places), 0, 1, transform=axes.get_xaxis_transform(), **style)
    letters = int(12 * width_in)
    axes.set(
        title=textwrap.fill(_short(panel.title, 3 * letters), letters, break_on_hyphens=False),
        xlabel=panel.x_label or axes.get_xlabel(),
        ylabel=panel.y_label or axes.get_ylabel(),
    )
    if panel.y_limits is not None:
        axes.set_ylim(*panel.y_limits)


@functools.singledispatch
def _draw(panel: Panel, axes: Axes) -> None:
    raise TypeError(f"{type(panel).__name__} cannot be drawn")


@_draw.register
def _lines(panel: Lines, axes: Axes) -> None:
    x = _numbers(panel.x)
    for label, y in panel.series.items():
        (line,) = axes.plot(x, _numbers(y), label=label, marker="o" if len(x) <= 25 else None, markersize=3)
        if label in panel.bands:
            low, high = map(_numbers, panel.bands[label])
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    for label, spans in panel.spans.items():
        for start, stop in spans:
            axes.axvspan(start, stop, color=_COLOURS[1], alpha=0.2, linewidth=0, label=label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=bool((x % 1 == 0).all()), steps=[1, 2, 5, 10]))
    for logarithmic, set_scale, axis in (
        (panel.log_x, axes.set_xscale, axes.xaxis),
        (panel.log_y, axes.set_yscale, axes.yaxis),
    ):
        if logarithmic:
            set_scale("log")
            # The default labels are written as mathematics, which is off so that users' text stays text.
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter(NullFormatter())


@_draw.register
def _points(panel: Points, axes: Axes) -> None:
    for (label, (x, y)), marker in zip(panel.series.items(), itertools.cycle("os^Dv"), strict=False):
        axes.plot(_numbers(x), _numbers(y), marker=marker, linestyle="", markersize=4, alpha=0.7, label=label)
    if panel.diagonal:
        corner = axes.get_xlim()[0]
        axes.axline((corner, corner), slope=1, color="0.6", linewidth=0.8)


@_draw.register
def _bars(panel: Bars, axes: Axes) -> None:
    width = 0.8 / len(panel.series)
    for number, (label, values) in enumerate(panel.series.items()):
        x = np.arange(len(panel.categories)) - 0.4 + (number + 0.5) * width
        axes.bar(x, _numbers(values), width, label=label)
        if label in panel.intervals:
            low, high = map(_numbers, panel.intervals[label])
            axes.vlines(x, low, high, color="0.15", linewidth=1)
    spare = max(0, 4 - len(panel.categories)) / 2
    axes.set_xlim(-0.6 - spare, len(panel.categories) - 0.4 + spare)
    _name_columns(axes, panel.categories)


@_draw.register
def _means(panel: Means, axes: Axes) -> None:
    x = np.arange(len(panel.categories))
    low, high = map(_numbers, panel.interval)
    axes.vlines(x - 0.1, low, high, color=_COLOURS[0], linewidth=2)
    axes.plot(x - 0.1, _numbers(panel.means), "D", color=_COLOURS[0], markersize=7, label=panel.mean_label)
    for place, values in enumerate(map(_numbers, panel.members)):
        spread = place + np.linspace(0.02, 0.3, len(values) + 2)[1:-1]
        if panel.paired and place:
            before = _numbers(panel.members[place - 1])
            axes.plot([spread - 1, spread], [before, values], "-", color="0.75", linewidth=0.5, zorder=0)
        axes.plot(spread, values, "o", color=_COLOURS[1], alpha=0.8, markersize=4, label=panel.member_label)
    spare = max(0, 3 - len(x)) / 2
    axes.set_xlim(-0.6 - spare, len(x) - 0.4 + spare)
    axes.set_ylim(bottom=0)
    _name_columns(axes, panel.categories)


@_draw.register
def _histogram(panel: Histogram, axes: Axes) -> None:
    for label, counts in panel.series.items():
        alpha = 0.9 if len(panel.series) == 1 else 0.55
        axes.stairs(_numbers(counts), _numbers(panel.edges), fill=True, alpha=alpha, label=label)


@_draw.register
def _boxes(panel: Boxes, axes: Axes) -> None:
    groups = [values[np.isfinite(values)] for values in map(_numbers, panel.groups.values())]
    axes.boxplot(groups, positions=range(len(groups)), showfliers=False, medianprops={"color": _COLOURS[5]})
    for place, values in enumerate(groups):
        spread = np.linspace(-0.12, 0.12, len(values) + 2)[1:-1]
        axes.plot(place + spread, values, ".", color=_COLOURS[0], alpha=0.6, markersize=4)
    _name_columns(axes, list(panel.groups))


@_draw.register
def _heatmap(panel: Heatmap, axes: Axes) -> None:
    values = _numbers(panel.values)
    known = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
    low, high = panel.limits or (known.min(), known.max())
    if panel.centre is not None and panel.limits is None:
        reach = max(high - panel.centre, panel.centre - low)
        low, high = panel.centre - reach, panel.centre + reach
    left, right = panel.x_range or (-0.5, values.shape[1] - 0.5)
    colours = "cividis" if panel.centre is None else "RdBu_r"
    bottom, top = panel.y_range or (len(values) - 0.5, -0.5)
    extent = (left, right, bottom, top)
    values = values[::-1] if panel.y_range else values
    image = axes.imshow(values, colours, vmin=low, vmax=high, aspect="auto", extent=extent, interpolation="nearest")
    axes.figure.colorbar(image, ax=axes, label=panel.colour_label, shrink=0.85)
    if panel.outline is not None and np.any(panel.outline):
        # Each cell is repeated, so that the line follows its edges and not its centre.
        marked = np.kron(_numbers(panel.outline), np.ones((4, 4)))
        axes.contour(marked, [0.5], colors="black", linewidths=0.7, extent=extent, origin="lower")
    if panel.columns is not None:
        _name_columns(axes, panel.columns)
    if panel.rows is not None:
        step = -(-len(panel.rows) // _MOST_TICKS)
        size = 9 if len(panel.rows) <= 12 else 6.5
        axes.set_yticks(range(0, len(panel.rows), step), map(_short, panel.rows[::step]), fontsize=size)
    if panel.columns is not None and max(values.shape) <= 6:
        for (row, column), value in np.ndenumerate(values):
            dark = np.mean(image.to_rgba(np.array(value))[:3]) < 0.5
            text = "" if np.isnan(value) else f"{value:.3g}"
            axes.text(column, row, text, ha="center", va="center", color="white" if dark else "black")


@_draw.register
def _scalp(panel: Scalp, axes: Axes) -> None:
    values = _numbers(panel.values)
    positions = standard_positions(tuple(panel.channels)) if panel.positions is None else _numbers(panel.positions)
    if positions is None or not draw_scalp(axes, values, positions, panel.colour_label):
        axes.bar(range(len(values)), values)
        axes.set(xlabel="Channel", ylabel=panel.colour_label)
        _name_columns(axes, panel.channels)


def _name_columns(axes: Axes, names: Sequence[str]) -> None:
    """Label whole x positions, upright if the names fit side by side."""
    width_in = (0.7 if axes.images else 1.1) * axes.get_position().width * axes.figure.bbox.width / axes.figure.dpi
    step = -(-len(names) // max(2, int(width_in * 11)))
    shown = [_short(name) for name in names[::step]]
    crowded = (max(map(len, shown)) + 1) * len(shown) > width_in * 14
    size = 6.5 if crowded and len(shown) > 12 else 9
    axes.set_xticks(range(0, len(names), step), shown, rotation=90 if crowded else 0, fontsize=size)


def _short(name: object, most: int = 24) -> str:
    """Long names tend to differ at one of their ends, so the middle goes."""
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _numbers(values: Values) -> np.ndarray:
    return np.array(values, float)
