"""A run's figures for print."""

import os
from pathlib import Path

from miirjax.errors import InputError, require_choice
from miirjax.files import write_bytes
from miirjax.options import FiguresOptions, command
from miirjax.progress import tracked
from miirjax.report.draw import for_print
from miirjax.runs.result import Result, charts_of, figure_stem, read_run

_WIDTHS_MM = (40, 1000)


@command(FiguresOptions)
def figures(run: Result | str | os.PathLike, options: FiguresOptions) -> list[Path]:
    """Draw a run's figures again at a journal's width, and return their files.

    Args:
        run: Any command's result or run folder.
    """
    require_choice("format", options.format, ("pdf", "svg", "png"))
    if not _WIDTHS_MM[0] <= options.width <= _WIDTHS_MM[1]:
        raise InputError(f"--width is in millimetres, from {_WIDTHS_MM[0]} to {_WIDTHS_MM[1]}, not {options.width:g}.")
    result = run if isinstance(run, Result) else read_run(run)
    charts = charts_of(result, options.only)
    if options.out is not None:
        folder = Path(options.out).expanduser()
    elif result.folder is not None:
        folder = result.folder / "print"
    else:
        raise InputError("This result has no run folder. Say where its figures go with out=.")
    folder.mkdir(parents=True, exist_ok=True)
    paths = []
    for chart in tracked(charts, "Drawing"):
        paths.append(folder / f"{figure_stem(chart)}-{options.width:g}mm.{options.format}")
        write_bytes(paths[-1], for_print(chart, result.simulated, options.format, options.width))
    return paths
