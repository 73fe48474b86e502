"""One solve of one model: its options, its log, and what becomes of an early stop."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import Any

from pyomo.opt import TerminationCondition as Termination

from ...errors import InfeasibleError, InputError
from ...methods.adversaries import Adversaries
from ...methods.loop import LOG_HEADER, log_line
from ...nlp.outcome import Outcome, pyomo_results
from ...nlp.subsolver import Subsolver
from ...support.checks import count, tolerance
from ...support.clock import Clock, OutOfTime
from ...support.numerics import Array, relative_gap
from ...support.progress import progress_line, standing
from ..blocks.choice import ChoiceBlockData
from ..blocks.robust import RobustPricingBlockData
from .columns import Columns
from .plans import hasty_plan
from .read import read
from .results import NAME, ONE_SIDED, objective_range, outcome_of, results_of, wants_duals
from .route import follow_route
from .search import Search, Verdict
from .start import reward_idle_blocks


class Job:
    def __init__(self, model: Any, options: Mapping[str, Any], logs: Sequence[Any]) -> None:
        """`logs` are open files; None is standard output."""
        if not (hasattr(model, "block_data_objects") and model.is_constructed()):
            raise InputError(f"a {type(model).__name__} cannot be solved; give a ConcreteModel or a constructed Block")
        everything = list(model.block_data_objects(active=True))
        if not any(isinstance(block, (RobustPricingBlockData, ChoiceBlockData)) for block in everything):
            raise InputError(
                f"model '{model.name}' has no active RobustPricingBlock or ChoiceBlock; add one, or use gev.ipopt"
            )
        self.model = model
        self.blocks = [block for block in everything if isinstance(block, RobustPricingBlockData)]
        self.logs = logs
        self.clock = Clock(options["time_limit"])
        self.tol = tolerance(options["tol"])
        self.max_rounds = count(options["max_rounds"], "max_rounds")
        self.shows_progress = bool(options["progress"])
        solver = Subsolver(options["solver"], options["solver_options"])
        self.adversaries = Adversaries(solver, self.clock, options["executor"])
        if options["master_solver"] is None:
            self.master = Subsolver(solver.given, {**solver.options, **(options["master_options"] or {})})
        else:
            self.master = Subsolver(options["master_solver"], options["master_options"])
        self.search: Search | None = None
        self._logged_solves = 0

    def results(self) -> Any:
        """The model itself is not changed, but after a failure its blocks hold no solution."""
        try:
            with self.clock.running(), progress_line(self.clock, self._standing, self.shows_progress):
                outcome = self._run()
                self.clock.limit = math.inf  # what remains is brief
                results = self._conclude(outcome)
        except BaseException:
            self._forget_solutions()
            raise
        if not len(results.solution):
            self._forget_solutions()
        return results

    def _run(self) -> Outcome:
        try:
            copy = read(self.model, self.blocks)
            reward_idle_blocks(copy)
            self.search = Search(copy, self.adversaries, self.master, self.tol, self.max_rounds)
            self.search.on_round = self._log_round
            follow_route(self.search)
        except InfeasibleError as error:
            return Outcome(Termination.infeasible, str(error))
        except Verdict as verdict:
            return verdict.outcome
        except OutOfTime:
            return Outcome(Termination.maxTimeLimit, "the time limit was reached")
        except KeyboardInterrupt:
            return Outcome(Termination.userInterrupt, "interrupted")
        return outcome_of(self.search)

    def _conclude(self, outcome: Outcome) -> Any:
        search = self.search
        is_stopped = outcome.termination in (
            Termination.maxTimeLimit,
            Termination.userInterrupt,
            Termination.maxIterations,
        )
        if search is not None and is_stopped and search.best is None and search.latest is not None:
            with suppress(KeyboardInterrupt):
                search.offer(hasty_plan(search, search.latest))
        if outcome.termination == Termination.unbounded:
            outcome = Outcome(outcome.termination, f"{outcome.message}; note that {ONE_SIDED}")
        elif search is not None and search.best is not None:
            outcome = Outcome(Termination.optimal) if search.is_optimal else outcome
            self._log(outcome)
            return results_of(search, outcome, self._duals(search))
        elif is_stopped:
            outcome = Outcome(outcome.termination, f"{outcome.message} before any point was proved, so none is loaded")
        self._log(outcome)
        return pyomo_results(NAME, outcome, self.clock.seconds)

    def _duals(self, search: Search) -> Array | None:
        assert search.best is not None
        if not wants_duals(self.model):
            return None
        search.points = list(search.best.points)
        return Columns(search, search.best.x).duals_at(search.best.x)

    def _forget_solutions(self) -> None:
        for block in self.blocks:
            if block.component("solve_number") is not None:
                block.solve_number.value = 0

    # What a long solve shows.

    def _standing(self) -> str:
        return (
            "reading the model"
            if self.search is None
            else standing(self.search.rounds, *sorted(objective_range(self.search)))
        )

    def _log_round(self) -> None:
        search = self.search
        if search is None or not self.logs:
            return
        lower, upper = sorted(objective_range(search))
        solves = self.adversaries.solves - self._logged_solves
        self._logged_solves += solves
        line = log_line(search.rounds, lower, upper, relative_gap(lower, upper), solves, self.clock.seconds)
        self._log(*([LOG_HEADER] if search.rounds == 1 else []), line)

    def _log(self, *lines: object) -> None:
        for log in self.logs:
            print(*lines, sep="\n", file=log, flush=True)
