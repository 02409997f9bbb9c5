"""The report on ranked candidates: top-1, top-3, reciprocal rank, and accuracy with trials pooled."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from miirjax.commands.assessment import assess
from miirjax.commands.identification import SFREQ, Listening, candidate_scores
from miirjax.commands.inputs import cut
from miirjax.evaluation.aggregation import true_rank
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.splits import Fold, Rows
from miirjax.evaluation.statistics import binomial_interval, binomial_p, binomial_threshold
from miirjax.report.content import Chart, Lines, Table
from miirjax.runs.result import Result

_POOL_SIZES = (1, 2, 3, 5, 10, 15, 25, 50, 100)
_DRAWS = 200


def ranking_result(
    title: str,
    model: str,
    listening: Listening,
    folds: list[Fold],
    scores: Float[np.ndarray, "trial sound"],
    seed: int,
    tables: Sequence[Table],
    charts: Sequence[Chart],
) -> Result:
    """The result of a run that has scored every sound for every trial, with the run's own tables and charts."""
    trials, candidates = listening.trials, candidate_scores(listening, scores)
    labels, values = trials.labels(listening.target), candidates.to_numpy()
    true = candidates.columns.get_indexer(labels)
    names = np.empty(len(trials), object)
    for fold in folds:
        names[fold.test] = fold.name
    predictions = pd.DataFrame(
        {
            "model": model,
            "seed": seed,
            "fold": names,
            "trial": trials.table.index,
            "subject": trials.labels("subject"),
            "true": labels,
            "predicted": candidates.columns[values.argmax(axis=1)],
            "rank": true_rank(values, true),
            "r": values[np.arange(len(true)), true],
        }
    )
    seen = cut(trials, 0, trials.lengths.min())
    assessment = assess(predictions, seen, listening.target, folds, listening.cue)
    pooled = _pooled(values, true, trials.labels("subject"), seed)
    every_score = pd.concat([predictions["trial"], candidates.add_prefix("r ")], axis=1)
    files = [(str(sound.label), sound.path and sound.path.name, sound.offset_s) for sound in listening.sounds]
    window = f"Every trial meets {values.shape[1]} candidates over the same {listening.window / SFREQ:.3g} s."
    return Result(
        title,
        summary=f"{assessment.summary} {window}",
        tables=[
            *assessment.tables,
            *_rank_tables(predictions, values),
            Table("pooled", "Accuracy with trials pooled", pooled, _POOLED),
            *tables,
            Table("audio", "The file of each candidate", pd.DataFrame(files, columns=["candidate", "file", "from_s"])),
            Table("scores", "Correlation of each trial with each candidate", every_score),
        ],
        charts=[*assessment.charts, _pooled_chart(pooled, 100 / len(set(true))), *charts],
        predictions=predictions,
        findings=[*assessment.findings, *listening.findings, *_data_notes(listening)],
    )


_POOLED = (
    f"Correlations are summed over disjoint sets of trials of one stimulus, drawn {_DRAWS} times. The interval "
    "counts the sets of one draw, since only those are independent."
)


def _rank_tables(predictions: pd.DataFrame, values: Float[np.ndarray, "trial candidate"]) -> list[Table]:
    count, ranks = len(predictions), predictions["rank"].to_numpy()
    shares = predictions["true"].value_counts(normalize=True).to_numpy()
    rows = []
    for top in (1, 3) if values.shape[1] > 3 else (1,):
        correct, chance = int((ranks <= top).sum()), min(float(shares[:top].sum()), 1.0)
        low, high = binomial_interval(correct, count)
        rates = {"accuracy": correct / count, "low": low, "high": high, "chance": chance}
        rates["threshold"] = binomial_threshold(count, chance, 0.05)
        percents = {f"{name}_pct": 100 * rate for name, rate in rates.items()}
        rows.append({"top": top, "trials": count, **percents, "p": binomial_p(correct, count, chance)})
    means = {
        "reciprocal_rank": (1 / ranks).mean(),
        "chance": (shares / np.arange(1, len(shares) + 1)).sum(),
        "r_heard": predictions["r"].mean(),
        "r_others": (values.sum(axis=1) - predictions["r"]).mean() / (values.shape[1] - 1),
    }
    caption = "Chance is what always ranking the commonest stimuli first would score."
    return [
        Table("ranks", "Trials whose stimulus is among the first candidates", pd.DataFrame(rows), caption, True),
        Table("means", "Mean reciprocal rank and correlation", pd.DataFrame([means]), headline=True),
    ]


def _pooled(
    values: Float[np.ndarray, "trial candidate"], true: Int[np.ndarray, " trial"], subjects: np.ndarray, seed: int
) -> pd.DataFrame:
    rng, table = np.random.default_rng(seed), pd.DataFrame({"true": true, "subject": subjects})
    pools = {"one listener": ["true", "subject"]} | ({"any listeners": ["true"]} if len(set(subjects)) > 1 else {})
    rows = []
    for name, keys in pools.items():
        groups = list(table.groupby(keys).indices.values())
        # Sizes that leave stimuli out would change what chance is.
        most = min(max(len(group) for group in groups if true[group[0]] == label) for label in set(true))
        for size in sorted({size for size in _POOL_SIZES if size < most} | {most}):
            sets = np.concatenate([_draw(group, size, rng) for group in groups], axis=1)
            right = np.mean([values[draw].sum(axis=1).argmax(axis=1) == true[draw[:, 0]] for draw in sets])
            low, high = binomial_interval(right * sets.shape[1], sets.shape[1])
            rows.append((name, size, sets.shape[1], 100 * right, 100 * low, 100 * high))
    return pd.DataFrame(rows, columns=["pooled_from", "trials", "sets", "accuracy_pct", "low_pct", "high_pct"])


def _draw(rows: Rows, size: int, rng: np.random.Generator) -> Int[np.ndarray, "draw set size"]:
    count = len(rows) // size
    return rng.permuted(np.tile(rows, (_DRAWS, 1)), axis=1)[:, : count * size].reshape(_DRAWS, count, size)


def _pooled_chart(pooled: pd.DataFrame, chance_pct: float) -> Chart:
    panels = [
        Lines(
            title=f"Trials of {name}",
            x=rows["trials"].to_numpy(),
            series={"Accuracy, with its 95% interval": rows["accuracy_pct"].to_numpy()},
            bands={"Accuracy, with its 95% interval": rows[["low_pct", "high_pct"]].to_numpy().T},
            levels={"Chance": chance_pct},
            x_label="Trials pooled",
            y_label="Top-1 accuracy (%)",
            y_limits=(0, 102),
        )
        for name, rows in pooled.groupby("pooled_from", sort=False)
    ]
    return Chart("pooled", "Accuracy against the number of trials pooled", panels, _POOLED)


def _data_notes(listening: Listening) -> list[Finding]:
    unheard = len(listening.sounds) - len(set(listening.heard))
    evidence = f"{unheard} of the audio files were heard in no trial. They compete, but chance is not lowered for them."
    return [Finding("unheard-candidates", evidence, level="note")] if unheard else []
