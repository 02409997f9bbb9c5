"""Every public function of dsp, losses and linear takes leading axes, and works under jit, vmap and grad."""

import inspect
from functools import partial

import jax
import jax.numpy as jnp
import librosa
import numpy as np
import pytest
from scipy import signal, special

from miirjax import InputError, Trials, dsp, linear, losses
from miirjax.inputs.cutting import filtered

BATCH = (2, 3)
RNG = np.random.default_rng(0)


def noise(*shape):
    return RNG.standard_normal((*BATCH, *shape)).astype(np.float32)


def covariances():
    signals = noise(3, 20)
    return signals @ signals.mT / 20


X, TRIALS, SCORES, LABELS = noise(48), noise(4, 3, 16), noise(4), RNG.integers(0, 4, BATCH)
LENGTHS = RNG.integers(10, 17, (*BATCH, 4))
TWO = np.float32([0.1, 10])

# The function, and its arguments that have leading axes. The gradient is taken of the first.
CASES = {
    "dsp.frames": (partial(dsp.frames, size=8, hop=3), X),
    "dsp.stft": (partial(dsp.stft, window=16, hop=4), X),
    "dsp.spectrogram": (partial(dsp.spectrogram, window=16, hop=4), X),
    "dsp.spectrogram centred": (partial(dsp.spectrogram, window=16, hop=4, scale="centred"), X),
    "dsp.power_spectrum": (dsp.power_spectrum, X),
    "dsp.band_pass": (partial(dsp.band_pass, sfreq=16, low_hz=2, high_hz=6), X),
    "dsp.resample": (partial(dsp.resample, sfreq=16, new_sfreq=12), X),
    "dsp.fourier_tempogram": (partial(dsp.fourier_tempogram, sfreq=16, tempi_bpm=[60, 90, 120], window_s=1), X),
    "losses.squared_hinge": (losses.squared_hinge, SCORES, LABELS),
    "losses.softmax_cross_entropy": (losses.softmax_cross_entropy, SCORES, LABELS),
    "losses.softmax_hinge": (losses.softmax_hinge, SCORES, LABELS),
    "losses.reconstruction_error": (losses.reconstruction_error, SCORES, noise(4)),
    "losses.triplet": (losses.triplet, SCORES, noise(4), noise(4)),
    "linear.covariance": (linear.covariance, TRIALS),
    "linear.repetition_covariances": (linear.repetition_covariances, TRIALS, RNG.integers(-1, 2, (*BATCH, 4))),
    "linear.principal_components": (partial(linear.principal_components, n_components=2), covariances()),
    "linear.correlated_components": (
        partial(linear.correlated_components, n_components=2, shrinkage=0.1),
        covariances(),
        covariances() / 4,
    ),
    "linear.forward_model": (linear.forward_model, noise(3, 2), covariances()),
    "linear.correlation": (linear.correlation, X, noise(48), RNG.integers(20, 49, BATCH)),
    "linear.fit_ridge": (
        lambda x, y, penalty, lengths: linear.fit_ridge(x, y, 16, lags_s=(0, 0.1), penalty=penalty, lengths=lengths),
        TRIALS,
        noise(4, 1, 16),
        np.exp(noise()),
        LENGTHS,
    ),
    "linear.fit_banded_ridge": (
        partial(linear.fit_banded_ridge, sfreq=16, folds=[0, 0, 1, 1], bands=[0, 0, 1], lags_s=(0, 0.1), penalties=TWO),
        TRIALS,
        TRIALS[..., :1, :] + np.sin(np.arange(16, dtype=np.float32)),
    ),
    "linear.predict_ridge": (
        lambda x, model, lengths: linear.predict_ridge(model, x, lengths=lengths),
        TRIALS,
        linear.LaggedRidge(noise(2, 3, 1), noise(1), range(2), 16),
        LENGTHS,
    ),
    "linear.fit_moments": (lambda x: linear.fit_moments(x, np.arange(12) % 2, 2), noise(12, 3, 2)),
    "linear.accuracy_over_time": (
        lambda weights, decoder, x: linear.accuracy_over_time(decoder, x, np.arange(4) % 2, weights),
        noise(4),
        linear.MomentDecoder(noise(2, 2, 3), noise(2, 2)),
        TRIALS,
    ),
    "linear.fit_regression": (lambda x, y: linear.fit_regression(x, y, np.arange(12) % 2, 2), noise(12, 3), noise(12)),
    "linear.intersubject_correlation": (linear.intersubject_correlation, noise(3, 16), noise(16) > -1),
}


def at(index, tree):
    return jax.tree.map(lambda leaf: np.asarray(leaf)[index], tree)


def assert_close(got, wanted):
    jax.tree.map(partial(np.testing.assert_allclose, rtol=1e-3, atol=1e-4, equal_nan=False), got, wanted)


def test_every_public_function_has_a_case():
    modules = {"dsp": dsp, "losses": losses, "linear": linear}
    public = {f"{home}.{name}": getattr(module, name) for home, module in modules.items() for name in module.__all__}
    assert {case.split()[0] for case in CASES} == {name for name, value in public.items() if not inspect.isclass(value)}


@pytest.mark.parametrize("name", CASES)
def test_leading_axes_jit_and_vmap_equal_a_loop_and_the_gradient_is_the_slope(name):
    function, *arguments = CASES[name]
    whole, mapped = jax.jit(lambda *a: (function(*a), jax.vmap(function)(*a)))(*arguments)
    for index in np.ndindex(BATCH):
        plain = function(*at(index, arguments))
        assert_close(at(index, whole), plain)
        assert_close(at(index, mapped), plain)

    first, *rest = at((0, 0), arguments)
    direction = np.random.default_rng(1).standard_normal(first.shape).astype(np.float32)

    def total(step):
        parts = jax.tree.leaves(function(first + step * direction, *rest))
        return sum((part.real.ravel() * jnp.cos(jnp.arange(part.size))).sum() for part in parts)

    measure = jax.jit(jax.value_and_grad(total))
    (below, _), (_, slope), (above, _) = (measure(step) for step in (-1e-3, 0.0, 1e-3))
    assert abs(slope) > 1e-3
    assert float(slope) == pytest.approx(float(above - below) / 2e-3, rel=0.02, abs=2e-3)


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("dsp")])
def test_a_silent_channel_has_a_finite_gradient(name):
    assert np.isfinite(jax.jit(jax.grad(lambda x: CASES[name][0](x).real.sum()))(0 * X[0, 0])).all()


def test_a_spectrogram_of_volts_is_librosas():
    volts = 1e-6 * X[0, 0]
    power = np.abs(librosa.stft(volts, n_fft=16, hop_length=4, center=False).T) ** 2
    np.testing.assert_allclose(dsp.spectrogram(volts, 16, 4, scale="power"), power, rtol=1e-3)
    np.testing.assert_allclose(dsp.spectrogram(volts, 16, 4), librosa.power_to_db(power, amin=1e-30), atol=0.01)


def test_filters_are_those_of_the_commands_and_do_not_wrap_round():
    trials = Trials(X + 100, 16)
    assert_close(dsp.band_pass(trials.signals, 16, 2, 6), filtered(trials, (2, 6)).signals)
    assert_close(dsp.resample(trials.signals, 16, 12), filtered(trials, sfreq=12).signals)
    ramp = np.linspace(0, 1, 48, dtype=np.float32)
    wanted = signal.sosfiltfilt(signal.butter(4, 6, fs=16, output="sos"), ramp, padtype="even")
    np.testing.assert_allclose(dsp.band_pass(ramp, 16, None, 6), wanted, atol=5e-3)


def test_a_class_that_is_ruled_out_changes_neither_loss_nor_gradient():
    scores = np.array([0.5, -1, -np.inf], np.float32)
    loss, gradient = jax.value_and_grad(losses.softmax_cross_entropy)(scores, 1)
    assert_close((loss, gradient), (-special.log_softmax(scores)[1], special.softmax(scores) - [0, 1, 0]))
    assert losses.softmax_cross_entropy(scores, 2) == np.inf


@pytest.mark.parametrize("loss", [losses.squared_hinge, losses.softmax_cross_entropy, losses.softmax_hinge])
def test_labels_broadcast_and_minus_one_costs_nothing(loss):
    labels = np.array([[2], [-1]])
    each, gradient = loss(SCORES, labels), jax.grad(lambda scores: loss(scores, labels).sum())(SCORES)
    assert_close(each[0], loss(SCORES[0], np.full(3, 2)))
    assert each[0].all() and not each[1].any() and not gradient[1].any()


def test_the_triplet_loss_is_a_squared_hinge_on_dot_products():
    anchor, positive, negative = np.array([[1.0, 2.0], [3.0, 0.0], [0.0, 1.0]])
    assert [losses.triplet(anchor, positive, negative, margin=margin) for margin in (0.5, 1, 4)] == [0, 0, 9]


def test_covariances_ignore_offsets_and_what_labels_are_called():
    signals = TRIALS[0, 0] - TRIALS[0, 0].mean(axis=-1, keepdims=True)
    assert_close(linear.covariance(signals + 5), np.cov(np.hstack(signals), bias=True))
    within, between = linear.repetition_covariances(signals + 5, np.array([21, -1, 21, -1]))
    assert_close(within, np.cov(np.hstack(signals[::2]), bias=True))
    assert_close(between, (signals[0] @ signals[2].T + signals[2] @ signals[0].T) / 32)


def test_ridge_is_least_squares_on_the_lagged_design_whatever_the_unit_and_padding():
    x, y, lengths = TRIALS[0, 0], TRIALS[0, 1, :, :1], LENGTHS[0, 0]
    xs, ys = ([t[:, :n] - t[:, :n].mean(1, keepdims=True) for t, n in zip(s, lengths, strict=True)] for s in (x, y))
    design = np.hstack([np.vstack([np.pad(t, ((0, 0), (lag, 2 - lag)))[:, :-2] for lag in range(3)]) for t in xs]).T
    centred, target = design - design.mean(axis=0), np.hstack(ys).T
    penalty = 0.5 * np.hstack(xs).var() * len(design)
    weights = np.linalg.solve(centred.T @ centred + penalty * np.eye(9), centred.T @ target)

    inside = np.arange(16) < lengths[:, None]
    volts = np.where(inside[:, None], 1e-6 * x, np.nan)
    model = linear.fit_ridge(volts, y, 16, lags_s=(0, 0.1), penalty=0.5, lengths=lengths)
    assert model.lags_s.tolist() == [0, 1 / 16, 2 / 16]
    assert_close(1e-6 * model.weights, weights.reshape(3, 3, 1))
    assert_close(linear.predict_ridge(model, volts, lengths=lengths)[:, 0][inside], (centred @ weights)[:, 0])


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: dsp.frames(X, 49, 1), "size must be at most the 48 samples"),
        (lambda: dsp.frames(X, 8, 0), "hop must be a whole number"),
        (lambda: dsp.stft(X), "window must be at most the 48 samples"),
        (lambda: dsp.spectrogram(X, 16, bins=10), "at most the 9 bins"),
        (lambda: dsp.spectrogram(X, 16, scale="decibel"), "Did you mean 'decibels'"),
        (lambda: dsp.power_spectrum(X, 10), "taper is a share"),
        (lambda: dsp.band_pass(X, 16, 9, None), "below 8 Hz"),
        (lambda: dsp.resample(X, 16, 0.1), "leave none"),
        (lambda: dsp.resample(X[..., :0], 16, 8), "must have samples"),
        (lambda: dsp.fourier_tempogram(X, 16, tempi_bpm=[600]), "up to 480"),
        (lambda: losses.squared_hinge(SCORES[0], np.zeros((3, 1), int)), "one class number an example"),
        (lambda: losses.softmax_cross_entropy(SCORES, np.zeros(2, int)), "one class number an example"),
        (lambda: losses.triplet(SCORES, SCORES, X), "share their last axis"),
        (lambda: linear.covariance(X[0]), r"signals \(..., trial, channel, time\), not \(3, 48\)"),
        (lambda: linear.principal_components(np.eye(3), 4), "at most the 3 channels"),
        (lambda: linear.fit_ridge(TRIALS, TRIALS[..., :8], 16), "The shapes must be"),
        (lambda: linear.fit_ridge(TRIALS, TRIALS, 16, lags_s=(0, 500)), "within the trials' 1 s"),
        (lambda: linear.correlation(X, SCORES), "equally many samples"),
    ],
)
def test_bad_sizes_are_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
