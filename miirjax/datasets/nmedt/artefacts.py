"""The paper's cleaning of one session, from filtered songs to 125 complete rows. Everything is in microvolts."""

from pathlib import Path

import mne
import numpy as np
from jaxtyping import Bool, Float
from scipy import signal, stats

from miirjax.datasets.nmedt import design
from miirjax.datasets.nmedt.cleaned import study_folder
from miirjax.datasets.nmedt.settings import NmedtCleaning
from miirjax.datasets.study_files import first_match
from miirjax.errors import InputError
from miirjax.progress import say
from miirjax.recordings import cleaning
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import BadChannel, Quality, Spectrum
from miirjax.storage import guards
from miirjax.storage.matlab import as_list, read_variables
from miirjax.storage.units import VOLTS

Signals = Float[np.ndarray, "channel time"]
Neighbours = Bool[np.ndarray, "channel channel"]

_SCALP = design.CHANNELS[:-1]
_BAD_SHARE = 0.1
_TRANSIENT_ROUNDS = 4
# Each EOG channel is the mean of the first electrodes less that of the second.
_HORIZONTAL = ((1, 125), (32, 128))
_EOG: dict[str, dict[str, tuple[tuple[int, ...], ...]]] = {
    "default": {"vertical EOG": ((8, 25), ()), "horizontal EOG": _HORIZONTAL},
    "bipolar": {"vertical EOG": ((8, 25), (126, 127)), "horizontal EOG": _HORIZONTAL},
}
_PULSE_BPM = (40, 130)


def clean(
    songs: list[Signals], stimuli: list[int], file: Path, settings: NmedtCleaning, seed: int, quality: Quality
) -> list[Signals]:
    """From E1 to E128 against the vertex, to E1 to E124 and the vertex against their average."""
    session, neighbours = np.concatenate(songs, axis=1), find_neighbours(study_folder(file))
    reasons = _bad_electrodes(session, settings.bad_uv)
    scalp = session[: len(_SCALP)]
    if settings.ica == "fit":
        _require_most(reasons, file, "bad_uv")
        say(f"Fitting ICA to {file.name}.")
        _remove_components(scalp, _eog(session, reasons, settings.eog), reasons, settings, seed, quality)
    reasons = _bad_electrodes(scalp, settings.bad_after_ica_uv) | reasons
    _require_most(reasons, file, "bad_after_ica_uv")
    quality.channels += [BadChannel(name, why, "imputed") for name, why in reasons.items() if name in _SCALP]
    cleaned, blanked = [], 0
    for stimulus, song in zip(stimuli, np.split(scalp, np.cumsum([s.shape[1] for s in songs])[:-1], 1), strict=True):
        here = _bad_electrodes(song, settings.bad_after_ica_uv)
        quality.channels += [
            BadChannel(n, f"{here[n]} in song {stimulus}", "imputed") for n in here if n not in reasons
        ]
        good = np.array([name not in reasons and name not in here for name in _SCALP])
        song[~good] = np.nan
        song[good] = blank_transients(song[good], settings.transient_sd)
        blanked += np.isnan(song[good]).sum()
        cleaned.append(rereference(song, neighbours))
    quality.notes.append(f"{blanked / scalp.size:.2%} of the samples were transients, and are imputed.")
    return cleaned


def blank_transients(song: Signals, deviations: float) -> Signals:
    """NaN for samples far from their channel's mean, again as the spread of the rest shrinks."""
    for _ in range(_TRANSIENT_ROUNDS):
        distance = np.abs(song - np.nanmean(song, axis=1, keepdims=True))
        song = np.where(distance > deviations * np.nanstd(song, axis=1, keepdims=True), np.nan, song)
    return song


def rereference(song: Signals, neighbours: Neighbours) -> Signals:
    """Add the vertex, subtract the average, fill each NaN from its neighbours, and remove the medians."""
    song = np.vstack([song, np.zeros(song.shape[1])])
    song -= np.nanmean(song, axis=0)
    # A gap whose neighbours are all gaps is filled in a later round.
    while (gaps := np.isnan(song)).any():
        counts = neighbours.astype(float) @ ~gaps
        if not (filled := gaps & (counts > 0)).any():
            song[gaps] = 0
        song[filled] = (neighbours @ np.nan_to_num(song))[filled] / counts[filled]
    return song - np.median(song, axis=1, keepdims=True)


def find_neighbours(folder: Path) -> Neighbours:
    """The authors' table if it is in the folder; else electrodes within 1.5 times the distance of the nearest three."""
    if table := first_match(folder, r"neighboringElectrodes125.*\.mat"):
        with guards.reading(table, "a table of neighbouring electrodes"):
            rows = as_list(read_variables(table, "neighbors")["neighbors"])
            numbers = np.arange(1, len(design.CHANNELS) + 1)
            return np.array([np.isin(numbers, row) for _, row in zip(numbers, rows, strict=True)])
    distances = np.linalg.norm(design.positions()[:, None] - design.positions(), axis=2)
    np.fill_diagonal(distances, np.inf)
    return distances < 1.5 * np.sort(distances)[:, :3].mean(axis=1, keepdims=True)


def pulse_bpm(activity: Float[np.ndarray, " time"]) -> float | None:
    """The rate of a component that is a steady train of sharp, one-sided spikes; else None."""
    spikes = signal.sosfiltfilt(signal.butter(2, 5, "highpass", fs=design.SFREQ, output="sos"), activity)
    spikes *= np.sign(stats.skew(spikes)) / stats.median_abs_deviation(spikes, scale="normal")
    peaks, _ = signal.find_peaks(spikes, height=4, distance=design.SFREQ * 60 / _PULSE_BPM[1])
    if len(intervals_s := np.diff(peaks) / design.SFREQ) < 10:
        return None
    usual_s = float(np.median(intervals_s))
    covered_s = intervals_s[np.abs(intervals_s / usual_s - 1) < 0.25].sum()
    # A response to an electronic beat is steadier than any heart, and must stay.
    wavers = np.median(np.abs(intervals_s - usual_s)) > 1.5 / design.SFREQ
    is_pulse = wavers and covered_s > 0.7 * len(activity) / design.SFREQ and 60 / usual_s >= _PULSE_BPM[0]
    return 60 / usual_s if is_pulse else None


def spectrum(microvolts: Signals, sfreq: float) -> Spectrum | None:
    raw = _as_raw(microvolts[np.isfinite(microvolts).all(axis=1)], sfreq)
    return cleaning.spectrum(raw) if raw.ch_names else None


def _as_raw(microvolts: Signals, sfreq: float, names: list[str] | None = None) -> mne.io.RawArray:
    with quiet_mne():
        return mne.io.RawArray(microvolts * VOLTS["uV"], mne.create_info(names or len(microvolts), sfreq, "eeg"))


def _bad_electrodes(microvolts: Signals, limit_uv: float) -> dict[str, str]:
    reasons = {}
    for name, channel in zip(design.RAW_CHANNELS, microvolts, strict=False):
        if not np.isfinite(channel).all():
            reasons[name] = "has NaN or infinite samples"
        elif np.ptp(channel) < 1e-3:
            reasons[name] = "flat"
        elif (share := np.mean(np.abs(channel) > limit_uv)) >= _BAD_SHARE:
            reasons[name] = f"beyond {limit_uv:g} µV {share:.0%} of the time"
    return reasons


def _require_most(reasons: dict[str, str], file: Path, limit: str) -> None:
    if len(reasons) > len(_SCALP) / 2:
        name, reason = next(iter(reasons.items()))
        raise InputError(
            f"{len(reasons)} electrodes of {file} are bad ({name}: {reason}). Its unit should be microvolts. "
            f"Raise the limit with --set {limit}=N, or leave the subject out with --subjects."
        )


def _eog(session: Signals, bad: dict[str, str], montage: str) -> dict[str, Float[np.ndarray, " time"]]:
    channels = {}
    for name, sides in _EOG[montage].items():
        rows = [[number - 1 for number in side if f"E{number}" not in bad] for side in sides]
        if any(rows):
            means = [sign * session[side].mean(axis=0) for sign, side in zip((1, -1), rows, strict=True) if side]
            channels[name] = np.sum(means, axis=0)
    return channels


def _remove_components(
    scalp: Signals,
    eog: dict[str, np.ndarray],
    bad: dict[str, str],
    settings: NmedtCleaning,
    seed: int,
    quality: Quality,
) -> None:
    """Extended Infomax on the good electrodes; components of the eyes and heart are removed in place."""
    good = [row for row, name in enumerate(_SCALP) if name not in bad]
    raw = _as_raw(scalp[good], design.SFREQ, [_SCALP[row] for row in good])
    ica, reasons = cleaning.fit_ica(raw, seed), {}
    with quiet_mne():
        activities = ica.get_sources(raw).get_data()
    for number, activity in enumerate(activities):
        if bpm := pulse_bpm(activity):
            reasons[number] = f"beats like a heart, {bpm:.0f} times a minute"
        for name, channel in eog.items():
            if (correlation := abs(np.corrcoef(activity, channel)[0, 1])) >= settings.eye_correlation:
                reasons.setdefault(number, f"correlates with the {name} (|r| = {correlation:.2f})")
    quality.components = cleaning.apply_ica(raw, ica, reasons)
    scalp[good] = raw.get_data() / VOLTS["uV"]
