"""Finding, reading and writing audio files."""

import re
from pathlib import Path

import numpy as np
import soundfile
from jaxtyping import Float

from miirjax.errors import InputError, listing
from miirjax.files import atomic

RATE_HZ = 22050
"""All audio is analysed at this rate."""

Wave = Float[np.ndarray, " sample"]

_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff")


def read_audio(path: Path) -> Wave:
    """The mean of a file's channels at `RATE_HZ`."""
    import librosa

    if not path.is_file():
        raise InputError(f"The audio file {path} does not exist. Give the folder that holds it with --audio.")
    try:
        channels, rate_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} is not readable audio ({error}). Save it again as WAV or FLAC.") from None
    wave = channels.mean(axis=1)
    if not (len(wave) and np.isfinite(wave).all() and np.ptp(wave)):
        raise InputError(f"{path} is empty, silent or damaged. Replace it with the sound that was played.")
    return librosa.resample(wave, orig_sr=rate_hz, target_sr=RATE_HZ)


def write_audio(path: Path, wave: Wave) -> None:
    """Write a WAV file whose peak is just under full scale."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as stream:
        soundfile.write(stream, 0.9 * wave / (np.abs(wave).max() or 1.0), RATE_HZ, format="WAV")


def audio_files(folder: Path) -> list[Path]:
    """The audio files directly in a folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give --audio a folder with one file for each stimulus.")
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and not p.name.startswith("."))
    if not files:
        raise InputError(f"{folder} holds no audio file ({listing(_SUFFIXES)}). Check --audio.")
    return files


def match_file(label: str, files: list[Path]) -> Path | None:
    """The file named after a label. A whole number also matches the first number in a name, as in `S01_title`."""
    found = [path for path in files if label.casefold() in (path.stem.casefold(), path.name.casefold())]
    if not found and re.fullmatch(r"\d+(\.0)?", label):
        found = [path for path in files if (m := re.search(r"\d+", path.stem)) and int(m[0]) == float(label)]
    if len(found) > 1:
        raise InputError(f"Several files could be the audio of '{label}': {listing(found)}. Keep one, or rename them.")
    return found[0] if found else None
