"""`decode --over-time`."""

import dataclasses

import numpy as np

from miirjax.analysis.over_time import plan_test, time_course
from miirjax.commands.decode.default_split import with_split
from miirjax.commands.decode.design import require_plain, run_folds, with_repetitions
from miirjax.evaluation.confounds import check_labels, check_windows
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.design import describe_design
from miirjax.evaluation.findings import Finding
from miirjax.evaluation.foreign_channels import carrying_the_result
from miirjax.evaluation.overlap import require_separate
from miirjax.evaluation.sharing import shared_by
from miirjax.evaluation.splits import Fold, encode_classes
from miirjax.inputs.columns import without_samples
from miirjax.inputs.cutting import common_window, cue_seconds, onset_seconds, resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data, open_trials
from miirjax.methods.over_time import OverTimeSettings, as_moments, offsets_dominate
from miirjax.options import DecodeOptions
from miirjax.report import over_time as report
from miirjax.report.content import Verdict, p_text
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute
from miirjax.workflow.headline import held_out_text, judged
from miirjax.workflow.records import analysis_settings

COMMAND = "decode --over-time"


def decode_over_time(data: Data, options: DecodeOptions) -> Result:
    require_plain(options, "--over-time", "a linear discriminant of the channels at each moment")
    target = options.target
    cue = resolve_cue(options.cue, options.recipe)
    chosen = analysis_settings(COMMAND, OverTimeSettings(), options)
    selected, noisy = screened(open_trials(data, options.channels, options.where, options.out), options.mask_noisy)
    encode_classes(selected, target)
    design = describe_design(selected, target, options.units)
    window_s = options.window or common_window(selected, cue)
    options = with_split(selected, dataclasses.replace(options, cue=cue), design)
    folds = run_folds(selected, options)
    moments = with_repetitions(as_moments(selected, cue, window_s, chosen), options)
    require_separate(selected, folds, onset_seconds(selected, cue) + window_s[0], window_s[1] - window_s[0])
    bare = without_samples(selected)

    def folds_for(labels: np.ndarray) -> list[Fold]:
        return run_folds(bare.replace(table=bare.table.assign(**{target: labels})), options)

    def work(run: Run) -> Result:
        plan = plan_test(moments, design, folds, folds_for, chosen.permutations, options.seed)
        course = time_course(moments, design, plan, run.fleet)
        findings = [
            *check_labels(design, shared_by(folds, design)),
            *check_windows(design, moments.lengths / moments.sfreq, cue_seconds(moments) * (cue == "keep")),
            *carrying_the_result(moments, target, folds),
            *noisy,
            *_notes(course, offsets_dominate(moments)),
        ]
        tested = f"Clusters of moments were tested by {course.null}. {report.EDGES} " if course.null else ""
        result = Result(
            f"Decoding of {target} over time",
            summary=f"{tested}Held out: {held_out_text(folds)}. {design.sentence()}",
            tables=report.tables(course),
            charts=report.charts(course),
            findings=findings,
            record={"moment_s": 1 / moments.sfreq, "window_s": window_s, "null": course.null},
        )
        return with_verdicts(result, [_verdict(course, target, findings)])

    return execute(
        work,
        command=COMMAND,
        arguments=options.recorded(),
        settings=dataclasses.asdict(chosen),
        data=describe_data(selected),
        out=options.out,
        devices=options.devices,
        in_flight=options.in_flight,
    )


def _verdict(course: report.TimeCourse, target: str, findings: list[Finding]) -> Verdict:
    best = course.curve.argmax()
    figures = (
        f"chance {100 * course.chance:.1f}%; the highest moment, which luck raises, has "
        f"{100 * course.curve[best]:.1f}% at {1000 * course.times_s[best]:.0f} ms"
    )
    return judged(
        course.p <= SIGNIFICANCE,
        findings,
        claim=f"{target} can be decoded at some moments",
        denial=f"{target} is not shown to be decodable at any moment",
        figures=f"{p_text(course.p)}; {figures}" if course.null else figures,
    )


def _notes(course: report.TimeCourse, drifts: bool) -> list[Finding]:
    notes = []
    if not course.null:
        evidence = "The labels belong to so few songs, blocks or listeners that no shuffle of them can reach p = 0.05."
        notes.append(Finding("no-test", evidence, "The curve is only a description."))
    if report.significant(course.along_curve, course.times_s.shape)[course.times_s < 0].any():
        evidence = "A significant cluster reaches back to before the sound."
        remedy = "A high-pass spreads a late response to earlier moments. Or the class can be foreseen, or drifts."
        notes.append(Finding("before-the-sound", evidence, remedy, "note"))
    if drifts:
        evidence = "The trials differ more in their level than they vary in time, which can hide a response."
        remedy = "Cut trials that begin before the sound, for a baseline, or filter them: --set band_hz=0.5-0."
        notes.append(Finding("no-baseline", evidence, remedy, "note"))
    return notes
