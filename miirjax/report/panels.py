"""Each kind of panel, drawn in one set of matplotlib's axes."""

import functools
import itertools
import textwrap
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator, MaxNLocator, NullFormatter

from miirjax.recordings.positions import standard_positions
from miirjax.report.content import Bars, Boxes, Heatmap, Histogram, Lines, Means, Panel, Points, Scalp, Values
from miirjax.report.scalp import draw_scalp

_DASHES = ["--", ":", "-.", (0, (6, 2, 1, 2, 1, 2))]
# Of a letter, as a share of the font's size.
_MEAN_WIDTH = 0.56


def letters_in(length_in: float) -> int:
    return int(72 * length_in / (_MEAN_WIDTH * mpl.rcParams["font.size"]))


def draw_panel(panel: Panel, axes: Axes, width_in: float, height_in: float) -> None:
    """The sizes are what the panel may take, with its labels."""
    _draw(panel, axes)
    dashes = itertools.cycle(_DASHES)
    ink = mpl.rcParams["axes.edgecolor"]
    for label, level in panel.levels.items():
        axes.axhline(level, color=ink, alpha=0.7, linestyle=next(dashes), linewidth=0.9, label=label)
    for label, places in panel.marks.items():
        style: dict[str, Any] = {"color": ink, "alpha": 0.5, "linestyle": next(dashes), "linewidth": 0.7}
        axes.vlines(_numbers(places), 0, 1, transform=axes.get_xaxis_transform(), label=label, zorder=1.5, **style)
    # A scalp map leaves a third of its room to the colour bar.
    across = max(letters_in((0.68 if isinstance(panel, Scalp) else 0.85) * width_in), 8)
    axes.set(
        title=textwrap.fill(_short(panel.title, 3 * across), across, break_on_hyphens=False),
        xlabel=textwrap.fill(panel.x_label or axes.get_xlabel(), across),
        ylabel=textwrap.fill(panel.y_label or axes.get_ylabel(), max(letters_in(0.8 * height_in), 8)),
    )
    if panel.y_limits is not None:
        axes.set_ylim(*panel.y_limits)


def show_whole_markers(axes: Axes) -> None:
    """A marker on the edge of the axes would be cut in half."""
    for line in axes.lines:
        points = np.asarray(line.get_xydata())
        if line.get_marker() == "None" or not len(points := points[np.isfinite(points).all(axis=1)]):
            continue
        corners = np.sort([axes.get_xlim(), axes.get_ylim()]).T
        if ((corners[0] <= points) & (points <= corners[1])).all():
            line.set(clip_on=False, in_layout=False)


def _colour(number: int) -> Any:
    colours = mpl.rcParams["axes.prop_cycle"].by_key().get("color", ["black"])
    return colours[number % len(colours)]


@functools.singledispatch
def _draw(panel: Panel, axes: Axes) -> None:
    raise TypeError(f"{type(panel).__name__} cannot be drawn")


@_draw.register
def _lines(panel: Lines, axes: Axes) -> None:
    x = _numbers(panel.x)
    for label, y in panel.series.items():
        (line,) = axes.plot(x, _numbers(y), label=label, marker="o" if len(x) <= 25 else None, markersize=2.5)
        if label in panel.bands:
            low, high = map(_numbers, panel.bands[label])
            axes.fill_between(x, low, high, color=line.get_color(), alpha=0.2, linewidth=0)
    for label, spans in panel.spans.items():
        for start, stop in spans:
            axes.axvspan(start, stop, color=_colour(1), alpha=0.2, linewidth=0, label=label)
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=bool((x % 1 == 0).all()), steps=[1, 2, 5, 10]))
    for logarithmic, set_scale, axis in (
        (panel.log_x, axes.set_xscale, axes.xaxis),
        (panel.log_y, axes.set_yscale, axes.yaxis),
    ):
        if logarithmic:
            set_scale("log")
            # The default labels are written as mathematics, which is off so that users' text stays text.
            least, most = axis.get_view_interval()
            axis.set_major_locator(LogLocator(subs=(1, 2, 5) if most < 100 * least else (1,)))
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
            axes.vlines(x, low, high, color=mpl.rcParams["axes.edgecolor"], linewidth=1)
    spare = max(0, 4 - len(panel.categories)) / 2
    axes.set_xlim(-0.6 - spare, len(panel.categories) - 0.4 + spare)
    _name_columns(axes, panel.categories)


@_draw.register
def _means(panel: Means, axes: Axes) -> None:
    x = np.arange(len(panel.categories))
    low, high = map(_numbers, panel.interval)
    axes.vlines(x - 0.1, low, high, color=_colour(0), linewidth=2)
    axes.plot(x - 0.1, _numbers(panel.means), "D", color=_colour(0), markersize=7, label=panel.mean_label)
    for place, values in enumerate(map(_numbers, panel.members)):
        spread = place + np.linspace(0.02, 0.3, len(values) + 2)[1:-1]
        if panel.paired and place:
            before = _numbers(panel.members[place - 1])
            axes.plot([spread - 1, spread], [before, values], "-", color="0.75", linewidth=0.5, zorder=0)
        axes.plot(spread, values, "o", color=_colour(1), alpha=0.8, markersize=4, label=panel.member_label)
    spare = max(0, 3 - len(x)) / 2
    axes.set_xlim(-0.6 - spare, len(x) - 0.4 + spare)
    _name_columns(axes, panel.categories)


@_draw.register
def _histogram(panel: Histogram, axes: Axes) -> None:
    for label, counts in panel.series.items():
        alpha = 0.9 if len(panel.series) == 1 else 0.55
        axes.stairs(_numbers(counts), _numbers(panel.edges), fill=True, alpha=alpha, label=label)


@_draw.register
def _boxes(panel: Boxes, axes: Axes) -> None:
    groups = [values[np.isfinite(values)] for values in map(_numbers, panel.groups.values())]
    axes.boxplot(groups, positions=range(len(groups)), showfliers=False, medianprops={"color": _colour(5)})
    for place, values in enumerate(groups):
        spread = np.linspace(-0.12, 0.12, len(values) + 2)[1:-1]
        axes.plot(place + spread, values, ".", color=_colour(0), alpha=0.6, markersize=4)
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
    axes.figure.colorbar(image, ax=axes, label=textwrap.fill(panel.colour_label, 28), shrink=0.85)
    if panel.outline is not None and np.any(panel.outline):
        # Each cell is repeated, so that the line follows its edges and not its centre.
        marked = np.kron(_numbers(panel.outline), np.ones((4, 4)))
        axes.contour(marked, [0.5], colors="black", linewidths=0.7, extent=extent, origin="lower")
    if panel.columns is not None:
        _name_columns(axes, panel.columns)
    if panel.rows is not None:
        height_in = axes.get_position().height * axes.figure.bbox.height / axes.figure.dpi
        step = -(-len(panel.rows) // max(2, int(0.5 * letters_in(height_in))))
        size = "medium" if len(panel.rows) <= 12 else "small"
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
    step = -(-len(names) // max(2, int(0.55 * letters_in(width_in))))
    shown = [_short(name) for name in names[::step]]
    room = letters_in(width_in) // len(shown) - 1
    wrapped = [textwrap.fill(name, max(room, 1), break_long_words=False) for name in shown]
    crowded = max(len(line) for name in wrapped for line in name.split("\n")) > room
    size = "small" if crowded and len(shown) > 12 else "medium"
    axes.set_xticks(range(0, len(names), step), shown if crowded else wrapped, rotation=90 * crowded, fontsize=size)


def _short(name: object, most: int = 24) -> str:
    """Long names tend to differ at one of their ends, so the middle goes."""
    text = str(name)
    return text if len(text) <= most else f"{text[: most // 2]}…{text[1 - most // 2 :]}"


def _numbers(values: Values) -> np.ndarray:
    return np.array(values, float)
