"""Simulated trials as OpenMIIR's own files, with artefacts and the traps of the real headers."""

import shutil
from pathlib import Path

import mne
import numpy as np
from jaxtyping import Float

from miirjax.datasets.openmiir import design, layout
from miirjax.datasets.openmiir.events import FEEDBACK, NOISE_BURST, SOUND_ONSET
from miirjax.datasets.simulation.background import blinks
from miirjax.datasets.simulation.head import Listener, patch
from miirjax.recordings.mne_warnings import quiet_mne
from miirjax.storage.units import VOLTS
from miirjax.trial_data import Stimulus, TrialData

BAD_CHANNELS = ("P8", "T8")

_FEEDBACK_CODES = {name: code for code, name in FEEDBACK.items()}
_SOUND_DELAY_S = 0.012
# How much of a blink and of a glance each EOG electrode sees, in microvolts.
_EOG_UV = ((250, 0), (-150, 0), (20, 150), (20, -150))


def write_stimulus(sound: Stimulus, stimulus: int, version: int, out: Path) -> None:
    piece, audio, beats = (
        design.PIECES[version][stimulus],
        out / f"audio/full.v{version}",
        out / f"meta/beats.v{version}",
    )
    for folder in (audio, beats):
        folder.mkdir(parents=True, exist_ok=True)
    if sound.audio:
        shutil.copyfile(sound.audio, audio / f"S{stimulus:02d}_simulated.wav")
    clicks_s, beats_s = np.split(np.array(sound.beats_s), [piece.cue_beats])
    np.savetxt(beats / f"{stimulus}_cue_beats.txt", clicks_s, "%.9f")
    np.savetxt(beats / f"{stimulus}_beats.txt", beats_s - piece.cue_s, "%.9f", header=f"offset of cue: {piece.cue_s}")


def write_subject(trials: TrialData, listener: Listener, pause_s: float, rng: np.random.Generator, out: Path) -> None:
    subject, n_pause, n_eeg = trials.table["subject"].iloc[0], round(pause_s * trials.sfreq), len(trials.channels)
    mastoids = design.MASTOIDS if design.stimulus_version(subject) == 2 else ()
    names = [*trials.channels, *design.EOG_CHANNELS, *mastoids, design.EVENT_CHANNEL]
    samples = np.zeros((len(names), trials.lengths.sum() + (len(trials) + 1) * n_pause))
    start = 0
    for row in [*np.argsort(trials.table["order"].to_numpy()), None]:
        samples[:n_eeg, start : start + n_pause] = listener.background(rng, n_pause, trials.sfreq) * VOLTS["uV"]
        start += n_pause
        if row is not None:
            length = trials.lengths[row]
            samples[:n_eeg, start : start + length] = trials.signals[row, :, :length]
            for sample, code in _events(trials, row, start):
                samples[-1, sample] = code
            start += length
    _add_artefacts(samples[:-1], trials.sfreq, rng)
    kinds = ["eeg"] * n_eeg + ["eog"] * len(design.EOG_CHANNELS) + ["eeg"] * len(mastoids) + ["stim"]
    (out / layout.RAW_FOLDER).mkdir(parents=True, exist_ok=True)
    with quiet_mne():
        raw = mne.io.RawArray(samples, mne.create_info(names, trials.sfreq, kinds))
        for channel, position in zip(raw.info["chs"], design.cap()[1], strict=False):
            channel["loc"][:3] = 100 * position / np.linalg.norm(position)
        raw.set_eeg_reference(projection=True)
        raw.info["bads"], raw.info["description"] = list(BAD_CHANNELS), "Simulated by miirjax"
        raw.save(out / layout.RAW_FOLDER / f"{subject}-raw.fif")


def _events(trials: TrialData, row: int, onset: int) -> list[tuple[int, int]]:
    labels, sfreq = trials.table.iloc[row], trials.sfreq
    code = 10 * labels["stimulus"] + labels["condition"]
    if labels["condition"] in design.CUED_CONDITIONS:
        return [(onset - max(round(_SOUND_DELAY_S * sfreq), 2), code), (onset, SOUND_ONSET)]
    if labels["condition"] == 4:
        return [(onset, code), (onset + round(0.08 * sfreq), _FEEDBACK_CODES[labels["feedback"]])]
    end = onset + trials.lengths[row]
    return [(onset, code), (end, NOISE_BURST), (end + round(0.33 * sfreq), SOUND_ONSET)]


def _add_artefacts(volts: Float[np.ndarray, "channel time"], sfreq: float, rng: np.random.Generator) -> None:
    """Blinks, glances, hum and offsets everywhere, and noise in the bad channels."""
    (names, positions), n_times = design.cap(), volts.shape[1]
    eyes = np.stack([blinks(rng, n_times, sfreq) for _ in range(3)])
    eyes = np.stack([eyes[0], eyes[1] - eyes[2]])
    weights = np.zeros((len(volts), 2))
    weights[: len(names), 0] = 200 * patch(positions, (0, 1, 0), 0.5)
    weights[: len(names), 1] = 100 * (patch(positions, (0.7, 0.7, 0), 0.4) - patch(positions, (-0.7, 0.7, 0), 0.4))
    weights[len(names) :][: len(_EOG_UV)] = _EOG_UV
    hum = np.sin(2 * np.pi * 60 * np.arange(n_times) / sfreq) * (sfreq > 120)
    for row, channel in enumerate(volts):
        channel += (weights[row] @ eyes + rng.uniform(5, 20) * hum + rng.normal(0, 5000)) * VOLTS["uV"]
        if row >= len(names) or names[row] in BAD_CHANNELS:
            channel += rng.normal(0, 5 if row >= len(names) else 300, n_times) * VOLTS["uV"]
