"""Columns under headings that need no manual. The files keep the columns' own names."""

_UNITS = {
    "pct": "%",
    "s": "s",
    "ms": "ms",
    "hz": "Hz",
    "db": "dB",
    "bpm": "BPM",
    "µV": "µV",
    "a.u.": "a.u.",
    "MB": "MB",
}
_WORDS = {
    "low": "95% interval from",
    "high": "95% interval to",
    "listeners_low": "over listeners alone, from",
    "listeners_high": "over listeners alone, to",
    "listeners_p": "p over listeners alone",
    "over": "interval over",
    "threshold": "needed for p = 0.05",
    "balanced": "balanced accuracy",
    "p_bonferroni": "p, corrected",
    "p_corrected": "p, corrected",
    "r_squared": "R²",
    "r_baseline": "r of the null, or without the feature",
    "r_heard": "r with the heard sound",
    "r_others": "r with the other sounds",
    "map_r": "r of the maps",
    "gain": "gain in r",
    "isc": "inter-subject correlation",
    "shifted": "95% of shifts stay under",
    "snr": "power over its neighbours",
    "elsewhere": "other stimuli with this peak",
    "multiple": "multiple of the beat",
    "MSRE": "squared error of the reconstruction",
    "training_MSRE": "the same in training",
    "frame": "frames right",
    "channel_pct": "channels right (%)",
    "trial_pct": "trials right (%)",
    "plain": "by counting votes",
    "fuzzy": "by summing scores",
    "probabilistic": "by summing log probabilities",
    "validation": "validation accuracy",
    "best_epoch": "training epoch kept",
    "encoder_epochs": "encoder's training epochs kept",
    "classifier_epochs": "classifier's training epochs kept",
    "epochs": "stretches averaged",
    "cost": "the SVM's C",
    "flag": "trouble",
    "top": "among the first",
    "per": "one estimate per",
    "constant": "best constant guess",
    "constant_error": "error of the constant",
    "octave_error": "error, octaves aside",
    "per_trial": "trials missed",
    "per_listener": "listeners' averages missed",
    "per_stimulus": "stimuli missed",
    "trial_constant": "trials missed by a constant",
    "listener_constant": "listeners' averages missed by a constant",
    "stimulus_constant": "stimuli missed by a constant",
    "reciprocal_rank": "mean of one over the rank",
    "in_flight": "models at once on a device",
    "frames_per_s": "frames a second",
    "GFLOP_per_s": "GFLOP a second",
    "of_matrix_product": "share of a matrix product's speed",
    "half": "at half the tempo",
    "once": "at the tempo",
    "twice": "at twice the tempo",
}


def heading(column: object) -> str:
    name = str(column)
    if name in _WORDS:
        return _WORDS[name]
    stem, _, ending = name.rpartition("_")
    if not stem or ending not in _UNITS:
        return name.replace("_", " ")
    return f"{_WORDS.get(stem, stem.replace('_', ' '))} ({_UNITS[ending]})"


def capitalised(words: str) -> str:
    """Unless they begin with a symbol, such as r."""
    return words if len(words.split()[0]) == 1 else words[0].upper() + words[1:]
