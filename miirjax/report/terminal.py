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
from miirjax.report.content import Table, cell_texts, heading


def render_text(title: str, summary: str, simulated: bool, findings: Sequence[Finding], tables: Sequence[Table]) -> str:
    width = min(shutil.get_terminal_size((110, 24)).columns, 120)
    parts = [f"{title} (simulated data)" if simulated else title, textwrap.fill(summary, width)]
    parts += [f"{table.title}\n{_grid(table)}" for table in tables if table.headline]
    for finding in findings:
        text = f"{finding.level.capitalize()} [{finding.id}] {finding.evidence} {finding.remedy}"
        parts.append(textwrap.fill(text, width, subsequent_indent="  ", break_on_hyphens=False))
    # Labels come from files, and must not steer the terminal.
    return re.sub(r"[\x00-\x09\x0b-\x1f\x7f]", "?", "\n\n".join(part for part in parts if part))


def _grid(table: Table) -> str:
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=0)
    for column in table.frame.columns:
        justify = "right" if table.frame[column].dtype.kind in "iuf" else "left"
        header = "\n".join(textwrap.wrap(heading(column), 10, break_long_words=False))
        grid.add_column(header, justify=justify, max_width=60, overflow="fold")  # type: ignore[arg-type]
    for row in cell_texts(table.frame):
        grid.add_row(*row)
    grid.padding = (0, 1, 0, 0)
    # Never narrower than the table: a number cut short is worse than a long line.
    stream = io.StringIO()
    Console(file=stream, width=400, markup=False, emoji=False, force_jupyter=False, color_system=None).print(grid)
    return "\n".join(line.rstrip() for line in stream.getvalue().splitlines())
