"""A run's record as the paragraph reads it, and the phrases that commands share."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import pandas as pd

from miirjax.conditions import conditions


@dataclasses.dataclass(frozen=True)
class Facts:
    record: Mapping[str, Any]
    tables: Mapping[str, pd.DataFrame]

    @property
    def arguments(self) -> Mapping[str, Any]:
        return self.record.get("arguments", {})

    @property
    def settings(self) -> Mapping[str, Any]:
        return self.record.get("settings", {})

    @property
    def target(self) -> str:
        return f"“{self.arguments.get('target')}”"

    def settings_but(self, *idle: str) -> dict[str, Any]:
        return {name: value for name, value in self.settings.items() if name not in idle}


class Account(NamedTuple):
    """Sentences, which cite as `[@Key]`, and the settings that had an effect."""

    sentences: Sequence[str]
    settings: Mapping[str, Any]


def shown(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(shown, value))
    if isinstance(value, bool):
        return str(value).lower()
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def series(items: Sequence[Any]) -> str:
    *first, last = map(shown, items)
    return f"{', '.join(first)} and {last}" if first else last


def band_words(band_hz: Sequence[float | None] | None) -> str:
    """Empty if nothing was filtered."""
    low_hz, high_hz = band_hz or (None, None)
    if low_hz and high_hz:
        return f"band-passed from {low_hz:g} to {high_hz:g} Hz"
    if low_hz or high_hz:
        return f"high-passed at {low_hz:g} Hz" if low_hz else f"low-passed at {high_hz:g} Hz"
    return ""


def selection_words(where: Any) -> str:
    parts = []
    for key, values in conditions(where).items():
        sign = "" if key.rstrip()[-1] in "=<>" else "="
        parts.append(f"{key}{sign}{shown(values)}")
    return series(parts)


def filtering(facts: Facts, what: str = "Each trial was", *more: str) -> str:
    """The band, rate and length in the settings, and then further steps."""
    settings = facts.settings
    rate = settings.get("sfreq")
    duration_s = settings.get("duration_s")
    steps = [
        f"cut to {shown(duration_s)} s" if duration_s else "",
        band_words(settings.get("band_hz")),
        f"resampled to {shown(rate)} Hz" if rate and rate < facts.record["data"].get("sfreq", 0) else "",
        *more,
    ]
    return f"{what} {series([step for step in steps if step])}." if any(steps) else ""


def window(facts: Facts) -> str:
    window_s = facts.record.get("window_s") or facts.arguments.get("window")
    return f"The stretch from {window_s[0]:.4g} to {window_s[1]:.4g} s was analysed." if window_s else ""


def cross_validation(facts: Facts, held_out: str = "") -> str:
    """`held_out` is what the command holds out without a split."""
    arguments = facts.arguments
    split = arguments.get("split") or ""
    column = split.removeprefix("leave-out:")
    pool = arguments.get("pool") or column == "subject"
    if isinstance(pool, str):
        models = f"One model was fitted for each “{pool}”"
    else:
        models = "Models were fitted on all listeners together" if pool else "Models were fitted for each listener"
    if split == "within-trial":
        text = f"{models}, and tested on the last eighth of every trial."
    else:
        text = f"{models}, with {f'each {column}' if column else held_out} held out in turn."
    for side, verb in (("train", "trained"), ("test", "tested")):
        text += (
            f" They were {verb} only on trials with {selection_words(arguments[side])}." if arguments.get(side) else ""
        )
    if (seeds := arguments.get("seeds", 1)) > 1:
        text += f" Results were averaged over {seeds} random seeds."
    return text


def accuracy_test(facts: Facts) -> str:
    if "group" not in facts.tables:
        return ""
    group = facts.tables["group"]
    over = group["over"].iloc[0]
    text = (
        f"Balanced accuracy was averaged over listeners and compared with chance ({group['chance_pct'].iloc[0]:.1f}%)"
    )
    if over == "trials":
        text += " by a one-sided binomial test over trials, with a Clopper–Pearson 95% interval."
    else:
        text += (
            f" by one-sided tests over {over}: the largest p of Student's test, a sign-flip test and the binomial test "
            "was taken, and variances were raised where models shared training data."
        )
    return text + (f" The p-values were corrected for {len(group)} models." if len(group) > 1 else "")
