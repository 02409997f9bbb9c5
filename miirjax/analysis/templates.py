"""What the class templates of several fits have in common, and how their scores build up over time."""

from collections.abc import Iterable, Sequence

import numpy as np
from jaxtyping import Float, Int

Templates = Float[np.ndarray, "fit class feature time"]


def mean_templates(templates: Templates, signs: Float[np.ndarray, " fit"]) -> Float[np.ndarray, "class time"]:
    """Of the first feature, with each fit's turned to the same sign."""
    return np.tensordot(signs / len(signs), templates[:, :, 0], 1)


def running_scores(
    features: Iterable[Float[np.ndarray, "trial feature time"]],
    labels: Sequence[Int[np.ndarray, " trial"]],
    templates: Templates,
) -> Float[np.ndarray, "true class time"]:
    """Each class's score from the samples up to each time, as a mean over the trials of each true class.

    `features` and `labels` are those of each fit's test trials.
    """
    _, n_classes, _, n_times = templates.shape
    totals = np.zeros((n_classes, n_classes, n_times))
    counts = np.zeros(n_classes)
    for fit_features, fit_labels, fit_templates in zip(features, labels, templates, strict=True):
        members = np.eye(n_classes)[fit_labels]
        class_sums = np.tensordot(members.T, fit_features, 1)
        totals += np.einsum("cft,kft->ckt", class_sums, fit_templates)
        counts += members.sum(axis=0)
    return totals.cumsum(axis=2) / np.where(counts > 0, counts, np.nan)[:, None, None]
