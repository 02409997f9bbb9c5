"""Networks that end in one learned time course for each class. None has a bias."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.linear.delays import apply_filters, centred_lags
from miirjax.models.encoder import SpatialEncoder, small_uniform

Signals = Float[Array, "trial channel time"]
Scores = Float[Array, "trial class"]


class Templates(nn.Module):
    """One layer: a class's score is the dot product with its template."""

    n_classes: int

    @nn.compact
    def __call__(self, signals: Signals) -> Scores:
        templates = self.param("templates", small_uniform, (self.n_classes, *signals.shape[1:]))
        return signals.reshape(len(signals), -1) @ templates.reshape(self.n_classes, -1).T


class PooledTemplates(nn.Module):
    """The network of Sternin (2016): a temporal filter, tanh, max pooling, then templates. Sizes are in samples."""

    n_classes: int
    taps: int = 37
    pool: int = 21
    stride: int = 11

    @nn.compact
    def __call__(self, signals: Signals) -> Scores:
        kernel = self.param("kernel", nn.initializers.lecun_uniform(), (self.taps, signals.shape[1], 1))
        filtered = jnp.tanh(apply_filters(kernel, signals, centred_lags(self.taps, 1)))
        # Slices pool several times faster on a CPU than `reduce_window`, whose gradient is serial.
        span = max(filtered.shape[-1] - self.pool, 0) + 1
        shifts = range(min(self.pool, filtered.shape[-1]))
        pooled = jnp.stack([filtered[..., shift : shift + span : self.stride] for shift in shifts]).max(axis=0)
        # Maxima share a positive offset, which would set the step size of SGD.
        pooled -= pooled.mean(axis=-1, keepdims=True)
        return Templates(self.n_classes, name="output")(pooled)


class EndToEnd(nn.Module):
    """The encoder and the templates, trained together on labels."""

    encoder: SpatialEncoder
    n_classes: int

    @nn.compact
    def __call__(self, signals: Signals) -> Scores:
        return Templates(self.n_classes, name="output")(self.encoder(signals))
