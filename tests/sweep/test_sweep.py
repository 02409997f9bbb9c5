import json

import flax.linen as nn
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax import DataWarning, InputError
from miirjax.evaluation.aggregation import rule_of_52
from miirjax.evaluation.splits import make_folds, pair_folds
from miirjax.methods.frames.artefacts import find_artefacts
from miirjax.methods.frames.configurations import PUBLISHED, configuration
from miirjax.methods.frames.division import divide, training_side
from miirjax.methods.frames.search import stretches_of
from miirjax.methods.frames.sequences import build_sequences
from miirjax.training.checkpoints import saved_models
from miirjax.training.fleet import Fleet
from tests.toys import SMALL, SMALL_FLAGS, finding_ids, tones

TRIALS = tones()
SCORES = ["score_20Hz", "score_8Hz"]


def sweep(trials=TRIALS, settings=None, **arguments):
    arguments = {"target": "tone", "split": "leave-out:block"} | arguments
    return miirjax.sweep(trials, settings=SMALL | (settings or {}), **arguments)


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    return sweep(out=tmp_path_factory.mktemp("sweep"))


def test_a_sweep_learns_and_fills_its_run_folder(run):
    assert run.tables["accuracy"].loc[0, ["trials", "accuracy_pct", "chance_pct"]].tolist() == [32, 100, 50]
    assert not run.findings
    table = pd.read_csv(run.folder / "predictions.csv")
    assert list(table.columns[:7]) == ["model", "seed", "fold", "trial", "subject", "true", "predicted"]
    assert (table["true"] == TRIALS.labels("tone")[table["trial"]]).all()
    stored = json.loads((run.folder / "results.json").read_text())
    assert {"format_version", "settings", "data", "versions", "devices", "timings", "findings"} <= set(stored)
    assert stored["settings"]["J"]["stft_hop"] == 4
    assert sorted(path.stem for path in (run.folder / "figures").iterdir()) == sorted(run.figures)


@pytest.mark.parametrize(
    ("name", "train", "scored"),
    [("A", 93, 13), ("D", 381, 61), ("F", 477, 77), ("G", 461, 61), ("H", 441, 41), ("I", 576, 76), ("J", 551, 51)],
)
def test_frames_per_channel_are_the_studys(name, train, scored):
    trials = miirjax.Trials(np.random.default_rng(0).standard_normal((2, 1, 12800)), 400)
    (fold,), settings = make_folds(trials, "within-trial"), PUBLISHED[name]
    sides = divide(fold, training_side(trials, fold, [settings]), np.arange(2), 0)
    sequences = build_sequences(trials, list(sides), settings)
    assert [sequences.frames(sequences.of(side), settings)[0] for side in sides] == [train, scored, scored]


def test_pairs_validate_on_first_eighths_or_else_on_whole_trials():
    def parts(seconds):
        trials = tones(subjects=1, seconds=seconds)
        fold = pair_folds(trials, "tone")[0]
        sides = divide(fold, training_side(trials, fold, [PUBLISHED["G"]]), trials.labels("tone") == "8Hz", 0)
        return [(side.part, len(side.rows)) for side in sides]

    assert parts(13) == [("rest", 14), ("head", 14), ("whole", 2)]
    assert parts(12) == [("whole", 12), ("whole", 2), ("whole", 2)]


def test_a_subject_scores_the_same_alone_in_other_company_in_microvolts_and_vmapped(run):
    mask = TRIALS.mask.copy()
    mask[:16, 1] = False
    lengths = np.where(np.arange(32) == 5, 511, 512)
    uneven = TRIALS.replace(signals=1e6 * TRIALS.signals, mask=mask, lengths=lengths).select(np.arange(3, 32))
    wanted = run.predictions.query("subject == 'P2'")
    got = sweep(uneven, seeds=2, in_flight=4).predictions.query("subject == 'P2'")
    np.testing.assert_allclose(got.query("seed == 0")[SCORES], wanted[SCORES], atol=1e-4)
    assert got.query("seed == 0")["trial"].tolist() == wanted["trial"].tolist()
    assert not np.allclose(got.query("seed == 1")[SCORES], wanted[SCORES], atol=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("model", "settings"),
    [("J", SMALL), ("C", {"frame": 32, "hidden": (4,), "epochs": 2, "pretrain_epochs": 1, "mask_artefacts": 0.1})],
)
def test_altering_the_test_side_changes_no_model(tmp_path, no_figures, model, settings):
    altered = TRIALS.signals.copy()
    altered[..., 448:] = 50 * altered[::-1, :, 448:] + 1e-3
    saved = []
    for name, signals in (("as-is", TRIALS.signals), ("altered", altered)):
        miirjax.sweep(
            TRIALS.replace(signals=signals), target="tone", model=model, settings=settings, out=tmp_path / name
        )
        # How the models are grouped on disk depends on when each finished.
        groups = saved_models(tmp_path / name / "checkpoints" / f"{model}-0")
        saved.append(
            {
                (key, n): a[i]
                for index, arrays in groups
                for key, a in arrays.items()
                for i, n in enumerate(index)
                if len(a)
            }
        )
    changed = {key for key in saved[0] if not np.array_equal(saved[0][key], saved[1][key])}
    assert {name.split(":")[0] for name, _ in changed} == {"test"}


def test_a_grid_is_chosen_on_validation_data_and_bad_fits_are_flagged(run):
    result = sweep(settings={"learning_rate": [1e9, 1e-6, 0.03]})
    models = result.tables["models"]
    assert set(models.query("chosen")["setting"]) == {"learning_rate=0.03"}
    assert models.query("not chosen")["trial_pct"].isna().all()
    assert set(models.query("setting == 'learning_rate=1000000000.0'")["flag"]) == {"diverged"}
    assert "Caution [diverged] 4 of 12 fits" in str(result)
    pd.testing.assert_frame_equal(result.predictions, run.predictions)


def test_pools_by_column_and_many_classes_with_softmax():
    trials = tones(subjects=4, per_class=2, hertz=(4, 12, 20, 28))
    trials = trials.replace(table=trials.table.assign(pace=np.repeat(["fast", "slow"], 16)))
    settings = {
        "output": "softmax",
        "aggregation": "probabilistic",
        "epochs": 12,
        "filters": (12, 10),
        "learning_rate": 0.1,
    }
    result = sweep(trials, settings, split="within-trial", pool="pace")
    assert result.tables["models"]["group"].tolist() == ["fast", "slow"]
    levels = result.tables["levels"].iloc[0]
    assert 50 < levels["frame_pct"] < 100 * levels["frame_reciprocal_rank"] < levels["frame_top_3_pct"]
    np.testing.assert_allclose(result.predictions.filter(like="score_").sum(axis=1), 1, atol=1e-5)
    assert "shared-trial" in finding_ids(result)


def test_the_52_percent_rule():
    assert [rule_of_52(0.519, 2), rule_of_52(np.float32(0.52), 2), rule_of_52(0.13, 24)] == ["plain", "fuzzy", "fuzzy"]


class Mine(nn.Module):
    outputs: int = 2

    @nn.compact
    def __call__(self, frames, train):
        return nn.Dense(self.outputs)(nn.Dropout(0.1, deterministic=not train)(frames.mean(axis=1)))


class Constant(nn.Module):
    @nn.compact
    def __call__(self, frames):
        return 0 * nn.Dense(2)(frames[:, 0])


def test_a_users_module_trains_and_predicts(tmp_path):
    arguments = {"target": "tone", "settings": {"stft_window": 16, "stft_hop": 4, "frame": 8, "epochs": 3}}
    result = miirjax.sweep(TRIALS, module=Mine(), out=tmp_path, **arguments)
    assert result.tables["accuracy"]["accuracy_pct"][0] > 90
    assert miirjax.predict(tmp_path, tones(seed=1), module=Mine()).tables["accuracy"]["accuracy_pct"][0] > 90
    with pytest.raises(InputError, match="module="):
        miirjax.predict(tmp_path, TRIALS)
    with pytest.raises(InputError, match="each of the 2 classes"):
        miirjax.sweep(TRIALS, module=Mine(3), **arguments)
    assert "one-class" in finding_ids(miirjax.sweep(TRIALS, module=Constant(), **arguments))


def test_saved_models_repeat_their_test_predictions_whatever_the_channel_order(run):
    swapped = TRIALS.replace(signals=TRIALS.signals[:, ::-1], channels=["CH2", "Ch1"])
    result = miirjax.predict(run.folder, swapped)
    both = run.predictions.merge(result.predictions, on=["fold", "trial"])
    assert len(both) == 32
    assert (both["predicted_x"] == both["predicted_y"]).all()
    assert (result.predictions["group"] == result.predictions["subject"]).all()
    assert "shared-trial" in finding_ids(result)


def test_predict_resamples_down_and_refuses_by_name(run):
    new = tones(subjects=3, seed=5)
    faster = new.replace(signals=new.signals.repeat(2, axis=2), sfreq=128, lengths=None)
    result = miirjax.predict(run, faster)
    assert result.tables["accuracy"]["accuracy_pct"][0] > 95
    assert finding_ids(result) == {"new-subject"}
    wider = faster.replace(table=faster.table.assign(tone=["3Hz"] * 8 + list(faster.table["tone"][8:])))
    result = miirjax.predict(run, wider)
    assert "new-class" in finding_ids(result)
    assert result.tables["accuracy"]["trials"][0] == 40
    unlabelled = miirjax.predict(run, faster.replace(table=None))
    assert unlabelled.predictions["true"].isna().all()
    with pytest.raises(InputError, match=r"32 Hz.*64 Hz"):
        miirjax.predict(run, new.replace(sfreq=32))
    with pytest.raises(InputError, match="no channel 'ch2'"):
        miirjax.predict(run, new.select(channels=["ch1"]))


def test_the_autoencoder_masks_a_burst_and_little_else():
    signals = tones(subjects=1, seconds=16).signals.copy()
    signals[3, 1, 400:500] *= 12
    trials, settings = miirjax.Trials(signals, 64), configuration("G", "default")
    settings = type(settings)(**vars(settings) | {"mask_artefacts": 0.005, "frame": 10, "frame_hop": 1})
    (fold,) = make_folds(trials, "within-trial")
    side = training_side(trials, fold, [settings])
    sequences = build_sequences(trials, [side], settings)
    whole = stretches_of(sequences, side, np.zeros(16, int), settings)
    artefacts = find_artefacts(trials, {fold: side}, settings, 0, Fleet())
    clean = artefacts.clean_stretches(fold, sequences, sequences.of(side), whole, settings)
    kept = np.concatenate([start + np.arange(frames) for start, frames in zip(clean.start, clean.frames, strict=True)])
    assert not np.isin(whole.start[7] - 128 + np.arange(400, 490), kept).any()
    assert len(kept) > 0.99 * whole.frames.sum()


def test_a_flat_channel_is_masked_with_a_warning():
    signals = np.concatenate([TRIALS.signals, np.ones((32, 1, 512))], axis=1)
    with pytest.warns(DataWarning, match="Flat signal is masked: channel ch3"):
        result = sweep(TRIALS.replace(signals=signals, channels=None, mask=None))
    assert "data-warning" in finding_ids(result)
    assert result.tables["accuracy"]["accuracy_pct"][0] == 100


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--target", "tones"], "Did you mean 'tone'"),
        (["--target", "tone", "--channels", "Cz"], "no channel 'Cz'"),
        (["--target", "tone", "--where", "tone=8Hz"], "one class only"),
        (["--target", "tone", "--where", "tone"], "NAME=VALUE"),
        (["--target", "tone", "--model", "K"], "no model 'K'"),
        (["--target", "tone", "--split", "random"], "no split 'random'"),
        (["--target", "tone", "--split", "leave-out:tone"], "one class only"),
        (["--target", "tone", "--split", "leave-out:block", "--set", "stft_hop=16"], "frame takes 12.5 s"),
        (["--target", "tone", "--set", "epoch=3"], "Did you mean 'epochs'"),
        (["--target", "tone", "--set", "epochs=many"], "whole number"),
        (["--target", "tone", "--set", "dropout=1"], "below 1"),
        (["--target", "tone", "--set", "hidden=5-3"], "no effect on model J"),
        (["--target", "tone", "--set", "frame=10"], "at least 17 steps"),
        (["--target", "tone", "--set", "aggregation=probabilistic"], "output=softmax"),
        (["--target", "tone", "--seeds", "0"], "at least 1"),
        (["--target", "tone", "--devices", "999", *SMALL_FLAGS], "--devices must be"),
        ([], "--target"),
    ],
)
def test_mistakes_end_with_status_2_before_any_work(cli, tmp_path, flags, message):
    status, output = cli("sweep", TRIALS.save(tmp_path / "data"), *flags)
    assert (status, message in output) == (2, True), output
    assert not (tmp_path / "runs").exists()


def test_nan_samples_are_named():
    signals = TRIALS.signals.copy()
    signals[7, 1, 100] = np.nan
    with pytest.raises(InputError, match=r"NaN.*channel ch2 \(trial 7\)"):
        sweep(TRIALS.replace(signals=signals))
