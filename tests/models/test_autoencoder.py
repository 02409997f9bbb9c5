import jax
import numpy as np

from miirjax.losses import reconstruction_error, softmax_cross_entropy, squared_hinge
from miirjax.models.autoencoder import Autoencoder
from miirjax.models.perceptron import Perceptron


def test_decoders_reuse_the_encoders_weights_and_the_classifier_swaps_tanh_for_relu():
    rng = np.random.default_rng(0)
    frames, network = rng.standard_normal((5, 8), np.float32), Autoencoder((8, 4, 2))
    initial = network.init(jax.random.key(0), frames)["params"]
    assert np.abs(initial["kernel1"]).max() <= 0.5 * np.sqrt(6 / 12)
    p = {name: rng.standard_normal(value.shape, np.float32) for name, value in initial.items()}
    code = np.tanh(np.tanh(frames @ p["kernel1"] + p["bias1"]) @ p["kernel2"] + p["bias2"])
    output = np.tanh(np.tanh(code @ p["kernel2"].T + p["visible2"]) @ p["kernel1"].T + p["visible1"])
    np.testing.assert_allclose(network.apply({"params": p}, frames), output, atol=1e-5)

    p |= {"output_kernel": np.eye(2, dtype=np.float32), "output_bias": np.zeros(2, np.float32)}
    hidden = ((frames @ p["kernel1"] + p["bias1"]).clip(0) @ p["kernel2"] + p["bias2"]).clip(0)
    np.testing.assert_allclose(Perceptron(2, (4, 2)).apply({"params": p}, frames[..., None]), hidden, atol=1e-5)


def test_losses_by_hand():
    scores, labels = np.array([[0.5, -2.0, 1.0]]), np.array([0])
    np.testing.assert_allclose(squared_hinge(scores, labels), [0.25 + 0 + 4])
    np.testing.assert_allclose(softmax_cross_entropy(scores, labels), [np.log(np.exp(scores).sum()) - 0.5], rtol=1e-6)
    np.testing.assert_allclose(reconstruction_error(scores, np.zeros((1, 3))), [5.25])
