import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import InputError
from miirjax.commands.audit.verdict import verdict
from tests.toys import SMALL, finding_ids, tones

SHORT = SMALL | {"stft_window": 32, "stft_hop": 32, "max_sfreq": 400}


def audited(trials, target, **arguments):
    run = miirjax.sweep(trials, target=target, **arguments)
    result = miirjax.audit(run, data=trials, permutations=19)
    return run, result.tables["controls"].set_index("control"), result.tables["verdict"].iloc[0]


def one_subject(confound, order):
    settings = {"duration_s": 8, "channels": 2, "order": order}
    trials = miirjax.simulate("rhythm", subjects=1, effect=0, confounds=[confound], settings=settings)
    return trials.replace(table=trials.table.assign(third=trials.table["order"] % 3))


@pytest.mark.slow
def test_a_real_effect_in_a_randomised_design_passes_and_missing_checks_are_named():
    _, controls, outcome = audited(tones(), "tone", split="leave-out:block", settings=SMALL)
    assert outcome["verdict"] == "supported in part"
    assert outcome["reasons"].endswith("Not checked: new stimulus, before the stimulus.")
    assert controls.loc["shuffled labels", "p"] == 0.05
    assert 35 < controls.loc["shuffled labels", "chance_pct"] < 65
    assert (controls.loc[["new trial", "new block", "new subject"], "accuracy_pct"] > 90).all()
    assert controls.loc["early against late", "p"] > 0.05


@pytest.mark.slow
def test_planted_drift_passes_for_culture_and_is_exposed():
    settings = SHORT | {"filters": (8, 4), "epochs": 12}
    trials = one_subject("order", "real")
    run, controls, outcome = audited(trials, "culture", split="leave-out:third", settings=settings)
    assert run.tables["accuracy"]["p"][0] < 0.01
    assert "order-confound" in finding_ids(run)
    assert outcome["verdict"] == "confounded"
    assert "cannot tell culture from slow drift" in outcome["reasons"]
    assert controls.loc["early against late", "accuracy_pct"] > 60


@pytest.mark.slow
@pytest.mark.optimised
def test_planted_trial_fingerprints_fail_on_new_trials():
    settings = SHORT | {"stft_window": 64, "filters": (20, 10), "epochs": 20}
    run, controls, outcome = audited(one_subject("trial", "random"), "culture", settings=settings)
    assert run.tables["levels"]["frame_pct"][0] > 60
    assert controls.loc["new trial", "p"] > 0.05
    assert "identity of a trial" in outcome["reasons"]


@pytest.mark.slow
def test_control_windows_find_a_label_that_is_only_in_the_cue(cli, tmp_path):
    trials = tones(subjects=1, per_class=16, seconds=6)
    signals = tones(subjects=1, per_class=16, seconds=6, effect=0).signals
    signals[..., 128:256] = trials.signals[..., 128:256]
    trials.replace(signals=signals, start_s=-2, table=trials.table.assign(cue_s=2.0)).save("data")
    miirjax.sweep(
        "data", target="tone", split="leave-out:block", cue="keep", settings=SMALL | {"epochs": 15}, out="run"
    )
    status, output = cli("audit", "run", "--permutations", "19")
    assert status == 0, output
    result = miirjax.load_run(tmp_path / "run" / "audit")
    p = result.tables["controls"].set_index("control")["p"]
    assert p["cue only"] < 0.01 < min(p["music only"], p["before the stimulus"])
    assert "cannot tell tone from the cue" in result.tables["verdict"]["reasons"][0]
    with pytest.raises(InputError, match="not the run's data"):
        miirjax.audit("run", data=trials)
    assert "takes a run of sweep" in cli("audit", "run/audit")[1]


@pytest.mark.slow
def test_shuffles_of_a_cross_trial_run_get_their_own_pairs():
    trials = tones(subjects=1, per_class=4)
    run = miirjax.cross_trial(trials, target="tone", settings=SMALL)
    row = miirjax.audit(run, data=trials, permutations=19).tables["controls"].iloc[0]
    assert row["accuracy_pct"] == pytest.approx(run.tables["accuracy"]["accuracy_pct"][0])
    assert row["chance_pct"] < 70 < row["accuracy_pct"]


@pytest.mark.slow
def test_controls_run_whatever_the_duration_and_the_constraints(tmp_path):
    trials = tones(subjects=1, seconds=2)
    trials.replace(start_s=-0.5, table={"stimulus": trials.labels("tone"), "order": range(16)}).save(tmp_path / "data")
    likeness = pd.DataFrame(np.eye(2), ["8Hz", "20Hz"], ["8Hz", "20Hz"])
    settings = {"duration_s": 1, "epochs": 1, "triplets": 20, "batch_size": 20, "inner_folds": 2}
    options = {"method": "sce+template", "similarity": likeness, "settings": settings}
    run = miirjax.decode(tmp_path / "data", target="stimulus", **options)
    moved = (tmp_path / "data").rename(tmp_path / "moved")
    with pytest.raises(InputError, match=r"no longer at.*--data"):
        miirjax.audit(run)
    p = miirjax.audit(run, data=moved, permutations=19).tables["controls"].set_index("control")["p"]
    assert p[["before the stimulus", "early against late"]].notna().all()


def test_a_control_clears_only_the_confound_that_it_tests():
    controls = pd.DataFrame({"control": ["shuffled labels", "music only", "new block"], "p": 0.01, "accuracy_pct": 0})
    assert verdict(controls, {"cue-included", "shared-trial"}, "tone", False)[0] == "supported"
    assert verdict(controls, {"cue-included", "length-confound"}, "tone", False)[0] == "confounded"


@pytest.mark.parametrize(
    ("p", "findings", "word"),
    [
        ([0.01, 0.01, 0.5], set(), "supported"),
        ([0.01, 0.01, np.nan], set(), "supported in part"),
        ([np.nan, 0.01, 0.5], set(), "undecided"),
        ([0.3, 0.01, 0.5], set(), "not supported"),
        ([0.01, 0.01, 0.01], set(), "confounded"),
        ([0.01, 0.01, 0.5], {"shared-trial"}, "supported"),
        ([0.01, np.nan, 0.5], {"shared-trial"}, "confounded"),
        ([0.01, 0.01, 0.5], {"subject-confound"}, "confounded"),
        ([0.01, 0.01, 0.5], {"length-confound"}, "confounded"),
    ],
)
def test_no_verdict_is_clean_on_a_check_that_did_not_run(p, findings, word):
    controls = pd.DataFrame(
        {"control": ["shuffled labels", "new trial", "before the stimulus"], "p": p, "accuracy_pct": 0}
    )
    assert verdict(controls, findings, "tone", within_trial=True)[0] == word
