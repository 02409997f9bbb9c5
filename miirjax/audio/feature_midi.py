"""Features from MIDI: the onset, pitch and velocity of each note or chord."""

from pathlib import Path

import pandas as pd

from miirjax.audio.reading import Reading
from miirjax.audio.timed_rows import event_tracks
from miirjax.audio.tracks import Tracks
from miirjax.errors import listing, unknown
from miirjax.recordings.account import Account
from miirjax.recordings.midi import read_notes
from miirjax.storage.tables import fold

_DRUM_CHANNEL = 10


def midi_tracks(path: Path, reading: Reading, account: Account) -> Tracks:
    """A drum's note number names an instrument and no pitch. Drums count only where there is nothing else."""
    notes = read_notes(path, account)
    if reading.midi_tracks:
        notes = _chosen(notes, reading.midi_tracks, path)
    drums = notes["midi_channel"] == _DRUM_CHANNEL
    columns = {"pitch": "note", "velocity": "velocity"}
    if drums.all():
        account.add(
            "events", "All notes are drums, which have no pitch. Strokes at one time are one event, the loudest."
        )
        notes = notes.sort_values(["time_s", "velocity"]).drop_duplicates("time_s", keep="last")
        del columns["pitch"]
    elif drums.any():
        account.add("skipped", f"The drums, on channel {_DRUM_CHANNEL}, are left out.")
        notes = notes[~drums]
    parts = _parts(notes)
    choice = "; --midi-tracks chooses" if len(parts) > 1 and not reading.midi_tracks else ""
    account.add("events", f"The notes are those of {listing(parts)}{choice}.")
    values = {name: notes[column].to_numpy(float)[None] for name, column in columns.items()}
    return Tracks(account.source, event_tracks(notes["time_s"].to_numpy(), values, account), account=account)


def _chosen(notes: pd.DataFrame, wanted: tuple[str, ...], path: Path) -> pd.DataFrame:
    """By a track's number from 1, by its name, or as `channel 2`, since some files have all parts in one track."""
    spellings = pd.DataFrame(
        {
            "number": notes["midi_track"].astype(str),
            "track": "track_" + notes["midi_track"].astype(str),
            "name": notes["track_name"].map(fold),
            "channel": "channel_" + notes["midi_channel"].astype(str),
        }
    )
    for name in wanted:
        if not (spellings == fold(name)).any(axis=None):
            raise unknown("track with notes", name, _parts(notes), str(path))
    return notes[spellings.isin([fold(name) for name in wanted]).any(axis=1)]


def _parts(notes: pd.DataFrame) -> list[str]:
    if notes["midi_track"].nunique() == 1 < notes["midi_channel"].nunique():
        return [f"channel {number}" for number in sorted(notes["midi_channel"].unique())]
    names = notes.groupby("midi_track")["track_name"].first()
    return [f"track {number} ({name})" if name else f"track {number}" for number, name in names.items()]
