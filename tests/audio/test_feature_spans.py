"""Times without a unit that are as round as beats."""

import numpy as np
import pytest

from miirjax.audio.tracks import Events, Tracks
from miirjax.inputs.feature_spans import Heard, check_span


@pytest.mark.parametrize(("last", "doubted"), [(7.5, True), (9.5, False), (11.5, True)])
def test_round_times_are_doubted_unless_a_metronome_ends_with_the_trial(last, doubted):
    times = np.arange(0, last + 0.1, 0.5)
    tracks = Tracks("a.csv", {"onsets": Events(np.ones((1, len(times))), times)}, unit_assumed=True)
    doubts = check_span(tracks, ["onsets"], Heard(0, 10, 10))
    assert ["as round as beats" in doubt.evidence for doubt in doubts] == [True] * doubted
