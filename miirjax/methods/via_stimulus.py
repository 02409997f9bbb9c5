"""For the model that predicts the stimulus, and answers with that stimulus's class."""

import numpy as np
from jaxtyping import Int


def commonest_classes(stimuli: np.ndarray, labels: np.ndarray, train: np.ndarray) -> Int[np.ndarray, " stimulus"]:
    """The class that each stimulus has in the training trials."""
    counts = np.zeros((stimuli.max() + 1, labels.max() + 1), int)
    np.add.at(counts, (stimuli[train], labels[train]), 1)
    return counts.argmax(axis=1).astype(np.int32)
