"""Seeded property tests of framing, splits, padding and aggregation."""

import jax
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from miirjax import Trials
from miirjax.dsp.spectra import count_frames
from miirjax.evaluation.aggregation import Tally, pooled, tally_frames
from miirjax.evaluation.controls import stratified_folds
from miirjax.evaluation.splits import make_folds, pair_folds
from miirjax.files import as_cell, from_cell
from miirjax.inputs.cutting import filtered
from miirjax.methods.frames.division import divide
from miirjax.methods.frames.sequences import FoldSide
from miirjax.methods.frames.stretches import Stretches, runs_at
from miirjax.platforms import tuned_for
from miirjax.training.randomness import shuffled

seeded = settings(derandomize=True, deadline=None, max_examples=40, database=None)
seeds = st.integers(0, 2**31 - 1)
jitted_runs = jax.jit(runs_at)
jitted_shuffle = jax.jit(shuffled, static_argnames="capacity")


@seeded
@given(st.integers(0, 200), st.integers(1, 50), st.integers(1, 60))
def test_frames_are_the_complete_windows(length, size, hop):
    assert count_frames(length, size, hop) == len(range(0, length - size + 1, hop))


@seeded
@given(st.lists(st.integers(0, 20), min_size=1, max_size=6), st.integers(1, 7), st.integers(1, 5))
@pytest.mark.parametrize("platform", ["cpu", "tpu"])
def test_runs_hold_every_frame_once_with_its_label(platform, counts, run_frames, hop):
    numbers = np.arange(len(counts))
    stretches = Stretches(1000 * numbers, np.array(counts), numbers).padded(8)
    with tuned_for(platform):
        runs = jitted_runs(stretches, run_frames, hop, np.arange(128))
    held = [
        (start + hop * n, label)
        for _, start, frames, label in zip(*map(np.asarray, runs), strict=True)
        for n in range(frames)
    ]
    assert held == [(1000 * number + hop * n, number) for number, count in enumerate(counts) for n in range(count)]


@seeded
@given(seeds, st.integers(1, 100))
def test_a_shuffle_is_a_permutation_whatever_the_padding(seed, count):
    tight, loose = (np.asarray(jitted_shuffle(jax.random.key(seed), count, capacity=n))[:count] for n in (100, 333))
    assert sorted(tight) == list(range(count))
    assert (tight == loose).all()
    assert (jitted_shuffle(jax.random.key(seed), count, capacity=333) == np.resize(tight, 333)).all()


@seeded
@given(seeds, st.integers(1, 3), st.integers(2, 4), st.booleans())
def test_splits_test_every_trial_and_never_train_on_it(seed, subjects, blocks, pool):
    subject, block, label = np.random.default_rng(seed).permutation(list(np.ndindex(subjects, blocks, 2)) * 2).T
    trials = Trials(np.zeros((len(label), 1, 1)), 1, {"subject": subject, "block": block, "label": label})
    by_block, pairs = make_folds(trials, "leave-out:block", pool), pair_folds(trials, "label")
    dealt = stratified_folds({"all": np.arange(len(label))}, np.arange(len(label)), label, "trial")
    for folds in (by_block, dealt):
        assert sorted(np.concatenate([fold.test for fold in folds])) == list(range(len(label)))
    assert len(pairs) == subjects * (2 * blocks) ** 2
    assert all(label[fold.test].tolist() == [0, 1] for fold in pairs)
    assert not any(set(block[fold.train]) & set(block[fold.test]) for fold in by_block)
    assert pool or all(len(set(subject[fold.train])) == 1 for fold in by_block)
    for fold in by_block + pairs[:5] + dealt:
        train, validation, test = (set(side.rows) for side in divide(fold, FoldSide(fold.train, "whole"), label, seed))
        assert not (train & validation or (train | validation) & test)
        assert set(label[list(train)]) == set(label[list(validation)]) == {0, 1}


@seeded
@given(seeds, st.integers(40, 120))
def test_padding_and_neighbours_never_change_a_filtered_trial(seed, length):
    signals = np.random.default_rng(seed).standard_normal((2, 1, 120))
    beside = filtered(Trials(signals, 64, lengths=[length, 120]), (4, 12), 32)
    signals[0, :, length:] = np.nan
    alone = filtered(Trials(signals[:1], 64, lengths=[length]), (4, 12), 32)
    np.testing.assert_array_equal(alone.signals[0], beside.signals[0, :, : length // 2])


@seeded
@given(seeds)
def test_pooled_tallies_equal_counting_frames_one_by_one(seed):
    rng = np.random.default_rng(seed)
    scores = rng.integers(-2, 3, (6, 4, 5)).astype(np.float32)
    real, owner = rng.random((6, 4)) < 0.7, rng.integers(0, 3, 6)
    owners, sums = pooled(Tally(*map(np.asarray, tally_frames(scores, owner, real, False))), owner)
    for place, label in enumerate(owners):
        frames = scores[owner == label][real[owner == label]]
        ranks = np.array([1 + np.argsort(-frame, kind="stable").tolist().index(label) for frame in frames])
        assert sums.plain[place].tolist() == np.bincount(frames.argmax(axis=1), minlength=5).tolist()
        assert sums.fuzzy[place].tolist() == frames.sum(axis=0).tolist()
        logs = frames - np.log(np.exp(frames).sum(axis=1, keepdims=True))
        np.testing.assert_allclose(sums.probabilistic[place], logs.sum(axis=0), atol=1e-4)
        np.testing.assert_allclose(
            [sums.top_3[place], sums.reciprocal_rank[place]], [sum(ranks <= 3), sum(1 / ranks)], 1e-5
        )


@seeded
@given(st.text("'=+-@a1 ", max_size=5))
def test_text_survives_its_protection_from_spreadsheets(text):
    assert from_cell(as_cell(text)) == text
    assert not as_cell(text).startswith(("=", "@"))
