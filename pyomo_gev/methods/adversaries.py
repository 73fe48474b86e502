"""Putting questions to the blocks' adversaries, and checking their answers."""

from __future__ import annotations

import math
from collections.abc import Hashable, Iterable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from ..errors import SolverError
from ..formulations.adversary import MOST_DENSE_DIMENSIONS, Adversary
from ..formulations.cpgf import Form
from ..formulations.demand_adversary import DemandAdversary
from ..formulations.term_adversary import TermAdversary
from ..model.block import Block
from ..model.demand import BlockScenario, Demand
from ..nlp.embedded.program import Program
from ..nlp.outcome import Outcome
from ..nlp.subsolver import ATTEMPTS, Subsolver
from ..proofs.guarantee.certificate import Question, gradient, objective, remaining_gap
from ..proofs.guarantee.descent import MOST_STEPS, descend, lower_term
from ..proofs.guarantee.term import Term
from ..support.clock import Clock
from ..support.numerics import Array
from ..support.parallel import gather
from ..tolerances import ADVERSARY_ACCURACY, SOLVED_ADVERSARY, USELESS_ADVERSARY

BLOCKS_A_TASK = 100
HEAD_START = 12  # Frank-Wolfe steps before the embedded solver is called
# An adversary is small and well scaled, and its answer is checked, so a first attempt skips these safeguards.
_LEAN = {
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
    "fast_step_computation": "yes",
}


class DemandTask(NamedTuple):
    """A convex question for a block that is priced with one markup a partition."""

    block: Demand
    question: Question
    start: BlockScenario

    def gap(self, scenario: BlockScenario) -> float:
        return remaining_gap(self.block, scenario, self.question)

    def answer(self, adversaries: Adversaries, accuracy: float) -> BlockScenario:
        """A scenario whose Frank-Wolfe gap is within `accuracy`, or as small as the solver can make it."""
        demand = self.block
        best = self.start
        if best is demand.nominal:  # the tangent's minimiser is a better start
            best = demand.scenario(self._minimize_linear(gradient(demand, best, self.question)))
        steps = adversaries.head_start(demand.set.dimension)
        if not steps:
            return self._by_solver(adversaries, best, np.inf, accuracy)

        precision = accuracy * ADVERSARY_ACCURACY  # the last digits cost about one step
        function = partial(objective, demand, self.question)
        best = demand.scenario(descend(function, self._minimize_linear, best.u, precision, steps))
        gap = self.gap(best)
        return best if gap <= accuracy else self._by_solver(adversaries, best, gap, accuracy)

    def _minimize_linear(self, slope: Array) -> Array:
        return self.block.set.project(self.block.set.minimize_linear(slope))

    def _by_solver(self, adversaries: Adversaries, best: BlockScenario, gap: float, accuracy: float) -> BlockScenario:
        """Improve on `best`, whose Frank-Wolfe gap is `gap`. Each answer is put back inside the set and judged."""
        demand = self.block
        for attempt in range(len(ATTEMPTS)):
            start = demand.nominal if attempt == 1 else best
            outcome, u = adversaries.solve(demand, self.question, start.u, attempt)
            if np.isfinite(u).all():
                scenario = demand.scenario(demand.set.project(u))
                new_gap = self.gap(scenario)
                if new_gap < gap:
                    best = scenario
                    gap = new_gap
            if gap <= accuracy or (outcome.solved and gap <= SOLVED_ADVERSARY):
                return best
        if gap > (USELESS_ADVERSARY if outcome.solved else 100 * accuracy):
            raise adversaries.failure(demand, outcome)
        return best


class TermTask(NamedTuple):
    """A term to lower, for any block. It need not be convex, so the answer is a local one."""

    block: Block
    term: Term
    start: Array

    def is_stationary(self, u: Array, accuracy: float) -> bool:
        """Whether the Frank-Wolfe gap of the log ratio at u is within `accuracy`."""
        _, (slope,) = self.term.with_target_at(u).log_ratio(u[None])
        return not slope @ (u - self.term.region.minimize_linear(slope)) > accuracy

    def answer(self, adversaries: Adversaries, accuracy: float) -> Array:
        """A point of the term's region."""
        term = self.term
        if not (self.block.dimension and term.net.any()):
            return lower_term(term, self.start, accuracy)
        if self.is_stationary(self.start, accuracy):
            return self.start
        steps = adversaries.head_start(self.block.dimension)
        u = lower_term(term, self.start, accuracy, steps)
        if self.is_stationary(u, accuracy):
            return u

        for attempt in range(len(ATTEMPTS)):
            from_here = term.with_target_at(u)
            outcome, found = adversaries.solve(self.block, from_here, u, attempt)
            if outcome.solved and np.isfinite(found).all():
                found = term.region.project(found)
                if from_here.log_ratio_at(found) < 0:
                    return lower_term(term, found, accuracy)
                if self.is_stationary(u, USELESS_ADVERSARY):
                    return lower_term(term, u, accuracy)
            u = lower_term(term, u, accuracy)  # far from its start a term can overflow, so try again from nearer
        if steps:
            return u
        raise adversaries.failure(self.block, outcome)


class _SharedProgram:
    """One block's NLP as the embedded solver has translated it. It serves every block of the same shape."""

    def __init__(self, adversary: Adversary, model: Any, param_names: Iterable[str]) -> None:
        params = [param for name in param_names for param in model.component(name).values()]
        self.program = Program(model, params)
        self.data = self.program.read()
        place = {id(variable): j for j, variable in enumerate(adversary.coordinates(model))}
        places = np.array([place.get(id(variable), -1) for variable in self.program.variables])
        self.is_coordinate = places >= 0  # by variable of the program
        self.coordinates = places[self.is_coordinate]  # the place in u of each that is

    def solve(
        self, adversary: Adversary, numbers: dict[str, Array], u: Array, options: dict[str, Any]
    ) -> tuple[Outcome, Array]:
        """Solve it with another block's numbers, bounds and start. Whatever the first set added besides u is kept."""
        data = {name: values.copy() for name, values in self.data.items()}
        params = np.concatenate(list(numbers.values()))
        data["p"][: len(params)] = params
        for name, values in (("x0", u), ("lbx", adversary.low), ("ubx", adversary.high)):
            data[name][self.is_coordinate] = values[self.coordinates]
        answer = self.program.solve(data, options)
        found = u.copy()
        found[self.coordinates] = answer.x[self.is_coordinate]
        return answer.outcome, found


class Adversaries:
    """The adversaries of any number of blocks. Each is built when it is first needed, and only once."""

    def __init__(self, subsolver: Subsolver, clock: Clock, executor: Executor | None = None) -> None:
        self.subsolver = subsolver
        self.clock = clock
        self.executor = executor
        self.solves = 0
        self._adversaries: dict[Demand | Block, Adversary] = {}
        self._programs: dict[Hashable, _SharedProgram] = {}
        self._latest: dict[Demand | Block, tuple[Any, Array]] = {}  # each block's last question, and its answer

    def ask(
        self, tasks: Sequence[DemandTask], accuracy: float, gaps: Array | None = None, rough: float = 0.0
    ) -> list[BlockScenario]:
        """Each task's answer. A start whose Frank-Wolfe gap is within `accuracy` is kept; `gaps` are those, if known.

        The others are answered to `accuracy` too, or only to `rough` if that is larger.
        """
        if gaps is None:
            gaps = np.array([task.gap(task.start) for task in tasks])
        due = np.flatnonzero(gaps > accuracy).tolist()
        answers = self._answers([tasks[k] for k in due], max(accuracy, min(rough, USELESS_ADVERSARY)))
        scenarios = [task.start for task in tasks]
        for k, scenario in zip(due, answers):
            scenarios[k] = scenario
        for task, scenario in zip(tasks, scenarios):
            self._latest[task.block] = (task.question, scenario.u)
        return scenarios

    def lower(self, terms: Sequence[Term], starts: Sequence[Array], accuracy: float) -> list[Array]:
        """A local minimiser of each term."""
        tasks = [TermTask(term.region.block, term, start) for term, start in zip(terms, starts)]
        points = self._answers(tasks, accuracy)
        for task, point in zip(tasks, points):
            self._latest[task.block] = (task.term, point)
        return points

    def model(self, block: Demand | Block, term: Term | None = None) -> Any:
        """A block's own Pyomo model, holding its latest question and answer. A `Block` needs a `term` before that."""
        question: Any
        if isinstance(block, Block):
            question, u = self._latest.get(block, (term, block.nominal))
            question = question.with_target_at(u)
        else:
            zero = np.zeros(len(block.columns))
            question, u = self._latest.get(block, (Question("profit", zero, zero), block.nominal.u))
        return self._adversary(block, question).model(question, u)

    def head_start(self, dimension: int) -> int:
        """The NumPy steps to take first. A solver or options that the user chose get every block that is not large."""
        if dimension > MOST_DENSE_DIMENSIONS:
            return 4 * MOST_STEPS
        return HEAD_START if self.subsolver.embedded and not self.subsolver.options else 0

    def failure(self, block: Demand | Block, outcome: Outcome) -> SolverError:
        verdict = "reported success at a point that is not the minimum" if outcome.solved else "failed"
        return SolverError(
            f"the solver {self.subsolver.name!r} {verdict} on the adversary of {block}, in {len(ATTEMPTS)} "
            f"attempts; the last ended as {outcome}. Check the solver's options, or try another solver"
        )

    def solve(self, block: Demand | Block, question: Any, u: Array, attempt: int) -> tuple[Outcome, Array]:
        """One NLP. Whatever comes back is for the caller to judge."""
        self.clock.check()
        self.solves += 1
        adversary = self._adversary(block, question)
        if self.subsolver.embedded and adversary.form is not Form.LIFTED:
            return self._solve_shared(adversary, question, u, attempt)
        model = adversary.model(question, u, self.clock.check)
        outcome = self.subsolver.solve(model, attempt, seconds=self.clock.check())
        found = np.array([variable.value for variable in adversary.coordinates(model)], dtype=float)
        return outcome, np.append(found, u[len(found) :])

    def _solve_shared(self, adversary: Adversary, question: Any, u: Array, attempt: int) -> tuple[Outcome, Array]:
        numbers = adversary.numbers(question, u)
        key = (adversary.shape, adversary.goal(question))
        if key not in self._programs:
            self._programs[key] = _SharedProgram(adversary, adversary.model(question, u, self.clock.check), numbers)
        options = ({} if attempt else _LEAN) | self.subsolver.settings(attempt)
        return self._programs[key].solve(adversary, numbers, u, options)

    def _adversary(self, block: Demand | Block, question: Any) -> Adversary:
        if block not in self._adversaries:
            self._adversaries[block] = (
                DemandAdversary(block) if isinstance(block, Demand) else TermAdversary(question.region)
            )
        return self._adversaries[block]

    def _answers(self, tasks: Sequence[Any], accuracy: float) -> list[Any]:
        """The tasks' answers, from the executor's workers if there is one."""
        if self.executor is None:
            return self.answer_here(tasks, accuracy)
        seconds = self.clock.check()
        batches = _batches(tasks)
        calls = [(batch, self.subsolver.given, self.subsolver.options, accuracy, seconds) for batch in batches]
        answers = []
        for batch_answers, solves in gather(self.executor, _answer_batch, calls, list(map(_batch_name, batches))):
            answers += batch_answers
            self.solves += solves
        return answers

    def answer_here(self, tasks: Sequence[Any], accuracy: float) -> list[Any]:
        answers = []
        for task in tasks:
            self.clock.check()
            answers.append(task.answer(self, accuracy))
        return answers


def _batches(tasks: Sequence[Any]) -> list[list[Any]]:
    """Batches of about equal size; at least two, so that even a small problem uses more than one worker."""
    count = max(2, math.ceil(len(tasks) / BLOCKS_A_TASK))
    return [[tasks[k] for k in places] for places in np.array_split(np.arange(len(tasks)), count) if len(places)]


def _batch_name(batch: Sequence[Any]) -> str:
    return f"{batch[0].block} and {len(batch) - 1} more" if len(batch) > 1 else str(batch[0].block)


def _answer_batch(
    tasks: Sequence[Any], solver: Any, options: Any, accuracy: float, seconds: float | None
) -> tuple[list[Any], int]:
    """What a worker runs. It keeps nothing, so any worker gives the same answer."""
    adversaries = Adversaries(Subsolver(solver, options), Clock(seconds))
    with adversaries.clock.running():
        answers = adversaries.answer_here(tasks, accuracy)
    return answers, adversaries.solves
