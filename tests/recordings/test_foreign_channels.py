"""The findings for channels that hold the sound instead of EEG."""

import numpy as np
import pytest

import miirjax
from miirjax.audio.files import RATE_HZ
from miirjax.evaluation.foreign_channels import carrying_the_result, following_the_audio
from miirjax.evaluation.splits import Fold
from tests.recordings.writers import write_edf

RANDOM = np.random.default_rng(0)
NOISE, CLASSES, TIMES = RANDOM.normal(0, 1e-5, (40, 4, 512)), np.arange(40) % 2, np.arange(512) / 128
FOLDS = [Fold("S1", str(n), np.flatnonzero(np.arange(40) // 10 != n), np.arange(10) + 10 * n) for n in range(4)]
LOUDNESS = np.repeat(RANDOM.random((2, 32)) ** 2, 16, axis=1)
WAVES = [np.interp(np.arange(4 * RATE_HZ) / RATE_HZ, TIMES, c) * RANDOM.normal(size=4 * RATE_HZ) for c in LOUDNESS]
TONES = np.sin(2 * np.pi * ((10 + 20 * CLASSES[:, None]) * TIMES + RANDOM.random((40, 1))))


def trials_with(name, extra, place=3):
    signals = NOISE.copy()
    signals[:, place] += 1e-4 * extra
    names = ["Fz", "Cz", "Pz", name] if name else None
    return miirjax.Trials(signals, 128, {"stimulus": CLASSES}, channels=names)


@pytest.mark.parametrize("sound", [LOUDNESS[CLASSES], TONES], ids=["envelope", "tone of any phase"])
@pytest.mark.parametrize("name", ["Audio", "Lautsprecher"])
def test_a_channel_that_carries_the_result_is_named(name, sound):
    (finding,) = carrying_the_result(trials_with(name, sound), "stimulus", FOLDS)
    assert f"{name} (100%)" in finding.evidence


@pytest.mark.parametrize(("name", "place"), [("Audio", 0), ("Oz", 3), (None, 3)])
def test_electrodes_and_unnamed_channels_may_carry_the_result(name, place):
    assert not carrying_the_result(trials_with(name, TONES, place), "stimulus", FOLDS)


@pytest.mark.parametrize("carrier", [1, RANDOM.choice([-1, 1], 512)], ids=["envelope", "sound"])
@pytest.mark.parametrize("name", ["Erg1", "Oz"])
def test_a_channel_that_follows_the_audio_is_named(name, carrier):
    trials = trials_with(name, np.roll(LOUDNESS, 8, axis=1)[CLASSES] * carrier)
    (finding,) = following_the_audio(trials, WAVES, CLASSES)
    assert f"{name} (r = " in finding.evidence and "Cz" not in finding.evidence
    assert not following_the_audio(trials, WAVES, 1 - CLASSES)
    assert not following_the_audio(trials_with(name, LOUDNESS[CLASSES] / 30), WAVES, CLASSES)


def test_the_sound_beside_noise_is_left_out_and_decodes_at_chance(tmp_path, no_figures):
    samples = 1e6 * np.concatenate(trials_with("Audio", LOUDNESS[CLASSES]).signals, axis=1)
    status = np.roll(np.outer(CLASSES + 1, TIMES < 0.03).ravel(), 2)
    path = write_edf(tmp_path / "a.edf", samples.round(), status, names=["Fz", "Cz", "Pz", "Audio"])
    trials = miirjax.prepare(path, window=(0, 1))
    assert trials.channels == ("Fz", "Cz", "Pz")
    trials.table["block"] = np.arange(40) // 10
    result = miirjax.decode(trials, target="stimulus", method="raw+template", split="leave-out:block")
    assert result.tables["accuracy"]["accuracy_pct"].item() < 70
