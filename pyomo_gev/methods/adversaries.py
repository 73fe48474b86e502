"""Putting questions to the blocks' adversaries, and checking their answers."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from concurrent.futures import Executor
from typing import Any, NamedTuple

import numpy as np

from ..errors import SolverError
from ..formulations.adversary import Adversary
from ..formulations.cpgf import Form
from ..model.demand import BlockScenario, Demand
from ..nlp.outcome import Outcome
from ..nlp.program import Program
from ..nlp.subsolver import ATTEMPTS, Subsolver
from ..proofs.certificate import Question, gradient, shortfall
from ..support.clock import Clock
from ..support.numerics import Array
from ..support.parallel import gather

USELESS = 1e-3  # an answer that may be further than this from the minimum is a failure
BLOCKS_A_TASK = 100
# An adversary is small and well scaled, and its answer is checked, so a first attempt skips these safeguards.
_LEAN = {
    "mumps_scaling": 0,
    "mumps_permuting_scaling": 0,
    "mumps_pivot_order": 0,
    "fast_step_computation": "yes",
}


class Task(NamedTuple):
    demand: Demand
    question: Question
    start: BlockScenario


class Adversaries:
    """The adversaries of any number of blocks. Each is built when it is first needed, and only once."""

    def __init__(self, subsolver: Subsolver, clock: Clock, executor: Executor | None = None) -> None:
        self.subsolver, self.clock, self.executor = subsolver, clock, executor
        self.solves = 0
        self._adversaries: dict[Demand, Adversary] = {}
        self._programs: dict[Hashable, tuple[Program, Array, dict[str, Array]]] = {}
        self._latest: dict[Demand, tuple[Question, Array]] = {}

    def ask(self, tasks: Sequence[Task], accuracy: float, known: Array | None = None) -> list[BlockScenario]:
        """Each task's answer. A start whose shortfall (perhaps `known` already) is within `accuracy` is kept."""
        gaps = [shortfall(t.demand, t.start, t.question) for t in tasks] if known is None else known
        due = [k for k, gap in enumerate(gaps) if gap > accuracy]
        if self.executor is None:
            answers = [self._answer(tasks[k], accuracy) for k in due]
        else:
            answers = self._answer_elsewhere([tasks[k] for k in due], accuracy, self.executor)
        scenarios = [task.start for task in tasks]
        for k, scenario in zip(due, answers):
            scenarios[k] = scenario
        self._latest.update((task.demand, (task.question, scenario.u)) for task, scenario in zip(tasks, scenarios))
        return scenarios

    def model(self, demand: Demand) -> Any:
        """A block's own Pyomo model, holding its latest question and answer."""
        zero = np.zeros(len(demand.columns))
        return self._adversary(demand).model(
            *self._latest.get(demand, (Question("profit", zero, zero), demand.nominal.u))
        )

    def _adversary(self, demand: Demand) -> Adversary:
        if demand not in self._adversaries:
            self._adversaries[demand] = Adversary(demand)
        return self._adversaries[demand]

    def _answer(self, task: Task, accuracy: float) -> BlockScenario:
        demand, question, best = task
        adversary, least = self._adversary(demand), np.inf
        large = adversary.form is Form.LIFTED
        # The tangent's minimiser is a better start than the nominal point, and often makes a large NLP needless.
        if large or best is demand.nominal:
            best = demand.scenario(demand.set.project(demand.set.minimize_linear(gradient(demand, best, question))))
        if large and (least := shortfall(demand, best, question)) <= accuracy:
            return best
        for attempt in range(len(ATTEMPTS)):
            self.clock.check()
            self.solves += 1
            outcome, u = self._solve(adversary, question, demand.nominal.u if attempt == 1 else best.u, attempt)
            if np.isfinite(u).all():
                scenario = demand.scenario(demand.set.project(u))
                if (gap := shortfall(demand, scenario, question)) < least:
                    best, least = scenario, gap
            if least <= accuracy or (outcome.solved and least <= 1e-7):
                return best
        if least > (USELESS if outcome.solved else 100 * accuracy):
            verdict = "reported success at a point that is not the minimum" if outcome.solved else "failed"
            raise SolverError(
                f"the solver {self.subsolver.name!r} {verdict} on the adversary of {demand}, in {len(ATTEMPTS)} "
                f"attempts; the last ended as {outcome}. Check the solver's options, or try another solver"
            )
        return best

    def _solve(self, adversary: Adversary, question: Question, u: Array, attempt: int) -> tuple[Outcome, Array]:
        if not self.subsolver.embedded or adversary.form is Form.LIFTED:
            model = adversary.model(question, u)
            outcome = self.subsolver.solve(model, attempt)
            return outcome, np.array([variable.value for variable in model.u.values()], dtype=float)

        numbers, key = adversary.numbers(question, u), (adversary.shape, question.kind)
        if key not in self._programs:
            model = adversary.model(question, u)
            program = Program(model, [p for name in numbers for p in model.component(name).values()])
            order = np.array([v.index() if v.parent_component() is model.u else -1 for v in program.variables])
            self._programs[key] = program, order, program.read()
        program, order, data = self._programs[key]
        # The first block of this shape lends its translation; whatever its set added besides u is kept.
        data, is_u = {name: values.copy() for name, values in data.items()}, order >= 0
        own = np.concatenate(list(numbers.values()))
        data["p"][: len(own)] = own
        for name, values in zip(("x0", "lbx", "ubx"), (u, *adversary.bounds)):
            data[name][is_u] = values[order[is_u]]
        settings = ({} if attempt else _LEAN) | self.subsolver.settings(attempt)
        answer, u = program.solve(data, settings), u.copy()
        u[order[is_u]] = answer.x[is_u]
        return answer.outcome, u

    def _answer_elsewhere(self, tasks: Sequence[Task], accuracy: float, executor: Executor) -> list[BlockScenario]:
        left, solver = self.clock.check(), self.subsolver
        parts = np.array_split(np.arange(len(tasks)), max(min(len(tasks), 2), -(-len(tasks) // BLOCKS_A_TASK), 1))
        batches = [[tasks[k] for k in part] for part in parts if len(part)]
        calls = [(batch, solver.given, solver.options, accuracy, left) for batch in batches]
        names = [f"{batch[0].demand}{f' and {len(batch) - 1} more' if batch[1:] else ''}" for batch in batches]
        results = list(gather(executor, _answer_batch, calls, names))
        self.solves += sum(solves for _, solves in results)
        return [scenario for scenarios, _ in results for scenario in scenarios]


def _answer_batch(
    tasks: Sequence[Task], solver: Any, options: Any, accuracy: float, left: float | None
) -> tuple[list[BlockScenario], int]:
    """What a worker runs. It keeps nothing, so any worker gives the same answer."""
    team = Adversaries(Subsolver(solver, options), Clock(left))
    with team.clock.running():
        return [team._answer(task, accuracy) for task in tasks], team.solves
