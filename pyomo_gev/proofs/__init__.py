"""Bounds from below and from above. Only NumPy and SciPy run here, so no result rests on a solver."""
