"""Each platform's form of an operation, run on the CPU against NumPy."""

import jax
import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view

from miirjax import dsp, platforms
from miirjax.dsp.spectra import frames_at

each_platform = pytest.mark.parametrize("platform", ["cpu", "gpu", "tpu"])


@each_platform
@pytest.mark.parametrize(("size", "hop"), [(7, 3), (3, 5), (4, 4), (20, 1)])
def test_frames(platform, size, hop):
    signals = np.arange(46, dtype=np.float32).reshape(2, 23)
    with platforms.tuned_for(platform):
        found = dsp.frames(signals, size, hop)
    np.testing.assert_array_equal(found, sliding_window_view(signals, size, axis=1)[:, ::hop])


@each_platform
@pytest.mark.parametrize(("n_bins", "size"), [(1, 1), (1, 100), (1, 220), (3, 5)])
def test_windows_from_places_on_the_device(platform, n_bins, size):
    steps = np.arange(700 * n_bins, dtype=np.float32).reshape(700, n_bins)
    starts = np.array([0, 1, 127, 128, 213, 700 - size])
    with platforms.tuned_for(platform):
        found = frames_at(steps, starts, size)
    np.testing.assert_array_equal(found, steps[starts[:, None] + np.arange(size)])


@each_platform
def test_items_are_added_to_their_rows(platform):
    totals = np.ones((4, 2), np.float32)
    rows = np.array([3, 0, 3])
    items = np.arange(6, dtype=np.float32).reshape(3, 2)
    with platforms.tuned_for(platform):
        found = jax.jit(platforms.add_rows)(totals, rows, items)
    np.add.at(totals, rows, items)
    np.testing.assert_array_equal(found, totals)


def test_a_function_that_was_traced_for_one_platform_is_traced_again_for_another():
    told = jax.jit(lambda: platforms.for_tpu())
    assert not told()
    with platforms.tuned_for("tpu"):
        assert told()
    assert not told()
