"""`retrieve` and `reconstruct` on features from files, in short windows, and with uncertain timing. All simulated."""

import shutil

import numpy as np
import pandas as pd
import pytest
from scipy.ndimage import gaussian_filter1d

import miirjax
from miirjax.audio.files import RATE_HZ, write_audio
from miirjax.methods import forward

SONGS, TIME = "abcd", np.arange(256)
FEATURES = dict(zip(SONGS, gaussian_filter1d(np.random.default_rng(0).normal(size=(4, 256)), 1.5), strict=True))
FAST = {"first_lag_s": 0, "last_lag_s": 0.15, "components": 2}
SHIFTS, TEMPI = np.tile([0, 0, -8, 7], 8), np.tile([1, 1, 1.03, 0.97], 8)


def listeners(effect, drifting=False):
    """Two listeners hear each song twice, then imagine it twice."""
    conditions = ["heard", "heard", "imagined", "imagined"]
    rows = [(subject, song, condition) for subject in "XY" for song in SONGS for condition in conditions]
    table, rng = pd.DataFrame(rows, columns=["subject", "stimulus", "condition"]), np.random.default_rng(1)
    signals = 0.3 * rng.normal(size=(32, 3, 256))
    for signal, song, shift, tempo in zip(signals, table["stimulus"], SHIFTS, TEMPI, strict=True):
        time = (TIME - shift) * tempo if drifting else TIME
        signal += effect * np.outer([1, -1, 0.5], np.interp(time - 6, TIME, FEATURES[song], 0, 0))
    return miirjax.Trials(1e-6 * signals, 64, table)


def percent(result):
    return result.tables["accuracy"]["accuracy_pct"].item()


@pytest.mark.parametrize("method", ["forward", "cca"])
def test_longer_windows_do_better_and_noise_gives_chance(method):
    found, null = (miirjax.retrieve(listeners(e), features=FEATURES, method=method, settings=FAST) for e in (0.3, 0))
    windows = found.tables["windows"].set_index(["task", "window_s"])
    assert percent(found) > 85 and found.predictions["model"].eq(method).all()
    assert 40 < windows.loc[("identification", 1), "accuracy_pct"] < windows.loc[("identification", 2), "accuracy_pct"]
    assert (windows["p"] < 0.01).all() and (windows["trials"] == 32).all() and len(windows) == 6
    assert (null.tables["windows"]["p"] > 0.05).all()


def test_tolerance_finds_late_and_slow_trials_and_their_timing():
    options = {"features": FEATURES, "train": {"condition": "heard"}, "test": {"condition": "imagined"}}
    # The simulated EEG follows the series itself, faster changes than 8 Hz included.
    tolerant = FAST | {"max_shift_s": 0.15, "max_stretch": 0.04, "series": "levels"}
    result = miirjax.retrieve(listeners(1, drifting=True), **options, settings=tolerant)
    gain, timing = result.tables["tolerance"].iloc[0], result.tables["timing"]
    assert percent(result) == pytest.approx(gain["tolerant_pct"]) == 100 and gain["rigid_pct"] < 60
    assert timing["trial"].tolist() == np.flatnonzero(SHIFTS).tolist()
    np.testing.assert_allclose(timing["shift_s"], SHIFTS[timing["trial"]] / 64, atol=0.02)
    np.testing.assert_allclose(timing["tempo_factor"], TEMPI[timing["trial"]], atol=0.008)
    assert percent(miirjax.retrieve(listeners(0), **options, settings=tolerant)) <= 50


@pytest.mark.slow
@pytest.mark.parametrize("command", ["retrieve", "reconstruct"])
def test_events_go_beside_audio(command, tmp_path):
    """The audio is noise that the EEG does not follow."""
    rng, notes = np.random.default_rng(2), {}
    for song, curve in FEATURES.items():
        write_audio(tmp_path / f"{song}.wav", rng.normal(size=4 * RATE_HZ))
        peaks = np.flatnonzero((curve > np.roll(curve, 1)) & (curve > np.roll(curve, -1)))
        notes[song] = pd.DataFrame({"onset": peaks / 64, "accent": curve[peaks]})
    result = getattr(miirjax, command)(listeners(2), audio=tmp_path, features=notes, settings=FAST)
    assert percent(result) > 90


@pytest.mark.slow
def test_a_run_on_moved_features_is_audited(cli, tmp_path, no_figures):
    listeners(1).save("trials")
    (tmp_path / "envelopes").mkdir()
    for song, curve in FEATURES.items():
        np.save(f"envelopes/{song}.npy", curve)
    settings = [word for name, value in FAST.items() for word in ("--set", f"{name}={value}")]
    flags = "--features", "envelopes", "--method", "cca", "--test", "condition=heard", "--windows", "0.5,4"
    assert cli("retrieve", "trials", *flags, *settings, "--out", "run")[0] == 0
    windows = miirjax.load_run("run").tables["windows"]
    assert windows["window_s"].tolist() == [0.5, 4, 0.5, 4, 0.5]
    shutil.move("envelopes", "moved")
    assert "envelopes is not a folder" in cli("audit", "run")[1]
    with pytest.raises(miirjax.InputError, match="not the run's sounds"):
        miirjax.audit("run", features={song: -curve for song, curve in FEATURES.items()})
    controls = miirjax.audit("run", features="moved", permutations=19).tables["controls"].set_index("control")
    assert (controls["trials"] == 16).all()
    assert controls.loc["mismatched sounds", "accuracy_pct"] == 100
    assert controls.loc["time-shifted sounds", "accuracy_pct"] < 60


def test_a_series_gets_the_features_of_a_steady_sound_with_that_envelope():
    amplitude = np.exp(4 * FEATURES["a"])
    time_s = np.arange(4 * RATE_HZ) / RATE_HZ
    period = np.fft.irfft(np.r_[0, np.exp(2j * np.pi * np.random.default_rng(0).random(105))])
    wave = np.interp(time_s, TIME / 64, amplitude) * np.resize(period, len(time_s))
    settings = forward.RetrieveSettings()
    of_sound = forward.sound_features(wave, settings.onset_bands)
    of_series = forward.series_features(1e-9 * amplitude[None], settings)
    for wanted, found in zip(of_sound, of_series, strict=True):
        assert np.corrcoef(wanted[8:-8], found[8:-8])[0, 1] > 0.98
    onsets = [row.onsets for row in forward.series_inputs("envelope", 1, settings)]
    assert onsets == [row.onsets for row in forward.sound_inputs(settings.onset_bands)]
    # A standardised series is no amplitude, and keeps its lower half.
    raised = amplitude[None] - amplitude.min()
    standardised = forward.series_features(raised - raised.mean(), settings)
    np.testing.assert_allclose(standardised, forward.series_features(raised, settings), atol=1e-6)


def test_mistakes_are_named():
    for arguments, message in [
        ({"windows": [5]}, "--windows must be from 0.25 s to the 4 s"),
        ({"windows": ["long"]}, "--windows takes seconds"),
        ({"method": "svm"}, "no method 'svm'"),
        ({"settings": {"max_shift_s": 150}}, "max_shift_s is in seconds"),
        ({"train": {"subject": "X"}}, "no trial to train on"),
        ({"test": {"stimulus": "a"}}, "one stimulus only"),
    ]:
        with pytest.raises(miirjax.InputError, match=message):
            miirjax.retrieve(listeners(0), features=FEATURES, **arguments)


@pytest.mark.slow
def test_real_speech_is_reconstructed_from_its_envelopes(real_data):
    dtu = real_data / "dtu"
    result = miirjax.reconstruct(dtu / "dtu.npz", features=dtu / "envelopes", where={"subject": ["S01", "S02"]})
    assert percent(result) > result.tables["accuracy"]["threshold_pct"].item()
