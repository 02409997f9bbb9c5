"""Linear discriminant analysis with Ledoit and Wolf's shrinkage, and the F-test of single features."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

Features = Float[Array, "trial feature"]

# Float32 cannot invert a covariance that is shrunk less.
_LEAST_SHRINKAGE = 1e-4


def fit_discriminant(
    features: Features, labels: Int[Array, " trial"], n_classes: int
) -> tuple[Float[Array, "class feature"], Float[Array, " class"]]:
    """Weights and biases for equally likely classes: the likeliest has the highest `weights @ features + biases`.

    Each class's covariance is shrunk towards its diagonal, and the classes' are averaged, as in scikit-learn. Unlike
    there, constant features are ignored, and a class of two trials, where the estimate is always 0, is shrunk fully.
    With more features than trials, no matrix of features by features is formed. Trials labelled -1 are left out.
    """
    members = jax.nn.one_hot(labels, n_classes)
    counts = members.sum(axis=0)
    seen = counts > 0
    shares = members / counts.clip(1)
    priors = seen / seen.sum().clip(1)
    centre, centred = _centred(features, labels, _product(shares, priors))
    means = _product(shares.T, centred)
    residuals = centred - _product(members, means)
    variances = _product(shares.T, jnp.square(residuals))
    spread = _product(priors, variances + jnp.square(means))
    varies = spread > 1e-12 * jnp.square(centre)

    standard = residuals * _product(members, _inverse_root(variances, varies & (variances > 1e-10 * spread)))
    shrinkage = jnp.where(counts > 2, _ledoit_wolf(standard, members), 1).clip(_LEAST_SHRINKAGE, 1)
    # The covariance is this diagonal plus the scatter of `rows`, which are in the diagonal's units.
    diagonal = jnp.maximum(_product(priors * shrinkage, variances), 1e-6 * spread)
    unit = _inverse_root(diagonal, varies)
    unshrunk = _product(shares, priors * (1 - shrinkage))
    # The root of zero has no gradient.
    rows = residuals * unit * jnp.where(unshrunk > 0, jnp.sqrt(jnp.where(unshrunk > 0, unshrunk, 1)), 0)[:, None]
    weights = _discriminants(rows, means * unit) * unit
    return weights, jnp.where(seen, -(weights * (means / 2 + centre)).sum(axis=1), -jnp.inf)


def fit_isotropic_discriminant(
    features: Features, labels: Int[Array, " trial"], n_classes: int
) -> tuple[Float[Array, "class feature"], Float[Array, " class"]]:
    """`fit_discriminant` for features of one unit, such as tangent vectors, whose axes mean nothing by themselves.

    The classes' pooled covariance is shrunk towards a multiple of the identity, so no feature is rescaled.
    """
    members = jax.nn.one_hot(labels, n_classes)
    counts = members.sum(axis=0)
    seen = counts > 0
    shares = members / counts.clip(1)
    centre, centred = _centred(features, labels, _product(shares, seen / seen.sum().clip(1)))
    means = _product(shares.T, centred)
    residuals = centred - _product(members, means)
    n_trials = counts.sum().clip(1)
    n_features = features.shape[1]

    variance = jnp.square(residuals).sum() / (n_trials * n_features)
    unit = jax.lax.rsqrt(jnp.maximum(variance, 1e-6 * jnp.square(means).mean()).clip(1e-30))
    standard = residuals * unit
    scatter = _product(standard.T, standard) if n_features <= len(standard) else _product(standard, standard.T)
    norm = jnp.square(scatter / n_trials).sum()
    error = (jnp.square(jnp.square(standard).sum(axis=1)).sum() / n_trials - norm) / n_trials
    distance = norm - n_features
    shrinkage = jnp.where(distance > error, error / distance.clip(1e-30), 1).clip(_LEAST_SHRINKAGE, 1)

    unit *= jax.lax.rsqrt(shrinkage)
    rows = residuals * unit * jnp.sqrt((1 - shrinkage) / n_trials)
    weights = _discriminants(rows, means * unit) * unit
    return weights, jnp.where(seen, -(weights * (means / 2 + centre)).sum(axis=1), -jnp.inf)


def explained_shares(features: Features, labels: Int[Array, " trial"], n_classes: int) -> Float[Array, " feature"]:
    """The share of each feature's variance that lies between the classes. Trials labelled -1 are left out."""
    members = jax.nn.one_hot(labels, n_classes)
    counts = members.sum(axis=0)
    centre, centred = _centred(features, labels, (labels >= 0) / counts.sum().clip(1))
    between = _product(1 / counts.clip(1), jnp.square(_product(members.T, centred)))
    total = jnp.square(centred).sum(axis=0)
    return jnp.where(total > 1e-10 * counts.sum() * jnp.square(centre), between / total.clip(1e-30), 0).clip(max=1)


def f_test(shares: Float[Array, " feature"], labels: Int[Array, " trial"], n_classes: int) -> Float[Array, " feature"]:
    """The p-values of `explained_shares` in a one-way analysis of variance."""
    counts = jax.nn.one_hot(labels, n_classes).sum(axis=0)
    n_seen = (counts > 0).sum()
    return jax.scipy.special.betainc((counts.sum() - n_seen).clip(1) / 2, (n_seen - 1).clip(1) / 2, 1 - shares)


def _centred(
    features: Features, labels: Int[Array, " trial"], weights: Float[Array, " trial"]
) -> tuple[Float[Array, " feature"], Features]:
    """The weighted mean, and the training trials without it; the others are zero.

    A float32 mean of many equal numbers is not that number, so a constant would seem to vary. Differences from one of
    the trials are exactly zero.
    """
    trains = labels >= 0
    origin = jnp.asarray(features)[trains.argmax()]
    shifted = jnp.where(trains[:, None], features - origin, 0)
    mean = _product(weights, shifted)
    return origin + mean, jnp.where(trains[:, None], shifted - mean, 0)


def _ledoit_wolf(standard: Features, members: Float[Array, "trial class"]) -> Float[Array, " class"]:
    """Each class's shrinkage, from trials that are standardised within their class."""
    counts, lengths = members.sum(axis=0).clip(1), jnp.square(standard).sum(axis=1)
    if members.shape[1] * standard.shape[1] < len(standard):
        norms = jnp.square(jnp.einsum("nk,nf,ng->kfg", members, standard, standard, precision="highest")).sum((1, 2))
    else:
        norms = (members * _product(jnp.square(_product(standard, standard.T)), members)).sum(axis=0)
    norms /= counts**2
    error = (_product(jnp.square(lengths), members) / counts - norms) / counts
    off_diagonal = norms - _product(lengths, members) / counts
    return jnp.where(off_diagonal > error, error / off_diagonal.clip(1e-30), 1)


def _discriminants(rows: Features, means: Float[Array, "class feature"]) -> Float[Array, "class feature"]:
    """The means divided by a covariance that is the identity plus the scatter of `rows`."""
    if rows.shape[1] <= len(rows):
        return _solve_ridge(_product(rows.T, rows), means.T).T
    return means - _product(rows.T, _solve_ridge(_product(rows, rows.T), _product(rows, means.T))).T


def _solve_ridge(scatter: Float[Array, "size size"], targets: Float[Array, "size class"]) -> Float[Array, "size class"]:
    return jnp.linalg.solve(scatter + jnp.eye(len(scatter)), targets)


def _inverse_root(values: Array, usable: Array) -> Array:
    return jnp.where(usable, jax.lax.rsqrt(values.clip(1e-36)), 0)


def _product(left: Array, right: Array) -> Array:
    return jnp.matmul(left, right, precision="highest")
