"""A result as text."""

import io
import re
import shutil
import textwrap
from collections.abc import Sequence

import rich.box
import rich.table
from rich.console import Console

from miirjax.evaluation.findings import Finding
from miirjax.report.content import Table, Verdict, cell_texts
from miirjax.report.headings import heading
from miirjax.report.opening import in_order, opening


def render_text(
    title: str,
    *,
    summary: str,
    verdicts: Sequence[Verdict],
    simulated: bool,
    findings: Sequence[Finding],
    tables: Sequence[Table],
) -> str:
    """In the order of the page."""
    width = min(shutil.get_terminal_size((110, 24)).columns, 120)

    def wrapped(text: str, indent: str = "  ", first: str = "") -> str:
        return textwrap.fill(text, width, initial_indent=first, subsequent_indent=indent, break_on_hyphens=False)

    shown, context = opening(summary, verdicts)
    parts = [f"{title} (simulated data)" if simulated else title]
    parts += [f"{wrapped(verdict.claim)}\n{wrapped(verdict.figures, first='  ')}".rstrip() for verdict in shown]
    for finding in in_order(findings):
        parts.append(wrapped(f"{finding.level.capitalize()} [{finding.id}] {finding.evidence} {finding.remedy}"))
    parts.append(wrapped(context, indent=""))
    parts += [f"{table.title}\n{_grid(table)}" for table in tables if table.headline]
    # Labels come from files, and must not steer the terminal.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "?", "\n\n".join(part for part in parts if part))


def _grid(table: Table) -> str:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    for column in table.frame.columns:
        justify = "right" if table.frame[column].dtype.kind in "iuf" else "left"
        header = "\n".join(textwrap.wrap(heading(column), 12, break_long_words=False))
        grid.add_column(header, justify=justify, max_width=60, overflow="fold")  # type: ignore[arg-type]
    for row in cell_texts(table.frame):
        grid.add_row(*row)
    grid.padding = (0, 1, 0, 0)
    # Never narrower than the table: a number cut short is worse than a long line.
    stream = io.StringIO()
    Console(file=stream, width=400, markup=False, emoji=False, force_jupyter=False, color_system=None).print(grid)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
