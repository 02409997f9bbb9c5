"""Designs in which `trf`, `ssep`, `erp` and `tempo` could mislead, with real EEG as the noise."""

import numpy as np
import pandas as pd
import pytest

import miirjax
from scripts.calibration import noise, responses, rhythms, sounds

pytestmark = pytest.mark.usefixtures("real_data")

LISTENERS, SONGS = 10, 8


def fitted(signals, features):
    trials = noise.as_trials(signals, noise.crossing(subject=LISTENERS, stimulus=SONGS))
    return miirjax.trf(trials, features=dict(enumerate(features)), settings=responses.SETTINGS)


@pytest.mark.parametrize("start_uv", [0, 20], ids=["positive values", "first note"])
def test_surprise_gets_no_credit_for_the_notes_or_for_the_start(start_uv):
    random = np.random.default_rng(0)
    signals = noise.shuffled(random, LISTENERS, SONGS, responses.SECONDS)
    features = []
    for song in range(SONGS):
        onsets = sounds.melody(random, responses.SECONDS)
        signals[:, song] += noise.evoked(onsets, responses.SAMPLES, 2) + noise.evoked([0], responses.SAMPLES, start_uv)
        features.append(pd.DataFrame({"onset": onsets, "surprise": np.r_[10, random.gamma(4, 1, len(onsets) - 1)]}))
    tables = fitted(signals, features).tables
    assert (tables["model"]["p"] <= 0.05).tolist() == [True, True, False]
    assert (tables["peaks"]["p"] <= 0.05).tolist() == [True, False]


def test_melodies_that_nobody_heard_have_no_weights():
    """Listeners heard the same speech, so they agree in whatever it has in common with the melodies by chance."""
    passage = noise.recordings()[:LISTENERS].mean(axis=1)
    starts = np.arange(4) * responses.SAMPLES
    signals = np.stack([passage[..., start : start + responses.SAMPLES] for start in starts], axis=1)
    trials = noise.as_trials(signals, noise.crossing(subject=LISTENERS, stimulus=4))
    random = np.random.default_rng(0)
    claims = 0
    for _ in range(12):
        features = {song: pd.DataFrame({"onset": sounds.melody(random, responses.SECONDS)[1:]}) for song in range(4)}
        claims += miirjax.trf(trials, features=features, settings=responses.SETTINGS).tables["peaks"]["p"][0] <= 0.05
    assert claims <= 2


def test_songs_of_one_tempo_get_another_null():
    beats_s = sounds.beats(120, responses.SECONDS - 0.1)
    signals = noise.shuffled(np.random.default_rng(0), LISTENERS, SONGS, responses.SECONDS)
    result = fitted(signals + noise.evoked(beats_s, responses.SAMPLES, 2), [pd.DataFrame({"onset_s": beats_s})] * SONGS)
    assert "with shifted features" in result.summary
    assert "beats its null" in result.summary
    assert [(finding.id, finding.level) for finding in result.findings] == [("null-is-stimulus", "note")]


def test_ten_songs_without_a_beat_seldom_show_a_tempo():
    table = noise.crossing(subject=4, stimulus=10)
    table["tempo"] = np.geomspace(56, 150, 10)[table["stimulus"]]
    studies = (noise.shuffled(np.random.default_rng(seed), 4, 10, rhythms.SECONDS) for seed in range(15))
    assert sum(miirjax.ssep(noise.as_trials(one, table)).tables["tempi"]["found"].any() for one in studies) <= 2


def test_every_harmonic_of_a_looped_rhythm_is_found():
    tones_s = 0.2 * np.flatnonzero([1, 1, 1, 0, 1, 1, 1, 0, 1, 1, 0, 0]) + 2.4 * np.arange(-1, 5)[:, None]
    signals = noise.shuffled(np.random.default_rng(0), 11, 5, 9.6)
    signals += noise.evoked(tones_s.ravel(), signals.shape[-1], 30)
    trials = noise.as_trials(signals, noise.crossing(subject=11, block=5).assign(stimulus=1))
    result = miirjax.ssep(trials, frequencies=[k / 2.4 for k in range(3, 13)], phase_locked=True)
    assert result.tables["peaks"]["significant"].tolist() == [True] * 10


@pytest.mark.parametrize("accent_uv", [0, 4])
def test_bars_are_judged_against_beats_alone(accent_uv):
    signals = noise.shuffled(np.random.default_rng(0), 6, 6, rhythms.SECONDS)
    tempi = np.linspace(135, 180, 6).round()
    for song, tempo in enumerate(tempi):
        beats_s = sounds.beats(tempo, rhythms.SECONDS)
        signals[:, song] += noise.evoked(beats_s, rhythms.SAMPLES, 4)
        signals[:, song] += noise.evoked(beats_s[::4], rhythms.SAMPLES, accent_uv)
    table = noise.crossing(subject=6, stimulus=6)
    result = miirjax.erp(noise.as_trials(signals, table.assign(tempo=tempi[table["stimulus"]], meter=4)))
    assert ("follows the bars" in result.summary) == bool(accent_uv)
    cautions = [finding.id for finding in result.findings if finding.level == "caution"]
    assert cautions == ([] if accent_uv else ["beats-alone"])


@pytest.mark.parametrize("scenario", [*responses.SCENARIOS[2:4], *rhythms.SCENARIOS[:3]], ids=lambda one: one.name)
def test_a_seeded_part_of_the_calibration(scenario):
    assert sum(scenario.run(seed, planted=False).claimed for seed in range(6)) <= 1
    assert any(scenario.run(seed, planted=True).claimed for seed in range(6))
