"""Finding, reading and writing audio files."""

import os
import re
import unicodedata
from collections.abc import Sequence
from pathlib import Path, PureWindowsPath

import numpy as np
import soundfile
import soxr
from jaxtyping import Float

from miirjax.dsp.shapes import require_positive
from miirjax.errors import InputError, listing
from miirjax.files import atomic

RATE_HZ = 22050
"""All audio is analysed at this rate."""

Wave = Float[np.ndarray, " sample"]
WaveOrPath = Wave | str | os.PathLike

_SUFFIXES = (".wav", ".flac", ".ogg", ".opus", ".mp3", ".aif", ".aiff")


def read_audio(path: str | os.PathLike, *, rate_hz: float = RATE_HZ) -> Wave:
    """The mean of a file's channels, (sample,).

    Args:
        path: A WAV, FLAC, Ogg, MP3 or AIFF file.
        rate_hz: The samples a second to resample it to.

    Example:
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 8000)  # two seconds at 8 kHz
        >>> audio.write_audio("tone.wav", tone, rate_hz=8000)
        >>> audio.read_audio("tone.wav").shape
        (44100,)
    """
    require_positive(rate_hz=rate_hz)
    path = Path(path).expanduser()
    if not path.is_file():
        raise InputError(f"The audio file {path} does not exist. Check the path, or give its folder with --audio.")
    try:
        channels, file_hz = soundfile.read(path, dtype="float32", always_2d=True)
    except soundfile.SoundFileError as error:
        raise InputError(f"{path} is not readable audio ({error}). Save it again as WAV or FLAC.") from None
    wave = channels.mean(axis=1)
    if not (len(wave) and np.isfinite(wave).all() and np.ptp(wave)):
        raise InputError(f"{path} is empty, silent or damaged. Replace it with the sound that was played.")
    return _at_rate(wave, file_hz, rate_hz)


def write_audio(path: str | os.PathLike, wave: Wave, *, rate_hz: float = RATE_HZ) -> None:
    """Write a WAV file whose peak is just under full scale.

    Args:
        path: The file, ending in `.wav`. Its folder is made if need be.
        wave: (sample,), in any unit.
        rate_hz: The wave's samples a second.

    Example:
        >>> tone = np.sin(2 * np.pi * 440 * np.arange(16000) / 8000)  # two seconds at 8 kHz
        >>> audio.write_audio("sounds/tone.wav", tone, rate_hz=8000)
    """
    path, wave = Path(path).expanduser(), _checked(wave, rate_hz)
    if path.suffix.lower() != ".wav":
        raise InputError(f"Audio is written as WAV, so name the file {path.stem}.wav, not {path.name}.")
    path.parent.mkdir(parents=True, exist_ok=True)
    with atomic(path) as stream:
        soundfile.write(stream, 0.9 * wave / (np.abs(wave).max() or 1.0), round(rate_hz), format="WAV")


def as_wave(sound: WaveOrPath, rate_hz: float) -> Wave:
    """A file, or samples at `rate_hz`, as samples at `RATE_HZ`."""
    if isinstance(sound, str | os.PathLike):
        return read_audio(sound)
    return _at_rate(_checked(sound, rate_hz), rate_hz, RATE_HZ)


def _checked(wave: Wave, rate_hz: float) -> Wave:
    require_positive(rate_hz=rate_hz)
    wave = np.asarray(wave)
    if wave.ndim != 1 or not len(wave):
        raise InputError(f"A wave must be one row of samples, not {wave.shape}. Average the channels of stereo sound.")
    if not np.isfinite(wave).all():
        raise InputError("The wave has NaN or infinite samples. Repair them, or cut them off.")
    return wave if wave.dtype.kind == "f" else wave.astype(np.float32)


def _at_rate(wave: Wave, rate_hz: float, new_hz: float) -> Wave:
    if rate_hz == new_hz:
        return wave
    resampled, length = soxr.resample(wave, rate_hz, new_hz), int(np.ceil(len(wave) * (new_hz / rate_hz)))
    return np.pad(resampled[:length], (0, max(length - len(resampled), 0)))


def audio_files(folder: Path) -> list[Path]:
    """The audio files directly in a folder."""
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give --audio a folder with one file for each stimulus.")
    files = sorted(p for p in folder.iterdir() if p.suffix.lower() in _SUFFIXES and not p.name.startswith("."))
    if not files:
        raise InputError(f"{folder} holds no audio file ({listing(_SUFFIXES)}). Check --audio.")
    return files


def match_files(labels: Sequence[str], files: Sequence[Path]) -> dict[str, Path]:
    """The file named after each label that has one. A whole number also matches a name's first, as in `S01_title`."""
    matched: dict[str, Path] = {}
    for spelling in (_composed, _bare, _number):
        # A looser spelling never takes a file that another label names more exactly.
        free = [path for path in files if path not in matched.values()]
        for label in dict.fromkeys(labels):
            if label in matched or (spelling is _number and not re.fullmatch(r"\d+(\.0)?", label)):
                continue
            found = [path for path in free if spelling(label) in (spelling(path.stem), _composed(path.name))]
            if len(found) > 1:
                raise InputError(
                    f"Several files could belong to '{label}': {listing(found)}. Keep one, or rename them."
                )
            if found:
                matched[label] = found[0]
    return matched


def _composed(name: str) -> str:
    """macOS stores an accent apart from its letter."""
    return unicodedata.normalize("NFC", name)


def _bare(name: str) -> str:
    """Without letter case, and without the folder and suffix of a playlist's entry."""
    name = _composed(name).strip().casefold()
    return PureWindowsPath(name).stem if name.endswith(_SUFFIXES) else name


def _number(name: str) -> int | None:
    """The first number that is no version, as in `title.v2`."""
    found = re.search(r"\d+", re.sub(r"[\W_]v\d+", "", name.lower()))
    return int(found[0]) if found else None
