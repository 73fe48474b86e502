"""The prices that robust ones are measured against."""

from __future__ import annotations

import numpy as np

from ..methods.dual import require_feasible
from ..methods.known import best_prices
from ..model.problem import PricingProblem, require_problem
from ..support.numerics import Label
from .sampling import Draws


def nominal_prices(problem: PricingProblem) -> dict[Label, float]:
    """DET: the optimal prices if the nominal parameters were certain, limits included."""
    require_feasible(require_problem(problem).market.limits)
    return dict(zip(problem.products, best_prices(problem, *problem.nominal.arrays)[0].tolist()))


def sampled_prices(
    problem: PricingProblem, candidates: int = 10, *, samples: int = 1000, seed: int = 0
) -> dict[Label, float]:
    """SA: of the optimal prices in `candidates` random scenarios, those whose worst profit in `samples` is best.

    Under hard limits, only the candidates that exceed them in the fewest samples compete.
    """
    require_feasible(require_problem(problem).market.limits)
    scenarios = (pair for batch in Draws(problem, candidates, seed, 1 + candidates).batches() for pair in zip(*batch))
    optima = [best_prices(problem, a, b)[0] for a, b in scenarios]
    profits, breaks = Draws(problem, samples, seed, 1).evaluate(optima)
    best = np.lexsort((-profits.min(axis=1), breaks.sum(axis=1)))[0]
    return dict(zip(problem.products, optima[best].tolist()))
