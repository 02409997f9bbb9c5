"""Classification by the nearest class mean."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int


def fit_centroids(
    features: Float[Array, "trial feature"], labels: Int[Array, " trial"], n_classes: int
) -> tuple[Float[Array, "class feature"], Float[Array, " class"]]:
    """Weights and biases: the nearest class has the highest `weights @ features + biases`.

    The mean of few trials is noisy. That puts it further from everything, which the biases make up for. It also
    spreads its scores, so that it wins too often, and a held-out trial's own class is the one with fewer trials:
    the scores are scaled to equal noise. Trials labelled -1 are left out.
    """
    members = jax.nn.one_hot(labels, n_classes)
    counts = members.sum(axis=0)
    seen, n_seen = counts > 0, (counts > 0).sum().clip(1)
    means = jnp.matmul((members / counts.clip(1)).T, features, precision="highest")
    total = jnp.where(labels >= 0, jnp.square(features).sum(axis=1), 0).sum()
    noise = (total - (counts * jnp.square(means).sum(axis=1)).sum()) / (counts.sum() - n_seen).clip(1)
    centre = means.sum(axis=0) / n_seen
    offsets = means - centre
    # Variances, in units of one trial's.
    of_means = seen / counts.clip(1)
    of_centre = of_means.sum() / n_seen**2
    of_offsets = ((1 - 2 / n_seen) * of_means + of_centre).clip(1e-12)
    of_scores = of_offsets * (1 + of_offsets / 2)
    scales = jnp.sqrt(jnp.where(seen, of_scores, 0).sum() / n_seen / of_scores)
    biases = (noise * (of_means - of_centre) - (offsets * (means + centre)).sum(axis=1)) / 2
    return scales[:, None] * offsets, jnp.where(seen, scales * biases, -jnp.inf)
