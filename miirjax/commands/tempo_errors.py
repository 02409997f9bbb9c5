"""Tempo estimates beside the truth, and beside the best constant guess."""

import dataclasses
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.commands.columns import Fusion
from miirjax.errors import listing
from miirjax.evaluation.findings import Finding
from miirjax.report.content import Chart, Points, Table

TOLERANCES_BPM = (3, 5, 7)
_SAME_TEMPO = 1.05
_CONSTANT = "The constant is the guess that scores best on these very items; it needs no EEG."


@dataclasses.dataclass(frozen=True)
class Estimates:
    """For each item of a fusion, its tempi from the likeliest down, and the true one or NaN."""

    fusion: Fusion
    ranked: Float[np.ndarray, "item rank"]
    true: Float[np.ndarray, " item"]

    def known(self) -> tuple[Float[np.ndarray, "item rank"], Float[np.ndarray, " item"]]:
        return self.ranked[np.isfinite(self.true)], self.true[np.isfinite(self.true)]

    def frame(self) -> pd.DataFrame:
        others = {f"peak_{rank + 1}": self.ranked[:, rank] for rank in range(1, self.ranked.shape[1])}
        error = octave_error(self.ranked[:, 0], self.true)
        return self.fusion.names.assign(true=self.true, predicted=self.ranked[:, 0], **others, octave_error=error)


def octave_error(estimate: np.ndarray, true: np.ndarray) -> np.ndarray:
    """The distance to half, once or twice the true tempo, whichever is nearest."""
    return np.min([np.abs(estimate - factor * true) for factor in (0.5, 1, 2)], axis=0)


def octave_table(levels: Sequence[Estimates], tempi: range, unit: str) -> Table:
    rows = []
    for level in levels:
        ranked, true = level.known()
        constants = octave_error(np.array(tempi)[:, None], true).mean(axis=1)
        error = octave_error(ranked[:, 0], true).mean()
        rows.append((level.fusion.level, len(true), error, constants.min(), tempi[constants.argmin()]))
    frame = pd.DataFrame(rows, columns=["per", "items", "error", "constant_error", "constant"])
    return Table("octave_errors", f"Mean distance to half, once or twice the tempo ({unit})", frame, _CONSTANT, True)


def tolerance_table(levels: Sequence[Estimates], tempi: range) -> Table:
    rows = []
    for top in range(1, levels[0].ranked.shape[1] + 1):
        for tolerance in TOLERANCES_BPM:
            row: dict[str, float] = {"top": top, "tolerance_bpm": tolerance}
            for level in levels:
                ranked, true = level.known()
                missed = np.abs(ranked[:, :top] - true[:, None]).min(axis=1) > tolerance
                row[f"per_{level.fusion.level}_pct"] = 100 * missed.mean()
                row[f"{level.fusion.level}_constant_pct"] = 100 * _constant_misses(true, tempi, top, tolerance)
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


def mixed_tempi(names: Sequence[str], tempi: Sequence[Float[np.ndarray, " trial"]]) -> list[Finding]:
    """A caution about the stimuli whose trials do not share a tempo."""
    spans = [pd.Series(own).max() / pd.Series(own).min() for own in tempi]
    mixed = [name for name, span in zip(names, spans, strict=True) if span > _SAME_TEMPO]
    evidence = f"The trials of {listing(mixed)} differ in tempo, yet are combined and compared with their median."
    remedy = "Name a column that tells the tempi apart with --target, such as --target tempo."
    return [Finding("mixed-tempi", evidence, remedy)] if mixed else []


def other_tempi(
    labels: np.ndarray, written: Float[np.ndarray, " trial"], measured: Float[np.ndarray, " trial"]
) -> list[Finding]:
    """A caution about the stimuli whose audio contradicts the table."""
    differs = np.abs(np.log(measured / written)) > np.log(_SAME_TEMPO)
    pairs = zip(labels[differs], measured[differs], written[differs], strict=True)
    names = list(dict.fromkeys(f"{label} ({audio:g}, not {table:g})" for label, audio, table in pairs))
    evidence = f"The audio's tempo is taken for the truth, and differs from the column's for {listing(names)}."
    return [Finding("audio-tempo", evidence, "Score against the column with --set reference=table.")] if names else []


def at_the_beat(bars: Estimates, beat_bpm: Float[np.ndarray, " trial"]) -> list[Finding]:
    """A note where a search for bars has found the beat, which its error does not show."""
    estimates, beats = bars.ranked[:, 0], bars.fusion.medians(beat_bpm)
    count = int(((np.abs(np.log(estimates / beats)) < np.log(_SAME_TEMPO)) & (beats > 2 * bars.true)).sum())
    evidence = f"{count} of {len(beats)} estimates per {bars.fusion.level} are the tempo of the beat, not of the bar."
    return [Finding("beat-not-bar", f"{evidence} They count as errors.", level="note")] if count else []


def scatter_chart(levels: Sequence[Estimates], unit: str) -> Chart:
    panels = [
        Points(
            title=f"Per {level.fusion.level}",
            series={"Estimate": (level.true, level.ranked[:, 0])},
            diagonal=True,
            x_label=f"True tempo ({unit})",
            y_label=f"Estimate ({unit})",
        )
        for level in levels
    ]
    return Chart("estimates", "Estimated against true tempo", panels)


def _constant_misses(true: Float[np.ndarray, " item"], tempi: range, count: int, tolerance: float) -> float:
    hits, missed = np.abs(np.array(tempi)[:, None] - true) <= tolerance, np.ones(len(true), bool)
    for _ in range(count):
        missed &= ~hits[(hits & missed).sum(axis=1).argmax()]
    return float(missed.mean())
