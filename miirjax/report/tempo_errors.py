"""Tempo estimates beside the truth, and beside the best constant guess."""

from collections.abc import Sequence

import pandas as pd

from miirjax.evaluation.findings import Finding
from miirjax.evaluation.tempo_errors import Estimates, best_constant, constant_miss_rate, miss_rate, octave_error
from miirjax.report.content import Chart, Points, Table

_TOLERANCES_BPM = (3, 5, 7)
_CONSTANT = "The constant is the guess that scores best on these very items; it needs no EEG."


def estimates_frame(level: Estimates) -> pd.DataFrame:
    others = {f"peak_{rank + 1}": level.ranked[:, rank] for rank in range(1, level.ranked.shape[1])}
    error = octave_error(level.ranked[:, 0], level.true)
    return level.names.assign(true=level.true, predicted=level.ranked[:, 0], **others, octave_error=error)


def octave_table(levels: Sequence[Estimates], tempi: range, unit: str) -> Table:
    rows = []
    for level in levels:
        ranked, true = level.known()
        constant, constant_error = best_constant(true, tempi)
        error = octave_error(ranked[:, 0], true).mean()
        rows.append((level.per, len(true), error, constant_error, constant))
    frame = pd.DataFrame(rows, columns=["per", "items", "error", "constant_error", "constant"])
    return Table("octave_errors", f"Mean distance to half, once or twice the tempo ({unit})", frame, _CONSTANT, True)


def tolerance_table(levels: Sequence[Estimates], tempi: range) -> Table:
    rows = []
    for top in range(1, levels[0].ranked.shape[1] + 1):
        for tolerance in _TOLERANCES_BPM:
            row: dict[str, float] = {"top": top, "tolerance_bpm": tolerance}
            for level in levels:
                ranked, true = level.known()
                row[f"per_{level.per}_pct"] = 100 * miss_rate(ranked[:, :top], true, tolerance)
                row[f"{level.per}_constant_pct"] = 100 * constant_miss_rate(true, tempi, top, tolerance)
            rows.append(row)
    caption = f"{_CONSTANT} Further constants are added one at a time."
    return Table("errors", "Items with no top peak within the tolerance", pd.DataFrame(rows), caption, True)


def verdict(octaves: pd.DataFrame, unit: str) -> tuple[str, list[Finding]]:
    """The summary of an `octave_table`, and a caution where a constant does as well."""
    summary = " ".join(
        f"Per {row['per']}: {row['error']:.1f} {unit} off, octaves aside (a constant: {row['constant_error']:.1f})."
        for row in octaves.to_dict("records")
    )
    beaten = ", ".join(octaves["per"][octaves["constant_error"] <= octaves["error"]])
    evidence = f"A constant guess has no larger mean error than the estimate from EEG (per {beaten})."
    remedy = "Quote the constant's error beside the estimate's."
    return summary, [Finding("constant-guess", evidence, remedy)] if beaten else []


def scatter_chart(levels: Sequence[Estimates], unit: str) -> Chart:
    panels = [
        Points(
            title=f"Per {level.per}",
            series={"Estimate": (level.true, level.ranked[:, 0])},
            diagonal=True,
            x_label=f"True tempo ({unit})",
            y_label=f"Estimate ({unit})",
        )
        for level in levels
    ]
    return Chart("estimates", "Estimated against true tempo", panels)
