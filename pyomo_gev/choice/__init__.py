"""GEV choice networks, their named families and their evaluation in NumPy."""
