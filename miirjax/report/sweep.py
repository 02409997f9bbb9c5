"""The tables, charts and findings of frame classifiers."""

import dataclasses
import warnings
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.errors import listing
from miirjax.evaluation.accuracy import uneven
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold
from miirjax.methods.frames.autoencoders import Reconstruction
from miirjax.report.content import Boxes, Chart, Heatmap, Lines, Table
from miirjax.trials import Trials

_LEVELS = {"frame": "frames", "channel": "channels", "trial": "one"}

# The paper's two-class frame accuracy in percent, as means over its 13 subjects.
_PAPER = {"A": 61.1, "B": 58.1, "C": 61.7, "D": 51.7, "E": 60.8, "F": 52.0, "G": 62.0, "H": 64.0, "I": 69.5, "J": 72.2}


class FirstLayer(NamedTuple):
    """One fit's first weights. The bins of a spectrum are `bin_hz` apart; that is None for a waveform, at `sfreq`."""

    fit: str
    weights: Float[np.ndarray, "step bin filter"]
    sfreq: float
    bin_hz: float | None


@dataclasses.dataclass(frozen=True)
class SweepOutcome:
    """What is kept of one named model.

    Attributes:
        models: One row per fitted model, with its validation accuracy and whether it was chosen.
        trials: One row per chosen model and tested trial: class codes, and accuracy at every level.
        scores: For each row of `trials`, the mean output of its frames.
        votes: For each row of `trials`, the frames that were given to each class.
        losses: The chosen models' training loss by epoch; `validation` is their validation accuracy. Both are infinite
            at epochs that did not run.
    """

    name: str
    models: pd.DataFrame
    trials: pd.DataFrame
    scores: Float[np.ndarray, "row class"]
    votes: Float[np.ndarray, "row class"]
    losses: list[np.ndarray]
    validation: list[np.ndarray]
    reconstruction: Reconstruction | None
    first_layer: FirstLayer | None


def level_table(decisions: pd.DataFrame, keys: list[str], n_classes: int) -> pd.DataFrame:
    """Accuracy over frames, channels and trials; with many classes also top-3 and reciprocal rank."""
    measures = {"": "_pct"} | (
        {"_top_3": "_top_3_pct", "_reciprocal_rank": "_reciprocal_rank"} if n_classes > 3 else {}
    )
    groups = [decisions[key] for key in keys]
    columns = {}
    for level, count in _LEVELS.items():
        weight = decisions.assign(one=1)[count]
        total = weight.groupby(groups, sort=False).sum()
        for measure, ending in measures.items():
            mean = (decisions[level + measure] * weight).groupby(groups, sort=False).sum() / total
            columns[level + ending] = 100 * mean if ending.endswith("_pct") else mean
    return pd.DataFrame(columns).reset_index()


def tables(outcomes: list[SweepOutcome], decisions: pd.DataFrame, n_classes: int, like_paper: bool) -> list[Table]:
    by_subject = level_table(decisions, ["model", "subject"], n_classes)
    levels = by_subject.drop(columns="subject").groupby("model", sort=False).mean().reset_index()
    models = pd.concat([outcome.models for outcome in outcomes], ignore_index=True)
    levels.insert(1, "models", levels["model"].map(models["model"].value_counts()))
    autoencoders = {outcome.name: outcome.reconstruction for outcome in outcomes if outcome.reconstruction}
    caption = "Test accuracy as a mean over subjects, as in Table 2 of Stober, Cameron and Grahn (2014)."
    if uneven(decisions.drop_duplicates("row")["true"].to_numpy()):
        caption += " These figures favour the commonest class; the verdict rests on balanced accuracy."
    if autoencoders:
        levels["MSRE"] = levels["model"].map({name: one.msre for name, one in autoencoders.items()})
        levels["training_MSRE"] = levels["model"].map({name: one.training_msre for name, one in autoencoders.items()})
        caption += " MSRE is the first fold's autoencoder on its test frames, and training MSRE on its training frames."
    if like_paper:
        levels["published_frame_pct"] = levels["model"].str.upper().map(_PAPER)
        caption += " The published figures are from the study's own recordings, divided within trials."
    schemes = 100 * decisions.groupby("model", sort=False)[["plain", "fuzzy", "probabilistic"]].mean().dropna(axis=1)
    scored = level_table(decisions, ["model", "seed", "group", "fold"], 2)
    models = models.drop(columns=["labeling", "point", "stage", "number"]).merge(scored, how="left")
    models.loc[~models["chosen"], ["frame_pct", "channel_pct", "trial_pct"]] = np.nan
    return [
        Table("levels", "Accuracy by level", levels, caption, headline=True),
        *_grid_table(models),
        Table("subject_levels", "Accuracy by level and subject", by_subject),
        Table(
            "aggregation",
            "Trial accuracy by aggregation",
            schemes.add_suffix("_pct").reset_index(),
            "For comparison only: the scheme behind the other tables was fixed without seeing test data.",
        ),
        Table("models", "Every model", models, "Only the setting chosen on validation data is given a test score."),
    ]


def _grid_table(models: pd.DataFrame) -> list[Table]:
    if not models["setting"].any():
        return []
    grid = models.groupby(["model", "setting"], sort=False).agg(
        validation_pct=("validation_pct", "mean"), times_chosen=("chosen", "sum")
    )
    caption = "Each fold and seed takes the setting with the best frame accuracy on its own validation data."
    return [Table("grid", "Settings", grid.reset_index(), caption, headline=True)]


def findings(outcomes: list[SweepOutcome], own_optimizer: bool) -> list[Finding]:
    rate = "rate in your optimizer" if own_optimizer else "learning_rate"
    texts = {
        "diverged": ("diverged", f"Each keeps its best finite epoch, if it had one. Try a lower {rate}."),
        "one-class": ("predict one class for nearly every frame", f"Try another {rate}, or more epochs."),
    }
    found = []
    for outcome in outcomes:
        for flag, (what, remedy) in texts.items():
            flagged = outcome.models[outcome.models["flag"] == flag]
            names = [
                f"{m.group} fold {m.fold} seed {m.seed}" + (f" [{m.setting}]" if m.setting else "")
                for m in flagged.itertuples()
            ]
            if names:
                count = f"{len(names)} of {len(outcome.models)} fits of model {outcome.name}"
                found.append(Finding(flag, f"{count} {what}: {listing(names, 3)}.", remedy))
        if outcome.reconstruction and outcome.reconstruction.diverged:
            found.append(Finding("diverged", f"Pre-training of model {outcome.name} diverged.", "Lower pretrain_rate."))
    return found


def charts(outcomes: list[SweepOutcome], decisions: pd.DataFrame, n_classes: int) -> list[Chart]:
    learned = [*_reconstructions(outcomes), *_first_layers(outcomes)]
    return [_boxplots(decisions, n_classes), _learning_curves(outcomes, n_classes), *learned]


def frame_confusion(of_trials: Chart, outcomes: list[SweepOutcome]) -> Chart:
    """The chart of trials' confusions, with frames counted in their place."""
    shares = []
    for outcome in outcomes:
        counts = np.zeros((outcome.votes.shape[1],) * 2)
        np.add.at(counts, outcome.trials["true"].to_numpy(), outcome.votes)
        totals = counts.sum(axis=1, keepdims=True)
        shares.append(100 * counts / np.where(totals > 0, totals, np.nan))
    changes: dict[str, Any] = {"colour_label": "Frames of the true class (%)"}
    changes |= {"limits": (0, float(np.nanmax(shares)))} if len(shares[0]) > 4 else {}
    own: list[dict[str, Any]] = [changes | {"values": values} for values in shares]
    panels = [dataclasses.replace(panel, **one) for panel, one in zip(of_trials.panels, own, strict=True)]
    caption = "Every tested frame of every channel counts, as in Stober, Cameron and Grahn (2014)."
    return Chart("frame-confusion", "Confusion of frames", panels, caption, of_trials.columns)


def _first_layers(outcomes: list[SweepOutcome]) -> list[Chart]:
    panels = [_first_layer(outcome.name, outcome.first_layer) for outcome in outcomes if outcome.first_layer]
    caption = (
        "The first layer of each model's first fit; another fit learns other filters, in another order. Weights on "
        "a spectrum are summed over the filter's steps. A large weight can also serve to cancel noise."
    )
    return [Chart("filters", "Learned filters", panels, caption, columns=2)] if panels else []


def _first_layer(model: str, layer: FirstLayer) -> Heatmap:
    if layer.bin_hz is None:
        values, x_label, spacing = layer.weights[:, 0], "Time (ms)", 1000 / layer.sfreq
    else:
        values, x_label, spacing = layer.weights.sum(axis=0), "Frequency (Hz)", layer.bin_hz
    return Heatmap(
        title=f"Model {model}, {layer.fit}",
        values=values.T,
        rows=[str(number + 1) for number in range(values.shape[1])],
        x_range=(-spacing / 2, (len(values) - 0.5) * spacing),
        x_label=x_label,
        y_label="Filter",
        colour_label="Weight",
        centre=0,
    )


def _boxplots(decisions: pd.DataFrame, n_classes: int) -> Chart:
    commonest = decisions.groupby("true")["frames"].sum().max() / decisions["frames"].sum()
    common = {"y_label": "Frame accuracy (%)", "levels": {"Chance": 100 * max(commonest, 1 / n_classes)}}
    by_subject = level_table(decisions, ["model", "subject"], 2)
    by_fit = level_table(decisions, ["subject", "model", "seed", "fold"], 2)
    panels = [
        Boxes(
            title=title,
            x_label=key.capitalize(),
            groups={
                str(name): rows["frame_pct"].to_numpy() for name, rows in table.groupby(key, sort=key == "subject")
            },
            **common,  # type: ignore[arg-type]
        )
        for title, key, table in (
            ("A point for each subject", "model", by_subject),
            ("A point for each fit", "subject", by_fit),
        )
    ]
    return Chart("subjects", "Models and subjects", panels, columns=2)


def _learning_curves(outcomes: list[SweepOutcome], n_classes: int) -> Chart:
    ran = [np.flatnonzero(~np.isinf(losses)) for outcome in outcomes for losses in outcome.losses]
    epochs = 1 + max(numbers.max(initial=0) for numbers in ran)

    def panel(kind: str, scale: float, **axes: object) -> Lines:
        series, bands = {}, {}
        for outcome in outcomes:
            curves = np.full((len(outcome.losses), epochs), np.nan)
            for curve, values in zip(curves, getattr(outcome, kind), strict=True):
                curve[: len(values)] = np.where(np.isinf(values), np.nan, values)[:epochs]
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                low, series[outcome.name], high = scale * np.nanpercentile(curves, [25, 50, 75], axis=0)
            bands[outcome.name] = (low, high)
        return Lines(x=np.arange(1, epochs + 1), series=series, bands=bands, x_label="Epoch", **axes)  # type: ignore[arg-type]

    panels = [
        panel("losses", 1, y_label="Training loss per frame"),
        panel("validation", 100, y_label="Validation frame accuracy (%)", levels={"Chance": 100 / n_classes}),
    ]
    return Chart("learning", "Learning curves", panels, "Median and quartiles over the fits still running.", columns=2)


def _reconstructions(outcomes: list[SweepOutcome]) -> list[Chart]:
    panels = [
        Lines(
            title=f"Model {outcome.name}",
            x=np.arange(len(frame)),
            series={"Input": frame, "Reconstruction": output},
            x_label="Sample of the frame",
            y_label="Amplitude (peak = 1)",
        )
        for outcome in outcomes
        if outcome.reconstruction
        for frame, output in zip(outcome.reconstruction.frames, outcome.reconstruction.output, strict=True)
    ]
    caption = "The first, middle and last test frame of the first fold."
    return [Chart("reconstruction", "Autoencoder input and reconstruction", panels, caption)] if panels else []


def pair_map(decisions: pd.DataFrame, trials: Trials, target: str, folds: list[Fold]) -> Chart:
    """Frame accuracy for each held-out pair: one class's trials down, the other's across."""
    accuracy = level_table(decisions, ["model", "group", "fold"], 2).set_index(["model", "group", "fold"])["frame_pct"]
    labels, ids = trials.labels(target), trials.table.index
    panels = []
    for model, group in dict.fromkeys(key[:2] for key in accuracy.index):
        own = [fold for fold in folds if fold.group == group]
        down, across = (np.unique([fold.test[side] for fold in own]) for side in (0, 1))
        panels.append(
            Heatmap(
                title=f"Model {model}, subject {group}",
                values=np.reshape([accuracy[model, group, fold.name] for fold in own], (len(down), len(across))),
                rows=[str(ids[row]) for row in down],
                columns=[str(ids[row]) for row in across],
                y_label=f"Held-out trial, {labels[down[0]]}",
                x_label=f"Held-out trial, {labels[across[0]]}",
                colour_label="Frame accuracy (%)",
                limits=(0, 100),
                centre=50,
            )
        )
    return Chart(
        "pairs", "Held-out pairs", panels, "A stripe is a trial that is hard whichever its partner.", columns=2
    )
