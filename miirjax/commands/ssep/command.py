"""Steady-state responses: peaks in the spectrum at the beat's multiples, at named frequencies, or anywhere."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np
import pandas as pd

from miirjax.analysis import spectra
from miirjax.analysis.mixing import centred_trial, short_window
from miirjax.analysis.peaks import Heard, Outcome, scanned
from miirjax.analysis.spectra import Spectra, SsepSettings
from miirjax.analysis.tagging import listener_amplitudes
from miirjax.commands.ssep.outcome import ssep_result
from miirjax.errors import InputError
from miirjax.inputs.columns import beats_a_bar, known_median, positive_numbers, without_samples
from miirjax.inputs.cutting import Cue, filtered, from_onset, resolve_cue
from miirjax.inputs.opening import Data
from miirjax.inputs.sounds import Audio, audio_fingerprint, find_sounds, require_audio
from miirjax.inputs.stream import Reader, stimulus_readers
from miirjax.options import SsepOptions, command
from miirjax.progress import tracked
from miirjax.runs.result import Result
from miirjax.runs.run import Run, describe_data, execute, joined_descriptions
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, compare_values
from miirjax.workflow.records import analysis_settings

_RECIPES = {"default": SsepSettings(), "published": SsepSettings(high_pass_hz=None, taper=0.0, filters="published")}


@command(SsepOptions)
def ssep(data: Data, options: SsepOptions) -> Result:
    """Test each stimulus's spectrum for narrow peaks, reading one stimulus at a time."""
    if options.by is None:
        return _ssep(data, options)
    # Left to the data, the values might be averaged in different ways.
    options = dataclasses.replace(options, phase_locked=options.phase_locked is not False)
    return compare_values(data, options, Analysis("ssep", _ssep, _amplitudes))


def _amplitudes(result: Result) -> pd.DataFrame:
    """Each frequency, or multiple of the beat, as a mean over the stimuli."""
    if "amplitudes" not in result.tables:
        raise InputError("--by compares amplitudes at known frequencies. Give --frequencies, or a column `tempo`.")
    table = result.tables["amplitudes"]
    amplitude = next(name for name in table if name.startswith("amplitude_"))
    unit = amplitude.removeprefix("amplitude_")
    key, name = ("multiple", "{:g}_times_the_beat") if "multiple" in table else ("frequency_hz", "{:g}_Hz")
    scores = table.pivot_table(amplitude, "subject", key)
    return scores.rename(columns=lambda place: f"amplitude_at_{name.format(place)}_{unit}")


def _ssep(data: Data, options: SsepOptions) -> Result:
    target, phase_locked = options.target, options.phase_locked
    cue = resolve_cue(options.cue, options.recipe, published="skip")
    chosen, named = analysis_settings("ssep", _RECIPES[options.recipe], options), _frequencies(options.frequencies)
    readers = stimulus_readers(data, target, options.channels, options.where)
    heard, descriptions = [], []
    for name, read in tracked(list(readers.items()), "Averaging stimuli"):
        trials = read()
        descriptions.append(describe_data(trials))
        heard.append(_hear(name, trials, target, options.audio, cue, chosen, named))
        # Otherwise this stimulus would stay in memory while the next one is read.
        del trials
    has_tempo = any(math.isfinite(one.tempo_bpm) for one in heard)
    modes = (phase_locked,) if phase_locked is not None else (True,) if has_tempo else (True, False)

    def work(run: Run) -> Result:
        outcomes = []
        for locked in modes:
            if locked:
                found = _locked(heard, named, chosen)
            else:
                found = _unlocked(heard, list(readers.values()), named, cue, chosen)
            scans = scanned(heard, found, named, len(modes), chosen.alpha)
            outcomes.append(Outcome(locked, len(modes), found, scans))
        # With no peak either way, power is the safer assumption.
        best = max(outcomes, key=lambda o: (count := sum(map(len, o.scans)), o.locked == bool(count)))
        return ssep_result(heard, best, target, named, chosen)

    return execute(
        work,
        command="ssep",
        arguments=dataclasses.replace(options, cue=cue, frequencies=named or None).recorded(),
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint([one.sound for one in heard])},
        data=joined_descriptions(descriptions),
        out=options.out,
    )


def _frequencies(given: Sequence[float] | None) -> list[float]:
    try:
        return [] if given is None else sorted({float(hz) for hz in np.atleast_1d(given)})
    except ValueError:
        raise InputError(f"--frequencies takes numbers in Hz, such as 40,45, not {given}.") from None


def _ready(trials: Trials, cue: Cue, chosen: SsepSettings) -> Trials:
    """From the onset, and without drift unless the data have been filtered already."""
    trials = from_onset(trials, cue)
    if chosen.high_pass_hz is None or (trials.provenance.get("band_hz") or [None])[0]:
        return trials
    return filtered(trials, (chosen.high_pass_hz, None))


def _hear(
    name: str, trials: Trials, target: str, audio: Audio, cue: Cue, chosen: SsepSettings, named: list[float]
) -> Heard:
    sounds, _ = find_sounds(trials, target, audio, cue)
    if audio is not None:
        require_audio(sounds, trials, audio)
    tempi = positive_numbers(trials.table, "tempo", trials.source)
    ready = _ready(trials, cue, chosen)
    average = spectra.average(ready, chosen)
    probe = spectra.spectra_of([average.signal[:1]], {"": np.ones(1)}, trials.sfreq, chosen)
    for hz in named:
        if not (math.isfinite(hz) and len(probe.near(hz, chosen.tolerance))):
            low, high = probe.hz[probe.testable[[0, -1]]]
            raise InputError(
                f"{hz:g} Hz cannot be tested in {target} {name} of {trials.source}: only {low:.3g} to {high:.3g} Hz "
                "have neighbouring bins on both sides. Change --frequencies, or lower neighbours with --set."
            )
    meter = known_median(beats_a_bar(trials.table))
    heard = Heard(name, without_samples(trials), tempi, meter, sounds[0], average, short_window(trials))
    if expected_hz := heard.expected_hz(named):
        return dataclasses.replace(heard, amplitudes=listener_amplitudes(ready, expected_hz, chosen))
    return heard


def _locked(heard: list[Heard], named: list[float], chosen: SsepSettings) -> list[Spectra]:
    groups = [one.average.repeats for one in heard]

    def of_average(place: int, one: Heard) -> Spectra:
        filters = spectra.locked_filters(groups, place, chosen)
        return spectra.spectra_of([one.average.signal], filters, one.layout.sfreq, chosen, one.expected_hz(named))

    return [of_average(place, one) for place, one in enumerate(heard)]


def _unlocked(
    heard: list[Heard], readers: list[Reader], named: list[float], cue: Cue, chosen: SsepSettings
) -> list[Spectra]:
    filters = spectra.power_filters([one.average.repeats for one in heard], heard[0].layout.channels, chosen)

    def of_trials(one: Heard, read: Reader) -> Spectra:
        trials = _ready(read(), cue, chosen)
        span = spectra.window(trials, chosen)
        signals = (centred_trial(trials, row, *span) for row in range(len(trials)))
        return spectra.spectra_of(signals, filters, trials.sfreq, chosen, one.expected_hz(named))

    return [of_trials(one, read) for one, read in zip(heard, tracked(readers, "Averaging power"), strict=True)]
