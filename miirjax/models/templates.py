"""Networks that end in one learned time course for each class. None has a bias."""

import flax.linen as nn
import jax.numpy as jnp
from jaxtyping import Array, Float

from miirjax.linear.delays import apply_filters, centred_lags
from miirjax.models.bridge import bridged
from miirjax.models.encoder import small_uniform
from miirjax.models.modes import mode_flags

Signals = Float[Array, "trial channel time"]
Scores = Float[Array, "trial class"]


class Templates(nn.Module):
    """One layer, in which a class's score is the dot product with its template: (trial, ...) to (trial, class).

    Attributes:
        n_classes: The number of templates. The parameter `templates` is (class, ...).

    Example:
        >>> models.Templates(2).init(key, signals)["params"]["templates"].shape
        (2, 4, 64)
    """

    n_classes: int

    @nn.compact
    def __call__(self, signals: Signals, train: bool = False) -> Scores:
        templates = self.param("templates", small_uniform, (self.n_classes, *signals.shape[1:]))
        return signals.reshape(len(signals), -1) @ templates.reshape(self.n_classes, -1).T


class PooledTemplates(nn.Module):
    """The network of Sternin (2016): a temporal filter, tanh, max pooling, then templates.

    It maps (trial, channel, time) to (trial, class).

    Attributes:
        n_classes: The number of templates.
        taps: The filter's length in samples.
        pool: The samples of which each maximum is taken.
        stride: The samples from one maximum to the next.

    Example:
        >>> network = models.PooledTemplates(2, taps=5, pool=4, stride=2)
        >>> network.apply(network.init(key, signals), signals).shape
        (20, 2)
    """

    n_classes: int
    taps: int = 37
    pool: int = 21
    stride: int = 11

    @nn.compact
    def __call__(self, signals: Signals, train: bool = False) -> Scores:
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
    """An encoder and templates, to be trained together on labels: (trial, channel, time) to (trial, class).

    Attributes:
        encoder: A `SpatialEncoder`, or any Linen or NNX module with a row of output for each trial. It is told
            whether it is training.
        n_classes: The number of templates.

    Example:
        >>> network = models.EndToEnd(models.SpatialEncoder(), 2)
        >>> network.apply(network.init(key, signals), signals).shape
        (20, 2)
    """

    encoder: nn.Module
    n_classes: int

    def __post_init__(self) -> None:
        self.encoder = bridged(self.encoder)
        super().__post_init__()

    @nn.compact
    def __call__(self, signals: Signals, train: bool = False) -> Scores:
        mode = mode_flags(self.encoder.__call__, train)
        return Templates(self.n_classes, name="output")(self.encoder(signals, **mode))
