"""The designs of music research, from the command to its verdict."""

import json
import shutil
from pathlib import Path

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import InputError, Trials
from miirjax.commands.audit.verdict import sound_verdict, verdict
from miirjax.commands.sweep.pipeline import recorded_options, run_folds
from miirjax.inputs.noisy import screened
from miirjax.methods import Method
from miirjax.options import SweepOptions
from miirjax.report.content import Chart, Scalp
from miirjax.report.draw import draw_chart
from tests.toys import finding_ids

FORMATS = Path(__file__).parents[1] / "formats"
TEMPLATE = {"method": "raw+template"}
MAJORITY = Method(
    lambda key, signals, labels, inner: (labels[:, None] == jnp.arange(2)).sum(axis=0) * 1.0,
    lambda counts, signals: jnp.tile(counts, (len(signals), 1)),
)


def songs(own=0.0, waltzes=4):
    """Five listeners hear eight songs three times. A song may evoke a response of its `own`; its meter never does."""
    subject, song, block = np.indices((5, 8, 3)).reshape(3, -1)
    rng = np.random.default_rng(0)
    signals = rng.normal(size=(120, 4, 64)) + own * rng.normal(size=(8, 4, 64))[song]
    return Trials(
        1e-5 * signals, 64, {"subject": subject, "song": song, "block": block, "meter": 3 + (song >= waltzes)}
    )


def test_a_rare_class_is_judged_by_balanced_accuracy():
    rng, rare = np.random.default_rng(0), np.arange(300) % 6 == 0
    signals = rng.normal(size=(300, 1, 16)) + 0.45 * rare[:, None, None] * np.sin(np.arange(16))
    trials = Trials(1e-5 * signals, 64, {"tone": rare, "block": np.arange(300) // 150})
    run = miirjax.decode(trials, target="tone", **TEMPLATE)
    row = run.tables["accuracy"].iloc[0]
    assert row["accuracy_pct"] < 100 * 5 / 6
    assert row["chance_pct"] == 50 < row["low_pct"] < row["balanced_pct"] < row["high_pct"] and row["p"] < 0.001
    assert f"{row['balanced_pct']:.1f}% balanced accuracy in 300 trials, above chance" in run.summary
    audit = miirjax.audit(run, data=trials, permutations=19)
    controls = audit.tables["controls"].set_index("control")
    assert controls.loc["shuffled labels", "balanced_pct"] == pytest.approx(row["balanced_pct"])
    assert controls.loc["new trial", "p"] < 0.001
    assert audit.tables["verdict"]["verdict"][0] == "supported in part"


def test_recognising_songs_is_no_claim_about_meter():
    shared = miirjax.decode(songs(own=1), target="meter", split="leave-out:subject", **TEMPLATE)
    assert shared.tables["group"][["mean_pct", "verdict"]].iloc[0].tolist() == [
        pytest.approx(100),
        "only on known stimuli",
    ]
    remedies = {finding.id: finding.remedy for finding in shared.findings}
    assert "--split leave-out:song --pool" in remedies["shared-stimulus"]
    dots = [line for line in shared.figure("accuracy").axes[0].lines if line.get_label() == "One listener"]
    assert len(dots[0].get_ydata()) == 5
    new = miirjax.decode(songs(own=1), target="meter", split="leave-out:song", pool=True, **TEMPLATE)
    assert new.tables["group"][["over", "verdict"]].iloc[0].tolist() == ["listeners and songs", "not shown"]
    assert not finding_ids(new)


def test_an_audit_clears_a_shared_stimulus_only_by_whole_stimuli():
    controls = pd.DataFrame({"control": ["shuffled labels", "new subject", "new stimulus"], "accuracy_pct": 0})
    assert verdict(controls.assign(p=[0.4, 0.01, 0.5]), {"shared-stimulus"}, "meter", False)[0] == "confounded"
    assert verdict(controls.assign(p=0.01), {"shared-stimulus"}, "meter", False)[0] == "supported"


def test_a_classifier_that_follows_the_majority_scores_chance_on_new_songs_and_so_do_its_shuffles():
    trials, own = songs(), {"method": {"majority": MAJORITY}}
    run = miirjax.decode(trials, target="meter", split="leave-out:song", pool=True, **own)
    assert run.tables["accuracy"]["accuracy_pct"][0] == 50
    controls = miirjax.audit(run, data=trials, permutations=19, **own).tables["controls"].set_index("control")
    assert controls.loc["shuffled labels", ["chance_pct", "p"]].tolist() == [50, 1]
    assert controls.loc["new stimulus", "accuracy_pct"] == 50


def test_a_sweep_has_even_folds_unless_it_began_without():
    trials, given = songs(waltzes=3), {"target": "meter", "split": "leave-out:song", "pool": True}
    stored = recorded_options({"command": "sweep", "arguments": given, "settings": {}})
    assert {len(fold.train) for fold in run_folds(trials, SweepOptions(**given))} == {90}
    assert {len(fold.train) for fold in run_folds(trials, stored)} == {105}


def test_a_stopped_run_of_the_first_release_keeps_its_folds(tmp_path, capsys, no_figures):
    """The sample left out single trials, and trained on all 15 others."""
    shutil.copytree(FORMATS / "v1-uneven-folds", tmp_path, dirs_exist_ok=True)
    (tmp_path / "decode/results.json").unlink()
    released, trials = pd.read_csv(tmp_path / "decode/predictions.csv"), FORMATS / "v1/trials"
    arguments = json.loads((tmp_path / "decode/run.json").read_text())["arguments"]
    resumed = miirjax.decode(trials, **arguments, out=tmp_path / "decode")
    assert "resuming with 16 of 16" in capsys.readouterr().err
    assert resumed.predictions["predicted"].tolist() == released["predicted"].tolist()
    assert set(resumed.tables["fits"]["training_trials"]) == {15}
    assert set(miirjax.decode(trials, **arguments).tables["fits"]["training_trials"]) == {14}
    audit = miirjax.audit(FORMATS / "v1-uneven-folds/decode", data=trials, permutations=19, out=tmp_path / "audit")
    assert audit.tables["controls"]["accuracy_pct"][:3].tolist() == [56.25, 56.25, 68.75]
    assert audit.record["settings"]["even_controls"] is False


@pytest.mark.parametrize("average", [False, True])
def test_a_loose_electrode_is_named_and_masked_for_its_listener_alone(average):
    """Under an average reference, no channel of four can be over three times as large as the others."""
    clean, own = songs(), songs().labels("subject") == 2
    signals = clean.signals.copy()
    signals[own, 1] *= 50
    loose = clean.replace(signals=signals - average * signals.mean(axis=1, keepdims=True))
    assert not screened(clean, False)[1]
    untouched, (finding,) = screened(loose, False)
    assert untouched is loose and "ch2 of 2" in finding.evidence and "--mask-noisy" in finding.remedy
    masked, good = screened(loose, True)[0], clean.signals[own][:, [0, 2, 3]]
    assert (masked.mask == ~np.outer(own, [False, True, False, False])).all()
    np.testing.assert_allclose(
        masked.signals[own][:, [0, 2, 3]], good - average * good.mean(1, keepdims=True), atol=1e-9
    )
    np.testing.assert_array_equal(masked.signals[~own], loose.signals[~own])


def test_a_run_that_masks_noisy_channels_masks_them_in_new_trials_too():
    trials = songs(own=1)
    trials.signals[:24, 0] *= 50
    run = miirjax.decode(trials, target="meter", split="leave-out:subject", mask_noisy=True, **TEMPLATE)
    again = miirjax.predict(run, trials)
    for result in (run, again):
        assert [finding.level for finding in result.findings if finding.id == "noisy-channel"] == ["note"]
        assert result.tables["group"]["mean_pct"][0] == pytest.approx(100)


@pytest.mark.parametrize(("names", "maps"), [(["Fz", "CZ", "Pz", "T7", "T8"], 1), (["A1", "A2", "A3", "A4", "A5"], 0)])
def test_standard_names_give_a_scalp_map(names, maps):
    panel = Scalp(values=np.arange(5.0), channels=names, positions=None, colour_label="Gain")
    assert len(draw_chart(Chart("map", "Map", [panel])).axes[0].images) == maps


@pytest.mark.parametrize(
    ("p", "shifted_high", "word"),
    [
        ([0.01, 0.5], 20, "supported"),
        ([0.01, 0.01], 30, "supported"),
        ([0.01, 0.01], 60, "confounded"),
        ([0.3, 0.5], 20, "not supported"),
        ([np.nan, 0.5], 20, "undecided"),
    ],
)
def test_sounds_must_beat_both_controls(p, shifted_high, word):
    controls = {"control": ["mismatched sounds", "time-shifted sounds"], "balanced_pct": 50, "high_pct": shifted_high}
    assert sound_verdict(pd.DataFrame(controls | {"p": p}), set())[0] == word


def test_a_stored_retrieval_is_audited_on_its_own_sounds_only(tmp_path):
    run, given = FORMATS / "v1/retrieve", {"data": FORMATS / "v1/trials", "permutations": 19}
    audit = miirjax.audit(run, audio=FORMATS / "v1/audio", **given)
    assert "too few mismatches" in audit.tables["controls"]["note"][0]
    for one, other in (("8Hz", "20Hz"), ("20Hz", "8Hz")):
        shutil.copy(FORMATS / f"v1/audio/{one}.wav", tmp_path / f"{other}.wav")
    with pytest.raises(InputError, match="not the run's sounds"):
        miirjax.audit(run, audio=tmp_path, **given)


def test_real_oddballs_are_above_chance(real_data):
    run = miirjax.decode(real_data / "muse/oddball-visual.npz", target="label", split="leave-out:recording", **TEMPLATE)
    row = run.tables["accuracy"].iloc[0]
    assert row["accuracy_pct"] < 84.1 and row["p"] < 0.001
    assert run.tables["group"]["verdict"][0] == "above chance"


def test_the_real_loose_electrode_is_the_only_one_found(real_data):
    (finding,) = screened(miirjax.load(real_data / "dtu/dtu.npz"), False)[1]
    assert "T8 of S11" in finding.evidence and finding.evidence.count("times") == 1
    for name in ("muse/tones.npz", "muse/oddball-visual.npz", "ssvep/ssvep.npz", "cvep/cvep.npz"):
        assert not screened(miirjax.load(real_data / name), False)[1]
