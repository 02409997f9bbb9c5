import numpy as np
import pytest

import miirjax
from miirjax import DataWarning, InputError
from tests.recordings.writers import NAMES, as_raw, noise_uv, windows, write_fif

TIMES = np.arange(7680) / 128


def prepare(folder, samples, names=NAMES, events=None, **options):
    path = folder / f"{len(list(folder.iterdir()))}_raw.fif"
    write_fif(path, samples, names=names, events=events or {200: 1, 500: 2, 800: 1})
    return miirjax.prepare(path, **{"window": (0, 1)} | options)


def test_the_band_keeps_its_inside_without_delay(tmp_path):
    inside = 20 * np.sin(2 * np.pi * 10 * TIMES)[None]
    trials = prepare(tmp_path, inside + 500 + 20 * np.sin(2 * np.pi * 50 * TIMES), events={3001: 1}, band=(1, 30))
    np.testing.assert_allclose(trials.signals, windows(inside, [3001]), atol=1e-6)
    assert trials.provenance["band_hz"] == [1, 30]


def test_missing_and_flat_channels_are_named_and_a_filter_spreads_nothing(tmp_path):
    samples = noise_uv()
    samples[0, 520:540], samples[1], samples[2] = np.nan, 7, np.nan
    with pytest.warns(DataWarning) as caught:
        trials = prepare(tmp_path, samples, band=(1, 30))
    gap, bad = (str(warning.message) for warning in caught)
    assert "20 NaN or empty samples in Fp1, the first at 4.06 s" in gap
    assert "Fp2 (flat), F3 (1280 samples are NaN or infinite)" in bad
    assert trials.mask.astype(int).tolist() == [[1, 0, 0, 1], [0, 0, 0, 1], [1, 0, 0, 1]]
    assert np.isfinite(trials.signals).all()
    whole = prepare(tmp_path, noise_uv(), band=(1, 30))
    np.testing.assert_allclose(trials.signals[::2, ::3], whole.signals[::2, ::3], atol=2e-7)


@pytest.mark.filterwarnings("ignore:.*NaN or empty")
def test_a_trial_with_a_gap_in_every_channel_is_lost(tmp_path):
    samples = noise_uv()
    samples[:, 520] = np.nan
    assert prepare(tmp_path, samples).table["stimulus"].tolist() == [1, 1]


def test_a_noisy_channel_is_found_only_on_request(tmp_path):
    samples = noise_uv(8)
    samples[5] *= 10
    assert prepare(tmp_path, samples).mask.all()
    with pytest.warns(DataWarning, match=r"Cz \(\d+\.\d times as noisy"):
        assert prepare(tmp_path, samples, bad=["auto"]).mask[0].tolist() == [name != "Cz" for name in NAMES[:8]]


def test_interpolation_and_reference_agree_with_mne(tmp_path):
    samples = noise_uv(12)
    raw = as_raw(samples).set_montage("biosemi64")
    raw.info["bads"] = ["Cz"]
    raw.interpolate_bads(verbose="error").set_eeg_reference("average", verbose="error")
    trials = prepare(tmp_path, samples, bad=["cz"], interpolate=True, montage="biosemi64", reference=["average"])
    np.testing.assert_allclose(trials.signals, windows(raw.get_data() * 1e6), atol=1e-10)
    assert trials.mask.all()
    assert "Cz" not in prepare(tmp_path, samples, bad=["cz"]).channels


def test_a_named_reference_need_not_be_kept(tmp_path):
    samples = noise_uv()
    trials = prepare(tmp_path, samples, channels=["Fp1"], reference=["F3", "F4"])
    np.testing.assert_allclose(trials.signals, windows(samples[:1] - samples[2:].mean(axis=0)), atol=1e-10)


@pytest.mark.filterwarnings("ignore:.*With so few")
@pytest.mark.parametrize("eye", ["VEOG", "Fpz"])
def test_ica_removes_blinks_from_rank_deficient_data_and_keeps_the_rest(tmp_path, eye):
    random = np.random.default_rng(0)
    blinks = 200 * sum(np.exp(-(((TIMES - at) / 0.08) ** 2)) for at in random.uniform(1, 59, 25))
    brain = random.normal(size=(7, 5)) @ random.laplace(0, 3, (5, len(TIMES)))
    samples = brain + np.array([0.5, 0.3, 0.2, 0.1, 0, 0, 1])[:, None] * blinks
    names = [*NAMES[2:8], eye]
    trials = prepare(tmp_path, samples, names, {0: 1}, window=(0, 60), ica=True, channels=names[:6])
    assert (trials.signals[0] * 1e6 - brain[:6]).std(axis=1).max() < 0.1 * (0.5 * blinks).std()


def test_ica_without_an_eye_channel_is_refused(tmp_path):
    with pytest.raises(InputError, match="--eog"):
        prepare(tmp_path, noise_uv(), NAMES[4:], ica=True)


def test_ica_removes_nothing_where_the_eyes_leave_no_trace(tmp_path):
    samples = np.random.default_rng(0).laplace(0, 10, (13, 1280))
    trials = prepare(tmp_path, samples, [*NAMES, "EOG"], ica=True)
    np.testing.assert_allclose(trials.signals, windows(samples[:12]), atol=1e-10)
