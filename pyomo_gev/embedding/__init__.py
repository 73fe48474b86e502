"""The two public Pyomo blocks, and the solver "gev.decomposition" for models that hold them."""
