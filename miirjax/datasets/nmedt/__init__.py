"""NMED-T (Losorelli, Nguyen, Dmochowski and Kaneshiro): twenty people hearing ten whole songs."""

from miirjax.datasets.nmedt.behaviour import read_demographics, read_ratings, read_tapping
from miirjax.datasets.nmedt.cleaned import iter_songs

__all__ = ["iter_songs", "read_demographics", "read_ratings", "read_tapping"]
