"""Simulated listeners: two correlated features with known responses, and a third that has none."""

import numpy as np
import pandas as pd
import pytest
from mtrf.model import TRF
from scipy.signal import lfilter

import miirjax
from miirjax.analysis.identification import open_features, open_listening
from miirjax.analysis.trf_stimuli import modelled_sounds, values_without_onsets
from miirjax.methods.responses import TrfSettings
from miirjax.options.trf import TrfOptions

SFREQ, N_TIMES, SONGS = 32, 256, "abcd"
SETTINGS = {"sfreq": SFREQ, "first_lag_s": 0, "last_lag_s": 0.25}
KERNELS = {"first": np.array([0, 1, 2, 1, 0, 0, 0, 0, 0]), "second": np.array([0, 0, 0, 0, -1, -2, -1, 0, 0])}
GAINS = {"first": np.array([1, 0.5, 0]), "second": np.array([0.5, 1, 0])}


def study(effect=1.0, seed=0, start=0.0):
    rng, features = np.random.default_rng(seed), {}
    for song in SONGS:
        own = rng.normal(size=(3, N_TIMES)) + 1.5 * rng.normal(size=N_TIMES)
        own[:, :4] += 10 * bool(start)
        features[song] = dict(zip([*KERNELS, "useless"], own - own.mean(axis=1, keepdims=True), strict=True))
    table = pd.DataFrame([(f"S{n}", song) for n in range(8) for song in SONGS], columns=["subject", "stimulus"])
    signals = lfilter([4], [1, -0.5], rng.normal(size=(len(table), 3, N_TIMES)))
    signals[..., 2:8] += start
    for signal, song in zip(signals, table["stimulus"], strict=True):
        signal += effect * sum(np.outer(GAINS[n], lfilter(KERNELS[n], 1, features[song][n])) for n in KERNELS)
    signals -= signals.mean(axis=-1, keepdims=True)
    return miirjax.Trials(1e-6 * signals, SFREQ, table, channels=["Fz", "Cz", "Oz"]), features


def gains(result):
    return result.tables["model"].set_index("effect")


def test_planted_responses_are_recovered_and_a_useless_feature_gets_no_credit(tmp_path):
    trials, features = study()
    trials.mask[:4, 0], trials.mask[4, 1] = False, False
    result = miirjax.trf(trials, features=features, settings=SETTINGS, out=tmp_path)
    model, epochs = gains(result), result.responses.to_epochs()
    assert (model.loc[["all features", *KERNELS], "p"] < 0.01).all()
    assert model.loc["useless", "p"] > 0.2 and model.loc["useless", "gain"] < 0.01 * model.loc["first", "gain"]
    for name, kernel in KERNELS.items():
        found, planted = 1e6 * epochs[name][1:].average().data, np.outer(GAINS[name], kernel)
        assert np.corrcoef(found.ravel(), planted.ravel())[0, 1] > 0.98
        assert 0.8 < np.sum(found * planted) / np.sum(planted**2) < 1.05, "a penalty may only shrink it a little"
    assert np.abs(1e6 * epochs["useless"].average().data).max() < 0.05
    np.testing.assert_allclose(epochs.times, np.arange(9) / SFREQ)
    peaks = result.tables["peaks"].set_index("feature")
    assert peaks.loc[[*KERNELS], ["channel", "lag_ms"]].values.tolist() == [["Fz", 62.5], ["Cz", 156.25]]
    assert peaks.loc["useless", "channels"] == 0
    assert (result.tables["channels"].query("effect == 'all features'")["p"] <= 0.05).tolist() == [True, True, False]
    assert result.correlations["r"].isna().tolist() == [True] + [False] * 23

    again = miirjax.trf(trials, features=features, settings=SETTINGS, out=tmp_path)
    np.testing.assert_array_equal(again.responses.signals, result.responses.signals)
    pd.testing.assert_frame_equal(again.correlations, result.correlations)
    assert again.figure("responses").axes
    features["a"]["first"] = -features["a"]["first"]
    with pytest.raises(miirjax.InputError, match="different run"):
        miirjax.trf(trials, features=features, settings=SETTINGS, out=tmp_path)


def test_weights_and_held_out_correlations_are_mtrfpys():
    trials, features = study()
    one = {song: own["first"] / own["first"].std() for song, own in features.items()}
    trials = trials.select(where={"subject": "S0"})
    result = miirjax.trf(
        trials, features=one, settings=SETTINGS | {"band_hz": None, "penalty": 0.1, "start_response_s": 0}
    )
    x, y = [one[song][:, None] for song in SONGS], list(trials.signals.mT.astype(float))

    def fitted(rows):
        model = TRF()
        model.train([x[n] for n in rows], [y[n] for n in rows], SFREQ, 0, 0.25, 0.1 * N_TIMES / SFREQ)
        return model

    r = [fitted(set(range(4)) - {n}).predict(x[n], y[n], average=False)[1] for n in range(4)]
    np.testing.assert_allclose(result.correlations["r"], np.mean(r, axis=0), atol=1e-4)
    np.testing.assert_allclose(result.responses.signals[0], fitted(range(4)).weights[0].T / SFREQ, atol=5e-9)
    assert "few-listeners" in [finding.id for finding in result.findings]


@pytest.mark.parametrize("null", ["shifted", "mismatched"])
def test_no_feature_is_credited_with_the_response_to_the_start(null):
    trials, features = study(effect=0, start=40)
    model = gains(miirjax.trf(trials, features=features, settings=SETTINGS, null=null))
    assert model["r"].abs().max() < 0.02
    assert model["gain"].abs().max() < 0.02


def test_conditions_are_fitted_apart(tmp_path, no_figures):
    heard, features = study()
    imagined, _ = study(effect=0, seed=1)
    table = pd.concat([heard.table.assign(state="heard"), heard.table.assign(state="imagined")], ignore_index=True)
    both = miirjax.Trials(np.vstack([heard.signals, imagined.signals]), SFREQ, table, channels=heard.channels)
    for _ in ("fitted", "read from its folder"):
        result = miirjax.trf(both, features=features, settings=SETTINGS, out=tmp_path)
        model = result.tables["model"].query("effect == 'all features'")
        assert model["condition"].tolist() == ["heard", "imagined"]
        assert (model["p"] <= 0.05).tolist() == [True, False]
        assert result.responses.table["condition"].tolist() == ["heard"] * 24 + ["imagined"] * 24
        assert set(result.correlations["condition"]) == {"heard", "imagined"}
    alone = miirjax.trf(heard, features=features, settings=SETTINGS)
    np.testing.assert_allclose(result.responses.signals[:24], alone.responses.signals, atol=1e-9)


def test_conditions_with_too_few_songs_are_pooled_with_a_caution():
    trials, features = study()
    table = trials.table.assign(condition=trials.table["stimulus"].isin(["a", "b"]))
    result = miirjax.trf(trials.replace(table=table), features=features, settings=SETTINGS)
    assert [finding.id for finding in result.findings] == ["pooled-conditions"]


@pytest.mark.parametrize(("column", "units"), [("piece", None), ("family", ["family"])])
def test_versions_of_one_song_are_held_out_together(column, units):
    trials, features = study()
    table = trials.table.assign(**{column: trials.table["stimulus"].isin(["a", "b"]).astype(int)})
    with pytest.raises(miirjax.InputError, match=rf"heard only 0, 1 \({column}\)"):
        miirjax.trf(trials.replace(table=table), features=features, units=units)


def modelled(features, use=None):
    """What the model would be given, without fitting it."""
    trials = study()[0]
    options = TrfOptions(features=features, use_features=use)
    listening = open_listening(trials, "stimulus", None, "skip", None, open_features(options, trials))
    return listening, modelled_sounds(listening, TrfSettings(sfreq=SFREQ, band_hz=None), options, range(9))


def notes(seed):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({"onset": np.sort(rng.permutation(N_TIMES)[:20]) / SFREQ, "surprise": rng.gamma(4, 1, 20)})


def as_impulses(table):
    series = np.zeros((2, N_TIMES))
    series[:, (table["onset"] * SFREQ).astype(int)] = np.ones(len(table)), table["surprise"]
    return {"notes": series[0], "surprise": series[1]}


@pytest.mark.parametrize("form", [pd.DataFrame, as_impulses])
def test_values_are_centred_where_their_onsets_are_modelled(form):
    features = modelled({song: form(notes(seed)) for seed, song in enumerate(SONGS)})[1].stimuli.features
    assert abs(np.corrcoef(features[:, 0].ravel(), features[:, 1].ravel())[0, 1]) < 1e-4


@pytest.mark.parametrize(("floor", "first"), [(0, 12), (0.05, 0)])
def test_the_start_is_modelled_after_a_leading_silence_but_not_after_a_lull(floor, first):
    loudness = np.r_[np.full(12, floor), np.random.default_rng(0).uniform(0.5, 1, N_TIMES - 13), 0]
    starts = modelled(dict.fromkeys(SONGS, loudness))[1].stimuli.starts
    assert starts[0].argmax(axis=1).tolist() == [*range(SFREQ), *range(first, first + SFREQ)]


def test_values_without_their_onsets_are_named():
    listening, _ = modelled({song: notes(seed) for seed, song in enumerate(SONGS)}, use=["surprise"])
    assert values_without_onsets(listening) == ["surprise"]


def test_a_twin_is_no_null_and_a_shared_rhythm_is_shifted():
    twins = modelled(dict(zip(SONGS, map(notes, [0, 0, 1, 2]), strict=True)))[1]
    assert set(twins.stimuli.sources[:, :2].ravel()) == {2, 3}
    assert not twins.repeated.any()
    one_rhythm = modelled({song: notes(seed).assign(onset=notes(0)["onset"]) for seed, song in enumerate(SONGS)})[1]
    assert one_rhythm.repeated.all()
    assert one_rhythm.stimuli.shifts.all()


@pytest.mark.optimised
def test_noise_is_not_fitted():
    """Penalties chosen on the tested song would raise r on noise."""
    found = [
        gains(miirjax.trf(one, features=own, settings=SETTINGS)) for one, own in (study(0, seed) for seed in range(12))
    ]
    assert abs(np.mean([model["r"].iloc[0] for model in found])) < 0.005
    assert sum(model["p"].iloc[0] <= 0.05 for model in found) <= 2


def test_mistakes_are_named():
    trials, features = study()
    for data, arguments, message in [
        (trials, {"features": None}, "no audio for a, b, c, d"),
        (trials.select(where={"stimulus": ["a", "b"]}), {}, "Subject S0 .* heard only a, b"),
        (trials, {"use_features": ["third"]}, "no feature 'third'"),
        (trials, {"null": "none"}, "no null 'none'"),
        (trials, {"features": list(features.values())}, "a dict from each stimulus"),
        (trials, {"features": dict.fromkeys(SONGS, np.eye(200, N_TIMES))}, "more than 4096 weights"),
    ]:
        with pytest.raises(miirjax.InputError, match=message):
            miirjax.trf(data, **{"features": features} | arguments)


@pytest.mark.slow
def test_real_responses_to_speech_beat_their_null(real_data):
    result = miirjax.trf(real_data / "dtu/dtu.npz", features=real_data / "dtu/envelopes")
    assert gains(result).loc["all features", "p"] < 0.001
