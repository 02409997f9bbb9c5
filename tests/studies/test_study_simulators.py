import numpy as np
import pytest
import soundfile
from scipy import signal

import miirjax

OPENMIIR = {"channels": 8, "sfreq": 128, "blocks": 10, "stimuli": (1, 11, 24), "duration_s": 6}
NMEDT = {"channels": 16, "duration_s": 60, "stimuli": (24, 28)}


def response(study, settings, **arguments):
    """The trials, and what the arguments add to the same noise."""
    trials = miirjax.simulate(study, subjects=3, settings=settings, **arguments)
    return trials, trials.signals - miirjax.simulate(study, subjects=3, settings=settings, effect=0).signals


def evoked_share(trials, stimulus):
    """The power of the mean over trials, where 1 is what noise alone leaves."""
    signals = np.diff(trials.provenance["pattern"] @ trials.select(where={"stimulus": stimulus}).signals)
    return len(signals) * signals.mean(axis=0).var() / signals.var()


@pytest.mark.parametrize(("study", "settings"), [("openmiir", OPENMIIR), ("nmedt", NMEDT)])
def test_the_source_has_the_stated_pattern_and_follows_the_audio(study, settings, tmp_path):
    trials, added = response(study, settings, out=tmp_path / "out")
    pattern, _, source = np.linalg.svd(added[0], full_matrices=False)
    assert abs(np.corrcoef(pattern[:, 0], trials.provenance["pattern"])[0, 1]) > 0.95
    row = trials.table.iloc[0]
    sound, rate = soundfile.read(trials.stimuli[str(row.get("sound", row["stimulus"]))].audio)
    envelope = signal.resample_poly(np.abs(signal.hilbert(sound)), int(trials.sfreq), rate)
    lagged = np.stack([np.roll(envelope, lag) for lag in range(round(0.5 * trials.sfreq))], axis=1)[64:]
    fitted = lagged @ np.linalg.lstsq(lagged, source[0, 64:])[0]
    assert np.corrcoef(fitted, source[0, 64:])[0, 1] > 0.95
    np.testing.assert_array_equal(miirjax.load(tmp_path / "out").signals, trials.signals)


def test_the_tempo_is_in_the_noisy_eeg():
    trials = miirjax.simulate("nmedt", subjects=10, settings=NMEDT)
    for stimulus, tempo in ((24, 82.42), (28, 120)):
        source = trials.provenance["pattern"] @ trials.select(where={"stimulus": stimulus}).signals.mean(axis=0)
        tempi, time_s = np.arange(70, 135, 0.1), np.arange(len(source)) / 125
        comb = sum(np.abs(np.exp(2j * np.pi * np.outer(n * tempi / 60, time_s)) @ source) for n in (1, 2, 3))
        assert tempi[comb.argmax()] == pytest.approx(tempo, abs=0.2)


def test_no_effect_leaves_nothing_of_the_stimulus():
    null, real = (miirjax.simulate("openmiir", subjects=3, effect=effect, settings=OPENMIIR) for effect in (0, 3))
    assert len(set(null.lengths)) == 1
    assert evoked_share(null, 1) == pytest.approx(1, abs=0.1) and evoked_share(real, 1) > 1.3


def test_the_cue_confound_ends_with_the_cue_and_length_is_the_studys():
    trials, added = response("openmiir", OPENMIIR, effect=0, confounds=["cue"])
    for extra, cue_s in zip(added, trials.table["cue_s"], strict=True):
        assert extra[:, : int(128 * cue_s)].std() > 1e-6 and not extra[:, int(128 * cue_s) :].any()
    trials = miirjax.simulate("openmiir", subjects=1, confounds=["length"], settings={"channels": 1, "blocks": 1})
    assert (trials.lengths.min(), trials.lengths.max()) == (4865, 9311)


@pytest.mark.parametrize("confounds", [(), ("recording",)])
def test_only_the_recording_confound_lets_one_half_name_the_other(confounds):
    settings = {"channels": 8, "duration_s": 30}
    trials = miirjax.simulate("nmedt", subjects=1, effect=0, confounds=confounds, settings=settings)
    first, second = (
        np.log(signal.welch(half, nperseg=64)[1]).reshape(10, -1) for half in np.split(trials.signals, 2, 2)
    )
    correct = (np.linalg.norm(first[:, None] - second, axis=2).argmin(axis=1) == np.arange(10)).sum()
    assert correct == 10 if confounds else correct < 5


def test_the_command(cli, tmp_path):
    arguments = ["simulate", "nmedt", "--subjects", 2, "--set", "channels=4", "--set", "duration_s=4"]
    status, printed = cli(*arguments)
    assert status == 0 and "simulated: 20 trials" in printed
    assert miirjax.load(tmp_path / "simulated-nmedt").simulated
    for more, cause in (
        ([], "not empty"),
        (["--native", "--out", "x"], "125 channels"),
        (["--confound", "cue"], "cue"),
    ):
        status, printed = cli(*arguments, *more)
        assert status == 2 and cause in printed
