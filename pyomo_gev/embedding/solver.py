"""`SolverFactory("gev.decomposition")`: the solver for models that hold `RobustPricingBlock`s."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import pyomo.core as pyo
from pyomo.opt import TerminationCondition as Termination

from ..errors import InfeasibleError, InputError, SolverError, UnsupportedError
from ..methods.adversaries import Adversaries
from ..methods.dual import require_feasible
from ..methods.loop import LOG_HEADER, log_line
from ..methods.relaxation import refine, relax
from ..model.solution import Solution, Status, Step
from ..nlp.outcome import STOPPED, Outcome, load, pyomo_results, report_objective
from ..nlp.plugin import Plugin
from ..nlp.subsolver import Subsolver
from ..support.checks import count, listing, require_known, tolerance
from ..support.clock import Clock, OutOfTime
from ..support.numerics import relative_gap
from .alternation import Alternation, Member
from .robust import RobustPricingBlockData

DEFAULTS: dict[str, Any] = {
    "solver": None,
    "solver_options": None,
    "master_solver": None,
    "master_options": None,
    "tol": 1e-6,
    "max_rounds": 200,
    "time_limit": None,
    "executor": None,
}
ONE_SIDED = "a block's profit is only a lower bound and its peak_sales only an upper bound"
_STATUSES = {
    Termination.optimal: Status.OPTIMAL,
    Termination.locallyOptimal: Status.LOCAL,
    Termination.maxTimeLimit: Status.TIME_LIMIT,
    Termination.userInterrupt: Status.INTERRUPTED,
}


class DecompositionSolver(Plugin):
    """Alternates between the model and the adversaries of its active blocks.

    Options go in `options`, or as keywords of `solve`:

        solver, solver_options           for the adversaries, and for the model unless it has its own
        master_solver, master_options    for the model
        tol, max_rounds, time_limit, executor    as for `gev.solve`
    """

    name = "gev.decomposition"

    def solve(
        self,
        model: Any,
        *,
        tee: bool = False,
        load_solutions: bool = True,
        options: Mapping[str, Any] | None = None,
        timelimit: float | None = None,
        symbolic_solver_labels: bool = False,
        keepfiles: bool = False,
        **keywords: Any,
    ) -> Any:
        """Solve and return Pyomo's `SolverResults`. Only a point whose guarantees are proved is ever loaded."""
        given = {
            **self.options,
            **(options or {}),
            **keywords,
            **({} if timelimit is None else {"time_limit": timelimit}),
        }
        require_known(given, DEFAULTS, self.name, "option")
        job = _Job(model, {**DEFAULTS, **given}, tee)
        try:
            with job.clock.running():
                outcome = job.run()
            return job.finish(outcome, load_solutions)
        except BaseException:
            job.undo()
            raise


class _Job:
    """One solve of one model."""

    def __init__(self, model: Any, options: Mapping[str, Any], tee: bool) -> None:
        if not (hasattr(model, "block_data_objects") and model.is_constructed()):
            raise InputError(f"a {type(model).__name__} cannot be solved; give a ConcreteModel or a constructed Block")
        self.blocks = [x for x in model.block_data_objects(active=True) if isinstance(x, RobustPricingBlockData)]
        if not self.blocks:
            raise InputError(f"model '{model.name}' has no active RobustPricingBlock; add one, or use gev.ipopt")
        self.model, self.tee, self.clock = model, tee, Clock(options["time_limit"])
        self.max_rounds = count(options["max_rounds"], "max_rounds")
        solver = Subsolver(options["solver"], options["solver_options"])
        if options["master_solver"] is None:
            master = Subsolver(solver.given, {**solver.options, **(options["master_options"] or {})})
        else:
            master = Subsolver(options["master_solver"], options["master_options"])
        self.adversaries = Adversaries(solver, self.clock, options["executor"])

        self.before = [(block._market.assess(block._markups()), block._claims()) for block in self.blocks]
        self.members = [Member(block, at) for block, (at, _) in zip(self.blocks, self.before)]
        self.alternation = Alternation(model, self.members, master, self.adversaries, tolerance(options["tol"]))
        self.start = self.alternation.host.values()
        imported = (x for x in model.component_objects(pyo.Suffix, descend_into=False) if x.import_enabled())
        self.suffixes = [(suffix, list(suffix.items())) for suffix in imported]
        self.histories: list[list[Step]] = [[] for _ in self.blocks]
        self.idle: dict[int, float] = {}  # blocks that the model does not use, with the weight given to their profit

    def run(self) -> Outcome:
        alternation = self.alternation
        try:
            self._start()
            rounds, solves = alternation.rounds(), 0
            for number in range(1, self.max_rounds + 1):
                if next(rounds, StopIteration) is StopIteration:
                    break
                self._record(number, self.adversaries.solves - solves)
                solves = self.adversaries.solves
            else:
                return Outcome(Termination.maxIterations, "max_rounds was reached")
            trusted = alternation.master.embedded and not alternation.master.options
            if alternation.outcome.termination == Termination.optimal and not trusted:
                self._confirm()
        except InfeasibleError as error:
            return Outcome(Termination.infeasible, str(error))
        except OutOfTime:
            return Outcome(Termination.maxTimeLimit, "the time limit was reached")
        except KeyboardInterrupt:
            return Outcome(Termination.userInterrupt, "interrupted")
        outcome = alternation.outcome
        if outcome.solved or outcome.termination in (*STOPPED, Termination.infeasible, Termination.unbounded):
            return outcome
        raise SolverError(
            f"the solver {alternation.master.name!r} failed on the master, model '{self.model.name}' with the block "
            f"{listing([block.name for block in self.blocks])}, ending as {outcome}. Check the model's starting "
            "values and scaling and the solver's options, or try another master_solver"
        )

    def _start(self) -> None:
        """Begin at each block's own optimum. An earlier solution may hold partitions where they cannot move."""
        markets = self.alternation.markets
        for market in markets:
            require_feasible(market.limits)
        peaks = ((peak, block._market.weights[j]) for block in self.blocks for j, peak in block.scaled_peak.items())
        self.alternation.host.require_some_sales({id(peak) for peak, w in peaks if w.min() >= 0 and w.max() > 0})
        for _ in range(6):
            markups = [relax(market).z for market in markets]
            if max(refine(self.adversaries, markets, markups, self.alternation.accuracy)) < 1e-2:
                break
        for member, z in zip(self.members, markups):
            member.at = member.market.assess(z)
            member.block._center(member.at)
        (host := self.alternation.host).anchor()
        # Nothing would decide the prices of a block that the model does not use, so it maximises its own profit.
        if idle := [k for k, block in enumerate(self.blocks) if host.ignores(block)]:
            size = float(host.scales()[-1]) / len(idle)
            self.idle = {k: size / self.members[k].at.turnover for k in idle}
            host.reward([(weight, self.blocks[k]) for k, weight in self.idle.items()])

    def _confirm(self) -> None:
        """Before an answer from the user's solver or options is called optimal, see that ours cannot beat it."""
        alternation = self.alternation
        claimed, best, master = alternation.outcome, alternation.best, alternation.master
        assert best is not None
        try:
            alternation.master = Subsolver()
            outcome, _ = alternation._solve_master()
        except UnsupportedError:
            return
        finally:
            alternation.master, alternation.outcome = master, claimed
        if outcome.solved and alternation.host.score() - best.score > 10 * alternation.tol * alternation.size:
            if any(member.pieces for member in self.members):
                return
            raise SolverError(
                f"the solver {master.name!r} reported success on the master, model '{self.model.name}', at a point "
                "that is not optimal. Tighten its tolerances, or try another master_solver"
            )

    def _record(self, number: int, solves: int) -> None:
        for history, member in zip(self.histories, self.members):
            at, (attained, scenario) = member.at, member.market.worst_case(member.at)
            markups = dict(zip(member.market.problem.partitions, at.z.tolist()))
            gap = relative_gap(at.profit, attained)
            history.append(Step(number, at.profit, attained, gap, solves, self.clock.seconds, markups, scenario))
        if self.tee:
            lower, upper = sorted(self._objective())
            line = log_line(number, lower, upper, relative_gap(lower, upper), solves, self.clock.seconds)
            print(*([LOG_HEADER] if number == 1 else []), line, sep="\n", flush=True)

    def _objective(self) -> tuple[float, float]:
        """The user's objective at the best proved point, and the bound on it."""
        best, bound, sign = self.alternation.best, self.alternation.bound, self.alternation.host.sign
        if best is None:
            return -sign * math.inf, sign * (math.inf if self.idle else bound)
        added = sum(weight * best.claims[k][0] for k, weight in self.idle.items())
        return sign * (best.score - added), sign * (max(bound, best.score) - added)

    def finish(self, outcome: Outcome, load_solutions: bool) -> Any:
        alternation, best, host = self.alternation, self.alternation.best, self.alternation.host
        if best is not None and outcome.termination == Termination.infeasible:
            outcome = Outcome(
                Termination.maxIterations, f"the solver ended as {outcome}, but a feasible point is known"
            )
        if outcome.termination == Termination.unbounded:
            outcome = Outcome(outcome.termination, f"{outcome.message}; note that {ONE_SIDED}")
        if self.tee:
            print(outcome, flush=True)
        if best is None or outcome.termination == Termination.unbounded:
            self.undo()
            return pyomo_results(DecompositionSolver.name, outcome, self.clock.seconds)

        alternation.show(best)
        self._require_right_way()
        status = _STATUSES.get(outcome.termination, Status.ITERATION_LIMIT)
        for member, claims, history in zip(self.members, best.claims, self.histories):
            market, at = member.market, member.at
            member.block._rest(at, claims)
            solution = Solution(market.problem, market.plan(at), market.worst_case(at)[0], status, history)
            if status is Status.OPTIMAL and solution.gap > alternation.tol:
                solution.status = Status.LOCAL
            member.block._remember(solution)

        variables = [(variable, {"Value": variable.value}) for variable in (*host.variables, *host.links)]
        duals = [(row, {"Dual": y}) for row, y in best.duals]
        results = pyomo_results(DecompositionSolver.name, outcome, self.clock.seconds, variables, duals)
        attained, bound = self._objective()
        report_objective(results, host.sign > 0, attained, bound if math.isfinite(bound) else None)
        results.solver.iterations = len(self.histories[0])
        if load_solutions:
            load(self.model, results)
        else:
            self.undo()
        return results

    def _require_right_way(self) -> None:
        """An inequality that holds only with a profit below its guarantee, or a peak above it, means nothing."""
        host = self.alternation.host
        for member in self.members:
            member.block._center(member.at)
        rows = (host.rows[k] for k in host.broken(host.scales(), 1e-4) if host.uses[k])
        if names := [row.name for row in rows if not row.equality]:
            raise UnsupportedError(
                f"the constraint {listing(names)} asks for less profit or more peak sales, but {ONE_SIDED}. "
                "For a floor on sales use share[n]; to hold profit down, bound the markups"
            )

    def undo(self) -> None:
        """Give every variable and suffix the value it had before the solve."""
        self.alternation.host.restore(self.start)
        for block, (at, claims) in zip(self.blocks, self.before):
            block._rest(at, claims)
        for suffix, items in self.suffixes:
            suffix.clear_all_values()
            suffix.update(items)
