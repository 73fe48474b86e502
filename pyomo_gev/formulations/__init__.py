"""Pyomo models: the generating function, the adversaries and the masters. Nothing here solves them."""
