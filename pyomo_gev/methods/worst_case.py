"""`worst_case`: how bad any given prices can get."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..model.demand import BlockScenario
from ..model.guarantee import Guarantee, WorstCase, as_worst_case
from ..model.problem import PricingProblem, require_problem
from ..model.scenario import Scenario, assemble
from ..nlp.subsolver import Subsolver
from ..proofs.certificate import Question
from ..proofs.corners import penalty_pieces
from ..proofs.margins import MarginBounds
from ..proofs.markups import MarkupBounds
from ..support.checks import tolerance
from ..support.clock import Clock
from ..support.numerics import Array, Label
from .adversaries import Adversaries, Task
from .relaxation import refine


def worst_case(
    problem: PricingProblem,
    prices: Mapping[Label, float],
    *,
    solver: Any = None,
    solver_options: Mapping[str, Any] | None = None,
    tol: float = 1e-6,
) -> WorstCase:
    """The least profit that these prices can earn over the problem's uncertainty set.

    It is exact for markups that are constant within each partition, as long as each highest demand that matters
    can be found over vertices and, in a coupled set, each markup exceeds the profit. Otherwise it is bracketed.
    """
    x, tol = require_problem(problem).market.read_prices(prices), tolerance(tol)
    adversaries, accuracy = Adversaries(Subsolver(solver, solver_options), Clock()), min(tol, 1e-5) / 1000
    z = problem.market.common_markups(x)
    if problem.market.certain:
        scenario = problem.nominal
        profit, shares = problem.market.outcome(x, *scenario.arrays)
        peaks = problem.market.limits.weights @ shares
    elif z is not None and (market := _market(problem)) is not None:
        refine(adversaries, [market], [z], accuracy)
        _, profit, scenario, peaks = market.plan(market.assess(z))
    else:
        profit, scenario, peaks = _bracket(problem, x, _least_demand(problem, x, adversaries, accuracy), tol)
    return as_worst_case(problem.market, Guarantee(x, float(profit), scenario, peaks), tol)


def _market(problem: PricingProblem) -> MarkupBounds | None:
    return MarkupBounds(problem, problem.market.partition_limits) if problem.market.separable else None


def _least_demand(
    problem: PricingProblem, prices: Array, adversaries: Adversaries, accuracy: float
) -> list[BlockScenario]:
    """Dinkelbach's method on each partition's mean markup. It is exact if those are the true markups."""
    demands = problem.market.demands
    z = np.bincount(problem.market.part, prices - problem.market.costs) / np.bincount(problem.market.part)
    scenarios, level = [demand.nominal for demand in demands], min(0.0, z.min() - 1)
    for _ in range(12):
        questions = (Question("markup", z[d.columns], np.log(z[d.columns] - level)) for d in demands)
        solves = adversaries.solves
        scenarios = adversaries.ask(list(map(Task, demands, questions, scenarios)), accuracy)
        shares = problem.market.outcome(
            problem.market.costs + z[problem.market.part], *assemble(demands, [s.u for s in scenarios])
        )[1]
        level, before = float(shares @ z[problem.market.part]), level
        if level >= z.min() or level == before or (adversaries.solves == solves and before > 0):
            break
    return scenarios


def _bracket(
    problem: PricingProblem, prices: Array, scenarios: list[BlockScenario], tol: float
) -> tuple[float, Scenario, Array]:
    """The penalty is the greatest of its linear pieces, so bound the average margin of each piece in turn."""
    bounds, limits = MarginBounds(problem, prices, [scenario.u for scenario in scenarios], tol), problem.market.limits
    margins, floors, found = prices - problem.market.costs, [], list[tuple[float, Scenario]]()
    pieces = [(margins - rates @ limits.weights, float(rates @ limits.levels)) for rates in penalty_pieces(limits)]
    for rough, net, credit in sorted(
        ((bounds.rough(net) + credit, net, credit) for net, credit in pieces), key=lambda x: x[0]
    ):
        if found and (rough >= min(value for value, _ in found) or len(found) >= 16):
            floors.append(rough)
            break
        floor, points = bounds.least(net)
        scenario = Scenario(problem.market, problem.market.demands, points)
        floors.append(floor + credit)
        found.append((problem.market.outcome(prices, *scenario.arrays)[0], scenario))
    peaks = np.array([-bounds.least(-row)[0] for row in limits.weights])
    return min(floors), min(found, key=lambda pair: pair[0])[1], peaks
