"""The decomposition without side constraints, which converges to a saddle point.

The adversaries minimise what can be earned above a profit level. The master then prices against their newest
scenario, which gives the next level: an upper bound. The certificate proves a lower bound for those prices.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..choice.markups import optimal_profit
from ..model.demand import BlockScenario
from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem
from ..model.scenario import Scenario
from ..model.solution import Status
from ..proofs.certificate import Question, by_partition, guarantee
from ..support.numerics import Array
from .adversaries import Adversaries, Task
from .loop import Method


class Saddle(Method):
    """`master`, if given, replaces the closed form: it returns the best markups against a scenario."""

    def __init__(
        self,
        problem: PricingProblem,
        adversaries: Adversaries,
        tol: float,
        master: Callable[[Scenario], Array] | None = None,
    ) -> None:
        super().__init__(problem, adversaries, tol)
        self.demands, self.master, self.accuracy = problem.market.demands, master, min(tol, 1e-5) / 10
        self.scenarios = [demand.nominal for demand in self.demands]
        self.level, z = self.respond(self.scenarios)
        self.gaps = self.certify(z, self.level)[1]

    def respond(self, scenarios: Sequence[BlockScenario]) -> tuple[float, Array]:
        """The best profit against a scenario, which is an upper bound, and the markups that earn it."""
        h, b = by_partition(self.demands, scenarios)
        level = optimal_profit(h, b)
        if level <= self.upper:
            self.upper, self.witness = level, self.scenario(scenarios)
        return level, level + 1 / b

    def certify(self, z: Array, level: float) -> tuple[Guarantee, Array]:
        """The plan with these markups, proved at the current scenarios, and each block's Frank-Wolfe gap."""
        profit, gaps = guarantee(self.demands, self.scenarios, z, min(level, float(z.min()) * (1 - 1e-12)))
        prices = self.problem.market.costs + z[self.problem.market.part]
        return self.offer(Guarantee(prices, profit, self.scenario(self.scenarios))), gaps

    def scenario(self, scenarios: Sequence[BlockScenario]) -> Scenario:
        return Scenario(self.problem.market, self.demands, [scenario.u for scenario in scenarios])

    def ask_profit(self, level: float, known: Array | None = None) -> list[BlockScenario]:
        tasks = []
        for demand, scenario in zip(self.demands, self.scenarios):
            zero = np.zeros(len(demand.columns))
            tasks.append(Task(demand, Question("profit", zero + level, zero), scenario))
        return self.adversaries.ask(tasks, self.accuracy, known)

    def result(self) -> Guarantee:
        """The worst case is the scenario behind the upper bound: there no prices earn more."""
        return super().result()._replace(worst_case=self.witness)

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        idle, closed = 0, False
        while True:
            before = self.gap
            self.scenarios = self.ask_profit(self.level, self.gaps)
            self.level, z = self.respond(self.scenarios)
            if self.master is not None:
                z = self.master(self.scenario(self.scenarios))
            plan, self.gaps = self.certify(z, self.level)
            idle = idle + 1 if self.gap >= before else 0
            if self.gap > self.tol:
                yield plan, Status.ITERATION_LIMIT if idle >= 3 else None
                continue
            # A block with almost no share hardly shows in the gap, so give its price one more round.
            if closed or self.gaps.max() <= 100 * self.tol:
                if plan.profit >= self.upper * (1 - self.tol):
                    self.best = plan
                yield plan, Status.OPTIMAL
            else:
                closed = True
                yield plan, None
