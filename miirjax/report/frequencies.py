"""Which frequencies a model used, and where on the scalp they differ between the classes."""

import numpy as np
import pandas as pd

from miirjax.methods.step import Frequencies
from miirjax.report.content import Bars, Chart, Scalp, Table
from miirjax.report.filters import chart_name
from miirjax.trials import Trials

_MOST_ROWS, _MOST_BARS, _MOST_MAPS = 40, 16, 6


def frequency_report(used: dict[str, Frequencies], trials: Trials) -> tuple[list[Table], list[Chart]]:
    """One table for all models, and two charts for each one that used any frequency."""
    frames, charts = [], []
    for name, frequencies in used.items():
        if frequencies.shares.any():
            frame, maps = _ranked(frequencies)
            strongest = np.array(trials.channels)[maps.argmax(axis=1)]
            frames.append(frame.assign(model=name, strongest_channel=strongest)[["model", *frame, "strongest_channel"]])
            charts += [_use_chart(name, frame), _map_chart(name, frame, maps, trials)]
    caption = (
        f"Up to {_MOST_ROWS} a model, the most telling first. Equal edges mark one Fourier bin. Fits is the share of "
        "the fits with frequencies that kept this one. Explained is the share of its variance that lies between "
        "the classes in their training trials, which choosing it inflates."
    )
    joined = pd.concat([frame.head(_MOST_ROWS) for frame in frames], ignore_index=True) if frames else None
    return ([] if joined is None else [Table("frequencies", "Frequencies used", joined, caption)]), charts


def _ranked(used: Frequencies) -> tuple[pd.DataFrame, np.ndarray]:
    """Each bin or band with its mean map. A fit that kept a band in several channels counts once, with the best."""
    fits, places = np.nonzero(used.shares)
    low_hz, high_hz = used.edges_hz[fits, places].astype(float).round(4).T
    rows = pd.DataFrame({"fit": fits, "low_hz": low_hz, "high_hz": high_hz, "share": used.shares[fits, places]})
    rows = rows.sort_values("share", ascending=False).drop_duplicates(["fit", "low_hz", "high_hz"])
    groups = sorted(rows.groupby(["low_hz", "high_hz"]), key=lambda group: -group[1]["share"].sum())
    frame = pd.DataFrame(
        [(*edges, 100 * len(own) / rows["fit"].nunique(), 100 * float(own["share"].mean())) for edges, own in groups],
        columns=["low_hz", "high_hz", "fits_pct", "explained_pct"],
    )
    return frame, np.stack([used.maps[fits[own.index], places[own.index]].mean(axis=0) for _, own in groups])


def _labels(frame: pd.DataFrame) -> list[str]:
    edges = zip(frame["low_hz"], frame["high_hz"], strict=True)
    return [f"{low:.4g}" if low == high else f"{low:.4g}–{high:.4g}" for low, high in edges]


def _use_chart(name: str, frame: pd.DataFrame) -> Chart:
    shown = frame.head(_MOST_BARS).sort_values(["low_hz", "high_hz"])
    series = {"Fits that kept it": shown["fits_pct"], "Variance between the classes": shown["explained_pct"]}
    panel = Bars(categories=_labels(shown), series=series, x_label="Bin or band (Hz)", y_label="%", y_limits=(0, 100))
    caption = f"The {len(shown)} most telling of the {len(frame)} bins and bands that any fit kept."
    return Chart(chart_name("frequencies", name), f"Frequencies used: {name}", [panel], caption)


def _map_chart(name: str, frame: pd.DataFrame, maps: np.ndarray, trials: Trials) -> Chart:
    panels = [
        Scalp(
            title=f"{label} Hz, in {fits_pct:.0f}% of fits",
            values=100 * values,
            channels=trials.channels,
            positions=trials.positions,
            colour_label="Between classes (%)",
        )
        for label, fits_pct, values in zip(_labels(frame.head(_MOST_MAPS)), frame["fits_pct"], maps, strict=False)
    ]
    caption = (
        "The share of the variance in each channel's log power that lies between the classes, in the training trials "
        "of the fits that kept the frequency. A source that only a combination of channels reveals looks faint here. "
        "Each map has its own scale, and a frequency that few fits kept may be noise."
    )
    return Chart(chart_name("frequency-maps", name), f"Where the frequencies differ: {name}", panels, caption)
