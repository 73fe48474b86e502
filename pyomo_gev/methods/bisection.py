"""The paper's bisection for one shared price sensitivity."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from ..errors import UnsupportedError
from ..model.demand import BlockScenario
from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem
from ..model.solution import Status
from ..proofs.certificate import Question
from ..support.checks import listing
from ..support.numerics import dense
from .adversaries import Adversaries, Task
from .saddle import Saddle


def lambert_markup(h: float, b: float) -> float:
    """(1 + W(exp(h - 1)))/b, through Wright's omega function, which does not overflow."""
    from scipy.special import wrightomega

    return float((1 + wrightomega(h - 1)) / b)


class Bisection(Saddle):
    """Finds the markup z at which z = (1 + W(G/e))/b for the adversary's own answer to z.

    That answer need not be unique, so the two sides can jump past each other. The search therefore narrows the
    bracket and never waits for them to meet, and the upper bound comes from between the answers at its ends.
    """

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> None:
        if problem.limits:
            raise UnsupportedError('method "bisection" does not take limits; use method "decomposition"')
        if len(problem.partitions) > 1:
            raise UnsupportedError(
                f'method "bisection" needs one price sensitivity shared by all products, but the partitions '
                f'{listing(problem.partitions)} each have their own; use method "decomposition" or "reduced"'
            )
        super().__init__(problem, adversaries, tol)
        demand = self.demands[0]
        center = demand.utilities(np.zeros(demand.set.dimension), demand.costs)
        low, high = center.copy(), center.copy()
        if demand.set.dimension:
            slopes = demand.slopes(demand.costs)
            for first in range(0, len(center), 256):
                rows = slice(first, first + 256)
                low[rows] += demand.set.lowest(dense(slopes[rows]))
                high[rows] -= demand.set.lowest(-dense(slopes[rows]))
        (least_b,), (most_b,) = demand.set.b_range()
        h_low, h_high = demand.forest.log_g(np.array([low, high]))[:, 0]
        self.bracket = [lambert_markup(h_low, most_b), lambert_markup(h_high, least_b)]
        self.ends = [demand.nominal, demand.nominal]

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        demand = self.demands[0]
        while True:
            z = np.array([sum(self.bracket) / 2])
            task = Task(demand, Question("markup", z, np.zeros(1)), self.scenarios[0])
            (scenario,) = self.scenarios = self.adversaries.ask([task], self.accuracy / 100)
            side = int(z[0] > lambert_markup(scenario.h[0], scenario.b[0]))
            self.bracket[side], self.ends[side] = z[0], scenario
            self.respond([scenario])
            plan, _ = self.certify(z, 0.0)
            width = (self.bracket[1] - self.bracket[0]) / z[0]
            if width <= min(self.tol, 1e-5) and self.gap > self.tol:
                self._respond_between(*self.ends)
            if width <= min(self.tol, 1e-5) and self.gap <= self.tol:
                yield plan, Status.OPTIMAL
            else:
                yield plan, Status.ITERATION_LIMIT if width < 1e-14 else None

    def _respond_between(self, first: BlockScenario, second: BlockScenario) -> None:
        from scipy.optimize import minimize_scalar

        def level(t: float) -> float:
            return self.respond([self.demands[0].scenario(first.u + t * (second.u - first.u))])[0]

        minimize_scalar(level, bounds=(0, 1), method="bounded", options={"xatol": 1e-9})
