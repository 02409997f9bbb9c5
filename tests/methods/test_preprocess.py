import numpy as np
import pytest

import miirjax
from miirjax import DataWarning, InputError, Trials, methods
from tests.toys import evoked


def uneven():
    """Trials with a cue, whose length gives their stimulus away, filled up with zeros."""
    trials = evoked()
    lengths = np.where(trials.table["stimulus"] == "a", 64, 48)
    signals = trials.signals * (np.arange(64) < lengths[:, None, None])
    return trials.replace(signals=signals, lengths=lengths, table=trials.table.assign(cue_s=0.125))


@pytest.mark.parametrize(
    "options", [{}, {"recipe": "published"}, {"cue": "keep", "settings": {"band_hz": [1, 12], "duration_s": 0.5}}]
)
def test_the_signals_are_those_that_decode_fits(options, no_figures):
    trials = uneven()
    ready = methods.preprocess(trials, **options)
    result = miirjax.decode(trials, target="stimulus", method="raw+template", **options)
    model = result.fitted("raw+template", group="P1", fold=0)
    np.testing.assert_array_equal(ready.signals, model.preprocess(trials))
    assert (ready.lengths == ready.signals.shape[2]).all()
    assert ready.table.equals(trials.table)


def test_no_trace_of_the_length_is_left_even_if_the_zeros_are_not_declared():
    trials = uneven()
    with pytest.warns(DataWarning, match="count as padding"):
        ready = methods.preprocess(trials.replace(lengths=None))
    all_short = trials.replace(signals=trials.signals[..., :48], lengths=None)
    np.testing.assert_array_equal(ready.signals, methods.preprocess(all_short).signals)
    np.testing.assert_allclose(np.square(ready.signals).mean(axis=(1, 2)), 1, rtol=1e-5)
    np.testing.assert_array_equal(trials.signals, uneven().signals)


def test_one_short_trial_is_warned_of():
    with pytest.warns(DataWarning, match="cut to the shortest, 0.25 s"):
        methods.preprocess(evoked().replace(lengths=[16] + 31 * [64]))


@pytest.mark.parametrize(
    ("trials", "options", "message"),
    [
        (np.zeros((2, 2, 8)), {}, "takes Trials"),
        (Trials(np.full((2, 2, 8), np.nan), 8), {}, "NaN"),
        (evoked(), {"recipe": "best"}, "recipe"),
        (evoked(), {"settings": {"sfreq": [16, 32]}}, "one value"),
        (evoked(), {"settings": {"costs": 1}}, "costs"),
    ],
)
def test_bad_input_is_refused(trials, options, message):
    with pytest.raises(InputError, match=message):
        methods.preprocess(trials, **options)
