import json

import flax.linen as nn
import jax
import numpy as np
import pandas as pd
import pytest

import miirjax
from miirjax.commands.decode import apply_saved, prepared, refit, run_folds
from miirjax.commands.decode.pipeline import Pipeline
from miirjax.inputs.opening import open_trials
from miirjax.methods.own_code import OwnCode
from miirjax.options import DecodeOptions
from miirjax.training.fleet import Fleet

PATTERN = np.array([1.0, 0.6, -0.4, 0.1, -0.8])
METHODS = ["corrca+template", "sce+svm", "pca+nn", "mean+cnn", "end-to-end", "dummy"]
SMALL = {"triplets": 500, "batch_size": 100, "epochs": 8, "classifier_epochs": 20, "inner_folds": 3}


def planted(effect=0.5, seed=0):
    """Two subjects hear four stimuli in four blocks, in volts, under one strong source of noise."""
    rng = np.random.default_rng(seed)
    subject, block, stimulus = np.indices((2, 4, 4)).reshape(3, -1)
    responses = np.random.default_rng(7).normal(size=(4, 1, 192))[stimulus]
    noise = rng.normal(size=(32, 5, 192)) + 3 * np.array([[1], [-1], [1], [1], [0]]) * rng.normal(size=(32, 1, 192))
    table = {"subject": [f"S{n}" for n in subject], "block": block, "stimulus": np.array([*"abcd"])[stimulus]}
    table |= {"meter": 3 + stimulus // 2, "condition": 1 + block // 3}
    return miirjax.Trials(1e-6 * (noise + effect * PATTERN[:, None] * responses), 64, table)


def accuracies(result):
    return result.tables["accuracy"].set_index("model")["accuracy_pct"]


def predicted(trials, **options):
    return list(miirjax.decode(trials, target="stimulus", **options).predictions["predicted"])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    out = tmp_path_factory.mktemp("decode") / "run"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(miirjax.Result, "_pictures", lambda _: [])
        return miirjax.decode(planted(), target="stimulus", method=METHODS, settings=SMALL, seeds=2, out=out)


@pytest.mark.slow
class TestEveryMethod:
    def test_learned_filters_find_the_response_and_its_pattern(self, run):
        assert run.record["arguments"]["split"] == "leave-out:block"
        assert len(run.predictions) == 32 * 2 * len(METHODS)
        assert accuracies(run)[["corrca+template", "sce+svm"]].min() > 90
        assert accuracies(run)["pca+nn"] < 60
        for _, rows in run.tables["filters"].query("features == 'corrca'").groupby("group"):
            assert np.corrcoef(rows["pattern"], PATTERN)[0, 1] > 0.9
        for name in ("accuracy", "filters-sce", "templates-end-to-end", "outputs-corrca"):
            assert run.figure(name).axes

    def test_test_trials_and_their_labels_change_no_model(self, run):
        options, trials = DecodeOptions.from_record(run.record), planted()
        folds = run_folds(trials, options)
        signals, codes = trials.signals.copy(), np.tile(np.arange(4), 8)
        signals[folds[0].test], other_codes = 1e3 * planted(seed=1).signals[folds[0].test], codes.copy()
        other_codes[folds[0].test] = codes[folds[0].test][::-1]
        ours, altered = (
            Pipeline(prepared(data, options), options, folds, labels[None], Fleet())
            for data, labels in ((trials, codes), (trials.replace(signals=signals), other_codes))
        )
        for model in ours.models:
            first, second = (jax.tree.leaves(one.classify(model).arrays["model"]) for one in (ours, altered))
            assert all(np.array_equal(a[0], b[0]) for a, b in zip(first, second, strict=True)), model.name
            assert not all(np.array_equal(a[1], b[1]) for a, b in zip(first, second, strict=True)), model.name

    def test_saved_models_repeat_the_runs_predictions(self, run):
        applied = apply_saved(miirjax.load_run(run.folder), planted())
        assert len(applied) == 32 * 8 * 2 * len(METHODS)
        own = applied[applied["group"] == applied["subject"]]
        both = run.predictions.merge(own, on=["model", "seed", "fold", "trial"])
        assert list(both["predicted_y"]) == list(run.predictions["predicted"])

    def test_recorded_arguments_repeat_the_run(self, run):
        arguments = json.loads((run.folder / "results.json").read_text())["arguments"]
        pd.testing.assert_frame_equal(miirjax.decode(planted(), **arguments).predictions, run.predictions)


def test_refit_is_decode_for_the_true_labels_and_chance_for_shuffled_ones():
    result = miirjax.decode(planted(), target="stimulus")
    options, codes = DecodeOptions.from_record(result.record), np.tile(np.arange(4), 8)
    shuffles = np.random.default_rng(0).permuted(np.tile(codes, (20, 1)).reshape(20, 8, 4), axis=2).reshape(20, 32)
    trials = prepared(planted(), options)
    frame = refit(trials, options, run_folds(trials, options), np.vstack([codes, shuffles]), Fleet())
    assert list(frame) == ["labeling", "model", "seed", "fold", "trial", "subject", "true", "predicted"]
    assert ["abcd"[code] for code in frame.query("labeling == 0")["predicted"]] == list(result.predictions["predicted"])
    assert 0.15 < frame.query("labeling > 0").eval("true == predicted").mean() < 0.35


def test_units_padding_and_masked_samples_change_nothing():
    trials, mask = planted(0.25), np.random.default_rng(0).random((32, 5)) > 0.1
    trials = trials.replace(mask=mask)
    padded = np.pad(
        np.where(mask[..., None], 1e6 * trials.signals, np.nan), ((0, 0), (0, 0), (0, 9)), constant_values=7
    )
    assert predicted(trials.replace(signals=padded)) == predicted(trials)


def test_neither_length_nor_cue_gives_away_the_label():
    trials, codes = planted(0), np.tile(np.arange(4), 8)
    longer = np.concatenate([trials.signals, planted(50).signals], axis=2)
    assert predicted(trials.replace(signals=longer, lengths=192 + 40 * codes)) == predicted(trials)
    cued = trials.replace(signals=np.roll(longer, 192, axis=2), lengths=None, table=trials.table.assign(cue_s=3.0))
    assert predicted(cued) == predicted(trials)


def test_rank_deficient_channels_are_decoded():
    signals = planted(1).signals[:, [0, 1, 2, 4, 4]]
    trials = planted().replace(signals=signals - signals.mean(axis=1, keepdims=True))
    assert accuracies(miirjax.decode(trials, target="stimulus", method=METHODS[:2], settings=SMALL)).min() > 90


def test_default_splits_fit_the_design():
    trials = planted(1)
    unblocked = trials.replace(table=trials.table.drop(columns="block"))
    result = miirjax.decode(unblocked, target="stimulus")
    assert (result.record["arguments"]["split"], accuracies(result).item()) == ("leave-out:repetition", 100)
    once = unblocked.replace(table=unblocked.table.assign(subject=np.arange(32) // 4))
    result = miirjax.decode(once, target="stimulus", channels=["ch5"])
    assert (result.record["arguments"]["split"], accuracies(result).item()) == ("leave-out:subject", 100)


@pytest.mark.parametrize("restarts", [False, True])
def test_repetitions_follow_the_recording_when_the_order_starts_again_in_each(restarts):
    trials = planted()
    recording = trials.labels("block")
    within = np.random.default_rng(0).permuted(np.tile(np.arange(4), (8, 1)), axis=1).ravel()
    table = trials.table.drop(columns="block").assign(
        recording=recording, order=within + 4 * recording * (not restarts)
    )
    options = DecodeOptions(target="stimulus", split="leave-out:repetition")
    folds = run_folds(trials.replace(table=table), options)
    assert [set(recording[fold.test]) for fold in folds] == [{0}, {1}, {2}, {3}] * 2


def test_features_of_one_label_serve_another_on_other_trials():
    sides = {"train": {"condition": 1}, "test": {"condition": 2}, "pool": True}
    methods = "corrca+template,corrca+template+dummy"
    result = miirjax.decode(planted(), target="meter", features_from="stimulus", method=methods, **sides)
    assert list(result.predictions["trial"].unique()) == [12, 13, 14, 15, 28, 29, 30, 31]
    assert list(result.tables["fits"]["training_trials"]) == [24, 24]
    assert list(accuracies(result)) == [100, 100]


def test_pairs_and_ratings_show_which_stimuli_are_alike(cli, tmp_path):
    trials = planted(1)
    signals = trials.signals.copy()
    signals[1::4] = planted(1, seed=1).signals[0::4]
    trials.replace(signals=signals).save(tmp_path / "data")
    (tmp_path / "ratings.csv").write_text(";d;a;b;c\nd;;1;1;1\na;;;9,5;1\nb;;;;1\nc;;;;\n")
    status, text = cli("decode", "data", "--target", "stimulus", "--pairs", "--ratings", "ratings.csv", "--out", "run")
    assert status == 0, text
    tables = miirjax.load_run(tmp_path / "run").tables
    pairs = tables["pairs"].set_index(["first", "second"])["accuracy_pct"]
    assert pairs.pop(("a", "b")) < 80 and list(pairs) == [100] * 5
    assert list(tables["ratings"]["r"]) == pytest.approx([1, 1], abs=0.02)


def test_a_subject_who_lacks_a_class_counts_towards_none_of_its_pairs():
    trials = planted()
    trials = trials.select((trials.labels("subject") == "S1") | (trials.labels("stimulus") != "a"))
    pairs = miirjax.decode(trials, target="stimulus", method="raw+template", pairs=True).tables["pairs"]
    assert list(pairs["trials"]) == [8, 8, 8, 16, 16, 16]


def test_chance_is_higher_where_each_subject_has_classes_of_their_own():
    trials = planted(effect=0)
    own = pd.Series([1, 2, "rest", "task"])[2 * (trials.labels("subject") == "S1") + trials.labels("meter") - 3]
    trials = trials.replace(table=trials.table.assign(own=own.to_numpy(), rating=range(32)))
    assert miirjax.decode(trials, target="own", method="raw+template").tables["accuracy"]["chance_pct"][0] == 50
    with pytest.raises(miirjax.InputError, match="No two trials"):
        miirjax.decode(trials, target="rating")


def test_a_similarity_matrix_gives_the_encoder_its_constraints():
    likeness = pd.DataFrame(np.eye(4), [*"abcd"], [*"abcd"])
    options = {"method": "sce+svm", "settings": SMALL, "seeds": 2}
    assert predicted(planted(0.2), similarity=likeness, **options) == predicted(planted(0.2), **options)
    flat = miirjax.decode(planted(), target="stimulus", similarity=0 * likeness, **options)
    assert "not-trained" in [finding.id for finding in flat.findings]


def test_zeros_that_pad_short_trials_do_not_give_the_label_away():
    trials = planted(effect=0)
    signals = trials.signals + 1e-4
    signals[trials.labels("meter") == 3, :, 150:] = 0
    with pytest.warns(miirjax.DataWarning, match="count as padding"):
        result = miirjax.decode(trials.replace(signals=signals), target="meter", method="raw+template")
    assert accuracies(result).item() < 75
    assert ("length-confound", "note") in [(finding.id, finding.level) for finding in result.findings]
    clicks = trials.replace(signals=np.broadcast_to(np.arange(192) % 64 == 0, signals.shape).astype(float))
    assert (open_trials(clicks).lengths == 192).all()


def test_a_classifier_that_only_names_the_commonest_class_is_flagged():
    trials = planted(effect=0.5)
    rare = trials.replace(table=trials.table.assign(rare=trials.table["stimulus"] == "a"))
    result = miirjax.decode(rare, target="rare", method="raw+svm,raw+template", settings={"costs": (1e-3,)})
    (flag,) = [finding for finding in result.findings if finding.id == "one-class"]
    assert flag.evidence.startswith("8 of 8 fits of raw+svm")


class Smoothing(nn.Module):
    """Its output is shorter than its input, and has no axis of filters."""

    @nn.compact
    def __call__(self, signals):
        return nn.Conv(1, (3,), padding="VALID", kernel_init=nn.initializers.normal(0.01))(signals.mT)[..., 0]


class Total(nn.Module):
    @nn.compact
    def __call__(self, signals):
        return nn.Dense(1)(signals).sum(axis=(1, 2))


@pytest.mark.slow
def test_an_encoder_of_ones_own_is_trained_saved_and_audited(tmp_path):
    options = {"target": "stimulus", "method": "sce+template,mean+template", "settings": SMALL}
    run = miirjax.decode(planted(), module=Smoothing(), out=tmp_path / "run", **options)
    assert accuracies(run)["sce+template"] > 90 > 60 > accuracies(run)["mean+template"]
    assert "filters" not in run.tables
    again = miirjax.predict(tmp_path / "run", planted(), module=Smoothing()).predictions
    both = run.predictions.merge(again, on=["model", "fold", "trial"])
    assert len(both) == 64 and list(both["predicted_x"]) == list(both["predicted_y"])
    with pytest.raises(miirjax.InputError, match="Pass it as module="):
        miirjax.predict(run, planted())
    options = DecodeOptions.from_record(run.record)
    trials, labels = prepared(planted(), options), np.tile(np.arange(4), (1, 8))
    refitted = refit(trials, options, run_folds(trials, options), labels, Fleet(), OwnCode(Smoothing()))
    assert ["abcd"[code] for code in refitted["predicted"]] == list(run.predictions["predicted"])


def test_trials_that_start_later_are_not_given_to_saved_models(run):
    with pytest.raises(miirjax.InputError, match=r"from 0 s after the stimulus.*start at 0\.5 s"):
        miirjax.predict(run, planted().replace(start_s=0.5))


def test_a_run_without_a_module_is_not_taken_for_one_with_it(run):
    with pytest.raises(miirjax.InputError, match="module was None and is now Smoothing"):
        miirjax.decode(planted(), **run.record["arguments"], module=Smoothing(), out=run.folder)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "sce+svn"}, "Did you mean 'svm'"),
        ({"method": "svm"}, "FEATURES\\+CLASSIFIER"),
        ({"method": "sce+svm", "where": {"block": [0, 1, 2]}}, "too few repetitions of stimulus a, b, c, d"),
        ({"method": "pca+svm", "settings": {"component": 6}}, "has 5 channels"),
        ({"method": "dummy", "target": "condition", "split": "leave-out:subject"}, "has several values"),
        (
            {"method": "raw+svm", "features_from": "meter"},
            "needs a --method with corrca or covariance or sce or spectrum",
        ),
        ({"module": Smoothing()}, "needs a method such as sce"),
        ({"module": Smoothing, "method": "sce+svm"}, "an instance of flax"),
        ({"module": Total(), "method": "sce+svm"}, "a row for each"),
        ({"split": "within-trial"}, "cannot split within-trial"),
        ({"settings": {"duration_s": 4}}, "shorter than the 4 s"),
        ({"settings": {"duration_s": [1, 2]}}, "one value for duration_s"),
        ({"train": {"block": 1}, "split": "leave-out:block"}, "no trial to train on"),
        ({"ratings": {"a": {"a": 1}}}, "one row and one column for each of b, c, d"),
        ({"ratings": pd.DataFrame(1 - np.eye(4), [*"abcd"], [*"abcd"])}, "as distances are"),
    ],
)
def test_mistakes_are_named_before_any_work(options, message, tmp_path):
    with pytest.raises(miirjax.InputError, match=message):
        miirjax.decode(planted(), **({"target": "stimulus", "out": tmp_path / "run"} | options))
    assert not (tmp_path / "run").exists()


def test_components_find_what_conditions_share():
    result = miirjax.components(planted(20), settings={"components": 2, "component": 1})
    first = result.tables["weights"].query("analysis == 'concatenated trials' and group == '1'")["component_1"]
    assert np.corrcoef(first, PATTERN)[0, 1] > 0.99
    rows = result.tables["correlations"].query("component == 1")
    assert (rows[["map_r", "same_stimulus_r"]] > 0.95).all(axis=None) and (rows["other_stimuli_r"].abs() < 0.2).all()
    assert [len(result.figure(name).axes) for name in result.figures] == [4, 4, 2, 4]


@pytest.mark.slow
def test_the_forward_model_recovers_the_pattern_of_simulated_openmiir():
    trials = miirjax.simulate("openmiir", subjects=4, settings={"sfreq": 64, "duration_s": 7})
    result = miirjax.decode(
        trials, target="stimulus", method="corrca+template,sce+template", pool=True, test={"block": 3}
    )
    patterns = result.tables["filters"].groupby("features")["pattern"]
    for features in ("corrca", "sce"):
        assert abs(np.corrcoef(patterns.get_group(features), trials.provenance["pattern"])[0, 1]) > 0.95


@pytest.mark.slow
def test_accuracy_on_real_multichannel_eeg(real_data):
    methods = "corrca+svm,sce+svm"
    found = accuracies(miirjax.decode(real_data / "cvep" / "cvep.npz", target="stimulus", method=methods))
    assert found["corrca+svm"] >= 90 and found["sce+svm"] >= 80


@pytest.mark.slow
def test_accuracy_on_the_openmiir_excerpt(real_data):
    trials = miirjax.load(real_data / "openmiir-excerpt")
    options = {"target": "stimulus", "method": "raw+svm", "split": "leave-out:subject"}
    kept, skipped = (miirjax.decode(trials, cue=cue, **options).tables["accuracy"].iloc[0] for cue in ("keep", "skip"))
    assert kept["accuracy_pct"] >= 20 and skipped["p"] < 0.001


def test_the_authors_templates_fit_our_trials(real_data):
    window = {"duration_s": 3518 / 512}
    options = DecodeOptions(target="stimulus", recipe="published", cue="keep", settings=window)
    trials = prepared(open_trials(real_data / "openmiir-excerpt"), options)
    with np.load(real_data / "openmiir-published" / "weights.npz") as weights:
        templates = weights["templates"][pd.Index(weights["test_subject"]).get_indexer(trials.labels("subject"))]
        answers = weights["stimulus"][np.einsum("nkt,nt->nk", templates, trials.signals[:, 0]).argmax(axis=1)]
    assert np.mean(answers == trials.labels("stimulus")) == pytest.approx(0.27, abs=0.015)
