"""Reconstruct a sound's envelope from time-lagged EEG, and identify the sound by it."""

import dataclasses
import re
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import Any, Literal

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float

from miirjax.audio.beats import track_beats
from miirjax.audio.features import beat_envelope, envelope, onset_strength, shaped_noise
from miirjax.audio.files import RATE_HZ, write_audio
from miirjax.commands import identification
from miirjax.commands.columns import positive_numbers
from miirjax.commands.identification import SFREQ, Listening
from miirjax.commands.inputs import MUSIC_BAND_HZ, Cue, Data, open_trials, resolve_cue
from miirjax.commands.ranking import ranking_result
from miirjax.commands.sounds import Audio, audio_fingerprint
from miirjax.dsp.lags import within
from miirjax.errors import InputError
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import make_folds, rows_by_value
from miirjax.linear import ridge
from miirjax.linear.components import principal_components, scatter
from miirjax.progress import tracked
from miirjax.report.content import Chart, Lines, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import Overrides, Recipe, override, setting
from miirjax.trials import Where

_PENALTIES = np.logspace(-2, 4, 7, dtype=np.float32)
_MOST_PANELS = 12


@dataclasses.dataclass(frozen=True)
class ReconstructSettings:
    decoder: Literal["pooled", "trial"] = "pooled"
    feature: Literal["envelope", "onsets", "beats"] = "envelope"
    band_hz: tuple[float, float] = setting((1.0, 8.0), above=0)
    first_lag_s: float = 0.0
    last_lag_s: float = 0.375
    components: int | None = setting(None, least=1)
    penalty: float | None = setting(None, least=1e-3)
    duration_s: float | None = setting(None, least=1)


_RECIPES = {"default": ReconstructSettings(), "published": ReconstructSettings("trial", band_hz=MUSIC_BAND_HZ)}


def reconstruct(
    data: Data,
    *,
    audio: Audio = None,
    target: str = "stimulus",
    split: str | None = None,
    pool: bool = False,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    recipe: Recipe = "default",
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    out: Out = None,
) -> Result:
    """Reconstruct held-out trials' envelopes by ridge regression. `out/audio` gets each stimulus's as shaped noise.

    Args:
        audio: A folder with a file named after each stimulus. Other files in it are further candidates.
        target: The column that names what each trial heard.
        split: `leave-out:COLUMN`. By default the song and its other versions are held out.
        pool: Fit one decoder on all subjects instead of one for each.
        seed: For the noise and the draws of trials to pool; nothing else is random.
    """
    cue = resolve_cue(cue, recipe, published="skip")
    chosen, trials = override(_RECIPES[recipe], settings), open_trials(data, channels, where)
    if (chosen.components or 0) > len(trials.channels):
        raise InputError(f"components must be at most the {len(trials.channels)} channels of {trials.source}.")
    listening = identification.open_listening(trials, target, audio, cue, chosen.duration_s)
    # The EEG follows the sound, so the decoder looks ahead.
    lags = identification.lag_range(-chosen.last_lag_s, -chosen.first_lag_s, listening)
    folds = make_folds(listening.trials, split or f"leave-out:{identification.song_column(listening)}", pool)
    jobs = identification.jobs(listening, folds)
    require_separate(trials, folds)

    def work(run: Run) -> Result:
        curves = [_feature(listening, n, chosen) for n in tracked(range(len(listening.sounds)), "Audio features")]
        eeg = identification.scaled_eeg(listening, chosen.band_hz)
        shared: dict[str, Any] = {
            "eeg": eeg.signals,
            "lengths": eeg.lengths,
            "heard": listening.heard,
            "features": identification.scaled_features(curves, chosen.band_hz, eeg.signals.shape[2]),
            "penalties": _PENALTIES if chosen.penalty is None else np.array([chosen.penalty]),
        }
        if chosen.decoder == "trial":
            fit = _FitTrial(lags, chosen.components)
            shared["decoders"] = run.fleet.map(fit, shared, range(len(eeg)), stage="trials", label="Trial decoders")
        fitted = run.fleet.map(
            _Decode(lags, chosen.components, listening.window), shared, jobs, stage="folds", label="Decoding folds"
        )
        averages = _averages(listening, identification.by_trial(folds, fitted["estimates"]), shared["features"])
        if run.folder:
            _write_sounds(run.folder / "audio", averages, seed, trials.simulated)
        choices = {"group": [f.group for f in folds], "fold": [f.name for f in folds], "penalty": fitted["penalty"]}
        return ranking_result(
            f"Reconstruction of the {chosen.feature}",
            f"{chosen.decoder}-ridge",
            listening,
            folds,
            identification.by_trial(folds, fitted["scores"]),
            seed,
            [Table("folds", "The penalty chosen inside each fold's training trials", pd.DataFrame(choices))],
            [_chart(averages, target)],
        )

    arguments = {"audio": audio, "target": target, "split": split, "pool": pool, "channels": channels, "where": where}
    return execute(
        work,
        command="reconstruct",
        arguments=arguments | {"recipe": recipe, "cue": cue, "settings": settings, "seed": seed},
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(listening.sounds)},
        data=describe_data(trials),
        out=out,
    )


def _feature(listening: Listening, place: int, chosen: ReconstructSettings) -> Float[np.ndarray, "1 time"]:
    sound, wave, trials = listening.sounds[place], listening.waves[place], listening.trials
    if chosen.feature != "beats":
        return envelope(wave, SFREQ)[None] if chosen.feature == "envelope" else onset_strength(wave, SFREQ)
    tempi = positive_numbers(trials.table, "tempo", trials.source)[listening.heard == place]
    if not sound.beats_s and not np.isfinite(tempi).any():
        raise InputError(
            f"Tracking the beats of {sound.path} needs its tempo. Add a column 'tempo' in BPM, or take the file out of "
            "--audio if no trial heard it."
        )
    beats_s = np.array(sound.beats_s) if sound.beats_s else track_beats(wave, np.nanmedian(tempi))
    return beat_envelope(beats_s, int(np.ceil(len(wave) * SFREQ / RATE_HZ)), SFREQ)[None]


def _examples(shared: dict[str, Any], rows: Array) -> tuple[Array, Array, Array]:
    """The EEG, features and lengths of some trials; row -1 is an empty trial."""
    lengths = jnp.where(rows >= 0, shared["lengths"][rows], 0)
    inside = within(lengths, shared["eeg"].shape[2])[..., None, :]
    return shared["eeg"][rows] * inside, shared["features"][shared["heard"][rows]] * inside, lengths


def _in_components(fit: Any, eeg: Float[Array, "... channel time"], count: int | None) -> tuple[ridge.Ridge, Any]:
    """Call `fit` on the leading principal components, and express its decoder in channels."""
    if count is None:
        return fit(eeg)
    filters = principal_components(scatter(eeg.reshape(-1, *eeg.shape[-2:])), count).filters
    model, rest = fit(jnp.einsum("ck,...ct->...kt", filters, eeg, precision="highest"))
    batch = model.weights.shape[:-2]
    weights = jnp.matmul(model.weights.reshape(*batch, -1, count), filters.T, precision="highest")
    return model._replace(weights=weights.reshape(*batch, -1, 1)), rest


@dataclasses.dataclass(frozen=True)
class _FitTrial:
    """One trial's own decoder at every penalty."""

    lags: range
    components: int | None

    def __call__(self, shared: dict[str, Any], row: Array) -> ridge.Ridge:
        eeg, feature, length = _examples(shared, row)

        def fit(inputs: Array) -> tuple[ridge.Ridge, None]:
            products = jax.tree.map(lambda a: a[None], ridge.trial_products(inputs, feature, length, self.lags))
            moments = ridge.covariances(ridge.pool(products, jnp.ones(1)))
            return jax.lax.map(partial(ridge.solve, moments), shared["penalties"]), None

        return _in_components(fit, eeg, self.components)[0]


@dataclasses.dataclass(frozen=True)
class _Decode:
    """Fit a fold's decoder, or average its training trials' own, and apply it to the test trials."""

    lags: range
    components: int | None
    window: int

    def __call__(self, shared: dict[str, Any], job: dict[str, Array]) -> dict[str, Array]:
        eeg, features, lengths = _examples(shared, job["inner"])
        if "decoders" in shared:
            model, scores = self._average(shared["decoders"], job["inner"], (eeg, features, lengths))
        else:
            fit = partial(ridge.search, y=features, lengths=lengths, penalties=shared["penalties"], lags=self.lags)
            model, scores = _in_components(fit, eeg, self.components)
        # Cut first: what follows the window must not show which trials go on.
        tested = shared["eeg"][job["test"], :, : self.window]
        estimates = jax.lax.map(lambda trial: ridge.predict(model, trial, self.lags)[0], tested)
        candidates = shared["features"][:, 0, : self.window]
        return {
            "scores": jax.lax.map(lambda trial: ridge.correlation(trial, candidates, self.window), estimates),
            "estimates": estimates,
            "weights": model.weights,
            "penalty": shared["penalties"][jnp.nanargmax(scores)],
        }

    def _average(
        self, decoders: ridge.Ridge, inner: Array, examples: tuple[Array, Array, Array]
    ) -> tuple[ridge.Ridge, Float[Array, " penalty"]]:
        used = inner >= 0
        sums = jax.tree.map(lambda a: jnp.einsum("fn,fn...->f...", used.astype(a.dtype), a[inner]), decoders)
        others = jax.tree.map(lambda a: a.sum(axis=0) - a, sums)
        by_fold = jax.lax.map(lambda fold: partial(ridge.held_out, lags=self.lags)(*fold), (others, *examples))
        scores = by_fold.mean(axis=0, where=used.any(axis=1)[:, None])
        return jax.tree.map(lambda a: a.sum(axis=0)[jnp.nanargmax(scores)] / used.sum(), sums), scores


def _averages(
    listening: Listening, estimates: Float[np.ndarray, "trial time"], features: Float[np.ndarray, "sound 1 time"]
) -> dict[str, Float[np.ndarray, "2 time"]]:
    """For each stimulus, the standardised means of its trials' features and reconstructions."""
    pairs = np.stack([features[listening.heard, 0, : listening.window], estimates], axis=1)

    def standard(curves: np.ndarray) -> np.ndarray:
        return (curves - curves.mean(axis=-1, keepdims=True)) / curves.std(axis=-1, keepdims=True).clip(1e-30)

    groups = rows_by_value(listening.trials.labels(listening.target))
    return {label: standard(standard(pairs[rows]).mean(axis=0)) for label, rows in groups.items()}


def _write_sounds(folder: Path, averages: dict[str, np.ndarray], seed: int, simulated: bool) -> None:
    for number, (label, (_, estimate)) in enumerate(averages.items(), 1):
        name = f"{number:02d}-" + re.sub(r"[^\w+-]", "_", label)[:80] + "-simulated" * simulated
        write_audio(folder / f"{name}.wav", shaped_noise(estimate, SFREQ, seed))


def _chart(averages: dict[str, np.ndarray], target: str) -> Chart:
    panels = [
        Lines(
            title=f"{target} {label}: r = {(pair[0] * pair[1]).mean():.2f}",
            x=np.arange(pair[:, : round(10 * SFREQ)].shape[1]) / SFREQ,
            series=dict(zip(("Audio", "Reconstruction"), pair[:, : round(10 * SFREQ)], strict=True)),
            x_label="Time (s)",
            y_label="Standard deviations",
        )
        for label, pair in list(averages.items())[:_MOST_PANELS]
    ]
    caption = f"Means over each stimulus's held-out trials; at most {_MOST_PANELS} stimuli and ten seconds are drawn."
    return Chart("reconstructions", "Audio and its reconstruction", panels, caption, columns=2)
