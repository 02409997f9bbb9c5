"""Clean-up of a loaded `mne.io.Raw`, in place. Nothing here makes a second copy of the whole recording."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
import scipy
from jaxtyping import Float

from miirjax.errors import InputError
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import Component, Spectrum

_NOISY_DEVIATIONS = 5.0
_NOISY_RATIO = 3.0
_ICA_HIGH_PASS_HZ = 1.0
_ICA_SFREQ = 128.0
_ICA_MOST_SAMPLES = 100_000
_EYE_BAND_HZ = (1.0, 10.0)
_SAMPLES_AT_ONCE = 1 << 16
_SPECTRUM_HZ = 128.0


def all_eeg(raw: mne.io.BaseRaw) -> list[str]:
    """The EEG channels, bad ones included."""
    return [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True, exclude=())]


def eeg_names(raw: mne.io.BaseRaw) -> list[str]:
    """The EEG channels that are not marked bad."""
    return [raw.ch_names[pick] for pick in mne.pick_types(raw.info, eeg=True)]


def find_bad_channels(raw: mne.io.BaseRaw, *, noisy: bool = False) -> dict[str, str]:
    """Channel to reason, for EEG channels that are flat or not finite and, if asked, for the far too noisy."""
    reasons, spreads = {}, {}
    for name in eeg_names(raw):
        samples = _samples(raw, name)
        if not np.isfinite(samples).all():
            reasons[name] = f"{(~np.isfinite(samples)).sum()} samples are NaN or infinite"
        elif not np.ptp(samples):
            reasons[name] = "flat"
        elif noisy:
            # The median of the steps between samples ignores drift and blinks.
            spreads[name] = np.median(np.abs(np.diff(samples)))
    if len(spreads) > 2 and (usual := np.median(list(spreads.values()))):
        scatter = scipy.stats.median_abs_deviation(list(spreads.values()), scale="normal")
        limit = max(usual + _NOISY_DEVIATIONS * scatter, _NOISY_RATIO * usual)
        reasons |= {name: f"{s / usual:.1f} times as noisy as most" for name, s in spreads.items() if s > limit}
    return reasons


def band_pass(raw: mne.io.BaseRaw, low_hz: float | None, high_hz: float | None, **design: Any) -> bool:
    """Filter the EEG and EOG channels without delay, and say whether every unbroken stretch outlasts the filter.

    `design` goes to `Raw.filter`.
    """
    with quiet_mne() as caught:
        picks = mne.pick_types(raw.info, eeg=True, eog=True, exclude=())
        raw.filter(low_hz or None, high_hz or None, picks=picks, **design)
    return not any("longer than the signal" in str(warning.message) for warning in caught)


def notch(raw: mne.io.BaseRaw, frequencies_hz: Sequence[float]) -> bool:
    """Like `band_pass`, with a notch at each frequency."""
    with quiet_mne() as caught:
        raw.notch_filter(frequencies_hz, picks=mne.pick_types(raw.info, eeg=True, eog=True, exclude=()))
    return not any("longer than the signal" in str(warning.message) for warning in caught)


def positions(info: mne.Info, names: Sequence[str]) -> Float[np.ndarray, "channel 3"] | None:
    """Positions in metres, NaN for a channel without one; None if no channel has one."""
    places = np.array([info["chs"][info["ch_names"].index(name)]["loc"][:3] for name in names])
    places[~places.any(axis=1)] = np.nan
    return None if np.isnan(places).all() else places


def interpolate_bads(raw: mne.io.BaseRaw) -> None:
    """Replace the EEG channels in `raw.info["bads"]` by spherical splines. Those without a position are left."""
    eeg = mne.pick_types(raw.info, eeg=True, exclude=())
    picks = [pick for pick in eeg if positions(raw.info, [raw.ch_names[pick]]) is not None]
    if not (bads := [pick for pick in picks if raw.ch_names[pick] in raw.info["bads"]]):
        return
    with quiet_mne():
        # Interpolating the identity gives the weights, without MNE's copy of every good channel.
        weights = mne.EvokedArray(np.eye(len(picks)), mne.pick_info(raw.info, picks))
        try:
            weights.interpolate_bads()
        except (ValueError, RuntimeError):  # Too few positions to fit a sphere to.
            weights.interpolate_bads(origin=(0.0, 0.0, 0.04))
    rows = weights.data[np.isin(picks, bads)]
    for start in range(0, raw.n_times, _SAMPLES_AT_ONCE):
        part = slice(start, start + _SAMPLES_AT_ONCE)
        raw[bads, part] = rows @ np.nan_to_num(raw[picks, part][0], posinf=0, neginf=0)


def remove_eye_components(raw: mne.io.BaseRaw, eog: Sequence[str], seed: int = 0) -> list[Component]:
    """Fit ICA, and remove the components that follow the channels named in `eog`."""
    reduced = reduce_for_ica(raw, eog)
    ica = fit_ica(reduced, seed)
    return apply_ica(raw, ica, find_eye_components(ica, reduced, eog))


def reduce_for_ica(raw: mne.io.BaseRaw, extra: Sequence[str] = ()) -> mne.io.RawArray:
    """The good EEG channels and `extra` ones, above 1 Hz and decimated to 128 Hz or a little more."""
    names = list(dict.fromkeys([*eeg_names(raw), *extra]))
    step = max(1, int(raw.info["sfreq"] // _ICA_SFREQ))
    samples = np.empty((len(names), -(-raw.n_times // step)))
    for row, name in zip(samples, names, strict=True):
        row[:] = scipy.signal.resample_poly(_samples(raw, name), 1, step, padtype="line")
    with quiet_mne():
        info = mne.create_info(names, raw.info["sfreq"] / step, raw.get_channel_types(names))
        # Stretches marked bad stay out of the fit.
        marks = mne.Annotations(
            raw.annotations.onset - raw.first_time, raw.annotations.duration, raw.annotations.description
        )
        return mne.io.RawArray(samples, info).set_annotations(marks).filter(_ICA_HIGH_PASS_HZ, None, picks="all")


def fit_ica(reduced: mne.io.BaseRaw, seed: int = 0) -> mne.preprocessing.ICA:
    """Extended Infomax on the EEG channels, with as many components as their rank."""
    step = -(-reduced.n_times // _ICA_MOST_SAMPLES)
    samples = reduced.get_data("eeg")[:, ::step]
    variances = np.linalg.eigvalsh(np.atleast_2d(np.cov(samples)))
    # A reference or an interpolated channel leaves a direction with nothing but rounding in it.
    rank = int((variances > 1e-7 * variances.max()).sum())
    if rank < 2 or samples.shape[1] < 20 * rank:
        raise InputError(
            f"ICA needs two independent channels and 20 samples for each, and has {rank} with "
            f"{samples.shape[1]} samples. Leave out --ica."
        )
    with quiet_mne():
        ica = mne.preprocessing.ICA(rank, method="infomax", fit_params={"extended": True}, random_state=seed)
        return ica.fit(reduced, picks="eeg", decim=step)


def find_eye_components(ica: mne.preprocessing.ICA, reduced: mne.io.BaseRaw, eog: Sequence[str]) -> dict[int, str]:
    """Component to reason, for those whose 1–10 Hz activity follows an EOG channel far more than the others' do."""
    reasons: dict[int, str] = {}
    with quiet_mne():
        for name in eog:
            outliers, scores = ica.find_bads_eog(reduced, name, l_freq=_EYE_BAND_HZ[0], h_freq=_EYE_BAND_HZ[1])
            # Among ten components or fewer none can be three deviations out, and an outlier may still be weak.
            for number, score in enumerate(np.abs(scores)):
                if score >= (0.3 if number in outliers else 0.8):
                    reasons.setdefault(number, f"correlates with {name} (|r| = {score:.2f})")
    return reasons


def apply_ica(raw: mne.io.BaseRaw, ica: mne.preprocessing.ICA, reasons: dict[int, str]) -> list[Component]:
    """Remove the components in `reasons`, and no others."""
    ica.exclude = sorted(reasons)
    with quiet_mne():
        for start in range(0, raw.n_times, _SAMPLES_AT_ONCE):
            ica.apply(raw, start=start, stop=min(start + _SAMPLES_AT_ONCE, raw.n_times))
    patterns = ica.get_components().T.tolist()
    return [Component(int(n), reasons[n], dict(zip(ica.ch_names, patterns[n], strict=True))) for n in ica.exclude]


def spectrum(raw: mne.io.BaseRaw, names: Sequence[str] | None = None, up_to_hz: float = np.inf) -> Spectrum:
    """Welch's estimate in 2 s segments, of the good EEG channels unless others are named."""
    sfreq = raw.info["sfreq"]
    n_segment = min(round(2 * sfreq), raw.n_times)
    n_segments = raw.n_times // n_segment
    powers = []
    for name in names or eeg_names(raw):
        segments = _samples(raw, name)[: n_segments * n_segment].reshape(n_segments, n_segment)
        frequencies, power = scipy.signal.periodogram(segments[:: -(-n_segments // 300)], sfreq, "hann")
        powers.append(power.mean(axis=0))
    power_db = 10 * np.log10(np.maximum(np.median(powers, axis=0) * 1e12, 1e-30))
    shown = (frequencies > 0) & (frequencies < min(_SPECTRUM_HZ, up_to_hz, sfreq / 2))
    return Spectrum(frequencies[shown].tolist(), power_db[shown].round(2).tolist())


def _samples(raw: mne.io.BaseRaw, name: str) -> Float[np.ndarray, " time"]:
    return raw.get_data([raw.ch_names.index(name)])[0]
