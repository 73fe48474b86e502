"""A user's own set, in a module of its own so that a pickle can name it."""

import numpy as np
import pyomo.environ as pyo

import pyomo_gev as gev


class OneShock(gev.UncertaintySet):
    def __init__(self, origin, shocks):
        super().__init__(origin, shocks)
        # Names that a subclass was free to use.
        self.weights, self.shape, self.peaks, self.index, self.rows, self.check = range(6)

    def constrain(self, block):
        block.budget = pyo.Constraint(expr=sum(block.u.values()) <= 1)

    def minimize_linear(self, gradient):
        corners = np.vstack([np.zeros(self.dimension), np.eye(self.dimension)])
        return corners[np.argmin(corners @ gradient)]

    def project(self, u):
        u = np.maximum(u, 0)
        return u / max(u.sum(), 1)
