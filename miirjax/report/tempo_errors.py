"""Tempo estimates beside the truth, and beside the best constant guess."""

import dataclasses
from collections.abc import Sequence
from typing import Literal

import numpy as np
import pandas as pd

from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.statistics import bonferroni
from miirjax.evaluation.tempo_errors import (
    Estimates,
    best_constant,
    chance_p,
    constant_miss_rate,
    miss_rate,
    octave_error,
)
from miirjax.report.content import Chart, Points, Table, Verdict, p_text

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
    return Table("octave_errors", f"Mean distance to half, once or twice the tempo ({unit})", frame, _CONSTANT)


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


def verdict(octaves: pd.DataFrame, unit: str, shown: bool) -> tuple[str, list[Finding]]:
    """The summary of an `octave_table`, and a finding where a constant does as well.

    Args:
        shown: A test has shown an effect, which stands whatever the constant does. The finding is then only a note.
    """
    summary = " ".join(
        f"Per {row['per']}: {row['error']:.1f} {unit} off, octaves aside (a constant: {row['constant_error']:.1f})."
        for row in octaves.to_dict("records")
    )
    beaten = ", ".join(octaves["per"][octaves["constant_error"] <= octaves["error"]])
    evidence = f"A constant guess has no larger mean error than the estimate from EEG (per {beaten})."
    remedy = "Quote the constant's error beside the estimate's."
    level: Literal["note", "caution"] = "note" if shown else "caution"
    return summary, [Finding("constant-guess", evidence, remedy, level)] if beaten else []


def beats_constant(octaves: pd.DataFrame) -> bool:
    """Whether the estimates do so at any level."""
    return bool((octaves["error"] < octaves["constant_error"]).any())


def with_chance(octaves: Table, levels: Sequence[Estimates], tempi: range) -> Table:
    """An `octave_table` with the test of each level."""
    p = bonferroni(np.array([chance_p(level, tempi) for level in levels]))
    caption = f"{octaves.caption} p is the chance of estimates so near other tempi, corrected for the number of rows."
    return dataclasses.replace(octaves, frame=octaves.frame.assign(p=p), caption=caption)


def chance_verdict(octaves: pd.DataFrame, reservation: str) -> tuple[Verdict, list[Finding]]:
    """Whether the estimates follow the tempi, and a caution where they beat a constant only as luck may."""
    if len(passed := octaves[octaves["p"] <= SIGNIFICANCE]):
        levels = "; ".join(f"per {per}, {p_text(p)}" for per, p in zip(passed["per"], passed["p"], strict=True))
        poorly = "" if beats_constant(octaves) else "; on average they are still further off than the constant"
        claim = f"The estimates follow the true tempi{reservation}"
        return Verdict(claim, levels + poorly, "reserved" if reservation else "shown"), []
    least = p_text(octaves["p"].min())
    evidence = f"The estimates beat a constant guess, but may do so by chance ({least})."
    cautions = [Finding("chance-tempo", evidence, "Record more tempi, or longer trials.")] * beats_constant(octaves)
    return Verdict("The estimates are not shown to follow the true tempi", least, "not shown"), cautions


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
    caption = "The line marks exact estimates. Those at half or twice the tempo lie off it, yet count as right."
    return Chart("estimates", "Estimated against true tempo", panels, caption)
