"""`worst_case`: how bad any given prices can get."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from .._common import Array, Label, relative_gap
from ..blocks.adversary import Question
from ..demand import State
from ..errors import UnsupportedError
from ..guarantee import penalty_pieces
from ..market import Market
from ..nlp.subsolver import Subsolver
from ..problem import PricingProblem, require_problem
from ..scenario import Scenario, assemble
from ..solution import LimitReport, limit_reports
from .adversaries import Adversaries, Task
from .margins import MarginBounds
from .relaxation import refine
from .settings import Clock, tolerance


@dataclass(frozen=True)
class WorstCase:
    """The least profit of some prices, after penalties, lies between `profit` and `attained`."""

    profit: float  # proved: no parameter in the set earns less
    attained: float  # what the worst parameters found, `scenario`, do earn
    exact: bool  # whether the two agree to within tol
    scenario: Scenario = field(repr=False)
    limits: dict[Label, LimitReport] = field(repr=False)

    @property
    def feasible(self) -> bool:
        """Whether every hard limit is proved to hold in every scenario (to a relative 1e-9)."""
        return all(x.penalty is not None or x.peak_sales <= x.limit + 1e-9 * abs(x.limit) for x in self.limits.values())

    def __str__(self) -> str:
        if self.exact:
            text = f"Worst-case profit {self.profit:.6g} per customer (exact)"
        else:
            text = (
                f"Worst-case profit at least {self.profit:.6g} (proved) and at most {self.attained:.6g} (worst found)"
            )
        return text if self.feasible else f"{text}; a hard limit may be exceeded"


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
    x, tol = require_problem(problem)._by_product(prices, "the price"), tolerance(tol)
    adversaries, accuracy = Adversaries(Subsolver(solver, solver_options), Clock()), min(tol, 1e-5) / 1000
    z = problem._common_markups(x)
    if problem._certain:
        scenario = problem.nominal
        profit, shares = problem._outcome(x, *scenario._arrays)
        peaks = problem._limits.weights @ shares
    elif z is not None and (market := _market(problem)) is not None:
        refine(adversaries, [market], [z], accuracy)
        _, profit, scenario, peaks = market.plan(market.assess(z))
    else:
        profit, scenario, peaks = _bracket(problem, x, _least_demand(problem, x, adversaries, accuracy), tol)
    attained = float(problem._outcome(x, *scenario._arrays)[0])
    profit = min(float(profit), attained)
    return WorstCase(profit, attained, relative_gap(profit, attained) <= tol, scenario, limit_reports(problem, peaks))


def _market(problem: PricingProblem) -> Market | None:
    try:
        return None if problem._coupled else Market(problem, problem._partition_limits("", ""))
    except UnsupportedError:
        return None


def _least_demand(problem: PricingProblem, prices: Array, adversaries: Adversaries, accuracy: float) -> list[State]:
    """Dinkelbach's method on each partition's mean markup. It is exact if those are the true markups."""
    demands = problem._demands
    z = np.bincount(problem._part, prices - problem._costs) / np.bincount(problem._part)
    states, level = [demand.nominal for demand in demands], min(0.0, z.min() - 1)
    for _ in range(12):
        questions = (Question("markup", z[d.columns], np.log(z[d.columns] - level)) for d in demands)
        solves = adversaries.solves
        states = adversaries.ask(list(map(Task, demands, questions, states)), accuracy)
        shares = problem._outcome(
            problem._costs + z[problem._part], *assemble(problem, demands, [s.u for s in states])
        )[1]
        level, before = float(shares @ z[problem._part]), level
        if level >= z.min() or level == before or (adversaries.solves == solves and before > 0):
            break
    return states


def _bracket(problem: PricingProblem, prices: Array, states: list[State], tol: float) -> tuple[float, Scenario, Array]:
    """The penalty is the greatest of its linear pieces, so bound the average margin of each piece in turn."""
    bounds, limits = MarginBounds(problem, prices, [state.u for state in states], tol), problem._limits
    margins, floors, found = prices - problem._costs, [], list[tuple[float, Scenario]]()
    pieces = [(margins - rates @ limits.weights, float(rates @ limits.levels)) for rates in penalty_pieces(limits)]
    for rough, net, credit in sorted(
        ((bounds.rough(net) + credit, net, credit) for net, credit in pieces), key=lambda x: x[0]
    ):
        if found and (rough >= min(value for value, _ in found) or len(found) >= 16):
            floors.append(rough)
            break
        floor, points = bounds.least(net)
        scenario = Scenario(problem, problem._demands, points)
        floors.append(floor + credit)
        found.append((problem._outcome(prices, *scenario._arrays)[0], scenario))
    peaks = np.array([-bounds.least(-row)[0] for row in limits.weights])
    return min(floors), min(found, key=lambda pair: pair[0])[1], peaks
