"""From every trial's score for every sound to the result of `retrieve` or `reconstruct`."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.analysis.identification import Identifier, Listening, candidate_scores
from miirjax.audio.features import SFREQ
from miirjax.evaluation.aggregation import true_rank
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.ranking import pooled_accuracies, rank_means, top_accuracies
from miirjax.inputs.cutting import cut
from miirjax.report.content import Chart, Table
from miirjax.report.ranking import candidate_tables, pooled_chart, rank_tables
from miirjax.runs.result import Result, with_verdicts
from miirjax.workflow.assessment import assess


def ranking_result(
    title: str,
    identifier: Identifier,
    scores: Float[np.ndarray, "trial sound"],
    seed: int,
    tables: Sequence[Table],
    charts: Sequence[Chart],
) -> Result:
    """The result of a run that has scored every sound for every trial, with the run's own tables and charts."""
    model, listening, folds = identifier.model, identifier.listening, identifier.folds
    trials, tested = listening.trials, identifier.tested
    candidates, subjects = candidate_scores(listening, scores, tested), trials.labels("subject")[tested]
    labels, values = trials.labels(listening.target)[tested], candidates.to_numpy()
    true = candidates.columns.get_indexer(labels)
    names = np.empty(len(trials), object)
    for fold in folds:
        names[fold.test] = fold.name
    predictions = pd.DataFrame(
        {
            "model": model,
            "seed": seed,
            "fold": names[tested],
            "trial": trials.table.index[tested],
            "subject": subjects,
            "true": labels,
            "predicted": candidates.columns[values.argmax(axis=1)],
            "rank": true_rank(values, true),
            "r": values[np.arange(len(true)), true],
        }
    )
    seen = cut(trials, 0, trials.lengths.min()) if np.ptp(trials.lengths) else trials
    assessment = assess(predictions, seen, identifier.design, folds, listening.cue, listening.recorded_sound())
    pooled = pooled_accuracies(values, true, subjects, seed)
    files = [(str(sound.label), sound.file_names, sound.offset_s) for sound in listening.sounds]
    window = f"Every trial meets {values.shape[1]} candidates over the same {listening.window / SFREQ:.3g} s."
    result = Result(
        title,
        summary=f"{assessment.summary} {window}",
        tables=[
            *assessment.tables,
            *rank_tables(top_accuracies(values, true), rank_means(values, true), pooled),
            *tables,
            *candidate_tables(files, predictions["trial"], candidates),
        ],
        charts=[*assessment.charts, pooled_chart(pooled, 100 / len(set(true))), *charts],
        predictions=predictions,
        findings=[
            *assessment.findings,
            *listening.findings,
            *_data_notes(listening),
        ],
    )
    return with_verdicts(result, assessment.verdicts)


def _data_notes(listening: Listening) -> list[Finding]:
    unheard = len(listening.sounds) - len(set(listening.heard))
    evidence = f"{unheard} of the files were heard in no trial. They compete, but chance is not lowered for them."
    return [Finding("unheard-candidates", evidence, level="note")] if unheard else []
