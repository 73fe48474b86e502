"""A set of your own: named shocks, of which at most one strikes in full (or several in part)."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pyomo.environ as pyo

import pyomo_gev as gev


class OneShock(gev.UncertaintySet):
    """origin + Σ u_j·shock_j, with u ≥ 0 and Σ u ≤ 1."""

    def __init__(self, origin: Any, shocks: Sequence[Any]) -> None:
        super().__init__(origin, shocks)

    def constrain(self, block: Any) -> None:
        block.budget = pyo.Constraint(expr=sum(block.u.values()) <= 1)  # u ≥ 0 follows from minimize_linear

    def minimize_linear(self, gradient: Any) -> Any:
        corners = self.vertices()
        return corners[np.argmin(corners @ gradient)]

    def project(self, u: Any) -> Any:
        u = np.maximum(u, 0)
        return u / max(u.sum(), 1)

    # These two are optional: they allow exact peak sales, and comparisons.

    def vertices(self) -> Any:
        return np.vstack([np.zeros(self.dimension), np.eye(self.dimension)])

    def sample(self, rng: np.random.Generator, size: int) -> Any:
        return rng.dirichlet(np.ones(self.dimension + 1), size)[:, 1:]


shocks = OneShock(
    {"a": {"rail": 3.0, "coach": 2.0}, "b": {"all": 0.10}},
    [{"a": {"rail": -1.2}}, {"a": {"coach": -1.5}}, {"b": {"all": 0.02}}],  # a strike, roadworks, a recession
)
problem = gev.PricingProblem(gev.multinomial(["rail", "coach"]), costs={"rail": 14, "coach": 6}, uncertainty=shocks)
solution = gev.solve(problem)
print(solution)
