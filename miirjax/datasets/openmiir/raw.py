"""A raw recording to trials, as the authors prepared theirs."""

import functools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import mne
import numpy as np
import pandas as pd

from miirjax.datasets.openmiir import design, layout
from miirjax.datasets.openmiir.events import trial_table
from miirjax.datasets.openmiir.ica import Solution, apply_solution, read_solution
from miirjax.datasets.openmiir.settings import OpenmiirCleaning
from miirjax.datasets.study_files import choose_subjects, origin, with_cautions
from miirjax.errors import InputError, listing
from miirjax.progress import say
from miirjax.recordings import cleaning
from miirjax.recordings.formats import open_file
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.recordings.preparation import BadChannel, LostTrial, Quality, RecordingJob
from miirjax.storage import guards
from miirjax.trial_data import Stimulus, TrialData

# What the MNE of 2015 made of the authors' call; today's default design refuses transitions this narrow.
_FILTER: dict[str, Any] = {
    "filter_length": "10s",
    "l_trans_bandwidth": 0.1,
    "h_trans_bandwidth": 0.5,
    "fir_design": "firwin2",
    "phase": "zero-double",
}
_PUBLISHED_S = 3518 / design.SFREQ


def jobs(
    folder: Path, subjects: Sequence[str] | None, settings: OpenmiirCleaning, seed: int, scratch: Path | None
) -> tuple[dict[str, RecordingJob], list[Path]]:
    """A job for each subject, whose files have all been checked, and the files that decide the outcome."""
    found = layout.recordings(folder)
    chosen = choose_subjects(found, subjects, folder)
    if not subjects and design.EXCLUDED in chosen:
        chosen.remove(design.EXCLUDED)
        if not chosen:
            raise InputError(f"{folder} holds only P05, whom the authors left out. Give --subjects P05 to use it.")
        say("P05 is left out, as in the study. To include it, name it in --subjects.")
    versions = sorted({design.stimulus_version(subject) for subject in chosen})
    stimuli = layout.read_stimuli(found[chosen[0]], versions, scratch)
    planned: dict[str, RecordingJob] = {}
    files = []
    for subject in chosen:
        file, solution = found[subject], _solution(found[subject], subject, settings)
        _open(file)
        planned[file.name] = functools.partial(_prepare, file, subject, solution, stimuli, settings, seed)
        files += [file, solution.path] if solution else [file]
    return planned, files


def _solution(file: Path, subject: str, settings: OpenmiirCleaning) -> Solution | None:
    path = layout.ica_file(file, subject) if settings.ica in ("auto", "published") else None
    if path is None and settings.ica == "published":
        raise InputError(
            f"There is no {layout.ica_name(subject)} beside {file} or in {layout.ICA_FOLDER}. "
            "Fetch it with `miirjax download openmiir`, or fit ICA afresh with --ica."
        )
    return read_solution(path) if path else None


def _open(file: Path) -> mne.io.BaseRaw:
    raw = open_file(file).raw
    if absent := [n for n in (*design.cap()[0], *design.EOG_CHANNELS, design.EVENT_CHANNEL) if n not in raw.ch_names]:
        raise InputError(f"{file} lacks OpenMIIR's channels {listing(absent)}. Move it out of the folder.")
    return raw


def _prepare(
    file: Path,
    subject: str,
    solution: Solution | None,
    stimuli: dict[str, Stimulus],
    settings: OpenmiirCleaning,
    seed: int,
) -> tuple[TrialData | None, Quality]:
    raw, quality, provenance = _open(file), Quality(file.name), origin("openmiir", file)
    with guards.reading(file, "a FIF recording"), quiet_mne():
        raw.load_data()
        events = mne.find_events(raw, design.EVENT_CHANNEL, shortest_event=1, initial_event=True)
    events[:, 0] -= raw.first_samp
    table = trial_table(events, design.stimulus_version(subject), raw.info["sfreq"])
    if table.empty:
        raise InputError(f"{file} has none of OpenMIIR's trial markers. Download it again.")
    if len(table) != design.N_TRIALS and not provenance.get("simulated"):
        quality.cautions.append(f"{file.name} has {len(table)} trials instead of {design.N_TRIALS}.")
    table = table[table["condition"].isin(settings.conditions)]
    short = table["onset"] + table["length"] > raw.n_times
    for row in table[short].itertuples():
        quality.lost.append(LostTrial(row.stimulus, row.onset / raw.info["sfreq"], "cut short by the recording's end"))
    table = table[~short].sort_values(design.TRIAL_ORDER, ignore_index=True)
    if table.empty:
        return with_cautions(None, quality)
    _clean(raw, solution, settings, seed, quality)
    heard = {key: stimuli[key] for key in table["sound"].unique()}
    if silent := [key for key, stimulus in heard.items() if not stimulus.beats_s]:
        quality.notes.append(f"No beats were found for {listing(silent)}. `miirjax download` fetches them.")
    table.insert(0, "subject", subject)
    provenance |= {"band_hz": list(design.BAND_HZ)}
    return with_cautions(_cut(raw, table, settings.normalise).replace(stimuli=heard, provenance=provenance), quality)


def _clean(
    raw: mne.io.BaseRaw, solution: Solution | None, settings: OpenmiirCleaning, seed: int, quality: Quality
) -> None:
    _mend_header(raw, settings, quality)
    reasons = dict.fromkeys(raw.info["bads"], "marked bad by the authors") | cleaning.find_bad_channels(raw)
    raw.info["bads"] = list(reasons)
    if len(cleaning.eeg_names(raw)) < len(design.cap()[0]) / 2:
        raise InputError(f"Most channels of {quality.recording} are flat, NaN or marked bad. Download it again.")
    quality.channels = [
        BadChannel(name, why, "interpolated") for name, why in reasons.items() if name in design.cap()[0]
    ]
    quality.before = cleaning.spectrum(raw)
    # A published solution may use a channel that is bad in this copy.
    cleaning.interpolate_bads(raw)
    cleaning.band_pass(raw, *design.BAND_HZ, **_FILTER)
    if solution:
        quality.components = apply_solution(raw, solution)
        quality.notes.append(f"ICA is the authors' solution, {solution.path.name}.")
    elif settings.ica != "none":
        say(f"Fitting ICA to {quality.recording}.")
        eog = [name for name in design.EOG_CHANNELS if name not in reasons and np.ptp(raw[name][0]) > 0]
        quality.components = cleaning.remove_eye_components(raw, eog, seed)
        quality.notes.append("ICA was fitted to this recording, with extended Infomax.")
    cleaning.interpolate_bads(raw)
    quality.after = cleaning.spectrum(raw)


def _mend_header(raw: mne.io.BaseRaw, settings: OpenmiirCleaning, quality: Quality) -> None:
    """Take the mastoids out of the EEG, drop the idle projector, and replace positions of radius 100."""
    mastoids = [name for name in design.MASTOIDS if name in raw.ch_names]
    with quiet_mne():
        raw.del_proj([number for number, projector in enumerate(raw.info["projs"]) if not projector["active"]])
        raw.set_channel_types(dict.fromkeys(mastoids, "misc") | dict.fromkeys(design.EOG_CHANNELS, "eog"))
        raw.set_montage(design.MONTAGE, on_missing="ignore")
    if settings.reference == "mastoids" and not mastoids:
        quality.notes.append("There are no mastoid electrodes, so the reference stays as recorded.")
    elif settings.reference == "mastoids":
        reference = raw.get_data(mastoids).mean(axis=0)
        for name in design.cap()[0]:
            raw[name] = raw[name][0] - reference


def _cut(raw: mne.io.BaseRaw, table: pd.DataFrame, normalise: bool) -> TrialData:
    (channels, positions), sfreq = design.cap(), raw.info["sfreq"]
    onsets, lengths = table.pop("onset").to_numpy(), table.pop("length").to_numpy()
    n_times = round(_PUBLISHED_S * sfreq) if normalise else lengths.max()
    signals = np.zeros((len(table), len(channels), n_times), np.float32)
    for signal, onset, length, cue_s in zip(signals, onsets, lengths, table["cue_s"], strict=True):
        volts = raw.get_data(channels, onset, onset + length)
        if normalise:
            # The authors' trials start at the cue but last only as long as the music.
            volts = (volts - volts[:, : length - int(cue_s * sfreq)].mean(axis=1, keepdims=True))[:, :n_times]
            volts /= np.abs(volts).max(axis=1, keepdims=True)
        signal[:, :length] = volts
    return TrialData(signals, sfreq, table, channels=channels, lengths=lengths.clip(max=n_times), positions=positions)
