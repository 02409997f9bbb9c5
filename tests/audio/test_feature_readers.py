"""The same notes, written as different programs write them, are read alike or the reader says why not."""

import mido
import numpy as np
import pandas as pd
import pytest
from scipy.io import savemat

import miirjax
from miirjax.analysis.identification import open_candidates
from miirjax.options import RetrieveOptions
from miirjax.recordings.account import sentences

BPM = 72
BEATS = np.array([0, 1.5, 2.5, 3.5, 4.5, 5, 6, 7.5, 8, 9.5, 10, 11.5])
SECONDS = BEATS * 60 / BPM
SURPRISE = np.random.default_rng(0).uniform(1, 8, len(BEATS)).round(3)
PITCH = 60 + np.arange(len(BEATS)) % 5
TRIALS = miirjax.Trials(np.random.default_rng(1).normal(size=(2, 1, 640)), 64, {"stimulus": ["a", "b"]})
IDYOM = {"cpitch": PITCH, "tempo": 833333, "onset": (24 * BEATS).astype(int), "information.content": SURPRISE}


def opened(features, trials=TRIALS, **options):
    return open_candidates(trials, RetrieveOptions(features=features, **options), "skip", None)


def read(folder, suffix, write, **options):
    """Both stimuli get the same file."""
    for name in "ab":
        write(folder / f"{name}{suffix}")
    listening = opened(folder, **options)
    tracks = listening.sounds[0].tracks
    cautions = " ".join(f"{one.evidence} {one.remedy}" for one in listening.findings if one.level == "caution")
    return (
        {name: tracks.by_name[name] for name in listening.columns},
        " ".join(sentences(tracks.account.entries)),
        cautions,
    )


def table(columns, **how):
    return lambda path: pd.DataFrame(columns).to_csv(path, index=False, **how)


def midi(*tracks, ticks_per_beat=480):
    return mido.MidiFile(ticks_per_beat=ticks_per_beat, tracks=list(map(mido.MidiTrack, tracks))).save


def note(number, after, channel=0):
    return mido.Message("note_on", note=int(number), velocity=80, time=int(after), channel=channel)


NOTES = {
    "beats beside seconds": (".csv", table({"onset": BEATS, "time_s": SECONDS, "surprise": SURPRISE}), "'time_s'"),
    "beats and a tempo": (".csv", table({"Onset [beats]": BEATS, "bpm": BPM, "surprise": SURPRISE}), "beats from 0"),
    "samples and a rate": (".csv", table({"onsetSample": SECONDS * 600, "sr": 600, "x": SURPRISE}), "at 600 Hz"),
    "a row of units": (".csv", table({"onset": ["ms", *1000 * SECONDS], "x": ["-", *SURPRISE]}), "milliseconds"),
    "IDyOM as CSV": (".csv", table({"melody.name": "a", **IDYOM}), "24 ticks a beat"),
    "IDyOM as it comes": (".dat", table({"melody.name": "a", **IDYOM}, sep=" "), "72 BPM"),
    "IDyOM, converted": (".csv", table({"melody.name": "a", **IDYOM, "onset": SECONDS}), "in seconds"),
    "no headings": (".csv", table({"t": SECONDS, "x": SURPRISE}, header=False), "no headings"),
    "no headings, Excel": (
        ".xlsx",
        lambda path: pd.DataFrame([SECONDS, SURPRISE]).T.to_excel(path, header=False, index=False),
        "no headings",
    ),
    "no headings, a title": (
        ".csv",
        lambda path: np.savetxt(path, np.c_[SECONDS, SURPRISE], delimiter=",", header="Minuet in G"),
        "no headings",
    ),
    "NumPy's comment": (".txt", lambda path: np.savetxt(path, np.c_[SECONDS, SURPRISE], header="time x"), "'time'"),
    "times as an array": (".npy", lambda path: np.save(path, SECONDS), "taken for the times"),
    "notes as an array": (".npy", lambda path: np.save(path, np.c_[SECONDS, SURPRISE]), "taken for the times"),
    "arrays of notes": (".mat", lambda path: savemat(path, {"onset": SECONDS, "surprise": SURPRISE}), "'onset'"),
    "a struct in beats": (
        ".mat",
        lambda path: savemat(path, {"s": {"onset_beats": BEATS, "tempo": BPM, "x": SURPRISE}}),
        "beats",
    ),
    "SMPTE": (
        ".mid",
        midi([note(60, step) for step in np.diff(np.round(1000 * SECONDS), prepend=0)], ticks_per_beat=-6360),
        "SMPTE",
    ),
}


@pytest.mark.parametrize("kind", NOTES)
def test_notes_are_read_at_their_times_and_the_account_says_how(kind, tmp_path):
    suffix, write, statement = NOTES[kind]
    features, account, cautions = read(tmp_path, suffix, write)
    np.testing.assert_allclose(features.pop("onsets").times_s, SECONDS, atol=6e-4)
    assert [one.values[0].tolist() for one in features.values()] == [SURPRISE.tolist()] * (
        kind not in ("SMPTE", "times as an array")
    )
    assert statement in account
    assert not cautions


def test_one_file_of_idyom_holds_every_melody(tmp_path):
    """The layout is that of IDyOM 1.6 at its most detailed: quoted names, NA, and a space at the end of each line."""
    lines = [
        "dataset.id melody.id melody.name dyn cpitch barlength pulses tempo onset cpitch.60 "
        "cpitch.information.content information.content entropy "
    ]
    for number, (name, tempo) in enumerate({"a": 833333, "b": 750000, "Air, slow": 833333}.items()):
        rows = zip(PITCH, IDYOM["onset"], SURPRISE, strict=True)
        lines += [f'12 {number} "{name}" NA {p} 72 3 {tempo} {at} {1 / x} {x} {x} {x / 2} ' for p, at, x in rows]
    file = tmp_path / "12-cpitch-cpitch-nil-nil-melody-nil-10-both-nil-t-nil-c-nil-t-t-x-3.dat"
    file.write_text("\n".join(lines))
    for given in (file, tmp_path):
        listening = opened(given)
        assert list(listening.columns) == ["onsets", "information.content", "entropy"]
        assert len(listening.sounds) == 3
        np.testing.assert_allclose(listening.sounds[1].tracks.by_name["onsets"].times_s, 0.75 * BEATS)
    assert list(opened(file, use_features=["cpitch"]).columns) == ["cpitch"]
    file.write_text("\n".join(lines).replace(" 72 3 ", " 1440 3 "))
    with pytest.raises(miirjax.InputError, match="timebase is not 96"):
        opened(file)


@pytest.mark.parametrize(
    ("suffix", "write", "message"),
    [
        (".csv", table({"onset": BEATS, "time": SECONDS}), "different times in 'onset' and 'time'"),
        (".csv", table({"onset_beats": BEATS}), "Add a column 'tempo'"),
        (".csv", table({"beat": BEATS + 1, "tempo": BPM}), "from 0 or from 1"),
        (".csv", table({"sample": 44100 * SECONDS}), "rate with --features-hz"),
        (".csv", table({"melody.name": "a", **IDYOM, "tempo": "NA"}), "has no tempo"),
        (".csv", table({"n": range(12), "t": SECONDS}, header=False), "Add a row of headings"),
        (".csv", table({"onset": np.r_[0, 5, np.round(1000 * SECONDS[1:])]}), "--features-unit"),
        (".npy", lambda path: np.save(path, SURPRISE), r"one value a note(?!.*would fit)"),
    ],
)
def test_what_a_file_leaves_open_is_asked(suffix, write, message, tmp_path):
    with pytest.raises(miirjax.InputError, match=message):
        read(tmp_path, suffix, write)


def test_structs_keep_their_own_names_and_rates(tmp_path):
    slow, fast = np.sin(np.arange(640)), np.cos(np.arange(1280))
    structs = {"surprise": {"data": slow, "fs": 64}, "loudness": {"data": fast, "fs": 128}}
    features, _, _ = read(tmp_path, ".mat", lambda path: savemat(path, structs))
    assert {name: one.rate_hz for name, one in features.items()} == {"surprise": 64, "loudness": 128}
    np.testing.assert_array_equal(features["surprise"].values[0], slow)


def test_an_array_of_times_gives_the_rate_and_is_no_feature(tmp_path):
    times_s = np.arange(630) / 63
    bands = np.sin(np.outer(times_s, [1, 2, 3]))
    features, _, cautions = read(tmp_path, ".npz", lambda path: np.savez(path, times=times_s, mel=bands, sr=22050))
    assert (list(features), cautions) == (["mel"], "")
    assert features["mel"].rate_hz == pytest.approx(63)
    np.testing.assert_allclose(features["mel"].values, bands.T, atol=1e-9)
    assert "630 samples" in read(tmp_path, ".npz", lambda path: np.savez(path, mel=bands))[2]


def test_a_curve_and_notes_may_each_have_their_times():
    times_s = np.arange(500) / 50
    arrays = {"time": times_s, "loudness": np.sin(times_s), "onset_s": SECONDS, "surprise": SURPRISE}
    listening = opened({"a": arrays, "b": arrays})
    assert (list(listening.columns), listening.series) == (["loudness", "onsets", "surprise"], {"loudness"})
    with pytest.raises(miirjax.InputError, match="500 times in time, but no feature of that length"):
        opened({"a": arrays | {"loudness": times_s[1:]}, "b": arrays})


def test_impulses_called_onsets_stay_a_time_series():
    impulses = 1.0 * (np.arange(640) % 50 == 0)
    rows = pd.DataFrame({"time": np.arange(640) / 64, "onset": impulses})
    assert opened({"a": rows, "b": rows}).series == {"onset"}
    assert opened({name: {"onsets": impulses} for name in "ab"}).series == {"onsets"}
    early = opened(dict.fromkeys("ab", impulses * (np.arange(640) < 200)))
    assert "varies only from 0 to 2.34 s" in early.findings[0].evidence


@pytest.mark.parametrize("flaw", ["row", "cell", "rounding"])
def test_a_series_with_a_gap_or_rounded_times_stays_a_series(flaw, tmp_path):
    times_s = np.arange(750) / 75
    series = pd.DataFrame({"time": times_s, "loudness": 60 + np.sin(times_s)})
    flawed = {
        "row": series.drop(300),
        "cell": series.assign(loudness=series["loudness"].mask(series.index == 300)),
        "rounding": series.round({"time": 2}),
    }
    features, _, cautions = read(tmp_path, ".csv", table(flawed[flaw]))
    assert (list(features), cautions) == (["loudness"], "")
    np.testing.assert_allclose(features["loudness"].values[0], series["loudness"], atol=0.01)


def test_slow_even_rows_are_a_series_if_their_rate_is_stated(tmp_path):
    write = table({"time": np.arange(100) / 10, "tension": np.sin(np.arange(100))})
    assert "give --features-hz 10" in read(tmp_path, ".csv", write)[2]
    features, _, cautions = read(tmp_path, ".csv", write, features_hz=10)
    assert (features["tension"].rate_hz, cautions) == (pytest.approx(10), "")


def test_a_chord_has_its_highest_pitch_and_drums_have_none(tmp_path):
    piano = [mido.MetaMessage("track_name", name="Piano"), note(60, 0), note(67, 5), note(64, 0), note(72, 7675)]
    bass = [note(40, 960, channel=1), note(43, 5760, channel=1)]
    write = midi(piano, bass, [note(36, 1920, channel=9), note(42, 0, channel=9), note(36, 5760, channel=9)])
    features, account, _ = read(tmp_path, ".mid", write)
    assert features["pitch"].values.tolist() == [[67, 40, 43, 72]]
    np.testing.assert_allclose(features["onsets"].times_s, [0, 1, 7, 8])
    assert "drums" in account and "track 1 (Piano), track 2" in account
    for choice, pitches in {"piano": [67, 72], 2: [40, 43], "channel 2": [40, 43]}.items():
        assert read(tmp_path, ".mid", write, midi_tracks=choice)[0]["pitch"].values.tolist() == [pitches]
    drums = read(tmp_path, ".mid", write, midi_tracks=["3"])[0]
    assert (list(drums), drums["onsets"].times_s.tolist()) == (["onsets"], [2, 8])
    with pytest.raises(miirjax.InputError, match="no track with notes 'flute'"):
        read(tmp_path, ".mid", write, midi_tracks="flute")
    rows = pd.DataFrame({"onset_s": [0, 0, 0, 8], "Pitch": [60, 67, 64, 72]})
    assert opened({"a": rows, "b": rows}).sounds[0].tracks.by_name["Pitch"].values.tolist() == [[67, 72]]


def test_events_that_miss_most_of_the_trial_get_a_caution(tmp_path):
    for times_s in (SECONDS / 3, 7 + SECONDS / 4, 3 * SECONDS):
        assert "a.csv has events" in read(tmp_path, ".csv", table({"onset_s": times_s}))[2]


HEADINGS = {
    "s": ["onset_s", "Time (s)", "start_sec", "onsetSeconds", "seconds", "t [s]"],
    "ms": ["onset_ms", "Time (ms)", "start.ms", "Onset in milliseconds"],
    "samples": ["onset_samples", "Onset (samples)", "sample"],
    "beats": ["onset_beats", "Onset (beats)", "start_beat"],
}


def test_any_table_in_any_unit_is_right_or_the_run_says_why_not(tmp_path):
    """A table that states all that it takes, or whose user does, must be right without a word."""
    rng = np.random.default_rng(25)
    outcomes = []
    for _ in range(120):
        unit = rng.choice(list(HEADINGS))
        bpm, rate_hz = rng.integers(50, 180), rng.choice([64, 500, 44100])
        beats = np.cumsum(rng.choice([0.25, 0.5, 0.75, 1], 120))
        beats = beats[beats * 60 / bpm < 10]
        true_s = beats * 60 / bpm
        in_unit = {
            "s": true_s.round(4),
            "ms": (1000 * true_s).round(),
            "samples": (rate_hz * true_s).round(),
            "beats": beats,
        }
        stated_by = rng.choice(["heading", "option", "nobody"])
        heading = rng.choice(HEADINGS[unit] if stated_by == "heading" else ["onset", "Time", "start"])
        columns = {heading: in_unit[unit], "Überraschung": rng.uniform(1, 9, len(beats)).round(2)}
        options = {"features_unit": unit} if stated_by == "option" else {}
        scale_known = rng.random() < 0.8
        if unit == "beats" and scale_known:
            columns["tempo"] = bpm
        if unit == "samples" and scale_known:
            options["features_hz"] = rate_hz
        complete = stated_by != "nobody" and (scale_known or unit in ("s", "ms"))
        if complete and stated_by == "heading" and heading != "sample" and rng.random() < 0.3:
            columns["onset"] = beats + 4
        separator, decimal = [(",", "."), (";", ","), ("\t", "."), ("\t", ","), (";", ".")][rng.integers(5)]
        encoding = rng.choice(["utf-8", "utf-8-sig", "utf-16"])
        shuffled = {name: columns[name] for name in rng.permutation(list(columns))}
        try:
            write = table(shuffled, sep=separator, decimal=decimal, encoding=encoding)
            features, _, cautions = read(tmp_path, ".csv", write, **options)
        except miirjax.InputError as error:
            assert not complete, error
            outcomes.append("refused")
            continue
        right = np.allclose(features["onsets"].times_s, true_s, atol=0.5 / 64 + 1e-9, rtol=0)
        assert (right and not cautions) if complete else (right or cautions), (columns, options, cautions)
        np.testing.assert_array_equal(features["Überraschung"].values[0], columns["Überraschung"])
        outcomes.append("right" if right else "cautioned")
    assert set(outcomes) == {"right", "cautioned", "refused"}
