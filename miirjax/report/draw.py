"""Charts as matplotlib figures."""

import io
import textwrap
import warnings
from collections.abc import Sequence
from typing import Any

import matplotlib as mpl
import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from miirjax.errors import InputError
from miirjax.report import layout
from miirjax.report.content import Chart
from miirjax.report.panels import draw_panel, letters_in, show_whole_markers

MM_AN_INCH = 25.4
_STAMP = "Simulated data"
_STAMP_COLOUR = "#D55E00"
_PRINT_DPI = 600


def draw_chart(chart: Chart, simulated: bool = False, width_in: float | None = None) -> Figure:
    """For a screen, or with a width for print."""
    with mpl.rc_context(layout.style(in_print=width_in is not None)):
        grid = layout.grid_of(chart, width_in)
        figure = layout.new_figure(grid, extra_in=0)
        axes = [figure.add_subplot(grid.rows, grid.columns, place + 1) for place in range(len(chart.panels))]
        for panel, own in zip(chart.panels, axes, strict=True):
            draw_panel(panel, own, grid.width_in, grid.height_in)
        line_in = mpl.rcParams["font.size"] / 72
        width = grid.width_in * grid.columns
        legend_in = 0.0
        if entries := _legend_entries(chart, axes):
            labels = [textwrap.fill(label, max(letters_in(width) - 8, 8)) for label in entries]
            across = max(1, min(len(labels), letters_in(width) // (max(map(len, labels)) + 6)))
            corner: Any = "lower center" if grid.shared else "outside lower center"
            figure.legend(entries.values(), labels, loc=corner, ncols=across, frameon=False, columnspacing=1)
            legend_in = (1.6 * -(-sum(label.count("\n") + 1 for label in labels) // across) + 0.8) * line_in
        stamp_in = 1.5 * line_in * simulated
        figure.set_figheight(grid.height_in * grid.rows + legend_in + stamp_in + 4 * line_in * grid.shared)
        if grid.shared:
            layout.share_axes(axes, grid.columns)
            layout.set_margins(figure, grid, chart.panels[0], legend_in, stamp_in)
        if simulated:
            place: dict[str, Any] = {"y": 1 - 0.3 * line_in / figure.get_figheight()} if grid.shared else {}
            figure.suptitle(_STAMP, x=0.99, ha="right", color=_STAMP_COLOUR, fontsize="small", **place)
        for own in axes:
            show_whole_markers(own)
    return figure


def draw_on(chart: Chart, ax: Axes | Sequence[Axes], simulated: bool) -> Figure:
    """In the user's own axes, one for each panel."""
    axes = list(np.ravel(np.array(ax, object)))
    if len(axes) != len(chart.panels) or not all(isinstance(own, Axes) for own in axes):
        count = len(chart.panels)
        raise InputError(f"The figure '{chart.name}' has {count} panel{'s' * (count > 1)}. Give ax= as many Axes.")
    figure = axes[0].get_figure(root=True)
    with mpl.rc_context(layout.style() | {"font.size": mpl.rcParams["font.size"]}):
        for panel, own in zip(chart.panels, axes, strict=True):
            draw_panel(panel, own, *own.get_position().size * own.figure.bbox.size / figure.dpi)
            show_whole_markers(own)
        if entries := _legend_entries(chart, axes):
            axes[0].legend(entries.values(), entries, frameon=False, fontsize="small")
        if simulated:
            axes[-1].set_title(_STAMP, loc="right", color=_STAMP_COLOUR, fontsize="small")
    return figure


def _legend_entries(chart: Chart, axes: Sequence[Axes]) -> dict[str, Artist]:
    """None where a single series is all that there is."""
    entries: dict[str, Artist] = {}
    for own in axes:
        handles, labels = own.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    return entries if len(entries) > 1 or any(panel.levels or panel.marks for panel in chart.panels) else {}


def as_png(figure: Figure) -> bytes:
    stream = io.BytesIO()
    with mpl.rc_context(layout.style()), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        # Unlike `savefig`, this draws only once.
        FigureCanvasAgg(figure).print_png(stream, pil_kwargs={"compress_level": 4})
    return stream.getvalue()


def for_print(chart: Chart, simulated: bool, file_format: str, width_mm: float) -> bytes:
    figure = draw_chart(chart, simulated, width_mm / MM_AN_INCH)
    stream = io.BytesIO()
    # Cropping would change the width.
    with mpl.rc_context(layout.style(in_print=True) | {"savefig.bbox": None}):
        figure.savefig(stream, format=file_format, dpi=_PRINT_DPI)
    return stream.getvalue()
