"""The features that `--features` gives: find each stimulus's, and choose those to model."""

import dataclasses
import hashlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from miirjax.audio.feature_files import feature_entries, read_tracks
from miirjax.audio.files import match_files
from miirjax.audio.reading import Reading
from miirjax.audio.tracks import ONSETS, Events, Series, Tracks
from miirjax.errors import InputError, listing, require_choice
from miirjax.evaluation.findings import Finding
from miirjax.recordings.account import Account
from miirjax.trials import Stimulus, Trials, stimulus_keys

IN_MEMORY = "(arrays)"
"""What a run records of features that came from no folder."""


@dataclasses.dataclass(frozen=True)
class FeatureSet:
    """The files of a folder, or the values of a mapping, by name. Each is read when it is first asked for.

    Those that came `with_trials` are named by the keys of `Trials.stimuli`.
    """

    source: str
    entries: Mapping[str, Any]
    reading: Reading
    use: Sequence[str] | None
    with_trials: bool = False
    _read: dict[str, Tracks] = dataclasses.field(default_factory=dict)

    def match(self, labels: Sequence[str]) -> dict[str, str]:
        """The entry of each label that has one, by the rules for audio files."""
        paths = {Path(name): name for name in self.entries}
        exact = {label: label for label in labels if label in self.entries}
        if self.with_trials:
            return exact
        return {label: paths[path] for label, path in match_files(labels, list(paths)).items()} | exact

    def tracks(self, name: str) -> Tracks:
        if name not in self._read:
            self._read[name] = read_tracks(self.entries[name], f"features['{name}']", self.reading)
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


def given_features(given: Any, reading: Reading, use: Sequence[str] | None) -> FeatureSet:
    if isinstance(given, Mapping):
        return FeatureSet("features=", {str(name): item for name, item in given.items()}, reading, use)
    if not isinstance(given, str | os.PathLike):
        raise InputError("features= takes a folder, or a dict from each stimulus to its array or table.")
    if given == IN_MEMORY:
        raise InputError("The run's features were not read from a folder. Pass them again as features=.")
    path = Path(given).expanduser()
    return FeatureSet(str(path), feature_entries(path), reading, use)


def own_features(trials: Trials, reading: Reading, use: Sequence[str] | None) -> FeatureSet | None:
    """The features that came with the trials, as those of a CND data set do."""
    if not any(stimulus.features for stimulus in trials.stimuli.values()):
        return None
    heard = {key: trials.stimuli.get(key, Stimulus()) for key in stimulus_keys(trials)}
    if lacking := [key for key, stimulus in heard.items() if not stimulus.features]:
        raise InputError(f"{trials.source} has no features for {listing(lacking)}. Give --features, or use --where.")
    entries = {key: _own_tracks(f"stimulus {key}", stimulus, trials.sfreq) for key, stimulus in heard.items()}
    return FeatureSet(trials.source, entries, reading, use, with_trials=True)


def _own_tracks(source: str, stimulus: Stimulus, trials_hz: float) -> Tracks:
    account = Account(source)
    series = {}
    for name, values in (stimulus.features or {}).items():
        finite = np.isfinite(values)
        if not finite.all():
            account.caution(f"'{name}' of {source} has {(~finite).sum()} values that are NaN or infinite, read as 0.")
        series[name] = Series(np.atleast_2d(np.where(finite, values, 0.0)), stimulus.features_hz or trials_hz)
    return Tracks(source, series, rate_assumed=stimulus.features_hz is None, account=account)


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

    usual = [name for name in known if not any(name in tracks.on_request for tracks in heard)]
    if not (names := list(use or filter(varies, usual))) or not any(map(varies, names)):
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


def reading_findings(heard: Sequence[Tracks]) -> list[Finding]:
    """The readers' own doubts. Those of further files are likely to be the same."""
    doubts = list(dict.fromkeys(doubt for tracks in heard if tracks.account for doubt in tracks.account.cautions))
    if not doubts:
        return []
    return [Finding("feature-reading", doubts[0] + (f" So with {len(doubts) - 1} more." if doubts[1:] else ""))]


def account_for_choice(heard: Sequence[Tracks], columns: Mapping[str, int]) -> None:
    """Add to each account which of its features are modelled."""
    for tracks in dict.fromkeys(heard):
        if tracks.account:
            tracks.account.add("column", f"The features are {listing(columns)}.")
            others = (name for name in tracks.by_name if name not in columns)
            tracks.account.skip("Used only if --use-features names them", others)


def tracks_digest(tracks: Tracks) -> bytes:
    digest = hashlib.sha256()
    for name, track in tracks.by_name.items():
        timing = track.times_s if isinstance(track, Events) else np.array(track.rate_hz, float)
        digest.update(name.encode() + track.values.astype(float).tobytes() + timing.tobytes())
    return digest.digest()
