"""Tables and charts that compare: methods with each other, classes in pairs, and confusions with ratings."""

import itertools
from collections.abc import Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float

from miirjax.evaluation.accuracy import accuracy_row, confusion, per_trial
from miirjax.evaluation.statistics import bonferroni, matrix_correlation, mcnemar_mid_p
from miirjax.report.content import Bars, Chart, Heatmap, Means, Table


def accuracy_chart(group: pd.DataFrame, subjects: pd.DataFrame) -> Chart:
    """From the tables of those names. Chance is the only line: each listener has a threshold of their own."""
    balanced = "balanced_pct" in subjects
    listeners = subjects["balanced_pct" if balanced else "accuracy_pct"]
    top = max(listeners.max(), group["high_pct"].max(), group["chance_pct"].max())
    panel = Means(
        categories=list(group["model"]),
        means=group["mean_pct"],
        interval=(group["low_pct"], group["high_pct"]),
        members=[listeners[subjects["model"] == model] for model in group["model"]],
        mean_label=f"Mean, with its 95% interval over {group['over'].iloc[0]}",
        member_label="One listener",
        levels={"Chance": group["chance_pct"].iloc[0]},
        y_limits=(0, 1.05 * top),
        x_label="Method",
        y_label="Balanced accuracy (%)" if balanced else "Trial accuracy (%)",
    )
    caption = "One listener can lie well above chance by luck. The table of subjects has each one's threshold and p."
    return Chart("accuracy", "Accuracy", [panel], caption)


def confusion_chart(predictions: pd.DataFrame, classes: np.ndarray, target: str) -> Chart:
    names = [str(name) for name in classes]
    shares = {model: 100 * confusion(rows, classes) for model, rows in predictions.groupby("model", sort=False)}
    panels = [
        Heatmap(
            title=str(model),
            values=values,
            rows=names,
            columns=names,
            x_label=f"Predicted {target}",
            y_label=f"True {target}",
            colour_label="Trials of the true class (%)",
            limits=(0, 100 if len(classes) <= 4 else float(np.nanmax(list(shares.values())))),
        )
        for model, values in shares.items()
    ]
    return Chart("confusion", "Confusion", panels, columns=3 if len(classes) <= 6 else 2)


def class_counts_chart(counts: pd.DataFrame, target: str) -> Chart:
    """From a row for each class and a column for each model."""
    names = [str(name) for name in counts.index]
    bars = Bars(categories=names, series=dict(counts.items()), x_label=target, y_label="Trials")
    return Chart("classes", "Trials given to each class", [bars])


def method_comparisons(predictions: pd.DataFrame, units: pd.Series | None = None) -> list[Table]:
    """McNemar's test for every two models. The trials of one of the `units` count as one."""
    right = {}
    for model, own in predictions.groupby("model", sort=False):
        shares = per_trial(own)["correct"]
        right[model] = (shares if units is None else shares.groupby(units).mean()).to_numpy() > 0.5
    rows = [
        (first, second, int((a & ~b).sum()), int((b & ~a).sum()), mcnemar_mid_p(a, b))
        for (first, a), (second, b) in itertools.combinations(right.items(), 2)
    ]
    frame = pd.DataFrame(rows, columns=["first", "second", "only_first_right", "only_second_right", "p"])
    caption = "McNemar's two-sided mid-p. With several seeds, a trial is right if most of them have it right."
    if units is not None:
        caption += " Trials whose label belongs to one block or listener count as one, by their majority."
    frame["p_bonferroni"] = bonferroni(frame["p"].to_numpy(float))
    return [Table("comparisons", "Differences between methods", frame, caption)] if rows else []


def pair_table(answers: pd.DataFrame, pairs: Sequence[tuple], units: pd.Series | None = None) -> Table:
    """From predictions whose `labeling` is the number of a pair of classes."""
    parts = []
    for model, of_model in answers.groupby("model", sort=False):
        rows = [
            {"model": model, "first": pairs[number][0], "second": pairs[number][1]} | accuracy_row(own, 2, units)
            for number, own in of_model.groupby("labeling")
        ]
        part = pd.DataFrame(rows).drop(columns=["low_pct", "high_pct", "threshold_pct"])
        parts.append(part.assign(p_bonferroni=bonferroni(part["p"].to_numpy())))
    caption = (
        "Each pair has classifiers of its own; the features were learned on all classes. p tests the balanced accuracy."
    )
    return Table("pairs", "Pairs of classes", pd.concat(parts, ignore_index=True), caption)


def pair_chart(pairs: pd.DataFrame, classes: np.ndarray, target: str) -> Chart:
    names = [str(name) for name in classes]
    panels = [
        Heatmap(
            title=str(model),
            values=_pair_matrix(rows, classes),
            rows=names,
            columns=names,
            x_label=target,
            y_label=target,
            colour_label="Balanced two-class accuracy (%)",
            centre=50,
            limits=(0, 100),
        )
        for model, rows in pairs.groupby("model", sort=False)
    ]
    return Chart("pairs", "Pairs of classes", panels, columns=2)


def rating_correlations(
    predictions: pd.DataFrame,
    pairs: pd.DataFrame | None,
    ratings: Float[np.ndarray, "class class"],
    classes: np.ndarray,
) -> Table:
    """Are the classes that listeners find alike the ones that the models confuse?"""
    rows = []
    for model, own in predictions.groupby("model", sort=False):
        measures = {"confusions": confusion(own, classes)}
        if pairs is not None:
            measures["pairwise errors"] = 100 - _pair_matrix(pairs[pairs["model"] == model], classes)
        rows += [(model, name, *matrix_correlation(values, ratings)) for name, values in measures.items()]
    caption = "Pearson's r over pairs of classes; p is one-sided, from shuffling the classes (Mantel's test)."
    frame = pd.DataFrame(rows, columns=["model", "measure", "r", "p"])
    return Table("ratings", "Errors against rated similarity", frame, caption, headline=True)


def _pair_matrix(pairs: pd.DataFrame, classes: np.ndarray) -> Float[np.ndarray, "class class"]:
    first, second = (pd.Index(classes).get_indexer(pairs[side]) for side in ("first", "second"))
    matrix = np.full((len(classes), len(classes)), np.nan)
    matrix[first, second] = matrix[second, first] = pairs["balanced_pct"]
    return matrix
