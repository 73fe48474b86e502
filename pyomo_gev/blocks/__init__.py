"""Pyomo blocks: the generating function, choice, the adversary and the master."""
