"""The notes of a MIDI file, whether of a score or of taps on a keyboard or drum pad."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from miirjax.errors import InputError
from miirjax.recordings.account import Account
from miirjax.storage import guards

_USUAL_BEAT_US = 500_000
_DROP_FRAME_HZ = 30_000 / 1001


class _Timed(NamedTuple):
    tick: int
    track: int
    message: Any


def read_notes(path: Path, account: Account) -> pd.DataFrame:
    """A row for each note that is struck, in order.

    The columns are `midi_track` and `midi_channel` (both from 1), `note`, `time_s`, `velocity` and `track_name`.
    """
    with guards.reading(path, "a MIDI file"):
        import mido

        guards.require_within(path, path.stat().st_size, guards.MOST_TABLE_BYTES)
        file = mido.MidiFile(path, clip=True)
    if file.type == 2 and len(file.tracks) > 1:
        raise InputError(f"{path} holds separate sequences. Export the one that was played as MIDI of type 0 or 1.")
    in_beats = file.ticks_per_beat > 0
    if in_beats:
        tick_s = _USUAL_BEAT_US * 1e-6 / file.ticks_per_beat
        has_tempo = any(message.type == "set_tempo" for track in file.tracks for message in track)
        account.add(
            "clock", "Times follow the file's tempo." if has_tempo else "No tempo is stated, so it is MIDI's 120 BPM."
        )
    else:
        tick_s = _smpte_tick_s(file.ticks_per_beat, path)
        account.add("clock", "Times are the file's SMPTE frames.")
    names = [track.name.strip("\0 ") for track in file.tracks]
    notes = []
    time_s = 0.0
    last_tick = 0
    for tick, track, message in _in_order(file.tracks):
        time_s += (tick - last_tick) * tick_s
        last_tick = tick
        # A change of tempo in any track holds for all.
        if message.type == "set_tempo" and in_beats:
            tick_s = message.tempo * 1e-6 / file.ticks_per_beat
        # A note of no velocity is the release of a key.
        elif message.type == "note_on" and message.velocity:
            notes.append((track, message.channel + 1, message.note, time_s, message.velocity, names[track - 1]))
    if not notes:
        raise InputError(f"{path} has no notes. Check that it is the right file.")
    return pd.DataFrame(notes, columns=["midi_track", "midi_channel", "note", "time_s", "velocity", "track_name"])


def _in_order(tracks: list[Any]) -> list[_Timed]:
    timed = []
    for number, track in enumerate(tracks, 1):
        tick = 0
        for message in track:
            tick += message.time
            if message.type != "end_of_track":
                timed.append(_Timed(tick, number, message))
    return sorted(timed, key=lambda one: one.tick)


def _smpte_tick_s(division: int, path: Path) -> float:
    """The upper byte is minus the frames a second, where 29 stands for 29.97. The lower is the ticks a frame."""
    frames_hz = -(division >> 8)
    ticks = division & 0xFF
    if not frames_hz or not ticks:
        raise InputError(f"The header of {path} gives its ticks no length. Export it again.")
    return 1 / ((_DROP_FRAME_HZ if frames_hz == 29 else frames_hz) * ticks)
