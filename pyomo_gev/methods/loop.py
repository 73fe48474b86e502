"""The loop around every method: limits, history, the log, and the best proved result."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Executor
from typing import Any

import numpy as np

from ..model.guarantee import Guarantee
from ..model.problem import PricingProblem, require_problem
from ..model.solution import Solution, Status, Step, mean_markups
from ..nlp.subsolver import Subsolver
from ..support.checks import count, tolerance
from ..support.clock import Clock, OutOfTime
from ..support.numerics import Array, relative_gap
from .adversaries import Adversaries

LOG_HEADER = f"{'round':>5}  {'lower bound':>14}  {'upper bound':>14}  {'gap':>7}  {'solves':>6}  {'seconds':>7}"


def log_line(number: int, lower: float, upper: float, gap: float, solves: int, seconds: float) -> str:
    return f"{number:5d}  {lower:14.8g}  {upper:14.8g}  {gap:7.1e}  {solves:6d}  {seconds:7.2f}"


class Method(ABC):
    """An algorithm. Its constructor finds proved bounds without a solver, so there is a result at any time."""

    def __init__(self, problem: PricingProblem, adversaries: Adversaries, tol: float) -> None:
        self.problem, self.adversaries, self.tol = problem, adversaries, tol
        self.best: Guarantee | None = None
        self.upper = math.inf
        self.shadow_prices: Array | None = None

    @abstractmethod
    def rounds(self) -> Iterator[tuple[Guarantee, Status | None]]:
        """Each round's plan, with a status on the last. After an interrupt it is called again, to go on."""

    def offer(self, plan: Guarantee) -> Guarantee:
        if self.best is None or plan.profit >= self.best.profit:
            self.best = plan
        return plan

    def result(self) -> Guarantee:
        assert self.best is not None
        return self.best

    @property
    def lower(self) -> float:
        return -math.inf if self.best is None else self.best.profit

    @property
    def gap(self) -> float:
        return relative_gap(self.lower, self.upper)


class Run:
    """An iterator over the rounds of a method."""

    def __init__(
        self,
        method: Callable[[PricingProblem, Adversaries, float], Method],
        problem: PricingProblem,
        *,
        solver: Any,
        solver_options: Mapping[str, Any] | None,
        tol: float,
        max_rounds: int,
        time_limit: float | None,
        tee: bool,
        executor: Executor | None,
    ) -> None:
        self.problem, self.history = require_problem(problem), list[Step]()
        self._max_rounds, self._tee, self._clock = count(max_rounds, "max_rounds"), tee, Clock(time_limit)
        self._adversaries = Adversaries(Subsolver(solver, solver_options), self._clock, executor)
        with self._clock.running():
            self._method = method(problem, self._adversaries, tolerance(tol))
        self._rounds: Iterator[tuple[Guarantee, Status | None]] | None = None
        self._ended: Status | None = None

    def __iter__(self) -> Iterator[Step]:
        return self

    def __next__(self) -> Step:
        if self._ended is None and len(self.history) >= self._max_rounds:
            self._ended = Status.ITERATION_LIMIT
        if self._ended is not None:
            raise StopIteration
        method, solves = self._method, self._adversaries.solves
        rounds, self._rounds = self._rounds or method.rounds(), None  # an exception ends a generator for good
        try:
            with self._clock.running():
                self._clock.check()
                plan, self._ended = next(rounds)
        except OutOfTime:
            self._ended = Status.TIME_LIMIT
            raise StopIteration from None
        self._rounds = rounds

        figures = (len(self.history) + 1, method.lower, max(method.upper, method.lower), method.gap)
        effort = (self._adversaries.solves - solves, self._clock.seconds)
        markups = mean_markups(self.problem.market, plan.prices, plan.worst_case)
        self.history.append(Step(*figures, *effort, markups, plan.worst_case))
        if self._tee:
            print(
                *([LOG_HEADER] if len(self.history) == 1 else []),
                log_line(*figures, *effort),
                sep="\n",
                flush=True,
            )
        return self.history[-1]

    def run(self, *, callback: Callable[[Step], Any] | None = None) -> Solution:
        """Do the remaining rounds. Ctrl-C, or a callback that returns True, stops with the best proved result."""
        try:
            for step in self:
                if callback is not None and _is_true(callback(step)):
                    break
        except KeyboardInterrupt:
            pass
        solution = self.solution
        if self._tee:
            print(f"{solution.status}: guaranteed profit {solution.profit:.8g}", flush=True)
        return solution

    @property
    def solution(self) -> Solution:
        """The best proved result so far. Its status is `interrupted` while rounds remain."""
        method = self._method
        status = Status.OPTIMAL if method.gap <= method.tol else self._ended or Status.INTERRUPTED
        shadow_prices = method.shadow_prices if status is Status.OPTIMAL else None
        return Solution(self.problem, method.result(), method.upper, status, self.history, shadow_prices)


def _is_true(answer: Any) -> bool:
    """True or NumPy's True, but not whatever else a logging call may happen to return."""
    return isinstance(answer, (bool, np.bool_)) and bool(answer)
