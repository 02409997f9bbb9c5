"""Scalp maps."""

import textwrap

import matplotlib as mpl
import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes
from matplotlib.patches import Circle

# How far the head is painted round a lone electrode. Neighbours add to each other's reach, and so close their gaps.
_REACH = 0.3
_PIXELS = 90


def draw_scalp(
    axes: Axes, values: Float[np.ndarray, " channel"], positions: Float[np.ndarray, "channel 3"], label: str
) -> bool:
    """Draw the head from above, nose up. Returns False, drawing nothing, with too few placed channels."""
    placed = np.isfinite(positions).all(axis=1) & positions.any(axis=1) & np.isfinite(values)
    if placed.sum() < 4:
        return False
    points, values = _flatten(positions[placed]), values[placed]
    radius = max(1.0, 1.04 * np.linalg.norm(points, axis=1).max())
    grid = np.stack(np.meshgrid(*[np.linspace(-radius, radius, _PIXELS)] * 2), axis=-1)
    surface = interpolated(points, values, grid.reshape(-1, 2))
    nearness = np.exp(1 - np.square((grid[:, :, None] - points) / _REACH).sum(axis=3)).sum(axis=2)
    signed, reach = values.min() < 0, np.abs(values).max() or 1.0
    image = axes.imshow(
        surface.reshape(grid.shape[:2]),
        "RdBu_r" if signed else "Reds",
        vmin=-reach if signed else 0,
        vmax=reach,
        alpha=(4 * (nearness - 1) + 0.5).clip(0, 1),
        origin="lower",
        extent=(-radius, radius, -radius, radius),
        interpolation="bilinear",
    )
    ink = mpl.rcParams["axes.edgecolor"]
    image.set_clip_path(Circle((0, 0), radius, transform=axes.transData))
    axes.add_patch(Circle((0, 0), radius, fill=False, color=ink, linewidth=1))
    axes.plot(radius * np.array([-0.12, 0, 0.12]), radius * np.array([0.99, 1.12, 0.99]), "-", color=ink, linewidth=1)
    axes.plot(*points.T, "k.", markersize=1.5)
    axes.set(xlim=(-1.05 * radius, 1.05 * radius), ylim=(-1.05 * radius, 1.15 * radius))
    axes.set_axis_off()
    axes.figure.colorbar(image, ax=axes, label=textwrap.fill(label, 22), shrink=0.7)
    return True


def interpolated(
    points: Float[np.ndarray, "channel 2"], values: Float[np.ndarray, " channel"], places: Float[np.ndarray, "place 2"]
) -> Float[np.ndarray, " place"]:
    """By linear radial basis functions and a constant. Importing SciPy's takes longer than drawing a report."""
    ones = np.ones((len(points), 1))
    among, towards = (-np.linalg.norm(side[:, None] - points, axis=2) for side in (points, places))
    system = np.block([[among + 1e-6 * np.eye(len(points)), ones], [ones.T, 0]])
    weights = np.linalg.solve(system, np.append(values, 0))
    return towards @ weights[:-1] + weights[-1]


def _flatten(positions: Float[np.ndarray, "channel 3"]) -> Float[np.ndarray, "channel 2"]:
    """Azimuthal equidistant projection about the vertex; the equator has radius 1."""
    x, y, z = positions.T
    radius, azimuth = np.arctan2(np.hypot(x, y), z) / (np.pi / 2), np.arctan2(y, x)
    return np.stack([radius * np.cos(azimuth), radius * np.sin(azimuth)], axis=1)
