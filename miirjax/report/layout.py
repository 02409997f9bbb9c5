"""Where a chart's panels go, on a screen or at a journal's width, and the style that they are drawn in."""

import io
from collections.abc import Sequence
from typing import Any, NamedTuple

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.font_manager import fontManager
from matplotlib.rcsetup import cycler

from miirjax.report.content import Chart, Heatmap, Lines, Means, Panel, Points, Scalp

# Okabe and Ito's palette, which readers with any common colour blindness can tell apart.
_COLOURS = ["#0072B2", "#E69F00", "#009E73", "#CC79A7", "#56B4E9", "#D55E00", "#000000", "#999999"]
# matplotlib's own font has no Chinese, Japanese or Korean.
_FALLBACK_FONTS = ("Noto Sans CJK JP", "Arial Unicode MS", "Microsoft YaHei", "Malgun Gothic", "Droid Sans Fallback")
_STYLE: dict[Any, Any] = {
    "font.family": ["DejaVu Sans", *(name for name in _FALLBACK_FONTS if name in fontManager.get_font_names())],
    "font.size": 9,
    "axes.titlesize": "medium",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.prop_cycle": cycler(linestyle=["-", "--", ":"]) * cycler(color=_COLOURS),
    "lines.linewidth": 1.3,
}
# Journals ask for fonts that can be edited, and for no less than about 7 points.
_IN_PRINT: dict[Any, Any] = {"font.size": 7, "lines.linewidth": 0.9, "axes.linewidth": 0.6, "pdf.fonttype": 42}
_PAGE_WIDTH_IN = 10.0
_DPI = 110


class NotebookFigure(Figure):
    """Shows in a notebook even where pyplot has never been imported."""

    def _repr_png_(self) -> bytes:
        stream = io.BytesIO()
        self.savefig(stream, format="png")
        return stream.getvalue()


def style(in_print: bool = False) -> dict[Any, Any]:
    """Ours, wherever the user has not chosen otherwise. Their text is never read as mathematics."""
    ours = _STYLE | (_IN_PRINT if in_print else {})
    own_font = mpl.rcParams["font.sans-serif"] != mpl.rcParamsDefault["font.sans-serif"]
    unchosen = [name for name in ours if mpl.rcParams[name] == mpl.rcParamsDefault[name]]
    return {name: ours[name] for name in unchosen if not (own_font and name == "font.family")} | {
        "text.parse_math": False
    }


class Grid(NamedTuple):
    """The sizes are those of one panel with its labels. `shared` panels have one pair of axes' labels between them."""

    rows: int
    columns: int
    width_in: float
    height_in: float
    shared: bool


def grid_of(chart: Chart, width_in: float | None) -> Grid:
    first = chart.panels[0]
    count = len(chart.panels)
    shared = count > 1 and len({_axes_of(panel) for panel in chart.panels}) == 1 and isinstance(first, Lines)
    square = isinstance(first, Scalp) or (isinstance(first, Heatmap) and bool(first.columns or first.y_range))
    small = isinstance(first, Scalp | Points) or (square and 0 < len(getattr(first, "columns", None) or ()) <= 6)
    columns = min(chart.columns, count)
    if width_in is None:
        few_means = isinstance(first, Means) and len(first.categories) <= 4
        width = min(
            _PAGE_WIDTH_IN / columns, 3.8 if small else 4.4 if few_means else 5.0 if square or count == 1 else 8.5
        )
    else:
        least_in = 1.6 if isinstance(first, Scalp) or (shared and count > 4) else 2.2
        columns = max(1, min(columns, int(width_in / least_in)))
        width = width_in / columns
    rows = -(-count // columns)
    if square:
        return Grid(rows, columns, width, 0.85 * width, shared)
    if shared and rows > 2:
        return Grid(rows, columns, width, max(0.8, min(0.45 * width, 1.6)), shared)
    return Grid(rows, columns, width, max(1.7, min(0.62 * width, 3.2 if rows < 3 else 2.3)), shared)


def _axes_of(panel: Panel) -> tuple:
    return type(panel), panel.x_label, panel.y_label, getattr(panel, "log_x", None), getattr(panel, "log_y", None)


def new_figure(grid: Grid, extra_in: float) -> Figure:
    size = grid.width_in * grid.columns, grid.height_in * grid.rows + extra_in
    # Measuring every label takes longer than drawing a large grid, and that of shared axes has known margins.
    engine: Any = "none" if grid.shared else "constrained"
    return NotebookFigure(size, _DPI, layout=engine)


def share_axes(axes: Sequence[Axes], columns: int) -> None:
    """The same limits for all, and numbers along the outer edges alone."""
    left, right = zip(*(own.get_xlim() for own in axes), strict=True)
    bottom, top = zip(*(own.get_ylim() for own in axes), strict=True)
    for place, own in enumerate(axes):
        own.set(xlim=(min(left), max(right)), ylim=(min(bottom), max(top)), xlabel="", ylabel="")
        own.tick_params(which="both", labelleft=place % columns == 0, labelbottom=place + columns >= len(axes))


def set_margins(figure: Figure, grid: Grid, first: Panel, legend_in: float, stamp_in: float) -> None:
    """For shared axes: room for the titles, for ticks of six characters, and for the two labels."""
    line_in = mpl.rcParams["font.size"] / 72
    width, height = figure.get_size_inches()
    title_lines = max(own.get_title().count("\n") + 1 for own in figure.axes)
    above = (1.25 * title_lines + 1.2) * line_in
    left = 6 * line_in
    bottom = 3.8 * line_in + legend_in
    top = above + stamp_in
    gap = 1.2 * line_in
    panel_width = (width - left) / grid.columns - gap
    panel_height = (height - bottom - top - (grid.rows - 1) * above) / grid.rows
    edges = left / width, bottom / height, 1 - gap / width, 1 - top / height
    figure.subplots_adjust(*edges, wspace=gap / panel_width, hspace=above / panel_height)
    middle_x = (left + width - gap) / 2 / width
    middle_y = (bottom + height - top) / 2 / height
    figure.supxlabel(first.x_label, x=middle_x, y=(legend_in + 0.5 * line_in) / height, fontsize="medium")
    figure.supylabel(first.y_label, x=0.4 * line_in / width, y=middle_y, fontsize="medium")
    for own in figure.axes:
        # With their places given, labels and titles do not measure the ticks again.
        own.xaxis.set_label_coords(0, 0)
        own.yaxis.set_label_coords(0, 0)
        own.set_title(own.get_title(), y=1.0, pad=3)
