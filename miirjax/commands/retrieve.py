"""Name the song that a trial heard, by a forward model that was never trained on it."""

import dataclasses
import itertools
from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jaxtyping import Array, Float, Int

from miirjax.audio.features import envelope, onset_strength
from miirjax.audio.files import Wave
from miirjax.commands import identification
from miirjax.commands.identification import SFREQ, Listening
from miirjax.commands.inputs import MUSIC_BAND_HZ, Cue, Data, open_trials, resolve_cue
from miirjax.commands.ranking import ranking_result
from miirjax.commands.sounds import Audio, audio_fingerprint
from miirjax.dsp.lags import whitened, within
from miirjax.errors import InputError
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.splits import POOLED, Fold, make_folds
from miirjax.linear.components import forward_model
from miirjax.linear.forward import Moments, choose_forward
from miirjax.linear.ridge import Ridge, centred, correlation, pool, predict, trial_products
from miirjax.progress import tracked
from miirjax.report.content import Chart, Lines, Panel, Scalp, Table
from miirjax.runs.result import Result
from miirjax.runs.run import Out, Run, describe_data, execute
from miirjax.settings import Overrides, override, setting
from miirjax.trials import Trials, Where

_PENALTIES = np.logspace(-2, 2, 9, dtype=np.float32)
_LOUDNESS_EXPONENT = 0.6
# The auditory P1, N1 and P2 are smooth waves between 50 and 250 ms.
_EVOKED_CENTRE_S, _EVOKED_SPREAD_S, _EVOKED_SMOOTHING_S = 0.15, 0.12, 0.016
_PRIORS = list(itertools.product(("free", "evoked"), ("all features", "onsets")))


@dataclasses.dataclass(frozen=True)
class RetrieveSettings:
    band_hz: tuple[float, float] = setting(MUSIC_BAND_HZ, above=0)
    first_lag_s: float = -0.1
    last_lag_s: float = 0.5
    onset_bands: int = setting(3, least=1, below=25)
    whitening_order: int = setting(8, least=0, below=SFREQ)
    components: int = setting(4, least=1)
    penalty: float | None = setting(None, above=0)
    duration_s: float | None = setting(None, least=1)


def retrieve(
    data: Data,
    *,
    audio: Audio = None,
    target: str = "stimulus",
    split: str | None = None,
    pool: bool = False,
    channels: Sequence[str] | None = None,
    where: Where | None = None,
    cue: Cue | None = None,
    settings: Overrides | None = None,
    seed: int = 0,
    out: Out = None,
) -> Result:
    """Rank candidate sounds for each trial by how well the EEG predicted from each one matches it.

    Args:
        audio: A folder with a file named after each stimulus. Other files in it are further candidates.
        target: The column that names what each trial heard.
        split: `leave-out:COLUMN`. By default the listener, the song and its other versions are all held out.
        pool: With `split`, fit one model on all subjects.
        seed: For the draws of trials to pool; nothing else is random.
    """
    chosen, cue = override(RetrieveSettings(), settings), resolve_cue(cue, "default")
    trials = open_trials(data, channels, where)
    listening = identification.open_listening(trials, target, audio, cue, chosen.duration_s)
    lags = identification.lag_range(chosen.first_lag_s, chosen.last_lag_s, listening)
    folds = _unseen_folds(listening) if split is None else make_folds(listening.trials, split, pool)
    jobs = identification.jobs(listening, folds)
    require_separate(trials, folds)

    def work(run: Run) -> Result:
        shared = _prepare(listening, chosen, lags)
        fit = _Fit(lags, min(chosen.components, len(trials.channels)))
        fitted = run.fleet.map(fit, shared, jobs, stage="forward", label="Fitting forward models")
        choices = fitted["choice"]._asdict() | {"prior": [", ".join(_PRIORS[n]) for n in fitted["choice"].prior]}
        table = pd.DataFrame({"group": [f.group for f in folds], "fold": [f.name for f in folds], **choices})
        result = ranking_result(
            "Retrieval by a forward model",
            "forward",
            listening,
            folds,
            identification.by_trial(folds, fitted["scores"]),
            seed,
            [Table("folds", "Settings chosen inside each fold's training trials", table)],
            _charts(fitted, lags, trials),
        )
        if split is None and trials.table["subject"].nunique() == 1:
            evidence = "There is one listener, so the song is unseen in training but the listener is not."
            result.findings.append(Finding("one-listener", evidence, level="note"))
        return result

    arguments = {"audio": audio, "target": target, "split": split, "pool": pool, "channels": channels, "where": where}
    return execute(
        work,
        command="retrieve",
        arguments=arguments | {"cue": cue, "settings": settings, "seed": seed},
        settings=dataclasses.asdict(chosen) | {"audio_fingerprint": audio_fingerprint(listening.sounds)},
        data=describe_data(trials),
        out=out,
    )


def _unseen_folds(listening: Listening) -> list[Fold]:
    """For each listener and song, train on the other listeners' trials of the other songs."""
    trials = listening.trials
    songs = make_folds(trials, f"leave-out:{identification.song_column(listening)}", pool=True)
    if trials.table["subject"].nunique() == 1:
        return songs
    folds = [
        Fold(POOLED, f"{one.name}+{song.name}", np.intersect1d(one.train, song.train), test)
        for one in make_folds(trials, "leave-out:subject")
        for song in songs
        if len(test := np.intersect1d(one.test, song.test))
    ]
    if not all(len(fold.train) for fold in folds):
        raise InputError(f"In {trials.source}, other listeners heard no other songs to train on. Choose a --split.")
    return folds


def _features(wave: Wave, bands: int) -> Float[np.ndarray, "feature time"]:
    loudness = envelope(wave, SFREQ).clip(0) ** _LOUDNESS_EXPONENT
    return np.vstack([loudness, np.diff(loudness, prepend=0).clip(0), onset_strength(wave, SFREQ, bands=bands)])


def _prior(shape: str, features: str, lags: range, bands: int) -> Float[np.ndarray, "column basis"]:
    """A basis for the weights: free or like an evoked response; for each feature or one for all onset bands."""
    lags_s, curves = np.array(lags) / SFREQ, np.eye(len(lags))
    if shape == "evoked":
        curves = np.exp(-0.5 * ((lags_s[:, None] - lags_s) / _EVOKED_SMOOTHING_S) ** 2)
        curves *= (
            np.exp(-0.5 * ((lags_s[:, None] - _EVOKED_CENTRE_S) / _EVOKED_SPREAD_S) ** 2)
            / np.linalg.norm(curves, axis=0).max()
        )
    start = np.diag(np.r_[np.zeros(2 + bands), 1.0])
    onsets = np.r_[0, 0, np.ones(bands), 0]
    mix = np.outer(onsets, onsets) / bands if features == "onsets" else np.eye(len(start)) - start
    return np.kron(curves, mix) + np.kron(np.eye(len(lags)), start)


def _prepare(listening: Listening, chosen: RetrieveSettings, lags: range) -> dict[str, Any]:
    """What all folds share. Each trial is whitened and reduced on its own, so none informs another."""
    trials = identification.scaled_eeg(listening, chosen.band_hz)
    curves = [_features(wave, chosen.onset_bands) for wave in tracked(listening.waves, "Audio features")]
    features = identification.scaled_features(curves, chosen.band_hz, trials.signals.shape[2])
    # A last feature marks the start, whose large response is the same for every song.
    features = np.pad(features, ((0, 0), (0, 1), (0, 0)))
    features[:, -1, 0] = np.sqrt(listening.window)
    eeg, moments = _reduce(trials.signals, trials.lengths, listening.heard, features, lags, chosen.whitening_order)
    return {
        "eeg": eeg[..., : listening.window],
        "features": features[..., : listening.window - min(lags[0], 0)],
        "moments": moments,
        "priors": np.array([_prior(*names, lags, chosen.onset_bands) for names in _PRIORS]),
        "penalties": _PENALTIES if chosen.penalty is None else np.array([chosen.penalty]),
    }


@partial(jax.jit, static_argnames=("lags", "order"))
def _reduce(
    signals: Float[Array, "trial channel time"],
    lengths: Int[Array, " trial"],
    heard: Int[Array, " trial"],
    features: Float[Array, "sound feature time"],
    lags: range,
    order: int,
) -> tuple[Float[Array, "trial channel time"], Moments]:
    def one(trial: tuple[Array, Array, Array]) -> tuple[Array, Moments]:
        signal, length, sound = trial
        eeg = whitened(signal, length, order) if order else signal
        products = trial_products(features[sound] * within(length, eeg.shape[1]), eeg, length, lags)
        return eeg, Moments(products, jnp.matmul(eeg, eeg.T, precision="highest"))

    return jax.lax.map(one, (signals, lengths, heard))


@dataclasses.dataclass(frozen=True)
class _Fit:
    lags: range
    components: int

    def __call__(self, shared: dict[str, Any], job: dict[str, Array]) -> dict[str, Any]:
        def gather(rows: Array) -> Moments:
            part, used = jax.tree.map(lambda a: a[rows], shared["moments"]), (rows >= 0).astype(jnp.float32)
            return Moments(pool(part.products, used), (used[:, None, None] * part.scatter).sum(axis=0))

        inner = jax.lax.map(gather, job["inner"])
        model, choice = choose_forward(inner, shared["priors"], shared["penalties"], self.components)
        window, features = shared["eeg"].shape[2], shared["features"]
        respond = partial(predict, Ridge(model.weights, jnp.zeros(self.components)), lags=self.lags)
        start = respond(features[0].at[:-1].set(0))[:, :window]
        expected = jax.lax.map(respond, features.at[:, -1].set(0))[..., :window]
        observed = jnp.einsum("ck,nct->nkt", model.filters, shared["eeg"][job["test"]], precision="highest") - start
        expected, observed = (centred(side, window).reshape(len(side), -1) for side in (expected, observed))
        return {
            "scores": jax.lax.map(lambda trial: correlation(trial, expected, len(trial)), observed),
            "weights": model.weights,
            "filters": model.filters,
            "pattern": forward_model(model.filters[:, :1], inner.scatter.sum(axis=0))[:, 0],
            "choice": choice,
        }


def _charts(fitted: dict[str, np.ndarray], lags: range, trials: Trials) -> list[Chart]:
    patterns = fitted["pattern"]
    signs = np.where(patterns @ patterns[0] < 0, -1, 1)[:, None]
    weights = (signs * fitted["weights"][..., 0]).mean(axis=0).reshape(len(lags), -1).T[:-1]
    names = ["Loudness", "Rise in loudness", *(f"Onsets, band {band}" for band in range(1, len(weights) - 1))]
    panels: list[Panel] = [
        Lines(
            x=1000 * np.array(lags) / SFREQ,
            series=dict(zip(names, weights, strict=True)),
            x_label="Lag of the EEG behind the sound (ms)",
            y_label="Weight (standard deviations)",
        )
    ]
    if len(trials.channels) > 1:
        pattern = (signs * patterns).mean(axis=0)
        panels.append(Scalp(values=pattern, channels=trials.channels, positions=trials.positions, colour_label="Gain"))
    caption = "The first component of the whitened EEG, averaged over folds. Onset bands run from low to high."
    return [Chart("response", "The forward model", panels, caption)]
