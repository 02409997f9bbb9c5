"""The tables and figures of `ssep`."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import listing
from miirjax.report.content import Chart, Lines, Scalp, Table, Verdict
from miirjax.trials import Trials

MOST_PANELS = 36
_MOST_POINTS = 2000
_TEST = (
    "Each peak is tested against neighbouring bins in which no response is expected, under the filter that shows it "
    "best. p is corrected for all the bins, filters and stimuli that were searched."
)
_ELSEWHERE = "Elsewhere counts the other stimuli with the same peak; one that all share may come from the equipment."
_AMPLITUDES = "At the nearest bin, less the noise, which is the mean of its neighbours. Both are means over channels."
_CORRELATION = (
    "The correlated component is fitted on the other stimuli. The principal component is fitted on these same "
    "averages, which raises its figure."
)


class Peaks(NamedTuple):
    """What was measured, with each stimulus in the column `name`. What does not apply is None.

    Attributes:
        found: Every significant peak.
        tested: The peak at each expected frequency.
        tempi: The strongest peak among the multiples of each tempo, unless the frequencies were named.
        correlations: Between listeners under each filter, if signals were averaged.
        amplitudes: Each listener's at the expected frequencies.
    """

    found: pd.DataFrame
    tested: pd.DataFrame | None
    tempi: pd.DataFrame | None
    correlations: pd.DataFrame | None
    amplitudes: pd.DataFrame | None


class Spectrum(NamedTuple):
    """One panel of a chart."""

    title: str
    marks_hz: Mapping[str, Sequence[float]]
    hz: Float[np.ndarray, " bin"]
    values: Float[np.ndarray, " bin"]


def verdict(peaks: Peaks) -> Verdict:
    found, tested, tempi, *_ = peaks
    anywhere = f"Significant peaks: {len(found)}"
    if tested is None:
        return Verdict(anywhere, standing="shown" if len(found) else "not shown")
    expected = f"{tested['significant'].sum()} of {len(tested)}"
    standing: Any = "shown" if tested["significant"].any() else "not shown"
    if tempi is None:
        return Verdict(f"Peaks at the expected frequencies: {expected}", anywhere, standing)
    claim = f"{tempi['found'].sum()} of {len(tempi)} tempi were found"
    return Verdict(claim, f"{anywhere}; at the expected frequencies: {expected}", standing)


def summary(peaks: Peaks, target: str, locked: bool, n_stimuli: int) -> str:
    how = "Signals were averaged" if locked else "Power was averaged"
    text = f"{how} over the trials of each {target}."
    if peaks.tested is None and n_stimuli > 1 and len(own := peaks.found[peaks.found["elsewhere"] == 0]):
        places = (f"{row.peak_hz:.4g} Hz ({row.name})" for row in own.itertuples())
        text += f" Under one {target} only: {listing(places, 8)}."
    return text


def tables(peaks: Peaks, target: str, scale: float, unit: str) -> list[Table]:
    """Amplitudes are multiplied by `scale` to be in `unit`."""

    def shown(table: Table) -> Table:
        frame = table.frame.assign(
            **{name: scale * table.frame[name] for name in {"amplitude", "noise"} & set(table.frame)}
        )
        names = {"name": target if target not in frame else "name", "amplitude": f"amplitude_{unit}"}
        names["noise"] = f"noise_{unit}"
        return dataclasses.replace(table, frame=frame.rename(columns=names))

    found, tested, tempi, correlations, amplitudes = peaks
    every = [
        Table("tempi", "The strongest peak in each beat hierarchy", tempi, _TEST, headline=True),
        Table("peaks", "Peaks at the expected frequencies", tested, _TEST, headline=tempi is None),
        Table("found", "Significant peaks anywhere", found, f"{_TEST} {_ELSEWHERE}", headline=tested is None),
        Table("correlation", "Inter-subject correlation under each filter", correlations, _CORRELATION),
        Table("amplitudes", "Each listener's noise-subtracted amplitudes", amplitudes, _AMPLITUDES),
    ]
    return [shown(table) for table in every if table.frame is not None]


def spectrum_chart(
    name: str, of: str, spectra: Sequence[Spectrum], *, high_hz: float, y_label: str, log: bool = False
) -> Chart:
    """Spectra up to `high_hz`, thinned by their maxima so that no peak is lost."""

    def panel(one: Spectrum) -> Lines:
        step, keep = -(-(one.hz <= high_hz).sum() // _MOST_POINTS), (one.hz > 0) & (one.hz <= high_hz)
        values = one.values[keep]
        highest = [start + values[start : start + step].argmax() for start in range(0, len(values), step)]
        return Lines(
            title=one.title,
            x=one.hz[keep][highest],
            series={"Spectrum": values[highest]},
            marks={label: [hz for hz in places if hz <= high_hz] for label, places in one.marks_hz.items()},
            x_label="Frequency (Hz)",
            y_label=y_label,
            log_y=log,
        )

    return Chart(name, f"Spectra of {of}", list(map(panel, spectra)), columns=2)


def scalp_charts(maps: Mapping[str, Float[np.ndarray, " channel"]], layout: Trials) -> list[Chart]:
    panels = [
        Scalp(title=title, values=values, channels=layout.channels, positions=layout.positions, colour_label="Weight")
        for title, values in maps.items()
    ]
    return [Chart("scalp", "Spatial components", panels)] if panels else []
