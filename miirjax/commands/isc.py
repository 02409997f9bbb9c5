"""Inter-subject correlation: how alike the listeners' responses to the same music are."""

import dataclasses
from functools import partial

import pandas as pd

from miirjax.analysis import intersubject
from miirjax.errors import InputError, listing
from miirjax.evaluation.controls import SIGNIFICANCE
from miirjax.evaluation.findings import Finding
from miirjax.inputs.columns import without_samples
from miirjax.inputs.cutting import cue_seconds, resolve_cue
from miirjax.inputs.noisy import screened
from miirjax.inputs.opening import Data
from miirjax.inputs.stream import Reader, stimulus_readers
from miirjax.methods.intersubject import IscSettings
from miirjax.options import IscOptions, command
from miirjax.progress import tracked
from miirjax.recordings.electrodes import not_electrodes
from miirjax.report import intersubject as report
from miirjax.report.content import Verdict, p_text
from miirjax.runs.result import Result, with_verdicts
from miirjax.runs.run import Run, describe_data, execute, joined_descriptions
from miirjax.trials import Trials
from miirjax.workflow.comparison import Analysis, compare_values
from miirjax.workflow.headline import judged
from miirjax.workflow.records import analysis_settings


@command(IscOptions)
def isc(data: Data, options: IscOptions) -> Result:
    """Correlate listeners' EEG in correlated components of held-out songs, reading one song at a time."""
    if options.by is None:
        return _isc(data, options)
    return compare_values(data, options, Analysis("isc", _isc, _scores, pooled=True))


def _isc(data: Data, options: IscOptions) -> Result:
    if options.seed < 0:
        raise InputError(f"--seed must not be negative, but is {options.seed}.")
    target = options.target
    cue = resolve_cue(options.cue, "default")
    chosen = analysis_settings("isc", IscSettings(), options)
    readers = stimulus_readers(data, target, options.channels, options.where)
    heard = []
    descriptions = []
    findings: dict[str, Finding] = {}
    for name, read in tracked(list(readers.items()), "Reading songs"):
        trials, noisy = screened(read(), options.mask_noisy)
        descriptions.append(describe_data(trials))
        again = partial(_read_again, read, options.mask_noisy)
        heard.append(intersubject.hear(name, trials, again, len(readers) == 1, cue, chosen))
        layout = without_samples(trials)
        findings |= {finding.id: finding for finding in noisy + _check(layout, cue == "keep")}
        # Otherwise this song would stay in memory while the next one is read.
        del trials
    songs = intersubject.require_shared(heard, target, layout.source)
    if alone := [song.name for song in heard if len(song.listeners) == 1]:
        evidence = f"Only one listener heard {target} {listing(alone)}, which is left out."
        findings["heard-alone"] = Finding("heard-alone", evidence, level="note")

    def work(run: Run) -> Result:
        found = intersubject.correlate(songs, cue, chosen, options.seed, run.fleet)
        held_out = f"each {target}" if len(songs) > 1 else "each quarter of the song"
        result = Result(
            "Inter-subject correlation",
            summary=f"{len(found.listeners)} listeners. Held out: {held_out} in turn. The first {chosen.start_s:g} s "
            f"are left out. The null shifts each listener in time, {chosen.shifts} times.",
            tables=report.tables(found, target),
            charts=report.charts(found, layout, target),
            findings=list(findings.values()),
        )
        return with_verdicts(result, [_verdict(found, result.findings)])

    return execute(
        work,
        command="isc",
        arguments=dataclasses.replace(options, cue=cue).recorded(),
        settings=dataclasses.asdict(chosen),
        data=joined_descriptions(descriptions),
        out=options.out,
    )


def _read_again(read: Reader, mask_noisy: bool) -> Trials:
    return screened(read(), mask_noisy)[0]


def _check(layout: Trials, cue_kept: bool) -> list[Finding]:
    findings = []
    if foreign := not_electrodes(layout.channels):
        evidence = f"{listing(foreign)} may not be EEG. A channel that holds the sound is the same for all listeners."
        findings.append(Finding("foreign-channel", evidence, "Choose the EEG with --channels."))
    if cue_kept and cue_seconds(layout).any():
        findings.append(Finding("cue-included", "The trials begin with a cue, which all heard.", "Use --cue skip."))
    return findings


def _verdict(found: report.Correlations, findings: list[Finding]) -> Verdict:
    """The second half must pass by itself, so that no response to the start, however long, is enough."""
    r = found.overall[0, 0]
    low, high = found.interval[:, 0]
    interval = f"95% interval over listeners {low:.3f} to {high:.3f}; " if len(found.listeners) > 2 else ""
    figures = f"first component; {interval}{p_text(found.p[0])}, and {p_text(found.later_p)} for the second half alone"
    if found.p[0] <= SIGNIFICANCE < found.later_p:
        return Verdict(f"Listeners correlate, r = {r:.3f}, but perhaps only near the start", figures, "reserved")
    return judged(
        found.later_p <= SIGNIFICANCE,
        findings,
        claim=f"Listeners correlate through the music: r = {r:.3f}",
        denial=f"Listeners are not shown to correlate: r = {r:.3f}",
        figures=figures,
    )


def _scores(result: Result) -> pd.DataFrame:
    return result.tables["subjects"].set_index("subject")[["component_1"]].rename(columns={"component_1": "isc"})
