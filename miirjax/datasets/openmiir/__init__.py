"""OpenMIIR (Stober, Sternin, Owen and Grahn): listening to and imagining twelve short pieces."""
