"""The features that `--features` gives: find each stimulus's, and check them against the trials that heard it."""

import dataclasses
import hashlib
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from miirjax.audio.feature_files import read_tracks
from miirjax.audio.files import match_files
from miirjax.audio.tracks import ONSETS, Events, Tracks
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.findings import Finding

IN_MEMORY = "(arrays)"
"""What a run records of features that came from no folder."""

_LEAST_SHARE, _MOST_SHARE = 0.75, 1.25
_SAME_LENGTH_SHARE = 0.02


@dataclasses.dataclass(frozen=True)
class FeatureSet:
    """The files of a folder, or the values of a mapping, by name. Each is read when it is first asked for."""

    source: str
    entries: Mapping[str, Any]
    rate_hz: float | None
    trials_hz: float
    use: Sequence[str] | None
    _read: dict[str, Tracks] = dataclasses.field(default_factory=dict)

    def match(self, labels: Sequence[str]) -> dict[str, str]:
        """The entry of each label that has one, by the rules for audio files."""
        paths = {Path(name): name for name in self.entries}
        exact = {label: label for label in labels if label in self.entries}
        return {label: paths[path] for label, path in match_files(labels, list(paths)).items()} | exact

    def tracks(self, name: str) -> Tracks:
        if name not in self._read:
            self._read[name] = read_tracks(self.entries[name], f"features['{name}']", self.rate_hz, self.trials_hz)
        return self._read[name]

    @property
    def unread(self) -> list[str]:
        return [name for name in self.entries if name not in self._read]

    def unheard(self, name: str, columns: Mapping[str, int]) -> Tracks:
        """The features of a further candidate, by the name of its entry or of its audio file."""
        if (entry := self.match([name]).get(name)) is None:
            raise InputError(f"{self.source} has no features for {name}.")
        require_columns(self.tracks(entry), columns)
        return self.tracks(entry)


def feature_columns(heard: Sequence[Tracks], use: Sequence[str] | None) -> dict[str, int]:
    """The features to model, each with its number of columns.

    Unless they are asked for, those that never vary are left out: a velocity that all notes share repeats `onsets`.
    """
    known = list(dict.fromkeys(name for tracks in heard for name in tracks.by_name))
    for name in use or ():
        require_choice("feature", name, known)

    def varies(name: str) -> bool:
        own = [tracks.by_name[name] for tracks in heard if name in tracks.by_name]
        if isinstance(own[0], Events):
            return name == ONSETS or np.ptp(np.concatenate([track.values.ravel() for track in own])) > 0
        return any(np.ptp(track.values, axis=1).any() for track in own)

    if not (names := list(use or filter(varies, known))) or not any(map(varies, names)):
        raise InputError(f"{listing(names or known)} of {heard[0].source} and the other stimuli never varies.")
    first = {name: next(tracks for tracks in heard if name in tracks.by_name) for name in names}
    columns = {name: len(tracks.by_name[name].values) for name, tracks in first.items()}
    for tracks in heard:
        require_columns(tracks, columns)
    return columns


def require_columns(tracks: Tracks, columns: Mapping[str, int]) -> None:
    for name, count in columns.items():
        if name not in tracks.by_name:
            raise InputError(
                f"{tracks.source} has {listing(tracks.by_name)} but not '{name}', which another stimulus has. Give "
                "all the same features under the same names, or choose among them with --use-features."
            )
        if (own := len(tracks.by_name[name].values)) != count:
            raise InputError(f"'{name}' has {own} columns in {tracks.source}, but {count} for another stimulus.")


def check_span(tracks: Tracks, from_s: float, used_s: float, whole_s: float) -> str | None:
    """Refuse features whose length shows a wrong rate, unit or file. Returns what is odd about any others.

    Args:
        from_s: Where the trials begin in the sound.
        used_s: The most that is analysed of a trial that heard it.
        whole_s: The longest such trial.
    """
    first = next(iter(tracks.by_name.values()))
    if isinstance(first, Events):
        times_s = first.times_s - from_s
        if ((times_s >= 0) & (times_s < used_s)).sum() < min(2, len(times_s)):
            raise InputError(
                f"The events of {tracks.source} run from {first.times_s.min():g} to {first.times_s.max():g} s, and "
                f"hardly any fall in the {used_s:.3g} s of its trials. Give times in seconds from the sound's start."
            )
        fits = 0.5 * used_s <= times_s.max() <= _MOST_SHARE * whole_s
        return None if fits else f"{tracks.source} has events up to {times_s.max():.3g} s for {whole_s:.3g} s of EEG"
    own_s, samples = tracks.duration_s - from_s, first.values.shape[1]
    found = (
        f"{tracks.source} has {samples} samples, or {own_s:.3g} s at {first.rate_hz:g} Hz, for {whole_s:.3g} s of EEG"
    )
    if own_s < _LEAST_SHARE * used_s or (tracks.rate_assumed and own_s > _MOST_SHARE * whole_s):
        remedy = "give the whole file, or use the trials' start: --set duration_s=N"
        remedy = remedy if own_s < used_s else f"confirm it with --features-hz {first.rate_hz:g}"
        raise InputError(
            f"{found}. State its rate with --features-hz ({samples / (from_s + whole_s):.4g} would fit the trials). "
            f"If the rate is right, {remedy}."
        )
    return found if tracks.rate_assumed and abs(own_s / whole_s - 1) > _SAME_LENGTH_SHARE else None


def span_findings(oddities: Sequence[str | None]) -> list[Finding]:
    odd = list(dict.fromkeys(filter(None, oddities)))
    remedy = "Check that times are in seconds, and state the rate of time series with --features-hz."
    return [Finding("feature-length", f"{listing(odd, 3)}.", remedy)] if odd else []


def tracks_digest(tracks: Tracks) -> bytes:
    digest = hashlib.sha256()
    for name, track in tracks.by_name.items():
        timing = track.times_s if isinstance(track, Events) else np.array(track.rate_hz, float)
        digest.update(name.encode() + track.values.astype(float).tobytes() + timing.tobytes())
    return digest.digest()
