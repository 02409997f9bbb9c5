"""What `decode`, `sweep`, `cross-trial`, `predict` and `audit` did."""

import dataclasses
from typing import Any

from miirjax.methods import catalogue, registry
from miirjax.methods.preprocessing import PreparationSettings
from miirjax.report.methods_text import phrases
from miirjax.report.methods_text.phrases import Account, Facts, series, shown

_PREPARATION = [field.name for field in dataclasses.fields(PreparationSettings)]
_SCALINGS = {"trial": "scaled to unit power", "peak": "scaled by each channel's peak"}


def decode(facts: Facts) -> Account:
    given = facts.arguments["method"]
    used = list(_PREPARATION)
    methods = []
    for name, text in given.items() if isinstance(given, dict) else zip(given, given, strict=True):
        if text is None:
            methods.append(f"a method of our own, “{name}”")
            used.append("inner_folds")
            continue
        spelling = catalogue.parse(text)
        named = registry.steps_of(spelling)
        steps = [step for step in (named.features, named.classifier) if step]
        used += [setting for step in steps for setting in step.used_settings]
        words = ", followed by ".join(step.about for step in steps if step.about) or f"“{name}”"
        methods.append(words + ", which named the stimulus and answered with its class" * spelling.via_stimulus)
    folds = shown(facts.settings["inner_folds"])
    inner = f"Choices within a model were made in up to {folds} inner folds of its training trials."
    sentences = [
        phrases.window(facts),
        _prepared(facts),
        f"{facts.target} ({len(facts.record['classes'])} classes) was decoded by {'; and by '.join(methods)}.",
        f"The features were learned on the labels of “{column}”."
        if (column := facts.arguments.get("features_from"))
        else "",
        "The encoder was a network of our own." if facts.settings.get("module") else "",
        phrases.cross_validation(facts),
        inner if "inner_folds" in used else "",
        phrases.accuracy_test(facts),
    ]
    return Account(sentences, {name: facts.settings.get(name) for name in used})


def _prepared(facts: Facts) -> str:
    return phrases.filtering(facts, "Each trial was", _SCALINGS[facts.settings["scaling"]])


def over_time(facts: Facts) -> Account:
    null = facts.record["null"]
    has_baseline = facts.record["data"]["start_s"] < 0
    baseline = "referred to its mean before the sound" if has_baseline and facts.settings["baseline"] else ""
    sentences = [
        phrases.window(facts),
        phrases.filtering(
            facts, "Each trial was", baseline, f"averaged in steps of {1000 * facts.record['moment_s']:.3g} ms"
        ),
        f"At each step, {facts.target} was decoded from the channels by a linear discriminant with shrinkage "
        "[@Ledoit2004], which was then tested at every other step [@King2014].",
        phrases.cross_validation(facts),
        "Clusters of balanced accuracies above a one-sided threshold of p = 0.05 were tested by their mass "
        f"[@Maris2007], by {null}. Their p-values were doubled for testing both the curve and the matrix."
        if null
        else "",
    ]
    idle = ["permutations"] * ("shuffles" not in null) + ["baseline"] * (not has_baseline)
    return Account(sentences, facts.settings_but(*idle))


def regression(facts: Facts) -> Account:
    sentences = [
        phrases.window(facts),
        _prepared(facts),
        f"{facts.target} was predicted by ridge regression, from each channel's log power in up to seven bands or from "
        f"its time course in up to {facts.settings['most_moments']} steps. Up to {facts.settings['inner_folds']} inner "
        "folds of the training trials chose between the two, and the penalty.",
        phrases.cross_validation(facts),
        "Held-out r and R² were taken about the training mean, and r was tested one-sidedly over "
        f"{facts.tables['regression']['over'].iloc[0]}, with variances raised where models shared training data.",
    ]
    return Account(sentences, facts.settings)


def frames(facts: Facts) -> Account:
    models = {name: own for name, own in facts.settings.items() if isinstance(own, dict) and "network" in own}
    kinds = {"cnn": "a convolutional network", "autoencoder": "a pre-trained autoencoder", "custom": "our own network"}
    described = [
        f"{kinds[own['network']]} on frames of {shown(own['frame'])} "
        f"{'spectra' if own['input'] == 'spectrum' else 'samples'} (configuration {name})"
        for name, own in models.items()
    ]
    sentences = [
        f"{facts.target} was classified from short frames of single channels [@Stober2014], by {series(described)}.",
        "Validation frames from the training side chose the training epoch, and any setting with several values. The "
        "frames of a trial were pooled into one decision.",
        phrases.cross_validation(facts, "every pair of one trial from each class"),
        phrases.accuracy_test(facts),
    ]
    used: dict[str, Any] = {}
    for model, own in models.items():
        idle = ("least_gain",) if own.get("patience") is None else ()
        used |= {f"{model}: {name}": value for name, value in own.items() if name not in idle}
    return Account(sentences, used)


def predict(facts: Facts) -> Account:
    sentences = [
        f"The saved models of an earlier run, which had learned “{facts.arguments['trained']['target']}”, were applied "
        "with that run's pre-processing. Each trial got the majority's answer.",
        phrases.accuracy_test(facts),
    ]
    return Account(sentences, {})


def audit(facts: Facts) -> Account:
    controls = facts.tables["controls"].dropna(subset="p")["control"].unique()
    sentences = [
        f"The whole analysis was fitted again under these controls: {series(list(controls) or ['none'])}.",
        f"A permutation test had {facts.arguments['permutations']} shuffles, at the level at which labels or sounds "
        "had been assigned. Controls that ought to score chance were judged at p = 0.01."
        if {"shuffled labels", "mismatched sounds"} & set(controls)
        else "",
    ]
    return Account(sentences, {})
