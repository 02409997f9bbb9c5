"""Taps on a MIDI keyboard or drum pad."""

from pathlib import Path

import numpy as np
import pandas as pd

from miirjax.errors import InputError
from miirjax.storage import guards

_USUAL_BEAT_US = 500_000


def read_midi_taps(path: Path) -> pd.DataFrame:
    """A row for each note that is struck, with `time_s`, `midi_track`, `midi_channel` (from 1) and `note`."""
    with guards.reading(path, "a MIDI file"):
        import mido

        guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
        file = mido.MidiFile(path)
    if file.type == 2 or file.ticks_per_beat <= 0:
        raise InputError(f"{path} has separate sequences or SMPTE times. Export it as MIDI of type 0 or 1, in beats.")
    notes, beat_us = [], {0: _USUAL_BEAT_US}
    for number, track in enumerate(file.tracks, 1):
        for tick, message in zip(np.cumsum([message.time for message in track]).tolist(), track, strict=True):
            if message.type == "set_tempo":
                beat_us[tick] = message.tempo
            # A note of no velocity is the release of a key.
            elif message.type == "note_on" and message.velocity:
                notes.append((tick, number, message.channel + 1, message.note))
    if not notes:
        raise InputError(f"{path} has no notes. Check that the taps were recorded.")
    taps = pd.DataFrame(sorted(notes), columns=["tick", "midi_track", "midi_channel", "note"])
    # A change of tempo in any track holds for all.
    changes = sorted(beat_us)
    ticks = np.array([*changes, max(changes[-1], taps["tick"].max()) + 1])
    spans_s = np.diff(ticks) * [beat_us[tick] / file.ticks_per_beat / 1e6 for tick in changes]
    return taps.assign(time_s=np.interp(taps["tick"], ticks, np.cumsum([0, *spans_s]))).drop(columns="tick")
