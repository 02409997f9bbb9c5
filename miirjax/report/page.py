"""One self-contained HTML page."""

import base64
from collections.abc import Mapping, Sequence
from importlib import resources

import jinja2

from miirjax.evaluation.findings import Finding
from miirjax.report.content import Chart, Table, Verdict, cell_texts
from miirjax.report.headings import heading
from miirjax.report.opening import lines, opening


def render_page(
    title: str,
    *,
    summary: str = "",
    verdicts: Sequence[Verdict] = (),
    simulated: bool = False,
    findings: Sequence[Finding] = (),
    tables: Sequence[Table] = (),
    pictures: Sequence[tuple[Chart, bytes]] = (),
    details: Mapping[str, Mapping[str, object]] | None = None,
    fragment: bool = False,
) -> str:
    """Verdicts, the main figure, findings, and then all the rest. A `fragment` suits notebooks."""
    environment = jinja2.Environment(autoescape=True, trim_blocks=True, lstrip_blocks=True)
    environment.filters.update(heading=heading, cells=cell_texts, base64=lambda b: base64.b64encode(b).decode())
    template = environment.from_string(resources.files(__package__).joinpath("page.html").read_text("utf-8"))
    shown, context = opening(summary, verdicts)
    leading = [picture for picture in pictures if picture[0].lead] or pictures[:1]
    return template.render(
        title=title,
        simulated=simulated,
        verdicts=shown,
        leading=leading,
        findings=lines(findings),
        context=context,
        others=[picture for picture in pictures if picture not in leading],
        tables=sorted(tables, key=lambda table: not table.headline),
        details={name: entries for name, entries in (details or {}).items() if entries},
        fragment=fragment,
    )
