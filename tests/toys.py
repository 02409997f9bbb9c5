"""Tiny data and settings that several test modules share, so that they also share compiled programs."""

import numpy as np

from miirjax import Trials

SFREQ = 64.0
SMALL = {
    "stft_window": 16,
    "stft_hop": 4,
    "frame": 8,
    "widths": (1, 3),
    "filters": (4, 3),
    "pools": (2, 2),
    "epochs": 4,
}
SMALL |= {"batch_size": 20, "learning_rate": 0.03}
SMALL_FLAGS = [
    part
    for name, value in SMALL.items()
    for part in ("--set", f"{name}={'-'.join(map(str, value)) if isinstance(value, tuple) else value}")
]


def tones(subjects=2, per_class=8, channels=2, seconds=8.0, effect=1.0, seed=0, hertz=(8, 20)):
    """Noise with a sine whose frequency gives the class, in a random order within each of two blocks."""
    rng = np.random.default_rng(seed)
    per_block = np.repeat(range(len(hertz)), per_class // 2)
    codes = np.concatenate([rng.permutation(per_block) for _ in range(2 * subjects)])
    time = np.arange(round(seconds * SFREQ)) / SFREQ
    phases = rng.random((len(codes), channels, 1))
    sines = np.sin(2 * np.pi * (np.array(hertz)[codes, None, None] * time + phases))
    each = len(codes) // subjects
    table = {
        "subject": np.repeat([f"P{number + 1}" for number in range(subjects)], each),
        "tone": np.array([f"{hz}Hz" for hz in hertz])[codes],
        "block": np.tile(np.repeat([1, 2], each // 2), subjects),
        "order": np.tile(np.arange(each), subjects),
    }
    return Trials(1e-5 * (effect * sines + rng.standard_normal(sines.shape)), SFREQ, table)


def finding_ids(result):
    return {finding.id for finding in result.findings}


def evoked(subjects=2, effect=1.0, seed=0):
    """Two stimuli in turn, twice each in four blocks. Each evokes a slow wave of its own on three of four channels."""
    subject, block, turn = np.indices((subjects, 4, 4)).reshape(3, -1)
    waves = np.sin(2 * np.pi * np.array([[2], [3]]) * np.arange(64) / SFREQ)[turn % 2, None]
    noise = np.random.default_rng(seed).standard_normal((len(turn), 4, 64))
    table = {"subject": [f"P{n + 1}" for n in subject], "block": block, "stimulus": np.array(["a", "b"])[turn % 2]}
    signals = 1e-5 * (effect * np.array([[1], [0.7], [0.4], [0]]) * waves + noise)
    return Trials(signals, SFREQ, table | {"order": 4 * block + turn})
