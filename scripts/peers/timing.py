"""Timing on a host whose speed drifts: the contenders take turns, and ratios are taken within each round."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np


def alternate(contenders: Mapping[str, Callable[[], float]], rounds: int) -> dict[str, list[float]]:
    """Each contender measures itself once a round, in an order that is reversed every time."""
    found: dict[str, list[float]] = {name: [] for name in contenders}
    for number in range(rounds):
        for name in list(contenders)[:: -1 if number % 2 else 1]:
            found[name].append(contenders[name]())
    return found


def ratio(above: Sequence[float], below: Sequence[float]) -> str:
    ratios = np.divide(above, below)
    return f"{np.median(ratios):.2f}× ({ratios.min():.2f} to {ratios.max():.2f})"
