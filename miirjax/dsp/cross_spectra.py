"""What the channels of one trial have in common at each frequency, whatever the phase."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Complex, Float

from miirjax.dsp.matrices import each_matrix

Trial = Float[Array, "channel time"]

# Delta, theta, alpha, two of beta, and two of gamma.
BAND_EDGES_HZ = (0, 4, 8, 13, 20, 30, 45, 70)
# Alpha and beta: the rhythms that moving, and imagining it, weaken.
BROAD_BAND_HZ = (8, 30)

_NEIGHBOURS_A_SIDE = 20
_SHRINKAGE = 1e-3
_CHANNELS_A_SHARED_BIN = 8
_TAPERED_SHARE = 0.25


def bins_hz(n_times: int, sfreq: float) -> Float[np.ndarray, " bin"]:
    """The frequencies of the Fourier bins, without the constant."""
    return np.fft.rfftfreq(n_times, 1 / sfreq)[1:]


def bands(n_times: int, sfreq: float) -> tuple[Float[np.ndarray, "band 2"], Bool[np.ndarray, "band bin"]]:
    """The edges of the bands that hold a bin, and their bins. Trials too short for any have one band of all bins."""
    hz, edges = bins_hz(n_times, sfreq), np.array(list(itertools.pairwise(BAND_EDGES_HZ)), float)
    members = (edges[:, :1] <= hz) & (hz < edges[:, 1:])
    if not (filled := members.any(axis=1)).any():
        return np.array([[0, sfreq / 2]]), np.ones((1, len(hz)), bool)
    return edges[filled].clip(max=sfreq / 2), members[filled]


def coefficients(signal: Trial) -> Complex[Array, "channel bin"]:
    """Scaled so that white noise has its variance as the power of every bin."""
    return _plain_and_tapered(signal)[0]


def band_covariances(signal: Trial, sfreq: float) -> Float[Array, "band channel channel"]:
    """The mean real cross-spectrum in each of the `bands`. A taper keeps slow waves out of the weak, high ones."""
    spectrum = _plain_and_tapered(signal)[1]
    parts = [spectrum[:, members] for members in bands(signal.shape[-1], sfreq)[1]]
    return jnp.stack([jnp.matmul(part, part.conj().T, precision="highest").real / part.shape[1] for part in parts])


def broad_covariance(signal: Trial, sfreq: float) -> Float[Array, "channel channel"]:
    """The covariance in `BROAD_BAND_HZ`, or of all bins if that has none, with a mean variance of 1 and full rank.

    Taking out the line from the first sample to the last keeps slow waves out, as a taper would, and loses no sample.
    The shrinkage is the oracle approximating one of Chen et al. (2010), with two samples for each bin.
    """
    n_channels, n_times = signal.shape
    hz = bins_hz(n_times, sfreq)
    inside = (BROAD_BAND_HZ[0] <= hz) & (hz < BROAD_BAND_HZ[1])
    inside |= ~inside.any()
    line = np.fft.rfft(np.linspace(0, 1, n_times), norm="ortho")[1:].astype(np.complex64)
    spectrum = coefficients(signal)[:, inside] - (signal[:, -1:] - signal[:, :1]) * line[inside]
    covariance = jnp.matmul(spectrum, spectrum.conj().T, precision="highest").real
    covariance /= covariance.diagonal().mean().clip(1e-30)
    norm = jnp.square(covariance).mean()
    shrinkage = ((norm + 1) / ((2 * inside.sum() + 1) * (norm - 1 / n_channels)).clip(1e-30)).clip(max=1)
    return (1 - shrinkage) * covariance + shrinkage * jnp.eye(n_channels)


def spatial_snr(signal: Trial) -> Float[Array, " bin"]:
    """trace(N⁻¹S) for each bin's real cross-spectrum S and its mean N over the bins around it.

    That is the bin's power after its neighbourhood has been whitened, so the best spatial filter for it is implied.
    The neighbourhood has 41 bins, or two for each channel if that is more. Beyond 8 channels, adjacent bins share
    one, so that the cost of a bin grows with the square of the channels and not with their cube.
    """
    spectrum = coefficients(signal)
    n_channels, n_bins = spectrum.shape
    size = -(-n_channels // _CHANNELS_A_SHARED_BIN)
    reach, n_blocks = -(-max(_NEIGHBOURS_A_SIDE, n_channels) // size), -(-n_bins // size)
    blocks = jnp.pad(spectrum, ((0, 0), (0, n_blocks * size - n_bins))).reshape(n_channels, n_blocks, size)
    parts = jnp.concatenate([blocks.real, blocks.imag], axis=2).swapaxes(0, 1)
    own = jnp.pad(jnp.matmul(parts, parts.mT, precision="highest"), ((reach, reach), (0, 0), (0, 0)))
    # Differences of a running sum would lose the weak bins to rounding.
    sums = jnp.asarray(sum(own[start : start + n_blocks] for start in range(2 * reach + 1)))
    places = np.arange(n_blocks)
    counts = ((places + reach + 1) * size).clip(max=n_bins) - ((places - reach) * size).clip(0)
    level = (jnp.trace(sums, axis1=1, axis2=2) / n_channels).clip(1e-30)[:, None, None]
    whitened = each_matrix(_whitened, sums / level + _SHRINKAGE * jnp.eye(n_channels), parts / jnp.sqrt(level))
    power = jnp.square(whitened).reshape(n_blocks, 2 * n_channels, size).sum(axis=1)
    return (power * counts[:, None]).ravel()[:n_bins]


def _whitened(noise: Float[Array, "channel channel"], parts: Float[Array, "channel part"]) -> Array:
    return jax.scipy.linalg.solve_triangular(jnp.linalg.cholesky(noise), parts, lower=True)


def _plain_and_tapered(signal: Trial) -> Complex[Array, "2 channel bin"]:
    """In one transform, which all callers in a program share: two at once can each wait for the other's thread."""
    n_times = signal.shape[-1]
    from_edge = np.minimum(np.arange(n_times), np.arange(n_times)[::-1]) + 0.5
    taper = np.sin(np.pi / 2 * (from_edge / (_TAPERED_SHARE / 2 * n_times)).clip(max=1)) ** 2
    windows = np.stack([np.ones(n_times), taper])[:, None].astype(np.float32)
    return jnp.fft.rfft((signal - signal.mean(axis=-1, keepdims=True)) * windows, norm="ortho")[..., 1:]
