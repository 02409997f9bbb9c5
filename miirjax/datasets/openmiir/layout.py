"""Where the recordings, ICA solutions, audio and beats lie: as in the authors' repository, or side by side."""

import re
from pathlib import Path

from miirjax.datasets.openmiir import design
from miirjax.datasets.study_files import first_match, matching
from miirjax.errors import InputError
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.storage import guards
from miirjax.storage.times import read_times
from miirjax.trial_data import Stimulus

RAW_FOLDER = "eeg/mne"
ICA_FOLDER = "eeg/preprocessing/ica"


def ica_name(subject: str) -> str:
    return f"{subject}-100p_64c-ica.fif"


def recordings(folder: Path) -> dict[str, Path]:
    """The raw files by subject, unless they are a lab's own under the same names."""
    for place in (folder, folder / RAW_FOLDER, folder / "mne", folder / "OpenMIIR-RawEEG_v1"):
        if found := matching(place, r"(P\d\d)-raw\.fif"):
            return {name[1].upper(): file for file, name in found.items()} if _is_ours(next(iter(found))) else {}
    return {}


def ica_file(recording: Path, subject: str) -> Path | None:
    return _near(recording, ICA_FOLDER, re.escape(ica_name(subject))) or _near(recording, ".", ica_name(subject))


def read_stimuli(recording: Path, versions: list[int], scratch: Path | None) -> dict[str, Stimulus]:
    """Every sound by its key. Uncued trials get a copy of the audio without the cue, if there is a folder for it."""
    stimuli = {}
    for version in versions:
        for stimulus, piece in design.PIECES[version].items():
            cued, uncued = (design.sound_key(stimulus, condition, version) for condition in (1, 3))
            whole = stimuli[cued] = _read_stimulus(recording, stimulus, version)
            audio = whole.audio and scratch and _copy_from(whole.audio, piece.cue_s, scratch / f"{uncued}.wav")
            stimuli[uncued] = Stimulus(
                audio, tuple(at_s - piece.cue_s for at_s in whole.beats_s if at_s >= piece.cue_s)
            )
    return stimuli


def _copy_from(audio: Path, start_s: float, copy: Path) -> Path:
    import soundfile

    with guards.reading(audio, "a sound file"):
        sound, rate = soundfile.read(audio, dtype="float32")
    soundfile.write(copy, sound[round(start_s * rate) :], rate)
    return copy


def _read_stimulus(recording: Path, stimulus: int, version: int) -> Stimulus:
    """The audio and beats, cue included, as far as their files are there."""
    piece, name = design.PIECES[version][stimulus], rf"S{stimulus:02d}_.*\.wav"
    audio = _near(recording, f"audio/full.v{version}", name)
    if audio is None and piece.cue_s == design.PIECES[2][stimulus].cue_s:
        audio = _near(recording, "audio/full.v2", name)
    if audio:
        guards.require_file(audio)
    music, cue = (_near(recording, f"meta/beats.v{version}", rf"{stimulus}_{kind}beats\.txt") for kind in ("", "cue_"))
    clicks_s = read_times(cue)[: piece.cue_beats].tolist() if cue and music else []
    beats_s = (piece.cue_s + read_times(music)).tolist() if music else []
    return Stimulus(audio, (*clicks_s, *beats_s))


def _near(recording: Path, folder: str, pattern: str) -> Path | None:
    found = (first_match(root / folder, pattern) for root in recording.absolute().parents[:3])
    return next(filter(None, found), None)


def _is_ours(file: Path) -> bool:
    import mne

    try:
        with guards.reading(file, "a FIF recording"), quiet_mne():
            channels = mne.io.read_info(file)["ch_names"]
    except InputError:
        return True  # Preparing it will name the damage.
    return {*design.cap()[0], *design.EOG_CHANNELS, design.EVENT_CHANNEL} <= set(channels)
