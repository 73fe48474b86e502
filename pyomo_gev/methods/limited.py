"""Uncertain parameters with limits: the reduced problem first, and guards where it is not enough."""

from __future__ import annotations

from collections.abc import Iterator
from typing import Any

import pyomo.core as pyo

from ..embedding.alternation import Alternation, Member
from ..embedding.robust import RobustPricingBlock
from ..errors import InfeasibleError, SolverError
from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem
from ..model.solution import Status
from ..nlp.outcome import STOPPED
from ..nlp.subsolver import Subsolver
from ..proofs.markups import Assessment
from ..support.checks import listing
from .adversaries import Adversaries
from .dual import require_feasible
from .loop import Method
from .relaxation import Relaxed, refine, relax


def pricing_model(problem: PricingProblem) -> Any:
    """A model that maximises the guaranteed profit of its one block, `pricing`."""
    model = pyo.ConcreteModel(name="master")
    model.pricing = RobustPricingBlock(problem=problem)
    model.pricing.seal.deactivate()  # this model is known to be a master, so any solver may be tried on it
    model.objective = pyo.Objective(expr=model.pricing.profit, sense=pyo.maximize)
    return model


class Limited(Method):
    """The upper bound is the reduced optimum. Every plan is judged by its exact worst case."""

    def __init__(
        self, problem: PricingProblem, adversaries: Adversaries, tol: float, *, force_master: bool = False
    ) -> None:
        super().__init__(problem, adversaries, tol)
        problem.market.require_uncoupled(f"the limit {listing(problem.market.limits.names)}")
        require_feasible(problem.market.partition_limits)
        self.model, self.force_master = pricing_model(problem), force_master
        self.market, self.searched = self.model.pricing._market, False
        self.model.pricing._formulate(self.market.assess(self.model.pricing._markups()), 0.0)  # scaled, for any solver
        self.relaxed: Relaxed | None = None
        self.at = self.market.assess(self._relax())
        self._judge(self.at)

    def _relax(self) -> Any:
        self.relaxed = relaxed = relax(self.market, self.relaxed)
        if relaxed.upper <= self.upper:
            self.upper, self.shadow_prices = relaxed.upper, relaxed.multipliers
        return relaxed.z

    def _judge(self, at: Assessment) -> Guarantee:
        """Offer these markups, or the nearest that keep the hard limits."""
        self.latest = at = self.market.retreat(at, self.market.ceilings())
        plan = self.market.plan(at)
        if not self.market.broken(at).any() and self.offer(plan) is self.best:
            self.at = at
        return plan

    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        market, accuracy = self.market, min(self.tol, 1e-5) / 1000
        while not self.force_master:
            z = self._relax()
            (error,) = refine(self.adversaries, [market], [z], accuracy)
            plan = self._judge(market.assess(z))
            if self.gap <= self.tol and error < 1e-6:
                yield plan, Status.OPTIMAL
            yield plan, None
            if error <= max(10 * accuracy, min(self.gap, 1) / 1000):
                break

        member = Member(self.model.pricing, self.latest if self.best is None else self.at)
        if not self.force_master:
            member.guard()
        master = Subsolver(self.adversaries.subsolver.given, self.adversaries.subsolver.options)
        alternation = Alternation(self.model, [member], master, self.adversaries, self.tol)
        for _ in alternation.rounds():
            plan = self._judge(member.at)
            self._relax()
            yield plan, Status.OPTIMAL if self.gap <= self.tol else None

        self.searched, outcome = True, alternation.outcome
        plan = self.result()
        self.model.pricing._show(self.at)
        if not outcome.solved and outcome.termination not in STOPPED:
            raise SolverError(
                f"the solver {master.name!r} failed on the master block, ending as {outcome}. Check its options or "
                "try another solver; a Decomposition keeps the best proved result in .solution"
            )
        yield plan, Status.LOCAL if outcome.solved else Status.ITERATION_LIMIT

    def result(self) -> Guarantee:
        if self.best is not None:
            return self.best
        names = listing([name for name, x in zip(self.market.limits.names, self.market.broken(self.latest)) if x])
        if not self.searched:
            raise SolverError(f"the solve stopped before any prices met the hard limit {names}; allow it to go on")
        raise InfeasibleError(
            f"no prices were found that keep the hard limit {names} in every scenario, so it appears infeasible. "
            "Ease it, give it a penalty, or shrink the uncertainty set"
        )
