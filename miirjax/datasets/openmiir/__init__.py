"""OpenMIIR (Stober, Sternin, Owen and Grahn): listening to and imagining twelve short pieces."""

YEAR = 2015
DOWNLOADS = ("openmiir", "openmiir-excerpt")
