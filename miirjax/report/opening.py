"""What the page and the terminal both begin with: the verdicts, and a line for each finding."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from miirjax.evaluation.findings import Finding
from miirjax.report.content import Verdict

# A line ends with its sentence, or where the figures or the consequence begin. A sentence after a colon goes on.
_END_OF_LINE = re.compile(r"\. (?=[A-Z0-9])|: (?![A-Z][a-z]+ )|, (?=so )")
_LEAST_LINE = 24


class Line(NamedTuple):
    """A finding in a few words, and the rest of it."""

    finding: Finding
    text: str
    detail: str


def opening(summary: str, verdicts: Sequence[Verdict]) -> tuple[list[Verdict], str]:
    """The verdicts, and what else the summary says. Without any, its first sentence stands for them."""
    if verdicts:
        for verdict in verdicts:
            summary = summary.replace(verdict.sentence, "")
        return list(verdicts), " ".join(summary.split())
    first, _, rest = summary.partition(". ")
    first = first.removesuffix(".")
    if parts := re.fullmatch(r"([^(]*) \((.*)\)", first):
        return [Verdict(parts[1], parts[2])], rest
    return [Verdict(first)] * bool(first), rest


def in_order(findings: Sequence[Finding]) -> list[Finding]:
    """Cautions before notes, and each only once."""
    return sorted(dict.fromkeys(findings), key=lambda finding: finding.level != "caution")


def lines(findings: Sequence[Finding]) -> list[Line]:
    return [_line(finding) for finding in in_order(findings)]


def _line(finding: Finding) -> Line:
    evidence = finding.evidence
    ends = _END_OF_LINE.finditer(evidence, _LEAST_LINE)
    end = next(
        (end for end in ends if evidence.count("(", 0, end.start()) == evidence.count(")", 0, end.start())), None
    )
    if end is None:
        return Line(finding, evidence, finding.remedy)
    rest = evidence[end.end() :]
    rest = rest.replace("so", "So", 1) if end[0] == ", " else rest
    return Line(finding, f"{evidence[: end.start()]}.", f"{rest} {finding.remedy}".strip())
