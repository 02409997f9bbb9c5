"""`decode --regress`."""

import dataclasses

from miirjax.analysis.regression import agreement, halves, held_out_values, quantity, song_values
from miirjax.commands.decode.default_split import with_split
from miirjax.commands.decode.design import require_plain, run_folds, with_repetitions
from miirjax.commands.decode.models import FROM_THE_DATA
from miirjax.evaluation.confounds import check_labels, check_windows
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.design import Design, describe_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.foreign_channels import carrying_the_result
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import Fold
from miirjax.evaluation.unit_folds import MOST_FOLDS
from miirjax.evaluation.units import Units
from miirjax.inputs.cutting import cue_seconds, onset_seconds, resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.preprocessing import prepare
from miirjax.methods.regression import RegressionSettings
from miirjax.options import DecodeOptions
from miirjax.report import regression as report
from miirjax.report.content import p_text
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.workflow.headline import held_out_text, judged
from miirjax.workflow.records import analysis_settings

COMMAND = "decode --regress"


def decode_quantity(data: Data, options: DecodeOptions) -> Result:
    require_plain(options, "--regress", "a ridge regression on band power or on the time course")
    target = options.target
    cue = resolve_cue(options.cue, options.recipe)
    asked = analysis_settings(COMMAND, RegressionSettings(), options, FROM_THE_DATA)
    selected, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    values = quantity(selected, target)
    halved = selected.replace(table=selected.table.assign(**{target: halves(selected, target, values)}))
    design = describe_design(halved, target, options.units)
    songs = None if options.units else song_values(selected, design, values)
    if songs and songs.size <= MOST_FOLDS and not design.labelled_stretches:
        options = dataclasses.replace(options, split=options.split or f"leave-out:{songs.name}")
    options = with_split(halved, dataclasses.replace(options, cue=cue), design)
    folds = run_folds(halved, options)
    trials, used = prepare(halved, options.recipe, cue, asked, options.window)
    trials = with_repetitions(trials, options)
    require_separate(selected, folds, onset_seconds(selected, cue) + options.from_s, trials.lengths / trials.sfreq)

    def work(run: Run) -> Result:
        predictions, fits = held_out_values(trials, design, values, folds, asked, run.fleet)
        found = agreement(predictions, design, folds, trials.table.index.get_indexer(predictions["trial"]))
        findings = [
            *_check_values(design, folds, songs),
            *check_windows(design, trials.lengths / trials.sfreq, cue_seconds(trials) * (cue == "keep")),
            *carrying_the_result(trials, target, folds),
            *noisy,
        ]
        low, high = found.interval
        verdict = judged(
            low > 0 and found.r.p <= SIGNIFICANCE,
            findings,
            claim=f"The EEG predicts {target}: r = {found.r.mean:.2f}",
            denial=f"The EEG is not shown to predict {target}: r = {found.r.mean:.2f}",
            figures=f"95% interval over {found.over} {low:.2f} to {high:.2f}; {p_text(found.r.p)}; "
            f"R² = {found.r_squared:.2f} against the training mean",
        )
        owners = f"Each {songs.name} has one {target} for a listener." if songs else design.sentence()
        result = Result(
            f"Regression of {target}",
            summary=f"Held out: {held_out_text(folds)}. {owners.replace('labels', 'values')}",
            tables=report.tables(found, len(predictions), fits),
            charts=report.charts(found, predictions, target),
            predictions=predictions,
            findings=findings,
        )
        return with_verdicts(result, [verdict])

    return execute(
        work,
        command=COMMAND,
        arguments=options.recorded(),
        settings=dataclasses.asdict(used),
        data=describe_data(selected),
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
    )


def _check_values(design: Design, folds: list[Fold], songs: Units | None) -> list[Finding]:
    findings = check_labels(design, shared_by(folds, design))
    if songs is None or not songs.straddle(folds):
        return findings
    evidence = (
        f"Each {songs.name} has one {design.target} for a listener, and the models are tested on {songs.plural} that "
        "they trained on, so recognising those is enough."
    )
    shared = Finding("shared-stimulus", evidence, f"Use --split leave-out:{songs.name}.")
    return [shared, *(finding for finding in findings if finding.id != shared.id)]
