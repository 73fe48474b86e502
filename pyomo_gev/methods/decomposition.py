"""`Decomposition`: the default method, one round at a time."""

from __future__ import annotations

from collections.abc import Mapping
from concurrent.futures import Executor
from typing import Any

from ..embedding.alternation import Alternation, Member
from ..errors import SolverError
from ..model.problem import PricingProblem
from ..model.scenario import Scenario
from ..nlp.subsolver import Subsolver
from ..support.checks import require_known
from ..support.numerics import Array, Label
from ..support.tables import plural
from ..uncertainty import Fixed
from .adversaries import Adversaries
from .known import KnownWithLimits
from .limited import Limited, pricing_model
from .loop import Method, Run
from .relaxation import relax
from .saddle import Saddle


class Decomposition(Run):
    """The alternation between the master and the adversaries. Iterate over it for one `Step` a round.

    It takes the keywords of `solve`. `solution` is the best proved result at any time, `run()` finishes the
    rounds, and `master` and `adversaries` are the Pyomo models.
    """

    def __init__(
        self,
        problem: PricingProblem,
        *,
        solver: Any = None,
        solver_options: Mapping[str, Any] | None = None,
        tol: float = 1e-6,
        master: str = "auto",
        max_rounds: int = 200,
        time_limit: float | None = None,
        tee: bool = False,
        executor: Executor | None = None,
    ) -> None:
        require_known([master], ("auto", "pyomo"), "master", "choice")
        self._force_master, self._master = master == "pyomo", None
        limits: dict[str, Any] = {"tol": tol, "max_rounds": max_rounds, "time_limit": time_limit}
        super().__init__(
            self._choose,
            problem,
            solver=solver,
            solver_options=solver_options,
            tee=tee,
            executor=executor,
            **limits,
        )

    def _choose(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> Method:
        if not problem.limits:
            return Saddle(problem, adversaries, tol, self._solve_master if self._force_master else None)
        if problem.market.certain and not self._force_master:
            return KnownWithLimits(problem, adversaries, tol)
        return Limited(problem, adversaries, tol, force_master=self._force_master)

    def use_solver(self, solver: Any, *, options: Mapping[str, Any] | None = None) -> None:
        """Do the remaining rounds with another NLP solver."""
        self._adversaries.subsolver, self._rounds = Subsolver(solver, options), None

    @property
    def adversaries(self) -> dict[Label, Any]:
        """Each uncertain block's Pyomo model with its latest question and answer, by partition (or tuple of them)."""
        method = self._method
        demands = method.demands if isinstance(method, Saddle) else self.problem.market.partition_demands
        return {demand.name: self._adversaries.model(demand) for demand in demands if demand.set.dimension}

    @property
    def master(self) -> Any:
        """The share-space master as a Pyomo model, whose block `pricing` holds the current cuts.

        Without side constraints it needs only the newest scenario, and is built here if nothing had to solve it.
        """
        if isinstance(self._method, Limited):
            return self._method.model
        if self._master is not None:
            return self._master
        return self._master_against(self.history[-1].worst_case if self.history else self.problem.nominal)[0]

    def _master_against(self, scenario: Scenario) -> tuple[Any, Member]:
        model = pricing_model(self.problem.replace(uncertainty=Fixed(scenario.a, scenario.b)))
        market = model.pricing._market
        member = Member(model.pricing, market.assess(relax(market).z))
        model.pricing._formulate(member.at, 0.0)
        model.pricing._show(member.at)
        return model, member

    def _solve_master(self, scenario: Scenario) -> Array:
        self._master, member = self._master_against(scenario)
        solver = self._adversaries.subsolver
        alternation = Alternation(self._master, [member], solver, self._adversaries, self._method.tol)
        for _ in alternation.rounds():
            pass
        if not alternation.outcome.solved:
            raise SolverError(
                f"the solver {solver.name!r} failed on the master block, ending as {alternation.outcome}. "
                'Check its options, try another solver, or use master="auto"'
            )
        return member.at.z

    def __repr__(self) -> str:
        method = self._method
        return (
            f"<Decomposition: {plural(len(self.history), 'round')}, profit in [{method.lower:.6g}, {method.upper:.6g}]>"
        )
