from pathlib import Path

import librosa
import numpy as np
import pytest
import soundfile

import miirjax
from miirjax import InputError
from miirjax.audio.beats import track_beats
from miirjax.audio.features import beat_envelope, envelope, envelope_spectrum, onset_strength, shaped_noise
from miirjax.audio.files import RATE_HZ, audio_files, match_files, read_audio, write_audio
from miirjax.inputs.sounds import find_sounds

TIME = np.arange(4 * RATE_HZ) / RATE_HZ
TONE = np.sin(2 * np.pi * 440 * TIME)


def test_the_envelope_keeps_slow_modulation_in_time_and_drops_fast():
    wave = TONE * (1 + 0.5 * np.sin(2 * np.pi * 2 * TIME) + 0.3 * np.sin(2 * np.pi * 24 * TIME))
    expected = 1 + 0.5 * np.sin(2 * np.pi * 2 * np.arange(256) / 64)
    np.testing.assert_allclose(envelope(wave)[16:-16], expected[16:-16], atol=0.01)
    hz, amplitude = envelope_spectrum(wave, 30)
    np.testing.assert_allclose(amplitude[np.isin(hz, (2, 24))], (0.5, 0.3), atol=0.01)


def test_onsets_and_beat_envelopes_peak_when_the_note_starts():
    assert abs(onset_strength(TONE * (TIME > 1.5) * np.exp(-3 * TIME))[0].argmax() - 96) <= 1
    assert beat_envelope(np.array([1.5]), 256).argmax() == 96


def test_shaped_noise_written_and_read_has_the_envelope(tmp_path):
    curve = np.sin(2 * np.pi * 1.5 * np.arange(256) / 64)
    write_audio(tmp_path / "noise.wav", shaped_noise(curve, 64, 0))
    assert np.corrcoef(envelope(read_audio(tmp_path / "noise.wav")), curve)[0, 1] > 0.99


def test_files_match_by_name_or_first_number(tmp_path):
    for name in (
        "S01_Chim.wav",
        "11.FLAC",
        "Waltz.mp3",
        "2.wav",
        "02 copy.ogg",
        "3a.wav",
        "3b.wav",
        "._4.wav",
        "4.txt",
    ):
        (tmp_path / name).touch()
    files = audio_files(tmp_path)
    names = {label: path.name for label, path in match_files(["1", "11", "waltz", "2", "4"], files).items()}
    assert names == {"1": "S01_Chim.wav", "11": "11.FLAC", "waltz": "Waltz.mp3", "2": "2.wav"}
    with pytest.raises(miirjax.InputError, match=r"3a\.wav"):
        match_files(["3"], files)


def test_other_spellings_match_but_take_no_other_label_s_file():
    wanted = {
        "\u00c9lise": "E\u0301lise.ogg",
        "stimuli/march.wav": "March.flac",
        "a": "a.wav",
        "A": "A.wav",
        "7": "7.wav",
    }
    files = [Path(name) for name in (*wanted.values(), "Song A.v2.wav")]
    assert {label: path.name for label, path in match_files([*wanted, "07", "2"], files).items()} == wanted


def test_no_beat_is_tracked_in_leading_silence():
    clicks = TONE * (TIME > 1.3) * np.exp(-15 * ((TIME - 1.3) % 0.625))
    np.testing.assert_allclose(track_beats(clicks, 96), 1.3 + 0.625 * np.arange(5), atol=0.04)


def test_bad_audio_is_named(tmp_path):
    (tmp_path / "text.wav").write_text("not audio")
    soundfile.write(tmp_path / "silent.wav", np.zeros(1000), 8000)
    for name, cause in (("text", "not readable"), ("silent", "silent"), ("absent", "does not exist")):
        with pytest.raises(miirjax.InputError, match=rf"{name}\.wav.*{cause}"):
            read_audio(tmp_path / f"{name}.wav")


@pytest.mark.slow
def test_tracked_beats_agree_with_the_published_ones(real_data):
    trials = miirjax.load(real_data / "openmiir-excerpt")
    scores = {}
    for sound in find_sounds(trials, "stimulus", None, "skip")[0]:
        published = np.loadtxt(real_data / f"openmiir/meta/beats.v2/{sound.label}_beats.txt")
        tracked = track_beats(sound.wave(), trials.table["tempo"][trials.table["stimulus"] == sound.label].iloc[0])
        hits = (np.abs(tracked[:, None] - published).min(axis=0) <= 0.07).sum()
        scores[sound.label] = 2 * hits / (len(tracked) + len(published))
    assert len(scores) == 12
    assert min(scores.values()) >= 0.9, scores


def test_a_sound_may_be_a_path_or_samples_at_a_stated_rate(tmp_path):
    time_s = np.arange(16000) / 8000
    wave = 0.45 * np.sin(2 * np.pi * 440 * time_s) * (1 + np.cos(2 * np.pi * 2 * time_s))
    path = str(tmp_path / "tremolo.wav")
    write_audio(path, wave, rate_hz=8000)
    np.testing.assert_allclose(read_audio(path, rate_hz=8000), 0.9 * wave / np.abs(wave).max(), atol=1e-4)
    wanted = 0.45 * (1 + np.cos(2 * np.pi * 2 * np.arange(128) / 64))
    for curve in envelope(path), envelope(wave, rate_hz=8000), envelope((1e4 * wave).astype(int), rate_hz=8000) / 1e4:
        np.testing.assert_allclose(curve[16:-16], wanted[16:-16], atol=0.01)
    with pytest.raises(InputError, match="Average the channels"):
        envelope(np.c_[wave, wave])
    with pytest.raises(InputError, match="at most the 48 mel bands"):
        onset_strength(wave, bands=49)
    with pytest.raises(InputError, match=r"name the file tremolo\.wav"):
        write_audio(tmp_path / "tremolo.mp3", wave)


def test_reading_and_onsets_are_librosas(tmp_path):
    wave = np.random.default_rng(0).normal(size=30011) * (np.arange(30011) % 4000 < 900) * 0.1
    soundfile.write(tmp_path / "noise.wav", wave, 16000, "FLOAT")
    ours, theirs = miirjax.audio.read_audio(tmp_path / "noise.wav"), librosa.load(tmp_path / "noise.wav")[0]
    np.testing.assert_array_equal(ours, theirs)
    power = librosa.feature.melspectrogram(y=theirs, n_fft=1024, hop_length=63, n_mels=48, fmax=8000)
    level_db = librosa.power_to_db(power, ref=np.max, top_db=60)
    wanted = librosa.onset.onset_strength_multi(S=level_db, lag=4, center=False, aggregate=False)
    found = miirjax.audio.onset_strength(ours, 350, bands=48)
    np.testing.assert_allclose(found, wanted[:, : found.shape[1]], atol=1e-3)
