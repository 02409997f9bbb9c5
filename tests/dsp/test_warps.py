import jax
import numpy as np
from scipy.special import logsumexp

from miirjax.dsp.warps import tolerant_match, warps_within


def test_every_warp_is_weighed_as_plain_interpolation_does():
    rng, time = np.random.default_rng(0), np.arange(100)
    candidates = rng.normal(size=(3, 100)).astype(np.float32)
    signal = np.interp((time - 2) * 1.04, time, candidates[1], 0, 0)
    warps = warps_within(3, 0.04, 100)
    match = jax.jit(lambda one: tolerant_match(lambda x: candidates @ x[0], one, warps))(signal[None])
    padded = np.arange(-1, 101), np.pad(signal, 1)
    plain = np.array([candidates @ np.interp(time / b + a, *padded) for a in warps.shifts for b in warps.tempi])
    np.testing.assert_allclose(match.score, plain.std() * logsumexp(plain / plain.std(), 0, 1 / len(plain)), atol=1e-3)
    assert (match.score.argmax(), match.shift[1], match.tempo[1]) == (1, 2, np.float32(1.04))
