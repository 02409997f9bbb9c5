"""NMED-T (Losorelli, Nguyen, Dmochowski and Kaneshiro): twenty people hearing ten whole songs."""

YEAR = 2017
DOWNLOADS = ("nmedt",)
