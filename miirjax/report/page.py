"""One self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

from miirjax.evaluation.findings import Finding
from miirjax.report.content import Chart, Table, cell_texts, heading


def render_page(
    title: str,
    *,
    summary: str = "",
    simulated: bool = False,
    findings: Sequence[Finding] = (),
    tables: Sequence[Table] = (),
    pictures: Sequence[tuple[Chart, bytes]] = (),
    details: Mapping[str, Mapping[str, object]] | None = None,
    fragment: bool = False,
) -> str:
    """Findings, headline tables, charts with their PNGs, other tables, details. A `fragment` suits notebooks."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(heading=heading, cells=cell_texts, base64=lambda b: base64.b64encode(b).decode())
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    return template.render(
        title=title,
        summary=summary,
        simulated=simulated,
        findings=findings,
        tables=tables,
        pictures=pictures,
        details=details or {},
        fragment=fragment,
    )
