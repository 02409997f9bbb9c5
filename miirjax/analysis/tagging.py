"""Each listener's amplitude at the expected frequencies, as studies of frequency tagging report it."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
import scipy

from miirjax.analysis import spectra
from miirjax.analysis.mixing import centred_trial
from miirjax.analysis.neighbours import choose_neighbours, expected_bins
from miirjax.evaluation.splits import rows_by_value
from miirjax.trials import Trials

_NEIGHBOURS_A_SIDE = 3


def listener_amplitudes(trials: Trials, frequencies_hz: Sequence[float], chosen: spectra.SsepSettings) -> pd.DataFrame:
    """At the nearest bin, less the mean of its neighbours, and averaged over channels. Nothing is chosen by the data.

    Each listener and frequency has two rows: `locked` for the mean of their trials, and one for the mean amplitude.
    """
    start, stop = spectra.window(trials, chosen)
    hz = np.fft.rfftfreq(stop - start, 1 / trials.sfreq)
    neighbours = choose_neighbours(expected_bins(hz, frequencies_hz), chosen.neighbours or _NEIGHBOURS_A_SIDE)
    bins = {frequency: place for frequency in frequencies_hz if (place := round(frequency / hz[1])) < len(hz)}
    bins = {frequency: place for frequency, place in bins.items() if neighbours.counts[place]}
    taper = scipy.signal.windows.tukey(stop - start, chosen.taper, sym=False).astype(np.float32)
    taper *= 2 / taper.sum()
    found = []
    for listener, rows in rows_by_value(trials.labels("subject")).items():
        of_mean = np.zeros((len(trials.channels), len(hz)), np.complex64)
        of_each = np.zeros(of_mean.shape, np.float32)
        for row in rows:
            spectrum = scipy.fft.rfft(centred_trial(trials, row, start, stop) * taper)
            of_mean += spectrum
            of_each += np.abs(spectrum)
        counts = trials.mask[rows].sum(axis=0)
        for locked, sums in ((True, np.abs(of_mean)), (False, of_each)):
            amplitude = (sums[counts > 0] / counts[counts > 0, None]).mean(axis=0)
            noise = neighbours.background(amplitude[None])[0]
            found += [(listener, locked, one, amplitude[n] - noise[n], noise[n]) for one, n in bins.items()]
    return pd.DataFrame(found, columns=["subject", "locked", "frequency_hz", "amplitude", "noise"])
