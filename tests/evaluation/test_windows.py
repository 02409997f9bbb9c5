import numpy as np

from miirjax.evaluation.windows import window_marks


def test_marks_are_those_of_plain_correlations():
    rng = np.random.default_rng(0)
    expected, songs = rng.normal(size=(4, 2, 50)), np.array([0, 0, 1, 2])
    observed = 0.3 * expected[:1] + rng.normal(size=(1, 2, 50))

    def r(sound, at, against):
        sides = observed[0, :, 8 * at : 8 * at + 8], expected[sound, :, 8 * against : 8 * against + 8]
        return np.corrcoef(*((side - side.mean(axis=1, keepdims=True)).ravel() for side in sides))[0, 1]

    plain = [
        np.mean([r(0, w, w) > max(r(1, w, w), r(2, w, w)) for w in range(6)]),
        np.mean([r(0, w, w) > r(2, w, w) for w in range(6)]),
        np.mean([r(0, w, w) > r(0, w, other) for w in range(6) for other in range(6) if other != w]),
    ]
    rivals = np.array([[False, True, True, False]])
    np.testing.assert_allclose(window_marks(observed, expected, [0], rivals, songs, 8)[0], plain)
    assert np.isnan(window_marks(observed, expected, [0], rivals, songs, 50)[0, 2])
    looped = np.tile(expected[..., :10], 5)
    assert window_marks(looped[:1], looped, [0], rivals, songs, 10)[0].tolist() == [1, 1, 0.5]
