"""The whole file: the paragraph, the settings that were used, and the references."""

import re
from collections.abc import Callable, Mapping
from importlib import resources
from typing import Any

import pandas as pd

from miirjax.report.methods_text import analyses, classifiers
from miirjax.report.methods_text.phrases import Account, Facts, band_words, selection_words, series, shown

_BY = " --by"
_BOOKKEEPING = ("audio_fingerprint", "even_folds", "module")
_ACCOUNTS: dict[str, Callable[[Facts], Account]] = {
    "decode": classifiers.decode,
    "decode --over-time": classifiers.over_time,
    "decode --regress": classifiers.regression,
    "sweep": classifiers.frames,
    "cross-trial": classifiers.frames,
    "predict": classifiers.predict,
    "audit": classifiers.audit,
    **{
        account.__name__: account
        for account in (
            analyses.retrieve,
            analyses.reconstruct,
            analyses.trf,
            analyses.isc,
            analyses.ssep,
            analyses.tempo,
            analyses.erp,
            analyses.components,
            analyses.tapping,
        )
    },
    "demo": lambda _: Account(["Each part of the demo has its own methods.md, in its folder."], {}),
    "bench": lambda _: Account(["Short fits on random numbers were checked against the CPU's, or timed."], {}),
}
_HEAD = "A draft, made from what the run recorded. Add how the EEG was recorded, and what was done to it elsewhere."


def methods_document(record: Mapping[str, Any], tables: Mapping[str, pd.DataFrame]) -> str:
    """Markdown, with citations in Pandoc's form."""
    facts = Facts(record, tables)
    account = _account(facts)
    sentences = [*_data(facts), *account.sentences, _software(record)]
    paragraph = _as_text(" ".join(sentence for sentence in sentences if sentence))
    parts = ["# Methods", f"*{_HEAD}*", paragraph]
    used = {name: value for name, value in account.settings.items() if value is not None and name not in _BOOKKEEPING}
    if used:
        rows = [f"| `{name}` | {_as_text(shown(value))} |" for name, value in used.items()]
        parts += ["## Settings that were used", "\n".join(["| Setting | Value |", "|---|---|", *rows])]
    entries = resources.files(__package__).joinpath("references.bib").read_text("utf-8").strip().split("\n\n")
    cited = [entry for entry in entries if "[@" + entry.split(",")[0].partition("{")[2] + "]" in paragraph]
    parts += ["## References", "```bibtex\n" + "\n\n".join(cited) + "\n```"]
    return "\n\n".join(parts) + "\n"


def _account(facts: Facts) -> Account:
    command = facts.record.get("command", "")
    if not command.endswith(_BY):
        return _ACCOUNTS.get(command, lambda _: Account([], {}))(facts)
    column = facts.arguments["by"]
    values = facts.record["values"]
    prefix = f"{column} {values[0]}-"
    tables = {name.removeprefix(prefix): table for name, table in facts.tables.items() if name.startswith(prefix)}
    first = _account(Facts({**facts.record, **facts.record["analysis"]}, tables))
    paired = facts.tables["differences"]["paired"]
    tests = {
        "Student's paired test and a sign-flip test": paired.any(),
        "Welch's test and a permutation test": not paired.all(),
    }
    used = ", or of ".join(name for name, was_used in tests.items() if was_used)
    sentences = [
        f"The analysis was run for each “{column}” ({series(values)}), on equally many classes, blocks and trials.",
        *first.sentences,
        f"Listeners' scores were compared by the larger two-sided p of {used}"
        + (", with Holm's correction." if len(paired) > 1 else "."),
        "Standard errors were at least doubled, since listeners shared models." if facts.record["pooled"] else "",
    ]
    return Account(sentences, first.settings)


def _data(facts: Facts) -> list[str]:
    data = facts.record.get("data", {})
    if "sfreq" not in data:
        return ["The data were simulated."] * bool(data.get("simulated"))
    listeners = f" of {count} listener{'s' * (count > 1)}" if (count := data.get("subjects")) else ""
    channels = f"{len(data['channels'])} channel{'s' * (len(data['channels']) > 1)}"
    where = f" with {selection_words(facts.arguments['where'])}" if facts.arguments.get("where") else ""
    cue = {"skip": "Their cue was left out.", "keep": "They included their cue."}.get(
        facts.arguments.get("cue", ""), ""
    )
    return [
        _preparation(data.get("preparation", {})),
        f"We analysed {data['trials']} {'simulated ' * bool(data.get('simulated'))}trials{listeners}{where}, in "
        f"{channels} at {data['sfreq']:g} Hz.",
        cue if "cue_s" in data.get("columns", ()) else "",
        "Far too noisy channels were masked for each listener." if facts.arguments.get("mask_noisy") else "",
    ]


def _preparation(done: Mapping[str, Any]) -> str:
    reference = done.get("reference", ())
    steps = [
        f"notch-filtered at {series(done['notch_hz'])} Hz and its multiples" if "notch_hz" in done else "",
        band_words(done.get("band_hz")),
        "cleaned of eye artefacts by extended Infomax ICA" if done.get("ica") else "",
        "mended by spherical splines where channels were bad" if done.get("interpolated") else "",
        f"referred to {'their average' if reference == ['average'] else series(reference)}" if reference else "",
        f"resampled to {done['resampled_hz']:g} Hz" if "resampled_hz" in done else "",
        "cut from {:g} to {:g} s about each event".format(*done["window_s"]) if "window_s" in done else "",
    ]
    if not any(steps):
        return ""
    tool = f" with MNE-Python {done['mne']} [@Gramfort2013]" if "mne" in done else ""
    text = f"The recordings were {series([step for step in steps if step])}{tool}."
    if "baseline_s" in done:
        text += " Each channel's mean from {:g} to {:g} s was subtracted.".format(*done["baseline_s"])
    if "reject_uv" in done:
        text += f" Trials that spanned more than {done['reject_uv']:g} µV were rejected."
    return text


def _software(record: Mapping[str, Any]) -> str:
    versions = record.get("versions", {})
    names = {
        "flax": "Flax",
        "optax": "Optax",
        "numpy": "NumPy",
        "scipy": "SciPy",
        "mne": "MNE-Python",
        "python": "Python",
    }
    others = [f"{name} {versions[key]}" for key, name in names.items() if key in versions]
    if not others:
        return ""
    libraries = series([f"JAX {versions['jax']} [@Bradbury2018]", *others])
    return f"The analysis used miirjax {versions['miirjax']}, with {libraries}."


def _as_text(text: str) -> str:
    """Users' names for columns and values must not become markup."""
    return re.sub(r"([\\`*<>|$]|\[(?!@\w+\])|(?<!\w)_)", r"\\\1", " ".join(text.split()))
