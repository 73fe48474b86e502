"""The decomposition without side constraints, which converges to a saddle point.

The adversaries minimise what can be earned above a profit level. The master then prices against their newest
scenario, which gives the next level: an upper bound. The certificate proves a lower bound for those prices.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence

import numpy as np

from .._common import Array
from ..blocks.adversary import Question
from ..choice.markups import optimal_profit
from ..demand import State
from ..problem import PricingProblem
from ..scenario import Scenario
from ..solution import Plan, Status
from .adversaries import Adversaries, Task
from .certificate import by_partition, guarantee
from .run import Method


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
        self.demands, self.master, self.accuracy = problem._demands, master, min(tol, 1e-5) / 10
        self.states = [demand.nominal for demand in self.demands]
        self.level, z = self.respond(self.states)
        self.gaps = self.certify(z, self.level)[1]

    def respond(self, states: Sequence[State]) -> tuple[float, Array]:
        """The best profit against a scenario, which is an upper bound, and the markups that earn it."""
        h, b = by_partition(self.demands, states)
        level = optimal_profit(h, b)
        if level <= self.upper:
            self.upper, self.witness = level, self.scenario(states)
        return level, level + 1 / b

    def certify(self, z: Array, level: float) -> tuple[Plan, Array]:
        """The plan with these markups, proved at the current states, and each block's Frank-Wolfe gap."""
        profit, gaps = guarantee(self.demands, self.states, z, min(level, float(z.min()) * (1 - 1e-12)))
        prices = self.problem._costs + z[self.problem._part]
        return self.offer(Plan(prices, profit, self.scenario(self.states))), gaps

    def scenario(self, states: Sequence[State]) -> Scenario:
        return Scenario(self.problem, self.demands, [state.u for state in states])

    def ask_profit(self, level: float, known: Array | None = None) -> list[State]:
        tasks = []
        for demand, state in zip(self.demands, self.states):
            zero = np.zeros(len(demand.columns))
            tasks.append(Task(demand, Question("profit", zero + level, zero), state))
        return self.adversaries.ask(tasks, self.accuracy, known)

    def result(self) -> Plan:
        """The worst case is the scenario behind the upper bound: there no prices earn more."""
        return super().result()._replace(worst_case=self.witness)

    def rounds(self) -> Iterator[tuple[Plan, Status | None]]:
        idle, closed = 0, False
        while True:
            before = self.gap
            self.states = self.ask_profit(self.level, self.gaps)
            self.level, z = self.respond(self.states)
            if self.master is not None:
                z = self.master(self.scenario(self.states))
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
