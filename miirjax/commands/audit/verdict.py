"""Turn an audit's figures into plain words."""

import pandas as pd

from miirjax.commands.audit import refits
from miirjax.commands.audit.sounds import MISMATCHED, SHIFTED
from miirjax.errors import listing
from miirjax.evaluation.controls import ALARM, SIGNIFICANCE

_SPLITS = {
    refits.NEW_TRIAL: "trials",
    refits.NEW_BLOCK: "blocks",
    refits.NEW_STIMULUS: "stimuli",
    refits.NEW_SUBJECT: "subjects",
}
_ALARMS = (refits.BEFORE, SHIFTED)
_CHANNELS = {"foreign-channel", "audio-channel"}
_NOT_EEG = "A channel that holds something other than EEG gives the answer away."


def verdict(controls: pd.DataFrame, findings: set[str], target: str, within_trial: bool) -> tuple[str, str]:
    """One model's verdict and its reasons, from its rows and the ids of the design's findings.

    `supported` needs every control to have run; with any missing, the best is `supported in part`.
    """
    p = controls.set_index("control")["p"]
    above = _above_chance(p)
    missing = list(p.index[p.isna()])
    doubts = _doubts(above, set(missing), findings, target, within_trial)
    sentences = []
    if refits.PERMUTATION not in missing:
        beats = "beats" if refits.PERMUTATION in above else "does not beat"
        sentences.append(f"The accuracy {beats} shuffled labels (p = {p[refits.PERMUTATION]:.3g}).")
    if held := [name for control, name in _SPLITS.items() if control in above]:
        sentences.append(f"It is above chance on new {listing(held)}.")
    if lost := [name for control, name in _SPLITS.items() if control not in above and control not in missing]:
        sentences.append(f"It is not shown to hold on new {listing(lost)}.")
    accuracy = controls.set_index("control")["balanced_pct" if "balanced_pct" in controls else "accuracy_pct"]
    sentences += doubts + _reassurances(above, findings, accuracy)
    if missing:
        sentences.append(f"Not checked: {listing(missing)}.")
    return _word(refits.PERMUTATION, above, missing, doubts), " ".join(sentences)


def sound_verdict(controls: pd.DataFrame, findings: set[str]) -> tuple[str, str]:
    """The same for a model that names the sound by its audio."""
    rows = controls.set_index("control")
    above = _above_chance(rows["p"])
    missing = list(rows.index[rows["p"].isna()])
    sentences, doubts = [], []
    if MISMATCHED not in missing:
        beats = "beats" if MISMATCHED in above else "does not beat"
        sentences.append(f"The accuracy {beats} mismatched sounds (p = {rows['p'][MISMATCHED]:.3g}).")
    # Music repeats, so a shifted sound may keep a part of the match.
    if SHIFTED not in above:
        sentences.append("Time-shifted sounds are not shown to score above chance.")
    elif rows["high_pct"][SHIFTED] < rows["balanced_pct"][MISMATCHED]:
        sentences.append("Time-shifted sounds score above chance, but lower: a part of the match needs no timing.")
    else:
        doubts.append("Time-shifted sounds are not shown to score lower, so the match may not rest on their timing.")
    if "cue-included" in findings:
        doubts.append("This design cannot tell the music from the cue. Repeat the run with --cue skip.")
    if findings & _CHANNELS:
        doubts.append(_NOT_EEG)
    unchecked = [f"Not checked: {listing(missing)}."] if missing else []
    return _word(MISMATCHED, above, missing, doubts), " ".join(sentences + doubts + unchecked)


def _above_chance(p: pd.Series) -> set[str]:
    return {str(control) for control, own in p.items() if own <= (ALARM if control in _ALARMS else SIGNIFICANCE)}


def _word(test: str, above: set[str], missing: list[str], doubts: list[str]) -> str:
    if doubts:
        return "confounded"
    if test in missing:
        return "undecided"
    if test not in above:
        return "not supported"
    return "supported in part" if missing else "supported"


def _doubts(above: set[str], missing: set[str], findings: set[str], target: str, within_trial: bool) -> list[str]:
    """What this design cannot tell apart from the target, unless a control has ruled it out."""
    apart = f"This design cannot tell {target} from"
    doubts = []
    if refits.BEFORE in above:
        doubts.append(f"{target} can be decoded before the stimulus begins, so something other than it gives it away.")
    if "order-confound" in findings:
        seen = (
            "early and late trials of one class do differ" if refits.DRIFT in above else "the drift control shows none"
        )
        seen = "drift could not be measured" if refits.DRIFT in missing else seen
        doubts.append(f"{apart} slow drift, because the classes were not interleaved; {seen}.")
    if "unknown-order" in findings:
        doubts.append(f"{apart} slow drift until the table says in which order the trials were recorded.")
    if findings & _CHANNELS:
        doubts.append(_NOT_EEG)
    if "shared-trial" in findings and not _holds_on_whole_trials(above, within_trial):
        doubts.append(f"{apart} the identity of a trial or recording, which training and test share.")
    # The shuffles move whole stimuli, so they keep what recognising one is worth.
    if "shared-stimulus" in findings and not above & {refits.NEW_STIMULUS, refits.PERMUTATION}:
        doubts.append(f"{apart} the identity of the stimulus, which training and test share.")
    if "subject-confound" in findings and refits.NEW_SUBJECT not in above:
        doubts.append(f"{apart} the identity of the subject.")
    if "cue-included" in findings and refits.MUSIC_ONLY not in above:
        doubts.append(f"{apart} the cue: the music alone is not shown to be above chance.")
    if "length-confound" in findings:
        doubts.append(f"{apart} the length of the trial.")
    return doubts


def _holds_on_whole_trials(above: set[str], within_trial: bool) -> bool:
    if within_trial:
        return refits.NEW_TRIAL in above
    # The shuffles move whole recordings, so a run that does not beat them owes its score to recognising those.
    return refits.PERMUTATION in above and bool(above & {refits.NEW_BLOCK, refits.NEW_SUBJECT})


def _reassurances(above: set[str], findings: set[str], accuracy: pd.Series) -> list[str]:
    sentences = []
    if "cue-included" in findings and refits.MUSIC_ONLY in above:
        sentences.append(
            f"The run saw the cue; the figure to quote for the music is {accuracy[refits.MUSIC_ONLY]:.1f}%."
        )
    if refits.DRIFT in above and "order-confound" not in findings:
        sentences.append("The recording drifts, but the label is not predictable from the order.")
    return sentences
