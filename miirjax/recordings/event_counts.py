"""What became of each event of a recording."""

import collections

import numpy as np
import pandas as pd

from miirjax.recordings.events import OUTSIDE
from miirjax.recordings.preparation import MARKS, NOT_CHOSEN, EventCount, Timeline
from miirjax.recordings.recording import Recording

_MOST_POINTS = 20_000


def count_events(recording: Recording, chosen: pd.Index, cut: pd.Index, lost: pd.Series) -> list[EventCount]:
    """Count by name. The indices are rows of the recording's events, and `lost` has a reason for each of its own."""
    events = recording.events
    names = events.table["event"]
    unplaced = [*events.unplaced, *((mark.name, MARKS[mark.kind]) for mark in events.marks)]
    found, trials = collections.Counter([*names, *(name for name, _ in unplaced)]), collections.Counter(names[cut])
    left_out: dict[str, collections.Counter] = collections.defaultdict(collections.Counter)
    outside = events.lie_outside(recording.raw.n_times)
    unchosen = [(name, OUTSIDE if outside[row] else NOT_CHOSEN) for row, name in names.drop(chosen).items()]
    for name, reason in (*unplaced, *unchosen, *zip(names[lost.index], lost, strict=True)):
        left_out[name][reason] += 1
    return [EventCount(name, count, trials[name], dict(left_out[name])) for name, count in found.items()]


def timeline(recording: Recording, cut: pd.Index) -> Timeline:
    """A trigger line with too many steps to draw is left out."""
    sfreq, table, line = recording.raw.info["sfreq"], recording.events.table[:_MOST_POINTS], recording.events.line

    def seconds(samples: object) -> list[float]:
        return (np.asarray(samples) / sfreq).round(4).tolist()

    drawn = line if line and len(line.levels) <= _MOST_POINTS else None
    return Timeline(
        duration_s=float(recording.raw.n_times / sfreq),
        onsets_s=seconds(table["sample"]),
        events=table["event"].tolist(),
        became_trials=table.index.isin(cut).tolist(),
        breaks_s=seconds(recording.breaks),
        bad_s=seconds([mark.first for mark in recording.marks if mark.kind == "bad"]),
        steps_s=seconds(drawn.starts) if drawn else [],
        levels=drawn.levels.tolist() if drawn else [],
    )
